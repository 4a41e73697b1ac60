//! With several talkers, a plain Floor Idle or a talker's leaving may free the floor, or may end only one turn. A
//! listener that is told nothing of it is suspected all the same, and excused by that other state.

use crate::calls::{CallKey, Leg, Side};
use crate::capture::time::{Nanos, Stamp};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::replay::LegReplays;
use crate::wire::Kind;

/// An event after which the listeners may be owed a Floor Idle.
#[derive(Clone, Copy)]
pub struct PossibleIdle {
    pub cause: Stamp,
    /// When the wait for the server's messages is over.
    pub due: Nanos,
}

impl PossibleIdle {
    pub fn check(self, cx: &mut Context<'_>, leg_replays: &LegReplays, call: CallKey) {
        for &member in cx.legs.members(call) {
            let leg = &cx.legs[member];
            let Some(leg_replay) = leg_replays.get(member) else { continue };
            let was_in_call = !leg.has_ended() && leg_replay.followed_since() < self.cause.at;
            // A non-controlling function is sent one message for all behind it.
            if was_in_call && !leg_replay.has_turn() && !leg.is_served_participant() && !self.was_told(cx, leg) {
                let duty = Duty::new(Omission::MissingIdle, Side::Server, self.cause, self.due);
                cx.suspect_excused(member, duty.found_in(leg_replay.server_states().states()));
            }
        }
    }

    /// Whether the leg has been told that the floor is free, or who talks now.
    fn was_told(self, cx: &Context<'_>, leg: &Leg) -> bool {
        let of_talkers = [Kind::Taken, Kind::Granted, Kind::ReleaseMulti];
        leg.history().has_since(&[Kind::Idle], self.cause.at - cx.settings.in_flight)
            || leg.history().has_since(&of_talkers, self.cause.at - cx.settings.disorder())
    }
}
