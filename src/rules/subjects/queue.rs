//! Queued requests are served by priority and then in order, and are told true positions (6.3.4.3.2, 6.3.5.4).

use crate::capture::Endpoint;
use crate::machine::Basis;
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::rules::text::Text;

/// The doubts that the other request was still in the queue of this call.
const OTHER_MAY_HAVE_LEFT: Doubts = &[&REQUEST_MAY_HAVE_LEFT_QUEUE, &CALLS_MAY_BE_MIXED_UP, &NEW_CALL_MAY_HAVE_BEGUN];

pub const QUEUE_DROPPED: RuleInfo = RuleInfo {
    name: "queue-dropped",
    severity: Severity::Warning,
    clause: "6.3.4.3.2",
    basis: Some(Basis::Notes),
    meaning: "The floor goes idle while a request is queued.",
    causes: "The queue is served on a Floor Release, but not when a timer ends the turn.",
    excuses: "The request is withdrawn, denied or cancelled at that moment, or its participant has left.",
};

pub fn queue_dropped(queued: Endpoint) -> Assessment {
    let text = Text::from("The floor went idle while the request of ")
        .participant(queued)
        .words(" was queued; it should have been granted");
    Assessment::new(Rule::QueueDropped, text, OTHER_MAY_HAVE_LEFT)
}

pub const WRONG_QUEUE_POSITION: RuleInfo = RuleInfo {
    name: "wrong-queue-position",
    severity: Severity::Warning,
    clause: "6.3.5.4.7",
    basis: Some(Basis::Notes),
    meaning: "Two queued requests are told the same position, with no change of the queue in between.",
    causes: "The position is a constant, or is not renewed when the queue changes.",
    excuses: "A new request that goes ahead of the others, a change of priority, and position 255.",
};

pub fn wrong_queue_position(position: u8, other: Endpoint) -> Assessment {
    let text = Text::from(format!("The request is told position {position}, as that of "))
        .participant(other)
        .words(" was, with no change of the queue since");
    Assessment::new(Rule::WrongQueuePosition, text, OTHER_MAY_HAVE_LEFT)
}

pub const QUEUE_ORDER: RuleInfo = RuleInfo {
    name: "queue-order",
    severity: Severity::Warning,
    clause: "6.3.5.4.4",
    basis: Some(Basis::Notes),
    meaning: "A queued request is overtaken by a later one without a higher priority.",
    causes: "The queue is a stack, or is sorted unstably.",
    excuses: "The later request was told that it is first, or the earlier one was withdrawn.",
};

pub fn queue_order(overtaken: Endpoint) -> Assessment {
    let text = Text::from("The floor went to a request queued after that of ")
        .participant(overtaken)
        .words(", with no higher priority");
    Assessment::new(Rule::QueueOrder, text, OTHER_MAY_HAVE_LEFT)
}
