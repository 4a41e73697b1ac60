//! Runs one pass with the sinks that a command asks for, and puts their results together.

use super::calls;
use super::coverage::CoverageCollector;
use super::findings::{self, Allowance, FindingSink, KeptFindings};
use super::options::Options;
use super::points;
use super::presses::{PressLog, PressSink};
use super::recording::Recording;
use super::request::{MessageStream, Request};
use super::stats::{self, Cell, Slicing, StatsCollector};
use super::steps::{self, PacketLog};
use crate::pipeline::{self, PassInput, PassResult, Sink};
use crate::report::baseline::Accepted;
use crate::report::check::{FileReport, Verdict};
use crate::report::coverage::Counts;
use crate::report::stats::FileStats;
use crate::rules::Severity;
use crate::rules::capture::CaptureFacts;
use std::ops::Range;

/// All outputs for one capture. Those that were not asked for are empty.
pub struct Outcome {
    pub report: FileReport,
    /// With `Request::on_finding`, the report without the findings that have gone there.
    pub unstreamed: Option<FileReport>,
    /// A baseline that accepts this capture as it is.
    pub baseline: Vec<Accepted>,
    pub stats: FileStats,
    /// What `stats` is the sum of.
    pub cells: Vec<Cell>,
    pub presses: PressLog,
    pub coverage: Counts,
    pub recording: Recording,
    pub packet_log: Option<PacketLog>,
    /// For joined files, the path of each and the numbers that its frames have in the report.
    pub frames_by_file: Vec<(String, Range<u64>)>,
}

/// Checks a capture. A failure to read it is part of the outcome, with all that was found before.
pub fn analyse(path: &str, input: impl PassInput, options: &Options, request: Request<'_>) -> Outcome {
    let Options { settings, policy, expectations, test, .. } = options;
    let needs_stats = request.stats || expectations.need_figures();
    let needs_coverage = request.coverage || !expectations.clauses.is_empty();

    let listed = request.listed.filter(|filter| !filter.is_everything());
    let mut finding_sink = FindingSink::new(policy, request.accepted, request.on_finding, listed.is_some());
    let slicing = request.slicing.or(request.per_call.then(Slicing::default));
    let mut stats_sink = needs_stats.then(|| StatsCollector::new(policy, slicing));
    let mut press_sink = request.presses.then(|| PressSink::new(policy));
    let mut coverage_sink = needs_coverage.then(CoverageCollector::default);
    let mut recording = request.recording.then(|| Recording::new(request.extent, request.frames));
    let mut packet_log = (request.packet_log || test.needs_packets()).then(|| PacketLog::new(test));
    let mut message_stream = request.on_message.map(MessageStream::new);
    let optional_sinks = [
        as_sink(&mut stats_sink),
        as_sink(&mut press_sink),
        as_sink(&mut coverage_sink),
        as_sink(&mut recording),
        as_sink(&mut packet_log),
        as_sink(&mut message_stream),
    ];
    let mut sinks: Vec<&mut dyn Sink> = vec![&mut finding_sink];
    sinks.extend(optional_sinks.into_iter().flatten());
    let result = pipeline::run(input, settings, policy, sinks);

    let mut report = report_without_findings(path, &result, options);
    let PassResult { directory, facts, join, .. } = result;
    let (mut stats, cells) = stats_sink.map(|sink| sink.finish(&directory)).unwrap_or_default();
    if request.per_call {
        stats.calls = stats::sum_by_call(cells.iter(), &directory, 1..=report.calls.len() as u32);
    }
    let presses = press_sink.map(|sink| sink.log).unwrap_or_default();
    let coverage = coverage_sink.map(|sink| sink.counts()).unwrap_or_default();
    let last = facts.summary.last;
    let judged = steps::judge(test, packet_log.as_ref(), &directory, last, report.error.is_some());
    let (test_result, missed_steps) = judged.unzip();
    report.test = test_result;
    if report.error.is_none() {
        let mut failures = expectations.failures(report.calls.len(), &stats.figures, &coverage, last);
        failures.extend(missed_steps.into_iter().flatten());
        failures.extend(steps::missing_findings(test, finding_sink.shown_rules(), last));
        for failure in failures {
            finding_sink.add(failure, None);
        }
    }

    let KeptFindings { collector, mut contexts, numbers, unlisted } = finding_sink.finish();
    for context in contexts.values_mut() {
        context.learn_users(&directory);
    }
    let mut collected = collector.finish(&directory, facts.is_lossy());
    if let Some(join) = &join {
        points::allow_for_loss(&mut collected.kept, join);
    }
    let baseline = findings::accepting_all(&collected);
    let allowance = Allowance::new(if request.accept_all { &baseline } else { request.accepted });
    let unstreamed = findings::fill_report(&mut report, &mut collected, &contexts, &directory, policy, allowance);
    if let Some(join) = &join {
        points::fill_report(&mut report, join, &collected.kept);
    }
    report.verdict = verdict(&report, &facts, options);

    if needs_stats {
        stats::add_findings(&mut stats, &report);
    }
    let unstreamed = numbers.map(|numbers| {
        numbers.apply_to(&mut report, &directory);
        unstreamed.part_of(&report)
    });
    if let Some(recording) = &mut recording {
        recording.finish(directory, collected, &facts.summary);
        if let Some((unlisted, filter)) = unlisted.zip(listed) {
            unlisted.list_wanted(&mut report, recording, filter, facts.is_lossy());
        }
    }
    Outcome {
        report,
        unstreamed,
        baseline,
        stats,
        cells,
        presses,
        coverage,
        recording: recording.unwrap_or_default(),
        packet_log,
        frames_by_file: join.map(|join| points::frames_by_file(&join.layout)).unwrap_or_default(),
    }
}

fn as_sink(sink: &mut Option<impl Sink>) -> Option<&mut dyn Sink> {
    Some(sink.as_mut()?)
}

fn report_without_findings(path: &str, result: &PassResult, options: &Options) -> FileReport {
    let CaptureFacts { summary, counts, .. } = &result.facts;
    let mut report = FileReport::empty(path.to_owned(), options.fail_on);
    report.error = summary.error.as_ref().map(ToString::to_string);
    report.frames = summary.totals.frames;
    report.messages = counts.messages;
    report.calls = calls::list(&result.directory);
    report.checked = findings::checked(&result.checked, counts.messages - counts.encrypted, &options.policy);
    report.not_checked = findings::not_checked(&result.facts, &result.undecided, &options.policy);
    report
}

fn verdict(report: &FileReport, facts: &CaptureFacts, options: &Options) -> Verdict {
    let fails = Severity::ALL.into_iter().any(|severity| severity >= options.fail_on && report.count(severity) > 0);
    let is_partial = facts.is_partial() && !options.allow_partial;
    let is_empty = report.messages == 0 && !options.allow_empty;
    if report.error.is_some() || report.test.as_ref().is_some_and(|test| test.undecided.is_some()) {
        Verdict::Error
    } else if fails {
        Verdict::Fail
    } else if is_partial || is_empty {
        Verdict::Inconclusive
    } else {
        Verdict::Pass
    }
}
