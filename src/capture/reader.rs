//! Streams the frames of a pcap or pcapng file.

use super::buffer::{Buffer, Shortage};
use super::frame::{Error, Frame, FrameInBuffer, Frames, Halt, Totals};
use super::pcap::{FILE_HEADER_LEN, Pcap};
use super::pcapng::{BLOCK_OVERHEAD, PcapngSection};
use super::source::{self, ByteSource, Container};
use std::io::{ErrorKind, Read};
use std::time::Duration;

/// Reads one capture.
pub struct Reader<'a> {
    buffer: Buffer<'a>,
    pcap: Option<Pcap>,
    section: PcapngSection,
    record: FrameInBuffer,
    totals: Totals,
}

impl<'a> Reader<'a> {
    pub fn open(source: impl Read + 'a) -> Result<Self, Error> {
        let (container, source) = source::open(Box::new(source))?;
        Self::start(container, source)
    }

    /// Marks a live capture. `is_quiet_for` waits that long for input, and says whether none came.
    pub fn live(mut self, is_quiet_for: impl Fn(Duration) -> bool + 'a) -> Self {
        self.buffer.set_live(Box::new(is_quiet_for));
        self
    }

    fn start(container: Container, source: ByteSource<'a>) -> Result<Self, Error> {
        let mut reader = Self {
            buffer: Buffer::new(source),
            pcap: None,
            section: PcapngSection::default(),
            record: FrameInBuffer::default(),
            totals: Totals::default(),
        };
        match reader.fill(FILE_HEADER_LEN) {
            Ok(()) => {}
            Err(Halt::Failed(error)) => return Err(*error),
            Err(_) => return Err(reader.damage("the file ends inside its header".into())),
        }
        if container == Container::Pcap {
            let pcap = Pcap::of(reader.buffer.unread());
            reader.pcap = Some(pcap.ok_or_else(|| reader.damage("the pcap header is not readable".into()))?);
            reader.buffer.consume(FILE_HEADER_LEN);
        }
        Ok(reader)
    }

    /// Makes `needed` unread octets available.
    fn fill(&mut self, needed: usize) -> Result<(), Halt> {
        self.buffer.fill(needed).map_err(|shortage| match shortage {
            Shortage::ForNow(halt) => halt,
            Shortage::End { is_cut } => {
                self.totals.cut_at = is_cut.then_some(self.buffer.offset());
                Halt::End
            }
            // A signal has cut a pipe short. That is no damage in the capture.
            Shortage::Failed(error) if error.kind() == ErrorKind::ConnectionAborted => {
                Halt::Failed(Error::Io(error).into())
            }
            Shortage::Failed(error) => self.failure(source::explain(error).to_string()),
        })
    }

    fn damage(&self, cause: String) -> Error {
        Error::Damaged { offset: self.buffer.offset(), frames: self.totals.frames, cause }
    }

    fn failure(&self, cause: String) -> Halt {
        Halt::Failed(self.damage(cause).into())
    }

    /// Moves to a record at the start of the next `len` octets, and past those.
    fn move_to(&mut self, record: FrameInBuffer, len: usize) {
        let start = self.buffer.consume(len);
        self.record = FrameInBuffer { data: start + record.data.start..start + record.data.end, ..record };
    }

    fn step_pcap(&mut self, pcap: Pcap) -> Result<(), Halt> {
        loop {
            if let Some((record, len)) = pcap.record(self.buffer.unread()) {
                self.move_to(record, len);
                self.totals.frames += 1;
                return Ok(());
            }
            self.fetch_record(pcap)?;
        }
    }

    /// Brings the whole of the next record into the buffer, or says what is wrong with it.
    fn fetch_record(&mut self, pcap: Pcap) -> Result<(), Halt> {
        let available = self.buffer.unread().len();
        self.fill(pcap.header_len)?;
        let [len, wire_len] = pcap.lengths(self.buffer.unread()).map_err(|cause| self.failure(cause))?;
        if available >= pcap.header_len + len {
            return Err(self.failure("a record is not readable".into()));
        }
        match self.fill(pcap.header_len + len) {
            Err(Halt::End) if len > wire_len => {
                self.totals.cut_at = None;
                Err(self.failure(format!("a record claims {len} octets of a packet of {wire_len}")))
            }
            other => other,
        }
    }

    fn step_pcapng(&mut self) -> Result<(), Halt> {
        loop {
            let unread = self.buffer.unread();
            let len = match unread.first_chunk() {
                Some(head) => self.section.block_len(head).map_err(|cause| self.failure(cause))?,
                None => BLOCK_OVERHEAD,
            };
            let Some(block) = unread.get(..len) else {
                self.fill(len)?;
                continue;
            };
            match self.section.read(block, &mut self.totals).map_err(|cause| self.failure(cause))? {
                Some(record) => {
                    self.move_to(record, len);
                    return Ok(());
                }
                None => {
                    self.buffer.consume(len);
                }
            }
        }
    }
}

/// Gives `take` the frames that `parse` finds in the buffer, and says whether it wants more.
fn run(
    buffer: &mut Buffer<'_>,
    totals: &mut Totals,
    parse: impl Fn(&[u8]) -> Option<(FrameInBuffer, usize)>,
    take: &mut impl FnMut(&Frame<'_>, u16) -> bool,
) -> bool {
    let mut unread = buffer.unread();
    let mut number = totals.frames;
    let mut goes_on = true;
    while goes_on && let Some((record, len)) = parse(unread) {
        number += 1;
        goes_on = take(&record.frame(number, unread), record.interface);
        unread = &unread[len..];
    }
    totals.frames = number;
    buffer.consume(buffer.unread().len() - unread.len());
    goes_on
}

impl Frames for Reader<'_> {
    fn step(&mut self) -> Result<(), Halt> {
        match self.pcap {
            Some(pcap) => self.step_pcap(pcap),
            None => self.step_pcapng(),
        }
    }

    /// As the default, with a short cut for the frames that lie whole in the buffer and need no more than a look.
    fn run(&mut self, mut take: impl FnMut(&Frame<'_>, u16) -> bool) -> Result<(), Halt> {
        loop {
            let goes_on = match self.pcap {
                Some(pcap) => run(&mut self.buffer, &mut self.totals, |bytes| pcap.usual_record(bytes), &mut take),
                None => run(&mut self.buffer, &mut self.totals, |bytes| self.section.bare_packet(bytes), &mut take),
            };
            if !goes_on {
                return Ok(());
            }
            self.step()?;
            if !take(&self.frame(), self.point()) {
                return Ok(());
            }
        }
    }

    fn frame(&self) -> Frame<'_> {
        self.record.frame(self.totals.frames, self.buffer.all())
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
}
