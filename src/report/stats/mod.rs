//! The report of `stats`. Everything in it can be added up, so merged reports equal one run over all the files.

mod counts;
mod distribution;

mod figures;

mod parts;

pub mod table;

pub use distribution::{Distribution, Histogram, STATISTICS};
pub use figures::{DIRECTIONS, Figures, FiguresSum, Loss, MEASURES, PackedFigures, TimerSum, TimerUse};
pub use parts::{Dimension, Part, PartKey};

use super::SCHEMA;
use serde::{Deserialize, Serialize};

/// The figures of one call, under the `id` that `check` gives it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CallStats {
    pub id: u32,
    #[serde(flatten)]
    #[cfg_attr(test, schemars(with = "Figures"))]
    pub figures: PackedFigures,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct FileStats {
    pub path: String,
    /// Why the file could not be read to its end.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    #[serde(flatten)]
    pub figures: Figures,
    pub calls: Vec<CallStats>,
    /// With `--by` or `--every`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<Part>,
}

/// The output of `stats --format json`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct StatsReport {
    pub schema: u32,
    /// Sorted by path.
    #[serde(serialize_with = "super::parallel::serialize_each")]
    pub files: Vec<FileStats>,
    pub total: Figures,
    /// With `--by` or `--every`, the parts of all files together.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<Part>,
}

impl StatsReport {
    pub fn new(mut files: Vec<FileStats>) -> Self {
        files.sort_by(|a, b| a.path.cmp(&b.path));
        let parts = Part::sum(files.iter().flat_map(|file| &file.parts));
        Self { schema: SCHEMA, total: Figures::sum(files.iter().map(|file| &file.figures)), files, parts }
    }
}
