//! Numbers the calls while a capture is still being read, for the lines that are printed at once.
//!
//! The numbers go by the order in which the calls first appear, as in a report. They part from those of a report where
//! two calls that have had numbers turn out to be one: a number that has been given is not given again.

use crate::calls::{LegDirectory, LegId, Legs};
use crate::capture::time::{Nanos, SECOND};
use crate::pipeline::PassEvent;
use crate::report::check::FileReport;
use foldhash::{HashMap, HashSet};
use std::collections::VecDeque;

/// An endless pass keeps the number of a closed leg at least this long, for the lines that come after its close.
const KEPT_AFTER_CLOSE: Nanos = 60 * SECOND;

#[derive(Default)]
pub struct CallNumbers {
    by_leg: HashMap<LegId, u32>,
    /// All legs before this one have had a number.
    next_leg: LegId,
    latest: u32,
    /// The closed legs, each with the time until which its number is kept, the earliest first.
    closed: VecDeque<(Nanos, LegId)>,
}

impl CallNumbers {
    /// `None` only for a leg that the pass has forgotten.
    pub fn of(&mut self, legs: &Legs<'_>, leg_id: LegId) -> Option<u32> {
        while self.next_leg < leg_id {
            self.look_up(legs, self.next_leg);
            self.next_leg += 1;
        }
        self.look_up(legs, leg_id)
    }

    /// The lowest number among the legs that this one is listed with, or else a new one.
    fn look_up(&mut self, legs: &Legs<'_>, leg_id: LegId) -> Option<u32> {
        let linked = legs.listed_with(leg_id);
        let known =
            linked.iter().filter_map(|other| self.by_leg.get(other)).min().or(self.by_leg.get(&leg_id)).copied();
        if linked.is_empty() {
            return known;
        }
        let number = known.unwrap_or_else(|| self.new_number());
        for other in linked {
            self.by_leg.entry(other).or_insert(number);
        }
        self.by_leg.insert(leg_id, number);
        Some(number)
    }

    fn new_number(&mut self) -> u32 {
        self.latest += 1;
        self.latest
    }

    /// Numbers a leg at the latest when it closes, since less is known of its call afterwards.
    pub fn on_event(&mut self, event: PassEvent<'_>, legs: &Legs<'_>) {
        let now = legs.now().at;
        match event {
            PassEvent::LegClosed(leg) => {
                self.of(legs, legs[leg].id());
                self.closed.push_back((now + KEPT_AFTER_CLOSE, legs[leg].id()));
            }
            PassEvent::FactsSoFar(_) => {
                while let Some((_, leg_id)) = self.closed.pop_front_if(|(until, _)| *until < now) {
                    if legs.directory().get(leg_id).is_some() {
                        self.closed.push_back((now + KEPT_AFTER_CLOSE, leg_id));
                    } else {
                        self.by_leg.remove(&leg_id);
                    }
                }
            }
            _ => {}
        }
    }

    /// Gives the calls of a finished report the numbers that the printed lines have had.
    pub fn apply_to(mut self, report: &mut FileReport, directory: &LegDirectory) {
        let mut given = vec![None; report.calls.len()];
        for entry in directory.entries() {
            let number = &mut given[entry.call as usize - 1];
            *number = number.or(self.by_leg.get(&entry.id).copied());
        }
        let mut taken = HashSet::default();
        let mut unique =
            |number: Option<u32>| number.filter(|&it| taken.insert(it)).unwrap_or_else(|| self.new_number());
        let numbers: Vec<_> = given.into_iter().map(&mut unique).collect();
        let of_calls = report.calls.iter_mut().map(|call| &mut call.id);
        let of_findings = report.findings.iter_mut().filter_map(|finding| finding.call.as_mut());
        for number in of_calls.chain(of_findings).chain(report.test.iter_mut().filter_map(|test| test.call.as_mut())) {
            *number = numbers[*number as usize - 1];
        }
    }
}
