//! A message in a few octets and a few words: what a ladder's arrow or a finding's lead-up says of it.

use crate::calls::SipSummary;
use crate::report::rows::Problem;
use crate::wire::{Fault, Kind, Message, Protocol, Visibility, field};
use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum MessageSummary {
    /// `kind` is the place in `Kind::all`, and `number` the value of the field that tells the most.
    Control {
        kind: u8,
        ack: bool,
        number: Option<u16>,
        problem: Option<Problem>,
    },
    Sip {
        method: u8,
        status: Option<u16>,
    },
}

pub fn problem(message: &Message<'_>, fault: Option<Fault>) -> Option<Problem> {
    match message.visibility {
        _ if fault.is_some() => Some(Problem::Malformed),
        Visibility::Whole => None,
        Visibility::Cut => Some(Problem::Cut),
        Visibility::Encrypted => Some(Problem::Encrypted),
    }
}

impl MessageSummary {
    pub fn of(message: &Message<'_>, fault: Option<Fault>) -> Self {
        let kind = message.nominal_kind();
        // The field, and whether only its first octet counts.
        let telling = match kind {
            Kind::Idle | Kind::Taken => Some((field::SEQUENCE, false)),
            Kind::Deny | Kind::Revoke => Some((field::CAUSE, false)),
            Kind::Request => Some((field::PRIORITY, true)),
            Kind::PositionInfo => Some((field::QUEUE_INFO, true)),
            Kind::Ack => Some((field::MESSAGE_TYPE, true)),
            _ => None,
        };
        let number = telling.and_then(|(id, is_octet)| Some(message.number(id)? >> if is_octet { 8 } else { 0 }));
        Self::Control { kind: kind as u8, ack: message.ack, number, problem: problem(message, fault) }
    }

    pub fn of_sip(SipSummary { method, status, .. }: SipSummary) -> Self {
        Self::Sip { method, status }
    }

    /// `None` for SIP.
    pub fn kind(self) -> Option<Kind> {
        let Self::Control { kind, .. } = self else { return None };
        Kind::all().nth(kind.into())
    }

    /// Without a sequence number, which is all that sets a notice apart from its repeats.
    pub fn unnumbered(mut self) -> Self {
        if let (true, Self::Control { number, .. }) = (self.kind().is_some_and(Kind::is_idle_or_taken), &mut self) {
            *number = None;
        }
        self
    }
}

impl fmt::Display for MessageSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = self.kind().unwrap_or_default();
        match *self {
            Self::Sip { method, status: None } => write!(f, "SIP {}", SipSummary::METHODS[usize::from(method)]),
            Self::Sip { method, status: Some(status) } => {
                write!(f, "SIP {status} to {}", SipSummary::METHODS[usize::from(method)])
            }
            Self::Control { ack, number, problem, .. } => {
                f.write_str(&Problem::title(kind.name(), ack, problem))?;
                match (kind, number) {
                    (_, None) => Ok(()),
                    (Kind::Ack, Some(code)) => {
                        let named = Kind::from_code(Protocol::Floor, code as u8).name();
                        write!(f, " for {}", named.trim_start_matches("Floor "))
                    }
                    (Kind::Request, Some(priority)) => write!(f, ", priority {priority}"),
                    (Kind::PositionInfo, Some(position)) => write!(f, ": {position}"),
                    (Kind::Deny | Kind::Revoke, Some(cause)) => write!(f, ", cause {cause}"),
                    (_, Some(sequence)) => write!(f, " #{sequence}"),
                }
            }
        }
    }
}
