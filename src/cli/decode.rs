//! `floorcheck decode`.

use super::Failure;
use super::filter::{self, ClockFlag, Filters};
use super::input::Input;
use super::output::{self, RowFormat};
use super::rows::Printer;
use super::settings::{ConfigFlag, JudgingFlags};
use crate::outputs::{Extent, Request, message_row};
use crate::report::rows::MessageRow;
use crate::report::table;
use crate::rules::MessageOnLeg;
use crate::rules::ReplayView;
use std::cell::OnceCell;
use std::io::Write;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Table,
    /// A line for each message, for grep
    Text,
    /// One array
    Json,
    /// A line for each message
    Jsonl,
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// What to print
    #[arg(long, default_value = "table")]
    format: Format,
    #[command(flatten)]
    clock: ClockFlag,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    judging: JudgingFlags,
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    let options = args.judging.options(config)?;
    let capture = args.input.capture()?;
    let filter = args.filters.filter();
    let format = match args.format {
        Format::Table | Format::Text => RowFormat::Table,
        Format::Json => RowFormat::Json,
        Format::Jsonl => RowFormat::Jsonl,
    };
    let origin = OnceCell::new();
    let for_people = |out: &mut dyn Write, rows: &[MessageRow]| {
        let times = args.clock.times(&filter, origin.get().copied().unwrap_or(0));
        match args.format {
            Format::Text => rows.iter().try_for_each(|row| writeln!(out, "{}", row.line(times))),
            _ => table::messages(out, rows, times, output::terminal()),
        }
    };
    if !filter.is_everything() {
        // Whose a message is may show only at the end.
        let request = Request { recording: true, extent: Extent::Messages, ..Request::default() };
        let outcome = capture.analyse_alone(&options, request);
        let status = output::status_of(&outcome.report);
        let excerpt = filter::excerpt(&outcome, &filter, true)?;
        origin.get_or_init(|| outcome.recording.origin);
        output::print(|out| {
            let mut printer = Printer::new(out, format, &for_people);
            excerpt.messages(&mut |row| printer.add(row))?;
            printer.finish()
        })?;
        return Ok(status);
    }
    let is_live = capture.is_live() && matches!(args.format, Format::Jsonl | Format::Text);
    let mut status = 0;
    output::print(|out| {
        let mut printer = Printer::new(out, format, &for_people);
        let mut written = Ok(());
        let mut on_message = |on_leg: &MessageOnLeg<'_>, _: ReplayView<'_>| {
            origin.get_or_init(|| on_leg.datagram.stamp.time - on_leg.datagram.stamp.at);
            written = printer.add(message_row(on_leg)).and_then(|()| if is_live { printer.flush() } else { Ok(()) });
            written.is_ok()
        };
        let outcome =
            capture.analyse_alone(&options, Request { on_message: Some(&mut on_message), ..Request::default() });
        written.and_then(|()| printer.finish())?;
        status = output::status_of(&outcome.report);
        Ok(())
    })?;
    Ok(status)
}
