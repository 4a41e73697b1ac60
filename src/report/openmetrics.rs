//! Statistics as OpenMetrics text. The `scope` label is `total`, `file` or `call`; select one before summing.

use super::stats::{Figures, MEASURES, StatsReport};
use super::text::plain;
use std::collections::BTreeMap;
use std::io::{self, Write};

fn label(text: &str) -> String {
    plain(text).replace('\\', "\\\\").replace('"', "\\\"")
}

pub fn write(out: &mut dyn Write, report: &StatsReport, per_call: bool) -> io::Result<()> {
    // Merged reports can have several captures of one name, and a series may appear only once.
    let mut parts: BTreeMap<(&str, Option<u32>), Vec<&Figures>> = BTreeMap::new();
    for file in &report.files {
        parts.entry((&file.path, None)).or_default().push(&file.figures);
        for call in file.calls.iter().filter(|_| per_call) {
            parts.entry((&file.path, Some(call.id))).or_default().push(&call.figures);
        }
    }
    let mut series = vec![(r#"scope="total""#.to_owned(), report.total.clone())];
    series.extend(parts.into_iter().map(|((path, call), parts)| {
        let labels = match call {
            None => format!(r#"scope="file",path="{}""#, label(path)),
            Some(call) => format!(r#"scope="call",path="{}",call="{call}""#, label(path)),
        };
        (labels, Figures::sum(parts))
    }));
    for (index, (key, words)) in MEASURES.into_iter().enumerate() {
        let name = format!("floorcheck_{}_seconds", key.trim_end_matches("_ms"));
        writeln!(out, "# HELP {name} The {words}; quantile 1 is the maximum.\n# TYPE {name} summary")?;
        for (labels, figures) in &series {
            let measure = figures.measures()[index];
            for (quantile, millis) in ["0.5", "0.95", "0.99", "1"].into_iter().zip(measure.statistics()) {
                if let Some(millis) = millis {
                    writeln!(out, r#"{name}{{{labels},quantile="{quantile}"}} {}"#, (millis * 1e3).round() / 1e6)?;
                }
            }
            let micros = measure.histogram.iter().fold(0.0, |sum, &(micros, count)| sum + micros as f64 * count as f64);
            writeln!(out, "{name}_sum{{{labels}}} {}\n{name}_count{{{labels}}} {}", micros / 1e6, measure.count)?;
        }
    }
    // Gauges, since each describes a finished recording.
    for (index, (what, by, _)) in report.total.tallies().into_iter().enumerate() {
        writeln!(out, "# HELP floorcheck_{what} The {what} by {by}.\n# TYPE floorcheck_{what} gauge")?;
        for (labels, figures) in &series {
            for (key, count) in figures.tallies()[index].2 {
                writeln!(out, r#"floorcheck_{what}{{{labels},{by}="{}"}} {count}"#, label(key))?;
            }
        }
    }
    writeln!(
        out,
        "# HELP floorcheck_repeats The messages that repeat an earlier one.\n# TYPE floorcheck_repeats gauge"
    )?;
    series
        .iter()
        .try_for_each(|(labels, figures)| writeln!(out, "floorcheck_repeats{{{labels}}} {}", figures.repeats))?;
    writeln!(out, "# EOF")
}
