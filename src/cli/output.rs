//! Standard output, and the files that are written beside it.

use super::capture::Capture;
use super::{Failure, TROUBLE, complain, fail, jobs};
use crate::report::check::FileReport;
use crate::report::json_line;
use crate::report::table::Style;
use clap::ValueEnum;
use serde::Serialize;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

const NARROWEST: u16 = 60;

/// The formats of the commands that list rows.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum RowFormat {
    Table,
    /// One JSON document
    Json,
    /// A line for each row
    Jsonl,
}

pub fn terminal() -> Style {
    let on_terminal = io::stdout().is_terminal();
    let is_plain = std::env::var_os("NO_COLOR").is_some_and(|it| !it.is_empty())
        || std::env::var_os("TERM").is_some_and(|it| it == "dumb");
    let width = on_terminal.then(|| comfy_table::Table::new().width()).flatten();
    Style {
        width: width.filter(|&width| width > 0).unwrap_or(Style::FILE.width).max(NARROWEST),
        colour: on_terminal && !is_plain,
    }
}

/// Writes to standard output. A reader that has gone is no failure: the exit status stays the verdict's.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Prints a line of JSON Lines at once, and says whether that could be done.
pub fn print_line(line: &impl Serialize) -> bool {
    json_line(&mut io::stdout().lock(), line).is_ok()
}

/// Writes a file atomically, or with `-` to standard output.
pub fn save(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    if path == Path::new("-") {
        return print(write);
    }
    let fill = |file: &std::fs::File| {
        let mut out = BufWriter::with_capacity(256 << 10, file);
        write(&mut out).and_then(|()| out.flush())
    };
    super::file::write(path, fill).or_else(|error| fail(format!("cannot write {}: {error}", path.display())))
}

/// Stops a slip of the hand from replacing a capture with its report.
pub fn spare_inputs<'a>(outputs: impl IntoIterator<Item = &'a PathBuf>, captures: &[Capture]) -> Result<(), Failure> {
    for (output, target) in outputs.into_iter().filter_map(|output| Some((output, output.canonicalize().ok()?))) {
        let is_target = |path: &PathBuf| path.canonicalize().is_ok_and(|path| path == target);
        if jobs::map(captures, |capture| capture.paths().iter().any(is_target)).contains(&true) {
            return fail(format!("{} is one of the inputs, and will not be overwritten", output.display()));
        }
    }
    Ok(())
}

/// Keeps the octets of a capture off a terminal.
pub fn spare_terminal(output: &Path) -> Result<(), Failure> {
    if output == Path::new("-") && io::stdout().is_terminal() {
        return fail("a capture is not for a terminal; give -o FILE, or pipe it on");
    }
    Ok(())
}

/// The path of a file that is written besides standard output.
pub fn file(text: &str) -> Result<PathBuf, String> {
    match text {
        "" => Err("expected the name of a file".into()),
        "-" => Err("standard output already gets the report; choose its form with --format".into()),
        _ => Ok(text.into()),
    }
}

/// A file to write besides standard output.
#[derive(Clone)]
pub struct Target<F> {
    pub format: F,
    pub path: PathBuf,
}

/// `FORMAT=FILE`, or a file whose extension tells the format.
pub fn target<F: ValueEnum>(text: &str) -> Result<Target<F>, String> {
    if let Some((format, path)) =
        text.split_once('=').and_then(|(format, path)| Some((F::from_str(format, true).ok()?, path)))
    {
        return Ok(Target { format, path: file(path)? });
    }
    let name = match Path::new(text).extension().and_then(|extension| extension.to_str()).unwrap_or_default() {
        "xml" => "junit",
        "md" => "markdown",
        "txt" => "table",
        "prom" => "openmetrics",
        other => other,
    };
    let path = file(text)?;
    let format = F::from_str(name, true).map_err(|_| match name {
        "html" => "the HTML page is written by `floorcheck report`",
        _ => "the extension names no format of this command; write FORMAT=FILE",
    })?;
    Ok(Target { format, path })
}

/// Prints one format and saves the others. One that fails does not keep the rest from being written.
pub fn emit<F: Copy>(
    format: F,
    targets: &[Target<F>],
    write: impl Fn(&mut dyn Write, F, Style) -> io::Result<()>,
) -> Result<(), Failure> {
    let printed = print(|out| write(out, format, terminal()));
    let saved: Vec<_> =
        targets.iter().map(|target| save(&target.path, |out| write(out, target.format, Style::FILE))).collect();
    saved.into_iter().fold(printed, Result::and)
}

/// Says on standard error why a capture is unreadable or has nothing to show; gives the exit status of a command
/// without a verdict.
pub fn status(path: &str, error: Option<&str>, messages: u64) -> u8 {
    match error {
        Some(error) => complain(&format!("{path}: {error}")),
        None if messages == 0 => complain(&format!("{path}: no floor control was found")),
        None => {}
    }
    if error.is_some() { TROUBLE } else { 0 }
}

pub fn status_of(report: &FileReport) -> u8 {
    status(&report.path, report.error.as_deref(), report.messages)
}
