//! `floorcheck presses`.

use super::filter::{self, Filters};
use super::input::Inputs;
use super::settings::{ConfigFlag, JudgingFlags};
use super::{Failure, complain, fail, output};
use crate::outputs::{Extent, Request, TempStore};
use crate::report::presses::{CsvWriter, FilePresses, PressRow, PressTable, PressesReport};
use crate::report::table::ROWS_PER_TABLE;
use crate::report::{self, SCHEMA, json_line};
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// A line in words for each press
    Table,
    /// The presses of each file
    Json,
    /// A line for each press
    Jsonl,
    Csv,
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// What to print
    #[arg(long, default_value = "table")]
    format: Format,
    /// Only the presses that their user would complain of
    #[arg(long)]
    trouble: bool,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    judging: JudgingFlags,
}

/// The rows of all files, each with the index of its file.
type Rows = TempStore<(usize, PressRow)>;

/// What a run has to say of one capture besides its rows.
struct FileSummary {
    file: FilePresses,
    messages: u64,
    /// The presses that fit the filters, and those of them that are listed.
    wanted: u64,
    listed: u64,
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let options = args.judging.options(config)?;
    let captures = args.inputs.list()?;
    let filter = args.filters.filter();
    let rows = Mutex::new(Rows::default());
    let results = args.inputs.map(&captures, |capture, context| {
        let request = Request { presses: true, recording: true, extent: Extent::ActivityOnly, ..Request::default() };
        let outcome = capture.analyse(&options, request, context);
        let excerpt = filter::excerpt(&outcome, &filter, captures.len() == 1)?;
        let index = captures.element_offset(capture).unwrap_or(0);
        let report = &outcome.report;
        let file = FilePresses { path: report.path.clone(), error: report.error.clone(), presses: Vec::new() };
        let mut summary = FileSummary { file, messages: report.messages, wanted: 0, listed: 0 };
        let mut rows = rows.lock().unwrap_or_else(PoisonError::into_inner);
        let stored = outcome.presses.rows(&excerpt, &mut |row| {
            summary.wanted += 1;
            if !args.trouble || !row.trouble.is_empty() {
                summary.listed += 1;
                rows.push(&(index, row));
            }
            Ok(())
        });
        stored.and_then(|()| rows.check_complete()).or_else(|error| fail(format!("{}: {error}", report.path)))?;
        Ok(summary)
    });
    let summaries = results.into_iter().collect::<Result<Vec<_>, Failure>>()?;
    let status = summaries.iter().map(|it| output::status(&it.file.path, it.file.error.as_deref(), it.messages)).max();
    say_if_nothing_is_listed(&summaries, filter.is_everything());
    let rows = rows.into_inner().unwrap_or_else(PoisonError::into_inner);
    let files = summaries.into_iter().map(|summary| summary.file).collect();
    output::print(|out| write(out, args.format, &rows, files))?;
    Ok(status.unwrap_or(0))
}

fn say_if_nothing_is_listed(summaries: &[FileSummary], is_unfiltered: bool) {
    if summaries.iter().any(|it| it.listed > 0) || summaries.iter().all(|it| it.messages == 0) {
        return;
    }
    match summaries.iter().map(|it| it.wanted).sum() {
        0 if is_unfiltered => complain("nobody asked for the floor"),
        0 => complain("no press fits the filters"),
        1 => complain("the one press had no trouble"),
        wanted => complain(&format!("none of the {wanted} presses had trouble")),
    }
}

fn write(out: &mut dyn Write, format: Format, rows: &Rows, mut files: Vec<FilePresses>) -> io::Result<()> {
    let by_start = |(file, row): &(usize, PressRow)| Some(((row.time * 1e6).round() as i64, *file, row.frame));
    match format {
        Format::Table => {
            let style = output::terminal();
            let mut table = PressTable::default();
            let mut waiting = Vec::new();
            let by_file = |item: &(usize, PressRow)| Some((item.0, by_start(item)?));
            rows.visit_sorted(by_file, &mut |(_, row)| {
                waiting.push(row);
                if waiting.len() < ROWS_PER_TABLE {
                    Ok(())
                } else {
                    table.write(out, &std::mem::take(&mut waiting), style)
                }
            })?;
            table.write(out, &waiting, style)
        }
        Format::Json => {
            rows.visit_sorted(by_start, &mut |(file, row)| {
                files[file].presses.push(row);
                Ok(())
            })?;
            report::json(out, &PressesReport { schema: SCHEMA, files })
        }
        Format::Jsonl => rows.visit_sorted(by_start, &mut |(_, row)| json_line(out, &row)),
        Format::Csv => {
            let mut csv = CsvWriter::new(out)?;
            rows.visit_sorted(by_start, &mut |(_, row)| csv.add(&row))?;
            csv.finish()
        }
    }
}
