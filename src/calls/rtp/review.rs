//! Takes an RTP packet that starts a stream or a burst, or whose stream is due to have its owner confirmed.

use super::owner::{StreamFacts, StreamOwner, TalkerMatch};
use super::packet::RtpPacket;
use super::stream::RtpStream;
use super::{OwnerlessStream, RtpStreams, STREAMS, after_call, search, telephone};
use crate::calls::events::CallEvent;
use crate::calls::evidence::same_call;
use crate::calls::leg::{LegKey, RTP_PAUSE, RtpAdvance};
use crate::calls::legs::{Legs, UdpFlow};
use crate::calls::off_network::OffNetworkGroups;
use crate::calls::on_network::OnNetwork;
use crate::calls::party::{Role, Side};
use crate::calls::settings::{OWNER_REVIEW_INTERVAL, UNSEEN_GRANT};
use crate::calls::sip::{SipDialogs, StreamInSdp};
use crate::calls::subchannels::Subchannels;
use crate::capture::FlowId;
use crate::capture::time::{MILLI, Nanos};
use crate::wire::Kind;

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
            StreamOwner::Talker { leg, .. } => legs[leg].turn().is_some_and(|grant| grant.is_after(old.last)),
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
            && is_announced(legs, leg, rtp.ssrc, burst_start)
        {
            legs[leg].downlink_rtp_mut().set_port(dst.port);
        }
        if stream.owner.leg() != old.owner.leg() {
            on_change_of_owner(legs, &old, stream.owner);
        }
        if stream.owner == StreamOwner::None {
            self.remember_ownerless(&packet, now.at);
        }
        self.streams.insert(flow, stream);
        let advance =
            if starts_burst { RtpAdvance::default() } else { RtpAdvance::between(old.latest.position, rtp.position) };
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
        search::find_owner(legs, &facts)
    }

    /// Gives the stream's owner, but turns a talker into a presumed one if the burst could as well be another leg's.
    fn downgrade_if_unsure(
        &self,
        legs: &Legs<'_>,
        dialogs: &SipDialogs,
        stream: &RtpStream,
        owner_so_far: StreamOwner,
        packet: &RtpPacket,
    ) -> StreamOwner {
        let StreamOwner::Talker { leg, is_proven } = stream.owner else { return stream.owner };
        // Where several legs could be the sender, one coincidence with a grant proves little.
        let is_proven = is_proven && !matches!(owner_so_far, StreamOwner::PresumedTalker(_));
        let talker = TalkerMatch { leg, is_proven };
        if dialogs.has_audio_address(packet.src) || self.excludes_other_senders(legs, talker, stream, packet) {
            StreamOwner::Talker { leg, is_proven }
        } else {
            StreamOwner::PresumedTalker(leg)
        }
    }

    /// Whether a burst is surely this talker's, and not that of another leg of the same host.
    fn excludes_other_senders(
        &self,
        legs: &Legs<'_>,
        talker: TalkerMatch,
        stream: &RtpStream,
        packet: &RtpPacket,
    ) -> bool {
        let leg = &legs[talker.leg];
        let uplink = leg.uplink_rtp();
        let is_from_other_port = !talker.is_proven && uplink.port().is_some_and(|own| own != packet.src.port);
        if uplink.is_contested() || is_from_other_port {
            return false;
        }
        // A stream that has flowed in two turns of the same leg is no coincidence.
        if stream.turns >= 2 {
            return true;
        }

        let index = legs.host_index();
        let host = leg.client().host;
        let ssrc = packet.rtp.ssrc;
        let host_has_other_legs = || index.count_between(host, leg.server().host) > 1;
        // At the start of the capture a burst only seems to begin, so its timing shows nothing.
        let is_weak_match = stream.burst_start <= RTP_PAUSE || !index.has_ssrc(talker.leg, ssrc);
        let may_be_holders = |&other: &LegKey| {
            let other = &legs[other];
            other.has_floor() && other.talker_name().ssrc.is_none() && !other.uplink_rtp().is_followed()
        };
        let may_be_another_legs = index.with_host_and_ssrc(host, ssrc).len() > 1
            || is_weak_match && host_has_other_legs()
            // A leg of the host that has sent nothing yet may have the same SSRC.
            || index.has_unknown_neighbour(leg)
            || !leg.has_floor() && index.grantees(host, leg.server().host).iter().any(may_be_holders)
            || self.ownerless.contains_key(&(host, ssrc)) && (!talker.is_proven || host_has_other_legs());
        !may_be_another_legs
    }

    fn remember_ownerless(&mut self, packet: &RtpPacket, now: Nanos) {
        // Only a talker whose grant lies before the capture can be without any leg.
        if now >= UNSEEN_GRANT || self.ownerless.len() >= STREAMS.most {
            return;
        }
        let new = OwnerlessStream { flow: packet.flow, src_port: packet.src.port, is_only_one: true };
        let known = self.ownerless.entry((packet.src.host, packet.rtp.ssrc)).or_insert(new);
        if known.flow != packet.flow {
            known.is_only_one = false;
        }
    }
}

/// Whether a burst to a listener is the speech that its latest Floor Taken has announced, as opposed to other RTP between
/// the two hosts: it has the talker's SSRC, or begins right after that message.
fn is_announced(legs: &Legs<'_>, listener: LegKey, ssrc: u32, burst_start: Nanos) -> bool {
    let leg = &legs[listener];
    let taken = leg.history().latest(Kind::Taken);
    let has_talkers_ssrc = leg.sequence().latest().is_some_and(|latest| latest.talker.ssrc == Some(ssrc))
        || legs.host_index().count_with_ssrc(leg.server().host, ssrc) > 0;
    let follows_taken = burst_start > RTP_PAUSE && (0..=RTP_PAUSE).contains(&(burst_start - taken.at));
    taken.is_after(leg.history().latest(Kind::Idle)) && (has_talkers_ssrc || follows_taken)
}

/// A stream passes to another owner. It may have been either leg's all along, so neither is known to have been silent.
fn on_change_of_owner(legs: &mut Legs<'_>, old: &RtpStream, new_owner: StreamOwner) {
    if let StreamOwner::Talker { leg, .. } = old.owner
        && let Some(former) = legs.get_mut(leg)
        && former.uplink_rtp().last().frame == old.last.frame
    {
        former.uplink_rtp_mut().lose_track();
    }
    if let StreamOwner::Talker { leg, .. } = new_owner
        && legs[leg].turn().is_some_and(|grant| old.last.is_after(grant))
    {
        legs.emit(CallEvent::RtpFromClient { leg, sure: false });
    }
}

/// Records a reviewed packet on the leg that owns its stream.
fn count_for_owner(legs: &mut Legs<'_>, owner: StreamOwner, packet: &RtpPacket, advance: RtpAdvance) {
    let ssrc = packet.rtp.ssrc;
    if !matches!(owner, StreamOwner::Listener { .. } | StreamOwner::Unrelated) {
        legs.on_possible_speech(packet.dst.host, ssrc);
    }
    match owner {
        StreamOwner::Unrelated => {}
        StreamOwner::None => legs.on_unattributed_rtp(packet.src.host, packet.dst.host),
        StreamOwner::Talker { leg, is_proven } => {
            // The participant's floor messages may have another SSRC than its RTP, or it may have sent none.
            if is_proven && legs[leg].sdp().is_some() {
                legs.learn_ssrc(leg, ssrc);
            }
            legs[leg].uplink_rtp_mut().follow_stream(ssrc, packet.src.port, is_proven);
            legs.learn_media_host(leg, packet.dst.host);
            legs.report_uplink_rtp(leg, advance);
        }
        StreamOwner::PresumedTalker(leg) => {
            legs[leg].uplink_rtp_mut().lose_track();
            legs.emit(CallEvent::RtpFromClient { leg, sure: false });
        }
        StreamOwner::Listener { leg, is_sure } => {
            // A listener may hear one talker for a long time without any floor message, so the RTP keeps its leg
            // active.
            let history = legs[leg].history();
            let was_told_idle = history.latest(Kind::Idle).is_after(history.latest(Kind::Taken));
            if (is_sure || !was_told_idle) && legs[leg].role(Side::Client) != Role::Subchannel {
                legs.on_packet(leg);
                join_call_of_talker(legs, leg, ssrc);
            }
            if is_sure {
                legs.on_downlink_rtp(leg, ssrc, packet.rtp.position);
            } else {
                legs.on_unattributed_rtp(packet.src.host, packet.dst.host);
            }
        }
    }
}

/// A participant that is sent a talker's RTP is in the talker's call. The stream may really be for another leg of the
/// listener's host that has had no message yet, so this moves only a listener that is alone in its call. Where SDP names
/// both streams, it also moves a talker that is alone, such as one that has joined with a grant in SDP.
fn join_call_of_talker(legs: &mut Legs<'_>, listener: LegKey, ssrc: u32) {
    let leg = &legs[listener];
    let is_placed = legs.membership().is_proven(listener);
    if is_placed && leg.sdp().is_none() {
        return;
    }
    let server = leg.server().host;
    let is_only_recipient = leg.sdp().is_some() || legs.host_index().count_between(leg.client().host, server) == 1;
    if !is_only_recipient {
        return;
    }
    let Some(talker) = legs.host_index().only_with_ssrc(server, ssrc) else { return };
    if is_placed && (legs.membership().is_proven(talker) || legs[talker].sdp().is_none()) {
        return;
    }
    let uplink = legs[talker].uplink_rtp();
    let is_talking = uplink.is_proven() && uplink.ssrc() == ssrc && legs.now().at - uplink.last().at <= RTP_PAUSE;
    // SDP may let calls share their ports although the client has only one.
    let has_own_ports = |key: LegKey| {
        let is_hosts_only_leg = legs.host_index().count_between(legs[key].client().host, server) == 1;
        (!legs[key].shares_ports() || is_hosts_only_leg) && !legs[key].header_ssrcs().show_several_calls()
    };
    if is_talking && has_own_ports(listener) && has_own_ports(talker) {
        legs.weigh_same_call(listener, talker, same_call::TALKERS_OWN_SSRC);
    }
}
