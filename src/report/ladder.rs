//! A ladder diagram for a terminal.

use super::chart::{Chart, ChartRow, ChartRowContent};
use super::clock::{self, Times};
use super::table::Style;
use super::text::plain;
use crate::rules::Severity;
use std::io::{self, Write};
use std::ops::RangeInclusive;

/// Between two lifelines.
const SPACING: RangeInclusive<usize> = 3..=14;
/// The lifelines leave the labels this much, and a longer label goes on in the next line.
const LABEL: usize = 30;

fn put(line: &mut Vec<char>, at: usize, text: &str) {
    for (index, c) in (at..).zip(text.chars()) {
        line.resize(line.len().max(index + 1), ' ');
        line[index] = c;
    }
}

/// The lines beside an event.
fn labels(event: &ChartRow, width: usize) -> Vec<String> {
    let label = plain(&event.label());
    let texts = match &event.what {
        ChartRowContent::State { .. } => vec![("  ", format!("[{label}]"))],
        ChartRowContent::Finding { details, .. } => {
            vec![("! ", label), ("  ", details.first().cloned().unwrap_or_default())]
        }
        _ => vec![("", label)],
    };
    let lines = texts.iter().flat_map(|(indent, text)| {
        let options = textwrap::Options::new(width).word_splitter(textwrap::WordSplitter::NoHyphenation);
        textwrap::wrap(text, options.initial_indent(indent).subsequent_indent("  "))
    });
    lines.map(String::from).collect()
}

/// Each name over its lifeline. One that would reach the next goes higher up, in as many lines as keep them apart.
fn heads(names: &[&str], spacing: usize, width: usize) -> Vec<Vec<char>> {
    let mut lines = Vec::<Vec<char>>::new();
    let mut lowest = Vec::new();
    for (index, name) in names.iter().enumerate() {
        let column = index * spacing;
        let length = name.chars().count();
        let room = width.saturating_sub(column).max(LABEL);
        let name =
            if length > room { name.chars().take(room - 1).chain(['…']).collect() } else { (*name).to_owned() };
        let fits = length < spacing || index + 1 == names.len();
        put(&mut lowest, column, if fits { &name } else { "│" });
        if !fits {
            let free = lines.iter().position(|line| line.len() < column).unwrap_or(lines.len());
            lines.resize(lines.len().max(free + 1), Vec::new());
            put(&mut lines[free], column, &name);
        }
    }
    lines.push(lowest);
    lines
}

fn legend(out: &mut dyn Write, chart: &Chart, parties: &[usize], times: Times, style: Style) -> io::Result<()> {
    let start = clock::moment(times.origin + chart.events.first().map_or(0.0, |event| event.time));
    writeln!(out, "Call {}{}, from {start}", chart.call, if chart.part > 0 { " (continued)" } else { "" })?;
    for party in parties.iter().map(|&party| &chart.parties[party]) {
        let user = party.user.as_ref().map(|user| format!("{user} at ")).unwrap_or_default();
        let text = match party.user.is_some() || !party.name.starts_with(party.role) {
            _ if party.name == party.address => format!("{} ({})", party.address, party.role),
            true => format!("{}: {user}{} ({})", party.name, party.address, party.role),
            false => format!("{}: {}", party.name, party.address),
        };
        style.paragraph(out, "  ", &text)?;
    }
    writeln!(out)
}

pub fn write(out: &mut dyn Write, chart: &Chart, times: Times, style: Style) -> io::Result<()> {
    let parties = chart.involved();
    let time = |event: &ChartRow| times.show(times.origin + event.time, 3);
    let widest = |text: &dyn Fn(&ChartRow) -> String| chart.events.iter().map(|it| text(it).len()).max().unwrap_or(0);
    let frame_width = widest(&|event| event.frame.to_string()).max(5);
    let time_width = widest(&time).max(4);
    let margin = |frame: &str, time: &str| format!("{frame:>frame_width$} {time:>time_width$} ");
    let room = usize::from(style.width).saturating_sub(margin("", "").len());
    let gaps = parties.len().saturating_sub(1);
    let spacing = (room.saturating_sub(LABEL + 2) / gaps.max(1)).clamp(*SPACING.start(), *SPACING.end());
    let column = |party: usize| parties.binary_search(&party).unwrap_or(0) * spacing;
    let labels_at = gaps * spacing + 2;
    legend(out, chart, &parties, times, style)?;
    let heads = heads(&Vec::from_iter(parties.iter().map(|&party| &*chart.parties[party].name)), spacing, room);
    for (line, below) in heads.iter().zip((0..heads.len()).rev()) {
        writeln!(
            out,
            "{}{}",
            if below == 0 { margin("Frame", "Time") } else { margin("", "") },
            String::from_iter(line)
        )?;
    }
    let mut lifelines = Vec::new();
    for &party in parties.iter() {
        put(&mut lifelines, column(party), "│");
    }
    for event in &chart.events {
        let mut line = lifelines.clone();
        let from = column(event.party);
        match (&event.what, event.receiver().map(column)) {
            (what, Some(to)) => {
                let stroke = match what {
                    ChartRowContent::Burst { .. } => "═",
                    ChartRowContent::Message { is_sip: true, .. } => "╌",
                    _ => "─",
                };
                put(&mut line, from.min(to) + 1, &stroke.repeat(from.abs_diff(to).saturating_sub(1)));
                put(&mut line, if to > from { to - 1 } else { to + 1 }, if to > from { ">" } else { "<" });
            }
            (ChartRowContent::State { .. }, _) => put(&mut line, from, "o"),
            _ => put(&mut line, from, "X"),
        }
        let (on, off) = match event.severity().filter(|_| style.colour) {
            Some(Severity::Error) => ("\x1b[31m", "\x1b[0m"),
            Some(Severity::Warning) => ("\x1b[33m", "\x1b[0m"),
            _ => ("", ""),
        };
        let mut start = margin(&event.frame.to_string(), &time(event));
        for label in labels(event, room.saturating_sub(labels_at).max(LABEL)) {
            put(&mut line, labels_at, &label);
            writeln!(out, "{on}{start}{}{off}", String::from_iter(&line))?;
            (start, line) = (margin("", ""), lifelines.clone());
        }
    }
    writeln!(out)
}
