//! A revoked talker stops its RTP and releases (6.2.4.5.4). The earliest texts let it go on until T3.

use crate::calls::{LegKey, PAUSE, Side};
use crate::capture::time::{NEVER, Nanos, SECOND, Stamp};
use crate::machine::Timer;
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;

/// No grace period is taken to be longer than this.
const LONGEST_T3: Nanos = 10 * SECOND;

#[derive(Clone, Copy, Debug)]
enum Grace {
    /// The Revoke has started no T3, or the end of the turn does not show it.
    Unknown,
    Running,
    /// The server has shown its end by freeing the floor.
    Ended(Stamp),
}

/// The first Revoke that a talker has not yet obeyed.
#[derive(Clone, Copy, Debug)]
pub struct Revocation {
    stamp: Stamp,
    grace: Grace,
    /// The Release of a talker that stops in time is at most this late.
    round_trip: Nanos,
    is_reported: bool,
}

impl Revocation {
    /// No round trip is longer than the talker's `reaction` to its grant.
    pub fn new(cx: &Context<'_>, starts_t3: bool, reaction: Option<Nanos>) -> Self {
        let round_trip = reaction.map_or(NEVER, |reaction| reaction + 2 * cx.settings.disorder());
        let grace = if starts_t3 { Grace::Running } else { Grace::Unknown };
        Self { stamp: cx.now, grace, round_trip: round_trip.min(cx.settings.in_flight), is_reported: false }
    }

    pub fn stamp(&self) -> Stamp {
        self.stamp
    }

    pub fn is_reported(&self) -> bool {
        self.is_reported
    }

    fn end_of_grace(&self) -> Option<Stamp> {
        if let Grace::Ended(stamp) = self.grace { Some(stamp) } else { None }
    }

    /// As shown or stated.
    fn t3(&self, cx: &Context<'_>) -> Option<Nanos> {
        let shown = self.end_of_grace().map(|end| end.at - self.stamp.at);
        shown.into_iter().chain(cx.settings.stated(Timer::T3)).min()
    }

    fn grace(&self, cx: &Context<'_>) -> Nanos {
        self.t3(cx).unwrap_or(LONGEST_T3).max(cx.settings.in_flight)
    }

    /// For its Release.
    pub fn deadline(&self, cx: &Context<'_>) -> Nanos {
        self.stamp.at + self.grace(cx) + self.round_trip
    }

    /// What ends its turn will not show T3.
    pub fn blur(&mut self) {
        self.grace = if let Grace::Running = self.grace { Grace::Unknown } else { self.grace };
    }

    /// The server ends the turn. After a gap in the speech that may have been T1, not T3.
    pub fn on_withdrawal(&mut self, cx: &Context<'_>, key: LegKey) {
        let speech = cx.legs[key].uplink_rtp();
        let has_resumed = cx.in_flight(speech.first().at) && speech.first().at > self.stamp.at;
        let is_t3 = cx.now.at - speech.last().at < PAUSE && !has_resumed;
        if let Grace::Running = self.grace {
            self.grace = if is_t3 { Grace::Ended(cx.now) } else { Grace::Unknown };
        }
    }

    /// Looks at how long its RTP has gone on. With `is_last` there is no later look.
    pub fn check(&mut self, cx: &mut Context<'_>, key: LegKey, is_last: bool) {
        let last = cx.legs[key].uplink_rtp().last();
        let (talked, deadline) = (last.at - self.stamp.at, self.deadline(cx));
        let slack = if self.end_of_grace().is_some() { 2 * cx.settings.disorder() } else { 0 };
        let deadline = match talked > cx.settings.in_flight.max(self.grace(cx) - slack) && cx.now.at > deadline {
            _ if self.is_reported => return,
            true => Some(deadline),
            false
                if is_last
                    && self.t3(cx).is_none()
                    && talked > cx.settings.timer(Timer::T3) + cx.settings.in_flight =>
            {
                None
            }
            false => return,
        };
        self.is_reported = true;
        let suspicion =
            Suspicion::new(cx.legs, (key, Side::Client), Violation::RevokeIgnored { talked, deadline }, self.stamp);
        let suspicion = suspicion.citing(EvidenceRole::LatestMedia, [last.frame]);
        cx.suspect(suspicion.citing(EvidenceRole::Withdrawal, self.end_of_grace().map(|end| end.frame)));
    }
}
