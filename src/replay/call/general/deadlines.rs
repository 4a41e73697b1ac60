//! The links to the participants differ in speed, so one change of the floor shows on its legs at different times. The
//! checks that compare legs therefore wait until the in-flight window after the change is over.

use super::GeneralFloorControl;
use crate::calls::LegKey;
use crate::capture::time::{NEVER, Nanos};
use crate::replay::call::possible_idle::PossibleIdle;
use crate::replay::context::Context;
use crate::replay::deadlines::DeadlineOwner;
use crate::replay::leg::replay::LegReplays;

impl GeneralFloorControl {
    /// Sets the deadline to the end of the earliest window that a check waits for.
    pub(super) fn set_deadline(&mut self, cx: &mut Context<'_>) {
        let g_bit_change_at = self.g_bit_check.as_ref().map(|check| check.changed_at()).filter(|&at| cx.in_flight(at));
        let idle_at = self.unconfirmed_idle.as_ref().map(|idle| idle.stamp.at);
        let earliest = g_bit_change_at.into_iter().chain(idle_at).min();
        let for_dual_floor = earliest.map_or(NEVER, |at| at + cx.settings.in_flight);
        let at = self.listeners.next_deadline(cx).min(self.announcement.next_deadline(cx)).min(for_dual_floor);
        let at = at.min(self.deadline_of_leaving(cx)).min(self.possible_idle.map_or(NEVER, |idle| idle.due));
        cx.set_deadline(DeadlineOwner::GeneralFloorControl(self.call), &mut self.next_deadline, at);
    }

    /// The frame at hand may have freed the floor, which the server then has to announce within the time `wait`.
    pub(super) fn on_possible_idle(&mut self, cx: &mut Context<'_>, wait: Nanos) {
        self.possible_idle.get_or_insert(PossibleIdle { cause: cx.now, due: cx.now.at + wait });
        self.set_deadline(cx);
    }

    /// The clock has passed a deadline that was set for the time `at`. Runs the checks that are due.
    pub fn on_deadline(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, at: Nanos) {
        if !self.next_deadline.clear_if_at(at) {
            return;
        }
        if self.unconfirmed_idle.as_ref().is_some_and(|idle| !cx.in_flight(idle.stamp.at)) {
            self.confirm_idle(cx, leg_replays);
        }
        if self.is_surely_idle(cx)
            && let Some(holder) = self.holder_that_talks_on(cx, leg_replays)
        {
            // The Floor Idle was a wrong announcement: the floor is still taken, and no other listener is owed one.
            self.listeners.forget_idle();
            self.undo_idle(cx, leg_replays, holder);
        }
        self.free_floor_of_leaver(cx, leg_replays);
        self.listeners.on_deadline(cx, self.call, leg_replays);
        if let Some(idle) = self.possible_idle.take_if(|idle| cx.now.at > idle.due) {
            idle.check(cx, leg_replays, self.call);
        }
        self.announcement.on_deadline(cx);
        if let Some(check) = &mut self.g_bit_check
            && !cx.in_flight(check.changed_at())
        {
            check.check_messages_without_g_bit(cx, self.floor.dual.talkers());
            if check.is_released() {
                self.g_bit_check = None;
            }
        }
        self.set_deadline(cx);
    }

    fn holder_that_talks_on(&self, cx: &Context<'_>, leg_replays: &LegReplays) -> Option<LegKey> {
        self.holders().legs().iter().copied().rfind(|&holder| self.talks_on(cx, leg_replays, holder))
    }

    /// Whether the holder has been told of no end to its turn, and still sends a burst that began before the
    /// general machine entered its present state.
    fn talks_on(&self, cx: &Context<'_>, leg_replays: &LegReplays, holder: LegKey) -> bool {
        let leg = &cx.legs[holder];
        let rtp = leg.uplink_rtp();
        !cx.legs.may_listen_to_mbms(leg)
            && leg_replays[holder].holds_floor()
            && rtp.is_steady(cx.now.at, cx.settings.in_flight)
            && rtp.first().at < self.floor.entered().at
    }
}
