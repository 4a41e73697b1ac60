//! Finds an on-network leg by the addresses of a packet. A *route* leads from one direction of a leg to the leg.

use crate::calls::leg::{Leg, LegKey};
use crate::calls::party::Side;
use crate::capture::time::Nanos;
use crate::capture::{Datagram, Endpoint, FlowId};
use foldhash::{HashMap, HashSet};
use slotmap::SecondaryMap;
use std::collections::hash_map::Entry;

/// The packets from one address and port to another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct UdpFlow {
    pub src: Endpoint,
    pub dst: Endpoint,
}

/// The addresses of a leg's two ends.
#[derive(Clone, Copy)]
pub struct LegAddresses {
    pub client: Endpoint,
    pub server: Endpoint,
}

impl LegAddresses {
    pub fn of(leg: &Leg) -> Self {
        Self { client: leg.client(), server: leg.server() }
    }
}

impl UdpFlow {
    pub fn of(datagram: &Datagram<'_>) -> Self {
        Self { src: datagram.src, dst: datagram.dst }
    }

    /// The flow on which one side of a leg sends.
    pub fn sent_by(leg: &Leg, from: Side) -> Self {
        Self { src: leg.address(from), dst: leg.address(from.other()) }
    }

    pub fn reversed(self) -> Self {
        Self { src: self.dst, dst: self.src }
    }

    /// The flow's addresses as the ends of a leg, if the side `from` is the flow's sender.
    pub fn ends(self, from: Side) -> LegAddresses {
        match from {
            Side::Client => LegAddresses { client: self.src, server: self.dst },
            Side::Server => LegAddresses { client: self.dst, server: self.src },
        }
    }
}

/// A further flow that carries one direction of a leg, as when a party sends from another port than it listens on.
#[derive(Clone, Copy)]
pub struct AlternateFlow {
    /// The leg's own flow in that direction.
    pub main_flow: UdpFlow,
    /// The alternate flow holds until its sender has used another flow after this time.
    pub used_at: Nanos,
    /// SDP says whose the flow is.
    pub is_by_sdp: bool,
}

/// What tells apart the messages of legs that have the same addresses and ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Discriminator {
    /// The addresses and ports are enough.
    None,
    /// The header SSRC, where SDP has `mc_floor_ssrc`.
    Ssrc(u32),
    /// The Track Info reference of a participant that a non-controlling function serves.
    Reference(u32),
}

impl Discriminator {
    /// Those of a leg that is found by its addresses and ports alone, in both directions.
    pub const NEITHER: [Self; 2] = [Self::None; 2];
}

/// One direction of a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Route {
    flow: FlowId,
    discriminator: Discriminator,
}

impl Route {
    fn new(flow: UdpFlow, discriminator: Discriminator) -> Self {
        Self { flow: FlowId::of(flow.src, flow.dst), discriminator }
    }
}

#[derive(Default)]
pub struct Routes {
    /// The leg of each route, and the side that sends on it.
    routes: HashMap<Route, (LegKey, Side)>,
    /// The two routes of each leg, by the side that sends.
    of_leg: SecondaryMap<LegKey, [Route; 2]>,
    alternates: HashMap<UdpFlow, AlternateFlow>,
    /// The latest leg on each server port.
    latest_on_port: HashMap<Endpoint, LegKey>,
    /// The server ports that have had two legs at a time.
    shared_ports: HashSet<Endpoint>,
}

impl Routes {
    /// The leg that a flow belongs to by its addresses alone, and the side that sends on the flow.
    pub fn find(&self, flow: UdpFlow) -> Option<(LegKey, Side)> {
        self.find_with(flow, Discriminator::None)
    }

    /// As `find`, for a leg that has this discriminator.
    pub fn find_with(&self, flow: UdpFlow, discriminator: Discriminator) -> Option<(LegKey, Side)> {
        let look_up = |flow| self.routes.get(&Route::new(flow, discriminator)).copied();
        look_up(flow).or_else(|| look_up(self.alternates.get(&flow)?.main_flow))
    }

    /// The discriminators of a leg, by the side that sends.
    pub fn discriminators(&self, key: LegKey) -> [Discriminator; 2] {
        self.of_leg.get(key).map_or(Discriminator::NEITHER, |routes| routes.map(|route| route.discriminator))
    }

    /// The discriminator of the messages that a leg's client sends.
    pub fn client_discriminator(&self, key: LegKey) -> Discriminator {
        self.discriminators(key)[Side::Client as usize]
    }

    /// Replaces the routes of a leg. `discriminators` are by the side that sends.
    pub fn set(&mut self, key: LegKey, leg: &Leg, discriminators: [Discriminator; 2]) {
        self.remove_routes(key);
        let routes = Side::BOTH.map(|from| Route::new(UdpFlow::sent_by(leg, from), discriminators[from as usize]));
        for from in [Side::Server, Side::Client] {
            let route = routes[from as usize];
            // Until the SDP answer comes, a leg may have a discriminator in one direction only. In the other
            // direction it must not displace a leg that has none at all.
            let is_incomplete = route.discriminator == Discriminator::None && discriminators != Discriminator::NEITHER;
            if is_incomplete {
                self.routes.entry(route).or_insert((key, from));
            } else {
                self.routes.insert(route, (key, from));
            }
            self.alternates.remove(&UdpFlow::sent_by(leg, from));
        }
        self.of_leg.insert(key, routes);
    }

    /// Removes a leg. If it was the latest on its server's port, `next_on_port` takes that place.
    pub fn remove(&mut self, key: LegKey, server: Endpoint, next_on_port: Option<LegKey>) {
        self.remove_routes(key);
        if self.latest_on_port(server) != Some(key) {
            return;
        }
        if let Some(next) = next_on_port {
            self.latest_on_port.insert(server, next);
        } else {
            self.latest_on_port.remove(&server);
            self.shared_ports.remove(&server);
        }
    }

    /// Removes the routes of a leg, except one that another leg has taken over.
    fn remove_routes(&mut self, key: LegKey) {
        let Some(routes) = self.of_leg.remove(key) else { return };
        for route in routes {
            if let Entry::Occupied(entry) = self.routes.entry(route)
                && entry.get().0 == key
            {
                entry.remove();
            }
        }
    }

    pub fn alternate(&self, flow: UdpFlow) -> Option<AlternateFlow> {
        self.alternates.get(&flow).copied()
    }

    pub fn alternate_count(&self) -> usize {
        self.alternates.len()
    }

    /// Makes `flow` an alternate flow, unless it is the main flow itself.
    pub fn set_alternate(&mut self, flow: UdpFlow, alternate: AlternateFlow) {
        if alternate.main_flow == flow {
            self.remove_alternate(flow);
        } else {
            self.alternates.insert(flow, alternate);
        }
    }

    pub fn remove_alternate(&mut self, flow: UdpFlow) {
        self.alternates.remove(&flow);
    }

    /// Drops the alternate flows whose main flow no longer leads to a leg.
    pub fn forget_unused_alternates(&mut self) {
        self.alternates
            .retain(|_, alternate| self.routes.contains_key(&Route::new(alternate.main_flow, Discriminator::None)));
    }

    pub fn latest_on_port(&self, server: Endpoint) -> Option<LegKey> {
        self.latest_on_port.get(&server).copied()
    }

    /// Makes a leg the latest on a server's port. Gives the other leg that was the latest until now.
    pub fn set_latest_on_port(&mut self, server: Endpoint, key: LegKey) -> Option<LegKey> {
        let previous = self.latest_on_port.insert(server, key).filter(|&other| other != key);
        if previous.is_some() {
            self.shared_ports.insert(server);
        }
        previous
    }

    /// Whether the port of the leg's server has had no other leg at the same time.
    pub fn is_alone_on_port(&self, leg: &Leg) -> bool {
        !self.shared_ports.contains(&leg.server())
    }
}
