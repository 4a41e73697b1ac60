//! What a packet says, as far as a step can ask for it. The same type says what a step asks for.

use crate::calls::SipSummary;
use crate::wire::describe::indicator_names;
use crate::wire::{Kind, Message, Protocol, field};
use serde::{Deserialize, Serialize};
use std::fmt;

/// The fields whose value a step can give, in the order of `Content::values`.
pub const FIELD_NAMES: [&str; 5] = ["cause", "priority", "position", "duration", "permission"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum MessageType {
    /// An index into `Kind::all`.
    Control(u8),
    /// An index into `SipSummary::METHODS`.
    SipRequest(u8),
    /// Only a step may leave the method open.
    SipResponse { status: u16, method: Option<u8> },
    /// The start of a burst.
    Rtp,
    /// What a step means by a bare "Ack": a Floor Ack or a SIP ACK.
    EitherAck,
}

impl MessageType {
    pub fn control(kind: Kind) -> Self {
        Self::Control(kind as u8)
    }

    pub fn sip(SipSummary { method, status, .. }: SipSummary) -> Self {
        status.map_or(Self::SipRequest(method), |status| Self::SipResponse { status, method: Some(method) })
    }

    /// `None` for SIP and RTP.
    pub fn kind(self) -> Option<Kind> {
        let Self::Control(index) = self else { return None };
        Kind::all().nth(index.into())
    }

    pub(super) fn sip_method(self) -> Option<&'static str> {
        let Self::SipRequest(method) = self else { return None };
        Some(SipSummary::METHODS[usize::from(method)])
    }

    /// The types by which a step can ask for a packet of this type.
    pub(super) fn and_wider(self) -> impl Iterator<Item = Self> {
        let is_ack = self == Self::control(Kind::Ack) || self.sip_method() == Some("ACK");
        let wider = match self {
            Self::SipResponse { status, .. } => Some(Self::SipResponse { status, method: None }),
            _ => is_ack.then_some(Self::EitherAck),
        };
        [self].into_iter().chain(wider)
    }
}

impl fmt::Display for MessageType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let method_name = |method: u8| SipSummary::METHODS[usize::from(method)];
        match *self {
            Self::Control(_) => f.write_str(self.kind().unwrap_or_default().name()),
            Self::SipRequest(method) => write!(f, "SIP {}", method_name(method)),
            Self::SipResponse { status, method: None } => write!(f, "SIP {status}"),
            Self::SipResponse { status, method: Some(method) } => write!(f, "SIP {status} to {}", method_name(method)),
            Self::Rtp => f.write_str("RTP"),
            Self::EitherAck => f.write_str("Ack"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Content {
    pub message: MessageType,
    /// In the order of `FIELD_NAMES`.
    pub values: [Option<u16>; FIELD_NAMES.len()],
    pub ack: bool,
    /// The bits of the Floor Indicator.
    pub indicator: u16,
}

impl Content {
    pub fn without_fields(message: MessageType) -> Self {
        Self { message, values: Default::default(), ack: false, indicator: 0 }
    }

    pub(super) fn of(message: &Message<'_>) -> Self {
        let header = Self { ack: message.ack, ..Self::without_fields(MessageType::control(message.nominal_kind())) };
        // The other protocols give the ids of these fields another meaning.
        if message.protocol != Protocol::Floor {
            return header;
        }
        let queue_info = message.number(field::QUEUE_INFO);
        let values = [
            message.number(field::CAUSE),
            message.octet(field::PRIORITY).map(u16::from).or(queue_info.map(|info| info & 0xff)),
            queue_info.map(|info| info >> 8),
            message.number(field::DURATION),
            message.number(field::PERMISSION),
        ];
        Self { values, indicator: message.number(field::INDICATOR).unwrap_or(0), ..header }
    }

    pub(super) fn has_fields_of(&self, wanted: &Self) -> bool {
        self.values.iter().zip(wanted.values).all(|(&value, wanted)| wanted.is_none() || value == wanted)
            && (self.ack || !wanted.ack)
            && self.indicator & wanted.indicator == wanted.indicator
    }

    /// What keeps `has_fields_of` from holding, such as "has cause 2, not 4".
    pub(super) fn differences(&self, wanted: &Self) -> Vec<String> {
        let mut differences = Vec::new();
        for ((name, value), wanted) in FIELD_NAMES.into_iter().zip(self.values).zip(wanted.values) {
            match (value, wanted) {
                (Some(value), Some(wanted)) if value != wanted => {
                    differences.push(format!("has {name} {value}, not {wanted}"));
                }
                (None, Some(_)) => differences.push(format!("shows no {name}")),
                _ => {}
            }
        }
        if wanted.ack && !self.ack {
            differences.push("does not ask for an Ack".into());
        }
        let missing_bits = wanted.indicator & !self.indicator;
        if missing_bits != 0 {
            differences.push(format!("is not marked as {}", indicator_names(missing_bits)));
        }
        differences
    }
}

/// As a step has it: "Floor Revoke, cause=4, emergency".
impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.message)?;
        for (name, value) in FIELD_NAMES.into_iter().zip(self.values) {
            if let Some(value) = value {
                write!(f, ", {name}={value}")?;
            }
        }
        if self.ack {
            f.write_str(", ack")?;
        }
        match indicator_names(self.indicator) {
            names if names.is_empty() => Ok(()),
            names => write!(f, ", {names}"),
        }
    }
}
