//! Statistics as CSV: a row for each measure and each count, of each call, each file and the total.

use super::stats::{DIRECTIONS, Figures, MEASURES, StatsReport};
use super::text::plain;
use std::io::{self, Write};

/// Keeps a spreadsheet from taking a cell for a formula.
fn cell(text: &str) -> String {
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{}", plain(text)) } else { plain(text) }
}

pub fn write(out: &mut dyn Write, report: &StatsReport) -> io::Result<()> {
    let mut csv = csv::Writer::from_writer(out);
    csv.write_record(["scope", "path", "call", "measure", "label", "count", "p50", "p95", "p99", "max"])?;
    let mut rows = |scope: &str, path: &str, call: String, figures: &Figures| -> csv::Result<()> {
        let mut row = |measure: &str, label: &str, count: u64, values: [Option<f64>; 4]| {
            let head = [scope.to_owned(), cell(path), call.clone(), measure.to_owned(), cell(label), count.to_string()];
            csv.write_record(
                head.into_iter().chain(values.map(|value| value.map(|value| value.to_string()).unwrap_or_default())),
            )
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
        Ok(())
    };
    let written = report.files.iter().try_for_each(|file| {
        rows("file", &file.path, String::new(), &file.figures)?;
        file.calls.iter().try_for_each(|call| rows("call", &file.path, call.id.to_string(), &call.figures.get()))
    });
    // The caller tells a closed pipe by the kind of the error.
    written.and_then(|()| rows("total", "", String::new(), &report.total)).map_err(|error| {
        match error.into_kind() {
            csv::ErrorKind::Io(error) => error,
            other => io::Error::other(format!("{other:?}")),
        }
    })?;
    csv.flush()
}
