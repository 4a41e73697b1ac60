//! `floorcheck check`.

use super::baseline::BaselineFlag;
use super::input::Inputs;
use super::output::{self, Target};
use super::settings::{ConfigFlag, JudgingFlags, RunOptions};
use super::shard::ShardFlag;
use super::{Failure, complain};
use crate::outputs::Request;
use crate::report::baseline::Baseline;
use crate::report::check::{CheckReport, FileReport, Finding, Line, Verdict};
use crate::report::summary::Detail;
use crate::report::table::Style;
use crate::report::{self, json_line, junit, markdown, parallel, table};
use crate::rules::Severity;
use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Table,
    Json,
    /// A line for each finding and each file; from a pipe, findings come as they become certain
    Jsonl,
    /// For Jenkins and GitLab
    Junit,
    /// A job summary
    Markdown,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Level {
    Note,
    Warning,
    Error,
}

#[derive(clap::Args)]
pub struct VerboseFlag {
    /// In the table and in Markdown, also say what was checked, and why each undecided check is undecided
    #[arg(short, long)]
    verbose: bool,
}

impl VerboseFlag {
    pub fn detail(&self) -> Detail {
        if self.verbose { Detail::Verbose } else { Detail::Brief }
    }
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
    /// Also write a file, in the format of its extension (json, jsonl, xml, md, txt) or as named; may be repeated
    #[arg(short, long, value_name = "[FORMAT=]FILE", value_parser = output::target::<Format>)]
    output: Vec<Target<Format>>,
    #[command(flatten)]
    verbose: VerboseFlag,
    /// Fail on findings of this severity or above [default: error]
    #[arg(long, value_name = "LEVEL")]
    fail_on: Option<Level>,
    /// Let a capture without floor control pass
    #[arg(long)]
    allow_empty: bool,
    /// Let a capture pass although some of its floor control could not be judged
    #[arg(long)]
    allow_partial: bool,
    #[command(flatten)]
    baseline: BaselineFlag,
    /// Write a baseline that accepts the findings of this run, and accept them
    #[arg(long, value_name = "FILE", conflicts_with_all = ["baseline", "shard"], value_parser = output::file)]
    write_baseline: Option<PathBuf>,
    #[command(flatten)]
    judging: JudgingFlags,
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let options = RunOptions::new(config, |options| {
        args.judging.apply(options);
        options.fail_on = args.fail_on.map_or(options.fail_on, |level| Severity::ALL[level as usize]);
        options.allow_empty |= args.allow_empty;
        options.allow_partial |= args.allow_partial;
    })?;
    let captures = args.inputs.list()?;
    output::spare_inputs(args.output.iter().map(|target| &target.path).chain(&args.write_baseline), &captures)?;
    let captures = args.shard.of(captures);
    let acceptance = args.baseline.load_for(&captures, captures.len() == 1 && !args.shard.is_given())?;
    if !args.shard.is_given() {
        acceptance.name_lost_captures(&captures);
    }
    let streams = args.format == Format::Jsonl
        && args.write_baseline.is_none()
        && matches!(&captures[..], [only] if only.is_live());
    let results = args.inputs.map(&captures, |capture, context| {
        let path = capture.name();
        let mut is_abandoned = false;
        let mut stream = |finding: &Finding| {
            // The files of `--output` need the whole capture, whoever reads standard output.
            is_abandoned |= !output::print_line(&Line::Finding { path: &path, finding }) && args.output.is_empty();
            !is_abandoned
        };
        let request = Request {
            accepted: acceptance.of(capture),
            accept_all: args.write_baseline.is_some(),
            on_finding: if streams { Some(&mut stream) } else { None },
            ..Request::default()
        };
        let mut outcome = capture.analyse(&options, request, context);
        if is_abandoned {
            // The rest of the capture was not read, so it has not passed.
            outcome.report.verdict = outcome.report.verdict.max(Verdict::Inconclusive);
        }
        (outcome.report, outcome.unstreamed, outcome.baseline)
    });
    let unstreamed = std::cell::Cell::new(None);
    let mut accepted = std::collections::BTreeMap::new();
    let files = results.into_iter().zip(&captures).map(|((file, rest, entries), capture)| {
        match file.error.as_ref().or(file.test.as_ref().and_then(|test| test.undecided.as_ref())) {
            Some(error) => complain(&format!("{}: {error}", file.path)),
            None => acceptance.name_stale_entries(capture, &entries),
        }
        if let Some(test) = file.test.as_ref().filter(|test| fs::metadata(&test.path).is_ok_and(|it| it.len() == 0)) {
            complain(&format!("{}: the file is empty, so its capture need show nothing", test.path));
        }
        accepted.extend(args.write_baseline.is_some().then(|| (file.path.clone(), entries)));
        unstreamed.set(rest.map(|rest| CheckReport::new(vec![rest])));
        file
    });
    let report = CheckReport::new(files.collect());
    // Standard output comes first, and only that has had the streamed lines.
    let written = output::emit(args.format, &args.output, |out, format, style| {
        write(out, unstreamed.take().as_ref().unwrap_or(&report), format, args.verbose.detail(), style)
    });
    match &args.write_baseline {
        Some(path) if report.verdict == Verdict::Error => {
            complain(&format!("{} was not written, since a file could not be read or judged", path.display()))
        }
        Some(path) => output::save(path, |out| report::json(out, &Baseline::new(accepted)))?,
        None => {}
    }
    let status = report.verdict.exit_status();
    // The program ends here, and freeing thousands of reports would be the longest step that is not parallel.
    std::mem::forget(report);
    written.map(|()| status)
}

pub fn write(
    out: &mut dyn Write,
    report: &CheckReport,
    format: Format,
    detail: Detail,
    style: Style,
) -> io::Result<()> {
    match format {
        Format::Table => table::check(out, report, detail, style),
        Format::Json => report::json(out, report),
        Format::Junit => junit::write(out, report),
        Format::Markdown => markdown::write(out, report, detail),
        Format::Jsonl => parallel::write_each(out, &report.files, |out, file| {
            for finding in &file.findings {
                json_line(out, &Line::Finding { path: &file.path, finding })?;
            }
            json_line(out, &Line::File(&FileReport { findings: Vec::new(), ..file.clone() }))
        }),
    }
}
