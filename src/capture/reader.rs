//! Streams the records of a pcap or pcapng file through one buffer.

use super::ahead::Ahead;
use super::bytes::word;
use super::frame::{Error, Frame, Frames, MAX_RECORD, Record, Totals};
use super::pcapng::{self, Section};
use super::source::{self, Container, Source};
use super::time::{MICRO, Nanos, SECOND};
use std::cell::Cell;
use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::time::Duration;

const USUAL_SNAP_LEN: usize = 256 << 10;
const FIRST_BUFFER: usize = 16 << 10;
/// Large enough to make system calls cheap, small enough to stay in the processor's cache.
const FULL_BUFFER: usize = 64 << 10;
/// This much of the start of a file can be seen ahead, and later this much from the present frame on.
/// Both are read beforehand, so that what is seen does not depend on how the input happens to arrive.
const HEAD: usize = FULL_BUFFER;
const MARGIN: usize = 2 << 10;
/// No record or block has more before its packet.
const LONGEST_HEADER: usize = 32;
/// How long a live capture is waited for: to fill the margin, and before it counts as pausing.
const MARGIN_WAIT: Duration = Duration::from_millis(100);
const PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
struct Pcap {
    big_endian: bool,
    header_len: usize,
    tick: Nanos,
    snap_len: usize,
    link: u16,
}

impl Pcap {
    /// Of the record that `bytes` start with, if it is whole. In a capture without media this runs for every frame.
    fn time_and_len(self, bytes: &[u8]) -> Option<(Nanos, usize)> {
        let head = bytes.first_chunk::<12>()?;
        let word = |offset| word(head, offset, self.big_endian);
        let len = self.header_len + word(8) as usize;
        (len <= bytes.len()).then(|| (Nanos::from(word(0)) * SECOND + Nanos::from(word(4)) * self.tick, len))
    }

    /// The record at `start`, if it is whole and sound.
    #[inline(always)]
    fn record(self, buffer: &[u8], start: usize) -> Option<Record> {
        let bytes = &buffer[start..];
        let parsed = if self.big_endian {
            pcap_parser::parse_pcap_frame_be(bytes)
        } else {
            pcap_parser::parse_pcap_frame(bytes)
        };
        let (_, block) = parsed.ok()?;
        let data = start + self.header_len..start + self.header_len + block.data.len();
        let is_sound = block.data.len() <= self.snap_len
            && data.end <= buffer.len()
            && block.caplen | block.origlen | block.ts_sec | block.ts_usec != 0;
        let time = Some(Nanos::from(block.ts_sec) * SECOND + Nanos::from(block.ts_usec) * self.tick);
        is_sound.then_some(Record { time, link: self.link, interface: 0, data, wire_len: block.origlen })
    }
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
    /// With fewer unread octets than this, more are fetched ahead of need.
    margin: usize,
    /// How the input ended while that was done.
    ending: Option<io::Result<bool>>,
    is_quiet_for: Option<Box<dyn Fn(Duration) -> bool + 'a>>,
    /// The offset up to which frames were checked for their order, and the time of the last.
    checked: Cell<(u64, Nanos)>,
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

    /// Marks a live capture. `is_quiet_for` waits that long for input, and says whether none came.
    pub fn live(self, is_quiet_for: impl Fn(Duration) -> bool + 'a) -> Self {
        Self { is_quiet_for: Some(Box::new(is_quiet_for)), ..self }
    }

    fn start(container: Container, supply: Supply<'a>) -> Result<Self, Error> {
        let mut reader = Self {
            supply,
            buffer: Vec::new(),
            unread: 0..0,
            received: 0,
            margin: 0,
            ending: None,
            is_quiet_for: None,
            checked: Cell::default(),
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
        reader.margin = HEAD;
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
            let cut = match self.ending.take().unwrap_or_else(|| self.receive(needed)) {
                Ok(true) => continue,
                Ok(false) => !self.unread.is_empty(),
                // A compressed stream that stops short.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => true,
                Err(error) => return Err(self.damaged(source::explain(error).to_string())),
            };
            self.totals.cut_at = cut.then_some(self.offset());
            return Ok(false);
        }
        Ok(true)
    }

    /// Fills the margin. An end or a failure is kept for when the frames before it have been read.
    #[cold]
    fn top_up(&mut self) {
        let wanted = (HEAD as u64).saturating_sub(self.offset()).max(MARGIN as u64) as usize;
        while self.unread.len() < wanted {
            if self.ending.is_some() || self.is_quiet_for.as_ref().is_some_and(|is_quiet| is_quiet(MARGIN_WAIT)) {
                return self.margin = 0;
            }
            self.ending = Some(self.receive(0)).filter(|more| !matches!(more, Ok(true)));
        }
        self.margin = MARGIN;
    }

    /// Reads once, with room for `needed` unread octets. `false` at the end.
    fn receive(&mut self, needed: usize) -> io::Result<bool> {
        let before = self.unread.len();
        let extended = match &mut self.supply {
            Supply::Direct(source) => {
                let size = if self.received >= FIRST_BUFFER as u64 { FULL_BUFFER } else { FIRST_BUFFER };
                extend(source, &mut self.buffer, &mut self.unread, needed.max(size))
            }
            Supply::Ahead(ahead) => ahead.extend(&mut self.buffer, &mut self.unread),
        };
        self.received += (self.unread.len() - before) as u64;
        self.margin = MARGIN;
        extended.or_else(|error| if error.kind() == ErrorKind::Interrupted { Ok(true) } else { Err(error) })
    }

    /// The place in the buffer of this offset in the file, or of the first unread octet if that is later.
    fn place(&self, offset: u64) -> usize {
        self.unread.start + offset.saturating_sub(self.offset()) as usize
    }

    /// The place in the buffer up to which frames can be seen ahead.
    fn horizon(&self) -> usize {
        self.place(HEAD as u64).max(self.record.data.start + MARGIN - LONGEST_HEADER).min(self.unread.end)
    }

    /// Goes on to the horizon, and says whether time steps back on the way.
    fn check_order(&self) -> bool {
        let ((checked, latest), end) = (self.checked.get(), self.horizon());
        let (mut start, mut steps_back) = (self.place(checked), false);
        let mut latest = if start > self.unread.start { latest } else { self.record.time.unwrap_or(0) };
        while let Some((time, len)) = self.buffer.get(start..end).and_then(|bytes| match self.pcap {
            Some(pcap) => pcap.time_and_len(bytes),
            None => self.section.peek(bytes).and_then(|(record, len)| Some((record.time?, len))),
        }) {
            steps_back |= time < latest;
            (start, latest) = (start + len, time);
        }
        self.checked.set((self.offset() + (start - self.unread.start) as u64, latest));
        steps_back
    }

    /// The frame whose record or block lies between these places in the buffer, and where the next one starts.
    fn peek(&self, start: usize, end: usize) -> Option<(Frame<'_>, usize)> {
        let bytes = self.buffer.get(start..end)?;
        let (record, len) = match self.pcap {
            Some(pcap) => pcap.record(bytes, 0).map(|record| (record.clone(), record.data.end))?,
            None => self.section.peek(bytes)?,
        };
        Some((record.frame(0, bytes), start + len))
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
            if self.unread.len() < self.margin {
                self.top_up();
            }
            if let Some(record) = pcap.record(&self.buffer[..self.unread.end], self.unread.start) {
                self.unread.start = record.data.end;
                self.record = record;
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
        loop {
            if self.unread.len() < self.margin {
                self.top_up();
            }
            if !self.fill(pcapng::BLOCK_OVERHEAD)? {
                break;
            }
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
        self.record.frame(self.totals.frames, &self.buffer)
    }

    fn totals(&self) -> Totals {
        self.totals
    }

    fn point(&self) -> u16 {
        self.record.interface
    }

    fn has_several_points(&self) -> bool {
        self.section.has_several_interfaces()
    }

    fn upcoming(&self) -> impl Iterator<Item = Frame<'_>> {
        let end = self.horizon();
        let frames = std::iter::successors(self.peek(self.unread.start, end), move |&(_, next)| self.peek(next, end));
        frames.map(|(frame, _)| frame)
    }

    #[inline]
    fn steps_back_soon(&self) -> bool {
        self.checked.get().0 <= self.offset() + MARGIN as u64 / 2 && self.check_order()
    }

    fn pauses(&self) -> bool {
        let is_drained = || self.peek(self.unread.start, self.unread.end).is_none();
        self.is_quiet_for.as_ref().is_some_and(|is_quiet| is_drained() && is_quiet(PAUSE))
    }
}
