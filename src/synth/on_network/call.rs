//! The parties of one call, and how they address each other.

use super::parties::{Client, Outlet, Relay, Server};
use crate::capture::time::{MILLI, SECOND};
use crate::synth::person::Person;
use crate::synth::plan::{Ports, Topology};
use crate::synth::world::{Happening, Way, World};

pub struct Call {
    pub id: u64,
    pub world: World,
    pub people: Vec<Person>,
    pub clients: Vec<Client>,
    pub server: Server,
    pub relay: Relay,
    /// One for each link.
    pub outlets: Vec<Outlet>,
    /// The originator asks for the floor in its INVITE, and is granted it in the answer.
    pub implicit: bool,
    pub granted_in_sdp: bool,
}

impl Call {
    pub fn new(id: u64, mut world: World, people: Vec<Person>) -> Self {
        let clients: Vec<_> = people.iter().map(|person| Client::new(&mut world, person.ssrc)).collect();
        let (server, relay) = (Server::new(&mut world, &people), Relay::new(&mut world, people.len()));
        let implicit = world.plan.vary && world.rng.bool();
        let granted_in_sdp = implicit && world.plan.topology == Topology::Direct && world.rng.bool();
        world.after(0, Happening::Enter(0));
        for index in 0..people.len() {
            let leaves_early = world.plan.vary && !world.plan.is_staged() && world.chance(0.1);
            let stays = if leaves_early {
                world.between(2 * SECOND, world.plan.duration)
            } else {
                world.plan.duration + world.between(0, 200 * MILLI)
            };
            world.after(stays, Happening::Hang(index));
        }
        // A client of an early release takes RTP for the answer to its Release, so the time of each packet matters to
        // floor control. Nor does it know Unicast Media Flow Control.
        let is_current = |link: usize| clients.get(link).is_some_and(|client| !client.legacy);
        let outlets = (0..world.links.len())
            .map(|link| {
                let is_servers = world.plan.topology == Topology::Direct || link >= people.len();
                Outlet::new(&mut world, is_servers.then_some(server.ssrc), is_current(link))
            })
            .collect();
        let listener = world.side_rng.usize(..people.len());
        if world.habits.controls_flow && is_current(listener) {
            world.after(SECOND, Happening::ControlFlow(listener));
        }
        Self { id, world, people, clients, server, relay, outlets, implicit, granted_in_sdp }
    }

    /// The link of the server's leg to a participant.
    pub fn upper_link(&self, index: usize) -> usize {
        match self.world.plan.topology {
            Topology::Participating | Topology::Mbms => self.people.len() + index,
            Topology::NonControlling => self.people.len(),
            _ => index,
        }
    }

    pub fn has_floor_ssrcs(&self) -> bool {
        self.world.plan.ports == Ports::Multiplexed || self.world.habits.floor_ssrcs
    }

    /// The header SSRC of the messages that a client sends, or that the server sends it.
    pub fn header_ssrc(&self, index: usize, way: Way) -> u32 {
        let own = self.people[index].ssrc;
        match way {
            _ if self.has_floor_ssrcs() => own.rotate_left(8 + 8 * way as u32) ^ self.id as u32,
            Way::Up => own,
            Way::Down => self.server.ssrc,
        }
    }

    /// The header SSRC of the party that a client has its session with.
    pub fn first_hop_ssrc(&self, index: usize) -> u32 {
        if self.world.plan.topology == Topology::NonControlling {
            self.relay.ssrc
        } else {
            self.header_ssrc(index, Way::Down)
        }
    }
}
