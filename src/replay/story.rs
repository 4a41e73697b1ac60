//! The one most likely course of each on-network machine, for the timeline. No rule depends on it.
//!
//! A timer's expiry shows only by what does not follow it, so some steps are told late, with their own time.

use super::leg::{Leg, Side};
use super::sequence::Talker;
use super::{Context, LegKey, Replay, Role, Transition};
use crate::capture::time::{MILLI, NEVER, Nanos, Stamp};
use crate::machine::{
    Event, Facts, Guard, Machine, Row, State, Timer, UNKNOWN, dual, general, participant, relay, towards,
};
use crate::wire::{Kind, Message, cause, field, indicator};

/// A Release this close to T132 after a queued grant is taken for the timer's.
const TIMER_ACCURACY: Nanos = 150 * MILLI;

#[derive(Debug, Default)]
pub struct Story {
    client: State,
    server: State,
    /// `server` is a state of the non-controlling function.
    faces_relay: bool,
    /// The latest Request or Release, the gap before it, and how many there have been.
    sent: Option<(Stamp, Option<Nanos>, u32)>,
    /// A Taken that ends the request unless an answer still comes, and a Revoke not yet reacted to.
    taken: Option<Stamp>,
    revoked: Option<Stamp>,
    offered_at: Nanos,
    /// Queue Position Requests since the last message to the participant.
    position_requests: u32,
    /// What came before the 200 OK (6.2.4.2.2).
    stored: Vec<(Kind, Facts)>,
}

/// A step, ready to be told.
struct Step {
    stamp: Stamp,
    from: State,
    to: State,
    row: &'static Row,
    inferred: bool,
}

impl Leg {
    fn emit(&self, cx: &mut Context<'_>, machine: &'static Machine, step: Step) -> State {
        let Step { stamp, from, to, row, inferred } = step;
        let is_per_call = [general::MACHINE.name, dual::MACHINE.name].contains(&machine.name);
        let end = &self.ends[if is_per_call { Side::Server } else { Side::Client }];
        // A hand-over leaves the general state as it is, and is worth telling all the same.
        if from != to || is_per_call && row.then.is_some() {
            let (address, ssrc, trigger, clause) = (end.address, end.ssrc, row.event, row.clause);
            cx.observer.transition(&Transition {
                stamp,
                leg: self.id,
                machine,
                address,
                ssrc,
                from,
                to,
                trigger,
                clause,
                inferred,
            });
        }
        to
    }

    /// Steps a machine now. From an unknown state, it steps as from the `assumed` one.
    pub fn tell(
        &self,
        cx: &mut Context<'_>,
        machine: &'static Machine,
        (from, assumed): (State, State),
        event: Event,
        facts: Facts,
    ) -> State {
        self.tell_at(cx, machine, (from, assumed), (event, facts), cx.now)
    }

    fn tell_at(
        &self,
        cx: &mut Context<'_>,
        machine: &'static Machine,
        (from, assumed): (State, State),
        (event, facts): (Event, Facts),
        stamp: Stamp,
    ) -> State {
        let Some((row, to)) = machine.run(if from == UNKNOWN { assumed } else { from }, event, facts) else {
            return from;
        };
        let inferred =
            from == UNKNOWN || matches!(event, Event::Expire(_) | Event::Limit(_) | Event::Accept | Event::Terminate);
        self.emit(cx, machine, Step { stamp, from, to, row, inferred })
    }

    /// As `tell`; if the state has no procedure, something unseen must have led to the `assumed` one.
    fn tell_anyway(
        &self,
        cx: &mut Context<'_>,
        machine: &'static Machine,
        (from, assumed): (State, State),
        event: Event,
        facts: Facts,
    ) -> State {
        match (machine.run(from, event, facts), machine.run(assumed, event, facts)) {
            (None, Some((row, to))) => self.emit(cx, machine, Step { stamp: cx.now, from, to, row, inferred: true }),
            _ => self.tell(cx, machine, (from, assumed), event, facts),
        }
    }

    /// Runs `tell` with the story at hand, if one is wanted.
    #[inline]
    fn with_story(&mut self, tell: impl FnOnce(&Self, &mut Story)) {
        if let Some(mut story) = self.story.take() {
            tell(self, &mut story);
            self.story = Some(story);
        }
    }

    fn client_step(&self, cx: &mut Context<'_>, story: &mut Story, event: Event, facts: Facts, stamp: Stamp) {
        story.client = self.tell_at(cx, &participant::MACHINE, (story.client, UNKNOWN), (event, facts), stamp);
    }

    fn is_trunk(&self) -> bool {
        self.ends[Side::Client].role == Role::NonControlling && !self.is_tagged()
    }

    /// The machine that faces this participant.
    fn facing(&self) -> &'static Machine {
        if self.ends[Side::Server].role == Role::NonControlling {
            &relay::PARTICIPANT_INTERFACE
        } else {
            &towards::MACHINE
        }
    }

    #[inline]
    pub fn tell_of_uplink(&mut self, cx: &mut Context<'_>, kind: Kind) {
        use participant::*;
        let mut wake = NEVER;
        self.with_story(|leg, story| {
            let now = cx.now;
            let is_repeat = story.client == if kind == Kind::Request { PENDING_REQUEST } else { PENDING_RELEASE };
            story.taken = None;
            let revoked = story.revoked.take().filter(|revoked| kind == Kind::Release && cx.in_flight(revoked.at));
            let timed_out = (now.at - story.offered_at - cx.settings.timer(Timer::T132)).abs() < TIMER_ACCURACY;
            story.position_requests += u32::from(kind == Kind::PositionRequest);
            let gave_up =
                cx.settings.limit_or_default(Timer::T104).is_some_and(|limit| story.position_requests >= limit);
            let (event, assumed) = match (kind, revoked) {
                (Kind::PositionRequest, _) => (Event::AskPosition, QUEUED),
                (Kind::Request, _) if is_repeat => (Event::Expire(Timer::T101), PENDING_REQUEST),
                (Kind::Request, _) => (Event::Press, NO_PERMISSION),
                _ if is_repeat => (Event::Expire(Timer::T100), PENDING_RELEASE),
                (_, Some(_)) if story.client == HAS_PERMISSION => (Event::Receive(Kind::Revoke), HAS_PERMISSION),
                _ if story.client == OFFERED && timed_out => (Event::Expire(Timer::T132), OFFERED),
                _ if story.client == QUEUED && gave_up => (Event::Limit(Timer::T104), QUEUED),
                _ => (Event::LetGo, HAS_PERMISSION),
            };
            match revoked.filter(|_| event == Event::Receive(Kind::Revoke)) {
                Some(revoked) => leg.client_step(cx, story, event, Facts::NONE, revoked),
                None => story.client = leg.tell_anyway(cx, &MACHINE, (story.client, assumed), event, Facts::NONE),
            }
            if kind != Kind::PositionRequest {
                let earlier = story.sent.filter(|_| is_repeat);
                story.sent =
                    Some((now, earlier.map(|(at, ..)| now.at - at.at), earlier.map_or(1, |(.., sends)| sends + 1)));
                wake = now.at;
            }
            if kind == Kind::Release
                && leg.facing().name == towards::MACHINE.name
                && story.server & towards::HOLDING != 0
            {
                story.server = leg.tell(
                    cx,
                    leg.facing(),
                    (story.server, UNKNOWN),
                    Event::Receive(kind),
                    Facts::NONE.with(Guard::Dual, leg.hold.dual),
                );
            }
        });
        self.wake(cx, wake);
    }

    #[inline]
    pub fn tell_of_downlink(&mut self, cx: &mut Context<'_>, message: &Message<'_>, late: bool) {
        self.with_story(|leg, story| {
            let (kind, holding) = (message.kind, leg.hold.released.is_none());
            let for_me = kind == Kind::QueuedRequests
                || !holding
                || message.user.is_some_and(|named| leg.user.as_ref().is_some_and(|(user, _)| **user == *named));
            let facts = Facts::NONE
                .with(Guard::Dual, message.indicates(indicator::DUAL_FLOOR) && (holding || kind == Kind::Idle))
                .with(Guard::Multi, message.indicates(indicator::MULTI_TALKER) && holding)
                .with(Guard::ForMe, for_me);
            if leg.terms.as_ref().is_some_and(|terms| terms.answered.is_none()) && story.stored.len() < 16 {
                story.stored.push((kind, facts));
            } else if !leg.is_trunk() {
                leg.client_receives(cx, story, kind, facts);
            }
            if !late {
                leg.server_sends(cx, story, message, facts);
            }
        });
    }

    fn client_receives(&self, cx: &mut Context<'_>, story: &mut Story, kind: Kind, facts: Facts) {
        use participant::*;
        story.position_requests = 0;
        let assumed = match kind {
            Kind::Granted | Kind::Deny | Kind::PositionInfo => PENDING_REQUEST,
            Kind::Idle | Kind::Taken if !facts.has(Guard::Dual) => NO_PERMISSION,
            _ => UNKNOWN,
        };
        match (kind, story.client) {
            (Kind::Revoke, HAS_PERMISSION) => drop(story.revoked.get_or_insert(cx.now)),
            (Kind::Taken, PENDING_REQUEST) => drop(story.taken.get_or_insert(cx.now)),
            _ => story.client = self.tell(cx, &MACHINE, (story.client, assumed), Event::Receive(kind), facts),
        }
        if kind == Kind::Granted {
            story.offered_at = cx.now.at;
        }
    }

    fn server_sends(&self, cx: &mut Context<'_>, story: &mut Story, message: &Message<'_>, facts: Facts) {
        let (machine, kind) = (self.facing(), message.kind);
        let stray = kind == Kind::Revoke && message.number(field::CAUSE) == Some(cause::REVOKE_NO_PERMISSION);
        if machine.name != towards::MACHINE.name {
            // The two machines number their states differently.
            let from = if story.faces_relay { story.server } else { UNKNOWN };
            story.faces_relay = true;
            let assumed = if kind == Kind::Revoke && !stray { relay::HAS_PERMISSION } else { relay::NO_PERMISSION };
            story.server = self.tell(cx, machine, (from, assumed), Event::Above(kind), facts);
            return;
        }
        let (event, assumed) = match (kind, story.server) {
            (Kind::Idle | Kind::Taken, towards::SENDS_MEDIA) => (Event::Receive(Kind::Release), towards::SENDS_MEDIA),
            (Kind::Revoke, towards::SENDS_MEDIA | towards::REVOKING)
                if stray == (story.server == towards::SENDS_MEDIA) =>
            {
                return;
            }
            (Kind::Revoke, _) if stray => (Event::Media, towards::TAKEN),
            (Kind::Revoke, _) => (Event::Above(kind), towards::PERMITTED),
            (Kind::Idle | Kind::Taken | Kind::Granted, _) => (Event::Above(kind), towards::IDLE),
            (Kind::ReleaseMulti, _) => (Event::Above(kind), towards::TAKEN),
            _ => return,
        };
        let facts = facts.with(Guard::FloorHeld, kind == Kind::Taken);
        let from = if stray && story.server & towards::HOLDING != 0 { UNKNOWN } else { story.server };
        story.server = self.tell_anyway(cx, machine, (from, assumed), event, facts);
    }

    /// The participant's RTP shows that it has the floor.
    pub fn tell_of_media(&mut self, cx: &mut Context<'_>) {
        use participant::*;
        self.with_story(|leg, story| match (story.client, story.revoked) {
            (HAS_PERMISSION, Some(revoked)) if !cx.in_flight(revoked.at) => {
                story.revoked = None;
                leg.client_step(cx, story, Event::Receive(Kind::Revoke), Facts::of(Guard::Legacy), revoked);
            }
            (HAS_PERMISSION | PENDING_REVOKE, _) => {}
            (OFFERED, _) => leg.client_step(cx, story, Event::Accept, Facts::NONE, cx.now),
            _ => {
                story.client = leg.tell_anyway(cx, &MACHINE, (story.client, HAS_PERMISSION), Event::Voice, Facts::NONE)
            }
        });
    }

    /// The 200 OK at `stamp` has set up the call.
    pub fn tell_of_set_up(
        &mut self,
        cx: &mut Context<'_>,
        stamp: Stamp,
        originating: bool,
        implicit: bool,
        granted: bool,
    ) {
        self.with_story(|leg, story| {
            if story.client != UNKNOWN {
                return;
            }
            story.client = participant::START_STOP;
            let event = if originating { Event::Originate } else { Event::Join };
            leg.client_step(cx, story, event, Facts::NONE.with(Guard::Implicit, implicit || granted), stamp);
            story.sent = Some((stamp, None, 1));
            if granted {
                leg.client_step(cx, story, Event::Receive(Kind::Granted), Facts::NONE, stamp);
                story.server = leg.tell_at(
                    cx,
                    &towards::MACHINE,
                    (story.server, towards::START_STOP),
                    (Event::Above(Kind::Granted), Facts::NONE),
                    stamp,
                );
            }
            if !originating {
                story.stored.clear();
            }
        });
        self.tell_stored(cx);
    }

    pub fn tell_stored(&mut self, cx: &mut Context<'_>) {
        self.with_story(|leg, story| {
            for (kind, facts) in std::mem::take(&mut story.stored) {
                leg.client_receives(cx, story, kind, facts);
            }
        });
    }

    pub fn tell_of_end(&mut self, cx: &mut Context<'_>) {
        self.with_story(|leg, story| {
            for event in [Event::ReleaseStep1, Event::ReleaseStep2] {
                leg.client_step(cx, story, event, Facts::NONE, cx.now);
                story.server = leg.tell(cx, leg.facing(), (story.server, UNKNOWN), event, Facts::NONE);
            }
        });
    }

    /// Tells that the participant has given up its request or release; gives the time to look again.
    pub fn settle_story(&mut self, cx: &mut Context<'_>) -> Nanos {
        let mut next = NEVER;
        self.with_story(|leg, story| {
            let timer = match story.client {
                participant::PENDING_REQUEST => Timer::T101,
                participant::PENDING_RELEASE => Timer::T100,
                _ => return,
            };
            let Some((last, gap, sends)) = story.sent else { return };
            let period = cx.settings.stated(timer).or(gap).unwrap_or(cx.settings.timer(timer));
            let is_last = Some(sends) >= cx.settings.limit_or_default(timer);
            let certain_at = last.at
                + if is_last { period } else { period.max(cx.settings.answer_timeout) + period }
                + cx.settings.disorder();
            match story.taken.filter(|_| timer == Timer::T101) {
                _ if cx.now.at <= certain_at => next = certain_at,
                Some(taken) => leg.client_step(cx, story, Event::Receive(Kind::Taken), Facts::NONE, taken),
                None => leg.client_step(cx, story, Event::Limit(timer), Facts::NONE, last.plus(period)),
            }
        });
        next
    }
}

impl Replay<'_> {
    /// What a server message says of the general and the dual floor machine.
    pub(super) fn tell_of_call(&mut self, key: LegKey, message: &Message<'_>, talker: Talker) {
        use general::*;
        let (leg, cx) = (&self.legs[key], &mut self.cx);
        // A relay does not arbitrate.
        if leg.ends[Side::Server].role == Role::NonControlling || leg.relayed.upper_id.is_some() && !leg.is_tagged() {
            return;
        }
        let call = &mut self.calls[leg.call];
        let ([state, dual_state], marked) = (call.told, message.indicates(indicator::DUAL_FLOOR));
        let lately = |at: Nanos| cx.now.at - at <= 2 * cx.settings.in_flight;
        // Without the holder's leg, a Release is the likeliest way for the floor to be freed.
        let freed_by = match state {
            _ if lately(call.released_at) || !call.sees_holder => Event::Receive(Kind::Release),
            REVOKING => Event::Expire(Timer::T3),
            _ => Event::Expire(Timer::T1),
        };
        let overriding = call
            .holders
            .last()
            .map(|&holder| &self.legs[holder])
            .filter(|holder| holder.hold.overriding || holder.hold.ended_at.is_some());
        let is_new_talker = message.kind == Kind::Granted
            || message.kind == Kind::Taken
                && call.taken.talker != talker
                && !call.turn.is_some_and(|turn| {
                    lately(turn.granted.at)
                        || call.sees_holder
                            && !talker.differs(self.legs.get(turn.holder).map(Leg::as_talker).unwrap_or_default())
                });
        let dual_event = match message.kind {
            Kind::Granted if marked => Some(Event::Receive(Kind::Request)),
            Kind::Taken if marked && is_new_talker && leg.hold.released.is_none() && !lately(call.released_at) => {
                Some(Event::Receive(Kind::Request))
            }
            _ if dual_state != dual::TAKEN => None,
            Kind::Revoke if leg.hold.overriding => Some(Event::Expire(Timer::T12)),
            Kind::Idle | Kind::Taken | Kind::ReleaseMulti
                if overriding.is_some_and(|it| it.hold.released.is_some()) =>
            {
                Some(Event::Receive(Kind::Release))
            }
            Kind::Idle | Kind::Taken | Kind::ReleaseMulti if lately(call.released_at) => Some(Event::Terminate),
            Kind::Idle if !call.turn.is_some_and(|turn| lately(turn.granted.at)) => {
                Some(if marked { Event::Expire(Timer::T11) } else { Event::Terminate })
            }
            _ => None,
        };
        if let Some(event) = dual_event {
            call.told[1] = leg.tell(cx, &dual::MACHINE, (dual_state, dual::START_STOP), event, Facts::NONE);
        }
        let multi = Facts::NONE.with(Guard::Multi, message.indicates(indicator::MULTI_TALKER));
        let revoke_cause = message.number(field::CAUSE).filter(|_| message.kind == Kind::Revoke);
        let (event, facts, assumed) = match message.kind {
            _ if marked || dual_state == dual::TAKEN && message.kind != Kind::Revoke => return,
            Kind::Idle if state != IDLE => (freed_by, Facts::NONE, TAKEN),
            Kind::Granted | Kind::Taken if state == IDLE || state == UNKNOWN => {
                (Event::Receive(Kind::Request), Facts::NONE, IDLE)
            }
            Kind::Granted | Kind::Taken if is_new_talker && multi.has(Guard::Multi) => {
                (Event::Receive(Kind::Request), multi, TAKEN)
            }
            Kind::Granted | Kind::Taken if is_new_talker => (freed_by, Facts::of(Guard::Waiting), TAKEN),
            Kind::ReleaseMulti => (freed_by, Facts::of(Guard::Multi), TAKEN),
            Kind::Revoke if state == REVOKING || revoke_cause == Some(cause::REVOKE_NO_PERMISSION) => return,
            Kind::Revoke if revoke_cause == Some(cause::REVOKE_PREEMPTED) => {
                (Event::Receive(Kind::Request), Facts::of(Guard::Preemptive), TAKEN)
            }
            Kind::Revoke if revoke_cause == Some(cause::REVOKE_BY_CLIENT) => {
                (Event::Receive(Kind::RevokeRequest), Facts::NONE, TAKEN)
            }
            Kind::Revoke => (Event::Expire(Timer::T2), Facts::NONE, TAKEN),
            _ => return,
        };
        let event = if state == UNKNOWN && message.kind == Kind::Idle { Event::EnterIdle } else { event };
        call.told[0] = leg.tell_anyway(cx, &MACHINE, (state, assumed), event, facts);
    }
}
