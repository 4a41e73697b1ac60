//! With several capture points: may a loss explain a suspicion, although the suspected party's own leg does not show it?

use super::nearest::{KnownEnd, NearestPoints};
use crate::calls::{Leg, Legs, REPEAT_SPAN, Side};
use crate::capture::Host;
use crate::capture::time::Nanos;
use crate::replay::{CallControlViolation, LossElsewhere, Omission, Suspicion, Violation};
use crate::wire::Protocol;
use foldhash::HashMap;

/// What the network has lost on the legs that bear on one suspicion.
pub struct Losses<'a> {
    suspicion: &'a Suspicion,
    /// The client of the suspicion's leg, and those of the legs on the other side of a relay.
    own: Option<&'a KnownEnd>,
    beyond: &'a [&'a KnownEnd],
    nearest: &'a NearestPoints,
    legs: &'a Legs<'a>,
}

impl<'a> Losses<'a> {
    pub fn around(
        suspicion: &'a Suspicion,
        beyond: &'a [&'a KnownEnd],
        nearest: &'a NearestPoints,
        legs: &'a Legs<'a>,
    ) -> Self {
        let own = legs.get(suspicion.leg).and_then(|leg| nearest.ends.get(&leg.client()));
        Self { suspicion, own, beyond, nearest, legs }
    }

    pub fn explanation(&self) -> Option<LossElsewhere> {
        let suspicion = self.suspicion;
        let is_of_session = suspicion.violation.unmet_duty().is_some_and(
            |duty| matches!(duty.omission, Omission::MissingAck(kind) if kind.spec().protocol == Protocol::Session),
        );
        let all_ends = || self.own.iter().chain(self.beyond);
        if self.has_loss_across_relay() {
            return Some(LossElsewhere::BeyondRelay);
        }
        if !is_of_session && all_ends().any(|known| known.is_call_in_doubt_after(suspicion.since)) {
            return Some(LossElsewhere::OfCallControl);
        }
        // After a lost Floor Revoke, the grace period has begun earlier than its repeat shows.
        let may_lack_start = matches!(suspicion.violation, Violation::RevokeIgnored { .. })
            && all_ends()
                .flat_map(|known| &known.revokes_lost_at)
                .any(|&at| self.is_recent(at) && at < suspicion.since);
        let mut on_its_way = self.own.iter().chain(self.beyond.iter().filter(|_| suspicion.relayed));
        let is_possible = may_lack_start
            || on_its_way.any(|known| self.is_recent(known.unsure_at))
            || self.beyond.is_empty() && self.is_recent_on_other_side(&self.nearest.unsure_at_side)
            || self.legs.get(suspicion.leg).is_some_and(|leg| self.may_lack_call_below(leg));
        is_possible.then_some(LossElsewhere::Possible)
    }

    fn is_recent(&self, lost_at: Nanos) -> bool {
        lost_at >= self.suspicion.since - REPEAT_SPAN
    }

    /// Whether a relay lies between the suspected party and a recent loss, or is that party itself.
    fn has_loss_across_relay(&self) -> bool {
        let suspicion = self.suspicion;
        let party = suspicion.by.address;
        let entry = self.legs.entry(suspicion.leg_id);
        // The server above a relay is suspected for a request on a leg below it.
        let is_above_leg = party.host != entry.address.host && party.host != entry.peer.host;
        if is_above_leg && self.own.is_some_and(|known| self.is_recent(known.lost_at)) {
            return true;
        }
        // A joiner is told of a floor that the relay knows from any of its legs.
        let is_of_any_leg = matches!(suspicion.violation, Violation::CallControl(CallControlViolation::IdleToJoiner));
        if !self.beyond.is_empty() && !is_of_any_leg {
            return suspicion.relayed && self.beyond.iter().any(|known| self.is_recent(known.lost_at));
        }
        self.is_recent_on_other_side(&self.nearest.lost_at_side)
    }

    /// Whether the suspected party is a relay, and has a recent one of these `losses` on any leg of its other side. The
    /// message that would have shown which leg is beyond this one may be the lost one.
    fn is_recent_on_other_side(&self, losses: &HashMap<(Host, Side), Nanos>) -> bool {
        let party = self.suspicion.by.address;
        let is_client = party == self.legs.entry(self.suspicion.leg_id).address;
        let other_side = if is_client { Side::Server } else { Side::Client };
        losses.get(&(party.host, other_side)).is_some_and(|&at| self.is_recent(at))
    }

    /// Whether the leg's client is a relay, and may act here for one of its clients whose call is in doubt. Nothing
    /// ties the two legs yet, or only an SSRC that several clients have.
    fn may_lack_call_below(&self, leg: &Leg) -> bool {
        let has_shared_ssrc = leg.talker_name().ssrc.is_some_and(|ssrc| self.legs.is_ssrc_shared(leg, ssrc));
        (self.beyond.is_empty() || has_shared_ssrc)
            && self.nearest.has_client_in_doubt(leg.client().host, self.suspicion.since)
    }
}
