//! Keeps each suspicion until its doubts are settled, and counts what was decided and what was not.

use super::assessment::MAX_NAMED_STATES;
use super::catalogue::assess;
use super::checked::CheckedCounts;
use super::doubts::{Answer, Doubt, DoubtLabel, Evidence, Path};
use super::raw_finding::RawFinding;
use crate::calls::{CloseReason, LegKey, Legs};
use crate::capture::Count;
use crate::capture::time::{NEVER, Nanos};
use crate::replay::{Replay, Suspicion};
use crate::rule::{Rule, RuleCounts};
use slotmap::SecondaryMap;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

/// The most checks that wait for one leg. Beyond that, the oldest is settled on what the capture has shown so far.
const MAX_WAITING: usize = 64;

/// A suspicion with doubts that the capture has yet to settle.
struct PendingCheck {
    suspicion: Suspicion,
    rule: Rule,
    doubts: Doubts,
    /// When to ask again if the evidence leg has no packet before then.
    recheck_at: Nanos,
}

struct Doubts {
    /// The doubts that are still to be asked.
    open: Vec<Doubt>,
    /// What the doubts that are settled have come to: `RuledOut` or `WarningOnly`.
    settled: Answer,
}

impl Doubts {
    /// Asks the doubts, and drops those that are settled. Returns what all of them come to.
    fn ask(&mut self, evidence: &Evidence<'_>) -> Answer {
        let mut for_now = Answer::RuledOut;
        self.open.retain(|doubt| {
            let answer = doubt.answer(evidence);
            for_now = for_now.and(answer);
            let is_kept = doubt.can_return() || matches!(answer, Answer::Open(_));
            if !is_kept {
                self.settled = self.settled.and(answer);
            }
            is_kept
        });
        for_now.and(self.settled)
    }
}

/// By the label of a doubt: how many suspicions of each rule it has left undecided, and the first.
pub type UndecidedCounts = BTreeMap<DoubtLabel, BTreeMap<Rule, Count>>;

/// The live legs and their machines, as they are at the frame at hand.
#[derive(Clone, Copy)]
pub struct ReplayView<'a> {
    pub legs: &'a Legs<'a>,
    pub replay: &'a Replay,
}

impl<'a> ReplayView<'a> {
    /// `None` if the suspicion's evidence leg has been closed and is no longer in memory.
    fn evidence(self, suspicion: &'a Suspicion, closing: Option<CloseReason>) -> Option<Evidence<'a>> {
        let Self { legs, replay } = self;
        Some(Evidence { suspicion, leg: legs.get(suspicion.evidence_leg)?, legs, replay, closing })
    }
}

#[derive(Default)]
pub struct PendingChecks {
    /// By evidence leg.
    waiting: SecondaryMap<LegKey, Vec<PendingCheck>>,
    /// Why each closed leg was closed. A suspicion may still arise about one, while the other legs of its call close.
    closed: SecondaryMap<LegKey, CloseReason>,
    /// When to ask the doubts of a leg again, the earliest first.
    rechecks: BinaryHeap<Reverse<(Nanos, LegKey)>>,
    checked: CheckedCounts,
    undecided: UndecidedCounts,
    findings: Vec<RawFinding>,
}

impl PendingChecks {
    pub fn on_suspicion(&mut self, state: ReplayView<'_>, suspicion: Suspicion) {
        let leg = suspicion.evidence_leg;
        let closing = self.closed.get(leg).copied();
        let Some(evidence) = state.evidence(&suspicion, closing) else { return };
        let assessment = assess(&evidence);
        let may_rest_on_loss = assessment.rests_on_absence && suspicion.loss_elsewhere.is_some();
        let assessment = assessment.asks_if(may_rest_on_loss, Path::BetweenPoints);
        let doubts = Doubts { open: assessment.doubts, settled: Answer::RuledOut };
        let check = PendingCheck { suspicion, rule: assessment.rule, doubts, recheck_at: NEVER };
        let Some(check) = self.try_to_settle(state, check, closing) else { return };
        let Some(checks) = self.waiting.entry(leg).map(|entry| entry.or_default()) else { return };
        checks.push(check);
        if checks.len() > MAX_WAITING {
            let oldest = checks.remove(0);
            self.try_to_settle(state, oldest, Some(CloseReason::Quiet));
        }
    }

    /// The suspicions that wait for what a leg will show, each with its rule.
    pub fn waiting_for(&self, leg: LegKey) -> impl Iterator<Item = (Rule, &Suspicion)> {
        self.waiting.get(leg).into_iter().flatten().map(|check| (check.rule, &check.suspicion))
    }

    /// Whether no check waits, and no finding is yet to be taken.
    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.findings.is_empty()
    }

    /// Asks the doubts that wait for a leg again: it has shown more, or with `closing` all that it ever will.
    pub fn review(&mut self, state: ReplayView<'_>, leg: LegKey, closing: Option<CloseReason>) {
        if let Some(closing) = closing {
            self.closed.insert(leg, closing);
        }
        let Some(checks) = self.waiting.remove(leg) else { return };
        let open: Vec<_> = checks.into_iter().filter_map(|check| self.try_to_settle(state, check, closing)).collect();
        if !open.is_empty() {
            self.waiting.insert(leg, open);
        }
    }

    /// The next time to ask a doubt again. Once the clock has passed it, `on_time` is due.
    pub fn next_deadline(&self) -> Nanos {
        self.rechecks.peek().map_or(NEVER, |Reverse((at, _))| *at)
    }

    pub fn on_time(&mut self, state: ReplayView<'_>) {
        while self.next_deadline() < state.legs.now().at
            && let Some(Reverse((_, leg))) = self.rechecks.pop()
        {
            self.review(state, leg, None);
        }
    }

    /// Gives the check back if it is still open.
    fn try_to_settle(
        &mut self,
        state: ReplayView<'_>,
        mut check: PendingCheck,
        closing: Option<CloseReason>,
    ) -> Option<PendingCheck> {
        let evidence = state.evidence(&check.suspicion, closing)?;
        match check.doubts.ask(&evidence) {
            Answer::NoFault => self.checked.add(check.rule),
            Answer::Undecided(label) => {
                self.undecided.entry(label).or_default().entry(check.rule).or_default().add(check.suspicion.stamp);
            }
            Answer::Open(until) => {
                if until != check.recheck_at && until != NEVER {
                    self.rechecks.push(Reverse((until, check.suspicion.evidence_leg)));
                }
                check.recheck_at = until;
                return Some(check);
            }
            Answer::WarningOnly(label) => self.add_finding(&evidence, Some(label.reason)),
            Answer::RuledOut => self.add_finding(&evidence, None),
        }
        None
    }

    fn add_finding(&mut self, evidence: &Evidence<'_>, doubt: Option<&'static str>) {
        let finding = finding(evidence, doubt);
        self.checked.add(finding.rule);
        self.findings.push(finding);
    }

    pub fn undecided(&self) -> &UndecidedCounts {
        &self.undecided
    }

    pub fn take_findings(&mut self) -> impl Iterator<Item = RawFinding> {
        self.findings.drain(..)
    }

    /// `passed` has the occasions on which the replay found nothing to suspect.
    pub fn finish(mut self, passed: &RuleCounts) -> (CheckedCounts, UndecidedCounts) {
        self.checked.add_passed(passed);
        (self.checked, self.undecided)
    }
}

/// The suspicion is assessed once more for this, since its text may depend on what the leg has shown while it waited.
fn finding(evidence: &Evidence<'_>, doubt: Option<&'static str>) -> RawFinding {
    let suspicion = evidence.suspicion;
    let assessment = assess(evidence);
    let states = suspicion.state.map(|(machine, states)| machine.state_names(states)).unwrap_or_default();
    RawFinding {
        rule: assessment.rule,
        clause: assessment.clause.unwrap_or(assessment.rule.info().clause),
        subject: assessment.subject,
        text: assessment.text,
        stamp: suspicion.stamp,
        related: suspicion.related.clone(),
        leg_id: Some(suspicion.leg_id),
        by: Some(suspicion.by),
        state: (1..=MAX_NAMED_STATES).contains(&states.len()).then(|| states.join(" or ")),
        rests_on_absence: assessment.rests_on_absence && !suspicion.is_seen_at_both_ends,
        frames_at_party: Vec::new(),
        is_judged_from_afar: suspicion.is_judged_from_afar,
        doubt,
        is_grave: assessment.is_grave,
        extent: assessment.extent,
        relayed: suspicion.relayed,
    }
}
