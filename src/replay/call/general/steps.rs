//! Which row has the general machine taken? Only the server's messages show this machine, so each of them is traced
//! back to the event that has caused it. `Floor` then takes the step.
//!
//! One step can send a message on every leg. The first of those messages takes the step.

use super::GeneralFloorControl;
use crate::calls::{Leg, LegKey, LocatedMessage, Side};
use crate::capture::time::{LONG_AGO, Stamp};
use crate::machine::general::{IDLE, MACHINE, REVOKING, START_STOP, TAKEN};
use crate::machine::{Event, Guard, Guards, Row, State, Timer, UNKNOWN};
use crate::replay::call::announcement::Grant;
use crate::replay::call::floor::{FloorStep, Talker};
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplays, MessageEffect};
use crate::replay::states::grant_status::RequestStatus;
use crate::replay::step::Step;
use crate::wire::{Kind, Message, cause, field, indicator};

pub(super) const REQUEST: Event = Event::Receive(Kind::Request);
const RELEASE: Event = Event::Receive(Kind::Release);

/// What the floor is granted for, as far as the capture shows.
#[derive(Clone, Copy, PartialEq, Eq)]
enum GrantedFor {
    Request,
    QueuedRequest,
    Unknown,
}

impl GeneralFloorControl {
    /// The step for an event in the present state. If that state has no procedure, the step starts from `assumed`.
    fn step(&self, event: Event, guards: Guards, assumed: State) -> Step {
        let step_from = |state| Step::on_event(&MACHINE, state, event, guards).proven();
        step_from(self.floor.state()).or_else(|| step_from(assumed))
    }

    /// Takes a step. If a timer has ended the turn of a holder on another leg, the row is counted only later.
    fn take(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, mut floor_step: FloorStep) {
        let is_expiry = |row: &Row| matches!(row.event, Event::Expire(Timer::T1 | Timer::T3)) && row.then.is_some();
        if cx.wants_coverage()
            && floor_step.step.any(is_expiry)
            && let Some(holder) = self.ending_holder(cx).filter(|&holder| holder != floor_step.leg)
        {
            self.uncounted_expiry = Some(Box::new(FloorStep { leg: holder, ..floor_step.clone() }));
            floor_step.step = floor_step.step.certain_if(false);
        }
        self.floor.take(cx, leg_replays, floor_step);
    }

    /// The step by which the turn of `holder` has ended. `guards` says what follows.
    fn end_of_turn(&self, cx: &Context<'_>, holder: Option<LegKey>, guards: Guards) -> Step {
        let step = |event| self.step(event, guards, TAKEN).certain_if(!self.floor.dual.is_current(cx));
        let Some(leg) = holder.and_then(|holder| cx.legs.get(holder)) else {
            // If the capture lacks the holder's leg, a Floor Release is the likeliest end of a turn.
            return step(RELEASE).certain_if(false);
        };
        if has_just_released(cx, leg) {
            // A Floor Release that a Floor Release Multi Talker has answered has taken its step already.
            let answer = leg.history().latest(Kind::ReleaseMulti);
            let is_answered = answer.is_after(leg.history().latest(Kind::Release)) && answer.frame != cx.now.frame;
            return step(RELEASE).certain_if(!is_answered || guards.sure.has(Guard::Multi));
        }
        if leg.has_ended() {
            return step(Event::Leave);
        }
        // A timer has ended the turn: T1 after silence, or T3 amid speech. That is certain only if no Floor Release has
        // come near the grant or after it.
        let is_talking = leg.uplink_rtp().is_steady(cx.now.at, cx.settings.in_flight);
        let by_timer = match self.floor.state() {
            REVOKING if is_talking => step(Event::Expire(Timer::T3)),
            REVOKING => step(Event::Expire(Timer::T3)).or_event(Event::Expire(Timer::T1)),
            _ => step(Event::Expire(Timer::T1)).certain_if(!is_talking),
        };
        let history = leg.history();
        let granted_at = history.latest(Kind::Granted).at;
        let has_no_release = history.latest(Kind::Release).at < granted_at - cx.settings.in_flight;
        by_timer.certain_if(has_no_release && history.has_sent(Side::Client) && !cx.in_flight(granted_at))
    }

    /// The holder whose turn is likeliest to have ended now, unless a talker has been announced since its grant.
    fn ending_holder(&self, cx: &Context<'_>) -> Option<LegKey> {
        if !self.sees_holder() || self.floor.announced().is_some() {
            return None;
        }
        let mut holders = self.holders().legs().iter().copied().filter(|&holder| cx.legs.get(holder).is_some());
        let released_at = |holder: &LegKey| {
            let leg = &cx.legs[*holder];
            if has_just_released(cx, leg) { leg.history().latest(Kind::Release).at } else { LONG_AGO }
        };
        if self.has_several_holders() { holders.max_by_key(released_at) } else { holders.next() }
    }

    /// Steps the dual floor machine with a message from the server. If the overridden talker has ended, the overriding
    /// one goes on under this machine.
    pub(super) fn step_dual_floor(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        leg: LegKey,
        message: &Message<'_>,
    ) {
        if self.floor.dual.on_message(cx, leg, message) == Some(Event::Terminate) && self.floor.is_held() {
            let step = self.end_of_turn(cx, self.dual_talkers().overridden, Guards::only(Guard::Dual));
            self.take(cx, leg_replays, FloorStep::new(cx, leg, step));
        }
    }

    /// A Floor Idle without the G bit. When a dual floor starts or ends, a Floor Taken follows such a message if a
    /// talker goes on, so the step then waits for the in-flight window.
    pub(super) fn step_with_idle(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        leg: LegKey,
        idle: &Message<'_>,
    ) {
        if self.floor.state() == UNKNOWN {
            self.take(cx, leg_replays, FloorStep::new(cx, leg, self.step(Event::EnterIdle, Guards::NONE, IDLE)));
        } else if self.floor.is_held() {
            let step = self.end_of_turn(cx, self.ending_holder(cx), Guards::NONE).certain_if(idle.is_whole());
            if self.floor.dual.is_current(cx) {
                self.unconfirmed_idle.get_or_insert_with(|| Box::new(FloorStep::new(cx, leg, step)));
                self.set_deadline(cx);
            } else {
                self.take(cx, leg_replays, FloorStep::new(cx, leg, step));
            }
        }
    }

    /// The holder on `leg` has left with the packet `left`, and no message shows the step that the server has to take.
    pub(super) fn step_with_leaving(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        leg: LegKey,
        left: Stamp,
    ) {
        let step = self.step(Event::Leave, Guards::NONE, TAKEN).certain_if(false);
        self.take(cx, leg_replays, FloorStep::new(cx, leg, step).at(left));
    }

    /// No Floor Taken has followed the Floor Idle whose step has waited, if there is one.
    pub(super) fn confirm_idle(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays) {
        if let Some(idle) = self.unconfirmed_idle.take() {
            self.take(cx, leg_replays, *idle);
        }
    }

    /// The holder on `leg` talks on although the floor was announced as free.
    pub(super) fn undo_idle(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, leg: LegKey) {
        let step = self.step(Event::EnterTaken, Guards::NONE, IDLE).certain_if(false);
        self.take(cx, leg_replays, FloorStep::new(cx, leg, step));
    }

    /// The step of a grant to one who has the floor already (6.3.4.4.8).
    fn granting_again(&self) -> Step {
        self.step(REQUEST, Guards::only(Guard::Holder), TAKEN).certain_if(false)
    }

    /// A Floor Granted that is not known to be a repeat. A Floor Taken on a quicker link may have given the grantee the
    /// floor already.
    pub(super) fn step_with_grant(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        grant: Grant,
        message: &Message<'_>,
        effect: MessageEffect,
    ) {
        self.confirm_idle(cx, leg_replays);
        let is_announced = if grant.is_dual {
            self.floor.dual.awaits_grant(cx)
        } else {
            self.floor.announced().is_some_and(|taken| cx.in_flight(taken.at))
                && !self.announcement.talker().differs(cx.legs[grant.leg].talker_name())
        };
        let talker = Talker::Granted(grant);
        if self.floor.is_held() && (is_announced || grant.may_be_renewal) {
            return self.take(
                cx,
                leg_replays,
                FloorStep::new(cx, grant.leg, self.granting_again()).giving_floor_to(talker),
            );
        }
        let cause = match effect.answers {
            _ if effect.was_queued => GrantedFor::QueuedRequest,
            Some(Kind::Request) => GrantedFor::Request,
            _ => GrantedFor::Unknown,
        };
        self.start_turn(cx, leg_replays, grant.leg, message, talker, cause);
    }

    /// An SDP answer grants the floor to an implicit request.
    pub(super) fn step_with_grant_in_sdp(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, grant: Grant) {
        self.confirm_idle(cx, leg_replays);
        let step = match self.floor.state() {
            TAKEN => self.granting_again(),
            UNKNOWN => self.step(Event::Originate, Guards::only(Guard::Implicit), START_STOP),
            _ => self.step(Event::Upgrade, Guards::only(Guard::Implicit), IDLE),
        };
        let floor_step = FloorStep::new(cx, grant.leg, step.certain_if(false)).at(grant.stamp);
        self.take(cx, leg_replays, floor_step.giving_floor_to(Talker::Granted(grant)));
    }

    /// A Floor Taken is a step only if it is the first sign of a new talker.
    pub(super) fn step_with_taken(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        located: &LocatedMessage,
        taken: &Message<'_>,
    ) {
        self.unconfirmed_idle = None;
        let talker = located.talker;
        let is_about_grant = self.holders().latest_grant().is_some_and(|grant| {
            let grantee_name = cx.legs.get(grant.leg).map(Leg::talker_name).unwrap_or_default();
            cx.now.at - grant.stamp.at <= 2 * cx.settings.in_flight && self.floor.state() == TAKEN
                || self.sees_holder() && !talker.differs(grantee_name)
        });
        let is_dual = taken.indicates(indicator::DUAL_FLOOR);
        // In a multi-talker call, the Floor Taken messages to the listeners need not name the same talker.
        let is_copy = self.announcement.talker() == talker || taken.has(field::GRANTED_USERS) && self.sees_holder();
        if self.floor.is_held() && (is_copy || is_about_grant && !is_dual || self.floor.dual.is_current(cx)) {
            return;
        }
        let members = cx.legs.members(self.call).iter().copied();
        let grantee = members.filter(|_| cx.wants_steps()).find(|&leg| cx.legs.is_named(leg, talker) == Some(true));
        let cause = match grantee.and_then(|leg| leg_replays.get(leg)).map(|it| it.grant_status().request_status()) {
            Some(RequestStatus::Queued(_)) => GrantedFor::QueuedRequest,
            Some(RequestStatus::Asking(Some(_))) => GrantedFor::Request,
            _ => GrantedFor::Unknown,
        };
        let has_seen_grant = is_about_grant && self.holders().latest_grant().is_some_and(|grant| grant.is_dual);
        let talker = Talker::Announced { is_overriding: is_dual && !has_seen_grant };
        self.start_turn(cx, leg_replays, located.leg, taken, talker, cause);
    }

    /// A Floor Granted or Floor Taken on `leg` shows that the floor has been given to a new `talker`.
    fn start_turn(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        leg: LegKey,
        message: &Message<'_>,
        talker: Talker,
        cause: GrantedFor,
    ) {
        let is_dual = message.indicates(indicator::DUAL_FLOOR);
        let by_request = |guards, assumed| self.step(REQUEST, guards, assumed).certain_if(cause == GrantedFor::Request);
        let step = if !self.floor.is_held() {
            by_request(Guards::NONE, IDLE).certain_if(!is_dual)
        } else if is_dual {
            by_request(Guards::only(Guard::Dual), TAKEN)
        } else if message.indicates(indicator::MULTI_TALKER) {
            by_request(Guards::only(Guard::Multi), TAKEN)
        } else {
            // A request may have been queued without a Floor Queue Position Info in the capture.
            let is_queued = cause == GrantedFor::QueuedRequest;
            let guards = Guards::only(Guard::Waiting).given(Guard::WasQueued, is_queued);
            self.end_of_turn(cx, self.ending_holder(cx), guards.open_if(Guard::WasQueued, !is_queued))
        };
        // A Floor Idle that went by MBMS may have changed the state.
        let is_state_sure = cx.legs.mbms_at(&cx.legs[leg]) <= cx.legs[leg].history().idle_or_taken_at();
        let step = step.certain_if(message.is_whole() && is_state_sure);
        self.take(cx, leg_replays, FloorStep::new(cx, leg, step).giving_floor_to(talker));
        if is_dual {
            self.floor.dual.start(cx, leg, cause == GrantedFor::Request);
        }
    }

    /// The holder on `leg` is revoked with this Reject Cause.
    pub(super) fn step_with_revoke(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        leg: LegKey,
        reject_cause: Option<u16>,
    ) {
        let is_overriding = self.floor.dual.is_current(cx) && self.dual_talkers().overridden != Some(leg);
        if matches!(self.floor.state(), IDLE | REVOKING) || is_overriding {
            return;
        }
        let step = |event| self.step(event, Guards::only(Guard::Preemptive), TAKEN);
        let has_just_asked = |&other| other != leg && cx.in_flight(cx.legs[other].history().latest(Kind::Request).at);
        let step = match reject_cause {
            Some(cause::REVOKE_TOO_LONG) => step(Event::Expire(Timer::T2)),
            Some(cause::REVOKE_BY_CLIENT) => step(Event::Receive(Kind::RevokeRequest)),
            Some(cause::REVOKE_PREEMPTED) if cx.legs.members(self.call).iter().any(has_just_asked) => step(REQUEST),
            // If the capture has no Floor Request, an upgrade in SIP may have pre-empted the talker.
            Some(cause::REVOKE_PREEMPTED) => step(REQUEST).or_event(Event::Upgrade),
            _ => step(Event::Expire(Timer::T2)).or_event(REQUEST).certain_if(reject_cause.is_some()),
        };
        self.take(cx, leg_replays, FloorStep::new(cx, leg, step));
    }

    /// A Floor Release Multi Talker ends the turn of one of several talkers. The step is taken on that talker's leg.
    pub(super) fn step_with_release_multi(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        leg: LegKey,
        message: &Message<'_>,
    ) {
        let names_recipient = cx.legs[leg].user().is_some_and(|user| message.user() == Some(&user.id));
        if self.floor.is_held() && names_recipient && self.holders().contains(leg) {
            let step = self.end_of_turn(cx, Some(leg), Guards::only(Guard::Multi));
            self.take(cx, leg_replays, FloorStep::new(cx, leg, step));
        }
    }
}

/// Whether the participant has given up its latest grant, so recently that the frame at hand can be a consequence.
fn has_just_released(cx: &Context<'_>, leg: &Leg) -> bool {
    let released = leg.history().latest(Kind::Release);
    released.is_after(leg.history().latest(Kind::Granted)) && cx.now.at - released.at <= 2 * cx.settings.in_flight
}
