//! The header of a message, and the framing of its fields (8.1).

use super::CodingCheck;
use crate::machine::Basis;
use crate::rule::Rule;
use crate::rules::info::RuleInfo;
use crate::rules::raw_finding::RawFinding;
use crate::rules::severity::Severity;
use crate::wire::{FramingError, Kind};

/// The bit of the subtype that asks for a Floor Ack.
const ACK_BIT: u8 = 16;

pub const MALFORMED_MESSAGE: RuleInfo = RuleInfo {
    name: "malformed-message",
    question: "a message is well formed",
    severity: Severity::Error,
    clause: "8.1.2",
    basis: Some(Basis::Text),
    meaning: "The header, the length or the framing of a field is broken.",
    causes: "A length counted in octets, fields that are not padded to 32 bits, or a private coding under the name \
             MCPT.",
    excuses: "A message cut by the snap length, a surplus word of zeros, any of the three readings of the List of \
              SSRCs.",
};

pub(super) fn malformed_message(check: &mut CodingCheck<'_>, fault: FramingError) {
    let (subject, clause) = match fault {
        FramingError::Version(_) => ("version", "8.1.2"),
        FramingError::LengthInOctets { .. } => ("length in octets", "8.1.2"),
        FramingError::LengthOverrun { .. } | FramingError::LengthTooSmall { .. } | FramingError::Trailing { .. } => {
            ("length", "8.1.2")
        }
        FramingError::FieldOverrun { .. } | FramingError::FieldLength { .. } => ("field length", "8.1.3"),
    };
    // A length in octets affects every message alike, so that naming each type would only split the findings.
    let affects_all_types = matches!(fault, FramingError::LengthInOctets { .. });
    let name = if affects_all_types { "The message" } else { check.message.nominal_kind().name() };
    let text = format!("{name} is malformed: {}", describe_fault(fault));
    check.report(RawFinding { clause, ..check.finding(Rule::MalformedMessage, subject, text) });
}

fn describe_fault(fault: FramingError) -> String {
    match fault {
        FramingError::Version(version) => format!("at offset 0 the version should be 2 and is {version}"),
        FramingError::LengthInOctets { simulator } => {
            let cause = if simulator {
                "the output of NIST's psc-ns3 simulator; read it with --dialect psc-ns3"
            } else {
                "the size is not divided by four and then reduced by one"
            };
            format!("at offset 2 the length should count 32-bit words and counts octets. Likely cause: {cause}")
        }
        FramingError::LengthOverrun { declared, left } => format!(
            "at offset 2 the length declares {declared} octets, and the datagram has {left}. Likely cause: the count \
             of words is not reduced by one, or counts a field that was left out"
        ),
        FramingError::LengthTooSmall { declared } => format!(
            "at offset 2 the length should declare at least 12 octets and declares {declared}. Likely cause: it is \
             never filled in"
        ),
        FramingError::Trailing { offset, count } => format!(
            "at offset {offset} the datagram should end or another message start, and {count} other octets follow. \
             Likely cause: the length leaves out the header or the padding"
        ),
        FramingError::FieldOverrun { id, offset, declared, left } => format!(
            "at offset {offset} field {id} declares {declared} octets, and {left} are left. Likely cause: a wrong \
             field length, or an earlier field that is not padded"
        ),
        FramingError::FieldLength { name, offset, expected, found } => format!(
            "at offset {offset} {name} should have {expected} octets and has {found}. Likely cause: a length that \
             counts id or padding, or a private coding"
        ),
    }
}

pub const UNKNOWN_SUBTYPE: RuleInfo = RuleInfo {
    name: "unknown-subtype",
    question: "a message has an assigned subtype",
    severity: Severity::Warning,
    clause: "8.1.4",
    basis: Some(Basis::Notes),
    meaning: "The subtype is unassigned, or has the ack bit although that message has none.",
    causes: "A release newer than --release, or a sender that sets the ack bit on everything.",
    excuses: "None. Receivers ignore the message. Where only its ack bit is wrong, what follows from it is not \
              blamed.",
};

/// Reports a message whose subtype is unassigned, with or without its ack bit, or is newer than the release.
pub(super) fn unknown_subtype(check: &mut CodingCheck<'_>) {
    let message = check.message;
    let kind = message.nominal_kind();
    let problem = if kind == Kind::Unknown {
        format!("Subtype {} of {} is not assigned", message.subtype, message.name.escape_ascii())
    } else if let Some(release) = check.release
        && message.kind != Kind::Unknown
    {
        format!("{kind} does not exist in Release {release}")
    } else {
        format!("{kind} has the ack bit set, which makes it the unassigned subtype {}", message.subtype + ACK_BIT)
    };
    check.report(check.finding(Rule::UnknownSubtype, kind, problem + "; receivers ignore it"));
}
