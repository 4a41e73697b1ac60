//! Holds a capture to its test, and gives the result and the findings.

use super::attempt::{Allowance, Attempt, Demand};
use super::binding::Binding;
use super::call::{CallPackets, START, visit_calls};
use super::definition::{Name, Test};
use super::explain::{Miss, Wording};
use super::log::PacketLog;
use super::never::NeverCandidates;
use super::parties::{Packet, Parties};
use super::search::{Progress, Search};
use crate::calls::LegDirectory;
use crate::capture::time::Stamp;
use crate::replay::EvidenceRole;
use crate::report::test::{STEPS_SUBJECT, StepResult, TestResult};
use crate::rule::Rule;
use crate::rules::RawFinding;
use std::collections::BTreeSet;
use std::io;

/// The best attempt so far, with all that is needed of its call once that is no longer in memory.
struct BestAttempt {
    call: Option<u32>,
    binding: Binding,
    /// The packet of each step that is met and has one, with the index of the step.
    met: Vec<(usize, Packet)>,
    failed_step: Option<usize>,
    reason: String,
    instead: Vec<Packet>,
}

impl BestAttempt {
    fn without_call(parties: &Parties<'_>) -> Self {
        Self {
            call: None,
            binding: Binding::empty(parties),
            met: Vec::new(),
            failed_step: (!parties.test.steps.is_empty()).then_some(0),
            reason: "the capture has no call".into(),
            instead: Vec::new(),
        }
    }

    fn of(Progress { met, missed, binding }: Progress, call: &CallPackets, parties: &Parties<'_>) -> Self {
        let steps = &parties.test.steps;
        let attempt = Attempt { call, parties, binding: &binding, allowance: &Allowance::new(u64::MAX) };
        let places = met.map(|goal| attempt.trace(goal)).unwrap_or_default();
        let passed = missed.map_or(steps.len(), |goal| goal.step);
        let with_packet: Vec<usize> = (0..passed).filter(|&index| !steps[index].is_negated).collect();
        let (places, beyond) = places.split_at(with_packet.len());
        let explanation = missed.map(|goal| {
            let near = beyond.first().copied().filter(|_| goal.demand > Demand::Message);
            Miss { attempt, goal, before: places.last().copied().unwrap_or(START), near }.explain()
        });
        let (reason, instead) = explanation.map(|it| (it.text, it.instead)).unwrap_or_default();
        let met = with_packet.into_iter().zip(places.iter().map(|&place| *call.packet(place))).collect();
        Self { call: Some(call.number), binding, met, failed_step: missed.map(|goal| goal.step), reason, instead }
    }

    /// The finding is at what came in place of the step, or else at the last step that was met.
    fn finding(&self, text: String, last: Stamp) -> RawFinding {
        let packet = self.instead.first().or(self.met.last().map(|(_, packet)| packet));
        let related = self.met.iter().map(|(_, packet)| (packet.stamp.frame, EvidenceRole::MetStep)).collect();
        RawFinding { related, ..finding_at(packet, last, STEPS_SUBJECT, text) }
    }
}

fn finding_at(packet: Option<&Packet>, last: Stamp, subject: &str, text: String) -> RawFinding {
    let stamp = packet.map_or(last, |packet| packet.stamp);
    RawFinding { leg_id: packet.map(|it| it.leg_id), ..RawFinding::new(Rule::ExpectationFailed, stamp, subject, text) }
}

/// The result of a test whose steps have not been looked for.
fn blank_result(test: &Test) -> Option<TestResult> {
    let steps =
        test.steps.iter().map(|step| StepResult { step: step.text.clone(), frame: None, source: None }).collect();
    let findings = test.findings.iter().map(|rule| rule.name().to_owned()).collect();
    Some(TestResult { path: test.path.clone()?, purpose: test.purpose.clone(), steps, findings, ..Default::default() })
}

/// Gives `None` if there is no test. `log` is `None` if the test needs none, and `last` is the capture's last frame.
/// Nothing is decided of a capture that `is_damaged`.
pub fn judge(
    test: &Test,
    log: Option<&PacketLog>,
    directory: &LegDirectory,
    last: Stamp,
    is_damaged: bool,
) -> Option<(TestResult, Vec<RawFinding>)> {
    let mut result = blank_result(test)?;
    let findings = match log.filter(|_| test.needs_packets()) {
        None => Ok(Vec::new()),
        Some(_) if is_damaged => Err(io::Error::other("the capture could not be read to its end")),
        Some(log) => match_packets(log, Parties::new(test, directory, log), last, &mut result),
    };
    result.undecided = findings.as_ref().err().map(ToString::to_string);
    Some((result, findings.unwrap_or_default()))
}

fn match_packets(
    log: &PacketLog,
    mut parties: Parties<'_>,
    last: Stamp,
    result: &mut TestResult,
) -> io::Result<Vec<RawFinding>> {
    let test = parties.test;
    let never = NeverCandidates::find(log, &mut parties)?;
    let mut best = BestAttempt::without_call(&parties);
    if !test.steps.is_empty() {
        let mut search = Search::new(test, &never);
        visit_calls(log, &mut parties, |call, parties| {
            if let Some(progress) = search.try_call(call, parties)? {
                best = BestAttempt::of(progress, call, parties);
            }
            Ok(())
        })?;
    }

    let wording = Wording { parties: &parties, binding: &best.binding };
    let party_of = |(index, name): (usize, &Name)| Some((name.text.clone(), parties.label(best.binding.party(index)?)));
    result.parties = test.names.iter().enumerate().filter_map(party_of).collect();
    result.call = best.call.filter(|_| best.failed_step.is_none() || !best.met.is_empty());
    result.failed_step = best.failed_step.map(|index| index + 1);
    result.failure = result.failed_step.map(|number| format!("step {number}: {}", best.reason));
    result.instead = best.instead.iter().map(|packet| wording.report_step(packet)).collect();
    result.instead.sort_by_key(|step| step.frame);
    for (index, packet) in &best.met {
        result.steps[*index].frame = Some(packet.stamp.frame);
    }

    let mut findings = Vec::from_iter(result.failure.clone().map(|text| best.finding(text, last)));
    for (step, packet) in never.violations(&parties, &best.binding) {
        let text = format!("Expected no `{}`, and {}", step.text, wording.occurrence(packet));
        findings.push(finding_at(Some(packet), last, &step.text, text));
    }
    // What is forbidden to somebody who is not there cannot happen, and so would pass whatever the system does.
    let forbidding = test.all_steps().fold(0, |names, step| names | step.names()) & !test.bindable_names();
    for name in test.indexes(forbidding) {
        findings.extend(wording.absence(name).map(|text| finding_at(None, last, &test.names[name].text, text)));
    }
    Ok(findings)
}

/// A finding for each rule that a negative test must show and that is not among those `shown`.
pub fn missing_findings(test: &Test, shown: &BTreeSet<Rule>, last: Stamp) -> Vec<RawFinding> {
    let finding = |rule: &Rule| {
        finding_at(None, last, rule.name(), format!("Expected a finding of {}, and found none", rule.name()))
    };
    test.findings.iter().filter(|rule| !shown.contains(rule)).map(finding).collect()
}
