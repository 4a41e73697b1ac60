//! The Floor Granted for an implicit request has the SSRC that the SDP answer has given in `mc_ssrc` (14.3.6). Either of
//! the two may pass first.

use crate::calls::{LegKey, Side};
use crate::capture::time::Stamp;
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::CallControlViolation;
use crate::rule::Rule;
use crate::wire::{Kind, Message};

/// An SSRC, and the packet that has it.
#[derive(Clone, Copy)]
pub struct GivenSsrc {
    ssrc: u32,
    stamp: Stamp,
}

#[derive(Clone, Copy, Default)]
pub enum AssignedSsrc {
    #[default]
    NotSeen,
    InAnswer(GivenSsrc),
    InGrant(GivenSsrc),
    /// The two have been compared, or the implicit request has ended without a grant.
    Settled,
}

impl AssignedSsrc {
    pub fn on_answer(&mut self, cx: &mut Context<'_>, key: LegKey, ssrc: u32, stamp: Stamp) {
        let answer = GivenSsrc { ssrc, stamp };
        match *self {
            Self::NotSeen => *self = Self::InAnswer(answer),
            Self::InGrant(grant) => self.compare(cx, key, answer, grant),
            Self::InAnswer(_) | Self::Settled => {}
        }
    }

    pub fn on_message(&mut self, cx: &mut Context<'_>, key: LegKey, message: &Message<'_>) {
        let grant = message.talker_ssrc.map(|ssrc| GivenSsrc { ssrc, stamp: cx.now });
        match (message.kind, *self, grant) {
            (Kind::Granted, Self::NotSeen, Some(grant)) => *self = Self::InGrant(grant),
            (Kind::Granted, Self::InAnswer(answer), Some(grant)) => self.compare(cx, key, answer, grant),
            (Kind::Release | Kind::Deny, ..) => *self = Self::Settled,
            _ => {}
        }
    }

    fn compare(&mut self, cx: &mut Context<'_>, key: LegKey, answer: GivenSsrc, grant: GivenSsrc) {
        *self = Self::Settled;
        if grant.ssrc == answer.ssrc {
            cx.passed(&[Rule::WrongSsrc]);
        } else {
            let violation = CallControlViolation::WrongSsrc { granted: grant.ssrc, answered: answer.ssrc };
            let suspicion = Suspicion::new(cx.legs, key, Side::Server, violation.into(), grant.stamp);
            cx.suspect(suspicion.citing(EvidenceRole::SdpAnswer, [answer.stamp.frame]));
        }
    }
}
