//! What a capture must show for its test to count.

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
    pub messages: Vec<Kind>,
    /// Positions in `MEASURES` and `STATISTICS`, and the bound in milliseconds.
    pub bounds: Vec<(usize, usize, f64)>,
    /// The most RTP loss in percent, in the order of `DIRECTIONS`.
    pub losses: [Option<f64>; 2],
    pub timers: Vec<TimerBounds>,
    /// The clauses that each capture must reach, and those that the captures of `coverage` must together.
    pub clauses: BTreeSet<String>,
    pub coverage: BTreeSet<String>,
}

/// What every party that is seen to use a timer must keep to; and one must be seen.
#[derive(Clone, Debug)]
pub struct TimerBounds {
    pub timer: Timer,
    /// Of the median, in milliseconds.
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub max_sends: Option<u32>,
}

/// What an unmet expectation is about, and its words.
type Miss = (String, String);

fn at_most(name: String, bound: f64, unit: &str, found: Option<f64>) -> Option<Miss> {
    let found = match found {
        Some(value) if value <= bound => return None,
        Some(value) => format!("{value}{unit}"),
        None => "nothing to measure".to_owned(),
    };
    let text = format!("Expected {name} of at most {bound}{unit}, and found {found}");
    Some((name, text))
}

impl TimerBounds {
    fn misses(&self, figures: &Figures) -> Vec<Miss> {
        let name = format!("{:?}", self.timer);
        let uses = || figures.timers.iter().filter(|it| it.timer == name);
        let medians = || uses().filter_map(|it| Some((it.duration_ms.p50?, &it.party)));
        let Some(longest) = medians().max_by(|a, b| a.0.total_cmp(&b.0)) else {
            return vec![(name.clone(), format!("Expected to see {name} expire, and found nothing to measure"))];
        };
        let shortest = medians().min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or(longest);
        let most_sends = uses().filter_map(|it| Some((it.sends?, &it.party))).max();
        let texts = [
            self.min
                .filter(|&min| shortest.0 < min)
                .map(|min| (format!("least {min} ms"), format!("{} ms", shortest.0), shortest.1)),
            self.max
                .filter(|&max| longest.0 > max)
                .map(|max| (format!("most {max} ms"), format!("{} ms", longest.0), longest.1)),
            (self.max_sends.zip(most_sends).filter(|(max, (sends, _))| sends > max))
                .map(|(max, (sends, party))| (format!("most {}", counted(max, "send")), sends.to_string(), party)),
        ];
        let miss = |(bound, found, party)| {
            (name.clone(), format!("Expected {name} with at {bound}, and found {found} at {party}"))
        };
        texts.into_iter().flatten().map(miss).collect()
    }
}

impl Expectations {
    pub fn need_figures(&self) -> bool {
        !self.messages.is_empty() || !self.bounds.is_empty() || self.losses != [None; 2] || !self.timers.is_empty()
    }

    pub fn failures(&self, calls: usize, figures: &Figures, covered: &Counts, last: Stamp) -> Vec<RawFinding> {
        let mut misses: Vec<Miss> = Vec::new();
        if calls < self.min_calls {
            let text = format!("Expected at least {}, and found {calls}", counted(self.min_calls, "call"));
            misses.push(("min_calls".into(), text));
        }
        let absent = self.messages.iter().filter(|kind| !figures.messages_by_type.contains_key(kind.name()));
        misses.extend(absent.map(|kind| (kind.name().into(), format!("Expected {kind}, and found none"))));
        for &(measure, statistic, bound) in &self.bounds {
            let name = format!("{} {}", MEASURES[measure].1, STATISTICS[statistic]);
            misses.extend(at_most(name, bound, " ms", figures.measures()[measure].statistics()[statistic]));
        }
        for ((direction, loss), bound) in DIRECTIONS.into_iter().zip(figures.losses()).zip(self.losses) {
            misses.extend(bound.and_then(|bound| at_most(format!("{direction} RTP loss"), bound, "%", loss.percent)));
        }
        misses.extend(self.timers.iter().flat_map(|bounds| bounds.misses(figures)));
        for clause in missing(&self.clauses, covered) {
            let text = format!("Expected the procedure of clause {clause}, and the capture does not show it");
            misses.push((clause, text));
        }
        misses
            .into_iter()
            .map(|(subject, text)| RawFinding::new(Rule::ExpectationFailed, last, subject, text))
            .collect()
    }
}
