//! What a question is asked of: a suspicion, and all that the capture has shown so far.

use super::answer::Answer::{self, *};
use crate::calls::{CloseReason, Leg, LegKey, Legs};
use crate::capture::time::{NEVER, Nanos};
use crate::machine::Timer;
use crate::replay::{GeneralFloorControl, Replay, Suspicion, UnmetDuty};
use crate::wire::Kind;

/// The capture may be well past the suspected fault.
pub struct Evidence<'a> {
    pub suspicion: &'a Suspicion,
    /// The evidence leg: the one whose further packets bear on the suspicion. It need not be the leg of the fault.
    pub leg: &'a Leg,
    pub legs: &'a Legs<'a>,
    pub replay: &'a Replay,
    /// Set if the evidence leg will show no more.
    pub closing: Option<CloseReason>,
}

/// Times and spans.
impl Evidence<'_> {
    /// The time of the suspected fault. For an unmet duty, that is when the duty arose.
    pub fn fault_at(&self) -> Nanos {
        self.suspicion.stamp.at
    }

    /// The time of the earliest packet that the suspicion rests on.
    pub fn evidence_since(&self) -> Nanos {
        self.suspicion.since
    }

    /// The in-flight window: the longest round trip between the capture point and either end.
    pub fn in_flight(&self) -> Nanos {
        self.legs.settings().in_flight
    }

    /// How far apart two packets of one direction may be and still swap places.
    pub fn disorder(&self) -> Nanos {
        self.legs.settings().disorder()
    }

    pub fn answer_timeout(&self) -> Nanos {
        self.legs.settings().answer_timeout
    }

    /// The stated value of a timer, or else its default.
    pub fn timer(&self, timer: Timer) -> Nanos {
        self.legs.settings().timer(timer)
    }
}

/// What has happened on the evidence leg and in its call.
impl Evidence<'_> {
    pub(super) fn unmet_duty(&self) -> Option<&UnmetDuty> {
        self.suspicion.violation.unmet_duty()
    }

    /// The general floor control (6.3.4) of the evidence leg's call.
    pub fn floor(&self) -> Option<&GeneralFloorControl> {
        self.replay.general_floor_control(self.legs.call(self.suspicion.evidence_leg))
    }

    /// The legs that are proven to be in the evidence leg's call, that leg included. Of a large call, only the prominent
    /// ones.
    pub fn legs_of_call(&self) -> impl Iterator<Item = &Leg> {
        self.legs.prominent_members_with(self.suspicion.evidence_leg).into_iter().map(|key| &self.legs[key])
    }

    /// Whether a message of one of these kinds has passed on the evidence leg at `at` or later.
    pub fn has_since(&self, kinds: &[Kind], at: Nanos) -> bool {
        self.leg.history().has_since(kinds, at)
    }

    /// When a message of this kind last passed on the evidence leg; `LONG_AGO` if none has.
    pub fn latest_at(&self, kind: Kind) -> Nanos {
        self.leg.history().latest(kind).at
    }

    /// When the evidence leg last had a Floor Idle or Floor Taken; `LONG_AGO` if it has had none.
    pub fn told_at(&self) -> Nanos {
        self.leg.history().idle_or_taken_at()
    }

    /// Whether the participant's RTP runs across the time of the fault, so that T1 cannot have ended its turn.
    pub fn is_talking(&self) -> bool {
        self.leg.uplink_rtp().is_steady(self.fault_at(), self.in_flight())
    }

    /// Whether the participant has talked or released since the fault.
    pub fn has_taken_grant_up(&self) -> bool {
        self.leg.uplink_rtp().last().at > self.fault_at() || self.has_since(&[Kind::Release], self.fault_at())
    }

    /// Whether the server may have been waiting for a revoked talker since then, in the capture or outside it.
    /// A relay waits whenever the server above it does, so the call of the leg above counts too.
    pub fn may_have_revoked(&self, since: Nanos) -> bool {
        if self.leg.shares_ports() {
            return true;
        }
        let may_have_revoked_in_call_of = |leg: LegKey| {
            let call = self.legs.call(leg);
            let lacks_other_legs = self.legs.members(call).len() == 1;
            lacks_other_legs
                || self
                    .replay
                    .general_floor_control(call)
                    .is_none_or(|floor| floor.may_have_revoked(since, self.fault_at()))
        };
        let upper = self.leg.upper_leg().filter(|&upper| self.legs.get(upper).is_some());
        upper.is_some_and(may_have_revoked_in_call_of) || may_have_revoked_in_call_of(self.suspicion.evidence_leg)
    }
}

/// Answers that depend on what the capture has yet to show.
impl Evidence<'_> {
    /// `Open` for as long as the evidence leg may show more, and `at_close` after that.
    pub(super) fn open_until_closed(&self, at_close: Answer) -> Answer {
        if self.closing.is_none() { Open(NEVER) } else { at_close }
    }

    /// `Open` until the clock has passed `time`, and then `RuledOut`. If the call ends between the fault and that time,
    /// or the evidence leg is closed before it, the answer is `if_ended_early`.
    pub(super) fn ruled_out_after(&self, time: Nanos, if_ended_early: Answer) -> Answer {
        let call_has_ended = self.leg.ended().is_some_and(|(ended, _)| (self.fault_at()..=time).contains(&ended.at));
        if call_has_ended {
            if_ended_early
        } else if self.legs.now().at > time {
            RuledOut
        } else if self.closing.is_none() {
            Open(time)
        } else {
            if_ended_early
        }
    }

    /// `Open` until the clock has passed `time` or the evidence leg is closed, and then `RuledOut`.
    pub(super) fn wait_until(&self, time: Nanos) -> Answer {
        self.ruled_out_after(time, RuledOut)
    }
}
