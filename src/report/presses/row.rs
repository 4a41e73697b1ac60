//! The row of one press, and the JSON report that lists such rows.

use super::terms::{PressOutcome, Trouble, TurnEnd};
use serde::{Deserialize, Serialize};

/// The output of `presses --format json`.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct PressesReport {
    pub schema: u32,
    /// Sorted by path.
    pub files: Vec<FilePresses>,
}

#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct FilePresses {
    pub path: String,
    /// Why the file could not be read to its end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// In the order of their start.
    pub presses: Vec<PressRow>,
}

/// One attempt to talk. A value that the capture cannot show is null.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct PressRow {
    pub path: String,
    /// Of the first request, or of the grant if the capture lacks the request.
    pub frame: u64,
    /// Of that frame, in seconds since 1970.
    pub time: f64,
    pub call: u32,
    pub group: Option<String>,
    /// `normal`, `emergency`, `imminent-peril`, `broadcast` or `ambient-listening`, by the Floor Indicator or by SIP.
    pub call_type: Option<String>,
    /// The server's IP address; null off-network.
    pub server: Option<String>,
    pub user: Option<String>,
    /// The participant's address for floor control.
    pub address: String,
    /// Whether the floor was asked for by setting up or upgrading the call; null if the capture lacks the request.
    pub implicit: Option<bool>,
    /// The priority that was asked for.
    pub priority: Option<u8>,
    /// The first request and its repeats.
    pub sends: Option<u32>,
    pub outcome: PressOutcome,
    pub queued: bool,
    /// The Reject Cause of the Floor Deny or Floor Revoke.
    pub cause: Option<u16>,
    /// Who had the floor when the request was denied or queued.
    pub holder: Option<String>,
    /// From the first Floor Request to the grant, unless the request was queued.
    pub access_time_ms: Option<f64>,
    /// From the SIP request with an implicit request to the grant, unless the request was queued.
    pub setup_time_ms: Option<f64>,
    /// From the first Floor Queue Position Info to the grant.
    pub queue_wait_ms: Option<f64>,
    /// From the grant to the talker's first RTP packet.
    pub grant_to_first_rtp_ms: Option<f64>,
    /// From the grant to the Floor Release, or to the message that takes the floor away.
    pub talk_time_ms: Option<f64>,
    pub ended_by: Option<TurnEnd>,
    /// How much speech reached the capture point.
    pub speech_ms: Option<f64>,
    /// The loss of the talker's RTP, or of a listener's copy if that is higher.
    pub loss_percent: Option<f64>,
    /// How many were owed the speech.
    pub listeners: Option<u32>,
    /// How many of those were sent any.
    pub heard_by: Option<u32>,
    /// The most speech that a listener lacks at the start or the end.
    pub clipped_ms: Option<f64>,
    /// The longest that the start of a burst has taken from the talker's capture point to a listener's.
    pub mouth_to_ear_ms: Option<f64>,
    /// Up to ten listeners who were sent none of the speech, or were sent it clipped.
    pub missed_by: Vec<String>,
    /// The rules that were reported about the press.
    pub findings: Vec<String>,
    pub trouble: Vec<Trouble>,
}
