//! The rules by name. They stand below `calls` and `replay`, so that the code which detects a fault can name its rule.
//! `rules::catalogue` leads from each to its clause, its texts and its doubts.

use strum::VariantArray;

/// Findings at one frame are listed in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, VariantArray)]
pub enum Rule {
    MalformedMessage,
    UnknownSubtype,
    UnknownField,
    MissingField,
    DuplicateField,
    InvalidFieldValue,
    WrongDirection,
    WrongSsrc,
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
    MissingIdle,
    MissingReleaseMultiTalker,
    WrongAnnouncement,
    WrongCause,
    CallTypeMismatch,
    ReceiveOnlyGranted,
    PrivacyIgnored,
    QueueDropped,
    WrongQueuePosition,
    QueueOrder,
    FloorWithdrawn,
    UnansweredRequest,
    UnansweredRelease,
    UnansweredPositionRequest,
    UnansweredCancel,
    RetransmitLimit,
    MediaWithoutFloor,
    RevokeIgnored,
    MissingRelease,
    TalkTimeExceeded,
    FloorNotFreed,
    DualFloorIndicator,
    RelayTrackInfo,
    RelayAckBit,
    RelayAltered,
    RelayNotForwarded,
    MbmsAckBit,
    MbmsDuplicate,
    MbmsUnicastMessage,
    GrantFromNonArbitrator,
    PriorityAboveNegotiated,
    QueueingNotNegotiated,
    MessageAfterRelease,
    SessionIdentityMismatch,
    InvalidSdpAnswer,
    InvalidSdpOffer,
    WrongPort,
    SpeechNotForwarded,
    SpeechLeaked,
    MediaNotStopped,
    MissingRevoke,
    TakenWithoutSpeech,
    TimerMismatch,
    MissingDisconnect,
    ConnectAckBit,
    LostInNetwork,
    EncryptedNotChecked,
    CaptureTruncated,
    CaptureDuplicates,
    CaptureDrops,
    CaptureClock,
    CaptureOneDirection,
    CaptureUnknownLink,
    CaptureUnread,
    CaptureLimit,
    ExpectationFailed,
}

impl Rule {
    pub const ALL: &[Self] = Self::VARIANTS;
}

/// A number of occasions for each rule.
#[derive(Clone, Debug)]
pub struct RuleCounts([u64; Rule::ALL.len()]);

impl Default for RuleCounts {
    fn default() -> Self {
        Self([0; Rule::ALL.len()])
    }
}

impl RuleCounts {
    pub fn add(&mut self, rule: Rule, count: u64) {
        self.0[rule as usize] += count;
    }

    pub fn of(&self, rule: Rule) -> u64 {
        self.0[rule as usize]
    }
}
