//! `floorcheck timeline`.

use super::input::Input;
use super::settings::{ConfigFlag, Judging};
use super::{Failure, complain, fail, output};
use crate::analysis::Request;
use crate::capture::time::seconds;
use crate::report::check::FileReport;
use crate::report::{self, json_line, ladder, mermaid, table};
use crate::rules::counted;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Table,
    /// One array
    Json,
    /// A line for each transition
    Jsonl,
    /// A ladder diagram for a bug report
    Mermaid,
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// What to print
    #[arg(long, default_value = "table")]
    format: Format,
    /// Draw a ladder diagram with messages, RTP bursts, states and findings
    #[arg(long)]
    ladder: bool,
    /// Only this call, by the number that check gives it
    #[arg(long, value_name = "N")]
    call: Option<u32>,
    /// Only the party with this SSRC, in decimal or as 0x1234abcd
    #[arg(long, value_parser = ssrc)]
    ssrc: Option<u32>,
    #[command(flatten)]
    judging: Judging,
}

fn ssrc(text: &str) -> Result<u32, std::num::ParseIntError> {
    text.to_lowercase().strip_prefix("0x").map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16))
}

pub fn require_call(report: &FileReport, call: u32) -> Result<(), Failure> {
    if report.calls.iter().any(|it| it.id == call) {
        Ok(())
    } else {
        fail(format!(
            "{}: there is no call {call}; the capture has {}",
            report.path,
            counted(report.calls.len(), "call")
        ))
    }
}

pub fn run(args: &Args, config: &ConfigFlag) -> Result<u8, Failure> {
    if args.ladder && matches!(args.format, Format::Json | Format::Jsonl) {
        return fail("--ladder draws a diagram, which has no JSON form");
    }
    let outcome = args
        .input
        .capture()?
        .analyse_alone(&args.judging.options(config)?, Request { recording: true, ..Request::default() });
    let status = output::status_of(&outcome.report);
    args.call.map(|call| require_call(&outcome.report, call)).transpose()?;
    let (wanted, style) = (|call: u32| args.call.is_none_or(|wanted| wanted == call), output::terminal());
    let is_empty;
    if args.ladder || args.format == Format::Mermaid {
        let mut charts = outcome.recording.charts(&outcome.report);
        charts.retain_mut(|chart| {
            args.ssrc.inspect(|&ssrc| chart.keep_ssrc(ssrc));
            wanted(chart.call) && !chart.events.is_empty()
        });
        is_empty = charts.is_empty();
        output::print(|out| match args.format {
            Format::Mermaid => mermaid::write(out, &charts),
            _ => charts.iter().try_for_each(|chart| ladder::write(out, chart, style)),
        })?;
    } else {
        let mut rows = outcome.recording.timeline();
        rows.retain(|row| wanted(row.call) && args.ssrc.is_none_or(|ssrc| row.ssrc == Some(ssrc)));
        is_empty = rows.is_empty();
        output::print(|out| match args.format {
            Format::Json => report::json(out, &rows),
            Format::Jsonl => rows.iter().try_for_each(|row| json_line(out, row)),
            _ => rows
                .chunks(1_000)
                .try_for_each(|rows| table::transitions(out, rows, seconds(outcome.recording.origin), style)),
        })?;
    }
    if let Some(ssrc) = args.ssrc.filter(|_| is_empty) {
        complain(&format!("no party has the SSRC {ssrc} ({ssrc:#010x})"));
    }
    Ok(status)
}
