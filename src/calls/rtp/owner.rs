//! What the owner of an on-network RTP stream can be, and what is known when one is looked for.

use crate::calls::leg::LegKey;
use crate::capture::Endpoint;
use crate::capture::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamOwner {
    None,
    /// The stream is of no push-to-talk call.
    Unrelated,
    /// The leg's client sends the stream.
    Talker {
        leg: LegKey,
        /// SDP names the stream, or the stream has flowed while the leg had the floor.
        is_proven: bool,
    },
    /// The leg's client probably sends the stream, but no finding may rest on that.
    PresumedTalker(LegKey),
    /// The leg's client is sent the stream.
    Listener {
        leg: LegKey,
        /// False if the stream may be for another leg of the same host.
        is_sure: bool,
    },
}

impl StreamOwner {
    pub fn leg(self) -> Option<LegKey> {
        match self {
            Self::None | Self::Unrelated => None,
            Self::Talker { leg, .. } | Self::PresumedTalker(leg) | Self::Listener { leg, .. } => Some(leg),
        }
    }
}

/// A leg whose client is taken to send a stream, as in [`StreamOwner::Talker`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct TalkerMatch {
    pub leg: LegKey,
    pub is_proven: bool,
}

/// What is known of a stream whose owner is looked for.
#[derive(Clone, Copy)]
pub struct StreamFacts {
    pub src: Endpoint,
    pub dst: Endpoint,
    pub ssrc: u32,
    /// When the stream's present burst began.
    pub burst_start: Nanos,
    /// The leg whose client sends the stream, if SDP says so.
    pub sender_by_sdp: Option<LegKey>,
    /// Some SDP has the stream's source as an audio address.
    pub is_source_in_sdp: bool,
    pub talker_so_far: Option<TalkerMatch>,
    /// The sender of the stream that goes the other way between the same addresses.
    pub talker_of_opposite_stream: Option<TalkerMatch>,
    /// The leg whose client hears its call on that stream.
    pub listener_of_opposite_stream: Option<LegKey>,
    pub has_opposite_stream: bool,
}
