//! What a doubt can make of a suspicion.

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

/// `result` if the doubt `applies`, and otherwise `RuledOut`.
pub(super) fn only_if(applies: bool, result: DoubtResult) -> DoubtResult {
    if applies { result } else { DoubtResult::RuledOut }
}
