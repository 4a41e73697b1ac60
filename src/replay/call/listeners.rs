//! When the floor is freed or granted, the server must tell every listener by a Floor Idle or a Floor Taken (6.3.4.3.2,
//! 6.3.4.4.2).
//!
//! Nearly all listeners are told at once. A duty is therefore entered only when the in-flight window after the change
//! is over, and only for the listeners that have not been told by then.

use crate::calls::{CallKey, Leg, LegKey, Role, Side};
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::machine::{Event, Facts, Kinds, general, towards};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::replay::{LegReplay, LegReplays, SupersededBy};
use crate::wire::Kind;
use std::collections::VecDeque;

/// The floor has been freed or granted.
#[derive(Clone, Copy, Debug)]
struct FloorChange {
    /// What the listeners are to be sent: Floor Idle or Floor Taken.
    kind: Kind,
    /// The packet that caused the change, such as the holder's Floor Release.
    cause: Stamp,
    /// When the capture first showed that the server had made the change.
    at: Nanos,
    grantee: Option<LegKey>,
}

#[derive(Clone, Debug, Default)]
pub struct ListenerNotifications {
    /// The changes that have yet to be checked, the oldest first.
    changes: VecDeque<FloorChange>,
    /// The listeners that had not been told of the change that was checked last, each with the duty that is open for
    /// it.
    untold: Vec<(LegKey, Omission)>,
}

impl ListenerNotifications {
    /// The general machine has run the procedure `entry` at the time `at`, and must tell the listeners.
    ///
    /// A leg remembers only its latest Floor Idle and its latest Floor Taken. Of several changes of one kind within one
    /// window, only the last can therefore be checked.
    pub fn on_entry(&mut self, entry: Event, cause: Stamp, at: Nanos, grantee: Option<LegKey>) {
        let Some(procedure) = general::MACHINE.step(general::IDLE, entry, Facts::NONE) else { return };
        for &kind in procedure.sends.iter().filter(|kind| kind.is_idle_or_taken()) {
            self.changes.retain(|change| change.kind != kind);
            self.changes.push_back(FloorChange { kind, cause, at, grantee });
        }
    }

    /// The server has moved on, so the listeners that are still untold will not be told of the last change any more.
    pub fn stop_waiting(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, superseded_by: SupersededBy) {
        for (leg, omission) in self.untold.drain(..) {
            if let Some(leg_replay) = leg_replays.get_mut(leg) {
                leg_replay.on_too_late(cx, omission, superseded_by);
            }
        }
    }

    /// The listeners need not be told of the grant to this leg after all.
    pub fn forget_grant_to(&mut self, grantee: LegKey) {
        self.changes.retain(|change| change.grantee != Some(grantee));
    }

    /// The floor has not been freed after all.
    pub fn forget_idle(&mut self) {
        self.changes.retain(|change| change.kind != Kind::Idle);
    }

    /// A grantee has turned out to be in another call, whose listeners are the ones to be told of its grant.
    pub fn hand_over_grant_to(&mut self, grantee: LegKey, other_call: &mut Self) {
        other_call.changes.extend(self.changes.iter().filter(|change| change.grantee == Some(grantee)));
        self.forget_grant_to(grantee);
    }

    /// When the window after the oldest unchecked change ends.
    pub fn next_deadline(&self, cx: &Context<'_>) -> Nanos {
        self.changes.front().map_or(NEVER, |change| change.at + cx.settings.in_flight)
    }

    /// Checks each change whose window is over against every leg of the call.
    pub fn on_deadline(&mut self, cx: &mut Context<'_>, call: CallKey, leg_replays: &mut LegReplays) {
        while let Some(change) = self.changes.pop_front_if(|change| !cx.in_flight(change.at)) {
            self.untold.clear();
            let next_change_at = self.changes.front().map_or(NEVER, |next| next.at);
            for &member in cx.legs.members(call) {
                if Some(member) != change.grantee
                    && let Some(leg_replay) = leg_replays.get_mut(member)
                    && let Some(omission) = change.check_leg(cx, member, leg_replay, next_change_at)
                {
                    self.untold.push((member, omission));
                }
            }
            if next_change_at != NEVER {
                self.stop_waiting(cx, leg_replays, SupersededBy::NextChange);
            }
        }
    }
}

impl FloorChange {
    /// Checks that one leg has been told of this change. If that is still owed, returns the omission of the open duty.
    /// `next_change_at` is when the floor changed again, or `NEVER`.
    fn check_leg(
        &self,
        cx: &mut Context<'_>,
        key: LegKey,
        leg_replay: &mut LegReplay,
        next_change_at: Nanos,
    ) -> Option<Omission> {
        let leg = &cx.legs[key];
        let was_in_call = !leg.has_ended() && leg_replay.followed_since() < self.at;
        if !was_in_call || !self.is_sent_on(leg) {
            return None;
        }
        if self.was_told(cx, leg) {
            cx.passed(self.omission().rules());
            return None;
        }
        // A Floor Idle that a grant follows at once may have been for the talker alone.
        let may_be_skipped = self.kind == Kind::Idle && next_change_at - self.at <= cx.settings.disorder();
        if self.kind == Kind::Idle && !may_be_skipped && leg_replay.expect_idle_as_answer() {
            // The Floor Idle is already owed to this participant, as the answer to its Floor Release.
            return Some(Omission::UnansweredRelease);
        }
        if !self.was_listener(leg, leg_replay, next_change_at) {
            return None;
        }
        let excusing_states = if self.may_be_revoked(cx, leg) {
            towards::SENDS_MEDIA
        } else if may_be_skipped {
            towards::TAKEN
        } else {
            0
        };
        let duty = Duty::new(self.omission(), Side::Server, self.cause, self.at + cx.settings.answer_timeout)
            .met_by(Kinds::of(&[self.kind]))
            .found_in(leg_replay.server_states().states())
            .excused_in(excusing_states);
        leg_replay.owe(cx, duty);
        Some(self.omission())
    }

    fn omission(&self) -> Omission {
        if self.kind == Kind::Taken { Omission::MissingTaken { to_late_joiner: false } } else { Omission::MissingIdle }
    }

    /// Whether the server sends this change on a leg at all. A non-controlling function gets one Floor Idle for all
    /// behind it, and makes its own Floor Taken of a grant.
    fn is_sent_on(&self, leg: &Leg) -> bool {
        leg.role(Side::Client) != Role::NonControlling || self.kind == Kind::Idle && leg.is_non_controlling_leg()
    }

    /// The change may have been noticed on a slower link than this leg's, so a slightly earlier message counts too.
    fn was_told(&self, cx: &Context<'_>, leg: &Leg) -> bool {
        let allowance = if self.kind == Kind::Taken { cx.settings.disorder() } else { cx.settings.in_flight };
        leg.history().latest(self.kind).at >= self.at - allowance
    }

    /// Whether the participant was a listener when the floor changed.
    fn was_listener(&self, leg: &Leg, leg_replay: &LegReplay, next_change_at: Nanos) -> bool {
        if self.kind == Kind::Taken {
            return !leg_replay.has_turn() && leg_replay.grant_status().ended_at().is_none_or(|at| at < next_change_at);
        }
        // After a further change, the leg's present state says nothing of its state at this one.
        let still_has_floor_as_taken = leg_replay.server_states().may_be(towards::TAKEN)
            && !leg.history().has_since(&[Kind::Taken, Kind::Granted], self.at);
        next_change_at != NEVER || still_has_floor_as_taken
    }

    /// Whether the participant may have been revoked for sending without the floor. Such a participant is told nothing
    /// until it releases (6.3.5.7).
    fn may_be_revoked(&self, cx: &Context<'_>, leg: &Leg) -> bool {
        let history = leg.history();
        let revoked_at = history.latest(Kind::Revoke).at;
        let released_at = history.latest(Kind::Release).at;
        let had_released = (revoked_at..self.at - cx.settings.in_flight).contains(&released_at);
        let is_recent = revoked_at > self.at - cx.settings.answer_timeout;
        revoked_at > history.idle_or_taken_at() || is_recent && !had_released
    }
}
