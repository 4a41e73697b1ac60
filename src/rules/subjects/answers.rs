//! The server, or off-network the arbitrator, answers each request of a participant (6.3.5, 7.2.3).

use crate::machine::Basis;
use crate::replay::UnmetDuty;
use crate::rule::Rule;
use crate::rules::assessment::{Assessment, clause_for_receiving, in_time, times_sent};
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::wire::Kind;

pub const UNANSWERED_REQUEST: RuleInfo = RuleInfo {
    name: "unanswered-request",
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
    let doubts = &[
        &DEADLINE_MAY_NOT_HAVE_PASSED,
        &FLOOR_CONTROL_MAY_BE_UNCAPTURED,
        &STATE_MAY_HAVE_CHANGED_ON_MBMS,
        &SET_UP_MAY_BE_SLOW,
    ];
    Assessment::new(Rule::UnansweredRequest, text, doubts).under("6.3.5.2.2")
}

pub const UNANSWERED_RELEASE: RuleInfo = RuleInfo {
    name: "unanswered-release",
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
    let doubts: Doubts = if e.suspicion.is_by_device() {
        &[&DEVICE_MAY_BE_OUT_OF_RANGE]
    } else {
        &[
            &MESSAGE_MAY_BE_MISADDRESSED,
            &ANSWER_MAY_STILL_BE_DUE,
            &SERVER_MAY_HAVE_DISCARDED,
            &REQUEST_MAY_HAVE_CROSSED,
            &REVOKE_MAY_BE_PENDING,
            &GRANT_MAY_AWAIT_UNKNOWN_TALKER,
            &ONE_DIRECTION_MAY_BE_MISSING,
            &PARTY_MAY_HAVE_HUNG_UP,
            &ANSWER_MAY_BE_ON_MBMS,
            &NEW_CALL_MAY_HAVE_BEGUN,
        ]
    };
    Assessment::new(rule, text, doubts).about(kind).under(clause_for_receiving(kind, e.suspicion))
}
