//! One device of an off-network group, and the states that it can be in.
//!
//! Each device misses other packets than the capture does, so its set of states grows with all that it may have heard,
//! and shrinks only with what it sends and with time.

use crate::calls::{GRANT_LIFETIME, LegKey};
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::machine::off_network::*;
use crate::machine::{Event, Facts, States, Timer};
use crate::replay::context::{Context, Measure};
use crate::wire::Kind;

const LISTENING: States = SILENCE | NO_PERMISSION;

pub struct Device {
    leg: LegKey,
    states: States,
    /// Its latest Request, whether anyone has answered that, and the first of the attempt unless it was queued.
    requested_at: Nanos,
    is_unanswered: bool,
    asked_at: Option<Nanos>,
    /// When it was first told its place in the queue.
    queued_at: Option<Nanos>,
    /// The latest grant to it or from it.
    grant_at: Nanos,
    talking_since: Option<Nanos>,
    /// The first packet of this burst that it had no right to send.
    stray: Option<Stamp>,
    reported_at: Nanos,
    /// Its last message, and how often it has sent that.
    last_sent: (Kind, u32),
}

impl Device {
    /// One that `may_hold` can have been talking, or waiting for a grant, before it shows itself at `now`.
    pub fn new(leg: LegKey, may_hold: bool, now: Nanos) -> Self {
        Self {
            leg,
            states: if may_hold { ACTIVE } else { LISTENING | QUEUED },
            requested_at: LONG_AGO,
            is_unanswered: false,
            asked_at: None,
            queued_at: None,
            grant_at: if may_hold { now } else { LONG_AGO },
            talking_since: None,
            stray: None,
            reported_at: LONG_AGO,
            last_sent: (Kind::Unknown, 0),
        }
    }

    pub fn leg(&self) -> LegKey {
        self.leg
    }

    pub fn states(&self) -> States {
        self.states
    }

    /// It has been told its place in the queue, and has had no other answer since.
    pub fn is_queued(&self, cx: &Context<'_>) -> bool {
        self.queued_at.is_some() && !self.is_asking(cx)
    }

    pub fn is_unanswered(&self) -> bool {
        self.is_unanswered
    }

    pub fn may_talk(&self) -> bool {
        self.states & (HAS_PERMISSION | OFFERED) != 0
    }

    /// It may also have missed the answers to its request, and its Taken may have been overtaken.
    pub fn may_arbitrate(&self, cx: &Context<'_>) -> bool {
        let may_have_taken = self.last_sent.0 == Kind::Request && self.last_sent.1 > 1 && self.is_asking(cx);
        self.may_talk() || self.states & PENDING_GRANTED != 0 || may_have_taken
    }

    /// Its RTP may trail the message with which it gave up the floor.
    pub fn has_just_ended(&self, cx: &Context<'_>) -> bool {
        matches!(self.last_sent.0, Kind::Release | Kind::Granted) && cx.in_flight(self.grant_at) && !self.may_talk()
    }

    /// Its latest Request is so recent that it may be repeated, or answered.
    fn is_asking(&self, cx: &Context<'_>) -> bool {
        cx.now.at - self.requested_at <= cx.settings.in_flight + cx.settings.timer(Timer::T201)
    }

    /// Drops the states that time has ruled out, and adds those that timers may have led to.
    pub fn age(&mut self, cx: &Context<'_>) {
        if self.states & PENDING_REQUEST != 0 && self.is_unanswered {
            // The capture may have missed the Taken with which it took the floor.
            self.states |= HAS_PERMISSION;
        }
        if cx.now.at - self.grant_at > GRANT_LIFETIME {
            self.states &= !(OFFERED | PENDING_GRANTED);
        }
        if self.states & !HAS_PERMISSION != 0 || self.states == 0 {
            self.states |= LISTENING;
        }
    }

    pub fn forget(&mut self, now: Nanos) {
        (self.states, self.grant_at) = (ACTIVE, now);
    }

    /// It is at fault now. Says whether it has not been `since` then.
    pub fn on_fault(&mut self, now: Nanos, since: Nanos) -> bool {
        std::mem::replace(&mut self.reported_at, now) < since
    }

    /// RTP without the floor. Gives the first such packet of the burst.
    pub fn on_stray(&mut self, now: Stamp, burst_since: Nanos) -> Stamp {
        self.stray.take_if(|stray| stray.at < burst_since);
        *self.stray.get_or_insert(now)
    }

    /// Its RTP shows that it has the floor.
    pub fn on_speech(&mut self, cx: &Context<'_>) {
        (self.states, self.stray, self.queued_at) = (HAS_PERMISSION, None, None);
        self.asked_at = self.asked_at.filter(|_| self.is_asking(cx));
    }

    pub fn on_floor(&mut self, cx: &mut Context<'_>) {
        self.asked_at.take().inspect(|&at| cx.measure(self.leg, Measure::AccessTime, at));
        self.talking_since.get_or_insert(cx.now.at);
    }

    /// It sends a message, which `opens` a call if it grants itself the floor. Says whether that is a repeat.
    pub fn send(&mut self, cx: &mut Context<'_>, kind: Kind, opens: bool) -> bool {
        let (now, goes_on) = (cx.now.at, self.last_sent.0 == kind && (kind != Kind::Request || self.is_asking(cx)));
        let repeats =
            if goes_on && self.states & (PENDING_REQUEST | PENDING_GRANTED) != 0 { self.last_sent.1 } else { 0 };
        let accepted = if self.states & OFFERED != 0 { HAS_PERMISSION } else { 0 };
        self.states = match MACHINE.after_sending(self.states | accepted, kind) {
            _ if opens => HAS_PERMISSION,
            0 => MACHINE.after_sending(ACTIVE, kind),
            after => after,
        };
        (self.last_sent, self.is_unanswered) = ((kind, repeats.saturating_add(1)), kind == Kind::Request);
        self.queued_at.take_if(|_| kind != Kind::PositionRequest);
        match kind {
            Kind::Request => {
                (self.requested_at, self.asked_at) = (now, if repeats == 0 { Some(now) } else { self.asked_at })
            }
            Kind::Release | Kind::Granted if !opens => {
                (self.grant_at, self.asked_at) = (now, None);
                self.states |= if kind == Kind::Release { LISTENING } else { 0 };
                self.talking_since.take().inspect(|&at| cx.measure(self.leg, Measure::TalkTime, at));
            }
            _ => {}
        }
        repeats > 0
    }

    /// It may have heard a message. A step that sends one would show by that message.
    pub fn may_hear(&mut self, kind: Kind, open: Facts) {
        let silent = self.states & !(SILENCE | HAS_PERMISSION | PENDING_GRANTED);
        self.states |= MACHINE.outcomes(silent, Event::Receive(kind), Facts::NONE, open).after;
    }

    /// It is told of its request. A grant long after the last Request shows a queue that the capture has missed.
    pub fn on_answer(&mut self, cx: &mut Context<'_>, kind: Kind) {
        let asked_at = self.asked_at.take().filter(|_| self.is_asking(cx));
        self.is_unanswered = false;
        match (kind, self.queued_at.take(), asked_at) {
            (Kind::PositionInfo, since, _) => self.queued_at = since.or(Some(cx.now.at)),
            (Kind::Granted, Some(since), _) => cx.measure(self.leg, Measure::QueueWait, since),
            (Kind::Granted, None, Some(since)) => cx.measure(self.leg, Measure::AccessTime, since),
            _ => {}
        }
        if kind == Kind::Granted {
            (self.grant_at, self.states) = (cx.now.at, self.states | OFFERED);
        }
    }
}
