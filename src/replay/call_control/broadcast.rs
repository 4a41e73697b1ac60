//! In a broadcast call the listeners are told that they may not ask for the floor (6.3.4.4.2), and are denied it if they
//! do (6.3.5.3.4, 6.3.5.4.4).

use crate::calls::{LegKey, Side};
use crate::replay::call::general::GeneralFloorControl;
use crate::replay::context::Context;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{CallControlViolation, TypeMismatch};
use crate::rule::Rule;
use crate::wire::{Kind, Message, NOT_QUEUED, cause, field, indicator};

/// The value of Permission to Request the Floor that forbids a request (8.2.3.7).
const MAY_NOT_REQUEST: u16 = 0;

/// Checks a Floor Taken. One that lacks the B bit in a broadcast call is at fault for that, and is not checked here.
pub fn check_permission(cx: &mut Context<'_>, key: LegKey, taken: &Message<'_>) {
    if !taken.indicates(indicator::BROADCAST) {
        return;
    }
    let permission = taken.number(field::PERMISSION);
    if permission == Some(MAY_NOT_REQUEST) {
        cx.passed(&[Rule::CallTypeMismatch]);
    } else {
        let case = TypeMismatch::InvitesRequests { has_field: permission.is_some() };
        cx.suspect(cx.suspicion_against(key, Side::Server, CallControlViolation::CallTypeMismatch(case).into()));
    }
}

/// Checks a message on a leg of a broadcast call, if it answers the Floor Request of an invited participant.
/// `was_queued` says whether that request was in the queue before the message.
pub fn check_answer_to_listener(
    cx: &mut Context<'_>,
    floor: Option<&GeneralFloorControl>,
    key: LegKey,
    message: &Message<'_>,
    was_queued: bool,
) {
    let leg = &cx.legs[key];
    let terms = leg.terms();
    let request = leg.history().latest(Kind::Request);
    if !terms.is_invited || request.frame <= terms.settled_in {
        return;
    }
    let violation = match (message.kind, message.number(field::CAUSE)) {
        // The request has pre-empted the talker.
        (Kind::Granted, _)
            if floor.is_some_and(|floor| floor.revoked_at() >= request.at - cx.settings.answer_timeout) =>
        {
            return cx.passed(&[Rule::ReceiveOnlyGranted]);
        }
        (Kind::Granted, _) => {
            let idle = leg.history().latest(Kind::Idle);
            let taken = leg.history().latest(Kind::Taken);
            let found_floor_taken = taken.is_after(idle) || idle.is_after(request);
            CallControlViolation::ReceiveOnlyGranted { found_floor_taken }
        }
        (Kind::Deny, Some(cause::DENY_RECEIVE_ONLY)) => return cx.passed(&[Rule::ReceiveOnlyGranted]),
        (Kind::Deny, Some(cause @ (cause::DENY_ANOTHER_HAS_FLOOR | cause::DENY_QUEUE_FULL)))
            if !message.indicates(indicator::NORMAL) =>
        {
            CallControlViolation::DenyInBroadcast { cause }
        }
        (Kind::PositionInfo, _)
            if !was_queued
                && message.octet(field::QUEUE_INFO).is_some_and(|position| position != NOT_QUEUED)
                && !message.indicates(indicator::NORMAL) =>
        {
            CallControlViolation::QueuedInBroadcast
        }
        _ => return,
    };
    let suspicion = cx.suspicion_against(key, Side::Server, violation.into()).since(request.at);
    cx.suspect(
        suspicion.citing(EvidenceRole::CallType, [terms.settled_in]).citing(EvidenceRole::Request, [request.frame]),
    );
}
