//! Carries a packet over a link, past the capture point.

use super::link::{PacketFate, PacketTimes};
use super::{CapturedPacket, LinkDirection, SimulationEvent, World};
use crate::capture::time::Nanos;
use crate::synth::packet::Packet;
use crate::synth::plan::Signalling;

impl World {
    pub fn send(&mut self, link: usize, way: LinkDirection, packet: impl Into<Packet>) {
        let packet = packet.into();
        // SIP has its own retransmissions, which are not simulated.
        let luck = PacketFate::draw(&self.plan, &mut self.rng, matches!(packet, Packet::Sip(..)));
        let passage = self.links[link].pass(self.now, way, luck);
        self.carry(link, way, packet, passage);
    }

    /// Sends a packet without any effect on the luck or the times of the others.
    pub fn send_aside(&mut self, link: usize, way: LinkDirection, packet: impl Into<Packet>) {
        let luck = PacketFate { jitter: 0, ..PacketFate::draw(&self.plan, &mut self.side_rng, false) };
        let passage = self.links[link].pass(self.now, way, luck);
        self.carry(link, way, packet.into(), passage);
    }

    /// Has the effect of a packet on the others, without the packet.
    pub fn send_nothing(&mut self, link: usize, way: LinkDirection) {
        let luck = PacketFate::draw(&self.plan, &mut self.rng, false);
        self.links[link].pass(self.now, way, luck);
    }

    fn carry(&mut self, link: usize, way: LinkDirection, packet: Packet, passage: PacketTimes) {
        let is_captured = match packet {
            Packet::Control(_) => true,
            Packet::Rtp(_) => self.plan.rtp,
            Packet::Sip(..) => self.plan.signalling == Signalling::Sip,
        };
        let ([src, dst], is_heard) = self.links[link].route(way, &packet);
        if self.plan.has_sites && is_captured {
            self.show_at_sites(link, way, &packet, passage.arrives_at);
        }
        if let Some(at) = passage.tapped_at.filter(|_| is_captured) {
            let marked = self.planting.on_sent(link);
            self.at(
                at,
                SimulationEvent::Tap(Box::new(CapturedPacket { link, src, dst, way, packet: packet.clone(), marked })),
            );
        }
        if let Some(at) = passage.arrives_at.filter(|_| is_heard) {
            self.at(at, SimulationEvent::Arrive(link, way, packet));
        }
    }

    fn at(&mut self, time: Nanos, happening: SimulationEvent) {
        self.after(time - self.now, happening);
    }
}
