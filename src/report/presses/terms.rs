//! What can come of a press, and what its user can complain of.

use serde::{Deserialize, Serialize};
use strum::{IntoStaticStr, VariantArray};

/// What has come of an attempt to talk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, IntoStaticStr, VariantArray)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum PressOutcome {
    Granted,
    /// By a Floor Deny. An implicit request is also denied by a Floor Taken, or by an SDP answer that does not accept it.
    Denied,
    /// The user let go or left before an answer was overdue, or the request was taken out of the queue.
    Withdrawn,
    Unanswered,
    /// The capture ends first, or would not show the answer.
    Unknown,
}

/// What has ended a turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum TurnEnd {
    Release,
    /// A Floor Revoke, whether or not a Floor Release has followed. Off-network, pre-emption.
    Revoke,
    /// The server took the floor back from a talker who was not sending.
    Silence,
    CallEnd,
}

/// What a user would complain of, whether or not anyone has broken a clause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, IntoStaticStr, VariantArray)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Trouble {
    Denied,
    Unanswered,
    Revoked,
    /// Granted without queueing, after more than 300 ms.
    Slow,
    /// Granted and held for a second or more without RTP, in a capture that has this party's RTP.
    NoSpeech,
    /// The first RTP came more than 500 ms after a grant that was not from the queue.
    LateSpeech,
    /// A listener was sent none of the speech.
    Unheard,
    /// A listener was sent the speech with more than 200 ms missing at the start or the end.
    Clipped,
    /// More than 5% of the RTP was lost.
    Lossy,
}

impl PressOutcome {
    pub const ALL: &[Self] = Self::VARIANTS;

    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl Trouble {
    /// In the order in which a press lists them.
    pub const ALL: &[Self] = Self::VARIANTS;

    /// Whether this is known with the outcome. The others show only in the turn.
    pub fn is_of_request(self) -> bool {
        matches!(self, Self::Denied | Self::Unanswered | Self::Slow)
    }

    pub fn name(self) -> &'static str {
        self.into()
    }
}
