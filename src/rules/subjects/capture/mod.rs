//! The capture itself: its faults, each reported once and blamed on nobody, and the parts of it that went unchecked.

mod facts;
mod faults;
mod unchecked;

pub use facts::{CaptureFacts, MessageCounts};
pub use faults::*;
