//! The catalogue of rules, and the checks that turn what the replay saw into findings.
//! Knows nothing of output formats.

pub mod capture;
mod catalogue;
pub mod coding;
mod collector;
mod policy;
pub mod procedures;

pub use catalogue::Rule;
pub use collector::{Collector, Findings, Judged, Kindred};
pub use policy::{Policy, Severity, Silence};

use crate::capture::time::Stamp;
use crate::replay::{Clue, Party};

/// A finding, before policy gives it a severity.
#[derive(Clone, Debug)]
pub struct Draft {
    pub rule: Rule,
    pub clause: &'static str,
    /// What it is about, without anything that changes from one recording to the next.
    pub subject: String,
    pub text: String,
    pub stamp: Stamp,
    pub related: Vec<(u64, Clue)>,
    pub leg: Option<u32>,
    pub by: Option<Party>,
    pub state: Option<String>,
    pub rests_on_absence: bool,
    /// Why it cannot be an error.
    pub doubt: Option<&'static str>,
    pub relayed: bool,
}

impl Draft {
    pub fn new(rule: Rule, stamp: Stamp, subject: impl ToString, text: String) -> Self {
        Self {
            rule,
            clause: rule.info().clause,
            subject: subject.to_string(),
            text,
            stamp,
            related: Vec::new(),
            leg: None,
            by: None,
            state: None,
            rests_on_absence: false,
            doubt: None,
            relayed: false,
        }
    }
}

/// "1 frame", "2 frames".
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    Counted(count.try_into().unwrap_or(u64::MAX), noun).to_string()
}

/// As `counted`, for a text that is seldom needed.
struct Counted<'a>(u64, &'a str);

impl std::fmt::Display for Counted<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}{}", self.0, self.1, if self.0 == 1 { "" } else { "s" })
    }
}

/// "3 s", "0.25 s".
fn duration(nanos: crate::capture::time::Nanos) -> String {
    format!("{} s", (nanos as f64 / 1e7).round() / 100.0)
}
