//! From a file to frames to datagrams. Knows nothing of MCPTT.

mod address;
mod ahead;
mod dissect;
mod duplicates;
mod fragments;
mod join;
mod link;
mod pcapng;
mod reader;
mod source;
mod tcp;
pub mod time;
mod tunnel;
pub mod writer;

pub use address::{Endpoint, Host};
pub use dissect::{Datagram, Dissector, Skipped, Transport};
pub use duplicates::{Duplicate, Duplicates};
pub use join::Joined;
pub use link::link_name;
pub use reader::Reader;
pub use tcp::Streams;
use time::Nanos;

/// For the findings that name them.
pub mod limits {
    pub use super::dissect::MAX_HEADERS;
    pub use super::fragments::{MAX_PENDING, MAX_PIECES};
    pub use super::tcp::{MAX_BUFFERED, MAX_BUFFERED_IN_ALL, MAX_STREAMS};
}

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

/// What the container says about itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub frames: u64,
    /// Packets that the capturing interface or kernel lost.
    pub dropped: u64,
    /// Offset of a last record that the file ends in the middle of.
    pub cut_at: Option<u64>,
}

/// A stream of frames.
pub trait Frames {
    /// Moves to the next frame; `false` at the end.
    fn advance(&mut self) -> Result<bool, Error>;
    /// The frame that `advance` moved to.
    fn frame(&self) -> Frame<'_>;
    fn totals(&self) -> Totals;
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

#[cfg(test)]
mod tests;
