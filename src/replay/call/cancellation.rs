//! A user asks the server to cancel queued requests. Is that user sent a result, and is each one whose request is
//! removed notified (6.3.5.4.12, 6.3.4.4.13)? Whether the user is authorised is the server's policy.

use crate::calls::{LegKey, Side};
use crate::capture::time::Stamp;
use crate::machine::Kinds;
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::replay::LegReplays;
use crate::wire::field::{self, Shape};
use crate::wire::value::{self, Value};
use crate::wire::{Kind, Message, cancel};

/// A cancel request that has had no result yet.
pub struct Cancellation {
    requested: Stamp,
    /// The legs whose requests were queued then, and are to be removed.
    queued: Vec<LegKey>,
}

impl Cancellation {
    /// The participant on the leg `requester` sends this cancel request.
    ///
    /// A request without a list is about everyone for one implementation, and about its sender alone for another. Only
    /// a notification then shows that a request has been removed.
    pub fn new(cx: &Context<'_>, leg_replays: &LegReplays, requester: LegKey, request: &Message<'_>) -> Self {
        let list = listed_users(request);
        let is_to_be_removed = |&member: &LegKey| {
            let is_queued = leg_replays.get(member).is_some_and(|other| other.grant_status().is_queued());
            is_queued && member != requester && is_listed(cx, member, &list)
        };
        let members = cx.legs.members(cx.legs.call(requester));
        Self { requested: cx.now, queued: members.iter().copied().filter(is_to_be_removed).collect() }
    }

    /// The server sends the `result`. Gives the legs whose requests it has removed without a notification so far.
    pub fn on_result(self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, result: &Message<'_>) -> Vec<LegKey> {
        if !matches!(result.number(field::RESULT), Some(cancel::ALL_REMOVED | cancel::SOME_NOT_QUEUED)) {
            return Vec::new();
        }
        let not_removed = listed_users(result);
        let omission = Omission::UnansweredCancel { is_notification: true };
        let mut unnotified = self.queued;
        unnotified.retain(|&key| {
            let (Some(leg), Some(leg_replay)) = (cx.legs.get(key), leg_replays.get_mut(key)) else { return false };
            if leg.history().latest(Kind::QueuedRequests).is_after(self.requested) {
                cx.passed(omission.rules());
                return false;
            }
            if is_listed(cx, key, &not_removed) || !leg_replay.grant_status().is_queued() {
                return false;
            }
            let duty = Duty::new(omission, Side::Server, cx.now, cx.now.at + cx.settings.answer_timeout);
            leg_replay.owe(cx, duty.met_by(Kinds::of(&[Kind::QueuedRequests])));
            true
        });
        unnotified
    }
}

/// The List of Queued Users. In a result, that has the users whose requests were not removed.
fn listed_users<'a>(message: &Message<'a>) -> Vec<&'a [u8]> {
    match message.field(field::QUEUED_USERS).and_then(|bytes| value::parse(Shape::TextList, bytes)) {
        Some(Value::Texts(users)) => users,
        _ => Vec::new(),
    }
}

fn is_listed(cx: &Context<'_>, leg: LegKey, users: &[&[u8]]) -> bool {
    cx.legs[leg].user().is_some_and(|user| users.contains(&&*user.id))
}
