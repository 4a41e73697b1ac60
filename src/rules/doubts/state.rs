//! Could another state apply? The party may have been in a state in which the suspected message is legal, or in which
//! it owes nothing. A duty has such states as its `excusing_states`; the others show only in the leg's later packets.

use super::answer::Answer::{self, *};
use super::evidence::Evidence;
use super::labels;
use crate::calls::{CloseReason, Side};
use crate::capture::time::{NEVER, Nanos};
use crate::machine::participant::TALKING;
use crate::machine::{Timer, towards};
use crate::replay::{EarlierGrant, Omission};
use crate::wire::Kind::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OtherState {
    /// The party is in a state that allows the suspected message, and that the replay has not been able to rule out.
    Excusing,
    /// As `Excusing`, where the server may still hold the speech in its buffer.
    Buffering,
    /// As `Excusing`, where the server may be passing on another participant's speech.
    ForwardingAnother,
    /// The participant is in a state with no procedure for the message that created the unmet duty.
    ParticipantDiscards,
    /// The server is in a state with no procedure for the event that created the unmet duty.
    ServerDiscards,
    /// The participant is a talker from before the capture, who may speak again even after T1 has ended its turn
    /// (6.2.4.5.2).
    EarlierTalker,
    /// The participant is the first talker of a new call, granted the floor in SDP that the capture lacks.
    FirstTalkerOfNewCall,
    /// The participant has withdrawn the request that a grant answers, by a Floor Release that the server never got.
    RequestWithdrawn,
    /// The participant is revoked, and sends its buffered RTP before it releases, as the earliest texts allow.
    SendingBuffer,
    /// The participant has been granted the floor, by a grant that cannot reach it.
    GrantWithheld,
    /// The participant has stopped its unicast media before the capture.
    MediaStopped,
    /// The server is in 'G: pending Floor Revoke'. It has no procedure for a Floor Request there, and a request that
    /// pre-empts has to wait.
    PendingRevoke,
    /// The participant's queued request pre-empts the talker, or is granted later. The grant is then judged by itself.
    AboutToBeGranted,
    /// The floor is taken, although the leg's latest word on it was a Floor Idle.
    FloorTaken,
    /// The floor has been granted to two, so that the server has to take one grant back.
    TwoHolders,
    /// A message with the G bit has passed at `since` or later. On a dual floor (6.3.6), who hears which talker is
    /// policy, and timers may start at other times.
    DualFloor { since: Nanos },
    /// An earlier dual floor may still go on, or have left one of its talkers.
    RestOfDualFloor,
    /// The call has changed to the type that this Floor Indicator shows, and the re-INVITE that says so is slower.
    TypeOfCall(u16),
}

impl OtherState {
    pub(super) fn answer(self, e: &Evidence<'_>) -> Answer {
        match self {
            Self::Excusing => Undecided(labels::OTHER_STATE).only_if(e.suspicion.has_excusing_state),
            Self::Buffering => Undecided(labels::BUFFERED).only_if(e.suspicion.has_excusing_state),
            Self::ForwardingAnother => Undecided(labels::OTHER_SPEECH).only_if(e.suspicion.has_excusing_state),
            Self::ParticipantDiscards => participant_discards(e),
            Self::ServerDiscards => server_discards(e),
            Self::EarlierTalker => earlier_talker(e),
            Self::FirstTalkerOfNewCall => {
                let may_be_new_call = e.leg.history().unexplained_pause().is_some_and(|pause| pause.suggests_new_call);
                e.open_until_closed(Undecided(labels::EARLIER_GRANT)).only_if(may_be_new_call)
            }
            Self::RequestWithdrawn if e.has_since(&[Request], e.fault_at()) => Undecided(labels::RELAY),
            Self::RequestWithdrawn => e.open_until_closed(Undecided(labels::RELAY)).only_if(!e.has_taken_grant_up()),
            Self::SendingBuffer => sending_buffer(e),
            Self::GrantWithheld => grant_withheld(e),
            Self::MediaStopped => media_stopped(e),
            Self::PendingRevoke => pending_revoke(e),
            Self::AboutToBeGranted => about_to_be_granted(e),
            Self::FloorTaken => floor_taken(e),
            Self::TwoHolders => {
                Undecided(labels::TWO_HOLDERS).only_if(e.floor().is_some_and(|floor| floor.has_several_holders()))
            }
            Self::DualFloor { since } if e.floor().is_some_and(|floor| floor.last_g_bit_at() >= since) => {
                Undecided(labels::DUAL_FLOOR)
            }
            Self::DualFloor { .. } => e.wait_until(e.fault_at() + e.in_flight()),
            Self::TypeOfCall(indicator) => type_of_call(e, indicator),
            Self::RestOfDualFloor => {
                Undecided(labels::DUAL_FLOOR).only_if(e.floor().is_some_and(|floor| floor.may_be_dual()))
            }
        }
    }
}

/// If the only excusing states are those of a talker with a grant from before the capture, then time or the
/// participant's next message can show that there was no such grant.
fn participant_discards(e: &Evidence<'_>) -> Answer {
    let undecided = Undecided(labels::NO_PROCEDURE);
    let Some(duty) = e.unmet_duty() else { return RuledOut };
    if duty.excusing_states == 0 || e.leg.is_non_controlling_leg() {
        // A Floor Revoke with no new grant before it suggests that the participant was still a talker, which discards
        // a Floor Idle or Taken.
        let is_of_old_turn =
            !e.has_since(&[Granted], e.fault_at() + 1) || e.latest_at(Revoke) - e.fault_at() <= e.in_flight();
        let may_be_talker = matches!(duty.omission, Omission::MissingAck(Idle | Taken)) && duty.followed_by.has(Revoke);
        return WarningOnly(labels::NO_PROCEDURE).only_if(may_be_talker && is_of_old_turn);
    }
    if duty.excusing_states & !TALKING != 0 {
        return undecided;
    }
    match e.replay.earlier_grant(e.suspicion.evidence_leg) {
        EarlierGrant::Possible { until } => {
            let heard_at = e.leg.last_packet_at(Side::Client).max(e.leg.last_packet_at(Side::Server));
            let is_quiet = e.closing == Some(CloseReason::Quiet);
            let at_close = if is_quiet { WarningOnly(labels::NO_PROCEDURE) } else { undecided };
            e.open_until_closed(at_close).only_if(heard_at < until)
        }
        EarlierGrant::RuledOut { at } if at > e.fault_at() && !e.has_since(&[Granted], e.fault_at()) => RuledOut,
        _ => undecided,
    }
}

/// Besides its excusing states, a later Floor Revoke shows that the server was revoking the participant, and so told it
/// nothing else (6.3.5.7).
fn server_discards(e: &Evidence<'_>) -> Answer {
    let Some(duty) = e.unmet_duty() else { return RuledOut };
    let is_revoked = duty.followed_by.has(Revoke) || e.has_since(&[Revoke], e.fault_at());
    Undecided(labels::NO_PROCEDURE).only_if(duty.certain_sends == 0 || is_revoked)
}

/// A Floor Revoke suggests that there was such a turn. Without one, the turn is unlikely.
fn earlier_talker(e: &Evidence<'_>) -> Answer {
    let undecided = Undecided(labels::EARLIER_GRANT);
    if e.has_since(&[Revoke], e.fault_at() - e.in_flight()) {
        return undecided;
    }
    e.ruled_out_after(e.fault_at() + e.in_flight(), undecided).and(WarningOnly(labels::EARLIER_GRANT))
}

/// Such a talker may release after the server has moved on. RTP that goes on past T3 is another fault. A new Floor
/// Request shows that the participant has left the state.
fn sending_buffer(e: &Evidence<'_>) -> Answer {
    let grace_end = e.fault_at() + e.timer(Timer::T3) + e.in_flight();
    if e.latest_at(Request) > e.fault_at() {
        RuledOut
    } else if e.latest_at(Release) > e.fault_at() || e.leg.uplink_rtp().last().at > grace_end {
        NoFault
    } else {
        e.ruled_out_after(grace_end + e.answer_timeout(), Undecided(labels::CROSSING))
    }
}

/// No grant reaches a participant that has left, or one that is being revoked for RTP without the floor (6.3.5.7). A
/// request that the participant made at about that time, and that is still unanswered, may also have been granted.
fn grant_withheld(e: &Evidence<'_>) -> Answer {
    let undecided = Undecided(labels::CROSSING);
    let history = e.leg.history();
    let request = history.latest(Request);
    let revoke = history.latest(Revoke);
    let release = history.latest(Release);
    let has_obeyed_revoke =
        release.is_after(revoke) && (request.is_after(revoke) || release.at < e.fault_at() - e.in_flight());
    let is_being_revoked = !has_obeyed_revoke && revoke.at >= e.fault_at() - e.answer_timeout();
    if e.leg.has_ended() || is_being_revoked {
        return undecided;
    }
    match e.wait_until(e.fault_at() + e.in_flight()) {
        RuledOut => {
            let is_request_over =
                [Granted, Deny, PositionInfo, Release].iter().any(|&kind| history.latest(kind).is_after(request));
            undecided.only_if(!is_request_over && (e.fault_at() - request.at).abs() <= e.in_flight())
        }
        open => open,
    }
}

/// Ruled out if the capture has the set-up of the call, or the participant is sent RTP, unless a Unicast Media Flow
/// Control may have resumed that RTP.
fn media_stopped(e: &Evidence<'_>) -> Answer {
    let rtp = e.leg.downlink_rtp();
    if !e.leg.lacks_own_sdp() || rtp.first_at() < e.fault_at() + e.in_flight() {
        RuledOut
    } else if e.has_since(&[FlowControl], e.fault_at()) {
        Undecided(labels::STOPPED_MEDIA)
    } else {
        e.open_until_closed(WarningOnly(labels::STOPPED_MEDIA)).only_if(rtp.amount().packets == 0)
    }
}

/// Ruled out if the grace period (T3) and the answer timeout pass, and the participant still hears nothing.
fn pending_revoke(e: &Evidence<'_>) -> Answer {
    let Some(duty) = e.unmet_duty() else { return RuledOut };
    let requested_at = duty.stamp.at;
    let longest_wait = e.timer(Timer::T3) + e.answer_timeout();
    let is_state_unknown = duty.found_in == towards::ACTIVE;
    if !is_state_unknown && !e.may_have_revoked(requested_at - longest_wait) {
        // The call shows no Floor Revoke. Only a late grant still suggests one, on a leg not yet known to be in the call.
        return if e.has_since(&[Request, Release, Idle, Taken], duty.last_at + 1) {
            RuledOut
        } else if e.has_since(&[Granted], duty.last_at) {
            WarningOnly(labels::PENDING_REVOKE)
        } else {
            e.wait_until(requested_at + longest_wait)
        };
    }
    let has_moved_on = e.has_since(&[Idle, Taken, Granted, Deny, PositionInfo, Release], requested_at);
    let may_be_told_on_mbms = e.legs.mbms_at(e.leg) >= requested_at && e.legs.may_listen_to_mbms(e.leg);
    if has_moved_on || may_be_told_on_mbms {
        return Undecided(labels::PENDING_REVOKE);
    }
    // A server that has never sent the participant anything is more likely broken than waiting.
    let if_ended_early = if e.leg.history().has_sent(Side::Server) { Undecided } else { WarningOnly };
    e.ruled_out_after(requested_at + longest_wait + e.in_flight(), if_ended_early(labels::PENDING_REVOKE))
}

/// Ruled out once the request has left the queue or the leg is closed, if no talker was revoked at about its time.
fn about_to_be_granted(e: &Evidence<'_>) -> Answer {
    let revoke_due = e.fault_at() + e.in_flight();
    let revoke_span = e.evidence_since() - e.answer_timeout()..=revoke_due;
    let preempts = e.floor().is_some_and(|floor| revoke_span.contains(&floor.revoked_at()));
    if preempts || e.has_since(&[Granted], e.fault_at()) {
        return NoFault;
    }
    let has_left_queue = e.has_since(&[Release, Deny, Idle], e.fault_at());
    e.ruled_out_after(revoke_due, Undecided(labels::DEADLINE))
        .and(e.open_until_closed(RuledOut).only_if(!has_left_queue))
}

/// Speech to the participant shows a talker. Sequence numbers show that the Floor Idle was not the latest word, if one
/// was out of order, or if the capture opens with that Floor Idle and no next number follows on.
fn floor_taken(e: &Evidence<'_>) -> Answer {
    let free_since = e.evidence_since();
    let is_sent_speech = e.leg.downlink_rtp().last().at > e.fault_at().max(free_since + e.in_flight());
    if is_sent_speech || e.leg.sequence().has_overtaken() {
        return Undecided(labels::CROSSING);
    }
    let by_next_number = if e.told_at() > e.fault_at() {
        WarningOnly(labels::BEFORE_CAPTURE).only_if(e.leg.sequence().last_step() > 1)
    } else {
        e.open_until_closed(WarningOnly(labels::BEFORE_CAPTURE))
    };
    e.wait_until(e.fault_at() + e.in_flight()).and(by_next_number.only_if(free_since <= e.disorder()))
}

/// Ruled out if the answer timeout passes without a re-INVITE to that type.
fn type_of_call(e: &Evidence<'_>, indicator: u16) -> Answer {
    let terms = e.leg.terms();
    let due = e.fault_at() + e.answer_timeout();
    if terms.binding_from == NEVER {
        // The re-INVITE has yet to be answered.
        e.open_until_closed(Undecided(labels::CHANGING_TYPE))
    } else if terms.binding_from > e.fault_at() && terms.call_type.departure(indicator) == 0 {
        NoFault
    } else {
        e.wait_until(due)
    }
}
