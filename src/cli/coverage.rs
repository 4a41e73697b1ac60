//! `floorcheck coverage`.

use super::input::Inputs;
use super::output::{self, Target};
use super::settings::{ConfigFlag, JudgingFlags};
use super::shard::ShardFlag;
use super::{Failure, TROUBLE};
use crate::outputs::Request;
use crate::report;
use crate::report::coverage::{CoverageReport, FileCoverage, markdown, table};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Table,
    Json,
    /// A job summary
    Markdown,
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
    /// Also write a file, in the format of its extension (json, md, txt) or as named; may be repeated
    #[arg(short, long, value_name = "[FORMAT=]FILE", value_parser = output::target::<Format>)]
    output: Vec<Target<Format>>,
    #[command(flatten)]
    judging: JudgingFlags,
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let options = args.judging.options(config)?;
    let captures = args.inputs.list()?;
    output::spare_inputs(args.output.iter().map(|target| &target.path), &captures)?;
    let files = args.inputs.map(&args.shard.of(captures), |capture, context| {
        let outcome = capture.analyse(&options, Request { coverage: true, ..Request::default() }, context);
        let report = outcome.report;
        let counts = outcome.coverage;
        FileCoverage { path: report.path, error: report.error, messages: report.messages, counts }
    });
    for file in &files {
        output::status(&file.path, file.error.as_deref(), file.messages);
    }
    emit(&CoverageReport::new(files, &options.shared.expectations.coverage), args.format, &args.output)
}

/// Gives the exit status.
pub fn emit(report: &CoverageReport, format: Format, targets: &[Target<Format>]) -> Result<u8, Failure> {
    output::emit(format, targets, |out, format, style| match format {
        Format::Table => table::write(out, report, style),
        Format::Json => report::json(out, report),
        Format::Markdown => markdown::write(out, report),
    })?;
    let is_unread = report.files.iter().any(|file| file.error.is_some());
    Ok(if is_unread { TROUBLE } else { u8::from(!report.missing.is_empty()) })
}
