//! What becomes of the floor when a leg moves into the call, or closes?
//!
//! Without SIP, a leg starts in a call of its own, and moves once its messages show which call it belongs to.

use super::{GeneralFloorControl, RECENT_HOLDS};
use crate::calls::LegKey;
use crate::replay::call::announcement::Grant;
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplay, LegReplays};

impl GeneralFloorControl {
    /// `leg` has turned out to belong to this call. Takes over what the `old` call has learnt from that leg.
    pub fn adopt(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, leg: LegKey, old: &mut Self) {
        let own_holder = self.sole_holder(cx, leg_replays);
        self.adopt_state(cx, old);
        if let Some(request) = old.queue.remove(leg, cx.now.at) {
            self.queue.insert(cx, request);
        }
        old.listeners.hand_over_grant_to(leg, &mut self.listeners);

        let held_old_floor = old.sole_holder(cx, leg_replays) == Some(leg);
        old.holders.remove(leg);
        if let Some(grant) = old.holders.latest_grant()
            && grant.leg == leg
            && leg_replays.get(leg).is_some_and(LegReplay::has_turn)
        {
            if held_old_floor && own_holder.is_some() {
                self.check_two_holders(cx, leg_replays, grant);
            }
            if self.holders.adopt(grant, &old.holders) {
                self.announcement.on_adopted_grant();
            }
        }
        self.set_deadline(cx);
    }

    fn adopt_state(&mut self, cx: &Context<'_>, old: &Self) {
        // Of the first two legs of a call, the one that was here may be the newcomer. The hold before the latest shows
        // which of the two has seen more of the call.
        let previous_hold_from = |floor_control: &Self| floor_control.recent_holds[RECENT_HOLDS - 2].from;
        if previous_hold_from(old) > previous_hold_from(self) && cx.legs.members(self.call).len() == 2 {
            self.recent_holds = old.recent_holds;
        }
        if old.entered.at > self.entered.at && cx.legs.members(old.call).is_empty() {
            self.state = old.state;
            self.entered = old.entered;
            self.announced = old.announced;
            self.record_hold(old.entered.at);
        }
        self.is_multi_talker |= old.is_multi_talker;
        let is_same_floor = self.dual_floor.is_taken() && old.dual_floor.is_taken();
        if self.dual_floor.adopt(&old.dual_floor) || is_same_floor {
            self.holders.adopt_dual_talkers(&old.holders, is_same_floor);
        }
        self.revoked_at = self.revoked_at.max(old.revoked_at);
    }

    /// Each of the two calls had a holder, so the later of their grants was a double grant.
    fn check_two_holders(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, adopted: Grant) {
        let Some(own) = self.holders.latest_grant() else { return };
        let may_be_dual = own.may_open_dual_floor() || adopted.may_open_dual_floor();
        if adopted.stamp.is_after(own.stamp) {
            self.suspect_double_grant(cx, leg_replays, own.leg, &adopted, may_be_dual);
        } else {
            self.suspect_double_grant(cx, leg_replays, adopted.leg, &own, may_be_dual);
        }
    }

    /// A leg of the call is followed no further.
    pub fn on_close(&mut self, cx: &Context<'_>, leg: LegKey) {
        if self.holders.latest() == Some(leg) {
            self.holders.on_unseen_talker();
        }
        self.holders.remove(leg);
        self.queue.remove(leg, cx.now.at);
    }
}
