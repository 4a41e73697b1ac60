//! Which states is the server's machine (6.3.5) in after it has sent a message, and has that message ended a turn?

use super::LegReplay;
use crate::calls::Side;
use crate::machine::towards::{HOLDING, PERMITTED, TAKEN};
use crate::replay::context::Context;
use crate::replay::duty::Omission;
use crate::replay::leg::decisions::Decision;
use crate::replay::leg::holding;
use crate::replay::states::delivery::Delivery;
use crate::replay::states::server::ServerStates;
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::Kind;

impl LegReplay {
    /// A message from the server, with the leg as it stands now.
    pub(super) fn decision(&self, kind: Kind, cause: Option<u16>) -> Decision<'_> {
        Decision {
            leg: self.key,
            kind,
            cause,
            server_states: self.server_states,
            grant_status: &self.grant_status,
            previous_at: self.server_stepped_at,
        }
    }

    /// If a new call may have started on these ports since the server's last message, forgets the server's states.
    pub(super) fn forget_server_states_of_earlier_call(&mut self, cx: &Context<'_>) {
        if cx.legs[self.key].history().likely_new_call_at() > self.server_stepped_at {
            self.server_states = ServerStates::UNKNOWN;
        }
    }

    /// Steps the server's states with a message that it sends.
    pub(super) fn step_server(&mut self, cx: &mut Context<'_>, delivery: Delivery, cause: Option<u16>) {
        let kind = delivery.kind;
        let before = self.server_states;
        if self.server_states.send(delivery, cause) {
            cx.passed(&[Rule::IllegalTransition, Rule::WrongDirection, Rule::WrongSsrc]);
        } else {
            Decision { server_states: before, ..self.decision(kind, cause) }.on_no_state_can_send(cx);
        }
        self.server_stepped_at = cx.now.at;
        if kind != Kind::Revoke && self.may_be_older_than_grant(cx) {
            if before.states() == PERMITTED && !self.server_states.may_be(HOLDING) && !self.has_cause_to_end_turn() {
                let violation = Violation::FloorWithdrawn { kind, is_talking: false };
                cx.suspect(cx.suspicion_against(self.key, Side::Server, violation).excused_by_state_if(true));
            }
            self.server_states.add(before.states() & PERMITTED);
        }
        if before.may_be(HOLDING) && !self.server_states.may_be(HOLDING) {
            self.on_turn_withdrawn(cx, kind, before);
        }
    }

    /// On a dual floor, a Floor Release takes the server out of 'U: permitted' without any message from the server
    /// (6.3.5.5.3). That may happen at any time after the Release has passed, and the Release may be just before the
    /// capture.
    pub(super) fn allow_for_end_of_dual_floor(&mut self, cx: &Context<'_>) {
        let may_have_released = self.grant_status.released().is_some() || cx.in_flight(self.followed_since);
        let may_be_dual = self.grant_status.is_dual() || self.participant.may_hear_dual_floor();
        if may_have_released && may_be_dual && self.server_states.may_be(HOLDING) {
            self.server_states.add(TAKEN);
        }
    }

    /// Whether the grant of the present turn may have overtaken the current message, which would then not end that
    /// turn.
    fn may_be_older_than_grant(&self, cx: &Context<'_>) -> bool {
        if !self.grant_status.turn().is_some_and(|turn| cx.in_disorder(turn.granted.at)) {
            return false;
        }
        // A Floor Release ends the turn in any case, unless it follows the request so closely that it may have been
        // sent before the request.
        let asked_at = cx.legs[self.key].history().latest(Kind::Request).at;
        self.grant_status.released().is_none_or(|released| released.at - asked_at <= cx.settings.disorder())
    }

    /// Whether something other than the expiry of T1 lets the server end the turn.
    fn has_cause_to_end_turn(&self) -> bool {
        self.grant_status.released().is_some() || self.revocation.is_some() || self.grant_status.is_dual()
    }

    /// A message of this `kind` shows that the server no longer has the participant as the holder.
    fn on_turn_withdrawn(&mut self, cx: &mut Context<'_>, kind: Kind, before: ServerStates) {
        let has_released = self.grant_status.released().is_some();
        let may_predate_capture = !has_released && self.grant_status.turn().is_some_and(|turn| !turn.is_surely_new);
        if before.states() == PERMITTED && !self.has_cause_to_end_turn() {
            holding::check_withdrawal(cx, self.key, kind, &self.grant_status);
        }
        self.grant_status.on_withdrawal(cx, self.key);
        self.end_talk_time(cx);

        if kind == Kind::Idle && may_predate_capture && self.participant.may_hear_dual_floor() {
            // The participant may be a talker of a dual floor whose other talker has ended. If so, the server keeps the
            // participant as the holder, and a Floor Taken follows at once (6.3.4.3.2).
            let until = cx.now.at + cx.settings.disorder();
            self.server_states.add(PERMITTED);
            self.may_still_hold_until = Some(until);
            self.set_deadline(cx, until);
        }

        // The end of a revoked turn may show T3, and with that the deadline for the Floor Release.
        if let Some(revocation) = &mut self.revocation {
            if kind == Kind::Revoke {
                revocation.stop_measuring_t3();
            } else {
                revocation.on_withdrawal(cx, self.key);
            }
            let due = revocation.release_due(cx);
            self.ledger.set_due(Omission::MissingRelease, due);
            self.set_deadline(cx, due);
        }
    }
}
