//! The rules on one message by itself: its framing, its fields and their values (clause 8).

pub const MALFORMED_MESSAGE: Info = Info {
    name: "malformed-message",
    severity: Severity::Error,
    clause: "8.1.2",
    basis: Some(Basis::Text),
    meaning: "The header, the length or the framing of a field is broken.",
    causes: "A length counted in octets, fields that are not padded to 32 bits, or a private coding under the name \
             MCPT.",
    excuses: "A message cut by the snap length, a surplus word of zeros, any of the three readings of the List of \
              SSRCs.",
};

pub const UNKNOWN_SUBTYPE: Info = Info {
    name: "unknown-subtype",
    severity: Severity::Warning,
    clause: "8.1.4",
    basis: Some(Basis::Notes),
    meaning: "The subtype is unassigned, or has the ack bit although that message has none.",
    causes: "A release newer than --release, or a sender that sets the ack bit on everything.",
    excuses: "None. Receivers ignore the message. Where only its ack bit is wrong, what follows from it is not \
              blamed.",
};

pub const UNKNOWN_FIELD: Info = Info {
    name: "unknown-field",
    severity: Severity::Note,
    clause: "8.1.4",
    basis: Some(Basis::Notes),
    meaning: "A field id is not assigned. It is skipped by its length.",
    causes: "A vendor's extension, or a release newer than --release.",
    excuses: "The ids from 102 of the first Release 13 versions.",
};

pub const MISSING_FIELD: Info = Info {
    name: "missing-field",
    severity: Severity::Error,
    clause: "8.2",
    basis: Some(Basis::Notes),
    meaning: "A field is absent that the sending procedure demands in every accepted release.",
    causes: "A Floor Ack used as a NAT keep-alive, or a separate code path for late entry.",
    excuses: "A repeated Floor Granted may have fewer fields. Location and SSRC are demanded only under --release.",
};

pub const DUPLICATE_FIELD: Info = Info {
    name: "duplicate-field",
    severity: Severity::Warning,
    clause: "8.2",
    basis: Some(Basis::Notes),
    meaning: "A field that may occur once occurs twice. The first one counts.",
    causes: "A message that is copied and then has a field added in place of changed, as at a relay.",
    excuses: "The queue that an off-network Floor Granted hands over, and unknown fields.",
};

pub const INVALID_FIELD_VALUE: Info = Info {
    name: "invalid-field-value",
    severity: Severity::Warning,
    clause: "8.2.3",
    basis: Some(Basis::Code),
    meaning: "A value is reserved or unassigned, Duration is 0, or padding is not zero.",
    causes: "A field left at its initial value, or a Deny cause used in a Floor Revoke.",
    excuses: "A Message Type that includes the ack bit; a Floor Indicator of 0.",
};

use crate::calls::Role;
use crate::machine::Basis;
use crate::rule::Rule;
use crate::rules::info::Info;
use crate::rules::message_on_leg::MessageOnLeg;
use crate::rules::raw_finding::RawFinding;
use crate::rules::severity::Severity;
use crate::wire::describe::meaning;
use crate::wire::field::{self, Field, Shape};
use crate::wire::{Fault, Kind, Message, Protocol, Visibility, cause, indicator, value};

/// The releases whose behaviour is accepted unless the user names one.
pub const RELEASES: std::ops::RangeInclusive<u8> = 13..=19;

struct Check<'a> {
    message: &'a Message<'a>,
    place: &'a MessageOnLeg<'a>,
    release: Option<u8>,
    report: &'a mut dyn FnMut(RawFinding),
}

/// Reports each rule on coding that a message breaks.
pub fn check(place: &MessageOnLeg<'_>, release: Option<u8>, report: &mut dyn FnMut(RawFinding)) {
    let mut check = Check { message: place.message, place, release, report };
    match place.fault {
        Some(fault) => check.malformed(fault),
        None => check.all(),
    }
}

/// The fields that a message must have, each with the first release that demands it.
fn required(kind: Kind, off_network: bool) -> &'static [(u8, u8)] {
    use field::*;
    match (kind, off_network) {
        (Kind::Deny, true) => &[(CAUSE, 13), (USER, 13)],
        (Kind::PositionInfo, true) => &[(QUEUE_INFO, 13), (USER, 13), (SSRC, 19)],
        (Kind::Taken, true) => &[(USER, 13), (SSRC, 19)],
        (Kind::Request | Kind::Granted | Kind::Release | Kind::PositionRequest, true) => &[(USER, 13)],
        (_, true) => &[],
        (Kind::Request, _) => &[(LOCATION, 16)],
        (Kind::Granted, _) => &[(PRIORITY, 13), (DURATION, 13), (SSRC, 19)],
        (Kind::Taken, _) => &[(SEQUENCE, 13), (SSRC, 19), (LOCATION, 16)],
        (Kind::Deny | Kind::Revoke, _) => &[(CAUSE, 13)],
        (Kind::Idle, _) => &[(SEQUENCE, 13)],
        (Kind::PositionInfo, _) => &[(QUEUE_INFO, 13)],
        (Kind::Ack, _) => &[(SOURCE, 13), (MESSAGE_TYPE, 13)],
        (Kind::ReleaseMulti, _) => &[(USER, 13)],
        (Kind::QueuedRequests, _) => &[(PURPOSE, 13)],
        (Kind::FlowControl, _) => &[(FLOW_CONTROL, 13)],
        (Kind::RevokeRequest, _) => &[(REVOKED_USER, 13)],
        (Kind::Connect | Kind::Disconnect, _) => &[(SESSION_IDENTITY, 13)],
        (Kind::SessionAck, _) => &[(REASON_CODE, 13)],
        (Kind::Map, _) => &[(SUBCHANNEL, 13), (TMGI, 13), (GROUP, 13)],
        (Kind::Unmap, _) => &[(GROUP, 13)],
        _ => &[],
    }
}

impl Check<'_> {
    fn all(&mut self) {
        let message = self.message;
        if message.visibility == Visibility::Encrypted {
            return;
        }
        if message.kind == Kind::Unknown || self.release.is_some_and(|release| message.kind.spec().since > release) {
            return self.unknown_subtype();
        }
        if message.is_whole() {
            self.required_fields();
        }
        self.values();
        if message.unusual {
            self.unusual_fields();
        }
    }

    fn unusual_fields(&mut self) {
        self.message.fields().for_each(|field| self.unusual_field(&field));
        self.duplicate_fields();
    }

    fn draft(&self, rule: Rule, subject: impl ToString, text: String) -> RawFinding {
        let place = self.place;
        let draft = RawFinding::new(rule, place.datagram.stamp, subject, text);
        RawFinding { leg: Some(place.leg_id), by: Some(place.sender), relayed: place.relayed, ..draft }
    }

    fn field_name(&self, id: u8) -> &'static str {
        field::definition(self.message.protocol, id).map_or("an unknown field", |definition| definition.name)
    }

    fn malformed(&mut self, fault: Fault) {
        let (subject, clause, detail) = match fault {
            Fault::Version(version) => {
                ("version", "8.1.2", format!("at offset 0 the version should be 2 and is {version}"))
            }
            Fault::LengthInOctets { simulator } => (
                "length in octets",
                "8.1.2",
                "at offset 2 the length should count 32-bit words and counts octets. Likely cause: ".to_owned()
                    + if simulator {
                        "the output of NIST's psc-ns3 simulator; read it with --dialect psc-ns3"
                    } else {
                        "the size is not divided by four and then reduced by one"
                    },
            ),
            Fault::LengthOverrun { declared, left } => (
                "length",
                "8.1.2",
                format!(
                    "at offset 2 the length declares {declared} octets, and the datagram has {left}. Likely cause: the count of words is not reduced by one, or counts a field that was left out"
                ),
            ),
            Fault::LengthTooSmall { declared } => (
                "length",
                "8.1.2",
                format!(
                    "at offset 2 the length should declare at least 12 octets and declares {declared}. Likely cause: it is never filled in"
                ),
            ),
            Fault::Trailing { offset, count } => (
                "length",
                "8.1.2",
                format!(
                    "at offset {offset} the datagram should end or another message start, and {count} other octets follow. Likely cause: the length leaves out the header or the padding"
                ),
            ),
            Fault::FieldOverrun { id, offset, declared, left } => (
                "field length",
                "8.1.3",
                format!(
                    "at offset {offset} field {id} declares {declared} octets, and {left} are left. Likely cause: a wrong field length, or an earlier field that is not padded"
                ),
            ),
            Fault::FieldLength { name, offset, expected, found } => (
                "field length",
                "8.1.3",
                format!(
                    "at offset {offset} {name} should have {expected} octets and has {found}. Likely cause: a length that counts id or padding, or a private coding"
                ),
            ),
        };
        // Where every message is affected alike, naming each type would only split the findings.
        let name = if subject == "length in octets" { "The message" } else { self.message.nominal_kind().name() };
        let draft = self.draft(Rule::MalformedMessage, subject, format!("{name} is malformed: {detail}"));
        (self.report)(RawFinding { clause, ..draft });
    }

    fn unknown_subtype(&mut self) {
        let (kind, subtype) = (self.message.nominal_kind(), self.message.subtype);
        let text = match self.release {
            _ if kind == Kind::Unknown => {
                format!("Subtype {subtype} of {} is not assigned", self.message.name.escape_ascii())
            }
            Some(release) if self.message.kind != Kind::Unknown => {
                format!("{kind} does not exist in Release {release}")
            }
            _ => format!("{kind} has the ack bit set, which makes it the unassigned subtype {}", subtype + 16),
        };
        let draft = self.draft(Rule::UnknownSubtype, kind, text + "; receivers ignore it");
        (self.report)(draft);
    }

    fn required_fields(&mut self) {
        let (message, place) = (self.message, self.place);
        let off_network = place.sender.role == Role::OffNetwork;
        let release = self.release.unwrap_or(*RELEASES.start());
        // With several talkers, or an altitude, lists stand in for these two.
        let is_replaced = |id| match id {
            field::LOCATION => message.has(field::GRANTED_USERS) || message.has(field::LOCATION_LIST),
            field::SSRC => message.has(field::GRANTED_USERS),
            _ => false,
        };
        let mut names = Vec::new();
        for &(id, since) in required(message.kind, off_network) {
            if release >= since && !message.has(id) && !is_replaced(id) {
                names.push(self.field_name(id));
            }
        }
        let is_repeated_grant = message.kind == Kind::Granted && place.repeat == Some(true) && !off_network;
        if names.is_empty() || is_repeated_grant {
            return;
        }
        let doubt = match message.kind {
            Kind::Granted if place.repeat.is_none() && !off_network => {
                Some("it may be a repeat, which can have fewer fields")
            }
            Kind::FlowControl | Kind::RevokeRequest | Kind::QueuedRequests => {
                Some("the fields of this message are not confirmed")
            }
            _ if message.protocol == Protocol::Mbs => Some("the fields of this message are not confirmed"),
            _ => None,
        };
        let text = format!("{} lacks {}", message.kind, names.join(" and "));
        let draft = self.draft(Rule::MissingField, &text, text.clone());
        // The grant that it repeats may be missing from the capture.
        let rests_on_absence = message.kind == Kind::Granted && !off_network;
        (self.report)(RawFinding { clause: message.kind.spec().clause, doubt, rests_on_absence, ..draft });
    }

    fn invalid(&mut self, name: &str, problem: String) {
        let subject = format!("{name} in {}", self.message.kind);
        let draft = self.draft(Rule::InvalidFieldValue, &subject, format!("{subject} {problem}"));
        (self.report)(draft);
    }

    fn values(&mut self) {
        use field::*;
        let message = self.message;
        if message.padded {
            self.invalid("The padding bit", "is set".into());
        }
        let coded: &[u8] = match message.protocol {
            Protocol::Floor => &[CAUSE, PERMISSION, SOURCE],
            Protocol::Session => &[4, REASON_CODE],
            _ => return,
        };
        for (&id, code) in coded.iter().filter_map(|id| Some((id, message.number(*id)?))) {
            let is_newer = message.kind == Kind::Revoke
                && code == cause::REVOKE_BY_CLIENT
                && self.release.is_some_and(|release| release < 19);
            if meaning(message.kind, id, code).is_none() || id == CAUSE && is_newer {
                self.invalid(self.field_name(id), format!("has the unassigned value {code}"));
            }
        }
        if message.protocol != Protocol::Floor {
            return;
        }
        if message.number(DURATION) == Some(0) && message.kind == Kind::Granted && self.place.repeat != Some(true) {
            self.invalid("Duration", "is 0, where it should be the time that the talker has (T2)".into());
        }
        if message.indicates(indicator::RESERVED) {
            self.invalid("Floor Indicator", "has reserved bits set".into());
        }
        if let Some(code) =
            message.octet(MESSAGE_TYPE).filter(|&code| meaning(message.kind, MESSAGE_TYPE, code.into()).is_none())
        {
            self.invalid("Message Type", format!("has the unassigned value {code}"));
        }
        for id in [PRIORITY, MESSAGE_TYPE] {
            if message.number(id).is_some_and(|value| value & 0xff != 0) {
                self.invalid(self.field_name(id), "has a spare octet that is not zero".into());
            }
        }
        if message.ack && self.place.sender.role == Role::OffNetwork {
            self.invalid("The ack bit", "is set, and there is no Floor Ack off-network".into());
        }
    }

    /// An off-network grant lists its queue in repeated fields (7.2.3.5.6).
    fn duplicate_fields(&mut self) {
        let (kind, protocol) = (self.message.kind, self.message.protocol);
        let hands_over = self.place.sender.role == Role::OffNetwork && kind == Kind::Granted;
        let may_repeat = |id| hands_over && [field::SSRC, field::QUEUED_USER, field::QUEUE_INFO].contains(&id);
        let mut counts = [0u8; 256];
        // Surplus words of zeros look like fields of id 0 and no length.
        for field in self.message.fields().filter(|field| protocol == Protocol::Floor && !field.value.is_empty()) {
            let count = &mut counts[usize::from(field.id)];
            *count = count.saturating_add(1);
            if let Some(definition) =
                field::definition(protocol, field.id).filter(|_| *count == 2 && !may_repeat(field.id))
            {
                let subject = format!("{} in {kind}", definition.name);
                let draft = self.draft(
                    Rule::DuplicateField,
                    subject,
                    format!("{kind} has the field {} twice", definition.name),
                );
                (self.report)(RawFinding { clause: kind.spec().clause, ..draft });
            }
        }
    }

    fn unusual_field(&mut self, field: &Field<'_>) {
        let (kind, id) = (self.message.kind, field.raw_id);
        let is_early = field.has_early_id();
        let in_release = |since: u8| {
            self.release.is_none_or(|release| if is_early { release == *RELEASES.start() } else { release >= since })
        };
        let Some(definition) = field::definition(self.message.protocol, field.id).filter(|it| in_release(it.since))
        else {
            let text = if is_early {
                let (name, now) = (self.field_name(field.id), field.id);
                format!("{kind} has {name} under its early Release 13 id {id}; later releases know it as {now} only")
            } else {
                format!("{kind} has the unknown field {id} of {} octets, which is skipped", field.value.len())
            };
            let draft = self.draft(Rule::UnknownField, format!("field {id} in {kind}"), text);
            return (self.report)(draft);
        };
        // Sources disagree on the List of SSRCs, and the layout of the List of Queued Users is recalled only.
        let is_disputed =
            definition.shape == Shape::SsrcList || definition.since >= 17 && definition.shape == Shape::TextList;
        let code = field
            .value
            .first_chunk()
            .map(|&octets| u16::from_be_bytes(octets))
            .filter(|_| field.id > field::SSRC && definition.shape == Shape::Number);
        if field.padding.iter().any(|&octet| octet != 0) {
            self.invalid(definition.name, "is padded with other octets than zero".into());
        } else if !is_disputed && value::parse(definition.shape, field.value).is_none() {
            self.invalid(definition.name, "does not have the layout of that field; receivers ignore it".into());
        } else if let Some(code) = code.filter(|&code| meaning(kind, field.id, code).is_none()) {
            self.invalid(definition.name, format!("has the unassigned value {code}"));
        } else if definition.shape == Shape::TrackInfo && field.value[0] > 1 {
            self.invalid(definition.name, format!("has the reserved Queueing Capability {}", field.value[0]));
        }
    }
}
