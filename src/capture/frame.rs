//! What every container gives: a stream of frames.

use super::time::Nanos;
use std::ops::Range;

/// The largest record or block. Wireshark stops at 256 KiB for packets of ordinary link types.
pub const MAX_RECORD: usize = 16 << 20;

/// One record of a capture, borrowed from the reader's buffer.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// Counted as Wireshark does, from 1.
    pub number: u64,
    /// Since 1970. `None` in a simple packet block.
    pub time: Option<Nanos>,
    /// The `LINKTYPE_` value.
    pub link: u16,
    pub data: &'a [u8],
    /// Length on the wire; more than `data` holds under a short snap length.
    pub wire_len: u32,
}

/// A frame, by its place in a buffer.
#[derive(Clone, Default)]
pub struct Record {
    pub time: Option<Nanos>,
    pub link: u16,
    pub interface: u16,
    pub data: Range<usize>,
    pub wire_len: u32,
}

impl Record {
    #[inline]
    pub fn frame<'a>(&self, number: u64, buffer: &'a [u8]) -> Frame<'a> {
        Frame { number, time: self.time, link: self.link, data: &buffer[self.data.clone()], wire_len: self.wire_len }
    }
}

/// What the container says about itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub frames: u64,
    /// Packets that the capturing interface or kernel lost.
    pub dropped: u64,
    /// Offset of a last record that the file ends in the middle of.
    pub cut_at: Option<u64>,
}

/// A stream of frames, in the order of the file.
pub trait Frames {
    /// Moves to the next frame; `false` at the end.
    fn advance(&mut self) -> Result<bool, Error>;
    /// The frame that `advance` moved to.
    fn frame(&self) -> Frame<'_>;
    fn totals(&self) -> Totals;
    /// Where that frame was captured: its interface, or its file among several. Each may have a clock of its own.
    fn point(&self) -> u16;
    fn has_several_points(&self) -> bool;
    /// The frames that come soon, without their numbers: many at the start of a file, and a few later.
    fn upcoming(&self) -> impl Iterator<Item = Frame<'_>>;
    /// Whether time steps back among those. Each step is told once.
    fn steps_back_soon(&self) -> bool;
    /// Whether this is a live capture, and no frame has come for a while.
    fn pauses(&self) -> bool;
}

/// Why a capture cannot be read, or read further.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Io(#[from] std::io::Error),
    #[error("not a capture: {0}")]
    NotACapture(&'static str),
    #[error("damaged at offset {offset}, after frame {frames}: {cause}")]
    Damaged { offset: u64, frames: u64, cause: String },
    #[error("{path}: {source}")]
    InFile { path: String, source: Box<Error> },
}
