//! `floorcheck stats`.

use super::Failure;
use super::input::Inputs;
use super::output::{self, Target};
use super::settings::{ConfigFlag, JudgingFlags};
use super::shard::ShardFlag;
use crate::outputs::Request;
use crate::report::stats::StatsReport;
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
    #[command(flatten)]
    judging: JudgingFlags,
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let options = args.judging.options(config)?;
    let captures = args.inputs.list()?;
    output::spare_inputs(args.output.iter().map(|target| &target.path), &captures)?;
    let mut formats = args.output.iter().map(|target| target.format).chain([args.format]);
    let per_call = args.per_call || formats.any(|format| matches!(format, Format::Json | Format::Csv));
    let files = args.inputs.map(&args.shard.of(captures), |capture, context| {
        capture.analyse(&options, Request { stats: true, per_call, ..Request::default() }, context).stats
    });
    let status =
        files.iter().map(|file| output::status(&file.path, file.error.as_deref(), file.figures.messages)).max();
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
