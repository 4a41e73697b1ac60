//! The packets on a leg's ports may be of several calls: at the same time, or one after the other.

use crate::calls::{CloseReason, IdentityViolation, JOINING_NUMBERS, Leg, SHARED_PORTS_WINDOW, Side};
use crate::capture::time::{LONG_AGO, NEVER, Nanos};
use crate::machine::Timer;
use crate::replay::Violation;
use crate::rules::doubts::doubt::Doubt;
use crate::rules::doubts::evidence::{Evidence, lacks_own_sdp};
use crate::rules::doubts::labels;
use crate::rules::doubts::result::{DoubtResult, DoubtResult::*, only_if};
use crate::wire::Kind::Connect;
use foldhash::HashSet;

/// A second SSRC in the headers, on the leg of the fault or on the evidence leg, may be that of another call on the
/// same ports. Ruled out if the SSRC changed long before the evidence, or if no such call shows itself within
/// `SHARING_SHOWS`. Encryption, and a header with the talker's SSRC, are reported whichever call they are in.
pub const CALLS_MAY_SHARE_PORTS: Doubt = Doubt::new(labels::SHARED_PORTS, |e| {
    if let Violation::Identity(
        IdentityViolation::EncryptedNotChecked(_) | IdentityViolation::WrongSsrc { is_talkers: true, .. },
    ) = e.suspicion.violation
    {
        return RuledOut;
    }
    let headers_of_both = || e.legs.get(e.suspicion.leg).into_iter().chain([e.leg]).map(Leg::header_ssrcs);
    let ssrc_changed_at = headers_of_both().map(|headers| headers.changed_at()).max().unwrap_or(LONG_AGO);
    if headers_of_both().any(|headers| headers.show_several_calls()) {
        Undecided
    } else if ssrc_changed_at < e.evidence_since() - SHARED_PORTS_WINDOW {
        RuledOut
    } else if e.legs_of_call().any(|leg| leg.header_ssrcs().show_several_calls()) {
        Undecided
    } else {
        // Further changes of the SSRC put the decision off only so far.
        let wait_from = ssrc_changed_at.min(e.fault_at() + SHARED_PORTS_WINDOW);
        e.ruled_out_after(wait_from + SHARED_PORTS_WINDOW, WarningOnly)
    }
})
.recheck_until_decided();

/// The SSRC in the answer to a participant's message may yet show that calls share the ports. This doubt only keeps the
/// suspicion open for a window, so that `CALLS_MAY_SHARE_PORTS` gets to see that answer.
pub const ANSWER_MAY_SHOW_SHARED_PORTS: Doubt =
    Doubt::new(labels::SHARED_PORTS, |e| e.ruled_out_after(e.fault_at() + e.in_flight(), RuledOut));

/// The suspicion compares one leg with another, but what is taken for one call may be several. Ruled out if no leg of
/// the call shows a sign of another call on its ports, and no client has two current legs in the call.
pub const CALLS_MAY_BE_MIXED_UP: Doubt = Doubt::new(labels::SHARED_PORTS, |e| {
    let mut clients = HashSet::default();
    let may_be_of_other_call = |leg: &Leg| {
        let has_changed_ssrc = leg.header_ssrcs().changed_at() >= e.evidence_since() - SHARED_PORTS_WINDOW;
        let is_current = !leg.has_ended() || leg.id() == e.leg.id() || leg.shares_ports();
        let is_clients_second_leg = is_current && !leg.is_served_participant() && !clients.insert(leg.client());
        leg.header_ssrcs().show_several_calls()
            || has_changed_ssrc
            || is_clients_second_leg
            || shares_ports_without_own_sdp(leg)
    };
    only_if(e.legs_of_call().any(may_be_of_other_call), Undecided)
})
.recheck_until_decided();

/// One of two sequence numbers may be from another counter: that of another call on these ports, or that of another
/// client at the same address, whose message was taken for one to a wrong port. Ruled out if there has been no other
/// SSRC and no such message since the earlier number, and calls are not known to share the ports without SDP.
pub const NUMBER_MAY_BE_OF_OTHER_COUNTER: Doubt = Doubt::new(labels::SHARED_PORTS, |e| {
    let has_changed_ssrc = e.leg.header_ssrcs().changed_at() > e.evidence_since();
    let has_used_other_port =
        e.leg.sent_to_wrong_port(Side::Server).is_some_and(|message| message.at >= e.evidence_since());
    only_if(has_changed_ssrc || shares_ports_without_own_sdp(e.leg) || has_used_other_port, WarningOnly)
})
.recheck_until_decided();

/// The server's SSRC has changed between the first evidence and the fault, so the turn may be one of another call on
/// these ports. Ruled out if a SIP dialog in the capture bounds the call.
pub const TURN_MAY_BE_OF_OTHER_CALL: Doubt = Doubt::new(labels::SHARED_PORTS, |e| {
    let ssrc_changed_at = e.leg.header_ssrcs().changed_at_of(Side::Server);
    only_if(e.leg.may_end_unseen() && (e.evidence_since()..=e.fault_at()).contains(&ssrc_changed_at), WarningOnly)
});

/// SDP is setting a call up on these ports, or has just done so, and that call has SSRCs of its own. Ruled out if the
/// leg has no SDP, or the SDP answer came more than the answer timeout before the fault.
pub const SSRC_MAY_BE_OF_NEW_CALL: Doubt = Doubt::new(labels::ANOTHER_CALL, |e| {
    let Some(sdp) = e.leg.sdp() else { return RuledOut };
    let answered_at = sdp.answered.map_or(NEVER, |answer| answer.at);
    only_if(answered_at >= e.fault_at() - e.answer_timeout(), Undecided)
})
.recheck_until_decided();

/// The evidence spans a pause, in which one call may have ended and another begun on the same ports, in SIP that the
/// capture lacks. Ruled out if a sequence number shows that the same call goes on, or if the leg closes and nothing but
/// the pause speaks for a new call.
pub const NEW_CALL_MAY_HAVE_BEGUN: Doubt = Doubt::new(labels::ANOTHER_CALL, |e| {
    let history = e.leg.history();
    if history.likely_new_call_at() > e.evidence_since() {
        return result_across_likely_new_call(e, history.likely_new_call_at());
    }
    // A gap is a pause that no sequence number has bridged yet.
    let Some(gap) = history.unexplained_pause().filter(|gap| gap.resumed_at > e.evidence_since()) else {
        return wait_for_ssrcs_after_pause(e);
    };
    if e.closing == Some(CloseReason::NextCall) {
        return Undecided;
    }
    // RTP after T4 is how a call begins whose SDP grants the floor. The first sequence numbers of such a call may
    // follow on from the old ones by chance, so only higher numbers can bridge the pause.
    let resumes_with_rtp_after_t4 =
        gap.resumed_at - e.evidence_since() > e.timer(Timer::T4) && e.leg.uplink_rtp().first().at == gap.resumed_at;
    if resumes_with_rtp_after_t4 {
        let is_past_first_numbers = e.leg.sequence().latest().is_some_and(|latest| latest.number >= JOINING_NUMBERS);
        return if is_past_first_numbers { e.open_until_closed(Undecided) } else { Undecided };
    }
    e.open_until_closed(only_if(gap.suggests_new_call, result_across_likely_new_call(e, gap.resumed_at)))
})
.recheck_until_decided();

/// A new call has probably begun at `resumed_at`. What has come since then proves nothing about a fault before it.
fn result_across_likely_new_call(e: &Evidence<'_>, resumed_at: Nanos) -> DoubtResult {
    if e.fault_at() < resumed_at { Undecided } else { WarningOnly }
}

/// Even after a pause that is bridged, the answer to the message that ended it may have the SSRC of another call. After
/// a long pause, so may whatever the client sends first.
fn wait_for_ssrcs_after_pause(e: &Evidence<'_>) -> DoubtResult {
    let history = e.leg.history();
    let awaits_client =
        history.pause_length() >= SHARED_PORTS_WINDOW && history.sent_at(Side::Client) < history.resumed_at();
    let wait = if awaits_client { SHARED_PORTS_WINDOW } else { e.in_flight() };
    only_if(history.resumed_at() > e.evidence_since(), e.ruled_out_after(history.resumed_at() + wait, RuledOut))
}

/// A sequence number falls back to one that a call could start with, after a pause that is probably between two calls.
/// Ruled out if the number is higher, or there was no such pause since the number before.
pub const MAY_HAVE_JOINED_NEW_CALL: Doubt = Doubt::new(labels::REJOINED, |e| {
    let may_be_first_number =
        matches!(e.suspicion.violation, Violation::StaleSequenceNumber { number, .. } if number <= JOINING_NUMBERS);
    only_if(may_be_first_number && e.leg.history().likely_new_call_at() > e.evidence_since(), WarningOnly)
})
.recheck_until_decided();

/// The Floor Idle or Taken that ends a long silence may be the first message of a new call: it has a number that a call
/// could start with, or comes after T4. Ruled out for other messages, and if a SIP dialog in the capture bounds the
/// call.
pub const MESSAGE_MAY_OPEN_NEW_CALL: Doubt = Doubt::new(labels::ANOTHER_CALL, |e| {
    let Some(numbered) = e.leg.sequence().latest() else { return RuledOut };
    if numbered.frame != e.suspicion.stamp.frame || !e.leg.may_end_unseen() {
        RuledOut
    } else if numbered.number <= JOINING_NUMBERS {
        Undecided
    } else {
        only_if(e.fault_at() - e.evidence_since() > e.timer(Timer::T4), WarningOnly)
    }
});

/// On a pre-established session, the floor control of the next call's originator may come ahead of its Connect. Ruled
/// out if the message is not the first of its leg, or no Connect follows within the answer timeout.
pub const CONNECT_MAY_FOLLOW: Doubt = Doubt::new(labels::ANOTHER_CALL, |e| {
    let opens_leg_on_session = e.leg.is_pre_established() && e.leg.history().first().frame == e.suspicion.stamp.frame;
    if !opens_leg_on_session {
        RuledOut
    } else if e.has_since(&[Connect], e.fault_at()) {
        NoFault
    } else {
        e.ruled_out_after(e.fault_at() + e.answer_timeout(), Undecided)
    }
});

/// Whether calls share the leg's ports, and nothing tells them apart for sure.
fn shares_ports_without_own_sdp(leg: &Leg) -> bool {
    leg.shares_ports() && lacks_own_sdp(leg)
}
