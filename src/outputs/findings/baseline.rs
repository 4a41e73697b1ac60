//! A baseline lists findings that are known already, so that only new ones fail a check.

use crate::report::baseline::Accepted;
use crate::rule::Rule;
use crate::rules::{CollectedFindings, FindingKey, MAX_PER_RULE, Severity, Standing};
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
    /// How many of those have been streamed.
    pub streamed: BTreeMap<(Rule, Severity), u64>,
}

impl BaselineResult {
    fn omit(&mut self, rule: Rule, severity: Severity, standing: Standing, count: u64) {
        *self.still_omitted.entry((rule, severity)).or_default() += count;
        if standing == Standing::Streamed {
            *self.streamed.entry((rule, severity)).or_default() += count;
        }
    }
}

/// Findings of one kind that the baseline is asked about.
struct Candidate {
    key: FindingKey,
    severity: Severity,
    standing: Standing,
    count: u64,
    /// The index of the one kept finding. `None` for findings beyond the cap.
    kept_index: Option<usize>,
}

/// The mildest first, so that the baseline hides no new error. Then those that it had room for as they came, so that
/// the findings which are left over are among the kept ones.
fn candidates(findings: &CollectedFindings) -> Vec<Candidate> {
    let kept = findings.kept.iter().enumerate().map(|(index, rated)| Candidate {
        key: FindingKey::of(&rated.raw),
        severity: rated.severity,
        standing: rated.standing,
        count: 1,
        kept_index: Some(index),
    });
    let omitted = findings.omitted.iter().map(|(omitted, &count)| Candidate {
        key: omitted.key.clone(),
        severity: omitted.severity,
        standing: omitted.standing,
        count,
        kept_index: None,
    });
    let mut candidates: Vec<_> = kept.chain(omitted).collect();
    candidates.sort_by_key(|candidate| (candidate.severity, candidate.standing));
    candidates
}

impl Allowance {
    pub fn new(accepted: &[Accepted]) -> Self {
        Self(accepted.to_vec())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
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

    /// Leaves in `findings.kept` only findings that are not accepted, and no more of those than the cap.
    pub(super) fn apply(mut self, findings: &mut CollectedFindings) -> BaselineResult {
        let mut result = BaselineResult::default();
        let mut is_listed = vec![false; findings.kept.len()];
        let mut listed: BTreeMap<(Rule, Severity), usize> = BTreeMap::new();
        for Candidate { key, severity, standing, count, kept_index } in candidates(findings) {
            let taken = if standing == Standing::Streamed { 0 } else { self.take(&key, count) };
            *result.accepted.entry(key.rule).or_default() += taken;
            let listed = listed.entry((key.rule, severity)).or_default();
            match kept_index {
                Some(index) if taken == 0 && *listed < MAX_PER_RULE => {
                    *listed += 1;
                    is_listed[index] = true;
                }
                _ => result.omit(key.rule, severity, standing, count - taken),
            }
        }
        let mut is_listed = is_listed.into_iter();
        findings.kept.retain(|_| is_listed.next() == Some(true));
        result
    }
}
