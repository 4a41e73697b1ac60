//! Gathers what a pass finds, for those who have asked for it.

use super::findings::{self, Allowance};
use super::meter::Meter;
use super::options::Options;
use super::recording::Recording;
use crate::calls::{Burst, LegKey, Registry};
use crate::capture::time::{Nanos, Stamp};
use crate::replay::{Measure, Replay, Transition};
use crate::report::baseline::Accepted;
use crate::report::check::Finding;
use crate::rules::coding::{self, Seen};
use crate::rules::{Collector, Draft, Kindred};

/// What a command wants beyond the findings.
#[derive(Default)]
pub struct Request<'a> {
    pub stats: bool,
    /// Keep messages, transitions and bursts, for timelines and charts.
    pub recording: bool,
    /// Keep the frames of each leg as well.
    pub frames: bool,
    /// The baseline's entries for this capture.
    pub accepted: &'a [Accepted],
    /// Accept every finding that a baseline can.
    pub accept_all: bool,
    /// Gets each message as it is read, and says whether to go on.
    pub on_message: Option<&'a mut dyn FnMut(&Seen<'_>) -> bool>,
    /// Gets each finding that is certain before the capture ends.
    pub on_finding: Option<&'a mut dyn FnMut(&Finding)>,
    /// Gets the frame of each message, and the sets of states that its participant and its server can be in.
    #[cfg(test)]
    pub on_states: Option<&'a mut dyn FnMut(u64, [crate::machine::States; 2])>,
}

pub struct Audience<'a, 'r> {
    options: &'a Options,
    request: Request<'r>,
    collector: Collector<'a>,
    /// For the findings that are streamed; the report draws on one of its own.
    allowance: Allowance,
    meter: Option<Meter>,
    recording: Recording,
    is_stopped: bool,
}

impl<'a, 'r> Audience<'a, 'r> {
    pub fn new(options: &'a Options, request: Request<'r>, measures: bool) -> Self {
        let (collector, allowance) = (Collector::new(&options.policy), Allowance::new(request.accepted));
        let (meter, recording) = (measures.then(Meter::default), Recording::default());
        Self { options, request, collector, allowance, meter, recording, is_stopped: false }
    }

    /// It wants no more of the capture.
    pub fn is_stopped(&self) -> bool {
        self.is_stopped
    }

    pub fn add(&mut self, draft: Draft) {
        if let (Some(judged), Some(stream)) = (self.collector.add(draft), &mut self.request.on_finding)
            && self.allowance.take(&Kindred::of(&judged.draft), 1) == 0
        {
            judged.streamed = true;
            stream(&findings::finding(judged, None));
        }
    }

    #[cfg_attr(not(test), allow(unused_variables, reason = "only the tests ask for states"))]
    pub fn on_message(&mut self, seen: &Seen<'_>, legs: &Registry<'_>, replay: &Replay, leg: LegKey) {
        coding::check(seen, self.options.policy.release, &mut |draft| self.add(draft));
        if let Some(meter) = &mut self.meter {
            meter.message(seen);
        }
        if self.request.recording {
            self.recording.message(seen);
        }
        if let Some(on_message) = &mut self.request.on_message {
            self.is_stopped = self.is_stopped || !on_message(seen);
        }
        #[cfg(test)]
        if let (Some(on_states), Some(states)) = (&mut self.request.on_states, replay.states(legs, leg)) {
            on_states(seen.datagram.stamp.frame, states);
        }
    }

    pub fn on_transition(&mut self, transition: Transition) {
        self.recording.transitions.push(transition);
    }

    pub fn on_measure(&mut self, leg: u32, measure: Measure, stamp: Stamp, value: Nanos) {
        self.meter.iter_mut().for_each(|meter| meter.measure(leg, measure, value));
        if self.request.recording && measure == Measure::AccessTime {
            self.recording.access_times.push((leg, stamp, value));
        }
    }

    pub fn on_burst(&mut self, burst: Burst) {
        self.recording.bursts.push(burst);
    }

    pub fn on_frame(&mut self, leg: u32, frame: u64) {
        self.recording.frames.push((leg, frame));
    }

    pub fn take_meter(&mut self) -> Option<Meter> {
        self.meter.take()
    }

    pub fn finish(self) -> (Collector<'a>, Recording) {
        (self.collector, self.recording)
    }
}
