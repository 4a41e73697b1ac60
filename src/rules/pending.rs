//! Keeps each suspicion until its doubts are settled, and counts what was decided and what was not.

use super::assessment::MAX_NAMED_STATES;
use super::catalogue::assess;
use super::checked::CheckedCounts;
use super::doubts::{self, Doubt, DoubtLabel, DoubtResult, Evidence};
use super::raw_finding::RawFinding;
use crate::calls::{CloseReason, LegKey, Legs};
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
    /// The doubts that are still to be weighed.
    doubts: Vec<&'static Doubt>,
    /// The reason of the first doubt that has made the suspicion no more than a warning.
    warning_only: Option<&'static str>,
    /// When to weigh the doubts again if the evidence leg has no packet before then.
    recheck_at: Nanos,
}

/// What the doubts about a suspicion come to together.
enum Weighing {
    /// A doubt has turned out to be true.
    NoFault,
    /// The capture cannot settle this doubt.
    Undecided(&'static Doubt),
    /// The capture has yet to tell, at the latest by this time.
    Open(Nanos),
    /// The suspicion is a finding. With a reason, it is no more than a warning.
    Fault(Option<&'static str>),
}

impl PendingCheck {
    /// Weighs the doubts, and drops those that are settled. `None` if the evidence leg is no longer in memory.
    fn weigh(&mut self, state: ReplayView<'_>, closing: Option<CloseReason>) -> Option<Weighing> {
        let evidence = state.evidence(&self.suspicion, closing)?;
        // The first doubt that keeps the suspicion from becoming a finding at all decides how it is counted.
        let mut dismissal = None;
        let mut open_until = None;
        // A doubt that is rechecked counts only by its latest result.
        let mut warning_only_for_now = None;
        self.doubts.retain(|&doubt| {
            let result = (doubt.weigh)(&evidence);
            match result {
                DoubtResult::RuledOut => {}
                DoubtResult::Open(at) => open_until = Some(at.min(open_until.unwrap_or(NEVER))),
                DoubtResult::WarningOnly if doubt.recheck_until_decided => {
                    warning_only_for_now = Some(doubt.label.reason)
                }
                DoubtResult::WarningOnly => self.warning_only = self.warning_only.or(Some(doubt.label.reason)),
                DoubtResult::NoFault | DoubtResult::Undecided if dismissal.is_some() => {}
                DoubtResult::NoFault => dismissal = Some(Weighing::NoFault),
                DoubtResult::Undecided => dismissal = Some(Weighing::Undecided(doubt)),
            }
            doubt.recheck_until_decided || matches!(result, DoubtResult::Open(_))
        });
        let fault = Weighing::Fault(self.warning_only.or(warning_only_for_now));
        Some(dismissal.or(open_until.map(Weighing::Open)).unwrap_or(fault))
    }
}

/// By the label of a doubt: how many suspicions of each rule it has left undecided.
pub type UndecidedCounts = BTreeMap<DoubtLabel, BTreeMap<Rule, u64>>;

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
    /// When to weigh the checks of a leg again, the earliest first.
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
        let doubts = doubts::ALWAYS.iter().chain(assessment.doubts).copied().collect();
        let check = PendingCheck { suspicion, rule: assessment.rule, doubts, warning_only: None, recheck_at: NEVER };
        let Some(check) = self.try_to_settle(state, check, closing) else { return };
        let Some(checks) = self.waiting.entry(leg).map(|entry| entry.or_default()) else { return };
        checks.push(check);
        if checks.len() > MAX_WAITING {
            let oldest = checks.remove(0);
            self.try_to_settle(state, oldest, Some(CloseReason::Quiet));
        }
    }

    /// Whether no check waits, and no finding is yet to be taken.
    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.findings.is_empty()
    }

    /// Weighs the checks that wait for a leg again: it has shown more, or with `closing` all that it ever will.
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

    /// The next time to weigh a check again. Once the clock has passed it, `on_time` is due.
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
        match check.weigh(state, closing)? {
            Weighing::NoFault => self.checked.add(check.rule),
            Weighing::Undecided(doubt) => {
                *self.undecided.entry(doubt.label).or_default().entry(check.rule).or_default() += 1;
            }
            Weighing::Open(until) => {
                if until != check.recheck_at && until != NEVER {
                    self.rechecks.push(Reverse((until, check.suspicion.evidence_leg)));
                }
                check.recheck_at = until;
                return Some(check);
            }
            Weighing::Fault(doubt) => {
                self.checked.add(check.rule);
                self.findings.push(finding(&state.evidence(&check.suspicion, closing)?, doubt));
            }
        }
        None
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
        rests_on_absence: assessment.rests_on_absence,
        doubt,
        is_grave: assessment.is_grave,
        relayed: suspicion.relayed,
    }
}
