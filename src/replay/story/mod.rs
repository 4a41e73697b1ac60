//! The one most likely course of each on-network machine, for the timeline. No rule depends on it.

mod call;
mod leg;

pub use leg::Story;

use super::leg::{Leg, Side};
use super::{Context, Transition};
use crate::capture::time::Stamp;
use crate::machine::{Event, Facts, Machine, State, UNKNOWN, dual, general};

/// An event for one machine.
#[derive(Clone, Copy)]
pub struct Cue {
    machine: &'static Machine,
    from: State,
    event: Event,
    facts: Facts,
    assumed: State,
    insists: bool,
    stamp: Option<Stamp>,
}

impl Cue {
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
    fn insisting_on(self, assumed: State) -> Self {
        Self { insists: true, ..self.assuming(assumed) }
    }

    /// It happened before the frame at hand.
    fn at(self, stamp: Stamp) -> Self {
        Self { stamp: Some(stamp), ..self }
    }
}

impl Leg {
    /// Steps a machine and tells the observer; gives the new state.
    pub fn tell(&self, cx: &mut Context<'_>, cue: Cue) -> State {
        let Cue { machine, from, event, facts, assumed, insists, stamp } = cue;
        let direct = machine.run(from, event, facts);
        let presumed = || machine.run(assumed, event, facts).filter(|_| insists || from == UNKNOWN);
        let Some((row, to)) = direct.or_else(presumed) else { return from };
        let is_per_call = [general::MACHINE.name, dual::MACHINE.name].contains(&machine.name);
        // A hand-over leaves the general state as it is, and is worth telling all the same.
        if from != to || is_per_call && row.then.is_some() {
            let end = &self.ends[if is_per_call { Side::Server } else { Side::Client }];
            let is_unseen = matches!(event, Event::Expire(_) | Event::Limit(_) | Event::Accept | Event::Terminate);
            cx.observer.transition(&Transition {
                inferred: direct.is_none() || is_unseen,
                ..Transition::by(row, machine, (from, to), stamp.unwrap_or(cx.now), (self.id, end.address, end.ssrc))
            });
        }
        to
    }
}
