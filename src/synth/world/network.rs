//! Carries a packet over a link, past the capture point: delay, jitter, loss and reordering.

use super::{Happening, Tapped, Way, World};
use crate::capture::time::{MILLI, Nanos};
use crate::synth::packet::Packet;
use crate::synth::plan::Signalling;

/// A reordered packet is held back by up to this.
const HELD_BACK: Nanos = 40 * MILLI;

impl World {
    pub fn send(&mut self, index: usize, way: Way, packet: impl Into<Packet>) {
        let (packet, plan) = (packet.into(), &self.plan);
        // SIP has its own retransmissions, which are not simulated.
        let is_sip = matches!(packet, Packet::Sip(..));
        let (loss, reorder, capture_loss, jitter) = (plan.loss, plan.reorder, plan.capture_loss, plan.jitter);
        let captured =
            if is_sip { plan.signalling == Signalling::Sip } else { plan.rtp || matches!(packet, Packet::Control(_)) };
        let lost_at = (!is_sip && self.chance(loss)).then(|| self.rng.f64());
        let held = if !is_sip && self.chance(reorder) { self.between(0, HELD_BACK) } else { 0 };
        let (delay, unseen) = (self.links[index].delay + self.between(0, jitter), self.chance(capture_loss));
        let link = &mut self.links[index];
        let share = link.tap.map_or(0.0, |tap| if way == Way::Down { tap } else { 1.0 - tap });
        // Jitter alone keeps the order; a packet that is held back lets later ones pass.
        let latest = &mut link.latest[way as usize];
        latest[0] = latest[0].max(self.now + (delay as f64 * share) as Nanos);
        latest[1] = latest[1].max(latest[0]).max(self.now + delay);
        let (tap_at, arrives_at) = (latest[0] + (held as f64 * share) as Nanos, latest[1] + held);
        if link.tap.is_some() && captured && !unseen && lost_at.is_none_or(|at| at >= share) {
            let [src, dst] = [way as usize, 1 - way as usize].map(|end| match (&packet, link.ends[end]) {
                (Packet::Control(_), port) => port.floor,
                (Packet::Rtp { .. }, port) => port.floor.host.at(port.media),
                (Packet::Sip(..), port) => port.floor.host.at(5060),
            });
            let tapped = Tapped {
                link: index,
                src,
                dst,
                way,
                packet: packet.clone(),
                marked: self.marked.take_if(|link| *link == index).is_some(),
            };
            self.after(tap_at - self.now, Happening::Tap(Box::new(tapped)));
        }
        if lost_at.is_none() {
            self.after(arrives_at - self.now, Happening::Arrive(index, way, packet));
        }
    }
}
