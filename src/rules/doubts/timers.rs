//! A timer shows only by the messages that it sends.

use super::evidence::{Doubt, DoubtResult::*, doubts, only_if};
use crate::calls::{Role, Side, TIMER_TICK};
use crate::machine::Timer;
use crate::replay::{TimerMismatch, UnmetDuty, Violation};

doubts! {
    /// A user does not keep a pace for long.
    BY_CHANCE "pressed-again" "something other than the timer may have sent the message"
    |e| match e.suspicion.violation {
        Violation::TimerMismatch(TimerMismatch::Ran { may_be_chance: true, times: 1, .. }) => Undecided,
        Violation::TimerMismatch(TimerMismatch::Ran { may_be_chance: true, times: 2, timer: Timer::T104 | Timer::T204 | Timer::T16, .. }) => WarningOnly,
        // Speech since the first Floor Idle shows a turn that the listener was not told of.
        Violation::TimerMismatch(TimerMismatch::Ran { timer: Timer::T7, times: 1, .. }) if e.leg.downlink_rtp().last().at > e.suspicion.since + e.window() => WarningOnly,
        // A user who takes up the grant may have nothing to say.
        Violation::TimerMismatch(TimerMismatch::Ran { timer: Timer::T132, .. }) => WarningOnly,
        _ => RuledOut,
    };

    POLLS "timer-tick" "a server that polls its timers fires them up to a second late"
    |e| match e.suspicion.violation {
        Violation::TimerMismatch(TimerMismatch::Ran { timer, ran, .. }) if !e.suspicion.by.role.is_user() => {
            only_if((0..TIMER_TICK).contains(&(ran - e.legs.settings().timer(timer))), WarningOnly)
        }
        _ => RuledOut,
    };

    ONE_SEND "one-send" "its counter may allow only one send; state it under [counters]"
    |e| only_if(matches!(
        e.unmet_duty().and_then(|unmet| unmet.omission.timer()),
        Some(timer) if timer.default_limit().is_some() && e.legs.settings().limit(timer).is_none()
    ), WarningOnly);

    /// The party is heard after the timer should have run out.
    STILL_RUNNING "hang-up" "the party may have hung up unseen"
    |e| match e.unmet_duty() {
        Some(&UnmetDuty { omission, by, .. }) if let Some(timer) = omission.timer() => {
            let due = e.at() + e.legs.settings().timer(timer) + e.window();
            only_if(e.leg.heard_at(by) <= due && (e.leg.may_end_unseen() || e.leg.has_ended()), e.pending(Undecided))
        }
        _ => RuledOut,
    };

    /// Each Revoke that a non-controlling function makes by itself may draw a Release (6.5.5.3.9).
    DRAWN_BY_RELAY "relay" "a relay stands between the two"
    |e| only_if(e.leg.is_tagged(), Undecided);

    /// A relay drops and adds messages, and on MBMS one may have passed that stops the timer.
    TIMED_BY_ANOTHER "relay" "a relay or an MBMS subchannel stands between the two"
    |e| {
        let is_relayed = [Side::Client, Side::Server].iter().any(|&side| e.leg.is_relay(side) && e.leg.party(side) == e.suspicion.by);
        let is_on_mbms = e.legs.mbms_at() >= e.suspicion.since - e.window() || e.legs.has_stand_in(e.leg);
        let is_between_servers = e.leg.role(Side::Client) != Role::Participant && e.suspicion.by == e.leg.party(Side::Client);
        only_if(is_relayed || is_on_mbms || is_between_servers, Undecided)
    };
}
