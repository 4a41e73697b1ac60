//! False alarms and misses on simulated calls. `full` gives the figures of docs/accuracy.md.

use super::{analyse, cites, errors, frames_of, keep, pcap_of};
use crate::capture::time::{MILLI, SECOND};
use crate::machine::{States, Timer};
use crate::outputs::{Options, Request};
use crate::rules::MessageOnLeg;
use crate::rules::ReplayView;
use crate::synth::plan::Topology;
use crate::synth::{self, Drift, Fault, Form, Plan};
use crate::{Finding, Severity};
use clap::ValueEnum;
use rayon::prelude::*;
use std::collections::BTreeMap;

/// Every option drawn at random. Round trips stay within the default in-flight window.
pub fn random_plan(seed: u64) -> Plan {
    fn pick<T: ValueEnum>(rng: &mut fastrand::Rng) -> T {
        T::value_variants()[rng.usize(..T::value_variants().len())].clone()
    }
    let rng = &mut fastrand::Rng::with_seed(seed).fork();
    let calls = [1, 1, 2, 3][rng.usize(..4)];
    let delay = [1, 20, 80, 180][rng.usize(..4)] * MILLI;
    Plan {
        seed,
        calls,
        concurrent: rng.u64(1..=calls),
        participants: rng.usize(2..=6),
        duration: rng.i64(10..=60) * SECOND,
        talk: rng.i64(300..=4_000) * MILLI,
        topology: if rng.bool() { Topology::Direct } else { pick(rng) },
        point: pick(rng),
        ports: pick(rng),
        talkers: pick(rng),
        signalling: pick(rng),
        queueing: rng.bool(),
        priorities: rng.bool(),
        acks: rng.bool(),
        rtp: rng.u8(..4) > 0,
        packet_time: [60, 100, 200][rng.usize(..3)] * MILLI,
        vary: true,
        ipv6: rng.u8(..5) == 0,
        delay,
        jitter: rng.i64(0..=delay / 6),
        ..Plan::default()
    }
}

pub fn capture(plan: &Plan) -> (Vec<u8>, synth::Recorded) {
    let mut bytes = Vec::new();
    let recorded = synth::generate(plan, &mut bytes).unwrap();
    (bytes, recorded)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Condition {
    Whole,
    Cut,
    Reordered,
    NetworkLoss,
    CaptureLoss,
    /// The checker is told the true timers and counters.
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

#[derive(Default)]
struct Tally {
    calls: u64,
    messages: u64,
    states: u64,
    warnings: BTreeMap<String, u64>,
    notes: u64,
    failures: Vec<String>,
}

impl Tally {
    fn plus(mut self, other: Self) -> Self {
        (self.calls, self.messages, self.states) =
            (self.calls + other.calls, self.messages + other.messages, self.states + other.states);
        other.warnings.into_iter().for_each(|(rule, count)| *self.warnings.entry(rule).or_default() += count);
        self.notes += other.notes;
        self.failures.extend(other.failures);
        self
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Draw {
    /// Without the habits of real stacks, and with the first form of each fault.
    Plain,
    /// Every other plan has those habits, and a fault takes each of its forms in turn.
    Varied,
    /// The fault is planted at its first occasion, whether or not a capture can prove it there.
    Anywhere,
}

fn drawn_plan(seed: u64, draw: Draw) -> Plan {
    let habits = draw != Draw::Plain && seed % 2 == 1;
    Plan { habits, anywhere: draw == Draw::Anywhere, ..random_plan(seed) }
}

fn told(recorded: &synth::Recorded, is_told: bool) -> String {
    if is_told { recorded.config() } else { String::new() }
}

fn conformant(condition: Condition, seed: u64, draw: Draw) -> Tally {
    let mut rng = fastrand::Rng::with_seed(!seed).fork();
    let (mut plan, share) = (drawn_plan(seed, draw), f64::from(rng.u8(1..=20)) / 100.0);
    match condition {
        Condition::Reordered => plan.reorder = share,
        Condition::NetworkLoss => plan.loss = share,
        Condition::CaptureLoss => plan.capture_loss = share,
        Condition::Stated => plan.same_timers = true,
        _ => {}
    }
    let (mut bytes, recorded) = capture(&plan);
    let mut skipped = 0;
    if condition == Condition::Cut {
        let frames = frames_of(&bytes);
        let [a, b] = [(); 2].map(|()| rng.usize(..=frames.len()));
        (bytes, skipped) = (pcap_of(&frames[a.min(b)..a.max(b)]), a.min(b) as u64);
    }
    let is_lossy = plan.loss + plan.capture_loss > 0.0;
    let config = if is_lossy { "assume_loss = true".into() } else { told(&recorded, plan.same_timers) };
    let options = Options::from_toml(&config).unwrap();
    let mut beliefs = BTreeMap::<u64, [States; 2]>::new();
    let mut on_message = |seen: &MessageOnLeg<'_>, court: ReplayView<'_>| {
        beliefs.extend(court.replay.states(court.legs, seen.leg).map(|states| (seen.datagram.stamp.frame, states)));
        true
    };
    let report = analyse(
        &bytes,
        &options,
        Request {
            on_message: Some(&mut on_message),
            recording: seed.is_multiple_of(8),
            stats: seed.is_multiple_of(8),
            ..Request::default()
        },
    )
    .report;
    let label = format!("{condition:?}-{seed} {}", layout(&plan));
    let mut tally = Tally { calls: recorded.calls, messages: report.messages, ..Tally::default() };
    tally.failures.extend(errors(&report).take(1).map(|it| format!("{}: {label}, frame {}", it.rule, it.frame)));
    let (notes, warnings): (Vec<_>, Vec<_>) = report.findings.iter().partition(|it| it.severity == Severity::Note);
    warnings.iter().for_each(|it| *tally.warnings.entry(it.rule.clone()).or_default() += 1);
    tally.notes = notes.len() as u64;
    for &(frame, from_client, state) in
        recorded.truth.iter().filter(|_| matches!(condition, Condition::Whole | Condition::Cut))
    {
        let Some(believed) = frame.checked_sub(skipped).and_then(|frame| beliefs.get(&frame)) else { continue };
        tally.states += 1;
        if believed[usize::from(!from_client)] & state == 0 && tally.failures.is_empty() {
            tally.failures.push(format!(
                "true state outside the set: {label}, frame {}, {state:#b} not in {believed:?}",
                frame - skipped
            ));
        }
    }
    if !tally.failures.is_empty() {
        keep(&format!("{condition:?}-{seed}"), &bytes, &config);
    } else if let Some(finding) = warnings.first().filter(|_| !options.policy.assume_loss) {
        keep(&format!("warning-{}-{condition:?}-{seed}-{}", finding.rule, finding.frame), &bytes, &config);
    }
    tally
}

fn conformant_calls(condition: Condition, seeds: std::ops::Range<u64>) -> Tally {
    seeds.into_par_iter().map(|seed| conformant(condition, seed, Draw::Varied)).reduce(Tally::default, Tally::plus)
}

/// The first false error in a capture or in two cuts of it, with every other one reordered too.
fn searched(seed: u64) -> Option<String> {
    let (mut rng, mut plan) = (fastrand::Rng::with_seed(!seed).fork(), drawn_plan(seed, Draw::Varied));
    if seed % 4 < 2 {
        plan.reorder = f64::from(rng.u8(1..=20)) / 100.0;
    }
    let frames = frames_of(&capture(&plan).0);
    (0..3).find_map(|cut| {
        let [a, b] = [(); 2].map(|()| rng.usize(..=frames.len()));
        let (name, bytes) =
            (format!("Search-{seed}-{cut}"), pcap_of(if cut == 0 { &frames } else { &frames[a.min(b)..a.max(b)] }));
        let report = analyse(&bytes, &Options::default(), Request::default()).report;
        let error = errors(&report).next()?;
        keep(&name, &bytes, "");
        Some(format!("{}: {name} {} {}, frame {}", error.rule, plan.reorder, layout(&plan), error.frame))
    })
}

fn layout(plan: &Plan) -> String {
    format!("{:?} {:?} {:?} {:?} {:?}", plan.topology, plan.point, plan.ports, plan.talkers, plan.signalling)
}

#[derive(Debug, PartialEq)]
enum Catch {
    NoOccasion,
    Found,
    Missed,
    SecondError(String),
}

/// The errors that are true of the scene in which a form of fault is committed.
fn companions(form: Form) -> &'static [&'static str] {
    match form {
        Form::IntruderForwarded | Form::ServerTolerates | Form::RelayTolerates => &["media-without-floor"],
        // A message is lost and never repeated.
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

fn planted(fault: Fault, seed: u64, draw: Draw) -> Catch {
    let form = if draw == Draw::Plain { 0 } else { (seed / 2 % Form::all_of(fault).len().max(1) as u64) as u8 };
    let mut plan = Plan { fault: Some(fault), form, ..drawn_plan(seed, draw) };
    // The checker needs to have seen the call for a while, and the fault needs an occasion.
    plan.duration = plan.duration.max(30 * SECOND);
    let (bytes, recorded) = capture(&plan);
    let Some(frame) = recorded.fault_frame else { return Catch::NoOccasion };
    let form = plan.chosen_form();
    let config = told(&recorded, form.and_then(Form::timer).is_some());
    let options = Options::from_toml(&config).unwrap();
    let (report, rule) = (analyse(&bytes, &options, Request::default()).report, name(fault));
    let level = crate::rule::Rule::named(&rule).unwrap().info().severity;
    let is_in_span =
        |it: &Finding| recorded.fault_span.as_ref().is_some_and(|span| span.contains(&((it.time * 1e9) as i64)));
    // A missing direction is a fault of the whole file.
    let is_placed = |it| cites(it, frame) || is_in_span(it) || fault == Fault::CaptureOneDirection;
    // At a closed port it goes unanswered, which makes it an error.
    let has_level = |it: &Finding| it.severity == level || fault == Fault::WrongPort;
    let found = report.findings.iter().position(|it| it.rule == rule && is_placed(it) && has_level(it));
    let is_second = |it: &Finding| !form.is_some_and(|form| companions(form).contains(&&*it.rule));
    let second = errors(&report).find(|it| found.is_some_and(|index| **it != report.findings[index]) && is_second(it));
    let catch = match (found, second) {
        (None, _) => Catch::Missed,
        (_, Some(second)) => Catch::SecondError(second.rule.clone()),
        _ => return Catch::Found,
    };
    let prefix = if plan.anywhere { "anywhere-" } else { "" };
    let form = form.map_or(String::new(), |form| format!("{form:?}").replace(|it: char| !it.is_alphanumeric(), ""));
    let layout = format!("{:?}-{:?}-{:?}-{:?}", plan.topology, plan.point, plan.ports, plan.signalling);
    keep(&format!("{prefix}{rule}-{form}-{seed}-{layout}-{frame}"), &bytes, &config);
    catch
}

pub fn name(fault: Fault) -> String {
    fault.to_possible_value().unwrap().get_name().to_owned()
}

/// How many were planted, and the seeds of those that were not found cleanly.
fn plantings(fault: Fault, seeds: std::ops::Range<u64>, draw: Draw) -> (usize, Vec<(u64, Catch)>) {
    let catches: Vec<_> = seeds
        .into_par_iter()
        .map(|seed| (seed, planted(fault, seed, draw)))
        .filter(|(_, it)| *it != Catch::NoOccasion)
        .collect();
    (catches.len(), catches.into_iter().filter(|(_, it)| *it != Catch::Found).collect())
}

#[test]
fn conformant_calls_get_no_error_and_their_true_states_are_believed_possible() {
    for condition in CONDITIONS {
        let tally = conformant_calls(condition, 0..150);
        assert!(tally.messages > 5_000, "{condition:?}");
        assert_eq!(tally.failures, [""; 0]);
    }
}

#[test]
fn each_planted_fault_is_found_at_its_frame_with_no_second_error_but_for_those_listed() {
    let mut wrong = Vec::new();
    for &fault in Fault::value_variants() {
        let forms = Form::all_of(fault);
        let (planted, catches) = plantings(fault, 0..8.max(2 * forms.len() as u64), Draw::Varied);
        assert!(planted >= 6, "{fault:?}: {planted} planted");
        for (seed, catch) in catches {
            let form = forms.get((seed / 2) as usize % forms.len().max(1)).map_or("-".into(), |form| form.name());
            wrong.push(format!("{} {form} {seed} {catch:?}", name(fault)));
        }
    }
    let listed: Vec<_> = include_str!("misses.txt").lines().filter(|line| !line.starts_with('#')).collect();
    assert!(wrong == listed, "\n{}", wrong.join("\n"));
}

#[test]
fn a_seed_gives_the_same_bytes() {
    assert_eq!(capture(&random_plan(7)).0, capture(&random_plan(7)).0);
    assert_ne!(capture(&random_plan(7)).0, capture(&Plan { seed: 8, ..random_plan(7) }).0);
}

/// `FLOORCHECK_SCALE` shrinks or grows the run: 100 is the documented size.
fn scale() -> u64 {
    std::env::var("FLOORCHECK_SCALE").map_or(100, |percent| percent.parse().unwrap())
}

/// `FLOORCHECK_SERIES` picks another set of seeds. No two series share one.
fn first_seed() -> u64 {
    10_000_000 * std::env::var("FLOORCHECK_SERIES").map_or(0, |series| series.parse::<u64>().unwrap())
}

#[test]
#[ignore = "takes minutes"]
fn full_false_alarms() {
    let mut failures = Vec::new();
    println!(
        "\n| Condition | Calls | Messages | True states compared | Failures | Notes | Warnings |\n|---|---|---|---|---|---|---|"
    );
    for (condition, seeds) in CONDITIONS.into_iter().zip([400, 400, 150, 150, 150, 150]) {
        let first = first_seed() + 1_000_000 * condition as u64;
        let Tally { calls, messages, states, warnings, notes, failures: found } =
            conformant_calls(condition, first..first + seeds * scale());
        let listed = if matches!(condition, Condition::NetworkLoss | Condition::CaptureLoss) {
            warnings.values().sum::<u64>().to_string()
        } else {
            format!("{warnings:?}")
        };
        println!("| {condition:?} | {calls} | {messages} | {states} | {} | {notes} | {listed} |", found.len());
        failures.extend(found);
    }
    failures.iter().for_each(|failure| println!("{failure}"));
    assert!(failures.is_empty());
}

/// Finds seeds to mend about twice as fast as `full_false_alarms`, and measures nothing.
#[test]
#[ignore = "takes minutes"]
fn full_search() {
    let seeds = (first_seed()..first_seed() + 400 * scale()).into_par_iter();
    assert_eq!(seeds.filter_map(searched).inspect(|failure| println!("{failure}")).count(), 0);
}

#[test]
#[ignore = "takes minutes"]
fn full_misses() {
    let (mut below, mut anywhere_sum) = (Vec::new(), (0, 0));
    println!(
        "\n| Rule | Planted | Missed | Second error | Found cleanly | Found anywhere | Seeds |\n|---|---|---|---|---|---|---|"
    );
    // `FLOORCHECK_RULES` names those that are wanted, with commas between.
    let wanted = std::env::var("FLOORCHECK_RULES").ok();
    let is_wanted = |&&fault: &&Fault| wanted.as_ref().is_none_or(|names| names.split(',').any(|it| it == name(fault)));
    for &fault in Fault::value_variants().iter().filter(is_wanted) {
        let seeds = first_seed()..first_seed() + 10 * scale();
        let (planted, wrong) = plantings(fault, seeds.clone(), Draw::Varied);
        let (anywhere, unproven) = plantings(fault, seeds, Draw::Anywhere);
        let unfound = unproven.iter().filter(|(_, it)| *it == Catch::Missed).count();
        anywhere_sum = (anywhere_sum.0 + anywhere - unfound, anywhere_sum.1 + anywhere);
        let share = 100.0 * (anywhere - unfound) as f64 / anywhere as f64;
        let (missed, rate) = (
            wrong.iter().filter(|(_, it)| *it == Catch::Missed).count(),
            100.0 * (planted - wrong.len()) as f64 / planted as f64,
        );
        println!(
            "| `{}` | {planted} | {missed} | {} | {rate:.1}% | {share:.1}% of {anywhere} | {:?} |",
            name(fault),
            wrong.len() - missed,
            &wrong[..wrong.len().min(3)]
        );
        for (seed, catch) in wrong.iter().filter(|(_, it)| *it != Catch::Missed) {
            eprintln!("{}, seed {seed}: {catch:?}", name(fault));
        }
        below.extend((rate.is_nan() || rate < 99.0).then_some(fault));
    }
    println!("Found anywhere: {} of {}", anywhere_sum.0, anywhere_sum.1);
    assert_eq!(below, []);
}

#[test]
fn rare_coincidences_get_no_error_and_hide_no_fault() {
    let text = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/src/tests/seeds.txt")).unwrap();
    let lines = text.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.split_once(' '));
    let seeds = lines.flat_map(|(name, seeds)| seeds.split(' ').map(move |seed| (name, seed.parse().unwrap())));
    let wrong = |(name, seed): (&str, u64)| {
        let (name, draw) = name.strip_prefix("varied-").map_or((name, Draw::Plain), |name| (name, Draw::Varied));
        match CONDITIONS.into_iter().find(|it| format!("{it:?}") == name) {
            Some(condition) => conformant(condition, seed, draw).failures.pop(),
            None if name == "search" => searched(seed),
            None => Some(planted(Fault::from_str(name, false).unwrap(), seed, draw))
                .filter(|catch| *catch != Catch::Found)
                .map(|catch| format!("{name}, seed {seed}: {catch:?}")),
        }
    };
    let seeds: Vec<_> = seeds.collect();
    assert!(seeds.len() > 50);
    assert_eq!(seeds.into_par_iter().filter_map(wrong).collect::<Vec<_>>().join("\n"), "");
}
