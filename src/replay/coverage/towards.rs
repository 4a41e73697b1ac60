//! Counts the rows of the machine towards one participant: the server's (6.3.5), or a non-controlling function's
//! (6.5.5).
//!
//! Only the messages that this machine sends show its steps. A row that passes the participant's message on to the
//! call's machine therefore counts when the answer comes back.

use super::certain_row::{Guards, certain_row, possible_sending_rows, sole};
use super::message_with_states::MessageWithStates;
use super::unanswered::{UnansweredMessage, UnansweredMessages};
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::towards::{ACTIVE, HOLDING, IDLE, MACHINE, START_STOP, TAKEN};
use crate::machine::{Event, Guard, Machine, Row, States, participant, relay};
use crate::replay::context::Context;
use crate::replay::duty::repeat_timer_of;
use crate::wire::Kind;
use smallvec::SmallVec;

/// The machine towards a participant, and the states that it can be in.
#[derive(Clone, Copy)]
pub struct TowardsStates {
    machine: &'static Machine,
    states: States,
}

impl TowardsStates {
    pub fn of_server(states: States) -> Self {
        Self { machine: &MACHINE, states }
    }

    /// The replay follows a non-controlling function with the states of 6.3.5 too. This turns them into those of 6.5.5.
    pub fn of_relay(server_states: States) -> Self {
        let with_permission = if server_states & HOLDING != 0 { relay::HAS_PERMISSION } else { 0 };
        let without_permission = if server_states & !HOLDING != 0 { relay::NO_PERMISSION } else { 0 };
        Self { machine: &relay::PARTICIPANT_INTERFACE, states: with_permission | without_permission }
    }

    fn is_relay(self) -> bool {
        !std::ptr::eq(self.machine, &MACHINE)
    }

    pub fn certain_row(self, event: Event, guards: Guards) -> Option<&'static Row> {
        certain_row(self.machine, self.states, event, guards)
    }
}

/// Whether a capture can tell this row, of either machine, from all others of its machine.
pub fn can_show(row: &Row) -> bool {
    match row.event {
        Event::Join => !row.sends.is_empty(),
        // Before and after the call proper, a row sends nothing or just what a row of the next state sends.
        _ if row.from & ACTIVE == 0 => false,
        Event::Receive(Kind::Release) => {
            !row.sends.is_empty() || row.guard.is_none() && row.from != relay::NO_PERMISSION
        }
        Event::Receive(kind) => matches!(kind, Kind::Request | Kind::PositionRequest),
        Event::FromArbitration(Kind::PositionInfo) => row.from != TAKEN,
        Event::FromArbitration(kind) => kind != Kind::Ack,
        event => matches!(event, Event::Media | Event::Expire(_) | Event::ReleaseStep1),
    }
}

/// What has prompted a message from the server, as far as the recipient's own messages go.
pub enum Prompt {
    AnswerTo(UnansweredMessage),
    /// The message answers nothing that the recipient has sent.
    Unasked,
    /// Nothing certain can be said of the message.
    Unclear,
}

/// The row that has queued a request which may have pre-empted the talker.
///
/// The general machine also queues a pre-emptive request, and sends its position (6.3.4.4.7). This machine's row
/// therefore counts only at the next message, if no Floor Revoke has followed the request.
#[derive(Clone, Copy)]
struct UnconfirmedQueueing {
    row: &'static Row,
    requested_at: Nanos,
}

#[derive(Default)]
pub struct TowardsCoverage {
    unanswered: UnansweredMessages,
    /// When the call was set up, if the server has sent nothing on the leg since.
    joined_at: Option<Nanos>,
    /// The time of the latest Floor Idle or Floor Taken on the leg.
    idle_or_taken_at: Option<Nanos>,
    /// A later Floor Idle or Floor Taken has reached the participant by a way that the capture lacks.
    has_missed_idle_or_taken: bool,
    queueing: Option<UnconfirmedQueueing>,
}

impl TowardsCoverage {
    pub fn on_set_up(&mut self, now: Nanos) {
        self.joined_at = Some(now);
    }

    /// The participant sends a message other than a Floor Ack.
    pub fn on_uplink(&mut self, cx: &Context<'_>, seen: &MessageWithStates<'_>) {
        // If the participant asks again although the capture has no answer to its Floor Release, it may have had one.
        let release = seen.grant_status().released();
        let is_release_unanswered =
            release.is_some_and(|release| Some(release.at) > self.idle_or_taken_at && !cx.in_flight(release.at));
        self.has_missed_idle_or_taken |= seen.message.kind == Kind::Request && is_release_unanswered;
        self.unanswered.add(cx, seen.message, seen.server_states());
    }

    /// The server sends a message other than a Floor Ack. Rows are counted only if the participant has a machine
    /// `towards` it alone.
    pub fn on_downlink(
        &mut self,
        cx: &mut Context<'_>,
        seen: &MessageWithStates<'_>,
        towards: Option<TowardsStates>,
    ) -> Prompt {
        // A Floor Idle or Floor Taken that went by MBMS, or by another unseen way, has changed the state.
        let may_have_wrong_states =
            self.has_missed_idle_or_taken || cx.legs.mbms_at() > self.idle_or_taken_at.unwrap_or(LONG_AGO);
        if seen.message.kind.is_idle_or_taken() {
            self.idle_or_taken_at = Some(cx.now.at);
            self.has_missed_idle_or_taken = false;
        }
        if let Some(UnconfirmedQueueing { row, requested_at }) = self.queueing.take() {
            let since = requested_at - cx.settings.disorder();
            if seen.floor.is_some_and(|floor| !floor.may_have_revoked(since, requested_at)) {
                cx.emit_covered_row(Some(row));
            }
        }
        self.unanswered.drop_old(cx);
        let joined_at = self.joined_at.take();
        let answered = towards
            .and_then(|towards| self.own_answers(cx, seen, towards).map(|(_, asked)| asked).max_by_key(|it| it.at))
            .or_else(|| self.answered_by_call(seen.message.kind));
        if seen.is_stale() || answered.is_some_and(|asked| self.unanswered.is_crossed(cx, asked.kind)) {
            return Prompt::Unclear;
        }
        if !may_have_wrong_states && let Some(towards) = towards {
            match joined_at {
                // The server's first message tells a participant that has just joined whether the floor is taken.
                Some(joined_at) if towards.states == IDLE | TAKEN && !towards.is_relay() => {
                    if cx.in_flight(joined_at) && answered.is_none() {
                        let rows = possible_sending_rows(&MACHINE, START_STOP, seen.message, Guards::ALL_OPEN);
                        cx.emit_covered_row(sole(rows.filter(|row| row.event == Event::Join)));
                    }
                }
                _ => self.count(cx, seen, towards, answered),
            }
        }
        if let Some(asked) = answered {
            self.unanswered.on_answer(cx, asked.kind);
        }
        if may_have_wrong_states { Prompt::Unclear } else { answered.map_or(Prompt::Unasked, Prompt::AnswerTo) }
    }

    /// The rows by which the machine itself can have sent this message as an answer, each with the message answered.
    fn own_answers(
        &self,
        cx: &Context<'_>,
        seen: &MessageWithStates<'_>,
        towards: TowardsStates,
    ) -> impl Iterator<Item = (&'static Row, UnansweredMessage)> {
        // A Floor Taken that names a new talker comes from the call's machine, even if it follows a Floor Release.
        let names_new_talker =
            seen.message.kind == Kind::Taken && seen.leg_replay.announced_talker().differs(seen.located.talker);
        // The Floor Indicator does not say whether a multi-talker group has room for another talker.
        let guards = seen.guards(cx).open(Guard::Multi);
        let rows = possible_sending_rows(towards.machine, towards.states, seen.message, guards);
        rows.filter_map(move |row| match row.event {
            Event::Receive(_) if names_new_talker && row.from == TAKEN => None,
            Event::Receive(kind) => Some((row, self.unanswered.latest(kind)?)),
            _ => None,
        })
    }

    /// The participant's message that an `answer` from the call's machine is for: the one whose timer the answer stops.
    fn answered_by_call(&self, answer: Kind) -> Option<UnansweredMessage> {
        let is_answered = |&asked: &Kind| match asked {
            Kind::QueuedRequests => answer == Kind::QueuedRequests,
            // A Floor Taken stops T101, but is caused by another participant's request.
            Kind::Request if answer == Kind::Taken => false,
            _ => participant::MACHINE.stopped_by(repeat_timer_of(asked)).has(answer),
        };
        let kinds = [Kind::QueuedRequests, Kind::Release, Kind::Request, Kind::PositionRequest];
        kinds.into_iter().filter(is_answered).find_map(|kind| self.unanswered.latest(kind))
    }

    /// Counts the row that has sent a message, and the row that has passed on the message that is `answered`.
    fn count(
        &mut self,
        cx: &mut Context<'_>,
        seen: &MessageWithStates<'_>,
        towards: TowardsStates,
        answered: Option<UnansweredMessage>,
    ) {
        let message = seen.message;
        let grant_status = seen.grant_status();
        let own_answers: SmallVec<[_; 4]> = self.own_answers(cx, seen, towards).map(|(row, _)| row).collect();
        if let Some(asked) = answered.filter(|_| !own_answers.is_empty()) {
            let Some(row) = sole(own_answers.into_iter()) else { return };
            // If the machine can be in a state that the row is not for, the call's machine may have answered.
            let is_certain = towards.states & !row.from == 0 && cx.in_flight(asked.at) && !grant_status.is_dual();
            if is_certain && row.guard == Some(Guard::Queueing) && asked.may_preempt {
                self.queueing = Some(UnconfirmedQueueing { row, requested_at: asked.at });
            } else if is_certain {
                cx.emit_covered_row(Some(row));
            }
            return;
        }

        let mut guards = seen.guards(cx);
        let may_answer_unseen_message = !seen.is_two_way(cx) || cx.in_flight(seen.leg_replay.followed_since());
        let may_be_resent_for_ack =
            message.ack && message.kind == Kind::Granted && grant_status.turn().is_some() && answered.is_none();
        let rows = possible_sending_rows(towards.machine, towards.states, message, guards);
        let row = sole(rows.filter(|row| may_answer_unseen_message || !matches!(row.event, Event::Receive(_))));
        cx.emit_covered_row(row.filter(|row| can_show(row) && !may_be_resent_for_ack));

        if let Some(asked) = answered.filter(|asked| asked.found_in == seen.server_states()) {
            // A request that is granted while the floor is taken, without being queued first, has pre-empted.
            if message.kind == Kind::Granted && !grant_status.is_queued() {
                guards = guards.given(Guard::Refused, false).given(Guard::Preemptive, true);
            }
            let row = towards.certain_row(Event::Receive(asked.kind), guards);
            cx.emit_covered_row(row.filter(|row| row.passes && can_show(row)));
        }
    }
}
