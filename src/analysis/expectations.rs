//! What a capture must show for its test to count.

use crate::capture::time::Stamp;
use crate::report::coverage::{Counts, missing};
use crate::report::stats::{Figures, MEASURES, STATISTICS};
use crate::rules::{Draft, Rule, counted};
use crate::wire::Kind;
use std::collections::BTreeSet;

#[derive(Clone, Debug, Default)]
pub struct Expectations {
    pub min_calls: usize,
    pub messages: Vec<Kind>,
    /// Positions in `MEASURES` and `STATISTICS`, and the bound in milliseconds.
    pub bounds: Vec<(usize, usize, f64)>,
    /// The clauses that each capture must reach, and those that the captures of `coverage` must together.
    pub clauses: BTreeSet<String>,
    pub coverage: BTreeSet<String>,
}

impl Expectations {
    pub fn need_figures(&self) -> bool {
        !self.messages.is_empty() || !self.bounds.is_empty()
    }

    pub fn failures(&self, calls: usize, figures: &Figures, covered: &Counts, last: Stamp) -> Vec<Draft> {
        let failure = |subject: &str, text| Draft::new(Rule::ExpectationFailed, last, subject, text);
        let too_few = (calls < self.min_calls).then(|| {
            failure("min_calls", format!("Expected at least {}, and found {calls}", counted(self.min_calls, "call")))
        });
        let absent = self.messages.iter().filter(|kind| !figures.messages_by_type.contains_key(kind.name()));
        let absent = absent.map(|kind| failure(kind.name(), format!("Expected {kind}, and found none")));
        let exceeded = self.bounds.iter().filter_map(|&(measure, statistic, bound)| {
            let name = format!("{} {}", MEASURES[measure].1, STATISTICS[statistic]);
            let found = match figures.measures()[measure].statistics()[statistic] {
                Some(value) if value <= bound => return None,
                Some(value) => format!("{value} ms"),
                None => "nothing to measure".to_owned(),
            };
            Some(failure(&name, format!("Expected {name} of at most {bound} ms, and found {found}")))
        });
        let unreached = missing(&self.clauses, covered).into_iter().map(|clause| {
            failure(&clause, format!("Expected the procedure of clause {clause}, and the capture does not show it"))
        });
        too_few.into_iter().chain(absent).chain(exceeded).chain(unreached).collect()
    }
}
