//! One pass over one capture: from frames, through the calls, the replay and the rules, to the report structs.

mod activity;
mod audience;
mod charts;
mod cores;
mod coverage;
mod decoder;
mod excerpt;
mod expectations;
mod feed;
mod findings;
mod first_look;
mod gist;
mod intake;
mod item;
mod listings;
mod meter;
mod options;
mod pass;
mod record;
mod recording;
mod scene;
mod sketch;
mod sound;
mod span;
mod spool;
mod srtcp;
mod trails;

pub use audience::Request;
pub use charts::PART;
pub use excerpt::{Excerpt, Filter};
pub use expectations::{Expectations, TimerBounds};
pub use feed::{Input, LargeFile, OnSecondThread};
pub use options::Options;
pub use record::message_row;
pub use recording::{Extent, Recording};
pub use span::{Moment, Span, of_local};

use crate::calls::Detail;
use crate::replay::Interest;
use crate::report::baseline::Accepted;
use crate::report::check::{FileReport, Verdict};
use crate::report::coverage::Counts;
use crate::report::stats::FileStats;
use crate::rules::Severity;
use crate::rules::capture::Reading;
use audience::Audience;
use findings::Allowance;
use intake::Intake;
use pass::{Ending, Pass};

pub struct Outcome {
    pub report: FileReport,
    /// Which of its findings went to `on_finding`.
    pub streamed: Vec<bool>,
    /// A baseline that accepts this capture as it is.
    pub baseline: Vec<Accepted>,
    pub stats: FileStats,
    pub coverage: Counts,
    pub recording: Recording,
}

/// Checks a capture. A failure to read it is part of the outcome, with all that was found before.
pub fn analyse(path: &str, input: impl Input, options: &Options, request: Request<'_>) -> Outcome {
    let measures = request.stats || options.expectations.need_figures();
    let coverage = request.coverage || !options.expectations.clauses.is_empty();
    let transitions = request.recording && request.extent.has(Extent::Transitions);
    let interest = Interest { transitions, measures, coverage, assume_loss: options.policy.assume_loss };
    let detail = Detail { bursts: request.recording, frames: request.frames };
    let (accepted, accept_all, records) = (request.accepted, request.accept_all, request.recording);
    let pass = Pass::new(&options.settings, Audience::new(options, request, measures), interest, detail);
    let (mut intake, mut report) = (Intake::new(pass), FileReport::empty(path.to_owned(), options.fail_on));
    let summary = input.feed(options, &mut intake);
    report.error = summary.error.as_ref().map(ToString::to_string);
    let (pass, tally) = intake.finish();
    let (mut audience, Ending { roster, shortfall, excess, checked, undecided }) = pass.finish();
    let reading = Reading { summary: &summary, tally: &tally, shortfall, excess: &excess };
    reading.faults().into_iter().for_each(|draft| audience.add(draft, None));
    (report.frames, report.messages, report.calls) = (summary.totals.frames, tally.messages, findings::calls(&roster));
    report.checked = findings::checked(&checked, tally.messages - tally.encrypted, &options.policy);
    report.not_checked = findings::not_checked(&reading, &undecided, &options.policy);
    let mut stats = audience.take_meter().map(|meter| meter.finish(&roster, report.calls.len())).unwrap_or_default();
    let coverage = audience.covered().counts();
    if report.error.is_none() {
        let failures = options.expectations.failures(report.calls.len(), &stats.figures, &coverage, summary.last);
        failures.into_iter().for_each(|draft| audience.add(draft, None));
    }
    let (collector, mut scenes, mut recording) = audience.finish();
    scenes.iter_mut().for_each(|scene| scene.learn_users(&roster));
    let mut found = collector.finish(&roster, reading.is_lossy());
    let baseline = findings::baseline(&found);
    let allowance = Allowance::new(if accept_all { &baseline } else { accepted });
    findings::fill(&mut report, &mut found, &scenes, &roster, &options.policy, allowance);
    let streamed = found.kept.iter().map(|judged| judged.streamed).collect();
    report.verdict = match () {
        () if report.error.is_some() => Verdict::Error,
        () if Severity::ALL.into_iter().any(|it| it >= options.fail_on && report.count(it) > 0) => Verdict::Fail,
        () if reading.is_partial() && !options.allow_partial => Verdict::Inconclusive,
        () if report.messages == 0 && !options.allow_empty => Verdict::Inconclusive,
        () => Verdict::Pass,
    };
    if measures {
        meter::add_findings(&mut stats, &report);
    }
    if records {
        recording.finish(roster, found, (summary.clock.origin.unwrap_or(0), summary.last.time));
    }
    Outcome { report, streamed, baseline, stats, coverage, recording }
}
