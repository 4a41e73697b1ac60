//! Gathers the findings of one capture: one for each fault, and no more than the cap for each rule.
//!
//! One fault can show on several legs. A *copy* is a server's fault in the same message to another participant. An
//! *echo* is a fault that a relay only passes on. Both are folded into the finding that they stem from.

use super::policy::Policy;
use super::raw_finding::RawFinding;
use super::severity::Severity;
use crate::calls::{LegDirectory, LegId, Role};
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::replay::EvidenceRole;
use crate::rule::Rule;
use std::collections::BTreeMap;

/// The cap: so many findings are kept for each rule and severity. The rest are only counted.
pub const MAX_PER_RULE: usize = 1_000;
/// The copies of one message for several participants are at most this far apart.
const MAX_COPY_DELAY: Nanos = 500 * MILLI;
/// A fault and its echo on the other side of a relay are at most this far apart.
const MAX_ECHO_DELAY: Nanos = SECOND;
/// A new finding is compared with so many of the latest, to guess whether it is a copy.
const COPY_LOOK_BACK: usize = 8;

/// A finding with the severity that the policy gives it.
#[derive(Clone, Debug)]
pub struct RatedFinding {
    pub raw: RawFinding,
    pub severity: Severity,
    /// How many findings were kept before this one.
    pub serial: usize,
    /// The finding is likely to be folded into another, and so is not to be shown at once.
    pub may_fold: bool,
    /// The finding has been handed out while the capture was still being read, and so is never folded away.
    pub streamed: bool,
}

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

#[derive(Debug, Default)]
pub struct CollectedFindings {
    /// In frame order, once the collector has finished.
    pub kept: Vec<RatedFinding>,
    /// How many findings were beyond the cap.
    pub omitted: BTreeMap<OmittedKey, u64>,
    /// The same findings by leg, as far as they have one.
    pub omitted_by_leg: BTreeMap<OmittedOnLeg, u64>,
    /// How many findings each of the policy's silences has covered, by its index.
    pub silenced: BTreeMap<usize, u64>,
}

pub struct FindingCollector<'a> {
    policy: &'a Policy,
    findings: CollectedFindings,
    kept_counts: BTreeMap<(Rule, Severity), usize>,
}

impl<'a> FindingCollector<'a> {
    pub fn new(policy: &'a Policy) -> Self {
        Self { policy, findings: CollectedFindings::default(), kept_counts: BTreeMap::new() }
    }

    /// Gives the finding back if it is kept: its rule is on, no silence covers it, and the cap is not reached.
    pub fn add(&mut self, raw: RawFinding) -> Option<&mut RatedFinding> {
        let severity = self.policy.severity(&raw)?;
        if let Some(silence) = self.policy.silence(&raw) {
            *self.findings.silenced.entry(silence).or_default() += 1;
            return None;
        }
        let count = self.kept_counts.entry((raw.rule, severity)).or_default();
        if *count >= MAX_PER_RULE {
            self.count_omitted(&raw, severity);
            return None;
        }
        *count += 1;
        let kept = &mut self.findings.kept;
        let may_fold = raw.relayed || kept.iter().rev().take(COPY_LOOK_BACK).any(|earlier| is_copy(&earlier.raw, &raw));
        kept.push(RatedFinding { raw, severity, serial: kept.len(), may_fold, streamed: false });
        kept.last_mut()
    }

    fn count_omitted(&mut self, raw: &RawFinding, severity: Severity) {
        let RawFinding { rule, rests_on_absence, .. } = *raw;
        let key = OmittedKey { key: FindingKey::of(raw), severity, rests_on_absence };
        *self.findings.omitted.entry(key).or_default() += 1;
        if let Some(leg_id) = raw.leg_id {
            let key = OmittedOnLeg { leg_id, rule, severity, rests_on_absence };
            *self.findings.omitted_by_leg.entry(key).or_default() += 1;
        }
    }

    /// The findings that were kept last, as far as they are at this frame.
    pub fn latest_at(&self, frame: u64) -> impl Iterator<Item = &RatedFinding> {
        self.findings.kept.iter().rev().take_while(move |rated| rated.raw.stamp.frame == frame)
    }

    /// Folds copies and echoes. If the capture `is_lossy`, a finding that rests on an absence is at most a warning.
    pub fn finish(self, directory: &LegDirectory, is_lossy: bool) -> CollectedFindings {
        let final_severity = |severity: Severity, rests_on_absence: bool| {
            if is_lossy && rests_on_absence { severity.min(Severity::Warning) } else { severity }
        };
        let mut kept = fold_copies_and_echoes(self.findings.kept, directory);
        for rated in &mut kept {
            rated.severity = final_severity(rated.severity, rated.raw.rests_on_absence);
        }
        kept.sort_by_key(|rated| (rated.raw.stamp.frame, rated.raw.rule));
        let mut omitted = BTreeMap::new();
        for (mut key, count) in self.findings.omitted {
            key.severity = final_severity(key.severity, key.rests_on_absence);
            *omitted.entry(key).or_default() += count;
        }
        let mut omitted_by_leg = BTreeMap::new();
        for (mut key, count) in self.findings.omitted_by_leg {
            key.severity = final_severity(key.severity, key.rests_on_absence);
            *omitted_by_leg.entry(key).or_default() += count;
        }
        CollectedFindings { kept, omitted, omitted_by_leg, silenced: self.findings.silenced }
    }
}

/// Leaves one finding for each fault, which cites the frames of its copies and echoes.
fn fold_copies_and_echoes(mut findings: Vec<RatedFinding>, directory: &LegDirectory) -> Vec<RatedFinding> {
    let rule_and_call = |finding: &RawFinding| {
        let call = finding.leg_id.map(|leg_id| directory.entries()[leg_id as usize].call);
        (finding.rule, call)
    };
    // Within a rule and a call, each finding now comes after those that it may stem from.
    findings.sort_by_key(|rated| (rule_and_call(&rated.raw), rated.raw.relayed, rated.raw.stamp.frame));
    let mut folded: Vec<RatedFinding> = Vec::new();
    for rated in findings {
        let group = rule_and_call(&rated.raw);
        let mut earlier_in_group = folded.iter_mut().rev().take_while(|earlier| rule_and_call(&earlier.raw) == group);
        if !rated.streamed
            && let Some(origin) = earlier_in_group.find(|earlier| stems_from(&rated, earlier))
        {
            origin.raw.related.extend(rated.raw.related);
            origin.raw.related.push((rated.raw.stamp.frame, EvidenceRole::Copy));
        } else {
            folded.push(rated);
        }
    }
    folded
}

fn stems_from(finding: &RatedFinding, origin: &RatedFinding) -> bool {
    is_echo(&origin.raw, &finding.raw) || (origin.severity == finding.severity && is_copy(&origin.raw, &finding.raw))
}

/// Whether `later` is the same server fault as `earlier`, in the message to another participant.
fn is_copy(earlier: &RawFinding, later: &RawFinding) -> bool {
    let server_host = |finding: &RawFinding| finding.by.filter(|by| !by.role.is_user()).map(|by| by.address.host);
    earlier.rule == later.rule
        && earlier.text == later.text
        && earlier.leg_id != later.leg_id
        && server_host(earlier).is_some()
        && server_host(earlier) == server_host(later)
        && (later.stamp.at - earlier.stamp.at).abs() <= MAX_COPY_DELAY
}

/// Whether `finding` blames a relay for passing on the fault of `origin`, which is of the same rule and call.
fn is_echo(origin: &RawFinding, finding: &RawFinding) -> bool {
    finding.relayed
        && !origin.relayed
        && origin.subject == finding.subject
        && origin.leg_id != finding.leg_id
        && (origin.stamp.at - finding.stamp.at).abs() <= MAX_ECHO_DELAY
}
