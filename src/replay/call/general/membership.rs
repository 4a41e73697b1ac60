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
        old.holders.retain(|holder| *holder != leg);
        if let Some(grant) = old.latest_grant
            && grant.leg == leg
            && leg_replays.get(leg).is_some_and(LegReplay::has_turn)
        {
            if held_old_floor && own_holder.is_some() {
                self.check_two_holders(cx, leg_replays, grant);
            }
            self.adopt_grant(grant, old);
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
        self.dual_floor.adopt(&old.dual_floor);
        self.revoked_at = self.revoked_at.max(old.revoked_at);
    }

    /// Each of the two calls had a holder, so the later of their grants was a double grant.
    fn check_two_holders(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, adopted: Grant) {
        let Some(own) = self.latest_grant else { return };
        let may_be_dual = own.may_open_dual_floor() || adopted.may_open_dual_floor();
        if adopted.stamp.is_after(own.stamp) {
            self.suspect_double_grant(cx, leg_replays, own.leg, &adopted, may_be_dual);
        } else {
            self.suspect_double_grant(cx, leg_replays, adopted.leg, &own, may_be_dual);
        }
    }

    /// The adopted leg has a turn by this `grant`, and joins the holders.
    fn adopt_grant(&mut self, grant: Grant, old: &Self) {
        let is_latest = self.latest_grant.is_none_or(|own| grant.stamp.is_after(own.stamp));
        if !is_latest {
            self.holders.insert(0, grant.leg);
            return;
        }
        self.holders.push(grant.leg);
        self.latest_grant = Some(grant);
        if !self.sees_holder {
            self.sees_holder_since = old.sees_holder_since;
        }
        self.sees_holder = old.sees_holder;
    }

    /// A leg of the call is followed no further.
    pub fn on_close(&mut self, cx: &Context<'_>, leg: LegKey) {
        if self.holders.last() == Some(&leg) {
            self.sees_holder = false;
        }
        self.holders.retain(|holder| *holder != leg);
        self.queue.remove(leg, cx.now.at);
    }
}
