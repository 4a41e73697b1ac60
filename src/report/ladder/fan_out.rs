//! Makes one row of the rows that differ only in which listener they are about.

use super::sections::{Section, is_action, is_user};
use crate::report::chart::{Chart, ChartRow};
use crate::rules::counted;
use foldhash::{HashMap, HashSet};

/// The copies of a message for all listeners are at most so many seconds apart.
const MAX_SPREAD: f64 = 1.0;

pub struct FoldedRow<'a> {
    pub first: &'a ChartRow,
    /// The listeners for whose rows it stands. Empty for a row between parties with columns of their own.
    listeners: HashSet<usize>,
}

impl FoldedRow<'_> {
    /// "to 28 listeners", or "from user7" for a single one.
    pub fn whom(&self, chart: &Chart) -> Option<String> {
        let &any = self.listeners.iter().next()?;
        let whom = match self.listeners.len() {
            1 => chart.parties[any].name.clone(),
            count => counted(count, "listener"),
        };
        let preposition = match self.first.receiver() {
            None => "at",
            Some(to) if self.listeners.contains(&to) => "to",
            Some(_) => "from",
        };
        Some(format!("{preposition} {whom}"))
    }
}

pub fn fold<'a>(chart: &Chart, section: &Section<'a>) -> Vec<FoldedRow<'a>> {
    let mut folded: Vec<FoldedRow<'a>> = Vec::new();
    // By columns and label, the index of the row that further listeners can join.
    let mut open: HashMap<_, usize> = HashMap::default();
    for row in section.rows {
        let Some(listener) = section.listener_of(row) else {
            // What follows a participant's action may be caused by it, and so has to stay below it.
            if is_user(chart, row.party) && is_action(row) && row.receiver().is_some() {
                open.clear();
            }
            folded.push(FoldedRow { first: row, listeners: HashSet::default() });
            continue;
        };
        let key = (section.column(row.party), row.receiver().map(|to| section.column(to)), row.label());
        let earlier = open.get(&key).map(|&index| &mut folded[index]);
        if !earlier.is_some_and(|it| row.time - it.first.time <= MAX_SPREAD && it.listeners.insert(listener)) {
            open.insert(key, folded.len());
            folded.push(FoldedRow { first: row, listeners: HashSet::from_iter([listener]) });
        }
    }
    folded
}
