//! Counts the rows of the machines that a server has for a whole call: the general one (6.3.4) and dual floor (6.3.6).
//!
//! One step of these machines can send a message on every leg. So that the step counts once, it is counted on the leg
//! that it is about: the requester's or the talker's.

use super::certain_row::{Guards, certain_row, count_row};
use super::message_with_states::MessageWithStates;
use super::towards::Prompt;
use crate::calls::Side;
use crate::machine::general::{IDLE, MACHINE, REVOKING, TAKEN};
use crate::machine::{Event, Guard, Row, State, Timer, dual, towards};
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplay;
use crate::replay::states::grant_status::DualPart;
use crate::wire::{Kind, cause, field};

/// Whether a capture can tell this row from all others of the general machine.
pub fn can_show_general(row: &Row) -> bool {
    match row.event {
        Event::EnterIdle => row.guard != Some(Guard::Dual),
        Event::Receive(kind) => kind != Kind::FlowControl,
        Event::Expire(timer) => timer != Timer::T4 && (timer, row.from) != (Timer::T1, REVOKING),
        event => matches!(event, Event::EnterTaken | Event::EnterRevoke | Event::Media | Event::Leave),
    }
}

/// Whether a capture can tell this row from all others of the dual floor machine.
pub fn can_show_dual(row: &Row) -> bool {
    matches!(row.event, Event::Receive(_) | Event::Expire(Timer::T12) | Event::Media | Event::Leave)
}

fn count_general(cx: &mut Context<'_>, state: State, event: Event, guards: Guards) {
    count_row(cx, &MACHINE, state, event, guards);
}

fn count_dual(cx: &mut Context<'_>, state: State, event: Event) {
    count_row(cx, &dual::MACHINE, state, event, Guards::NONE);
}

/// The row for the RTP or the hang-up of a participant, if the participant holds the floor.
pub fn holders_row(leg_replay: &LegReplay, event: Event) -> Option<&'static Row> {
    if !leg_replay.grant_status().has_undisputed_turn() {
        return None;
    }
    let (machine, state) = match (leg_replay.server_states().states(), leg_replay.grant_status().dual()) {
        (towards::PERMITTED, DualPart::Overriding) => (&dual::MACHINE, dual::TAKEN),
        (towards::PERMITTED, _) => (&MACHINE, TAKEN),
        (towards::REVOKING, DualPart::None) => (&MACHINE, REVOKING),
        _ => return None,
    };
    certain_row(machine, state, event, Guards::NONE)
}

/// The server sends a message other than a Floor Ack.
pub fn on_downlink(cx: &mut Context<'_>, seen: &MessageWithStates<'_>, prompt: Prompt) {
    let answered = match prompt {
        Prompt::AnswerTo(asked) => Some(asked),
        Prompt::Unasked => None,
        Prompt::Unclear => return,
    };
    if !seen.message.is_whole() {
        return;
    }
    let guards = Guards::of_floor_indicator(seen.message);
    let answered_kind = answered.map(|asked| asked.kind);
    // The message answers a Floor Request, and the server's state towards the requester has not changed in between.
    let answers_request =
        answered.is_some_and(|asked| asked.kind == Kind::Request && asked.found_in == seen.server_states());
    let is_latest_grantee = seen.floor.is_some_and(|floor| floor.grantee() == Some(seen.leg()));
    match (seen.message.kind, seen.server_states()) {
        (Kind::Granted, _) => on_granted(cx, seen, guards, answers_request),
        (Kind::Deny, towards::IDLE) if answers_request && !guards.holds(Guard::Broadcast) => {
            count_general(cx, IDLE, Event::Receive(Kind::Request), Guards::only(Guard::Refused));
        }
        (Kind::Revoke, towards::PERMITTED) => on_revoke(cx, seen),
        // T7 repeats the Floor Idle to everyone. The repeat counts on the leg of the latest talker.
        (Kind::Idle, towards::IDLE) if answered.is_none() && is_latest_grantee && seen.is_two_way(cx) => {
            count_general(cx, IDLE, Event::Expire(Timer::T7), Guards::NONE);
        }
        (Kind::Idle | Kind::Taken | Kind::ReleaseMulti, _) => {
            let answers_release = answered_kind == Some(Kind::Release);
            on_possible_end_of_turn(cx, seen, guards, answers_release);
        }
        (Kind::QueuedRequests, towards::TAKEN) if answered_kind == Some(Kind::QueuedRequests) => {
            count_general(cx, TAKEN, Event::Receive(Kind::QueuedRequests), Guards::NONE);
        }
        _ => {}
    }
}

fn on_granted(cx: &mut Context<'_>, seen: &MessageWithStates<'_>, guards: Guards, answers_request: bool) {
    let grant_status = seen.grant_status();
    let request = Event::Receive(Kind::Request);
    match seen.server_states() {
        // After the holder's Floor Release, the grant may be a repeat or the start of a new turn.
        towards::PERMITTED if grant_status.released().is_some() => {}
        towards::PERMITTED if answers_request && grant_status.dual() == DualPart::Overriding => {
            count_dual(cx, dual::TAKEN, request);
        }
        towards::PERMITTED if answers_request => count_general(cx, TAKEN, request, Guards::only(Guard::Holder)),
        // With the ack bit, the grant may instead be sent again for want of a Floor Ack.
        towards::PERMITTED if !seen.message.ack && !grant_status.is_dual() && seen.is_two_way(cx) => {
            count_general(cx, TAKEN, Event::Expire(Timer::T20), Guards::NONE);
        }
        towards::TAKEN if guards.holds(Guard::Dual) && answers_request => {
            count_general(cx, TAKEN, request, Guards::only(Guard::Dual));
            count_dual(cx, dual::START_STOP, request);
        }
        _ if guards.holds(Guard::Dual) => {}
        towards::IDLE if answers_request => {
            count_general(cx, IDLE, request, Guards::NONE);
            count_general(cx, IDLE, Event::EnterTaken, Guards::NONE);
        }
        // The floor passes straight from one talker to the next, or a multi-talker group gets a further talker.
        towards::TAKEN => {
            if !guards.holds(Guard::Multi) {
                count_general(cx, TAKEN, Event::EnterIdle, Guards::only(Guard::Waiting));
            } else if answers_request && !grant_status.is_queued() {
                count_general(cx, TAKEN, request, Guards::only(Guard::Multi));
            }
            // A request may have been queued without a Floor Queue Position Info in the capture.
            let was_queued = Guards::only(Guard::WasQueued).open_if(Guard::WasQueued, !grant_status.is_queued());
            count_general(cx, TAKEN, Event::EnterTaken, was_queued);
        }
        _ => {}
    }
}

/// A first Floor Revoke goes to a holder. Its Reject Cause says which row has sent it.
fn on_revoke(cx: &mut Context<'_>, seen: &MessageWithStates<'_>) {
    let Some(reject_cause) = seen.message.number(field::CAUSE) else { return };
    if seen.grant_status().dual() == DualPart::Overriding {
        if reject_cause == cause::REVOKE_TOO_LONG {
            count_dual(cx, dual::TAKEN, Event::Expire(Timer::T12));
        }
        return;
    }
    let has_just_asked =
        |&other| other != seen.leg() && cx.in_flight(cx.legs[other].history().latest(Kind::Request).at);
    let another_has_asked = cx.legs.members(cx.legs.call(seen.leg())).iter().any(has_just_asked);
    match reject_cause {
        // The machine towards the participant sends this Floor Revoke by itself.
        cause::REVOKE_NO_PERMISSION => return,
        cause::REVOKE_TOO_LONG => count_general(cx, TAKEN, Event::Expire(Timer::T2), Guards::NONE),
        cause::REVOKE_BY_CLIENT => count_general(cx, TAKEN, Event::Receive(Kind::RevokeRequest), Guards::NONE),
        // If the capture has no Floor Request, an upgrade in SIP may have pre-empted the talker.
        cause::REVOKE_PREEMPTED if another_has_asked => {
            count_general(cx, TAKEN, Event::Receive(Kind::Request), Guards::only(Guard::Preemptive));
        }
        _ => {}
    }
    count_general(cx, TAKEN, Event::EnterRevoke, Guards::NONE);
}

/// A Floor Idle, Floor Taken or Floor Release Multi Talker, which ends the recipient's turn if the recipient has one.
fn on_possible_end_of_turn(cx: &mut Context<'_>, seen: &MessageWithStates<'_>, guards: Guards, answers_release: bool) {
    let kind = seen.message.kind;
    let grant_status = seen.grant_status();
    let leg = &cx.legs[seen.leg()];
    let history = leg.history();

    // When the overridden talker ends first, the overriding one is sent a Floor Idle and goes on under the general
    // machine. Its Floor Release is then no step of the dual floor machine.
    let is_still_dual = guards.holds(Guard::Dual)
        || kind == Kind::Taken && history.latest(Kind::Idle).at < history.latest(Kind::Granted).at;
    let is_overriding = seen.server_states() == towards::PERMITTED && grant_status.dual() == DualPart::Overriding;
    if is_overriding && answers_release && is_still_dual {
        count_dual(cx, dual::TAKEN, Event::Receive(Kind::Release));
        return;
    }
    let may_precede_grant = grant_status.turn().is_some_and(|turn| cx.in_flight(turn.granted.at));
    if grant_status.is_dual() || guards.holds(Guard::Dual) || may_precede_grant {
        return;
    }
    let state = match seen.server_states() {
        towards::PERMITTED => TAKEN,
        towards::REVOKING => REVOKING,
        _ => return,
    };
    let ends_turn = match kind {
        Kind::ReleaseMulti => seen.guards(cx).holds(Guard::ForMe),
        _ => kind == Kind::Idle || !guards.holds(Guard::Multi),
    };
    if !ends_turn {
        return;
    }

    let others_talk_on = Guards::NONE.given(Guard::Multi, kind == Kind::ReleaseMulti);
    if answers_release {
        count_general(cx, state, Event::Receive(Kind::Release), others_talk_on);
    } else if grant_status.released().is_none() && history.has_sent(Side::Client) {
        // The holder has sent no Floor Release, so a timer has ended the turn: T1 after silence, or T3 amid speech.
        let was_talking = leg.uplink_rtp().is_steady(cx.now.at, cx.settings.in_flight);
        if state == TAKEN && !was_talking {
            count_general(cx, state, Event::Expire(Timer::T1), others_talk_on);
        } else if state == REVOKING && was_talking {
            count_general(cx, state, Event::Expire(Timer::T3), others_talk_on);
        }
    }
    if kind == Kind::Idle {
        count_general(cx, state, Event::EnterIdle, Guards::NONE);
    }
}
