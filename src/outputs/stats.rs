//! The sink that gathers counts and measures by leg, and adds them up as the legs close.

use crate::calls::{Leg, LegDirectory, LegId, Legs, Party, Role, Side};
use crate::capture::time::{MICRO, Nanos};
use crate::machine::Timer;
use crate::pipeline::{PassEvent, Sink};
use crate::replay::{Measure, Observation};
use crate::report::check::FileReport;
use crate::report::stats::{CallStats, Figures, FiguresSum, FileStats, PackedFigures, TimerSum};
use crate::rules::{MessageOnLeg, ReplayView};
use crate::wants::Wants;
use crate::wire::{Kind, field};
use foldhash::HashMap;
use std::collections::BTreeMap;

/// The timers that a relay runs itself. The repeats on any other timer are ones that it only passes on.
const RELAY_TIMERS: [Timer; 5] = [Timer::T15, Timer::T16, Timer::T17, Timer::T55, Timer::T56];

/// What messages are counted by.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct KindAndCause {
    kind: Kind,
    /// The Reject Cause of a Floor Deny or Floor Revoke.
    cause: Option<u16>,
}

/// The runs of one timer on a leg.
struct TimerStats {
    /// The party that was first seen to run the timer.
    by: Party,
    sum: TimerSum,
}

/// What has been gathered for a leg that is not closed yet.
#[derive(Default)]
struct LegStats {
    /// The measures and the RTP loss.
    measured: FiguresSum,
    repeats: u64,
    messages: BTreeMap<KindAndCause, u64>,
    timers: BTreeMap<Timer, TimerStats>,
}

pub struct StatsCollector {
    per_call: bool,
    live: HashMap<LegId, Box<LegStats>>,
    /// The figures of each closed leg, if those of each call are wanted.
    closed: Vec<(LegId, PackedFigures)>,
    /// What was measured on legs above a relay. There each request is seen on two legs, and the participant's leg has
    /// the whole wait, so these figures count only if the capture lacks the participants of the call.
    above_relays: BTreeMap<LegId, Vec<PackedFigures>>,
    total: FiguresSum,
}

fn micros(value: Nanos) -> u64 {
    (value / MICRO).max(0) as u64
}

impl StatsCollector {
    /// With `per_call`, the figures of each call are kept too, and memory grows with the number of calls.
    pub fn new(per_call: bool) -> Self {
        Self {
            per_call,
            live: HashMap::default(),
            closed: Vec::new(),
            above_relays: BTreeMap::new(),
            total: FiguresSum::default(),
        }
    }

    fn leg_stats(&mut self, leg_id: LegId) -> &mut LegStats {
        self.live.entry(leg_id).or_default()
    }

    fn timer_sum(&mut self, leg_id: LegId, by: Party, timer: Timer) -> &mut TimerSum {
        let timers = &mut self.leg_stats(leg_id).timers;
        &mut timers.entry(timer).or_insert_with(|| TimerStats { by, sum: TimerSum::default() }).sum
    }

    fn on_message(&mut self, on_leg: &MessageOnLeg<'_>) {
        let kind = if on_leg.fault.is_some() { Kind::Unknown } else { on_leg.message.kind };
        let cause = if matches!(kind, Kind::Deny | Kind::Revoke) { on_leg.message.number(field::CAUSE) } else { None };
        let stats = self.leg_stats(on_leg.leg_id);
        *stats.messages.entry(KindAndCause { kind, cause }).or_default() += 1;
        if on_leg.repeat == Some(true) {
            stats.repeats += 1;
        }
    }

    fn on_measure(&mut self, leg_id: LegId, measure: Measure, value: Nanos) {
        self.leg_stats(leg_id).measured.histograms[measure as usize].record(micros(value));
    }

    fn on_observation(&mut self, observation: Observation) {
        match observation {
            Observation::Loss { leg_id: leg, from, received, lost } => {
                self.leg_stats(leg).measured.losses[from as usize].add(received, lost);
            }
            Observation::Timer { leg_id: leg, by, timer, value } => {
                self.timer_sum(leg, by, timer).durations.record(micros(value));
            }
            Observation::Sends { leg_id: leg, by, timer, count } => {
                let most_sends = &mut self.timer_sum(leg, by, timer).sends;
                *most_sends = (*most_sends).max(Some(count));
            }
            Observation::Heard { .. } => {}
        }
    }

    fn on_leg_closed(&mut self, leg: &Leg) {
        if let Some(stats) = self.live.remove(&leg.id()) {
            self.add_up(leg.id(), *stats, leg.role(Side::Client), Some(leg));
        }
    }

    /// Adds the figures of a leg to the total. `leg` is `None` if it is no longer in memory.
    fn add_up(&mut self, leg_id: LegId, stats: LegStats, client_role: Role, leg: Option<&Leg>) {
        let mut sum = sum_of_messages(stats.messages, stats.repeats);
        for (timer, timer_stats) in stats.timers {
            add_timer(&mut sum, timer, &timer_stats, leg);
        }
        let measured = stats.measured.finish();
        if matches!(client_role, Role::Participant | Role::OffNetwork | Role::Subchannel) {
            sum.add(&measured);
        } else {
            self.above_relays.entry(leg_id).or_default().push(PackedFigures::new(&measured));
        }
        let figures = sum.finish();
        self.total.add(&figures);
        if self.per_call {
            self.closed.push((leg_id, PackedFigures::new(&figures)));
        }
    }

    /// Frees what was measured above the relays of a call whose participants are in the capture.
    fn on_call_closed(&mut self, leg_ids: &[LegId], legs: &Legs<'_>) {
        if leg_ids.iter().any(|&leg_id| legs.entry(leg_id).role == Role::Participant) {
            for leg_id in leg_ids {
                self.above_relays.remove(leg_id);
            }
        }
    }

    /// The statistics of the capture, as yet without its findings.
    pub fn finish(mut self, directory: &LegDirectory, call_count: usize) -> FileStats {
        let entries = directory.entries();
        // Something may have been measured for a leg after it closed.
        for (leg_id, stats) in std::mem::take(&mut self.live) {
            self.add_up(leg_id, *stats, entries[leg_id as usize].role, None);
        }
        let call_index = |leg_id: LegId| entries[leg_id as usize].call as usize - 1;
        let mut has_participants = vec![false; call_count];
        for entry in entries.iter().filter(|entry| entry.role == Role::Participant) {
            has_participants[entry.call as usize - 1] = true;
        }
        for (leg_id, measured) in self.above_relays {
            if !has_participants[call_index(leg_id)] {
                for figures in measured {
                    self.total.add(&figures.get());
                    self.closed.push((leg_id, figures));
                }
            }
        }
        let mut legs_by_call = Vec::new();
        if self.per_call {
            legs_by_call.resize(call_count, Vec::new());
            for (leg_id, figures) in self.closed {
                legs_by_call[call_index(leg_id)].push(figures);
            }
        }
        let mut calls = Vec::with_capacity(legs_by_call.len());
        for (id, legs) in (1..).zip(legs_by_call) {
            calls.push(CallStats {
                id,
                figures: PackedFigures::new(&Figures::sum(legs.iter().map(PackedFigures::get))),
            });
        }
        FileStats { figures: self.total.finish(), calls, ..FileStats::default() }
    }
}

impl Sink for StatsCollector {
    fn wants(&self) -> Wants {
        Wants { measures: true, ..Wants::default() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        match event {
            PassEvent::Message(message) => self.on_message(message),
            PassEvent::Measure { leg_id, measure, value } => self.on_measure(leg_id, measure, value),
            PassEvent::Observation(observation) => self.on_observation(*observation),
            PassEvent::LegClosed(leg) => self.on_leg_closed(&state.legs[leg]),
            PassEvent::CallClosed(leg_ids) => self.on_call_closed(leg_ids, state.legs),
            _ => {}
        }
    }
}

fn sum_of_messages(messages: BTreeMap<KindAndCause, u64>, repeats: u64) -> FiguresSum {
    let mut sum = FiguresSum::default();
    sum.messages = messages.values().sum();
    sum.repeats = repeats;
    let [by_type, denies_by_cause, revokes_by_cause, _] = &mut sum.tallies;
    for (KindAndCause { kind, cause }, count) in messages {
        *by_type.entry(kind.name().into()).or_default() += count;
        let by_cause = match kind {
            Kind::Deny => &mut *denies_by_cause,
            Kind::Revoke => &mut *revokes_by_cause,
            _ => continue,
        };
        by_cause.insert(cause.map_or("none".into(), |cause| cause.to_string()), count);
    }
    sum
}

/// Lists a timer under the user that runs it, or else under the host.
fn add_timer(sum: &mut FiguresSum, timer: Timer, stats: &TimerStats, leg: Option<&Leg>) {
    let address = stats.by.address;
    let side = if leg.is_some_and(|leg| leg.client() == address) { Side::Client } else { Side::Server };
    // The leg may have learnt the party's role since the timer ran.
    let role = leg.map_or(stats.by.role, |leg| leg.role(side));
    if matches!(role, Role::Participating | Role::NonControlling) && !RELAY_TIMERS.contains(&timer) {
        return;
    }
    let party = match leg.and_then(Leg::user) {
        Some(user) if side == Side::Client => String::from_utf8_lossy(&user.id).into_owned(),
        _ => address.host.ip().to_string(),
    };
    sum.add_timer(&format!("{timer:?}"), &party, &stats.sum.durations.distribution(), stats.sum.sends);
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
