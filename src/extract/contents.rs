//! The frames of an extract, and how they are written as pcapng with comments.

use crate::capture::Frame;
use crate::capture::time::Nanos;
use crate::capture::writer::{ETHERNET, PcapngWriter};
use crate::report::check::Finding;
use crate::report::text::plain;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::io::{self, Write};

/// The shortest Ethernet frame, without its checksum.
const MARK_LEN: usize = 60;
/// The EtherType that IEEE 802 leaves to local experiments.
const MARK_ETHER_TYPE: [u8; 2] = [0x88, 0xb5];

#[derive(Clone, Serialize, Deserialize)]
pub struct ExtractFrame {
    /// The number of the original's frame that it is, or is built from. `None` for a time mark.
    pub original: Option<u64>,
    pub time: Option<Nanos>,
    pub point: u16,
    pub link: u16,
    pub data: Vec<u8>,
    pub wire_len: u32,
}

impl ExtractFrame {
    pub fn copy_of(frame: &Frame<'_>, point: u16) -> Self {
        let &Frame { number, time, link, data, wire_len } = frame;
        Self { original: Some(number), time, point, link, data: data.to_vec(), wire_len }
    }

    /// An empty frame, which shows only that the original was being captured at this time.
    pub fn time_mark(time: Nanos) -> Self {
        let mut data = vec![0; MARK_LEN];
        data[12..14].copy_from_slice(&MARK_ETHER_TYPE);
        Self { original: None, time: Some(time), point: 0, link: ETHERNET, data, wire_len: MARK_LEN as u32 }
    }
}

/// Whose frame numbers some findings have.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Numbering {
    #[default]
    Original,
    Extract,
}

/// The packet comments of findings.
#[derive(Default)]
pub struct Comments {
    numbering: Numbering,
    by_frame: BTreeMap<u64, Vec<String>>,
}

impl Comments {
    pub fn of(findings: &[Finding], numbering: Numbering) -> Self {
        let frame_of = if numbering == Numbering::Original { "original frame" } else { "frame" };
        let mut by_frame: BTreeMap<u64, Vec<String>> = BTreeMap::new();
        for finding in findings {
            let text =
                format!("{} {}: {} ({})", finding.severity, finding.rule, finding.message, finding.attribution());
            by_frame.entry(finding.frame).or_default().push(plain(&text));
            for (&frame, note) in finding.related_frames.iter().zip(&finding.related_notes) {
                let text = format!("evidence for {} at {frame_of} {}: {note}", finding.rule, finding.frame);
                by_frame.entry(frame).or_default().push(text);
            }
        }
        Self { numbering, by_frame }
    }

    /// For the extract's frame with this number.
    fn on(&self, frame: &ExtractFrame, number: u64) -> Vec<String> {
        let key = if self.numbering == Numbering::Original { frame.original } else { Some(number) };
        let mut comments = key.and_then(|key| self.by_frame.get(&key)).cloned().unwrap_or_default();
        match frame.original {
            Some(original) if original == number => {}
            Some(original) => comments.push(format!("original frame {original}")),
            None => comments.push("time mark: the original capture was running at this time".to_owned()),
        }
        comments
    }
}

pub struct ExtractWriter<'a> {
    pcapng: PcapngWriter<&'a mut dyn Write>,
    comments: Option<&'a Comments>,
    count: u64,
}

impl<'a> ExtractWriter<'a> {
    pub fn new(out: &'a mut dyn Write, comments: Option<&'a Comments>) -> io::Result<Self> {
        Ok(Self { pcapng: PcapngWriter::new(out)?, comments, count: 0 })
    }

    pub fn write(&mut self, frame: &ExtractFrame) -> io::Result<()> {
        self.count += 1;
        let comments = self.comments.map(|comments| comments.on(frame, self.count)).unwrap_or_default();
        let &ExtractFrame { time, point, link, ref data, wire_len, .. } = frame;
        self.pcapng.write_from(point, &Frame { number: self.count, time, link, data, wire_len }, &comments)
    }

    /// Gives the number of frames. The original's count of `dropped` packets is passed on, since the severity of a
    /// finding may depend on it.
    pub fn finish(mut self, dropped: u64) -> io::Result<u64> {
        self.pcapng.write_drops(dropped)?;
        Ok(self.count)
    }
}
