//! The states that the server's machine towards one participant can be in (6.3.5).

use super::participant::Delivery;
use crate::machine::towards::*;
use crate::machine::{Event, Facts, Kinds, Row, States};
use crate::wire::{Kind, cause};

/// The states after sending; empty if none of `states` can send that.
fn after_sending(states: States, delivery: Delivery, cause: Option<u16>) -> States {
    let kind = delivery.kind;
    let is_local = kind == Kind::Revoke && cause == Some(cause::REVOKE_NO_PERMISSION);
    let handed_down = MACHINE.outcomes(states, Event::FromArbitration(kind), delivery.sure, delivery.open);
    // In these states it can only be the machine's own message.
    let own = if is_local { states } else { handed_down.discarding };
    if own == 0 {
        return handed_down.after & ACTIVE;
    }
    after_sending_own((states, own), delivery, cause.map(|_| is_local))
}

/// As `after_sending`, where it is the machine's own message in the states `own`. A Floor Revoke with a cause says
/// whether it `is_local`.
fn after_sending_own((states, own): (States, States), delivery: Delivery, is_local: Option<bool>) -> States {
    let Delivery { kind, sure, open, .. } = delivery;
    let fits = |row: &&Row| kind != Kind::Revoke || is_local.is_none_or(|it| row.cause.is_some() == it);
    let sent = MACHINE.senders(own, kind).filter(fits).fold(0, |after, row| after | row.next(own & row.from));
    (MACHINE.outcomes(states & !own, Event::FromArbitration(kind), sure, open).after | sent) & ACTIVE
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServerStates(States);

/// What a participant's message draws from the server.
pub struct Reaction {
    /// The states that have no procedure for it.
    pub discarding: States,
    /// What the procedures send, and whether one hands the message on to the call's machine.
    pub sends: Kinds,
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

    pub fn may_be(self, states: States) -> bool {
        self.0 & states != 0
    }

    pub fn is_within(self, states: States) -> bool {
        self.0 & !states == 0
    }

    pub fn add(&mut self, states: States) {
        self.0 |= states;
    }

    /// Unless that leaves none.
    pub fn rule_out(&mut self, states: States) {
        self.0 &= if self.is_within(states) { !0 } else { !states };
    }

    pub fn reaction(self, kind: Kind) -> Reaction {
        let event = Event::Receive(kind);
        let discarding = MACHINE.outcomes(self.0, event, Facts::NONE, Facts::NONE).discarding;
        MACHINE.procedures(self.0, event).fold(
            Reaction { discarding, sends: Kinds::NONE, passes: false },
            |sum, row| Reaction { sends: sum.sends.or(Kinds::of(row.sends)), passes: sum.passes || row.passes, ..sum },
        )
    }

    /// The server sends a message. Says whether one of its states lets it.
    pub fn send(&mut self, delivery: Delivery, cause: Option<u16>) -> bool {
        let after = after_sending(self.0, delivery, cause);
        self.0 = if after != 0 { after } else { self.after_slip(delivery, cause) };
        after != 0
    }

    /// The states after sending what none of them can.
    fn after_slip(self, delivery: Delivery, cause: Option<u16>) -> States {
        match delivery.kind {
            Kind::Granted => after_sending(ACTIVE, delivery, cause),
            Kind::Revoke => self.0 | after_sending(ACTIVE, delivery, cause),
            _ => self.0,
        }
    }

    /// It may have sent this from one of the states `among`.
    pub fn may_send(&mut self, delivery: Delivery, among: States) {
        self.0 |= after_sending(self.0 & among, delivery, None);
    }
}
