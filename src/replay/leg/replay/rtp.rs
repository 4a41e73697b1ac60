//! The participant's RTP: may the participant send it, and does the server owe a Floor Revoke for it?

use super::LegReplay;
use crate::calls::{BETWEEN_CALLS, Side};
use crate::capture::time::Stamp;
use crate::machine::Kinds;
use crate::machine::towards::HOLDING;
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::revocation::{Grace, Revocation};
use crate::replay::leg::{holding, speaking};
use crate::replay::states::participant::Outgoing;
use crate::rule::Rule;
use crate::wire::Kind;

impl LegReplay {
    /// An RTP packet that is surely the participant's. `calls` reports only some packets of a burst.
    pub fn on_rtp(&mut self, cx: &mut Context<'_>) {
        let leg = &cx.legs[self.key];
        if leg.uplink_rtp().first().frame == cx.now.frame {
            self.on_start_of_burst(cx);
        }
        if self.grant_status.has_just_released(cx) {
            // RTP may trail the Floor Release.
            return;
        }
        // If the capture lacks the server's direction, it also lacks any grant.
        let states = self.participant_states();
        let can_send =
            states.can_send(Outgoing::Rtp) && speaking::release_beside_request(cx, self.key, states).is_none();
        let is_allowed = can_send || !leg.history().has_sent(Side::Server);
        if !is_allowed || !self.may_have_been_granted() {
            let states = self.participant.states();
            self.speaking.on_rtp_without_grant(cx, self.key, &self.grant_status, states, self.followed_since);
        }
        if self.surely_lacks_permission(cx)
            && !self.is_revoked_for_lack_of_permission(cx)
            && let Some(duty) = self.speaking.duty_to_revoke(cx, self.key, self.server_states, &self.grant_status)
        {
            self.owe(cx, duty);
        }
        if is_allowed {
            self.on_allowed_rtp(cx);
        }
    }

    /// An RTP packet that may be the participant's or another's. Only the timeline takes it for the participant's.
    pub fn on_unattributed_rtp(&mut self, cx: &mut Context<'_>) {
        self.grant_status.on_unattributed_rtp(cx, self.key);
        if self.has_turn()
            && let Some((steps, states)) = self.steps(cx)
        {
            let is_proven = false;
            steps.participant.on_speech(cx, states, is_proven);
        }
    }

    fn on_start_of_burst(&mut self, cx: &mut Context<'_>) {
        let leg = &cx.legs[self.key];
        self.check_silence(cx);
        self.speaking.on_new_burst();
        // After so long a pause, the burst may belong to another call on the same ports.
        let pause = cx.now.at - leg.uplink_rtp().before(cx.now).at;
        if pause >= BETWEEN_CALLS && leg.may_end_unseen() {
            self.restart_talk_time();
        }
    }

    /// A Floor Revoke from before the end of the turn was for the holder. A burst that outlasts the turn is owed another
    /// (6.3.5.4.6).
    fn is_revoked_for_lack_of_permission(&self, cx: &Context<'_>) -> bool {
        let leg = &cx.legs[self.key];
        let revoke = leg.history().latest(Kind::Revoke);
        let outlasts = |end: Stamp| end.is_after(revoke) && end.is_after(leg.uplink_rtp().first());
        self.revoked_since_release && !self.grant_status.withdrawn().is_some_and(outlasts)
    }

    /// Whether the server shows any sign of having granted this participant the floor. The grant need not hold any
    /// more: a talker discards a Floor Idle or Floor Taken (6.2.4.1), and follows its machine if it talks on.
    fn may_have_been_granted(&self) -> bool {
        self.server_states.may_be(HOLDING) || self.grant_status.ended_at().is_some() || self.revoked_since_release
    }

    /// RTP that one of the participant's states can send.
    fn on_allowed_rtp(&mut self, cx: &mut Context<'_>) {
        let key = self.key;
        let is_proven = cx.legs[key].uplink_rtp().is_proven();
        if let Some((steps, states)) = self.steps(cx) {
            steps.participant.on_speech(cx, states, is_proven);
            if is_proven {
                steps.server.on_speech(cx, states);
            }
        }
        if is_proven {
            self.participant.send_rtp(cx, key, &mut self.ledger, &self.grant_status);
            self.repeats.on_rtp();
        }
        if let Some(revocation) = &mut self.revocation {
            revocation.check_rtp(cx, key);
        } else if self.server_states.may_be(HOLDING) {
            self.on_holders_rtp(cx);
        } else if self.revoked_since_release {
            // Only this RTP shows that an earlier Floor Revoke found the participant talking.
            self.revocation = Some(Revocation::new(cx, Grace::Unknown, None));
        }
    }

    /// RTP with permission starts T2, at whose expiry the server owes a Floor Revoke (6.3.4.4.4). In ambient listening
    /// T2 does not run (6.3.4.4.5).
    fn on_holders_rtp(&mut self, cx: &mut Context<'_>) {
        let is_first_of_turn = self.grant_status.on_rtp(cx, self.key);
        if is_first_of_turn {
            cx.passed(&[Rule::MediaWithoutFloor]);
        }
        self.speaking.on_rtp_with_grant(cx, self.key, &self.grant_status);
        if let Some(due) = holding::revoke_due(cx, &self.grant_status)
            && self.holds_floor()
            && !self.ledger.owes(Omission::TalkTimeExceeded)
            && !cx.legs.is_ambient_listening(&cx.legs[self.key])
        {
            let duty = Duty::new(Omission::TalkTimeExceeded, Side::Server, cx.now, due);
            self.owe(cx, duty.met_by(Kinds::of(&[Kind::Revoke])));
        }
    }

    /// The server's T2 may have started afresh. The talker's next RTP enters a new duty to revoke it.
    pub(super) fn restart_talk_time(&mut self) {
        self.grant_status.restart_talk_time();
        self.ledger.discharge(|omission, _| omission == Omission::TalkTimeExceeded);
    }

    /// The turn has ended in time, so no Floor Revoke is owed for its length.
    pub(super) fn end_talk_time(&mut self, cx: &mut Context<'_>) {
        if self.ledger.discharge(|omission, _| omission == Omission::TalkTimeExceeded) {
            cx.passed(Omission::TalkTimeExceeded.rules());
        }
    }
}
