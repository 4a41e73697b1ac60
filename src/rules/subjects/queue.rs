//! Queued requests are served by priority and then in order, and are told true positions (6.3.4.3.2, 6.3.5.4).

use crate::calls::Side;
use crate::capture::Endpoint;
use crate::machine::Basis;
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::rules::text::Text;
use crate::wire::Kind;

/// The questions about the request on the evidence leg, which is taken to have been in the queue still. It may have left
/// at that moment: by a message, or because its participant hung up.
fn still_queued(assessment: Assessment, e: &Evidence<'_>) -> Assessment {
    let ends_request = [Kind::Deny, Kind::QueuedRequests, Kind::Granted];
    assessment
        .asks(Crossing::with_opposite(&[Kind::Release]).is_no_fault())
        .asks(Crossing::with_any_until_told(&ends_request).only_if_seen().is_no_fault())
        .asks(Presence::InCall(Side::Server, e.fault_at() - e.disorder()))
        .asks(Same::CallOnAllLegs)
}

pub const QUEUE_DROPPED: RuleInfo = RuleInfo {
    name: "queue-dropped",
    question: "a queued request is served when the floor is freed",
    severity: Severity::Warning,
    clause: "6.3.4.3.2",
    basis: Some(Basis::Notes),
    meaning: "The floor goes idle while a request is queued. Off-network, the talker releases or hands over \
              without its queue.",
    causes: "The queue is served on a Floor Release, but not when a timer ends the turn.",
    excuses: "The request is withdrawn, denied or cancelled at that moment, or its participant has left.",
};

pub fn queue_dropped(queued: Endpoint, e: &Evidence<'_>) -> Assessment {
    let text = Text::from("The floor went idle while the request of ")
        .participant(queued)
        .words(" was queued; it should have been granted");
    // A position of the next turn may have overtaken the Floor Idle, and then has the Floor Taken of that turn beside it.
    let is_just_queued = e.fault_at() - e.evidence_since() <= e.disorder();
    still_queued(Assessment::new(Rule::QueueDropped, text), e)
        .asks_if(is_just_queued, Crossing::swapped_with(&[Kind::Taken]))
}

pub const WRONG_QUEUE_POSITION: RuleInfo = RuleInfo {
    name: "wrong-queue-position",
    question: "a queue position can be true",
    severity: Severity::Warning,
    clause: "6.3.5.4.7",
    basis: Some(Basis::Notes),
    meaning: "Two queued requests are told the same position, with no change of the queue in between, or the \
              older of two that were told position 1 is granted. Or a \
              request is told position 0, a position after it has been cancelled, or that it is not queued before \
              its grant.",
    causes: "The position is a constant, or is not renewed when the queue changes.",
    excuses: "A new request that goes ahead of the others, a change of priority, and position 255.",
};

pub fn wrong_queue_position(position: u8, other: Endpoint, e: &Evidence<'_>) -> Assessment {
    let text = Text::from(format!("The request is told position {position}, as that of "))
        .participant(other)
        .words(" was, with no change of the queue since");
    still_queued(Assessment::new(Rule::WrongQueuePosition, text), e)
}

pub fn not_first_in_queue(told: Endpoint, e: &Evidence<'_>) -> Assessment {
    let text = Text::from("The request of ")
        .participant(told)
        .words(" was told position 1, but the floor went to another that was in the queue by then");
    still_queued(Assessment::new(Rule::WrongQueuePosition, text), e)
}

pub fn no_such_position(position: u8, is_cancelled: bool) -> Assessment {
    let text = if is_cancelled {
        format!("A request that has been cancelled is told position {position}; one that is not queued is told 254")
    } else {
        "The request is told position 0; positions start at 1".to_owned()
    };
    Assessment::new(Rule::WrongQueuePosition, text).under("8.2.3.5").rests_on_absence_if(is_cancelled)
}

pub fn granted_though_not_queued() -> Assessment {
    let text = "The request is told position 254, not queued, and is then granted without being made again";
    Assessment::new(Rule::WrongQueuePosition, text).asks(Path::BothDirections).asks(Same::Call).under("8.2.3.5")
}

pub const QUEUE_ORDER: RuleInfo = RuleInfo {
    name: "queue-order",
    question: "the queue is served in order",
    severity: Severity::Warning,
    clause: "6.3.5.4.4",
    basis: Some(Basis::Notes),
    meaning: "A queued request is overtaken by a later one without a higher priority, or a pre-emptor is not \
              served next.",
    causes: "The queue is a stack, or is sorted unstably.",
    excuses: "The later request was told that it is first, or the earlier one was withdrawn.",
};

pub fn queue_order(overtaken: Endpoint, e: &Evidence<'_>) -> Assessment {
    let text = Text::from("The floor went to a request queued after that of ")
        .participant(overtaken)
        .words(", with no higher priority");
    still_queued(Assessment::new(Rule::QueueOrder, text), e)
}

pub fn preemptor_overtaken(preemptor: Endpoint, e: &Evidence<'_>) -> Assessment {
    let text = Text::from("The floor went to an older request, although that of ")
        .participant(preemptor)
        .words(" had pre-empted the holder");
    still_queued(Assessment::new(Rule::QueueOrder, text), e).under("6.3.4.4.7")
}
