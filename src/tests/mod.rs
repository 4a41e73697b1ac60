//! Tests that span the layers: the checker against the simulator, and the files that are generated from the code.

mod campaign;
mod cases;
mod coverage;
mod dialogs;
mod endless;
mod events;
mod examples;
mod extracts;
mod framings;
mod keep_alives;
mod keys;
mod known_false_errors;
mod limits;
mod mended_false_errors;
mod mutation;
mod packets;
mod pages;
mod points;
mod presses;
mod robustness;
mod script;
mod secrecy;
mod test_steps;
mod threads;

use crate::capture::points::Files;
use crate::capture::time::Nanos;
use crate::capture::writer::PcapWriter;
use crate::capture::{Frames, Reader};
use crate::outputs::{self, Excerpt, Filter, Options, Outcome, Request};
use crate::pipeline::JoinedFiles;
use crate::report::presses::PressRow;
use crate::{FileReport, Finding, Severity};
use std::io::{self, Read};
use std::path::Path;

/// The frames of an Ethernet capture, with their times.
type TimedFrames = Vec<(Nanos, Vec<u8>)>;

fn frames_of(capture: &[u8]) -> TimedFrames {
    let mut reader = Reader::open(capture).unwrap();
    let mut frames = Vec::new();
    while reader.advance().unwrap() {
        frames.push((reader.frame().time.unwrap(), reader.frame().data.to_vec()));
    }
    frames
}

fn pcap_of(frames: &[(Nanos, Vec<u8>)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = PcapWriter::new(&mut bytes).unwrap();
    for (time, frame) in frames.iter() {
        writer.write(*time, frame, frame.len()).unwrap();
    }
    bytes
}

fn analyse(capture: &[u8], options: &Options, request: Request<'_>) -> Outcome {
    outputs::analyse("-", Reader::open(capture), options, request)
}

/// As `--join`, for captures with these names.
fn analyse_joined(files: &[(String, Vec<u8>)], options: &Options, request: Request<'_>) -> Outcome {
    analyse_joined_on(false, files, options, request)
}

fn analyse_joined_on(
    has_second_thread: bool,
    files: &[(String, Vec<u8>)],
    options: &Options,
    request: Request<'_>,
) -> Outcome {
    let paths = Vec::from_iter(files.iter().map(|(name, _)| name.into()));
    let open = |path: &Path| -> io::Result<Box<dyn Read>> {
        let (_, bytes) = files.iter().find(|(name, _)| path == name.as_str()).unwrap();
        Ok(Box::new(io::Cursor::new(bytes.clone())))
    };
    outputs::analyse(
        "-",
        JoinedFiles { files: Files { paths: &paths, open: &open }, has_second_thread },
        options,
        request,
    )
}

/// In the order of their start. The outcome must have a recording.
fn press_rows(outcome: &Outcome) -> Vec<PressRow> {
    let mut rows = Vec::new();
    let mut keep = |row| {
        rows.push(row);
        Ok(())
    };
    outcome.presses.rows(&Excerpt::new(&outcome.report, &outcome.recording, &Filter::default()), &mut keep).unwrap();
    rows.sort_by_key(|row| row.frame);
    rows
}

fn errors(report: &FileReport) -> impl Iterator<Item = &Finding> {
    report.findings.iter().filter(|finding| finding.severity == Severity::Error)
}

fn cites(finding: &Finding, frame: u64) -> bool {
    finding.frame == frame || finding.related_frames.contains(&frame)
}

fn assuming_loss() -> Options {
    Options::from_toml("assume_loss = true").unwrap()
}

/// Keeps a capture that went wrong where `FLOORCHECK_KEEP` says, with its config if it has one.
fn keep(name: &str, bytes: &[u8], config: &str) {
    if let Some(folder) = std::env::var_os("FLOORCHECK_KEEP") {
        let write = |ending, bytes| std::fs::write(Path::new(&folder).join(format!("{name}.{ending}")), bytes).unwrap();
        write("pcap", bytes);
        if !config.is_empty() {
            write("toml", config.as_bytes());
        }
    }
}
