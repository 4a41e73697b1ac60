//! Puts legs in one call, and links the legs on the two sides of a relay.

use super::Legs;
use crate::calls::events::CallEvent;
use crate::calls::leg::{LegId, LegKey};
use smallvec::SmallVec;

impl Legs<'_> {
    /// Two legs are proven to be in one call. Nothing changes if the call of either seems to be over.
    pub(in crate::calls) fn prove_same_call(&mut self, a: LegKey, b: LegKey) {
        let calls = &self.membership;
        if calls.call(a) == calls.call(b) || calls.is_over(a) || calls.is_over(b) {
            return;
        }
        if calls.is_established(a) && calls.is_established(b) {
            // Two calls that have each had turns are not one. A participant has changed calls instead, and it is the
            // one whose sequence numbers have jumped further.
            if self[a].sequence().last_step() >= self[b].sequence().last_step() {
                self.move_to_call_of(a, b);
            } else {
                self.move_to_call_of(b, a);
            }
            return;
        }
        let size = |leg| (calls.is_proven(leg), calls.members_with(leg).len());
        let (smaller, larger) = if size(a) <= size(b) { (a, b) } else { (b, a) };
        for member in SmallVec::<[_; 4]>::from_slice(calls.members_with(smaller)) {
            self.move_to_call_of(member, larger);
        }
    }

    fn move_to_call_of(&mut self, leg: LegKey, other: LegKey) {
        let from = self.call(leg);
        let into = self.call(other);
        // If the old call is left empty, its closed legs go to the new call too.
        if let Some(closed_leg) = self.membership.move_leg(leg, into) {
            self.directory.join(closed_leg, self.legs[other].id());
        }
        self.emit(CallEvent::Moved { leg, from });
    }

    /// Makes the report list two legs in one call, for good. The replay still keeps them apart.
    pub(in crate::calls) fn report_in_one_call(&mut self, a: LegKey, b: LegKey) {
        self.directory.join(self.legs[a].id(), self.legs[b].id());
    }

    /// Makes the report list a leg in the call of its upper leg, unless it has another upper leg by the time it closes.
    pub(in crate::calls) fn report_with_upper_leg(&mut self, key: LegKey, upper_id: LegId) {
        self.upper_ids.insert(key, upper_id);
    }

    /// Records that a relay passes on to `lower` what it gets on `upper`.
    pub(in crate::calls) fn link_to_upper_leg(&mut self, lower: LegKey, upper: LegKey) {
        if self[lower].upper_leg() == Some(upper) {
            return;
        }
        let mut lower_legs = std::mem::take(self[upper].lower_legs_mut());
        // Pruning the list only at each power of two keeps the cost for each leg low.
        if lower_legs.len().is_power_of_two() {
            lower_legs.sort_unstable();
            lower_legs.dedup();
            lower_legs.retain(|&key| self.live(key).is_some_and(|leg| leg.upper_leg() == Some(upper)));
        }
        lower_legs.push(lower);
        *self[upper].lower_legs_mut() = lower_legs;
        self[lower].set_upper_leg(upper);
    }
}
