//! Tells the speech of a listener's call from other RTP that the server's host sends to the listener's, such as video.

use super::packet::RtpPacket;
use crate::calls::leg::{Leg, LegKey, RTP_PAUSE};
use crate::calls::legs::Legs;
use crate::calls::party::Side;
use crate::capture::time::Nanos;
use crate::wire::Kind;

/// Whether a burst to a listener is the speech that its latest Floor Taken has announced: it has an SSRC of the call, or
/// begins right after that message.
pub fn is_announced(legs: &Legs<'_>, listener: LegKey, ssrc: u32, burst_start: Nanos) -> bool {
    let leg = &legs[listener];
    let taken = leg.history().latest(Kind::Taken);
    let follows_taken = burst_start > RTP_PAUSE && (0..=RTP_PAUSE).contains(&(burst_start - taken.at));
    taken.is_after(leg.history().latest(Kind::Idle)) && (has_ssrc_of_call(legs, leg, ssrc) || follows_taken)
}

/// Whether every client that a packet may be for hears its call on another port and under another SSRC, and has not been
/// told to expect this burst.
pub fn all_hear_call_elsewhere(legs: &Legs<'_>, packet: &RtpPacket, burst_start: Nanos) -> bool {
    let ssrc = packet.rtp.ssrc;
    let hears_elsewhere = |&key: &LegKey| {
        let leg = &legs[key];
        leg.downlink_rtp().announced().is_some_and(|speech| speech.port != packet.dst.port && speech.ssrc != ssrc)
            && !has_ssrc_of_call(legs, leg, ssrc)
            && !is_announced(legs, key, ssrc, burst_start)
    };
    let listeners = legs.possible_listeners(packet.src.host, packet.dst.host);
    !listeners.is_empty() && listeners.iter().all(hears_elsewhere)
}

/// Whether an SSRC is that of the announced talker, of any participant of the server, or of the server itself.
fn has_ssrc_of_call(legs: &Legs<'_>, listener: &Leg, ssrc: u32) -> bool {
    listener.sequence().latest().is_some_and(|latest| latest.talker.ssrc == Some(ssrc))
        || legs.host_index().count_with_ssrc(listener.server().host, ssrc) > 0
        || listener.header_ssrcs().ssrc(Side::Server) == Some(ssrc)
}
