//! All that the page shows of one capture but its charts.

use super::presses::PressList;
use crate::report::calls::{CallRow, Tally};
use crate::report::check::{FileReport, Finding};
use crate::report::stats::table::{loss_lines, timer_lines};
use crate::report::stats::{Figures, MEASURES};
use crate::report::{clock, conclusion};
use crate::rules::Severity;
use serde::Serialize;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Range, RangeInclusive};

/// The findings that a page lists, and the fewest for each of its captures.
const MAX_FINDINGS: usize = 2_000;
const MIN_FINDINGS: usize = 3;

#[derive(Serialize)]
pub struct Section {
    /// As `check` gives it, without its calls and findings.
    report: FileReport,
    summary: String,
    /// For each rule that was decided: how often, the question that it asks, and its name.
    checks: Vec<(u64, &'static str, String)>,
    unapplied_rules: Vec<&'static str>,
    remarks: Vec<String>,
    /// Of several capture points: who is at fault, and what the network has lost.
    conclusion: Vec<String>,
    /// For joined files, the path of each and the numbers that its frames have here.
    pub frames_by_file: Vec<(String, Range<u64>)>,
    /// The paths and flags with which a command judges this capture as the page does.
    arguments: String,
    /// The times of the first frame, and of the last that the page may show, in seconds since 1970.
    origin: f64,
    end: f64,
    /// Of the local clock at the first frame: its name, and by how many seconds it is ahead of UTC.
    zone: String,
    offset: i32,
    calls: Vec<ListedCall>,
    findings: Vec<ListedFinding>,
    /// Of all findings, listed or not.
    tallies: Vec<RuleTally>,
    pub presses: PressList,
    /// The name, the count and the statistics of each that has samples.
    measures: Vec<(&'static str, u64, [Option<f64>; 4])>,
    losses: Vec<String>,
    timers: Vec<String>,
}

#[derive(Serialize)]
struct ListedCall {
    id: u32,
    start: f64,
    /// Of the local clock from UTC at that time, in seconds.
    offset: i32,
    duration: f64,
    group: Option<String>,
    types: Vec<String>,
    parties: Vec<String>,
    /// Of both ends of each leg.
    addresses: BTreeSet<String>,
    turns: u64,
    messages: u64,
    findings: Vec<Tally>,
}

#[derive(Serialize)]
struct ListedFinding {
    /// From 1, as `extract --finding` takes it.
    number: usize,
    #[serde(flatten)]
    finding: Finding,
}

#[derive(Serialize)]
struct RuleTally {
    rule: String,
    severity: Severity,
    count: u64,
}

impl Section {
    pub fn new(report: &FileReport, figures: &Figures, arguments: String, times: RangeInclusive<f64>) -> Self {
        let measures = MEASURES.into_iter().zip(figures.measures()).filter(|(_, measure)| measure.count > 0);
        let (origin, end) = times.into_inner();
        let start = clock::local(origin);
        Self {
            report: FileReport { calls: Vec::new(), findings: Vec::new(), ..report.clone() },
            summary: report.summary(),
            checks: report.checks().iter().map(|it| (it.count, it.question, it.rule.to_owned())).collect(),
            unapplied_rules: report.unapplied_rules(),
            remarks: report.remarks(),
            conclusion: conclusion::lines(report),
            frames_by_file: Vec::new(),
            arguments,
            origin,
            end,
            zone: start.strftime("%Z").to_string(),
            offset: start.offset().seconds(),
            calls: Vec::new(),
            findings: Vec::new(),
            tallies: Vec::new(),
            presses: PressList::default(),
            measures: measures.map(|((_, name), it)| (name, it.count, it.statistics())).collect(),
            losses: loss_lines(figures),
            timers: timer_lines(figures),
        }
    }

    pub fn list_call(&mut self, row: CallRow) {
        let parties = row.parties().map(str::to_owned).collect();
        let CallRow { call, start, duration, turns, messages, findings, .. } = row;
        self.calls.push(ListedCall {
            id: call.id,
            start,
            offset: clock::local(start).offset().seconds(),
            duration,
            group: call.group,
            types: call.call_types,
            parties,
            addresses: call.participants.into_iter().flat_map(|it| [it.address, it.peer]).collect(),
            turns,
            messages,
            findings,
        });
    }

    /// Counts the `wanted` findings of a report, and lists the capture's share among the `files` of the page: the first
    /// of each rule, and then the most serious. Those beyond the cap of `check` count only if all are wanted.
    pub fn list_findings(&mut self, report: &FileReport, wanted: &[&Finding], files: usize) {
        let mut counts: BTreeMap<(&str, Severity), u64> = BTreeMap::new();
        let mut ranked = Vec::new();
        for &finding in wanted {
            let count = counts.entry((finding.rule.as_str(), finding.severity)).or_default();
            let number = report.findings.element_offset(finding).map_or(0, |index| index + 1);
            ranked.push((*count > 0, Reverse(finding.severity), number, finding));
            *count += 1;
        }
        ranked.sort_by_key(|&(is_repeat, severity, number, _)| (is_repeat, severity, number));
        ranked.truncate((MAX_FINDINGS / files).max(MIN_FINDINGS).max(counts.len()));
        let listed = ranked.into_iter().map(|(_, _, number, it)| ListedFinding { number, finding: it.clone() });
        self.findings = listed.collect();
        self.findings.sort_by_key(|listed| listed.number);
        for omitted in report.omitted.iter().filter(|_| wanted.len() == report.findings.len()) {
            *counts.entry((omitted.rule.as_str(), omitted.severity)).or_default() += omitted.count;
        }
        let tallies =
            counts.into_iter().map(|((rule, severity), count)| RuleTally { rule: rule.into(), severity, count });
        self.tallies = tallies.collect();
    }
}
