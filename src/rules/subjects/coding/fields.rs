//! Which fields a message has: all that it must, each once, and none that is unassigned (8.2).

use super::{CodingCheck, RELEASES};
use crate::machine::Basis;
use crate::rule::Rule;
use crate::rules::info::RuleInfo;
use crate::rules::raw_finding::RawFinding;
use crate::rules::severity::Severity;
use crate::wire::field::{self, Definition, Field};
use crate::wire::{Kind, Protocol};

pub const MISSING_FIELD: RuleInfo = RuleInfo {
    name: "missing-field",
    question: "a message has the fields that its procedure demands",
    severity: Severity::Error,
    clause: "8.2",
    basis: Some(Basis::Notes),
    meaning: "A field is absent that the sending procedure demands in every accepted release.",
    causes: "A Floor Ack used as a NAT keep-alive, or a separate code path for late entry.",
    excuses: "A repeated Floor Granted may have fewer fields. Location and SSRC are demanded only under --release.",
};

pub(super) fn missing_field(check: &mut CodingCheck<'_>) {
    let message = check.message;
    let release = check.release.unwrap_or(*RELEASES.start());
    // With several talkers, or with an altitude, a list takes the place of these two fields.
    let is_replaced_by_list = |id| match id {
        field::LOCATION => message.has(field::GRANTED_USERS) || message.has(field::LOCATION_LIST),
        field::SSRC => message.has(field::GRANTED_USERS),
        _ => false,
    };
    let required =
        if check.is_off_network() { required_off_network(message.kind) } else { required_on_network(message.kind) };
    let mut missing = Vec::new();
    for &(id, since) in required {
        if release >= since && !message.has(id) && !is_replaced_by_list(id) {
            missing.push(check.field_name(id));
        }
    }
    // The repeat of a server's Floor Granted may have fewer fields than the first.
    let is_servers_grant = message.kind == Kind::Granted && !check.is_off_network();
    if missing.is_empty() || (is_servers_grant && check.on_leg.repeat == Some(true)) {
        return;
    }
    let are_fields_unconfirmed = message.protocol == Protocol::Mbs
        || matches!(message.kind, Kind::FlowControl | Kind::RevokeRequest | Kind::QueuedRequests);
    let doubt = if is_servers_grant && check.on_leg.repeat.is_none() {
        Some("it may be a repeat, which can have fewer fields")
    } else if are_fields_unconfirmed {
        Some("the fields of this message are not confirmed")
    } else {
        None
    };
    let text = format!("{} lacks {}", message.kind, missing.join(" and "));
    check.report(RawFinding {
        clause: message.kind.spec().clause,
        doubt,
        // The grant may be the repeat of one that the capture has lost.
        rests_on_absence: is_servers_grant,
        ..check.finding(Rule::MissingField, &text, text.clone())
    });
}

/// The id of each field that a message must have, with the first release that demands it.
type RequiredFields = &'static [(u8, u8)];

fn required_on_network(kind: Kind) -> RequiredFields {
    use field::*;
    match kind {
        Kind::Request => &[(LOCATION, 16)],
        Kind::Granted => &[(PRIORITY, 13), (DURATION, 13), (SSRC, 19)],
        Kind::Taken => &[(SEQUENCE, 13), (SSRC, 19), (LOCATION, 16)],
        Kind::Deny | Kind::Revoke => &[(CAUSE, 13)],
        Kind::Idle => &[(SEQUENCE, 13)],
        Kind::PositionInfo => &[(QUEUE_INFO, 13)],
        Kind::Ack => &[(SOURCE, 13), (MESSAGE_TYPE, 13)],
        Kind::ReleaseMulti => &[(USER, 13)],
        Kind::QueuedRequests => &[(PURPOSE, 13)],
        Kind::FlowControl => &[(FLOW_CONTROL, 13)],
        Kind::RevokeRequest => &[(REVOKED_USER, 13)],
        Kind::Connect | Kind::Disconnect => &[(SESSION_IDENTITY, 13)],
        Kind::SessionAck => &[(REASON_CODE, 13)],
        Kind::Map => &[(SUBCHANNEL, 13), (TMGI, 13), (GROUP, 13)],
        Kind::Unmap => &[(GROUP, 13)],
        _ => &[],
    }
}

fn required_off_network(kind: Kind) -> RequiredFields {
    use field::*;
    match kind {
        Kind::Deny => &[(CAUSE, 13), (USER, 13)],
        Kind::PositionInfo => &[(QUEUE_INFO, 13), (USER, 13), (SSRC, 19)],
        Kind::Taken => &[(USER, 13), (SSRC, 19)],
        Kind::Request | Kind::Granted | Kind::Release | Kind::PositionRequest => &[(USER, 13)],
        _ => &[],
    }
}

pub const DUPLICATE_FIELD: RuleInfo = RuleInfo {
    name: "duplicate-field",
    question: "a message has no field twice",
    severity: Severity::Warning,
    clause: "8.2",
    basis: Some(Basis::Notes),
    meaning: "A field that may occur once occurs twice. The first one counts.",
    causes: "A message that is copied and then has a field added in place of changed, as by a non-controlling function.",
    excuses: "The queue that an off-network Floor Granted hands over, and unknown fields.",
};

pub(super) fn duplicate_field(check: &mut CodingCheck<'_>) {
    let message = check.message;
    let kind = message.kind;
    if message.protocol != Protocol::Floor {
        return;
    }
    // An off-network Floor Granted hands its queue over in repeated fields (7.2.3.5.6).
    let hands_queue_over = check.is_off_network() && kind == Kind::Granted;
    let may_repeat = |id| hands_queue_over && [field::SSRC, field::QUEUED_USER, field::QUEUE_INFO].contains(&id);
    let mut counts_by_id = [0u8; 256];
    // Surplus words of zeros look like fields of id 0 and no length.
    for field in message.fields().filter(|field| !field.value.is_empty()) {
        let count = &mut counts_by_id[usize::from(field.id)];
        *count = count.saturating_add(1);
        if *count == 2
            && !may_repeat(field.id)
            && let Some(definition) = field::definition(message.protocol, field.id)
        {
            let subject = format!("{} in {kind}", definition.name);
            let text = format!("{kind} has the field {} twice", definition.name);
            let finding = check.finding(Rule::DuplicateField, subject, text);
            check.report(RawFinding { clause: kind.spec().clause, ..finding });
        }
    }
}

pub const UNKNOWN_FIELD: RuleInfo = RuleInfo {
    name: "unknown-field",
    question: "a message has only assigned fields",
    severity: Severity::Note,
    clause: "8.1.4",
    basis: Some(Basis::Notes),
    meaning: "A field id is not assigned. It is skipped by its length.",
    causes: "A vendor's extension, or a release newer than --release.",
    excuses: "The ids from 102 of the first Release 13 versions.",
};

/// Reports a field that has no `definition_in_release`.
pub(super) fn unknown_field(check: &mut CodingCheck<'_>, field: &Field<'_>) {
    let kind = check.message.kind;
    let id = field.raw_id;
    let text = if field.has_early_id() {
        let name = check.field_name(field.id);
        format!("{kind} has {name} under its early Release 13 id {id}; later releases know it as {} only", field.id)
    } else {
        format!("{kind} has the unknown field {id} of {} octets, which is skipped", field.value.len())
    };
    check.report(check.finding(Rule::UnknownField, format!("field {id} in {kind}"), text));
}

/// `None` if the id is unassigned, or is not assigned in the release that the message is held to. The early ids, from
/// 102, are those of Release 13 only.
pub(super) fn definition_in_release(check: &CodingCheck<'_>, field: &Field<'_>) -> Option<&'static Definition> {
    let definition = field::definition(check.message.protocol, field.id)?;
    let is_in_release = match check.release {
        None => true,
        Some(release) if field.has_early_id() => release == *RELEASES.start(),
        Some(release) => release >= definition.since,
    };
    is_in_release.then_some(definition)
}
