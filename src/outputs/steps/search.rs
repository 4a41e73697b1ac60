//! Finds the binding under which a call gets furthest through the steps.
//!
//! Names get their parties one at a time. A name without a party fits anyone, so an attempt under a part of a binding
//! gets at least as far as any under the whole, and a part that misses the goal is not completed. That settles real
//! tests with a few attempts for each name. It cannot settle every test quickly, so the search has an allowance that
//! grows with the packets, and refuses to go beyond it.

use super::attempt::{Allowance, Attempt, Demand, Goal};
use super::binding::Binding;
use super::call::CallPackets;
use super::definition::{Test, TestStep, Window};
use super::never::NeverCandidates;
use super::parties::Parties;
use std::io;

/// The allowance for any capture, and what each packet adds to it.
const LOOKS_AT_LEAST: u64 = 20_000_000;
const LOOKS_PER_PACKET: u64 = 500;

/// How far the best attempt so far has got.
pub struct Progress {
    /// The last goal that it has met, and the first that it has not.
    pub met: Option<Goal>,
    pub missed: Option<Goal>,
    pub binding: Binding,
}

pub struct Search<'a> {
    test: &'a Test,
    never: &'a NeverCandidates,
    /// Each includes those before it. One more, beyond the list, is to meet them all and keep to `never`.
    goals: Vec<Goal>,
    /// How many of those some call has met. `None` before the first call.
    reached: Option<usize>,
    allowance: Allowance,
}

fn demands(step: &TestStep) -> Vec<Demand> {
    if step.is_negated {
        return vec![Demand::Absence];
    }
    let fields = step.has_fields().then_some(Demand::Fields);
    let time = (step.window != Window::default()).then_some(Demand::Time);
    [Some(Demand::Message), fields, time].into_iter().flatten().collect()
}

impl<'a> Search<'a> {
    /// The test must have a step.
    pub fn new(test: &'a Test, never: &'a NeverCandidates) -> Self {
        let goals_of = |(index, step)| demands(step).into_iter().map(move |demand| Goal { step: index, demand });
        let goals = test.steps.iter().enumerate().flat_map(goals_of).collect();
        Self { test, never, goals, reached: None, allowance: Allowance::new(LOOKS_AT_LEAST) }
    }

    /// The progress in this call, if it is the first or gets further than all before it.
    pub fn try_call(&mut self, call: &CallPackets, parties: &Parties<'_>) -> io::Result<Option<Progress>> {
        self.allowance.add(LOOKS_PER_PACKET * call.packets().len() as u64);
        let empty = Binding::empty(parties);
        let mut best = self.reached.is_none().then(|| empty.clone());
        let mut reached = self.reached.unwrap_or(0);
        while reached <= self.goals.len() {
            let attempt = Attempt { call, parties, binding: &empty, allowance: &self.allowance };
            let Some(binding) = self.complete(attempt, reached) else { break };
            let attempt = Attempt { binding: &binding, ..attempt };
            let further: Vec<usize> = (reached + 1..=self.goals.len()).collect();
            let is_met = |&level: &usize| self.next_name(&binding, level).is_none() && self.meets(attempt, level);
            reached += 1 + further.partition_point(is_met);
            best = Some(binding);
        }
        if self.allowance.is_spent() && reached < self.goals.len() + 1 {
            return Err(io::Error::other(format!(
                "the names can be given to the participants of call {} in too many ways; say under [parties] who \
                 some of them are",
                call.number
            )));
        }
        self.reached = Some(reached);
        let met = self.goals[..reached.min(self.goals.len())].last().copied();
        Ok(best.map(|binding| Progress { met, missed: self.goals.get(reached).copied(), binding }))
    }

    fn goal(&self, level: usize) -> Goal {
        self.goals[level.min(self.goals.len() - 1)]
    }

    /// `level` is an index into the goals, or their number.
    fn meets(&self, attempt: Attempt<'_>, level: usize) -> bool {
        if level == self.goals.len() {
            self.allowance.spend(self.never.count());
            if self.never.violations(attempt.parties, attempt.binding).next().is_some() {
                return false;
            }
        }
        attempt.reaches(self.goal(level))
    }

    /// A name that needs a party for this level. Stated names come first, since they leave the least choice. Then come
    /// those of the latest steps, since the earlier steps are known to be possible.
    fn next_name(&self, binding: &Binding, level: usize) -> Option<usize> {
        let Goal { step: last, demand } = self.goal(level);
        let steps = &self.test.steps;
        let never = if level == self.goals.len() { &self.test.never[..] } else { &[] };
        let of_last = match demand {
            Demand::Message => binding.lacks(&steps[last]) & steps[last].names_of_ends(),
            _ => binding.lacks(&steps[last]),
        };
        let lacks = |step| binding.lacks(step);
        let sets = never.iter().map(lacks).chain([of_last]).chain(steps[..last].iter().rev().map(lacks));
        let names = sets.filter(|&names| names != 0).flat_map(|names| self.test.indexes(names));
        names.min_by_key(|&name| self.test.names[name].statement.is_none())
    }

    /// Adds to the attempt's binding until it meets the level with a party for each name up to there.
    fn complete(&self, attempt: Attempt<'_>, level: usize) -> Option<Binding> {
        if self.allowance.is_spent() || !self.meets(attempt, level) {
            return None;
        }
        let Attempt { call, parties, binding, .. } = attempt;
        let Some(name) = self.next_name(binding, level) else { return Some(binding.clone()) };
        let mut possible = call.parties.iter().filter(|&&party| binding.allows(parties, name, party));
        possible.find_map(|&party| self.complete(Attempt { binding: &binding.with(name, party), ..attempt }, level))
    }
}
