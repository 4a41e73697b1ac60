//! The parties of one call, and how they address each other.

use super::parties::{Client, DownlinkMedia, Relay, Server};
use super::spoiled_burst::SpoiledBurst;
use crate::capture::time::{MILLI, SECOND};
use crate::synth::fault::Fault;
use crate::synth::form::Form;
use crate::synth::person::Person;
use crate::synth::plan::{CallType, Point, Ports, Topology};
use crate::synth::world::{LinkDirection, SimulationEvent, World};

pub struct SimulatedCall {
    pub id: u64,
    pub world: World,
    pub people: Vec<Person>,
    pub clients: Vec<Client>,
    pub server: Server,
    pub relay: Relay,
    /// One for each link.
    pub outlets: Vec<DownlinkMedia>,
    /// The originator asks for the floor in its INVITE, and is granted it in the answer.
    pub implicit: bool,
    pub granted_in_sdp: bool,
    /// The participant whose set-up a fault would concern.
    pub culprit: usize,
    pub spoiled: Option<SpoiledBurst>,
}

/// When the originator calls, and when each participant hangs up.
fn plan_stays(world: &mut World, size: usize) {
    world.after(0, SimulationEvent::Enter(0));
    for index in 0..size {
        let leaves_early = world.plan.vary && !world.plan.is_staged() && world.chance(0.1);
        let stays = if leaves_early {
            world.between(2 * SECOND, world.plan.duration)
        } else {
            world.plan.duration + world.between(0, 200 * MILLI)
        };
        world.after(stays, SimulationEvent::Hang(index));
    }
}

/// Who upgrades the call, and when; and for half of the calls, when that user cancels the upgrade.
fn plan_upgrade(world: &mut World, size: usize) {
    if world.plan.upgrade.is_none() {
        return;
    }
    let duration = world.plan.duration;
    let index = world.call_control_rng.usize(..size);
    let upgrades_after = world.call_control_rng.i64(duration / 4..=duration / 2);
    world.after(upgrades_after, SimulationEvent::ChangeType(index));
    if world.call_control_rng.bool() {
        world.after(upgrades_after + duration / 3, SimulationEvent::ChangeType(index));
    }
}

/// The outlet of each link, and the listener who may stop its media.
fn set_up_media(world: &mut World, clients: &[Client], server_ssrc: u32) -> Vec<DownlinkMedia> {
    // A client of an early release takes RTP for the answer to its Release, so the time of each packet matters to
    // floor control. Nor does it know Unicast Media Flow Control.
    let is_current = |link: usize| clients.get(link).is_some_and(|client| !client.legacy);
    let outlets = (0..world.links.len())
        .map(|link| {
            let is_servers = world.plan.topology == Topology::Direct || link >= clients.len();
            DownlinkMedia::new(world, is_servers.then_some(server_ssrc), is_current(link))
        })
        .collect();
    let listener = world.side_rng.usize(..clients.len());
    if world.habits.controls_flow && is_current(listener) {
        world.after(SECOND, SimulationEvent::ControlFlow(listener));
    }
    outlets
}

impl SimulatedCall {
    pub fn new(id: u64, mut world: World, people: Vec<Person>) -> Self {
        let clients: Vec<_> = people.iter().map(|person| Client::new(&mut world, person.ssrc)).collect();
        let server = Server::new(&mut world, &people);
        let relay = Relay::new(&mut world, people.len());
        let form = world.plan.chosen_form();
        let is_of_originator = matches!(form, Some(Form::ImplicitRequest | Form::UnofferedGrant));
        let implicit = is_of_originator
            || world.plan.call_type == CallType::AmbientListening
            || world.plan.vary && world.rng.bool();
        let granted_in_sdp = match form {
            _ if is_of_originator => form == Some(Form::UnofferedGrant),
            _ => implicit && world.plan.topology == Topology::Direct && world.rng.bool(),
        };
        plan_stays(&mut world, people.len());
        plan_upgrade(&mut world, people.len());
        let outlets = set_up_media(&mut world, &clients, server.ssrc);
        let is_invited = form == Some(Form::JoinerUntold) || world.plan.fault == Some(Fault::MissingDisconnect);
        let culprit = match world.plan.point {
            _ if is_of_originator => 0,
            Point::Client => 0,
            _ => world.side_rng.usize(usize::from(is_invited)..people.len()),
        };
        Self { id, world, people, clients, server, relay, outlets, implicit, granted_in_sdp, culprit, spoiled: None }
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
    pub fn header_ssrc(&self, index: usize, way: LinkDirection) -> u32 {
        let own = self.people[index].ssrc;
        match way {
            _ if self.has_floor_ssrcs() => own.rotate_left(8 + 8 * way as u32) ^ self.id as u32,
            LinkDirection::Up => own,
            LinkDirection::Down => self.server.ssrc,
        }
    }

    /// The header SSRC of the party that a client has its session with.
    pub fn first_hop_ssrc(&self, index: usize) -> u32 {
        if self.world.plan.topology == Topology::NonControlling {
            self.relay.ssrc
        } else {
            self.header_ssrc(index, LinkDirection::Down)
        }
    }
}
