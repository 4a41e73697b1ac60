//! Statistics as CSV: a row for each measure and each count, of each call, each file, the total and each part.

use super::stats::{DIRECTIONS, Dimension, Figures, MEASURES, Part, StatsReport};
use super::text::plain;
use std::io::{self, Write};

/// Keeps a spreadsheet from taking a cell for a formula.
pub fn cell(text: &str) -> String {
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{}", plain(text)) } else { plain(text) }
}

/// The caller tells a closed pipe by the kind of the error.
pub fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

/// The start of a part, and its value for each dimension.
fn key_cells(part: Option<&Part>) -> impl Iterator<Item = String> {
    let start = part.and_then(|part| part.start).map(|start| start.to_string()).unwrap_or_default();
    let values = Dimension::ALL.map(|dimension| cell(part.map_or("", |part| part.value(dimension))));
    [start].into_iter().chain(values)
}

pub fn write(out: &mut dyn Write, report: &StatsReport) -> io::Result<()> {
    let mut csv = csv::Writer::from_writer(out);
    let key_columns = if report.parts.is_empty() { 0 } else { 1 + Dimension::ALL.len() };
    let key_names = ["start"].into_iter().chain(Dimension::ALL.map(Dimension::name)).take(key_columns);
    let names = ["scope", "path", "call", "measure", "label", "count", "p50", "p95", "p99", "max"];
    csv.write_record(names.into_iter().chain(key_names))?;
    let mut rows = |scope: &str, path: &str, call: String, part: Option<&Part>, figures: &Figures| -> csv::Result<()> {
        let mut row = |measure: &str, label: &str, count: u64, values: [Option<f64>; 4]| {
            let head = [scope.to_owned(), cell(path), call.clone(), measure.to_owned(), cell(label), count.to_string()];
            let values = values.map(|value| value.map(|value| value.to_string()).unwrap_or_default());
            csv.write_record(head.into_iter().chain(values).chain(key_cells(part).take(key_columns)))
        };
        for ((key, _), measure) in MEASURES.into_iter().zip(figures.measures()) {
            row(key, "", measure.count, measure.statistics())?;
        }
        for (direction, loss) in DIRECTIONS.into_iter().zip(figures.losses()) {
            row(&format!("{direction}_loss"), "received", loss.received, [None; 4])?;
            row(&format!("{direction}_loss"), "lost", loss.lost, [None; 4])?;
        }
        for it in &figures.timers {
            row(&cell(&format!("{}_ms", it.timer)), &it.party, it.duration_ms.count, it.duration_ms.statistics())?;
            if let Some(sends) = it.sends {
                row(&cell(&format!("{}_sends", it.timer)), &it.party, sends.into(), [None; 4])?;
            }
        }
        row("messages", "", figures.messages, [None; 4])?;
        row("repeats", "", figures.repeats, [None; 4])?;
        for (what, by, counts) in figures.tallies() {
            counts.iter().try_for_each(|(label, &count)| row(&format!("{what}_by_{by}"), label, count, [None; 4]))?;
        }
        row("access_within_300_ms", "", figures.access_within_300_ms.count, [None; 4])?;
        row("presses", "", figures.presses, [None; 4])?;
        for (by, counts) in figures.press_tallies() {
            counts
                .into_iter()
                .try_for_each(|(label, count)| row(&format!("presses_by_{by}"), label, count, [None; 4]))?;
        }
        Ok(())
    };
    for file in &report.files {
        rows("file", &file.path, String::new(), None, &file.figures).map_err(io_error)?;
        for call in &file.calls {
            rows("call", &file.path, call.id.to_string(), None, &call.figures.get()).map_err(io_error)?;
        }
    }
    rows("total", "", String::new(), None, &report.total).map_err(io_error)?;
    for part in &report.parts {
        rows("part", "", String::new(), Some(part), &part.figures.get()).map_err(io_error)?;
    }
    csv.flush()
}
