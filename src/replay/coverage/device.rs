//! The rows of an off-network device (7.2.3). It may be out of range of anyone, so only what it sends counts.

use super::fit::{Guards, receiver, senders, sole};
use crate::calls::LegKey;
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::off_network::*;
use crate::machine::{Event, Row, States, Timer};
use crate::replay::context::Context;
use crate::wire::{Kind, Message};

#[derive(Default)]
pub struct Device {
    /// Its latest message, and whom that was about.
    sent: Option<(Kind, Nanos, Option<LegKey>)>,
    /// When it last took the floor, or was granted it.
    floor_at: Option<Nanos>,
}

pub fn can_show(row: &Row) -> bool {
    match row.event {
        Event::Voice => true,
        Event::Expire(Timer::T207 | Timer::T233 | Timer::T204 | Timer::T203) => false,
        Event::Press => row.from != NO_PERMISSION,
        Event::LetGo => row.from == HAS_PERMISSION,
        _ => {
            !row.sends.is_empty() && row.from & (SILENCE | PENDING_GRANTED) == 0
                || row.event == Event::Expire(Timer::T205)
        }
    }
}

/// The row that sends the RTP of a device in these states.
pub fn speech_row(states: States) -> Option<&'static Row> {
    receiver(&MACHINE, HAS_PERMISSION, Event::Voice, Guards::NONE).filter(|_| states & (HAS_PERMISSION | OFFERED) != 0)
}

impl Device {
    pub fn on_granted(&mut self, now: Nanos) {
        self.floor_at = self.floor_at.or(Some(now));
    }

    /// It sends a message about `subject` from one of these states. One that `opens` a call is its grant to itself.
    pub fn on_send(
        &mut self,
        cx: &mut Context<'_>,
        (key, states): (LegKey, States),
        message: &Message<'_>,
        (subject, opens): (Option<LegKey>, bool),
    ) {
        let (legs, kind, now) = (cx.legs, message.kind, cx.now.at);
        let (sent, floor_at) = (self.sent.replace((kind, now, subject)), self.floor_at);
        let since_own = |of: Kind| sent.filter(|it| (it.0, it.2) == (of, subject)).map(|(_, at, _)| now - at);
        let latest = |kind| subject.map(|subject| legs[subject].history().latest(kind).at);
        let is_asked = |question| {
            let queued_at =
                if kind == Kind::Granted { legs[key].history().latest(Kind::PositionInfo).at } else { LONG_AGO };
            let answered_at = sent.filter(|it| it.2 == subject).map_or(queued_at, |(_, at, _)| at.max(queued_at));
            latest(question).is_some_and(|at| cx.in_flight(at) && at > answered_at)
        };
        let has_been_silent = sent.is_some_and(|(last, at, _)| {
            let is_quiet = |&other: &LegKey| other == key || legs[other].history().active_at() < at;
            last == Kind::Release && legs.members(legs.call(key)).iter().all(is_quiet)
        });
        let states = match () {
            () if opens => START_STOP,
            () if has_been_silent && states & HAS_PERMISSION == 0 => SILENCE,
            () if states & OFFERED != 0 => states | HAS_PERMISSION,
            () => states,
        };
        let rows = || senders(&MACHINE, states, message, Guards::OPEN);
        let prompted = || {
            rows().filter(|row| match row.event {
                Event::Receive(question) => is_asked(question),
                Event::Expire(timer @ (Timer::T201 | Timer::T205)) => since_own(kind)
                    .is_some_and(|gap| (gap - cx.settings.timer(timer)).abs() <= cx.settings.timer(timer) / 2),
                _ => false,
            })
        };
        let may_be_too_long = floor_at.is_none_or(|at| now - at >= cx.settings.timer(Timer::T206) / 2);
        let unprompted = rows().filter(|row| match row.event {
            Event::Expire(Timer::T207) => may_be_too_long,
            Event::Expire(Timer::T204) => since_own(kind).is_some_and(|gap| gap <= cx.settings.answer_timeout),
            Event::Receive(question) => latest(question).is_none_or(|at| cx.in_flight(at)),
            _ => true,
        });
        let row = if prompted().next().is_some() { sole(prompted()) } else { sole(unprompted) };
        cx.cover(row.filter(|row| can_show(row)));
        self.floor_at = match kind {
            _ if opens || kind == Kind::Taken => Some(now),
            Kind::Release | Kind::Granted | Kind::Request => None,
            _ => floor_at,
        };
    }
}
