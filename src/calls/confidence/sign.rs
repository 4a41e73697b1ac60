//! A sign that packets which are taken for those of one party and one call may not be.

use crate::calls::events::CloseReason;
use crate::calls::leg::LegKey;
use crate::capture::time::{Nanos, Stamp};
use smallvec::SmallVec;

/// The packets that a conclusion rests on.
#[derive(Clone, Copy)]
pub struct Span {
    /// The leg whose packets are in question.
    pub leg: LegKey,
    /// The leg of the suspected packet, which may be another.
    pub leg_of_fault: LegKey,
    /// The time of the earliest packet.
    pub since: Nanos,
    /// The suspected packet.
    pub fault: Stamp,
    /// Set if `leg` will show no more.
    pub closing: Option<CloseReason>,
}

/// What else the packets may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mixup {
    /// Those of another call that uses the same ports at the same time.
    CallOnSamePorts,
    /// Those of the call before or after this one on the same ports.
    NextCall,
    /// Those of the other end of the leg.
    SwappedEnds,
    /// The messages of another client at the same address.
    OtherClientsMessage,
    /// A Floor Taken about another client with the same SSRC.
    OtherClientNamed,
    /// The RTP of another client with the same address and SSRC.
    OtherClientsRtp,
    /// Incomplete, since RTP that no leg is known to own may be among them.
    UnattributedRtp,
}

/// How much a sign speaks for its mix-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strength {
    /// Nothing does so yet, but a packet that is still to come may.
    Awaited,
    /// The mix-up is possible, but unlikely.
    Weak,
    /// The capture cannot tell.
    Strong,
    /// The mix-up has happened.
    Proof,
}

/// For how long later packets can refute a sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refutable {
    No,
    /// The sign is refuted if the call goes on until this time and shows nothing more.
    BySilenceUntil(Nanos),
    /// Any later packet of the leg may refute the sign.
    UntilClosed,
}

#[derive(Clone, Copy, Debug)]
pub struct Sign {
    pub mixup: Mixup,
    pub strength: Strength,
    pub refutable: Refutable,
}

impl Mixup {
    pub(super) fn sign(self, strength: Strength) -> Sign {
        Sign { mixup: self, strength, refutable: Refutable::No }
    }
}

impl Sign {
    pub(super) fn until(self, time: Nanos) -> Self {
        Self { refutable: Refutable::BySilenceUntil(time), ..self }
    }

    pub(super) fn until_closed(self) -> Self {
        Self { refutable: Refutable::UntilClosed, ..self }
    }
}

/// How sure it is that the packets of a span are those of one party and one call: all signs against that. Without a
/// sign, it is certain.
#[derive(Default)]
pub struct Confidence(SmallVec<[Sign; 4]>);

impl Confidence {
    pub fn signs(&self) -> impl Iterator<Item = Sign> {
        self.0.iter().copied()
    }

    pub(super) fn add(&mut self, sign: Sign) {
        self.0.push(sign);
    }

    pub(super) fn add_if(&mut self, is_there: bool, sign: Sign) {
        if is_there {
            self.add(sign);
        }
    }
}
