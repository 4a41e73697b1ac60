//! The findings that a table shows in one row: the same fault by parties of the same role.

use super::check::{FileReport, Finding};
use super::text::{plain, some_of};
use std::collections::{BTreeMap, BTreeSet};

/// So many further findings of a group are spelt out, if they read differently.
const MAX_VARIANTS: usize = 3;

#[derive(Clone, Copy)]
pub struct NumberedFinding<'a> {
    /// From 1, as `extract --finding` takes it.
    pub number: usize,
    pub finding: &'a Finding,
}

pub struct FindingGroup<'a> {
    /// The worst, which is the first where the findings have no extent.
    pub shown: NumberedFinding<'a>,
    /// In the order of their numbers.
    rest: Vec<NumberedFinding<'a>>,
}

impl<'a> FindingGroup<'a> {
    /// The extents at one frame add up, so that a burst which all have missed is worse than one that a single listener
    /// has. `members` is not empty.
    fn new(mut members: Vec<NumberedFinding<'a>>) -> Self {
        let extent = |it: &NumberedFinding<'_>| it.finding.extent_ms.unwrap_or(0);
        let mut by_frame: BTreeMap<u64, u64> = BTreeMap::new();
        for member in &members {
            let sum = by_frame.entry(member.finding.frame).or_default();
            *sum = sum.saturating_add(extent(member));
        }
        // Of equals, the last is the maximum.
        let worst = members.iter().enumerate().rev().max_by_key(|(_, it)| (by_frame[&it.finding.frame], extent(it)));
        Self { shown: members.remove(worst.map_or(0, |(index, _)| index)), rest: members }
    }

    /// Each once, in order.
    pub fn frames(&self) -> BTreeSet<u64> {
        self.rest.iter().chain([&self.shown]).map(|it| it.finding.frame).collect()
    }

    /// "also by 192.0.2.7:5000, 192.0.2.8:5000", if others have the same fault.
    pub fn other_culprits(&self) -> Option<String> {
        let culprits = self.rest.iter().filter_map(|it| it.finding.culprit());
        let others: BTreeSet<_> = culprits.filter(|&it| Some(it) != self.shown.finding.culprit()).collect();
        (!others.is_empty()).then(|| plain(&format!("also by {}", some_of(others))))
    }

    /// "3 times; again at frame 12, 40", or "the worst of 3; the others at frame 12, 40".
    pub fn repeats(&self) -> Option<String> {
        let shown = self.shown.finding;
        let count = self.rest.len() + 1;
        let frames = some_of(self.frames().into_iter().filter(|&frame| frame != shown.frame));
        let differ = self.rest.iter().any(|it| it.finding.extent_ms != shown.extent_ms);
        match count {
            1 => None,
            _ if frames.is_empty() => Some(format!("{count} times at this frame")),
            _ if differ || self.rest[0].number < self.shown.number => {
                Some(format!("the worst of {count}; also at frame {frames}"))
            }
            _ => Some(format!("{count} times; again at frame {frames}")),
        }
    }

    /// "also at frame 12: ...", for the first few findings that read differently from those before them.
    pub fn variants(&self) -> Vec<String> {
        let mut known = BTreeSet::from([&self.shown.finding.message]);
        let variants = self.rest.iter().map(|it| it.finding).filter(|it| known.insert(&it.message));
        variants.take(MAX_VARIANTS).map(|it| format!("also at frame {}: {}", it.frame, plain(&it.message))).collect()
    }
}

impl FileReport {
    /// In the order of the numbers of the findings that they show. A failed step is left to `test_lines`.
    pub(crate) fn groups(&self) -> Vec<FindingGroup<'_>> {
        let mut members: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (number, finding) in (1..).zip(&self.findings).filter(|(_, finding)| !finding.is_failed_step()) {
            let key = (&finding.rule, finding.severity, &finding.role, &finding.subject);
            members.entry(key).or_default().push(NumberedFinding { number, finding });
        }
        let mut groups: Vec<_> = members.into_values().map(FindingGroup::new).collect();
        groups.sort_by_key(|group| group.shown.number);
        groups
    }
}
