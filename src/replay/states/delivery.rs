//! A message to the participant as the machines see it, and what its arrival does to the participant's states.

use crate::machine::participant::{HAS_PERMISSION, MACHINE, NO_PERMISSION, OFFERED, PENDING_RELEASE, PENDING_REQUEST};
use crate::machine::{Event, Facts, Guard, Outcomes, States};
use crate::wire::Kind;

/// A message to the participant, reduced to what selects a row of a table.
#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    pub kind: Kind,
    /// True if the message went by a way that the capture does not show, and so may not have been sent at all.
    pub is_optional: bool,
    /// The guards that hold for the message.
    pub sure_guards: Facts,
    /// The guards that may or may not hold.
    pub open_guards: Facts,
}

impl Delivery {
    /// A message that the capture does not show, and for which no guard holds.
    pub fn optional(kind: Kind) -> Self {
        Self { kind, is_optional: true, sure_guards: Facts::NONE, open_guards: Facts::NONE }
    }

    /// What the message does to a participant in one of `states`.
    #[inline(always)]
    pub(super) fn outcomes(self, states: States) -> Outcomes {
        let mut outcomes = MACHINE.outcomes(states, Event::Receive(self.kind), self.sure_guards, self.open_guards);
        if self.kind == Kind::Granted && states & NO_PERMISSION != 0 && self.open_guards.has(Guard::Implicit) {
            // The grant may answer an implicit request in SIP that the capture does not show.
            outcomes.after |= HAS_PERMISSION;
        }
        if self.is_optional {
            outcomes.after |= states;
        }
        outcomes
    }

    /// The states of a participant that was in one of `states`, whether or not the message has arrived since.
    pub fn arrived_or_not(self, states: States) -> States {
        let states = with_unseen_steps(states);
        states | self.outcomes(states).after
    }
}

/// Adds the states that the participant can reach from `states` without sending anything.
pub(super) fn with_unseen_steps(states: States) -> States {
    let mut reachable = states;
    if states & (PENDING_REQUEST | PENDING_RELEASE) != 0 {
        // The participant gives up waiting for an answer (6.2.4.4.6, 6.2.4.6.3, 6.2.4.6.6).
        reachable |= NO_PERMISSION;
    }
    if states & OFFERED != 0 {
        // The user accepts the grant of a queued request (6.2.4.9.12).
        reachable |= HAS_PERMISSION;
    }
    reachable
}
