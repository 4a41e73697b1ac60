//! A finding on its way to the report.

use super::text::Text;
use crate::calls::Party;
use crate::capture::time::Stamp;
use crate::replay::EvidenceRole;
use crate::rule::Rule;

/// A finding, before policy gives it a severity.
#[derive(Clone, Debug)]
pub struct RawFinding {
    pub rule: Rule,
    pub clause: &'static str,
    /// What it is about, without anything that changes from one recording to the next.
    pub subject: String,
    pub text: Text,
    pub stamp: Stamp,
    pub related: Vec<(u64, EvidenceRole)>,
    pub leg: Option<u32>,
    pub by: Option<Party>,
    pub state: Option<String>,
    pub rests_on_absence: bool,
    /// Why it cannot be an error.
    pub doubt: Option<&'static str>,
    /// It has had such consequences that a warning by default is an error.
    pub is_grave: bool,
    pub relayed: bool,
}

impl RawFinding {
    pub fn new(rule: Rule, stamp: Stamp, subject: impl ToString, text: String) -> Self {
        Self {
            rule,
            clause: rule.info().clause,
            subject: subject.to_string(),
            text: text.into(),
            stamp,
            related: Vec::new(),
            leg: None,
            by: None,
            state: None,
            rests_on_absence: false,
            doubt: None,
            is_grave: false,
            relayed: false,
        }
    }
}
