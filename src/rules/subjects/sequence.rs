//! Each Floor Idle and Floor Taken has a higher Message Sequence Number than the one before (8.2.3.10).

use crate::calls::{BETWEEN_CALLS, FAR_NUMBERS, JOINING_NUMBERS};
use crate::machine::Basis;
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::wire::Kind;

pub const STALE_SEQUENCE_NUMBER: RuleInfo = RuleInfo {
    name: "stale-sequence-number",
    question: "the Message Sequence Number goes up",
    severity: Severity::Error,
    clause: "8.2.3.10",
    basis: Some(Basis::Text),
    meaning: "A Message Sequence Number is lower than the recipient's last one, or equal with other content.",
    causes: "Separate counters for Idle and Taken, or a counter lost in a fail-over.",
    excuses: "Gaps, wrap-around, reordering in flight, an unacknowledged message sent again, a new call on old \
              ports.",
};

/// `last` is the recipient's number before. A message that `is_resent` is an old one again, with the ack bit.
pub fn stale_sequence_number(kind: Kind, number: u16, last: u16, is_resent: bool, e: &Evidence<'_>) -> Assessment {
    let text = if number == last {
        format!("{kind} has sequence number {number}, like a different message before it; it should be higher")
    } else {
        format!("{kind} has sequence number {number} after {last}; it should be higher")
    };
    // Lost packets may hide the start of a new call, whose numbers begin afresh.
    let may_be_new_call = e.leg.history().resumed_at() > e.suspicion.since
        || e.leg.is_pre_established()
        || number <= last.wrapping_sub(number)
        || number <= JOINING_NUMBERS && e.suspicion.stamp.at - e.suspicion.since >= BETWEEN_CALLS;
    // A counter starts low, or at random.
    let may_be_first_number = (number <= JOINING_NUMBERS || last.wrapping_sub(number) > FAR_NUMBERS)
        && e.leg.history().likely_new_call_at() > e.evidence_since();
    Assessment::new(Rule::StaleSequenceNumber, text)
        .asks_if(may_be_first_number, Same::Call.or_warn())
        .asks(Same::Server)
        .about(kind)
        .rests_on_absence_if(is_resent || may_be_new_call)
}

pub const IDLE_NOT_RENUMBERED: RuleInfo = RuleInfo {
    name: "idle-not-renumbered",
    question: "a repeated Floor Idle has a new sequence number",
    severity: Severity::Warning,
    clause: "6.3.4.3.4",
    basis: Some(Basis::Notes),
    meaning: "Floor Idle is repeated at a timer's pace under the same number.",
    causes: "The T7 repeat sends a stored packet.",
    excuses: "A Floor Idle with the ack bit, and a single copy.",
};

pub fn idle_not_renumbered(number: u16) -> Assessment {
    let text = format!("Floor Idle is repeated under sequence number {number}; each repeat should have a new one");
    Assessment::new(Rule::IdleNotRenumbered, text).rests_on_presence()
}
