//! Gathers measures and counts by leg, and adds them up as the legs close.

use crate::calls::{Leg, Party, Role, Roster, Side};
use crate::capture::time::{MICRO, Nanos};
use crate::machine::Timer;
use crate::replay::{Measure, Observation};
use crate::report::check::FileReport;
use crate::report::stats::{CallStats, Figures, FileStats, Packed, Sum, TimerSum};
use crate::rules::coding::Seen;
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

/// What has to wait until the calls are known.
struct Closed {
    leg: u32,
    /// It was measured above a relay, and counts only if the capture lacks the call's participants.
    is_spare: bool,
    figures: Packed,
}

pub struct Meter {
    per_call: bool,
    open: HashMap<u32, Box<Open>>,
    closed: Vec<Closed>,
    total: Sum,
}

fn micros(value: Nanos) -> u64 {
    (value / MICRO).max(0) as u64
}

impl Meter {
    /// Only `per_call` does its memory grow with the number of calls.
    pub fn new(per_call: bool) -> Self {
        Self { per_call, open: HashMap::default(), closed: Vec::new(), total: Sum::default() }
    }

    fn leg(&mut self, leg: u32) -> &mut Open {
        self.open.entry(leg).or_default()
    }

    fn timer(&mut self, leg: u32, by: Party, timer: Timer) -> &mut TimerSum {
        &mut self.leg(leg).timers.entry(timer).or_insert_with(|| (by, TimerSum::default())).1
    }

    pub fn message(&mut self, seen: &Seen<'_>) {
        let (leg, kind) =
            (self.leg(seen.place.leg), if seen.fault.is_some() { Kind::Unknown } else { seen.message.kind });
        let cause = seen.message.number(field::CAUSE).filter(|_| matches!(kind, Kind::Deny | Kind::Revoke));
        *leg.messages.entry((kind, cause)).or_default() += 1;
        leg.repeats += u64::from(seen.place.repeat == Some(true));
    }

    pub fn measure(&mut self, leg: u32, measure: Measure, value: Nanos) {
        self.leg(leg).measured.histograms[measure as usize].record(micros(value));
    }

    pub fn observe(&mut self, observation: Observation) {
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
    pub fn on_closed(&mut self, leg: &Leg) {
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
            self.closed.push(Closed { leg: id, is_spare: true, figures: Packed::new(&measured) });
        }
        let figures = counted.finish();
        self.total.add(&figures);
        self.closed.extend(self.per_call.then(|| Closed { leg: id, is_spare: false, figures: Packed::new(&figures) }));
    }

    pub fn finish(mut self, roster: &Roster, calls: usize) -> FileStats {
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
        self.closed.retain(|it| !it.is_spare || !has_participants[call_of(it.leg)]);
        self.closed.iter().filter(|it| it.is_spare).for_each(|it| self.total.add(&it.figures.get()));
        let mut by_call = vec![Vec::new(); if self.per_call { calls } else { 0 }];
        for closed in self.closed.into_iter().filter(|_| self.per_call) {
            by_call[call_of(closed.leg)].push(closed.figures);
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
