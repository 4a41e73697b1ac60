//! What the parts of the replay share: who is who, the alarms, and what has been found.

use super::alarms::{Alarm, Alarms, DeadlineOwner};
use super::duty::{Duty, Ledger};
pub use super::observation::Measure;
use super::observation::Observation;
use super::suspicion::Suspicion;
use super::violation::Violation;
use crate::calls::{LegKey, Legs, Limit, LimitHits, Settings, Side, Talker};
use crate::capture::Endpoint;
use crate::capture::time::{Nanos, Stamp};
use crate::machine::{Event, Machine, Row, State};
use crate::rule::{Rule, RuleCounts};
use crate::wants::Wants;

const DUTIES: Limit = Limit::new("open duties of a leg", 256, "message");

/// A step of one machine's most likely course.
#[derive(Clone, Copy, Debug)]
pub struct Transition {
    pub stamp: Stamp,
    pub leg: u32,
    pub machine: &'static Machine,
    pub address: Endpoint,
    pub ssrc: Option<u32>,
    pub from: State,
    pub to: State,
    pub trigger: Event,
    pub clause: &'static str,
    /// No packet shows the step itself.
    pub inferred: bool,
}

#[derive(Debug)]
pub enum ReplayOutput {
    Suspicion(Box<Suspicion>),
    Transition(Box<Transition>),
    /// For the leg with this place in the roster.
    Measure(u32, Measure, Nanos),
    /// A row that has been taken for certain.
    Covered(&'static Row),
    Observation(Box<Observation>),
}

/// What outlives a frame.
#[derive(Default)]
pub struct ReplayState {
    wants: Wants,
    follows_timers: bool,
    alarms: Alarms,
    output: Vec<ReplayOutput>,
    passed: RuleCounts,
    excess: LimitHits,
}

impl ReplayState {
    pub fn new(wants: Wants, settings: &Settings) -> Self {
        let is_stated = settings.timers.iter().any(Option::is_some) || settings.limits.iter().any(Option::is_some);
        Self { wants, follows_timers: is_stated || wants.measures, ..Self::default() }
    }

    pub fn next_alarm(&self) -> Nanos {
        self.alarms.next()
    }

    pub fn pop_alarm(&mut self, before: Nanos) -> Option<(Nanos, DeadlineOwner)> {
        self.alarms.pop(before)
    }

    /// Gives the output for an empty list.
    pub fn swap_output(&mut self, empty: &mut Vec<ReplayOutput>) {
        std::mem::swap(&mut self.output, empty);
    }

    pub fn take_totals(&mut self) -> (RuleCounts, LimitHits) {
        (std::mem::take(&mut self.passed), std::mem::take(&mut self.excess))
    }
}

pub struct Context<'a> {
    pub legs: &'a Legs<'a>,
    pub settings: &'a Settings,
    pub now: Stamp,
    state: &'a mut ReplayState,
}

impl<'a> Context<'a> {
    pub fn new(legs: &'a Legs<'a>, state: &'a mut ReplayState) -> Self {
        Self { legs, settings: legs.settings(), now: legs.now(), state }
    }

    pub fn follows_timers(&self) -> bool {
        self.state.follows_timers
    }

    pub fn wants_transitions(&self) -> bool {
        self.state.wants.transitions
    }

    /// Whether `at` is so recent that a packet seen then may still be on its way, or its answer.
    pub fn in_flight(&self, at: Nanos) -> bool {
        self.legs.in_flight(at)
    }

    /// Whether a packet seen `at` may have swapped places with this one.
    pub fn in_disorder(&self, at: Nanos) -> bool {
        self.now.at - at <= self.settings.disorder()
    }

    /// A Floor Taken names this participant beyond doubt. An SSRC alone does so only once the participants of the call
    /// have shown different ones.
    pub fn is_surely_named(&self, key: LegKey, talker: Talker) -> bool {
        let (legs, own) = (self.legs, self.legs[key].name());
        let differs = |&other: &LegKey| legs[other].name().ssrc.is_some_and(|ssrc| Some(ssrc) != own.ssrc);
        legs.is_named(key, talker) == Some(true)
            && (own.identity.is_some() && talker.identity.is_some() || legs.members(legs.call(key)).iter().any(differs))
    }

    /// Wakes `sleeper` at the first frame after `at`, unless its alarm is set earlier.
    pub fn wake(&mut self, owner: DeadlineOwner, alarm: &mut Alarm, at: Nanos) {
        if alarm.is_later_than(at) {
            let usual = [self.settings.in_flight, self.settings.answer_timeout].map(|wait| self.now.at + wait);
            self.state.alarms.set(owner, alarm, at.max(self.now.at), usual);
        }
    }

    /// Enters a duty in a ledger that `sleeper` settles.
    pub fn owe(&mut self, ledger: &mut Ledger, (owner, alarm): (DeadlineOwner, &mut Alarm), duty: Duty) {
        if self.admits(&DUTIES, ledger.len()) {
            self.wake(owner, alarm, duty.due());
            ledger.owe(duty);
        }
    }

    pub fn admits(&mut self, limit: &Limit, count: usize) -> bool {
        self.state.excess.admits(limit, count, self.now)
    }

    /// A suspicion against one end of a leg, at the frame at hand.
    pub fn against(&self, leg: LegKey, side: Side, violation: Violation) -> Suspicion {
        Suspicion::new(self.legs, (leg, side), violation, self.now)
    }

    pub fn suspect(&mut self, suspicion: Suspicion) {
        self.state.output.push(ReplayOutput::Suspicion(Box::new(suspicion)));
    }

    /// Counts an occasion on which these rules were looked at and found to be kept.
    pub fn passed(&mut self, rules: &[Rule]) {
        for &rule in rules {
            self.state.passed.add(rule, 1);
        }
    }

    pub fn cover(&mut self, row: Option<&'static Row>) {
        self.state.output.extend(row.map(ReplayOutput::Covered));
    }

    /// Records the time from `since` to now.
    pub fn measure(&mut self, leg: LegKey, measure: Measure, since: Nanos) {
        self.measure_value(leg, measure, self.now.at - since);
    }

    pub fn measure_value(&mut self, leg: LegKey, measure: Measure, value: Nanos) {
        if self.state.wants.measures {
            self.state.output.push(ReplayOutput::Measure(self.legs[leg].id(), measure, value));
        }
    }

    pub fn wants_observations(&self) -> bool {
        self.state.wants.measures || self.state.wants.transitions
    }

    pub fn observe(&mut self, observation: Observation) {
        if self.wants_observations() {
            self.state.output.push(ReplayOutput::Observation(Box::new(observation)));
        }
    }

    /// A step by a row, of the party at one end of a leg.
    pub fn emit_transition(
        &mut self,
        (leg, side): (LegKey, Side),
        (machine, row): (&'static Machine, &Row),
        (from, to): (State, State),
        (stamp, inferred): (Stamp, bool),
    ) {
        let (leg, trigger, clause) = (&self.legs[leg], row.event, row.clause);
        let (address, ssrc) = (leg.party(side).address, leg.headers().ssrc(side));
        let step = Transition { stamp, leg: leg.id(), machine, address, ssrc, from, to, trigger, clause, inferred };
        self.state.output.push(ReplayOutput::Transition(Box::new(step)));
    }
}
