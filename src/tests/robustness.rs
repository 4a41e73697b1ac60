//! Damaged captures give a report, never a panic; cut ones give no false error.

use super::framings::{FRAMINGS, compressed, fragmented, pcapng, reframed};
use super::script::{Script, cases};
use super::{TimedFrames, analyse, errors, frames_of, pcap_of};
use crate::capture::time::SECOND;
use crate::outputs::{Request, message_row};
use crate::rules::ReplayView;
use crate::{FileReport, Options, Verdict, check_reader};
use fastrand::Rng;

fn damage(bytes: &mut Vec<u8>, from: usize, random: &mut Rng) {
    if bytes.len() <= from {
        return;
    }
    let at = random.usize(from..bytes.len());
    match random.u8(..8) {
        0 => bytes.truncate(at),
        1 => drop(bytes.remove(at)),
        2 => bytes.insert(at, random.u8(..)),
        3 => bytes[at] = [0, 1, 0x7f, 0x80, 0xff][random.usize(..5)],
        4 => bytes[at] = random.u8(..),
        _ => bytes[at] ^= 1 << random.u8(..8),
    }
}

/// Runs all that a command can ask for, and checks what holds for any report.
fn survive(capture: &[u8], options: &Options) -> FileReport {
    let mut rows = 0;
    let mut on_message = |on_leg: &crate::rules::MessageOnLeg<'_>, _: ReplayView<'_>| {
        rows += u64::from(!message_row(on_leg).message.is_empty());
        true
    };
    let request =
        Request { stats: true, recording: true, frames: true, on_message: Some(&mut on_message), ..Request::default() };
    let outcome = analyse(capture, options, request);
    let report = outcome.report;
    assert!(rows <= report.messages);
    assert!(outcome.recording.timeline().iter().all(|row| row.frame <= report.frames));
    assert!(report.findings.iter().all(|finding| finding.frame <= report.frames));
    assert_eq!(report.error.is_some(), report.verdict == Verdict::Error);
    assert!(report.verdict != Verdict::Pass || report.messages > 0 && errors(&report).next().is_none());
    report
}

fn recordings() -> Vec<(TimedFrames, Options)> {
    let recording = |script: Script| (frames_of(&script.capture()), Options::from_toml(&script.config).unwrap());
    cases().iter().map(|case| recording(Script::of(case))).collect()
}

#[test]
fn damaged_files_give_a_report() {
    let recordings = recordings();
    let mut verdicts = std::collections::BTreeSet::new();
    for seed in 0..3_000 {
        let random = &mut Rng::with_seed(seed);
        let (frames, options) = &recordings[random.usize(..recordings.len())];
        let mut file = match random.u8(..16) {
            0 => compressed(&pcap_of(frames))[random.usize(..3)].clone(),
            1..=3 => pcap_of(&fragmented(frames, random.bool(), random)),
            4..=7 => pcapng(frames),
            _ => reframed(frames, FRAMINGS[random.usize(..FRAMINGS.len())]),
        };
        for _ in 0..random.u8(1..20) {
            damage(&mut file, 0, random);
        }
        verdicts.insert(survive(&file, options).verdict);
    }
    assert_eq!(verdicts.len(), 4);
}

#[test]
fn damaged_and_shuffled_packets_give_a_report() {
    const HEADERS: usize = 42;
    let recordings = recordings();
    let dialect = Options::from_toml("dialect = 'psc-ns3'").unwrap();
    for seed in 0..6_000 {
        let random = &mut Rng::with_seed(seed);
        let [(first, options), (second, _)] = [(); 2].map(|()| &recordings[random.usize(..recordings.len())]);
        let mut frames = [&first[..], second].concat();
        frames.sort_by_key(|(time, _)| *time);
        for _ in 0..random.u8(1..12) {
            let [at, other] = [(); 2].map(|()| random.usize(..frames.len()));
            match random.u8(..8) {
                0 => frames[at].1 = frames[other].1.clone(),
                1 => frames.swap(at, other),
                2 => {
                    let pause = random.i64(0..400 * SECOND);
                    for (time, _) in frames[at..].iter_mut() {
                        *time += pause;
                    }
                }
                _ => damage(&mut frames[at].1, HEADERS, random),
            }
        }
        let report = survive(&pcap_of(&frames), if seed % 16 == 0 { &dialect } else { options });
        assert_eq!((report.error, report.frames), (None, frames.len() as u64), "seed {seed}");
    }
}

/// The errors that the legal cases which `is_chosen` picks get when they lose their start or their end, at any frame.
pub fn errors_in_cuts_of_legal_cases(is_chosen: impl Fn(&Script) -> bool) -> Vec<String> {
    let mut false_errors = Vec::new();
    for (case, script) in cases().iter().map(|case| (case, Script::of(case))) {
        if !script.findings.is_empty() || script.config.contains("expect") || !is_chosen(&script) {
            continue;
        }
        let frames = frames_of(&script.capture());
        let options = Options::from_toml(&script.config).unwrap();
        for range in (0..frames.len()).flat_map(|cut| [0..cut, cut..frames.len()]) {
            let report = check_reader(&pcap_of(&frames[range.clone()])[..], &options);
            false_errors.extend(errors(&report).map(|it| format!("{} {range:?}: {}", case.title, it.message)));
        }
    }
    false_errors
}

/// `known_false_errors` demands the same of the cases that are left out here.
#[test]
fn legal_cases_have_no_error_wherever_the_capture_starts_or_ends() {
    let false_errors = errors_in_cuts_of_legal_cases(|script| !script.has_false_error_if_cut);
    assert!(
        false_errors.is_empty(),
        "
{}",
        false_errors.join(
            "
"
        )
    );
}

#[test]
fn damage_in_mid_file_keeps_the_findings_so_far() {
    let intact = pcap_of(&frames_of(&Script::tagged("stale-sequence-number").capture()));
    let report = check_reader(&[&intact[..], &[0xff; 64]].concat()[..], &Options::default());
    assert_eq!(report.verdict, Verdict::Error);
    assert!(report.findings.iter().any(|finding| finding.rule == "stale-sequence-number"));
    assert!(report.error.unwrap().starts_with(&format!("damaged at offset {}", intact.len())));
}
