//! Statistics as OpenMetrics text. The `scope` label is `total`, `file` or `call`; select one before summing.

use super::stats::{DIRECTIONS, Distribution, Figures, Loss, MEASURES, StatsReport, TimerUse};
use super::text::plain;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Write};

fn label(text: &str) -> String {
    plain(text).replace('\\', "\\\\").replace('"', "\\\"")
}

/// The labels of each scope, and its figures.
fn series(report: &StatsReport, per_call: bool) -> Vec<(String, Figures)> {
    // Merged reports can have several captures of one name, and a series may appear only once.
    let mut parts: BTreeMap<(&str, Option<u32>), Vec<Figures>> = BTreeMap::new();
    for file in &report.files {
        parts.entry((&file.path, None)).or_default().push(file.figures.clone());
        for call in file.calls.iter().filter(|_| per_call) {
            parts.entry((&file.path, Some(call.id))).or_default().push(call.figures.get());
        }
    }
    let scopes = parts.into_iter().map(|((path, call), parts)| {
        let labels = match call {
            None => format!(r#"scope="file",path="{}""#, label(path)),
            Some(call) => format!(r#"scope="call",path="{}",call="{call}""#, label(path)),
        };
        (labels, Figures::sum(parts))
    });
    [(r#"scope="total""#.to_owned(), report.total.clone())].into_iter().chain(scopes).collect()
}

/// What the `# HELP` and `# TYPE` lines say of a metric.
struct Metric<'a> {
    name: &'a str,
    kind: &'a str,
    help: &'a str,
}

/// A metric family. `samples` gives the further labels of each of a scope's samples, with a comma before each.
fn family<'a, T>(
    out: &mut dyn Write,
    series: &'a [(String, Figures)],
    Metric { name, kind, help }: Metric<'_>,
    samples: impl Fn(&'a Figures) -> Vec<(String, T)>,
    write: impl Fn(&mut dyn Write, &str, &str, T) -> io::Result<()>,
) -> io::Result<()> {
    let name = format!("floorcheck_{name}");
    writeln!(out, "# HELP {name} {help}.\n# TYPE {name} {kind}")?;
    for (scope, figures) in series {
        samples(figures)
            .into_iter()
            .try_for_each(|(more, value)| write(out, &name, &(scope.clone() + &more), value))?;
    }
    Ok(())
}

fn summary(out: &mut dyn Write, name: &str, labels: &str, measure: &Distribution) -> io::Result<()> {
    for (quantile, millis) in ["0.5", "0.95", "0.99", "1"].into_iter().zip(measure.statistics()) {
        if let Some(millis) = millis {
            writeln!(out, r#"{name}{{{labels},quantile="{quantile}"}} {}"#, (millis * 1e3).round() / 1e6)?;
        }
    }
    let micros = measure.histogram.iter().fold(0.0, |sum, &(micros, count)| sum + micros as f64 * count as f64);
    writeln!(out, "{name}_sum{{{labels}}} {}\n{name}_count{{{labels}}} {}", micros / 1e6, measure.count)
}

/// The counts are gauges, since each describes a finished recording.
fn gauge(out: &mut dyn Write, name: &str, labels: &str, value: impl Display) -> io::Result<()> {
    writeln!(out, "{name}{{{labels}}} {value}")
}

fn by_direction<T>(figures: &Figures, value: impl Fn(Loss) -> Option<T>) -> Vec<(String, T)> {
    let losses = DIRECTIONS.into_iter().zip(figures.losses());
    losses.filter_map(|(direction, loss)| Some((format!(r#",direction="{direction}""#), value(loss)?))).collect()
}

fn by_timer<'a, T>(figures: &'a Figures, value: impl Fn(&'a TimerUse) -> Option<T>) -> Vec<(String, T)> {
    let labels = |it: &TimerUse| format!(r#",timer="{}",party="{}""#, label(&it.timer), label(&it.party));
    figures.timers.iter().filter_map(|it| Some((labels(it), value(it)?))).collect()
}

pub fn write(out: &mut dyn Write, report: &StatsReport, per_call: bool) -> io::Result<()> {
    let series = &series(report, per_call)[..];
    for (index, (key, words)) in MEASURES.into_iter().enumerate() {
        let name = format!("{}_seconds", key.trim_end_matches("_ms"));
        let head = Metric { name: &name, kind: "summary", help: &format!("The {words}; quantile 1 is the maximum") };
        family(out, series, head, |it| vec![(String::new(), it.measures()[index])], summary)?;
    }
    let head = Metric { name: "timer_seconds", kind: "summary", help: "How long a party's timer was seen to run" };
    family(out, series, head, |it| by_timer(it, |it| Some(&it.duration_ms)), summary)?;
    let head = Metric { name: "timer_sends", kind: "gauge", help: "The most sends in one run of a party's repeats" };
    family(out, series, head, |it| by_timer(it, |it| it.sends), gauge)?;
    let head = Metric { name: "rtp_received", kind: "gauge", help: "The RTP packets in the capture" };
    family(out, series, head, |it| by_direction(it, |loss| Some(loss.received)), gauge)?;
    let head = Metric {
        name: "rtp_lost",
        kind: "gauge",
        help: "The RTP packets that their sequence numbers show to be missing",
    };
    family(out, series, head, |it| by_direction(it, |loss| Some(loss.lost)), gauge)?;
    let head = Metric { name: "rtp_loss_ratio", kind: "gauge", help: "The share of RTP packets that is missing" };
    family(out, series, head, |it| by_direction(it, |loss| Some((loss.percent? * 1e4).round() / 1e6)), gauge)?;
    for (index, (what, by, _)) in report.total.tallies().into_iter().enumerate() {
        let sample = |(key, count): (&String, &u64)| (format!(r#",{by}="{}""#, label(key)), *count);
        let head = Metric { name: what, kind: "gauge", help: &format!("The {what} by {by}") };
        family(out, series, head, |it| it.tallies()[index].2.iter().map(sample).collect(), gauge)?;
    }
    let head = Metric { name: "repeats", kind: "gauge", help: "The messages that repeat an earlier one" };
    family(out, series, head, |it| vec![(String::new(), it.repeats)], gauge)?;
    writeln!(out, "# EOF")
}
