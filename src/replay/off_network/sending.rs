//! By which row has an off-network device sent a message?

use crate::calls::LegKey;
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::off_network::*;
use crate::machine::{Event, Guards, Row, State, States, Timer};
use crate::replay::context::Context;
use crate::replay::step::Step;
use crate::wire::{Kind, Message};

/// A message that a device has sent.
#[derive(Clone, Copy, Debug)]
struct Sent {
    kind: Kind,
    at: Nanos,
    /// The device that the message is about.
    subject: Option<LegKey>,
}

/// What one device has sent so far, as far as that tells the rows of its next message apart.
#[derive(Clone, Debug, Default)]
pub struct Sends {
    latest: Option<Sent>,
    /// When the device took or was granted the floor, if it has not given the floor up since.
    floor_since: Option<Nanos>,
}

impl Sends {
    pub fn on_granted(&mut self, now: Nanos) {
        self.floor_since.get_or_insert(now);
    }

    /// The device of the leg `key` sends a message about `subject`. The replay has the device in one of `states`, and
    /// most likely in the state `likeliest`.
    pub fn step(
        &mut self,
        cx: &Context<'_>,
        key: LegKey,
        states: States,
        likeliest: State,
        message: &Message<'_>,
        subject: Option<LegKey>,
    ) -> Step {
        let kind = message.kind;
        let from = if states == START_STOP {
            START_STOP
        } else if states & HAS_PERMISSION == 0 && self.has_been_silent_since_release(cx, key) {
            SILENCE | likeliest
        } else {
            // Accepting a grant sends nothing, so the user may have done that.
            states | likeliest | if states & OFFERED != 0 { HAS_PERMISSION } else { 0 }
        };
        let usual_state = if kind == Kind::Request { SILENCE } else { HAS_PERMISSION };
        let rows_from = |from| Step::sending(&MACHINE, from, message, Guards::ALL_OPEN);
        let step = self.narrow(cx, key, rows_from(from).or_else(|| rows_from(ACTIVE)), kind, subject);

        self.latest = Some(Sent { kind, at: cx.now.at, subject });
        match kind {
            Kind::Taken => self.floor_since = Some(cx.now.at),
            Kind::Release | Kind::Granted | Kind::Request => self.floor_since = None,
            _ => {}
        }
        step.prefer(|row| row.from & usual_state != 0)
    }

    /// Whether the device's latest message is a Floor Release, and no other device has sent anything since.
    fn has_been_silent_since_release(&self, cx: &Context<'_>, key: LegKey) -> bool {
        let Some(release) = self.latest.filter(|latest| latest.kind == Kind::Release) else { return false };
        let is_silent = |&other: &LegKey| other == key || cx.legs[other].history().active_at() < release.at;
        cx.legs.members(cx.legs.call(key)).iter().all(is_silent)
    }

    /// Keeps the rows whose event the capture shows, or if there is none, those whose event is possible.
    fn narrow(&self, cx: &Context<'_>, key: LegKey, step: Step, kind: Kind, subject: Option<LegKey>) -> Step {
        let now = cx.now.at;
        let latest_about_subject = self.latest.filter(|latest| latest.subject == subject);
        // If the message is a repeat, the time since the send before.
        let repeat_gap = latest_about_subject.filter(|latest| latest.kind == kind).map(|latest| now - latest.at);
        let subject_sent_at = |asked: Kind| subject.map(|subject| cx.legs[subject].history().latest(asked).at);
        // A request that is older than this has had its answer. A grant after a Floor Queue Position Info is from the
        // queue.
        let queued_at =
            if kind == Kind::Granted { cx.legs[key].history().latest(Kind::PositionInfo).at } else { LONG_AGO };
        let answered_at = latest_about_subject.map_or(queued_at, |latest| latest.at.max(queued_at));

        let is_shown = |row: &Row| match row.event {
            Event::Receive(asked) => subject_sent_at(asked).is_some_and(|at| cx.in_flight(at) && at > answered_at),
            Event::Expire(timer @ (Timer::T201 | Timer::T205)) => {
                let period = cx.settings.timer(timer);
                repeat_gap.is_some_and(|gap| (gap - period).abs() <= period / 2)
            }
            _ => false,
        };
        let is_possible = |row: &Row| match row.event {
            Event::Expire(Timer::T207) => {
                self.floor_since.is_none_or(|since| now - since >= cx.settings.timer(Timer::T206) / 2)
            }
            Event::Expire(Timer::T204) => repeat_gap.is_some_and(|gap| gap <= cx.settings.answer_timeout),
            Event::Receive(asked) => subject_sent_at(asked).is_none_or(|at| cx.in_flight(at)),
            _ => true,
        };
        if step.any(is_shown) {
            step.narrow(is_shown)
        } else {
            step.narrow(is_possible).prefer(|row| !matches!(row.event, Event::Receive(_)))
        }
    }
}
