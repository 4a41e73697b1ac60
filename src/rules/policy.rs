//! What the user has said about the rules: the severity of each, and whom it is not held against.

use super::raw_finding::RawFinding;
use super::severity::Severity;
use crate::calls::AddressPattern;
use crate::rule::Rule;
use std::collections::BTreeMap;

/// A rule that is not held against one party.
#[derive(Clone, Debug)]
pub struct Silence {
    pub rule: Rule,
    pub party: AddressPattern,
    pub reason: String,
}

#[derive(Clone, Debug, Default)]
pub struct Policy {
    /// The severities that the user has given. `None` turns a rule off.
    pub levels: BTreeMap<Rule, Option<Severity>>,
    pub silences: Vec<Silence>,
    /// The capture may have lost packets, so a finding that rests on an absence is at most a warning.
    pub assume_loss: bool,
    /// The one release that messages are held to, if the user has named one.
    pub release: Option<u8>,
}

impl Policy {
    /// The user's severity for a rule, or else its default. `None` if the rule is off.
    pub fn level(&self, rule: Rule) -> Option<Severity> {
        self.levels.get(&rule).copied().unwrap_or(Some(rule.info().severity))
    }

    /// The severity of one finding. `None` if its rule is off.
    pub fn severity(&self, finding: &RawFinding) -> Option<Severity> {
        let is_raised = finding.is_grave && !self.levels.contains_key(&finding.rule);
        let level = if is_raised { Severity::Error } else { self.level(finding.rule)? };
        let is_uncertain = finding.doubt.is_some() || (self.assume_loss && finding.rests_on_absence);
        Some(if is_uncertain { level.min(Severity::Warning) } else { level })
    }

    /// The index of the first silence that covers a finding.
    pub fn silence(&self, finding: &RawFinding) -> Option<usize> {
        let by = finding.by?;
        self.silences.iter().position(|silence| silence.rule == finding.rule && silence.party.matches(by.address))
    }
}
