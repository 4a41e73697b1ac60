//! Gathers measures and counts by leg, and adds them up as the legs close.

use crate::calls::{Leg, LegDirectory, Legs, Party, Role, Side};
use crate::capture::time::{MICRO, Nanos};
use crate::machine::Timer;
use crate::pipeline::{PassEvent, Sink};
use crate::replay::{Measure, Observation};
use crate::report::check::FileReport;
use crate::report::stats::{CallStats, Figures, FileStats, Packed, Sum, TimerSum};
use crate::rules::{MessageOnLeg, ReplayView};
use crate::wants::Wants;
use crate::wire::{Kind, field};
use foldhash::HashMap;
use std::collections::BTreeMap;

/// The timers that a participating function runs itself. The others it only passes on.
const OF_RELAYS: [Timer; 5] = [Timer::T15, Timer::T16, Timer::T17, Timer::T55, Timer::T56];

/// A leg that is still open.
#[derive(Default)]
struct Open {
    /// The measures and the RTP loss.
    measured: Sum,
    repeats: u64,
    /// By type and Reject Cause.
    messages: BTreeMap<(Kind, Option<u16>), u64>,
    timers: BTreeMap<Timer, (Party, TimerSum)>,
}

pub struct StatsCollector {
    per_call: bool,
    open: HashMap<u32, Box<Open>>,
    /// The figures of each closed leg, if those of each call are wanted.
    closed: Vec<(u32, Packed)>,
    /// By leg, what was measured above a relay. It counts only if the capture lacks the call's participants.
    above_relays: BTreeMap<u32, Vec<Packed>>,
    total: Sum,
}

fn micros(value: Nanos) -> u64 {
    (value / MICRO).max(0) as u64
}

impl StatsCollector {
    /// Only `per_call` does its memory grow with the number of calls.
    pub fn new(per_call: bool) -> Self {
        Self {
            per_call,
            open: HashMap::default(),
            closed: Vec::new(),
            above_relays: BTreeMap::new(),
            total: Sum::default(),
        }
    }

    fn leg(&mut self, leg: u32) -> &mut Open {
        self.open.entry(leg).or_default()
    }

    fn timer(&mut self, leg: u32, by: Party, timer: Timer) -> &mut TimerSum {
        &mut self.leg(leg).timers.entry(timer).or_insert_with(|| (by, TimerSum::default())).1
    }

    fn message(&mut self, seen: &MessageOnLeg<'_>) {
        let (leg, kind) = (self.leg(seen.leg_id), if seen.fault.is_some() { Kind::Unknown } else { seen.message.kind });
        let cause = seen.message.number(field::CAUSE).filter(|_| matches!(kind, Kind::Deny | Kind::Revoke));
        *leg.messages.entry((kind, cause)).or_default() += 1;
        leg.repeats += u64::from(seen.repeat == Some(true));
    }

    fn measure(&mut self, leg: u32, measure: Measure, value: Nanos) {
        self.leg(leg).measured.histograms[measure as usize].record(micros(value));
    }

    fn observe(&mut self, observation: Observation) {
        match observation {
            Observation::Loss { leg, from, received, lost } => {
                self.leg(leg).measured.losses[from as usize].add(received, lost)
            }
            Observation::Timer { leg, by, timer, value } => self.timer(leg, by, timer).durations.record(micros(value)),
            Observation::Sends { leg, by, timer, count } => {
                let sends = &mut self.timer(leg, by, timer).sends;
                *sends = (*sends).max(Some(count));
            }
            Observation::Heard { .. } => {}
        }
    }

    /// The replay has had its last word on a leg.
    fn on_closed(&mut self, leg: &Leg) {
        if let Some(open) = self.open.remove(&leg.id()) {
            self.close(leg.id(), *open, leg.role(Side::Client), Some(leg));
        }
    }

    fn close(&mut self, id: u32, open: Open, role: Role, leg: Option<&Leg>) {
        let mut counted = counts(open.messages, open.repeats);
        for (timer, (by, sum)) in open.timers {
            let side = if leg.is_some_and(|leg| leg.client() == by.address) { Side::Client } else { Side::Server };
            let role = leg.map_or(by.role, |leg| leg.role(side));
            if !matches!(role, Role::Participating | Role::NonControlling) || OF_RELAYS.contains(&timer) {
                let user = leg.and_then(Leg::user).filter(|_| side == Side::Client);
                let party =
                    user.map_or_else(|| by.address.host.ip().to_string(), |it| String::from_utf8_lossy(&it.id).into());
                counted.add_timer(&format!("{timer:?}"), &party, &sum.durations.distribution(), sum.sends);
            }
        }
        // At a relay each request is seen on two legs, and the participant's has the whole wait.
        let measured = open.measured.finish();
        if matches!(role, Role::Participant | Role::OffNetwork | Role::Subchannel) {
            counted.add(&measured);
        } else {
            self.above_relays.entry(id).or_default().push(Packed::new(&measured));
        }
        let figures = counted.finish();
        self.total.add(&figures);
        if self.per_call {
            self.closed.push((id, Packed::new(&figures)));
        }
    }

    /// Frees what was measured above the relays of a call whose participants are in the capture.
    fn on_call_closed(&mut self, call: &[u32], legs: &Legs<'_>) {
        if call.iter().any(|&leg| legs.entry(leg).role == Role::Participant) {
            for leg in call {
                self.above_relays.remove(leg);
            }
        }
    }

    pub fn finish(mut self, roster: &LegDirectory, calls: usize) -> FileStats {
        let entries = roster.entries();
        // Something may have been measured for a leg after it closed.
        for (id, open) in std::mem::take(&mut self.open) {
            self.close(id, *open, entries[id as usize].role, None);
        }
        let call_of = |leg: u32| entries[leg as usize].call as usize - 1;
        let mut has_participants = vec![false; calls];
        for entry in entries.iter().filter(|entry| entry.role == Role::Participant) {
            has_participants[entry.call as usize - 1] = true;
        }
        for (leg, measured) in self.above_relays {
            if !has_participants[call_of(leg)] {
                for figures in measured {
                    self.total.add(&figures.get());
                    self.closed.push((leg, figures));
                }
            }
        }
        let mut by_call = Vec::new();
        if self.per_call {
            by_call.resize(calls, Vec::new());
            for (leg, figures) in self.closed {
                by_call[call_of(leg)].push(figures);
            }
        }
        let of_call = |(id, legs): (u32, Vec<Packed>)| CallStats {
            id,
            figures: Packed::new(&Figures::sum(legs.iter().map(Packed::get))),
        };
        FileStats {
            figures: self.total.finish(),
            calls: (1..).zip(by_call).map(of_call).collect(),
            ..FileStats::default()
        }
    }
}

impl Sink for StatsCollector {
    fn wants(&self) -> Wants {
        Wants { measures: true, ..Wants::default() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        match event {
            PassEvent::Message(message) => self.message(message),
            PassEvent::Measure { leg_id, measure, value } => self.measure(leg_id, measure, value),
            PassEvent::Observation(observation) => self.observe(*observation),
            PassEvent::LegClosed(leg) => self.on_closed(&state.legs[leg]),
            PassEvent::CallClosed(call) => self.on_call_closed(call, state.legs),
            _ => {}
        }
    }
}

fn counts(messages: BTreeMap<(Kind, Option<u16>), u64>, repeats: u64) -> Sum {
    let mut sum = Sum::default();
    (sum.messages, sum.repeats) = (messages.values().sum(), repeats);
    let [by_type, denies, revokes, _] = &mut sum.tallies;
    for ((kind, cause), count) in messages {
        *by_type.entry(kind.name().into()).or_default() += count;
        let by_cause = match kind {
            Kind::Deny => &mut *denies,
            Kind::Revoke => &mut *revokes,
            _ => continue,
        };
        by_cause.insert(cause.map_or("none".into(), |cause| cause.to_string()), count);
    }
    sum
}

pub fn add_findings(stats: &mut FileStats, report: &FileReport) {
    (stats.path, stats.error) = (report.path.clone(), report.error.clone());
    let mut by_call: BTreeMap<u32, BTreeMap<String, u64>> = BTreeMap::new();
    let listed = report.findings.iter().map(|finding| (&finding.rule, finding.call, 1));
    for (rule, call, count) in listed.chain(report.omitted.iter().map(|omitted| (&omitted.rule, None, omitted.count))) {
        let of_call = call.map(|call| by_call.entry(call).or_default());
        for counts in of_call.into_iter().chain([&mut stats.figures.findings_by_rule]) {
            *counts.entry(rule.clone()).or_default() += count;
        }
    }
    for call in &mut stats.calls {
        if let Some(findings_by_rule) = by_call.remove(&call.id) {
            call.figures = Packed::new(&Figures { findings_by_rule, ..call.figures.get() });
        }
    }
}
