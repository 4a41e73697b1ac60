//! Statistics for a terminal.

use super::{DIRECTIONS, Dimension, Figures, Loss, MEASURES, Part, StatsReport};
use crate::report::clock;
use crate::report::names::Names;
use crate::report::parallel::write_each;
use crate::report::table::{ROWS_PER_TABLE, Style, right};
use crate::report::text::{plain, some_of};
use crate::rules::counted;
use comfy_table::Cell;
use std::collections::BTreeMap;
use std::io::{self, Write};

/// Values listed for one timer, those of the most parties first.
const MAX_VALUES: usize = 5;

pub fn write(out: &mut dyn Write, report: &StatsReport, per_call: bool, style: Style) -> io::Result<()> {
    write_each(out, &report.files, |out, file| {
        figures(out, &plain(&file.path), &file.figures, style)?;
        file.error.iter().try_for_each(|error| style.paragraph(out, "  ", &format!("Could not be read: {error}")))?;
        for call in file.calls.iter().filter(|_| per_call) {
            figures(out, &format!("{}, call {}", plain(&file.path), call.id), &call.figures.get(), style)?;
        }
        Ok(())
    })?;
    if report.files.len() > 1 {
        figures(out, "Total", &report.total, style)?;
    }
    parts(out, &report.parts, style)
}

fn figures(out: &mut dyn Write, title: &str, figures: &Figures, style: Style) -> io::Result<()> {
    let mut table = style.table(&["Milliseconds", "count", "p50", "p95", "p99", "max"].map(|name| (name, None)), false);
    // Mouth to ear is the last measure, and needs several capture points.
    let count = MEASURES.len() - usize::from(figures.mouth_to_ear_ms.count == 0);
    for ((_, name), measure) in MEASURES.into_iter().zip(figures.measures()).take(count) {
        let values = measure.statistics().map(|value| right(value.map_or("-".into(), |value| format!("{value:.2}"))));
        table.add_row([Cell::new(name), right(measure.count)].into_iter().chain(values));
    }
    let messages = counted(figures.messages, "message");
    let repeats = counted(figures.repeats, "repeat");
    writeln!(out, "{title}: {messages}, {repeats}\n{table}")?;
    if let Some(percent) = figures.access_within_300_ms.percent {
        let share = figures.access_within_300_ms;
        writeln!(out, "  access within 300 ms: {} of {} ({percent}%)", share.count, counted(share.of, "grant"))?;
    }
    for (title, (_, counts)) in ["presses", "trouble"].into_iter().zip(figures.press_tallies()) {
        let mut seen = counts.into_iter().filter(|&(_, count)| count > 0).peekable();
        if seen.peek().is_some() {
            style.list(out, title, seen.map(|(name, count)| format!("{count} × {name}")))?;
        }
    }
    loss_lines(figures).iter().try_for_each(|line| style.paragraph(out, "  ", line))?;
    for (what, by, counts) in figures.tallies().into_iter().filter(|(_, _, counts)| !counts.is_empty()) {
        let prefix = if by == "cause" { "cause " } else { "" };
        style.list(out, what, counts.iter().map(|(key, count)| format!("{count} × {prefix}{key}")))?;
    }
    if !figures.timers.is_empty() {
        writeln!(out, "  timers as seen:")?;
    }
    timer_lines(figures).iter().try_for_each(|line| style.paragraph(out, "    ", line))?;
    writeln!(out)
}

/// A row for each part, with what a dashboard would show of it.
fn parts(out: &mut dyn Write, parts: &[Part], style: Style) -> io::Result<()> {
    let has_start = parts.iter().any(|part| part.start.is_some());
    let is_used = |dimension: &Dimension| parts.iter().any(|part| part.by.contains_key(dimension));
    let dimensions: Vec<_> = Dimension::ALL.into_iter().filter(is_used).collect();
    let names = Names::new(parts.iter().flat_map(|part| dimensions.iter().map(|&dimension| part.value(dimension))));
    let keys = dimensions.iter().map(|&dimension| ["Group", "Server", "User"][dimension as usize]);
    let titles = has_start.then_some("From").into_iter().chain(keys).chain(["Presses", "≤300 ms", "p95 ms", "Trouble"]);
    let columns: Vec<_> = titles.map(|title| (title, None)).collect();
    for parts in parts.chunks(ROWS_PER_TABLE) {
        let mut table = style.table(&columns, false);
        for part in parts {
            let figures = part.figures.get();
            let start = part.start.map(|start| clock::local(start).strftime("%F %T").to_string());
            let values = dimensions.iter().map(|&dimension| names.of(part.value(dimension)));
            let keys = has_start.then(|| start.unwrap_or_default()).into_iter().chain(values);
            let troubles = figures.presses_by_trouble.named().filter(|&(_, count)| count > 0);
            let troubles: Vec<_> = troubles.map(|(name, count)| format!("{count} {name}")).collect();
            table.add_row(keys.map(|key| Cell::new(if key.is_empty() { "-".into() } else { key })).chain([
                right(figures.presses),
                right(figures.access_within_300_ms.percent.map_or("-".into(), |percent| format!("{percent}%"))),
                right(figures.access_time_ms.p95.map_or("-".into(), |p95| format!("{p95:.2}"))),
                Cell::new(troubles.join(", ")),
            ]));
        }
        writeln!(out, "{table}\n")?;
    }
    Ok(())
}

/// "uplink RTP: 2 of 400 packets lost (0.5%)", for each direction that has any.
pub fn loss_lines(figures: &Figures) -> Vec<String> {
    let line = |(direction, loss): (&str, Loss)| {
        let sent = counted(loss.received.saturating_add(loss.lost), "packet");
        Some(format!("{direction} RTP: {} of {sent} lost ({}%)", loss.lost, loss.percent?))
    };
    DIRECTIONS.into_iter().zip(figures.losses()).filter_map(line).collect()
}

/// "T101 1.0 s, 3 sends: sip:a@mcptt.example, 192.0.2.7". Parties that use the same values share a line.
pub fn timer_lines(figures: &Figures) -> Vec<String> {
    let mut lines = Vec::new();
    for uses in figures.timers.chunk_by(|a, b| a.timer == b.timer) {
        let mut parties: BTreeMap<String, Vec<&str>> = BTreeMap::new();
        for it in uses {
            let values = it.duration_ms.p50.map(roughly).into_iter().chain(it.sends.map(|it| counted(it, "send")));
            parties.entry(values.collect::<Vec<_>>().join(", ")).or_default().push(&it.party);
        }
        let timer = &uses[0].timer;
        let mut groups = Vec::from_iter(parties);
        groups.sort_by_key(|(_, parties)| std::cmp::Reverse(parties.len()));
        let rest = groups.split_off(groups.len().min(MAX_VALUES));
        lines.extend(groups.iter().map(|(values, parties)| format!("{timer} {values}: {}", some_of(parties))));
        lines.extend(
            (!rest.is_empty()).then(|| format!("{timer}: {} in the JSON report", counted(rest.len(), "more value"))),
        );
    }
    lines
}

/// To two significant digits, which leaves out most jitter.
fn roughly(millis: f64) -> String {
    match millis {
        9_950.0.. => format!("{:.0} s", millis / 1e3),
        995.0.. => format!("{:.1} s", millis / 1e3),
        100.0.. => format!("{:.0} ms", (millis / 10.0).round() * 10.0),
        _ => format!("{millis:.0} ms"),
    }
}
