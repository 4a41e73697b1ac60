//! `floorcheck report`.

use super::baseline::BaselineFlag;
use super::filter::{self, Filters};
use super::input::Inputs;
use super::invocation::CommandLine;
use super::settings::{ConfigFlag, JudgingFlags};
use super::{Failure, output};
use crate::capture::time::seconds;
use crate::outputs::presses::PressLog;
use crate::outputs::{Excerpt, ROWS_PER_PART, Request};
use crate::report::coverage::{CoverageReport, FileCoverage};
use crate::report::gallery::{self, ChartRank, ChartSelection};
use crate::report::html::{self, DrawnPart, ListedPress, PressList, Section};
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

/// Lists the calls of one capture. Gives the best place of each call that has a chance of being drawn, the best first.
fn list_calls(section: &mut Section, gallery: &ChartSelection, file: usize, excerpt: &Excerpt<'_>) -> Vec<ChartRank> {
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
    chosen.map(|(place, _)| place).collect()
}

/// Offers the charts of the `chosen` calls with their presses, and gives what the page lists of all presses.
fn offer_charts(
    gallery: &ChartSelection,
    chosen: &[ChartRank],
    excerpt: &Excerpt<'_>,
    log: &PressLog,
    mut presses: PressList,
) -> io::Result<PressList> {
    let mut by_call: BTreeMap<_, _> = chosen.iter().map(|&place| (place.call, (place, Vec::new()))).collect();
    log.rows(excerpt, &mut |row| {
        presses.add(&row);
        if let Some((_, of_call)) = by_call.get_mut(&row.call) {
            of_call.push(ListedPress::new(&row));
        }
        Ok(())
    })?;
    excerpt.charts(chosen.iter().map(|place| place.call), &mut |chart| {
        let Some((place, of_call)) = by_call.get_mut(&chart.call) else { return Ok(()) };
        let presses = ListedPress::take_for(&chart, seconds(excerpt.recording.origin), of_call);
        Ok(gallery.offer(*place, &chart, &DrawnPart { chart: &chart, presses })?)
    })?;
    Ok(presses.finish())
}

pub fn run(args: &Args, config: &ConfigFlag, command_line: &CommandLine<'_>) -> Result<u8, Failure> {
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
            presses: true,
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
        let arguments = command_line.arguments_for(capture, !accepted.is_empty());
        let times = seconds(outcome.recording.origin)..=seconds(outcome.recording.end.min(*excerpt.span.end()));
        let mut section = Section::new(report, &outcome.stats.figures, arguments, times);
        section.frames_by_file.clone_from(&outcome.frames_by_file);
        section.list_findings(report, &Vec::from_iter(excerpt.findings()), captures.len());
        let chosen = list_calls(&mut section, &gallery, file, &excerpt);
        section.presses = offer_charts(&gallery, &chosen, &excerpt, &outcome.presses, PressList::new(captures.len()))?;
        let path = report.path.clone();
        let error = report.error.clone();
        let messages = report.messages;
        Ok((section, FileCoverage { path, error, messages, counts: outcome.coverage }))
    });
    let (sections, files): (Vec<_>, Vec<_>) = results.into_iter().collect::<Result<_, Failure>>()?;
    let status = files.iter().map(|file| output::status(&file.path, file.error.as_deref(), file.messages)).max();
    let coverage = CoverageReport::new(files, &options.shared.expectations.coverage);
    output::save(&args.output, |out| html::write(out, &command_line.invocation(), &sections, &coverage, gallery))?;
    Ok(status.unwrap_or(0))
}
