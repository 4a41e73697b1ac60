//! Streams the records of a pcap or pcapng file through one buffer.

use super::ahead::Ahead;
use super::pcapng::{self, Section};
use super::source::{self, Container, Source};
use super::time::{MICRO, Nanos, SECOND};
use super::{Error, Frame, Frames, Totals};
use std::io::{self, ErrorKind, Read};
use std::ops::Range;

/// The largest record or block. Wireshark stops at 256 KiB for packets of ordinary link types.
pub const MAX_RECORD: usize = 16 << 20;
const USUAL_SNAP_LEN: usize = 256 << 10;
const FIRST_BUFFER: usize = 16 << 10;
/// Large enough to make system calls cheap, small enough to stay in the processor's cache.
const FULL_BUFFER: usize = 64 << 10;

/// A frame, by its place in the buffer.
#[derive(Clone, Default)]
pub struct Record {
    pub time: Option<Nanos>,
    pub link: u16,
    pub data: Range<usize>,
    pub wire_len: u32,
}

#[derive(Clone, Copy)]
struct Pcap {
    big_endian: bool,
    header_len: usize,
    tick: Nanos,
    snap_len: usize,
    link: u16,
}

enum Supply<'a> {
    Direct(Source<'a>),
    Ahead(Ahead),
}

/// Reads one capture.
pub struct Reader<'a> {
    supply: Supply<'a>,
    buffer: Vec<u8>,
    unread: Range<usize>,
    /// Octets that have come into the buffer.
    received: u64,
    pcap: Option<Pcap>,
    section: Section,
    record: Record,
    totals: Totals,
}

impl<'a> Reader<'a> {
    pub fn open(source: impl Read + 'a) -> Result<Self, Error> {
        let (container, source) = source::open(Box::new(source))?;
        Self::start(container, Supply::Direct(source))
    }

    /// As `open`, with a second thread that reads and decompresses while the frames are looked at.
    pub fn open_ahead(source: impl Read + Send + 'static) -> Result<Self, Error> {
        let (container, ahead) = Ahead::open(source)?;
        Self::start(container, Supply::Ahead(ahead))
    }

    fn start(container: Container, supply: Supply<'a>) -> Result<Self, Error> {
        let mut reader = Self {
            supply,
            buffer: Vec::new(),
            unread: 0..0,
            received: 0,
            pcap: None,
            section: Section::default(),
            record: Record::default(),
            totals: Totals::default(),
        };
        if !reader.fill(24)? {
            return Err(reader.damaged("the file ends inside its header".into()));
        }
        if container == Container::Pcap {
            reader.pcap = Some(reader.pcap_header()?);
        }
        Ok(reader)
    }

    fn pcap_header(&mut self) -> Result<Pcap, Error> {
        // pcap-parser knows the modified format in one byte order only. Its file header is the usual one.
        let head = &mut self.buffer[self.unread.clone()];
        let modified = matches!(head[..4], [0xa1, 0xb2, 0xcd, 0x34] | [0x34, 0xcd, 0xb2, 0xa1]);
        if modified && head[0] == 0xa1 {
            head[2..4].copy_from_slice(&[0xc3, 0xd4]);
        }
        let Ok((_, header)) = pcap_parser::parse_pcap_header(head) else {
            return Err(self.damaged("the pcap header is not readable".into()));
        };
        self.unread.start += header.size();
        Ok(Pcap {
            big_endian: header.is_bigendian(),
            header_len: if modified { 24 } else { 16 },
            tick: if header.is_nanosecond_precision() { 1 } else { MICRO },
            snap_len: (header.snaplen as usize).clamp(USUAL_SNAP_LEN, MAX_RECORD),
            // The upper bits describe the frame check sequence.
            link: header.network.0 as u16,
        })
    }

    /// Makes `needed` unread octets available; `false` if the input ends first.
    #[inline]
    fn fill(&mut self, needed: usize) -> Result<bool, Error> {
        if self.unread.len() >= needed { Ok(true) } else { self.refill(needed) }
    }

    #[cold]
    fn refill(&mut self, needed: usize) -> Result<bool, Error> {
        while self.unread.len() < needed {
            let before = self.unread.len();
            let extended = match &mut self.supply {
                Supply::Direct(source) => {
                    let size = needed.max(if self.received > FULL_BUFFER as u64 { FULL_BUFFER } else { FIRST_BUFFER });
                    extend(source, &mut self.buffer, &mut self.unread, size)
                }
                Supply::Ahead(ahead) => ahead.extend(&mut self.buffer, &mut self.unread),
            };
            self.received += (self.unread.len() - before) as u64;
            let cut = match extended {
                Ok(true) => continue,
                Ok(false) => !self.unread.is_empty(),
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                // A compressed stream that stops short.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => true,
                Err(error) => return Err(self.damaged(source::explain(error).to_string())),
            };
            self.totals.cut_at = cut.then_some(self.offset());
            return Ok(false);
        }
        Ok(true)
    }

    /// Of the first unread octet, in the uncompressed file.
    fn offset(&self) -> u64 {
        self.received - self.unread.len() as u64
    }

    #[cold]
    fn damaged(&self, cause: String) -> Error {
        Error::Damaged { offset: self.offset(), frames: self.totals.frames, cause }
    }

    #[inline(always)]
    fn next_pcap(&mut self, pcap: Pcap) -> Result<bool, Error> {
        loop {
            let bytes = &self.buffer[self.unread.clone()];
            let parsed = if pcap.big_endian {
                pcap_parser::parse_pcap_frame_be(bytes)
            } else {
                pcap_parser::parse_pcap_frame(bytes)
            };
            if let Ok((_, block)) = parsed
                && block.data.len() <= pcap.snap_len
                && pcap.header_len + block.data.len() <= bytes.len()
                && block.caplen | block.origlen | block.ts_sec | block.ts_usec != 0
            {
                let start = self.unread.start + pcap.header_len;
                let time = Nanos::from(block.ts_sec) * SECOND + Nanos::from(block.ts_usec) * pcap.tick;
                self.unread.start = start + block.data.len();
                self.record = Record {
                    time: Some(time),
                    link: pcap.link,
                    data: start..self.unread.start,
                    wire_len: block.origlen,
                };
                self.totals.frames += 1;
                return Ok(true);
            }
            if !self.fetch_pcap(pcap)? {
                return Ok(false);
            }
        }
    }

    /// Brings the whole of the next record into the buffer, or says what is wrong with it. `false` at the end.
    #[cold]
    fn fetch_pcap(&mut self, pcap: Pcap) -> Result<bool, Error> {
        let available = self.unread.len();
        if !self.fill(pcap.header_len)? {
            return Ok(false);
        }
        let head = &self.buffer[self.unread.clone()];
        let (len, wire_len) = (word(head, 8, pcap.big_endian) as usize, word(head, 12, pcap.big_endian));
        let cause = if len > pcap.snap_len {
            format!("a record claims {len} octets, above the limit of {}", pcap.snap_len)
        } else if head[..16] == [0; 16] {
            "zeros stand where a record should be".into()
        } else if available >= pcap.header_len + len {
            "a record is not readable".into()
        } else {
            let is_whole = self.fill(pcap.header_len + len)?;
            if is_whole || len <= wire_len as usize {
                return Ok(is_whole);
            }
            self.totals.cut_at = None;
            format!("a record claims {len} octets of a packet of {wire_len}")
        };
        Err(self.damaged(cause))
    }

    #[inline(always)]
    fn next_pcapng(&mut self) -> Result<bool, Error> {
        while self.fill(pcapng::BLOCK_OVERHEAD)? {
            let len = self.section.block_len(&self.buffer[self.unread.clone()]).map_err(|cause| self.damaged(cause))?;
            if !self.fill(len)? {
                break;
            }
            let start = self.unread.start;
            let block = self.section.read(&self.buffer[start..start + len], &mut self.totals);
            let record = block.map_err(|cause| self.damaged(cause))?;
            self.unread.start += len;
            if let Some(record) = record {
                self.record = Record { data: start + record.data.start..start + record.data.end, ..record };
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Reads once after the `unread` part of a buffer of at least `size`. `false` at the end.
fn extend(source: &mut Source<'_>, buffer: &mut Vec<u8>, unread: &mut Range<usize>, size: usize) -> io::Result<bool> {
    if unread.start > 0 {
        buffer.copy_within(unread.clone(), 0);
        *unread = 0..unread.len();
    }
    buffer.resize(size.max(buffer.len()), 0);
    let count = source.read(&mut buffer[unread.end..])?;
    unread.end += count;
    Ok(count > 0)
}

/// The 32-bit word at `offset`, or 0 past the end.
#[inline]
pub fn word(bytes: &[u8], offset: usize, big_endian: bool) -> u32 {
    let octets = bytes.get(offset..).and_then(<[u8]>::first_chunk).copied().unwrap_or_default();
    if big_endian { u32::from_be_bytes(octets) } else { u32::from_le_bytes(octets) }
}

impl Frames for Reader<'_> {
    #[inline(always)]
    fn advance(&mut self) -> Result<bool, Error> {
        match self.pcap {
            Some(pcap) => self.next_pcap(pcap),
            None => self.next_pcapng(),
        }
    }

    #[inline]
    fn frame(&self) -> Frame<'_> {
        let Record { time, link, wire_len, .. } = self.record;
        Frame { number: self.totals.frames, time, link, data: &self.buffer[self.record.data.clone()], wire_len }
    }

    fn totals(&self) -> Totals {
        self.totals
    }
}
