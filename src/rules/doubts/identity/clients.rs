//! A packet may have been put down to the wrong party, above all where clients share an address, as behind a NAT, or
//! an SSRC.

use crate::calls::{CloseReason, OWNER_REVIEW_INTERVAL, SHARED_PORTS_WINDOW, Side};
use crate::replay::Violation;
use crate::rules::doubts::doubt::Doubt;
use crate::rules::doubts::evidence::lacks_own_sdp;
use crate::rules::doubts::labels;
use crate::rules::doubts::result::{DoubtResult::*, only_if};

/// The end that is taken for the server may be the client. Ruled out once two messages agree with the choice. If the
/// leg is closed as a mistake, there was no fault.
pub const ENDS_MAY_BE_SWAPPED: Doubt = Doubt::new(labels::DIRECTION, |e| {
    let at_close = if e.closing == Some(CloseReason::Mistaken) { NoFault } else { WarningOnly };
    only_if(e.leg.direction_evidence() < 2, e.open_until_closed(at_close))
});

/// A message on another port of the client's host has been taken for this client's, but may be that of a second client
/// there. Ruled out if that was long before the evidence, or no second client shows itself within the answer timeout.
pub const OTHER_PORT_MAY_BE_OTHER_CLIENT: Doubt = Doubt::new(labels::OTHER_CLIENTS_MESSAGE, |e| {
    if e.leg.other_port_at() < e.evidence_since() - SHARED_PORTS_WINDOW {
        RuledOut
    } else if e.legs.has_other_client_on_host(e.suspicion.evidence_leg) {
        Undecided
    } else {
        e.ruled_out_after(e.fault_at() + e.answer_timeout(), RuledOut)
    }
});

/// Several clients have the leg's SSRC, so the user that a Floor Taken names may have been matched with the wrong one.
/// Ruled out if the client has declared its user ID itself, and for `taken-wrong-party` about a listener.
pub const TAKEN_MAY_NAME_OTHER_CLIENT: Doubt = Doubt::new(labels::OTHER_CLIENT_NAMED, |e| {
    let shares_ssrc = e.leg.header_ssrcs().ssrc(Side::Client).is_some_and(|ssrc| e.legs.is_ssrc_shared(e.leg, ssrc));
    let has_declared_user = e.leg.user().is_some_and(|user| user.is_declared);
    let is_wrong_listener = matches!(e.suspicion.violation, Violation::TakenWrongParty { is_listener: true, .. });
    only_if(shares_ssrc && !has_declared_user && !is_wrong_listener, Undecided)
});

/// A Floor Taken seems to name its own recipient, but the floor may be passing to another client with the same SSRC.
/// Ruled out if the call's latest grant is still the recipient's once the disorder window has passed.
pub const NEXT_TALKER_MAY_SHARE_SSRC: Doubt = Doubt::new(labels::OTHER_CLIENT_NAMED, |e| {
    let has_latest_grant = e.floor().and_then(|floor| floor.grantee()) == Some(e.suspicion.evidence_leg);
    // A grant at the very start of the capture may answer an earlier request of the other client.
    let is_after_start = e.evidence_since() > e.disorder();
    if has_latest_grant && is_after_start {
        e.ruled_out_after(e.fault_at() + e.disorder(), RuledOut)
    } else {
        Undecided
    }
});

/// Another client has the same host and SSRC, so that neither this one's silence nor the RTP that it is sent can be
/// told from the other's. Ruled out if the call's own SDP names the stream.
pub const RTP_STREAMS_MAY_BE_CONFUSED: Doubt = Doubt::new(labels::OTHER_CLIENTS_RTP, |e| {
    only_if(e.legs.has_same_host_and_ssrc(e.leg) && lacks_own_sdp(e.leg), Undecided)
});

/// RTP that seems to come back to the talker may be for another client at the same address. Ruled out if there is no
/// such client, or if the call's own SDP and an SSRC that nobody shares tell the two apart.
pub const ECHO_MAY_BE_FOR_OTHER_CLIENT: Doubt = Doubt::new(labels::OTHER_CLIENTS_RTP, |e| {
    let is_ambiguous = e.legs.is_ssrc_shared(e.leg, e.leg.uplink_rtp().ssrc()) || lacks_own_sdp(e.leg);
    only_if(is_ambiguous && e.legs.has_other_client_on_host(e.suspicion.evidence_leg), WarningOnly)
});

/// Another client with the same host and SSRC has the floor, and only the timing of its bursts has tied the RTP stream
/// to this leg. Ruled out if the call's own SDP names the stream.
pub const RTP_MAY_BE_FROM_HOLDER: Doubt = Doubt::new(labels::OTHER_CLIENTS_RTP, |e| {
    only_if(lacks_own_sdp(e.leg) && e.legs.has_same_host_and_ssrc_with_floor(e.suspicion.evidence_leg), WarningOnly)
});

/// The RTP may be that of another client with the same host and SSRC, which may show itself only later. Ruled out if
/// the stream is proven to be this leg's, or if the answer timeout passes with no sign of such a client. A Floor Taken
/// that names the stream's SSRC to this leg is such a sign.
pub const RTP_MAY_BE_FROM_OTHER_CLIENT: Doubt = Doubt::new(labels::OTHER_CLIENTS_RTP, |e| {
    // Until the leg has had a Floor Idle or Taken, a client at the same address may hold a grant from before the
    // capture.
    let is_untold = matches!(e.suspicion.violation, Violation::MediaWithoutFloor { is_untold: true, .. });
    let without_sign = only_if(is_untold, WarningOnly);
    let rtp = e.leg.uplink_rtp();
    if rtp.is_proven() {
        return without_sign;
    }
    if e.legs.has_same_host_and_ssrc(e.leg)
        || e.replay.announced_talker(e.suspicion.evidence_leg).ssrc == Some(rtp.ssrc())
    {
        return Undecided;
    }
    match e.ruled_out_after(e.fault_at() + e.answer_timeout(), Undecided) {
        RuledOut => without_sign,
        result => result,
    }
});

/// The listener's host has been sent RTP that no leg is known to own, and that may be the speech which seems to be
/// missing. Ruled out if the last such RTP was noted more than `IN_USE` before the fault.
pub const UNPLACED_RTP_MAY_BE_FOR_LISTENER: Doubt = Doubt::new(labels::UNPLACED_RTP, |e| {
    only_if(e.legs.unattributed_rtp_at(e.leg) >= e.fault_at() - OWNER_REVIEW_INTERVAL, Undecided)
});
