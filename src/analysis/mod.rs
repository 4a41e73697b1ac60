//! One pass over one capture: from frames, through the replay and the rules, to the report structs.

mod charts;
mod expectations;
mod findings;
mod meter;
mod options;
mod recording;

pub use expectations::Expectations;
pub use options::Options;
pub use recording::{Recording, message_row};

use crate::capture::time::{Clock, Nanos, Stamp};
use crate::capture::{self, Dissector, Frames};
use crate::replay::{Anomaly, Burst, Interest, Measure, Observer, Replay, Roster, Seen, Transition};
use crate::report::baseline::Accepted;
use crate::report::check::{FileReport, Finding, Verdict};
use crate::report::stats::FileStats;
use crate::rules::capture::Reading;
use crate::rules::{self, Collector, Draft};
use findings::Allowance;
use meter::Meter;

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
    /// Sees all that the replay tells.
    #[cfg(test)]
    pub spy: Option<&'a mut dyn Observer>,
}

pub struct Outcome {
    pub report: FileReport,
    /// Which of its findings went to `on_finding`.
    pub streamed: Vec<bool>,
    /// A baseline that accepts this capture as it is.
    pub baseline: Vec<Accepted>,
    pub stats: FileStats,
    pub recording: Recording,
}

struct Audience<'a, 'r> {
    options: &'a Options,
    request: Request<'r>,
    collector: Collector<'a>,
    /// For the findings that are streamed; the report draws on one of its own.
    allowance: Allowance,
    meter: Option<Meter>,
    recording: Recording,
    stop: &'a std::cell::Cell<bool>,
}

impl Audience<'_, '_> {
    fn add(&mut self, draft: Draft) {
        if let (Some(judged), Some(stream)) = (self.collector.add(draft), &mut self.request.on_finding)
            && self.allowance.take(&rules::Kindred::of(&judged.draft), 1) == 0
        {
            judged.streamed = true;
            stream(&findings::finding(judged, None));
        }
    }
}

impl Observer for Audience<'_, '_> {
    #[inline]
    fn message(&mut self, seen: &Seen<'_>) {
        rules::coding::check(seen, self.options.policy.release, &mut |draft| self.add(draft));
        if let Some(meter) = &mut self.meter {
            meter.message(seen);
        }
        if self.request.recording {
            self.recording.message(seen);
        }
        if let Some(on_message) = &mut self.request.on_message {
            self.stop.set(self.stop.get() || !on_message(seen));
        }
    }

    fn anomaly(&mut self, anomaly: Anomaly) {
        self.add(rules::procedures::draft(anomaly, &self.options.settings));
    }

    fn transition(&mut self, transition: &Transition) {
        self.recording.transitions.push(*transition);
    }

    fn measure(&mut self, leg: u32, measure: Measure, stamp: Stamp, value: Nanos) {
        self.meter.iter_mut().for_each(|meter| meter.measure(leg, measure, value));
        if self.request.recording && measure == Measure::AccessTime {
            self.recording.access_times.push((leg, stamp, value));
        }
    }

    fn burst(&mut self, burst: &Burst) {
        self.recording.bursts.push(*burst);
    }

    fn frame(&mut self, leg: u32, frame: u64) {
        self.recording.frames.push((leg, frame));
    }

    #[cfg(test)]
    fn belief(&mut self, stamp: Stamp, client: capture::Endpoint, states: [crate::machine::States; 2]) {
        self.request.spy.iter_mut().for_each(|spy| spy.belief(stamp, client, states));
    }
}

/// Checks a capture. A failure to read it is part of the outcome, with all that was found before.
pub fn analyse(
    path: &str,
    frames: Result<impl Frames, capture::Error>,
    options: &Options,
    request: Request<'_>,
) -> Outcome {
    let measures = request.stats || options.expectations.need_figures();
    let interest = Interest { story: request.recording, measures, frames: request.frames };
    let (stop, accepted) = (std::cell::Cell::new(false), request.accepted);
    let mut audience = Audience {
        options,
        request,
        collector: Collector::new(&options.policy),
        allowance: Allowance::new(accepted),
        meter: measures.then(Meter::default),
        recording: Recording::default(),
        stop: &stop,
    };
    let mut report = FileReport::empty(path.to_owned(), options.fail_on);
    let (mut roster, mut lossy, mut encrypted, mut last) = (Roster::default(), false, false, Stamp::default());
    match frames {
        Err(error) => report.error = Some(error.to_string()),
        Ok(mut frames) => {
            let (mut clock, mut dissector, mut origin) = (Clock::default(), Dissector::default(), None);
            let mut replay = Replay::new(&options.settings, &mut audience, interest);
            while !stop.get()
                && frames.advance().unwrap_or_else(|error| report.error.replace(error.to_string()).is_some())
            {
                let (frame, resets) = (frames.frame(), clock.resets);
                let stamp = clock.stamp(frame.number, frame.time);
                last = stamp;
                origin.get_or_insert(stamp.time);
                replay.advance(stamp);
                if clock.resets != resets {
                    replay.doubt_continuity();
                }
                match Dissector::plain(&frame, stamp) {
                    Some(datagram) => replay.datagram(&datagram),
                    None => dissector.dissect(&frame, stamp, &mut |datagram| replay.datagram(datagram)),
                }
            }
            let tally;
            (roster, tally) = replay.finish();
            let reading =
                Reading { totals: frames.totals(), skipped: &dissector.finish(), clock: &clock, tally: &tally, last };
            reading.faults().into_iter().for_each(|draft| audience.add(draft));
            (report.frames, report.messages, report.not_checked) =
                (reading.totals.frames, tally.messages, findings::not_checked(&reading));
            (lossy, encrypted, audience.recording.origin) =
                (reading.is_lossy(), tally.encrypted > 0, origin.unwrap_or(0));
        }
    }
    report.calls = findings::calls(&roster);
    let mut stats = audience.meter.take().map(|meter| meter.finish(&roster, report.calls.len())).unwrap_or_default();
    if report.error.is_none() {
        options
            .expectations
            .failures(report.calls.len(), &stats.figures, last)
            .into_iter()
            .for_each(|draft| audience.add(draft));
    }
    let found = audience.collector.finish(&roster, lossy);
    let baseline = findings::baseline(&found);
    let accepted = if audience.request.accept_all { &baseline } else { accepted };
    let streamed = findings::fill(&mut report, found, &roster, &options.policy, Allowance::new(accepted));
    report.verdict = match () {
        () if report.error.is_some() => Verdict::Error,
        () if rules::Severity::ALL.into_iter().any(|it| it >= options.fail_on && report.count(it) > 0) => Verdict::Fail,
        () if encrypted && !options.allow_partial || report.messages == 0 && !options.allow_empty => Verdict::Inconclusive,
        () => Verdict::Pass,
    };
    if measures {
        meter::add_findings(&mut stats, &report);
    }
    let mut recording = audience.recording;
    if interest.story {
        recording.roster = roster;
    }
    Outcome { report, streamed, baseline, stats, recording }
}
