//! Floor control keeps to the type of call and to the privacy that SIP has settled (6.2.4.3.5, 6.3.4.4, 6.3.5.3.4).

use super::announcements::call_type;
use crate::machine::{Basis, towards};
use crate::replay::{TypeMismatch, UnmetDuty};
use crate::rule::Rule;
use crate::rules::assessment::{Assessment, in_time};
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::rules::text::Text;
use crate::wire::describe::meaning;
use crate::wire::{Kind, field};

pub fn call_type_mismatch(case: TypeMismatch) -> Assessment {
    match case {
        TypeMismatch::WithSip { kind, bits, expected, may_follow_unseen_release } => {
            let text = format!("{kind} indicates {}, but by SIP it is {}", call_type(bits), call_type(expected));
            let clause = match kind {
                Kind::Request => "6.2.4.3.5",
                Kind::Idle => "6.3.4.3.2",
                Kind::Revoke => "6.3.4.5.2",
                _ => "6.3.4.4.2",
            };
            Assessment::new(Rule::CallTypeMismatch, text)
                .asks(OtherState::TypeOfCall(bits))
                .asks_if(may_follow_unseen_release, Path::Talker)
                .about(kind)
                .under(clause)
        }
        TypeMismatch::InvitesRequests { has_field } => {
            let flaw = if has_field {
                "lets the listener ask for the floor"
            } else {
                "has no Permission to Request the Floor"
            };
            let text = format!("The Floor Taken of a broadcast {flaw}; the permission is to be 0");
            Assessment::new(Rule::CallTypeMismatch, text).about(Kind::Taken).rests_on_presence()
        }
        TypeMismatch::ReleaseKeepsBroadcast => {
            let text =
                "The Floor Release that ends a broadcast in a normal call lacks the A bit in its Floor Indicator";
            Assessment::new(Rule::CallTypeMismatch, text).about(Kind::Release).under("6.2.4.5.3")
        }
    }
}

pub const RECEIVE_ONLY_GRANTED: RuleInfo = RuleInfo {
    name: "receive-only-granted",
    question: "the listeners of a broadcast are denied the floor",
    severity: Severity::Warning,
    clause: "6.3.5.3.4",
    basis: Some(Basis::Notes),
    meaning: "In a broadcast call another than the initiator is granted the floor or queued, and not by pre-emption.",
    causes: "The broadcast indication of the INVITE never reaches floor control.",
    excuses: "A user who may override the talker. A broadcast that a Floor Release has made a normal call.",
};

pub fn receive_only_granted(found_floor_taken: bool, e: &Evidence<'_>) -> Assessment {
    let text =
        "A listener of a broadcast call was granted the floor; it is to get Floor Deny with cause 5 (receive only)";
    Assessment::new(Rule::ReceiveOnlyGranted, text)
        .asks_if(found_floor_taken, Path::Talker)
        .asks_if(found_floor_taken, OtherState::DualFloor { since: e.evidence_since() })
}

pub fn queued_in_broadcast() -> Assessment {
    let text =
        "A listener of a broadcast call had its request queued; it is to get Floor Deny with cause 5 (receive only)";
    Assessment::new(Rule::ReceiveOnlyGranted, text)
        .asks(OtherState::AboutToBeGranted)
        .asks(Path::Talker)
        .under("6.3.5.4.4")
}

pub fn deny_in_broadcast(cause: u16) -> Assessment {
    let reason = meaning(Kind::Deny, field::CAUSE, cause).unwrap_or_default();
    let text =
        format!("Floor Deny has cause {cause} ({reason}); a listener of a broadcast call is to get 5 (receive only)");
    Assessment::new(Rule::WrongCause, text).asks(LeftOpen::Procedure).about(Kind::Deny).under("6.3.5.4.4")
}

pub fn revoke_in_ambient_listening() -> Assessment {
    let text = "Floor Revoke says that the burst is too long, but ambient listening has no limit";
    Assessment::new(Rule::WrongCause, text).about(Kind::Revoke).under("6.3.4.4.5").rests_on_presence()
}

pub fn unanswered_upgrade(duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    let text = format!(
        "The server accepted an upgrade with an implicit request, which got no Floor Granted, Deny or Queue Position Info {}",
        in_time(duty, e)
    );
    let clause = if duty.found_in == towards::TAKEN { "6.3.5.4.8" } else { "6.3.4.3.6" };
    Assessment::new(Rule::UnansweredRequest, text)
        .asks(Presence::UntilDue)
        .asks(OtherState::ServerDiscards)
        .asks_if(duty.found_in & towards::TAKEN != 0, OtherState::PendingRevoke)
        .asks(Path::FromServer)
        .asks(Path::Subchannel { since: e.told_at() + e.in_flight() })
        .under(clause)
}

pub fn missing_preemption(duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    let text = Text::from("An upgrade to an emergency call asked for the floor, and ")
        .participant(e.leg.client())
        .words(format!(", who held it, got no Floor Revoke {}", in_time(duty, e)));
    Assessment::new(Rule::MissingRevoke, text)
        .asks(Presence::UntilDue)
        .asks(OtherState::ServerDiscards)
        .asks(OtherState::DualFloor { since: e.fault_at() - e.in_flight() })
        .assumes_leg_shows_state(e)
        .asks(Same::CallOnAllLegs)
        .under("6.3.4.4.12")
}

pub const PRIVACY_IGNORED: RuleInfo = RuleInfo {
    name: "privacy-ignored",
    question: "a talker who asks for privacy stays unnamed",
    severity: Severity::Warning,
    clause: "6.3.4.4.2",
    basis: Some(Basis::Notes),
    meaning: "Floor Taken names a talker who has asked for privacy.",
    causes: "The Privacy header of the INVITE never reaches floor control.",
    excuses: "An anonymous URI, or no name at all. The SSRC field. A message to another server.",
};

pub fn privacy_ignored(named: &str) -> Assessment {
    let text = Text::from("Floor Taken names ").user(named).words(", who has asked for privacy in SIP");
    Assessment::new(Rule::PrivacyIgnored, text).asks(Same::CallOnAllLegs).rests_on_presence()
}
