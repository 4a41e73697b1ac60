//! What a report says of several capture points, and of the network between them.

use super::stats::Distribution;
use serde::{Deserialize, Serialize};

/// One place at which packets were captured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Point {
    /// Its file, or the first given of its rotated files.
    pub path: String,
    /// All its files, in the order given.
    pub files: Vec<String>,
    /// Its clock minus that of the first point, if both directions take equally long, at the start of the time that
    /// the points share. Null if the two could not be aligned.
    pub clock_offset_ms: Option<f64>,
    /// By how many microseconds in a second that offset grows.
    pub clock_drift_ppm: Option<f64>,
    /// Control messages that have passed this point, and that its capture lacks.
    pub unrecorded: u64,
}

/// One direction of the network between two points, while both were capturing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Link {
    /// The `path` of the point nearer to the senders.
    pub from: String,
    /// The `path` of the point nearer to the receivers.
    pub to: String,
    /// Control messages that left `from` for `to`.
    pub sent: u64,
    /// Those of them that never arrived.
    pub lost: u64,
    /// Of the control messages that both points have.
    pub delay_ms: Distribution,
}

/// Where a frame of joined files can be opened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Source {
    /// One of the joined files.
    pub path: String,
    /// Wireshark's number of the frame in that file.
    pub frame: u64,
}
