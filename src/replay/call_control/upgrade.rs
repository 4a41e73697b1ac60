//! The implicit request of an upgrade to an emergency call pre-empts the talker (6.3.5.4.8, 6.3.4.4.12).

use crate::calls::{LegKey, Side};
use crate::machine::Kinds;
use crate::replay::call::general::GeneralFloorControl;
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::replay::LegReplays;
use crate::wire::Kind;

/// The current frame accepts such a request from the participant on the leg `upgrader`. If another holds the floor, the
/// server owes that holder a Floor Revoke. A message that ends the turn in another way does as well.
pub fn expect_preemption(
    cx: &mut Context<'_>,
    leg_replays: &mut LegReplays,
    floor: &GeneralFloorControl,
    upgrader: LegKey,
) {
    let Some(holder) = floor.sole_holder(cx, leg_replays).filter(|&holder| holder != upgrader) else { return };
    // A grant that has only just passed may be older or newer than the server's handling of the upgrade.
    let has_just_begun = leg_replays[holder].grant_status().turn().is_some_and(|turn| cx.in_flight(turn.granted.at));
    let states = leg_replays[holder].server_states().states();
    let duty = Duty::new(Omission::MissingPreemption, Side::Server, cx.now, cx.now.at + cx.settings.answer_timeout)
        .met_by(Kinds::of(&[Kind::Revoke, Kind::Idle, Kind::Taken]))
        .found_in(states)
        .excused_in(if has_just_begun { states } else { 0 });
    leg_replays[holder].owe(cx, duty);
}
