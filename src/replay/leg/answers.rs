//! What the server owes for a participant's message, by the rows of its machine towards that participant (6.3.5).

use crate::calls::{LegKey, Role, Side};
use crate::capture::time::{LONG_AGO, Stamp};
use crate::machine::towards::{self, SENDS_MEDIA};
use crate::machine::{Event, Facts, Guard, Kinds, participant, session};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission, timer_of};
use crate::replay::states::grant_status::GrantStatus;
use crate::replay::states::server::ServerStates;
use crate::wire::Kind;

/// What the rows send is owed. Where they hand a message on, it is whatever stops the sender's timer.
/// The participant `is_warned` if it has been sent a Revoke since its last Release.
pub fn to_message(
    cx: &Context<'_>,
    (key, kind): (LegKey, Kind),
    view: ServerStates,
    permission: &GrantStatus,
    is_warned: bool,
) -> Duty {
    let (leg, reaction) = (&cx.legs[key], view.reaction(kind));
    let stoppers = participant::MACHINE.stoppers(timer_of(kind));
    let met_by = match kind {
        Kind::Request => stoppers.without(Kind::Taken),
        _ if reaction.passes || reaction.sends == Kinds::NONE => stoppers,
        _ => reaction.sends,
    };
    // A server that has no procedure for it because it is revoking says so, again and again.
    let revoking = if leg.history().latest(Kind::Revoke).at == LONG_AGO { towards::REVOKING | SENDS_MEDIA } else { 0 };
    let excusing_states = match kind {
        // A non-controlling function keeps the Release that it asked for (6.5.5.3.10), perhaps before the
        // capture. Nothing is prescribed for the overridden talker of a dual floor.
        Kind::Release => {
            let is_first = permission.released().is_none() && permission.ended_at().is_none() && leg.sdp().is_none();
            let is_under_relay = leg.role(Side::Server) == Role::NonControlling;
            let is_warned = is_warned || cx.now.at <= cx.settings.in_flight || is_first && is_under_relay;
            let is_kept = is_warned && (permission.turn().is_none() || view.may_be(SENDS_MEDIA));
            if is_kept || permission.is_dual() { view.states() } else { 0 }
        }
        _ if view == ServerStates::UNKNOWN => 0,
        // Its Release has crossed a grant, and a non-controlling function may still have it as the holder.
        Kind::Request if permission.turn().is_some() && permission.released().is_some() => view.states(),
        _ => reaction.discarding & !revoking,
    };
    // The end of its own turn may have gone by MBMS.
    let is_behind = permission.released().is_some() && cx.legs.mbms_at() != LONG_AGO && cx.legs.may_listen_to_mbms(leg);
    let found_in = view.states() | if is_behind { towards::IDLE | towards::TAKEN } else { 0 };
    let duty = Duty::new(Omission::of_answer_to(kind), Side::Server, cx.now, cx.now.at + cx.settings.answer_timeout);
    duty.met_by(met_by).found_in(found_in, excusing_states)
}

/// An implicit request is answered as any other, or by a Floor Taken (6.3.5.2.2).
pub fn to_implicit_request(cx: &Context<'_>, accepted: Stamp) -> Duty {
    let duty = Duty::new(
        Omission::UnansweredRequest { is_implicit: true },
        Side::Server,
        accepted,
        accepted.at + cx.settings.answer_timeout,
    );
    duty.met_by(participant::MACHINE.stoppers(timer_of(Kind::Request)))
}

/// The client of a pre-established session has refused a Connect.
pub fn to_refusal(cx: &Context<'_>) -> Duty {
    let row = session::SERVER.step(session::IN_USE, Event::Receive(Kind::SessionAck), Facts::of(Guard::Refused));
    let duty = Duty::new(Omission::MissingDisconnect, Side::Server, cx.now, cx.now.at + cx.settings.answer_timeout);
    duty.met_by(row.map_or(Kinds::NONE, |row| Kinds::of(row.sends)))
}
