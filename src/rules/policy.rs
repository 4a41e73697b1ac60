//! How much each finding counts.

use super::raw_finding::RawFinding;
use super::severity::Severity;
use crate::calls::Pattern;
use crate::rule::Rule;
use std::collections::BTreeMap;

/// A rule that is not held against one party.
#[derive(Clone, Debug)]
pub struct Silence {
    pub rule: Rule,
    pub party: Pattern,
    pub reason: String,
}

#[derive(Clone, Debug, Default)]
pub struct Policy {
    /// Where they differ from the default. `None` turns a rule off.
    pub levels: BTreeMap<Rule, Option<Severity>>,
    pub silences: Vec<Silence>,
    pub assume_loss: bool,
    /// The one release to hold to.
    pub release: Option<u8>,
}

impl Policy {
    pub fn level(&self, rule: Rule) -> Option<Severity> {
        self.levels.get(&rule).copied().unwrap_or(Some(rule.info().severity))
    }

    /// `None` if the rule is off.
    pub fn severity(&self, draft: &RawFinding) -> Option<Severity> {
        let is_unsure = draft.doubt.is_some() || self.assume_loss && draft.rests_on_absence;
        let level = if draft.is_grave && !self.levels.contains_key(&draft.rule) {
            Some(Severity::Error)
        } else {
            self.level(draft.rule)
        };
        level.map(|level| if is_unsure { level.min(Severity::Warning) } else { level })
    }

    /// The position of the silence that covers a finding.
    pub fn silence(&self, draft: &RawFinding) -> Option<usize> {
        let by = draft.by?;
        self.silences.iter().position(|silence| silence.rule == draft.rule && silence.party.matches(by.address))
    }
}
