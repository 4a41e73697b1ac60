//! What starts the timers of a participant, a server and a participating function, and what shows their end.

use super::running::{Timers, observe};
use crate::calls::{LocatedMessage, Order, PAUSE, Role, Side};
use crate::capture::time::{LONG_AGO, Nanos, SECOND};
use crate::machine::Timer::*;
use crate::machine::{States, participant, towards};
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplay;
use crate::replay::states::grant_status::{DualPart, Turn};
use crate::replay::states::server::ServerStates;
use crate::replay::violation::{TimerMismatch, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Message, cause, field, indicator};

/// A leg as a message finds it.
pub struct Before {
    belief: States,
    view: ServerStates,
    /// Its turn, if it holds the floor beyond doubt.
    turn: Option<Turn>,
    dual: DualPart,
    is_queued: bool,
    has_turn: bool,
    /// The server may still be waiting for the Ack of a grant.
    lacks_ack: bool,
}

impl Before {
    pub fn of(cx: &Context<'_>, exchange: &LegReplay) -> Self {
        let (permission, belief) = (exchange.grant_status(), exchange.participant_states().lossless());
        let turn = permission.turn().copied().filter(|_| exchange.holds_floor());
        Self {
            belief,
            view: exchange.server_states(),
            turn,
            dual: permission.dual(),
            is_queued: permission.is_queued(),
            has_turn: permission.turn().is_some(),
            lacks_ack: exchange.acks().may_lack(cx, Kind::Granted),
        }
    }
}

/// A message has stepped its leg.
pub fn on_message(
    cx: &mut Context<'_>,
    timers: &mut Timers,
    (before, exchange): (&Before, &LegReplay),
    (located, message): (&LocatedMessage, &Message<'_>),
) {
    let (leg, kind, view) = (&cx.legs[located.leg], message.kind, exchange.server_states());
    let (is_dual, cause) = (message.indicates(indicator::DUAL_FLOOR), message.number(field::CAUSE));
    if matches!(located.order, Order::Overtaken | Order::OldRepeat) || leg.is_non_controlling_leg() {
        return timers.discard_all(cx, &[T55, T56]);
    }
    // A dual floor ends with a Floor Taken about the talker that goes on.
    let ends_dual_floor = kind == Kind::Taken && !is_dual && timers.run(T11).is_some();
    if before.view.is_within(towards::HOLDING) && (!view.may_be(towards::HOLDING) || ends_dual_floor) {
        on_end_of_turn(cx, timers, before, ends_dual_floor);
    }
    if kind == Kind::Revoke && cause == Some(cause::REVOKE_TOO_LONG) {
        on_end_of_talk_time(cx, timers, before);
    }
    if let Some(run) = timers.run(T132).filter(|_| kind == Kind::Release) {
        timers.expire(cx, T132, run.started, [cx.now.at - run.started.at; 2]);
    }
    // RTP from another ends a participant's repeats in some releases.
    let hears_speech = leg.downlink_rtp().is_flowing(cx.now.at);
    if hears_speech && located.from == Side::Server {
        [T100, T101].into_iter().for_each(|timer| timers.discard(cx, timer));
    }
    timers.on_message(cx, kind);
    let is_behind_relay = leg.is_tagged() || leg.role(Side::Server) == Role::NonControlling;
    let hears_none = !hears_speech && !view.may_be(towards::TAKEN);
    // After a silence of T4 a notice may greet it in another call, and the first of a run may have gone by MBMS.
    let may_be_amid_run = leg.history().resumed_at() == cx.now.at && leg.history().pause() > cx.settings.timer(T4)
        || message.has(field::SEQUENCE)
            && leg.sequence().previous().is_some_and(|it| cx.legs.mbms_at() > it.at + cx.settings.in_flight);
    match kind {
        Kind::Request if !timers.repeat(cx, T101) => timers.start(cx, T101, hears_none),
        Kind::PositionRequest if !timers.repeat(cx, T104) => timers.start(cx, T104, true),
        Kind::Release
            if !timers.repeat(cx, T100) && before.belief & (participant::NO_PERMISSION | participant::OFFERED) == 0 =>
        {
            timers.start(cx, T100, hears_none);
        }
        Kind::Connect if !timers.repeat(cx, T55) => timers.start(cx, T55, message.ack),
        Kind::Disconnect if !timers.repeat(cx, T56) => timers.start(cx, T56, message.ack),
        // With the ack bit, an implementation may also send again for want of the Ack.
        Kind::Idle if located.order == Order::Repeat && message.ack => {}
        Kind::Idle if is_dual || before.dual != DualPart::None => timers.discard(cx, T7),
        Kind::Idle if timers.repeat(cx, T7) => {}
        Kind::Idle if before.view.may_be(towards::IDLE | towards::SENDS_MEDIA) || may_be_amid_run => {
            timers.join(cx, T7)
        }
        Kind::Idle => timers.start(cx, T7, !leg.is_tagged()),
        Kind::Revoke if is_dual || before.dual != DualPart::None => timers.discard(cx, T8),
        // Behind a non-controlling function, both servers answer RTP without the floor.
        Kind::Revoke
            if cause == Some(cause::REVOKE_NO_PERMISSION)
                && timers.run(T8).is_some_and(|it| is_behind_relay || it.sends == 1 && cx.in_flight(it.started.at)) =>
        {
            timers.join(cx, T8);
        }
        Kind::Revoke if !timers.repeat(cx, T8) => {
            timers.start(cx, T8, !before.view.may_be(towards::REVOKING | towards::SENDS_MEDIA));
            if before.turn.is_some() && view.states() == towards::REVOKING {
                timers.start(cx, T3, true);
            }
        }
        Kind::Granted
            if !before.view.may_be(towards::HOLDING)
                || !before.has_turn && leg.history().latest(Kind::Idle).at != LONG_AGO =>
        {
            check_duration(cx, located, message);
            if is_dual {
                timers.start(cx, T11, false);
            }
            if before.is_queued {
                timers.start(cx, T20, leg.uplink_rtp().is_followed());
            }
            if before.belief & !(participant::QUEUED | participant::OFFERED) == 0 && leg.uplink_rtp().is_followed() {
                timers.start(cx, T132, false);
            }
        }
        Kind::Granted if message.ack && (before.lacks_ack || timers.run(T20).is_none()) => timers.discard(cx, T20),
        Kind::Granted if !timers.repeat(cx, T20) => timers.join(cx, T20),
        _ => {}
    }
}

/// A fresh grant announces T2, or T12 on a dual floor, in whole seconds.
fn check_duration(cx: &mut Context<'_>, located: &LocatedMessage, granted: &Message<'_>) {
    let timer = if granted.indicates(indicator::DUAL_FLOOR) { T12 } else { T2 };
    let Some(seconds) = granted.number(field::DURATION).filter(|&seconds| seconds > 0) else { return };
    let announced = Nanos::from(seconds) * SECOND;
    observe(cx, located.leg, timer, announced);
    match cx.settings.stated(timer) {
        Some(stated) if (announced - stated).abs() >= SECOND => {
            let since = cx.legs[located.leg].history().latest(Kind::Request).at.max(cx.now.at - cx.settings.in_flight);
            cx.suspect(
                cx.against(
                    located.leg,
                    Side::Server,
                    Violation::TimerMismatch(TimerMismatch::Duration { timer, granted: seconds }),
                )
                .since(since),
            );
        }
        Some(_) => cx.passed(&[Rule::TimerMismatch]),
        None => {}
    }
}

/// A Revoke for a burst that is too long. Where the grant had a Duration, the rules on that judge it.
fn on_end_of_talk_time(cx: &mut Context<'_>, timers: &mut Timers, before: &Before) {
    let Some(turn) = before.turn.filter(|it| it.is_fresh && it.duration == 0 && before.dual == DualPart::None) else {
        return;
    };
    if let Some(first) = turn.talking_since.filter(|_| !turn.is_obscure) {
        timers.expire(cx, T2, first, [cx.now.at - first.at, cx.now.at - turn.granted.at]);
    }
}

/// The server ends a turn by itself: the holder has been silent for T1 or T11, or its grace period T3 is over.
fn on_end_of_turn(cx: &mut Context<'_>, timers: &mut Timers, before: &Before, ends_dual_floor: bool) {
    let (speech, now) = (cx.legs[timers.leg()].uplink_rtp(), cx.now.at);
    if let Some(run) = timers.run(T3) {
        // After a gap in the speech it may have been T1, which is the sooner of the two.
        let is_t3 = now - speech.last().at < PAUSE && speech.first().at < run.started.at;
        let ran = now - run.started.at;
        return timers.expire(cx, T3, run.started, [ran, if is_t3 { ran } else { Nanos::MAX }]);
    }
    let Some(turn) = before.turn.filter(|turn| speech.is_followed() && !turn.is_obscure && !turn.is_reported) else {
        return;
    };
    let timer = match before.dual {
        DualPart::None => T1,
        DualPart::Overriding if ends_dual_floor => T11,
        _ => return,
    };
    // Speech that has only just resumed may have crossed the message, and in mid-burst no timer is at fault.
    if cx.in_flight(speech.first().at) || speech.is_steady(now, cx.settings.in_flight) || now - turn.granted.at < PAUSE
    {
        return;
    }
    match speech.last() {
        last if last.at > turn.renewed_at => timers.expire(cx, timer, last, [now - last.at; 2]),
        // After a grant from the queue it may be longer.
        last if turn.is_fresh => timers.expire(cx, timer, turn.granted, [0, now - turn.granted.at.max(last.at)]),
        _ => {}
    }
}

/// The participant's RTP shows that it has been granted the floor, and has taken it up.
pub fn on_speech(cx: &mut Context<'_>, timers: &mut Timers) {
    for timer in [T20, T101, T104, T132] {
        timers.discard(cx, timer);
    }
}

/// A message on an MBMS subchannel, or about one.
pub fn on_subchannel(cx: &mut Context<'_>, timers: &mut Timers, kind: Kind) {
    let leg = &cx.legs[timers.leg()];
    if let Some(run) = timers.run(T15).filter(|_| matches!(kind, Kind::Map | Kind::Unmap)) {
        // Each packet that reaches the function starts it again, whether or not that is passed on.
        let upper = leg.upper().and_then(|upper| cx.legs.get(upper));
        let active_at = upper.map_or(LONG_AGO, |it| it.history().active_at()).max(leg.downlink_rtp().last().at);
        let ran = cx.now.at - run.started.at.max(active_at);
        if kind == Kind::Map { timers.goes_on(cx, T15, ran) } else { timers.expire(cx, T15, run.started, [ran; 2]) }
    }
    let was_unmapping = timers.run(T17).is_some();
    timers.on_message(cx, kind);
    if was_unmapping && kind.is_idle_or_taken() {
        // The function may go on with its Unmaps.
        timers.join(cx, T17);
    }
    match kind {
        Kind::Map if !timers.repeat(cx, T16) => timers.start(cx, T16, false),
        Kind::Unmap if !timers.repeat(cx, T17) => timers.start(cx, T17, true),
        Kind::Idle => timers.start(cx, T15, false),
        _ => {}
    }
}
