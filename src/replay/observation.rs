//! What the replay measures for statistics and charts. No finding depends on these values.

use crate::calls::{LegId, LegKey, Party, RtpAmount};
use crate::capture::time::{Nanos, Stamp};
use crate::machine::Timer;

/// A span of time that is measured on a leg. Those that belong to a press come from the record of presses, and the
/// replay puts out only the others.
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
    /// From the SIP request that has an implicit request to the grant, if the request was not queued.
    SetupTime,
    /// For a listener who joins during a turn: from its SIP request to the first speech that it is sent.
    LateEntry,
    /// From a talker's first packet at its capture point to the last of the listeners' points to get it.
    MouthToEar,
}

impl Measure {
    pub const COUNT: usize = Self::MouthToEar as usize + 1;
}

/// For how long a request has waited for its grant.
#[derive(Clone, Copy, Debug)]
pub enum Wait {
    /// Since the first Floor Request.
    Access(Nanos),
    /// Since the Floor Queue Position Info that queued the request.
    Queue(Nanos),
}

/// What the frame at hand means for a participant's turn. A wait is `None` if the capture does not show its start.
#[derive(Clone, Copy, Debug)]
pub enum TurnEvent {
    /// Off-network, another device grants the floor. The turn starts only once this device takes the floor up.
    Granted(Option<Wait>),
    /// A grant in SDP has passed before the leg was known, so `granted` may be earlier than the frame at hand.
    Started { granted: Stamp, wait: Option<Wait> },
    /// The holder is granted the floor again.
    Renewed,
    /// The holder's first RTP. Off-network this comes for each burst.
    Speech,
    /// The turn's first RTP that may or may not be the holder's.
    UnattributedRtp,
    /// A turn that the Floor Release has crossed has no talk time.
    Ended { talk_time: Option<Nanos> },
}

/// What one listener was sent of a burst.
#[derive(Clone, Copy, Debug)]
pub struct Reception {
    pub talker: LegId,
    pub listener: LegKey,
    /// When the burst began, and how much of it the listener was owed.
    pub first_at: Nanos,
    pub spoken: Nanos,
    pub is_sent: bool,
    /// The burst is so recent that the server may yet send more of it.
    pub may_be_buffered: bool,
    /// How much speech is missing at the start or at the end, whichever is more.
    pub clipped: Nanos,
    /// The listener's packets and their loss. Empty unless they can only be of this burst.
    pub amount: RtpAmount,
    /// From the talker's capture point to the listener's. The pass fills it in, if there are both.
    pub mouth_to_ear: Option<Nanos>,
}

/// A measurement that is more than one span of time.
#[derive(Clone, Copy, Debug)]
pub enum Observation {
    /// Needs `Wants::measures`.
    Turn { leg: LegKey, event: TurnEvent },
    /// A timer has run for the time `value`.
    Timer { leg_id: LegId, by: Party, timer: Timer, value: Nanos },
    /// The repeats on a timer have ended after `count` sends.
    Sends { leg_id: LegId, by: Party, timer: Timer, count: u32 },
    /// How much of one burst a listener was not sent. `missed` is `None` if the capture may lack the listener's RTP.
    Heard { talker: LegId, listener: LegId, first: Stamp, spoken: Nanos, missed: Option<Nanos> },
    /// The same for the record of presses, which also has what is too little or too recent for a finding.
    Reception(Reception),
}
