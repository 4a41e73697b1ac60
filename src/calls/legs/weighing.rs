//! Decides whether two legs are in one call. Whoever has found a sign for that brings its weight, and the signs that
//! the legs themselves give against it are added here.

use super::Legs;
use super::membership::Guess;
use crate::calls::evidence::{Weight, same_call};
use crate::calls::leg::{Leg, LegKey};
use crate::calls::party::Side;

impl Legs<'_> {
    /// Joins two legs if `evidence` and all that speaks against it add up to proof. A smaller sum gives a guess.
    pub(in crate::calls) fn weigh_same_call(&mut self, a: LegKey, b: LegKey, evidence: Weight) {
        if self.call(a) == self.call(b) {
            return;
        }
        let weight = evidence + self.evidence_against(a, b);
        if weight.is_proof() {
            self.prove_same_call(a, b);
        } else if weight.is_positive() {
            for (leg, other) in [(a, b), (b, a)] {
                if !self.membership.is_over(other) {
                    self.membership.offer_guess(leg, Guess { leg: other, leg_id: self.legs[other].id(), weight });
                }
            }
        }
    }

    /// SIP names the same group for two legs.
    pub(in crate::calls) fn guess_same_call(&mut self, a: LegKey, b: LegKey) {
        self.weigh_same_call(a, b, same_call::SAME_GROUP);
    }

    /// Drops the guess of a leg that is being closed, if what both legs have shown since then outweighs it.
    pub(super) fn review_guess(&mut self, key: LegKey) {
        if let Some(guess) = self.membership.guess_of(key)
            && self.get(guess.leg).is_some()
            && (guess.weight + self.evidence_against(key, guess.leg)).is_negative()
        {
            self.membership.drop_guess(key);
        }
    }

    fn evidence_against(&self, a: LegKey, b: LegKey) -> Weight {
        let group_of_call = |key| self.some_members_with(key).find_map(|member| self.group(member));
        let has_other_group = group_of_call(a).zip(group_of_call(b)).is_some_and(|(one, other)| one != other);

        // Between servers, the header may have the SSRC of whichever participant the message is about.
        let server_ssrc = |leg: &Leg| leg.header_ssrcs().own_ssrc(Side::Server).filter(|_| !leg.uses_references());
        let has_other_ssrc = server_ssrc(&self[a]).zip(server_ssrc(&self[b])).is_some_and(|(one, other)| one != other);
        let is_ssrc_of_call = || {
            self.is_same_in_call(a, server_ssrc)
                || self.is_same_in_call(b, server_ssrc)
                || self.is_host_in_call_of(a, b)
                || self.is_host_in_call_of(b, a)
        };
        let has_other_port = self[a].server() != self[b].server()
            && (self.is_same_in_call(a, Leg::server) || self.is_same_in_call(b, Leg::server));

        same_call::OTHER_GROUP.when(has_other_group)
            + same_call::OTHER_SERVER_SSRC.when(has_other_ssrc)
            + same_call::SERVER_SSRC_IS_OF_CALL.when(has_other_ssrc && is_ssrc_of_call())
            + same_call::OTHER_SERVER_PORT.when(has_other_port)
    }

    /// Whether a leg's call has other members with ports of their own, and all have the same `property` as the leg.
    fn is_same_in_call<T: PartialEq>(&self, key: LegKey, property: impl Fn(&Leg) -> T) -> bool {
        let others = self.some_members_with(key).filter(|&member| member != key).map(|member| &self[member]);
        let mut others = others.filter(|other| !other.uses_references()).peekable();
        others.peek().is_some() && others.all(|other| property(other) == property(&self[key]))
    }

    /// A digest of the group that SIP names for a leg. A pre-established session outlasts the call that has named one.
    pub(in crate::calls) fn group(&self, key: LegKey) -> Option<u32> {
        let leg = &self[key];
        if leg.may_end_unseen() { None } else { self.entry(leg.id()).group }
    }

    /// Whether the call of `other` has a leg to the client host of the leg `key`.
    pub(in crate::calls) fn is_host_in_call_of(&self, key: LegKey, other: LegKey) -> bool {
        let host = self[key].client().host;
        let of_host = self.host_index.between(host, self[key].server().host);
        self[other].client().host == host || of_host.iter().any(|&leg| self.call(leg) == self.call(other))
    }

    /// Whether one of two legs is alone in its call, and has been guessed to be in the other's.
    pub(in crate::calls) fn are_guessed_together(&self, a: LegKey, b: LegKey) -> bool {
        let guessed_leg = |key| self.membership.guess_of(key).map(|guess| guess.leg);
        let is_guessed_in_call_of = |lone: LegKey, other: LegKey| {
            let Some(guess) = guessed_leg(lone).filter(|_| !self.membership.is_proven(lone)) else { return false };
            guessed_leg(other) == Some(guess) || self.get(guess).is_some() && self.call(guess) == self.call(other)
        };
        is_guessed_in_call_of(a, b) || is_guessed_in_call_of(b, a)
    }
}
