//! What the server owes for a participant's message, by the rows of its machine towards that participant (6.3.5).

use crate::calls::{Leg, LegKey, Role, Side};
use crate::capture::time::{LONG_AGO, Stamp};
use crate::machine::towards::{self, SENDS_MEDIA};
use crate::machine::{Event, Facts, Guard, Kinds, States, participant, session};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission, repeat_timer_of};
use crate::replay::states::grant_status::GrantStatus;
use crate::replay::states::server::{Reaction, ServerStates};
use crate::wire::Kind;

/// The duty to answer a Floor Request, Floor Release or Floor Queue Position Request. `is_revoked` says that the
/// participant has been sent a Floor Revoke since its last Floor Release.
pub fn to_message(
    cx: &Context<'_>,
    key: LegKey,
    kind: Kind,
    server_states: ServerStates,
    grant_status: &GrantStatus,
    is_revoked: bool,
) -> Duty {
    let leg = &cx.legs[key];
    let reaction = server_states.reaction_to(kind);
    let excusing_states = if kind != Kind::Release {
        excusing_states_of_request(leg, kind, server_states, grant_status, &reaction)
    } else if may_leave_release_unanswered(cx, leg, server_states, grant_status, is_revoked) {
        server_states.states()
    } else {
        0
    };
    let mut found_in = server_states.states();
    if grant_status.released().is_some() && cx.legs.mbms_at(leg) != LONG_AGO && cx.legs.may_listen_to_mbms(leg) {
        // The message that ended the participant's own turn may have gone by MBMS.
        found_in |= towards::IDLE | towards::TAKEN;
    }
    Duty::new(Omission::of_answer_to(kind), Side::Server, cx.now, cx.now.at + cx.settings.answer_timeout)
        .met_by(possible_answers(kind, &reaction))
        .found_in(found_in)
        .excused_in(excusing_states)
}

/// The answer is what the server's rows send. Where a row hands the message on, or none sends anything, the answer is
/// any message that stops the participant's timer. A Floor Taken stops T101, but does not answer a Floor Request.
fn possible_answers(kind: Kind, reaction: &Reaction) -> Kinds {
    let stoppers = participant::MACHINE.stopped_by(repeat_timer_of(kind));
    if kind == Kind::Request {
        stoppers.without(Kind::Taken)
    } else if reaction.passes || reaction.sends == Kinds::NONE {
        stoppers
    } else {
        reaction.sends
    }
}

/// The server's states in which a Floor Request or Floor Queue Position Request is owed no answer.
fn excusing_states_of_request(
    leg: &Leg,
    kind: Kind,
    server_states: ServerStates,
    grant_status: &GrantStatus,
    reaction: &Reaction,
) -> States {
    if server_states == ServerStates::UNKNOWN {
        return 0;
    }
    if kind == Kind::Request && grant_status.turn().is_some() && grant_status.released().is_some() {
        // The participant's Floor Release has crossed a grant, and a non-controlling function may still have the
        // participant as the holder.
        return server_states.states();
    }
    // A server in a revoking state repeats its Floor Revoke. If the leg has had none, those states are no excuse.
    let has_had_revoke = leg.history().latest(Kind::Revoke).at != LONG_AGO;
    let ruled_out = if has_had_revoke { 0 } else { towards::REVOKING | SENDS_MEDIA };
    reaction.discarding & !ruled_out
}

/// A non-controlling function does not pass on the Floor Release that its own Floor Revoke asked for (6.5.5.3.10), and
/// that Revoke may lie before the capture. No answer is prescribed for the overridden talker of a dual floor either.
fn may_leave_release_unanswered(
    cx: &Context<'_>,
    leg: &Leg,
    server_states: ServerStates,
    grant_status: &GrantStatus,
    is_revoked: bool,
) -> bool {
    let is_at_start_of_capture = cx.now.at <= cx.settings.in_flight;
    let is_first_seen = grant_status.released().is_none() && grant_status.ended_at().is_none() && leg.sdp().is_none();
    let is_below_non_controlling = leg.role(Side::Server) == Role::NonControlling;
    let may_be_revoked = is_revoked || is_at_start_of_capture || is_first_seen && is_below_non_controlling;
    let may_lack_permission = grant_status.turn().is_none() || server_states.may_be(SENDS_MEDIA);
    may_be_revoked && may_lack_permission || grant_status.is_dual()
}

/// The duty to answer an implicit request, from the packet `asked`: the SDP answer that accepts the request, or a
/// repeat. The answer is that to any other request, or a Floor Taken (6.3.5.2.2).
pub fn to_implicit_request(cx: &Context<'_>, asked: Stamp) -> Duty {
    let omission = Omission::UnansweredRequest { is_implicit: true };
    Duty::new(omission, Side::Server, asked, asked.at + cx.settings.answer_timeout)
        .met_by(participant::MACHINE.stopped_by(repeat_timer_of(Kind::Request)))
}

/// The duty to send a Disconnect, after the client of a pre-established session has refused a Connect.
pub fn to_refused_connect(cx: &Context<'_>) -> Duty {
    let row = session::SERVER.step(session::IN_USE, Event::Receive(Kind::SessionAck), Facts::of(Guard::Refused));
    Duty::new(Omission::MissingDisconnect, Side::Server, cx.now, cx.now.at + cx.settings.answer_timeout)
        .met_by(row.map_or(Kinds::NONE, |row| Kinds::of(row.sends)))
}
