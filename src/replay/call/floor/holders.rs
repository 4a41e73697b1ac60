//! The participants to whom the steps have given the floor.
//!
//! Each participant is told of the end of its turn on its own leg, sooner or later than the others. So a holder stays
//! in this list until the next grant, and the machine towards it (6.3.5) says whether it may still talk.

use crate::calls::LegKey;
use crate::capture::time::Nanos;
use crate::replay::call::announcement::Grant;
use smallvec::SmallVec;

#[derive(Default)]
pub struct Holders {
    latest_grant: Option<Grant>,
    /// Its grantee, and those that still had a turn at that grant. The latest last.
    legs: SmallVec<[LegKey; 2]>,
    /// The time of the grant since which the capture has had the leg of every talker. `None` if it lacks that of the
    /// latest.
    seen_since: Option<Nanos>,
}

impl Holders {
    pub fn latest_grant(&self) -> Option<Grant> {
        self.latest_grant
    }

    /// The leg that was last granted the floor, even if it has closed or is in another call by now.
    pub fn grantee(&self) -> Option<LegKey> {
        self.latest_grant.map(|grant| grant.leg)
    }

    /// The holders, the latest last.
    pub fn legs(&self) -> &[LegKey] {
        &self.legs
    }

    pub fn latest(&self) -> Option<LegKey> {
        self.legs.last().copied()
    }

    pub fn contains(&self, leg: LegKey) -> bool {
        self.legs.contains(&leg)
    }

    /// Whether the capture has the leg of the latest talker.
    pub fn is_seen(&self) -> bool {
        self.seen_since.is_some()
    }

    /// Whether the capture has had the leg of every talker from the time `at` on.
    pub fn is_seen_from(&self, at: Nanos) -> bool {
        self.seen_since.is_some_and(|since| since <= at)
    }

    /// Makes the grantee the latest holder. The others stay.
    pub(super) fn add(&mut self, grant: Grant) {
        self.legs.push(grant.leg);
        self.latest_grant = Some(grant);
        self.seen_since.get_or_insert(grant.stamp.at);
    }

    pub(super) fn retain(&mut self, stays: impl Fn(LegKey) -> bool) {
        self.legs.retain(|holder| stays(*holder));
    }

    pub(super) fn remove(&mut self, leg: LegKey) {
        self.retain(|holder| holder != leg);
    }

    pub(super) fn on_unseen_talker(&mut self) {
        self.seen_since = None;
    }

    /// A leg with a turn by this `grant` has moved here from the call with the `old` holders.
    pub(super) fn adopt(&mut self, grant: Grant, old: &Self) {
        if self.latest_grant.is_none_or(|own| grant.stamp.is_after(own.stamp)) {
            self.legs.push(grant.leg);
            self.latest_grant = Some(grant);
            self.seen_since = old.seen_since.map(|since| self.seen_since.unwrap_or(since));
        } else {
            self.legs.insert(0, grant.leg);
        }
    }
}
