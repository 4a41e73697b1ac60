//! The sink that keeps what happened on each leg until the end of the capture.

use super::activity::Activity;
use super::event::{EventDetail, RecordedEvent, RecordedMessage};
use crate::calls::{LegDirectory, LegEntry, LegId, RtpBurst, Side, SipSummary};
use crate::capture::CaptureSummary;
use crate::capture::time::{Nanos, Stamp};
use crate::outputs::message_row::socket_addr;
use crate::outputs::message_summary::MessageSummary;
use crate::outputs::temp_store::TempStore;
use crate::pipeline::{PassEvent, Sink};
use crate::replay::{Observation, Transition};
use crate::report::check::Finding;
use crate::rules::{CollectedFindings, MessageOnLeg, OmittedOnLeg, RatedFinding, ReplayView};
use crate::wants::Wants;
use std::collections::BTreeMap;
use std::net::SocketAddr;

/// Which events a recording keeps. It always has the `Activity` of each leg.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Extent {
    /// No events, which is enough to list the calls.
    ActivityOnly,
    /// Control messages, and the numbers of other frames.
    Messages,
    Transitions,
    /// All that a chart shows.
    #[default]
    Everything,
}

impl Extent {
    fn includes(self, part: Self) -> bool {
        self == part || self == Self::Everything
    }
}

#[derive(Default)]
pub struct Recording {
    /// The recorded time of the first frame.
    pub origin: Nanos,
    /// The recorded time of the last frame.
    pub end: Nanos,
    extent: Extent,
    /// The numbers of RTP and SIP frames are wanted.
    keeps_frames: bool,
    directory: LegDirectory,
    /// By leg id.
    activities: Vec<Activity>,
    events: TempStore<RecordedEvent>,
    /// The first of all transitions that differ only in time and party. A stored event refers to one of these, since it
    /// cannot hold a reference to a machine.
    distinct_transitions: Vec<Transition>,
    /// The leg of each finding in the report.
    finding_leg_ids: Vec<Option<LegId>>,
    /// How many findings were beyond the cap, and so are not in the report.
    omitted: BTreeMap<OmittedOnLeg, u64>,
}

/// Reading a finished recording.
impl Recording {
    pub fn directory(&self) -> &LegDirectory {
        &self.directory
    }

    pub fn entry(&self, leg_id: LegId) -> &LegEntry {
        &self.directory.entries()[leg_id as usize]
    }

    pub(super) fn activity(&self, leg_id: LegId) -> &Activity {
        &self.activities[leg_id as usize]
    }

    pub(super) fn events(&self) -> &TempStore<RecordedEvent> {
        &self.events
    }

    pub(super) fn finding_leg_ids(&self) -> &[Option<LegId>] {
        &self.finding_leg_ids
    }

    pub(super) fn omitted(&self) -> &BTreeMap<OmittedOnLeg, u64> {
        &self.omitted
    }

    /// The transition that an event stands for, if it is one.
    pub(super) fn transition(&self, event: &RecordedEvent) -> Option<Transition> {
        let EventDetail::Transition { index, address, ssrc } = event.detail else { return None };
        let alike = self.distinct_transitions[index as usize];
        Some(Transition { stamp: event.stamp, leg_id: event.leg_id, address: address.into(), ssrc, ..alike })
    }

    /// The first and the last recorded time on some legs. Both are `origin` if the legs have had no packet.
    pub(super) fn first_and_last_time(&self, leg_ids: &[LegId]) -> (Nanos, Nanos) {
        leg_ids
            .iter()
            .filter_map(|&leg_id| self.activity(leg_id).first_and_last_time)
            .reduce(|(first, last), (other_first, other_last)| (first.min(other_first), last.max(other_last)))
            .unwrap_or((self.origin, self.origin))
    }
}

impl Sink for Recording {
    fn wants(&self) -> Wants {
        let transitions = self.extent.includes(Extent::Transitions);
        Wants { bursts: true, frames: self.keeps_frames, transitions, ..Wants::default() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        match event {
            PassEvent::Message(message) | PassEvent::Unreceived(message) => self.on_message(message),
            PassEvent::Sip { leg, from, message } => self.on_sip(state.legs[leg].id(), from, message),
            PassEvent::Burst(burst) => self.on_burst(burst),
            PassEvent::Frame { leg_id, frame } => self.on_frame(leg_id, frame),
            PassEvent::Transition(transition) => self.on_transition(*transition),
            PassEvent::Observation(&Observation::Heard { talker, listener, first, spoken, missed }) => {
                let detail = EventDetail::Reception { listener_leg_id: listener, spoken, missed };
                self.keep(Extent::Everything, first, talker, detail);
            }
            _ => {}
        }
    }
}

/// Making a recording.
impl Recording {
    pub(in crate::outputs) fn new(extent: Extent, keeps_frames: bool) -> Self {
        Self { extent, keeps_frames, ..Self::default() }
    }

    fn activity_mut(&mut self, leg_id: LegId) -> &mut Activity {
        let index = leg_id as usize;
        if index >= self.activities.len() {
            self.activities.resize_with(index + 1, Activity::default);
        }
        &mut self.activities[index]
    }

    /// Stores an event, if the recording's extent includes the `part` that it belongs to.
    fn keep(&mut self, part: Extent, stamp: Stamp, leg_id: LegId, detail: EventDetail) {
        if self.extent.includes(part) {
            self.events.push(&RecordedEvent { stamp, leg_id, detail });
        }
    }

    fn on_message(&mut self, on_leg: &MessageOnLeg<'_>) {
        self.activity_mut(on_leg.leg_id).on_message(on_leg);
        let detail = EventDetail::Message(RecordedMessage::of(on_leg));
        self.keep(Extent::Messages, on_leg.datagram.stamp, on_leg.leg_id, detail);
    }

    fn on_sip(&mut self, leg_id: LegId, from: Side, message: SipSummary) {
        self.activity_mut(leg_id).on_packet(message.stamp.time);
        let detail = EventDetail::Sip { from_client: from == Side::Client, summary: MessageSummary::of_sip(message) };
        self.keep(Extent::Everything, message.stamp, leg_id, detail);
    }

    fn on_burst(&mut self, burst: RtpBurst) {
        let RtpBurst { leg_id, from_client, first, last, packets } = burst;
        let activity = self.activity_mut(leg_id);
        activity.on_packet(first.time);
        activity.on_packet(last.time);
        let detail = EventDetail::Burst { from_client, packets, length: last.at - first.at };
        self.keep(Extent::Everything, first, leg_id, detail);
    }

    fn on_transition(&mut self, transition: Transition) {
        let distinct = &mut self.distinct_transitions;
        let index = distinct.iter().position(|known| are_alike(known, &transition)).unwrap_or(distinct.len());
        if index == distinct.len() {
            distinct.push(transition);
        }
        let address = socket_addr(transition.address);
        let detail = EventDetail::Transition { index: index as u32, address, ssrc: transition.ssrc };
        self.keep(Extent::Transitions, transition.stamp, transition.leg_id, detail);
    }

    fn on_frame(&mut self, leg_id: LegId, frame: u64) {
        self.keep(Extent::Messages, Stamp { frame, ..Stamp::default() }, leg_id, EventDetail::Frame);
    }

    /// Records the next finding of the report, with the frames that it cites.
    pub(super) fn add_finding(
        &mut self,
        leg_id: LegId,
        stamp: Stamp,
        by: SocketAddr,
        cited: impl Iterator<Item = u64>,
    ) {
        let index = self.finding_leg_ids.len() as u32;
        self.finding_leg_ids.push(Some(leg_id));
        self.keep(Extent::Everything, stamp, leg_id, EventDetail::Finding { index, by });
        for frame in cited.chain([stamp.frame]) {
            self.on_frame(leg_id, frame);
        }
    }

    /// A finding that was beyond the cap is listed after all.
    pub(super) fn uncount_omitted(&mut self, leg_id: LegId, finding: &Finding) {
        let mut of_leg =
            self.omitted.range_mut(OmittedOnLeg::first_of(leg_id)..).take_while(|(key, _)| key.leg_id == leg_id);
        let fits = |key: &OmittedOnLeg| key.rule.name() == finding.rule && key.severity == finding.severity;
        if let Some((_, count)) = of_leg.find(|(key, count)| fits(key) && **count > 0) {
            *count -= 1;
        }
    }

    /// Adds what is known only after the pass. `findings.kept` has the findings of the report, in its order.
    pub(in crate::outputs) fn finish(
        &mut self,
        directory: LegDirectory,
        findings: CollectedFindings,
        summary: &CaptureSummary,
    ) {
        for RatedFinding { raw, .. } in findings.kept {
            match raw.leg_id.zip(raw.by) {
                Some((leg_id, by)) => {
                    self.add_finding(leg_id, raw.stamp, socket_addr(by.address), raw.related.iter().map(|it| it.0));
                }
                None => self.finding_leg_ids.push(raw.leg_id),
            }
        }
        self.activities.resize_with(directory.entries().len(), Activity::default);
        self.directory = directory;
        self.omitted = findings.omitted_by_leg;
        self.origin = summary.clock.origin.unwrap_or(0);
        self.end = summary.last.time;
    }
}

/// Whether two transitions differ only in time and party.
fn are_alike(a: &Transition, b: &Transition) -> bool {
    a.from == b.from
        && a.to == b.to
        && a.inferred == b.inferred
        && a.trigger == b.trigger
        && a.machine.name == b.machine.name
        && a.clause == b.clause
}
