//! A message with the ack bit is owed a Floor Ack that names it, and nothing else draws one (8.2.13).

use crate::calls::{Role, Side};
use crate::capture::time::LONG_AGO;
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
    question: "a message with the ack bit is acknowledged",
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
    // The participant discards an answer once it no longer waits for one: after a Floor Taken by MBMS, or after a
    // Floor Release that a non-controlling function has kept to itself (6.5.5.3.10).
    let is_grant = kind == Kind::Granted;
    let may_have_withdrawn = e.leg.is_served_participant() && e.latest_at(Kind::Release) != LONG_AGO;
    let on_mbms_since = e.fault_at().max(e.told_at() + e.in_flight());
    Assessment::new(Rule::MissingAck, text)
        .asks(Path::Delivery)
        .asks(Presence::UntilDue)
        .asks(OtherState::ParticipantDiscards)
        // A participant that has upgraded the call waits for the floor, and discards what is no answer to that.
        .asks_if(duty.by == Side::Client, Path::SipOfUpgrade.or_warn())
        .asks(Path::BothDirections)
        .assumes_recipient_stays(duty, e)
        .asks_if(duty.by == Side::Client && !kind.is_idle_or_taken(), Path::BelowParticipating.or_warn())
        .asks_if(is_grant && !e.has_taken_grant_up(), Path::Subchannel { since: on_mbms_since }.or_warn())
        .asks_if(may_have_withdrawn && is_grant, OtherState::RequestWithdrawn.or_warn())
        .asks_if(
            may_have_withdrawn && matches!(kind, Kind::Deny | Kind::PositionInfo),
            Path::BelowNonControlling.or_warn(),
        )
        .asks_if(duty.by == Side::Server && kind != Kind::Release, LeftOpen::Procedure)
        .asks(Same::Call)
        .about(kind)
        .under(clause)
}

pub const ACK_TYPE_MISMATCH: RuleInfo = RuleInfo {
    name: "ack-type-mismatch",
    question: "a Floor Ack names the message that asked for it",
    severity: Severity::Error,
    clause: "8.2.13",
    basis: Some(Basis::Text),
    meaning: "A Floor Ack names another message than the one outstanding.",
    causes: "A constant Message Type, or the type of the message handled before.",
    excuses: "The type may include the ack bit. Type 1 for a Floor Idle on a dual floor, as 6.2.4.5.7 has it.",
};

pub fn ack_type_mismatch(named: Kind, asked: Kind) -> Assessment {
    let text = format!("Floor Ack names {named}, but it was {asked} that asked for one");
    Assessment::new(Rule::AckTypeMismatch, text)
        .asks(Path::BothDirections)
        .asks(Presence::UntilDue.or_warn())
        .about(asked)
}

pub const ACK_SOURCE_MISMATCH: RuleInfo = RuleInfo {
    name: "ack-source-mismatch",
    question: "the Source of a Floor Ack fits its sender",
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
    Assessment::new(Rule::AckSourceMismatch, text).about(named).rests_on_presence()
}

pub const UNSOLICITED_ACK: RuleInfo = RuleInfo {
    name: "unsolicited-ack",
    question: "a Floor Ack was asked for",
    severity: Severity::Warning,
    clause: "8.2.13",
    basis: Some(Basis::Text),
    meaning: "A Floor Ack answers nothing that asked for one.",
    causes: "A party that acknowledges everything, or uses Acks as keep-alives.",
    excuses: "The first seconds of a capture, a late Ack, an Ack for each repeat.",
};

pub fn unsolicited_ack(named: Kind, e: &Evidence<'_>) -> Assessment {
    Assessment::new(Rule::UnsolicitedAck, format!("Floor Ack names {named}, but none had asked for one"))
        .asks(Path::At(e.fault_at() - e.answer_timeout()))
        .asks(Path::BothDirections)
        .asks(Presence::UntilDue.or_warn())
        .about(named)
}
