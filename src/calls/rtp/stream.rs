//! What is kept of the RTP on one UDP flow.

use super::owner::StreamOwner;
use super::packet::RtpSummary;
use crate::calls::leg::{LegId, LegKey, NOT_SEEN, RTP_PAUSE};
use crate::capture::time::{Nanos, Stamp};

#[derive(Clone, Copy)]
pub struct RtpStream {
    pub owner: StreamOwner,
    /// The id of the owner's leg.
    pub leg_id: Option<LegId>,
    /// In how many turns of that owner the stream has flowed.
    pub turns: u32,
    /// The latest packet, and its frame.
    pub latest: RtpSummary,
    pub last: Stamp,
    /// When the present burst began.
    pub burst_start: Nanos,
    /// The RTP timestamp of the burst's first packet. A later packet with the same timestamp may be a keep-alive.
    /// `None` once a packet that looked like one has been taken for speech.
    pub first_timestamp: Option<u32>,
    /// When the stream's very first burst began, for as long as that burst lasts.
    pub first_burst_start: Option<Nanos>,
    /// The leg whose client sends the present burst, although its call has ended.
    pub ended_talker: Option<LegKey>,
    /// The first packet from this time on is reviewed.
    pub review_at: Nanos,
}

impl RtpStream {
    /// A stream whose first packet is `rtp`, and has not been counted yet.
    pub fn new(rtp: RtpSummary, now: Nanos) -> Self {
        Self {
            owner: StreamOwner::None,
            leg_id: None,
            turns: 0,
            latest: rtp,
            last: NOT_SEEN,
            burst_start: now,
            first_timestamp: None,
            first_burst_start: Some(now),
            ended_talker: None,
            review_at: 0,
        }
    }

    /// Whether a packet with this SSRC continues the present burst.
    pub fn is_in_burst(&self, ssrc: u32, now: Nanos) -> bool {
        self.latest.ssrc == ssrc && now - self.last.at <= RTP_PAUSE
    }
}
