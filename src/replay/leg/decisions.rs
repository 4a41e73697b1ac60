//! Does a message from the server fit what its own leg shows: the server's states (6.3.5), the participant's request,
//! and its turn? What needs the other legs of the call is checked in `call`.

use crate::calls::{LegKey, Side};
use crate::capture::time::{Nanos, SECOND};
use crate::machine::towards::{self, HOLDING, IDLE, PERMITTED, SENDS_MEDIA};
use crate::replay::context::Context;
use crate::replay::states::grant_status::{GrantStatus, RequestStatus};
use crate::replay::states::server::ServerStates;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{IllegalTransition, Violation, WrongCause};
use crate::rule::Rule;
use crate::wire::{Kind, Message, NOT_QUEUED, cause, field};

/// A message from the server, and how its leg stood before it.
pub struct Decision<'a> {
    pub leg: LegKey,
    pub kind: Kind,
    pub cause: Option<u16>,
    pub server_states: ServerStates,
    pub grant_status: &'a GrantStatus,
    /// When a message last stepped the server's machine on this leg.
    pub previous_at: Nanos,
}

impl Decision<'_> {
    /// Checks that the server has a reason for the message: a request that it answers, or a turn that is too long.
    pub fn check_reason(&self, cx: &mut Context<'_>, message: &Message<'_>) {
        match self.kind {
            Kind::Granted => self.check_grant_is_asked_for(cx),
            Kind::Revoke => self.check_turn_is_too_long(cx),
            Kind::Deny | Kind::PositionInfo if message.octet(field::QUEUE_INFO) != Some(NOT_QUEUED) => {
                self.check_answer_is_asked_for(cx);
            }
            _ => {}
        }
    }

    /// A Floor Granted must answer a request, or repeat a grant that has.
    fn check_grant_is_asked_for(&self, cx: &mut Context<'_>) {
        let may_be_repeat = self.server_states.may_be(HOLDING)
            && (self.grant_status.turn().is_some() || self.server_states.is_within(HOLDING));
        if may_be_repeat {
            return;
        }
        let may_have_asked = self.grant_status.request_status() == RequestStatus::Unknown;
        if may_have_asked || self.grant_status.is_surely_not_asking(cx) {
            let suspicion = self.suspicion(cx, Violation::UnsolicitedGrant, self.previous_at);
            cx.suspect(suspicion.excused_by_state_if(may_have_asked));
        } else {
            cx.passed(&[Rule::UnsolicitedGrant]);
        }
    }

    /// A Floor Deny or Floor Queue Position Info must answer a request, or be about one that is queued.
    fn check_answer_is_asked_for(&self, cx: &mut Context<'_>) {
        let has_no_request = self.grant_status.is_surely_not_asking(cx) && !self.grant_status.has_open_request(cx);
        // A message to the holder is left to `on_no_state_can_send`, and a position on a free floor to the general
        // machine.
        let is_checked_elsewhere =
            self.server_states.may_be(HOLDING) || self.kind != Kind::Deny && self.server_states.is_within(IDLE);
        if has_no_request && !is_checked_elsewhere {
            let violation = Violation::IllegalTransition(IllegalTransition::AnswersNoRequest(self.kind));
            cx.suspect(self.suspicion(cx, violation, self.previous_at));
        }
    }

    /// A Floor Revoke for a burst that is too long must wait for T2, which starts at the grant at the earliest
    /// (6.3.4.4.4).
    fn check_turn_is_too_long(&self, cx: &mut Context<'_>) {
        if self.cause != Some(cause::REVOKE_TOO_LONG) || self.server_states.states() != PERMITTED {
            return;
        }
        let Some(turn) = self.grant_status.turn().filter(|turn| turn.is_surely_new && turn.duration > 0) else {
            return;
        };
        // If the capture's clock has jumped since the grant, the length of the turn is not known.
        let may_be_longer = turn.granted.frame < cx.legs.continuous_since();
        // Duration is in whole seconds, and may have been rounded up.
        let shortest_t2 = Nanos::from(turn.duration - 1) * SECOND;
        let after = cx.now.at - turn.granted.at;
        if after < shortest_t2 - cx.settings.in_flight {
            let violation = Violation::WrongCause(WrongCause::RevokedTooSoon { granted: turn.duration, after });
            let is_excused = may_be_longer || self.grant_status.is_dual();
            cx.suspect(self.suspicion(cx, violation, turn.granted.at).excused_by_state_if(is_excused));
        } else {
            cx.passed(&[Rule::WrongCause]);
        }
    }

    /// None of the server's states can send the message.
    pub fn on_no_state_can_send(&self, cx: &mut Context<'_>) {
        let holds_floor = self.server_states.states() == PERMITTED && self.grant_status.has_undisputed_turn();
        let illegal_transition = Violation::IllegalTransition(IllegalTransition::ByServer(self.kind));
        let (violation, has_excusing_state) = match self.kind {
            Kind::Revoke if holds_floor && !self.grant_status.is_dual() => {
                (Violation::WrongCause(WrongCause::HolderHasPermission), false)
            }
            Kind::Revoke => (illegal_transition, self.may_revoke_adjacent_turn(cx)),
            // A non-controlling function does not pass on the Floor Release that would have ended this state
            // (6.5.5.3.10).
            Kind::ReleaseMulti => (illegal_transition, self.server_states.may_be(SENDS_MEDIA)),
            Kind::Deny | Kind::PositionInfo if holds_floor => (illegal_transition, false),
            // The general machine checks the other messages against the state of the whole call.
            _ => return,
        };
        cx.suspect(self.suspicion(cx, violation, self.previous_at).excused_by_state_if(has_excusing_state));
    }

    /// A Floor Revoke may trail the end of a turn, or belong to a grant that has yet to pass.
    fn may_revoke_adjacent_turn(&self, cx: &Context<'_>) -> bool {
        let has_just_ended = self.grant_status.ended_at().is_some_and(|at| cx.now.at - at < cx.settings.answer_timeout);
        self.server_states.may_be(HOLDING) || self.grant_status.wants_floor() || has_just_ended
    }

    fn suspicion(&self, cx: &Context<'_>, violation: Violation, since: Nanos) -> Suspicion {
        cx.suspicion_against(self.leg, Side::Server, violation)
            .since(since)
            .citing(EvidenceRole::Grant, self.grant_status.turn().map(|turn| turn.granted.frame))
            .in_state(&towards::MACHINE, self.server_states.states())
    }
}
