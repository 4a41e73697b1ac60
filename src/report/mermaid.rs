//! A Mermaid sequence diagram, to paste into a bug report.

use super::chart::{Chart, Happening};
use super::text::escaped;
use std::io::{self, Write};

fn text(text: &str) -> String {
    escaped(text, "#;<>&%`\"{}$", |c| format!("#{};", u32::from(c)))
}

/// All calls go in one diagram, so that the output is one Mermaid document.
pub fn write(out: &mut dyn Write, charts: &[Chart]) -> io::Result<()> {
    writeln!(out, "sequenceDiagram")?;
    for chart in charts {
        let id = |party: usize| format!("c{}p{party}", chart.call);
        for party in chart.involved() {
            let lifeline = &chart.parties[party];
            let name = text(lifeline.user.as_deref().unwrap_or(lifeline.role));
            writeln!(
                out,
                "    participant {} as call {} {name}<br/>{}",
                id(party),
                chart.call,
                text(&lifeline.address)
            )?;
        }
        for event in &chart.events {
            let (from, label) = (id(event.party), text(&event.label()));
            match event.what {
                Happening::Message { to, .. } => writeln!(out, "    {from}->>{}: [{}] {label}", id(to), event.frame)?,
                Happening::Burst { to, .. } => writeln!(out, "    {from}--){}: [{}] {label}", id(to), event.frame)?,
                Happening::State { .. } => writeln!(out, "    Note over {from}: {label}")?,
                Happening::Finding { .. } => {
                    writeln!(
                        out,
                        "    rect rgb(255, 215, 215)\n    Note over {from}: [{}] {label}\n    end",
                        event.frame
                    )?;
                }
            }
        }
    }
    Ok(())
}
