//! From a file to its datagrams, each once and in time order. Knows nothing of MCPTT.
//!
//! A [`CaptureInput`] reads a capture and feeds a [`DatagramSink`]. On the way, a `Reader` gives frames, a `Filler`
//! dissects them into batches of datagrams, and a `Sequencer` puts those in order and leaves out copies.
//!
//! A *capture point* is an interface of a pcapng file, or one of several joined files. Each may have a clock of its
//! own. `points` keeps apart the joined files that are from different places. A *control packet* is RTCP, and *signalling* is a control packet or text, such as SIP, that is not in a TCP
//! stream.
//!
//! Each file imports only from those in its own group and above.

mod address;
mod bytes;
mod count;
mod datagram;
pub mod time;

// Containers: from files to frames.
mod buffer;
mod frame;
mod join;
mod pcap;
mod pcapng;
mod reader;
mod series;
mod source;

// Wrappings: from frames to datagrams, and from segments to streams.
mod dissect;
mod esp;
mod fragments;
mod ip;
mod link;
mod sctp;
mod search;
mod tcp;
mod tunnel;
mod websocket;
pub mod writer;

// Each once, and in order.
mod batch;
mod copies;
mod filler;
mod input;
mod order_check;
mod output;
mod queue;
mod reorder;
mod sequencer;
mod stage;
mod ties;

// Several capture points.
pub mod points;

pub use address::{Endpoint, Host};
pub use batch::{Batch, Duplicate};
pub use count::Count;
pub use datagram::{Datagram, FlowId, Transport, is_rtcp};
pub use dissect::Dissector;
pub use frame::{Error, Frames, Halt};
pub use frame::{Frame, Totals};
pub use input::{CaptureInput, OnSecondThread};
pub use join::Joined;
pub use link::link_name;
pub use output::{CaptureSummary, DatagramSink};
pub use reader::Reader;
pub use series::{Series, SeriesParts, SeriesPosition};
pub use stage::{NextStage, run_stages};
pub use tcp::TcpStreams;

/// The limits that `capture-limit` findings name.
pub mod limits {
    pub use super::copies::MAX_ALIASES;
    pub use super::dissect::MAX_HEADERS;
    pub use super::fragments::{MAX_PENDING, MAX_PIECES};
    pub use super::queue::MAX_WAITING;
    pub use super::sctp::MAX_CHUNKS;
    pub use super::tcp::{MAX_BUFFERED, MAX_BUFFERED_IN_ALL, MAX_STREAMS};
}

#[cfg(test)]
mod tests;
