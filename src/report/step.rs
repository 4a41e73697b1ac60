//! One packet as a report shows it beside a finding or a failed test.

use super::points::Source;
use serde::{Deserialize, Serialize};

/// A control or SIP message that bears on a finding.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Step {
    /// Wireshark's number.
    pub frame: u64,
    /// Seconds since 1970.
    pub time: f64,
    /// The sender: a user, the address of a participant whose user is not known, or the role of a server.
    pub from: String,
    /// The recipient, likewise.
    pub to: String,
    /// Its type and its chief field, such as `Floor Deny, cause 1`.
    pub message: String,
    /// Whom a Floor Taken names, if that is a participant in the capture.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub talker: Option<String>,
    /// How often it was sent in a row. The frame and the time are those of the last.
    pub count: u64,
    /// With several capture points: where its frame can be opened.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
    /// The message has left one capture point, and has not reached the other.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lost: bool,
}
