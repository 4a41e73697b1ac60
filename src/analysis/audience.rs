//! Gathers what a pass finds, for those who have asked for it.

use super::coverage::Covered;
use super::findings::{self, Allowance};
use super::gist::Gist;
use super::meter::Meter;
use super::options::Options;
use super::recording::{Extent, Recording};
use super::scene::Scene;
use super::trails::Trails;
use crate::calls::{Burst, Leg, LegKey, Registry, Side, Sighting, Signal, Talker};
use crate::capture::time::{Nanos, Stamp};
use crate::machine::Row;
use crate::replay::{Measure, Observation, Transition};
use crate::report::baseline::Accepted;
use crate::report::check::Finding;
use crate::rules::coding::{self, Seen};
use crate::rules::{Collector, Court, Draft, Kindred};
use crate::wire::{Kind, Typed};

/// Gets each message as it is read, with all that is known by then and its leg. Says whether to go on.
pub type OnMessage<'a> = &'a mut dyn FnMut(&Seen<'_>, Court<'_>, LegKey) -> bool;

/// What a command wants beyond the findings.
#[derive(Default)]
pub struct Request<'a> {
    pub stats: bool,
    /// The statistics of each call too.
    pub per_call: bool,
    pub coverage: bool,
    /// Keep what happened on each leg, for listings and charts, to this extent.
    pub recording: bool,
    pub extent: Extent,
    /// Keep the frames of each leg as well.
    pub frames: bool,
    /// The baseline's entries for this capture.
    pub accepted: &'a [Accepted],
    /// Accept every finding that a baseline can.
    pub accept_all: bool,
    pub on_message: Option<OnMessage<'a>>,
    /// Gets each finding that is certain before the capture ends.
    pub on_finding: Option<&'a mut dyn FnMut(&Finding)>,
}

pub struct Audience<'a, 'r> {
    options: &'a Options,
    request: Request<'r>,
    collector: Collector<'a>,
    /// For the findings that are streamed; the report draws on one of its own.
    allowance: Allowance,
    trails: Trails,
    /// By the serial number of a finding.
    scenes: Vec<Scene>,
    meter: Option<Meter>,
    covered: Covered,
    recording: Recording,
    is_stopped: bool,
}

impl<'a, 'r> Audience<'a, 'r> {
    pub fn new(options: &'a Options, request: Request<'r>, measures: bool) -> Self {
        let (collector, allowance) = (Collector::new(&options.policy), Allowance::new(request.accepted));
        let (meter, recording) = (measures.then(|| Meter::new(request.per_call)), Recording::new(request.extent));
        let (trails, scenes, covered) = Default::default();
        Self { options, request, collector, allowance, trails, scenes, meter, covered, recording, is_stopped: false }
    }

    /// It wants no more of the capture.
    pub fn is_stopped(&self) -> bool {
        self.is_stopped
    }

    /// `legs` is there while the capture is being read.
    pub fn add(&mut self, draft: Draft, legs: Option<&Registry<'_>>) {
        let Some(judged) = self.collector.add(draft) else { return };
        let scene = legs.map(|legs| self.trails.scene(legs, &judged.draft)).unwrap_or_default();
        if let Some(stream) = self.request.on_finding.as_mut().filter(|_| !judged.may_fold)
            && self.allowance.take(&Kindred::of(&judged.draft), 1) == 0
        {
            judged.streamed = true;
            stream(&findings::finding(judged, &scene, None));
        }
        self.scenes.push(scene);
    }

    /// Every message, for the lead-up of later findings. `id` is its leg's place in the roster.
    #[inline(always)]
    pub fn on_passage(
        &mut self,
        legs: &Registry<'_>,
        (sighting, id): (&Sighting, u32),
        stamp: Stamp,
        message: Typed<'_>,
        gist: Gist,
    ) {
        let talker = if message.kind == Kind::Taken { Talker::of(&message) } else { Talker::default() };
        self.trails.add((sighting.leg, id), stamp, sighting.from, gist, talker);
        // What `calls` has against a message is known before the message comes here.
        for judged in self.collector.latest_at(stamp.frame) {
            self.scenes[judged.serial] = self.trails.scene(legs, &judged.draft);
        }
    }

    #[cold]
    pub fn check_coding(&mut self, seen: &Seen<'_>, legs: &Registry<'_>) {
        coding::check(seen, self.options.policy.release, &mut |draft| self.add(draft, Some(legs)));
    }

    /// Whether `on_message` has anyone to tell.
    pub fn wants_messages(&self) -> bool {
        self.meter.is_some() || self.request.recording || self.request.on_message.is_some()
    }

    #[cold]
    pub fn on_message(
        &mut self,
        seen: &Seen<'_>,
        court: Court<'_>,
        &Sighting { leg, from, .. }: &Sighting,
        gist: Gist,
    ) {
        if let Some(meter) = &mut self.meter {
            meter.message(seen);
        }
        if self.request.recording {
            self.recording.on_message(seen, from, gist);
        }
        if let Some(on_message) = &mut self.request.on_message {
            self.is_stopped = self.is_stopped || !on_message(seen, court, leg);
        }
    }

    pub fn on_signal(&mut self, legs: &Registry<'_>, leg: LegKey, from: Side, signal: Signal) {
        let (id, gist) = (legs[leg].id(), Gist::of_signal(signal));
        self.trails.add((leg, id), signal.stamp, from, gist, Talker::default());
        if self.request.recording {
            self.recording.on_signal(signal.stamp, id, from, gist);
        }
    }

    pub fn on_transition(&mut self, transition: Transition) {
        self.recording.on_transition(transition);
    }

    pub fn on_measure(&mut self, leg: u32, measure: Measure, stamp: Stamp, value: Nanos) {
        self.meter.iter_mut().for_each(|meter| meter.measure(leg, measure, value));
        if self.request.recording && measure == Measure::AccessTime {
            self.recording.on_access(stamp, leg, value);
        }
    }

    pub fn on_observation(&mut self, observation: Observation) {
        self.meter.iter_mut().for_each(|meter| meter.observe(observation));
        if self.request.recording {
            self.recording.on_observation(observation);
        }
    }

    pub fn on_closed(&mut self, leg: &Leg) {
        self.meter.iter_mut().for_each(|meter| meter.on_closed(leg));
    }

    pub fn on_covered(&mut self, row: &'static Row) {
        self.covered.add(row);
    }

    pub fn covered(&self) -> &Covered {
        &self.covered
    }

    pub fn on_burst(&mut self, burst: Burst) {
        self.recording.on_burst(burst);
    }

    pub fn on_frame(&mut self, leg: u32, frame: u64) {
        self.recording.on_frame(leg, frame);
    }

    pub fn take_meter(&mut self) -> Option<Meter> {
        self.meter.take()
    }

    pub fn finish(self) -> (Collector<'a>, Vec<Scene>, Recording) {
        (self.collector, self.scenes, self.recording)
    }
}
