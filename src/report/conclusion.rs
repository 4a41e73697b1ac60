//! The lines that close the table of several capture points: who is at fault, and what the network has lost.

use super::check::FileReport;
use super::points::{Link, Point};
use super::text::some_of;
use crate::rules::{Severity, counted};
use std::collections::BTreeMap;

/// A sentence each. Empty for one capture point.
pub fn lines(report: &FileReport) -> Vec<String> {
    let Some(first) = report.points.first() else { return Vec::new() };
    let mut lines = Vec::from_iter(report.points[1..].iter().filter_map(|point| clock(point, first)));
    let gappy = report.points.iter().filter(|point| point.unrecorded > 0);
    lines.extend(
        gappy.map(|it| format!("{} lacks {} that did pass there.", it.path, counted(it.unrecorded, "message"))),
    );
    lines.push(at_fault(report));
    for (index, link) in report.links.iter().enumerate() {
        let is_opposite = |other: &Link| other.from == link.to && other.to == link.from;
        if !report.links[..index].iter().any(is_opposite) {
            lines.push(losses(link, report.links.iter().find(|other| is_opposite(other))));
        }
    }
    if report.links.is_empty() {
        lines.push("No message is known to pass two of the capture points, so losses cannot be told.".to_owned());
    }
    lines
}

fn clock(point: &Point, first: &Point) -> Option<String> {
    let offset = point.clock_offset_ms.filter(|offset| offset.abs() >= 0.5)?;
    let way = if offset > 0.0 { "ahead of" } else { "behind" };
    Some(format!("The clock of {} is {:.3} s {way} that of {}.", point.path, offset.abs() / 1e3, first.path))
}

/// The parties that have errors, or else warnings.
fn at_fault(report: &FileReport) -> String {
    let parties_with = |severity: Severity| {
        let mut counts: BTreeMap<String, u64> = BTreeMap::new();
        for finding in report.findings.iter().filter(|it| it.severity == severity && !report.expects(&it.rule)) {
            let Some((role, address)) = finding.role.as_ref().zip(finding.by.as_ref()) else { continue };
            let party = finding.user.clone().unwrap_or_else(|| format!("the {role} at {address}"));
            *counts.entry(party).or_default() += 1;
        }
        Vec::from_iter(
            counts.into_iter().map(|(party, count)| format!("{party} ({})", counted(count, severity.name()))),
        )
    };
    match [Severity::Error, Severity::Warning].map(parties_with) {
        [errors, _] if !errors.is_empty() => format!("At fault: {}.", some_of(errors)),
        [_, warnings] if !warnings.is_empty() => format!("No party has an error. Warnings: {}.", some_of(warnings)),
        _ => "No party was found at fault.".to_owned(),
    }
}

fn losses(link: &Link, opposite: Option<&Link>) -> String {
    let share = |link: &Link| if link.lost == 0 { "none".to_owned() } else { link.lost.to_string() };
    let delay = |link: &Link| link.delay_ms.p50.map(|delay| format!(" (delay {delay:.1} ms)")).unwrap_or_default();
    let back = opposite.map(|it| format!(", and {} of {} the other way{}", share(it), it.sent, delay(it)));
    format!(
        "The network lost {} of {} from {} to {}{}{}.",
        share(link),
        counted(link.sent, "message"),
        link.from,
        link.to,
        delay(link),
        back.unwrap_or_default()
    )
}
