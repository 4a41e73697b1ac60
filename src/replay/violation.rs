//! What does not fit the machines, as plain values. `rules` weighs the doubts about each, and puts it in words.

use super::duty::UnmetDuty;
use crate::calls::{Alteration, IdentityViolation, LegKey};
use crate::capture::Endpoint;
use crate::capture::time::Nanos;
use crate::machine::Timer;
use crate::wire::Kind;

/// Each variant has the name of its rule, but for the first three, which hold a value that has.
///
/// "The evidence leg" is that of the `Suspicion` which carries the violation.
#[derive(Clone, Debug, PartialEq)]
pub enum Violation {
    UnmetDuty(UnmetDuty),
    Identity(IdentityViolation),
    CallControl(CallControlViolation),
    /// A Floor Ack has `named` one type, while the `duty` to acknowledge a message of the type `asked` was open.
    AckTypeMismatch {
        named: Kind,
        asked: Kind,
        duty: UnmetDuty,
    },
    /// The Floor Ack may have come `in_place_of` one for another message, which was perhaps not owed.
    UnsolicitedAck {
        named: Kind,
        in_place_of: Option<UnmetDuty>,
    },
    /// A number that is not ahead of the `last`. A message that is `resent` is an old one again, with the ack bit.
    StaleSequenceNumber {
        kind: Kind,
        number: u16,
        last: u16,
        resent: bool,
    },
    IdleNotRenumbered(u16),
    IllegalTransition(IllegalTransition),
    /// The talker's RTP has another SSRC than the one `granted`.
    WrongSsrc {
        found: u32,
        granted: u32,
    },
    /// The evidence leg is the first holder's. With a `rival`, the two grants are so close that either may be the
    /// older.
    DoubleGrant {
        holder: Endpoint,
        is_talking: bool,
        rival: Option<LegKey>,
    },
    UnsolicitedGrant,
    WrongCause(WrongCause),
    /// A message of this `kind` ends a turn without a Floor Release or Floor Revoke. Unless the holder `is_talking`, it
    /// has only just been granted the floor.
    FloorWithdrawn {
        kind: Kind,
        is_talking: bool,
    },
    DualFloorIndicator(Kind),
    GrantFromNonArbitrator {
        arbitrator: Endpoint,
    },
    /// If the one who is `named` `is_listener`, the evidence leg is that listener's. Otherwise the capture has no leg
    /// of that name, and the evidence leg is the holder's.
    TakenWrongParty {
        named: String,
        is_listener: bool,
        holder: Endpoint,
    },
    /// Of `taken-wrong-party`. The one who is `named` is in another call, on `named_leg`, and has no floor there. The
    /// evidence leg is the holder's.
    TakenOfOtherCall {
        named: String,
        named_leg: LegKey,
        holder: Endpoint,
    },
    /// Of `taken-wrong-party`. The capture has no leg of the one who is `named`, and the Floor Taken is so close to the
    /// grant at `granted_at` that it may be of the turn before. The evidence leg is the holder's.
    TakenBesideGrant {
        named: String,
        holder: Endpoint,
        granted_at: Nanos,
    },
    /// Of `taken-wrong-party`. A Floor Taken has the identity `named`, and half of its name is that of the
    /// `participant` on the evidence leg.
    ContradictoryName {
        named: String,
        participant: Endpoint,
        conflict: NameConflict,
    },
    WrongAnnouncement(WrongAnnouncement),
    /// The bits for the type of call in the Floor Indicators of a Floor Granted and of its Floor Taken.
    CallTypeMismatch {
        granted: u16,
        taken: u16,
    },
    QueueDropped {
        queued: Endpoint,
    },
    /// The `other` participant has been told the same position.
    WrongQueuePosition {
        position: u8,
        other: Endpoint,
    },
    /// Of `wrong-queue-position`. The floor goes to another request, after that of `told` was said to be first.
    NotFirstInQueue {
        told: Endpoint,
    },
    QueueOrder {
        overtaken: Endpoint,
    },
    MediaWithoutFloor {
        /// A grant from before the capture would allow the RTP.
        may_hold: bool,
        /// The capture has just begun, the participant has been sent no Floor Idle or Taken, and only the SSRC says
        /// whose RTP this is.
        is_untold: bool,
        /// The time of a Floor Release that may have been sent before the Floor Request which it follows.
        quick_release_at: Option<Nanos>,
    },
    /// `deadline` is that of the talker's Floor Release; `None` while T3 is not known.
    RevokeIgnored {
        talked: Nanos,
        deadline: Option<Nanos>,
    },
    /// `granted` is the Duration of the grant, in seconds.
    TalkTimeExceeded {
        granted: u16,
        talked: Nanos,
    },
    /// `limit` is the longest that T1 can be.
    FloorNotFreed {
        holder: Endpoint,
        silent: Nanos,
        limit: Nanos,
    },
    /// The listener on the evidence leg has `missed` so much of a burst that went on `until` then.
    SpeechNotForwarded {
        part: MissingPart,
        spoken: Nanos,
        missed: Nanos,
        until: Nanos,
    },
    /// The RTP from the evidence leg goes to `listener`. That `is_echo` if the listener is the talker itself.
    SpeechLeaked {
        listener: Endpoint,
        is_echo: bool,
    },
    /// The length of a turn in which the listener was sent no RTP.
    TakenWithoutSpeech(Nanos),
    /// Of `missing-taken`. The length of a burst that a listener was sent while the floor was said to be free.
    SpeechWithoutTaken(Nanos),
    RetransmitLimit(RetransmitLimit),
    TimerMismatch(TimerMismatch),
    PriorityAboveNegotiated(PriorityAboveNegotiated),
    QueueingNotNegotiated(QueueingNotNegotiated),
    /// A non-controlling function passes a message down with its own reference still in the Track Info.
    RelayTrackInfo(Kind),
    RelayAckBit(Kind),
    /// Of `relay-track-info` if the alteration is not that of a field.
    RelayAltered {
        kind: Kind,
        alteration: Alteration,
    },
    /// Of `relay-not-forwarded`. If it `may_precede_capture`, the subchannel may have had this number before.
    NotOnSubchannel {
        kind: Kind,
        number: u16,
        may_precede_capture: bool,
    },
    OpeningGrant(OpeningGrantFlaw),
    /// Of `media-without-floor`.
    UnusableGrant(UnusableGrant),
    MbmsAckBit(Kind),
    /// If the message comes `after_pause`, a Map Group To Bearer may have been lost before it.
    MbmsDuplicate {
        kind: Kind,
        number: u16,
        last: u16,
        after_pause: bool,
    },
    MbmsUnicastMessage(Kind),
    /// Of `illegal-transition`: a message of this kind opens a conversation on a subchannel that is not mapped.
    MbmsNotMapped(Kind),
    DualFloorEnd(DualFloorEndFlaw),
    /// Of `wrong-announcement`: the List of Granted Users is shorter than the number of `talkers`.
    TalkerNotListed {
        listed: u8,
        talkers: usize,
    },
    /// Of `wrong-cause`: a Floor Revoke that a user has asked for has another cause than that.
    RevokeNotByClient {
        cause: u16,
    },
    /// Of `wrong-cause`.
    RevokeCauseChanged {
        earlier: u16,
        cause: u16,
    },
    /// RTP still goes to a listener so long `after` it has asked to stop.
    MediaNotStopped {
        after: Nanos,
    },
    /// Of `wrong-queue-position`: the position is 0, or the request `is_cancelled`.
    NoSuchPosition {
        position: u8,
        is_cancelled: bool,
    },
    /// Of `queue-order`. The evidence leg is the pre-emptor's.
    PreemptorOvertaken {
        preemptor: Endpoint,
    },
    /// Of `queue-order` or `queue-dropped`, off-network.
    ArbitratorsQueue {
        flaw: ArbitratorsQueueFlaw,
        queued: Endpoint,
    },
    /// Of `missing-release`, off-network. The device asks again so long `after` its last RTP.
    BurstNotReleased {
        after: Nanos,
    },
    /// Of `wrong-queue-position`: a request that is told that it is not queued is granted later.
    GrantedThoughNotQueued,
    /// The participant has acknowledged an answer of this `kind` to no request (`unsolicited-ack`), or `has_talked` on
    /// it (`media-without-floor`).
    NotDiscarded {
        kind: Kind,
        has_talked: bool,
    },
}

impl Violation {
    /// The duty that has not been met, if the violation rests on one.
    pub fn unmet_duty(&self) -> Option<&UnmetDuty> {
        match self {
            Self::UnmetDuty(duty) | Self::AckTypeMismatch { duty, .. } => Some(duty),
            Self::UnsolicitedAck { in_place_of, .. } => in_place_of.as_ref(),
            _ => None,
        }
    }
}

/// Floor control that departs from what call control has set up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CallControlViolation {
    CallTypeMismatch(TypeMismatch),
    /// A request that has `found_floor_taken` may have pre-empted the talker.
    ReceiveOnlyGranted {
        found_floor_taken: bool,
    },
    /// Of `receive-only-granted`: the request of a listener of a broadcast is queued.
    QueuedInBroadcast,
    /// Of `wrong-cause`: a listener of a broadcast is denied the floor as if it could have had it.
    DenyInBroadcast {
        cause: u16,
    },
    /// Of `wrong-cause`: a Floor Revoke says that a burst in ambient listening is too long.
    RevokeInAmbientListening,
    PrivacyIgnored {
        named: String,
    },
    /// A Floor Granted has another SSRC than the `mc_ssrc` of the SDP answer.
    WrongSsrc {
        granted: u32,
        answered: u32,
    },
    /// Of `wrong-announcement`: a participant that joins is sent a Floor Idle in a hold that has ended since.
    IdleToJoiner,
    ConnectAckBit,
    /// Of `message-after-release`: a floor message follows the client's refusal of the call.
    MessageAfterRefusal(Kind),
}

impl From<CallControlViolation> for Violation {
    fn from(violation: CallControlViolation) -> Self {
        Self::CallControl(violation)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TypeMismatch {
    /// The Floor Indicator has these `bits`, while SIP has settled the `expected` ones.
    WithSip {
        kind: Kind,
        bits: u16,
        expected: u16,
        /// The Floor Release of a talker whose leg the capture lacks may have made a broadcast call a normal one.
        may_follow_unseen_release: bool,
    },
    /// The Floor Taken of a broadcast does not forbid requests.
    InvitesRequests { has_field: bool },
    /// The Floor Release that ends a broadcast in a normal call lacks the A bit.
    ReleaseKeepsBroadcast,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IllegalTransition {
    /// No state that an on-network participant can be in lets it send this. The next two are the same for a server and
    /// for an off-network device.
    ByParticipant(Kind),
    ByServer(Kind),
    ByDevice(Kind),
    /// A device sends a message that no off-network state has.
    OnNetworkOnly(Kind),
    /// A Floor Deny or Floor Queue Position Info goes to a participant with no request.
    AnswersNoRequest(Kind),
    QueuedOnFreeFloor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WrongCause {
    /// The cause of a Floor Deny has the floor as taken.
    FloorIsFree { cause: u16 },
    /// The cause of a Floor Deny or Floor Revoke has its recipient as the only participant.
    NotAlone { kind: Kind, other: Endpoint },
    /// A Floor Revoke says that the burst is too long, so soon `after` a grant of `granted` seconds.
    RevokedTooSoon { granted: u16, after: Nanos },
    /// A Floor Revoke tells the holder that it has no permission.
    HolderHasPermission,
}

/// How the SSRC and the identity of a Floor Taken disagree. The holder's name `is_announced` if another Floor Taken of
/// the same turn has had it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameConflict {
    /// The SSRC is one member's, and the identity another's.
    TwoParticipants,
    /// The SSRC is the holder's.
    OtherIdentity { is_announced: bool },
    /// The identity is the holder's.
    OtherSsrc { is_announced: bool },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum WrongAnnouncement {
    /// A Floor Idle goes to a listener while the participant on the evidence leg holds the floor.
    IdleWhileHeld { holder: Endpoint },
    /// A Floor Taken names the participant on the evidence leg, while nobody is known to hold the floor.
    NamesListener { named: String },
    /// A Floor Taken goes to the talker whom it names.
    TakenToTalker,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RetransmitLimit {
    /// More sends than the timer's counter allows. Without a known pace, they may be a user's and not a timer's.
    TooMany { kind: Kind, timer: Timer, limit: u32, has_pace: bool },
    /// The repeats go on for longer than the specification allows.
    SpanTooLong { kind: Kind, span: Nanos },
    /// An off-network device takes the floor after fewer requests than are stated.
    TooFew { timer: Timer, sends: u32 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimerMismatch {
    /// A stated timer has run for another time, so many `times` in a row.
    Ran {
        timer: Timer,
        ran: Nanos,
        times: u32,
        /// Something other than the timer can have sent the message then.
        may_be_chance: bool,
    },
    /// The Duration of a Floor Granted is another time than the stated one.
    Duration { timer: Timer, granted: u16 },
    /// An off-network device talks for longer than T206 and T207 together.
    DeviceTalksOn { talked: Nanos },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PriorityAboveNegotiated {
    AboveAnswer {
        asked: u8,
        limit: u8,
    },
    /// A client without `mc_priority` in its offer has only the default priority, and has asked for two.
    NoneOffered {
        earlier: u8,
        asked: u8,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QueueingNotNegotiated {
    RequestQueued,
    /// A non-controlling function does not offer the queueing that it was offered.
    OfferNotPassedOn,
    /// An off-network request without the F bit is queued.
    RequestLacksBit,
}

/// Which part of a burst a listener lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MissingPart {
    All,
    Start,
    Later,
}

/// What is wrong with the Floor Granted that opens an off-network call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpeningGrantFlaw {
    LacksPriority,
    /// The User ID is not the sender's.
    NamesAnother,
    /// The Floor Indicator lacks these bits, which the sender's next message has.
    LacksCallType(u16),
}

/// Why the latest Floor Granted does not let an off-network device talk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnusableGrant {
    /// The device was queued, and begins so long `after` the grant that `t233` has expired.
    Expired {
        after: Nanos,
        t233: Nanos,
    },
    ForAnother,
    ByBystander,
}

/// What is wrong with a message that follows the Floor Release of an overriding talker.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DualFloorEndFlaw {
    /// The closing Floor Taken does not name the `holder`, whose leg is the evidence leg.
    NamesAnother {
        named: String,
        holder: Endpoint,
    },
    /// A Floor Idle or Floor Taken lacks these `bits` of the grant's Floor Indicator.
    LacksCallType {
        kind: Kind,
        bits: u16,
    },
    RevokeAfterRelease,
}

/// What an off-network arbitrator does with a queued request when it gives up the floor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArbitratorsQueueFlaw {
    Released,
    Overtaken,
    /// The Floor Granted has `carried` fewer requests than stay `queued`.
    NotHandedOn {
        carried: usize,
        queued: usize,
    },
}
