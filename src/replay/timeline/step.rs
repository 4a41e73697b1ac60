//! Takes one step of one machine, and emits the transition.

use crate::calls::{LegKey, Side};
use crate::capture::time::Stamp;
use crate::machine::{Event, Facts, Machine, State, UNKNOWN, dual, general};
use crate::replay::context::{Context, TakenRow};

/// An event for one machine, with what to do if the machine's state has no procedure for it.
#[derive(Clone, Copy)]
pub struct TimelineStep {
    machine: &'static Machine,
    from: State,
    event: Event,
    facts: Facts,
    /// The state to step from instead of `from`, if `from` is unknown.
    assumed: State,
    /// `assumed` also replaces a known state that has no procedure for the event.
    is_forced: bool,
    /// The time of the step; `None` for the frame at hand.
    stamp: Option<Stamp>,
}

impl TimelineStep {
    pub fn new(machine: &'static Machine, from: State, event: Event) -> Self {
        Self { machine, from, event, facts: Facts::NONE, assumed: UNKNOWN, is_forced: false, stamp: None }
    }

    pub fn given(self, facts: Facts) -> Self {
        Self { facts, ..self }
    }

    /// If the machine's state is unknown, the step starts from `assumed`.
    pub fn if_unknown_from(self, assumed: State) -> Self {
        Self { assumed, ..self }
    }

    /// If the machine's state is unknown or has no procedure for the event, the step starts from `assumed`: something
    /// that the capture does not show must have led there.
    pub fn if_impossible_from(self, assumed: State) -> Self {
        Self { assumed, is_forced: true, ..self }
    }

    /// Dates a step that happened before the frame at hand.
    pub fn at(self, stamp: Stamp) -> Self {
        Self { stamp: Some(stamp), ..self }
    }

    /// Steps the machine of a leg, or of the leg's call, and emits the transition. Gives the new state.
    pub fn take(self, cx: &mut Context<'_>, leg: LegKey) -> State {
        let Self { machine, from, event, facts, assumed, is_forced, stamp } = self;
        let direct = machine.run(from, event, facts);
        let from_assumed = || machine.run(assumed, event, facts).filter(|_| is_forced || from == UNKNOWN);
        let Some((row, to)) = direct.or_else(from_assumed) else { return from };

        let is_per_call = [general::MACHINE.name, dual::MACHINE.name].contains(&machine.name);
        // When the floor passes straight to the next talker, the general machine enters 'G: Floor Taken' again. That
        // is emitted although the state stays the same.
        let enters_state = is_per_call && row.then.is_some();
        if from != to || enters_state {
            let side = if is_per_call { Side::Server } else { Side::Client };
            let is_unseen = matches!(event, Event::Expire(_) | Event::Limit(_) | Event::Accept | Event::Terminate);
            let is_inferred = direct.is_none() || is_unseen;
            let taken = TakenRow { machine, row, from, to, stamp: stamp.unwrap_or(cx.now), inferred: is_inferred };
            cx.emit_transition(leg, side, taken);
        }
        to
    }
}
