//! The steps of the on-network participant (6.2.4).
//!
//! A message on its way to the participant may cross one that the participant sends, and then meets another state. The
//! step that receives a message therefore counts only once the in-flight window has passed, or once the participant has
//! shown that the message has arrived. Some steps show only by what does not follow them, such as the last expiry of
//! T101. Those are followed late, with the time at which they happened.

use super::states::LegStates;
use crate::calls::{LegKey, Negotiation, REPEAT_SPAN};
use crate::capture::time::{LONG_AGO, MILLI, NEVER, Nanos, Stamp};
use crate::machine::participant::*;
use crate::machine::towards::PERMITTED;
use crate::machine::{Event, Guard, Guards, Row, State, States, Timer, UNKNOWN};
use crate::replay::context::Context;
use crate::replay::states::delivery::Delivery;
use crate::replay::step::Step;
use crate::wire::{Kind, Message};

/// After a grant from the queue, a Floor Release this close to the expiry of T132 is put down to that timer.
const TIMER_ACCURACY: Nanos = 150 * MILLI;
/// The most messages that are kept while they are in flight, or while the participant waits for the 200 OK.
const MAX_KEPT: usize = 16;
/// The states in which the participant waits for an answer, and gives up without sending anything.
const WAITING: States = PENDING_REQUEST | PENDING_RELEASE;

/// The step for a message from the server.
struct Reception {
    kind: Kind,
    stamp: Stamp,
    step: Step,
    /// If the participant sends until this time what a row sends for the message, that is taken for the answer.
    answered_by: Nanos,
}

/// T100, T101, T104 or T132, of which the rows let one run at a time.
#[derive(Clone, Copy)]
struct RunningTimer {
    timer: Timer,
    started: Stamp,
    counter: u32,
    /// For how long the timer ran before its latest restart.
    length: Option<Nanos>,
}

#[derive(Default)]
pub struct ParticipantSteps {
    state: State,
    running: Option<RunningTimer>,
    /// The messages that may not have reached the participant yet, the oldest first.
    in_flight: Vec<Reception>,
    /// The messages that came before the 200 OK, which the participant stores until then (6.2.4.2.2).
    stored: Vec<(Kind, Step)>,
    /// A Floor Revoke to a talker, or a Floor Taken in 'U: pending Request'. Clients differ in what they do at these,
    /// so the step waits for the participant's next move.
    undecided: Option<(Kind, Stamp)>,
    /// True if the participant has originated the call with an offer that leaves open whether it asks for the floor.
    may_have_asked: bool,
}

impl ParticipantSteps {
    /// Follows a step, and starts and stops the timers that its row does.
    fn follow(&mut self, cx: &mut Context<'_>, leg: LegKey, step: &Step) {
        let Some(change) = step.follow(cx, leg, &mut self.state) else { return };
        let row = change.row;
        self.running.take_if(|running| row.stops.contains(&running.timer));
        if let Some(&timer) = row.starts.iter().find(|&&timer| timer != Timer::T103) {
            let expired = self.running.filter(|running| row.event == Event::Expire(running.timer));
            let counter = expired.map_or(1, |expired| expired.counter.saturating_add(1));
            let length = expired.map(|expired| change.stamp.at - expired.started.at);
            self.running = Some(RunningTimer { timer, started: change.stamp, counter, length });
        }
    }

    /// Follows an event from the likeliest state alone.
    fn follow_event(&mut self, cx: &mut Context<'_>, leg: LegKey, event: Event, guards: Guards, stamp: Stamp) {
        self.follow(cx, leg, &Step::on_event(&MACHINE, self.state, event, guards).at(stamp));
    }

    /// The replay's states, plus those that a step which sends nothing can have reached by now. Counts the steps that
    /// the passing of time has made certain.
    fn present_states(&mut self, cx: &mut Context<'_>, leg: LegStates<'_>) -> States {
        self.count_arrived(cx, leg.key);
        let known = if cx.assumes_loss() { leg.participant.with_loss() } else { leg.participant.without_loss() };
        let mut may_have_given_up = known & WAITING != 0;
        if let Some(RunningTimer { timer, started, counter, .. }) = self.running {
            let giving_up = Step::on_event(&MACHINE, known & !NO_PERMISSION, Event::Limit(timer), Guards::NONE);
            let waited = cx.now.at - started.at;
            let length = cx.settings.timer(timer);
            if self.undecided.is_none() && giving_up.all(|row| row.from == giving_up.from() && row.sends.is_empty()) {
                if counter > 1 && waited > REPEAT_SPAN.max(2 * length) {
                    giving_up.count(cx, leg.key);
                    self.running = None;
                    return NO_PERMISSION;
                }
                // A counter whose limit the config does not state is taken to allow at least one repeat.
                let may_be_at_limit = counter >= cx.settings.limit(timer).unwrap_or(2);
                may_have_given_up = waited > cx.settings.answer_timeout || may_be_at_limit && waited >= length / 2;
            }
        }
        let accepted = if known & OFFERED != 0 { HAS_PERMISSION } else { 0 };
        let given_up = if may_have_given_up { NO_PERMISSION } else { 0 };
        known | accepted | given_up | self.state & leg.participant.possible()
    }

    /// The messages that are no longer in flight have arrived, unless loss is assumed.
    pub fn count_arrived(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let arrived = self.in_flight.iter().take_while(|message| !cx.in_flight(message.stamp.at)).count();
        for message in self.in_flight.drain(..arrived) {
            message.step.certain_if(!cx.assumes_loss()).count(cx, leg);
        }
    }

    /// The participant shows that it has received the first message in flight that `fits`. Unless loss is assumed, the
    /// messages before that one have arrived too.
    fn confirm(&mut self, cx: &mut Context<'_>, leg: LegKey, fits: impl Fn(&Reception) -> bool) {
        let Some(index) = self.in_flight.iter().position(fits) else { return };
        let may_be_lost = if cx.assumes_loss() { index } else { 0 };
        for message in self.in_flight.drain(..=index).skip(may_be_lost) {
            message.step.count(cx, leg);
        }
    }

    pub fn on_ack(&mut self, cx: &mut Context<'_>, leg: LegKey, ack: &Message<'_>) {
        self.confirm(cx, leg, |message| Some(message.kind) == ack.acknowledged());
    }

    /// A message passes on its way to the participant.
    pub fn on_downlink(&mut self, cx: &mut Context<'_>, leg: LegStates<'_>, message: &Message<'_>, delivery: Delivery) {
        if cx.legs[leg.key].is_non_controlling_leg() {
            // The participants behind a non-controlling function have legs of their own.
            return;
        }
        let kind = message.kind;
        let guards = leg.guards(cx, message, delivery);
        let step = Step::on_event(&MACHINE, self.present_states(cx, leg), Event::Receive(kind), guards);
        if cx.legs[leg.key].sdp().is_some_and(|sdp| sdp.answered.is_none()) && self.stored.len() < MAX_KEPT {
            return self.stored.push((kind, step));
        }
        if std::mem::take(&mut self.may_have_asked) && matches!(kind, Kind::Idle | Kind::Granted) {
            // The server's first message shows whether the offer was taken for a floor request.
            let guards = Guards::NONE.given(Guard::Implicit, kind == Kind::Granted);
            Step::on_event(&MACHINE, START_STOP, Event::Originate, guards).count(cx, leg.key);
        }
        self.receive(cx, leg.key, kind, &step);
        if !delivery.is_optional && self.in_flight.len() < MAX_KEPT {
            // No round trip is longer than the time that the holder took to start talking after its grant.
            let holds_floor = leg.server.states() == PERMITTED && leg.grant_status.has_undisputed_turn();
            let answered_by = leg.grant_status.turn().filter(|_| holds_floor).map_or(LONG_AGO, |turn| {
                let round_trip = turn.grant_to_rtp.map(|reaction| reaction + cx.settings.disorder() / 2);
                cx.now.at + round_trip.unwrap_or(cx.settings.in_flight)
            });
            self.in_flight.push(Reception { kind, stamp: cx.now, step, answered_by });
        }
    }

    fn receive(&mut self, cx: &mut Context<'_>, leg: LegKey, kind: Kind, step: &Step) {
        match (kind, self.state) {
            (Kind::Revoke, HAS_PERMISSION) | (Kind::Taken, PENDING_REQUEST) => {
                self.undecided.get_or_insert((kind, cx.now));
            }
            (Kind::Revoke, UNKNOWN) => {}
            _ => {
                let before = self.state;
                self.follow(cx, leg, step);
                self.undecided.take_if(|_| self.state != before);
            }
        }
    }

    /// The participant sends a message other than a Floor Ack.
    pub fn on_uplink(&mut self, cx: &mut Context<'_>, leg: LegStates<'_>, message: &Message<'_>) {
        let kind = message.kind;
        let step = self.sending(cx, leg, message);
        // If the participant can have sent this before a message in flight arrived, that message may have met another
        // state.
        for crossed in self.in_flight.iter_mut().filter(|it| MACHINE.after_sending(it.step.from(), kind) != 0) {
            crossed.step = crossed.step.clone().certain_if(false);
        }
        step.count(cx, leg.key);
        // Only these three messages step the set of states.
        if matches!(kind, Kind::Request | Kind::Release | Kind::PositionRequest) {
            self.may_have_asked = false;
            self.undecided = None;
            self.follow(cx, leg.key, &step);
        }
    }

    /// The rows by which the participant can have sent a message.
    fn sending(&mut self, cx: &mut Context<'_>, leg: LegStates<'_>, message: &Message<'_>) -> Step {
        let states = self.present_states(cx, leg);
        let rows_from = |states| Step::sending(&MACHINE, states, message, Guards::ALL_OPEN);
        for received in &self.in_flight {
            let is_answer = |row: &Row| row.event == Event::Receive(received.kind);
            let from = received.step.from();
            if rows_from(from).any(is_answer) && self.state != PENDING_RELEASE {
                let is_certain = from.is_power_of_two() && cx.now.at <= received.answered_by;
                return rows_from(from).narrow(is_answer).certain_if(is_certain).at(received.stamp);
            }
        }
        let is_possible = |row: &Row| match row.event {
            Event::Receive(_) => false,
            // The state 'U: queued' does not say whether T104 is running.
            Event::Expire(Timer::T104) | Event::Limit(Timer::T104) => {
                self.running.is_some_and(|running| running.timer == Timer::T104)
            }
            _ => true,
        };
        rows_from(self.in_flight.iter().fold(states, |states, message| states | message.step.from()))
            .or_else(|| rows_from(ACTIVE))
            .narrow(is_possible)
            .prefer(|row| row.from == HAS_PERMISSION)
            .prefer(|row| self.is_due(cx, row.event))
    }

    /// Whether an event is the expiry of the running timer, and is likelier than the user's own act.
    fn is_due(&self, cx: &Context<'_>, event: Event) -> bool {
        let Some(RunningTimer { timer, started, counter, .. }) = self.running else { return false };
        match cx.settings.limit_or_default(timer) {
            Some(limit) if counter >= limit => event == Event::Limit(timer),
            Some(_) => event == Event::Expire(timer),
            None => {
                let off_by = cx.now.at - started.at - cx.settings.timer(timer);
                event == Event::Expire(timer) && off_by.abs() < TIMER_ACCURACY
            }
        }
    }

    /// The participant acts as the holder of the floor, by RTP that may not be `proven` to be its own.
    pub fn on_speech(&mut self, cx: &mut Context<'_>, leg: LegStates<'_>, is_proven: bool) {
        let talking_in = |states| MACHINE.states_with_procedure(states, Event::Voice);
        let states = self.present_states(cx, leg);
        if is_proven {
            // If the participant could not talk before a Floor Granted, its RTP shows that the grant has arrived.
            self.confirm(cx, leg.key, |message| message.kind == Kind::Granted && talking_in(message.step.from()) == 0);
        }
        if let Some((_, revoke)) = self.undecided.take_if(|(kind, at)| *kind == Kind::Revoke && !cx.in_flight(at.at)) {
            // A participant that talks on after the Floor Revoke has arrived is in 'U: pending Revoke'.
            self.follow_event(cx, leg.key, Event::Receive(Kind::Revoke), Guards::only(Guard::Legacy), revoke);
        }
        if self.state == OFFERED {
            let accepting = Step::on_event(&MACHINE, states & !HAS_PERMISSION, Event::Accept, Guards::NONE);
            self.follow(cx, leg.key, &accepting);
            accepting.certain_if(is_proven).count(cx, leg.key);
        }
        let speaking = |from| Step::on_event(&MACHINE, talking_in(from), Event::Voice, Guards::NONE).proven();
        let step = speaking(self.in_flight.iter().fold(states, |states, message| states | message.step.from()))
            .or_else(|| speaking(HAS_PERMISSION))
            .certain_if(is_proven && leg.grant_status.released().is_none());
        step.count(cx, leg.key);
        self.follow(cx, leg.key, &step);
    }

    /// SIP has set up the call. If the offer leaves open whether it asks for the floor, the step counts at the server's
    /// first message.
    pub fn on_set_up(&mut self, cx: &mut Context<'_>, leg: LegKey, set_up: Negotiation) {
        let Negotiation::SetUp { stamp: answer, originating, may_ask, implicit, granted: is_granted, .. } = set_up
        else {
            return;
        };
        self.may_have_asked = may_ask && !implicit && !is_granted;
        let guards =
            Guards::NONE.given(Guard::Implicit, implicit || is_granted).open_if(Guard::Implicit, self.may_have_asked);
        let event = if originating { Event::Originate } else { Event::Join };
        let step = Step::on_event(&MACHINE, START_STOP, event, guards).at(answer);
        step.count(cx, leg);
        if self.state != UNKNOWN {
            return;
        }
        self.state = START_STOP;
        self.follow(cx, leg, &step);
        if is_granted {
            self.follow_event(cx, leg, Event::Receive(Kind::Granted), Guards::NONE, answer);
        }
        // Only the originator stores the messages that come before the 200 OK.
        if !originating {
            self.stored.clear();
        }
    }

    /// The 200 OK has passed, so the participant acts on the messages that it has stored.
    pub fn on_answered(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        for (kind, step) in std::mem::take(&mut self.stored) {
            self.receive(cx, leg, kind, &step);
        }
    }

    /// The call ends for this participant, which takes the machine through both steps of the release.
    pub fn on_end(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        self.count_arrived(cx, leg);
        for event in [Event::ReleaseStep1, Event::ReleaseStep2] {
            Step::on_event(&MACHINE, self.state, event, Guards::NONE).take(cx, leg, &mut self.state);
        }
        *self = Self { state: self.state, ..Self::default() };
    }

    /// If a Floor Request or Floor Release has gone for long enough without an answer or a repeat, follows the step by
    /// which the participant has given it up. Returns the time at which to call again.
    pub fn on_time(&mut self, cx: &mut Context<'_>, leg: LegKey) -> Nanos {
        let Some(running) = self.running.filter(|_| self.state & WAITING != 0) else { return NEVER };
        let RunningTimer { timer, started, counter, length } = running;
        let length = cx.settings.stated(timer).or(length).unwrap_or(cx.settings.timer(timer));
        // While the counter is below its limit, a late answer or a further repeat may still come.
        let is_at_limit = Some(counter) >= cx.settings.limit_or_default(timer);
        let wait = if is_at_limit { length } else { length.max(cx.settings.answer_timeout) + length };
        let certain_at = started.at + wait + cx.settings.disorder();
        if cx.now.at <= certain_at {
            return certain_at;
        }
        match self.undecided.take() {
            Some((kind, stamp)) => self.follow_event(cx, leg, Event::Receive(kind), Guards::NONE, stamp),
            None => self.follow_event(cx, leg, Event::Limit(timer), Guards::NONE, started.plus(length)),
        }
        NEVER
    }
}
