//! A ladder diagram for a terminal.

use super::chart::{Chart, Happening};
use super::table::Style;
use super::text::plain;
use std::io::{self, Write};

/// Frame and time.
const MARGIN: usize = 15;
/// Room for a label to the right of the last lifeline.
const LABEL: usize = 24;
const MIN_SPACING: usize = 3;
const MAX_SPACING: usize = 30;

fn put(line: &mut Vec<char>, at: usize, text: &str) {
    for (index, c) in (at..).zip(text.chars()) {
        line.resize(line.len().max(index + 1), ' ');
        line[index] = c;
    }
}

pub fn write(out: &mut dyn Write, chart: &Chart, style: Style) -> io::Result<()> {
    let parties = chart.involved();
    let room = usize::from(style.width).saturating_sub(MARGIN + 1);
    let spacing =
        (room.saturating_sub(LABEL + 8) / parties.len().saturating_sub(1).max(1)).clamp(MIN_SPACING, MAX_SPACING);
    let column = |party: usize| parties.binary_search(&party).unwrap_or(0) * spacing;
    let labels_at = parties.len().saturating_sub(1) * spacing + 2;
    let (mut heads, mut lifelines) = (Vec::new(), Vec::new());
    writeln!(out, "Call {}", chart.call)?;
    for (number, &party) in (1..).zip(&parties) {
        let lifeline = &chart.parties[party];
        writeln!(
            out,
            "  {number}: {} ({}) {}",
            lifeline.address,
            lifeline.role,
            plain(lifeline.user.as_deref().unwrap_or_default())
        )?;
        put(&mut heads, column(party), &number.to_string());
        put(&mut lifelines, column(party), "│");
    }
    writeln!(out, "\n Frame    Time {}", String::from_iter(heads))?;
    for event in &chart.events {
        let (mut line, from) = (lifelines.clone(), column(event.party));
        let label = match (&event.what, event.receiver().map(column)) {
            (what, Some(to)) => {
                let stroke = if matches!(what, Happening::Burst { .. }) { "═" } else { "─" };
                put(&mut line, from.min(to) + 1, &stroke.repeat(from.abs_diff(to).saturating_sub(1)));
                put(&mut line, if to > from { to - 1 } else { to + 1 }, if to > from { ">" } else { "<" });
                event.label()
            }
            (Happening::State { .. }, _) => {
                put(&mut line, from, "o");
                format!("  [{}]", event.label())
            }
            _ => {
                put(&mut line, from, "X");
                format!("! {}", event.label())
            }
        };
        put(&mut line, labels_at, &plain(&label));
        writeln!(out, "{:>6} {:>7.3} {}", event.frame, event.time, String::from_iter(line))?;
    }
    writeln!(out)
}
