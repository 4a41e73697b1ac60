//! What every part of the replay is handed with each event: the legs, the settings and the time to read, and the
//! deadlines and the output to add to.

use super::coverage::{self, CountedBursts};
use super::deadlines::{DeadlineOwner, DeadlineQueue, NextDeadline};
use super::duty::{Duty, Ledger};
use super::observation::{Measure, Observation, TurnEvent};
use super::suspicion::Suspicion;
use super::timeline::{StateChange, Transition};
use super::violation::Violation;
use crate::calls::{LegId, LegKey, Legs, Limit, LimitHits, Settings, Side, TalkerName};
use crate::capture::time::{Nanos, Stamp};
use crate::machine::{Machine, Row};
use crate::rule::{Rule, RuleCounts};
use crate::wants::Wants;

const DUTIES: Limit = Limit::new("open duties of a leg", 256, "message");

/// One result of the replay.
#[derive(Debug)]
pub enum ReplayOutput {
    Suspicion(Box<Suspicion>),
    Transition(Box<Transition>),
    /// A leg's id, what was measured on that leg, and the value.
    Measure(LegId, Measure, Nanos),
    /// A row of a table that a party has certainly taken.
    Covered(&'static Row),
    Observation(Box<Observation>),
}

/// The part of the context that lasts from one frame to the next.
#[derive(Default)]
pub struct ReplayState {
    wants: Wants,
    follows_timers: bool,
    assumes_loss: bool,
    counted_bursts: CountedBursts,
    deadlines: DeadlineQueue,
    output: Vec<ReplayOutput>,
    passed: RuleCounts,
    limit_hits: LimitHits,
}

impl ReplayState {
    pub fn new(wants: Wants, settings: &Settings, assumes_loss: bool) -> Self {
        let has_stated_value =
            settings.timers.iter().any(Option::is_some) || settings.limits.iter().any(Option::is_some);
        Self { wants, follows_timers: has_stated_value || wants.timers, assumes_loss, ..Self::default() }
    }

    pub fn next_deadline(&self) -> Nanos {
        self.deadlines.earliest()
    }

    pub fn pop_deadline_before(&mut self, now: Nanos) -> Option<(Nanos, DeadlineOwner)> {
        self.deadlines.pop_before(now)
    }

    pub fn has_output(&self) -> bool {
        !self.output.is_empty()
    }

    /// Moves the pending output into `empty`, and reuses the allocation of `empty` for further output.
    pub fn swap_output(&mut self, empty: &mut Vec<ReplayOutput>) {
        std::mem::swap(&mut self.output, empty);
    }

    pub fn totals(&self) -> (&RuleCounts, &LimitHits) {
        (&self.passed, &self.limit_hits)
    }
}

/// The surroundings of one event. Functions take it as `cx`.
pub struct Context<'a> {
    pub legs: &'a Legs<'a>,
    pub settings: &'a Settings,
    /// The current frame and its time.
    pub now: Stamp,
    state: &'a mut ReplayState,
}

impl<'a> Context<'a> {
    pub fn new(legs: &'a Legs<'a>, state: &'a mut ReplayState) -> Self {
        Self { legs, settings: legs.settings(), now: legs.now(), state }
    }

    /// Timers are followed only if the user has stated a timer or a counter, or an output wants their values.
    pub fn follows_timers(&self) -> bool {
        self.state.follows_timers
    }

    /// Whether an output wants the timeline or coverage. If none does, only the steps that a verdict needs are made.
    pub fn wants_steps(&self) -> bool {
        self.state.wants.transitions || self.state.wants.coverage
    }

    pub fn wants_coverage(&self) -> bool {
        self.state.wants.coverage
    }

    /// Whether coverage allows that a message in the capture has not arrived.
    pub fn assumes_loss(&self) -> bool {
        self.state.assumes_loss
    }

    pub fn wants_observations(&self) -> bool {
        self.state.wants.measures || self.state.wants.transitions
    }

    /// Whether `at` is within the in-flight window: a packet seen then, or its answer, may still be on its way.
    pub fn in_flight(&self, at: Nanos) -> bool {
        self.legs.in_flight(at)
    }

    /// Whether `at` is within the disorder window: a packet seen then may have swapped places with the current one.
    pub fn in_disorder(&self, at: Nanos) -> bool {
        self.now.at - at <= self.settings.disorder()
    }

    /// Whether a Floor Taken about `talker` certainly names the participant of a leg. An SSRC alone is enough only once
    /// the participants of the call have shown different SSRCs.
    pub fn is_surely_named(&self, key: LegKey, talker: TalkerName) -> bool {
        let legs = self.legs;
        if legs.is_named(key, talker) != Some(true) {
            return false;
        }
        let own_name = legs[key].talker_name();
        let is_named_by_identity = own_name.identity.is_some() && talker.identity.is_some();
        let has_other_ssrc =
            |&other: &LegKey| legs[other].talker_name().ssrc.is_some_and(|ssrc| Some(ssrc) != own_name.ssrc);
        is_named_by_identity || legs.members(legs.call(key)).iter().any(has_other_ssrc)
    }

    /// Has `owner` called at the first frame after `at`, unless its `record` already holds an earlier deadline.
    pub fn set_deadline(&mut self, owner: DeadlineOwner, record: &mut NextDeadline, at: Nanos) {
        if record.is_later_than(at) {
            let usual_deadlines = [self.now.at + self.settings.in_flight, self.now.at + self.settings.answer_timeout];
            self.state.deadlines.push(owner, record, at.max(self.now.at), usual_deadlines);
        }
    }

    /// Enters a duty in the ledger of `owner`, and sets the owner's deadline for it. A full ledger takes no more.
    pub fn owe(&mut self, ledger: &mut Ledger, owner: DeadlineOwner, record: &mut NextDeadline, duty: Duty) {
        if self.admits(&DUTIES, ledger.len()) {
            self.set_deadline(owner, record, duty.due());
            ledger.owe(duty);
        }
    }

    /// Whether `limit` leaves room for one more than `count`. If not, the report will say that the limit was reached.
    pub fn admits(&mut self, limit: &Limit, count: usize) -> bool {
        self.state.limit_hits.admits(limit, count, self.now)
    }

    /// Builds a suspicion against one end of a leg, at the current frame. `suspect` puts it out.
    pub fn suspicion_against(&self, leg: LegKey, side: Side, violation: Violation) -> Suspicion {
        Suspicion::new(self.legs, leg, side, violation, self.now)
    }

    /// Puts a suspicion out, for `rules` to weigh.
    pub fn suspect(&mut self, suspicion: Suspicion) {
        self.state.output.push(ReplayOutput::Suspicion(Box::new(suspicion)));
    }

    /// Suspects that a duty on a leg has not been met, although its party may be in a state that does not have it.
    pub fn suspect_excused(&mut self, leg: LegKey, duty: Duty) {
        self.suspect(Suspicion::of_unmet_duty(self.legs, leg, duty.into_unmet()).excused_by_state_if(true));
    }

    /// Counts an occasion on which these rules were checked, and nothing was wrong.
    pub fn passed(&mut self, rules: &[Rule]) {
        for &rule in rules {
            self.state.passed.add(rule, 1);
        }
    }

    /// Puts out that a machine of a leg, or of its call, has certainly taken a row.
    pub fn count(&mut self, key: LegKey, machine: &'static Machine, row: &'static Row) {
        if let Some(leg) = self.legs.get(key)
            && coverage::can_show(machine, row)
            && coverage::is_counted_on(leg, machine, self.now.at)
            && self.state.counted_bursts.is_new(key, leg, row)
        {
            self.state.output.push(ReplayOutput::Covered(row));
        }
    }

    /// Puts out what a step has most likely done to a machine of a leg, or of its call.
    pub fn show(&mut self, key: LegKey, change: StateChange) {
        if self.state.wants.transitions
            && let Some(transition) = self.legs.get(key).and_then(|leg| Transition::of(change, leg))
        {
            self.state.output.push(ReplayOutput::Transition(Box::new(transition)));
        }
    }

    /// Puts out the time from `since` to now as a value of `measure`.
    pub fn measure_since(&mut self, leg: LegKey, measure: Measure, since: Nanos) {
        self.measure_value(leg, measure, self.now.at - since);
    }

    pub fn measure_value(&mut self, leg: LegKey, measure: Measure, value: Nanos) {
        if self.state.wants.measures {
            self.state.output.push(ReplayOutput::Measure(self.legs[leg].id(), measure, value));
        }
    }

    pub fn observe_turn(&mut self, leg: LegKey, event: TurnEvent) {
        if self.state.wants.measures {
            self.observe(Observation::Turn { leg, event });
        }
    }

    pub fn observe(&mut self, observation: Observation) {
        if self.wants_observations() {
            self.state.output.push(ReplayOutput::Observation(Box::new(observation)));
        }
    }
}
