//! Puts into a report what is known of several capture points: the points, the links between them, and the file that each
//! cited frame is in.

use crate::capture::points::{CapturePoint, Layout};
use crate::capture::time::MICRO;
use crate::pipeline::JoinFacts;
use crate::report::check::FileReport;
use crate::report::points::{Link, Point, Source};
use crate::rules::{RatedFinding, final_severity};
use std::ops::Range;

/// Once the network is known to lose messages, a loss may explain what a party without a capture of its own has left
/// undone.
pub fn allow_for_loss(kept: &mut [RatedFinding], join: &JoinFacts) {
    let is_lossy = join.links.values().any(|link| link.lost > 0);
    for rated in kept.iter_mut().filter(|it| is_lossy && it.raw.is_judged_from_afar && it.raw.rests_on_absence) {
        rated.severity = final_severity(rated.severity, true);
        rated.raw.doubt.get_or_insert("the network loses messages, and this party has no capture of its own");
    }
}

/// `kept` has the findings of the report, in its order.
pub fn fill_report(report: &mut FileReport, join: &JoinFacts, kept: &[RatedFinding]) {
    let layout = &join.layout;
    for (finding, RatedFinding { raw, .. }) in report.findings.iter_mut().zip(kept) {
        let frames = if raw.frames_at_party.is_empty() { raw.frames().collect() } else { raw.frames_at_party.clone() };
        finding.source = source(layout, frames[0]);
        if let Some(own) = &finding.source {
            let sources = frames.iter().filter_map(|&frame| source(layout, frame));
            let mut numbers = Vec::from_iter(sources.filter(|it| it.path == own.path).map(|it| it.frame));
            numbers.sort_unstable();
            numbers.dedup();
            finding.filter =
                format!("frame.number in {{{}}}", Vec::from_iter(numbers.iter().map(u64::to_string)).join(", "));
        }
        for step in &mut finding.lead_up {
            step.source = source(layout, step.frame);
        }
    }
    if let Some(test) = &mut report.test {
        test.instead.iter_mut().for_each(|step| step.source = source(layout, step.frame));
        test.steps.iter_mut().for_each(|step| step.source = step.frame.and_then(|frame| source(layout, frame)));
    }
    add_points(report, join);
}

/// The path of each joined file, and the numbers that its frames have in the report.
pub fn frames_by_file(layout: &Layout) -> Vec<(String, Range<u64>)> {
    let files = layout.points.iter().flat_map(|point| &point.files);
    files.filter_map(|file| Some((file.path.display().to_string(), file.numbers.clone()?))).collect()
}

fn source(layout: &Layout, frame: u64) -> Option<Source> {
    layout.source_of(frame).map(|(file, frame)| Source { path: file.path.display().to_string(), frame })
}

fn files_as_given(point: &CapturePoint) -> Vec<String> {
    let mut files = Vec::from_iter(&point.files);
    files.sort_by_key(|file| file.given_as);
    files.iter().map(|file| file.path.display().to_string()).collect()
}

fn add_points(report: &mut FileReport, join: &JoinFacts) {
    let points = &join.layout.points;
    let place = |index: usize| points[index].files.iter().map(|file| file.given_as).min();
    let path_of = |index: usize| files_as_given(&points[index]).swap_remove(0);
    let mut as_given = Vec::from_iter(0..points.len());
    as_given.sort_by_key(|&index| place(index));
    let first = &points[as_given[0]];
    for index in as_given {
        let point = &points[index];
        let clock = (point.root == first.root).then(|| first.clock.then(point.clock.inverse()));
        let shared_since = first.clock.inverse().apply(first.start().max(point.start()).unwrap_or(0));
        report.points.push(Point {
            path: path_of(index),
            files: files_as_given(point),
            clock_offset_ms: clock
                .map(|clock| ((clock.offset_at(shared_since) + MICRO / 2).div_euclid(MICRO)) as f64 / 1e3),
            clock_drift_ppm: clock.map(|clock| (clock.drift * 1e7).round() / 10.0 + 0.0),
            unrecorded: join.unrecorded[index],
        });
    }
    let mut links = Vec::from_iter(&join.links);
    links.sort_by_key(|&(&[from, to], _)| (place(from).max(place(to)), place(from).min(place(to)), place(from)));
    report.links.extend(links.into_iter().map(|(&[from, to], counts)| Link {
        from: path_of(from),
        to: path_of(to),
        sent: counts.sent,
        lost: counts.lost,
        delay_ms: counts.delays.distribution(),
    }));
}
