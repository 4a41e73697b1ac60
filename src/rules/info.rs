//! What the catalogue says of one rule.

use super::severity::Severity;
use crate::machine::Basis;

/// The commands `rules` and `explain`, and the reference page, all show this.
#[derive(Debug)]
pub struct RuleInfo {
    pub name: &'static str,
    /// What the rule checks, in words that follow "whether". Empty for a rule that has no `basis`.
    pub question: &'static str,
    /// The severity unless the config gives another.
    pub severity: Severity,
    /// The clause of TS 24.380. A finding may give a narrower one. Empty for a fault of the capture.
    pub clause: &'static str,
    /// What the rule rests on; `None` where that is not the specification.
    pub basis: Option<Basis>,
    /// What a finding of the rule says has happened.
    pub meaning: &'static str,
    /// What usually lies behind a finding.
    pub causes: &'static str,
    /// What looks like a violation and is none.
    pub excuses: &'static str,
}
