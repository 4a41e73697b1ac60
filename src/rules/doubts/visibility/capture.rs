//! The capture may lack packets of the leg itself, or have some that never reached their recipient.

use crate::calls::{IdentityViolation, Leg, Side};
use crate::capture::time::LONG_AGO;
use crate::replay::{IllegalTransition, Violation};
use crate::rules::doubts::doubt::Doubt;
use crate::rules::doubts::labels;
use crate::rules::doubts::result::{DoubtResult::*, only_if};
use crate::wire::Kind::PositionInfo;

/// The leg has messages that no key opens, and their fields may explain the suspicion. The finding that reports the
/// encryption itself is exempt.
pub const ENCRYPTION_MAY_HIDE_CAUSE: Doubt = Doubt::new(labels::ENCRYPTED, |e| {
    let reports_encryption =
        matches!(e.suspicion.violation, Violation::Identity(IdentityViolation::EncryptedNotChecked(_)));
    only_if(e.leg.is_encrypted() && !reports_encryption, Undecided)
})
.recheck_until_decided();

/// The capture may have only one direction of the leg, and so lack the message that seems to be missing. Ruled out as
/// soon as both directions are seen.
pub const ONE_DIRECTION_MAY_BE_MISSING: Doubt =
    Doubt::new(labels::ONE_DIRECTION, |e| only_if(!e.legs.is_two_way(e.leg), e.open_until_closed(Undecided)));

/// One end of the leg has sent nothing so far, so the message that an Ack answers may be missing from the capture.
/// Ruled out if both directions have been seen already: this doubt does not wait for that.
pub const PEER_MAY_BE_UNCAPTURED: Doubt = Doubt::new(labels::ONE_DIRECTION, |e| {
    let has_silent_end = Side::BOTH.iter().any(|&side| !e.leg.history().has_sent(side));
    only_if(has_silent_end && !e.legs.is_two_way(e.leg), Undecided)
});

/// An implicit request seems unanswered, but the capture may have the client's SIP without its floor control. Ruled out
/// by any message from the server, unless the client has begun to talk as if it had been granted the floor.
pub const FLOOR_CONTROL_MAY_BE_UNCAPTURED: Doubt = Doubt::new(labels::NO_SERVER_MESSAGES, |e| {
    let time_for_answer = e.fault_at()..e.fault_at() + e.answer_timeout();
    if time_for_answer.contains(&e.leg.uplink_rtp().first().at) {
        Undecided
    } else if e.leg.history().has_sent(Side::Server) {
        RuledOut
    } else {
        e.open_until_closed(if e.legs.is_two_way(e.leg) { WarningOnly } else { Undecided })
    }
});

/// A listener seems to get no speech, but RTP to it may go by a way that the capture lacks. Ruled out by any RTP to the
/// listener. Failing that, it is ruled out at the close of the leg if the capture would have shown such RTP: the
/// listener's media stream is known, no RTP to its host is unaccounted for, and another leg of the call has got RTP.
pub const DOWNLINK_RTP_MAY_BE_UNCAPTURED: Doubt = Doubt::new(labels::NO_DOWNLINK, |e| {
    let has_got_rtp = |leg: &Leg| leg.downlink_rtp().amount().packets > 0;
    if has_got_rtp(e.leg) {
        return RuledOut;
    }
    let capture_would_show_rtp = || {
        let is_stream_known = e.leg.uplink_rtp().is_proven() || e.leg.sdp().is_some();
        is_stream_known && e.legs.unattributed_rtp_at(e.leg) == LONG_AGO && e.legs_of_call().any(has_got_rtp)
    };
    e.open_until_closed(only_if(e.closing.is_none() || !capture_would_show_rtp(), Undecided))
});

/// A duty was not met, but a later repeat has made up for that. The earlier packet may have been lost, which is why
/// Floor Idle is repeated (6.3.4.3.4). Ruled out if no repeat has made up for the omission.
pub const EARLIER_SEND_MAY_BE_LOST: Doubt = Doubt::new(labels::REPEATED, |e| {
    only_if(e.unmet_duty().is_some_and(|duty| duty.is_made_good_by_repeat), WarningOnly)
});

/// Off-network, a device may miss a packet that the capture has, and the reverse. This is never ruled out. A repeat,
/// followed by the arbitrator's RTP, shows that both devices are within range of the capture, and allows a warning.
pub const DEVICE_MAY_BE_OUT_OF_RANGE: Doubt = Doubt::new(labels::SIDELINK, |e| {
    let Some(duty) = e.unmet_duty() else { return Undecided };
    let is_repeated = duty.frames.len() > 1;
    let has_later_rtp = e.leg.uplink_rtp().last().at > duty.last_at + e.in_flight() / 2;
    if is_repeated && has_later_rtp { WarningOnly } else { Undecided }
});

/// The message that created the duty may have gone to another port than SDP says. That is the fault of its sender, and
/// not of the party that does not react. Ruled out if the sender has sent nothing to such a port since the duty arose.
pub const MESSAGE_MAY_BE_MISADDRESSED: Doubt = Doubt::new(labels::WRONG_PORT, |e| {
    let misaddressed = e.unmet_duty().and_then(|duty| e.leg.sent_to_wrong_port(duty.by.other()));
    only_if(misaddressed.is_some_and(|message| message.at >= e.fault_at()), Undecided)
});

/// A Floor Queue Position Info answers no Floor Request, but an upgrade to an emergency call asks for the floor in SIP,
/// and may be queued (6.3.4.4.12). Ruled out if the capture has the leg's SDP, and so its SIP.
pub const REQUEST_MAY_BE_IN_SIP: Doubt = Doubt::new(labels::IMPLICIT_REQUEST, |e| {
    let is_position_info =
        e.suspicion.violation == Violation::IllegalTransition(IllegalTransition::AnswersNoRequest(PositionInfo));
    only_if(is_position_info && e.leg.sdp().is_none(), WarningOnly)
});
