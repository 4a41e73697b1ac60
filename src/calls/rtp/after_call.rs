//! A participant's RTP stops when its call is released (6.2.2, 6.2.4.7.2). Such RTP has no owner any more.

use super::owner::StreamOwner;
use super::packet::RtpPacket;
use super::stream::RtpStream;
use crate::calls::leg::LegKey;
use crate::calls::legs::Legs;
use crate::calls::party::Side;
use crate::calls::sip::SipDialogs;
use crate::calls::violation::IdentityViolation;

/// Takes a packet without an owner that continues the burst of `stream`. If that burst is from a participant whose call
/// has ended, gives its leg, and reports the first packet that is too late to have been on its way at the end.
pub fn check_speech(
    legs: &mut Legs<'_>,
    dialogs: &SipDialogs,
    stream: &RtpStream,
    packet: &RtpPacket,
) -> Option<LegKey> {
    let talker_so_far = match stream.owner {
        StreamOwner::Talker { leg, is_proven: true } => Some(leg),
        _ => stream.ended_talker,
    };
    let key = talker_so_far.or_else(|| dialogs.find_ended_sender(legs, packet.src, packet.dst))?;
    // Where calls share the ports, the stream may carry another of them.
    let end = legs.live(key).filter(|leg| !leg.shares_ports())?.call_end()?;
    let now = legs.now().at;
    if now > end.grace_until && !end.has_late_speech {
        legs[key].mark_late_speech();
        let violation = IdentityViolation::SpeechAfterRelease { end: end.stamp.frame, after: now - end.stamp.at };
        legs.report_violation(key, Side::Client, violation);
    }
    Some(key)
}
