//! From bytes to messages and back. Knows nothing of state.

pub mod base64;
mod codes;
pub mod describe;
mod encode;
pub mod field;
mod identity;
mod kind;
mod message;
pub mod mikey;
pub mod ns3;
pub mod rtcp;
pub mod rtp;
pub mod sdp;
pub mod sip;
pub mod srtcp;
pub mod trailer;
pub mod value;

pub use codes::{NOT_QUEUED, cancel, cause, indicator, source};
pub use encode::Builder;
pub use identity::is_withheld;
pub use kind::{Kind, Protocol, Sender};
pub use message::{AppPacket, FramingError, Message, Packets, Visibility, digest};

#[cfg(test)]
mod tests;
