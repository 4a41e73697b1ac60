//! The frames of one selection, copied or anonymised, from which windows are written and checked.

use super::anonymise::{self, Anonymised};
use super::contents::{Comments, ExtractFrame, ExtractWriter};
use super::window::Window;
use crate::capture::Reader;
use crate::capture::time::Nanos;
use crate::outputs::{self, Options, Request, TempStore};
use crate::report::check::FileReport;
use foldhash::{HashMap, HashSet};
use std::io::{self, BufWriter, Seek, Write};
use std::ops::RangeInclusive;
use tempfile::SpooledTempFile;

/// A window of up to so many octets is checked without a temporary file.
const MAX_IN_MEMORY: usize = 4 << 20;

pub struct Draft {
    pub frames: TempStore<ExtractFrame>,
    /// The times of the original's first and last frame.
    pub capture_times: RangeInclusive<Nanos>,
    /// Packets that the original says it has lost.
    pub dropped: u64,
    pub anonymised: Option<Anonymised>,
}

/// What `check` says of a window.
pub struct Checked {
    pub report: FileReport,
    /// The original's number for the frame of each finding.
    pub original_frames: HashMap<u64, u64>,
}

impl Draft {
    /// Gives the number of frames.
    pub fn write(&self, window: &Window, comments: Option<&Comments>, out: &mut dyn Write) -> io::Result<u64> {
        let mut writer = ExtractWriter::new(out, comments)?;
        self.visit(window, &mut |frame| writer.write(frame))?;
        writer.finish(self.dropped)
    }

    /// `options` are those for the original.
    pub fn check(&self, window: &Window, options: &Options) -> io::Result<Checked> {
        let mut out = BufWriter::new(SpooledTempFile::new(MAX_IN_MEMORY));
        self.write(window, None, &mut out)?;
        let mut file = out.into_inner()?;
        file.rewind()?;
        let of_recipient = self.anonymised.as_ref().map(|it| anonymise::options_of_recipient(options, it));
        let options = of_recipient.as_ref().unwrap_or(options);
        let report = outputs::analyse("-", Reader::open(file), options, Request::default()).report;

        let with_findings: HashSet<u64> = report.findings.iter().map(|finding| finding.frame).collect();
        let mut original_frames = HashMap::default();
        let mut number = 0;
        self.visit(window, &mut |frame| {
            number += 1;
            original_frames.extend(frame.original.filter(|_| with_findings.contains(&number)).map(|it| (number, it)));
            Ok(())
        })?;
        Ok(Checked { report, original_frames })
    }

    fn visit(&self, window: &Window, visit: &mut dyn FnMut(&ExtractFrame) -> io::Result<()>) -> io::Result<()> {
        let mut start = (window.has_time_marks && window.reaches_start()).then_some(*self.capture_times.start());
        let mut end = (window.has_time_marks && window.reaches_end()).then_some(*self.capture_times.end());
        self.frames.visit_all(&mut |frame| {
            if !frame.original.is_some_and(|number| window.frames.contains(&number)) {
                return Ok(());
            }
            if let Some(start) = start.take().filter(|&start| frame.time > Some(start)) {
                visit(&ExtractFrame::time_mark(start))?;
            }
            end = end.filter(|&end| frame.time < Some(end));
            visit(&frame)
        })?;
        end.map_or(Ok(()), |end| visit(&ExtractFrame::time_mark(end)))
    }
}
