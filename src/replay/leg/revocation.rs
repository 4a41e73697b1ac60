//! Does a revoked talker stop in time? It must stop its RTP and send a Floor Release (6.2.4.5.4). The earliest texts
//! let it go on until the server's grace period, T3, is over.

use crate::calls::{LegKey, RTP_PAUSE, Side};
use crate::capture::time::{NEVER, Nanos, SECOND, Stamp};
use crate::machine::Timer;
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;

/// No grace period is taken to be longer than this.
const LONGEST_T3: Nanos = 10 * SECOND;

/// What the capture shows of the server's T3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grace {
    /// The Floor Revoke has started no T3, or the end of the turn does not show its length.
    Unknown,
    Running,
    /// The server has shown the expiry of T3 by ending the turn with this message.
    Ended(Stamp),
}

/// The first Floor Revoke that a talker has not yet obeyed.
#[derive(Clone, Copy, Debug)]
pub struct Revocation {
    stamp: Stamp,
    grace: Grace,
    /// The Floor Release of a talker that stops in time passes at most this long after the grace period.
    round_trip: Nanos,
    /// True once the talker is suspected of ignoring the Floor Revoke.
    is_reported: bool,
}

impl Revocation {
    /// The talker is revoked in the current frame. `grant_to_rtp`, the time from its grant to its first RTP, limits its
    /// round trip.
    pub fn new(cx: &Context<'_>, grace: Grace, grant_to_rtp: Option<Nanos>) -> Self {
        let measured = grant_to_rtp.map_or(NEVER, |delay| delay + 2 * cx.settings.disorder());
        Self { stamp: cx.now, grace, round_trip: measured.min(cx.settings.in_flight), is_reported: false }
    }

    pub fn stamp(&self) -> Stamp {
        self.stamp
    }

    pub fn is_reported(&self) -> bool {
        self.is_reported
    }

    /// The deadline for the talker's Floor Release.
    pub fn release_due(&self, cx: &Context<'_>) -> Nanos {
        self.stamp.at + self.grace_period(cx) + self.round_trip
    }

    /// Something has happened after which the end of the turn will not show T3.
    pub fn stop_measuring_t3(&mut self) {
        if self.grace == Grace::Running {
            self.grace = Grace::Unknown;
        }
    }

    /// The server ends the turn. That shows the expiry of T3, unless a pause in the speech may have let T1 expire.
    pub fn on_withdrawal(&mut self, cx: &Context<'_>, key: LegKey) {
        if self.grace != Grace::Running {
            return;
        }
        let rtp = cx.legs[key].uplink_rtp();
        let is_pausing = cx.now.at - rtp.last().at >= RTP_PAUSE;
        let has_just_resumed = cx.in_flight(rtp.first().at) && rtp.first().at > self.stamp.at;
        self.grace = if is_pausing || has_just_resumed { Grace::Unknown } else { Grace::Ended(cx.now) };
    }

    /// Suspects the talker if its RTP has outlasted the grace period, and the deadline for its Floor Release has
    /// passed.
    pub fn check_rtp(&mut self, cx: &mut Context<'_>, key: LegKey) {
        // A T3 that is measured between two packets is uncertain by the disorder window at each end.
        let uncertainty = if self.end_of_grace().is_some() { 2 * cx.settings.disorder() } else { 0 };
        let allowed = cx.settings.in_flight.max(self.grace_period(cx) - uncertainty);
        let due = self.release_due(cx);
        if !self.is_reported && self.talked_on(cx, key) > allowed && cx.now.at > due {
            self.report(cx, key, Some(due));
        }
    }

    /// The last check, when the talker releases or its leg ends. If T3 is still unknown, its default applies.
    pub fn check_rtp_at_end(&mut self, cx: &mut Context<'_>, key: LegKey) {
        self.check_rtp(cx, key);
        let allowed = cx.settings.timer(Timer::T3) + cx.settings.in_flight;
        if !self.is_reported && self.t3(cx).is_none() && self.talked_on(cx, key) > allowed {
            self.report(cx, key, None);
        }
    }

    fn report(&mut self, cx: &mut Context<'_>, key: LegKey, deadline: Option<Nanos>) {
        self.is_reported = true;
        let violation = Violation::RevokeIgnored { talked: self.talked_on(cx, key), deadline };
        let suspicion = Suspicion::new(cx.legs, key, Side::Client, violation, self.stamp)
            .citing(EvidenceRole::LatestMedia, [cx.legs[key].uplink_rtp().last().frame])
            .citing(EvidenceRole::Withdrawal, self.end_of_grace().map(|end| end.frame));
        cx.suspect(suspicion);
    }

    /// The time from the Floor Revoke to the talker's latest RTP.
    fn talked_on(&self, cx: &Context<'_>, key: LegKey) -> Nanos {
        cx.legs[key].uplink_rtp().last().at - self.stamp.at
    }

    fn end_of_grace(&self) -> Option<Stamp> {
        if let Grace::Ended(stamp) = self.grace { Some(stamp) } else { None }
    }

    /// T3 as the server has shown it or as the user has stated it, whichever is shorter.
    fn t3(&self, cx: &Context<'_>) -> Option<Nanos> {
        let shown = self.end_of_grace().map(|end| end.at - self.stamp.at);
        shown.into_iter().chain(cx.settings.stated(Timer::T3)).min()
    }

    /// How long the talker may go on. It always has the in-flight window, in which the Floor Revoke reaches it.
    fn grace_period(&self, cx: &Context<'_>) -> Nanos {
        self.t3(cx).unwrap_or(LONGEST_T3).max(cx.settings.in_flight)
    }
}
