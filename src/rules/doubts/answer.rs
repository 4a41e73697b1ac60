//! What the answer to a question makes of a suspicion.

use super::labels::DoubtLabel;
use crate::capture::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// The doubt does not apply, so it does not keep the suspicion from becoming a finding.
    RuledOut,
    /// A fault is likely but not certain, so the finding is no more than a warning.
    WarningOnly(DoubtLabel),
    /// The capture has yet to tell. Ask again at the evidence leg's next packet, or after this time.
    Open(Nanos),
    /// The capture cannot tell, and the suspicion is counted as not checked.
    Undecided(DoubtLabel),
    /// The doubt has turned out to be true, and the party has kept the rule.
    NoFault,
}

impl Answer {
    /// What two answers come to together: the one that is further from a finding, or else the first.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Open(first), Self::Open(second)) => Self::Open(first.min(second)),
            _ if other.distance_from_finding() > self.distance_from_finding() => other,
            _ => self,
        }
    }

    fn distance_from_finding(self) -> u8 {
        match self {
            Self::RuledOut => 0,
            Self::WarningOnly(_) => 1,
            Self::Open(_) => 2,
            Self::Undecided(_) => 3,
            Self::NoFault => 4,
        }
    }

    /// This answer if the doubt `applies`, and otherwise `RuledOut`.
    pub(super) fn only_if(self, applies: bool) -> Self {
        if applies { self } else { Self::RuledOut }
    }
}
