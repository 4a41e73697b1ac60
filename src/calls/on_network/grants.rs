//! The recent grants that a Floor Taken may announce.

use super::recent::Expiring;
use crate::calls::leg::{Leg, LegKey};
use crate::calls::legs::Legs;
use crate::calls::party::TalkerName;
use crate::capture::time::{MILLI, Nanos};
use smallvec::SmallVec;

/// Messages that a server sends for one event are at most this far apart in the capture.
pub const SAME_MOMENT: Nanos = 20 * MILLI;
/// Of more grants that wait for their Floor Taken under one SSRC, only the latest are kept.
const MAX_UNANNOUNCED: usize = 4;

/// A message that a server has sent.
#[derive(Clone, Copy)]
pub struct Sent {
    pub leg: LegKey,
    pub at: Nanos,
    pub number: Option<u16>,
}

impl Sent {
    pub fn is_within(self, window: Nanos, of_later: Self) -> bool {
        of_later.at - self.at <= window
    }

    /// Whether this message, on another live leg, is recent enough to be the counterpart of `later`.
    pub fn may_go_with(self, later: Self, window: Nanos, legs: &Legs<'_>) -> bool {
        self.is_within(window, later) && self.leg != later.leg && legs.is_live(self.leg)
    }
}

/// The recent grants to the participants with one SSRC, or to any participant.
#[derive(Default)]
pub struct Grants {
    latest: Option<Sent>,
    /// The latest grant on another leg than that of `latest`.
    other: Option<Sent>,
    /// The grants for which no Floor Taken has begun to go out.
    unannounced: SmallVec<[Sent; MAX_UNANNOUNCED]>,
    /// The latest Floor Taken that may have come ahead of its grant.
    early_taken: Option<Sent>,
}

impl Grants {
    /// Records a grant. Gives the Floor Taken that has announced it ahead of time, if there is one.
    pub fn on_grant(&mut self, grant: Sent, starts_turn: bool) -> Option<Sent> {
        self.other = self.latest.replace(grant).filter(|earlier| earlier.leg != grant.leg).or(self.other);
        let early_taken = self.early_taken.take().filter(|taken| taken.is_within(SAME_MOMENT, grant));
        if starts_turn && early_taken.is_none() {
            if self.unannounced.len() == MAX_UNANNOUNCED {
                self.unannounced.remove(0);
            }
            self.unannounced.push(grant);
        }
        early_taken
    }

    /// Records a Floor Taken, and says whether a grant within `window` was still unannounced. `is_first` says that no
    /// other leg has had that Floor Taken at this moment.
    pub fn on_taken(&mut self, taken: Sent, is_first: bool, window: Nanos) -> bool {
        self.unannounced.retain(|grant| grant.is_within(window, taken));
        let has_unannounced = !self.unannounced.is_empty();
        if is_first {
            self.early_taken = self.unannounced.pop().is_none().then_some(taken);
        } else if self.early_taken.is_some() {
            self.early_taken = Some(taken);
        }
        has_unannounced
    }

    /// Whether two legs have had a grant within `window` before `now`.
    pub fn are_several(&self, window: Nanos, now: Sent) -> bool {
        self.other.is_some_and(|other| other.is_within(window, now))
    }

    pub fn latest(&self) -> Option<Sent> {
        self.latest
    }

    /// Whether a Floor Taken may be about the latest grant: that is recent, or its turn goes on.
    pub fn are_current(&self, window: Nanos, taken: Sent, legs: &Legs<'_>) -> bool {
        self.latest.is_some_and(|grant| grant.is_within(window, taken)) || self.outlasts_window(legs)
    }

    /// Whether a Floor Taken that comes with no grant, as to a participant who joins late, fits two talkers who both
    /// have the floor. Without an SSRC it fits any talker whose name is unknown, so then their calls must run in step.
    pub fn fit_two_talkers(&self, taken: Sent, talker: TalkerName, legs: &Legs<'_>) -> bool {
        let (Some(latest), Some(other)) = (self.latest, self.other) else { return false };
        let fits = |grant: Sent| {
            legs.live(grant.leg).is_some_and(|leg| leg.has_open_grant() && !leg.talker_name().differs(talker))
        };
        !latest.is_within(SAME_MOMENT, taken)
            && (talker.ssrc.is_some() || other.is_within(SAME_MOMENT, latest))
            && fits(latest)
            && fits(other)
    }
}

impl Expiring for Grants {
    fn outlasts_window(&self, legs: &Legs<'_>) -> bool {
        self.latest.and_then(|grant| legs.live(grant.leg)).is_some_and(Leg::has_open_grant)
    }
}

impl Expiring for Option<Sent> {}
