//! A ladder diagram for a terminal.

use super::chart::{Chart, Event, Happening};
use super::table::Style;
use super::text::plain;
use crate::rules::Severity;
use std::io::{self, Write};

const MAX_SPACING: usize = 30;

fn put(line: &mut Vec<char>, at: usize, text: &str) {
    for (index, c) in (at..).zip(text.chars()) {
        line.resize(line.len().max(index + 1), ' ');
        line[index] = c;
    }
}

fn label(event: &Event) -> String {
    let label = plain(&event.label());
    match event.what {
        Happening::State { .. } => format!("  [{label}]"),
        Happening::Finding { .. } => format!("! {label}"),
        _ => label,
    }
}

pub fn write(out: &mut dyn Write, chart: &Chart, style: Style) -> io::Result<()> {
    let parties = chart.involved();
    let widest = |text: fn(&Event) -> String| chart.events.iter().map(|it| text(it).chars().count()).max().unwrap_or(0);
    let frame_width = widest(|event| event.frame.to_string()).max(5);
    let time_width = widest(|event| format!("{:.3}", event.time)).max(4);
    // Three spaces and the last lifeline take a column each.
    let room = usize::from(style.width).saturating_sub(frame_width + time_width + widest(label) + 4);
    let narrowest = parties.len().to_string().len().max(2) + 1;
    let spacing = (room / parties.len().saturating_sub(1).max(1)).clamp(narrowest, MAX_SPACING);
    let column = |party: usize| parties.binary_search(&party).unwrap_or(0) * spacing;
    let labels_at = parties.len().saturating_sub(1) * spacing + 2;
    let (mut heads, mut lifelines) = (Vec::new(), Vec::new());
    writeln!(out, "Call {}", chart.call)?;
    for (number, &party) in (1..).zip(&parties) {
        let lifeline = &chart.parties[party];
        let user = lifeline.user.as_deref().map(|user| format!(" {}", plain(user))).unwrap_or_default();
        writeln!(out, "  {number}: {} ({}){user}", lifeline.address, lifeline.role)?;
        put(&mut heads, column(party), &number.to_string());
        put(&mut lifelines, column(party), "│");
    }
    writeln!(out, "\n{:>frame_width$} {:>time_width$} {}", "Frame", "Time", String::from_iter(heads))?;
    for event in &chart.events {
        let (mut line, from) = (lifelines.clone(), column(event.party));
        match (&event.what, event.receiver().map(column)) {
            (what, Some(to)) => {
                let stroke = if matches!(what, Happening::Burst { .. }) { "═" } else { "─" };
                put(&mut line, from.min(to) + 1, &stroke.repeat(from.abs_diff(to).saturating_sub(1)));
                put(&mut line, if to > from { to - 1 } else { to + 1 }, if to > from { ">" } else { "<" });
            }
            (Happening::State { .. }, _) => put(&mut line, from, "o"),
            _ => put(&mut line, from, "X"),
        }
        put(&mut line, labels_at, &label(event));
        let row = format!("{:>frame_width$} {:>time_width$.3} {}", event.frame, event.time, String::from_iter(line));
        match event.what {
            Happening::Finding { severity: Severity::Error, .. } if style.colour => {
                writeln!(out, "\x1b[31m{row}\x1b[0m")?
            }
            Happening::Finding { severity: Severity::Warning, .. } if style.colour => {
                writeln!(out, "\x1b[33m{row}\x1b[0m")?
            }
            _ => writeln!(out, "{row}")?,
        }
    }
    writeln!(out)
}
