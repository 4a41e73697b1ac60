//! The lossy runs of `points`, in files as users have them: begun late, ended early, rotated or filtered.

use super::points::{Captures, lossy_plan};
use super::{conformant_seed, first_seed, scale};
use crate::FileReport;
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::outputs::{Options, Request};
use crate::synth::Plan;
use crate::synth::plan::Topology;
use crate::tests::{analyse_joined_on, errors, frames_of, pcap_of};
use rayon::prelude::*;
use std::ops::Range;

fn plain_plan(topology: Topology, seed: u64) -> Plan {
    Plan { topology, seed, loss: 0.05, acks: true, duration: 90 * SECOND, packet_time: 200 * MILLI, ..Plan::default() }
}

fn rules(report: &FileReport) -> Vec<String> {
    let mut rules = Vec::from_iter(report.findings.iter().map(|it| format!("{} {:?}", it.rule, it.severity)));
    rules.sort();
    rules
}

/// Keeps the frames in a range of tenths.
fn cut(bytes: &mut Vec<u8>, tenths: Range<usize>) {
    let frames = frames_of(bytes);
    *bytes = pcap_of(&frames[frames.len() * tenths.start / 10..frames.len() * tenths.end / 10]);
}

/// The first error of each run that has one although the points have seen a loss. One capture of each run is cut.
fn blamed_when_cut(numbers: Vec<u64>) -> Vec<String> {
    let run = |seed: u64| {
        let mut captures = Captures::of(&lossy_plan(seed));
        let rng = &mut fastrand::Rng::with_seed(seed).fork();
        let site = rng.usize(..captures.at_sites.len().min(3));
        let tenths = [0..5, 5..10, 3..7][rng.usize(..3)].clone();
        cut(&mut captures.at_sites[site].1, tenths.clone());
        let report = captures.joined("");
        let error = errors(&report).next().filter(|_| report.links.iter().any(|link| link.lost > 0))?;
        captures.keep(&format!("cut-{seed}"), "");
        Some(format!("{}: seed {seed}, {tenths:?} of {}, {:?}", error.rule, captures.at_sites[site].0, error.source))
    };
    numbers.into_par_iter().map(conformant_seed).filter_map(run).collect()
}

#[test]
fn no_party_is_blamed_for_what_happens_while_a_point_is_not_capturing() {
    // The further runs lose a message just before a capture begins, or the answer to its last frame.
    assert_eq!(blamed_when_cut((0..16).chain([10_000_055, 10_000_174, 10_000_283]).collect()), [""; 0]);
}

#[test]
fn a_server_is_not_blamed_for_the_legs_that_only_a_capture_that_has_ended_saw() {
    for topology in [Topology::Direct, Topology::Participating] {
        for [ended, other] in [["server", "client"], ["client", "client2"]] {
            let mut captures = Captures::of(&Plan { loss: 0.0, ..plain_plan(topology, 1) });
            captures.at_sites.retain(|(site, _)| site == ended || site == other);
            cut(&mut captures.at_sites[0].1, 0..5);
            let report = captures.joined("");
            assert_eq!((report.points.len(), rules(&report)), (2, vec![]), "{topology:?}, {ended}");
        }
    }
}

#[test]
fn a_relay_is_not_blamed_for_a_loss_on_the_way_to_a_client_without_a_capture() {
    for seed in 1..4 {
        let mut captures = Captures::of(&plain_plan(Topology::Participating, seed));
        captures.at_sites.truncate(2);
        let report = captures.joined("");
        assert!(report.links.iter().any(|link| link.lost > 0) && errors(&report).count() == 0, "{:?}", rules(&report));
    }
}

#[test]
fn a_server_whose_capture_has_no_rtp_is_not_held_to_that_of_its_clients() {
    let mut captures = Captures::of(&Plan { loss: 0.0, ..plain_plan(Topology::Direct, 1) });
    captures.at_sites.truncate(3);
    let mut frames = frames_of(&captures.at_sites[0].1);
    frames.retain(|(_, frame)| crate::capture::is_rtcp(&frame[42..]));
    captures.at_sites[0].1 = pcap_of(&frames);
    let report = captures.joined("");
    assert_eq!((report.points.len(), rules(&report)), (3, vec![]));
}

#[test]
fn short_rotated_files_give_what_the_whole_captures_do() {
    let plans = [
        plain_plan(Topology::NonControlling, 1),
        plain_plan(Topology::OffNetwork, 2),
        Plan { ipv6: true, rtp: false, ..plain_plan(Topology::Direct, 2) },
    ];
    for plan in plans {
        let mut captures = Captures::of(&plan);
        let whole = captures.joined("");
        let rotated = |(site, bytes): &(String, Vec<u8>)| {
            let frames = frames_of(bytes);
            let period = |time: Nanos| time / (8 * SECOND);
            let files = frames.chunk_by(|first, next| period(first.0) == period(next.0)).enumerate();
            Vec::from_iter(files.map(|(number, frames)| (format!("{site}.pcap{number}"), pcap_of(frames))))
        };
        captures.at_sites = captures.at_sites.iter().flat_map(rotated).collect();
        let report = captures.joined("");
        assert_eq!((report.points.len(), rules(&report)), (whole.points.len(), rules(&whole)), "{:?}", plan.topology);
    }
}

#[test]
fn threads_change_no_result() {
    let captures = Captures::of(&Plan { packet_time: 20 * MILLI, ..plain_plan(Topology::Participating, 1) });
    let [alone, on_threads] = [false, true].map(|has_second_thread| {
        let request = Request { recording: true, ..Request::default() };
        let outcome = analyse_joined_on(has_second_thread, &captures.at_sites, &Options::default(), request);
        assert!(outcome.report.frames > 10_000 && !outcome.report.findings.is_empty());
        serde_json::to_string(&(&outcome.report, outcome.recording.timeline())).unwrap()
    });
    assert!(alone == on_threads);
}

#[test]
#[ignore = "takes minutes"]
fn full_points_cut() {
    let runs = 100 * scale();
    let blamed = blamed_when_cut((first_seed()..first_seed() + runs).collect());
    blamed.iter().for_each(|error| println!("{error}"));
    println!("\n| Runs with a capture cut short | With an error |\n|---|---|\n| {runs} | {} |", blamed.len());
    assert!(blamed.len() as u64 * 100 <= runs);
}
