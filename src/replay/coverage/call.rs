//! The rows of the machines that a server has for a whole call: the general one (6.3.4) and dual floor (6.3.6).
//!
//! Their notices go to every leg, so a step counts by the one leg that it is about: the requester's or the talker's.

use super::fit::{Guards, receiver};
use super::server::Reply;
use super::sight::Sight;
use crate::calls::Side;
use crate::machine::general::{IDLE, MACHINE, REVOKING, TAKEN};
use crate::machine::{Event, Guard, Row, States, Timer, dual, towards};
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplay;
use crate::replay::states::grant_status::DualPart;
use crate::wire::{Kind, cause, field};

pub fn can_show_general(row: &Row) -> bool {
    match row.event {
        Event::EnterIdle => row.guard != Some(Guard::Dual),
        Event::Receive(kind) => kind != Kind::FlowControl,
        Event::Expire(timer) => timer != Timer::T4 && (timer, row.from) != (Timer::T1, REVOKING),
        event => matches!(event, Event::EnterTaken | Event::EnterRevoke | Event::Media | Event::Leave),
    }
}

pub fn can_show_dual(row: &Row) -> bool {
    matches!(row.event, Event::Receive(_) | Event::Expire(Timer::T12) | Event::Media | Event::Leave)
}

fn general(cx: &mut Context<'_>, states: States, event: Event, guards: Guards) {
    cx.cover(receiver(&MACHINE, states, event, guards));
}

fn dual(cx: &mut Context<'_>, state: States, event: Event) {
    cx.cover(receiver(&dual::MACHINE, state, event, Guards::NONE));
}

fn only(guard: Guard) -> Guards {
    Guards::NONE.given(guard, true)
}

/// The row for the RTP or the hang-up of a participant, if it has the floor.
pub fn talkers_row(exchange: &LegReplay, event: Event) -> Option<&'static Row> {
    let (machine, state) = match (exchange.server_states().states(), exchange.grant_status().dual()) {
        _ if !exchange.grant_status().is_undisturbed() => return None,
        (towards::PERMITTED, DualPart::Overriding) => (&dual::MACHINE, dual::TAKEN),
        (towards::PERMITTED, _) => (&MACHINE, TAKEN),
        (towards::REVOKING, DualPart::None) => (&MACHINE, REVOKING),
        _ => return None,
    };
    receiver(machine, state, event, Guards::NONE)
}

/// A message from the server.
pub fn on_downlink(cx: &mut Context<'_>, sight: &Sight<'_>, reply: Reply) {
    let (message, view, guards) = (sight.message, sight.exchange.server_states().states(), Guards::of(sight.message));
    let (answers, is_asked) = match reply {
        Reply::To(question) => (Some(question.kind), question.kind == Kind::Request && question.found == view),
        Reply::Unasked => (None, false),
        Reply::Unclear => return,
    };
    let is_grantee = sight.floor.is_some_and(|floor| floor.grantee() == Some(sight.key()));
    match (message.kind, view) {
        _ if !message.is_whole() => {}
        (Kind::Granted, _) => on_granted(cx, sight, guards, is_asked),
        (Kind::Deny, towards::IDLE) if is_asked && !guards.holds(Guard::Broadcast) => {
            general(cx, IDLE, Event::Receive(Kind::Request), only(Guard::Refused))
        }
        (Kind::Revoke, towards::PERMITTED) => on_revoke(cx, sight),
        (Kind::Idle, towards::IDLE) if answers.is_none() && is_grantee && is_two_way(cx, sight) => {
            general(cx, IDLE, Event::Expire(Timer::T7), Guards::NONE)
        }
        (Kind::Idle | Kind::Taken | Kind::ReleaseMulti, _) => on_notice(cx, sight, guards, answers),
        (Kind::QueuedRequests, towards::TAKEN) if answers == Some(Kind::QueuedRequests) => {
            general(cx, TAKEN, Event::Receive(Kind::QueuedRequests), Guards::NONE)
        }
        _ => {}
    }
}

/// What the participant has not been seen to send, it has not sent.
fn is_two_way(cx: &Context<'_>, sight: &Sight<'_>) -> bool {
    cx.legs.is_two_way(&cx.legs[sight.key()])
}

fn on_granted(cx: &mut Context<'_>, sight: &Sight<'_>, guards: Guards, is_asked: bool) {
    let (permission, request) = (sight.exchange.grant_status(), Event::Receive(Kind::Request));
    match sight.exchange.server_states().states() {
        towards::PERMITTED if permission.released().is_some() => {}
        towards::PERMITTED if is_asked && permission.dual() == DualPart::Overriding => dual(cx, dual::TAKEN, request),
        towards::PERMITTED if is_asked => general(cx, TAKEN, request, only(Guard::Holder)),
        towards::PERMITTED if !sight.message.ack && !permission.is_dual() && is_two_way(cx, sight) => {
            general(cx, TAKEN, Event::Expire(Timer::T20), Guards::NONE)
        }
        towards::TAKEN if guards.holds(Guard::Dual) && is_asked => {
            general(cx, TAKEN, request, only(Guard::Dual));
            dual(cx, dual::START_STOP, request);
        }
        _ if guards.holds(Guard::Dual) => {}
        towards::IDLE if is_asked => {
            general(cx, IDLE, request, Guards::NONE);
            general(cx, IDLE, Event::EnterTaken, Guards::NONE);
        }
        towards::TAKEN => {
            if !guards.holds(Guard::Multi) {
                general(cx, TAKEN, Event::EnterIdle, only(Guard::Waiting));
            } else if is_asked && !permission.is_queued() {
                general(cx, TAKEN, request, only(Guard::Multi));
            }
            general(
                cx,
                TAKEN,
                Event::EnterTaken,
                only(Guard::WasQueued).open_if(Guard::WasQueued, !permission.is_queued()),
            );
        }
        _ => {}
    }
}

fn on_revoke(cx: &mut Context<'_>, sight: &Sight<'_>) {
    let (legs, key) = (cx.legs, sight.key());
    let has_asked = |&other| other != key && cx.in_flight(legs[other].history().latest(Kind::Request).at);
    let is_asked = legs.members(legs.call(key)).iter().any(has_asked);
    match (sight.exchange.grant_status().dual(), sight.message.number(field::CAUSE)) {
        (DualPart::Overriding, Some(cause::REVOKE_TOO_LONG)) => {
            return dual(cx, dual::TAKEN, Event::Expire(Timer::T12));
        }
        (DualPart::Overriding, _) | (_, None | Some(cause::REVOKE_NO_PERMISSION)) => return,
        (_, Some(cause::REVOKE_TOO_LONG)) => general(cx, TAKEN, Event::Expire(Timer::T2), Guards::NONE),
        (_, Some(cause::REVOKE_BY_CLIENT)) => general(cx, TAKEN, Event::Receive(Kind::RevokeRequest), Guards::NONE),
        // Without the request, an upgrade in SIP may have pre-empted.
        (_, Some(cause::REVOKE_PREEMPTED)) if is_asked => {
            general(cx, TAKEN, Event::Receive(Kind::Request), only(Guard::Preemptive))
        }
        _ => {}
    }
    general(cx, TAKEN, Event::EnterRevoke, Guards::NONE);
}

/// An Idle, Taken or Release Multi Talker, which may end the recipient's turn.
fn on_notice(cx: &mut Context<'_>, sight: &Sight<'_>, guards: Guards, answers: Option<Kind>) {
    let (kind, permission, leg) = (sight.message.kind, sight.exchange.grant_status(), &cx.legs[sight.key()]);
    let (is_released, release) = (answers == Some(Kind::Release), Event::Receive(Kind::Release));
    // When the first talker ends, the second is told, and goes on under the general machine.
    let is_still_dual = guards.holds(Guard::Dual)
        || kind == Kind::Taken && leg.history().latest(Kind::Idle).at < leg.history().latest(Kind::Granted).at;
    let state = match sight.exchange.server_states().states() {
        towards::PERMITTED if is_released && permission.dual() == DualPart::Overriding && is_still_dual => {
            return dual(cx, dual::TAKEN, release);
        }
        _ if permission.is_dual()
            || guards.holds(Guard::Dual)
            || permission.turn().is_some_and(|it| cx.in_flight(it.granted.at)) =>
        {
            return;
        }
        towards::PERMITTED => TAKEN,
        towards::REVOKING => REVOKING,
        _ => return,
    };
    let ends_turn = match kind {
        Kind::ReleaseMulti => sight.guards(cx).holds(Guard::ForMe),
        _ => kind == Kind::Idle || !guards.holds(Guard::Multi),
    };
    let was_talking = leg.uplink_rtp().is_steady(cx.now.at, cx.settings.in_flight);
    let event = match state {
        _ if !ends_turn => return,
        _ if is_released => Some(release),
        _ if permission.released().is_some() || !leg.history().has_sent(Side::Client) => None,
        TAKEN => (!was_talking).then_some(Event::Expire(Timer::T1)),
        _ => was_talking.then_some(Event::Expire(Timer::T3)),
    };
    let others_talk = Guards::NONE.given(Guard::Multi, kind == Kind::ReleaseMulti);
    event.into_iter().for_each(|event| general(cx, state, event, others_talk));
    if kind == Kind::Idle {
        general(cx, state, Event::EnterIdle, Guards::NONE);
    }
}
