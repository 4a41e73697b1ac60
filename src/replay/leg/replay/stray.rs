//! A participant that has not asked for the floor has no procedure for a Floor Granted or Floor Deny, and must discard
//! that message (6.2.4.1). Does it act on one all the same?

use super::LegReplay;
use crate::calls::{LegKey, Side};
use crate::capture::time::Stamp;
use crate::machine::participant::NO_PERMISSION;
use crate::machine::towards::HOLDING;
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::wire::{Kind, Message};

/// An answer from the server to a participant without a request.
#[derive(Clone, Copy)]
pub struct StrayAnswer {
    kind: Kind,
    stamp: Stamp,
}

impl StrayAnswer {
    /// `None` unless an answer of this `kind` is stray on a leg that it has yet to step.
    pub fn of(cx: &Context<'_>, leg_replay: &LegReplay, kind: Kind) -> Option<Self> {
        let status = leg_replay.grant_status();
        let has_no_request = status.is_surely_not_asking(cx)
            && !status.has_open_request(cx)
            && cx.now.at - leg_replay.followed_since() > cx.settings.answer_timeout;
        let is_listener = leg_replay.participant_states().without_loss() == NO_PERMISSION
            && !leg_replay.server_states().may_be(HOLDING);
        (has_no_request && is_listener).then_some(Self { kind, stamp: cx.now })
    }

    /// The participant sends a Floor Ack. Says whether that acknowledges the stray answer.
    pub fn on_ack(self, cx: &mut Context<'_>, key: LegKey, ack: &Message<'_>) -> bool {
        let is_for_stray = ack.acknowledged() == Some(self.kind) && cx.in_flight(self.stamp.at);
        if is_for_stray {
            self.suspect(cx, key, false, cx.now);
        }
        is_for_stray
    }

    /// A look at the participant's RTP. Says whether the participant has talked on a stray grant.
    pub fn on_rtp(self, cx: &mut Context<'_>, key: LegKey) -> bool {
        let first = cx.legs[key].uplink_rtp().first();
        let is_latest_grant = cx.legs[key].history().latest(Kind::Granted).frame == self.stamp.frame;
        let has_talked = is_latest_grant && first.is_after(self.stamp) && !cx.in_flight(first.at);
        if has_talked {
            self.suspect(cx, key, true, first);
        }
        has_talked
    }

    fn suspect(self, cx: &mut Context<'_>, key: LegKey, has_talked: bool, stamp: Stamp) {
        let violation = Violation::NotDiscarded { kind: self.kind, has_talked };
        let suspicion = Suspicion::new(cx.legs, key, Side::Client, violation, stamp).since(self.stamp.at);
        cx.suspect(suspicion.citing(EvidenceRole::Stray, [self.stamp.frame]));
    }
}
