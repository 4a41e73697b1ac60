//! A participating function (6.4) and a non-controlling function (6.5.4) pass messages on as their procedures say.

use crate::calls::{Role, Side};
use crate::machine::Basis;
use crate::replay::UnmetDuty;
use crate::rule::Rule;
use crate::rules::assessment::{Assessment, in_time};
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::wire::Kind;

pub const RELAY_TRACK_INFO: RuleInfo = RuleInfo {
    name: "relay-track-info",
    severity: Severity::Error,
    clause: "6.5.4",
    basis: Some(Basis::Text),
    meaning: "A non-controlling function fails to add its reference going up, or to remove it going down.",
    causes: "One message type is forwarded as raw bytes.",
    excuses: "Its own Floor Ack, and an Idle or Taken that is meant for everyone.",
};

pub fn relay_track_info_not_added(kind: Kind) -> Assessment {
    let text = format!("{kind} went up to the controlling function without a Track Info reference");
    let clause = (kind == Kind::Ack).then_some("6.5.4.5");
    Assessment::new(Rule::RelayTrackInfo, text, &[]).about(kind).under(clause).rests_on_presence()
}

pub fn relay_track_info_not_removed(kind: Kind) -> Assessment {
    let text = format!("{kind} went down with the relay's own reference still in its Track Info");
    Assessment::new(Rule::RelayTrackInfo, text, &[]).about(kind).rests_on_presence()
}

pub const RELAY_ACK_BIT: RuleInfo = RuleInfo {
    name: "relay-ack-bit",
    severity: Severity::Error,
    clause: "6.5.4.9",
    basis: Some(Basis::Text),
    meaning: "A non-controlling function fans out a Floor Idle or Taken with the ack bit set.",
    causes: "The subtype is copied from the controlling function's message.",
    excuses: "A message with Track Info, which is for one participant. A participating function's plain relay.",
};

pub fn relay_ack_bit(kind: Kind) -> Assessment {
    let text = format!("{kind} was fanned out with the ack bit; the relay is to clear it and acknowledge by itself");
    Assessment::new(Rule::RelayAckBit, text, &[]).about(kind).under((kind == Kind::Idle).then_some("6.5.4.8"))
}

pub const RELAY_NOT_FORWARDED: RuleInfo = RuleInfo {
    name: "relay-not-forwarded",
    severity: Severity::Warning,
    clause: "6.5.4.2",
    basis: Some(Basis::Notes),
    meaning: "A relay does not pass a participant's request on to the server, or the server's message on to the \
              participant.",
    causes: "The relay has lost one of its two legs.",
    excuses: "A Floor Release, which a non-controlling function may keep. A participant that has left, or listens \
              to MBMS.",
};

pub fn relay_not_forwarded(kind: Kind, duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    // A relay that owes a message as the server of a leg has had it from that leg's participant.
    let recipient = if duty.by == Side::Server { "server" } else { "participant" };
    let text = format!("{kind} was not passed on to the {recipient} {}", in_time(duty, e));
    let clause = match (kind, e.suspicion.by.role) {
        (Kind::Taken, Role::NonControlling) => Some("6.5.4.9"),
        (Kind::Idle, Role::NonControlling) => Some("6.5.4.8"),
        _ if duty.by == Side::Client => Some("6.4"),
        _ => None,
    };
    Assessment::new(
        Rule::RelayNotForwarded,
        text,
        &[&DEADLINE_MAY_NOT_HAVE_PASSED, &RECIPIENT_MAY_HAVE_LEFT, &MAY_BE_FORWARDED_ON_MBMS],
    )
    .about(kind)
    .under(clause)
}
