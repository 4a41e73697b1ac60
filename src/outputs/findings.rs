//! Puts findings and calls into the report's form, and applies a baseline.

use super::finding_context::FindingContext;
use crate::calls::{LegDirectory, Side};
use crate::capture::time::seconds;
use crate::report::baseline::Accepted;
use crate::report::check::{Call, FileReport, Finding, NotChecked, Omitted, Participant, Silenced};
use crate::rule::Rule;
use crate::rules::capture::Reading;
use crate::rules::describe_evidence;
use crate::rules::{Checked, FindingKey, Findings, Policy, RatedFinding, Undecided};
use std::collections::BTreeMap;

/// How many more findings of each kind a baseline accepts.
pub struct Allowance(Vec<Accepted>);

impl Allowance {
    pub fn new(accepted: &[Accepted]) -> Self {
        Self(accepted.to_vec())
    }

    /// How many of `count` findings are accepted.
    pub fn take(&mut self, key: &FindingKey, count: u64) -> u64 {
        let fits = |it: &&mut Accepted| it.rule == key.rule.name() && it.by == key.side && it.subject == key.subject;
        let Some(entry) = self.0.iter_mut().find(fits) else { return 0 };
        let taken = entry.count.unwrap_or(count).min(count);
        entry.count = entry.count.map(|left| left - taken);
        taken
    }
}

/// An unmet expectation says that the test is void, which no baseline should accept.
pub fn baseline(findings: &Findings) -> Vec<Accepted> {
    let mut counts: BTreeMap<FindingKey, u64> = BTreeMap::new();
    let kept = findings.kept.iter().map(|rated| (FindingKey::of(&rated.draft), 1));
    for (key, count) in kept.chain(findings.omitted.iter().map(|((key, ..), &count)| (key.clone(), count))) {
        *counts.entry(key).or_default() += count;
    }
    let accepted = counts.into_iter().filter(|(key, _)| key.rule != Rule::ExpectationFailed);
    accepted
        .map(|(it, count)| Accepted {
            rule: it.rule.name().into(),
            by: it.side.into(),
            subject: it.subject,
            count: Some(count),
        })
        .collect()
}

pub fn finding(rated: &RatedFinding, scene: &FindingContext, roster: Option<&LegDirectory>) -> Finding {
    let draft = &rated.draft;
    let mut related = draft.related.clone();
    related.sort_by_key(|&(frame, _)| frame);
    related.dedup_by_key(|(frame, _)| *frame);
    related.retain(|&(frame, _)| frame != draft.stamp.frame);
    let (related_frames, related_notes): (Vec<_>, _) =
        related.into_iter().map(|(frame, clue)| (frame, describe_evidence(clue).to_owned())).unzip();
    let frames: Vec<_> = [draft.stamp.frame].iter().chain(&related_frames).map(u64::to_string).collect();
    let is_client = scene.own.as_ref().zip(draft.by).is_some_and(|(own, by)| own.is_client(by));
    let (side, own) =
        (if is_client { Side::Client } else { Side::Server }, scene.own.as_ref().filter(|_| draft.by.is_some()));
    let [user, peer_user] = [side, side.other()].map(|side| own.and_then(|own| own.user(side)).map(str::to_owned));
    let (peer, text) = (own.map(|own| own.party(side.other())), scene.name_users(&draft.text));
    Finding {
        rule: draft.rule.name().into(),
        severity: rated.severity,
        frame: draft.stamp.frame,
        related_frames,
        related_notes,
        time: seconds(draft.stamp.time),
        call: roster.zip(draft.leg).map(|(roster, leg)| roster.entries()[leg as usize].call),
        by: draft.by.map(|by| by.address.to_string()),
        role: draft.by.map(|by| by.role.name().into()),
        user,
        peer: peer.map(|peer| peer.address.to_string()),
        peer_role: peer.map(|peer| peer.role.name().into()),
        peer_user,
        state: draft.state.clone(),
        clause: draft.clause.into(),
        message: draft.doubt.map_or_else(|| text.clone(), |doubt| format!("{text} (not certain: {doubt})")),
        subject: draft.subject.clone(),
        evidence: if draft.rests_on_absence { "absence" } else { "presence" }.into(),
        filter: format!("frame.number in {{{}}}", frames.join(", ")),
        lead_up: scene.lead_up(),
    }
}

/// Fills in the findings that are not accepted, and leaves only those in `found`.
pub fn fill(
    report: &mut FileReport,
    found: &mut Findings,
    scenes: &[FindingContext],
    roster: &LegDirectory,
    policy: &Policy,
    mut allowance: Allowance,
) {
    let mut accepted: BTreeMap<Rule, u64> = BTreeMap::new();
    let mut accept = |key: &FindingKey, count| {
        let taken = allowance.take(key, count);
        *accepted.entry(key.rule).or_default() += taken;
        count - taken
    };
    // What has been streamed was beyond the baseline. Of the rest it takes the mildest first, so that it hides no new error.
    let mut order: Vec<usize> = (0..found.kept.len()).filter(|&index| !found.kept[index].streamed).collect();
    order.sort_by_key(|&index| found.kept[index].severity);
    let mut stays = vec![true; found.kept.len()];
    order.into_iter().for_each(|index| stays[index] = accept(&FindingKey::of(&found.kept[index].draft), 1) > 0);
    let mut stays = stays.into_iter();
    found.kept.retain(|_| stays.next() == Some(true));
    let mut omitted = BTreeMap::new();
    for ((key, severity, _), count) in &found.omitted {
        *omitted.entry((key.rule, *severity)).or_default() += accept(key, *count);
    }
    report.findings = found.kept.iter().map(|rated| finding(rated, &scenes[rated.serial], Some(roster))).collect();
    let omitted = omitted.into_iter().filter(|&(_, count)| count > 0);
    report.omitted =
        omitted.map(|((rule, severity), count)| Omitted { rule: rule.name().into(), severity, count }).collect();
    let by_baseline =
        accepted.into_iter().filter(|&(_, count)| count > 0).map(|(rule, count)| (rule, "baseline", count));
    let by_config = found
        .silenced
        .iter()
        .map(|(&index, &count)| (policy.silences[index].rule, &*policy.silences[index].reason, count));
    report.silenced = by_baseline
        .chain(by_config)
        .map(|(rule, reason, count)| Silenced { rule: rule.name().into(), reason: reason.into(), count })
        .collect();
    let is_left =
        |rule: Rule, severity| report.omitted.iter().any(|it| it.rule == rule.name() && it.severity == severity);
    found.omitted_by_leg.retain(|&(_, rule, severity, _), _| is_left(rule, severity));
}

/// A rule that is off has decided nothing.
pub fn checked(checked: &Checked, readable: u64, policy: &Policy) -> BTreeMap<String, u64> {
    let count = |rule, count| if policy.level(rule).is_some() { count } else { 0 };
    checked.counts(readable).map(|(rule, decided)| (rule.name().to_owned(), count(rule, decided))).collect()
}

/// What the capture has that was not read, and then what each doubt has left undecided.
pub fn not_checked(reading: &Reading, undecided: &Undecided, policy: &Policy) -> Vec<NotChecked> {
    let by_doubt = undecided.iter().filter_map(|((name, reason), rules)| {
        let rules = || rules.iter().filter(|(rule, _)| policy.level(**rule).is_some());
        let listed: Vec<_> = rules().map(|(rule, count)| format!("{count} of {}", rule.name())).collect();
        let count = rules().map(|(_, count)| count).sum();
        (count > 0).then(|| (format!("undecided-{name}"), count, format!("{}, since {reason}", listed.join(", "))))
    });
    let all = reading.unchecked().into_iter().chain(by_doubt);
    all.map(|(what, count, message)| NotChecked { what, count, message }).collect()
}

pub fn calls(roster: &LegDirectory) -> Vec<Call> {
    let count = roster.entries().iter().map(|entry| entry.call).max().unwrap_or(0);
    let mut calls: Vec<_> =
        (1..=count).map(|id| Call { id, group: None, session_type: None, participants: Vec::new() }).collect();
    for entry in roster.entries().iter().filter(|entry| !entry.void) {
        let (address, peer, user) =
            (entry.address.to_string(), entry.peer.to_string(), entry.user.as_deref().map(str::to_owned));
        calls[entry.call as usize - 1].participants.push(Participant {
            address,
            ssrc: entry.ssrc,
            user,
            role: entry.role.name().into(),
            peer,
        });
    }
    for (leg, group, session_type) in roster.described() {
        let call = &mut calls[roster.entries()[*leg as usize].call as usize - 1];
        call.group = call.group.take().or_else(|| group.clone());
        call.session_type = call.session_type.take().or_else(|| session_type.clone());
    }
    calls
}
