//! The charts that a page has room for: those with findings first, whatever the order in which they are offered.

use super::chart::Chart;
use crate::rules::Severity;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Octets of charts on one page.
pub const ROOM: usize = 12_000_000;

/// The lowest is drawn first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ChartRank {
    /// The worst finding in this part, and in its call.
    worst: Reverse<[Option<Severity>; 2]>,
    /// The path of the capture has this place in the run.
    pub file: usize,
    pub call: u32,
    pub part: u32,
}

impl ChartRank {
    /// The best that a part of this call can have.
    pub fn best(file: usize, call: u32, worst: Option<Severity>) -> Self {
        Self { worst: Reverse([worst; 2]), file, call, part: 0 }
    }
}

#[derive(Default)]
struct SelectedCharts {
    /// As JSON that is safe in a script element.
    charts: BTreeMap<ChartRank, String>,
    octets: usize,
    /// The best that had to go. None after it may stay, or the order of the offers would matter.
    cut_at: Option<ChartRank>,
}

#[derive(Default)]
pub struct ChartSelection(Mutex<SelectedCharts>);

/// JSON for a script element.
pub fn embedded(value: &impl serde::Serialize) -> serde_json::Result<String> {
    serde_json::to_string(value).map(|json| json.replace('<', "\\u003c"))
}

impl ChartSelection {
    fn selected(&self) -> MutexGuard<'_, SelectedCharts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn may_take(&self, place: ChartRank) -> bool {
        self.selected().cut_at.is_none_or(|cut| place < cut)
    }

    /// `call` is the best place of the chart's call, and `data` is what the page gets for the chart.
    pub fn offer(&self, call: ChartRank, chart: &Chart, data: &impl serde::Serialize) -> serde_json::Result<()> {
        let worst = chart.events.iter().filter_map(|event| event.severity()).max();
        let place = ChartRank { worst: Reverse([worst, call.worst.0[1]]), part: chart.part, ..call };
        if !self.may_take(place) {
            return Ok(());
        }
        let json = embedded(data)?;
        let mut shelves = self.selected();
        shelves.octets += json.len();
        shelves.charts.insert(place, json);
        while let Some((&last, _)) = shelves.charts.last_key_value()
            && (shelves.octets > ROOM || shelves.cut_at.is_some_and(|cut| last > cut))
        {
            shelves.octets -= shelves.charts.remove(&last).map_or(0, |json| json.len());
            shelves.cut_at = Some(shelves.cut_at.map_or(last, |cut| cut.min(last)));
        }
        Ok(())
    }

    pub fn into_charts(self) -> BTreeMap<ChartRank, String> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).charts
    }
}
