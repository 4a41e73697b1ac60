//! The rows of the on-network participant (6.2.4).
//!
//! A message on its way to the participant may cross what the participant sends, and then meets another state. So its
//! row counts only once the in-flight window has passed, or the participant has shown that it has had it.

use super::fit::{Guards, receiver, senders, sole};
use super::sight::Sight;
use crate::calls::REPEAT_SPAN;
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::participant::*;
use crate::machine::{Event, Guard, Row, States, Timer};
use crate::replay::context::Context;
use crate::replay::duty::timer_of;
use crate::replay::states::grant_status::Turn;
use crate::replay::states::participant::ParticipantStates;
use crate::wire::{Kind, Message};

const MAX_IN_FLIGHT: usize = 8;

struct InFlight {
    at: Nanos,
    kind: Kind,
    /// The states just before it arrives.
    before: States,
    row: Option<&'static Row>,
    /// Until then, what a row sends for it is taken for its answer.
    answered_by: Nanos,
}

/// A message that has had no answer.
#[derive(Clone, Copy)]
struct Attempt {
    kind: Kind,
    last_at: Nanos,
    sends: u32,
}

impl Attempt {
    /// A counter that the config does not state allows at least one repeat.
    fn may_be_given_up(self, cx: &Context<'_>) -> bool {
        let (timer, waited) = (timer_of(self.kind), cx.now.at - self.last_at);
        waited > cx.settings.answer_timeout
            || self.sends >= cx.settings.limit(timer).unwrap_or(2) && waited >= cx.settings.timer(timer) / 2
    }

    fn is_given_up(self, cx: &Context<'_>) -> bool {
        cx.now.at - self.last_at > REPEAT_SPAN.max(2 * cx.settings.timer(timer_of(self.kind)))
    }

    fn state(self) -> States {
        match self.kind {
            Kind::Request => PENDING_REQUEST,
            Kind::Release => PENDING_RELEASE,
            _ => 0,
        }
    }
}

pub struct Client {
    assume_loss: bool,
    in_flight: Vec<InFlight>,
    attempt: Option<Attempt>,
    /// It was granted the floor in the queue, and has not spoken since.
    is_offered: bool,
    /// It has originated a call with an offer that leaves open whether it asks for the floor.
    may_have_asked: bool,
}

pub fn can_show(row: &Row) -> bool {
    let is_told_apart = match row.event {
        Event::Receive(Kind::Taken) => row.from != PENDING_REQUEST,
        Event::Receive(Kind::QueuedRequests) | Event::Media | Event::ReleaseStep2 => false,
        Event::Expire(timer) => !row.sends.is_empty() && !matches!(timer, Timer::T104 | Timer::T132),
        Event::Limit(_) => row.sends.is_empty(),
        _ => true,
    };
    is_told_apart && row.guard != Some(Guard::Legacy)
}

impl Client {
    pub fn new(assume_loss: bool) -> Self {
        Self { assume_loss, in_flight: Vec::new(), attempt: None, is_offered: false, may_have_asked: false }
    }

    /// The replay's states, with the steps that send nothing and that there has been time for.
    fn states(&mut self, cx: &mut Context<'_>, belief: &ParticipantStates) -> States {
        self.on_time(cx);
        let known = if self.assume_loss { belief.lossy() } else { belief.lossless() };
        let accepted = if known & OFFERED != 0 { HAS_PERMISSION } else { 0 };
        let pending = known & (PENDING_REQUEST | PENDING_RELEASE);
        match self.attempt {
            Some(attempt)
                if known & !NO_PERMISSION == attempt.state() && attempt.sends > 1 && attempt.is_given_up(cx) =>
            {
                cx.cover(receiver(&MACHINE, attempt.state(), Event::Limit(timer_of(attempt.kind)), Guards::NONE));
                self.attempt = None;
                NO_PERMISSION
            }
            Some(attempt) if pending == attempt.state() && !attempt.may_be_given_up(cx) => known | accepted,
            _ => known | accepted | if pending != 0 { NO_PERMISSION } else { 0 },
        }
    }

    /// What is no longer in flight has arrived, unless it may have been lost.
    pub fn on_time(&mut self, cx: &mut Context<'_>) {
        let past = self.in_flight.iter().take_while(|it| !cx.in_flight(it.at)).count();
        self.in_flight.drain(..past).filter(|_| !self.assume_loss).for_each(|it| cx.cover(it.row));
    }

    /// The participant shows that it has had the first message in flight that `fits`, and so those before it.
    fn confirm(&mut self, cx: &mut Context<'_>, fits: impl Fn(&InFlight) -> bool) {
        let Some(index) = self.in_flight.iter().position(fits) else { return };
        let arrived = self.in_flight.drain(..=index).skip(if self.assume_loss { index } else { 0 });
        arrived.for_each(|it| cx.cover(it.row));
    }

    pub fn on_downlink(&mut self, cx: &mut Context<'_>, sight: &Sight<'_>) {
        let (kind, before) = (sight.message.kind, self.states(cx, sight.exchange.participant_states()));
        if std::mem::take(&mut self.may_have_asked)
            && self.attempt.is_none()
            && matches!(kind, Kind::Idle | Kind::Granted)
        {
            // The server's first message shows what the two have made of the offer.
            start(cx, Event::Originate, kind == Kind::Granted);
        }
        let row = receiver(&MACHINE, before, Event::Receive(kind), sight.guards(cx));
        self.is_offered |= row.is_some_and(|row| kind == Kind::Granted && row.next(before) == OFFERED);
        self.attempt.take_if(|attempt| MACHINE.stoppers(timer_of(attempt.kind)).has(kind));
        if self.in_flight.len() == MAX_IN_FLIGHT {
            self.in_flight.remove(0);
        }
        // No round trip is longer than the time that it took to start talking.
        let turn = sight.exchange.grant_status().turn().filter(|_| sight.exchange.holds_floor());
        let round_trip =
            |turn: &Turn| turn.reaction.map_or(cx.settings.in_flight, |it| it + cx.settings.disorder() / 2);
        let answered_by = turn.map_or(LONG_AGO, |turn| cx.now.at + round_trip(turn));
        self.in_flight.push(InFlight { at: cx.now.at, kind, before, row, answered_by });
    }

    pub fn on_ack(&mut self, cx: &mut Context<'_>, message: &Message<'_>) {
        self.confirm(cx, |it| Some(it.kind) == message.acknowledged());
    }

    pub fn on_uplink(&mut self, cx: &mut Context<'_>, sight: &Sight<'_>) {
        let (kind, known) = (sight.message.kind, self.states(cx, sight.exchange.participant_states()));
        let attempt = self.attempt.filter(|attempt| !attempt.is_given_up(cx));
        let rows = |states| senders(&MACHINE, states, sight.message, Guards::OPEN);
        let answer = self.in_flight.iter().find_map(|it| {
            let row = rows(it.before).find(|row| row.event == Event::Receive(it.kind))?;
            Some((it.before == row.from && cx.now.at <= it.answered_by).then_some(row))
        });
        let states = self.in_flight.iter().fold(known, |states, it| states | it.before);
        let may_be_timed = |timer| attempt.is_some_and(|it| timer_of(it.kind) == timer);
        let unprompted = rows(states).filter(|row| match row.event {
            Event::Receive(_) => false,
            // In the queue, the state does not say whether this timer runs.
            Event::Expire(Timer::T104) | Event::Limit(Timer::T104) => may_be_timed(Timer::T104),
            _ => true,
        });
        let row = answer.unwrap_or_else(|| sole(unprompted));
        // What it has sent from a state that the messages in flight leave alone is no sign that they met another.
        for crossed in self.in_flight.iter_mut().filter(|it| MACHINE.after_sending(it.before, kind) != 0) {
            crossed.row = None;
        }
        cx.cover(row);
        self.is_offered = false;
        if matches!(kind, Kind::Request | Kind::Release | Kind::PositionRequest) {
            let earlier = attempt.filter(|it| it.kind == kind).map_or(0, |it| it.sends);
            self.attempt = Some(Attempt { kind, last_at: cx.now.at, sends: earlier.saturating_add(1) });
        }
    }

    /// Its RTP flows. Gives the row that sends it.
    pub fn on_speech(&mut self, cx: &mut Context<'_>, belief: &ParticipantStates) -> Option<&'static Row> {
        let states = self.states(cx, belief);
        self.confirm(cx, |it| it.kind == Kind::Granted && MACHINE.able(it.before, Event::Voice) == 0);
        let talking = MACHINE.able(states, Event::Voice);
        if std::mem::take(&mut self.is_offered) && talking != 0 {
            cx.cover(receiver(&MACHINE, OFFERED, Event::Accept, Guards::NONE));
        }
        let talking = self.in_flight.iter().fold(talking, |states, it| states | MACHINE.able(it.before, Event::Voice));
        receiver(&MACHINE, talking, Event::Voice, Guards::NONE)
    }

    pub fn on_set_up(&mut self, cx: &mut Context<'_>, originating: bool, implicit: bool, may_ask: bool) {
        self.may_have_asked = may_ask && !implicit;
        if !self.may_have_asked {
            start(cx, if originating { Event::Originate } else { Event::Join }, implicit);
        }
    }
}

fn start(cx: &mut Context<'_>, event: Event, is_request: bool) {
    cx.cover(receiver(&MACHINE, START_STOP, event, Guards::NONE.given(Guard::Implicit, is_request)));
}
