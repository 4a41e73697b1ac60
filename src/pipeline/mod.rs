//! One pass over one capture: frames in, one stream of events out. Knows nothing of who listens to that stream.
//!
//! Each file imports only from those before it.

mod event;
mod sip_over_tcp;
mod srtcp;

mod pass;

mod decoder;

pub use event::{FactsSoFar, PacketContent, PassEvent, Sink};
pub use pass::PassResult;

use crate::calls::Settings;
use crate::capture::CaptureInput;
use crate::rules::Policy;
use decoder::Decoder;
use pass::Pass;

/// Reads a capture to its end, or until a sink has enough, and gives every event to each sink in turn.
pub fn run(input: impl CaptureInput, settings: &Settings, policy: &Policy, sinks: Vec<&mut dyn Sink>) -> PassResult {
    let mut decoder = Decoder::new(settings, Pass::new(settings, policy, sinks));
    let summary = input.read(&mut decoder);
    decoder.finish(summary)
}
