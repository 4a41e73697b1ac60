//! Gathers the findings of one capture: one for each fault, and no more than the cap for each rule.

use super::policy::Policy;
use super::raw_finding::RawFinding;
use super::severity::Severity;
use crate::calls::{LegDirectory, Role};
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::replay::EvidenceRole;
use crate::rule::Rule;
use std::collections::BTreeMap;

/// Findings kept for each rule and severity. The rest are counted.
pub const MAX_PER_RULE: usize = 1_000;
/// The copies of one message for several participants are at most this far apart.
const FAN_OUT: Nanos = 500 * MILLI;
/// A fault and its echo on the other side of a relay are at most this far apart.
const ECHO: Nanos = SECOND;

#[derive(Clone, Debug)]
pub struct RatedFinding {
    pub draft: RawFinding,
    pub severity: Severity,
    /// How many were kept before it.
    pub serial: usize,
    /// It is likely to be folded into another, and so is not to be shown at once.
    pub may_fold: bool,
    /// It has been handed out while the capture was still being read.
    pub streamed: bool,
}

/// Findings that are the same but for frame, time, port and SSRC.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FindingKey {
    pub rule: Rule,
    /// "server" or "participant"; empty for the capture itself.
    pub side: &'static str,
    pub subject: String,
}

impl FindingKey {
    pub fn of(draft: &RawFinding) -> Self {
        let side = match draft.by.map(|party| party.role) {
            None => "",
            Some(Role::Participant | Role::OffNetwork) => "participant",
            Some(_) => "server",
        };
        Self { rule: draft.rule, side, subject: draft.subject.clone() }
    }
}

#[derive(Debug, Default)]
pub struct Findings {
    /// In frame order.
    pub kept: Vec<RatedFinding>,
    /// Beyond the cap; the flag says whether they rest on an absence.
    pub omitted: BTreeMap<(FindingKey, Severity, bool), u64>,
    /// The same by leg.
    pub omitted_by_leg: BTreeMap<(u32, Rule, Severity, bool), u64>,
    /// By position in the policy.
    pub silenced: BTreeMap<usize, u64>,
}

pub struct Collector<'a> {
    policy: &'a Policy,
    findings: Findings,
    counts: BTreeMap<(Rule, Severity), usize>,
}

/// Whether `later` is the same server fault as `earlier`, in the copy for another participant.
fn is_copy(earlier: &RawFinding, later: &RawFinding) -> bool {
    let host = |draft: &RawFinding| draft.by.filter(|by| !by.role.is_user()).map(|by| by.address.host);
    let same = earlier.rule == later.rule && earlier.text == later.text && earlier.leg != later.leg;
    same && host(earlier).is_some()
        && host(earlier) == host(later)
        && (later.stamp.at - earlier.stamp.at).abs() <= FAN_OUT
}

impl<'a> Collector<'a> {
    pub fn new(policy: &'a Policy) -> Self {
        Self { policy, findings: Findings::default(), counts: BTreeMap::new() }
    }

    /// Gives the finding back if it is kept.
    pub fn add(&mut self, draft: RawFinding) -> Option<&mut RatedFinding> {
        let severity = self.policy.severity(&draft)?;
        if let Some(silence) = self.policy.silence(&draft) {
            *self.findings.silenced.entry(silence).or_default() += 1;
            return None;
        }
        let count = self.counts.entry((draft.rule, severity)).or_default();
        if *count >= MAX_PER_RULE {
            *self.findings.omitted.entry((FindingKey::of(&draft), severity, draft.rests_on_absence)).or_default() += 1;
            if let Some(leg) = draft.leg {
                let by_leg = self.findings.omitted_by_leg.entry((leg, draft.rule, severity, draft.rests_on_absence));
                *by_leg.or_default() += 1;
            }
            return None;
        }
        *count += 1;
        let may_fold =
            draft.relayed || self.findings.kept.iter().rev().take(8).any(|earlier| is_copy(&earlier.draft, &draft));
        let serial = self.findings.kept.len();
        self.findings.kept.push(RatedFinding { draft, severity, serial, may_fold, streamed: false });
        self.findings.kept.last_mut()
    }

    /// The latest findings, as far as they are at this frame.
    pub fn latest_at(&self, frame: u64) -> impl Iterator<Item = &RatedFinding> {
        self.findings.kept.iter().rev().take_while(move |rated| rated.draft.stamp.frame == frame)
    }

    /// Folds copies and echoes into the finding that they stem from. A `lossy` capture proves no absence.
    pub fn finish(self, roster: &LegDirectory, lossy: bool) -> Findings {
        let Findings { mut kept, omitted, omitted_by_leg, silenced } = self.findings;
        let call = |rated: &RatedFinding| rated.draft.leg.map(|leg| roster.entries()[leg as usize].call);
        kept.sort_by_key(|it| (it.draft.rule, call(it), it.draft.relayed, it.draft.stamp.frame));
        let mut folded: Vec<RatedFinding> = Vec::new();
        for rated in kept {
            let (draft, own_call) = (&rated.draft, call(&rated));
            let is_echo = |origin: &RawFinding| {
                let is_near = (origin.stamp.at - draft.stamp.at).abs() <= ECHO;
                draft.relayed
                    && !origin.relayed
                    && origin.subject == draft.subject
                    && is_near
                    && origin.leg != draft.leg
            };
            let mut alike =
                folded.iter_mut().rev().take_while(|it| it.draft.rule == draft.rule && call(it) == own_call);
            match alike.find(|it| {
                !rated.streamed && (is_echo(&it.draft) || it.severity == rated.severity && is_copy(&it.draft, draft))
            }) {
                Some(origin) => {
                    origin.draft.related.extend(draft.related.iter().chain([&(draft.stamp.frame, EvidenceRole::Copy)]))
                }
                None => folded.push(rated),
            }
        }
        let soften = |severity: Severity, absence: bool| {
            if lossy && absence { severity.min(Severity::Warning) } else { severity }
        };
        for rated in &mut folded {
            rated.severity = soften(rated.severity, rated.draft.rests_on_absence);
        }
        folded.sort_by_key(|it| (it.draft.stamp.frame, it.draft.rule));
        let mut softened = BTreeMap::new();
        for ((key, severity, absence), count) in omitted {
            *softened.entry((key, soften(severity, absence), absence)).or_default() += count;
        }
        let mut by_leg = BTreeMap::new();
        for ((leg, rule, severity, absence), count) in omitted_by_leg {
            *by_leg.entry((leg, rule, soften(severity, absence), absence)).or_default() += count;
        }
        Findings { kept: folded, omitted: softened, omitted_by_leg: by_leg, silenced }
    }
}
