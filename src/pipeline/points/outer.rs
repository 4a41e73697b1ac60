//! The pass over the outer view, which the sinks listen to. It also reports what the network has lost.

use super::handover::Handover;
use super::inner::{InnerEnd, JudgedStretch};
use super::view_pass::ViewPass;
use crate::calls::{LegId, Settings};
use crate::capture::points::{Entry, Hop, HopOutcome, InViews, Layout, Passage, View};
use crate::capture::time::{MICRO, NEVER, Stamp};
use crate::capture::{CaptureSummary, Datagram};
use crate::pipeline::event::{PassEvent, Sink};
use crate::pipeline::result::{LinkCounts, PassResult};
use crate::rules::{Policy, network};
use std::collections::BTreeMap;

/// As in `JoinFacts`.
pub struct PointCounts {
    pub links: BTreeMap<[usize; 2], LinkCounts>,
    pub unrecorded: Vec<u64>,
}

pub struct OuterPass<'a, 's> {
    layout: &'a Layout,
    view: ViewPass<'a, 's>,
    handover: Handover<'a>,
    links: BTreeMap<[usize; 2], LinkCounts>,
}

impl<'a, 's> OuterPass<'a, 's> {
    pub fn new(layout: &'a Layout, settings: &'a Settings, policy: &Policy, sinks: Vec<&'s mut dyn Sink>) -> Self {
        let view = ViewPass::new(View::Outer, layout, settings, policy, sinks);
        Self { layout, view, handover: Handover::new(layout), links: BTreeMap::new() }
    }

    /// Leaves the stretch empty. Says whether the sinks want more.
    pub fn take(&mut self, judged: &mut JudgedStretch) -> bool {
        let JudgedStretch { stretch, results, legs } = judged;
        self.handover.results.extend(results.drain(..));
        let mut inner_legs = legs.drain(..);
        for entry in &stretch.entries {
            if let Some(now) = stretch.time_before(entry) {
                self.on_time(now);
            }
            match entry {
                Entry::Control(views, number, passage) => {
                    let datagram = stretch.datagram(*number).datagram();
                    self.on_control(*views, &datagram, passage, inner_legs.next().flatten());
                    self.handover.on_input(self.view.pass(), datagram.stamp.at);
                }
                &Entry::Hop(hop) => self.on_hop(hop),
                _ => self.view.on_other_entry(entry, stretch),
            }
        }
        stretch.clear();
        self.handover.forget_old(self.view.pass().calls().legs().now().at);
        self.view.pass().emit(PassEvent::Progress { is_paused: false });
        !self.view.pass().has_enough()
    }

    fn on_time(&mut self, now: Stamp) {
        self.handover.on_input(self.view.pass(), now.at);
        self.view.pass().advance(now);
    }

    fn on_control(&mut self, views: InViews, datagram: &Datagram<'_>, passage: &Passage, inner_leg: Option<LegId>) {
        let stamp = datagram.stamp;
        let message = self.view.on_control(views, datagram, passage);
        for (view, leg_id) in [(View::Outer, message.and_then(|it| it.leg_id)), (View::Inner, inner_leg)] {
            if views[view as usize] {
                self.handover.on_message(passage.inner_frame, view, stamp, leg_id);
            }
        }
        let Some(message) = message else { return };
        for hop in &passage.losses {
            let [left, missed] = [hop.from, hop.to].map(|point| self.layout.points[point].name_at(stamp.time));
            let finding = network::lost_in_network(message.kind, datagram, message.leg_id, &left, &missed);
            self.view.pass().emit(PassEvent::Finding(&finding));
        }
    }

    fn on_hop(&mut self, hop: Hop) {
        let link = self.links.entry([hop.from, hop.to]).or_default();
        link.sent += 1;
        match hop.outcome {
            HopOutcome::Arrived(Some(delay)) => link.delays.record((delay / MICRO).max(0) as u64),
            HopOutcome::Arrived(None) => {}
            HopOutcome::Lost => link.lost += 1,
        }
    }

    pub fn finish(mut self, summary: CaptureSummary, inner: InnerEnd) -> (PassResult, PointCounts) {
        self.handover.results.extend(inner.results);
        self.handover.on_input(self.view.pass(), NEVER);
        let unrecorded = self.view.pass().vantage.iter().flat_map(|it| it.nearest.unrecorded.clone()).collect();
        let mut result = self.view.finish(summary);
        result.checked.add_decided(&inner.checked);
        for (label, counts) in inner.undecided {
            let of_label = result.undecided.entry(label).or_default();
            for (rule, count) in counts {
                of_label.entry(rule).and_modify(|sum| sum.count += count.count).or_insert(count);
            }
        }
        (result, PointCounts { links: self.links, unrecorded })
    }
}
