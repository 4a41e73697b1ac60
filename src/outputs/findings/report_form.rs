//! Puts the findings, and the counts of what was and was not checked, into the report's form.

use super::baseline::Allowance;
use super::context::{FindingContext, FindingContexts};
use crate::calls::{LegDirectory, Legs};
use crate::capture::Count;
use crate::capture::time::{MILLI, seconds};
use crate::report::check::{FileReport, Finding, NotChecked, Omitted, Silenced};
use crate::rule::Rule;
use crate::rules::capture::CaptureFacts;
use crate::rules::{
    CheckedCounts, CollectedFindings, Policy, RatedFinding, RawFinding, Standing, UndecidedCounts, describe_evidence,
};
use std::collections::BTreeMap;

/// A finding while the capture is still being read, with the users that are known by now.
pub fn finding_so_far(
    rated: &RatedFinding,
    mut context: FindingContext,
    legs: &Legs<'_>,
    call: Option<u32>,
) -> Finding {
    context.learn_users(legs.directory());
    finding(rated, &context, call)
}

pub fn finding(rated: &RatedFinding, context: &FindingContext, call: Option<u32>) -> Finding {
    let raw = &rated.raw;
    let (related_frames, related_notes) = related_frames_and_notes(raw);
    let all_frames: Vec<_> = [raw.stamp.frame].iter().chain(&related_frames).map(u64::to_string).collect();
    let mut user = None;
    let mut peer = None;
    let mut peer_user = None;
    if let Some(leg) = &context.leg
        && let Some(by) = raw.by
    {
        let side = leg.side_of(by);
        user = leg.user(side);
        peer = Some(leg.party(side.other()));
        peer_user = leg.user(side.other());
    }
    let text = context.render(&raw.text);
    Finding {
        rule: raw.rule.name().into(),
        severity: rated.severity,
        frame: raw.stamp.frame,
        related_frames,
        related_notes,
        time: seconds(raw.stamp.time),
        call,
        by: raw.by.map(|by| by.address.to_string()),
        role: raw.by.map(|by| by.role.name().into()),
        user: user.map(str::to_owned),
        peer: peer.map(|peer| peer.address.to_string()),
        peer_role: peer.map(|peer| peer.role.name().into()),
        peer_user: peer_user.map(str::to_owned),
        state: raw.state.clone(),
        clause: raw.clause.into(),
        message: match raw.doubt {
            Some(doubt) => format!("{text} (not certain: {doubt})"),
            None => text,
        },
        extent_ms: raw.extent.map(|extent| (extent / MILLI).unsigned_abs()),
        subject: raw.subject.clone(),
        evidence: if raw.rests_on_absence { "absence" } else { "presence" }.into(),
        filter: format!("frame.number in {{{}}}", all_frames.join(", ")),
        lead_up: context.lead_up_steps(),
        source: None,
    }
}

/// The frames that a finding cites besides its own, in order and each once, and the note for each.
fn related_frames_and_notes(raw: &RawFinding) -> (Vec<u64>, Vec<String>) {
    let mut related = raw.related.clone();
    related.sort_by_key(|&(frame, _)| frame);
    related.dedup_by_key(|(frame, _)| *frame);
    related.retain(|&(frame, _)| frame != raw.stamp.frame);
    related.into_iter().map(|(frame, role)| (frame, describe_evidence(role).to_owned())).unzip()
}

/// Which findings of a report have not been streamed.
pub struct Unstreamed {
    /// For each listed finding.
    is_left: Vec<bool>,
    omitted: Vec<Omitted>,
}

impl Unstreamed {
    /// The report with only these findings.
    pub fn part_of(self, report: &FileReport) -> FileReport {
        let left = report.findings.iter().zip(self.is_left).filter(|&(_, is_left)| is_left);
        let findings = left.map(|(finding, _)| finding.clone()).collect();
        FileReport { findings, omitted: self.omitted, ..report.clone() }
    }
}

/// Fills in the report's `findings`, `omitted` and `silenced`. Afterwards `findings.kept` has exactly the findings of
/// the report, in the same order.
pub fn fill_report(
    report: &mut FileReport,
    findings: &mut CollectedFindings,
    contexts: &FindingContexts,
    directory: &LegDirectory,
    policy: &Policy,
    allowance: Allowance,
) -> Unstreamed {
    let baseline = allowance.apply(findings);
    let call_of = |rated: &RatedFinding| rated.raw.leg_id.map(|leg_id| directory.entries()[leg_id as usize].call);
    report.findings =
        findings.kept.iter().map(|rated| finding(rated, &contexts[&rated.serial], call_of(rated))).collect();
    let mut unstreamed = Unstreamed {
        is_left: findings.kept.iter().map(|rated| rated.standing != Standing::Streamed).collect(),
        omitted: Vec::new(),
    };
    for (&(rule, severity), &count) in &baseline.still_omitted {
        if count > 0 {
            report.omitted.push(Omitted { rule: rule.name().into(), severity, count });
        }
        let count = count - baseline.streamed.get(&(rule, severity)).unwrap_or(&0);
        if count > 0 {
            unstreamed.omitted.push(Omitted { rule: rule.name().into(), severity, count });
        }
    }
    for (rule, count) in baseline.accepted {
        if count > 0 {
            report.silenced.push(Silenced { rule: rule.name().into(), reason: "baseline".into(), count });
        }
    }
    for (&index, &count) in &findings.silenced {
        let silence = &policy.silences[index];
        report.silenced.push(Silenced { rule: silence.rule.name().into(), reason: silence.reason.clone(), count });
    }
    // A baseline knows no legs, so the counts by leg go only where it has accepted all of their rule and severity.
    findings
        .omitted_by_leg
        .retain(|key, _| baseline.still_omitted.get(&(key.rule, key.severity)).is_some_and(|&count| count > 0));
    unstreamed
}

/// How often each rule was decided, in a capture that has so many `readable` messages. A rule that is off has decided
/// nothing.
pub fn checked(checked: &CheckedCounts, readable: u64, policy: &Policy) -> BTreeMap<String, u64> {
    let count_if_on = |rule, count| if policy.level(rule).is_some() { count } else { 0 };
    checked.counts(readable).map(|(rule, count)| (rule.name().to_owned(), count_if_on(rule, count))).collect()
}

/// The parts of the capture that went unchecked, and then what the doubts have left undecided of the rules that are on.
pub fn not_checked(facts: &CaptureFacts, undecided: &UndecidedCounts, policy: &Policy) -> Vec<NotChecked> {
    let mut entries = Vec::new();
    for part in facts.unchecked() {
        entries.push(NotChecked { what: part.name, count: part.count, frame: part.frame, message: part.description });
    }
    for (label, counts_by_rule) in undecided {
        let counts = || counts_by_rule.iter().filter(|(rule, _)| policy.level(**rule).is_some());
        let Some(frame) = counts().map(|(_, it)| it.first.frame).min() else { continue };
        let questions: Vec<_> = counts().map(|(&rule, &count)| open_question(rule, count)).collect();
        entries.push(NotChecked {
            what: format!("{}{}", NotChecked::UNDECIDED, label.name),
            count: counts().map(|(_, it)| it.count).sum(),
            frame: Some(frame),
            message: format!("{}, since {}", questions.join(" and "), label.reason),
        });
    }
    entries
}

/// "whether a Floor Release is answered (unanswered-release, 3 times, first at frame 75)".
fn open_question(rule: Rule, Count { count, first }: Count) -> String {
    let times = if count > 1 { format!(", {count} times, first") } else { String::new() };
    format!("whether {} ({}{times} at frame {})", rule.info().question, rule.name(), first.frame)
}
