//! What was looked at and found in order, and how often.

use super::duty::Owed;
use crate::wire::Kind;

/// An occasion on which something was looked at and found in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kept {
    /// Duties that were met.
    Acknowledged,
    RequestAnswered,
    ReleaseAnswered,
    PositionTold,
    TakenTold,
    IdleTold,
    Released,
    Revoked,
    Rebuked,
    Forwarded,
    Disconnected,
    /// A message that its sender's state allows.
    Message,
    /// An Ack that answers a message.
    Ack,
    /// A sequence number that is ahead, and one of a repeated Floor Idle.
    Number,
    Renumbered,
    Repeat,
    /// A grant that answers a request, and one that finds the floor free.
    AskedGrant,
    SoleGrant,
    /// An Idle that fits the floor, and a Taken that names the holder.
    Announcement,
    Name,
    Cause,
    CallType,
    /// A grant to a queued request, and a position that fits the others.
    QueueServed,
    Position,
    /// A burst with the floor, and a turn that ends as it should.
    Burst,
    Turn,
    DualBit,
    PassedDown,
    Subchannel,
    Arbitration,
    Priority,
    Queueing,
    CallEnd,
    Disconnect,
    /// A burst that a listener was sent, one that stayed where it belongs, and a turn with speech behind it.
    Speech,
    Confined,
    SpokenTurn,
    Timer,
    SetUp,
}

impl Kept {
    pub const COUNT: usize = Self::SetUp as usize + 1;

    /// The meeting of a duty.
    pub fn duty(owed: Owed) -> Self {
        match owed {
            Owed::Ack(_) => Self::Acknowledged,
            Owed::Answer(Kind::Request) | Owed::ImplicitAnswer => Self::RequestAnswered,
            Owed::Answer(Kind::Release) => Self::ReleaseAnswered,
            Owed::Answer(_) => Self::PositionTold,
            Owed::Notice(Kind::Taken) | Owed::Greeting => Self::TakenTold,
            Owed::Notice(_) => Self::IdleTold,
            Owed::Release => Self::Released,
            Owed::Revoke => Self::Revoked,
            Owed::Rebuke => Self::Rebuked,
            Owed::Expiry(timer, 2..) if timer.default_limit().is_some() => Self::Repeat,
            Owed::Expiry(..) => Self::Timer,
            Owed::Forward(_) => Self::Forwarded,
            Owed::Disconnect => Self::Disconnected,
        }
    }
}

pub struct KeptCounts([u64; Kept::COUNT]);

impl Default for KeptCounts {
    fn default() -> Self {
        Self([0; Kept::COUNT])
    }
}

impl KeptCounts {
    pub(super) fn add(&mut self, kept: Kept) {
        self.0[kept as usize] += 1;
    }

    pub fn of(&self, kept: Kept) -> u64 {
        self.0[kept as usize]
    }
}
