//! Whether a message fits what one leg alone shows: its state, its request and its turn (6.3.5).

use crate::calls::{LegKey, Side};
use crate::capture::time::{Nanos, SECOND};
use crate::machine::towards::{self, HOLDING, IDLE, PERMITTED, SENDS_MEDIA};
use crate::replay::context::Context;
use crate::replay::states::grant_status::{DualPart, GrantStatus, RequestStatus};
use crate::replay::states::server::ServerStates;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{IllegalTransition, Violation, WrongCause};
use crate::rule::Rule;
use crate::wire::{Kind, Message, cause, indicator};

/// A server's message and what it has found.
pub struct Decision<'a> {
    pub leg: LegKey,
    pub kind: Kind,
    pub cause: Option<u16>,
    pub view: ServerStates,
    pub permission: &'a GrantStatus,
    /// When the server last sent on this leg, and since when its state is followed.
    pub previous_at: Nanos,
    pub known_since: Nanos,
}

impl Decision<'_> {
    fn suspect(&self, cx: &mut Context<'_>, violation: Violation, since: Nanos) {
        let suspicion = cx.against(self.leg, Side::Server, violation).since(since);
        let suspicion = suspicion.citing(EvidenceRole::Grant, self.permission.turn().map(|turn| turn.granted.frame));
        cx.suspect(suspicion.in_state(&towards::MACHINE, self.view.states()));
    }

    /// None of the server's states lets it send this.
    pub fn is_off_the_table(&self, cx: &mut Context<'_>) {
        let holds_floor = self.view.states() == PERMITTED && self.permission.is_undisturbed();
        let violation = match self.kind {
            Kind::Revoke if holds_floor && !self.permission.is_dual() => {
                Violation::WrongCause(WrongCause::HolderHasPermission)
            }
            // A Revoke may trail the end of a turn, or come with a grant that has yet to pass.
            Kind::Revoke if self.view.may_be(HOLDING) || self.permission.wants_floor() => return,
            Kind::Revoke
                if self.permission.ended_at().is_some_and(|at| cx.now.at - at < cx.settings.answer_timeout) =>
            {
                return;
            }
            // A non-controlling function keeps the Release that would have ended that state (6.5.5.3.10).
            Kind::ReleaseMulti if self.view.may_be(SENDS_MEDIA) => return,
            Kind::Revoke | Kind::ReleaseMulti => Violation::IllegalTransition(IllegalTransition::ByServer(self.kind)),
            // On a free floor, the call's machine has more to say.
            Kind::Deny | Kind::PositionInfo if holds_floor => {
                Violation::IllegalTransition(IllegalTransition::ByServer(self.kind))
            }
            _ => return,
        };
        self.suspect(cx, violation, self.previous_at);
    }

    /// A Floor Granted answers a request, or repeats one that has.
    pub fn check_grant_is_asked(&self, cx: &mut Context<'_>) {
        let may_hold = self.view.may_be(HOLDING) && (self.permission.turn().is_some() || self.view.is_within(HOLDING));
        match self.permission.request_status() {
            _ if may_hold => {}
            RequestStatus::Nothing(at) if !cx.in_flight(at) => {
                self.suspect(cx, Violation::UnsolicitedGrant, self.previous_at)
            }
            RequestStatus::Unknown => {}
            _ => cx.passed(&[Rule::UnsolicitedGrant]),
        }
    }

    /// A Floor Deny or Queue Position Info answers a request, or is for one that is queued.
    pub fn check_answer_is_asked(&self, cx: &mut Context<'_>) {
        if matches!(self.permission.request_status(), RequestStatus::Nothing(at) if !cx.in_flight(at))
            && !self.permission.has_open_request(cx)
            && !self.view.may_be(HOLDING)
            && cx.now.at - self.known_since > cx.settings.answer_timeout
            && (self.kind == Kind::Deny || !self.view.is_within(IDLE))
        {
            self.suspect(
                cx,
                Violation::IllegalTransition(IllegalTransition::AnswersNoRequest(self.kind)),
                self.previous_at,
            );
        }
    }

    /// A Floor Revoke for a burst that is too long comes when T2 has run, at the earliest from the grant (6.3.4.4.4).
    pub fn check_revoke_cause(&self, cx: &mut Context<'_>) {
        let is_timed = self.cause == Some(cause::REVOKE_TOO_LONG) && self.view.states() == PERMITTED;
        let Some(turn) = self.permission.turn().filter(|turn| is_timed && turn.is_fresh && turn.duration > 0) else {
            return;
        };
        if turn.granted.frame < cx.legs.continuous_since() {
            // The clock has been set since.
            return;
        }
        // Duration is in whole seconds.
        let (after, t2) = (cx.now.at - turn.granted.at, Nanos::from(turn.duration - 1) * SECOND);
        if after < t2 - cx.settings.in_flight && !self.permission.is_dual() {
            self.suspect(
                cx,
                Violation::WrongCause(WrongCause::RevokedTooSoon { granted: turn.duration, after }),
                turn.granted.at,
            );
        } else {
            cx.passed(&[Rule::WrongCause]);
        }
    }
}

/// The Release of an overriding talker has the G bit of its grant (6.2.4.5.3).
pub fn check_dual_release(cx: &mut Context<'_>, key: LegKey, release: &Message<'_>, permission: &GrantStatus) {
    let notice_at = cx.legs[key].history().idle_or_taken_at();
    let overriding = permission.turn().filter(|_| permission.dual() == DualPart::Overriding && release.is_whole());
    match overriding.filter(|turn| !cx.in_flight(turn.granted.at) && notice_at < turn.granted.at) {
        Some(_) if release.indicates(indicator::DUAL_FLOOR) => cx.passed(&[Rule::DualFloorIndicator]),
        Some(turn) => {
            let suspicion = cx.against(key, Side::Client, Violation::DualFloorIndicator(Kind::Release));
            cx.suspect(suspicion.citing(EvidenceRole::Grant, [turn.granted.frame]));
        }
        None => {}
    }
}
