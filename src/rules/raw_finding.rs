//! A finding on its way to the report.

use super::text::Text;
use crate::calls::{LegId, Party};
use crate::capture::time::{Nanos, Stamp};
use crate::replay::EvidenceRole;
use crate::rule::Rule;

/// A finding, before policy gives it a severity.
#[derive(Clone, Debug)]
pub struct RawFinding {
    pub rule: Rule,
    pub clause: &'static str,
    /// What the finding is about, such as a type of message. Has nothing that changes from one capture to the next, so
    /// that a baseline can name it.
    pub subject: String,
    pub text: Text,
    pub stamp: Stamp,
    /// The other frames that the finding cites, and what each shows.
    pub related: Vec<(u64, EvidenceRole)>,
    /// With several capture points: its `frames` at the one nearest to the party, if they are others. Otherwise empty.
    pub frames_at_party: Vec<u64>,
    /// There are several capture points, and the party has none of its own.
    pub is_judged_from_afar: bool,
    /// The leg, and the party at fault. Both are `None` for a finding on the capture as a whole.
    pub leg_id: Option<LegId>,
    pub by: Option<Party>,
    /// The states that the party can have been in, if they are few enough to name.
    pub state: Option<String>,
    /// A lost packet could explain the finding.
    pub rests_on_absence: bool,
    /// The reason why the finding is no more than a warning, if there is one.
    pub doubt: Option<&'static str>,
    /// The fault has had such consequences that it is an error, though its rule is a warning by default.
    pub is_grave: bool,
    /// How much speech is missing, or for how long the fault went on.
    pub extent: Option<Nanos>,
    /// The party is a relay, and may only be passing on the fault of another.
    pub relayed: bool,
}

impl RawFinding {
    /// Its own frame, and then those that it cites.
    pub fn frames(&self) -> impl Iterator<Item = u64> {
        [self.stamp.frame].into_iter().chain(self.related.iter().map(|&(frame, _)| frame))
    }

    /// A finding that is certain, has its rule's clause, and blames nobody.
    pub fn new(rule: Rule, stamp: Stamp, subject: impl ToString, text: String) -> Self {
        Self {
            rule,
            clause: rule.info().clause,
            subject: subject.to_string(),
            text: text.into(),
            stamp,
            related: Vec::new(),
            frames_at_party: Vec::new(),
            is_judged_from_afar: false,
            leg_id: None,
            by: None,
            state: None,
            rests_on_absence: false,
            doubt: None,
            is_grave: false,
            extent: None,
            relayed: false,
        }
    }
}
