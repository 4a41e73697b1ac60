//! The violations that can be planted. Each has the name of the rule that should find it.

use crate::capture::time::{Nanos, SECOND};

/// How long the party that commits a fault of timing keeps at it.
pub const OVERRUN: Nanos = 10 * SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Fault {
    MalformedMessage,
    UnknownSubtype,
    UnknownField,
    MissingField,
    InvalidFieldValue,
    WrongDirection,
    MissingAck,
    AckTypeMismatch,
    AckSourceMismatch,
    UnsolicitedAck,
    StaleSequenceNumber,
    IdleNotRenumbered,
    IllegalTransition,
    DoubleGrant,
    UnsolicitedGrant,
    TakenWrongParty,
    MissingTaken,
    QueueOrder,
    FloorWithdrawn,
    UnansweredRequest,
    UnansweredRelease,
    UnansweredPositionRequest,
    RetransmitLimit,
    MediaWithoutFloor,
    RevokeIgnored,
    TalkTimeExceeded,
    FloorNotFreed,
    DualFloorIndicator,
    RelayTrackInfo,
    RelayAckBit,
    RelayNotForwarded,
    MbmsAckBit,
    MbmsDuplicate,
    MbmsUnicastMessage,
    GrantFromNonArbitrator,
    PriorityAboveNegotiated,
    QueueingNotNegotiated,
    MessageAfterRelease,
    SessionIdentityMismatch,
    EncryptedNotChecked,
    CaptureTruncated,
    CaptureDuplicates,
    CaptureClock,
    CaptureOneDirection,
    MissingIdle,
    WrongCause,
    WrongAnnouncement,
    QueueDropped,
    WrongQueuePosition,
    CallTypeMismatch,
    MissingRelease,
    WrongSsrc,
    DuplicateField,
}

/// The ways to break a rule that can be broken in several.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// The talker asks for its place in the queue.
    TalkerAsksPosition,
    /// A request is queued although the floor is free.
    QueuedOnFreeFloor,
    /// A listener that has not asked is denied.
    UnaskedDeny,
    /// A request is denied with cause 1 although the floor is free.
    DenyOnFreeFloor,
    /// A burst is revoked with cause 2 in the first half of its Duration.
    EarlyRevoke,
    /// The listeners are told Idle while the talker goes on.
    IdleInMidBurst,
    /// A Taken on a free floor names someone who was not granted.
    TakenWithoutGrant,
    /// A Taken goes to the talker whom it names.
    TakenToTalker,
    /// A Taken has the talker's SSRC in its header.
    TalkersHeader,
    /// A talker keeps its own SSRC although the grant gave it another.
    UngrantedAudio,
}

impl Fault {
    /// In the order of their numbers; none if there is only one way to commit it.
    pub fn forms(self) -> &'static [Form] {
        use Form::*;
        match self {
            Self::IllegalTransition => &[TalkerAsksPosition, QueuedOnFreeFloor, UnaskedDeny],
            Self::WrongCause => &[DenyOnFreeFloor, EarlyRevoke],
            Self::WrongAnnouncement => &[IdleInMidBurst, TakenWithoutGrant, TakenToTalker],
            Self::WrongSsrc => &[TalkersHeader, UngrantedAudio],
            _ => &[],
        }
    }
}
