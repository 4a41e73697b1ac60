//! The sink that keeps the findings for the report, and hands out those of a live capture as they come.

use super::baseline::Allowance;
use super::context::{FindingContext, FindingContexts};
use super::intake::{FindingIntake, Sorted};
use super::report_form;
use crate::calls::Legs;
use crate::outputs::call_numbers::CallNumbers;
use crate::outputs::recording::UnlistedFindings;
use crate::pipeline::{PassEvent, Sink};
use crate::report::baseline::Accepted;
use crate::report::check::Finding;
use crate::rule::Rule;
use crate::rules::{FindingCollector, FindingKey, Policy, RatedFinding, RawFinding, ReplayView, Standing};
use std::collections::BTreeSet;

/// Gets each finding that is certain before the capture ends, however many there are. Says whether to read on.
pub type OnFinding<'a> = &'a mut dyn FnMut(&Finding) -> bool;

struct Stream<'r> {
    on_finding: OnFinding<'r>,
    numbers: CallNumbers,
    has_enough: bool,
}

/// All that the sink has kept.
pub struct KeptFindings {
    pub collector: FindingCollector,
    pub contexts: FindingContexts,
    /// Set if findings were handed out.
    pub numbers: Option<CallNumbers>,
    /// Set if the findings beyond the cap were to be kept.
    pub unlisted: Option<UnlistedFindings>,
}

pub struct FindingSink<'a, 'r> {
    intake: FindingIntake<'a>,
    /// The rules that have been broken, whatever the policy and the baseline make of that.
    shown_rules: BTreeSet<Rule>,
    /// What the baseline still accepts, in the order in which the findings come. The report counts afresh.
    allowance: Allowance,
    stream: Option<Stream<'r>>,
    kept: KeptFindings,
}

impl<'a, 'r> FindingSink<'a, 'r> {
    /// With `keeps_unlisted`, the findings beyond the cap go to a temporary file.
    pub fn new(policy: &'a Policy, accepted: &[Accepted], stream: Option<OnFinding<'r>>, keeps_unlisted: bool) -> Self {
        Self {
            intake: FindingIntake::new(policy, stream.is_some()),
            shown_rules: BTreeSet::new(),
            allowance: Allowance::new(accepted),
            stream: stream.map(|on_finding| Stream { on_finding, numbers: CallNumbers::default(), has_enough: false }),
            kept: KeptFindings {
                collector: FindingCollector::default(),
                contexts: FindingContexts::default(),
                numbers: None,
                unlisted: keeps_unlisted.then(UnlistedFindings::default),
            },
        }
    }

    /// Takes a finding. `legs` is `None` for one that is made after the pass.
    pub fn add(&mut self, finding: RawFinding, legs: Option<&Legs<'_>>) {
        self.shown_rules.insert(finding.rule);
        let may_pass_cap = self.stream.is_some() || self.kept.unlisted.is_some() || !self.allowance.is_empty();
        self.intake.add(finding, legs, |rated| may_pass_cap || self.kept.collector.has_room_for(rated));
    }

    pub fn shown_rules(&self) -> &BTreeSet<Rule> {
        &self.shown_rules
    }

    fn take(&mut self, sorted: Sorted, legs: Option<&Legs<'_>>) {
        match sorted {
            Sorted::Fault(rated, context) => self.take_fault(rated, *context, legs),
            Sorted::Folded(finding, origin) => self.kept.collector.fold_into(origin, finding),
        }
    }

    fn take_fault(&mut self, mut rated: RatedFinding, mut context: FindingContext, legs: Option<&Legs<'_>>) {
        if !self.allowance.is_empty() && self.allowance.take(&FindingKey::of(&rated.raw), 1) > 0 {
            rated.standing = Standing::WithinBaseline;
        } else if let Some((stream, legs)) = self.stream.as_mut().zip(legs) {
            rated.standing = Standing::Streamed;
            let call = rated.raw.leg_id.and_then(|leg_id| stream.numbers.of(legs, leg_id));
            let finding = report_form::finding_so_far(&rated, context.clone(), legs, call);
            stream.has_enough |= !(stream.on_finding)(&finding);
        }
        if self.kept.collector.has_room_for(&rated) {
            self.kept.contexts.insert(rated.serial, std::mem::take(&mut context));
        } else if let Some((unlisted, legs)) = self.kept.unlisted.as_mut().zip(legs)
            && rated.standing != Standing::WithinBaseline
        {
            unlisted.push(&rated.raw, &report_form::finding_so_far(&rated, context, legs, None));
        }
        self.kept.collector.add(rated);
    }

    pub fn finish(mut self) -> KeptFindings {
        while let Some(sorted) = self.intake.next() {
            self.take(sorted, None);
        }
        self.kept.collector.set_silenced(self.intake.silenced);
        KeptFindings { numbers: self.stream.map(|stream| stream.numbers), ..self.kept }
    }
}

impl Sink for FindingSink<'_, '_> {
    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        match event {
            PassEvent::Finding(finding) => self.add(finding.clone(), Some(state.legs)),
            _ => self.intake.on_event(event, state.legs),
        }
        while let Some(sorted) = self.intake.next_at(event, state.legs) {
            self.take(sorted, Some(state.legs));
        }
        if let Some(stream) = &mut self.stream {
            stream.numbers.on_event(event, state.legs);
        }
    }

    fn has_enough(&self) -> bool {
        self.stream.as_ref().is_some_and(|stream| stream.has_enough)
    }
}
