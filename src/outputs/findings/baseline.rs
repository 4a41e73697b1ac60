//! A baseline lists findings that are known already, so that only new ones fail a check.

use crate::report::baseline::Accepted;
use crate::rule::Rule;
use crate::rules::{CollectedFindings, FindingKey, Severity};
use std::collections::BTreeMap;

/// The baseline that accepts these findings, but for unmet expectations. Those say that the test is void, which no
/// baseline should accept.
pub fn accepting_all(findings: &CollectedFindings) -> Vec<Accepted> {
    let mut counts: BTreeMap<FindingKey, u64> = BTreeMap::new();
    for rated in &findings.kept {
        *counts.entry(FindingKey::of(&rated.raw)).or_default() += 1;
    }
    for (omitted, count) in &findings.omitted {
        *counts.entry(omitted.key.clone()).or_default() += count;
    }
    counts
        .into_iter()
        .filter(|(key, _)| key.rule != Rule::ExpectationFailed)
        .map(|(key, count)| Accepted {
            rule: key.rule.name().into(),
            by: key.side.into(),
            subject: key.subject,
            count: Some(count),
        })
        .collect()
}

/// How many more findings each entry of a baseline accepts. An entry without a count accepts any number.
pub struct Allowance(Vec<Accepted>);

/// What a baseline has made of the findings.
#[derive(Default)]
pub struct BaselineResult {
    /// How many findings of each rule the baseline has accepted. A count may be 0.
    pub accepted: BTreeMap<Rule, u64>,
    /// How many of the findings beyond the cap it has not accepted. A count may be 0.
    pub still_omitted: BTreeMap<(Rule, Severity), u64>,
}

impl Allowance {
    pub fn new(accepted: &[Accepted]) -> Self {
        Self(accepted.to_vec())
    }

    /// Uses the allowance for `count` findings with this key, and says how many of them it covers.
    pub fn take(&mut self, key: &FindingKey, count: u64) -> u64 {
        let fits = |entry: &&mut Accepted| {
            entry.rule == key.rule.name() && entry.by == key.side && entry.subject == key.subject
        };
        let Some(entry) = self.0.iter_mut().find(fits) else { return 0 };
        let taken = entry.count.unwrap_or(count).min(count);
        entry.count = entry.count.map(|left| left - taken);
        taken
    }

    /// Removes the accepted findings from `findings.kept`, and counts the accepted ones among those beyond the cap.
    pub(super) fn apply(mut self, findings: &mut CollectedFindings) -> BaselineResult {
        let mut result = BaselineResult::default();
        let kept = &mut findings.kept;
        // A finding that has been streamed was beyond the baseline then, and stays. Of the rest, the mildest are
        // accepted first, so that the baseline hides no new error.
        let mut candidates: Vec<usize> = (0..kept.len()).filter(|&index| !kept[index].streamed).collect();
        candidates.sort_by_key(|&index| kept[index].severity);
        let mut is_accepted = vec![false; kept.len()];
        for index in candidates {
            let key = FindingKey::of(&kept[index].raw);
            let taken = self.take(&key, 1);
            *result.accepted.entry(key.rule).or_default() += taken;
            is_accepted[index] = taken > 0;
        }
        let mut is_accepted = is_accepted.into_iter();
        kept.retain(|_| is_accepted.next() == Some(false));
        for (omitted, &count) in &findings.omitted {
            let rule = omitted.key.rule;
            let taken = self.take(&omitted.key, count);
            *result.accepted.entry(rule).or_default() += taken;
            *result.still_omitted.entry((rule, omitted.severity)).or_default() += count - taken;
        }
        result
    }
}
