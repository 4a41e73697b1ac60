//! Does a device take up only a grant that is its own and the arbitrator's (7.2.3.6.7), and a grant from the queue only
//! while T233 runs (7.2.3.8.6, 7.2.3.8.8)?

use super::device::DeviceReplay;
use crate::calls::{GRANT_LIFETIME, LegKey, Side};
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::machine::Timer;
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{UnusableGrant, Violation};
use crate::wire::Kind;

/// The longest that T233 may be (11.1.2).
const T233_MAX: Nanos = 5 * SECOND;

/// A Floor Granted from one device to another, with its repeats.
pub struct HandOver {
    grantor: LegKey,
    /// `None` if the grantee has not appeared in the capture.
    grantee: Option<LegKey>,
    first: Stamp,
    last_at: Nanos,
    /// The grantee was queued, and has not been seen to accept the grant.
    awaits_acceptance: bool,
    /// Another device than the grantor was the arbitrator.
    is_by_bystander: bool,
    is_reported: bool,
}

impl HandOver {
    pub fn new(now: Stamp, grantor: LegKey, grantee: Option<LegKey>, is_from_queue: bool) -> Self {
        Self {
            grantor,
            grantee,
            first: now,
            last_at: now.at,
            awaits_acceptance: is_from_queue,
            is_by_bystander: false,
            is_reported: false,
        }
    }

    pub fn by_bystander(now: Stamp, grantor: LegKey, grantee: LegKey) -> Self {
        Self { is_by_bystander: true, ..Self::new(now, grantor, Some(grantee), false) }
    }

    /// Takes a Floor Granted that repeats this one, and says whether it does.
    pub fn try_repeat(&mut self, cx: &Context<'_>, grantor: LegKey, grantee: Option<LegKey>) -> bool {
        let has_asked_since = |device: LegKey| cx.legs[device].history().latest(Kind::Request).is_after(self.first);
        let is_repeat = self.grantor == grantor
            && !self.is_by_bystander
            && self.grantee == grantee
            && cx.now.at - self.last_at <= GRANT_LIFETIME
            && !has_asked_since(grantor)
            && !grantee.is_some_and(has_asked_since);
        if is_repeat {
            self.last_at = cx.now.at;
        }
        is_repeat
    }

    /// A device talks that may have the floor, provided that the capture has missed how it got it. Suspects the device
    /// if, by what the capture does have, it rests on this grant and has no right to.
    pub fn on_speech(&mut self, cx: &mut Context<'_>, talker: &DeviceReplay) {
        let leg = &cx.legs[talker.leg()];
        let burst_start = leg.uplink_rtp().first();
        let after = burst_start.at - self.last_at;
        // These messages show that the device has accepted the grant, or has tried for the floor anew.
        let has_gone_on = [Kind::Request, Kind::Taken, Kind::Deny, Kind::PositionInfo]
            .iter()
            .any(|&kind| leg.history().latest(kind).is_after(self.first));
        let case = if self.is_by_bystander {
            let takes_it_up = Some(talker.leg()) == self.grantee && burst_start.is_after(self.first);
            (takes_it_up && after <= GRANT_LIFETIME).then_some(UnusableGrant::ByBystander)
        } else if Some(talker.leg()) == self.grantee {
            let t233 = cx.settings.stated(Timer::T233).unwrap_or(T233_MAX);
            let is_accepting = std::mem::take(&mut self.awaits_acceptance);
            (is_accepting && after > t233 + cx.settings.in_flight).then_some(UnusableGrant::Expired { after, t233 })
        } else {
            let lacks_floor = talker.leg() == self.grantor || talker.awaits_grant() && burst_start.is_after(self.first);
            (lacks_floor && after <= GRANT_LIFETIME).then_some(UnusableGrant::ForAnother)
        };
        if let Some(case) = case.filter(|_| !has_gone_on && !self.is_reported) {
            self.is_reported = true;
            let stamp = if burst_start.is_after(self.first) { burst_start } else { cx.now };
            let suspicion = Suspicion::new(cx.legs, talker.leg(), Side::Client, Violation::UnusableGrant(case), stamp);
            cx.suspect(suspicion.since(self.first.at).citing(EvidenceRole::Grant, [self.first.frame]));
        }
    }
}
