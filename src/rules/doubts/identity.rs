//! Is this the same party, and the same call? The packets on a leg's ports may be of several calls, at the same time or
//! one after the other. And a packet may have been put down to the wrong client, above all where clients share an
//! address, as behind a NAT, or an SSRC.

use super::answer::Answer::{self, *};
use super::evidence::{Evidence, lacks_own_sdp};
use super::labels;
use crate::calls::{CloseReason, JOINING_NUMBERS, Leg, OWNER_REVIEW_INTERVAL, SHARED_PORTS_WINDOW, Side};
use crate::capture::time::{LONG_AGO, NEVER, Nanos};
use crate::machine::Timer;
use crate::wire::Kind::Connect;
use foldhash::HashSet;

/// What a suspicion takes to be one and the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Same {
    /// The packets on the leg's ports are of one client, and of one call at a time.
    Ports,
    /// The call is the same from the first evidence until the fault, and for as long as a doubt waits.
    Call,
    /// As well as that, all legs that are taken for this call are in it.
    CallOnAllLegs,
    /// The server's messages from the first evidence until the fault come from one instance, with one counter.
    Server,
    /// The message is of the present or past call, and not of one that signalling is setting up on these ports.
    SetUp,
    /// The end that is taken for the server is the server.
    Ends,
    /// The participant is the one whom a Floor Taken names.
    NamedTalker,
    /// The participant is the one who has sent the RTP.
    RtpSender,
    /// The participant is the one who has been sent the RTP.
    RtpRecipient,
    /// No RTP that this end has sent on the leg has been put down to another leg, or to none.
    Silence(Side),
}

impl Same {
    /// A later SSRC or sequence number can still show another call.
    pub(super) fn can_return(self) -> bool {
        matches!(self, Self::Ports | Self::Call | Self::CallOnAllLegs | Self::Server | Self::SetUp)
    }

    pub(super) fn answer(self, e: &Evidence<'_>) -> Answer {
        let leg = e.leg;
        match self {
            Self::Ports => one_call_on_ports(e).and(one_client_on_ports(e)),
            Self::Call => same_call(e),
            Self::CallOnAllLegs => one_call_on_all_legs(e).and(same_call(e)),
            Self::Server => {
                let has_changed_ssrc = leg.header_ssrcs().changed_at() > e.evidence_since();
                let has_used_other_port =
                    leg.sent_to_wrong_port(Side::Server).is_some_and(|message| message.at >= e.evidence_since());
                let may_be_other = has_changed_ssrc || has_used_other_port || shares_ports_without_own_sdp(leg);
                WarningOnly(labels::SHARED_PORTS).only_if(may_be_other)
            }
            Self::SetUp => no_call_in_set_up(e),
            Self::Ends => {
                let is_mistake = e.closing == Some(CloseReason::Mistaken);
                let at_close = if is_mistake { NoFault } else { WarningOnly(labels::DIRECTION) };
                e.open_until_closed(at_close).only_if(leg.direction_evidence() < 2)
            }
            Self::NamedTalker => {
                let ssrc = leg.header_ssrcs().ssrc(Side::Client);
                let shares_ssrc = ssrc.is_some_and(|ssrc| e.legs.is_ssrc_shared(leg, ssrc));
                let has_declared_user = leg.user().is_some_and(|user| user.is_declared);
                Undecided(labels::OTHER_CLIENT_NAMED).only_if(shares_ssrc && !has_declared_user)
            }
            Self::RtpSender => rtp_sender(e),
            Self::RtpRecipient => {
                let is_ambiguous = e.legs.is_ssrc_shared(leg, leg.uplink_rtp().ssrc()) || lacks_own_sdp(leg);
                let has_other_client = e.legs.has_other_client_on_host(e.suspicion.evidence_leg);
                let at_same_address = WarningOnly(labels::OTHER_CLIENTS_RTP).only_if(is_ambiguous && has_other_client);
                Self::Silence(Side::Client).answer(e).and(at_same_address)
            }
            Self::Silence(Side::Client) => {
                Undecided(labels::OTHER_CLIENTS_RTP).only_if(e.legs.has_same_host_and_ssrc(leg) && lacks_own_sdp(leg))
            }
            Self::Silence(Side::Server) => {
                let has_unplaced_rtp = e.legs.unattributed_rtp_at(leg) >= e.fault_at() - OWNER_REVIEW_INTERVAL;
                Undecided(labels::UNPLACED_RTP).only_if(has_unplaced_rtp)
            }
        }
    }
}

/// A second SSRC in the headers, on the leg of the fault or on the evidence leg, may be that of another call on the
/// same ports. Ruled out if the SSRC changed long before the evidence, or if no such call shows itself within
/// `SHARED_PORTS_WINDOW`.
fn one_call_on_ports(e: &Evidence<'_>) -> Answer {
    let headers_of_both = || e.legs.get(e.suspicion.leg).into_iter().chain([e.leg]).map(Leg::header_ssrcs);
    let ssrc_changed_at = headers_of_both().map(|headers| headers.changed_at()).max().unwrap_or(LONG_AGO);
    if headers_of_both().any(|headers| headers.show_several_calls()) {
        Undecided(labels::SHARED_PORTS)
    } else if ssrc_changed_at < e.evidence_since() - SHARED_PORTS_WINDOW {
        RuledOut
    } else if e.legs_of_call().any(|leg| leg.header_ssrcs().show_several_calls()) {
        Undecided(labels::SHARED_PORTS)
    } else {
        // Further changes of the SSRC put the decision off only so far.
        let wait_from = ssrc_changed_at.min(e.fault_at() + SHARED_PORTS_WINDOW);
        e.ruled_out_after(wait_from + SHARED_PORTS_WINDOW, WarningOnly(labels::SHARED_PORTS))
    }
}

/// A message on another port of the client's host has been taken for this client's, but may be that of a second client
/// there. Ruled out if that was long before the evidence, or no second client shows itself within the answer timeout.
fn one_client_on_ports(e: &Evidence<'_>) -> Answer {
    if e.leg.other_port_at() < e.evidence_since() - SHARED_PORTS_WINDOW {
        RuledOut
    } else if e.legs.has_other_client_on_host(e.suspicion.evidence_leg) {
        Undecided(labels::OTHER_CLIENTS_MESSAGE)
    } else {
        e.wait_until(e.fault_at() + e.answer_timeout())
    }
}

/// Ruled out if no leg of the call shows a sign of another call on its ports, and no client has two current legs in
/// the call.
fn one_call_on_all_legs(e: &Evidence<'_>) -> Answer {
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
    Undecided(labels::SHARED_PORTS).only_if(e.legs_of_call().any(may_be_of_other_call))
}

/// In a pause, one call may have ended and another begun on the same ports, in SIP that the capture lacks. Ruled out if
/// a sequence number shows that the same call goes on, or if the leg closes and nothing but the pause speaks for a new
/// call.
fn same_call(e: &Evidence<'_>) -> Answer {
    let undecided = Undecided(labels::ANOTHER_CALL);
    // What has come since a new call began proves nothing about a fault before it.
    let across_new_call = |at: Nanos| if e.fault_at() < at { undecided } else { WarningOnly(labels::ANOTHER_CALL) };
    let history = e.leg.history();
    let by_number = first_number_of_call(e);
    if history.likely_new_call_at() > e.evidence_since() {
        return by_number.and(across_new_call(history.likely_new_call_at()));
    }
    let Some(pause) = history.unexplained_pause().filter(|pause| pause.resumed_at > e.evidence_since()) else {
        return by_number.and(wait_for_ssrcs(e));
    };
    if e.closing == Some(CloseReason::NextCall) {
        return undecided;
    }
    // RTP after T4 is how a call begins whose SDP grants the floor. The first sequence numbers of such a call may
    // follow on from the old ones by chance, so only higher numbers can bridge the pause.
    let resumes_with_rtp_after_t4 =
        pause.resumed_at - e.evidence_since() > e.timer(Timer::T4) && e.leg.uplink_rtp().first().at == pause.resumed_at;
    if resumes_with_rtp_after_t4 {
        let is_past_first_numbers = e.leg.sequence().latest().is_some_and(|latest| latest.number >= JOINING_NUMBERS);
        return if is_past_first_numbers { e.open_until_closed(undecided) } else { undecided };
    }
    by_number.and(e.open_until_closed(across_new_call(pause.resumed_at).only_if(pause.suggests_new_call)))
}

/// The suspected message is a Floor Idle or Taken that ends a pause, and so cannot bridge it. It may be the first of a
/// new call if it has a number that a call could start with, or comes after T4.
fn first_number_of_call(e: &Evidence<'_>) -> Answer {
    let Some(numbered) = e.leg.sequence().latest() else { return RuledOut };
    let ends_pause = numbered.frame == e.suspicion.stamp.frame && e.leg.history().resumed_at() > e.evidence_since();
    if !ends_pause || !e.leg.may_end_unseen() {
        RuledOut
    } else if numbered.number <= JOINING_NUMBERS {
        Undecided(labels::ANOTHER_CALL)
    } else {
        WarningOnly(labels::ANOTHER_CALL).only_if(e.fault_at() - e.evidence_since() > e.timer(Timer::T4))
    }
}

/// The answer to the suspected message, or to one that has ended a pause, may yet have the SSRC of another call. After
/// a long pause, so may whatever the client sends first.
fn wait_for_ssrcs(e: &Evidence<'_>) -> Answer {
    let history = e.leg.history();
    let awaits_client =
        history.pause_length() >= SHARED_PORTS_WINDOW && history.sent_at(Side::Client) < history.resumed_at();
    let wait = if awaits_client { SHARED_PORTS_WINDOW } else { e.in_flight() };
    let after_pause = e.wait_until(history.resumed_at() + wait).only_if(history.resumed_at() > e.evidence_since());
    after_pause.and(e.wait_until(e.fault_at() + e.in_flight()))
}

/// A call that SDP is setting up has SSRCs of its own. On a pre-established session, the floor control of the next
/// call's originator may come ahead of its Connect.
fn no_call_in_set_up(e: &Evidence<'_>) -> Answer {
    let leg = e.leg;
    let opens_leg_on_session = leg.is_pre_established() && leg.history().first().frame == e.suspicion.stamp.frame;
    if opens_leg_on_session && e.has_since(&[Connect], e.fault_at()) {
        return NoFault;
    }
    let undecided = Undecided(labels::ANOTHER_CALL);
    let connect_may_follow = e.ruled_out_after(e.fault_at() + e.answer_timeout(), undecided);
    let new_sdp = leg.sdp().filter(|sdp| !sdp.keeps_addresses || leg.is_pre_established());
    let answered_at = new_sdp.map_or(LONG_AGO, |sdp| sdp.answered.map_or(NEVER, |answer| answer.at));
    let has_new_sdp = answered_at >= e.fault_at() - e.answer_timeout() && !leg.has_ended();
    connect_may_follow.only_if(opens_leg_on_session).and(undecided.only_if(has_new_sdp))
}

/// Another client with the same host and SSRC may show itself only later, as by a Floor Taken that names the stream's
/// SSRC to this leg. Even a stream that is proven may be such a client's, if only the timing of its bursts has tied it
/// to this leg.
fn rtp_sender(e: &Evidence<'_>) -> Answer {
    let undecided = Undecided(labels::OTHER_CLIENTS_RTP);
    let key = e.suspicion.evidence_leg;
    let rtp = e.leg.uplink_rtp();
    let may_be_holders = lacks_own_sdp(e.leg) && e.legs.has_same_host_and_ssrc_with_floor(key);
    let by_ssrc = if rtp.is_proven() {
        RuledOut
    } else if e.legs.has_same_host_and_ssrc(e.leg) || e.replay.announced_talker(key).ssrc == Some(rtp.ssrc()) {
        undecided
    } else {
        e.ruled_out_after(e.fault_at() + e.answer_timeout(), undecided)
    };
    by_ssrc.and(WarningOnly(labels::OTHER_CLIENTS_RTP).only_if(may_be_holders))
}

/// Whether calls share the leg's ports, and nothing tells them apart for sure.
fn shares_ports_without_own_sdp(leg: &Leg) -> bool {
    leg.shares_ports() && lacks_own_sdp(leg)
}
