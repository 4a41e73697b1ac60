//! A call that comes to a client on its pre-established session. The Connect has the ack bit (9.3.2.3.3), the client
//! answers it in any case, and starts no floor control if it refuses the call (9.2.2.3.2).

use crate::calls::{LegKey, LocatedMessage, Side};
use crate::capture::time::Stamp;
use crate::machine::session::{CLIENT, NOT_IN_USE};
use crate::machine::{Event, Facts, Kinds};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::replay::LegReplay;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::CallControlViolation;
use crate::rule::Rule;
use crate::wire::{Kind, Message, Protocol, field};

/// The Reason Code of an Acknowledgement that takes the call (8.3.3.8).
const ACCEPTED: u16 = 0;

#[derive(Default)]
pub struct CallOnSession {
    /// A REFER or a re-INVITE has started the call, so the session is in use when the Connect comes.
    is_started_in_sip: bool,
    /// By side, the Acknowledgement that has refused the call, until a floor message of that side has been suspected.
    refusal: [Option<Stamp>; 2],
}

impl CallOnSession {
    pub fn on_call_in_sip(&mut self) {
        self.is_started_in_sip = true;
    }

    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        leg_replay: &mut LegReplay,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        match message.kind {
            Kind::Connect => self.on_connect(cx, leg_replay, located.leg, message),
            Kind::SessionAck => {
                leg_replay.on_session_ack(cx);
                let refuses = message.number(field::REASON_CODE).is_some_and(|reason| reason != ACCEPTED);
                self.refusal = self.refusal.map(|earlier| earlier.or(Some(cx.now)).filter(|_| refuses));
            }
            _ if message.protocol == Protocol::Floor => self.check_after_refusal(cx, located, message.kind),
            _ => {}
        }
    }

    fn on_connect(&self, cx: &mut Context<'_>, leg_replay: &mut LegReplay, key: LegKey, connect: &Message<'_>) {
        let opens_call = !self.is_started_in_sip && cx.legs[key].history().first().frame == cx.now.frame;
        if !opens_call {
            return;
        }
        if connect.ack {
            // The ack bit has created the client's duty.
            return cx.passed(&[Rule::ConnectAckBit]);
        }
        cx.suspect(cx.suspicion_against(key, Side::Server, CallControlViolation::ConnectAckBit.into()));
        let procedure = CLIENT.step(NOT_IN_USE, Event::Receive(Kind::Connect), Facts::NONE);
        let duty = Duty::new(Omission::UnansweredConnect, Side::Client, cx.now, cx.now.at + cx.settings.answer_timeout);
        leg_replay.owe(cx, duty.met_by(procedure.map_or(Kinds::NONE, |row| Kinds::of(row.sends))));
    }

    /// A message within the in-flight window after the refusal may have crossed or overtaken it.
    fn check_after_refusal(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, kind: Kind) {
        let Some(refusal) = self.refusal[located.from as usize] else { return };
        let may_have_crossed = match located.from {
            Side::Client => cx.in_disorder(refusal.at),
            Side::Server => cx.in_flight(refusal.at),
        };
        if !may_have_crossed {
            self.refusal[located.from as usize] = None;
        }
        let violation = CallControlViolation::MessageAfterRefusal(kind);
        let suspicion = cx.suspicion_against(located.leg, located.from, violation.into());
        cx.suspect(suspicion.citing(EvidenceRole::CallEnd, [refusal.frame]).excused_by_state_if(may_have_crossed));
    }
}
