//! Carries the results of the inner pass over to the outer one, whose legs and frames the outputs know.

use super::inner::{Content, InnerResult};
use crate::calls::{LegId, Legs};
use crate::capture::points::{Layout, MAX_DELAY, View};
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::pipeline::event::PassEvent;
use crate::pipeline::pass::Pass;
use crate::replay::{Observation, Transition};
use crate::rules::RawFinding;
use foldhash::HashMap;
use std::collections::VecDeque;

/// A message is remembered until its leg would have been closed, but no more than so many of a point are.
const REMEMBERED_FOR: Nanos = 340 * SECOND;
const MAX_REMEMBERED: usize = 1 << 15;
/// A leg without messages is looked for among so many of the latest.
const SEARCHED_LEGS: usize = 4_096;

/// A message in one pass.
#[derive(Clone, Copy)]
struct Arrival {
    stamp: Stamp,
    leg_id: Option<LegId>,
}

/// A message in both passes.
struct Message {
    /// Its frame in the inner view.
    frame: u64,
    /// By view.
    arrivals: [Option<Arrival>; 2],
}

/// What is the same in both passes.
pub struct Handover<'a> {
    layout: &'a Layout,
    /// By the point that has their frames, and in the order of those.
    messages: Vec<VecDeque<Message>>,
    /// The outer pass's leg for each of the inner pass.
    outer_legs: HashMap<LegId, LegId>,
    /// The results that have not been emitted, and the inputs that the outer pass has reached.
    pub results: VecDeque<InnerResult>,
    inputs: u64,
}

impl<'a> Handover<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        let messages = layout.points.iter().map(|_| VecDeque::new()).collect();
        Self { layout, messages, outer_legs: HashMap::default(), results: VecDeque::new(), inputs: 0 }
    }

    pub fn on_message(&mut self, frame: u64, view: View, stamp: Stamp, leg_id: Option<LegId>) {
        let messages = &mut self.messages[self.layout.point_of(frame)];
        let index = position(messages, frame);
        if messages.get(index).is_none_or(|known| known.frame != frame) {
            messages.insert(index, Message { frame, arrivals: [None; 2] });
        }
        let arrivals = &mut messages[index].arrivals;
        arrivals[view as usize] = Some(Arrival { stamp, leg_id });
        if let [Some(outer), Some(inner)] = arrivals.each_ref().map(|arrival| arrival.as_ref()?.leg_id) {
            self.outer_legs.insert(inner, outer);
        }
    }

    pub fn forget_old(&mut self, now: Nanos) {
        let is_old = |it: &Message| it.arrivals.iter().flatten().all(|it| it.stamp.at < now - REMEMBERED_FOR);
        for messages in &mut self.messages {
            messages.drain(..messages.len().saturating_sub(MAX_REMEMBERED));
            while messages.pop_front_if(|oldest| is_old(oldest)).is_some() {}
        }
    }

    fn arrivals(&self, frame: u64) -> Option<&[Option<Arrival>; 2]> {
        let messages = &self.messages[self.layout.point_of(frame)];
        messages.get(position(messages, frame)).filter(|it| it.frame == frame).map(|it| &it.arrivals)
    }

    /// The outer pass is at its next input, at the time `now`.
    pub fn on_input(&mut self, outer: &mut Pass<'_, '_>, now: Nanos) {
        self.inputs += 1;
        if !self.results.is_empty() {
            self.pass_on(outer, now);
        }
    }

    /// Whether the message and the leg of a result have reached the outer pass by the time `now`, or never will.
    fn is_ready(&self, result: &InnerResult, now: Nanos) -> bool {
        let is_on_its_way = || matches!(self.arrivals(result.frame), Some([None, _]));
        result.input < self.inputs
            && (result.known_at < now - MAX_DELAY || !is_on_its_way() && self.outer_legs.contains_key(&result.leg_id))
    }

    /// Emits the results that are ready.
    fn pass_on(&mut self, outer: &mut Pass<'_, '_>, now: Nanos) {
        while self.results.front().is_some_and(|result| self.is_ready(result, now))
            && let Some(result) = self.results.pop_front()
        {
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
        let by_message = match self.arrivals(result.frame) {
            Some([Some(outer), Some(inner)]) if inner.leg_id == Some(result.leg_id) => outer.leg_id,
            _ => None,
        };
        by_message.or_else(|| self.outer_legs.get(&result.leg_id).copied()).or_else(|| {
            let mut latest = legs.directory().entries().iter().rev().take(SEARCHED_LEGS);
            latest.find(|entry| [entry.address, entry.peer] == result.addresses).map(|entry| entry.id)
        })
    }

    fn outer_stamp(&self, stamp: Stamp) -> Stamp {
        match self.arrivals(stamp.frame) {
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

/// Where the message of a frame is or belongs.
fn position(messages: &VecDeque<Message>, frame: u64) -> usize {
    messages.partition_point(|message| message.frame < frame)
}
