//! Statistics as OpenMetrics text. The `scope` label is `total`, `file`, `call` or `part`; select one before summing.

use super::stats::{DIRECTIONS, Distribution, Figures, Loss, MEASURES, Part, StatsReport, TimerUse};
use super::text::plain;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Write};

fn label(text: &str) -> String {
    plain(text).replace('\\', "\\\\").replace('"', "\\\"")
}

/// The upper bounds of the buckets of the access time, in microseconds.
const ACCESS_BUCKETS: [u64; 9] = [10_000, 25_000, 50_000, 100_000, 200_000, 300_000, 500_000, 1_000_000, 3_000_000];

/// The figures of one scope.
struct Series {
    labels: String,
    /// The start of an interval, in seconds since 1970.
    time: Option<f64>,
    figures: Figures,
}

impl Series {
    fn of_part(part: &Part) -> Self {
        let values = part.by.keys().map(|&it| format!(r#",{}="{}""#, it.name(), label(part.value(it))));
        let labels = format!(r#"scope="part"{}"#, values.collect::<String>());
        Self { labels, time: part.start, figures: part.figures.get() }
    }
}

/// Prometheus loads samples with a time only from a file that has no others, so intervals stand alone.
fn series(report: &StatsReport, per_call: bool) -> Vec<Series> {
    if report.parts.iter().any(|part| part.start.is_some()) {
        return report.parts.iter().filter(|part| part.start.is_some()).map(Series::of_part).collect();
    }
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
        Series { labels, time: None, figures: Figures::sum(parts) }
    });
    let total = Series { labels: r#"scope="total""#.to_owned(), time: None, figures: report.total.clone() };
    [total].into_iter().chain(scopes).chain(report.parts.iter().map(Series::of_part)).collect()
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
    series: &'a [Series],
    Metric { name, kind, help }: Metric<'_>,
    samples: impl Fn(&'a Figures) -> Vec<(String, T)>,
    write: impl Fn(&mut dyn Write, Sample<'_>, T) -> io::Result<()>,
) -> io::Result<()> {
    let name = format!("floorcheck_{name}");
    writeln!(out, "# HELP {name} {help}.\n# TYPE {name} {kind}")?;
    let mut all = Vec::new();
    for Series { labels, time, figures } in series {
        all.extend(samples(figures).into_iter().map(|(more, value)| (labels.clone() + &more, time, value)));
    }
    if series.iter().any(|it| it.time.is_some()) {
        // The samples of one series must follow one another. They stay in the order of their times.
        all.sort_by(|(a, ..), (b, ..)| a.cmp(b));
    }
    all.into_iter().try_for_each(|(labels, time, value)| {
        let time = time.map(|time| format!(" {time}")).unwrap_or_default();
        write(out, Sample { name: &name, labels: &labels, time: &time }, value)
    })
}

/// What the lines of one sample have in common. `time` is empty, or has a space before it.
#[derive(Clone, Copy)]
struct Sample<'a> {
    name: &'a str,
    labels: &'a str,
    time: &'a str,
}

fn summary(out: &mut dyn Write, sample: Sample<'_>, measure: &Distribution) -> io::Result<()> {
    let Sample { name, labels, time } = sample;
    for (quantile, millis) in ["0.5", "0.95", "0.99", "1"].into_iter().zip(measure.statistics()) {
        if let Some(millis) = millis {
            writeln!(out, r#"{name}{{{labels},quantile="{quantile}"}} {}{time}"#, (millis * 1e3).round() / 1e6)?;
        }
    }
    sum_and_count(out, sample, measure)
}

fn histogram(out: &mut dyn Write, sample: Sample<'_>, measure: &Distribution) -> io::Result<()> {
    let Sample { name, labels, time } = sample;
    for micros in ACCESS_BUCKETS {
        let bound = micros as f64 / 1e6;
        writeln!(out, r#"{name}_bucket{{{labels},le="{bound:?}"}} {}{time}"#, measure.count_within(micros))?;
    }
    writeln!(out, r#"{name}_bucket{{{labels},le="+Inf"}} {}{time}"#, measure.count)?;
    sum_and_count(out, sample, measure)
}

fn sum_and_count(
    out: &mut dyn Write,
    Sample { name, labels, time }: Sample<'_>,
    measure: &Distribution,
) -> io::Result<()> {
    let micros = measure.histogram.iter().fold(0.0, |sum, &(micros, count)| sum + micros as f64 * count as f64);
    writeln!(out, "{name}_sum{{{labels}}} {}{time}\n{name}_count{{{labels}}} {}{time}", micros / 1e6, measure.count)
}

/// The counts are gauges, since each describes a finished recording.
fn gauge(out: &mut dyn Write, Sample { name, labels, time }: Sample<'_>, value: impl Display) -> io::Result<()> {
    writeln!(out, "{name}{{{labels}}} {value}{time}")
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
    let head = Metric { name: "access_seconds", kind: "histogram", help: "The access time, in a form that adds up" };
    family(out, series, head, |it| vec![(String::new(), &it.access_time_ms)], histogram)?;
    for (index, (by, _)) in report.total.press_tallies().into_iter().enumerate() {
        let sample = |&(key, count): &(&str, u64)| (format!(r#",{by}="{key}""#), count);
        let head = Metric { name: &format!("presses_by_{by}"), kind: "gauge", help: &format!("The presses by {by}") };
        family(out, series, head, |it| it.press_tallies()[index].1.iter().map(sample).collect(), gauge)?;
    }
    writeln!(out, "# EOF")
}
