//! Who holds the floor of a call, and in which part of a dual floor? `Holders` is the call's one record of that.
//! `general` changes it when a grant steps the machines of 6.3.4 and 6.3.6, or when a leg moves or closes. The checks
//! only read it.
//!
//! Whether a holder may still talk is a state of the machine towards that participant (6.3.5), and is read from its
//! `LegReplay`.

use super::announcement::Grant;
use crate::calls::LegKey;
use crate::capture::time::Nanos;
use crate::replay::leg::replay::{LegReplay, LegReplays};
use smallvec::SmallVec;

/// The two talkers of a dual floor. Each is `None` if the capture lacks its leg, or has yet to show it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DualTalkers {
    /// The talker that was granted the floor while the other had it.
    pub overriding: Option<LegKey>,
    pub overridden: Option<LegKey>,
}

impl DualTalkers {
    /// The overriding and the overridden talker, if both are known.
    pub fn both(self) -> Option<(LegKey, LegKey)> {
        self.overriding.zip(self.overridden)
    }
}

/// Where the latest grantee is.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Grantee {
    InCall,
    /// Its call has ended, and the server has yet to show that it knows.
    Leaving,
    /// Its leg has closed or is in another call, or nobody has been granted the floor.
    #[default]
    Gone,
}

/// The legs that were granted the floor and may still hold it.
#[derive(Default)]
pub struct Holders {
    latest_grant: Option<Grant>,
    grantee: Grantee,
    /// Those that still had a turn at the latest grant, the latest last.
    earlier: SmallVec<[LegKey; 2]>,
    /// The time of the grant since which the capture has had the leg of every talker. `None` if it lacks that of the
    /// latest.
    seen_since: Option<Nanos>,
    /// Those of the latest dual floor, which may be over.
    dual_talkers: DualTalkers,
}

impl Holders {
    pub fn latest_grant(&self) -> Option<Grant> {
        self.latest_grant
    }

    /// The leg that was last granted the floor, even if it is gone.
    pub fn grantee(&self) -> Option<LegKey> {
        self.latest_grant.map(|grant| grant.leg)
    }

    fn present_grantee(&self) -> Option<LegKey> {
        self.grantee().filter(|_| self.grantee != Grantee::Gone)
    }

    /// The latest grantee, if its call has ended and the server has yet to react.
    pub fn leaving(&self) -> Option<LegKey> {
        self.grantee().filter(|_| self.grantee == Grantee::Leaving)
    }

    /// The holders, the latest last.
    pub fn legs(&self) -> impl DoubleEndedIterator<Item = LegKey> {
        self.earlier.iter().copied().chain(self.present_grantee())
    }

    pub fn latest(&self) -> Option<LegKey> {
        self.legs().next_back()
    }

    pub fn contains(&self, leg: LegKey) -> bool {
        self.legs().any(|holder| holder == leg)
    }

    pub fn count(&self) -> usize {
        self.earlier.len() + usize::from(self.present_grantee().is_some())
    }

    /// Whether the capture has the leg of the latest talker.
    pub fn is_seen(&self) -> bool {
        self.seen_since.is_some()
    }

    /// Whether the capture has had the leg of every talker from the time `at` on.
    pub fn is_seen_from(&self, at: Nanos) -> bool {
        self.seen_since.is_some_and(|since| since <= at)
    }

    pub fn dual_talkers(&self) -> DualTalkers {
        self.dual_talkers
    }

    /// Makes the grantee the latest holder. The others stay.
    pub fn add(&mut self, grant: Grant) {
        self.earlier.extend(self.present_grantee());
        self.latest_grant = Some(grant);
        self.grantee = Grantee::InCall;
        self.seen_since.get_or_insert(grant.stamp.at);
    }

    pub fn retain(&mut self, stays: impl Fn(LegKey) -> bool) {
        self.earlier.retain(|holder| stays(*holder));
        if self.present_grantee().is_some_and(|grantee| !stays(grantee)) {
            self.grantee = Grantee::Gone;
        }
    }

    pub fn remove(&mut self, leg: LegKey) {
        self.retain(|holder| holder != leg);
    }

    /// The floor has gone to a participant whose leg is not in the capture, or whose grant has yet to pass.
    pub fn on_unseen_talker(&mut self) {
        self.seen_since = None;
    }

    /// A dual floor starts. The `overriding` talker is `None` if a Floor Taken is the first sign of it. The latest other
    /// holder with a turn is overridden. If none has one, the latest one's Floor Release is on the way to the server.
    pub fn on_override(&mut self, leg_replays: &LegReplays, overriding: Option<LegKey>) {
        let has_turn = |&holder: &LegKey| leg_replays.get(holder).is_some_and(LegReplay::has_turn);
        let overridden = self.legs().filter(|&holder| Some(holder) != overriding).max_by_key(has_turn);
        self.dual_talkers = DualTalkers { overriding, overridden };
    }

    /// The call ends for the latest grantee.
    pub fn start_leaving(&mut self) {
        if self.grantee == Grantee::InCall {
            self.grantee = Grantee::Leaving;
        }
    }

    /// The server has dealt with the leaving of the latest grantee, or is taken to have.
    pub fn end_leaving(&mut self) {
        if self.grantee == Grantee::Leaving {
            self.grantee = Grantee::InCall;
        }
    }

    /// A leg with a turn by this `grant` has moved here from the call with the `old` holders. Returns whether its grant
    /// is the latest.
    pub fn adopt(&mut self, grant: Grant, old: &Self) -> bool {
        let is_latest = self.latest_grant.is_none_or(|own| grant.stamp.is_after(own.stamp));
        if is_latest {
            let seen_since = old.seen_since.map(|since| self.seen_since.unwrap_or(since));
            self.add(grant);
            self.seen_since = seen_since;
        } else {
            self.earlier.insert(0, grant.leg);
        }
        is_latest
    }

    /// Takes over the talkers of the `old` call's dual floor. If both calls have seen the same dual floor, each may know
    /// a talker that the other does not.
    pub fn adopt_dual_talkers(&mut self, old: &Self, is_same_floor: bool) {
        let own = if is_same_floor { self.dual_talkers } else { DualTalkers::default() };
        self.dual_talkers = DualTalkers {
            overriding: own.overriding.or(old.dual_talkers.overriding),
            overridden: own.overridden.or(old.dual_talkers.overridden),
        };
    }
}
