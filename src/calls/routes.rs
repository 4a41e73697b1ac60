//! Which addresses lead to which leg, and which directions the capture shows.

use super::leg::{Leg, LegKey};
use super::party::Side;
use crate::capture::time::Nanos;
use crate::capture::{Endpoint, FlowId, Host};
use foldhash::{HashMap, HashSet};
use slotmap::SecondaryMap;
use std::collections::hash_map::Entry;

/// Beyond this, a leg counts as seen both ways only if both its ends have sent on it.
const MAX_HOST_PAIRS: usize = 1 << 18;

/// From where, and to where.
pub type Flow = (Endpoint, Endpoint);

/// A flow that stands for one direction of a leg.
#[derive(Clone, Copy)]
pub struct Detour {
    pub to: Flow,
    /// It holds until its sender has sent by another way after this.
    pub used_at: Nanos,
    /// SDP says whose it is.
    pub is_sure: bool,
}

/// What tells legs apart that share addresses and ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    None,
    /// The header SSRC, under `mc_floor_ssrc`.
    Ssrc(u32),
    /// A participant behind a non-controlling function, by its Track Info reference.
    Reference(u32),
}

/// One direction of a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Route(FlowId, u64);

impl Route {
    fn new((src, dst): Flow, tag: Tag) -> Self {
        Self::by_id(FlowId::of(src, dst), tag)
    }

    /// The tag goes in one word, which is quick to hash and compare.
    fn by_id(flow: FlowId, tag: Tag) -> Self {
        match tag {
            Tag::None => Self(flow, 0),
            Tag::Ssrc(ssrc) => Self(flow, 1 << 32 | u64::from(ssrc)),
            Tag::Reference(reference) => Self(flow, 2 << 32 | u64::from(reference)),
        }
    }
}

#[derive(Default)]
pub struct Routes {
    routes: HashMap<Route, (LegKey, Side)>,
    of_leg: SecondaryMap<LegKey, [(Flow, Tag); 2]>,
    detours: HashMap<Flow, Detour>,
    /// The server ports that have had two legs at a time.
    shared_ports: HashSet<Endpoint>,
    /// The latest leg on each server port.
    server_ports: HashMap<Endpoint, LegKey>,
    /// Which hosts have been seen sending to which.
    host_pairs: HashSet<(Host, Host)>,
    /// Floor control servers that have been seen receiving and sending it: a bit for each.
    servers: HashMap<Host, u8>,
}

impl Routes {
    /// The leg of a packet, and the side that sent it.
    pub fn find(&self, src: Endpoint, dst: Endpoint, tag: Tag) -> Option<(LegKey, Side)> {
        let direct = |(src, dst)| self.direct(FlowId::of(src, dst), tag);
        direct((src, dst)).or_else(|| direct(self.detours.get(&(src, dst))?.to))
    }

    /// As `find`, without detours.
    pub fn direct(&self, flow: FlowId, tag: Tag) -> Option<(LegKey, Side)> {
        self.routes.get(&Route::by_id(flow, tag)).copied()
    }

    pub fn detour(&self, flow: Flow) -> Option<Detour> {
        self.detours.get(&flow).copied()
    }

    pub fn sure_detour(&self, flow: Flow) -> Option<(LegKey, Side)> {
        self.detour(flow).filter(|it| it.is_sure).and_then(|it| self.find(it.to.0, it.to.1, Tag::None))
    }

    pub fn detours(&self) -> usize {
        self.detours.len()
    }

    pub fn set_detour(&mut self, flow: Flow, detour: Option<Detour>) {
        self.detours.remove(&flow);
        self.detours.extend(detour.filter(|it| it.to != flow).map(|it| (flow, it)));
    }

    pub fn forget_dead_ends(&mut self) {
        self.detours.retain(|_, it| self.routes.contains_key(&Route::new(it.to, Tag::None)));
    }

    /// The tags of what the client and the server send.
    pub fn tags(&self, key: LegKey) -> [Tag; 2] {
        self.of_leg.get(key).map_or([Tag::None; 2], |routes| routes.map(|(_, tag)| tag))
    }

    pub fn is_alone_on_port(&self, leg: &Leg) -> bool {
        !self.shared_ports.contains(&leg.server())
    }

    /// The tag of what the client sends.
    pub fn tag(&self, key: LegKey) -> Tag {
        self.tags(key)[Side::Client as usize]
    }

    /// `tags` are those of the messages from the client and from the server.
    pub fn set(&mut self, key: LegKey, leg: &Leg, tags: [Tag; 2]) {
        self.drop_routes(key);
        let routes = [((leg.client(), leg.server()), tags[0]), ((leg.server(), leg.client()), tags[1])];
        for side in [Side::Server, Side::Client] {
            let (flow, tag) = routes[side as usize];
            // Until its SDP answer has given it both tags, a leg does not take the place of one that has none.
            let entry = self.routes.entry(Route::new(flow, tag)).or_insert((key, side));
            if tag != Tag::None || tags == [Tag::None; 2] {
                *entry = (key, side);
            }
            self.detours.remove(&flow);
        }
        self.of_leg.insert(key, routes);
    }

    fn drop_routes(&mut self, key: LegKey) {
        for (flow, tag) in self.of_leg.remove(key).into_iter().flatten() {
            if let Entry::Occupied(entry) = self.routes.entry(Route::new(flow, tag))
                && entry.get().0 == key
            {
                entry.remove();
            }
        }
    }

    /// Gives the leg that was the latest on that port.
    pub fn serve(&mut self, server: Endpoint, key: LegKey) -> Option<LegKey> {
        let other = self.server_ports.insert(server, key).filter(|&other| other != key);
        self.shared_ports.extend(other.map(|_| server));
        other
    }

    pub fn latest_on_port(&self, server: Endpoint) -> Option<LegKey> {
        self.server_ports.get(&server).copied()
    }

    pub fn is_server(&self, host: Host) -> bool {
        self.servers.contains_key(&host)
    }

    /// The `heir` takes its place as the latest on the server's port.
    pub fn remove(&mut self, key: LegKey, server: Endpoint, heir: Option<LegKey>) {
        self.drop_routes(key);
        if self.server_ports.get(&server) == Some(&key) {
            self.server_ports.remove(&server);
            self.server_ports.extend(heir.map(|heir| (server, heir)));
            if heir.is_none() {
                self.shared_ports.remove(&server);
            }
        }
    }

    pub fn saw_packet(&mut self, src: Host, dst: Host) {
        if self.host_pairs.len() < MAX_HOST_PAIRS {
            self.host_pairs.insert((src, dst));
        }
    }

    pub fn saw_message(&mut self, server: Host, from: Side) {
        if self.servers.len() < MAX_HOST_PAIRS {
            *self.servers.entry(server).or_default() |= 1 << from as u8;
        }
    }

    /// Whether the capture can be trusted to show both directions of a leg.
    pub fn is_two_way(&self, leg: &Leg) -> bool {
        let (client, server) = (leg.client().host, leg.server().host);
        let seen = |side, pair| leg.history().has_sent(side) || client != server && self.host_pairs.contains(&pair);
        seen(Side::Client, (client, server)) && seen(Side::Server, (server, client))
            || self.servers.get(&server) == Some(&3)
    }
}
