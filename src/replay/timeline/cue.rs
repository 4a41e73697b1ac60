//! Steps one machine of a course.

use crate::calls::{LegKey, Side};
use crate::capture::time::Stamp;
use crate::machine::{Event, Facts, Machine, State, UNKNOWN, dual, general};
use crate::replay::context::Context;

/// An event for one machine.
#[derive(Clone, Copy)]
pub struct TimelineStep {
    machine: &'static Machine,
    from: State,
    event: Event,
    facts: Facts,
    assumed: State,
    insists: bool,
    stamp: Option<Stamp>,
}

impl TimelineStep {
    pub fn new(machine: &'static Machine, from: State, event: Event) -> Self {
        Self { machine, from, event, facts: Facts::NONE, assumed: UNKNOWN, insists: false, stamp: None }
    }

    pub fn given(self, facts: Facts) -> Self {
        Self { facts, ..self }
    }

    /// From an unknown state, it steps as from this one.
    pub fn assuming(self, assumed: State) -> Self {
        Self { assumed, ..self }
    }

    /// Likewise from a state that has no procedure for the event: something unseen must have led to this one.
    pub fn insisting_on(self, assumed: State) -> Self {
        Self { insists: true, ..self.assuming(assumed) }
    }

    /// It happened before the frame at hand.
    pub fn at(self, stamp: Stamp) -> Self {
        Self { stamp: Some(stamp), ..self }
    }

    /// Steps the machine of a leg, or of its call, and tells of that; gives the new state.
    pub fn tell(self, cx: &mut Context<'_>, leg: LegKey) -> State {
        let Self { machine, from, event, facts, assumed, insists, stamp } = self;
        let direct = machine.run(from, event, facts);
        let presumed = || machine.run(assumed, event, facts).filter(|_| insists || from == UNKNOWN);
        let Some((row, to)) = direct.or_else(presumed) else { return from };
        let is_per_call = [general::MACHINE.name, dual::MACHINE.name].contains(&machine.name);
        // A hand-over leaves the general state as it is, and is worth telling all the same.
        if from != to || is_per_call && row.then.is_some() {
            let side = if is_per_call { Side::Server } else { Side::Client };
            let is_unseen = matches!(event, Event::Expire(_) | Event::Limit(_) | Event::Accept | Event::Terminate);
            cx.emit_transition(
                (leg, side),
                (machine, row),
                (from, to),
                (stamp.unwrap_or(cx.now), direct.is_none() || is_unseen),
            );
        }
        to
    }
}
