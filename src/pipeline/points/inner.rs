//! The pass over the inner view, which collects its results for the outer pass.

use super::view_pass::ViewPass;
use crate::calls::{LegId, Settings};
use crate::capture::points::{Entry, Layout, Stretch, View};
use crate::capture::time::{Nanos, Stamp};
use crate::capture::{CaptureSummary, Endpoint};
use crate::pipeline::event::{PassEvent, Sink};
use crate::replay::{Measure, Observation, Transition};
use crate::rules::{CheckedCounts, Policy, RawFinding, ReplayView, UndecidedCounts};
use crate::wants::Wants;
use std::cell::{Cell, RefCell};

pub enum Content {
    Finding(Box<RawFinding>),
    Transition(Transition),
    Measure(Measure, Nanos),
    Observation(Observation),
}

/// A result of the inner pass.
pub struct InnerResult {
    pub content: Content,
    /// Its leg in that pass, with the addresses of the client and of the server.
    pub leg_id: LegId,
    pub addresses: [Endpoint; 2],
    /// The frame that it is about, and when it became known.
    pub frame: u64,
    pub known_at: Nanos,
    /// How many inputs the pass had taken by then.
    pub input: u64,
}

/// What the inner pass has found and not handed on yet.
///
/// An *input* is a control packet, or the passing of time up to an entry. Both passes count the inputs of
/// both views, so the outer one can emit each result at the input that has led to it, however far behind it is.
#[derive(Default)]
pub struct InnerResults {
    list: RefCell<Vec<InnerResult>>,
    inputs: Cell<u64>,
}

/// The one sink of the inner pass.
pub struct InnerSink<'a> {
    pub wants: Wants,
    pub results: &'a InnerResults,
}

impl Sink for InnerSink<'_> {
    fn wants(&self) -> Wants {
        Wants { transitions: self.wants.transitions, measures: self.wants.measures, ..Wants::default() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        let now = state.legs.now();
        let (leg_id, frame, content) = match event {
            PassEvent::Finding(finding @ &RawFinding { leg_id: Some(leg_id), .. }) => {
                (leg_id, finding.stamp.frame, Content::Finding(finding.clone().into()))
            }
            PassEvent::Transition(&it) => (it.leg_id, it.stamp.frame, Content::Transition(it)),
            PassEvent::Measure { leg_id, measure, value } => (leg_id, 0, Content::Measure(measure, value)),
            PassEvent::Observation(&it @ (Observation::Timer { leg_id, .. } | Observation::Sends { leg_id, .. })) => {
                (leg_id, 0, Content::Observation(it))
            }
            _ => return,
        };
        let entry = state.legs.entry(leg_id);
        let addresses = [entry.address, entry.peer];
        let input = self.results.inputs.get();
        self.results.list.borrow_mut().push(InnerResult { content, leg_id, addresses, frame, known_at: now.at, input });
    }
}

/// A stretch, and what the inner pass has made of it.
#[derive(Default)]
pub struct JudgedStretch {
    pub stretch: Stretch,
    pub results: Vec<InnerResult>,
    /// For each control packet of either view: its leg in the inner pass.
    pub legs: Vec<Option<LegId>>,
}

/// What the inner pass has to say at its end.
#[derive(Default)]
pub struct InnerEnd {
    pub results: Vec<InnerResult>,
    pub checked: CheckedCounts,
    pub undecided: UndecidedCounts,
}

pub struct InnerPass<'a, 's> {
    view: ViewPass<'a, 's>,
    results: &'s InnerResults,
    judged: JudgedStretch,
}

impl<'a, 's> InnerPass<'a, 's> {
    pub fn new<'r: 's>(
        layout: &'a Layout,
        settings: &'a Settings,
        policy: &Policy,
        sink: &'s mut InnerSink<'r>,
    ) -> Self {
        let results = sink.results;
        let view = ViewPass::new(View::Inner, layout, settings, policy, vec![sink]);
        Self { view, results, judged: JudgedStretch::default() }
    }

    /// Leaves an empty stretch in the place of this one.
    pub fn take(&mut self, stretch: &mut Stretch) -> &mut JudgedStretch {
        for entry in &stretch.entries {
            if let Some(now) = stretch.time_before(entry) {
                self.on_time(now);
            }
            match entry {
                Entry::Control(views, number, passage) => {
                    let datagram = stretch.datagram(*number).datagram();
                    let message = self.view.on_control(*views, &datagram, passage);
                    self.judged.legs.push(message.and_then(|it| it.leg_id));
                    self.results.inputs.update(|inputs| inputs + 1);
                }
                _ => self.view.on_other_entry(entry, stretch),
            }
        }
        std::mem::swap(&mut self.judged.stretch, stretch);
        self.judged.results.append(&mut self.results.list.borrow_mut());
        &mut self.judged
    }

    fn on_time(&mut self, now: Stamp) {
        self.view.pass().advance(now);
        self.results.inputs.update(|inputs| inputs + 1);
    }

    pub fn finish(self) -> InnerEnd {
        let result = self.view.finish(CaptureSummary::default());
        InnerEnd { results: self.results.list.take(), checked: result.checked, undecided: result.undecided }
    }
}
