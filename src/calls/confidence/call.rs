//! The signs of another call. A leg's ports may carry several calls, at the same time or one after the other.

use super::sign::Mixup::{CallOnSamePorts, NextCall};
use super::sign::Strength::*;
use super::sign::{Confidence, Sign, Span};
use crate::calls::events::CloseReason;
use crate::calls::leg::{JOINING_NUMBERS, Leg, LegKey, SHARED_PORTS_WINDOW};
use crate::calls::legs::Legs;
use crate::calls::party::Side;
use crate::capture::time::{LONG_AGO, NEVER, Nanos};
use crate::machine::Timer;
use crate::wire::Kind;

/// A second SSRC in the headers of either leg may be that of another call on the same ports. Such a call shows another
/// sign of itself within `SHARED_PORTS_WINDOW`.
pub fn on_same_ports(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let headers = || [span.leg_of_fault, span.leg].into_iter().filter_map(|key| legs.get(key)).map(Leg::header_ssrcs);
    let changed_at = headers().map(|headers| headers.changed_at()).max().unwrap_or(LONG_AGO);
    let has_changed = changed_at >= span.since - SHARED_PORTS_WINDOW;
    let shows_on_member =
        || legs.prominent_members_with(span.leg).iter().any(|&member| legs[member].header_ssrcs().show_several_calls());
    if headers().any(|headers| headers.show_several_calls()) || has_changed && shows_on_member() {
        signs.add(CallOnSamePorts.sign(Strong));
    } else if has_changed {
        signs.add(lone_change(changed_at, span));
    }
}

/// The span may have messages under two SSRCs of one sender. Those may be of two calls even if nothing more shows that,
/// as when one of the calls is ending or being set up.
pub fn under_other_ssrc(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let has_changed = legs[span.leg].header_ssrcs().unexplained_change_at() >= span.since - SHARED_PORTS_WINDOW;
    signs.add_if(has_changed, CallOnSamePorts.sign(Weak));
}

/// An SSRC has changed, and nothing else shows another call yet. Further changes put the decision off only so far.
fn lone_change(changed_at: Nanos, span: &Span) -> Sign {
    let wait_from = changed_at.min(span.fault.at + SHARED_PORTS_WINDOW);
    CallOnSamePorts.sign(Weak).until(wait_from + SHARED_PORTS_WINDOW)
}

/// The ports of some member may carry another call, or one client has two current legs in what is taken for one call.
pub fn on_any_member(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let members = legs.prominent_members_with(span.leg);
    let is_current = |&key: &LegKey| {
        let leg = &legs[key];
        (!leg.has_ended() || key == span.leg || leg.shares_ports()) && !leg.is_served_participant()
    };
    let mut clients: Vec<_> = members.iter().copied().filter(is_current).map(|key| legs[key].client()).collect();
    clients.sort_unstable();
    let has_client_twice = clients.windows(2).any(|pair| pair[0] == pair[1]);
    let has_other_call = members.iter().any(|&member| legs[member].may_share_ports_since(span.since));
    signs.add_if(has_client_twice || has_other_call, CallOnSamePorts.sign(Strong));
    let changed_at = members.iter().map(|&member| legs[member].header_ssrcs().changed_at()).max().unwrap_or(LONG_AGO);
    signs.add_if(changed_at >= span.since - SHARED_PORTS_WINDOW, lone_change(changed_at, span));
}

/// The server's messages may be those of two instances if they have two SSRCs or go to two ports.
pub fn with_other_counter(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let leg = &legs[span.leg];
    let has_changed_ssrc = leg.header_ssrcs().changed_at() > span.since;
    let has_used_other_port = leg.sent_to_wrong_port(Side::Server).is_some_and(|message| message.at >= span.since);
    let may_be_other = has_changed_ssrc || has_used_other_port || leg.shares_ports() && leg.lacks_own_sdp();
    signs.add_if(may_be_other, CallOnSamePorts.sign(Weak));
}

/// In a pause, one call may have ended and another begun on the same ports, in SIP that the capture lacks. A sequence
/// number refutes that if it shows that the same call goes on.
pub fn after_pause(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let leg = &legs[span.leg];
    let history = leg.history();
    // What has come since a new call began proves nothing about a fault before it.
    let new_call_at = |at: Nanos| NextCall.sign(if span.fault.at < at { Strong } else { Weak });
    if history.likely_new_call_at() > span.since {
        in_first_number(legs, span, signs);
        return signs.add(new_call_at(history.likely_new_call_at()));
    }
    let Some(pause) = history.unexplained_pause().filter(|pause| pause.resumed_at > span.since) else {
        in_first_number(legs, span, signs);
        in_other_members(legs, span, signs);
        return in_next_ssrcs(legs, span, signs);
    };
    if span.closing == Some(CloseReason::NextCall) {
        return signs.add(NextCall.sign(Strong));
    }
    // RTP after T4 is how a call begins whose SDP grants the floor. The first sequence numbers of such a call may
    // follow on from the old ones by chance, so only higher numbers can bridge the pause.
    let follows_t4 = pause.resumed_at - span.since > legs.settings().timer(Timer::T4);
    if follows_t4 && leg.uplink_rtp().first().at == pause.resumed_at {
        let is_past_first_numbers = leg.sequence().latest().is_some_and(|latest| latest.number >= JOINING_NUMBERS);
        let sign = NextCall.sign(Strong);
        return signs.add(if is_past_first_numbers { sign.until_closed() } else { sign });
    }
    in_first_number(legs, span, signs);
    let sign = if pause.suggests_new_call { new_call_at(pause.resumed_at) } else { NextCall.sign(Awaited) };
    signs.add(sign.until_closed());
}

/// The suspected message is a Floor Idle or Taken that ends a pause, and so cannot bridge that pause. The message may be
/// the first of a new call if it has a number that a call could start with, or comes after T4.
fn in_first_number(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let leg = &legs[span.leg];
    let resumed_at = leg.history().resumed_at();
    if !leg.may_end_unseen() || !(span.since + 1..=span.fault.at).contains(&resumed_at) {
        return;
    }
    let numbered = leg.sequence().latest().filter(|numbered| numbered.frame == span.fault.frame);
    signs.add_if(numbered.is_some_and(|numbered| numbered.number <= JOINING_NUMBERS), NextCall.sign(Strong));
    let follows_t4 = span.fault.at - span.since > legs.settings().timer(Timer::T4);
    let is_numbered = numbered.is_some() || leg.history().first_told_since_pause_at() == span.fault.at;
    signs.add_if(follows_t4 && is_numbered, NextCall.sign(Weak));
}

/// The leg has had a short pause, and since then another member seems to have begun the next call. The first talker of
/// that call is sent no number that could show it.
fn in_other_members(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let leg = &legs[span.leg];
    if leg.may_end_unseen() && leg.history().short_pause().is_some_and(|resumed_at| resumed_at >= span.since) {
        let idle_at = leg.history().latest(Kind::Idle).at;
        let has_restarted = |member: LegKey| legs[member].history().likely_new_call_at() > idle_at;
        signs.add_if(legs.some_members_with(span.leg).any(has_restarted), NextCall.sign(Weak));
    }
}

/// The answer to the suspected message, or to one that has ended a pause, may yet have the SSRC of another call. After
/// a long pause, so may whatever the client sends first.
fn in_next_ssrcs(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let history = legs[span.leg].history();
    let in_flight = legs.settings().in_flight;
    let awaits_client =
        history.pause_length() >= SHARED_PORTS_WINDOW && history.sent_at(Side::Client) < history.resumed_at();
    let wait = if awaits_client { SHARED_PORTS_WINDOW } else { in_flight };
    signs.add_if(history.resumed_at() > span.since, NextCall.sign(Awaited).until(history.resumed_at() + wait));
    signs.add(NextCall.sign(Awaited).until(span.fault.at + in_flight));
}

/// A call that SDP is setting up has SSRCs of its own. On a pre-established session, the floor control of the next
/// call's originator may come ahead of its Connect.
pub fn in_set_up(legs: &Legs<'_>, span: &Span, signs: &mut Confidence) {
    let leg = &legs[span.leg];
    let answer_timeout = legs.settings().answer_timeout;
    if leg.is_pre_established() && leg.history().first().frame == span.fault.frame {
        signs.add_if(leg.history().has_since(&[Kind::Connect], span.fault.at), NextCall.sign(Proof));
        signs.add(NextCall.sign(Strong).until(span.fault.at + answer_timeout));
    }
    let new_sdp = leg.sdp().filter(|sdp| !sdp.keeps_addresses || leg.is_pre_established());
    let answered_at = new_sdp.map_or(LONG_AGO, |sdp| sdp.answered.map_or(NEVER, |answer| answer.at));
    signs.add_if(answered_at >= span.fault.at - answer_timeout && !leg.has_ended(), NextCall.sign(Strong));
}
