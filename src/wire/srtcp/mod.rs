//! SRTCP (clause 13): what a protected packet shows by itself, and what a key opens.

mod key;
mod outline;

pub use key::SrtcpKey;
#[cfg(test)]
pub(super) use key::derive;
pub use outline::{Outline, outline};
