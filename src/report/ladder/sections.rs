//! Which parties of a chart get a column. Where the terminal has no room for all, those who act get one each and the
//! listeners share one. Where it has none for all who act either, the chart is cut into sections.

use crate::calls::Role;
use crate::report::chart::{Chart, ChartRow, ChartRowContent};
use foldhash::HashSet;
use std::collections::BTreeSet;

/// The titles of the control messages that a mere listener sends.
const ACKNOWLEDGEMENTS: [&str; 2] = ["Floor Ack", "Acknowledgement"];

/// Rows that are drawn under the same heads.
pub struct Section<'a> {
    pub rows: &'a [ChartRow],
    /// The parties with a column of their own, in order.
    pub drawn: Vec<usize>,
    /// The parties that share the last column, in order. Empty if there is no such column.
    pub listeners: Vec<usize>,
}

impl<'a> Section<'a> {
    fn new(rows: &'a [ChartRow], actors: &BTreeSet<usize>, max_columns: usize) -> Self {
        let involved: BTreeSet<_> = rows.iter().flat_map(ends).collect();
        let is_drawn = |party: &usize| involved.len() <= max_columns || actors.contains(party);
        let (drawn, listeners) = involved.iter().copied().partition(is_drawn);
        Self { rows, drawn, listeners }
    }

    pub fn columns(&self) -> usize {
        self.drawn.len() + usize::from(!self.listeners.is_empty())
    }

    pub fn column(&self, party: usize) -> usize {
        self.drawn.binary_search(&party).unwrap_or(self.drawn.len())
    }

    /// The end of a row that is in the listeners' column.
    pub fn listener_of(&self, row: &ChartRow) -> Option<usize> {
        ends(row).find(|&party| self.column(party) == self.drawn.len())
    }
}

fn ends(row: &ChartRow) -> impl Iterator<Item = usize> + use<> {
    [row.party].into_iter().chain(row.receiver())
}

pub fn is_user(chart: &Chart, party: usize) -> bool {
    [Role::Participant.name(), Role::OffNetwork.name()].contains(&chart.parties[party].role)
}

/// Whether the party of a row does more in it than listen, acknowledge, join or leave.
pub fn is_action(row: &ChartRow) -> bool {
    match &row.what {
        ChartRowContent::Message { title, is_sip, .. } => {
            !is_sip && !ACKNOWLEDGEMENTS.iter().any(|name| title.starts_with(name))
        }
        _ => !row.is_state(),
    }
}

/// `max_columns` is at least 3: one for each end of a row, and one for the listeners.
pub fn split(chart: &Chart, max_columns: usize) -> Vec<Section<'_>> {
    let rows = &chart.events[..];
    if chart.involved().len() <= max_columns {
        return vec![Section::new(rows, &BTreeSet::new(), max_columns)];
    }
    let at_fault: HashSet<u64> = rows.iter().filter(|row| row.severity().is_some()).map(|row| row.frame).collect();
    let mut sections = Vec::new();
    let mut actors = BTreeSet::new();
    let mut start = 0;
    for (index, row) in rows.iter().enumerate() {
        let is_at_fault = row.is_lost() || row.receiver().is_some() && at_fault.contains(&row.frame);
        let acts = |&party: &usize| is_at_fault || !is_user(chart, party) || party == row.party && is_action(row);
        let newcomers = ends(row).filter(acts).filter(|party| !actors.contains(party)).count();
        if actors.len() + newcomers >= max_columns {
            sections.push(Section::new(&rows[start..index], &std::mem::take(&mut actors), max_columns));
            start = index;
        }
        actors.extend(ends(row).filter(acts));
    }
    sections.push(Section::new(&rows[start..], &actors, max_columns));
    sections
}
