//! What a doubt is, and what it can make of a suspicion.

use super::evidence::Evidence;
use super::labels::DoubtLabel;
use crate::capture::time::Nanos;

/// What one doubt makes of a suspicion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DoubtResult {
    /// The doubt does not apply, so it does not keep the suspicion from becoming a finding.
    RuledOut,
    /// The capture has yet to tell. Weigh the doubt again at the evidence leg's next packet, or after this time.
    Open(Nanos),
    /// The doubt has turned out to be true, and the party has kept the rule.
    NoFault,
    /// The capture cannot tell, and the suspicion is counted as not checked.
    Undecided,
    /// A fault is likely but not certain, so the finding is no more than a warning.
    WarningOnly,
}

/// A reason why a suspicion may be no fault.
pub struct Doubt {
    pub label: DoubtLabel,
    pub weigh: fn(&Evidence<'_>) -> DoubtResult,
    /// Without this, a doubt is weighed again only while its result is `Open`.
    pub recheck_until_decided: bool,
}

impl Doubt {
    pub(super) const fn new(label: DoubtLabel, weigh: fn(&Evidence<'_>) -> DoubtResult) -> Self {
        Self { label, weigh, recheck_until_decided: false }
    }

    /// For a doubt that a later packet can raise anew: it is weighed for as long as any other doubt is open.
    pub(super) const fn recheck_until_decided(self) -> Self {
        Self { recheck_until_decided: true, ..self }
    }
}

/// `result` if the doubt `applies`, and otherwise `RuledOut`.
pub(super) fn only_if(applies: bool, result: DoubtResult) -> DoubtResult {
    if applies { result } else { DoubtResult::RuledOut }
}
