//! The lines that `watch` prints.

use super::check::Finding;
use super::points::Source;
use super::presses::PressRow;
use serde::Serialize;

/// A line of `watch`.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct WatchLine<'a> {
    #[serde(flatten)]
    pub record: Record<'a>,
    /// For a folder, whose frames are counted across its files: where the line's `frame` is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Record<'a> {
    Press(&'a PressRow),
    Finding {
        path: &'a str,
        #[serde(flatten)]
        finding: &'a Finding,
    },
}

impl Record<'_> {
    pub fn frame(&self) -> u64 {
        match self {
            Self::Press(row) => row.frame,
            Self::Finding { finding, .. } => finding.frame,
        }
    }
}
