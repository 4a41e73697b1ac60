//! `floorcheck extract`.

use super::baseline::BaselineFlag;
use super::capture::Capture;
use super::input::Input;
use super::settings::{ConfigFlag, Judging};
use super::timeline::require_call;
use super::{Failure, complain, fail, output};
use crate::analysis::{Outcome, Request};
use crate::capture::writer::PcapngWriter;
use crate::capture::{Frames, Joined, Reader};
use crate::report::check::Finding;
use crate::report::text::plain;
use crate::rules::counted;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The pcapng file to write, or - for standard output
    #[arg(short, long, value_name = "FILE.pcapng")]
    output: PathBuf,
    /// The messages, RTP and SIP of this call; not needed if the capture has only one
    #[arg(long, value_name = "N")]
    call: Option<u32>,
    /// The evidence of one finding, by its number (#N in the table of check), with the messages around it. Give the
    /// same config, flags and baseline as to check, so that the numbers agree
    #[arg(long, value_name = "N", conflicts_with = "call")]
    finding: Option<usize>,
    /// How many messages of the call to keep before and after each frame of the evidence
    #[arg(long, value_name = "N", default_value_t = 10, requires = "finding")]
    context: usize,
    #[command(flatten)]
    baseline: BaselineFlag,
    #[command(flatten)]
    judging: Judging,
}

fn evidence(finding: &Finding) -> impl Iterator<Item = u64> {
    [finding.frame].into_iter().chain(finding.related_frames.iter().copied())
}

fn select(args: &Args, Outcome { report, recording, .. }: &Outcome) -> Result<BTreeSet<u64>, Failure> {
    let Some(number) = args.finding else {
        let Some(call) = args.call.or((report.calls.len() == 1).then_some(1)) else {
            return fail(format!(
                "{}: the capture has {}; choose with --call or --finding",
                report.path,
                counted(report.calls.len(), "call")
            ));
        };
        require_call(report, call)?;
        let of_call = report.findings.iter().filter(|finding| finding.call == Some(call));
        return Ok(recording.call_frames(call).into_iter().chain(of_call.flat_map(evidence)).collect());
    };
    let Some(finding) = report.findings.get(number.wrapping_sub(1)) else {
        return fail(format!(
            "{}: there is no finding {number}; the capture has {}",
            report.path,
            counted(report.findings.len(), "finding")
        ));
    };
    let messages = finding.call.map(|call| recording.message_frames(call)).unwrap_or_default();
    let around = evidence(finding).flat_map(|frame| {
        let at = messages.partition_point(|&message| message < frame);
        &messages
            [at.saturating_sub(args.context)..messages.len().min(at.saturating_add(args.context).saturating_add(1))]
    });
    let chosen: BTreeSet<u64> = around.copied().chain(evidence(finding)).collect();
    Ok(chosen.iter().flat_map(|&frame| recording.fragments_of(frame)).chain(chosen.iter().copied()).collect())
}

fn copy(
    mut frames: impl Frames,
    out: &mut dyn Write,
    selected: &BTreeSet<u64>,
    findings: &[Finding],
) -> io::Result<()> {
    let mut notes: BTreeMap<u64, Vec<String>> = BTreeMap::new();
    for finding in findings {
        let text = format!("{} {}: {} ({})", finding.severity, finding.rule, finding.message, finding.attribution());
        notes.entry(finding.frame).or_default().push(plain(&text));
        for (&frame, note) in finding.related_frames.iter().zip(&finding.related_notes) {
            let text = format!("evidence for {} at original frame {}: {note}", finding.rule, finding.frame);
            notes.entry(frame).or_default().push(text);
        }
    }
    let (mut writer, last) = (PcapngWriter::new(out)?, selected.last().copied().unwrap_or(0));
    while frames.totals().frames < last && frames.advance().map_err(io::Error::other)? {
        let frame = frames.frame();
        if selected.contains(&frame.number) {
            let mut comments = notes.remove(&frame.number).unwrap_or_default();
            comments.push(format!("original frame {}", frame.number));
            writer.write(&frame, &comments)?;
        }
    }
    Ok(())
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let capture = args.input.capture()?;
    if capture.is_live() {
        return fail("extract reads its capture twice, so it needs a file and not a pipe");
    }
    output::spare_terminal(&args.output)?;
    let captures = std::slice::from_ref(&capture);
    output::spare_inputs([&args.output], captures)?;
    let (options, acceptance) = (args.judging.options(config)?, args.baseline.load(captures)?);
    let request = Request { recording: true, frames: true, accepted: acceptance.of(&capture), ..Request::default() };
    let outcome = capture.analyse_alone(&options, request);
    let status = output::status_of(&outcome.report);
    if outcome.report.frames == 0 && status != 0 {
        return Ok(status);
    }
    let (selected, findings) = (select(args, &outcome)?, &outcome.report.findings);
    let open = |path: &Path| -> io::Result<Box<dyn Read>> { Ok(Box::new(File::open(path)?)) };
    output::save(&args.output, |out| match &capture {
        Capture::File(path) => copy(Reader::open(open(path)?).map_err(io::Error::other)?, out, &selected, findings),
        _ => copy(Joined::new(capture.paths(), &open), out, &selected, findings),
    })?;
    complain(&format!("wrote {} to {}", counted(selected.len(), "frame"), args.output.display()));
    Ok(status)
}
