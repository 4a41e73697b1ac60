//! `floorcheck extract`.

use super::baseline::BaselineFlag;
use super::capture::Capture;
use super::filter::{self, Filters};
use super::input::Input;
use super::settings::{ConfigFlag, JudgingFlags};
use super::{Failure, complain, fail, output};
use crate::capture::writer::PcapngWriter;
use crate::capture::{Frames, Joined, Reader};
use crate::outputs::{Excerpt, Extent, Filter, Outcome, Request};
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
    /// The evidence of one finding, by its number (#N in the table of check), with the messages around it. Give the
    /// same config, flags and baseline as to check, so that the numbers agree
    #[arg(long, value_name = "N", conflicts_with = "filters")]
    finding: Option<usize>,
    /// How many messages of the call to keep before and after each frame of the evidence
    #[arg(long, value_name = "N", default_value_t = 10, requires = "finding")]
    context: usize,
    #[command(flatten)]
    baseline: BaselineFlag,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    judging: JudgingFlags,
}

/// The evidence of a finding, and the messages of its call around each frame of that.
fn around(finding: &Finding, outcome: &Outcome, context: usize) -> io::Result<BTreeSet<u64>> {
    let mut messages = BTreeMap::new();
    if let Some(call) = finding.call {
        let filter = Filter { calls: vec![call], ..Filter::default() };
        Excerpt::new(&outcome.report, &outcome.recording, &filter).frames(false, &mut |(frame, fragments)| {
            messages.insert(frame, fragments);
            Ok(())
        })?;
    }
    let evidence = || [finding.frame].into_iter().chain(finding.related_frames.iter().copied());
    let near = evidence().flat_map(|frame| {
        messages.range(..frame).rev().take(context).chain(messages.range(frame..).take(context.saturating_add(1)))
    });
    Ok(near.flat_map(|(frame, fragments)| fragments.iter().chain([frame]).copied()).chain(evidence()).collect())
}

/// The packet comments of findings, by frame.
fn comments(findings: &[Finding]) -> BTreeMap<u64, Vec<String>> {
    let mut notes: BTreeMap<u64, Vec<String>> = BTreeMap::new();
    for finding in findings {
        let text = format!("{} {}: {} ({})", finding.severity, finding.rule, finding.message, finding.attribution());
        notes.entry(finding.frame).or_default().push(plain(&text));
        for (&frame, note) in finding.related_frames.iter().zip(&finding.related_notes) {
            let text = format!("evidence for {} at original frame {}: {note}", finding.rule, finding.frame);
            notes.entry(frame).or_default().push(text);
        }
    }
    notes
}

/// Writes the `chosen` frames, or else those of the excerpt; says how many they were.
fn copy(
    mut frames: impl Frames,
    out: &mut dyn Write,
    excerpt: &Excerpt<'_>,
    chosen: Option<BTreeSet<u64>>,
) -> io::Result<u64> {
    let mut writer = PcapngWriter::new(out)?;
    let mut notes = comments(&excerpt.report.findings);
    let mut count = 0;
    // Writes the wanted frames before this one.
    let mut copy_until = |wanted: &mut BTreeSet<u64>, end: u64| {
        while let Some(number) = wanted.first().copied().filter(|&number| number < end) {
            wanted.remove(&number);
            while frames.totals().frames < number && frames.advance().map_err(io::Error::other)? {}
            let frame = frames.frame();
            if frame.number == number && frame.time.is_none_or(|time| excerpt.span.contains(&time)) {
                let mut comments = notes.remove(&number).unwrap_or_default();
                comments.push(format!("original frame {number}"));
                writer.write_from(frames.point(), &frame, &comments)?;
                count += 1;
            }
        }
        io::Result::Ok(())
    };
    let is_chosen = chosen.is_some();
    let mut wanted = chosen.unwrap_or_default();
    if !is_chosen {
        excerpt.frames(true, &mut |(frame, fragments)| {
            let first = fragments.iter().copied().fold(frame, u64::min);
            wanted.extend(fragments.into_iter().chain([frame]));
            copy_until(&mut wanted, first)
        })?;
    }
    copy_until(&mut wanted, u64::MAX)?;
    Ok(count)
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let capture = args.input.capture()?;
    if capture.is_live() {
        return fail("extract reads its capture twice, so it needs a file and not a pipe");
    }
    output::spare_terminal(&args.output)?;
    let captures = std::slice::from_ref(&capture);
    output::spare_inputs([&args.output], captures)?;
    let options = args.judging.options(config)?;
    let acceptance = args.baseline.load(captures)?;
    let accepted = acceptance.of(&capture);
    let extent = Extent::Messages;
    let filter = args.filters.filter();
    let request = Request {
        recording: true,
        extent,
        frames: args.finding.is_none(),
        accepted,
        listed: Some(&filter),
        ..Request::default()
    };
    let outcome = capture.analyse_alone(&options, request);
    let report = &outcome.report;
    let status = output::status_of(&outcome.report);
    if report.frames == 0 && status != 0 {
        return Ok(status);
    }
    let excerpt = filter::excerpt(&outcome, &filter, true)?;
    let path = &report.path;
    let chosen = match args.finding.map(|number| (number, report.findings.get(number.wrapping_sub(1)))) {
        Some((_, Some(finding))) => Some(around(finding, &outcome, args.context)?),
        Some((number, None)) => {
            let findings = counted(report.findings.len(), "finding");
            return fail(format!("{path}: there is no finding {number}; the capture has {findings}"));
        }
        None if filter.is_everything() && report.calls.len() != 1 => {
            let calls = counted(report.calls.len(), "call");
            return fail(format!(
                "{path}: the capture has {calls}; choose with --call or --finding, or another filter"
            ));
        }
        None if excerpt.calls().next().is_none() => return fail(format!("{} was not written", args.output.display())),
        None => None,
    };
    let open = |path: &Path| -> io::Result<Box<dyn Read>> { Ok(Box::new(File::open(path)?)) };
    let mut count = 0;
    output::save(&args.output, |out| {
        count = match &capture {
            Capture::File(path) => copy(Reader::open(open(path)?).map_err(io::Error::other)?, out, &excerpt, chosen)?,
            _ => copy(Joined::new(capture.paths(), &open), out, &excerpt, chosen)?,
        };
        Ok(())
    })?;
    complain(&format!("wrote {} to {}", counted(count, "frame"), args.output.display()));
    Ok(status)
}
