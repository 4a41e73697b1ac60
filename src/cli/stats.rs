//! `floorcheck stats`.

use super::filter::{self, Filters};
use super::input::Inputs;
use super::output::{self, Target};
use super::settings::{ConfigFlag, JudgingFlags};
use super::shard::ShardFlag;
use super::{Failure, complain, words};
use crate::capture::time::{Nanos, SECOND};
use crate::outputs::{Breakdown, Extent, Request, Slicing};
use crate::report::stats::{Dimension, StatsReport};
use crate::report::table::Style;
use crate::report::{self, csv, openmetrics, stats};
use std::io::{self, Write};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Table,
    Json,
    Csv,
    /// For Prometheus
    Openmetrics,
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    shard: ShardFlag,
    /// What to print
    #[arg(long, default_value = "table")]
    format: Format,
    /// Also write a file, in the format of its extension (json, csv, prom, txt) or as named; may be repeated
    #[arg(short, long, value_name = "[FORMAT=]FILE", value_parser = output::target::<Format>)]
    output: Vec<Target<Format>>,
    /// Show each call in the table and in OpenMetrics too; JSON and CSV always do
    #[arg(long)]
    per_call: bool,
    /// Also give the figures of each group, server or user, or of each combination of those that are named
    #[arg(long, value_name = "KEY", value_delimiter = ',')]
    by: Vec<Dimension>,
    /// Also give the figures of each interval of this length, such as 1m
    #[arg(long, value_name = "LENGTH", value_parser = interval)]
    every: Option<Nanos>,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    judging: JudgingFlags,
}

fn interval(text: &str) -> Result<Nanos, String> {
    let length = words::duration(text)?;
    if length >= SECOND && length % SECOND == 0 {
        Ok(length)
    } else {
        Err("expected whole seconds, and at least 1s".into())
    }
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let options = args.judging.options(config)?;
    let captures = args.inputs.list()?;
    output::spare_inputs(args.output.iter().map(|target| &target.path), &captures)?;
    let mut formats = args.output.iter().map(|target| target.format).chain([args.format]);
    let per_call = args.per_call || formats.any(|format| matches!(format, Format::Json | Format::Csv));
    let filter = args.filters.filter();
    let breakdown = Breakdown { by: args.by.clone(), every: args.every };
    let is_whole = filter.is_everything() && !breakdown.is_wanted();
    let is_alone = captures.len() == 1;
    let results = args.inputs.map(&args.shard.of(captures), |capture, context| {
        if is_whole {
            let outcome = capture.analyse(&options, Request { stats: true, per_call, ..Request::default() }, context);
            return Ok((outcome.stats, outcome.report.messages));
        }
        let slicing = Some(Slicing { span: filter.span, every: args.every });
        let request =
            Request { stats: true, slicing, recording: true, extent: Extent::ActivityOnly, ..Request::default() };
        let outcome = capture.analyse(&options, Request { listed: Some(&filter), ..request }, context);
        let excerpt = filter::excerpt(&outcome, &filter, is_alone)?;
        Ok((excerpt.stats(&outcome.cells, &breakdown, per_call), outcome.report.messages))
    });
    let (files, messages): (Vec<_>, Vec<_>) = results.into_iter().collect::<Result<_, Failure>>()?;
    let status =
        files.iter().zip(messages).map(|(it, count)| output::status(&it.path, it.error.as_deref(), count)).max();
    if !is_alone && !filter.is_everything() && files.iter().all(|file| file.figures.messages == 0) {
        complain("no message fits the filters");
    }
    let report = StatsReport::new(files);
    output::emit(args.format, &args.output, |out, format, style| write(out, &report, format, style, args.per_call))?;
    Ok(status.unwrap_or(0))
}

pub fn write(
    out: &mut dyn Write,
    report: &StatsReport,
    format: Format,
    style: Style,
    per_call: bool,
) -> io::Result<()> {
    match format {
        Format::Table => stats::table::write(out, report, per_call, style),
        Format::Json => report::json(out, report),
        Format::Csv => csv::write(out, report),
        Format::Openmetrics => openmetrics::write(out, report, per_call),
    }
}
