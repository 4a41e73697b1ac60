//! `floorcheck report`.

use super::baseline::BaselineFlag;
use super::capture::Capture;
use super::filter::{self, Filters};
use super::input::Inputs;
use super::settings::{ConfigFlag, JudgingFlags};
use super::{Failure, output};
use crate::capture::time::seconds;
use crate::outputs::{Excerpt, ROWS_PER_PART, Request};
use crate::report::coverage::{CoverageReport, FileCoverage};
use crate::report::gallery::{self, ChartRank, ChartSelection};
use crate::report::html::{self, Section};
use crate::report::text::plain;
use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;

/// More messages than this do not fit on a page, unless most are repeats.
const MOST_MESSAGES: u64 = gallery::ROOM as u64 / 100;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// The page to write, or - for standard output
    #[arg(short, long, value_name = "FILE.html")]
    output: PathBuf,
    #[command(flatten)]
    baseline: BaselineFlag,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    judging: JudgingFlags,
}

/// How a command line names a capture.
fn arguments(capture: &Capture) -> String {
    let quoted = |path: &PathBuf| match plain(&path.display().to_string()) {
        path if path.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c)) => path,
        path => format!("'{}'", path.replace('\'', r"'\''")),
    };
    match capture.paths() {
        [] => "CAPTURE".into(),
        [path] => quoted(path),
        _ => "--join FILES".into(),
    }
}

/// Lists the calls of one capture, and offers the charts of those that have a chance of a place.
fn fill(section: &mut Section, gallery: &ChartSelection, file: usize, excerpt: &Excerpt<'_>) -> io::Result<()> {
    let mut queue = Vec::new();
    for row in excerpt.call_rows() {
        queue.push((ChartRank::best(file, row.call.id, row.findings.first().map(|it| it.severity)), row.messages));
        section.list_call(row);
    }
    queue.sort_unstable();
    let mut messages = 0;
    let chosen = queue.into_iter().take_while(|&(place, count)| {
        // Of a long call, one part may be all that is drawn.
        messages += count.min(ROWS_PER_PART as u64);
        messages <= MOST_MESSAGES && gallery.may_take(place)
    });
    let (order, places): (Vec<_>, BTreeMap<_, _>) = chosen.map(|(place, _)| (place.call, (place.call, place))).unzip();
    excerpt.charts(order.into_iter(), &mut |chart| Ok(gallery.offer(places[&chart.call], &chart)?))
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let options = args.judging.options(config)?;
    let captures = args.inputs.list()?;
    let filter = args.filters.filter();
    output::spare_inputs([&args.output], &captures)?;
    let acceptance = args.baseline.load(&captures)?;
    let gallery = ChartSelection::default();
    let results = args.inputs.map(&captures, |capture, context| {
        let accepted = acceptance.of(capture);
        let request = Request {
            stats: true,
            coverage: true,
            recording: true,
            accepted,
            listed: Some(&filter),
            ..Request::default()
        };
        let outcome = capture.analyse(&options, request, context);
        let file = captures.element_offset(capture).unwrap_or(0);
        let report = &outcome.report;
        let excerpt = filter::excerpt(&outcome, &filter, captures.len() == 1)?.with_whole_calls();
        let mut section =
            Section::new(report, &outcome.stats.figures, arguments(capture), seconds(outcome.recording.origin));
        if !filter.is_everything() {
            section.remark(
                "Calls and findings are filtered; the verdict, the measures and the coverage are of the whole capture"
                    .into(),
            );
        }
        section.list_findings(excerpt.findings().collect(), captures.len());
        fill(&mut section, &gallery, file, &excerpt)?;
        let path = report.path.clone();
        let error = report.error.clone();
        let messages = report.messages;
        Ok((section, FileCoverage { path, error, messages, counts: outcome.coverage }))
    });
    let (sections, files): (Vec<_>, Vec<_>) = results.into_iter().collect::<Result<_, Failure>>()?;
    let status = files.iter().map(|file| output::status(&file.path, file.error.as_deref(), file.messages)).max();
    let coverage = CoverageReport::new(files, &options.shared.expectations.coverage);
    output::save(&args.output, |out| html::write(out, &sections, &coverage, gallery))?;
    Ok(status.unwrap_or(0))
}
