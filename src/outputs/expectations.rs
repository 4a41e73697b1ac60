//! What a capture must show for its test to count: the `[expect]` section of the config, and the check of it.

use crate::capture::time::Stamp;
use crate::machine::Timer;
use crate::report::coverage::{Counts, missing};
use crate::report::stats::{DIRECTIONS, Figures, MEASURES, STATISTICS};
use crate::rule::Rule;
use crate::rules::{RawFinding, counted};
use crate::wire::Kind;
use std::collections::BTreeSet;

#[derive(Clone, Debug, Default)]
pub struct Expectations {
    pub min_calls: usize,
    /// The types of message that must occur.
    pub messages: Vec<Kind>,
    pub bounds: Vec<MeasureBound>,
    /// The most RTP loss in percent, in the order of `DIRECTIONS`.
    pub losses: [Option<f64>; 2],
    pub timers: Vec<TimerBounds>,
    /// The clauses whose procedures each capture must show.
    pub clauses: BTreeSet<String>,
    /// The clauses whose procedures the captures of one `coverage` command must show together.
    pub coverage: BTreeSet<String>,
}

/// The most that one statistic of one measure may be.
#[derive(Clone, Copy, Debug)]
pub struct MeasureBound {
    /// Positions in `MEASURES` and `STATISTICS`.
    pub measure: usize,
    pub statistic: usize,
    pub millis: f64,
}

/// Bounds for every party that is seen to run a timer. At least one party must be seen to.
#[derive(Clone, Debug)]
pub struct TimerBounds {
    pub timer: Timer,
    /// The bounds on the median of a party's runs, in milliseconds.
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub max_sends: Option<u32>,
}

/// An expectation that the capture does not meet, with the subject and the text of its finding.
struct UnmetExpectation {
    subject: String,
    text: String,
}

impl Expectations {
    /// Whether the check needs the statistics of the capture.
    pub fn need_figures(&self) -> bool {
        !self.messages.is_empty() || !self.bounds.is_empty() || self.losses != [None; 2] || !self.timers.is_empty()
    }

    /// A finding for each unmet expectation, at the `last` frame of the capture.
    pub fn failures(&self, call_count: usize, figures: &Figures, covered: &Counts, last: Stamp) -> Vec<RawFinding> {
        let mut unmet = Vec::new();
        if call_count < self.min_calls {
            let text = format!("Expected at least {}, and found {call_count}", counted(self.min_calls, "call"));
            unmet.push(UnmetExpectation { subject: "min_calls".into(), text });
        }
        for kind in &self.messages {
            if !figures.messages_by_type.contains_key(kind.name()) {
                let text = format!("Expected {kind}, and found none");
                unmet.push(UnmetExpectation { subject: kind.name().into(), text });
            }
        }
        for &MeasureBound { measure, statistic, millis: bound } in &self.bounds {
            let (_, measure_name) = MEASURES[measure];
            let found = figures.measures()[measure].statistics()[statistic];
            check_at_most(format!("{measure_name} {}", STATISTICS[statistic]), bound, " ms", found, &mut unmet);
        }
        for ((direction, loss), bound) in DIRECTIONS.into_iter().zip(figures.losses()).zip(self.losses) {
            if let Some(bound) = bound {
                check_at_most(format!("{direction} RTP loss"), bound, "%", loss.percent, &mut unmet);
            }
        }
        for bounds in &self.timers {
            bounds.check(figures, &mut unmet);
        }
        for clause in missing(&self.clauses, covered) {
            let text = format!("Expected the procedure of clause {clause}, and the capture does not show it");
            unmet.push(UnmetExpectation { subject: clause, text });
        }
        let finding =
            |UnmetExpectation { subject, text }| RawFinding::new(Rule::ExpectationFailed, last, subject, text);
        unmet.into_iter().map(finding).collect()
    }
}

/// A figure without a single sample fails its bound.
fn check_at_most(subject: String, bound: f64, unit: &str, found: Option<f64>, unmet: &mut Vec<UnmetExpectation>) {
    let found = match found {
        Some(value) if value <= bound => return,
        Some(value) => format!("{value}{unit}"),
        None => "nothing to measure".to_owned(),
    };
    let text = format!("Expected {subject} of at most {bound}{unit}, and found {found}");
    unmet.push(UnmetExpectation { subject, text });
}

impl TimerBounds {
    /// For each bound, reports the party that is furthest beyond it.
    fn check(&self, figures: &Figures, unmet: &mut Vec<UnmetExpectation>) {
        let name = format!("{:?}", self.timer);
        let mut report = |text| unmet.push(UnmetExpectation { subject: name.clone(), text });
        let by_party = || figures.timers.iter().filter(|runs| runs.timer == name);
        let medians = || by_party().filter_map(|runs| Some((runs.duration_ms.p50?, &runs.party)));
        if medians().next().is_none() {
            report(format!("Expected to see {name} expire, and found nothing to measure"));
            return;
        }
        if let Some(min) = self.min
            && let Some((shortest, party)) = medians().min_by(|(a, _), (b, _)| a.total_cmp(b))
            && shortest < min
        {
            report(format!("Expected {name} with at least {min} ms, and found {shortest} ms at {party}"));
        }
        if let Some(max) = self.max
            && let Some((longest, party)) = medians().max_by(|(a, _), (b, _)| a.total_cmp(b))
            && longest > max
        {
            report(format!("Expected {name} with at most {max} ms, and found {longest} ms at {party}"));
        }
        if let Some(max) = self.max_sends
            && let Some((sends, party)) = by_party().filter_map(|runs| Some((runs.sends?, &runs.party))).max()
            && sends > max
        {
            report(format!("Expected {name} with at most {}, and found {sends} at {party}", counted(max, "send")));
        }
    }
}
