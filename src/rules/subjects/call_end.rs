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
    question: "floor control and RTP stop when the call ends",
    severity: Severity::Warning,
    clause: "6.2.4.7.2",
    basis: Some(Basis::Notes),
    meaning: "Floor control or a participant's RTP goes on after the call has ended, or after the client has refused \
              its Connect.",
    causes: "A timer or an instance outlives its call.",
    excuses: "Messages in flight at the BYE or Disconnect, and those of a new call on the same ports.",
};

pub fn message_after_release(kind: Kind, after: Nanos) -> Assessment {
    let text = format!("{kind} was sent {} after the call had ended", duration(after));
    Assessment::new(Rule::MessageAfterRelease, text).lasting(after).asks(Same::SetUp).about(kind)
}

pub fn speech_after_release(after: Nanos) -> Assessment {
    let text = format!("RTP was still being sent {} after the call had ended", duration(after));
    Assessment::new(Rule::MessageAfterRelease, text).lasting(after).asks(Same::SetUp).under("6.2.2")
}

pub fn message_after_refusal(kind: Kind) -> Assessment {
    let text = format!("{kind} was sent after the client had refused the call");
    Assessment::new(Rule::MessageAfterRelease, text).about(kind).under("9.2.2.3.2")
}

pub const SESSION_IDENTITY_MISMATCH: RuleInfo = RuleInfo {
    name: "session-identity-mismatch",
    question: "a Disconnect names the session of its Connect",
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
    question: "a refused Connect is followed by a Disconnect",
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

pub const CONNECT_ACK_BIT: RuleInfo = RuleInfo {
    name: "connect-ack-bit",
    question: "the Connect of an incoming call has the ack bit",
    severity: Severity::Warning,
    clause: "9.3.2.3.3",
    basis: Some(Basis::Notes),
    meaning: "The Connect that brings a call to a client lacks the ack bit.",
    causes: "One Connect serves for the calls that the client starts and for those that come to it.",
    excuses: "A call that a REFER or a re-INVITE has started, or may have in SIP that the capture lacks.",
};

pub fn connect_ack_bit() -> Assessment {
    let text = "Connect lacks the ack bit, although no REFER or re-INVITE has started its call";
    Assessment::new(Rule::ConnectAckBit, text).asks(Path::Sip)
}

pub fn unanswered_connect(duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    let text = format!(
        "Connect got no Acknowledgement {}; a client without a call answers it whatever its ack bit",
        in_time(duty, e)
    );
    Assessment::new(Rule::MissingAck, text)
        .asks(Path::Sip)
        .asks(Presence::UntilDue)
        .asks(Path::BothDirections)
        .assumes_recipient_stays(duty, e)
        .about(Kind::Connect)
        .under("9.2.2.3.2")
}
