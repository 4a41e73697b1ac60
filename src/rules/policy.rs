//! How much each finding counts.

use super::{Draft, Rule};
use crate::replay::Pattern;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// How serious a finding is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// Worth knowing, and no fault.
    Note,
    /// Probably a fault, or a fault that something unseen could explain.
    Warning,
    /// A violation.
    Error,
}

impl Severity {
    pub(crate) const ALL: [Self; 3] = [Self::Note, Self::Warning, Self::Error];

    pub(crate) fn name(self) -> &'static str {
        ["note", "warning", "error"][self as usize]
    }
}

impl std::fmt::Display for Severity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.name())
    }
}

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
    pub fn severity(&self, draft: &Draft) -> Option<Severity> {
        let is_unsure = draft.doubt.is_some() || self.assume_loss && draft.rests_on_absence;
        self.level(draft.rule).map(|level| if is_unsure { level.min(Severity::Warning) } else { level })
    }

    /// The position of the silence that covers a finding.
    pub fn silence(&self, draft: &Draft) -> Option<usize> {
        let by = draft.by?;
        self.silences.iter().position(|silence| silence.rule == draft.rule && silence.party.matches(by.address))
    }
}
