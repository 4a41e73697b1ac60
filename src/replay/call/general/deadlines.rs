//! The links to the participants differ in speed, so one change of the floor shows on its legs at different times. The
//! checks that compare legs therefore wait until the in-flight window after the change is over.

use super::GeneralFloorControl;
use crate::capture::time::{NEVER, Nanos};
use crate::machine::Event;
use crate::replay::context::Context;
use crate::replay::deadlines::DeadlineOwner;
use crate::replay::leg::replay::LegReplays;

impl GeneralFloorControl {
    /// Sets the deadline to the end of the earliest window that a check waits for.
    pub(super) fn set_deadline(&mut self, cx: &mut Context<'_>) {
        let for_dual_floor = match &self.dual_floor {
            Some(dual_floor) if cx.in_flight(dual_floor.changed_at()) => {
                dual_floor.changed_at() + cx.settings.in_flight
            }
            _ => NEVER,
        };
        let at = self.listeners.next_deadline(cx).min(self.announcement.next_deadline(cx)).min(for_dual_floor);
        cx.set_deadline(DeadlineOwner::GeneralFloorControl(self.call), &mut self.next_deadline, at);
    }

    /// The clock has passed a deadline that was set for the time `at`. Runs the checks that are due.
    pub fn on_deadline(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, at: Nanos) {
        if !self.next_deadline.clear_if_at(at) {
            return;
        }
        if self.is_surely_idle(cx) && self.holder_talks_on(cx, leg_replays) {
            // The Floor Idle was a wrong announcement: the floor is still taken, and no other listener is owed one.
            self.listeners.forget_idle();
            self.enter(Event::EnterTaken, cx.now);
        }
        self.listeners.on_deadline(cx, self.call, leg_replays);
        self.announcement.on_deadline(cx);
        if let Some(dual_floor) = &mut self.dual_floor
            && !cx.in_flight(dual_floor.changed_at())
        {
            dual_floor.check_messages_without_g_bit(cx);
            if dual_floor.is_released() {
                self.dual_floor = None;
            }
        }
        self.set_deadline(cx);
    }

    /// Whether the latest holder has been told of no end to its turn, and still sends a burst that began before the
    /// general machine entered its present state.
    fn holder_talks_on(&self, cx: &Context<'_>, leg_replays: &LegReplays) -> bool {
        let Some(&holder) = self.holders.last() else { return false };
        let leg = &cx.legs[holder];
        let rtp = leg.uplink_rtp();
        !cx.legs.may_listen_to_mbms(leg)
            && leg_replays[holder].holds_floor()
            && rtp.is_steady(cx.now.at, cx.settings.in_flight)
            && rtp.first().at < self.entered.at
    }
}
