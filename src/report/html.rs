//! One self-contained page. The data goes in as JSON, and the page's script draws it using text nodes only.

use super::calls::{CallRow, Tally};
use super::check::{FileReport, Finding, Verdict};
use super::clock;
use super::coverage::{CoverageReport, Part};
use super::gallery::{ChartSelection, embedded};
use super::stats::table::{loss_lines, timer_lines};
use super::stats::{Figures, MEASURES};
use super::text::plain;
use crate::rules::{Severity, counted};
use serde::Serialize;
use serde_json::json;
use std::cmp::Reverse;
use std::io::{self, Write};

/// The findings that a page lists, and the fewest for each of its captures.
const MAX_FINDINGS: usize = 2_000;
const MIN_FINDINGS: usize = 3;

#[derive(Serialize)]
struct Data<'a> {
    sections: &'a [Section],
    coverage: serde_json::Value,
}

/// All that the page shows of one capture but its charts.
#[derive(Serialize)]
pub struct Section {
    path: String,
    verdict: Verdict,
    summary: String,
    remarks: Vec<String>,
    /// How a command line names the capture.
    arguments: String,
    /// The time of the first frame, in seconds since 1970.
    origin: f64,
    calls: Vec<ListedCall>,
    findings: Vec<ListedFinding>,
    /// The name, the count and the statistics of each that has samples.
    measures: Vec<(&'static str, u64, [Option<f64>; 4])>,
}

#[derive(Serialize)]
struct ListedCall {
    id: u32,
    start: f64,
    /// Of the local clock from UTC at that time, in seconds.
    offset: i32,
    duration: f64,
    length: String,
    group: Option<String>,
    parties: Vec<String>,
    turns: u64,
    findings: Vec<Tally>,
}

#[derive(Serialize)]
struct ListedFinding {
    frame: u64,
    time: String,
    severity: Severity,
    rule: String,
    call: Option<u32>,
    by: Option<String>,
    details: Vec<String>,
    lead_up: Vec<String>,
}

impl Section {
    pub fn new(report: &FileReport, figures: &Figures, arguments: String, origin: f64) -> Self {
        let measures = MEASURES.into_iter().zip(figures.measures()).filter(|(_, measure)| measure.count > 0);
        let start = (report.frames > 0).then(|| format!("; from {}", clock::moment(origin)));
        let title = report.test.iter().map(|test| format!("Test: {}", test.title()));
        let test = title.chain(report.test_lines().into_iter().map(|line| line.text)).collect();
        Self {
            path: plain(&report.path),
            verdict: report.verdict,
            summary: report.summary() + &start.unwrap_or_default(),
            remarks: [test, report.remarks(), loss_lines(figures), timer_lines(figures)]
                .iter()
                .flatten()
                .map(|it| plain(it))
                .collect(),
            arguments,
            origin,
            calls: Vec::new(),
            findings: Vec::new(),
            measures: measures.map(|((_, name), it)| (name, it.count, it.statistics())).collect(),
        }
    }

    pub fn remark(&mut self, remark: String) {
        self.remarks.push(remark);
    }

    pub fn list_call(&mut self, row: CallRow) {
        let parties = row.parties().map(plain).collect();
        let group = row.call.group.as_deref().map(plain);
        let offset = clock::local(row.start).offset().seconds();
        let length = clock::length(row.duration);
        let CallRow { start, duration, turns, findings, .. } = row;
        self.calls.push(ListedCall {
            id: row.call.id,
            start,
            offset,
            duration,
            length,
            group,
            parties,
            turns,
            findings,
        });
    }

    /// The most serious first, and no more than its share among the `files` of the page.
    pub fn list_findings(&mut self, mut findings: Vec<&Finding>, files: usize) {
        let most = (MAX_FINDINGS / files).max(MIN_FINDINGS);
        findings.sort_by_key(|finding| Reverse(finding.severity));
        if findings.len() > most {
            let rest = counted(findings.len() - most, "finding");
            self.remark(format!("Not listed on this page: {rest} more; floorcheck check has them"));
        }
        let listed = |it: &Finding| ListedFinding {
            frame: it.frame,
            time: clock::local(it.time).strftime("%T%.3f").to_string(),
            severity: it.severity,
            rule: it.rule.clone(),
            call: it.call,
            by: it.culprit().map(plain),
            details: it.details(),
            lead_up: it.lead_up_lines(),
        };
        self.findings = findings.into_iter().take(most).map(listed).collect();
    }
}

/// The coverage of all captures together.
fn coverage_data(report: &CoverageReport) -> serde_json::Value {
    let part = |part: Part<'_>| {
        let rows = Vec::from_iter(part.rows.iter().map(|row| (&row.clause, &row.from, row.event(), row.count)));
        json!({"machine": part.machine, "role": part.role, "reached": part.reached, "rows": rows})
    };
    let remarks = Vec::from_iter(report.remarks().iter().map(|remark| plain(remark)));
    json!({"summary": report.summary(), "remarks": remarks, "parts": Vec::from_iter(report.parts().into_iter().map(part))})
}

pub fn write(
    out: &mut dyn Write,
    sections: &[Section],
    coverage: &CoverageReport,
    gallery: ChartSelection,
) -> io::Result<()> {
    let script = [
        include_str!("html/plots.js"),
        include_str!("html/ladder.js"),
        include_str!("html/call.js"),
        include_str!("html/page.js"),
    ];
    let page = include_str!("html/page.html").replace("/*style*/", include_str!("html/page.css"));
    let page = page.replace("/*script*/", &script.concat());
    let (before, after) = page.split_once("<!--data-->").unwrap_or((&page, ""));
    let data = embedded(&Data { sections, coverage: coverage_data(coverage) })?;
    writeln!(out, r#"{before}<script type="application/json" id="data">{data}</script>"#)?;
    // Each is parsed only when it is shown.
    for (place, json) in gallery.into_charts() {
        let file = place.file;
        let call = place.call;
        let part = place.part;
        writeln!(out, r#"<script type="application/json" data-chart="{file} {call} {part}">{json}</script>"#)?;
    }
    out.write_all(after.as_bytes())
}
