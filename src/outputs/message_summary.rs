//! A message in a few octets and a few words: what an arrow of a chart, or a finding's lead-up, says of it.

use crate::calls::SipSummary;
use crate::report::rows::Problem;
use crate::wire::{FramingError, Kind, Message, Protocol, Visibility, field};
use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum MessageSummary {
    Control {
        /// An index into `Kind::all`.
        kind: u8,
        ack: bool,
        /// The value of the field that tells the most about a message of this kind.
        number: Option<u16>,
        problem: Option<Problem>,
    },
    Sip {
        /// An index into `SipSummary::METHODS`.
        method: u8,
        /// `None` for a request.
        status: Option<u16>,
    },
}

/// Why a message cannot be read in full, if it cannot.
pub fn problem_of(message: &Message<'_>, fault: Option<FramingError>) -> Option<Problem> {
    if fault.is_some() {
        return Some(Problem::Malformed);
    }
    match message.visibility {
        Visibility::Whole => None,
        Visibility::Cut => Some(Problem::Cut),
        Visibility::Encrypted => Some(Problem::Encrypted),
    }
}

impl MessageSummary {
    pub fn of(message: &Message<'_>, fault: Option<FramingError>) -> Self {
        let kind = message.nominal_kind();
        let first_octet = |id| message.number(id).map(|value| value >> 8);
        let number = match kind {
            Kind::Idle | Kind::Taken => message.number(field::SEQUENCE),
            Kind::Deny | Kind::Revoke => message.number(field::CAUSE),
            Kind::Request => first_octet(field::PRIORITY),
            Kind::PositionInfo => first_octet(field::QUEUE_INFO),
            Kind::Ack => first_octet(field::MESSAGE_TYPE),
            _ => None,
        };
        Self::Control { kind: kind as u8, ack: message.ack, number, problem: problem_of(message, fault) }
    }

    pub fn of_sip(sip: SipSummary) -> Self {
        Self::Sip { method: sip.method, status: sip.status }
    }

    /// `None` for SIP.
    pub fn kind(self) -> Option<Kind> {
        let Self::Control { kind, .. } = self else { return None };
        Kind::all().nth(kind.into())
    }

    pub fn is_idle_or_taken(self) -> bool {
        self.kind().is_some_and(Kind::is_idle_or_taken)
    }

    /// The sequence number is all that sets a Floor Idle or Taken apart from its repeats.
    pub fn without_sequence_number(mut self) -> Self {
        if self.is_idle_or_taken()
            && let Self::Control { number, .. } = &mut self
        {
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
                    (_, Some(sequence)) => write!(f, " seq {sequence}"),
                }
            }
        }
    }
}
