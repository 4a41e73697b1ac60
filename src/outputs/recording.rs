//! Keeps what happened in a capture until its end, since only then is it known which legs make up which call.

use super::activity::Activity;
use super::message_summary::MessageSummary;
use super::record::{Record, Sent, What, socket};
use super::temp_store::TempStore;
use crate::calls::{Burst, LegDirectory, LegEntry, Side};
use crate::capture::Summary;
use crate::capture::time::{Nanos, Stamp};
use crate::pipeline::{PassEvent, Sink};
use crate::replay::{Measure, Observation, Transition};
use crate::rule::Rule;
use crate::rules::{Findings, MessageOnLeg, RatedFinding, ReplayView, Severity};
use crate::wants::Wants;
use std::collections::BTreeMap;

/// What a recording has besides the sum of each leg's activity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Extent {
    Sums,
    Messages,
    Transitions,
    /// All that a chart shows.
    #[default]
    Everything,
}

impl Extent {
    pub fn has(self, part: Self) -> bool {
        self == part || self == Self::Everything
    }
}

#[derive(Default)]
pub struct Recording {
    /// The times of the first frame and of the last.
    pub origin: Nanos,
    pub end: Nanos,
    extent: Extent,
    keeps_frames: bool,
    roster: LegDirectory,
    activities: Vec<Activity>,
    records: TempStore<Record>,
    /// The first transition of each kind.
    transitions: Vec<Transition>,
    /// The leg of each finding in the report, and by leg the number of those beyond its cap.
    finding_legs: Vec<Option<u32>>,
    omitted: BTreeMap<(u32, Rule, Severity, bool), u64>,
}

impl Recording {
    pub fn roster(&self) -> &LegDirectory {
        &self.roster
    }

    pub fn entry(&self, leg: u32) -> &LegEntry {
        &self.roster.entries()[leg as usize]
    }

    pub(super) fn activity(&self, leg: u32) -> &Activity {
        &self.activities[leg as usize]
    }

    pub(super) fn records(&self) -> &TempStore<Record> {
        &self.records
    }

    pub(super) fn finding_legs(&self) -> &[Option<u32>] {
        &self.finding_legs
    }

    pub(super) fn omitted(&self) -> &BTreeMap<(u32, Rule, Severity, bool), u64> {
        &self.omitted
    }

    /// The transition that a record stands for, if it is one.
    pub(super) fn transition(&self, &Record { stamp, leg, ref what }: &Record) -> Option<Transition> {
        let &What::Transition { kind, address, ssrc } = what else { return None };
        Some(Transition { stamp, leg, address: address.into(), ssrc, ..self.transitions[kind as usize] })
    }
}

impl Sink for Recording {
    fn wants(&self) -> Wants {
        let transitions = self.extent.has(Extent::Transitions);
        Wants { bursts: true, frames: self.keeps_frames, transitions, ..Wants::default() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        match event {
            PassEvent::Message(message) => self.on_message(message),
            PassEvent::Sip { leg, from, message } => {
                self.on_signal(message.stamp, state.legs[leg].id(), from, MessageSummary::of_sip(message));
            }
            PassEvent::Burst(burst) => self.on_burst(burst),
            PassEvent::Frame { leg_id, frame } => self.on_frame(leg_id, frame),
            PassEvent::Transition(transition) => self.on_transition(*transition),
            PassEvent::Measure { leg_id, measure: Measure::AccessTime, value } => {
                self.keep(Extent::Everything, state.legs.now(), leg_id, What::AccessTime(value));
            }
            PassEvent::Observation(observation) => self.on_observation(*observation),
            _ => {}
        }
    }
}

impl Recording {
    pub(super) fn new(extent: Extent, keeps_frames: bool) -> Self {
        Self { extent, keeps_frames, ..Self::default() }
    }

    fn activity_mut(&mut self, leg: u32) -> &mut Activity {
        self.activities.resize_with(self.activities.len().max(leg as usize + 1), Activity::default);
        &mut self.activities[leg as usize]
    }

    fn keep(&mut self, part: Extent, stamp: Stamp, leg: u32, what: What) {
        if self.extent.has(part) {
            self.records.push(&Record { stamp, leg, what });
        }
    }

    fn on_message(&mut self, seen: &MessageOnLeg<'_>) {
        let gist = MessageSummary::of(seen.message, seen.fault);
        self.activity_mut(seen.leg_id).on_message(seen);
        self.keep(Extent::Messages, seen.datagram.stamp, seen.leg_id, What::Message(Sent::of(seen, gist)));
    }

    fn on_signal(&mut self, stamp: Stamp, leg: u32, from: Side, gist: MessageSummary) {
        self.activity_mut(leg).on_packet(stamp.time);
        self.keep(Extent::Everything, stamp, leg, What::Signal { from_client: from == Side::Client, gist });
    }

    fn on_burst(&mut self, Burst { leg, from_client, first, last, packets }: Burst) {
        [first, last].into_iter().for_each(|stamp| self.activity_mut(leg).on_packet(stamp.time));
        self.keep(Extent::Everything, first, leg, What::Burst { from_client, packets, length: last.at - first.at });
    }

    fn on_transition(&mut self, transition: Transition) {
        let kind_of = |it: &Transition| (it.from, it.to, it.inferred, it.trigger, it.machine.name, it.clause);
        let known = self.transitions.iter().position(|known| kind_of(known) == kind_of(&transition));
        let kind = known.unwrap_or(self.transitions.len()) as u32;
        self.transitions.extend(known.is_none().then_some(transition));
        let what = What::Transition { kind, address: socket(transition.address), ssrc: transition.ssrc };
        self.keep(Extent::Transitions, transition.stamp, transition.leg, what);
    }

    fn on_observation(&mut self, observation: Observation) {
        if let Observation::Heard { talker, listener, first, spoken, missed } = observation {
            self.keep(Extent::Everything, first, talker, What::Heard { listener, spoken, missed });
        }
    }

    fn on_frame(&mut self, leg: u32, frame: u64) {
        self.keep(Extent::Messages, Stamp { frame, ..Stamp::default() }, leg, What::Frame);
    }

    /// `found` has the findings of the report.
    pub(super) fn finish(&mut self, roster: LegDirectory, found: Findings, summary: &Summary) {
        for (index, RatedFinding { draft, .. }) in (0..).zip(found.kept) {
            self.finding_legs.push(draft.leg);
            let Some((leg, by)) = draft.leg.zip(draft.by) else { continue };
            self.keep(Extent::Everything, draft.stamp, leg, What::Finding { index, by: socket(by.address) });
            draft.related.iter().map(|it| it.0).chain([draft.stamp.frame]).for_each(|frame| self.on_frame(leg, frame));
        }
        self.activities.resize_with(roster.entries().len(), Activity::default);
        self.roster = roster;
        self.omitted = found.omitted_by_leg;
        self.origin = summary.clock.origin.unwrap_or(0);
        self.end = summary.last.time;
    }
}
