//! Whether a stream that seems to be one talker's could as well be that of another client at the same address.

use super::owner::{StreamOwner, TalkerMatch};
use super::packet::RtpPacket;
use super::stream::RtpStream;
use super::{OwnerlessStream, RtpStreams, STREAMS};
use crate::calls::leg::{LegKey, RTP_PAUSE};
use crate::calls::legs::Legs;
use crate::calls::settings::UNSEEN_GRANT;
use crate::calls::sip::SipDialogs;
use crate::capture::time::Nanos;

impl RtpStreams {
    /// Gives the stream's owner, but turns a talker into a presumed one if the burst could as well be another leg's.
    pub(super) fn downgrade_if_unsure(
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
        let index = legs.host_index();
        let host = leg.client().host;
        let host_has_other_legs = || index.count_between(host, leg.server().host) > 1;
        let is_from_other_port = !talker.is_proven && uplink.port().is_some_and(|own| own != packet.src.port);
        let is_second_stream =
            leg.open_grant().is_some_and(|grant| uplink.has_other_stream_since(grant, packet.src.port));
        if uplink.is_contested() || is_from_other_port || is_second_stream && host_has_other_legs() {
            return false;
        }
        // A stream that has flowed in two turns of the same leg is no coincidence.
        if stream.turns >= 2 {
            return true;
        }

        let ssrc = packet.rtp.ssrc;
        // At the start of the capture a burst only seems to begin, so its timing shows nothing.
        let is_weak_match = stream.burst_start <= RTP_PAUSE || !index.has_ssrc(talker.leg, ssrc);
        let may_be_holders = |&other: &LegKey| {
            let other = &legs[other];
            other.has_open_grant() && other.talker_name().ssrc.is_none() && !other.uplink_rtp().is_followed()
        };
        let may_be_another_legs = index.with_host_and_ssrc(host, ssrc).len() > 1
            || is_weak_match && host_has_other_legs()
            // A leg of the host that has sent nothing yet may have the same SSRC.
            || index.has_unknown_neighbour(leg)
            || !leg.has_open_grant() && index.grantees(host, leg.server().host).iter().any(may_be_holders)
            || self.ownerless.contains_key(&(host, ssrc)) && (!talker.is_proven || host_has_other_legs());
        !may_be_another_legs
    }

    pub(super) fn remember_ownerless(&mut self, packet: &RtpPacket, now: Nanos) {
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
