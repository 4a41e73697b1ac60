//! The same capture gives the same report on any number of threads.

use super::framings::compressed;
use super::script::{Script, cases};
use super::{TimedFrames, frames_of, pcap_of};
use crate::capture::time::SECOND;
use crate::capture::{OnSecondThread, Reader};
use crate::outputs::Request;
use crate::{FileReport, Options, Verdict, check_reader};
use std::collections::BTreeSet;

/// What a pass on two threads makes of a capture, which has to be what it makes on one.
#[track_caller]
fn on_any_threads(capture: &[u8], options: &Options) -> FileReport {
    let alone = check_reader(capture, options);
    let report =
        crate::outputs::analyse("-", OnSecondThread(|| Reader::open(capture)), options, Request::default()).report;
    assert_eq!(serde_json::to_string(&report).unwrap(), serde_json::to_string(&alone).unwrap());
    alone
}

/// A case many times in a row, which takes many batches.
fn long_capture(script: &Script) -> (TimedFrames, Options) {
    let frames = frames_of(&script.capture());
    let call = |index: i64| frames.iter().map(move |(time, frame)| (time + index * 400 * SECOND, frame.clone()));
    ((0..).flat_map(call).take(30_000).collect(), Options::from_toml(&script.config).unwrap())
}

#[test]
fn the_number_of_threads_changes_nothing() {
    for case in cases().iter().step_by(5) {
        let script = Script::of(case);
        on_any_threads(&script.capture(), &Options::from_toml(&script.config).unwrap());
    }
    let (frames, options) = long_capture(&Script::tagged("priority-above-negotiated"));
    let plain = pcap_of(&frames);
    let is_gzip = |file: &Vec<u8>| file[0] == 0x1f;
    assert_eq!(on_any_threads(&plain, &options).verdict, Verdict::Fail);
    let short = pcap_of(&frames[..5_000]);
    assert_eq!(on_any_threads(&compressed(&short).into_iter().find(is_gzip).unwrap(), &options).frames, 5_000);
    assert_eq!(on_any_threads(&[short, vec![0xff; 64]].concat(), &options).verdict, Verdict::Error);
    assert_eq!(on_any_threads(b"text", &options).verdict, Verdict::Error);
}

#[test]
fn what_a_key_has_opened_is_checked_whole() {
    let case = cases().into_iter().find(|case| case.title == "Among messages that a key opens").unwrap();
    let (frames, options) = long_capture(&Script::of(&case));
    let report = on_any_threads(&pcap_of(&frames), &options);
    let rules: BTreeSet<_> = report.findings.iter().map(|finding| &*finding.rule).collect();
    assert_eq!(rules, ["duplicate-field"].into());
    assert!(report.findings.iter().all(|finding| finding.message.contains("Floor Indicator twice")));
}

#[test]
fn the_side_of_a_nat_that_sdp_names_is_kept_on_two_threads_too() {
    let (frames, options) = long_capture(&Script::tagged("priority-above-negotiated"));
    // Each packet is first seen between other addresses, and a hop earlier.
    let both_sides = |(time, frame): &(i64, Vec<u8>)| {
        let mut outside = frame.clone();
        (outside[22], outside[26], outside[30]) = (frame[22] + 1, 100, 100);
        [(*time, outside), (time + 1_000, frame.clone())]
    };
    let number = |(index, (time, mut frame)): (usize, (i64, Vec<u8>))| {
        frame[18..20].copy_from_slice(&(index as u16 + 1).to_be_bytes());
        (time, frame)
    };
    let frames: TimedFrames = frames.into_iter().take(5_000).enumerate().map(number).collect();
    let report = on_any_threads(&pcap_of(&frames.iter().flat_map(both_sides).collect::<Vec<_>>()), &options);
    let plain = check_reader(&pcap_of(&frames)[..], &options);
    assert_eq!(
        serde_json::to_value(&report.calls[0].participants).unwrap(),
        serde_json::to_value(&plain.calls[0].participants).unwrap()
    );
    assert_eq!((report.messages, report.verdict), (plain.messages, Verdict::Fail));
}

#[test]
fn a_thread_that_reads_stops_when_the_outputs_have_enough() {
    let (frames, options) = long_capture(&Script::tagged("priority-above-negotiated"));
    let request = Request { on_message: Some(&mut |_, _| false), ..Request::default() };
    let file = OnSecondThread(|| Reader::open(std::io::Cursor::new(pcap_of(&frames))));
    let report = crate::outputs::analyse("-", file, &options, request).report;
    assert!((1..30_000).contains(&report.frames), "{}", report.frames);
}

#[test]
#[should_panic = "a decoder's bug"]
fn a_thread_that_reads_and_dies_is_no_end_of_file() {
    use std::io::Read;
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
            panic!("a decoder's bug")
        }
    }
    let capture = Script::tagged("priority-above-negotiated").capture();
    let file = OnSecondThread(|| Reader::open(capture.as_slice().chain(Broken)));
    crate::outputs::analyse("-", file, &Options::default(), Request::default());
}
