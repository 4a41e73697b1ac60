//! What `calls` says of each control message.

use super::leg::{LegKey, SequenceOrder};
use super::party::{Side, TalkerName};

/// The leg and the sender of a control message.
#[derive(Clone, Copy, Debug)]
pub struct LocatedMessage {
    pub leg: LegKey,
    pub from: Side,
    pub scope: MessageScope,
    /// Whom the message names, if it is an on-network Floor Taken.
    pub talker: TalkerName,
    /// How the message's sequence number compares with the earlier ones of its leg. `Fresh` if it has none.
    pub order: SequenceOrder,
}

impl LocatedMessage {
    pub(super) fn new(leg: LegKey, from: Side, scope: MessageScope) -> Self {
        Self { leg, from, scope, talker: TalkerName::default(), order: SequenceOrder::Fresh }
    }
}

/// Which procedures apply to a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageScope {
    OnNetwork,
    OffNetwork {
        /// The device that a Floor Granted, Floor Deny or Floor Queue Position Info is about.
        subject: Option<LegKey>,
        /// The message is the sender's Floor Granted to itself, with which a call opens.
        opens_call: bool,
    },
    /// The message is sent on an MBMS subchannel, or is about one.
    Subchannel {
        /// In a capture that was taken at a client, that client's own unicast leg.
        listener: Option<LegKey>,
        /// The leg on which the message has reached the participating function.
        upper: Option<LegKey>,
    },
    /// The message is malformed, or has an ack bit that its type may not have. Some receivers act on such a message
    /// and others do not.
    Malformed,
    /// No receiver acts on the message: its kind is unknown, the wrong side has sent it, its call has ended, or it is
    /// a malformed message on an MBMS subchannel.
    Ignored,
}
