//! A participant that joins while another talks must be sent a Floor Taken (6.3.5.2.2).
//!
//! That another was talking shows only later: by the speech that the joiner is sent, or once the joiner's call is
//! known.

use crate::calls::{LegKey, Side};
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::machine::{Kinds, Timer, participant, towards};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::replay::LegReplay;
use crate::wire::{Kind, Message, indicator};

/// A participant whose joining is in the capture, while it is not yet known whether the floor was held at that time.
pub struct Joiner {
    /// The SDP answer, or the Acknowledgement of a Connect.
    joined: Stamp,
    /// When the joiner was first told how the floor stands, by one of `messages_for_joiner`.
    told_at: Nanos,
    /// The Floor Idle that the joiner was sent before any of those.
    told_idle: Option<Stamp>,
    /// The first Floor Request or Floor Release of the joiner.
    first_sent: Option<Kind>,
}

/// A Floor Taken, or the answer to a request, which a participant that joins with a request may be sent in its place.
fn messages_for_joiner() -> Kinds {
    participant::MACHINE.stopped_by(Timer::T101)
}

impl Joiner {
    pub fn new(joined: Stamp) -> Self {
        Self { joined, told_at: NEVER, told_idle: None, first_sent: None }
    }

    /// On a pre-established session, a client joins by acknowledging the Connect. Returns a joiner if the message is
    /// that Acknowledgement, and the client has surely not been told of the floor yet.
    pub fn of_session_message(cx: &Context<'_>, key: LegKey, kind: Kind) -> Option<Self> {
        let leg = &cx.legs[key];
        if kind != Kind::SessionAck || !leg.is_pre_established() || leg.has_ended() {
            return None;
        }
        let telling = messages_for_joiner().with(Kind::Idle);
        let is_told = Kind::all().any(|kind| telling.has(kind) && leg.history().latest(kind).frame > 0);
        let may_be_told_before_capture = leg.history().first().at <= cx.settings.answer_timeout;
        (!is_told && !may_be_told_before_capture).then(|| Self::new(cx.now))
    }

    pub fn joined_at(&self) -> Nanos {
        self.joined.at
    }

    pub fn told_idle(&self) -> Option<Stamp> {
        self.told_idle
    }

    pub fn on_message(&mut self, message: &Message<'_>, now: Stamp) {
        if messages_for_joiner().has(message.kind) {
            self.told_at = self.told_at.min(now.at);
        } else if message.kind == Kind::Idle && !message.indicates(indicator::DUAL_FLOOR) && self.told_at == NEVER {
            self.told_idle.get_or_insert(now);
        } else if matches!(message.kind, Kind::Request | Kind::Release) {
            self.first_sent.get_or_insert(message.kind);
        }
    }

    /// The floor turns out to have been held when the participant joined, and until `held_until`.
    pub fn on_floor_was_held(self, cx: &mut Context<'_>, leg_replay: &mut LegReplay, held_until: Nanos) {
        let omission = Omission::MissingTaken { to_late_joiner: true };
        let due = held_until.min(self.joined.at + cx.settings.answer_timeout);
        // A hold that ends right after the joining may have been over before the server counted the participant in.
        let server_had_time = due - self.joined.at > 2 * cx.settings.in_flight;
        // A joiner that releases without having asked may itself have been the holder, by a grant in its set-up.
        let may_be_holder = self.first_sent == Some(Kind::Release);
        if self.told_at <= due {
            cx.passed(omission.rules());
        } else {
            let duty = Duty::new(omission, Side::Server, self.joined, due).met_by(messages_for_joiner());
            let if_not_counted_in = if server_had_time { 0 } else { towards::START_STOP };
            let if_holder = if may_be_holder { towards::PERMITTED } else { 0 };
            leg_replay.owe_belatedly(cx, duty.excused_in(if_not_counted_in | if_holder));
        }
    }
}
