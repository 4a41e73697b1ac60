//! Messages cross, and meet states that discard them.

use super::evidence::{Doubt, DoubtResult::*, doubts, only_if};
use crate::calls::{Closing, Leg, Side};
use crate::machine::participant::TALKING;
use crate::machine::{Timer, participant, towards};
use crate::replay::{EarlierGrant, Omission, Violation, timer_of};
use crate::wire::Kind::{self, *};

doubts! {
    /// If the only such state is that of a talker from before the capture, time or its next message rules it out.
    NO_PROCEDURE "no-procedure" "the message may have met a state with no procedure for it"
    |e| match (e.unmet_duty(), e.replay.earlier_grant(e.suspicion.evidence_leg)) {
        (Some(unmet), _) if unmet.excusing_states == 0 || e.leg.is_non_controlling_leg() => RuledOut,
        (Some(unmet), _) if unmet.excusing_states & !TALKING != 0 => Undecided,
        (_, EarlierGrant::Possible { until }) if e.leg.heard_at(Side::Client).max(e.leg.heard_at(Side::Server)) >= until => RuledOut,
        (_, EarlierGrant::Possible { .. }) => e.pending(if e.closing == Some(Closing::Quiet) { WarningOnly } else { Undecided }),
        (_, EarlierGrant::RuledOut { at }) if at > e.at() && !e.has_since(&[Granted], e.at()) => RuledOut,
        _ => Undecided,
    };

    /// A talker discards a notice, and a Revoke with no grant before it shows that it may have been one.
    STILL_TALKING "no-procedure" "the message may have met a state with no procedure for it"
    |e| only_if(e.unmet_duty().is_some_and(|unmet| {
        let is_ungranted = !e.has_since(&[Granted], e.at() + 1) || e.leg.history().latest(Revoke).at - e.at() <= e.window();
        matches!(unmet.omission, Omission::MissingAck(Idle | Taken)) && unmet.followed_by.has(Revoke) && is_ungranted
    }), WarningOnly);

    DISCARDED "no-procedure" "the message may have met a state with no procedure for it"
    |e| only_if(e.unmet_duty().is_some_and(|unmet| unmet.certain == 0 || unmet.followed_by.has(Revoke)), Undecided);

    /// What ends the attempt at the participant has passed within the in-flight window, or it has let go.
    CROSSED "crossing" "it crossed another message"
    |e| only_if(e.unmet_duty().is_some_and(|unmet| {
        let Some(kind) = unmet.omission.unanswered_message() else { return false };
        let enders = participant::MACHINE.stoppers(timer_of(kind));
        // On a pre-established session it may have overtaken the Acknowledgement that starts the call.
        let is_early = unmet.certain < 2 && (unmet.stamp.at - e.leg.history().latest(Connect).at).abs() <= e.window();
        is_early || unmet.crossed_by.meets(if kind == Release { enders.with(Request) } else { enders.with(Release) })
    }), Undecided);

    /// A Revoke on the heels of the grant may have arrived first, and been discarded.
    OVERTOOK_GRANT "crossing" "it crossed another message"
    |e| only_if((0..=e.disorder()).contains(&(e.at() - e.leg.history().latest(Granted).at)), WarningOnly);

    /// The server has no procedure for a request while it waits for a revoked talker, and one that pre-empts waits too.
    PENDING_REVOKE "pending-revoke" "the server may have been waiting for a revoked talker"
    |e| {
        let settings = e.legs.settings();
        let grace = settings.timer(Timer::T3) + settings.answer_timeout;
        match e.unmet_duty().filter(|unmet| unmet.omission == (Omission::UnansweredRequest { is_implicit: false }) && unmet.found_in & towards::TAKEN != 0) {
            Some(unmet) if unmet.found_in == towards::ACTIVE || e.may_have_revoked(unmet.stamp.at - grace) => {
                let is_over = e.has_since(&[Idle, Taken, Granted, Deny, PositionInfo, Release], unmet.stamp.at)
                    || e.legs.mbms_at() >= unmet.stamp.at && e.legs.may_listen_to_mbms(e.leg);
                if is_over { Undecided } else { e.after(unmet.stamp.at + grace + e.window(), e.unless_mute()) }
            }
            _ => RuledOut,
        }
    };

    /// The talker that it has pre-empted may be on a leg that is not yet known to be in its call.
    GRANTED_LATE "pending-revoke" "the server may have been waiting for a revoked talker"
    |e| match e.unmet_duty().filter(|unmet| unmet.omission == (Omission::UnansweredRequest { is_implicit: false }) && unmet.found_in & towards::TAKEN != 0) {
        Some(unmet) if !e.has_since(&[Request, Release, Idle, Taken], unmet.last_at + 1) => match e.has_since(&[Granted], unmet.last_at) {
            true => WarningOnly,
            false => e.after(unmet.stamp.at + e.legs.settings().timer(Timer::T3) + e.legs.settings().answer_timeout, RuledOut),
        },
        _ => RuledOut,
    };

    /// Someone who sends without the floor is told nothing until it releases (6.3.5.7).
    SENDS_MEDIA "no-procedure" "the message may have met a state with no procedure for it"
    |e| {
        only_if(e.has_since(&[Revoke], e.at()) || e.unmet_duty().is_some_and(|unmet| unmet.excusing_states != 0), Undecided)
    };

    /// Another message of the server's is so near that the two may have been sent in the other order.
    SWAPPED "crossing" "it crossed another message"
    |e| {
        let is_near = |kind: &Kind| {
            let latest = e.leg.history().latest(*kind);
            latest.frame != e.suspicion.stamp.frame && latest.at >= e.at() - e.disorder()
        };
        match [Granted, Taken, Idle, ReleaseMulti].iter().any(is_near) || e.has_since(&[Release], e.at() - e.window()) {
            true => Undecided,
            false => e.after(e.at() + e.disorder(), Undecided),
        }
    };

    TAKEN_ON_ITS_WAY "crossing" "it crossed another message"
    |e| {
        let is_told = e.has_since(&[Taken, Granted], e.at()) || e.legs.mbms_at() >= e.suspicion.since - e.window()
            || e.leg.downlink_rtp().last().at > e.at().max(e.suspicion.since + e.window());
        match is_told || e.leg.sequence().has_overtaken() || e.suspicion.since >= e.at() - e.disorder() {
            true => Undecided,
            false => e.after(e.at() + e.window(), Undecided),
        }
    };

    /// A Floor Taken just before the capture has overtaken the Floor Idle that opens it, if the next number skips one.
    TAKEN_BEFORE "crossing" "a Floor Taken may have passed just before the capture"
    |e| match e.leg.history().idle_or_taken_at() > e.at() {
        _ if e.suspicion.since > e.disorder() => RuledOut,
        true => only_if(e.leg.sequence().last_step() > 1, WarningOnly),
        false => e.pending(RuledOut),
    };

    /// The participant whom a Floor Taken names gets its grant on a slower link, or is still waiting for it.
    GRANT_ON_ITS_WAY "crossing" "it crossed another message"
    |e| {
        let (record, request) = (e.leg.history(), e.leg.history().latest(Request));
        let has_answer = [Granted, Deny, PositionInfo, Release].iter().any(|&kind| record.latest(kind).is_after(request));
        let (revoke, release) = (record.latest(Revoke), record.latest(Release));
        let has_obeyed = release.is_after(revoke) && (request.is_after(revoke) || release.at < e.at() - e.window());
        let is_revoked = !has_obeyed && e.has_since(&[Revoke], e.at() - e.legs.settings().answer_timeout);
        match e.after(e.at() + e.window(), Undecided) {
            _ if e.has_since(&[Granted], e.at() - e.window()) => NoFault,
            // A grant does not reach one that has left, nor one that is being revoked for its RTP (6.3.5.7).
            _ if e.leg.has_ended() || is_revoked => Undecided,
            RuledOut => only_if(!has_answer && (e.at() - request.at).abs() <= e.window(), Undecided),
            weight => weight,
        }
    };

    /// The Floor Taken may be about the next talker, whose grant is about to pass.
    PASSES_ON "crossing" "it crossed another message"
    |e| {
        let Violation::TakenWrongParty { is_listener: true, holder, .. } = e.suspicion.violation else { return RuledOut };
        let grantee = e.floor().and_then(|floor| e.legs.get(floor.grantee()?));
        match grantee.is_some_and(|leg| leg.client() != holder) {
            true => Undecided,
            false => e.after(e.at() + e.disorder(), RuledOut),
        }
    };

    /// Within the in-flight window the holder releases, is revoked, or is told that T1 has ended its turn.
    /// Telling it does not excuse a second grant if T1 cannot have run out.
    TURN_ENDS "crossing" "it crossed another message"
    |e| {
        let is_told = e.has_since(&[Idle, Taken, ReleaseMulti], e.at() - e.disorder())
            && !matches!(e.suspicion.violation, Violation::DoubleGrant { is_talking: true, .. });
        // The second grant may be an old repeat on a slower link.
        let rival = if let Violation::DoubleGrant { rival, .. } = e.suspicion.violation { rival } else { None };
        let is_undone = |leg: &Leg| (e.at()..=e.at() + e.disorder()).contains(&leg.history().latest(Taken).at);
        let is_repeat = rival.and_then(|rival| e.legs.get(rival)).is_some_and(is_undone);
        match is_told || is_repeat || e.has_since(&[Release, Revoke], e.at() - e.disorder()) {
            true => NoFault,
            false => e.after(e.at() + e.window(), Undecided),
        }
    };

    /// The other request has left the queue at that moment, by a message or by hanging up.
    LEAVES_QUEUE "crossing" "it crossed another message"
    |e| match e.after(e.at() + e.window(), RuledOut) {
        _ if (e.at() - e.window()..=e.at()).contains(&e.leg.history().latest(Release).at) => NoFault,
        _ if e.has_since(&[Deny, QueuedRequests, Granted], e.at() - e.window()) => NoFault,
        // It has been told of the change, and of nothing else.
        _ if e.leg.history().idle_or_taken_at() >= e.at() - e.disorder() => RuledOut,
        RuledOut => only_if(e.leg.history().sent_at(Side::Server) < e.at() - e.disorder(), e.pending(Undecided)),
        weight => weight,
    };

    /// A relay that has had a notice and a grant in the wrong order has not taken it for the holder.
    GRANT_AMID_NOTICE "crossing" "it crossed another message"
    |e| {
        let (record, notices) = (e.leg.history(), [Idle, Taken, ReleaseMulti]);
        only_if(notices.iter().any(|&it| (record.latest(Granted).at - record.latest(it).at).abs() <= e.disorder()), WarningOnly)
    };

    /// The Floor Release of a very short turn may pass its Floor Taken.
    OVERTAKEN_BY_RELEASE "crossing" "it crossed another message"
    |e| only_if(e.has_since(&[Release], e.at() - e.disorder()) && e.leg.history().latest(Request).at > e.at() - e.window(), WarningOnly);

    /// After a double grant, this is how the server takes one of the two back.
    TWO_HOLDERS "two-holders" "the floor had been granted to two"
    |e| only_if(e.floor().is_some_and(|floor| floor.is_shared()), Undecided);

    /// The talker whom it names may be the one that a dual floor has left over.
    AFTER_DUAL "dual-floor" "a dual floor may be going on"
    |e| only_if(e.floor().is_some_and(|floor| floor.may_be_dual()), Undecided);

    /// A holder that is sent speech is not the only talker, and the other's RTP may keep T1 running.
    OTHER_TALKER "dual-floor" "a dual floor may be going on"
    |e| only_if(e.floor().is_some_and(|floor| floor.may_be_dual() || floor.dual_at() >= e.leg.history().latest(Granted).at)
        && e.leg.downlink_rtp().last().at > e.suspicion.since + e.window(), WarningOnly);

    /// Who hears which talker is policy there, and T2 may start at another time.
    DUAL_FLOOR "dual-floor" "a dual floor may be going on"
    |e| {
        match e.floor().is_some_and(|floor| floor.dual_at() >= e.suspicion.since) {
            true => Undecided,
            false => e.after(e.at() + e.window(), RuledOut),
        }
    };

    /// One that sends what it has buffered may do so after the server has moved on. If it talks on, that is the fault.
    LATE_RELEASE "crossing" "it crossed another message"
    |e| {
        let (record, settings) = (e.leg.history(), e.legs.settings());
        let deadline = e.at() + settings.timer(Timer::T3) + e.window();
        match record.latest(Request).at > e.at() {
            true => RuledOut,
            false if record.latest(Release).at > e.at() || e.leg.uplink_rtp().last().at > deadline => NoFault,
            false => e.after(deadline + settings.answer_timeout, Undecided),
        }
    };
}
