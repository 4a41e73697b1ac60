//! `floorcheck decode`.

use super::Failure;
use super::input::Input;
use super::output::{self, RowFormat};
use super::settings::{ConfigFlag, Judging};
use crate::analysis::{Request, message_row};
use crate::capture::time::seconds;
use crate::report::rows::MessageRow;
use crate::report::{json_line, table};
use crate::rules::coding::Seen;
use std::io::{self, Write};

/// A table needs all its rows at hand, so a long capture gets one for every so many.
const ROWS_PER_TABLE: usize = 1_000;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// What to print
    #[arg(long, default_value = "table")]
    format: RowFormat,
    #[command(flatten)]
    judging: Judging,
}

struct Printer<'a> {
    out: &'a mut dyn Write,
    format: RowFormat,
    live: bool,
    rows: Vec<MessageRow>,
    /// The time of the capture's first frame.
    origin: Option<f64>,
}

impl Printer<'_> {
    fn message(&mut self, seen: &Seen<'_>) -> io::Result<()> {
        let (row, stamp, is_first) = (message_row(seen), seen.datagram.stamp, self.origin.is_none());
        self.origin.get_or_insert(seconds(stamp.time - stamp.at));
        match self.format {
            RowFormat::Jsonl => json_line(self.out, &row)?,
            RowFormat::Json => {
                self.out.write_all(if is_first { b"[\n" } else { b",\n" })?;
                serde_json::to_writer(&mut *self.out, &row)?;
            }
            RowFormat::Table => self.rows.push(row),
        }
        if self.live || self.rows.len() == ROWS_PER_TABLE {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        if !self.rows.is_empty() {
            table::messages(self.out, &std::mem::take(&mut self.rows), self.origin.unwrap_or(0.0), output::terminal())?;
        }
        self.out.flush()
    }
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let (options, capture, mut status) = (args.judging.options(config)?, args.input.capture()?, 0);
    output::print(|out| {
        let live = capture.is_live() && args.format == RowFormat::Jsonl;
        let (mut printer, mut written) =
            (Printer { out, format: args.format, live, rows: Vec::new(), origin: None }, Ok(()));
        let mut on_message = |seen: &Seen<'_>| {
            written = printer.message(seen);
            written.is_ok()
        };
        let outcome =
            capture.analyse_alone(&options, Request { on_message: Some(&mut on_message), ..Request::default() });
        written?;
        if args.format == RowFormat::Json {
            printer.out.write_all(if printer.origin.is_some() { b"\n]\n" } else { b"[]\n" })?;
        }
        printer.flush()?;
        status = output::status_of(&outcome.report);
        Ok(())
    })?;
    Ok(status)
}
