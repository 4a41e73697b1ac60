//! Was the party still there, and did the capture run for long enough? A party can hang up unseen, in SIP that the
//! capture lacks, and owes nothing after that. Most of these doubts differ in what counts as a sign that it has stayed.

use super::doubt::Doubt;
use super::evidence::{Evidence, is_request_on_taken_floor, lacks_own_sdp};
use super::labels;
use super::result::{DoubtResult::*, only_if};
use crate::calls::{IdentityViolation, Leg, Side, WrongPort};
use crate::capture::time::LONG_AGO;
use crate::replay::{DutyEnding, Omission, Violation};
use crate::wire::Kind::*;

/// The party that has not met a duty may have hung up. Ruled out if the party is heard later, if its peer repeats the
/// message or goes on as if the party were there, or if the party is a server whose SIP dialog is seen to go on.
pub const PARTY_MAY_HAVE_HUNG_UP: Doubt = Doubt::new(labels::HANG_UP, |e| {
    let Some(duty) = e.unmet_duty() else { return RuledOut };
    let is_servers_duty = duty.by == Side::Server;
    // A server has to outlast the last repeat, and a client only the first send.
    let last_send_at = if is_servers_duty { duty.last_at } else { LONG_AGO };
    let arrived_by = duty.stamp.at.max(last_send_at) + e.in_flight();
    let is_repeated = duty.certain_sends > 1 && duty.last_at - duty.stamp.at > e.in_flight();
    // If the request had to wait for a revoked talker, the client may have hung up before the answer was due.
    let may_have_waited =
        is_request_on_taken_floor(duty) && e.leg.may_end_unseen() && e.may_have_revoked(duty.stamp.at - e.in_flight());
    let is_server_in_dialog = is_servers_duty && !e.leg.may_end_unseen() && !e.leg.has_ended();
    let peer_goes_on = duty.omission != Omission::MissingRelease
        && e.leg.history().sent_at(duty.by.other()) > arrived_by + e.answer_timeout();
    let is_heard_later = e.leg.last_packet_at(duty.by) > arrived_by;
    if (is_repeated && !may_have_waited) || is_server_in_dialog || peer_goes_on || is_heard_later {
        return RuledOut;
    }
    e.open_until_closed(if is_repeated { e.undecided_unless_server_never_sent() } else { Undecided })
});

/// A revoked talker has sent no Floor Release, but may have hung up before the deadline for it. Ruled out if the talker
/// is heard after the deadline, or is still sent a Floor Idle or Taken more than the answer timeout after it.
pub const REVOKED_TALKER_MAY_HAVE_HUNG_UP: Doubt = Doubt::new(labels::HANG_UP, |e| {
    let Violation::RevokeIgnored { deadline: Some(deadline), .. } = e.suspicion.violation else { return RuledOut };
    let has_stayed = e.leg.last_packet_at(Side::Client) > deadline
        || e.leg.history().idle_or_taken_at() > deadline + e.answer_timeout();
    only_if(!has_stayed, e.open_until_closed(WarningOnly))
});

/// The listener may have left the call. Ruled out by a Floor Idle or Taken to it, more than a window after the fault.
pub const LISTENER_MAY_HAVE_LEFT: Doubt = Doubt::new(labels::HANG_UP, |e| {
    let is_told_later = e.leg.history().idle_or_taken_at() > e.fault_at() + e.in_flight();
    only_if(!is_told_later, e.open_until_closed(Undecided))
});

/// A listener that lacks speech may have left during the burst. Ruled out if it is sent a Floor Idle or Taken at the
/// end of the burst or later, or if a SIP dialog in the capture bounds its call.
pub const LISTENER_MAY_HAVE_LEFT_IN_BURST: Doubt = Doubt::new(labels::HANG_UP, |e| {
    let Violation::SpeechNotForwarded { until: burst_end, .. } = e.suspicion.violation else { return RuledOut };
    let is_told_later = e.leg.history().idle_or_taken_at() >= burst_end - e.in_flight();
    only_if(!is_told_later && e.leg.may_end_unseen(), e.open_until_closed(Undecided))
});

/// A Floor Taken names a participant without a grant, but the leg that is held against it may be one which that
/// participant has left. Ruled out if the server sends on the leg within the window before the Floor Taken, or later.
pub const NAMED_TALKER_MAY_HAVE_LEFT: Doubt = Doubt::new(labels::HANG_UP, |e| {
    let history = e.leg.history();
    let served_at = history.sent_at(Side::Server).max(history.idle_or_taken_at());
    only_if(served_at < e.fault_at() - e.in_flight(), e.open_until_closed(Undecided))
});

/// A holder that is silent for longer than T1 may have left the call. Ruled out if the holder is heard again or is sent
/// a message, such as the one that ends its turn, or if a SIP dialog in the capture bounds its call.
pub const SILENT_HOLDER_MAY_HAVE_LEFT: Doubt = Doubt::new(labels::HANG_UP, |e| {
    let has_stayed = e.leg.last_packet_at(Side::Client).max(e.leg.history().sent_at(Side::Server)) >= e.fault_at();
    only_if(!has_stayed && e.leg.may_end_unseen(), e.open_until_closed(WarningOnly))
});

/// The holder may have left the call, which frees the floor without a message on its leg. Ruled out if the holder goes
/// on as if it had the floor. Where either of two grants may be the older, both of their holders have to.
pub const HOLDER_MAY_HAVE_LEFT: Doubt = Doubt::new(labels::HANG_UP, |e| {
    let clearly_later = e.fault_at() + e.in_flight();
    let goes_on = |leg: &Leg| {
        let rtp = leg.uplink_rtp();
        let is_untold = leg.history().idle_or_taken_at() < e.fault_at();
        // A burst that starts later may be of a new turn, if a Floor Idle or Taken has come in between.
        let talks_on = rtp.last().at > clearly_later && (rtp.first().at <= clearly_later || is_untold);
        let releases_later = leg.history().has_since(&[Release], clearly_later) && is_untold;
        talks_on || releases_later
    };
    let rival = if let Violation::DoubleGrant { rival, .. } = e.suspicion.violation { rival } else { None };
    if goes_on(e.leg) && rival.is_none_or(|rival| e.legs.get(rival).is_some_and(goes_on)) {
        return RuledOut;
    }
    let is_turn_over =
        e.has_since(&[Idle, Taken, Granted], clearly_later) && e.leg.uplink_rtp().last().at <= clearly_later;
    if is_turn_over { Undecided } else { e.open_until_closed(Undecided) }
});

/// A relay has not passed a message down, but the participant that it was for may have left. Ruled out if the relay
/// sends that participant anything more than a window later, and for a message on its way up.
pub const RECIPIENT_MAY_HAVE_LEFT: Doubt = Doubt::new(labels::HANG_UP, |e| {
    let is_downward = e.unmet_duty().is_some_and(|duty| duty.by == Side::Client);
    let is_served_later = e.leg.history().sent_at(Side::Server) > e.fault_at() + e.in_flight();
    only_if(is_downward && !is_served_later, e.open_until_closed(Undecided))
});

/// RTP without the floor draws no Floor Revoke, but the server may no longer have its sender in the call. Ruled out if
/// the server sends that participant a message or RTP more than a window later.
pub const RTP_SENDER_MAY_HAVE_LEFT: Doubt = Doubt::new(labels::HANG_UP, |e| {
    let served_at = e.leg.history().sent_at(Side::Server).max(e.leg.downlink_rtp().last().at);
    only_if(served_at <= e.fault_at() + e.in_flight(), e.open_until_closed(Undecided))
});

/// A timer is never seen to run out, but the party that runs it may have left first. Ruled out if the party is heard
/// after the timer was due, or if its SIP dialog is seen to go on.
pub const TIMER_OWNER_MAY_HAVE_LEFT: Doubt = Doubt::new(labels::HANG_UP, |e| {
    let Some(duty) = e.unmet_duty() else { return RuledOut };
    let Some(timer) = duty.omission.timer() else { return RuledOut };
    let is_heard_later = e.leg.last_packet_at(duty.by) > e.fault_at() + e.timer(timer) + e.in_flight();
    let call_may_be_over = e.leg.may_end_unseen() || e.leg.has_ended();
    only_if(!is_heard_later && call_may_be_over, e.open_until_closed(Undecided))
});

/// A listener that gets no speech may have stopped its unicast media before the capture began. Ruled out if the capture
/// has the set-up of its call, or if it is sent RTP, unless a Unicast Media Flow Control may have resumed that RTP.
pub const UNICAST_MEDIA_MAY_BE_STOPPED: Doubt = Doubt::new(labels::STOPPED_MEDIA, |e| {
    let rtp = e.leg.downlink_rtp();
    let had_rtp_by_then = rtp.first_at() < e.fault_at() + e.in_flight();
    if !lacks_own_sdp(e.leg) || had_rtp_by_then {
        RuledOut
    } else if e.has_since(&[FlowControl], e.fault_at()) {
        Undecided
    } else {
        only_if(rtp.amount().packets == 0, e.open_until_closed(WarningOnly))
    }
});

/// The duty was settled before its deadline, so the party may not have had the time to meet it. Ruled out if the duty
/// is overdue.
pub const DEADLINE_MAY_NOT_HAVE_PASSED: Doubt = Doubt::new(labels::DEADLINE, |e| {
    only_if(e.unmet_duty().is_some_and(|duty| duty.ending != DutyEnding::Overdue), Undecided)
});

/// As `DEADLINE_MAY_NOT_HAVE_PASSED`, for an answer or an Ack. A party deals with its messages in order, so a clearly
/// later message from it also rules the doubt out.
pub const ANSWER_MAY_STILL_BE_DUE: Doubt =
    Doubt::new(labels::DEADLINE, |e| only_if(may_answer_still_be_due(e), Undecided));

/// A Floor Ack names the wrong message, but the right Ack may have been about to follow. Ruled out in the same way as
/// `ANSWER_MAY_STILL_BE_DUE`.
pub const RIGHT_ACK_MAY_FOLLOW: Doubt =
    Doubt::new(labels::ACK_AFTER_CAPTURE, |e| only_if(may_answer_still_be_due(e), WarningOnly));

fn may_answer_still_be_due(e: &Evidence<'_>) -> bool {
    let Some(duty) = e.unmet_duty() else { return false };
    match duty.ending {
        DutyEnding::Overdue => false,
        DutyEnding::Lost => true,
        DutyEnding::EndedEarly => {
            let has_gone_on = e.leg.history().sent_at(duty.by) > duty.last_at + e.in_flight();
            !has_gone_on || e.has_since(&[Disconnect], duty.stamp.at)
        }
    }
}

/// A message to the wrong port is an error only if it stays unanswered. This doubt keeps the suspicion open for the
/// answer timeout, and leaves a warning if the call or the capture ends before that.
pub const MISADDRESSED_MAY_BE_ANSWERED: Doubt = Doubt::new(labels::ANSWER_AFTER_CAPTURE, |e| {
    let Violation::Identity(IdentityViolation::WrongPort { case, .. }) = e.suspicion.violation else { return RuledOut };
    let needs_answer = matches!(case, WrongPort::OtherPort { needs_answer: true, .. });
    only_if(needs_answer, e.ruled_out_after(e.fault_at() + e.answer_timeout(), WarningOnly))
});
