//! The steps of a non-controlling function's interface to the server (6.5.4), which has procedures but no states.

use super::context::Context;
use super::step::Step;
use crate::calls::{LegKey, RelayedMessage, Role, Side};
use crate::machine::relay::{RELAYING, SERVER_INTERFACE};
use crate::machine::{Event, Guard, Guards};
use crate::wire::Kind;

#[derive(Default)]
pub struct RelaySteps {
    /// The frame of the latest message that a non-controlling function has passed down. The function may copy one
    /// message to many participants, and that is one step.
    passed_down: u64,
}

impl RelaySteps {
    pub fn on_passed_down(&mut self, cx: &mut Context<'_>, relayed: RelayedMessage, may_be_dual: bool) {
        if relayed.inbound > self.passed_down && relayed.kind != Kind::Ack {
            self.passed_down = relayed.inbound;
            let guards = Guards::NONE.given(Guard::Tracked, relayed.had_reference).open_if(Guard::Dual, may_be_dual);
            let event = Event::FromArbitration(relayed.kind);
            Step::on_event(&SERVER_INTERFACE, RELAYING, event, guards).count(cx, relayed.leg);
        }
    }
}

/// A message of this `kind` that came in on `leg` has left its relay.
pub fn on_forwarded(cx: &mut Context<'_>, leg: LegKey, kind: Kind) {
    if cx.legs.get(leg).is_some_and(|leg| leg.role(Side::Server) == Role::NonControlling) {
        Step::on_event(&SERVER_INTERFACE, RELAYING, Event::Receive(kind), Guards::NONE).count(cx, leg);
    }
}
