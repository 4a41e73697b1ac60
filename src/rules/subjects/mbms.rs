//! An MBMS subchannel carries what is for all listeners, once, and without the ack bit (10.2.3).

use crate::machine::Basis;
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::wire::Kind;

pub const MBMS_ACK_BIT: RuleInfo = RuleInfo {
    name: "mbms-ack-bit",
    question: "a message on an MBMS subchannel has the ack bit cleared",
    severity: Severity::Error,
    clause: "10.2.3.2",
    basis: Some(Basis::Text),
    meaning: "A message on an MBMS subchannel has the ack bit.",
    causes: "The subtype is copied from the controlling function's message.",
    excuses: "None.",
};

pub fn mbms_ack_bit(kind: Kind) -> Assessment {
    let text = format!("{kind} has the ack bit on an MBMS subchannel, where it is to be cleared");
    Assessment::new(Rule::MbmsAckBit, text).about(kind).under(clause_for(kind)).rests_on_presence()
}

pub const MBMS_DUPLICATE: RuleInfo = RuleInfo {
    name: "mbms-duplicate",
    question: "a sequence number goes on an MBMS subchannel only once",
    severity: Severity::Error,
    clause: "10.2.3.2",
    basis: Some(Basis::Text),
    meaning: "A message on an MBMS subchannel has a number that was already sent there.",
    causes: "Each listener's copy is forwarded.",
    excuses: "A new conversation, wrap-around, and a capture that doubles every packet.",
};

/// In a pause before the message, a Map Group To Bearer that starts the numbers afresh may have been lost.
pub fn mbms_duplicate(kind: Kind, number: u16, last: u16, after_pause: bool) -> Assessment {
    let text = format!(
        "{kind} number {number} went on the MBMS subchannel after number {last}; it should have been discarded"
    );
    // The participating function forgets its numbers with its last Unmap Group To Bearer.
    Assessment::new(Rule::MbmsDuplicate, text)
        .asks(Crossing::swapped_with(&[Kind::Unmap]).only_if_seen())
        .about(kind)
        .under(clause_for(kind))
        .rests_on_absence_if(after_pause)
}

pub const MBMS_UNICAST_MESSAGE: RuleInfo = RuleInfo {
    name: "mbms-unicast-message",
    question: "a message on an MBMS subchannel is one for all listeners",
    severity: Severity::Warning,
    clause: "10.2.3.4",
    basis: Some(Basis::Notes),
    meaning: "A message for one participant is sent on an MBMS subchannel.",
    causes: "The participating function chooses the bearer by recipient and not by message.",
    excuses: "Floor Idle, Floor Taken and Floor Release Multi Talker.",
};

pub fn mbms_unicast_message(kind: Kind) -> Assessment {
    let text = format!("{kind} went on an MBMS subchannel; it belongs on the participant's unicast leg");
    Assessment::new(Rule::MbmsUnicastMessage, text).about(kind).rests_on_presence()
}

/// A message with a new `number` is acknowledged for a listener, and does not go on the subchannel.
pub fn not_on_subchannel(kind: Kind, number: u16, may_precede_capture: bool) -> Assessment {
    let text = format!("{kind} number {number} was acknowledged for a listener, but did not go on the MBMS subchannel");
    let clause = clause_for(kind).unwrap_or("10.2.3.2");
    Assessment::new(Rule::RelayNotForwarded, text)
        .asks_if(may_precede_capture, Path::At(0))
        .asks(Same::CallOnAllLegs)
        .about(kind)
        .under(clause)
}

pub fn not_mapped(kind: Kind) -> Assessment {
    let text = format!("{kind} began a conversation on an MBMS subchannel without a Map Group To Bearer");
    Assessment::new(Rule::IllegalTransition, text).asks(LeftOpen::Procedure).about(kind).under("10.2.2.2")
}

/// Floor Taken has a procedure of its own. The rules' clause is that of Floor Idle.
fn clause_for(kind: Kind) -> Option<&'static str> {
    (kind == Kind::Taken).then_some("10.2.3.3")
}
