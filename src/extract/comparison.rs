//! Whether `check` finds in an extract what it has found in the original.

use crate::report::check::{FileReport, Finding};
use crate::rule::Rule;
use crate::rules::Severity;
use foldhash::{HashMap, HashSet};
use std::collections::BTreeMap;

/// Numbers of findings, by the name of their rule.
pub type ByRule = BTreeMap<String, u64>;

#[derive(Clone, Debug, Default)]
pub struct Differences {
    /// Wanted findings that the extract lacks, or has at another severity.
    pub lost: ByRule,
    /// Errors and warnings that only the cutting has brought about.
    pub gained: ByRule,
}

impl Differences {
    /// `original_frames` leads from the frames of the extract's findings to those of the original.
    pub fn between(
        original: &FileReport,
        wanted: &[&Finding],
        extract: &FileReport,
        original_frames: &HashMap<u64, u64>,
    ) -> Self {
        let place = |finding: &Finding| finding.call.and(original_frames.get(&finding.frame).copied());
        let shown: HashSet<_> = extract.findings.iter().map(|it| (gist(it), place(it))).collect();
        let is_shown = |it: &Finding| places(it).any(|at| shown.contains(&(gist(it), at)));

        let mut known: HashMap<_, Severity> = HashMap::default();
        for finding in &original.findings {
            for at in places(finding) {
                let highest = known.entry((&finding.rule, at)).or_insert(finding.severity);
                *highest = finding.severity.max(*highest);
            }
        }
        // The original's report does not say where these were. An expectation is about the whole of a capture.
        let silenced = original.silenced.iter().map(|it| &*it.rule);
        let omitted = original.omitted.iter().map(|it| &*it.rule);
        let unplaced: HashSet<_> = silenced.chain(omitted).chain([Rule::ExpectationFailed.name()]).collect();
        let is_gained = |it: &&Finding| {
            let usual = known.get(&(&it.rule, place(it))).copied().unwrap_or(Severity::Note);
            it.severity > usual && !unplaced.contains(&*it.rule)
        };
        Self {
            lost: by_rule(wanted.iter().copied().filter(|it| !is_shown(it))),
            gained: by_rule(extract.findings.iter().filter(is_gained)),
        }
    }

    pub fn are_none(&self) -> bool {
        self.lost.is_empty() && self.gained.is_empty()
    }

    /// Less is better, and a loss counts more than any gain.
    pub(super) fn weight(&self) -> [u64; 2] {
        [&self.lost, &self.gained].map(|counts| counts.values().sum())
    }
}

/// What must stay the same of a finding. Its text and its addresses need not.
fn gist(finding: &Finding) -> (&str, &str, Severity, Option<&str>) {
    (&finding.rule, &finding.subject, finding.severity, finding.role.as_deref())
}

/// The frames at which a finding of the original may be reported again. Which of the copies of a faulty message is
/// named depends on which are there. A finding on the capture as a whole has no place.
fn places(finding: &Finding) -> impl Iterator<Item = Option<u64>> {
    [&finding.frame].into_iter().chain(&finding.related_frames).map(|&frame| finding.call.and(Some(frame)))
}

fn by_rule<'a>(findings: impl Iterator<Item = &'a Finding>) -> ByRule {
    let mut counts = ByRule::new();
    for finding in findings {
        *counts.entry(finding.rule.clone()).or_default() += 1;
    }
    counts
}
