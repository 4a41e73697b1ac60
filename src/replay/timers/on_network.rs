//! Which messages of an on-network leg start, repeat and end the timers of the participant, the server and a
//! pre-established session.

use super::leg_timers::{Expiry, LegTimers};
use super::run::{Elapsed, observe_length};
use super::starting::{on_send, start_by};
use crate::calls::{LocatedMessage, RTP_PAUSE, Role, SequenceOrder, Side};
use crate::capture::time::{LONG_AGO, Nanos, SECOND};
use crate::machine::Timer::{self, *};
use crate::machine::{Event, Facts, Guard, States, dual, general, participant, session, towards};
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplay;
use crate::replay::states::grant_status::{DualPart, Turn};
use crate::replay::states::server::ServerStates;
use crate::replay::violation::{TimerMismatch, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Message, cause, field, indicator};

/// What the timers need to know of a leg from just before a message has stepped it.
pub struct LegBeforeMessage {
    /// The participant's states, if no packet was lost.
    participant_states: States,
    server_states: ServerStates,
    /// The participant's turn, if the participant holds the floor beyond doubt.
    certain_turn: Option<Turn>,
    /// The participant has a turn, beyond doubt or not.
    has_turn: bool,
    dual: DualPart,
    is_queued: bool,
    /// The server may still be waiting for the Floor Ack of a grant.
    may_lack_ack: bool,
}

impl LegBeforeMessage {
    pub fn of(cx: &Context<'_>, leg_replay: &LegReplay) -> Self {
        let grant_status = leg_replay.grant_status();
        Self {
            participant_states: leg_replay.participant_states().without_loss(),
            server_states: leg_replay.server_states(),
            certain_turn: grant_status.turn().copied().filter(|_| leg_replay.holds_floor()),
            has_turn: grant_status.turn().is_some(),
            dual: grant_status.dual(),
            is_queued: grant_status.is_queued(),
            may_lack_ack: leg_replay.acks().may_lack_ack_for(cx, Kind::Granted),
        }
    }
}

/// A message has stepped its leg, from `before` to the states that `leg_replay` has now.
pub fn on_message(
    cx: &mut Context<'_>,
    timers: &mut LegTimers,
    before: &LegBeforeMessage,
    leg_replay: &LegReplay,
    located: &LocatedMessage,
    message: &Message<'_>,
) {
    let leg = &cx.legs[located.leg];
    let kind = message.kind;
    let server_states = leg_replay.server_states();
    if matches!(located.order, SequenceOrder::Overtaken | SequenceOrder::OldRepeat) || leg.is_non_controlling_leg() {
        timers.discard_all(cx, &[T55, T56]);
        return;
    }
    measure_expiries(cx, timers, before, server_states, message);

    timers.stop_by_message(cx, kind);

    // In some releases, RTP from another talker ends a participant's repeats.
    let is_sent_speech = leg.downlink_rtp().is_flowing(cx.now.at);
    if is_sent_speech && located.from == Side::Server {
        timers.discard(cx, T100);
        timers.discard(cx, T101);
    }
    let participants_repeat = Expiry::owed_if(!is_sent_speech && !server_states.may_be(towards::TAKEN));

    match kind {
        Kind::Request | Kind::Release | Kind::PositionRequest => {
            let expiry = if kind == Kind::PositionRequest { Expiry::Owed } else { participants_repeat };
            on_send(cx, timers, &participant::MACHINE, before.participant_states, kind, expiry);
        }
        Kind::Connect | Kind::Disconnect => {
            on_send(cx, timers, &session::SERVER, States::MAX, kind, Expiry::owed_if(message.ack));
        }
        Kind::Idle => on_idle(cx, timers, before, located.order, message),
        Kind::Revoke => on_revoke(cx, timers, before, server_states, message),
        Kind::Granted => on_granted(cx, timers, before, message),
        _ => {}
    }
}

/// Measures the timers that repeat nothing, if this is the message that their expiry sends.
fn measure_expiries(
    cx: &mut Context<'_>,
    timers: &mut LegTimers,
    before: &LegBeforeMessage,
    server_states: ServerStates,
    message: &Message<'_>,
) {
    let kind = message.kind;
    // A dual floor ends with a Floor Taken that names the talker who goes on, and has no dual floor bit.
    let ends_dual_floor = kind == Kind::Taken && !message.indicates(indicator::DUAL_FLOOR) && timers.run(T11).is_some();
    let was_holder = before.server_states.is_within(towards::HOLDING);
    if was_holder && (!server_states.may_be(towards::HOLDING) || ends_dual_floor) {
        on_end_of_turn(cx, timers, before, ends_dual_floor);
    }
    if kind == Kind::Revoke && message.number(field::CAUSE) == Some(cause::REVOKE_TOO_LONG) {
        on_end_of_talk_time(cx, timers, before);
    }
    if let Some(run) = timers.run(T132).filter(|_| kind == Kind::Release) {
        timers.expire_since(cx, T132, run.started);
    }
}

/// Whether a message may be part of a dual floor, whose machine (6.3.6) has neither T7 nor T8.
fn is_on_dual_floor(before: &LegBeforeMessage, message: &Message<'_>) -> bool {
    message.indicates(indicator::DUAL_FLOOR) || before.dual != DualPart::None
}

/// T7 repeats a Floor Idle.
fn on_idle(
    cx: &mut Context<'_>,
    timers: &mut LegTimers,
    before: &LegBeforeMessage,
    order: SequenceOrder,
    idle: &Message<'_>,
) {
    // Some servers also send a message with the ack bit again for want of the Floor Ack.
    if order == SequenceOrder::Repeat && idle.ack {
        return;
    }
    if is_on_dual_floor(before, idle) {
        timers.discard(cx, T7);
        return;
    }
    if timers.try_repeat(cx, T7) {
        return;
    }
    let leg = &cx.legs[timers.leg()];
    // T7 may have been running for some time. After a silence longer than T4, this may be the Floor Idle for a
    // participant who joins another call; or the first Floor Idle of the run may have gone by MBMS.
    let may_join_another_call =
        leg.history().resumed_at() == cx.now.at && leg.history().pause_length() > cx.settings.timer(T4);
    let may_follow_mbms = idle.has(field::SEQUENCE)
        && leg.sequence().previous().is_some_and(|previous| cx.legs.mbms_at(leg) > previous.at + cx.settings.in_flight);
    let may_have_been_idle = before.server_states.may_be(towards::IDLE | towards::SENDS_MEDIA);
    if may_have_been_idle || may_join_another_call || may_follow_mbms {
        timers.start_uncertain(cx, T7);
    } else {
        let entry = general::MACHINE.step(general::TAKEN, Event::EnterIdle, Facts::NONE);
        start_by(cx, timers, entry, Expiry::owed_if(!leg.is_served_participant()));
    }
}

/// T8 repeats a Floor Revoke, and the first Floor Revoke to a holder starts the grace period T3.
fn on_revoke(
    cx: &mut Context<'_>,
    timers: &mut LegTimers,
    before: &LegBeforeMessage,
    server_states: ServerStates,
    revoke: &Message<'_>,
) {
    if is_on_dual_floor(before, revoke) {
        timers.discard(cx, T8);
        return;
    }
    // RTP without the floor can be answered twice: behind a non-controlling function by both servers, and otherwise
    // just after the first Floor Revoke.
    let leg = &cx.legs[timers.leg()];
    let is_behind_relay = leg.is_served_participant() || leg.role(Side::Server) == Role::NonControlling;
    let may_be_second_answer = revoke.number(field::CAUSE) == Some(cause::REVOKE_NO_PERMISSION)
        && timers.run(T8).is_some_and(|run| is_behind_relay || run.sends == 1 && cx.in_flight(run.started.at));
    if may_be_second_answer {
        timers.on_possible_repeat(cx, T8);
        timers.start_uncertain(cx, T8);
        return;
    }
    let may_be_repeat = before.server_states.may_be(towards::REVOKING | towards::SENDS_MEDIA);
    let expiry = Expiry::owed_if(!may_be_repeat);
    let is_repeat = on_send(cx, timers, &towards::MACHINE, before.server_states.states(), Kind::Revoke, expiry);
    if !is_repeat && before.certain_turn.is_some() && server_states.states() == towards::REVOKING {
        start_by(cx, timers, general::MACHINE.step(general::TAKEN, Event::EnterRevoke, Facts::NONE), Expiry::Owed);
    }
}

/// A Floor Granted that begins a turn may start T11, T20 and T132. T20 repeats a grant from the queue.
fn on_granted(cx: &mut Context<'_>, timers: &mut LegTimers, before: &LegBeforeMessage, granted: &Message<'_>) {
    let leg = &cx.legs[timers.leg()];
    let begins_turn = !before.server_states.may_be(towards::HOLDING)
        || !before.has_turn && leg.history().latest(Kind::Idle).at != LONG_AGO;
    let may_answer_upgrade = leg.upgrade_indicated_at().is_some_and(|at| cx.in_flight(at));
    // The next Floor Release may be for this grant, and no repeat of an earlier one.
    timers.discard(cx, T100);
    if begins_turn {
        check_duration(cx, timers, granted);
        if granted.indicates(indicator::DUAL_FLOOR) {
            let overriding = dual::MACHINE.step(dual::START_STOP, Event::Receive(Kind::Request), Facts::NONE);
            start_by(cx, timers, overriding, Expiry::NotOwed);
        }
        // T20 and T132 stop when the participant starts to talk, which shows only if the capture has its RTP.
        let sees_speech = leg.uplink_rtp().is_followed();
        let facts = Facts::NONE.with(Guard::WasQueued, before.is_queued);
        start_by(
            cx,
            timers,
            general::MACHINE.step(general::IDLE, Event::EnterTaken, facts),
            Expiry::owed_if(sees_speech),
        );
        let states = before.participant_states;
        let received = Event::Receive(Kind::Granted);
        if sees_speech && participant::MACHINE.states_with_procedure(states, received) == states {
            start_by(cx, timers, participant::MACHINE.procedures(states, received), Expiry::NotOwed);
        }
    } else if may_answer_upgrade || granted.ack && (before.may_lack_ack || timers.run(T20).is_none()) {
        // The server may have sent the grant again for an upgrade, or for want of the Floor Ack.
        timers.discard(cx, T20);
    } else if !timers.try_repeat(cx, T20) {
        timers.start_uncertain(cx, T20);
    }
}

/// The Duration of a grant that begins a turn announces T2, or T12 on a dual floor, in whole seconds.
fn check_duration(cx: &mut Context<'_>, timers: &LegTimers, granted: &Message<'_>) {
    let key = timers.leg();
    let timer = if granted.indicates(indicator::DUAL_FLOOR) { T12 } else { T2 };
    let Some(seconds) = granted.number(field::DURATION).filter(|&seconds| seconds > 0) else { return };
    let announced = Nanos::from(seconds) * SECOND;
    observe_length(cx, key, timer, announced);
    let Some(stated) = cx.settings.stated(timer) else { return };
    if (announced - stated).abs() >= SECOND {
        let since = cx.legs[key].history().latest(Kind::Request).at.max(cx.now.at - cx.settings.in_flight);
        let violation = Violation::TimerMismatch(TimerMismatch::Duration { timer, granted: seconds });
        cx.suspect(cx.suspicion_against(key, Side::Server, violation).since(since));
    } else {
        cx.passed(&[Rule::TimerMismatch]);
    }
}

/// A Floor Revoke for a burst that is too long shows T2, which has started between the grant and the first RTP. If the
/// grant had a Duration, the rules on Duration check the time instead.
fn on_end_of_talk_time(cx: &mut Context<'_>, timers: &mut LegTimers, before: &LegBeforeMessage) {
    let Some(turn) = before.certain_turn else { return };
    let shows_t2 =
        turn.is_surely_new && turn.duration == 0 && !turn.has_unattributed_rtp && before.dual == DualPart::None;
    if shows_t2 && let Some(first_rtp) = turn.talking_since {
        let time = Elapsed { at_least: cx.now.at - first_rtp.at, at_most: cx.now.at - turn.granted.at };
        timers.expire(cx, T2, first_rtp, time);
    }
}

/// The server ends a turn. Without a Floor Release from the holder, either the grace period T3 is over, or the holder
/// has been silent for T1 or T11.
fn on_end_of_turn(cx: &mut Context<'_>, timers: &mut LegTimers, before: &LegBeforeMessage, ends_dual_floor: bool) {
    let speech = cx.legs[timers.leg()].uplink_rtp();
    let now = cx.now.at;
    if let Some(run) = timers.run(T3) {
        // If the speech has had a gap, T1 may have expired first, and T3 may be longer than the time seen.
        let has_talked_throughout = now - speech.last().at < RTP_PAUSE && speech.first().at < run.started.at;
        let ran = now - run.started.at;
        let at_most = if has_talked_throughout { ran } else { Nanos::MAX };
        timers.expire(cx, T3, run.started, Elapsed { at_least: ran, at_most });
        return;
    }
    let Some(turn) = before.certain_turn else { return };
    if !speech.is_followed() || turn.has_unattributed_rtp || turn.is_reported {
        return;
    }
    let timer = match before.dual {
        DualPart::None => T1,
        DualPart::Overriding if ends_dual_floor => T11,
        _ => return,
    };
    // Speech that has only just resumed may have crossed the message. If the turn ends in mid-burst or just after its
    // grant, the fault is no timer's.
    let has_just_resumed = cx.in_flight(speech.first().at);
    if has_just_resumed || speech.is_steady(now, cx.settings.in_flight) || now - turn.granted.at < RTP_PAUSE {
        return;
    }
    let last_rtp = speech.last();
    if last_rtp.at > turn.renewed_at {
        timers.expire_since(cx, timer, last_rtp);
    } else if turn.is_surely_new {
        // The holder has not talked since its latest Floor Granted. After a grant from the queue the server may wait
        // for longer than the timer, so the time is only an upper bound.
        let at_most = now - turn.granted.at.max(last_rtp.at);
        timers.expire(cx, timer, turn.granted, Elapsed { at_least: 0, at_most });
    }
}

/// The participant's RTP shows that the participant has been granted the floor, and has taken it up.
pub fn on_speech(cx: &mut Context<'_>, timers: &mut LegTimers) {
    for timer in stopped_by_speech() {
        timers.end(cx, timer);
    }
}

/// RTP that may be the participant's, or another's.
pub fn on_unattributed_speech(cx: &mut Context<'_>, timers: &mut LegTimers) {
    for timer in stopped_by_speech() {
        timers.discard(cx, timer);
    }
}

fn stopped_by_speech() -> impl Iterator<Item = Timer> {
    let granted = participant::MACHINE.procedures(participant::ACTIVE, Event::Receive(Kind::Granted));
    let accepted = participant::MACHINE.procedures(participant::OFFERED, Event::Accept);
    let forwarded = general::MACHINE.procedures(general::TAKEN, Event::Media);
    granted.chain(accepted).chain(forwarded).flat_map(|row| row.stops).copied()
}
