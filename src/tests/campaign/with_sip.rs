//! SIP in a capture hides no fault that shows without it, unless it shows why that was legal. A planted fault is never
//! legal, so whatever finds it without SIP must find it with SIP, and as gravely.

use super::{WITH_CALL_CONTROL, campaign_plan, capture, first_seed, scale};
use crate::capture::time::SECOND;
use crate::outputs::Options;
use crate::synth::plan::Signalling;
use crate::synth::{Fault, Form, Plan};
use crate::tests::script::{Case, Script, cases};
use crate::tests::{TimedFrames, cites, frames_of, keep, pcap_of};
use crate::{FileReport, Finding, Severity};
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

/// Plants a fault at its first occasion in calls with SIP, half of which may have hang-ups, upgrades and types of call.
/// Gives the name of the capture, and whether SIP hides the fault.
fn plant(fault: Fault, seed: u64) -> Option<(String, bool)> {
    let mut plan = Plan {
        fault: Some(fault),
        form: (seed as usize / 2 % Form::all_of(fault).len().max(1)) as u8,
        anywhere: true,
        signalling: Signalling::Sip,
        ..campaign_plan(if seed % 4 >= 2 { seed | WITH_CALL_CONTROL } else { seed })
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

/// Plays a case with a session refresh on the legs of A, B and C before the line `at`. The refresh takes no time, and
/// makes nothing legal.
fn with_refresh(case: &Case, at: Option<usize>) -> FileReport {
    let mut script = Script::blank();
    for (index, line) in case.lines().iter().enumerate() {
        for client in ["A", "B", "C"].into_iter().filter(|_| Some(index) == at) {
            for step in [format!("{client}>S invite within=yes"), format!("S>{client} ok")] {
                script.line("wait -10ms");
                script.line(&format!("{step} fmtp=mc_queueing"));
            }
        }
        script.line(line);
    }
    script.finish();
    crate::check_reader(&script.capture()[..], &Options::from_toml(&script.config).unwrap())
}

/// The faults of a case that a session refresh hides, if that comes just before or just after a marked step.
fn hidden_by_refresh(case: &Case) -> Vec<String> {
    let plain = with_refresh(case, None);
    let marked = case.lines().iter().enumerate().filter(|(_, line)| line.contains(" <- "));
    // `again` doubles the frame before it, which has to stay what it is.
    let is_before_again = |at: usize| case.lines().get(at).is_some_and(|line| line.starts_with("again"));
    // On a pre-established session a re-INVITE may start another call, in which one who has just joined is owed nothing.
    let is_after_joining = |at: usize| case.lines()[..at].last().is_some_and(|line| line.contains("session-ack <- "));
    let places =
        marked.flat_map(|(index, _)| [index, index + 1]).filter(|&at| !is_before_again(at) && !is_after_joining(at));
    let mut hidden = Vec::new();
    for at in places {
        let refreshed = with_refresh(case, Some(at));
        for fault in &plain.findings {
            let is_same =
                |it: &Finding| it.rule == fault.rule && it.time == fault.time && it.severity >= fault.severity;
            if !refreshed.findings.iter().any(is_same) {
                hidden.push(format!("{}, line {at}: {}", case.title, fault.rule));
            }
        }
    }
    hidden
}

#[test]
fn a_session_refresh_hides_no_fault_of_a_scripted_call() {
    let is_plain_call = |case: &Case| {
        // The SDP of the refresh would be untrue of a client that moves to another port.
        let does_not_fit = |line: &String| [" invite", "wait -", ":7000"].iter().any(|text| line.contains(text));
        case.lines().iter().any(|line| line.starts_with("S>A,B,C idle")) && !case.lines().iter().any(does_not_fit)
    };
    let mut calls = cases();
    calls.retain(|case| case.tags[0] == "fires" && is_plain_call(case));
    let hidden: Vec<_> = calls.par_iter().flat_map(hidden_by_refresh).collect();
    assert!(calls.len() > 100 && hidden.is_empty(), "{} cases\n{}", calls.len(), hidden.join("\n"));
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
