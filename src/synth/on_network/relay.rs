//! What stands between clients and server: a participating function, or a non-controlling one (6.5).

use super::call::SimulatedCall;
use super::parties::Relay;
use crate::machine::{Event, Facts, Guard, participant, relay, towards};
use crate::synth::fault::Fault;
use crate::synth::form::Form;
use crate::synth::message::SimulatedMessage;
use crate::synth::packet::Packet;
use crate::synth::plan::{Talkers, Topology};
use crate::synth::world::LinkDirection;
use crate::wire::{Kind, indicator, source};

impl SimulatedCall {
    pub fn relay_passes_up(&mut self, index: usize, packet: Packet) {
        let upper = self.upper_link(index);
        let message = match packet {
            Packet::Control(message) => Some(SimulatedMessage { truth: 0, ..*message }),
            Packet::Rtp(speech) if self.is_spoiled(Form::RelayTolerates, &speech) => None,
            _ if self.world.plan.topology != Topology::NonControlling
                || self.interface_step(index, Event::Media, None) =>
            {
                return self.world.send(upper, LinkDirection::Up, packet);
            }
            _ => None,
        };
        let Some(mut message) = message else { return };
        if self.world.plan.topology == Topology::NonControlling {
            let is_owed = self.relay.interfaces[index].0 == relay::NO_PERMISSION;
            let is_dropped = message.defect == Some(Fault::RelayNotForwarded) && self.is_ignored(index, is_owed);
            if is_dropped || !self.interface_step(index, Event::Receive(message.kind), Some(&message)) {
                return;
            }
            let untagged = message.kind == Kind::Request && self.world.plant(Fault::RelayTrackInfo, upper, true);
            (message.reference, message.defect) =
                (Some(self.relay.reference(index)), untagged.then_some(Fault::RelayTrackInfo));
        }
        self.world.send(upper, LinkDirection::Up, message);
    }

    pub fn relay_passes_down(&mut self, index: usize, packet: Packet) {
        match (self.world.plan.topology, packet) {
            (Topology::NonControlling, Packet::Control(message)) => {
                self.server_interface(SimulatedMessage { truth: 0, ..*message })
            }
            (Topology::NonControlling, Packet::Rtp(speech)) => {
                let present = |&other: &usize| {
                    other != speech.talker.index && self.clients[other].state & participant::ACTIVE != 0
                };
                for listener in (0..self.people.len()).filter(present).collect::<Vec<_>>() {
                    self.forward(listener, speech);
                }
            }
            (topology, mut packet) => {
                if let Packet::Control(message) = &mut packet {
                    message.truth = 0;
                }
                match packet {
                    _ if topology == Topology::Mbms && self.subchannel_carries(index, &packet) => {}
                    Packet::Rtp(speech) => self.forward(index, speech),
                    _ => self.world.send(index, LinkDirection::Down, packet),
                }
            }
        }
    }

    /// The non-controlling function gets a message from the controlling one (6.5.4).
    fn server_interface(&mut self, message: SimulatedMessage) {
        let addressee = self.relay.participant(&message);
        let Some(row) = relay::SERVER_INTERFACE.step(
            relay::RELAYING,
            Event::FromArbitration(message.kind),
            Facts::NONE.with(Guard::Tracked, addressee.is_some()),
        ) else {
            return;
        };
        let is_news = addressee.is_none_or(|index| self.relay.interfaces[index].0 != relay::HAS_PERMISSION);
        let is_marked = message.indicator & indicator::DUAL_FLOOR != 0;
        if message.kind == Kind::Granted && is_news {
            self.relay.overriding = addressee.filter(|_| is_marked);
        }
        let renumbered = |relay: &mut Relay, message: SimulatedMessage| {
            relay.number += u16::from(message.kind.is_idle_or_taken());
            SimulatedMessage {
                number: message.kind.is_idle_or_taken().then_some(relay.number),
                reference: None,
                ..message
            }
        };
        if let Some(index) = addressee.filter(|_| row.passes) {
            let stripped = renumbered(&mut self.relay, message.clone());
            self.interface_step(index, Event::FromArbitration(message.kind), Some(&stripped));
        }
        for &kind in row.sends.iter().filter(|_| is_news) {
            let listener = message.about.map_or(0, |talker| (talker.index + 1) % self.people.len());
            // A capture ties a listener to the non-controlling function's leg by what it has sent, and cannot tell two
            // Idles at once apart.
            let is_plain = self.clients[listener].speaks_until > 0
                && self.clients.iter().filter(|it| it.state != participant::NO_PERMISSION).count() <= 1;
            let is_present = self.relay.interfaces[listener].0 & (relay::NO_PERMISSION | relay::HAS_PERMISSION) != 0;
            let keeps_bit = message.ack
                && addressee.is_none()
                && is_present
                && self.world.plant(Fault::RelayAckBit, listener, is_plain);
            let copy = renumbered(
                &mut self.relay,
                SimulatedMessage { kind, ack: keeps_bit, duration: None, priority: None, ..message.clone() },
            );
            let talker = copy.about.map(|person| person.index);
            for index in (0..self.people.len()).filter(|&index| Some(index) != talker) {
                self.interface_step(index, Event::FromArbitration(kind), Some(&copy));
            }
        }
        self.relay.overriding.take_if(|_| addressee.is_none() && (message.kind == Kind::Taken || is_marked));
        if row.acks && message.ack {
            self.world.send(
                self.people.len(),
                LinkDirection::Up,
                SimulatedMessage {
                    ssrc: self.relay.ssrc,
                    ..SimulatedMessage::ack_for(message.kind, source::NON_CONTROLLING)
                },
            );
        }
    }

    /// Steps the non-controlling function's interface to a participant (6.5.5). Says whether it passes the event up.
    pub fn interface_step(&mut self, index: usize, event: Event, message: Option<&SimulatedMessage>) -> bool {
        let (state, expects_release) = self.relay.interfaces[index];
        let is_for_everyone =
            message.is_some_and(|it| it.kind == Kind::Idle || it.indicator & indicator::DUAL_FLOOR != 0);
        let facts = Facts::NONE
            .with(Guard::Expected, expects_release || event == Event::Receive(Kind::Ack))
            .with(Guard::Dual, self.relay.overriding.is_some() && is_for_everyone)
            .with(
                Guard::Multi,
                self.world.plan.talkers == Talkers::Multi && self.server.towards[index] & towards::HOLDING != 0,
            )
            .with(Guard::ForMe, message.and_then(|it| it.about).is_some_and(|person| person.index == index));
        let Some(row) = relay::PARTICIPANT_INTERFACE.step(state, event, facts) else { return false };
        let expects_release = row.cause.is_some()
            || expects_release
                && !matches!(event, Event::Receive(Kind::Release) | Event::FromArbitration(Kind::Granted));
        self.relay.interfaces[index] = (row.next(state), expects_release);
        let ack = (row.acks && message.is_some_and(|it| it.ack))
            .then(|| SimulatedMessage::ack_for(Kind::Release, source::NON_CONTROLLING));
        let sent = row.sends.first().map(|&kind| {
            let indicator = if self.world.plan.names_call_type() { self.server.call_type.bit() } else { 0 };
            message.cloned().unwrap_or(SimulatedMessage { cause: row.cause, indicator, ..SimulatedMessage::new(kind) })
        });
        for message in ack.into_iter().chain(sent) {
            self.world.send(index, LinkDirection::Down, SimulatedMessage { ssrc: self.relay.ssrc, ..message });
        }
        row.passes
    }
}
