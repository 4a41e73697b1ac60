//! Does a Floor Revoke that a user has asked for say so, by its cause (6.3.5.4.15)? Whether the server follows the
//! request is its own policy.

use crate::calls::{LegKey, Side};
use crate::capture::time::Stamp;
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::describe::meaning;
use crate::wire::{Kind, Message, cause, field};

/// A Floor Revoke Request about a participant that holds the floor.
pub struct RevokeRequest {
    stamp: Stamp,
}

impl RevokeRequest {
    /// A Floor Revoke Request passes. Gives it with the one of the call's `holders` whom it names, if any.
    pub fn about_holder(
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        holders: &[LegKey],
        request: &Message<'_>,
    ) -> Option<(LegKey, Self)> {
        let named = request.field(field::REVOKED_USER)?;
        let is_named_holder = |&member: &LegKey| {
            let is_unrevoked = leg_replays.get(member).is_some_and(|holder| {
                holder.has_turn() && !holder.server_states().may_be(towards::REVOKING | towards::SENDS_MEDIA)
            });
            is_unrevoked && cx.legs[member].user().is_some_and(|user| *user.id == *named)
        };
        let holder = holders.iter().copied().find(is_named_holder)?;
        Some((holder, Self { stamp: cx.now }))
    }

    /// The first Floor Revoke since the request goes to the `holder`.
    pub fn on_revoke(self, cx: &mut Context<'_>, holder: LegKey, revoke: &Message<'_>) {
        let Some(cause) = revoke.number(field::CAUSE).filter(|_| cx.in_flight(self.stamp.at)) else { return };
        let has_just_asked = |&member: &LegKey| cx.in_flight(cx.legs[member].history().latest(Kind::Request).at);
        let is_explained = match cause {
            // These causes are checked against the state of the call, whoever has asked.
            cause::REVOKE_BY_CLIENT | cause::REVOKE_TOO_LONG | cause::REVOKE_NO_PERMISSION => true,
            cause::REVOKE_PREEMPTED => cx.legs.members(cx.legs.call(holder)).iter().any(has_just_asked),
            // An unassigned cause is an invalid field value.
            _ => meaning(Kind::Revoke, field::CAUSE, cause).is_none(),
        };
        if is_explained {
            cx.passed(&[Rule::WrongCause]);
        } else {
            let suspicion = cx.suspicion_against(holder, Side::Server, Violation::RevokeNotByClient { cause });
            cx.suspect(suspicion.since(self.stamp.at).citing(EvidenceRole::AckRequest, [self.stamp.frame]));
        }
    }
}
