//! What every container gives: a stream of frames.

use super::time::Nanos;
use std::ops::Range;

/// The largest record or block; a larger one counts as damage. Wireshark stops at 256 KiB for packets of ordinary link
/// types.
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
pub struct FrameInBuffer {
    pub time: Option<Nanos>,
    pub link: u16,
    pub interface: u16,
    pub data: Range<usize>,
    pub wire_len: u32,
}

impl FrameInBuffer {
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

impl Totals {
    /// The cut last record as an error, for a capture that should have been whole.
    pub fn cut(&self) -> Option<Error> {
        self.cut_at.map(|offset| Error::Cut { offset, frames: self.frames })
    }
}

/// Why there is no next frame.
pub enum Halt {
    /// A live capture is slow. What has come so far is to be judged, unless it has a reason to wait.
    Lull,
    /// A live capture has been quiet for a while, so nothing is to wait any longer.
    Pause,
    /// Frames are missing here, as where a rotated file is damaged.
    Gap,
    End,
    Failed(Box<Error>),
}

/// A stream of frames, in the order of the file.
pub trait Frames {
    /// Moves to the next frame. After a lull, a pause or a gap it may be called again.
    fn step(&mut self) -> Result<(), Halt>;
    /// The frame that `step` has moved to.
    fn frame(&self) -> Frame<'_>;
    fn totals(&self) -> Totals;
    /// Where that frame was captured: its interface, or its file among several. Each may have a clock of its own.
    fn point(&self) -> u16;
    fn has_several_points(&self) -> bool;

    /// Gives `take` each next frame and its point, until `take` says `false`. Afterwards `frame` is not valid.
    fn run(&mut self, mut take: impl FnMut(&Frame<'_>, u16) -> bool) -> Result<(), Halt> {
        loop {
            self.step()?;
            if !take(&self.frame(), self.point()) {
                return Ok(());
            }
        }
    }

    /// Waits for the next frame; `false` at the end.
    fn advance(&mut self) -> Result<bool, Error> {
        loop {
            match self.step() {
                Ok(()) => return Ok(true),
                Err(Halt::Lull | Halt::Pause | Halt::Gap) => {}
                Err(Halt::End) => return Ok(false),
                Err(Halt::Failed(error)) => return Err(*error),
            }
        }
    }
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
    #[error("the capture ends inside the record at offset {offset}, after frame {frames}")]
    Cut { offset: u64, frames: u64 },
    #[error("{path}: {source}")]
    InFile { path: String, source: Box<Error> },
}
