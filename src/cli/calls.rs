//! `floorcheck calls`.

use super::baseline::BaselineFlag;
use super::filter::{self, Filters};
use super::input::Inputs;
use super::output::{self, RowFormat};
use super::settings::{ConfigFlag, JudgingFlags};
use super::{Failure, complain};
use crate::outputs::{Extent, Request};
use crate::report::calls::{self, CallLine, CallsReport, FileCalls};
use crate::report::{self, SCHEMA, json_line};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// What to print
    #[arg(long, default_value = "table")]
    format: RowFormat,
    #[command(flatten)]
    baseline: BaselineFlag,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    judging: JudgingFlags,
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let options = args.judging.options(config)?;
    let captures = args.inputs.list()?;
    let filter = args.filters.filter();
    let acceptance = args.baseline.load(&captures)?;
    let is_alone = captures.len() == 1;
    let results = args.inputs.map(&captures, |capture, context| {
        let accepted = acceptance.of(capture);
        let request = Request {
            recording: true,
            extent: Extent::ActivityOnly,
            accepted,
            listed: Some(&filter),
            ..Request::default()
        };
        let outcome = capture.analyse(&options, request, context);
        let report = &outcome.report;
        let excerpt = filter::excerpt(&outcome, &filter, is_alone)?;
        let path = report.path.clone();
        let error = report.error.clone();
        let calls = excerpt.call_rows().collect();
        Ok((
            FileCalls { path, error, total: report.calls.len(), calls, remarks: report.general_findings() },
            report.messages,
        ))
    });
    let (files, messages): (Vec<_>, Vec<_>) = results.into_iter().collect::<Result<_, Failure>>()?;
    let status =
        files.iter().zip(messages).map(|(it, count)| output::status(&it.path, it.error.as_deref(), count)).max();
    if !is_alone && !filter.is_everything() && files.iter().all(|file| file.calls.is_empty()) {
        complain("no call fits the filters");
    }
    output::print(|out| match args.format {
        RowFormat::Table => {
            let mut shown = files.iter().filter(|file| !file.calls.is_empty());
            shown.try_for_each(|file| calls::table(out, file, output::terminal()))
        }
        RowFormat::Json => report::json(out, &CallsReport { schema: SCHEMA, files }),
        RowFormat::Jsonl => {
            let mut lines =
                files.iter().flat_map(|file| file.calls.iter().map(|row| CallLine { path: &file.path, row }));
            lines.try_for_each(|line| json_line(out, &line))
        }
    })?;
    Ok(status.unwrap_or(0))
}
