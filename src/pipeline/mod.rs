//! One pass over one capture: frames in, one stream of events out. Knows nothing of who listens to that stream.
//!
//! Each file imports only from those before it.

mod event;
mod nearest;

mod losses;
mod result;
mod sip_over_tcp;
mod srtcp;

mod vantage;

mod pass;

mod decoder;

mod input;

mod points;

pub use event::{FactsSoFar, PacketContent, PassEvent, Sink};
pub use input::PassInput;
pub use points::JoinedFiles;
pub use result::{JoinFacts, PassResult};

use crate::calls::Settings;
use crate::rules::Policy;

/// Reads a capture to its end, or until a sink has enough, and gives every event to each sink in turn.
pub fn run(input: impl PassInput, settings: &Settings, policy: &Policy, sinks: Vec<&mut dyn Sink>) -> PassResult {
    input.run(settings, policy, sinks)
}
