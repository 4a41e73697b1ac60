//! The signs of another party. A packet may have been put down to the wrong client, above all where clients share an
//! address, as behind a NAT, or an SSRC.

use super::sign::Mixup::*;
use super::sign::Strength::*;
use super::sign::{Confidence, Span};
use crate::calls::events::CloseReason;
use crate::calls::leg::{Leg, SHARED_PORTS_WINDOW};
use crate::calls::legs::Legs;
use crate::calls::on_network::DIRECTION_SETTLED;
use crate::calls::party::Side;
use crate::calls::settings::OWNER_REVIEW_INTERVAL;
use crate::wire::Kind;

/// A message on another port of the client's host has been taken for this client's, but may be that of a second client
/// there. Such a client shows itself within the answer timeout.
pub fn on_other_port(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    if legs[span.leg].other_port_at() >= span.since - SHARED_PORTS_WINDOW {
        let has_neighbour = legs[span.leg].has_had_neighbour() || legs.has_other_client_on_host(span.leg);
        signs.add_if(has_neighbour, OtherClientsMessage.sign(Strong));
        signs.add(OtherClientsMessage.sign(Awaited).until(span.fault.at + legs.settings().answer_timeout));
    }
}

/// Too few messages have shown which end is the server.
pub fn at_other_end(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let strength = if span.closing == Some(CloseReason::Mistaken) { Proof } else { Weak };
    signs.add_if(legs[span.leg].direction_evidence() < DIRECTION_SETTLED, SwappedEnds.sign(strength).until_closed());
}

/// Other clients have the participant's SSRC, and the participant has not said who it is. The grant that gives another
/// client that SSRC may pass just after its Floor Taken.
pub fn with_same_name(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let leg = &legs[span.leg];
    if leg.user().is_some_and(|user| user.is_declared) {
        return;
    }
    let mut ssrcs = leg.header_ssrcs().ssrc(Side::Client).into_iter().chain(leg.talker_name().ssrc);
    signs.add_if(ssrcs.any(|ssrc| legs.is_ssrc_shared(leg, ssrc)), OtherClientNamed.sign(Strong));
    signs.add(OtherClientNamed.sign(Awaited).until(span.fault.at + legs.settings().disorder()));
}

/// Another client with the same host and SSRC may show itself only later, as by a Floor Taken that names the stream's
/// SSRC to this leg. Even a stream that is proven may be such a client's, if only the timing of its bursts has tied it
/// to this leg.
pub fn as_sender(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let leg = &legs[span.leg];
    let rtp = leg.uplink_rtp();
    if !rtp.is_proven() {
        let has_shown = legs.has_same_host_and_ssrc(leg) || leg.announced_ssrc() == Some(rtp.ssrc());
        signs.add_if(has_shown, OtherClientsRtp.sign(Strong));
        signs.add(OtherClientsRtp.sign(Strong).until(span.fault.at + legs.settings().answer_timeout));
    }
    if leg.lacks_own_sdp() {
        in_rtp_of_other_call(legs, span, signs);
        in_rtp_of_neighbour(legs, span, signs);
    }
}

/// Without SDP, the RTP may be of another call on the leg's ports.
fn in_rtp_of_other_call(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let leg = &legs[span.leg];
    let rtp = leg.uplink_rtp();
    // The RTP has none of the participant's SSRCs, and that call has yet to show itself.
    let has_foreign_ssrc = !legs.host_index().has_ssrc(span.leg, rtp.ssrc());
    signs.add_if(has_foreign_ssrc, CallOnSamePorts.sign(Awaited).until(span.fault.at + legs.settings().answer_timeout));
    // The burst has begun before the leg's messages changed to another header SSRC.
    signs.add_if(leg.header_ssrcs().changed_at() > rtp.first().at, CallOnSamePorts.sign(Weak));
}

/// Without SDP, the RTP may be that of another client at the same address, who has the floor.
fn in_rtp_of_neighbour(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let leg = &legs[span.leg];
    let rtp = leg.uplink_rtp();
    // Nothing but its SSRC ties a first burst to the leg, and the talker of whom the leg is told has that SSRC too.
    let has_talkers_ssrc = leg.announced_ssrc() == Some(rtp.ssrc()) || leg.downlink_rtp().run_of(rtp.ssrc()).is_some();
    let may_be_talkers = rtp.is_first_burst() && leg.history().is_floor_taken() && has_talkers_ssrc;
    signs.add_if(may_be_talkers || legs.has_same_host_and_ssrc_with_floor(span.leg), OtherClientsRtp.sign(Weak));
    if legs.has_other_client_on_host(span.leg) {
        // A Floor Revoke at about this time shows whom the server takes to be talking.
        let in_flight = legs.settings().in_flight;
        let is_revoked = |leg: &Leg| leg.history().has_since(&[Kind::Revoke], span.fault.at - in_flight);
        let is_neighbours = !is_revoked(leg) && legs.other_clients_on_host(span.leg).any(is_revoked);
        signs.add_if(is_neighbours, OtherClientsRtp.sign(Strong));
        signs.add(OtherClientsRtp.sign(Awaited).until(span.fault.at + in_flight));
    }
}

/// RTP to the client's host may be for another client there, unless SDP and an SSRC of its own tell the two apart.
pub fn as_recipient(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let leg = &legs[span.leg];
    let is_ambiguous = legs.is_ssrc_shared(leg, leg.uplink_rtp().ssrc()) || leg.lacks_own_sdp();
    signs.add_if(is_ambiguous && legs.has_other_client_on_host(span.leg), OtherClientsRtp.sign(Weak));
}

/// One end of the leg seems to have sent no RTP, but its RTP may have been put down to another leg, or to none.
pub fn behind_silence(legs: &Legs<'_>, span: &Span, silent: Side, signs: &mut Confidence) {
    let leg = &legs[span.leg];
    match silent {
        Side::Client => {
            signs.add_if(legs.has_same_host_and_ssrc(leg) && leg.lacks_own_sdp(), OtherClientsRtp.sign(Strong));
        }
        Side::Server => {
            let has_unattributed_rtp = legs.unattributed_rtp_at(leg) >= span.fault.at - OWNER_REVIEW_INTERVAL;
            signs.add_if(has_unattributed_rtp, UnattributedRtp.sign(Strong));
        }
    }
}
