//! Runs that are captured at every party, over a network that loses packets: no party is blamed for a loss, and a
//! planted fault is found at least as often as from one capture point.

use super::{campaign_plan, conformant_seed, first_seed, scale};
use crate::capture::time::{MILLI, SECOND};
use crate::outputs::{Options, Request};
use crate::rule::Rule;
use crate::synth::plan::{Site, Topology};
use crate::synth::{self, Fault, Form, Plan, Recorded, SiteRecorder};
use crate::tests::{analyse, analyse_joined, errors, keep};
use crate::{FileReport, Severity};
use clap::ValueEnum;
use rayon::prelude::*;
use std::ops::Range;

/// One run, as each party has captured it and as the plan's one capture point has.
pub struct Captures {
    pub at_sites: Vec<(String, Vec<u8>)>,
    at_one_point: Vec<u8>,
    recorded: Recorded,
}

impl Captures {
    /// Half of the clocks are up to two hours off.
    pub fn of(plan: &Plan) -> Self {
        let rng = &mut fastrand::Rng::with_seed(plan.seed.rotate_left(24)).fork();
        let sites = Site::all_of(plan);
        let mut at_sites = Vec::from_iter(sites.iter().map(|site| (site.to_string(), Vec::new())));
        let mut recorders = Vec::from_iter(sites.iter().zip(&mut at_sites).map(|(&site, (_, bytes))| {
            let clock_offset = if rng.bool() { rng.i64(-7_200 * SECOND..7_200 * SECOND) } else { 0 };
            SiteRecorder::new(site, clock_offset, plan.seed, bytes).unwrap()
        }));
        let mut at_one_point = Vec::new();
        let recorded = synth::generate_at_sites(plan, &mut at_one_point, &mut recorders).unwrap();
        Self { at_sites, at_one_point, recorded }
    }

    pub fn joined(&self, config: &str) -> FileReport {
        analyse_joined(&self.at_sites, &Options::from_toml(config).unwrap(), Request::default()).report
    }

    fn alone(&self, config: &str) -> FileReport {
        analyse(&self.at_one_point, &Options::from_toml(config).unwrap(), Request::default()).report
    }

    pub fn keep(&self, name: &str, config: &str) {
        self.at_sites.iter().for_each(|(site, bytes)| keep(&format!("{name}.{site}"), bytes, config));
    }
}

/// From 1% to 20% of the packets are lost.
pub fn lossy_plan(seed: u64) -> Plan {
    Plan { loss: f64::from(fastrand::Rng::with_seed(!seed).fork().u8(1..=20)) / 100.0, ..campaign_plan(seed) }
}

#[derive(Debug, Default)]
struct Blame {
    runs: u64,
    lost: u64,
    /// The runs with an error from one point.
    blamed_alone: u64,
    /// The runs in which some file was not aligned with the others.
    unaligned: u64,
    /// The first error of each run that has one from all points.
    blamed: Vec<String>,
}

fn blame(seeds: Vec<u64>) -> Blame {
    let run = |seed: u64| {
        let plan = lossy_plan(seed);
        let captures = Captures::of(&plan);
        let report = captures.joined("");
        let error = errors(&report).next().map(|error| {
            captures.keep(&format!("points-{seed}"), "");
            let layout = format!("{:?} {:?} {:?} ipv6={}", plan.topology, plan.ports, plan.signalling, plan.ipv6);
            format!("{}: seed {seed}, {layout}, {} points, {:?}", error.rule, report.points.len(), error.source)
        });
        let is_aligned =
            report.points.iter().filter(|it| it.clock_offset_ms.is_some()).count() == captures.at_sites.len();
        if !is_aligned {
            captures.keep(&format!("unaligned-{seed}"), "");
        }
        Blame {
            runs: 1,
            lost: report.links.iter().map(|link| link.lost).sum(),
            blamed_alone: errors(&captures.alone("")).take(1).count() as u64,
            unaligned: u64::from(!is_aligned),
            blamed: Vec::from_iter(error),
        }
    };
    seeds.into_par_iter().map(conformant_seed).map(run).reduce(Blame::default, |sum, one| Blame {
        runs: sum.runs + one.runs,
        lost: sum.lost + one.lost,
        blamed_alone: sum.blamed_alone + one.blamed_alone,
        unaligned: sum.unaligned + one.unaligned,
        blamed: [sum.blamed, one.blamed].concat(),
    })
}

/// The faults of parties. Those of a capture are committed at the plan's one point only.
fn faults() -> impl Iterator<Item = (Fault, Rule)> {
    let rule_of = |fault: Fault| Rule::named(fault.to_possible_value().unwrap().get_name()).unwrap();
    let all = Fault::value_variants().iter().map(move |&fault| (fault, rule_of(fault)));
    all.filter(|(_, rule)| rule.info().basis.is_some())
}

/// Whether a fault is reported at its rule's level from all points, from one point, and from one with `--assume-loss`.
/// From one point a loss can pass for the fault, so the finding must cite the planted frame there. `None` if the fault
/// has had no occasion.
fn plant(fault: Fault, rule: Rule, plan: Plan) -> Option<[bool; 3]> {
    let form = (plan.seed / 2) as usize % Form::all_of(fault).len().max(1);
    let plan = Plan { fault: Some(fault), form: form as u8, duration: plan.duration.max(30 * SECOND), ..plan };
    let captures = Captures::of(&plan);
    let Recorded { fault_frame, fault_span, .. } = &captures.recorded;
    let frame = (*fault_frame)?;
    let config =
        if plan.chosen_form().and_then(Form::timer).is_some() { captures.recorded.config() } else { String::new() };
    let level = rule.info().severity.min(if fault == Fault::WrongPort { Severity::Warning } else { Severity::Error });
    let reported =
        |report: FileReport| report.findings.into_iter().filter(|it| it.rule == rule.name() && it.severity >= level);
    let is_found_alone = |config: &str| {
        let is_in_span = |time: f64| fault_span.as_ref().is_some_and(|span| span.contains(&((time * 1e9) as i64)));
        reported(captures.alone(config)).any(|it| crate::tests::cites(&it, frame) || is_in_span(it.time))
    };
    let is_found = reported(captures.joined(&config)).next().is_some();
    let found = [is_found, is_found_alone(&config), is_found_alone(&format!("assume_loss = true\n{config}"))];
    if found[1] && !is_found {
        captures.keep(&format!("points-{}-{}", rule.name(), plan.seed), &config);
        eprintln!(
            "only from one point: {} {:?}, seed {}, {:?}",
            rule.name(),
            plan.chosen_form(),
            plan.seed,
            plan.topology
        );
    }
    Some(found)
}

/// How many faults were planted, and how many of them each of the three ways of `plant` has found.
fn detection(seeds: Range<u64>, plan_of: fn(u64) -> Plan) -> (usize, [usize; 3]) {
    let plantings =
        Vec::from_iter(faults().flat_map(|(fault, rule)| seeds.clone().map(move |seed| (fault, rule, seed))));
    let found: Vec<_> =
        plantings.into_par_iter().filter_map(|(fault, rule, seed)| plant(fault, rule, plan_of(seed))).collect();
    (found.len(), [0, 1, 2].map(|way| found.iter().filter(|it| it[way]).count()))
}

#[test]
fn no_party_is_blamed_for_a_loss() {
    // The further seeds have a loss beyond a relay, of a Connect, or at the edge of a capture, or a chance answer.
    let blame = blame((0..40).chain([47, 72, 128, 166, 572, 578, 581, 697, 728]).collect());
    assert!(blame.blamed.is_empty() && blame.lost > 500 && blame.blamed_alone > 10, "{blame:#?}");
}

/// The run has no error, and each of its captures is an aligned point.
fn assert_aligned_and_blameless(number: u64) {
    let blame = blame(vec![number]);
    assert!(blame.blamed.is_empty() && blame.unaligned == 0 && blame.lost > 0, "{blame:#?}");
}

#[test]
fn a_request_that_has_crossed_a_message_is_not_aligned_with_its_lost_repeat() {
    assert_aligned_and_blameless(10_000_127);
}

#[test]
fn clients_that_only_listen_are_aligned_without_identifications_or_speech() {
    assert_aligned_and_blameless(10_000_139);
}

#[test]
fn a_relay_is_not_blamed_for_a_grant_that_only_speech_seems_to_answer() {
    assert_aligned_and_blameless(10_000_201);
}

#[test]
fn ambient_listening_that_is_set_up_beyond_a_relay_has_no_talk_time() {
    assert_aligned_and_blameless(10_000_176);
}

#[test]
fn a_relay_owes_no_ack_for_a_loss_below_it_before_its_legs_are_linked() {
    assert_eq!(blame(vec![10_000_557]).blamed, [""; 0]);
}

#[test]
fn two_listeners_that_have_a_groups_packets_at_the_same_times_are_two_points() {
    let mut captures = Captures::of(&lossy_plan(conformant_seed(10_000_557)));
    captures.at_sites.retain(|(site, _)| ["relay", "client3", "client5"].contains(&site.as_str()));
    let points = captures.joined("").points;
    assert_eq!(points.iter().filter(|point| point.clock_offset_ms.is_some()).count(), 3, "{points:?}");
}

#[test]
fn listeners_with_one_clock_and_one_delay_are_two_points_if_they_have_lost_different_packets() {
    [10_000_001, 10_000_046, 10_000_112].into_iter().for_each(assert_aligned_and_blameless);
}

#[test]
fn a_client_that_is_in_a_call_for_under_a_second_is_aligned() {
    assert_aligned_and_blameless(10_000_192);
}

#[test]
fn a_client_is_aligned_by_its_own_packet_and_those_to_its_group() {
    assert_aligned_and_blameless(10_000_594);
}

#[test]
fn nothing_is_owed_for_what_came_before_a_connect_was_acknowledged() {
    assert_eq!(blame(vec![10_000_724, 10_000_895]).blamed, [""; 0]);
}

#[test]
fn a_loss_just_before_the_evidence_or_on_another_leg_of_a_relay_blames_nobody() {
    assert_eq!(blame(vec![30_000_055, 30_000_106, 30_000_663, 30_000_899]).blamed, [""; 0]);
}

#[test]
fn a_client_whose_few_samples_of_speech_are_lost_is_aligned() {
    [40_000_275, 40_001_179].into_iter().for_each(assert_aligned_and_blameless);
}

#[test]
fn two_clients_with_one_host_and_one_ssrc_are_not_one_path() {
    assert_aligned_and_blameless(40_000_498);
}

#[test]
fn a_talker_whose_first_floor_revoke_is_lost_is_not_blamed_for_a_short_grace_period() {
    assert_eq!(blame(vec![40_001_537, 40_003_625, 40_011_554, 40_015_880]).blamed, [""; 0]);
}

#[test]
fn a_server_is_not_blamed_for_a_request_or_a_release_that_is_lost_below_a_relay() {
    assert_eq!(blame(vec![40_010_445, 40_010_983, 40_015_586, 40_016_289]).blamed, [""; 0]);
}

#[test]
fn a_server_owes_no_answer_while_a_connect_may_be_lost() {
    assert_eq!(blame(vec![40_001_030, 40_008_516, 40_009_878, 40_011_682]).blamed, [""; 0]);
}

#[test]
fn a_relay_is_not_blamed_for_a_grant_that_may_be_lost_as_its_capture_begins() {
    assert_eq!(blame(vec![50_004_577, 50_006_820, 50_007_264, 50_013_885]).blamed, [""; 0]);
}

#[test]
fn a_relay_is_not_blamed_on_a_leg_whose_messages_are_all_lost() {
    assert_eq!(blame(vec![50_003_605]).blamed, [""; 0]);
}

#[test]
fn a_planted_fault_is_found_at_least_as_often_as_from_one_point() {
    let (planted, [joined, alone, assuming_loss]) = detection(1..3, lossy_plan);
    assert!(planted > 80 && joined >= alone && alone > assuming_loss, "{planted}: {joined}, {alone}, {assuming_loss}");
}

#[test]
fn every_site_of_every_topology_is_a_point() {
    for &topology in Topology::value_variants() {
        let captures = Captures::of(&Plan { topology, duration: 60 * SECOND, ..Plan::default() });
        let report = captures.joined("");
        let aligned = report.points.iter().filter(|point| point.clock_offset_ms.is_some() && point.unrecorded == 0);
        assert_eq!((aligned.count(), &report.findings[..]), (captures.at_sites.len(), &[][..]), "{topology:?}");
    }
}

#[test]
fn a_relay_without_a_capture_is_not_blamed_for_what_the_points_cannot_see() {
    for topology in [Topology::Participating, Topology::NonControlling] {
        for loss in [0.0, 0.1] {
            let mut captures =
                Captures::of(&Plan { topology, loss, acks: true, packet_time: 100 * MILLI, ..Plan::default() });
            captures.at_sites.retain(|(site, _)| site == "server" || site == "client");
            let report = captures.joined("");
            let found =
                Vec::from_iter(report.findings.iter().filter(|it| loss == 0.0 || it.severity == Severity::Error));
            assert_eq!((report.points.len(), found), (2, vec![]), "{topology:?}, {loss}");
        }
    }
}

/// A full run may blame a party in one of so many runs. Where a capture is too short to be aligned, nothing shows what
/// was lost on the way to its point.
const RUNS_PER_BLAME: u64 = 2_000;

#[test]
#[ignore = "takes minutes"]
fn full_points_blame() {
    let first = first_seed();
    let Blame { runs, lost, blamed_alone, unaligned, blamed } = blame((first..first + 100 * scale()).collect());
    blamed.iter().for_each(|error| println!("{error}"));
    println!("\n| Runs | Messages lost | Not all aligned | With an error from all points | From one point |");
    println!("|---|---|---|---|---|\n| {runs} | {lost} | {unaligned} | {} | {blamed_alone} |", blamed.len());
    assert!(blamed.len() as u64 * RUNS_PER_BLAME <= runs);
}

#[test]
#[ignore = "takes minutes"]
fn full_points_detection() {
    let first = first_seed();
    println!("\n| Network | Planted | Found from all points | From one point | From one, with `--assume-loss` |");
    println!("|---|---|---|---|---|");
    let [lossy, without_loss] =
        [("Lossy", lossy_plan as fn(u64) -> Plan), ("Without loss", campaign_plan)].map(|(name, plan_of)| {
            let (planted, [joined, alone, assuming_loss]) = detection(first..first + scale(), plan_of);
            println!("| {name} | {planted} | {joined} | {alone} | {assuming_loss} |");
            joined as f64 / alone as f64
        });
    // A few faults of a server are undecided in its own capture, and yet decided in that of one client.
    assert!(lossy >= 1.0 && without_loss >= 0.99);
}
