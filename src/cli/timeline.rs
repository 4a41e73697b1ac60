//! `floorcheck timeline`.

use super::filter::{self, ClockFlag, Filters};
use super::input::Input;
use super::output::{self, RowFormat};
use super::rows::Printer;
use super::settings::{ConfigFlag, JudgingFlags};
use super::{Failure, complain, fail};
use crate::outputs::{Extent, Request, steps};
use crate::report::check::{FileReport, Finding};
use crate::report::rows::TransitionRow;
use crate::report::{ladder, mermaid, table};
use crate::rule::Rule;
use crate::rules::Severity;
use std::io::Write;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Table,
    /// One array
    Json,
    /// A line for each transition
    Jsonl,
    /// A ladder diagram for a bug report
    Mermaid,
    /// The test file that the capture passes, to save beside it as NAME.test.toml
    Test,
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// What to print
    #[arg(long, default_value = "table")]
    format: Format,
    /// Draw a ladder diagram with messages, SIP, RTP bursts, states and findings
    #[arg(long)]
    ladder: bool,
    #[command(flatten)]
    clock: ClockFlag,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    judging: JudgingFlags,
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let rows = match (args.format, args.ladder) {
        (Format::Json | Format::Jsonl, true) => return fail("--ladder draws a diagram, which has no JSON form"),
        (Format::Test, true) => return fail("--ladder draws a diagram, and --format test writes a file; give one"),
        (Format::Test, false) => return write_test(args, config),
        (Format::Mermaid, _) | (_, true) => None,
        (Format::Table, _) => Some(RowFormat::Table),
        (Format::Json, _) => Some(RowFormat::Json),
        (Format::Jsonl, _) => Some(RowFormat::Jsonl),
    };
    let extent = if rows.is_some() { Extent::Transitions } else { Extent::Everything };
    let filter = args.filters.filter();
    let request = Request { recording: true, extent, listed: rows.is_none().then_some(&filter), ..Request::default() };
    let outcome = args.input.capture()?.analyse_alone(&args.judging.options(config)?, request);
    let status = output::status_of(&outcome.report);
    let excerpt = filter::excerpt(&outcome, &filter, true)?;
    let excerpt = if rows.is_some() { excerpt } else { excerpt.with_findings_of_whole_calls() };
    let times = args.clock.times(&filter, outcome.recording.origin);
    let style = output::terminal();
    let calls = excerpt.calls().map(|(call, _)| call);
    output::print(|out| match rows {
        Some(format) => {
            let table = |out: &mut dyn Write, rows: &[TransitionRow]| table::transitions(out, rows, times, style);
            let mut printer = Printer::new(out, format, &table);
            excerpt.transitions(&mut |row| printer.add(row))?;
            printer.finish()
        }
        None if args.format == Format::Mermaid => {
            let mut diagram = mermaid::Diagram::start(out, times)?;
            excerpt.charts(calls, &mut |chart| diagram.add(out, &chart))
        }
        None => {
            excerpt.charts(calls, &mut |chart| ladder::write(out, &chart, times, style))?;
            undrawn_findings(&outcome.report).try_for_each(|finding| style.item(out, "", &finding.sentence()))
        }
    })?;
    Ok(status)
}

/// The faults of the capture and the misses of its test, which are no party's and so have no place on a lifeline.
fn undrawn_findings(report: &FileReport) -> impl Iterator<Item = &Finding> {
    let is_undrawn = |it: &Finding| it.call.is_none() || it.rule == Rule::ExpectationFailed.name();
    report.findings.iter().filter(move |it| it.severity > Severity::Note && is_undrawn(it))
}

fn write_test(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let request = Request { recording: true, extent: Extent::ActivityOnly, packet_log: true, ..Request::default() };
    let filter = args.filters.filter();
    let outcome = args.input.capture()?.analyse_alone(&args.judging.options(config)?, request);
    let path = &outcome.report.path;
    let status = output::status_of(&outcome.report);
    let Some(log) = outcome.packet_log.as_ref().filter(|_| status == 0) else { return Ok(status) };
    let draft = steps::draft(log, &filter::excerpt(&outcome, &filter, true)?);
    let draft = draft.or_else(|error| fail(format!("{path}: {error}")))?;
    if draft.steps.is_empty() {
        return fail(format!("{path}: there is nothing to write a step for"));
    }
    for remark in &draft.remarks {
        complain(remark);
    }
    let name = std::path::Path::new(path).file_name().unwrap_or_default().display();
    output::print(|out| draft.write(out, &format!("The call goes as in {name}")))?;
    Ok(0)
}
