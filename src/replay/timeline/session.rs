//! The timeline of a pre-established session: the client (9.2.2) and the participating function (9.3.2).

use super::step::TimelineStep;
use crate::calls::LegKey;
use crate::machine::session::{CLIENT, IN_USE, NOT_IN_USE, SERVER};
use crate::machine::{Event, Facts, Guard, State};
use crate::replay::context::Context;
use crate::wire::{Kind, Message, field};

#[derive(Debug, Default)]
pub struct SessionTimeline {
    client: State,
    server: State,
}

impl SessionTimeline {
    /// A Connect or a Disconnect steps both machines, and an Acknowledgement only the participating function's.
    pub fn on_message(&mut self, cx: &mut Context<'_>, leg: LegKey, message: &Message<'_>) {
        let kind = message.kind;
        let (server_event, assumed) = match kind {
            Kind::Connect => (Event::Join, NOT_IN_USE),
            Kind::Disconnect => (Event::ReleaseStep1, IN_USE),
            _ => (Event::Receive(Kind::SessionAck), IN_USE),
        };
        let is_refusal = kind == Kind::SessionAck && message.number(field::REASON_CODE).is_some_and(|code| code != 0);
        let facts = Facts::NONE.with(Guard::Refused, is_refusal);
        if matches!(kind, Kind::Connect | Kind::Disconnect) {
            let step = TimelineStep::new(&CLIENT, self.client, Event::Receive(kind));
            self.client = step.given(facts).if_unknown_from(assumed).take(cx, leg);
        }
        let step = TimelineStep::new(&SERVER, self.server, server_event);
        self.server = step.given(facts).if_unknown_from(assumed).take(cx, leg);
    }
}
