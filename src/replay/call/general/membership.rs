//! What becomes of the floor when a leg moves into the call, or closes?
//!
//! Without SIP, a leg starts in a call of its own, and moves once its messages show which call it belongs to.

use super::GeneralFloorControl;
use crate::calls::LegKey;
use crate::replay::call::announcement::Grant;
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;

impl GeneralFloorControl {
    /// `leg` has turned out to belong to this call. Takes over what the `old` call has learnt from that leg.
    pub fn adopt(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, leg: LegKey, old: &mut Self) {
        let own_grant = self.holders().latest_grant().filter(|_| self.sole_holder(cx, leg_replays).is_some());
        let held_old_floor = old.sole_holder(cx, leg_replays) == Some(leg);
        self.floor.adopt_states(&old.floor, cx.legs.members(old.call).len(), cx.legs.members(self.call).len());
        self.is_multi_talker |= old.is_multi_talker;
        self.revoked_at = self.revoked_at.max(old.revoked_at);
        if let Some(request) = old.queue.remove(leg, cx.now.at) {
            self.queue.insert(cx, request);
        }
        old.listeners.hand_over_grant_to(leg, &mut self.listeners);

        if let Some(grant) = self.floor.adopt_holder(leg_replays, leg, &mut old.floor) {
            if let Some(own) = own_grant.filter(|_| held_old_floor) {
                self.check_two_holders(cx, leg_replays, own, grant);
            }
            if self.holders().latest_grant().is_some_and(|latest| latest.stamp == grant.stamp) {
                self.announcement.on_adopted_grant();
            }
        }
        self.set_deadline(cx);
    }

    /// Each of the two calls had a holder, so the later of their grants was a double grant.
    fn check_two_holders(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, own: Grant, adopted: Grant) {
        let may_be_dual = own.may_open_dual_floor() || adopted.may_open_dual_floor();
        if adopted.stamp.is_after(own.stamp) {
            self.suspect_double_grant(cx, leg_replays, own.leg, &adopted, may_be_dual);
        } else {
            self.suspect_double_grant(cx, leg_replays, adopted.leg, &own, may_be_dual);
        }
    }

    /// A leg of the call is followed no further.
    pub fn on_close(&mut self, cx: &Context<'_>, leg: LegKey) {
        self.floor.on_close(leg);
        self.queue.remove(leg, cx.now.at);
    }
}
