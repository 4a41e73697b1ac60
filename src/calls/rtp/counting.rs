//! Records a reviewed packet on the leg that owns its stream, and learns from it who is in which call.

use super::owner::StreamOwner;
use super::packet::RtpPacket;
use super::stream::RtpStream;
use crate::calls::events::CallEvent;
use crate::calls::evidence::same_call;
use crate::calls::leg::{LegKey, RTP_PAUSE, RtpAdvance};
use crate::calls::legs::Legs;
use crate::calls::party::{Role, Side};
use crate::wire::Kind;

/// A stream passes to another owner. It may have been either leg's all along, so neither is known to have been silent.
pub fn on_change_of_owner(legs: &mut Legs<'_>, old: &RtpStream, new_owner: StreamOwner) {
    if let StreamOwner::Talker { leg, .. } = old.owner
        && let Some(former) = legs.get_mut(leg)
        && former.uplink_rtp().last().frame == old.last.frame
    {
        former.uplink_rtp_mut().lose_track();
    }
    if let StreamOwner::Talker { leg, .. } = new_owner
        && legs[leg].open_grant().is_some_and(|grant| old.last.is_after(grant))
    {
        legs.emit(CallEvent::RtpFromClient { leg, sure: false });
    }
}

/// Records a reviewed packet on the leg that owns its stream.
pub fn count_for_owner(legs: &mut Legs<'_>, owner: StreamOwner, packet: &RtpPacket, advance: RtpAdvance) {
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
            // active. On a free floor, the RTP may be for another leg of the host, or go on between two calls.
            let history = legs[leg].history();
            let was_told_idle = history.latest(Kind::Idle).is_after(history.latest(Kind::Taken));
            if (is_sure || !was_told_idle) && legs[leg].role(Side::Client) != Role::Subchannel {
                if !was_told_idle || !legs[leg].may_end_unseen() {
                    legs.on_packet(leg);
                }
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
