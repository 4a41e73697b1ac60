//! Starts the timers that the rows of a machine start.

use super::behaviour::TimerBehaviour;
use super::leg_timers::{Expiry, LegTimers};
use crate::machine::{Machine, Row, States, Timer, started_by_all};
use crate::replay::context::Context;
use crate::wire::Kind;
use smallvec::SmallVec;

/// Whether a timer has a run from its start. RTP restarts T1 and T203, so those are measured from the latest packet
/// when they expire. Nothing has to be sent at the expiry of the other three.
fn has_run(timer: Timer) -> bool {
    !matches!(timer, Timer::T1 | Timer::T203 | Timer::T4 | Timer::T103 | Timer::T230)
}

/// The frame at hand shows that one of `rows` was taken. Starts the timers that all of them start.
pub fn start_by(
    cx: &mut Context<'_>,
    timers: &mut LegTimers,
    rows: impl IntoIterator<Item = &'static Row>,
    expiry: Expiry,
) {
    let rows: SmallVec<[_; 8]> = rows.into_iter().collect();
    for timer in started_by_all(&rows).filter(|&timer| has_run(timer)) {
        timers.start(cx, timer, expiry);
    }
}

/// A machine in one of `states` sends a message. That is a repeat if one of its rows restarts a timer which repeats
/// such a message and is running, and starts the timers of its rows otherwise. Returns whether the message is a repeat.
pub fn on_send(
    cx: &mut Context<'_>,
    timers: &mut LegTimers,
    machine: &'static Machine,
    states: States,
    kind: Kind,
    expiry: Expiry,
) -> bool {
    let mut started = machine.rows_sending(States::MAX, kind).flat_map(|row| row.starts);
    let repeating = started.find(|&&timer| TimerBehaviour::of(timer).repeats == Some(kind));
    let is_repeat = repeating.is_some_and(|&timer| timers.try_repeat(cx, timer));
    if !is_repeat {
        // If none of the states can send the message, the machine has been in one that can.
        let states = if machine.after_sending(states, kind) == 0 { States::MAX } else { states };
        start_by(cx, timers, machine.rows_sending(states, kind), expiry);
    }
    is_repeat
}
