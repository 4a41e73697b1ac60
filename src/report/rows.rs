//! The rows of `decode`, `timeline` and `rules`.

use super::clock::Times;
use super::example::Example;
use super::text::plain;
use crate::rule::Rule;
use crate::rules::Severity;
use serde::{Deserialize, Serialize};

/// A control message.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct MessageRow {
    pub frame: u64,
    /// Seconds since 1970.
    pub time: f64,
    pub src: String,
    pub dst: String,
    /// The name of the APP packet, such as `MCPT`. Presumed, if the message is encrypted.
    pub name: String,
    /// Without the ack bit.
    pub subtype: u8,
    pub ack_required: bool,
    pub message: &'static str,
    pub ssrc: u32,
    pub fields: Vec<FieldRow>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<Problem>,
}

/// Why the fields of a message are not all there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum Problem {
    Encrypted,
    Cut,
    Malformed,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct FieldRow {
    /// As on the wire.
    pub id: u8,
    pub name: &'static str,
    /// A number, a text, a list or an object, by the field; hexadecimal where its layout is not known.
    pub value: serde_json::Value,
    /// What a code point stands for, or a list or an object in words.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub meaning: String,
}

impl Problem {
    /// "Floor Granted (ack, cut)".
    pub fn title(message: &str, ack: bool, problem: Option<Self>) -> String {
        let problem = problem.map(|it| ["encrypted", "cut", "malformed"][it as usize]);
        let marks: Vec<_> = ack.then_some("ack").into_iter().chain(problem).collect();
        if marks.is_empty() { message.to_owned() } else { format!("{message} ({})", marks.join(", ")) }
    }
}

impl MessageRow {
    pub fn title(&self) -> String {
        Problem::title(self.message, self.ack_required, self.problem)
    }

    /// "2 0.020000 192.0.2.1:5000 > 192.0.2.11:5000 0x0007a121 Floor Granted (ack); Duration: 30".
    pub fn line(&self, times: Times) -> String {
        let Self { frame, src, dst, ssrc, .. } = self;
        let head = format!("{frame} {} {src} > {dst} {ssrc:#010x} {}", times.show(self.time, 6), self.title());
        self.fields.iter().fold(head, |line, field| line + "; " + &plain(&field.line()))
    }
}

impl FieldRow {
    /// "Reject Cause: 2 (burst too long)".
    pub fn line(&self) -> String {
        let name = if self.name == "Unknown" { format!("Field {}", self.id) } else { self.name.to_owned() };
        let value = match (self.name, self.value.as_u64()) {
            _ if self.value.is_object() || self.value.is_array() => return format!("{name}: {}", self.meaning),
            ("SSRC", Some(ssrc)) => format!("{ssrc:#010x}"),
            ("Floor Indicator", Some(bits)) => format!("{bits:#06x}"),
            _ => self.value.as_str().map_or_else(|| self.value.to_string(), str::to_owned),
        };
        if self.meaning.is_empty() { format!("{name}: {value}") } else { format!("{name}: {value} ({})", self.meaning) }
    }
}

/// A step of a state machine.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct TransitionRow {
    /// For a timer's expiry, the frame that started the timer.
    pub frame: u64,
    /// Seconds since 1970.
    pub time: f64,
    pub call: u32,
    pub machine: &'static str,
    /// The participant's; the server's for its per-call machines.
    pub address: String,
    pub ssrc: Option<u32>,
    /// The user at that address, if the capture names one.
    pub user: Option<String>,
    pub from: &'static str,
    pub to: &'static str,
    pub trigger: String,
    pub clause: &'static str,
    /// No packet shows the step itself.
    pub inferred: bool,
}

/// An entry of the catalogue.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct RuleRow {
    pub rule: &'static str,
    /// Under the config in force; null if the rule is off.
    pub severity: Option<Severity>,
    pub clause: &'static str,
    /// What the rule rests on; null where that is not the specification.
    pub basis: Option<&'static str>,
    pub meaning: &'static str,
    pub causes: &'static str,
    pub excuses: &'static str,
    /// Null where no exchange can show the fault.
    pub example: Option<Example>,
}

impl RuleRow {
    pub fn new(rule: Rule, severity: Option<Severity>) -> Self {
        let info = rule.info();
        let basis = info.basis.map(|basis| basis.describe());
        Self {
            rule: info.name,
            severity,
            clause: info.clause,
            basis,
            meaning: info.meaning,
            causes: info.causes,
            excuses: info.excuses,
            example: Example::of(info.name),
        }
    }
}
