//! What a doubt is.

use super::evidence::Evidence;
use super::labels::DoubtLabel;
use super::result::DoubtResult;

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
