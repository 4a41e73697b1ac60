//! In which call the report would list a leg if the capture ended now, and what an endless pass may forget.

use super::Legs;
use crate::calls::leg::{LegId, LegKey};
use foldhash::HashSet;
use smallvec::SmallVec;

impl Legs<'_> {
    /// The key of a leg, unless the leg is no longer in memory.
    pub fn key_of(&self, leg_id: LegId) -> Option<LegKey> {
        self.directory.get(leg_id).map(|entry| entry.key).filter(|&key| self.legs.contains_key(key))
    }

    /// A few legs that stand for the call of this one, as far as that is known. Empty for a forgotten leg.
    pub fn listed_with(&self, leg_id: LegId) -> SmallVec<[LegId; 8]> {
        let mut linked = SmallVec::new();
        linked.extend(self.directory.get(leg_id).map(|entry| entry.id));
        if let Some(key) = self.key_of(leg_id) {
            linked.extend(self.some_members_with(key).map(|member| self[member].id()));
            linked.extend(self.membership.first_closed_with(key));
            linked.extend(self.guessed_leg_id(key));
            linked.extend(self.upper_ids.get(key).copied());
        }
        for leg_id in &mut linked {
            *leg_id = self.directory.root(*leg_id);
        }
        linked
    }

    pub fn are_listed_together(&self, a: LegId, b: LegId) -> bool {
        let with_a = self.listed_with(a);
        self.listed_with(b).iter().any(|leg_id| with_a.contains(leg_id))
    }

    /// The leg in whose call a leg is guessed to be, unless its own call is proven.
    fn guessed_leg_id(&self, key: LegKey) -> Option<LegId> {
        self.membership.guess_of(key).filter(|_| !self.membership.is_proven(key)).map(|guess| guess.leg_id)
    }

    /// How many calls have a leg that signalling has not ended, and that has not been closed as quiet.
    pub fn calls_in_progress(&self) -> usize {
        let is_counted_elsewhere = |key: LegKey| {
            self.upper_ids.contains_key(key) || self.guessed_leg_id(key).is_some_and(|other| other < self[key].id())
        };
        let counts = |&key: &LegKey| self.ongoing(key).is_some() && !is_counted_elsewhere(key);
        self.membership.all_members().filter(|members| members.iter().any(counts)).count()
    }

    /// Takes the closed legs out of the directory, but for those by which a live leg is linked with its call.
    pub(in crate::calls) fn forget_closed_legs(&mut self) {
        let mut needed = HashSet::default();
        for (key, leg) in &self.legs {
            needed.extend(self.membership.directory_links(key).chain(self.upper_ids.get(key).copied()));
            needed.insert(leg.id());
        }
        self.directory.keep_only(needed);
        self.awaiting_call.retain(|&leg_id| self.directory.get(leg_id).is_some());
    }
}
