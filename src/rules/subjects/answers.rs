//! The server, or off-network the arbitrator, answers each request of a participant (6.3.5, 7.2.3).

use crate::calls::Side;
use crate::capture::time::LONG_AGO;
use crate::machine::{Basis, Timer, participant, towards};
use crate::replay::{UnmetDuty, repeat_timer_of};
use crate::rule::Rule;
use crate::rules::assessment::{Assessment, clause_for_receiving, in_time, times_sent};
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::premises::sidelink;
use crate::rules::severity::Severity;
use crate::wire::Kind;

pub const UNANSWERED_REQUEST: RuleInfo = RuleInfo {
    name: "unanswered-request",
    question: "a request for the floor is answered",
    severity: Severity::Error,
    clause: "6.3.5.4.4",
    basis: Some(Basis::Notes),
    meaning: "A Floor Request gets no answer, repeats included, or an implicit request that the SDP answer has \
              accepted gets none.",
    causes: "The server has no instance for the call, or no branch for that priority.",
    excuses: "The request met a pending revoke, waits for another talker's grace period, or was released.",
};

pub fn unanswered_request(is_implicit: bool, duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    if !is_implicit {
        return unanswered(
            Rule::UnansweredRequest,
            Kind::Request,
            "Floor Granted, Deny or Queue Position Info",
            duty,
            e,
        );
    }
    let text = format!(
        "The SDP answer accepted an implicit request, which got no Floor Granted, Deny, Queue Position Info or Taken \
         {}",
        in_time(duty, e)
    );
    let has_repeats = duty.frames.len() > 1;
    Assessment::new(Rule::UnansweredRequest, text)
        .asks(Path::Delivery)
        .asks(Presence::UntilDue)
        // A client that repeats its request shows that it has had no answer either.
        .asks(if has_repeats { Path::BothDirections } else { Path::FromServer })
        .assumes_leg_shows_state(e)
        .asks(LeftOpen::SetUpTime)
        .under("6.3.5.2.2")
}

pub const UNANSWERED_RELEASE: RuleInfo = RuleInfo {
    name: "unanswered-release",
    question: "a Floor Release is answered",
    severity: Severity::Error,
    clause: "6.3.5.5.3",
    basis: Some(Basis::Notes),
    meaning: "A Floor Release gets no Floor Idle, Taken or Release Multi Talker, repeats included.",
    causes: "A Release from a queued user is handled silently, or the Idle goes to everyone but the talker.",
    excuses: "An MBMS listener, a dual floor, a Release that answers a non-controlling function's own Revoke.",
};

pub fn unanswered_release(duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    unanswered(Rule::UnansweredRelease, Kind::Release, "Floor Idle or Floor Taken", duty, e)
}

pub const UNANSWERED_POSITION_REQUEST: RuleInfo = RuleInfo {
    name: "unanswered-position-request",
    question: "a Floor Queue Position Request is answered",
    severity: Severity::Warning,
    clause: "6.3.5.4.7",
    basis: Some(Basis::Notes),
    meaning: "A Floor Queue Position Request gets no answer, repeats included.",
    causes: "The server does not implement the message.",
    excuses: "The request crossed a grant or a Floor Idle.",
};

pub fn unanswered_position_request(duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    unanswered(Rule::UnansweredPositionRequest, Kind::PositionRequest, "Floor Queue Position Info", duty, e)
}

/// A participant's message of this `kind` has got none of the `answers`.
fn unanswered(rule: Rule, kind: Kind, answers: &str, duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    let text = format!("{kind}{} got no {answers} {}", times_sent(duty), in_time(duty, e));
    let assessment = Assessment::new(rule, text).about(kind).under(clause_for_receiving(kind, e.suspicion));
    if e.suspicion.is_by_device() {
        return assessment.asks(sidelink(duty, e));
    }
    let is_release = kind == Kind::Release;
    let is_single_send = duty.certain_sends < 2;
    // The message needs no answer once another has stopped its timer, or the participant has changed its mind.
    let change_of_mind = if is_release { Kind::Request } else { Kind::Release };
    let ends_attempt = participant::MACHINE.stopped_by(repeat_timer_of(kind)).with(change_of_mind);
    let may_wait = kind == Kind::Request && may_have_found_floor_taken(duty, e);
    // A request that has to wait for a revoked talker is answered only if the call outlasts that talker's grace period.
    let may_end_while_waiting = may_wait && e.leg.may_end_unseen() && e.may_have_revoked(duty.stamp.at - e.in_flight());
    let end_of_wait = duty.last_at.max(duty.stamp.at + e.timer(Timer::T3)) + e.in_flight();
    let is_server_mute = !e.leg.history().has_sent(Side::Server);
    // A Floor Release is answered by a message for all, which may go by MBMS even to a talker that had unicast before.
    let on_mbms_since = if is_release { duty.last_at } else { duty.last_at.max(e.told_at() + e.in_flight()) };
    assessment
        .asks(Path::Delivery)
        .asks(Presence::UntilDue)
        .asks(OtherState::ServerDiscards)
        .asks(Crossing::of_last_send_with(ends_attempt))
        // On a pre-established session, the message may have overtaken the Acknowledgement that starts the call.
        .asks_if(is_single_send, Crossing::with_any(&[Kind::Connect]).only_if_seen())
        .asks_if(may_wait, OtherState::PendingRevoke)
        .asks(Path::BothDirections)
        .assumes_recipient_stays(duty, e)
        .asks_if(may_end_while_waiting, Presence::InCall(Side::Server, end_of_wait).or_warn_if(is_server_mute))
        .asks(Path::Subchannel { since: on_mbms_since })
        .asks_if(is_release && is_single_send && e.told_at() == LONG_AGO, Path::UncapturedSubchannel)
        .asks(Same::Call)
}

/// Whether another participant may have had the floor when the server got a Floor Request. That is not so if the leg's
/// latest word on the floor is a Floor Idle from before the request, unless that one ended only half of a dual floor.
/// A non-controlling function is told of no talker that it serves itself.
fn may_have_found_floor_taken(duty: &UnmetDuty, e: &Evidence<'_>) -> bool {
    let idle_at = e.latest_at(Kind::Idle);
    let is_announced_idle = idle_at != LONG_AGO
        && idle_at < duty.stamp.at
        && !e.has_since(&[Kind::Taken, Kind::Granted], idle_at - e.disorder())
        && e.legs.mbms_at(e.leg) < idle_at
        && !e.leg.is_served_participant()
        && e.floor().is_some_and(|floor| floor.last_g_bit_at() < idle_at);
    duty.found_in & towards::TAKEN != 0 && !is_announced_idle
}
