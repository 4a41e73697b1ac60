//! The violations that can be planted. Each has the name of the rule that should find it.

use super::plan::{Plan, Point, Ports, Signalling, Talkers, Topology};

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
}

impl Fault {
    /// Turns on what the fault needs to happen, and to be visible from the capture point.
    pub(super) fn prepare(self, plan: &mut Plan) {
        use Fault::*;
        plan.topology = match self {
            RelayTrackInfo | RelayAckBit | RelayNotForwarded => Topology::NonControlling,
            MbmsAckBit | MbmsDuplicate | MbmsUnicastMessage => Topology::Mbms,
            GrantFromNonArbitrator => Topology::OffNetwork,
            _ => Topology::Direct,
        };
        let spans_legs = matches!(self, DoubleGrant | TakenWrongParty | MissingTaken | QueueOrder | DualFloorIndicator);
        if plan.topology != Topology::Direct || spans_legs && plan.point == Point::Client {
            plan.point = Point::Middle;
        }
        plan.signalling = match self {
            PriorityAboveNegotiated | QueueingNotNegotiated | MessageAfterRelease => Signalling::Sip,
            SessionIdentityMismatch => Signalling::PreEstablished,
            CaptureOneDirection => Signalling::Hidden,
            _ => plan.signalling,
        };
        plan.talkers = match self {
            DualFloorIndicator => Talkers::Dual,
            DoubleGrant | TakenWrongParty | MissingTaken | FloorWithdrawn | RevokeIgnored | TalkTimeExceeded
            | FloorNotFreed => Talkers::Single,
            QueueOrder | UnansweredRelease | UnansweredPositionRequest | RetransmitLimit => Talkers::Single,
            _ => plan.talkers,
        };
        if plan.ports == Ports::Multiplexed
            && (plan.topology != Topology::Direct || matches!(self, SessionIdentityMismatch | CaptureOneDirection))
        {
            plan.ports = Ports::Single;
        }
        plan.acks |= matches!(self, MissingAck | AckTypeMismatch | AckSourceMismatch | RelayAckBit | MbmsAckBit);
        plan.queueing |=
            matches!(self, QueueOrder | UnansweredPositionRequest | RelayNotForwarded | QueueingNotNegotiated);
        // Without an IP identification, two copies at one instant are one packet captured twice.
        plan.ipv6 &= self != MbmsDuplicate;
        plan.priorities |= self == DualFloorIndicator;
        let needs_rtp = matches!(
            self,
            IllegalTransition
                | DoubleGrant
                | MediaWithoutFloor
                | RevokeIgnored
                | TalkTimeExceeded
                | FloorNotFreed
                | FloorWithdrawn
                | GrantFromNonArbitrator
        );
        plan.rtp |= needs_rtp;
        if needs_rtp && plan.ports == Ports::Nat {
            // Without SDP, the streams of clients with one address and one SSRC are seldom told apart for sure.
            plan.signalling = Signalling::Sip;
        }
        if matches!(
            self,
            TakenWrongParty | MissingTaken | DualFloorIndicator | QueueOrder | RelayNotForwarded | RelayAckBit
        ) && plan.ports == Ports::Nat
        {
            // Where all share one SSRC, a Taken seldom proves whose call it is, or whom it names.
            plan.ports = Ports::PerCall;
        }
        plan.participants = plan.participants.max(if self == QueueOrder { 4 } else { 3 });
    }
}
