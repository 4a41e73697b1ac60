//! Takes an RTP packet that starts a stream or a burst, or whose stream is due to have its owner confirmed.

use super::counting::{count_for_owner, on_change_of_owner};
use super::owner::{StreamFacts, StreamOwner, TalkerMatch};
use super::packet::RtpPacket;
use super::stream::RtpStream;
use super::{RtpStreams, STREAMS, after_call, listeners, search, telephone};
use crate::calls::leg::{AnnouncedSpeech, RtpAdvance};
use crate::calls::legs::{Legs, UdpFlow};
use crate::calls::off_network::OffNetworkGroups;
use crate::calls::on_network::OnNetwork;
use crate::calls::party::Side;
use crate::calls::settings::OWNER_REVIEW_INTERVAL;
use crate::calls::sip::StreamInSdp;
use crate::calls::subchannels::Subchannels;
use crate::capture::FlowId;
use crate::capture::time::{MILLI, Nanos};

/// How often a stream without an owner looks for one.
const RETRY_INTERVAL: Nanos = 100 * MILLI;

/// The parts of `calls` that may know the owner of a stream, or open a leg for it.
pub struct OwnerSources<'a> {
    pub on_network: &'a mut OnNetwork,
    pub groups: &'a mut OffNetworkGroups,
    pub subchannels: &'a Subchannels,
}

impl RtpStreams {
    /// Finds or confirms the owner of a packet's stream, and counts the packet for that owner.
    pub fn review(&mut self, legs: &mut Legs<'_>, sources: OwnerSources<'_>, packet: RtpPacket) {
        let RtpPacket { src, dst, flow, rtp } = packet;
        let now = legs.now();

        // Off-network there is no NAT, and so there are no keep-alives.
        let looks_like_keep_alive = !sources.groups.has_host(dst.host)
            && self.looks_like_keep_alive(legs, sources.on_network.dialogs(), &packet);
        if looks_like_keep_alive && !self.keep_alives.turns_out_to_be_speech(flow, now.at) {
            legs.note_direction(src.host, dst.host);
            return;
        }

        let Some(mut old) = self.stream_or_new(legs, &packet) else { return };
        let starts_burst = !old.is_in_burst(rtp.ssrc, now.at);
        old.first_burst_start.take_if(|start| starts_burst && *start < now.at);
        let burst_start = if starts_burst { now.at } else { old.burst_start };

        let device = sources.groups.locate_rtp_sender(legs, UdpFlow { src, dst }, rtp.ssrc, old.owner.leg());
        let owner = if let Some(device) = device {
            StreamOwner::Talker { leg: device, is_proven: true }
        } else if let Some(subchannel) = sources.subchannels.with_media_address(legs, dst) {
            StreamOwner::Listener { leg: subchannel, is_sure: true }
        } else {
            if starts_burst {
                sources.on_network.on_start_of_burst(legs, src.host, dst.host);
            }
            self.find_on_network_owner(legs, sources.on_network, &packet, &old, burst_start)
        };

        let leg_id = owner.leg().map(|leg| legs[leg].id());
        let starts_turn = match owner {
            StreamOwner::Talker { leg, .. } => legs[leg].open_grant().is_some_and(|grant| grant.is_after(old.last)),
            _ => false,
        };
        let has_other_owner = leg_id != old.leg_id && old.leg_id.is_some();
        let keeps_turns = leg_id == old.leg_id && !matches!(owner, StreamOwner::PresumedTalker(_));
        let earlier_turns = if keeps_turns { old.turns } else { 0 };
        let mut stream = RtpStream {
            owner,
            leg_id,
            turns: earlier_turns + u32::from(starts_turn),
            latest: rtp,
            last: now,
            // A grant and a change of owner each start a new burst, even without a pause.
            burst_start: if starts_turn || has_other_owner { now.at } else { burst_start },
            first_timestamp: if looks_like_keep_alive {
                None
            } else if starts_burst {
                Some(rtp.position.timestamp)
            } else {
                old.first_timestamp.filter(|&first| first != rtp.position.timestamp)
            },
            first_burst_start: old.first_burst_start,
            ended_talker: if owner == StreamOwner::None && !starts_burst {
                after_call::check_speech(legs, sources.on_network.dialogs(), &old, &packet)
            } else {
                None
            },
            review_at: now.at + if owner == StreamOwner::None { RETRY_INTERVAL } else { OWNER_REVIEW_INTERVAL },
        };
        if device.is_none() {
            stream.owner = self.downgrade_if_unsure(legs, sources.on_network.dialogs(), &stream, old.owner, &packet);
        }

        if let StreamOwner::Listener { leg, is_sure: true } = owner
            && listeners::is_announced(legs, leg, rtp.ssrc, burst_start)
        {
            legs[leg].downlink_rtp_mut().set_announced(AnnouncedSpeech { port: dst.port, ssrc: rtp.ssrc }, now.at);
        }
        if stream.owner.leg() != old.owner.leg() {
            on_change_of_owner(legs, &old, stream.owner);
        }
        if stream.owner == StreamOwner::None {
            self.remember_ownerless(&packet, now.at);
        }
        self.streams.insert(flow, stream);
        let compare = if starts_burst { RtpAdvance::across_pause } else { RtpAdvance::between };
        let advance = compare(old.latest.position, rtp.position);
        count_for_owner(legs, stream.owner, &packet, advance);
        self.emit_wanted_detail(legs, flow, &stream, starts_turn);
    }

    /// Gives the stream of a packet as it was before the packet. Gives `None` for a new stream at the limit on streams.
    fn stream_or_new(&mut self, legs: &mut Legs<'_>, packet: &RtpPacket) -> Option<RtpStream> {
        if let Some(&stream) = self.streams.get(&packet.flow) {
            return Some(stream);
        }
        if !legs.admits(&STREAMS, self.streams.len()) {
            return None;
        }
        legs.note_direction(packet.src.host, packet.dst.host);
        // The two directions together may show a telephone call.
        if let Some(opposite) = self.streams.get_mut(&FlowId::of(packet.dst, packet.src))
            && opposite.first_burst_start.is_some_and(|start| legs.now().at - start <= legs.settings().disorder())
        {
            opposite.review_at = legs.now().at;
        }
        Some(RtpStream::new(packet.rtp, legs.now().at))
    }

    /// Gathers what is known of a stream, and finds its owner by that. Opens a leg that SDP expects and that has had
    /// no floor control yet.
    fn find_on_network_owner(
        &self,
        legs: &mut Legs<'_>,
        on_network: &mut OnNetwork,
        packet: &RtpPacket,
        stream: &RtpStream,
        burst_start: Nanos,
    ) -> StreamOwner {
        let RtpPacket { src, dst, .. } = *packet;
        let by_sdp = match on_network.dialogs().find_stream(legs, src, dst) {
            Some(StreamInSdp::OfLeg { leg, from }) => Some((leg, from)),
            Some(StreamInSdp::OfNewLeg { ends, header, from }) => {
                on_network.open(legs, ends, header).map(|leg| (leg, from))
            }
            None => None,
        };
        let sender_by_sdp = match by_sdp {
            Some((leg, Side::Server)) => return StreamOwner::Listener { leg, is_sure: true },
            Some((leg, Side::Client)) => Some(leg),
            None => None,
        };
        let opposite = self.streams.get(&FlowId::of(dst, src));
        if sender_by_sdp.is_none() && opposite.is_some_and(|it| telephone::is_telephone_call(legs, packet, stream, it))
        {
            return telephone::owner_of_telephone_call(legs, packet);
        }
        let talker_so_far = match stream.owner {
            StreamOwner::Talker { leg, is_proven } => Some(TalkerMatch { leg, is_proven }),
            // The search may then presume the same talker again. `downgrade_if_unsure` takes the proof back.
            StreamOwner::PresumedTalker(leg) => Some(TalkerMatch { leg, is_proven: true }),
            _ => None,
        };
        let talker_of_opposite_stream = match opposite.map(|stream| stream.owner) {
            Some(StreamOwner::Talker { leg, is_proven }) => Some(TalkerMatch { leg, is_proven }),
            Some(StreamOwner::PresumedTalker(leg)) => Some(TalkerMatch { leg, is_proven: false }),
            _ => None,
        };
        let hears_call_on_port = |leg| legs.get(leg).is_some_and(|leg| leg.downlink_rtp().port() == Some(src.port));
        let listener_of_opposite_stream = match opposite.map(|stream| stream.owner) {
            Some(StreamOwner::Listener { leg, is_sure: true }) if hears_call_on_port(leg) => Some(leg),
            _ => None,
        };
        let facts = StreamFacts {
            src,
            dst,
            ssrc: packet.rtp.ssrc,
            burst_start,
            sender_by_sdp,
            is_source_in_sdp: on_network.dialogs().has_audio_address(src),
            talker_so_far,
            talker_of_opposite_stream,
            has_opposite_stream: opposite.is_some(),
            listener_of_opposite_stream,
        };
        match search::find_owner(legs, &facts) {
            StreamOwner::Listener { .. } | StreamOwner::None
                if listeners::all_hear_call_elsewhere(legs, packet, burst_start) =>
            {
                StreamOwner::Unrelated
            }
            owner => owner,
        }
    }
}
