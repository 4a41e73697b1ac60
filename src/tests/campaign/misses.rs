//! A planted fault is found cleanly: by its rule, at that rule's usual level, at its frame, and with no other error.
//!
//! A provable planting is still missed where the capture allows a legal reading: a leg is not yet tied to its call; a
//! grant lies before the capture or in SDP that it lacks; clients share an address and an SSRC; two queued requests are
//! closer than link delays can differ; one Ack follows two like messages; a Deny may answer an earlier request; a
//! talker granted from the queue shows no RTP; or the capture ends before the deadline.
//!
//! These are planted although no capture proves them: `speech-not-forwarded` on a dual floor, with rewritten SSRCs, or
//! by MBMS or a relay; `speech-leaked` with shared or rewritten SSRCs; `timer-mismatch` for off-network timers that
//! never run out, T132, a short T15, T16, T104, T204, T206 or T207, and T55 and T56 at the capture's edge;
//! `retransmit-limit` for C204 or a limit of 1, where a second press looks the same; `wrong-port` to a closed port
//! behind NAT.

use super::{campaign_plan, capture, first_seed, scale};
use crate::capture::time::SECOND;
use crate::machine::Timer;
use crate::outputs::{Options, Request};
use crate::rule::Rule;
use crate::synth::{Drift, Fault, Form, Plan};
use crate::tests::{analyse, cites, errors, keep};
use crate::{FileReport, Finding};
use clap::ValueEnum;
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::ops::Range;

/// Where the simulator plants a fault.
#[derive(Clone, Copy, PartialEq)]
enum Placement {
    /// Where a capture can prove the fault, as far as the simulator can tell.
    Provable,
    /// At the first occasion, whether or not a capture can prove the fault there.
    Anywhere,
}

/// What has come of one attempt to plant a fault.
#[derive(Debug, PartialEq)]
enum Detection {
    /// The calls gave no occasion to commit the fault.
    NoOccasion,
    Found,
    /// With what the report says in its place: the name of a doubt, "warning" or "silent".
    Missed(String),
    /// The fault was found, but the rule named here has reported an error too.
    SecondError(String),
}

fn rule_name(fault: Fault) -> String {
    fault.to_possible_value().unwrap().get_name().to_owned()
}

/// The rules that are truly broken as well when a fault is committed in this form.
fn also_broken(form: Form) -> &'static [&'static str] {
    match form {
        Form::IntruderForwarded | Form::ServerTolerates | Form::RelayTolerates => &["media-without-floor"],
        // To show that a timer never runs out, the simulator loses a message, which is then not repeated.
        Form::Drift(Timer::T100, Drift::Never) => &["unanswered-release"],
        Form::Drift(Timer::T101, Drift::Never) => &["unanswered-request"],
        Form::Drift(Timer::T104, Drift::Never) => &["unanswered-position-request"],
        Form::Drift(Timer::T55 | Timer::T56, Drift::Never) => &["missing-ack"],
        Form::Drift(Timer::T1 | Timer::T11, Drift::Long | Drift::Never) => &["floor-not-freed"],
        // Each later grant has the same Duration.
        Form::Drift(Timer::T2 | Timer::T12, _) => &["timer-mismatch"],
        _ => &[],
    }
}

/// The forms of a fault take turns. Each has two seeds in a row: one without the habits of real stacks, and one with.
fn form_index(fault: Fault, seed: u64) -> usize {
    (seed / 2) as usize % Form::all_of(fault).len().max(1)
}

/// Simulates the calls of one seed with a fault in them, and checks their capture.
fn plant(fault: Fault, seed: u64, placement: Placement) -> Detection {
    let mut plan = Plan {
        fault: Some(fault),
        form: form_index(fault, seed) as u8,
        anywhere: placement == Placement::Anywhere,
        ..campaign_plan(seed)
    };
    // The checker needs to have seen the call for a while, and the fault needs an occasion.
    plan.duration = plan.duration.max(30 * SECOND);
    let (bytes, recorded) = capture(&plan);
    let Some(frame) = recorded.fault_frame else { return Detection::NoOccasion };
    let form = plan.chosen_form();
    // A timer or a counter is only checked against a value that the config states.
    let config = if form.and_then(Form::timer).is_some() { recorded.config() } else { String::new() };
    let report = analyse(&bytes, &Options::from_toml(&config).unwrap(), Request::default()).report;

    let rule = rule_name(fault);
    let usual_level = Rule::named(&rule).unwrap().info().severity;
    let reports_the_fault = |finding: &&Finding| {
        let is_in_span = recorded.fault_span.as_ref().is_some_and(|span| span.contains(&((finding.time * 1e9) as i64)));
        // A missing direction is a fault of the whole file.
        let is_placed = cites(finding, frame) || is_in_span || fault == Fault::CaptureOneDirection;
        // A message to a closed port goes unanswered, which raises `wrong-port` to an error.
        let has_level = finding.severity == usual_level || fault == Fault::WrongPort;
        finding.rule == rule && is_placed && has_level
    };
    let detection = match report.findings.iter().find(reports_the_fault) {
        None => Detection::Missed(reason_for_miss(&report, &rule)),
        Some(found) => {
            let true_errors = form.map(also_broken).unwrap_or_default();
            match errors(&report).find(|error| *error != found && !true_errors.contains(&&*error.rule)) {
                Some(second) => Detection::SecondError(second.rule.clone()),
                None => return Detection::Found,
            }
        }
    };

    let prefix = if plan.anywhere { "anywhere-" } else { "" };
    let form = form.map_or(String::new(), |form| format!("{form:?}").replace(|it: char| !it.is_alphanumeric(), ""));
    let layout = format!("{:?}-{:?}-{:?}-{:?}", plan.topology, plan.point, plan.ports, plan.signalling);
    keep(&format!("{prefix}{rule}-{form}-{seed}-{layout}-{frame}"), &bytes, &config);
    detection
}

fn reason_for_miss(report: &FileReport, rule: &str) -> String {
    let doubt =
        report.not_checked.iter().find(|entry| entry.what.starts_with("undecided-") && entry.message.contains(rule));
    match (report.findings.iter().find(|finding| finding.rule == rule), doubt) {
        (Some(finding), _) if finding.message.contains("not certain") => "warning".to_owned(),
        (Some(_), _) => "other frame".to_owned(),
        (None, Some(entry)) => entry.what.trim_start_matches("undecided-").to_owned(),
        (None, None) if errors(report).next().is_some() => "other error".to_owned(),
        (None, None) => "silent".to_owned(),
    }
}

/// The results of planting one fault with a range of seeds.
struct Plantings {
    /// How many seeds gave an occasion.
    planted: usize,
    /// The seeds whose fault was not found cleanly.
    unclean: Vec<(u64, Detection)>,
}

impl Plantings {
    fn of(fault: Fault, seeds: Range<u64>, placement: Placement) -> Self {
        let mut results: Vec<_> = seeds.into_par_iter().map(|seed| (seed, plant(fault, seed, placement))).collect();
        results.retain(|(_, detection)| *detection != Detection::NoOccasion);
        let planted = results.len();
        results.retain(|(_, detection)| *detection != Detection::Found);
        Self { planted, unclean: results }
    }

    fn missed(&self) -> usize {
        self.reasons().values().sum()
    }

    /// How many faults were missed, by reason.
    fn reasons(&self) -> BTreeMap<&str, usize> {
        let mut reasons = BTreeMap::new();
        for (_, detection) in &self.unclean {
            if let Detection::Missed(reason) = detection {
                *reasons.entry(reason.as_str()).or_default() += 1;
            }
        }
        reasons
    }
}

/// Whether `misses.txt` lists this planting.
fn may_be_missed(rule: &str, form: &str, seed: u64) -> bool {
    include_str!("../misses.txt").lines().any(|line| {
        let words: Vec<_> = line.split_whitespace().collect();
        words.starts_with(&[rule, form]) && words[2..].contains(&&*seed.to_string())
    })
}

#[test]
fn each_planted_fault_is_found_cleanly_unless_it_may_be_missed() {
    let mut failures = Vec::new();
    for &fault in Fault::value_variants() {
        let rule = rule_name(fault);
        let forms = Form::all_of(fault);
        let seeds = 0..8.max(2 * forms.len() as u64);
        let Plantings { planted, unclean } = Plantings::of(fault, seeds, Placement::Provable);
        assert!(planted >= 6, "{fault:?}: {planted} planted");
        for (seed, detection) in unclean {
            let form = forms.get(form_index(fault, seed)).map_or("-".into(), |form| form.name());
            let is_allowed = matches!(detection, Detection::Missed(_)) && may_be_missed(&rule, &form, seed);
            if !is_allowed {
                failures.push(format!("{rule} {form} {seed}: {detection:?}"));
            }
        }
    }
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}

/// `FLOORCHECK_RULES` names the rules whose faults are planted, with commas between. The default is all.
fn wanted_faults() -> Vec<Fault> {
    let mut faults = Fault::value_variants().to_vec();
    if let Ok(names) = std::env::var("FLOORCHECK_RULES") {
        faults.retain(|&fault| names.split(',').any(|name| name == rule_name(fault)));
    }
    faults
}

fn percent(part: usize, whole: usize) -> f64 {
    100.0 * part as f64 / whole as f64
}

/// The share of all faults planted anywhere that a full run has to find, in percent.
const FOUND_ANYWHERE: f64 = 78.0;

/// The share of a fault's provable plantings that a full run has to find cleanly, in percent. The head of this file says
/// why some are lower.
fn least_found_cleanly(fault: Fault) -> f64 {
    match fault {
        Fault::TimerMismatch => 55.0,
        Fault::SpeechLeaked | Fault::RetransmitLimit | Fault::SpeechNotForwarded => 72.0,
        Fault::WrongPort | Fault::MissingRevoke => 82.0,
        _ => 95.0,
    }
}

#[test]
#[ignore = "takes minutes"]
fn full_misses() {
    let mut below_threshold = Vec::new();
    let mut all_planted_anywhere = 0;
    let mut all_found_anywhere = 0;
    println!("\n| Rule | Planted | Missed | Second error | Found cleanly | Found anywhere | Why not |");
    println!("|---|---|---|---|---|---|---|");
    for fault in wanted_faults() {
        let rule = rule_name(fault);
        let seeds = first_seed()..first_seed() + 10 * scale();
        let provable = Plantings::of(fault, seeds.clone(), Placement::Provable);
        let anywhere = Plantings::of(fault, seeds, Placement::Anywhere);
        let found_anywhere = anywhere.planted - anywhere.missed();
        all_planted_anywhere += anywhere.planted;
        all_found_anywhere += found_anywhere;

        let Plantings { planted, unclean } = &provable;
        let found_cleanly = percent(planted - unclean.len(), *planted);
        println!(
            "| `{rule}` | {planted} | {missed} | {second_errors} | {found_cleanly:.1}% | {:.1}% of {} | {reasons:?} |",
            percent(found_anywhere, anywhere.planted),
            anywhere.planted,
            missed = provable.missed(),
            second_errors = unclean.len() - provable.missed(),
            reasons = anywhere.reasons(),
        );
        for (seed, detection) in unclean.iter().filter(|(_, detection)| matches!(detection, Detection::SecondError(_)))
        {
            eprintln!("{rule}, seed {seed}: {detection:?}");
        }
        if *planted == 0 || found_cleanly < least_found_cleanly(fault) {
            below_threshold.push(fault);
        }
    }
    let share = percent(all_found_anywhere, all_planted_anywhere);
    println!("Found anywhere: {all_found_anywhere} of {all_planted_anywhere} ({share:.1}%)");
    assert_eq!(below_threshold, []);
    assert!(share >= FOUND_ANYWHERE || wanted_faults().len() < Fault::value_variants().len());
}
