//! Carries the results of the inner pass over to the outer one, whose legs and frames the outputs know.

use crate::calls::{LegId, Legs};
use crate::capture::Endpoint;
use crate::capture::points::{MAX_DELAY, View};
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::pipeline::event::{PassEvent, Sink};
use crate::pipeline::pass::Pass;
use crate::replay::{Measure, Observation, Transition};
use crate::rules::{RawFinding, ReplayView};
use crate::wants::Wants;
use foldhash::HashMap;
use std::cell::RefCell;
use std::collections::VecDeque;

/// A message is remembered until its leg would have been closed, but no more than so many are.
const REMEMBERED_FOR: Nanos = 340 * SECOND;
const MAX_REMEMBERED: usize = 1 << 15;
/// A leg without messages is looked for among so many of the latest.
const SEARCHED_LEGS: usize = 4_096;

enum Content {
    Finding(Box<RawFinding>),
    Transition(Transition),
    Measure(Measure, Nanos),
    Observation(Observation),
}

/// A result of the inner pass.
pub struct InnerResult {
    content: Content,
    /// Its leg in that pass, with the addresses of the client and of the server.
    leg_id: LegId,
    addresses: [Endpoint; 2],
    /// The frame that it is about, and when it became known.
    frame: u64,
    known_at: Nanos,
}

pub type InnerResults = RefCell<VecDeque<InnerResult>>;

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
        self.results.borrow_mut().push_back(InnerResult { content, leg_id, addresses, frame, known_at: now.at });
    }
}

/// A message in one pass.
#[derive(Clone, Copy)]
struct Arrival {
    stamp: Stamp,
    leg_id: Option<LegId>,
}

/// What is the same in both passes.
#[derive(Default)]
pub struct Handover {
    /// By a message's frame in the inner view: that message in each view.
    messages: HashMap<u64, [Option<Arrival>; 2]>,
    /// Their frames and times, the oldest first.
    remembered: VecDeque<(u64, Nanos)>,
    /// The outer pass's leg for each of the inner pass.
    outer_legs: HashMap<LegId, LegId>,
}

impl Handover {
    pub fn on_message(&mut self, inner_frame: u64, view: View, stamp: Stamp, leg_id: Option<LegId>) {
        let is_over = self.remembered.len() >= MAX_REMEMBERED;
        if let Some((frame, _)) = self.remembered.pop_front_if(|(_, at)| is_over || *at < stamp.at - REMEMBERED_FOR) {
            self.messages.remove(&frame);
        }
        let arrivals = self.messages.entry(inner_frame).or_insert_with(|| {
            self.remembered.push_back((inner_frame, stamp.at));
            [None; 2]
        });
        arrivals[view as usize] = Some(Arrival { stamp, leg_id });
        if let [Some(outer), Some(inner)] = arrivals.map(|arrival| arrival?.leg_id) {
            self.outer_legs.insert(inner, outer);
        }
    }

    /// Emits the results whose messages and legs have reached the outer pass by the time `now`, or never will.
    pub fn pass_on(&self, results: &InnerResults, outer: &mut Pass<'_, '_>, now: Nanos) {
        let is_ready = |result: &mut InnerResult| {
            let is_on_its_way = matches!(self.messages.get(&result.frame), Some([None, _]));
            result.known_at < now - MAX_DELAY || !is_on_its_way && self.outer_legs.contains_key(&result.leg_id)
        };
        while let Some(result) = results.borrow_mut().pop_front_if(is_ready) {
            let leg_id = self.outer_leg(&result, outer.calls().legs());
            match (result.content, leg_id) {
                (Content::Finding(finding), _) => outer.emit(PassEvent::Finding(&self.outer_finding(*finding, leg_id))),
                (_, None) => {}
                (Content::Transition(transition), Some(leg_id)) => {
                    let stamp = Stamp { frame: self.outer_stamp(transition.stamp).frame, ..transition.stamp };
                    outer.emit(PassEvent::Transition(&Transition { leg_id, stamp, ..transition }));
                }
                (Content::Measure(measure, value), Some(leg_id)) => {
                    outer.emit(PassEvent::Measure { leg_id, measure, value })
                }
                (Content::Observation(mut observation), Some(outer_id)) => {
                    if let Observation::Timer { leg_id, .. } | Observation::Sends { leg_id, .. } = &mut observation {
                        *leg_id = outer_id;
                    }
                    outer.emit(PassEvent::Observation(&observation));
                }
            }
        }
    }

    /// The leg that has the result's message, or else the latest message of the inner leg, or else its addresses.
    fn outer_leg(&self, result: &InnerResult, legs: &Legs<'_>) -> Option<LegId> {
        let by_message = match self.messages.get(&result.frame) {
            Some([Some(outer), Some(inner)]) if inner.leg_id == Some(result.leg_id) => outer.leg_id,
            _ => None,
        };
        by_message.or_else(|| self.outer_legs.get(&result.leg_id).copied()).or_else(|| {
            let mut latest = legs.directory().entries().iter().rev().take(SEARCHED_LEGS);
            latest.find(|entry| [entry.address, entry.peer] == result.addresses).map(|entry| entry.id)
        })
    }

    fn outer_stamp(&self, stamp: Stamp) -> Stamp {
        match self.messages.get(&stamp.frame) {
            Some([Some(outer), Some(inner)]) => outer.stamp.plus(stamp.at - inner.stamp.at),
            _ => stamp,
        }
    }

    fn outer_finding(&self, mut finding: RawFinding, leg_id: Option<LegId>) -> RawFinding {
        finding.frames_at_party = finding.frames().collect();
        finding.leg_id = leg_id;
        finding.stamp = self.outer_stamp(finding.stamp);
        for (frame, _) in &mut finding.related {
            *frame = self.outer_stamp(Stamp { frame: *frame, ..Stamp::default() }).frame;
        }
        finding
    }
}
