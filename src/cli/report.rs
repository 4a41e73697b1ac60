//! `floorcheck report`.

use super::baseline::BaselineFlag;
use super::input::Inputs;
use super::settings::{ConfigFlag, Judging};
use super::{Failure, output};
use crate::analysis::Request;
use crate::report::html::{self, Section};
use std::path::PathBuf;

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
    judging: Judging,
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let (options, captures) = (args.judging.options(config)?, args.inputs.list()?);
    output::spare_inputs([&args.output], &captures)?;
    let acceptance = args.baseline.load(&captures)?;
    let results = args.inputs.map(&captures, |capture, crew| {
        let request = Request { stats: true, recording: true, accepted: acceptance.of(capture), ..Request::default() };
        let outcome = capture.analyse(&options, request, crew);
        (outcome.recording.charts(&outcome.report), outcome.report, outcome.stats.figures)
    });
    let sections: Vec<_> =
        results.iter().map(|(charts, report, figures)| Section { report, figures, charts }).collect();
    output::save(&args.output, |out| html::write(out, &sections))?;
    Ok(sections.iter().map(|section| output::status_of(section.report)).max().unwrap_or(0))
}
