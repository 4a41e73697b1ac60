//! Would it be legal if messages had arrived in another order than the capture has? Messages of opposite directions, or
//! on different legs, may cross within the in-flight window. Two of one direction may swap within the disorder window.

use super::doubt::Doubt;
use super::labels;
use super::result::{DoubtResult::*, only_if};
use crate::calls::{Leg, Side};
use crate::machine::{Timer, participant};
use crate::replay::{Violation, repeat_timer_of};
use crate::wire::Kind::{self, *};

/// A participant's message gets no answer, but may have needed none any more. Ruled out unless, within the window of
/// its last send, a message has passed that stops its timer, or the participant has changed its mind.
pub const REQUEST_MAY_HAVE_CROSSED: Doubt = Doubt::new(labels::CROSSING, |e| {
    let Some(duty) = e.unmet_duty() else { return RuledOut };
    let Some(kind) = duty.omission.unanswered_message() else { return RuledOut };
    let change_of_mind = if kind == Release { Request } else { Release };
    let ends_attempt = participant::MACHINE.stopped_by(repeat_timer_of(kind)).with(change_of_mind);
    // On a pre-established session, a single send may have overtaken the Acknowledgement that starts the call.
    let may_precede_call = duty.certain_sends < 2 && (duty.stamp.at - e.latest_at(Connect)).abs() <= e.in_flight();
    only_if(may_precede_call || duty.crossed_by.intersects(ends_attempt), Undecided)
});

/// A Floor Revoke right after the grant may have arrived first, and been discarded. Ruled out if the two are further
/// apart than the disorder window.
pub const REVOKE_MAY_HAVE_OVERTAKEN_GRANT: Doubt = Doubt::new(labels::CROSSING, |e| {
    let since_grant = e.fault_at() - e.latest_at(Granted);
    only_if((0..=e.disorder()).contains(&since_grant), WarningOnly)
});

/// The server may have sent this message and a nearby one in the other order, or before a Floor Release reached it.
/// Ruled out if no other message that changes the server's state passes within the disorder window on either side, and
/// no Floor Release was in flight.
pub const SERVER_MESSAGES_MAY_BE_SWAPPED: Doubt = Doubt::new(labels::CROSSING, |e| {
    let is_other_and_near = |kind: Kind| {
        let latest = e.leg.history().latest(kind);
        latest.frame != e.suspicion.stamp.frame && latest.at >= e.fault_at() - e.disorder()
    };
    let has_near_message = [Granted, Taken, Idle, ReleaseMulti].into_iter().any(is_other_and_near);
    if has_near_message || e.has_since(&[Release], e.fault_at() - e.in_flight()) {
        Undecided
    } else {
        e.ruled_out_after(e.fault_at() + e.disorder(), Undecided)
    }
});

/// The floor seems free, but the Floor Taken that says otherwise may be on its way. Ruled out if a window passes with
/// no sign of a talker, unless the Floor Idle may itself be out of order.
pub const TAKEN_MAY_BE_IN_FLIGHT: Doubt = Doubt::new(labels::CROSSING, |e| {
    let free_since = e.evidence_since();
    let is_told = e.has_since(&[Taken, Granted], e.fault_at());
    let may_be_told_on_mbms = e.legs.mbms_at() >= free_since - e.in_flight();
    let is_sent_speech = e.leg.downlink_rtp().last().at > e.fault_at().max(free_since + e.in_flight());
    let may_be_out_of_order = e.leg.sequence().has_overtaken() || free_since >= e.fault_at() - e.disorder();
    if is_told || may_be_told_on_mbms || is_sent_speech || may_be_out_of_order {
        Undecided
    } else {
        e.ruled_out_after(e.fault_at() + e.in_flight(), Undecided)
    }
});

/// The capture opens with a Floor Idle, which a later Floor Taken may have overtaken just before the capture began.
/// Ruled out unless the leg's next sequence number skips one.
pub const TAKEN_MAY_PRECEDE_CAPTURE: Doubt = Doubt::new(labels::TAKEN_BEFORE_CAPTURE, |e| {
    let opens_capture = e.evidence_since() <= e.disorder();
    if !opens_capture {
        RuledOut
    } else if e.leg.history().idle_or_taken_at() > e.fault_at() {
        only_if(e.leg.sequence().last_step() > 1, WarningOnly)
    } else {
        e.open_until_closed(RuledOut)
    }
});

/// The participant whom a Floor Taken names may get its grant on a slower link. A grant within the window shows that
/// there was no fault. Ruled out if the window passes without one, unless a grant could not have reached the
/// participant, or a request that it made at about that time is still unanswered.
pub const GRANT_MAY_BE_IN_FLIGHT: Doubt = Doubt::new(labels::CROSSING, |e| {
    if e.has_since(&[Granted], e.fault_at() - e.in_flight()) {
        return NoFault;
    }
    let history = e.leg.history();
    let request = history.latest(Request);
    let revoke = history.latest(Revoke);
    let release = history.latest(Release);
    let has_obeyed_revoke =
        release.is_after(revoke) && (request.is_after(revoke) || release.at < e.fault_at() - e.in_flight());
    let is_being_revoked = !has_obeyed_revoke && e.has_since(&[Revoke], e.fault_at() - e.answer_timeout());
    // No grant reaches a participant that has left, or one that is being revoked for RTP without the floor (6.3.5.7).
    if e.leg.has_ended() || is_being_revoked {
        return Undecided;
    }
    match e.ruled_out_after(e.fault_at() + e.in_flight(), Undecided) {
        RuledOut => {
            let is_request_over =
                [Granted, Deny, PositionInfo, Release].iter().any(|&kind| history.latest(kind).is_after(request));
            let is_request_near = (e.fault_at() - request.at).abs() <= e.in_flight();
            only_if(!is_request_over && is_request_near, Undecided)
        }
        result => result,
    }
});

/// A Floor Taken names a listener, but may be about the next talker, whose grant is about to pass. Ruled out if the
/// call's latest grant is still the holder's once the disorder window has passed.
pub const FLOOR_MAY_BE_CHANGING_HANDS: Doubt = Doubt::new(labels::CROSSING, |e| {
    let Violation::TakenWrongParty { is_listener: true, holder, .. } = e.suspicion.violation else { return RuledOut };
    let grantee = e.floor().and_then(|floor| e.legs.get(floor.grantee()?));
    if grantee.is_some_and(|leg| leg.client() != holder) {
        Undecided
    } else {
        e.ruled_out_after(e.fault_at() + e.disorder(), RuledOut)
    }
});

/// The holder's turn may be ending at that moment. There was no fault if, within the window, the holder releases, is
/// revoked, or is told that T1 has ended its turn. Ruled out if the window passes without any of these.
pub const END_OF_TURN_MAY_BE_IN_FLIGHT: Doubt = Doubt::new(labels::CROSSING, |e| {
    let just_before = e.fault_at() - e.disorder();
    let (rival, is_talking) = match e.suspicion.violation {
        Violation::DoubleGrant { rival, is_talking, .. } => (rival, is_talking),
        _ => (None, false),
    };
    // While the holder talks T1 cannot have run out, so that telling the holder does not excuse a second grant.
    let is_ended_by_t1 = e.has_since(&[Idle, Taken, ReleaseMulti], just_before) && !is_talking;
    // If a Floor Taken follows the second grant at once, that grant may be an old repeat on a slower link.
    let is_told_at_once =
        |leg: &Leg| (e.fault_at()..=e.fault_at() + e.disorder()).contains(&leg.history().latest(Taken).at);
    let is_old_repeat = rival.and_then(|rival| e.legs.get(rival)).is_some_and(is_told_at_once);
    if is_ended_by_t1 || is_old_repeat || e.has_since(&[Release, Revoke], just_before) {
        NoFault
    } else {
        e.ruled_out_after(e.fault_at() + e.in_flight(), Undecided)
    }
});

/// The request on the leg may have left the queue at that moment, by a message or because its participant hung up. Such
/// a message shows that there was no fault. Ruled out if the server goes on sending the participant other messages.
pub const REQUEST_MAY_HAVE_LEFT_QUEUE: Doubt = Doubt::new(labels::CROSSING, |e| {
    let history = e.leg.history();
    let in_flight_since = e.fault_at() - e.in_flight();
    let is_withdrawn = (in_flight_since..=e.fault_at()).contains(&e.latest_at(Release));
    if is_withdrawn || e.has_since(&[Deny, QueuedRequests, Granted], in_flight_since) {
        return NoFault;
    }
    let just_before = e.fault_at() - e.disorder();
    // The participant has been told of the change of the floor, and of nothing that ends its request.
    if history.idle_or_taken_at() >= just_before {
        return RuledOut;
    }
    match e.ruled_out_after(e.fault_at() + e.in_flight(), RuledOut) {
        RuledOut => only_if(history.sent_at(Side::Server) < just_before, e.open_until_closed(Undecided)),
        result => result,
    }
});

/// A relay that has had the grant and a Floor Idle, Taken or Release Multi Talker in the wrong order does not have the
/// participant as the holder. Ruled out if the latest of each is further from the grant than the disorder window.
pub const RELAY_MAY_HAVE_GRANT_OUT_OF_ORDER: Doubt = Doubt::new(labels::CROSSING, |e| {
    let is_near_grant = |kind: Kind| (e.latest_at(Granted) - e.latest_at(kind)).abs() <= e.disorder();
    only_if([Idle, Taken, ReleaseMulti].into_iter().any(is_near_grant), WarningOnly)
});

/// Off-network, the Floor Release of a very short turn may overtake the Floor Taken that began the turn. Ruled out
/// unless the device has only just requested and released.
pub const RELEASE_MAY_HAVE_OVERTAKEN_TAKEN: Doubt = Doubt::new(labels::CROSSING, |e| {
    let has_just_released = e.has_since(&[Release], e.fault_at() - e.disorder());
    let has_just_requested = e.latest_at(Request) > e.fault_at() - e.in_flight();
    only_if(has_just_released && has_just_requested, WarningOnly)
});

/// A revoked talker that first sends its buffered RTP may release after the server has moved on, which is no fault. If
/// the RTP goes on past T3, the fault is `revoke-ignored` and not this one. Ruled out by a new Floor Request, or once
/// T3 and the answer timeout have passed.
pub const RELEASE_MAY_COME_LATE: Doubt = Doubt::new(labels::CROSSING, |e| {
    let grace_end = e.fault_at() + e.timer(Timer::T3) + e.in_flight();
    if e.latest_at(Request) > e.fault_at() {
        RuledOut
    } else if e.latest_at(Release) > e.fault_at() || e.leg.uplink_rtp().last().at > grace_end {
        NoFault
    } else {
        e.ruled_out_after(grace_end + e.answer_timeout(), Undecided)
    }
});

/// A participating function forgets its sequence numbers with its last Unmap Group To Bearer (10.2.3), and the first
/// message after that may overtake the Unmap. Ruled out if none passes within the disorder window on either side.
pub const MESSAGE_MAY_HAVE_OVERTAKEN_UNMAP: Doubt = Doubt::new(labels::CROSSING, |e| {
    if e.has_since(&[Unmap], e.fault_at() - e.disorder()) {
        Undecided
    } else {
        e.ruled_out_after(e.fault_at() + e.disorder(), RuledOut)
    }
});
