//! The presses on a page: those with trouble and the access times for each capture, and all for a call that is drawn.

use crate::report::chart::Chart;
use crate::report::names::Names;
use crate::report::presses::{PressRow, Trouble};
use crate::report::text::plain;
use serde::Serialize;
use std::collections::BTreeMap;

/// The presses with trouble that a page lists, and the fewest for each of its captures.
const MAX_TROUBLED: usize = 2_000;
const MIN_TROUBLED: usize = 3;
/// Likewise, the access times that it plots.
const MAX_PLOTTED: usize = 4_000;
const MIN_PLOTTED: usize = 2;

#[derive(Clone, Serialize)]
pub struct ListedPress {
    frame: u64,
    time: f64,
    call: u32,
    /// The user, or else the address.
    party: String,
    words: String,
    trouble: Vec<Trouble>,
}

/// A part of a call's chart, with the presses that start in it.
#[derive(Serialize)]
pub struct DrawnPart<'a> {
    #[serde(flatten)]
    pub chart: &'a Chart,
    pub presses: Vec<ListedPress>,
}

/// The time, the milliseconds, the call and the frame of a press.
#[derive(Clone, Copy, Serialize)]
struct AccessTime(f64, f64, u32, u64);

/// The presses of one capture.
#[derive(Default, Serialize)]
pub struct PressList {
    count: u64,
    troubled_count: u64,
    by_trouble: BTreeMap<&'static str, u64>,
    troubled: Vec<ListedPress>,
    access_times: Vec<AccessTime>,
    /// How many access times there were before `finish` thinned them out, and how many of those were slow.
    timed_count: u64,
    slow_count: u64,
    #[serde(skip)]
    files: usize,
}

impl ListedPress {
    pub fn new(row: &PressRow) -> Self {
        let party = row.user.as_deref().unwrap_or(&row.address);
        let names = Names::new(row.parties());
        Self {
            frame: row.frame,
            time: row.time,
            call: row.call,
            party: names.of(party),
            words: plain(&row.in_words(&names)),
            trouble: row.trouble.clone(),
        }
    }

    /// Takes those of `presses` that start in a part of their call. The parts come in their order.
    pub fn take_for(chart: &Chart, origin: f64, presses: &mut Vec<Self>) -> Vec<Self> {
        // A microsecond covers the rounding of the two times.
        let end = origin + chart.events.last().map_or(0.0, |row| row.time) + 1e-6;
        let mut taken: Vec<_> = presses.extract_if(.., |press| chart.is_last || press.time <= end).collect();
        taken.sort_by(|a, b| a.time.total_cmp(&b.time));
        taken
    }
}

impl PressList {
    /// For one of so many `files` on a page.
    pub fn new(files: usize) -> Self {
        Self { files, ..Self::default() }
    }

    /// The first press of each kind of trouble is listed even beyond the capture's share.
    pub fn add(&mut self, row: &PressRow) {
        self.count += 1;
        if let Some(millis) = row.access_time_ms {
            self.timed_count += 1;
            self.slow_count += u64::from(row.trouble.contains(&Trouble::Slow));
            self.access_times.push(AccessTime(row.time, millis, row.call, row.frame));
        }
        if row.trouble.is_empty() {
            return;
        }
        let is_new_kind = row.trouble.iter().any(|trouble| !self.by_trouble.contains_key(trouble.name()));
        if is_new_kind || self.troubled.len() < (MAX_TROUBLED / self.files).max(MIN_TROUBLED) {
            self.troubled.push(ListedPress::new(row));
        }
        self.troubled_count += 1;
        for trouble in &row.trouble {
            *self.by_trouble.entry(trouble.name()).or_default() += 1;
        }
    }

    /// Sorts by time. Of more access times than the capture's share, the longest of each few in a row is kept.
    pub fn finish(mut self) -> Self {
        self.troubled.sort_by(|a, b| a.time.total_cmp(&b.time));
        self.access_times.sort_by(|a, b| a.0.total_cmp(&b.0));
        let in_a_row = self.access_times.len().div_ceil((MAX_PLOTTED / self.files).max(MIN_PLOTTED)).max(1);
        let longest = |times: &[AccessTime]| times.iter().copied().max_by(|a, b| a.1.total_cmp(&b.1));
        self.access_times = self.access_times.chunks(in_a_row).filter_map(longest).collect();
        self
    }
}
