//! A participating function (6.4) and a non-controlling function (6.5.4) pass messages on as their procedures say.

use crate::calls::{Alteration, Role, Side};
use crate::capture::time::LONG_AGO;
use crate::machine::Basis;
use crate::replay::UnmetDuty;
use crate::rule::Rule;
use crate::rules::assessment::{Assessment, in_time};
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::wire::{Kind, Protocol, field};

pub const RELAY_TRACK_INFO: RuleInfo = RuleInfo {
    name: "relay-track-info",
    question: "a non-controlling function adds and removes its Track Info reference",
    severity: Severity::Error,
    clause: "6.5.4",
    basis: Some(Basis::Text),
    meaning: "A non-controlling function fails to add its reference at the end going up, or to remove just that one \
              going down, or sends a Floor Taken to another participant than its reference stands for.",
    causes: "One message type is forwarded as raw bytes.",
    excuses: "Its own Floor Ack, and an Idle or Taken that is meant for everyone.",
};

pub fn relay_track_info_not_added(kind: Kind) -> Assessment {
    let text = format!("{kind} went up to the controlling function without a Track Info reference");
    let clause = (kind == Kind::Ack).then_some("6.5.4.5");
    Assessment::new(Rule::RelayTrackInfo, text).about(kind).under(clause).rests_on_presence()
}

pub fn relay_track_info_not_removed(kind: Kind) -> Assessment {
    let text = format!("{kind} went down with the non-controlling function's own reference still in its Track Info");
    Assessment::new(Rule::RelayTrackInfo, text).about(kind).rests_on_presence()
}

pub const RELAY_ACK_BIT: RuleInfo = RuleInfo {
    name: "relay-ack-bit",
    question: "a non-controlling function clears the ack bit where it acknowledges by itself",
    severity: Severity::Error,
    clause: "6.5.4.9",
    basis: Some(Basis::Text),
    meaning: "A non-controlling function fans out a Floor Idle or Taken with the ack bit set, or leaves that bit in a \
              Floor Release that it has acknowledged itself.",
    causes: "The subtype is copied from the message that came in.",
    excuses: "A message with Track Info, which is for one participant. A participating function's plain relay.",
};

pub fn relay_ack_bit(kind: Kind) -> Assessment {
    if kind == Kind::Release {
        let text = "Floor Release went up with the ack bit, although the non-controlling function had acknowledged it";
        return Assessment::new(Rule::RelayAckBit, text).about(kind).under("6.5.5.3.10");
    }
    let text =
        format!("{kind} went on to all with the ack bit; a non-controlling function is to clear it, and send the Ack");
    Assessment::new(Rule::RelayAckBit, text).about(kind).under((kind == Kind::Idle).then_some("6.5.4.8"))
}

pub const RELAY_ALTERED: RuleInfo = RuleInfo {
    name: "relay-altered",
    question: "a non-controlling function passes fields on unchanged",
    severity: Severity::Error,
    clause: "6.5.4.9",
    basis: Some(Basis::Text),
    meaning: "A non-controlling function changes or drops a field of a Floor Taken or Floor Ack that it passes on.",
    causes: "The message is built anew from the few fields that the function knows.",
    excuses: "The sequence number and the Track Info. A Floor Taken that the function makes of a Floor Granted, and the \
              Floor Idle that it makes of a dual floor's Floor Taken.",
};

pub fn relay_altered(kind: Kind, alteration: Alteration) -> Assessment {
    let way = if kind == Kind::Ack { "up" } else { "down" };
    let (rule, how) = match alteration {
        Alteration::Field { id, is_dropped } => {
            let name = field::definition(Protocol::Floor, id).map_or(format!("field {id}"), |it| it.name.to_owned());
            (Rule::RelayAltered, format!("{} {name}", if is_dropped { "without its" } else { "with another" }))
        }
        Alteration::References => (
            Rule::RelayTrackInfo,
            "with its references changed by more than the function's own at their end".to_owned(),
        ),
        Alteration::Recipient => {
            (Rule::RelayTrackInfo, "to another participant than its Track Info reference stands for".to_owned())
        }
    };
    let clause = if kind == Kind::Ack { "6.5.4.5" } else { "6.5.4.9" };
    Assessment::new(rule, format!("{kind} went {way} {how}")).about(kind).under(clause)
}

pub const RELAY_NOT_FORWARDED: RuleInfo = RuleInfo {
    name: "relay-not-forwarded",
    question: "a participating or non-controlling function passes a message on",
    severity: Severity::Warning,
    clause: "6.5.4.2",
    basis: Some(Basis::Notes),
    meaning: "A participating or non-controlling function does not pass a participant's request or release on to the \
              server, or the server's message on to the participant or to the MBMS subchannel.",
    causes: "The function has lost its session towards the participant or towards the server.",
    excuses: "A Floor Release that answers a non-controlling function's own Floor Revoke. A participant that has left. \
              A number that the subchannel has had, or that has wrapped.",
};

pub fn relay_not_forwarded(kind: Kind, duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    // A relay that owes a message as the server of a leg has had it from that leg's participant.
    let recipient = if duty.by == Side::Server { "server" } else { "participant" };
    let text = format!("{kind} was not passed on to the {recipient} {}", in_time(duty, e));
    let clause = match (kind, e.suspicion.by.role) {
        (Kind::Taken, Role::NonControlling) => Some("6.5.4.9"),
        (Kind::Idle, Role::NonControlling) => Some("6.5.4.8"),
        (Kind::Release, Role::NonControlling) => Some("6.5.5.3.10"),
        _ if duty.by == Side::Client => Some("6.4"),
        _ => None,
    };
    // A participating function sends one copy for all listeners on MBMS, and drops the other copies (10.2.3.2).
    let is_for_all = matches!(kind, Kind::Idle | Kind::Taken | Kind::ReleaseMulti);
    Assessment::new(Rule::RelayNotForwarded, text)
        .asks(Presence::UntilDue)
        .asks(OtherState::ServerDiscards)
        .asks_if(duty.by == Side::Client, Presence::InCall(Side::Server, e.fault_at() + e.in_flight()))
        .asks_if(is_for_all, Path::Subchannel { since: LONG_AGO })
        .about(kind)
        .under(clause)
}
