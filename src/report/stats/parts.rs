//! The figures by group, server, user and interval.

use super::figures::{Figures, PackedFigures};
use crate::capture::time::{MICRO, Nanos, seconds};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What `stats --by` splits by.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum, strum::IntoStaticStr,
)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Dimension {
    Group,
    Server,
    User,
}

impl Dimension {
    pub const ALL: [Self; 3] = [Self::Group, Self::Server, Self::User];

    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// What the figures of a part have in common. Parts are sorted by this.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PartKey {
    pub start: Option<Nanos>,
    pub by: BTreeMap<Dimension, Option<String>>,
}

/// The figures of one group, server, user or interval, or of one combination of those.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Part {
    /// The start of the interval in seconds since 1970; null without `--every`.
    pub start: Option<f64>,
    /// A value for each name in `--by`; null where the capture has none.
    pub by: BTreeMap<Dimension, Option<String>>,
    #[serde(flatten)]
    #[cfg_attr(test, schemars(with = "Figures"))]
    pub figures: PackedFigures,
}

impl Part {
    pub fn new(key: PartKey, figures: &Figures) -> Self {
        Self { start: key.start.map(seconds), by: key.by, figures: PackedFigures::new(figures) }
    }

    fn key(&self) -> PartKey {
        let start = self.start.map(|start| ((start * 1e6).round() as Nanos).saturating_mul(MICRO));
        PartKey { start, by: self.by.clone() }
    }

    /// The value of a dimension, or an empty text.
    pub fn value(&self, dimension: Dimension) -> &str {
        self.by.get(&dimension).and_then(Option::as_deref).unwrap_or_default()
    }

    /// Adds up the parts that have the same key.
    pub fn sum<'a>(parts: impl Iterator<Item = &'a Self>) -> Vec<Self> {
        let mut by_key: BTreeMap<PartKey, Vec<&PackedFigures>> = BTreeMap::new();
        for part in parts {
            by_key.entry(part.key()).or_default().push(&part.figures);
        }
        let sum = |alike: Vec<&PackedFigures>| Figures::sum(alike.into_iter().map(PackedFigures::get));
        by_key.into_iter().map(|(key, alike)| Self::new(key, &sum(alike))).collect()
    }
}
