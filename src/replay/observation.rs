//! What the replay measures for statistics and charts. No finding depends on these values.

use crate::calls::{LegId, Party, Side};
use crate::capture::time::{Nanos, Stamp};
use crate::machine::Timer;

/// A span of time that is measured on a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    /// From the first Floor Request to the grant, if the request was not queued.
    AccessTime,
    /// From the Floor Queue Position Info that queues a request to the grant.
    QueueWait,
    /// From a message with the ack bit to its Ack.
    AckDelay,
    /// From the first Floor Release to its answer.
    ReleaseToIdle,
    /// From the grant to the talker's first RTP.
    GrantToMedia,
    /// From the grant to the end of the turn.
    TalkTime,
    /// For a listener: from the talker's RTP packet to the listener's copy.
    ForwardingDelay,
    /// For a listener: the speech that it has missed at the start of a burst.
    SpeechClipped,
    /// For a listener: from the talker's Floor Request to the first speech that the listener is sent.
    RequestToSpeech,
}

impl Measure {
    pub const COUNT: usize = Self::RequestToSpeech as usize + 1;
}

/// A measurement that is more than one span of time.
#[derive(Clone, Copy, Debug)]
pub enum Observation {
    /// The RTP packets in one direction of a leg, counted when the leg closes.
    Loss { leg_id: LegId, from: Side, received: u64, lost: u64 },
    /// A timer has run for the time `value`.
    Timer { leg_id: LegId, by: Party, timer: Timer, value: Nanos },
    /// The repeats on a timer have ended after `count` sends.
    Sends { leg_id: LegId, by: Party, timer: Timer, count: u32 },
    /// How much of one burst a listener was not sent. `missed` is `None` if the capture may lack the listener's RTP.
    Heard { talker: LegId, listener: LegId, first: Stamp, spoken: Nanos, missed: Option<Nanos> },
}
