//! A participating function that sends Idle, Taken and RTP on an MBMS subchannel (10.2).

use super::call::SimulatedCall;
use crate::machine::{Event, Facts, Guard, mbms, participant};
use crate::synth::fault::Fault;
use crate::synth::message::SimulatedMessage;
use crate::synth::packet::Packet;
use crate::synth::plan::Site;
use crate::synth::world::{LinkDirection, TimerOwner};
use crate::wire::{Kind, source};

/// Every second participant, the first among them, listens to the subchannel.
fn listens(index: usize) -> bool {
    Site::listens_to_mbms(index)
}

impl SimulatedCall {
    /// Whether the subchannel takes the place of a participant's own leg for this packet.
    pub fn subchannel_carries(&mut self, index: usize, packet: &Packet) -> bool {
        let subchannel = 2 * self.people.len();
        let is_active = self.relay.conversation == mbms::ACTIVE;
        match packet {
            &Packet::Rtp(speech) if listens(index) && is_active => {
                let talker = speech.talker;
                let sequence = speech.first_frame;
                if self
                    .relay
                    .last_media
                    .is_none_or(|(last, sent)| last != talker.index || mbms::is_ahead(sequence, sent))
                {
                    self.relay.last_media = Some((talker.index, sequence));
                    self.mbms_step(Event::Media, None);
                    self.forward(subchannel, speech);
                }
                true
            }
            Packet::Control(message) => {
                if listens(index) && self.mbms_step(Event::FromArbitration(message.kind), Some((index, message))) {
                    return true;
                }
                if message.kind == Kind::Granted
                    && is_active
                    && self.world.plant(Fault::MbmsUnicastMessage, subchannel, true)
                {
                    let defect = Some(Fault::MbmsUnicastMessage);
                    self.world.send(
                        subchannel,
                        LinkDirection::Down,
                        SimulatedMessage { ack: false, defect, ..(**message).clone() },
                    );
                }
                false
            }
            _ => false,
        }
    }

    /// Steps the MBMS conversation (10.2), with the message and its addressee if there is one.
    /// Says whether it had a procedure for the event.
    pub fn mbms_step(&mut self, event: Event, received: Option<(usize, &SimulatedMessage)>) -> bool {
        let subchannel = 2 * self.people.len();
        let number = received.and_then(|(_, message)| message.number);
        let is_fresh = number.zip(self.relay.stored).is_none_or(|(number, stored)| mbms::is_ahead(number, stored));
        let is_copy =
            number.is_some() && number == self.relay.stored && self.world.plant(Fault::MbmsDuplicate, subchannel, true);
        let facts = Facts::NONE
            .with(Guard::Fresh, is_fresh || is_copy)
            .with(Guard::Listeners, self.world.now < self.world.ends_at);
        let Some(row) = mbms::MACHINE.step(self.relay.conversation, event, facts) else { return false };
        self.relay.conversation = row.next(self.relay.conversation);
        self.relay.stored = self.relay.stored.filter(|_| self.relay.conversation == mbms::ACTIVE);
        self.world.run_timers(row, |_| TimerOwner::Mbms);
        for &kind in row.sends {
            if let Some((_, message)) = received.filter(|(_, message)| message.kind == kind) {
                self.relay.stored = number.or(self.relay.stored);
                let ack = message.ack && self.world.plant(Fault::MbmsAckBit, subchannel, true);
                self.world.send(subchannel, LinkDirection::Down, SimulatedMessage { ack, ..message.clone() });
                continue;
            }
            let port = self.world.links[subchannel].ends[0];
            let address = (kind == Kind::Map).then_some((port.floor, port.media));
            self.world.send(
                subchannel + 1,
                LinkDirection::Down,
                SimulatedMessage {
                    ssrc: self.relay.ssrc,
                    session: Some(self.id),
                    subchannel: address,
                    ..SimulatedMessage::new(kind)
                },
            );
        }
        if let Some((index, message)) = received.filter(|(_, message)| row.acks && message.ack) {
            self.world.send(
                self.upper_link(index),
                LinkDirection::Up,
                SimulatedMessage {
                    ssrc: self.people[index].ssrc,
                    ..SimulatedMessage::ack_for(message.kind, source::PARTICIPATING)
                },
            );
        }
        row.then.is_none_or(|event| self.mbms_step(event, received))
    }

    pub fn subchannel_delivers(&mut self, packet: &Packet) {
        let packet = match packet {
            Packet::Control(message) if message.defect.is_some() || message.session.is_some() => return,
            Packet::Control(message) => &SimulatedMessage { ack: false, ..(**message).clone() }.into(),
            other => other,
        };
        for index in (0..self.people.len()).filter(|&index| listens(index)) {
            // A talker ignores its own RTP, and the Taken about itself.
            let talker = match packet {
                Packet::Rtp(speech) => Some(speech.talker),
                Packet::Control(message) if message.kind == Kind::Taken => message.about,
                _ => None,
            };
            if talker.is_none_or(|it| it.index != index) && self.clients[index].state != participant::START_STOP {
                self.client_receives(index, packet);
            }
        }
    }
}
