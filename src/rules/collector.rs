//! Keeps the findings that a report will list, which are no more than the cap for each rule, and counts the others.

use super::folding::{RatedFinding, Standing, fold};
use super::raw_finding::RawFinding;
use super::severity::Severity;
use crate::calls::{LegDirectory, LegId, Role};
use crate::rule::Rule;
use std::collections::BTreeMap;

/// The cap: a report lists so many findings for each rule and severity.
pub const MAX_PER_RULE: usize = 1_000;

/// What findings have in common that differ only in frame, time, port and SSRC. A baseline accepts findings by this.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FindingKey {
    pub rule: Rule,
    /// "server" or "participant"; empty for the capture itself.
    pub side: &'static str,
    pub subject: String,
}

impl FindingKey {
    pub fn of(finding: &RawFinding) -> Self {
        let side = match finding.by.map(|party| party.role) {
            None => "",
            Some(Role::Participant | Role::OffNetwork) => "participant",
            Some(_) => "server",
        };
        Self { rule: finding.rule, side, subject: finding.subject.clone() }
    }
}

/// What the findings beyond the cap are counted by.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct OmittedKey {
    pub key: FindingKey,
    pub severity: Severity,
    pub standing: Standing,
    rests_on_absence: bool,
}

/// What the findings beyond the cap are counted by for the list of calls.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct OmittedOnLeg {
    pub leg_id: LegId,
    pub rule: Rule,
    pub severity: Severity,
    rests_on_absence: bool,
}

impl OmittedOnLeg {
    /// The least key of a leg.
    pub fn first_of(leg_id: LegId) -> Self {
        Self { leg_id, rule: Rule::ALL[0], severity: Severity::Note, rests_on_absence: false }
    }
}

#[derive(Debug, Default)]
pub struct CollectedFindings {
    /// In frame order, once the collector has finished.
    pub kept: Vec<RatedFinding>,
    /// How many findings were beyond the cap.
    pub omitted: BTreeMap<OmittedKey, u64>,
    /// The same findings by leg, as far as they have one and the baseline has had no room for them.
    pub omitted_by_leg: BTreeMap<OmittedOnLeg, u64>,
    /// How many findings each of the policy's silences has covered, by its index.
    pub silenced: BTreeMap<usize, u64>,
}

#[derive(Default)]
pub struct FindingCollector {
    findings: CollectedFindings,
    kept_counts: BTreeMap<CapKey, usize>,
}

/// The findings within the baseline have a cap of their own, since they must not keep new ones from being listed.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct CapKey {
    rule: Rule,
    severity: Severity,
    is_within_baseline: bool,
}

impl CapKey {
    fn of(rated: &RatedFinding) -> Self {
        let is_within_baseline = rated.standing == Standing::WithinBaseline;
        Self { rule: rated.raw.rule, severity: rated.severity, is_within_baseline }
    }
}

/// A finding that a packet which is known to be lost may explain is at most a warning.
pub fn final_severity(severity: Severity, may_rest_on_loss: bool) -> Severity {
    if may_rest_on_loss { severity.min(Severity::Warning) } else { severity }
}

impl FindingCollector {
    pub fn has_room_for(&self, rated: &RatedFinding) -> bool {
        self.kept_counts.get(&CapKey::of(rated)).is_none_or(|&count| count < MAX_PER_RULE)
    }

    /// Keeps a finding if there is room for it, and else counts it. Findings come in the order of their serial numbers.
    pub fn add(&mut self, rated: RatedFinding) {
        if self.has_room_for(&rated) {
            *self.kept_counts.entry(CapKey::of(&rated)).or_default() += 1;
            self.findings.kept.push(rated);
            return;
        }
        let RatedFinding { raw, severity, standing, .. } = rated;
        let RawFinding { rule, rests_on_absence, .. } = raw;
        let key = OmittedKey { key: FindingKey::of(&raw), severity, standing, rests_on_absence };
        *self.findings.omitted.entry(key).or_default() += 1;
        if let Some(leg_id) = raw.leg_id.filter(|_| standing != Standing::WithinBaseline) {
            let key = OmittedOnLeg { leg_id, rule, severity, rests_on_absence };
            *self.findings.omitted_by_leg.entry(key).or_default() += 1;
        }
    }

    /// Lets the finding with the serial number `origin` cite a copy or an echo, if that finding is kept.
    pub fn fold_into(&mut self, origin: u64, finding: RawFinding) {
        if let Ok(index) = self.findings.kept.binary_search_by_key(&origin, |rated| rated.serial) {
            self.findings.kept[index].absorb(finding);
        }
    }

    pub fn set_silenced(&mut self, silenced: BTreeMap<usize, u64>) {
        self.findings.silenced = silenced;
    }

    /// Folds the copies and echoes on legs that have turned out late to be of one call. The capture `is_lossy` if
    /// packets are known to be missing.
    pub fn finish(self, directory: &LegDirectory, is_lossy: bool) -> CollectedFindings {
        let mut kept = fold(self.findings.kept, directory);
        for rated in &mut kept {
            rated.severity = final_severity(rated.severity, is_lossy && rated.raw.rests_on_absence);
        }
        kept.sort_by_key(|rated| (rated.raw.stamp.frame, rated.raw.rule));
        let mut omitted = BTreeMap::new();
        for (mut key, count) in self.findings.omitted {
            key.severity = final_severity(key.severity, is_lossy && key.rests_on_absence);
            *omitted.entry(key).or_default() += count;
        }
        let mut omitted_by_leg = BTreeMap::new();
        for (mut key, count) in self.findings.omitted_by_leg {
            key.severity = final_severity(key.severity, is_lossy && key.rests_on_absence);
            *omitted_by_leg.entry(key).or_default() += count;
        }
        CollectedFindings { kept, omitted, omitted_by_leg, silenced: self.findings.silenced }
    }
}
