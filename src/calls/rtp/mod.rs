//! Whose RTP is this? Follows each stream, finds the leg that sends or receives it, and counts its packets there.
//!
//! A *stream* is the RTP on one UDP flow, and its *owner* is the leg that it belongs to. A *burst* is a run of packets
//! without a pause. Most frames of a capture are RTP, so [`RtpStreams::extend`] takes a packet within a burst with one
//! look-up and no allocation. Every other packet goes to [`RtpStreams::review`], which finds or confirms the owner.

mod after_call;
mod bursts;
mod counting;
mod keep_alives;
mod listeners;
mod other_senders;
mod owner;
mod packet;
mod review;
mod search;
mod stream;
mod telephone;

pub use packet::{RtpPacket, RtpSummary};
pub use review::OwnerSources;

use super::events::CallEvent;
use super::leg::{LegKey, RTP_PAUSE, RtpAdvance};
use super::legs::Legs;
use super::limits::Limit;
use super::party::Side;
use crate::capture::time::{MILLI, Nanos};
use crate::capture::{Endpoint, FlowId, Host};
use crate::wants::Wants;
use bursts::{BurstOwner, OpenBursts};
use foldhash::HashMap;
use keep_alives::KeepAlives;
use owner::StreamOwner;
use std::collections::hash_map::Entry;
use stream::RtpStream;

const STREAMS: Limit = Limit::large("live RTP streams", 500_000, "packet");

/// A stream that has flowed without an owner early in the capture. Its sender may be a talker whose grant lies before
/// the capture, and who has the same host and SSRC as a known leg.
struct OwnerlessStream {
    flow: FlowId,
    src_port: u16,
    /// No other stream of this host and SSRC has been without an owner.
    is_only_one: bool,
}

pub struct RtpStreams {
    streams: HashMap<FlowId, RtpStream>,
    /// By the sender's host and the SSRC.
    ownerless: HashMap<(Host, u32), OwnerlessStream>,
    keep_alives: KeepAlives,
    bursts: OpenBursts,
    wants: Wants,
}

impl RtpStreams {
    pub fn new(wants: Wants) -> Self {
        Self {
            streams: HashMap::default(),
            ownerless: HashMap::default(),
            keep_alives: KeepAlives::default(),
            bursts: OpenBursts::default(),
            wants,
        }
    }

    /// Whether RTP, if only keep-alives, has passed between two addresses in either direction.
    pub fn flow_between(&self, a: Endpoint, b: Endpoint) -> bool {
        let flows = [FlowId::of(a, b), FlowId::of(b, a)];
        flows.into_iter().any(|flow| self.streams.contains_key(&flow) || self.keep_alives.has_flow(flow))
    }

    /// Takes a packet that only continues a burst of a known stream. Gives false, and changes nothing, for a packet
    /// that needs a review.
    pub fn extend(&mut self, legs: &mut Legs<'_>, flow: FlowId, rtp: &RtpSummary) -> bool {
        let now = legs.now();
        let Some(stream) = self.streams.get_mut(&flow) else { return false };
        let gap = now.at - stream.last.at;
        if gap > RTP_PAUSE || now.at >= stream.review_at {
            return false;
        }
        if stream.latest.ssrc != rtp.ssrc {
            // A listener may be sent two talkers at once, so the SSRCs on its flow may alternate.
            let StreamOwner::Listener { leg, .. } = stream.owner else { return false };
            if !legs.get(leg).is_some_and(|leg| leg.downlink_rtp().is_in_burst(rtp.ssrc, now.at)) {
                return false;
            }
        } else if stream.latest.position.sequence == rtp.position.sequence && gap < MILLI {
            // The capture has the same packet twice.
            return true;
        }
        let may_be_keep_alive =
            stream.latest.payload != rtp.payload || stream.first_timestamp == Some(rtp.position.timestamp);
        if may_be_keep_alive {
            return false;
        }

        match stream.owner {
            StreamOwner::Talker { leg: key, .. } => {
                let advance = RtpAdvance::between(stream.latest.position, rtp.position);
                let Some(leg) = legs.get_mut(key) else { return false };
                if !leg.uplink_rtp().is_report_due(now.at) {
                    leg.uplink_rtp_mut().on_unreported_packet(advance, now);
                    leg.history_mut().on_packet_of_same_call(now.at);
                } else if leg.history().active_at() > stream.last.at || leg.has_ended() {
                    // A message has passed on the leg since the last packet, or the call has ended, and the stream may
                    // now be another leg's.
                    return false;
                } else {
                    legs.report_uplink_rtp(key, advance);
                }
            }
            StreamOwner::Listener { leg, is_sure: true } => {
                let leg_exists = legs.on_downlink_rtp(leg, rtp.ssrc, rtp.position);
                if !leg_exists {
                    return false;
                }
            }
            StreamOwner::Listener { is_sure: false, .. }
            | StreamOwner::PresumedTalker(_)
            | StreamOwner::None
            | StreamOwner::Unrelated => {}
        }
        stream.latest = *rtp;
        stream.last = now;
        if self.wants.frames || self.wants.bursts {
            let stream = *stream;
            let starts_turn = false;
            self.emit_wanted_detail(legs, flow, &stream, starts_turn);
        }
        true
    }

    /// Adds the stream's latest packet to its burst, and emits the packet's frame, if the outputs want those.
    fn emit_wanted_detail(&mut self, legs: &mut Legs<'_>, flow: FlowId, stream: &RtpStream, starts_turn: bool) {
        let owner = stream
            .leg_id
            .map(|leg_id| BurstOwner { leg_id, from_client: !matches!(stream.owner, StreamOwner::Listener { .. }) });
        if self.wants.bursts
            && legs.admits(&STREAMS, self.bursts.count())
            && let Some(ended) = self.bursts.on_packet(flow, stream.latest.ssrc, owner, legs.now(), starts_turn)
        {
            legs.emit(CallEvent::Burst(ended));
        }
        if self.wants.frames
            && let Some(leg_id) = stream.leg_id
        {
            legs.emit(CallEvent::Frame(leg_id, legs.now().frame));
        }
    }

    /// A participant whose RTP has not been found sends a Floor Release. If a stream with its host and SSRC has just
    /// flowed without an owner, that stream was the participant's, and shows the port of its RTP.
    pub fn on_release(&mut self, legs: &mut Legs<'_>, key: LegKey) {
        let now = legs.now().at;
        let leg = &mut legs[key];
        if !self.ownerless.is_empty()
            && !leg.uplink_rtp().is_followed()
            && let Some(ssrc) = leg.header_ssrcs().ssrc(Side::Client)
            && let Entry::Occupied(ownerless) = self.ownerless.entry((leg.client().host, ssrc))
            && ownerless.get().is_only_one
            && self.streams.get(&ownerless.get().flow).is_some_and(|stream| now - stream.last.at <= RTP_PAUSE)
        {
            leg.uplink_rtp_mut().set_port(ownerless.remove().src_port);
        }
    }

    pub fn close_quiet_since(&mut self, legs: &mut Legs<'_>, since: Nanos) {
        self.streams.retain(|_, stream| stream.last.at >= since);
        self.keep_alives.forget_before(since);
        self.ownerless.retain(|_, ownerless| self.streams.contains_key(&ownerless.flow));
        legs.forget_unattributed_rtp(since);
        for burst in self.bursts.close_quiet_since(since) {
            legs.emit(CallEvent::Burst(burst));
        }
    }
}
