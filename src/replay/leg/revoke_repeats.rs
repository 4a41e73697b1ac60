//! Does a Floor Revoke that T8 repeats keep its cause (6.3.5.6.3)?

use crate::calls::{LegKey, Side};
use crate::capture::time::Stamp;
use crate::replay::context::Context;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::{Kind, Message, cause, field, indicator};

/// The messages after which the server may no longer be in 'U: pending Floor Revoke'.
const ENDING: [Kind; 5] = [Kind::Release, Kind::Idle, Kind::Taken, Kind::Granted, Kind::ReleaseMulti];

/// The latest Floor Revoke to a holder.
#[derive(Clone, Copy)]
pub struct HoldersRevoke {
    stamp: Stamp,
    cause: u16,
}

impl HoldersRevoke {
    /// `None` for a Floor Revoke that does not lead to 'U: pending Floor Revoke': one for RTP without permission, and
    /// one that ends a dual floor.
    pub fn of(now: Stamp, revoke: &Message<'_>) -> Option<Self> {
        let cause = revoke.number(field::CAUSE).filter(|&cause| cause != cause::REVOKE_NO_PERMISSION)?;
        (!revoke.indicates(indicator::DUAL_FLOOR)).then_some(Self { stamp: now, cause })
    }

    /// A further Floor Revoke passes on the leg `key`. Says whether its cause is suspected.
    pub fn check_repeat(self, cx: &mut Context<'_>, key: LegKey, revoke: &Message<'_>) -> bool {
        let is_repeat = !cx.legs[key].history().has_since(&ENDING, self.stamp.at - cx.settings.disorder());
        let Some(cause) = revoke.number(field::CAUSE).filter(|_| is_repeat) else { return false };
        if cause == self.cause {
            cx.passed(&[Rule::WrongCause]);
            return false;
        }
        let violation = Violation::RevokeCauseChanged { earlier: self.cause, cause };
        let suspicion = cx.suspicion_against(key, Side::Server, violation).since(self.stamp.at);
        cx.suspect(suspicion.citing(EvidenceRole::Repeat, [self.stamp.frame]));
        true
    }
}
