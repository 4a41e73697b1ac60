//! The header and the records of a pcap file.

use super::bytes::word;
use super::frame::{FrameInBuffer, MAX_RECORD};
use super::time::{MICRO, Nanos, SECOND};

pub const FILE_HEADER_LEN: usize = 24;
const USUAL_HEADER_LEN: usize = 16;
/// A record may be this long even if the file's header gives a smaller snap length.
const USUAL_SNAP_LEN: usize = 256 << 10;

#[derive(Clone, Copy, PartialEq)]
pub struct Pcap {
    big_endian: bool,
    /// The length of each record's header.
    pub header_len: usize,
    tick: Nanos,
    snap_len: usize,
    link: u16,
}

impl Pcap {
    pub fn of(file: &[u8]) -> Option<Self> {
        // pcap-parser knows the modified format in one byte order only. Its file header is the usual one.
        let mut head: [u8; FILE_HEADER_LEN] = *file.first_chunk()?;
        let modified = matches!(head[..4], [0xa1, 0xb2, 0xcd, 0x34] | [0x34, 0xcd, 0xb2, 0xa1]);
        if modified && head[0] == 0xa1 {
            head[2..4].copy_from_slice(&[0xc3, 0xd4]);
        }
        let (_, header) = pcap_parser::parse_pcap_header(&head).ok()?;
        Some(Self {
            big_endian: header.is_bigendian(),
            header_len: if modified { 24 } else { USUAL_HEADER_LEN },
            tick: if header.is_nanosecond_precision() { 1 } else { MICRO },
            snap_len: (header.snaplen as usize).clamp(USUAL_SNAP_LEN, MAX_RECORD),
            // The upper bits describe the frame check sequence.
            link: header.network.0 as u16,
        })
    }

    /// A short cut to `record`, for the byte order and the record header of nearly every file. `None` for other files.
    pub fn usual_record(self, bytes: &[u8]) -> Option<(FrameInBuffer, usize)> {
        let usual = Self { big_endian: false, header_len: USUAL_HEADER_LEN, ..self };
        (usual == self).then(|| usual.record(bytes))?
    }

    /// The record that `bytes` start with and its length, if it is whole and well-formed.
    #[inline(always)]
    pub fn record(self, bytes: &[u8]) -> Option<(FrameInBuffer, usize)> {
        let parsed = if self.big_endian {
            pcap_parser::parse_pcap_frame_be(bytes)
        } else {
            pcap_parser::parse_pcap_frame(bytes)
        };
        let (_, block) = parsed.ok()?;
        let data = self.header_len..self.header_len + block.data.len();
        let is_well_formed = block.data.len() <= self.snap_len
            && data.end <= bytes.len()
            && block.caplen | block.origlen | block.ts_sec | block.ts_usec != 0;
        let time = Some(Nanos::from(block.ts_sec) * SECOND + Nanos::from(block.ts_usec) * self.tick);
        let len = data.end;
        is_well_formed
            .then_some((FrameInBuffer { time, link: self.link, interface: 0, data, wire_len: block.origlen }, len))
    }

    /// The lengths that a record's header gives its frame, captured and on the wire; or what is wrong with it.
    pub fn lengths(self, head: &[u8]) -> Result<[usize; 2], String> {
        match [8, 12].map(|offset| word(head, offset, self.big_endian) as usize) {
            [len, _] if len > self.snap_len => {
                Err(format!("a record claims {len} octets, above the limit of {}", self.snap_len))
            }
            _ if head.starts_with(&[0; 16]) => Err("zeros stand where a record should be".into()),
            lengths => Ok(lengths),
        }
    }
}
