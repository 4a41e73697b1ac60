//! Counts the rows of the on-network participant (6.2.4).
//!
//! A message on its way to the participant may cross one that the participant sends, and then meets another state. The
//! row that receives a message therefore counts only once the in-flight window has passed, or once the participant has
//! shown that the message has arrived.

use super::certain_row::{Guards, certain_row, count_row, possible_sending_rows, sole};
use super::message_with_states::MessageWithStates;
use crate::calls::REPEAT_SPAN;
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::participant::*;
use crate::machine::{Event, Guard, Row, States, Timer};
use crate::replay::context::Context;
use crate::replay::duty::repeat_timer_of;
use crate::replay::states::participant::ParticipantStates;
use crate::wire::{Kind, Message};

const MAX_IN_FLIGHT: usize = 8;

/// A message from the server that may not have reached the participant yet.
struct UnconfirmedMessage {
    at: Nanos,
    kind: Kind,
    /// The participant's states just before the message arrives.
    before: States,
    /// The row to count once the message has arrived; `None` if that row is not certain.
    row: Option<&'static Row>,
    /// If the participant sends until this time what a row sends for the message, that is taken for the answer.
    answered_by: Nanos,
}

/// The participant's Floor Request, Floor Release or Floor Queue Position Request, while its timer may be running.
#[derive(Clone, Copy)]
struct PendingSend {
    kind: Kind,
    last_at: Nanos,
    sends: u32,
}

impl PendingSend {
    /// The timer that repeats the message.
    fn timer(self) -> Timer {
        repeat_timer_of(self.kind)
    }

    fn may_be_given_up(self, cx: &Context<'_>) -> bool {
        let waited = cx.now.at - self.last_at;
        // A counter whose limit the config does not state is taken to allow at least one repeat.
        let may_be_at_limit = self.sends >= cx.settings.limit(self.timer()).unwrap_or(2);
        waited > cx.settings.answer_timeout || may_be_at_limit && waited >= cx.settings.timer(self.timer()) / 2
    }

    fn is_given_up(self, cx: &Context<'_>) -> bool {
        cx.now.at - self.last_at > REPEAT_SPAN.max(2 * cx.settings.timer(self.timer()))
    }

    /// The state in which the participant waits for the answer. A Floor Queue Position Request has none of its own.
    fn waiting_state(self) -> States {
        match self.kind {
            Kind::Request => PENDING_REQUEST,
            Kind::Release => PENDING_RELEASE,
            _ => 0,
        }
    }
}

pub struct ParticipantCoverage {
    assume_loss: bool,
    /// The oldest first.
    in_flight: Vec<UnconfirmedMessage>,
    pending_send: Option<PendingSend>,
    /// The participant was granted the floor while queued, and has sent nothing since.
    is_offered: bool,
    /// The participant has originated the call with an SDP offer that leaves open whether it asks for the floor.
    may_have_asked: bool,
}

/// Whether a capture can tell this row from all others of the machine.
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

impl ParticipantCoverage {
    pub fn new(assume_loss: bool) -> Self {
        Self { assume_loss, in_flight: Vec::new(), pending_send: None, is_offered: false, may_have_asked: false }
    }

    /// Counts the rows that the passing of time has made certain. Gives the replay's states, plus those that can have
    /// been reached by now through a step that sends nothing: accepting a grant, or giving up a request or release.
    fn catch_up(&mut self, cx: &mut Context<'_>, replayed: &ParticipantStates) -> States {
        self.on_time(cx);
        let known = if self.assume_loss { replayed.with_loss() } else { replayed.without_loss() };
        let waiting = known & (PENDING_REQUEST | PENDING_RELEASE);
        let mut may_have_given_up = waiting != 0;
        if let Some(pending) = self.pending_send {
            let has_had_no_answer = known & !NO_PERMISSION == pending.waiting_state();
            if has_had_no_answer && pending.sends > 1 && pending.is_given_up(cx) {
                count_row(cx, &MACHINE, pending.waiting_state(), Event::Limit(pending.timer()), Guards::NONE);
                self.pending_send = None;
                return NO_PERMISSION;
            }
            if waiting == pending.waiting_state() && !pending.may_be_given_up(cx) {
                may_have_given_up = false;
            }
        }
        let accepted = if known & OFFERED != 0 { HAS_PERMISSION } else { 0 };
        let given_up = if may_have_given_up { NO_PERMISSION } else { 0 };
        known | accepted | given_up
    }

    /// The messages that are no longer in flight have arrived, unless loss is assumed.
    pub fn on_time(&mut self, cx: &mut Context<'_>) {
        let past = self.in_flight.iter().take_while(|message| !cx.in_flight(message.at)).count();
        for message in self.in_flight.drain(..past) {
            if !self.assume_loss {
                cx.emit_covered_row(message.row);
            }
        }
    }

    /// The participant shows that it has received the first message in flight that `fits`. Unless loss is assumed, the
    /// messages before that one have arrived too.
    fn confirm(&mut self, cx: &mut Context<'_>, fits: impl Fn(&UnconfirmedMessage) -> bool) {
        let Some(index) = self.in_flight.iter().position(fits) else { return };
        let may_be_lost = if self.assume_loss { index } else { 0 };
        for message in self.in_flight.drain(..=index).skip(may_be_lost) {
            cx.emit_covered_row(message.row);
        }
    }

    /// A message passes on its way to the participant.
    pub fn on_downlink(&mut self, cx: &mut Context<'_>, seen: &MessageWithStates<'_>) {
        let kind = seen.message.kind;
        let before = self.catch_up(cx, seen.leg_replay.participant_states());
        let may_have_asked = std::mem::take(&mut self.may_have_asked);
        if may_have_asked && self.pending_send.is_none() && matches!(kind, Kind::Idle | Kind::Granted) {
            // The server's first message shows whether the offer was taken for a floor request.
            let guards = Guards::NONE.given(Guard::Implicit, kind == Kind::Granted);
            count_row(cx, &MACHINE, START_STOP, Event::Originate, guards);
        }
        let row = certain_row(&MACHINE, before, Event::Receive(kind), seen.guards(cx));
        self.is_offered |= kind == Kind::Granted && row.is_some_and(|row| row.next(before) == OFFERED);
        self.pending_send.take_if(|pending| MACHINE.stopped_by(pending.timer()).has(kind));
        if self.in_flight.len() == MAX_IN_FLIGHT {
            self.in_flight.remove(0);
        }
        let answered_by = match seen.grant_status().turn() {
            Some(turn) if seen.leg_replay.holds_floor() => {
                // No round trip is longer than the time that the holder took to start talking after its grant.
                let round_trip = turn.grant_to_rtp.map(|reaction| reaction + cx.settings.disorder() / 2);
                cx.now.at + round_trip.unwrap_or(cx.settings.in_flight)
            }
            _ => LONG_AGO,
        };
        self.in_flight.push(UnconfirmedMessage { at: cx.now.at, kind, before, row, answered_by });
    }

    pub fn on_ack(&mut self, cx: &mut Context<'_>, ack: &Message<'_>) {
        self.confirm(cx, |message| Some(message.kind) == ack.acknowledged());
    }

    /// The participant sends a message other than a Floor Ack.
    pub fn on_uplink(&mut self, cx: &mut Context<'_>, seen: &MessageWithStates<'_>) {
        let kind = seen.message.kind;
        let states = self.catch_up(cx, seen.leg_replay.participant_states());
        let pending = self.pending_send.filter(|pending| !pending.is_given_up(cx));
        let row = self.sending_row(cx, seen.message, states, pending);
        // If the participant can have sent this before a message in flight arrived, that message may have met another
        // state, and its row is no longer certain.
        for message in &mut self.in_flight {
            if MACHINE.after_sending(message.before, kind) != 0 {
                message.row = None;
            }
        }
        cx.emit_covered_row(row);
        self.is_offered = false;
        if matches!(kind, Kind::Request | Kind::Release | Kind::PositionRequest) {
            let earlier_sends = pending.filter(|pending| pending.kind == kind).map_or(0, |pending| pending.sends);
            self.pending_send = Some(PendingSend { kind, last_at: cx.now.at, sends: earlier_sends.saturating_add(1) });
        }
    }

    /// The row by which the participant has sent a message, if that row is certain.
    fn sending_row(
        &self,
        cx: &Context<'_>,
        sent: &Message<'_>,
        states: States,
        pending: Option<PendingSend>,
    ) -> Option<&'static Row> {
        let rows_from = |states| possible_sending_rows(&MACHINE, states, sent, Guards::ALL_OPEN);
        // If the message can be an answer to one in flight, no other row is certain.
        for received in &self.in_flight {
            if let Some(row) = rows_from(received.before).find(|row| row.event == Event::Receive(received.kind)) {
                return (received.before == row.from && cx.now.at <= received.answered_by).then_some(row);
            }
        }
        let states = self.in_flight.iter().fold(states, |states, message| states | message.before);
        sole(rows_from(states).filter(|row| match row.event {
            Event::Receive(_) => false,
            // The state 'U: queued' does not say whether T104 is running.
            Event::Expire(Timer::T104) | Event::Limit(Timer::T104) => {
                pending.is_some_and(|pending| pending.timer() == Timer::T104)
            }
            _ => true,
        }))
    }

    /// The participant's RTP is flowing. Gives the row that sends the RTP, if that row is certain.
    pub fn on_speech(&mut self, cx: &mut Context<'_>, replayed: &ParticipantStates) -> Option<&'static Row> {
        let talking_in = |states| MACHINE.states_with_procedure(states, Event::Voice);
        let talking = talking_in(self.catch_up(cx, replayed));
        // If the participant could not talk before a Floor Granted, its RTP shows that the grant has arrived.
        self.confirm(cx, |message| message.kind == Kind::Granted && talking_in(message.before) == 0);
        if std::mem::take(&mut self.is_offered) && talking != 0 {
            count_row(cx, &MACHINE, OFFERED, Event::Accept, Guards::NONE);
        }
        let talking = self.in_flight.iter().fold(talking, |states, message| states | talking_in(message.before));
        certain_row(&MACHINE, talking, Event::Voice, Guards::NONE)
    }

    /// SIP has set up the call. If the offer only `may_ask` for the floor, the row is counted at the server's first
    /// message.
    pub fn on_set_up(&mut self, cx: &mut Context<'_>, originating: bool, asks_for_floor: bool, may_ask: bool) {
        self.may_have_asked = may_ask && !asks_for_floor;
        if !self.may_have_asked {
            let event = if originating { Event::Originate } else { Event::Join };
            count_row(cx, &MACHINE, START_STOP, event, Guards::NONE.given(Guard::Implicit, asks_for_floor));
        }
    }
}
