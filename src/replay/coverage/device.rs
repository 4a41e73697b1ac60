//! Counts the rows of an off-network device (7.2.3). A device may be out of range of any other, so a message in the
//! capture need not have reached it. Only the rows that send something count.

use super::certain_row::{Guards, certain_row, possible_sending_rows, sole};
use crate::calls::LegKey;
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::off_network::*;
use crate::machine::{Event, Row, States, Timer};
use crate::replay::context::Context;
use crate::wire::{Kind, Message};

/// A message that a device has sent.
#[derive(Clone, Copy)]
struct DeviceMessage {
    kind: Kind,
    at: Nanos,
    /// The device that the message is about.
    subject: Option<LegKey>,
}

#[derive(Default)]
pub struct DeviceCoverage {
    last_sent: Option<DeviceMessage>,
    /// When the device took or was granted the floor, if it has not given the floor up since.
    floor_since: Option<Nanos>,
}

/// Whether a capture can tell this row from all others of the machine.
pub fn can_show(row: &Row) -> bool {
    match row.event {
        Event::Voice | Event::Expire(Timer::T205) => true,
        Event::Expire(Timer::T207 | Timer::T233 | Timer::T204 | Timer::T203) => false,
        Event::Press => row.from != NO_PERMISSION,
        Event::LetGo => row.from == HAS_PERMISSION,
        _ => !row.sends.is_empty() && row.from & (SILENCE | PENDING_GRANTED) == 0,
    }
}

/// The row that sends the RTP of a device in these states, if any of them allows RTP.
pub fn speech_row(states: States) -> Option<&'static Row> {
    if states & (HAS_PERMISSION | OFFERED) == 0 {
        return None;
    }
    certain_row(&MACHINE, HAS_PERMISSION, Event::Voice, Guards::NONE)
}

impl DeviceCoverage {
    pub fn on_granted(&mut self, now: Nanos) {
        self.floor_since.get_or_insert(now);
    }

    /// The device of the leg `key` sends a message about `subject`. The replay has the device in one of `states`.
    pub fn on_send(
        &mut self,
        cx: &mut Context<'_>,
        key: LegKey,
        states: States,
        message: &Message<'_>,
        subject: Option<LegKey>,
        opens_call: bool,
    ) {
        let states = if opens_call {
            START_STOP
        } else if states & HAS_PERMISSION == 0 && self.has_been_silent_since_release(cx, key) {
            SILENCE
        } else if states & OFFERED != 0 {
            // Accepting a grant sends nothing, so the user may have done that.
            states | HAS_PERMISSION
        } else {
            states
        };
        let row = self.sending_row(cx, key, states, message, subject);
        cx.emit_covered_row(row.filter(|row| can_show(row)));

        let kind = message.kind;
        self.last_sent = Some(DeviceMessage { kind, at: cx.now.at, subject });
        if opens_call || kind == Kind::Taken {
            self.floor_since = Some(cx.now.at);
        } else if matches!(kind, Kind::Release | Kind::Granted | Kind::Request) {
            self.floor_since = None;
        }
    }

    /// Whether the device's latest message is a Floor Release, and no other device has sent anything since.
    fn has_been_silent_since_release(&self, cx: &Context<'_>, key: LegKey) -> bool {
        let Some(release) = self.last_sent.filter(|last| last.kind == Kind::Release) else { return false };
        let is_silent = |&other: &LegKey| other == key || cx.legs[other].history().active_at() < release.at;
        cx.legs.members(cx.legs.call(key)).iter().all(is_silent)
    }

    /// The row by which the device has sent a message, if that row is certain. A row whose event the capture shows is
    /// preferred to all rows whose event is merely possible.
    fn sending_row(
        &self,
        cx: &Context<'_>,
        key: LegKey,
        states: States,
        message: &Message<'_>,
        subject: Option<LegKey>,
    ) -> Option<&'static Row> {
        let kind = message.kind;
        let now = cx.now.at;
        let last_about_subject = self.last_sent.filter(|last| last.subject == subject);
        // If the message is a repeat, the time since the send before.
        let repeat_gap = last_about_subject.filter(|last| last.kind == kind).map(|last| now - last.at);
        let subject_sent_at = |asked: Kind| subject.map(|subject| cx.legs[subject].history().latest(asked).at);
        // A request that is older than this has had its answer. A grant after a Floor Queue Position Info is from the
        // queue.
        let queued_at =
            if kind == Kind::Granted { cx.legs[key].history().latest(Kind::PositionInfo).at } else { LONG_AGO };
        let answered_at = last_about_subject.map_or(queued_at, |last| last.at.max(queued_at));

        let is_event_shown = |row: &&Row| match row.event {
            Event::Receive(asked) => subject_sent_at(asked).is_some_and(|at| cx.in_flight(at) && at > answered_at),
            Event::Expire(timer @ (Timer::T201 | Timer::T205)) => {
                let period = cx.settings.timer(timer);
                repeat_gap.is_some_and(|gap| (gap - period).abs() <= period / 2)
            }
            _ => false,
        };
        let is_event_possible = |row: &&Row| match row.event {
            Event::Expire(Timer::T207) => {
                self.floor_since.is_none_or(|since| now - since >= cx.settings.timer(Timer::T206) / 2)
            }
            Event::Expire(Timer::T204) => repeat_gap.is_some_and(|gap| gap <= cx.settings.answer_timeout),
            Event::Receive(asked) => subject_sent_at(asked).is_none_or(|at| cx.in_flight(at)),
            _ => true,
        };
        let rows = || possible_sending_rows(&MACHINE, states, message, Guards::ALL_OPEN);
        if rows().any(|row| is_event_shown(&row)) {
            sole(rows().filter(is_event_shown))
        } else {
            sole(rows().filter(is_event_possible))
        }
    }
}
