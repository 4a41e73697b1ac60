//! The steps of a pre-established session: the client's (9.2.2) and the participating function's (9.3.2).

use crate::calls::LegKey;
use crate::capture::time::Nanos;
use crate::machine::session::{CLIENT, IN_USE, NOT_IN_USE, SERVER};
use crate::machine::{Event, Guard, Guards, State, Timer, UNKNOWN};
use crate::replay::context::Context;
use crate::replay::step::Step;
use crate::wire::{Kind, Message, field};

/// The field id of the Inviting MCPTT User Identity, which only the Connect of an incoming call has.
const INVITING_USER: u8 = 5;

/// A Connect or Disconnect that waits for its Acknowledgement.
#[derive(Clone, Copy)]
struct Unacknowledged {
    kind: Kind,
    last_sent_at: Nanos,
    /// The state of both machines before the message, and whether that is certain.
    found_in: State,
    is_certain: bool,
}

#[derive(Default)]
pub struct SessionSteps {
    client: State,
    server: State,
    unacknowledged: Option<Unacknowledged>,
    /// True if the client has accepted the latest Connect, and no Disconnect has followed.
    is_accepted: bool,
}

impl SessionSteps {
    pub fn on_message(&mut self, cx: &mut Context<'_>, leg: LegKey, message: &Message<'_>) {
        let kind = message.kind;
        let (timer, event, found_in, is_certain) = match kind {
            // A repeat of the Connect may have crossed the Acknowledgement.
            Kind::Connect if self.is_accepted => return,
            Kind::Connect => (Timer::T55, Event::Join, NOT_IN_USE, message.has(INVITING_USER)),
            Kind::Disconnect => (Timer::T56, Event::ReleaseStep1, IN_USE, self.is_accepted),
            _ => return self.on_acknowledgement(cx, leg, message),
        };
        if let Some(earlier) = &mut self.unacknowledged
            && earlier.kind == kind
            && cx.now.at - earlier.last_sent_at <= 2 * cx.settings.timer(timer)
        {
            earlier.last_sent_at = cx.now.at;
            return Step::on_event(&SERVER, self.server, Event::Expire(timer), Guards::NONE).count(cx, leg);
        }
        Step::on_event(&CLIENT, found_in, Event::Receive(kind), Guards::NONE).follow(cx, leg, &mut self.client);
        Step::on_event(&SERVER, found_in, event, Guards::NONE).certain_if(is_certain).take(cx, leg, &mut self.server);
        self.unacknowledged = Some(Unacknowledged { kind, last_sent_at: cx.now.at, found_in, is_certain });
        self.is_accepted = false;
    }

    /// The client's step counts only now, since its Acknowledgement shows which row it has taken.
    fn on_acknowledgement(&mut self, cx: &mut Context<'_>, leg: LegKey, message: &Message<'_>) {
        let is_refusal = message.number(field::REASON_CODE).is_some_and(|code| code != 0);
        let guards = Guards::NONE.given(Guard::Refused, is_refusal).open_if(Guard::Refused, !message.is_whole());
        let from = if self.server == UNKNOWN { IN_USE } else { self.server };
        let step = Step::on_event(&SERVER, from, Event::Receive(Kind::SessionAck), guards);
        step.certain_if(self.unacknowledged.is_some()).take(cx, leg, &mut self.server);
        if let Some(Unacknowledged { kind, found_in, is_certain, .. }) = self.unacknowledged.take() {
            Step::on_event(&CLIENT, found_in, Event::Receive(kind), guards).certain_if(is_certain).count(cx, leg);
            self.is_accepted = kind == Kind::Connect && !guards.possible.has(Guard::Refused);
        }
    }
}
