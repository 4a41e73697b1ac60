//! SIP in a capture hides no fault that shows without it, unless it shows why that was legal. A planted fault is never
//! legal, so whatever finds it without SIP must find it with SIP, and as gravely.

use super::{campaign_plan, capture, first_seed, scale};
use crate::capture::time::SECOND;
use crate::outputs::Options;
use crate::synth::plan::Signalling;
use crate::synth::{Fault, Form, Plan};
use crate::tests::{TimedFrames, cites, frames_of, keep, pcap_of};
use crate::{FileReport, Severity};
use clap::ValueEnum;
use rayon::prelude::*;
use std::ops::Range;

/// Spoils the start line of each SIP message, so that all frames keep their numbers. Gives `None` if there is none.
fn without_sip(frames: &TimedFrames) -> Option<TimedFrames> {
    const VERSION: &[u8] = b"SIP/2.0";
    let mut spoilt = frames.clone();
    for (_, frame) in &mut spoilt {
        if let Some(at) = frame.windows(VERSION.len()).position(|octets| octets == VERSION) {
            frame[at..at + VERSION.len()].fill(b'x');
        }
    }
    (spoilt != *frames).then_some(spoilt)
}

/// The gravest finding of a rule that cites a frame.
fn severity_at(report: &FileReport, rule: &str, frame: u64) -> Option<Severity> {
    report.findings.iter().filter(|it| it.rule == rule && cites(it, frame)).map(|it| it.severity).max()
}

/// Whether SIP hides the fault of a rule at a frame. `None` if the capture has no SIP, or the fault does not show
/// without it.
fn is_hidden(frames: &TimedFrames, config: &str, rule: &str, frame: u64) -> Option<bool> {
    let options = Options::from_toml(config).unwrap();
    let severity =
        |frames: &TimedFrames| severity_at(&crate::check_reader(&pcap_of(frames)[..], &options), rule, frame);
    let without = severity(&without_sip(frames)?)?;
    Some(severity(frames) < Some(without))
}

/// Plants a fault at its first occasion in calls with SIP. Gives the name of the capture, and whether SIP hides it.
fn plant(fault: Fault, seed: u64) -> Option<(String, bool)> {
    let mut plan = Plan {
        fault: Some(fault),
        form: (seed as usize / 2 % Form::all_of(fault).len().max(1)) as u8,
        anywhere: true,
        signalling: Signalling::Sip,
        ..campaign_plan(seed)
    };
    plan.duration = plan.duration.max(30 * SECOND);
    let (bytes, recorded) = capture(&plan);
    let config = if plan.chosen_form().and_then(Form::timer).is_some() { recorded.config() } else { String::new() };
    let rule = fault.to_possible_value()?.get_name().to_owned();
    let frame = recorded.fault_frame?;
    let is_hidden = is_hidden(&frames_of(&bytes), &config, &rule, frame)?;
    let name = format!("hidden-{rule}-{seed}-{frame}");
    if is_hidden {
        keep(&name, &bytes, &config);
    }
    Some((name, is_hidden))
}

/// Plants every fault with each seed. Gives how many showed without SIP, and those of them that SIP hides.
fn hidden_faults(seeds: Range<u64>) -> (usize, Vec<String>) {
    let plantings =
        Fault::value_variants().par_iter().flat_map_iter(|&fault| seeds.clone().map(move |seed| (fault, seed)));
    let shown: Vec<_> = plantings.filter_map(|(fault, seed)| plant(fault, seed)).collect();
    (shown.len(), shown.into_iter().filter_map(|(name, is_hidden)| is_hidden.then_some(name)).collect())
}

#[test]
fn sip_hides_no_planted_fault() {
    let (shown, hidden) = hidden_faults(0..8);
    assert!(shown > 150, "{shown}");
    assert_eq!(hidden, [""; 0]);
}

#[test]
#[ignore = "takes minutes"]
fn full_sip_hides_no_planted_fault() {
    let (shown, hidden) = hidden_faults(first_seed()..first_seed() + 5 * scale());
    println!("{shown} faults show without SIP, and SIP hides {}", hidden.len());
    assert_eq!(hidden, [""; 0]);
}
