//! The sink that gathers the cells of each leg, and adds them up as the legs close.

use super::cell::{Cell, CellSums, OpenCell};
use super::late_entry::LateEntries;
use super::slices::{Slices, Slicing};
use crate::calls::{Leg, LegDirectory, LegId, Legs, Role, RtpAmount, Side};
use crate::capture::time::Nanos;
use crate::outputs::presses::{PressTracker, PressUpdate};
use crate::pipeline::{PassEvent, Sink};
use crate::replay::{Measure, Observation};
use crate::report::check::FileReport;
use crate::report::stats::{CallStats, Figures, FiguresSum, FileStats, PackedFigures};
use crate::rules::{Policy, ReplayView};
use crate::wants::Wants;
use foldhash::HashMap;
use std::collections::BTreeMap;

/// What has been gathered for a leg that is not closed yet.
#[derive(Default)]
struct LegCells {
    /// By slice.
    cells: BTreeMap<Nanos, Box<OpenCell>>,
    /// By the side that sends, how much of the leg's RTP is in the cells.
    counted_rtp: [RtpAmount; 2],
}

struct OpenCells {
    slices: Slices,
    by_leg: HashMap<LegId, LegCells>,
}

impl OpenCells {
    fn at(&mut self, leg_id: LegId, time: Nanos) -> &mut OpenCell {
        self.by_leg.entry(leg_id).or_default().cells.entry(self.slices.of(time)).or_default()
    }

    /// Counts a leg's RTP since the last time, in the slice of its latest packet.
    fn count_rtp(&mut self, leg: &Leg) {
        let uplink = leg.uplink_rtp();
        let downlink = leg.downlink_rtp();
        let totals =
            [(Side::Client, uplink.amount(), uplink.last()), (Side::Server, downlink.amount(), downlink.last())];
        for (from, total, last) in totals.into_iter().filter(|(_, total, _)| total.packets > 0) {
            let counted = &mut self.by_leg.entry(leg.id()).or_default().counted_rtp[from as usize];
            let new = total.since(std::mem::replace(counted, total));
            if new.packets != 0 {
                self.at(leg.id(), last.time).on_rtp(from, new);
            }
        }
    }
}

pub struct StatsCollector<'a> {
    presses: PressTracker<'a>,
    late_entries: LateEntries,
    open: OpenCells,
    keeps_cells: bool,
    /// Empty unless `keeps_cells`.
    closed: Vec<Cell>,
    /// What was measured on legs above a relay. There each message is seen on two legs, and the participant's leg has
    /// the whole wait, so these figures count only if the capture lacks the participants of the call.
    above_relays: BTreeMap<LegId, Vec<Cell>>,
    total: FiguresSum,
}

impl<'a> StatsCollector<'a> {
    /// With a `slicing` the cells are kept, and memory grows with the number of legs and slices.
    pub fn new(policy: &'a Policy, slicing: Option<Slicing>) -> Self {
        Self {
            presses: PressTracker::new(policy),
            late_entries: LateEntries::default(),
            open: OpenCells { slices: Slices::new(slicing.unwrap_or_default()), by_leg: HashMap::default() },
            keeps_cells: slicing.is_some(),
            closed: Vec::new(),
            above_relays: BTreeMap::new(),
            total: FiguresSum::default(),
        }
    }

    /// Adds the cells of a leg to the total. `leg` is `None` if it is no longer in memory.
    fn close_cells(&mut self, leg_id: LegId, client_role: Role, leg: Option<&Leg>) {
        for (slice, cell) in self.open.by_leg.remove(&leg_id).into_iter().flat_map(|it| it.cells) {
            let CellSums { mut counted, measured } = cell.close(leg);
            let measured = measured.finish();
            if matches!(client_role, Role::Participant | Role::OffNetwork | Role::Subchannel) {
                counted.add(&measured);
            } else {
                let cell = Cell { leg_id, slice, figures: PackedFigures::new(&measured) };
                self.above_relays.entry(leg_id).or_default().push(cell);
            }
            let figures = counted.finish();
            self.total.add(&figures);
            if self.keeps_cells {
                self.closed.push(Cell { leg_id, slice, figures: PackedFigures::new(&figures) });
            }
        }
    }

    fn on_call_closed(&mut self, leg_ids: &[LegId], legs: &Legs<'_>) {
        // A press is settled, and something may be measured, after its leg has closed.
        for &leg_id in leg_ids {
            self.close_cells(leg_id, legs.entry(leg_id).role, None);
        }
        let has_participants = leg_ids.iter().any(|&leg_id| legs.entry(leg_id).role == Role::Participant);
        for leg_id in leg_ids {
            for cell in self.above_relays.remove(leg_id).into_iter().flatten().filter(|_| !has_participants) {
                self.total.add(&cell.figures.get());
                self.closed.extend(self.keeps_cells.then_some(cell));
            }
        }
    }

    /// The statistics of the capture, as yet without its findings and its calls, and the cells if they were kept.
    pub fn finish(mut self, directory: &LegDirectory) -> (FileStats, Vec<Cell>) {
        for leg_id in Vec::from_iter(self.open.by_leg.keys().copied()) {
            self.close_cells(leg_id, directory.entries()[leg_id as usize].role, None);
        }
        (FileStats { figures: self.total.finish(), ..FileStats::default() }, self.closed)
    }
}

impl Sink for StatsCollector<'_> {
    fn wants(&self) -> Wants {
        Wants { timers: true, ..PressTracker::wants() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        let open = &mut self.open;
        self.presses.on_event(event, state, &mut |update| {
            if let PressUpdate::Settled(press) = update {
                open.at(press.leg_id, press.time).on_press(press);
            }
        });
        if let Some(entry) = self.late_entries.on_event(event, state.legs) {
            open.at(entry.leg_id, entry.time).on_measure(Measure::LateEntry, entry.wait);
        }
        let now = state.legs.now();
        match event {
            PassEvent::Tick(_) => open.slices.on_frame(now.time),
            PassEvent::Message(message) => {
                open.at(message.leg_id, now.time).on_message(message);
                if open.slices.are_several() {
                    open.count_rtp(&state.legs[message.leg]);
                }
            }
            PassEvent::Measure { leg_id, measure, value } => open.at(leg_id, now.time).on_measure(measure, value),
            PassEvent::Observation(&Observation::Timer { leg_id, by, timer, value }) => {
                open.at(leg_id, now.time).on_timer(by, timer, value);
            }
            PassEvent::Observation(&Observation::Sends { leg_id, by, timer, count }) => {
                open.at(leg_id, now.time).on_sends(by, timer, count);
            }
            PassEvent::LegClosed(leg) => {
                let leg = &state.legs[leg];
                open.count_rtp(leg);
                self.close_cells(leg.id(), leg.role(Side::Client), Some(leg));
            }
            PassEvent::CallClosed(leg_ids) => self.on_call_closed(leg_ids, state.legs),
            _ => {}
        }
    }
}

/// The figures of each of the calls with these numbers, which are in ascending order.
pub fn sum_by_call<'c>(
    cells: impl Iterator<Item = &'c Cell>,
    directory: &LegDirectory,
    numbers: impl Iterator<Item = u32>,
) -> Vec<CallStats> {
    let call_of = |cell: &Cell| directory.entries()[cell.leg_id as usize].call;
    let mut cells = Vec::from_iter(cells);
    cells.sort_by_key(|cell| call_of(cell));
    let of_call = |id: u32| {
        let from_call = &cells[cells.partition_point(|cell| call_of(cell) < id)..];
        let own = from_call.iter().take_while(|cell| call_of(cell) == id);
        CallStats { id, figures: PackedFigures::new(&Figures::sum(own.map(|cell| cell.figures.get()))) }
    };
    numbers.map(of_call).collect()
}

/// Takes the path, the error and the number of findings by rule from the finished report.
pub fn add_findings(stats: &mut FileStats, report: &FileReport) {
    stats.path = report.path.clone();
    stats.error = report.error.clone();
    let of_capture = &mut stats.figures.findings_by_rule;
    let mut by_call: BTreeMap<u32, BTreeMap<String, u64>> = BTreeMap::new();
    for finding in &report.findings {
        *of_capture.entry(finding.rule.clone()).or_default() += 1;
        if let Some(call) = finding.call {
            *by_call.entry(call).or_default().entry(finding.rule.clone()).or_default() += 1;
        }
    }
    for omitted in &report.omitted {
        *of_capture.entry(omitted.rule.clone()).or_default() += omitted.count;
    }
    for call in &mut stats.calls {
        if let Some(findings_by_rule) = by_call.remove(&call.id) {
            call.figures = PackedFigures::new(&Figures { findings_by_rule, ..call.figures.get() });
        }
    }
}
