//! What the replay measures for statistics and charts. No verdict depends on it.

use crate::calls::{Party, Side};
use crate::capture::time::{Nanos, Stamp};
use crate::machine::Timer;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    AccessTime,
    QueueWait,
    AckDelay,
    ReleaseToIdle,
    GrantToMedia,
    TalkTime,
    /// These are a listener's: from the talker's packet to its copy, the speech that it has missed at the start of a
    /// burst, and from the talker's request to the first that it is sent.
    ForwardingDelay,
    SpeechClipped,
    RequestToSpeech,
}

impl Measure {
    pub const COUNT: usize = Self::RequestToSpeech as usize + 1;
}

/// Legs are given by their places in the roster.
#[derive(Clone, Copy, Debug)]
pub enum Observation {
    /// The RTP of one direction of a leg, once that is closed.
    Loss { leg: u32, from: Side, received: u64, lost: u64 },
    /// A timer has run for this long.
    Timer { leg: u32, by: Party, timer: Timer, value: Nanos },
    /// A run of repeats on that timer has ended after so many sends.
    Sends { leg: u32, by: Party, timer: Timer, count: u32 },
    /// How much of one burst a listener was not sent; `None` if the capture may lack its RTP.
    Heard { talker: u32, listener: u32, first: Stamp, spoken: Nanos, missed: Option<Nanos> },
}
