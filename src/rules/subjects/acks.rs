//! A message with the ack bit is owed a Floor Ack that names it, and nothing else draws one (8.2.13).

use crate::calls::Role;
use crate::machine::Basis;
use crate::replay::UnmetDuty;
use crate::rule::Rule;
use crate::rules::assessment::{Assessment, clause_for_receiving, in_time, times_sent};
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::wire::describe::meaning;
use crate::wire::{Kind, field};

pub const MISSING_ACK: RuleInfo = RuleInfo {
    name: "missing-ack",
    severity: Severity::Error,
    clause: "6.2.4",
    basis: Some(Basis::Text),
    meaning: "The ack bit was set, an Ack was owed, and none came, not even for a repeat.",
    causes: "The receiver masks the bit off and never looks at it, or misses it in one state.",
    excuses: "The message may have met a state with no procedure for it, as when it crosses a Floor Request.",
};

pub fn missing_ack(kind: Kind, duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    let ack = if matches!(kind, Kind::Connect | Kind::Disconnect) { "an Acknowledgement" } else { "a Floor Ack" };
    let text = format!("{kind}{} asked for {ack}; none came {}", times_sent(duty), in_time(duty, e));
    let clause = match (kind, e.suspicion.by.role) {
        (Kind::Connect, _) => Some("9.2.2.3.2"),
        (Kind::Disconnect, _) => Some("9.2.2.4.5"),
        (Kind::Release, _) => Some("6.3.5.5.3"),
        (Kind::Taken, Role::NonControlling) => Some("6.5.4.9"),
        (Kind::Idle, Role::NonControlling) => Some("6.5.4.8"),
        _ => clause_for_receiving(kind, e.suspicion),
    };
    let doubts = &[
        &MESSAGE_MAY_BE_MISADDRESSED,
        &ANSWER_MAY_STILL_BE_DUE,
        &PARTICIPANT_MAY_HAVE_DISCARDED,
        &ONE_DIRECTION_MAY_BE_MISSING,
        &PARTY_MAY_HAVE_HUNG_UP,
        &PARTICIPANT_MAY_STILL_BE_TALKING,
        &UNSEEN_MBMS_MAY_EXCUSE_ACK,
        &MBMS_MAY_HAVE_OVERTAKEN_GRANT,
        &RELAY_MAY_HAVE_KEPT_RELEASE,
        &SPECIFICATION_MAY_ALLOW,
        &EARLIER_SEND_MAY_BE_LOST,
        &NEW_CALL_MAY_HAVE_BEGUN,
    ];
    Assessment::new(Rule::MissingAck, text, doubts).about(kind).under(clause)
}

pub const ACK_TYPE_MISMATCH: RuleInfo = RuleInfo {
    name: "ack-type-mismatch",
    severity: Severity::Error,
    clause: "8.2.13",
    basis: Some(Basis::Text),
    meaning: "A Floor Ack names another message than the one outstanding.",
    causes: "A constant Message Type, or the type of the message handled before.",
    excuses: "The type may include the ack bit. Type 1 for a Floor Idle on a dual floor, as 6.2.4.5.7 has it.",
};

pub fn ack_type_mismatch(named: Kind, asked: Kind) -> Assessment {
    let text = format!("Floor Ack names {named}, but it was {asked} that asked for one");
    Assessment::new(Rule::AckTypeMismatch, text, &[&ONE_DIRECTION_MAY_BE_MISSING, &RIGHT_ACK_MAY_FOLLOW]).about(asked)
}

pub const ACK_SOURCE_MISMATCH: RuleInfo = RuleInfo {
    name: "ack-source-mismatch",
    severity: Severity::Error,
    clause: "8.2.13",
    basis: Some(Basis::Text),
    meaning: "The Source of a Floor Ack does not fit the role of its sender.",
    causes: "Client and server share one encoder with a fixed Source.",
    excuses: "A participating or non-controlling function acknowledging for its listeners, or passing an Ack on.",
};

pub fn ack_source_mismatch(source: u16, named: Kind) -> Assessment {
    let claimed = meaning(Kind::Ack, field::SOURCE, source).unwrap_or_default();
    let text = format!("Floor Ack for {named} has Source {source} ({claimed}), which its sender is not");
    Assessment::new(Rule::AckSourceMismatch, text, &[]).about(named).rests_on_presence()
}

pub const UNSOLICITED_ACK: RuleInfo = RuleInfo {
    name: "unsolicited-ack",
    severity: Severity::Warning,
    clause: "8.2.13",
    basis: Some(Basis::Text),
    meaning: "A Floor Ack answers nothing that asked for one.",
    causes: "A party that acknowledges everything, or uses Acks as keep-alives.",
    excuses: "The first seconds of a capture, a late Ack, an Ack for each repeat.",
};

/// `in_place_of` is an Ack of another type that may have been owed at the time, and has not come.
pub fn unsolicited_ack(named: Kind, in_place_of: Option<&UnmetDuty>) -> Assessment {
    let text = format!("Floor Ack names {named}, but none had asked for one");
    let doubts: Doubts = if in_place_of.is_some() {
        &[&ONE_DIRECTION_MAY_BE_MISSING, &RIGHT_ACK_MAY_FOLLOW]
    } else {
        &[&PEER_MAY_BE_UNCAPTURED]
    };
    Assessment::new(Rule::UnsolicitedAck, text, doubts).about(named)
}
