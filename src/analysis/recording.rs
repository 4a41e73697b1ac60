//! Keeps what happened in a capture until its end, since only then is it known which legs make up which call.

use super::activity::Activity;
use super::gist::Gist;
use super::record::{Record, Sent, What, socket};
use super::spool::Spool;
use crate::calls::{Burst, Entry, Roster, Side};
use crate::capture::time::{Nanos, Stamp};
use crate::replay::{Observation, Transition};
use crate::rules::coding::Seen;
use crate::rules::{Findings, Judged, Rule, Severity};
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
    roster: Roster,
    activities: Vec<Activity>,
    records: Spool<Record>,
    /// The first transition of each kind.
    transitions: Vec<Transition>,
    /// The leg of each finding in the report, and by leg the number of those beyond its cap.
    finding_legs: Vec<Option<u32>>,
    omitted: BTreeMap<(u32, Rule, Severity, bool), u64>,
}

impl Recording {
    pub fn roster(&self) -> &Roster {
        &self.roster
    }

    pub fn entry(&self, leg: u32) -> &Entry {
        &self.roster.entries()[leg as usize]
    }

    pub(super) fn activity(&self, leg: u32) -> &Activity {
        &self.activities[leg as usize]
    }

    pub(super) fn records(&self) -> &Spool<Record> {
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

/// What the audience tells it.
impl Recording {
    pub(super) fn new(extent: Extent) -> Self {
        Self { extent, ..Self::default() }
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

    pub(super) fn on_message(&mut self, seen: &Seen<'_>, from: Side, gist: Gist) {
        self.activity_mut(seen.place.leg).on_message(seen, from);
        self.keep(Extent::Messages, seen.datagram.stamp, seen.place.leg, What::Message(Sent::of(seen, gist)));
    }

    pub(super) fn on_signal(&mut self, stamp: Stamp, leg: u32, from: Side, gist: Gist) {
        self.activity_mut(leg).on_packet(stamp.time);
        self.keep(Extent::Everything, stamp, leg, What::Signal { from_client: from == Side::Client, gist });
    }

    pub(super) fn on_burst(&mut self, Burst { leg, from_client, first, last, packets }: Burst) {
        [first, last].into_iter().for_each(|stamp| self.activity_mut(leg).on_packet(stamp.time));
        self.keep(Extent::Everything, first, leg, What::Burst { from_client, packets, length: last.at - first.at });
    }

    pub(super) fn on_transition(&mut self, transition: Transition) {
        let kind_of = |it: &Transition| (it.from, it.to, it.inferred, it.trigger, it.machine.name, it.clause);
        let known = self.transitions.iter().position(|known| kind_of(known) == kind_of(&transition));
        let kind = known.unwrap_or(self.transitions.len()) as u32;
        self.transitions.extend(known.is_none().then_some(transition));
        let what = What::Transition { kind, address: socket(transition.address), ssrc: transition.ssrc };
        self.keep(Extent::Transitions, transition.stamp, transition.leg, what);
    }

    pub(super) fn on_access(&mut self, stamp: Stamp, leg: u32, time: Nanos) {
        self.keep(Extent::Everything, stamp, leg, What::AccessTime(time));
    }

    pub(super) fn on_observation(&mut self, observation: Observation) {
        if let Observation::Heard { talker, listener, first, spoken, missed } = observation {
            self.keep(Extent::Everything, first, talker, What::Heard { listener, spoken, missed });
        }
    }

    pub(super) fn on_frame(&mut self, leg: u32, frame: u64) {
        self.keep(Extent::Messages, Stamp { frame, ..Stamp::default() }, leg, What::Frame);
    }

    /// `found` has the findings of the report.
    pub(super) fn finish(&mut self, roster: Roster, found: Findings, span: (Nanos, Nanos)) {
        for (index, Judged { draft, .. }) in (0..).zip(found.kept) {
            self.finding_legs.push(draft.leg);
            let Some((leg, by)) = draft.leg.zip(draft.by) else { continue };
            self.keep(Extent::Everything, draft.stamp, leg, What::Finding { index, by: socket(by.address) });
            draft.related.iter().map(|it| it.0).chain([draft.stamp.frame]).for_each(|frame| self.on_frame(leg, frame));
        }
        self.activities.resize_with(roster.entries().len(), Activity::default);
        (self.roster, self.omitted, (self.origin, self.end)) = (roster, found.omitted_by_leg, span);
    }
}
