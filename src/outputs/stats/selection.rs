//! Sums the cells that a filter wants, as a whole and by group, server, user and interval.

use super::cell::Cell;
use super::collector::sum_by_call;
use super::slices::interval_start;
use crate::calls::{LegId, Role};
use crate::capture::time::Nanos;
use crate::outputs::recording::Excerpt;
use crate::report::stats::{Dimension, Figures, FileStats, PackedFigures, Part, PartKey};
use std::collections::BTreeMap;

/// How the figures are to be split. By default they are not.
#[derive(Clone, Debug, Default)]
pub struct Breakdown {
    pub by: Vec<Dimension>,
    pub every: Option<Nanos>,
}

impl Breakdown {
    pub fn is_wanted(&self) -> bool {
        !self.by.is_empty() || self.every.is_some()
    }
}

fn figures_of_findings(rule: &str, count: u64) -> Figures {
    Figures { findings_by_rule: [(rule.to_owned(), count)].into(), ..Figures::default() }
}

impl Excerpt<'_> {
    /// The statistics of the excerpt. `cells` are all those of its capture, cut by its span and by the `breakdown`.
    pub fn stats(&self, cells: &[Cell], breakdown: &Breakdown, per_call: bool) -> FileStats {
        let mut of_findings = Vec::new();
        let mut of_capture = Vec::new();
        for tally in self.finding_tallies() {
            let figures = figures_of_findings(tally.rule, tally.count);
            match tally.leg_id {
                Some(leg_id) => of_findings.push(Cell {
                    leg_id,
                    slice: tally.time.unwrap_or(Nanos::MIN),
                    figures: PackedFigures::new(&figures),
                }),
                None => of_capture.push(figures),
            }
        }
        let is_wanted = |cell: &&Cell| self.has_leg(cell.leg_id) && self.span.contains(&cell.slice);
        let wanted = || cells.iter().filter(is_wanted).chain(&of_findings);

        let mut by_key: BTreeMap<PartKey, Vec<&Cell>> = BTreeMap::new();
        // A finding beyond the cap has no time, and so is in no interval.
        let has_part = |cell: &&Cell| breakdown.is_wanted() && (breakdown.every.is_none() || cell.slice != Nanos::MIN);
        for cell in wanted().filter(has_part) {
            by_key.entry(self.key_of(cell, breakdown)).or_default().push(cell);
        }
        let part = |(key, cells): (PartKey, Vec<&Cell>)| {
            Part::new(key, &Figures::sum(cells.into_iter().map(|cell| cell.figures.get())))
        };
        let numbers = self.calls().map(|(number, _)| number).filter(|_| per_call);
        FileStats {
            path: self.report.path.clone(),
            error: self.report.error.clone(),
            figures: Figures::sum(wanted().map(|cell| cell.figures.get()).chain(of_capture)),
            calls: sum_by_call(wanted(), self.recording.directory(), numbers),
            parts: by_key.into_iter().map(part).collect(),
        }
    }

    fn key_of(&self, cell: &Cell, breakdown: &Breakdown) -> PartKey {
        PartKey {
            by: breakdown.by.iter().map(|&dimension| (dimension, self.value_of(cell.leg_id, dimension))).collect(),
            start: breakdown.every.map(|length| interval_start(cell.slice, length)),
        }
    }

    /// A participant that the capture never names stands under its IP address.
    fn value_of(&self, leg_id: LegId, dimension: Dimension) -> Option<String> {
        let entry = self.recording.entry(self.recording.entry(leg_id).effective_id);
        match dimension {
            Dimension::Group => self.report.calls[entry.call as usize - 1].group.clone(),
            Dimension::Server => (entry.role != Role::OffNetwork).then(|| entry.peer.host.ip().to_string()),
            Dimension::User => {
                Some(entry.user.as_deref().map_or_else(|| entry.address.host.ip().to_string(), str::to_owned))
            }
        }
    }
}
