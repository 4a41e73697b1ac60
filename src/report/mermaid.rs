//! A Mermaid sequence diagram, to paste into a bug report. All calls go in one, so that the output is one document.

use super::chart::{Chart, ChartRowContent};
use super::clock::Times;
use super::forwarding::Forwarding;
use super::text::escaped;
use std::collections::BTreeSet;
use std::io::{self, Write};

fn text(text: &str) -> String {
    escaped(text, "#;<>&%`\"{}$", |c| format!("#{};", u32::from(c)))
}

pub struct Diagram {
    times: Times,
    /// Of the call at hand.
    declared: BTreeSet<usize>,
}

impl Diagram {
    pub fn start(out: &mut dyn Write, times: Times) -> io::Result<Self> {
        writeln!(out, "sequenceDiagram").map(|()| Self { times, declared: BTreeSet::new() })
    }

    pub fn add(&mut self, out: &mut dyn Write, chart: &Chart) -> io::Result<()> {
        let call = chart.call;
        let id = |party: usize| format!("c{}p{party}", chart.call);
        if chart.part == 0 {
            self.declared.clear();
        }
        for party in chart.involved().into_iter().filter(|&party| self.declared.insert(party)) {
            let lifeline = &chart.parties[party];
            let name = text(lifeline.user.as_deref().unwrap_or(lifeline.role));
            let address = text(&lifeline.address);
            writeln!(out, "    participant {} as call {call} {name}<br/>{address}", id(party))?;
        }
        let forwarding = Forwarding::new(chart);
        for event in &chart.events {
            let from = id(event.party);
            let label = text(&forwarding.label(event).text);
            let place = match self.times.on_clock {
                true => format!("[{} {}]", event.frame, self.times.show(self.times.origin + event.time, 3)),
                false => format!("[{}]", event.frame),
            };
            match event.what {
                ChartRowContent::Message { to, is_lost: true, .. } => {
                    writeln!(out, "    {from}-x{}: {place} {label}", id(to))?
                }
                ChartRowContent::Message { to, is_sip: false, .. } => {
                    writeln!(out, "    {from}->>{}: {place} {label}", id(to))?
                }
                ChartRowContent::Message { to, .. } => writeln!(out, "    {from}-->>{}: {place} {label}", id(to))?,
                ChartRowContent::Burst { to, .. } => writeln!(out, "    {from}--){}: {place} {label}", id(to))?,
                ChartRowContent::State { .. } => writeln!(out, "    Note over {from}: {label}")?,
                ChartRowContent::Finding { .. } => {
                    writeln!(out, "    rect rgb(255, 215, 215)\n    Note over {from}: {place} {label}\n    end")?
                }
            }
        }
        Ok(())
    }
}
