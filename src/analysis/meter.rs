//! Gathers measures and counts by leg, and adds them up by call once the calls are known.

use crate::calls::{Role, Roster};
use crate::capture::time::{MICRO, Nanos};
use crate::replay::Measure;
use crate::report::check::FileReport;
use crate::report::stats::{CallStats, Figures, FileStats, Histogram};
use crate::rules::coding::Seen;
use crate::wire::{Kind, field};
use std::collections::BTreeMap;

#[derive(Default)]
struct LegFigures {
    histograms: [Histogram; 6],
    repeats: u64,
    /// By type and Reject Cause.
    messages: BTreeMap<(Kind, Option<u16>), u64>,
}

#[derive(Default)]
pub struct Meter(Vec<LegFigures>);

impl Meter {
    fn leg(&mut self, leg: u32) -> &mut LegFigures {
        self.0.resize_with(self.0.len().max(leg as usize + 1), LegFigures::default);
        &mut self.0[leg as usize]
    }

    pub fn message(&mut self, seen: &Seen<'_>) {
        let (leg, kind) =
            (self.leg(seen.place.leg), if seen.fault.is_some() { Kind::Unknown } else { seen.message.kind });
        let cause = seen.message.number(field::CAUSE).filter(|_| matches!(kind, Kind::Deny | Kind::Revoke));
        *leg.messages.entry((kind, cause)).or_default() += 1;
        leg.repeats += u64::from(seen.place.repeat == Some(true));
    }

    pub fn measure(&mut self, leg: u32, measure: Measure, value: Nanos) {
        self.leg(leg).histograms[measure as usize].record((value / MICRO).max(0) as u64);
    }

    pub fn finish(self, roster: &Roster, calls: usize) -> FileStats {
        let mut by_call: Vec<Vec<(Role, LegFigures)>> = (0..calls).map(|_| Vec::new()).collect();
        for (leg, entry) in self.0.into_iter().zip(roster.entries()) {
            by_call[entry.call as usize - 1].push((entry.role, leg));
        }
        let calls: Vec<_> = (1..).zip(by_call).map(|(id, legs)| CallStats { id, figures: of_call(legs) }).collect();
        FileStats { figures: Figures::sum(calls.iter().map(|call| &call.figures)), calls, ..FileStats::default() }
    }
}

fn of_call(legs: Vec<(Role, LegFigures)>) -> Figures {
    // At a relay each request is seen on two legs, and the participant's has the whole wait.
    let has_participants = legs.iter().any(|(role, _)| *role == Role::Participant);
    let parts = legs.into_iter().map(|(role, leg)| {
        let mut figures = Figures { messages: leg.messages.values().sum(), repeats: leg.repeats, ..Figures::default() };
        if role == Role::Participant || !has_participants {
            figures.set_measures(&leg.histograms);
        }
        for ((kind, cause), count) in leg.messages {
            *figures.messages_by_type.entry(kind.name().into()).or_default() += count;
            let by_cause = match kind {
                Kind::Deny => &mut figures.denies_by_cause,
                Kind::Revoke => &mut figures.revokes_by_cause,
                _ => continue,
            };
            by_cause.insert(cause.map_or("none".into(), |cause| cause.to_string()), count);
        }
        figures
    });
    Figures::sum(&parts.collect::<Vec<_>>())
}

pub fn add_findings(stats: &mut FileStats, report: &FileReport) {
    (stats.path, stats.error) = (report.path.clone(), report.error.clone());
    let listed = report.findings.iter().map(|finding| (&finding.rule, finding.call, 1));
    for (rule, call, count) in listed.chain(report.omitted.iter().map(|omitted| (&omitted.rule, None, omitted.count))) {
        let of_call = call.map(|call| &mut stats.calls[call as usize - 1].figures);
        for figures in of_call.into_iter().chain([&mut stats.figures]) {
            *figures.findings_by_rule.entry(rule.clone()).or_default() += count;
        }
    }
}
