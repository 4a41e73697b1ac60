//! Tells a telephone call from push-to-talk speech where both run between the same hosts, as through one border
//! controller. A telephone call begins in both directions at once, and has none of the participants' SSRCs.

use super::owner::StreamOwner;
use super::packet::RtpPacket;
use super::stream::RtpStream;
use crate::calls::leg::RTP_PAUSE;
use crate::calls::legs::Legs;
use crate::capture::Host;

/// Whether the stream of a packet and its `opposite` are the two directions of a telephone call. `stream` is as it was
/// before the packet.
pub fn is_telephone_call(legs: &Legs<'_>, packet: &RtpPacket, stream: &RtpStream, opposite: &RtpStream) -> bool {
    let starts = stream.first_burst_start.zip(opposite.first_burst_start);
    starts.is_some_and(|(own, other)| (own - other).abs() <= legs.settings().disorder())
        && legs.now().at - opposite.last.at <= RTP_PAUSE
        && !is_participants_ssrc(legs, packet.src.host, packet.rtp.ssrc)
        && !is_participants_ssrc(legs, packet.dst.host, opposite.latest.ssrc)
}

/// Whether the `sender` of RTP is a client with this SSRC, or the server of one.
fn is_participants_ssrc(legs: &Legs<'_>, sender: Host, ssrc: u32) -> bool {
    let index = legs.host_index();
    !index.with_host_and_ssrc(sender, ssrc).is_empty() || index.count_with_ssrc(legs.server_behind(sender), ssrc) > 0
}

/// What looks like a telephone call may yet be a listener's speech, until the listener has shown another port for that.
pub fn owner_of_telephone_call(legs: &Legs<'_>, packet: &RtpPacket) -> StreamOwner {
    let has_other_port = legs.possible_listeners(packet.src.host, packet.dst.host).iter().all(|&key| {
        let leg = &legs[key];
        leg.downlink_rtp().port().or(leg.uplink_rtp().port()).is_some_and(|port| port != packet.dst.port)
    });
    if has_other_port { StreamOwner::Unrelated } else { StreamOwner::None }
}
