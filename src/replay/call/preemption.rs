//! A request that pre-empts the holder goes to the head of the queue. Is it served next (6.3.4.4.7)?
//!
//! Whether a priority pre-empts is the server's policy. The Floor Revoke that follows a request shows that it has.

use crate::calls::{LegKey, Side, only};
use crate::capture::time::Stamp;
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::Kind;

pub struct Preemption {
    preemptor: LegKey,
    requested: Stamp,
    holder: LegKey,
    revoked: Stamp,
}

impl Preemption {
    /// The `holder` is first told that it is pre-empted. `None` unless exactly one participant has just asked.
    pub fn new(cx: &Context<'_>, leg_replays: &LegReplays, holder: LegKey) -> Option<Self> {
        let request_of = |key: LegKey| cx.legs[key].history().latest(Kind::Request);
        let has_just_asked = |&member: &LegKey| member != holder && cx.in_flight(request_of(member).at);
        let requesters = cx.legs.members(cx.legs.call(holder)).iter().copied().filter(has_just_asked);
        let preemptor = only(requesters).filter(|&key| leg_replays.contains_key(key))?;
        Some(Self { preemptor, requested: request_of(preemptor), holder, revoked: cx.now })
    }

    /// The next grant of the call goes to `grantee`, whose request `was_queued`.
    pub fn on_grant(self, cx: &mut Context<'_>, leg_replays: &LegReplays, grantee: LegKey, was_queued: bool) {
        if grantee == self.preemptor {
            cx.passed(&[Rule::QueueOrder]);
            return;
        }
        let Some(preemptor) = cx.legs.get(self.preemptor) else { return };
        let status_of = |key| leg_replays.get(key).map(|leg_replay| leg_replay.grant_status());
        let still_waits = status_of(self.preemptor).is_some_and(|status| status.wants_floor())
            && !preemptor.history().latest(Kind::Release).is_after(self.requested);
        // A turn of a participant outside the capture may lie between the holder's and this one.
        let follows_holder = status_of(self.holder)
            .is_some_and(|status| status.turn().is_some() || status.ended_at().is_some_and(|at| cx.in_flight(at)));
        // The grantee may have pre-empted too: by a request of its own, or by an upgrade of the call.
        let leg = &cx.legs[grantee];
        let is_older = self.requested.is_after(leg.history().latest(Kind::Request))
            && leg.terms().settled_in < leg.history().latest(Kind::Request).frame;
        if was_queued && is_older && still_waits {
            let violation = Violation::PreemptorOvertaken { preemptor: preemptor.client() };
            let suspicion = cx
                .suspicion_against(grantee, Side::Server, violation)
                .with_evidence_leg(self.preemptor)
                .since(self.requested.at)
                .citing(EvidenceRole::AckRequest, [self.requested.frame])
                .citing(EvidenceRole::Preemption, [self.revoked.frame]);
            cx.suspect(suspicion.excused_by_state_if(!follows_holder));
        }
    }
}
