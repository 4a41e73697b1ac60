//! Do the available text of the specification, and the config, leave the matter open?

use super::doubt::Doubt;
use super::labels;
use super::result::{DoubtResult::*, only_if};
use crate::calls::{Side, TIMER_TICK};
use crate::machine::Timer;
use crate::replay::{IllegalTransition, Omission, RetransmitLimit, TimerMismatch, UnmetDuty, Violation};
use crate::wire::Kind::*;

/// The available text does not settle the procedure that the suspicion rests on. Of missing Acks, that goes only for a
/// server's Ack of another message than Floor Release. Of a participant's illegal messages, it goes only for Floor
/// Request. For any other violation that lists this doubt, it always holds.
pub const SPECIFICATION_MAY_ALLOW: Doubt = Doubt::new(labels::UNCONFIRMED, |e| {
    let is_unconfirmed = match e.suspicion.violation {
        Violation::UnmetDuty(UnmetDuty { omission: Omission::MissingAck(kind), by, .. }) => {
            by == Side::Server && kind != Release
        }
        Violation::IllegalTransition(IllegalTransition::ByParticipant(kind)) => kind == Request,
        _ => true,
    };
    only_if(is_unconfirmed, WarningOnly)
});

/// What looks like too many repeats may be a user who presses again; sends at a timer's pace rule that out. The limit
/// on how long a Floor Request is repeated is only a recommendation (11.1.1), so passing it is never more than a
/// warning.
pub const USER_MAY_HAVE_PRESSED_AGAIN: Doubt = Doubt::new(labels::PRESSED_AGAIN, |e| match e.suspicion.violation {
    Violation::RetransmitLimit(RetransmitLimit::TooMany { has_pace: false, .. }) => WarningOnly,
    Violation::RetransmitLimit(RetransmitLimit::SpanTooLong { kind: Request, .. }) => WarningOnly,
    _ => RuledOut,
});

/// A timer shows only by the message that it sends, and something else, such as the user, may have sent that message.
/// Ruled out if nothing else can have, or if the same interval comes several times in a row, as a user's does not.
pub const MESSAGE_MAY_NOT_BE_FROM_TIMER: Doubt = Doubt::new(labels::NOT_THE_TIMER, |e| {
    let Violation::TimerMismatch(TimerMismatch::Ran { timer, times, may_be_chance, .. }) = e.suspicion.violation else {
        return RuledOut;
    };
    match (timer, times) {
        (_, 1) if may_be_chance => Undecided,
        (Timer::T104 | Timer::T204 | Timer::T16, 2) if may_be_chance => WarningOnly,
        // Speech since the first Floor Idle shows a turn that the listener was not told of.
        (Timer::T7, 1) if e.leg.downlink_rtp().last().at > e.evidence_since() + e.in_flight() => WarningOnly,
        // A user who takes up the grant may have nothing to say, and release.
        (Timer::T132, _) => WarningOnly,
        _ => RuledOut,
    }
});

/// A revoked talker goes on past the default T3, but the server's T3 may be longer. Ruled out if T3 is known.
pub const T3_MAY_BE_LONGER: Doubt = Doubt::new(labels::LONGER_T3, |e| {
    only_if(matches!(e.suspicion.violation, Violation::RevokeIgnored { deadline: None, .. }), WarningOnly)
});

/// A message is not repeated when its timer runs out, but the timer's counter may allow only one send. Ruled out if the
/// timer has no counter, or the config states its limit.
pub const COUNTER_MAY_ALLOW_ONE_SEND: Doubt = Doubt::new(labels::ONE_SEND, |e| {
    let Some(timer) = e.unmet_duty().and_then(|duty| duty.omission.timer()) else { return RuledOut };
    let has_counter = timer.default_limit().is_some();
    only_if(has_counter && e.legs.settings().limit(timer).is_none(), WarningOnly)
});

/// A server that polls its timers fires them up to `TIMER_TICK` late. Ruled out for the timer of a user's device, and
/// for one that fires early or later than that.
pub const SERVER_MAY_POLL_TIMERS: Doubt = Doubt::new(labels::TIMER_TICK, |e| {
    let Violation::TimerMismatch(TimerMismatch::Ran { timer, ran, .. }) = e.suspicion.violation else {
        return RuledOut;
    };
    let late_by = ran - e.timer(timer);
    only_if(!e.suspicion.by.role.is_user() && (0..TIMER_TICK).contains(&late_by), WarningOnly)
});

/// Before it answers an implicit request, a server may wait for the groups of a temporary group, or for a revoked
/// talker (6.3.4.8.4, 6.3.4.4.12). Ruled out unless an answer has come late, with no Floor Request that it could be
/// for.
pub const SET_UP_MAY_BE_SLOW: Doubt = Doubt::new(labels::SLOW_SET_UP, |e| {
    let has_late_answer = [Granted, Deny, PositionInfo].into_iter().any(|kind| e.latest_at(kind) > e.fault_at());
    if has_late_answer && e.latest_at(Request) < e.fault_at() {
        WarningOnly
    } else {
        // If the frame at hand has opened the leg, its message may be that answer, so the doubt waits for one more.
        e.ruled_out_after(e.legs.now().at.min(e.leg.history().first().at), RuledOut)
    }
});
