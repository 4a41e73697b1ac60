//! Conformant calls get no error, and the replay holds the true state of each sender possible.

use super::true_states::{PossibleStates, check_with_states};
use super::{campaign_plan, capture, conformant_seed, first_seed, scale};
use crate::Severity;
use crate::outputs::{Options, Request};
use crate::synth::{Plan, Recorded};
use crate::tests::{analyse, errors, frames_of, keep, pcap_of};
use fastrand::Rng;
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::ops::Range;

pub const WRONG_SET: &str = "true state outside the set";

/// What happens to a conformant call on its way to the checker.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    Whole,
    /// The capture starts and ends at random frames.
    Cut,
    Reordered,
    NetworkLoss,
    CaptureLoss,
    /// The config states the true timers and counters.
    Stated,
}

const CONDITIONS: [Condition; 6] = [
    Condition::Whole,
    Condition::Cut,
    Condition::Reordered,
    Condition::NetworkLoss,
    Condition::CaptureLoss,
    Condition::Stated,
];

impl Condition {
    fn is_lossy(self) -> bool {
        matches!(self, Self::NetworkLoss | Self::CaptureLoss)
    }
}

/// The results of one capture, or the sum of many.
#[derive(Default)]
pub struct CampaignTotals {
    calls: u64,
    messages: u64,
    states_compared: u64,
    /// By rule.
    warnings: BTreeMap<String, u64>,
    notes: u64,
    /// For each capture that went wrong: its first error, or else its first true state outside the set.
    pub failures: Vec<String>,
}

impl CampaignTotals {
    fn plus(mut self, other: Self) -> Self {
        self.calls += other.calls;
        self.messages += other.messages;
        self.states_compared += other.states_compared;
        for (rule, count) in other.warnings {
            *self.warnings.entry(rule).or_default() += count;
        }
        self.notes += other.notes;
        self.failures.extend(other.failures);
        self
    }

    /// Compares each sender's true state with the set that the replay held possible. The capture lacks the first
    /// `skipped` frames of the simulation.
    fn compare_states(&mut self, recorded: &Recorded, skipped: u64, possible: &PossibleStates, label: &str) {
        for &(simulated_frame, is_from_client, state) in &recorded.truth {
            let Some(frame) = simulated_frame.checked_sub(skipped) else { continue };
            let Some(sets @ &[of_client, of_server]) = possible.get(&frame) else { continue };
            self.states_compared += 1;
            let of_sender = if is_from_client { of_client } else { of_server };
            if of_sender & state == 0 && self.failures.is_empty() {
                self.failures.push(format!("{WRONG_SET}: {label}, frame {frame}, {state:#b} not in {sets:?}"));
            }
        }
    }
}

/// The source of what is drawn beside the plan: the share of packets that a condition hits, and the cuts.
fn condition_rng(seed: u64) -> Rng {
    Rng::with_seed(!seed).fork()
}

/// From 1% to 20%.
fn random_share(rng: &mut Rng) -> f64 {
    f64::from(rng.u8(1..=20)) / 100.0
}

fn random_cut(rng: &mut Rng, frames: usize) -> Range<usize> {
    let one_end = rng.usize(..=frames);
    let other_end = rng.usize(..=frames);
    one_end.min(other_end)..one_end.max(other_end)
}

fn layout(plan: &Plan) -> String {
    format!("{:?} {:?} {:?} {:?} {:?}", plan.topology, plan.point, plan.ports, plan.talkers, plan.signalling)
}

/// Simulates the conformant calls of one seed, and checks their capture.
pub fn check_seed(condition: Condition, seed: u64) -> CampaignTotals {
    let mut rng = condition_rng(seed);
    let mut plan = campaign_plan(seed);
    let share = random_share(&mut rng);
    match condition {
        Condition::Reordered => plan.reorder = share,
        Condition::NetworkLoss => plan.loss = share,
        Condition::CaptureLoss => plan.capture_loss = share,
        Condition::Stated => plan.same_timers = true,
        Condition::Whole | Condition::Cut => {}
    }
    let (mut bytes, recorded) = capture(&plan);
    let mut skipped = 0;
    if condition == Condition::Cut {
        let frames = frames_of(&bytes);
        let kept = random_cut(&mut rng, frames.len());
        skipped = kept.start as u64;
        bytes = pcap_of(&frames[kept]);
    }
    let config = match condition {
        Condition::NetworkLoss | Condition::CaptureLoss => "assume_loss = true".to_owned(),
        Condition::Stated => recorded.config(),
        Condition::Whole | Condition::Cut | Condition::Reordered => String::new(),
    };
    // Some seeds make a recording and statistics too, only so that the code for those meets these calls.
    let all_outputs = seed.is_multiple_of(8);
    let request = Request { recording: all_outputs, stats: all_outputs, ..Request::default() };
    let (report, possible) = check_with_states(&bytes, &Options::from_toml(&config).unwrap(), request);

    let label = format!("{condition:?}-{seed} {}", layout(&plan));
    let mut tally = CampaignTotals { calls: recorded.calls, messages: report.messages, ..CampaignTotals::default() };
    if let Some(error) = errors(&report).next() {
        tally.failures.push(format!("{}: {label}, frame {}", error.rule, error.frame));
    }
    let (notes, warnings): (Vec<_>, Vec<_>) = report.findings.iter().partition(|it| it.severity == Severity::Note);
    for warning in &warnings {
        *tally.warnings.entry(warning.rule.clone()).or_default() += 1;
    }
    tally.notes = notes.len() as u64;
    if matches!(condition, Condition::Whole | Condition::Cut) {
        tally.compare_states(&recorded, skipped, &possible, &label);
    }

    if !tally.failures.is_empty() {
        keep(&format!("{condition:?}-{seed}"), &bytes, &config);
    } else if let Some(warning) = warnings.first().filter(|_| !condition.is_lossy()) {
        keep(&format!("warning-{}-{condition:?}-{seed}-{}", warning.rule, warning.frame), &bytes, &config);
    }
    tally
}

fn check_seeds(condition: Condition, seeds: Range<u64>) -> CampaignTotals {
    seeds
        .into_par_iter()
        .map(conformant_seed)
        .map(|seed| check_seed(condition, seed))
        .reduce(CampaignTotals::default, CampaignTotals::plus)
}

/// The first false error in the capture of a seed, or in two cuts of that capture. Half of the seeds are reordered.
pub fn search_seed(seed: u64) -> Option<String> {
    let mut rng = condition_rng(seed);
    let mut plan = campaign_plan(seed);
    if seed % 4 < 2 {
        plan.reorder = random_share(&mut rng);
    }
    let frames = frames_of(&capture(&plan).0);
    (0..3).find_map(|cut| {
        // The whole capture draws a cut as well, which it does not use.
        let kept = random_cut(&mut rng, frames.len());
        let bytes = pcap_of(if cut == 0 { &frames } else { &frames[kept] });
        let report = analyse(&bytes, &Options::default(), Request::default()).report;
        let error = errors(&report).next()?;
        let name = format!("Search-{seed}-{cut}");
        keep(&name, &bytes, "");
        Some(format!("{}: {name} {} {}, frame {}", error.rule, plan.reorder, layout(&plan), error.frame))
    })
}

#[test]
fn conformant_calls_get_no_error_and_their_true_states_are_held_possible() {
    for condition in CONDITIONS {
        let tally = check_seeds(condition, 0..150);
        assert!(tally.messages > 5_000, "{condition:?}");
        assert_eq!(tally.failures, [""; 0]);
    }
}

/// A full run may have one false error for each so many calls.
const CALLS_PER_FALSE_ERROR: u64 = 200_000;
/// A full run may rule out one true state for each so many that it compares. Some are unavoidable: a client that has
/// upgraded its call in SIP that the capture lacks waits for the floor, and nothing shows that before the answer.
const STATES_PER_WRONG_SET: u64 = 500_000;

#[test]
#[ignore = "takes minutes"]
fn full_false_alarms() {
    let mut all_failures = Vec::new();
    let mut all_calls = 0;
    let mut all_states = 0;
    println!("\n| Condition | Calls | Messages | True states compared | Failures | Notes | Warnings |");
    println!("|---|---|---|---|---|---|---|");
    for condition in CONDITIONS {
        let first = first_seed() + 1_000_000 * condition as u64;
        let seeds_per_percent = if matches!(condition, Condition::Whole | Condition::Cut) { 400 } else { 150 };
        let CampaignTotals { calls, messages, states_compared, warnings, notes, failures } =
            check_seeds(condition, first..first + seeds_per_percent * scale());
        let warnings =
            if condition.is_lossy() { warnings.values().sum::<u64>().to_string() } else { format!("{warnings:?}") };
        let failed = failures.len();
        println!("| {condition:?} | {calls} | {messages} | {states_compared} | {failed} | {notes} | {warnings} |");
        all_failures.extend(failures);
        all_calls += calls;
        all_states += states_compared;
    }
    for failure in &all_failures {
        println!("{failure}");
    }
    let wrong_sets = all_failures.iter().filter(|failure| failure.starts_with(WRONG_SET)).count() as u64;
    let false_errors = all_failures.len() as u64 - wrong_sets;
    println!("{false_errors} false errors in {all_calls} calls; {wrong_sets} of {all_states} true states ruled out");
    assert!(false_errors * CALLS_PER_FALSE_ERROR <= all_calls);
    assert!(wrong_sets * STATES_PER_WRONG_SET <= all_states);
}

/// Finds false errors about twice as fast as `full_false_alarms`, and measures nothing.
#[test]
#[ignore = "takes minutes"]
fn full_search() {
    let seeds = (first_seed()..first_seed() + 400 * scale()).into_par_iter().map(conformant_seed);
    assert_eq!(seeds.filter_map(search_seed).inspect(|failure| println!("{failure}")).count(), 0);
}
