//! Findings that are accepted. An entry has no frame, time, address or SSRC, so it fits a new recording too.

use super::SCHEMA;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The file that `check --write-baseline` writes.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Baseline {
    /// The version of this format.
    pub baseline: u32,
    /// By the path of the capture.
    pub files: BTreeMap<String, Vec<Accepted>>,
}

/// One kind of finding.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Accepted {
    pub rule: String,
    /// `participant` or `server`; empty for a fault of the capture.
    pub by: String,
    /// The `subject` of the finding.
    pub subject: String,
    /// How many such findings are accepted. Without it, any number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub count: Option<u64>,
}

impl Accepted {
    /// Whether both are for the same kind of finding, whatever their counts.
    pub fn is_alike(&self, other: &Self) -> bool {
        (&self.rule, &self.by, &self.subject) == (&other.rule, &other.by, &other.subject)
    }
}

/// A path as every system and shell would give it: with slashes, and without a leading `./`.
pub fn portable(path: &str) -> String {
    path.replace('\\', "/").trim_start_matches("./").to_owned()
}

impl Baseline {
    pub fn new(files: BTreeMap<String, Vec<Accepted>>) -> Self {
        Self { baseline: SCHEMA, files: files.into_iter().map(|(path, it)| (portable(&path), it)).collect() }
    }
}
