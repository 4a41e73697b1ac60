//! Tells speech from RTP that only keeps a NAT binding open (RFC 6263).
//!
//! A packet that looks like a keep-alive is ignored, unless such packets flow as steadily as only speech does.

use super::packet::RtpPacket;
use super::{RtpStreams, STREAMS};
use crate::calls::leg::{Leg, LegKey};
use crate::calls::legs::Legs;
use crate::calls::party::Side;
use crate::calls::sip::{SipDialogs, StreamInSdp};
use crate::capture::FlowId;
use crate::capture::time::{MILLI, Nanos, SECOND};
use foldhash::HashMap;

/// A talker that pauses sends comfort noise at least this often.
const MAX_GAP: Nanos = 250 * MILLI;
/// A run of packets that lasts this long is speech, whatever its packets look like.
const STEADY: Nanos = 500 * MILLI;
/// A client sends its first packets this soon after the SDP answer, to open the NAT binding.
const OPENING_WINDOW: Nanos = SECOND;

/// Packets on one flow that look like keep-alives, and are at most `MAX_GAP` apart.
struct KeepAliveRun {
    first_at: Nanos,
    last_at: Nanos,
}

/// The latest run of each flow.
#[derive(Default)]
pub struct KeepAlives(HashMap<FlowId, KeepAliveRun>);

impl KeepAlives {
    pub fn has_flow(&self, flow: FlowId) -> bool {
        self.0.contains_key(&flow)
    }

    fn is_in_run(&self, flow: FlowId, now: Nanos) -> bool {
        self.0.get(&flow).is_some_and(|run| now - run.last_at <= MAX_GAP)
    }

    /// Records a packet that looks like a keep-alive, and says whether its run is long enough to be speech after all.
    pub fn turns_out_to_be_speech(&mut self, flow: FlowId, now: Nanos) -> bool {
        let run = self.0.entry(flow).or_insert(KeepAliveRun { first_at: now, last_at: now });
        if now - run.last_at > MAX_GAP {
            run.first_at = now;
        }
        run.last_at = now;
        now - run.first_at >= STEADY
    }

    pub fn forget_before(&mut self, since: Nanos) {
        self.0.retain(|_, run| run.last_at >= since);
    }
}

impl RtpStreams {
    /// A packet looks like a keep-alive if it has a payload type that SDP does not list. It also does if its sender
    /// does not have the floor, and it holds no more than an SRTP tag, or repeats the first timestamp of its burst, or
    /// is among the client's first packets after the SDP answer. Speech at a low bit rate has the size of such a tag,
    /// so the size does not count on the way to a listener who has been told of a talker.
    pub(super) fn looks_like_keep_alive(&self, legs: &Legs<'_>, dialogs: &SipDialogs, packet: &RtpPacket) -> bool {
        let RtpPacket { src, dst, flow, rtp } = *packet;
        let now = legs.now().at;
        let stream = self.streams.get(&flow);
        let burst = stream.filter(|stream| stream.is_in_burst(rtp.ssrc, now));
        let repeats_timestamp = burst.is_some_and(|burst| burst.first_timestamp == Some(rtp.position.timestamp));
        let continues_speech = burst.is_some_and(|burst| burst.latest.payload == rtp.payload) && !repeats_timestamp;
        if continues_speech || self.keep_alives.0.len() >= STREAMS.most {
            return false;
        }
        if dialogs.excludes_payload_type(src, dst, rtp.payload.payload_type) {
            return true;
        }

        let opens_nat_binding = || {
            let answered = client_by_sdp(legs, dialogs, packet)
                .and_then(|leg| legs[leg].sdp().filter(|sdp| !sdp.keeps_addresses)?.answered);
            answered.is_some_and(|answer| now - answer.at <= OPENING_WINDOW || self.keep_alives.is_in_run(flow, now))
        };
        let is_expected = || match dialogs.find_stream(legs, src, dst) {
            Some(StreamInSdp::OfLeg { leg, from }) => from == Side::Server && legs[leg].history().is_floor_taken(),
            _ => legs.possible_listeners(src.host, dst.host).iter().any(|&leg| legs[leg].history().is_floor_taken()),
        };
        let is_suspect = rtp.payload.may_be_srtp_tag && !is_expected()
            || repeats_timestamp
            || stream.is_none() && opens_nat_binding();
        if !is_suspect {
            return false;
        }

        // The sender may be a client with this SSRC, or a server that passes on the RTP of one.
        let index = legs.host_index();
        let mut possible_talkers = (index.with_host_and_ssrc(src.host, rtp.ssrc).iter().copied())
            .chain(index.only_with_ssrc(src.host, rtp.ssrc))
            .chain(stream.and_then(|stream| stream.owner.leg()))
            .chain(client_by_sdp(legs, dialogs, packet));
        !possible_talkers.any(|leg| legs.live(leg).is_some_and(Leg::has_open_grant))
    }
}

/// The leg whose client has sent a packet, according to SDP.
fn client_by_sdp(legs: &Legs<'_>, dialogs: &SipDialogs, packet: &RtpPacket) -> Option<LegKey> {
    match dialogs.find_stream(legs, packet.src, packet.dst)? {
        StreamInSdp::OfLeg { leg, from: Side::Client } => Some(leg),
        _ => None,
    }
}
