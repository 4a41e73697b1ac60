//! A client's participant machine (6.2.4), and the messages that it sends.

use super::call::SimulatedCall;
use crate::machine::participant::*;
use crate::machine::{Event, Facts, Guard, State, Timer};
use crate::synth::fault::Fault;
use crate::synth::message::SimulatedMessage;
use crate::synth::packet::Packet;
use crate::synth::plan::Talkers;
use crate::synth::world::{LinkDirection, TimerOwner};
use crate::wire::{Kind, indicator, source};

impl SimulatedCall {
    /// Steps a client's machine and sends what the row sends.
    pub fn client_step(&mut self, index: usize, event: Event, facts: Facts) {
        let client = &mut self.clients[index];
        let Some(row) = client.procedure(event, facts) else { return };
        if event == Event::Press {
            (client.misbehaving, client.dual) = (None, false);
        }
        let before = client.state;
        client.state = row.next(before);
        self.world.run_timers(row, |_| TimerOwner::Client(index));
        for &kind in row.sends {
            let message = self.client_message(index, kind, before, event);
            self.client_sends(index, message);
        }
        if before != self.clients[index].state {
            self.make_plans(index);
        }
    }

    fn client_message(&mut self, index: usize, kind: Kind, before: State, event: Event) -> SimulatedMessage {
        let defect = self.client_defect(index, kind, before, event);
        let world = &mut self.world;
        let client = &mut self.clients[index];
        let mut message = SimulatedMessage { indicator: client.call_type.bit(), defect, ..SimulatedMessage::new(kind) };
        match kind {
            Kind::Request => {
                message.priority =
                    Some(if defect == Some(Fault::PriorityAboveNegotiated) { u8::MAX } else { client.priority })
            }
            Kind::Release => {
                client.ended_plainly = true;
                // A Release that is to be lost asks for no Ack, which would be missed.
                let may_ask = client.misbehaving.is_none() && world.plan.faulty_timer() != Some(Timer::T100);
                message.ack = world.plan.acks && world.rng.bool() && may_ask;
                message.indicator |= if std::mem::take(&mut client.dual) { indicator::DUAL_FLOOR } else { 0 };
            }
            _ => message.indicator = 0,
        }
        message
    }

    pub fn client_sends(&mut self, index: usize, message: SimulatedMessage) {
        let ssrc = self.header_ssrc(index, LinkDirection::Up);
        self.misdirect(index, LinkDirection::Up);
        self.world.send(
            index,
            LinkDirection::Up,
            SimulatedMessage { ssrc, truth: self.clients[index].state, ..message },
        );
    }

    pub fn client_receives(&mut self, index: usize, packet: &Packet) {
        let client = &mut self.clients[index];
        let message = match packet {
            _ if client.state == START_STOP => return client.stored.extend((index == 0).then(|| packet.clone())),
            Packet::Control(message) => message,
            _ => {
                self.client_step(index, Event::Media, Facts::NONE);
                return;
            }
        };
        let kind = message.kind;
        let about_me = message.about.is_some_and(|person| person.index == index);
        if kind == Kind::Revoke && self.disregards_revoke(index, message) {
            return;
        }
        let client = &mut self.clients[index];
        client.dual |=
            message.indicator & indicator::DUAL_FLOOR != 0 && (kind == Kind::Granted || client.state == HAS_PERMISSION);
        let facts = Facts::NONE
            .with(Guard::Dual, client.dual)
            .with(Guard::Multi, self.world.plan.talkers == Talkers::Multi)
            .with(Guard::ForMe, about_me);
        if kind == Kind::Revoke && client.state == NO_PERMISSION {
            self.clients[index].burst += 1;
            self.client_step(index, Event::LetGo, facts);
        }
        // An Ack goes out before whatever else the procedure sends.
        let client = &mut self.clients[index];
        let row = client.procedure(Event::Receive(kind), facts);
        if let Some(granted) = message.about.filter(|_| kind == Kind::Granted && row.is_some())
            && client.misbehaving != Some((Fault::WrongSsrc, kind))
        {
            client.audio = granted.ssrc;
        }
        client.holds_button |= self.world.habits.releases_after_deny && kind == Kind::Deny && row.is_some();
        client.ended_plainly &= kind != Kind::Granted;
        let ack = (message.ack && row.is_some_and(|row| row.acks))
            .then(|| SimulatedMessage::ack_for(kind, source::PARTICIPANT));
        if let Some(ack) = self.spoil_ack(index, message, ack) {
            self.client_sends(index, ack);
        }
        self.client_step(index, Event::Receive(kind), facts);
    }
}
