//! The report of `calls`, and its table.

use super::check::Call;
use super::clock;
use super::names::Names;
use super::table::{ROWS_PER_TABLE, Style, right, severity_cell};
use super::text::{plain, some_of};
use crate::rules::{Severity, counted};
use comfy_table::Cell;
use serde::Serialize;
use std::io::{self, Write};

/// The output of `calls --format json`.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CallsReport {
    pub schema: u32,
    /// Sorted by path.
    pub files: Vec<FileCalls>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct FileCalls {
    pub path: String,
    /// Why the file could not be read to its end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// How many calls it has, whether or not they fit the filters.
    pub total: usize,
    /// Those that do.
    pub calls: Vec<CallRow>,
    /// The errors and warnings that are of no call, such as the faults of the capture.
    pub remarks: Vec<String>,
}

/// A call, under the `id` that `check` gives it.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CallRow {
    #[serde(flatten)]
    pub call: Call,
    /// Of its first packet, SIP and RTP included, in seconds since 1970.
    pub start: f64,
    /// Seconds from there to its last.
    pub duration: f64,
    /// Those of its participants that the capture names, each once.
    pub users: Vec<String>,
    /// How often the floor was given to someone.
    pub turns: u64,
    pub messages: u64,
    /// The most serious first.
    pub findings: Vec<Tally>,
}

/// The findings of one rule and severity in a call, those beyond the cap of `check` included.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Tally {
    pub rule: String,
    pub severity: Severity,
    pub count: u64,
    /// Of the first in the filter's span of time, or else of the first; null if all are beyond the cap.
    pub frame: Option<u64>,
    pub time: Option<f64>,
}

/// A line of `calls --format jsonl`.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CallLine<'a> {
    pub path: &'a str,
    #[serde(flatten)]
    pub row: &'a CallRow,
}

impl CallRow {
    /// Its users, and then the addresses of the participants that have no name.
    pub fn parties(&self) -> impl Iterator<Item = &str> + Clone {
        let nameless = self.call.participants.iter().filter(|it| it.user.is_none()).map(|it| &it.address);
        self.users.iter().chain(nameless).map(String::as_str)
    }
}

pub fn table(out: &mut dyn Write, file: &FileCalls, style: Style) -> io::Result<()> {
    let share = if file.calls.len() < file.total { format!("{} of ", file.calls.len()) } else { String::new() };
    let day = |row: &CallRow| clock::local(row.start).strftime("%F %Z").to_string();
    let first_day = file.calls.first().map(day);
    let when = first_day.as_ref().map(|day| format!("; times are of {day}")).unwrap_or_default();
    writeln!(out, "{}: {share}{}{when}", plain(&file.path), counted(file.total, "call"))?;
    let groups = Names::new(file.calls.iter().filter_map(|row| row.call.group.as_deref()));
    let users = Names::new(file.calls.iter().flat_map(CallRow::parties));
    for rows in file.calls.chunks(ROWS_PER_TABLE) {
        let mut table = style
            .table(&["Call", "Start", "Length", "Group and users", "Turns", "Findings"].map(|it| (it, None)), false);
        for row in rows {
            let other_day = Some(day(row)).filter(|day| Some(day) != first_day.as_ref());
            let start = clock::local(row.start).strftime("%T").to_string();
            let group = row.call.group.as_deref().map(|group| format!("{}: ", groups.of(group))).unwrap_or_default();
            let findings: Vec<_> = row.findings.iter().map(tally).collect();
            table.add_row([
                right(row.call.id),
                Cell::new(other_day.map_or(start.clone(), |day| format!("{start}\n{}", day.replace(' ', "\n")))),
                right(clock::length(row.duration)),
                Cell::new(group + &some_of(row.parties().map(|party| users.of(party))) + &type_and_end(&row.call)),
                right(row.turns),
                severity_cell(findings.join("\n"), row.findings.first().map(|it| it.severity)),
            ]);
        }
        // Only the users and the findings may be broken into lines.
        for column in table.column_iter_mut().filter(|column| ![3, 5].contains(&column.index)) {
            column.set_constraint(comfy_table::ColumnConstraint::ContentWidth);
        }
        writeln!(out, "{table}")?;
    }
    file.remarks.iter().try_for_each(|remark| style.paragraph(out, "  ", remark))
}

/// A further line such as "normal, then emergency; ended by the server's BYE". A call that is only normal has no type
/// here.
fn type_and_end(call: &Call) -> String {
    let is_special = call.call_types.iter().any(|name| name != "normal");
    let types = is_special.then(|| call.call_types.join(", then ").replace('-', " "));
    let end = call.ended_by.as_deref().map(|by| match by {
        "participant-bye" => "ended by a participant's BYE",
        "server-bye" => "ended by the server's BYE",
        "disconnect" => "ended by a Disconnect",
        _ => "ended by a REFER",
    });
    let parts: Vec<_> = types.as_deref().into_iter().chain(end).collect();
    if parts.is_empty() { String::new() } else { format!("\n{}", parts.join("; ")) }
}

/// "double-grant", and under it "2 errors, 14:32:07".
fn tally(it: &Tally) -> String {
    let time = it.time.map(|time| clock::local(time).strftime(", %T").to_string()).unwrap_or_default();
    format!("{}\n{}{time}", plain(&it.rule), counted(it.count, it.severity.name()))
}
