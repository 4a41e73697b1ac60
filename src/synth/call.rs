//! One on-network call: its parties, and who gets each happening.

use super::client::Client;
use super::packet::{Packet, Person};
use super::plan::{Ports, Topology};
use super::relay::Relay;
use super::server::Server;
use super::world::{Happening, Owner, Way, World};
use crate::capture::time::{MILLI, SECOND};
use crate::machine::{Event, Facts, Timer};
use crate::wire::Protocol;

pub struct Call {
    pub id: u64,
    pub world: World,
    pub people: Vec<Person>,
    pub clients: Vec<Client>,
    pub server: Server,
    pub relay: Relay,
    /// The originator asks for the floor in its INVITE, and is granted it in the answer.
    pub implicit: bool,
    pub granted_in_sdp: bool,
}

impl Call {
    pub fn new(id: u64, mut world: World, people: Vec<Person>) -> Self {
        let clients = people.iter().map(|person| Client::new(&mut world, person.ssrc)).collect();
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
        Self { id, world, people, clients, server, relay, implicit, granted_in_sdp }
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

    pub fn handle(&mut self, happening: Happening) {
        let (size, is_direct) = (self.people.len(), self.world.plan.topology == Topology::Direct);
        match happening {
            Happening::Arrive(link, way, Packet::Sip(step, _)) => self.sip_arrives(link, way, step),
            Happening::Arrive(link, way, Packet::Control(message))
                if message.kind.spec().protocol == Protocol::Session =>
            {
                self.session_message_arrives(link, way, &message);
            }
            Happening::Arrive(link, Way::Down, packet) if link < size => self.client_receives(link, &packet),
            Happening::Arrive(link, Way::Down, packet)
                if link >= 2 * size && self.world.plan.topology == Topology::Mbms =>
            {
                self.subchannel_delivers(&packet)
            }
            Happening::Arrive(link, Way::Down, packet) => self.relay_passes_down(link - size, packet),
            Happening::Arrive(link, Way::Up, packet) if is_direct => self.server_receives(link, &packet),
            Happening::Arrive(link, Way::Up, packet) if link < size => self.relay_passes_up(link, packet),
            Happening::Arrive(link, Way::Up, packet) => {
                let sender = match &packet {
                    Packet::Rtp { talker, .. } => Some(talker.index),
                    Packet::Control(message) if self.world.plan.topology == Topology::NonControlling => {
                        self.relay.participant(message)
                    }
                    _ => Some(link - size),
                };
                sender.inspect(|&index| self.server_receives(index, &packet));
            }
            Happening::Alarm(owner, timer) => match (self.world.expiry(owner, timer), owner) {
                (None, _) => {}
                (Some(event), Owner::Client(index)) => self.client_step(index, event, Facts::NONE),
                (Some(event), Owner::Mbms) => drop(self.mbms_step(event, None)),
                (Some(event), Owner::Session(index)) => self.session_step(index, event),
                (Some(event), owner) => self.server_timer(owner, event),
            },
            Happening::User(index, plans) if plans == self.clients[index].plans => self.user_acts(index),
            Happening::Button(index, event) => self.client_step(index, event, Facts::NONE),
            Happening::Remind => self.server_timer(Owner::General, Event::Expire(Timer::T7)),
            Happening::Resend(index) => self.resend(index),
            Happening::Drained => self.drained(),
            Happening::Voice(index, burst) if burst == self.clients[index].burst => self.speak(index),
            Happening::Enter(index) => self.enter(index),
            Happening::Hang(index) => self.hang_up(index),
            _ => {}
        }
    }
}
