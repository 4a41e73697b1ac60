//! The lines that `watch` prints.

use super::check::Finding;
use super::points::Source;
use super::presses::PressRow;
use serde::Serialize;

/// A line of `watch`.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct WatchLine {
    #[serde(flatten)]
    pub record: Record,
    /// For a folder, whose frames are counted across its files: where the line's `frame` is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Record {
    Press(Box<PressRow>),
    Finding {
        path: String,
        #[serde(flatten)]
        finding: Box<Finding>,
    },
}

impl Record {
    pub fn frame(&self) -> u64 {
        match self {
            Self::Press(row) => row.frame,
            Self::Finding { finding, .. } => finding.frame,
        }
    }
}
