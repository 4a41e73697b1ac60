//! Was the party in another state than the suspicion assumes? A message that meets a state with no procedure for it is
//! discarded, and nothing is owed for it. A duty has such states as its `excusing_states`.

use super::doubt::Doubt;
use super::evidence::is_request_on_taken_floor;
use super::labels;
use super::result::{DoubtResult::*, only_if};
use crate::calls::{CloseReason, Side};
use crate::machine::participant::TALKING;
use crate::machine::{Timer, towards};
use crate::replay::{EarlierGrant, Omission, Violation};
use crate::wire::Kind::*;

/// The participant may have been in a state that discards the server's message. Ruled out if the duty has no such
/// state. If the only one is that of a talker with a grant from before the capture, the doubt is also ruled out once
/// time, or the participant's next message, shows that there was no such grant.
pub const PARTICIPANT_MAY_HAVE_DISCARDED: Doubt = Doubt::new(labels::NO_PROCEDURE, |e| {
    if let Some(duty) = e.unmet_duty() {
        if duty.excusing_states == 0 || e.leg.is_non_controlling_leg() {
            return RuledOut;
        }
        if duty.excusing_states & !TALKING != 0 {
            return Undecided;
        }
    }
    match e.replay.earlier_grant(e.suspicion.evidence_leg) {
        EarlierGrant::Possible { until } => {
            let heard_at = e.leg.last_packet_at(Side::Client).max(e.leg.last_packet_at(Side::Server));
            let at_close = if e.closing == Some(CloseReason::Quiet) { WarningOnly } else { Undecided };
            only_if(heard_at < until, e.open_until_closed(at_close))
        }
        EarlierGrant::RuledOut { at } if at > e.fault_at() && !e.has_since(&[Granted], e.fault_at()) => RuledOut,
        _ => Undecided,
    }
});

/// A talker discards a Floor Idle or Taken, and sends no Ack for it. A later Floor Revoke with no new grant before it
/// suggests that the participant was still talking. Ruled out without such a Floor Revoke.
pub const PARTICIPANT_MAY_STILL_BE_TALKING: Doubt = Doubt::new(labels::NO_PROCEDURE, |e| {
    let Some(duty) = e.unmet_duty() else { return RuledOut };
    let is_for_idle_or_taken = matches!(duty.omission, Omission::MissingAck(Idle | Taken));
    let is_revoke_of_old_turn =
        !e.has_since(&[Granted], e.fault_at() + 1) || e.latest_at(Revoke) - e.fault_at() <= e.in_flight();
    only_if(is_for_idle_or_taken && duty.followed_by.has(Revoke) && is_revoke_of_old_turn, WarningOnly)
});

/// The server may have been in a state that discards the participant's message. Ruled out if at least one send surely
/// met a procedure, and no Floor Revoke has followed to show that the server was revoking the participant.
pub const SERVER_MAY_HAVE_DISCARDED: Doubt = Doubt::new(labels::NO_PROCEDURE, |e| {
    only_if(e.unmet_duty().is_some_and(|duty| duty.certain_sends == 0 || duty.followed_by.has(Revoke)), Undecided)
});

/// A participant that sends RTP without the floor is told nothing of the floor until it releases (6.3.5.7). Ruled out
/// if the server cannot have had the listener in such a state, and has sent it no Floor Revoke since.
pub const LISTENER_MAY_BE_SENDING_MEDIA: Doubt = Doubt::new(labels::NO_PROCEDURE, |e| {
    let is_revoked = e.has_since(&[Revoke], e.fault_at());
    only_if(is_revoked || e.unmet_duty().is_some_and(|duty| duty.excusing_states != 0), Undecided)
});

/// While the server waits for a revoked talker it has no procedure for a Floor Request, and a request that pre-empts
/// waits too. Ruled out if no talker can have been revoked, or if the grace period (T3) and the answer timeout pass and
/// the participant still hears nothing.
pub const REVOKE_MAY_BE_PENDING: Doubt = Doubt::new(labels::PENDING_REVOKE, |e| {
    let Some(duty) = e.unmet_duty().filter(|duty| is_request_on_taken_floor(duty)) else { return RuledOut };
    let requested_at = duty.stamp.at;
    let longest_wait = e.timer(Timer::T3) + e.answer_timeout();
    let is_state_unknown = duty.found_in == towards::ACTIVE;
    if !is_state_unknown && !e.may_have_revoked(requested_at - longest_wait) {
        return RuledOut;
    }
    let has_moved_on = e.has_since(&[Idle, Taken, Granted, Deny, PositionInfo, Release], requested_at);
    let may_be_told_on_mbms = e.legs.mbms_at() >= requested_at && e.legs.may_listen_to_mbms(e.leg);
    if has_moved_on || may_be_told_on_mbms {
        Undecided
    } else {
        e.ruled_out_after(requested_at + longest_wait + e.in_flight(), e.undecided_unless_server_never_sent())
    }
});

/// The request may have pre-empted a talker whose leg is not yet known to be in the call, so that its grant comes only
/// after the grace period (T3). Ruled out if no grant comes by then, or another message ends the attempt first.
pub const GRANT_MAY_AWAIT_UNKNOWN_TALKER: Doubt = Doubt::new(labels::PENDING_REVOKE, |e| {
    let Some(duty) = e.unmet_duty().filter(|duty| is_request_on_taken_floor(duty)) else { return RuledOut };
    if e.has_since(&[Request, Release, Idle, Taken], duty.last_at + 1) {
        RuledOut
    } else if e.has_since(&[Granted], duty.last_at) {
        WarningOnly
    } else {
        e.ruled_out_after(duty.stamp.at + e.timer(Timer::T3) + e.answer_timeout(), RuledOut)
    }
});

/// RTP comes without a grant in the capture, but a talker from before the capture may speak again even after T1 has
/// ended its turn (6.2.4.5.2). A Floor Revoke then leaves the matter undecided, and without one the finding is a
/// warning. Ruled out if the replay knows that there was no such grant.
pub const GRANT_MAY_PRECEDE_CAPTURE: Doubt = Doubt::new(labels::EARLIER_GRANT, |e| {
    // The grant may also be in the SDP of a new call, until a sequence number shows that the old call goes on.
    if e.leg.history().unexplained_pause().is_some_and(|gap| gap.suggests_new_call) {
        return e.open_until_closed(Undecided);
    }
    let Violation::MediaWithoutFloor { may_hold: true, .. } = e.suspicion.violation else { return RuledOut };
    if e.has_since(&[Revoke], e.fault_at() - e.in_flight()) {
        return Undecided;
    }
    match e.ruled_out_after(e.fault_at() + e.in_flight(), Undecided) {
        RuledOut => WarningOnly,
        result => result,
    }
});

/// After a double grant, a Floor Revoke for lack of permission is how the server takes one of the two grants back.
/// Ruled out if the floor has one holder.
pub const FLOOR_MAY_HAVE_TWO_HOLDERS: Doubt =
    Doubt::new(labels::TWO_HOLDERS, |e| only_if(e.floor().is_some_and(|floor| floor.has_several_holders()), Undecided));

/// On a dual floor (6.3.6), who hears which talker is policy, and T2 may start at another time. Ruled out if no message
/// of the call has had the G bit from the start of the evidence until a window after the fault.
pub const FLOOR_MAY_BE_DUAL: Doubt = Doubt::new(labels::DUAL_FLOOR, |e| {
    if e.floor().is_some_and(|floor| floor.last_g_bit_at() >= e.evidence_since()) {
        Undecided
    } else {
        e.ruled_out_after(e.fault_at() + e.in_flight(), RuledOut)
    }
});

/// The talker whom a Floor Taken names may be the one that is left over from a dual floor. Ruled out if the call cannot
/// be in a dual floor.
pub const TALKER_MAY_REMAIN_FROM_DUAL_FLOOR: Doubt =
    Doubt::new(labels::DUAL_FLOOR, |e| only_if(e.floor().is_some_and(|floor| floor.may_be_dual()), Undecided));

/// A silent holder that is sent speech is not the only talker, and the other's RTP may keep T1 running. Ruled out if
/// there can have been no dual floor since the grant, or the holder was sent no RTP during its silence.
pub const OTHER_TALKER_MAY_RESTART_T1: Doubt = Doubt::new(labels::DUAL_FLOOR, |e| {
    let may_be_dual =
        e.floor().is_some_and(|floor| floor.may_be_dual() || floor.last_g_bit_at() >= e.latest_at(Granted));
    let is_sent_speech = e.leg.downlink_rtp().last().at > e.evidence_since() + e.in_flight();
    only_if(may_be_dual && is_sent_speech, WarningOnly)
});
