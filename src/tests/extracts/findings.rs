//! An extract has the findings that it was made for.

use super::{Source, gist};
use crate::capture::time::{MILLI, SECOND};
use crate::extract::Wanted;
use crate::outputs::{Excerpt, Filter};
use crate::rule::Rule;
use crate::synth::{Fault, Form, Plan};
use crate::tests::campaign::{capture, random_plan};
use crate::tests::script::{Script, cases};
use crate::tests::{cites, frames_of, keep};
use crate::{FileReport, Finding};
use clap::ValueEnum;
use rayon::prelude::*;
use std::collections::BTreeSet;

/// Whether an extract has a control message of another call than this one, which the finding does not cite.
fn has_other_call(source: &Source<'_>, finding: &Finding, extract: &[u8]) -> bool {
    let original = frames_of(source.capture);
    let kept = BTreeSet::from_iter(frames_of(extract));
    let mut found = false;
    let mut look = |(frame, call): (u64, u32)| {
        found |= Some(call) != finding.call && !cites(finding, frame) && kept.contains(&original[frame as usize - 1]);
        Ok(())
    };
    Excerpt::new(&source.outcome.report, &source.outcome.recording, &Filter::default())
        .message_calls(&mut look)
        .unwrap();
    found
}

/// An MBMS subchannel that is not proven to serve a call is listed as a call of its own, and yet bears on that call.
fn has_lone_subchannel(report: &FileReport) -> bool {
    report.calls.iter().any(|call| call.participants.iter().all(|it| it.role == "mbms-subchannel"))
}

/// What is wrong with the extracts of one finding, as it is and anonymised.
fn flaws_of_finding(source: &Source<'_>, finding: &Finding) -> Vec<String> {
    let can_be_anonymised = finding.call.is_some() && finding.rule != "encrypted-not-checked";
    let mut flaws = Vec::new();
    for anonymise in [false].into_iter().chain(can_be_anonymised.then_some(true)) {
        let written = source.extract(Wanted::Finding { finding, context: 0 }, anonymise);
        let is_same =
            |it: &Finding| (&it.rule, it.severity, &it.role) == (&finding.rule, finding.severity, &finding.role);
        let may_have_others =
            finding.call.is_none() || written.admits_other_calls && has_lone_subchannel(&written.report);
        let flaw = if !written.report.findings.iter().any(is_same) {
            "lacks it"
        } else if written.admits_differences {
            "has a finding that the capture lacks"
        } else if !may_have_others && (written.admits_other_calls || has_other_call(source, finding, &written.bytes)) {
            "has another call"
        } else {
            continue;
        };
        flaws.push(format!(
            "the extract of {} at frame {} {flaw} (anonymised: {anonymise})",
            finding.rule, finding.frame
        ));
    }
    flaws
}

/// What is wrong with the extracts of a capture's first finding of each rule, or of the `planted` one, and with
/// those of the whole.
fn flaws(source: &Source<'_>, title: &str, planted: Option<&str>) -> Vec<String> {
    let mut rules = BTreeSet::new();
    let wanted = source.findings().iter().filter(|finding| planted.is_none_or(|rule| rule == finding.rule));
    let firsts = wanted.filter(|finding| rules.insert((&finding.rule, finding.severity)));
    let mut flaws: Vec<_> = firsts.flat_map(|finding| flaws_of_finding(source, finding)).collect();
    if source.extract(Wanted::Excerpt, false).report.findings != source.findings() {
        flaws.push("the annotated capture has other findings".to_owned());
    }
    let (before, after) = (gist(&source.outcome.report), gist(&source.extract(Wanted::Excerpt, true).report));
    if before != after {
        flaws.push(format!("the anonymised capture has {after:?} in place of {before:?}"));
    }
    flaws.into_iter().map(|flaw| format!("{title}: {flaw}")).collect()
}

/// The cases have a finding of every rule but the one that takes several capture points, of which there is no extract.
#[test]
fn the_extracts_of_every_case_keep_their_findings() {
    let of_case = |case| {
        let script = Script::of(case);
        let capture = script.capture();
        let source = Source::new(&capture, &script.config);
        (Vec::from_iter(source.findings().iter().map(|it| it.rule.clone())), flaws(&source, &case.title, None))
    };
    let cases = cases();
    let (rules, flaws): (Vec<_>, Vec<_>) = cases.par_iter().map(of_case).unzip();
    let found = BTreeSet::from_iter(rules.concat());
    let without_case = Rule::ALL.iter().filter(|rule| !found.contains(rule.name()));
    assert_eq!(Vec::from_iter(without_case), [&Rule::LostInNetwork]);
    assert!(flaws.concat().is_empty(), "\n{}", flaws.concat().join("\n"));
}

/// Plants each fault in one of two calls that run together.
fn assert_simulated_faults_are_kept(seeds_per_fault: u64) {
    let of_run = |(index, &fault): (usize, &Fault), round: u64| {
        let seed = index as u64 + 100 * round;
        let form = (seed as usize % Form::all_of(fault).len().max(1)) as u8;
        let two_calls = Plan { calls: 2, concurrent: 2, participants: 3, duration: 30 * SECOND, ..random_plan(seed) };
        let plan = Plan { fault: Some(fault), form, packet_time: 200 * MILLI, ..two_calls };
        let (bytes, recorded) = capture(&plan);
        let config = if plan.chosen_form().and_then(Form::timer).is_some() { recorded.config() } else { String::new() };
        let source = Source::new(&bytes, &config);
        let rule = fault.to_possible_value().unwrap().get_name().to_owned();
        let flaws = flaws(&source, &format!("{rule}, seed {seed}"), Some(&rule));
        if !flaws.is_empty() {
            keep(&format!("extract-{rule}-{seed}"), &bytes, &config);
        }
        (source.findings().iter().any(|finding| finding.rule == rule), flaws)
    };
    let faults = Fault::value_variants().par_iter().enumerate();
    let runs = faults.flat_map_iter(|fault| (0..seeds_per_fault).map(move |round| of_run(fault, round)));
    let (have_findings, flaws): (Vec<_>, Vec<_>) = runs.unzip();
    assert!(have_findings.iter().filter(|&&it| it).count() * 4 > have_findings.len() * 3);
    assert!(flaws.concat().is_empty(), "\n{}", flaws.concat().join("\n"));
}

#[test]
fn the_extracts_of_simulated_faults_keep_their_findings() {
    assert_simulated_faults_are_kept(1);
}

#[test]
#[ignore = "takes minutes"]
fn the_extracts_of_many_simulated_faults_keep_their_findings() {
    assert_simulated_faults_are_kept(10);
}
