//! `floorcheck extract`.

use super::baseline::BaselineFlag;
use super::capture::Capture;
use super::filter::{self, Filters};
use super::input::Input;
use super::settings::{ConfigFlag, JudgingFlags, RunOptions};
use super::{Failure, complain, fail, output};
use crate::capture::{Error, Joined, Reader};
use crate::extract::{ByRule, Extract, Job, Original, Wanted};
use crate::outputs::{Excerpt, Extent, Request};
use crate::report::check::{FileReport, Finding, Verdict};
use crate::report::points::{Point, Source};
use crate::rules::counted;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
#[command(mut_arg("files", |files| files.help("A capture file, not a pipe. With --join, the files that make it up")))]
#[command(mut_arg("join", |join| join.help("Read the files as one capture. Of several capture points, one is extracted")))]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The pcapng file to write, or - for standard output
    #[arg(short, long, value_name = "FILE.pcapng")]
    output: PathBuf,
    /// One finding, by its number (#N in the table of check), with as much of its call as check needs to find it
    /// again. Give the same config, flags and baseline as to check, so that the numbers agree
    #[arg(long, value_name = "N", conflicts_with = "filters")]
    finding: Option<usize>,
    /// How many messages of the call to keep at least, before and after the evidence
    #[arg(long, value_name = "N", default_value_t = 10, requires = "finding")]
    context: usize,
    /// Build the file anew for another company: stand-ins for identities and addresses, and no speech, location or key
    #[arg(long, visible_alias = "anonymize")]
    anonymise: bool,
    /// Write what each stand-in stands for to this file, as JSON. Keep it to yourself
    #[arg(long, value_name = "FILE", requires = "anonymise", value_parser = map_file)]
    map: Option<PathBuf>,
    #[command(flatten)]
    baseline: BaselineFlag,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    judging: JudgingFlags,
}

fn map_file(text: &str) -> Result<PathBuf, &'static str> {
    if ["", "-"].contains(&text) { Err("expected the name of a file") } else { Ok(text.into()) }
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let capture = args.input.capture()?;
    if capture.is_live() {
        return fail("extract reads its capture more than once, so it needs a file and not a pipe");
    }
    output::spare_terminal(&args.output)?;
    let captures = std::slice::from_ref(&capture);
    output::spare_inputs([&args.output].into_iter().chain(&args.map), captures)?;
    if args.map.as_ref().is_some_and(|map| resolved(map) == resolved(&args.output)) {
        return fail("--map and --output name the same file");
    }
    extract(args, &args.judging.options(config)?, &capture, None)
}

/// `of_all_points` is the finding that is asked for, if `capture` is one of the points that were given.
fn extract(
    args: &Args,
    run_options: &RunOptions<'_>,
    capture: &Capture,
    of_all_points: Option<&Finding>,
) -> Result<u8, Failure> {
    let acceptance = args.baseline.load(std::slice::from_ref(capture))?;
    let filter = args.filters.filter();
    let request = Request {
        recording: true,
        extent: Extent::Messages,
        frames: true,
        accepted: acceptance.of(capture),
        listed: Some(&filter),
        ..Request::default()
    };
    let outcome = capture.analyse_alone(run_options, request);
    let status = output::status_of(&outcome.report);
    if outcome.report.frames == 0 && status != 0 {
        return Ok(status);
    }
    if outcome.report.points.len() > 1 {
        let finding = args.finding.map(|number| numbered(&outcome.report, number)).transpose()?;
        return extract(args, run_options, &one_point(&outcome.report, finding), finding);
    }
    let excerpt = &filter::excerpt(&outcome, &filter, true)?;
    let options = &run_options.of(capture.paths()).or_else(fail)?;
    let original = &*reopening(capture);
    let wanted = wanted(args, excerpt, of_all_points)?;
    let job = Job { original, options, excerpt, wanted, anonymise: args.anonymise };
    let extract = job.prepare().or_else(|error| fail(format!("{}: {error}", outcome.report.path)))?;
    save(args, &extract)?;
    tell_what_is_added(&job, &extract);
    tell_what_is_left_out(&job, &extract);
    let differs = tell_differences(&extract);
    Ok(if status == 0 && differs && args.anonymise { Verdict::Inconclusive.exit_status() } else { status })
}

/// One file cannot say which point saw what, so an extract is of the point that has the finding, or else of the first.
fn one_point(report: &FileReport, finding: Option<&Finding>) -> Capture {
    let source = finding.and_then(|finding| finding.source.as_ref());
    let has_source = |point: &&Point| source.is_some_and(|source| point.files.contains(&source.path));
    let point = report.points.iter().find(has_source).unwrap_or(&report.points[0]);
    complain(&format!("these files are from several capture points; the extract is of {} alone", point.path));
    match &point.files[..] {
        [file] => Capture::File(file.into()),
        files => Capture::Joined(files.iter().map(PathBuf::from).collect()),
    }
}

/// Where a path leads, whether or not its file exists.
fn resolved(path: &Path) -> PathBuf {
    let in_folder = || Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
}

fn reopening(capture: &Capture) -> Box<dyn Original + '_> {
    fn open(path: &Path) -> io::Result<Box<dyn Read>> {
        Ok(Box::new(File::open(path)?))
    }
    match capture {
        Capture::File(path) => Box::new(move || Reader::open(open(path)?)),
        _ => Box::new(move || Ok::<_, Error>(Joined::new(capture.paths(), &open))),
    }
}

fn wanted<'a>(args: &Args, excerpt: &Excerpt<'a>, of_all_points: Option<&Finding>) -> Result<Wanted<'a>, Failure> {
    let report = excerpt.report;
    let Some(number) = args.finding else {
        let is_copy_of_all = excerpt.filter.is_everything() && !args.anonymise;
        if excerpt.calls().next().is_none() && !is_copy_of_all {
            return fail(format!("{} was not written", args.output.display()));
        }
        return Ok(Wanted::Excerpt);
    };
    let finding = match of_all_points {
        None => numbered(report, number)?,
        Some(finding) => at_one_point(report, finding)?,
    };
    Ok(Wanted::Finding { finding, context: args.context })
}

fn numbered(report: &FileReport, number: usize) -> Result<&Finding, Failure> {
    let Some(finding) = report.findings.get(number.wrapping_sub(1)) else {
        let findings = counted(report.findings.len(), "finding");
        return fail(format!("{}: there is no finding {number}; the capture has {findings}", report.path));
    };
    Ok(finding)
}

/// The finding in the report of one point that is the same as one in the report of all.
fn at_one_point<'a>(report: &'a FileReport, of_all_points: &Finding) -> Result<&'a Finding, Failure> {
    let is_same = |finding: &&Finding| {
        let source = finding.source.clone().unwrap_or(Source { path: report.path.clone(), frame: finding.frame });
        finding.rule == of_all_points.rule && of_all_points.source == Some(source)
    };
    let Some(finding) = report.findings.iter().find(is_same) else {
        return fail(format!(
            "this {} shows only in the points together; extract each point by itself, with --around for its time",
            of_all_points.rule
        ));
    };
    Ok(finding)
}

/// The map comes first, so that no extract is sent whose stand-ins cannot be looked up.
fn save(args: &Args, extract: &Extract<'_>) -> Result<(), Failure> {
    if let Some((path, anonymised)) = args.map.as_ref().zip(extract.anonymised()) {
        output::save(path, |out| {
            serde_json::to_writer_pretty(&mut *out, &anonymised.map)?;
            writeln!(out)
        })?;
    }
    let mut count = 0;
    output::save(&args.output, |out| extract.write(out).map(|written| count = written))?;
    complain(&format!("wrote {} to {}", counted(count, "frame"), args.output.display()));
    Ok(())
}

fn tell_what_is_added(job: &Job<'_>, extract: &Extract<'_>) {
    match extract.widening() {
        Some(widening) if widening.has_other_calls => {
            complain("the finding rests on frames of other calls, so the extract has those too");
        }
        Some(widening) if widening.has_other_traffic() && !job.anonymise => {
            complain("the finding rests on frames outside its call, so the extract has other traffic too");
        }
        _ => {}
    }
}

fn tell_what_is_left_out(job: &Job<'_>, extract: &Extract<'_>) {
    let Some(anonymised) = extract.anonymised() else { return };
    let unopened = extract.unopened_messages();
    if unopened > 0 {
        complain(&format!("left out {} that no key opens, and their speech", counted(unopened, "SRTCP message")));
    }
    let others = job.excerpt.report.frames.saturating_sub(anonymised.used_frames + unopened as u64);
    if others > 0 && matches!(job.wanted, Wanted::Excerpt) && job.excerpt.filter.is_everything() {
        let frames = counted(others, if unopened > 0 { "other frame" } else { "frame" });
        complain(&format!("left out {frames} that the findings do not need, such as copies and other traffic"));
    }
    for (pattern, role) in &anonymised.roles {
        let address =
            pattern.port.map_or_else(|| pattern.host.ip().to_string(), |port| pattern.host.at(port).to_string());
        complain(&format!("to check the extract, state the role {} for {address} in the config", role.name()));
    }
}

/// Says whether `check` on the extract departs from `check` on the capture.
fn tell_differences(extract: &Extract<'_>) -> bool {
    let Some(differences) = extract.differences() else { return false };
    let listed =
        |counts: &ByRule| Vec::from_iter(counts.iter().map(|(rule, count)| format!("{count} {rule}"))).join(", ");
    if !differences.lost.is_empty() {
        complain(&format!("check on the extract does not report: {}", listed(&differences.lost)));
    }
    if !differences.gained.is_empty() {
        complain(&format!(
            "check on the extract reports what the capture does not show: {}",
            listed(&differences.gained)
        ));
    }
    true
}
