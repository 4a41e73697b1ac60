//! On how many occasions each rule was decided, either way.

use crate::rule::{Rule, RuleCounts};

/// The rules that each readable message is held to by itself.
const ON_EVERY_MESSAGE: [Rule; 6] = [
    Rule::MalformedMessage,
    Rule::UnknownSubtype,
    Rule::UnknownField,
    Rule::MissingField,
    Rule::InvalidFieldValue,
    Rule::DuplicateField,
];

/// The counts of the report's `checked`.
#[derive(Clone, Debug, Default)]
pub struct CheckedCounts {
    suspected: RuleCounts,
    passed: RuleCounts,
}

impl CheckedCounts {
    /// Counts a suspicion that has become a finding, or has turned out to be no fault.
    pub fn add(&mut self, rule: Rule) {
        self.suspected.add(rule, 1);
    }

    /// Adds the occasions on which the replay found nothing to suspect.
    pub fn add_passed(&mut self, passed: &RuleCounts) {
        for &rule in Rule::ALL {
            self.passed.add(rule, passed.of(rule));
        }
    }

    /// Adds the suspicions that the pass of another capture point has decided. Both have had the other occasions.
    pub fn add_decided(&mut self, other: &Self) {
        for &rule in Rule::ALL {
            self.suspected.add(rule, other.suspected.of(rule));
        }
    }

    /// Each rule of the protocol with its count, in a capture that has so many `readable` messages.
    pub fn counts(&self, readable: u64) -> impl Iterator<Item = (Rule, u64)> {
        let of_protocol = Rule::ALL.iter().copied().filter(|rule| rule.info().basis.is_some());
        of_protocol.map(move |rule| {
            (
                rule,
                if ON_EVERY_MESSAGE.contains(&rule) {
                    readable
                } else {
                    self.suspected.of(rule) + self.passed.of(rule)
                },
            )
        })
    }
}
