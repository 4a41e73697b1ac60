//! Keeps each suspicion until its doubts are settled, and counts what was decided and what was not.

use super::catalogue::Rule;
use super::checked::Checked;
use super::doubts::{self, Doubt, DoubtResult, Evidence};
use super::procedures;
use super::raw_finding::RawFinding;
use crate::calls::{Closing, LegKey, Legs};
use crate::capture::time::{NEVER, Nanos};
use crate::replay::{KeptCounts, Replay, Suspicion};
use slotmap::SecondaryMap;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

/// Suspicions that wait for one witness. Beyond that, the oldest is settled on what the capture has shown so far.
const MAX_WAITING: usize = 64;

struct PendingCheck {
    suspicion: Suspicion,
    /// The doubts that are not ruled out.
    doubts: Vec<&'static Doubt>,
    /// Why it is no more than a warning.
    softened_by: Option<&'static str>,
    look_at: Nanos,
}

/// By the name and the reason of a doubt: how many occasions of each rule it has left undecided.
pub type Undecided = BTreeMap<(&'static str, &'static str), BTreeMap<Rule, u64>>;

/// What the doubts are weighed against.
#[derive(Clone, Copy)]
pub struct ReplayView<'a> {
    pub legs: &'a Legs<'a>,
    pub replay: &'a Replay,
}

#[derive(Default)]
pub struct PendingChecks {
    /// By witness.
    waiting: SecondaryMap<LegKey, Vec<PendingCheck>>,
    /// A suspicion may arise when its witness has closed, as the other legs of its call do.
    closed: SecondaryMap<LegKey, Closing>,
    alarms: BinaryHeap<Reverse<(Nanos, LegKey)>>,
    checked: Checked,
    undecided: Undecided,
    findings: Vec<RawFinding>,
}

impl PendingChecks {
    pub fn on_suspicion(&mut self, state: ReplayView<'_>, suspicion: Suspicion) {
        let (evidence_leg, doubts) =
            (suspicion.evidence_leg, doubts::ALWAYS.iter().chain(doubts::of(&suspicion)).copied().collect());
        let Some(case) = self.weigh(
            state,
            PendingCheck { suspicion, doubts, softened_by: None, look_at: NEVER },
            self.closed.get(evidence_leg).copied(),
        ) else {
            return;
        };
        let Some(cases) = self.waiting.entry(evidence_leg).map(|entry| entry.or_default()) else { return };
        cases.push(case);
        if let Some(oldest) = (cases.len() > MAX_WAITING).then(|| cases.remove(0)) {
            self.weigh(state, oldest, Some(Closing::Quiet));
        }
    }

    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// A witness has shown more, or with `closing` all that it ever will.
    pub fn review(&mut self, state: ReplayView<'_>, evidence_leg: LegKey, closing: Option<Closing>) {
        self.closed.extend(closing.map(|closing| (evidence_leg, closing)));
        let Some(cases) = self.waiting.remove(evidence_leg) else { return };
        let left: Vec<_> = cases.into_iter().filter_map(|case| self.weigh(state, case, closing)).collect();
        self.waiting.extend((!left.is_empty()).then_some((evidence_leg, left)));
    }

    pub fn next_alarm(&self) -> Nanos {
        self.alarms.peek().map_or(NEVER, |Reverse((at, _))| *at)
    }

    pub fn on_time(&mut self, state: ReplayView<'_>) {
        while self.next_alarm() < state.legs.now().at {
            self.alarms.pop().into_iter().for_each(|Reverse((_, evidence_leg))| self.review(state, evidence_leg, None));
        }
    }

    /// Gives the case back if it is still open.
    fn weigh(
        &mut self,
        ReplayView { legs, replay }: ReplayView<'_>,
        mut case: PendingCheck,
        closing: Option<Closing>,
    ) -> Option<PendingCheck> {
        let suspicion = &case.suspicion;
        let rule = || procedures::rule(suspicion);
        let evidence = Evidence { suspicion, leg: legs.get(suspicion.evidence_leg)?, legs, replay, closing };
        let (mut open, mut look_at, mut lingering) = (false, NEVER, None);
        let mut dismissal = None;
        case.doubts.retain(|&doubt| {
            let weight = (doubt.weigh)(&evidence);
            match weight {
                DoubtResult::RuledOut => {}
                DoubtResult::Open(at) => (open, look_at) = (true, look_at.min(at)),
                DoubtResult::WarningOnly if doubt.recheck_until_decided => lingering = Some(doubt.reason),
                DoubtResult::WarningOnly => case.softened_by = case.softened_by.or(Some(doubt.reason)),
                DoubtResult::NoFault | DoubtResult::Undecided => dismissal = dismissal.or(Some((doubt, weight))),
            }
            doubt.recheck_until_decided || matches!(weight, DoubtResult::Open(_))
        });
        match dismissal {
            Some((doubt, DoubtResult::Undecided)) => {
                *self.undecided.entry((doubt.name, doubt.reason)).or_default().entry(rule()).or_default() += 1;
            }
            Some(_) => self.checked.add(rule()),
            None if open => {
                if std::mem::replace(&mut case.look_at, look_at) != look_at && look_at != NEVER {
                    self.alarms.push(Reverse((look_at, suspicion.evidence_leg)));
                }
                return Some(case);
            }
            None => {
                self.checked.add(rule());
                let rests_on_absence = doubts::rests_on_absence(suspicion, evidence.leg);
                let draft = procedures::draft(suspicion, evidence.leg, legs.settings());
                self.findings.push(RawFinding { doubt: case.softened_by.or(lingering), rests_on_absence, ..draft });
            }
        }
        None
    }

    pub fn take_findings(&mut self) -> impl Iterator<Item = RawFinding> {
        self.findings.drain(..)
    }

    pub fn finish(mut self, kept: &KeptCounts) -> (Checked, Undecided) {
        self.checked.add_kept(kept);
        (self.checked, self.undecided)
    }
}
