//! `floorcheck merge`.

use super::output::{self, Target};
use super::{Failure, TROUBLE, check, complain, coverage, fail, stats};
use crate::config::text_file::read_text;
use crate::report::SCHEMA;
use crate::report::check::{CheckReport, FileReport};
use crate::report::coverage::{CoverageReport, FileCoverage};
use crate::report::stats::{FileStats, StatsReport};
use crate::rules::counted;
use clap::ValueEnum;
use serde::Deserialize;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

const MAX_REPORT: u64 = 4 << 30;

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Format {
    Table,
    Json,
    /// Of check reports
    Jsonl,
    /// Of check reports
    Junit,
    /// Of check and coverage reports
    Markdown,
    /// Of stats reports
    Csv,
    /// Of stats reports
    Openmetrics,
}

#[derive(clap::Args)]
pub struct Args {
    /// JSON reports, all of check, of stats or of coverage, or folders of them
    #[arg(required = true, value_name = "REPORT")]
    reports: Vec<PathBuf>,
    /// What to print
    #[arg(long, default_value = "table")]
    format: Format,
    /// Also write a file, in the format of its extension or as named; may be repeated
    #[arg(short, long, value_name = "[FORMAT=]FILE", value_parser = output::target::<Format>)]
    output: Vec<Target<Format>>,
    /// Show each call of stats reports in the table and in OpenMetrics too
    #[arg(long)]
    per_call: bool,
    #[command(flatten)]
    verbose: check::VerboseFlag,
}

enum StoredReport {
    Check(Vec<FileReport>),
    Stats(Vec<FileStats>),
    /// With the clauses that are expected.
    Coverage(Vec<FileCoverage>, BTreeSet<String>),
}

impl StoredReport {
    fn add(&mut self, other: Self) -> Result<(), Failure> {
        match (self, other) {
            (Self::Check(files), Self::Check(more)) => files.extend(more),
            (Self::Stats(files), Self::Stats(more)) => files.extend(more),
            (Self::Coverage(files, expected), Self::Coverage(more, also_expected)) => {
                files.extend(more);
                expected.extend(also_expected);
            }
            _ => return fail("reports of different commands cannot be merged with each other"),
        }
        Ok(())
    }
}

fn read(path: &Path) -> Result<StoredReport, String> {
    #[derive(Deserialize)]
    struct Head {
        schema: u32,
        total: Option<serde::de::IgnoredAny>,
        transitions: Option<serde::de::IgnoredAny>,
    }
    let text = read_text(path, MAX_REPORT)?;
    if text.starts_with(r#"{"type":"#) {
        return Err("this is JSON Lines; merge takes the output of --format json".into());
    }
    let explain = |error| format!("not a JSON report of check, stats or coverage: {error}");
    match serde_json::from_str::<Head>(&text).map_err(explain)? {
        Head { schema, .. } if schema > SCHEMA => Err(format!("a report of schema {schema} needs a newer floorcheck")),
        Head { transitions: Some(_), .. } => serde_json::from_str(&text)
            .map(|it: CoverageReport| StoredReport::Coverage(it.files, it.expected.into_iter().collect()))
            .map_err(explain),
        Head { total: None, .. } => {
            serde_json::from_str(&text).map(|it: CheckReport| StoredReport::Check(it.files)).map_err(explain)
        }
        Head { .. } => {
            serde_json::from_str(&text).map(|it: StatsReport| StoredReport::Stats(it.files)).map_err(explain)
        }
    }
}

/// The format and the files to write, in the formats of the command whose reports these are.
fn formats<F: ValueEnum>(args: &Args, command: &str) -> Result<(F, Vec<Target<F>>), Failure> {
    let convert = |format: Format| {
        let name = format!("{format:?}").to_lowercase();
        F::from_str(&name, true)
            .or_else(|_| fail(format!("these are reports of {command}, which has no format {name}")))
    };
    let targets =
        args.output.iter().map(|target| Ok(Target { format: convert(target.format)?, path: target.path.clone() }));
    Ok((convert(args.format)?, targets.collect::<Result<_, Failure>>()?))
}

/// Counts a capture once, however many reports have it: a folder of reports may hold an earlier merge too.
/// Captures of the same name with other results stay apart.
fn each_once<T: PartialEq>(files: Vec<T>, path: impl Fn(&T) -> &String) -> Vec<T> {
    let given = files.len();
    let mut by_path = BTreeMap::<String, Vec<T>>::new();
    for file in files {
        let alike = by_path.entry(path(&file).clone()).or_default();
        if !alike.contains(&file) {
            alike.push(file);
        }
    }
    let files: Vec<T> = by_path.into_values().flatten().collect();
    if files.len() < given {
        complain(&format!(
            "left out {} of a capture that another report has too",
            counted(given - files.len(), "result")
        ));
    }
    files
}

pub fn run(args: &Args) -> Result<u8, Failure> {
    let mut merged = None::<StoredReport>;
    let mut unreadable = Vec::new();
    for argument in &args.reports {
        let entries =
            walkdir::WalkDir::new(argument).sort_by_file_name().into_iter().flatten().map(walkdir::DirEntry::into_path);
        let mut paths: Vec<_> =
            entries.filter(|path| path.extension().is_some_and(|it| it == "json") && path.is_file()).collect();
        if paths.is_empty() {
            paths.push(argument.clone());
        }
        for path in paths {
            match if path.is_dir() { Err("the folder holds no .json file".into()) } else { read(&path) } {
                Ok(report) => match &mut merged {
                    Some(merged) => merged.add(report)?,
                    None => merged = Some(report),
                },
                Err(problem) => {
                    complain(&format!("{}: {problem}", path.display()));
                    unreadable.push(FileReport::unreadable(path.display().to_string(), problem));
                }
            }
        }
    }
    if merged.is_none() && formats::<check::Format>(args, "check").is_err() {
        return fail("there is no report of stats to merge");
    }
    match merged.unwrap_or(StoredReport::Check(Vec::new())) {
        StoredReport::Check(files) => {
            let (format, targets) = formats(args, "check")?;
            let report = CheckReport::new([each_once(files, |file| &file.path), unreadable].concat());
            output::emit(format, &targets, |out, format, style| {
                check::write(out, &report, format, args.verbose.detail(), style)
            })?;
            Ok(report.verdict.exit_status())
        }
        StoredReport::Stats(files) => {
            let (format, targets) = formats(args, "stats")?;
            let report = StatsReport::new(each_once(files, |file| &file.path));
            output::emit(format, &targets, |out, format, style| {
                stats::write(out, &report, format, style, args.per_call)
            })?;
            Ok(if unreadable.is_empty() && report.files.iter().all(|file| file.error.is_none()) { 0 } else { TROUBLE })
        }
        StoredReport::Coverage(files, expected) => {
            let (format, targets) = formats(args, "coverage")?;
            let unread =
                unreadable.into_iter().map(|it| FileCoverage { path: it.path, error: it.error, ..Default::default() });
            let files = each_once(files, |file| &file.path).into_iter().chain(unread).collect();
            coverage::emit(&CoverageReport::new(files, &expected), format, &targets)
        }
    }
}
