//! Floor control stops when a call ends, and a call on a pre-established session ends by a Disconnect (6.2.4.7, 9.3.2).

use crate::capture::time::Nanos;
use crate::machine::Basis;
use crate::replay::UnmetDuty;
use crate::rule::Rule;
use crate::rules::assessment::{Assessment, in_time};
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::rules::wording::duration;
use crate::wire::Kind;

pub const MESSAGE_AFTER_RELEASE: RuleInfo = RuleInfo {
    name: "message-after-release",
    severity: Severity::Warning,
    clause: "6.2.4.7.2",
    basis: Some(Basis::Notes),
    meaning: "Floor control goes on after the call has ended.",
    causes: "A timer or an instance outlives its call.",
    excuses: "Messages in flight at the BYE or Disconnect, and those of a new call on the same ports.",
};

pub fn message_after_release(kind: Kind, after: Nanos) -> Assessment {
    let text = format!("{kind} was sent {} after the call had ended", duration(after));
    Assessment::new(Rule::MessageAfterRelease, text).asks(Same::SetUp).about(kind)
}

pub const SESSION_IDENTITY_MISMATCH: RuleInfo = RuleInfo {
    name: "session-identity-mismatch",
    severity: Severity::Warning,
    clause: "9.3.2.4.5",
    basis: Some(Basis::Notes),
    meaning: "A Disconnect names another session than the Connect of its call.",
    causes: "The identity of the pre-established session is sent instead of the call's.",
    excuses: "A Disconnect without an earlier Connect.",
};

pub fn session_identity_mismatch() -> Assessment {
    let text = "Disconnect has another MCPTT Session Identity than the Connect of this call";
    Assessment::new(Rule::SessionIdentityMismatch, text)
}

pub const MISSING_DISCONNECT: RuleInfo = RuleInfo {
    name: "missing-disconnect",
    severity: Severity::Warning,
    clause: "9.3.2.4.7",
    basis: Some(Basis::Notes),
    meaning: "A client refuses a Connect, and no Disconnect follows.",
    causes: "The Reason Code of the Acknowledgement is not looked at.",
    excuses: "A Connect that is accepted.",
};

pub fn missing_disconnect(duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    let text = format!("The client refused the Connect, and got no Disconnect {}", in_time(duty, e));
    Assessment::new(Rule::MissingDisconnect, text).asks(Presence::UntilDue).asks(Path::BothDirections)
}
