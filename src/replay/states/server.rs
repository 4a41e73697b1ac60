//! The states that the server's machine towards one participant can be in (6.3.5).

use super::delivery::Delivery;
use crate::machine::towards::{ACTIVE, MACHINE};
use crate::machine::{Event, Facts, Kinds, Row, States};
use crate::wire::{Kind, cause};

/// A set of states of the server's machine towards one participant. The messages that the server sends step the set. A
/// message from the participant does not, because the capture cannot show when the server acts on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServerStates(States);

/// What the server's procedures do with a message from the participant, summed over a set of states.
pub struct Reaction {
    /// The states that may have no procedure for the message.
    pub discarding: States,
    /// The messages that the procedures send.
    pub sends: Kinds,
    /// True if a procedure hands the message on to the general machine (6.3.4).
    pub passes: bool,
}

impl ServerStates {
    pub const UNKNOWN: Self = Self(ACTIVE);

    pub fn of(states: States) -> Self {
        Self(states)
    }

    pub fn states(self) -> States {
        self.0
    }

    /// Whether the server may be in one of `states`.
    pub fn may_be(self, states: States) -> bool {
        self.0 & states != 0
    }

    /// Whether the server is surely in one of `states`.
    pub fn is_within(self, states: States) -> bool {
        self.0 & !states == 0
    }

    pub fn add(&mut self, states: States) {
        self.0 |= states;
    }

    /// Removes `states` from the set, unless that would leave it empty.
    pub fn rule_out(&mut self, states: States) {
        if !self.is_within(states) {
            self.0 &= !states;
        }
    }

    pub fn reaction_to(self, kind: Kind) -> Reaction {
        let event = Event::Receive(kind);
        let discarding = MACHINE.outcomes(self.0, event, Facts::NONE, Facts::NONE).discarding;
        let mut reaction = Reaction { discarding, sends: Kinds::NONE, passes: false };
        for row in MACHINE.procedures(self.0, event) {
            reaction.sends = reaction.sends.or(Kinds::of(row.sends));
            reaction.passes |= row.passes;
        }
        reaction
    }

    /// Steps the set with a message that the server sends. Returns whether one of the states can send that message.
    pub fn send(&mut self, delivery: Delivery, cause: Option<u16>) -> bool {
        let after = after_sending(self.0, delivery, cause);
        let is_legal = after != 0;
        self.0 = if is_legal { after } else { self.after_illegal_send(delivery, cause) };
        is_legal
    }

    /// The server has sent what none of its states can send. A Floor Granted is taken at its word, a Floor Revoke adds
    /// the states that follow one, and any other message changes nothing.
    fn after_illegal_send(self, delivery: Delivery, cause: Option<u16>) -> States {
        match delivery.kind {
            Kind::Granted => after_sending(ACTIVE, delivery, cause),
            Kind::Revoke => self.0 | after_sending(ACTIVE, delivery, cause),
            _ => self.0,
        }
    }

    /// The server may or may not have sent a message, from one of the states `from`. Adds the states that would follow.
    pub fn may_send(&mut self, delivery: Delivery, from: States) {
        self.0 |= after_sending(self.0 & from, delivery, None);
    }
}

/// The states after the server has sent a message; empty if none of `states` can send it.
///
/// The machine either passes on a message of the general machine, or makes the message itself. A state is taken to pass
/// the message on if it has a procedure for that. A Floor Revoke for RTP without permission is always the machine's
/// own.
fn after_sending(states: States, delivery: Delivery, cause: Option<u16>) -> States {
    let Delivery { kind, sure_guards, open_guards, .. } = delivery;
    let pass_on = |states| MACHINE.outcomes(states, Event::FromArbitration(kind), sure_guards, open_guards);
    let is_own_revoke = kind == Kind::Revoke && cause == Some(cause::REVOKE_NO_PERMISSION);
    let passed_on = pass_on(states);
    let originating = if is_own_revoke { states } else { passed_on.discarding };
    if originating == 0 {
        return passed_on.after & ACTIVE;
    }
    // Of the rows that send a Floor Revoke, only those for RTP without permission fix the cause.
    let fits_cause = |row: &&Row| kind != Kind::Revoke || cause.is_none() || row.cause.is_some() == is_own_revoke;
    let mut after = pass_on(states & !originating).after;
    for row in MACHINE.rows_sending(originating, kind).filter(fits_cause) {
        after |= row.next(originating & row.from);
    }
    after & ACTIVE
}
