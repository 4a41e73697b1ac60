//! Shows each packet to the captures at its sender and at its receivers.

use super::{LinkDirection, PacketAtSite, SimulationEvent, World};
use crate::capture::time::Nanos;
use crate::synth::packet::Packet;
use crate::synth::plan::{Site, Topology};
use std::rc::Rc;

impl World {
    /// The sites at the lower end of a link, and the one at its upper end.
    fn sites_of(&self, link: usize) -> [Vec<Site>; 2] {
        let size = self.plan.participants;
        match self.plan.topology {
            Topology::Direct => [vec![Site::Client(link)], vec![Site::Server]],
            // The other devices get the packet through `hear`.
            Topology::OffNetwork => [vec![Site::Client(link)], Vec::new()],
            _ if link < size => [vec![Site::Client(link)], vec![Site::Relay]],
            Topology::Mbms if link >= 2 * size => {
                [(0..size).filter(|&index| Site::listens_to_mbms(index)).map(Site::Client).collect(), vec![Site::Relay]]
            }
            _ => [vec![Site::Relay], vec![Site::Server]],
        }
    }

    pub(super) fn show_at_sites(
        &mut self,
        link: usize,
        way: LinkDirection,
        packet: &Packet,
        arrives_at: Option<Nanos>,
    ) {
        let ([src, dst], _) = self.links[link].route(way, packet);
        let ip_id = (self.scheduled % 0xffff) as u16 + 1;
        let seen = Rc::new(PacketAtSite { link, src, dst, ip_id, packet: packet.clone() });
        let mut sites = self.sites_of(link);
        sites.rotate_left(way as usize);
        let [senders, receivers] = sites;
        self.after(0, SimulationEvent::Show(senders, seen.clone()));
        if let Some(at) = arrives_at {
            self.after(at - self.now, SimulationEvent::Reach(receivers, seen));
        }
    }

    /// Off-network, a device hears the packet that has just arrived.
    pub fn hear(&mut self, device: usize, packet: &Packet) {
        let is_captured = self.plan.rtp || matches!(packet, Packet::Control(_));
        if let Some(seen) = self.latest_arrival.clone().filter(|_| is_captured) {
            self.after(0, SimulationEvent::Show(vec![Site::Client(device)], seen));
        }
    }
}
