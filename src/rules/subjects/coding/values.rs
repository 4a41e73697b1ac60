//! The values of a message's fields, and of the flags in its header (8.2.3).

use super::CodingCheck;
use crate::machine::Basis;
use crate::rule::Rule;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::wire::describe::meaning;
use crate::wire::field::{self, Definition, Field, Shape};
use crate::wire::{Kind, Protocol, cause, indicator, is_withheld, value};

pub const INVALID_FIELD_VALUE: RuleInfo = RuleInfo {
    name: "invalid-field-value",
    question: "the fields of a message have valid values",
    severity: Severity::Warning,
    clause: "8.2.3",
    basis: Some(Basis::Code),
    meaning: "A value is reserved or unassigned, Duration is 0, the name of a talker is no URI, or padding is not zero.",
    causes: "A field left at its initial value, or a Deny cause used in a Floor Revoke.",
    excuses: "A Message Type that includes the ack bit; a Floor Indicator of 0.",
};

/// Checks the header's flags and the common fields, which the parser has read already.
pub(super) fn invalid_field_value(check: &mut CodingCheck<'_>) {
    if check.message.padded {
        report(check, "The padding bit", "is set");
    }
    match check.message.protocol {
        Protocol::Floor => {
            check_codes(check, &[field::CAUSE, field::PERMISSION, field::SOURCE]);
            check_floor_values(check);
        }
        Protocol::Session => check_codes(check, &[field::ANSWER_STATE, field::REASON_CODE]),
        _ => {}
    }
}

/// Each of these fields holds a code from a list in the specification.
fn check_codes(check: &mut CodingCheck<'_>, ids: &[u8]) {
    let message = check.message;
    for &id in ids {
        let Some(code) = message.number(id) else { continue };
        let is_cause_of_later_release = id == field::CAUSE
            && message.kind == Kind::Revoke
            && code == cause::REVOKE_BY_CLIENT
            && check.release.is_some_and(|release| release < 19);
        if meaning(message.kind, id, code).is_none() || is_cause_of_later_release {
            report_unassigned(check, check.field_name(id), code);
        }
    }
}

fn check_floor_values(check: &mut CodingCheck<'_>) {
    let message = check.message;
    if message.number(field::DURATION) == Some(0) && message.kind == Kind::Granted && check.on_leg.repeat != Some(true)
    {
        report(check, "Duration", "is 0, where it should be the time that the talker has (T2)");
    }
    if message.indicates(indicator::RESERVED) {
        report(check, "Floor Indicator", "has reserved bits set");
    }
    if let Some(code) = message.octet(field::MESSAGE_TYPE)
        && meaning(message.kind, field::MESSAGE_TYPE, code.into()).is_none()
    {
        report_unassigned(check, "Message Type", code.into());
    }
    for id in [field::PRIORITY, field::MESSAGE_TYPE] {
        if message.number(id).is_some_and(|value| value & 0xff != 0) {
            report(check, check.field_name(id), "has a spare octet that is not zero");
        }
    }
    if message.granted_party().is_some_and(lacks_form_of_uri) && !check.is_off_network() {
        report(check, check.field_name(field::GRANTED_PARTY), "is no URI, as an MCPTT ID is");
    }
    if message.ack && check.is_off_network() {
        report(check, "The ack bit", "is set, and there is no Floor Ack off-network");
    }
}

/// Whether an identity has neither a scheme nor a host. An empty one, and a plain "anonymous", withhold the name.
fn lacks_form_of_uri(identity: &[u8]) -> bool {
    !is_withheld(identity) && !identity.iter().any(|octet| b":@".contains(octet))
}

/// Checks the padding and the layout of one field, and the code in it unless `invalid_field_value` has done so.
pub(super) fn invalid_field_value_by_shape(check: &mut CodingCheck<'_>, field: &Field<'_>, definition: &Definition) {
    let Definition { name, shape, since, .. } = *definition;
    // Sources disagree on the List of SSRCs, and the layout of the List of Queued Users is known from memory only.
    let is_layout_disputed = shape == Shape::SsrcList || (since >= 17 && shape == Shape::TextList);
    let has_unchecked_code = field.id > field::SSRC && shape == Shape::Number;
    if field.padding.iter().any(|&octet| octet != 0) {
        report(check, name, "is padded with other octets than zero");
    } else if !is_layout_disputed && value::parse(shape, field.value).is_none() {
        report(check, name, "does not have the layout of that field; receivers ignore it");
    } else if has_unchecked_code
        && let Some(code) = field.value.first_chunk().map(|&octets| u16::from_be_bytes(octets))
        && meaning(check.message.kind, field.id, code).is_none()
    {
        report_unassigned(check, name, code);
    } else if shape == Shape::TrackInfo && field.value[0] > 1 {
        report(check, name, &format!("has the reserved Queueing Capability {}", field.value[0]));
    }
}

fn report_unassigned(check: &mut CodingCheck<'_>, name: &str, code: u16) {
    report(check, name, &format!("has the unassigned value {code}"));
}

/// `name` is that of the field or flag.
fn report(check: &mut CodingCheck<'_>, name: &str, problem: &str) {
    let subject = format!("{name} in {}", check.message.kind);
    check.report(check.finding(Rule::InvalidFieldValue, &subject, format!("{subject} {problem}")));
}
