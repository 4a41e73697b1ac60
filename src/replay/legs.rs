//! Finds the leg of a message, and opens and closes legs.

use super::leg::{End, Ends, Leg, Side};
use super::{LegKey, Replay, Role};
use crate::capture::time::{NEVER, Nanos};
use crate::capture::{Datagram, Duplicate, Endpoint, Host};
use crate::machine::Timer;
use crate::wire::{Item, Kind, Message, Packets, Sender, field, source};
use foldhash::{HashMap, HashSet};
use std::collections::hash_map::Entry;

/// Legs alive at one time. Each takes about 3 KiB.
pub const MAX_LEGS: usize = super::capacity(250_000);
const MAX_HOST_PAIRS: usize = 1 << 18;

/// What tells legs apart that share addresses and ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Tag {
    None,
    /// The header SSRC, under `mc_floor_ssrc`.
    Ssrc(u32),
    /// A participant behind a non-controlling function, by its Track Info reference.
    Reference(u32),
}

/// One direction of a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub src: Endpoint,
    pub dst: Endpoint,
    pub tag: Tag,
}

impl std::hash::Hash for Route {
    #[inline(always)]
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        let (Tag::Ssrc(tag) | Tag::Reference(tag)) = self.tag else { return (self.src, self.dst).hash(state) };
        (self.src, self.dst, tag).hash(state);
    }
}

#[derive(Default)]
pub struct Directory {
    pub routes: HashMap<Route, (LegKey, Side)>,
    /// The latest leg on each server port.
    pub server_ports: HashMap<Endpoint, LegKey>,
    /// Which hosts have been seen sending to which.
    host_pairs: HashSet<(Host, Host)>,
    /// Floor control servers that have been seen sending and receiving it: a bit for each.
    servers: HashMap<Host, u8>,
    /// When sequence numbers last started again on a server port.
    pub restarts: HashMap<Endpoint, Nanos>,
}

impl Directory {
    fn drop_routes(&mut self, key: LegKey, routes: &[Route]) {
        for &route in routes {
            if let Entry::Occupied(entry) = self.routes.entry(route)
                && entry.get().0 == key
            {
                entry.remove();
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
        let seen = |side: Side, pair| leg.ends[side].has_sent() || client != server && self.host_pairs.contains(&pair);
        seen(Side::Client, (client, server)) && seen(Side::Server, (server, client))
            || self.servers.get(&server) == Some(&3)
    }
}

impl Replay<'_> {
    /// The leg of a message and the side that sent it; `None` past the limit on legs.
    #[inline(always)]
    pub(super) fn locate(&mut self, datagram: &Datagram<'_>, message: &Message<'_>) -> Option<(LegKey, Side)> {
        let route = |tag| Route { src: datagram.src, dst: datagram.dst, tag };
        if self.dialogs.shares_ports {
            if let Some(&found) = self.directory.routes.get(&route(Tag::Ssrc(message.ssrc))) {
                return Some(found);
            }
            if self.dialogs.expects_ssrc(datagram.src, datagram.dst, message.ssrc) {
                return self.open_for(datagram, message);
            }
        }
        self.directory.routes.get(&route(Tag::None)).copied().or_else(|| self.open_for(datagram, message))
    }

    fn route_of(&self, datagram: &Datagram<'_>) -> Option<(LegKey, Side)> {
        self.directory.routes.get(&Route { src: datagram.src, dst: datagram.dst, tag: Tag::None }).copied()
    }

    pub(super) fn has_leg(&self, datagram: &Datagram<'_>) -> bool {
        self.route_of(datagram).is_some()
    }

    pub(super) fn sending_side(&self, datagram: &Datagram<'_>) -> Option<Side> {
        self.route_of(datagram).map(|(_, side)| side)
    }

    /// A packet that was taken for a copy may be a message of its own that only looks the same.
    #[cold]
    pub(super) fn copied(&mut self, datagram: &Datagram<'_>, copy: Duplicate) {
        let Some(Item::Message(message, None)) = Packets::new(datagram.payload, 0).next() else { return };
        let reference = message.track_info().and_then(|track| track.references().next_back()).map(Tag::Reference);
        let mut routes = reference.into_iter().chain([Tag::Ssrc(message.ssrc), Tag::None]).map(|tag| Route {
            src: datagram.src,
            dst: datagram.dst,
            tag,
        });
        let Some(&(key, from)) = routes.find_map(|route| self.directory.routes.get(&route)) else { return };
        let leg = &mut self.legs[key];
        if let Some(named) = message.acknowledged().filter(|_| message.kind == Kind::Ack) {
            leg.cover(&self.cx, from, named, None);
        } else if copy.is_doubtful && leg.ends[from.other()].last_at >= copy.original_at {
            // It may answer what the peer has sent meanwhile.
            leg.forget(self.cx.now.at);
        } else if copy.is_doubtful && message.ack {
            leg.may_have_asked(&mut self.cx, message.kind, from.other());
        }
    }

    /// A message has passed of which not even the header can be read.
    pub(super) fn blind_spot(&mut self, datagram: &Datagram<'_>) {
        if let Some((key, _)) = self.route_of(datagram) {
            self.legs[key].forget(self.cx.now.at);
        }
    }

    #[cold]
    fn open_for(&mut self, datagram: &Datagram<'_>, message: &Message<'_>) -> Option<(LegKey, Side)> {
        let (src, dst) = (datagram.src, datagram.dst);
        let stated = match (self.cx.settings.role(src), self.cx.settings.role(dst)) {
            (Some(Role::Participant), _) | (_, Some(Role::Controlling)) => Some(Side::Client),
            (_, Some(Role::Participant)) | (Some(Role::Controlling), _) => Some(Side::Server),
            _ => None,
        };
        let from = stated.unwrap_or(match message.nominal_kind().spec().sender {
            Sender::Client => Side::Client,
            Sender::Server => Side::Server,
            Sender::Either if message.number(field::SOURCE) == Some(source::CONTROLLING) => Side::Server,
            Sender::Either if message.acknowledged() == Some(Kind::Release) => Side::Server,
            Sender::Either if message.number(field::SOURCE) == Some(source::PARTICIPANT) => Side::Client,
            Sender::Either if self.directory.server_ports.contains_key(&src) => Side::Server,
            Sender::Either => Side::Client,
        });
        let (client, server) = if from == Side::Client { (src, dst) } else { (dst, src) };
        let key = self.open_leg(client, server, Some((from, message.ssrc)))?;
        self.legs[key].votes = if stated.is_some() { i32::MAX / 2 } else { 0 };
        Some((key, from))
    }

    /// Opens a leg with its routes, its SIP dialog and a first guess at its call.
    /// `header` is the side and SSRC of the message that shows it.
    pub(super) fn open_leg(
        &mut self,
        client: Endpoint,
        server: Endpoint,
        header: Option<(Side, u32)>,
    ) -> Option<LegKey> {
        let key = self.new_leg(client, server)?;
        let tags = self.claim_dialog(key, header).unwrap_or([Tag::None; 2]);
        self.set_routes(key, tags);
        let neighbour = self.directory.server_ports.insert(server, key).and_then(|other| self.legs.get(other));
        let is_recent = |other: &&Leg| {
            self.cx.now.at - other.active_at < self.cx.settings.timer(Timer::T4) && other.ended.is_none()
        };
        if let Some(other) = neighbour.filter(is_recent).filter(|_| tags == [Tag::None; 2]) {
            self.guess_together(key, other.key);
        }
        self.find_relays(key);
        Some(key)
    }

    /// A leg in a call of its own, that no route leads to yet.
    pub(super) fn new_leg(&mut self, client: Endpoint, server: Endpoint) -> Option<LegKey> {
        if self.legs.len() >= MAX_LEGS {
            self.intake.tally.over_limit(self.cx.now, "live legs", MAX_LEGS);
            return None;
        }
        let end = |address, role| End::new(address, role, self.cx.settings.role(address));
        let ends = Ends([end(client, Role::Participant), end(server, Role::Server)]);
        let id = self.roster.add(client, server, Role::Participant, self.cx.now);
        let call = self.calls.insert(Default::default());
        let key = self.legs.insert_with_key(|key| Leg::new(key, id, ends, call, &self.cx));
        self.calls[call].members.push(key);
        self.media.list(&self.legs[key]);
        Some(key)
    }

    /// `tags` are those of the messages from the client and from the server.
    pub(super) fn set_routes(&mut self, key: LegKey, tags: [Tag; 2]) {
        let leg = &mut self.legs[key];
        let has_another_tag = |side: Side| matches!((tags[side as usize], leg.ends[side].ssrc), (Tag::Ssrc(tag), Some(seen)) if tag != seen && leg.ends[side].has_sent());
        if has_another_tag(Side::Client) || has_another_tag(Side::Server) {
            // What it has carried so far was of another call.
            leg.forget(self.cx.now.at);
            leg.sequence = Default::default();
        }
        self.directory.drop_routes(key, &std::mem::take(&mut leg.routes));
        for side in [Side::Server, Side::Client] {
            let route =
                Route { src: leg.ends[side].address, dst: leg.ends[side.other()].address, tag: tags[side as usize] };
            self.directory.routes.insert(route, (key, side));
            leg.routes.push(route);
        }
    }

    /// Ends a leg and gives its ports to a new one, for a new call or with its ends exchanged.
    #[cold]
    pub(super) fn reopen(&mut self, key: LegKey, exchanged: bool) -> Option<LegKey> {
        let old = self.close_leg(key)?;
        if exchanged {
            let new = self.open_leg(old.server(), old.client(), None)?;
            self.legs[new].opaque = old.opaque;
            self.roster.get(old.id).void = true;
            self.roster.join(old.id, self.legs[new].id);
            return Some(new);
        }
        let new = match old.routes.first().map(|route| route.tag) {
            Some(Tag::Reference(reference)) => {
                self.open_behind(old.relayed.trunk.filter(|&it| self.legs.contains_key(it))?, reference)?
            }
            _ => {
                self.open_leg(old.client(), old.server(), old.ends[Side::Server].ssrc.map(|ssrc| (Side::Server, ssrc)))?
            }
        };
        let leg = &mut self.legs[new];
        (leg.votes, leg.two_way, leg.may_be_off_network, leg.session) = (old.votes, old.two_way, false, old.session);
        leg.opaque = old.opaque;
        // A new call may show only in the answer to its first Release.
        if old.ended.is_none()
            && old.hold.released.is_some_and(|it| self.cx.in_flight(it.at))
            && old.hold.granted.is_none()
        {
            leg.belief = old.belief;
        }
        leg.ends[Side::Client].role = old.ends[Side::Client].role;
        self.inherit_trunk(new, old.relayed);
        self.learn_ssrc(new, old.ends[Side::Client].ssrc);
        self.legs[new].ends[Side::Client].ssrc = old.ends[Side::Client].ssrc;
        Some(new)
    }

    /// Reports what is overdue on a leg, and sets its alarm for the next deadline.
    pub(super) fn settle_leg(&mut self, key: LegKey, closing: bool) {
        let (leg, cx) = (&mut self.legs[key], &mut self.cx);
        leg.two_way = leg.two_way || self.directory.is_two_way(leg);
        let (call, sure) = (&self.calls[leg.call], leg.sure);
        let grace = cx.settings.timer(Timer::T3) + cx.settings.answer_timeout;
        let may_be_revoking = |at| !(sure && call.sees_holder) || call.revoked_at > at - grace;
        let mut next = leg.settle_attempt(cx, closing, may_be_revoking).min(leg.settle_revoke(cx, closing));
        if !leg.asked.is_empty() {
            next = next.min(leg.settle_acks(cx, closing));
        }
        if !leg.parked.is_empty() {
            next = next.min(leg.prove(cx));
        }
        next = next.min(leg.settle_lingering(cx.now.at)).min(leg.settle_story(cx));
        leg.wake(cx, if closing { NEVER } else { next });
    }

    pub(super) fn close_leg(&mut self, key: LegKey) -> Option<Leg> {
        self.legs.get(key)?;
        self.settle_leg(key, true);
        self.leave_call(key, true);
        let mut leg = self.legs.remove(key)?;
        for (anomaly, proof) in std::mem::take(&mut leg.parked) {
            leg.report_unproven(&mut self.cx, anomaly, proof);
        }
        self.directory.drop_routes(key, &leg.routes);
        if self.directory.server_ports.get(&leg.server()) == Some(&key) {
            self.directory.server_ports.remove(&leg.server());
        }
        self.media.unlist(&leg);
        self.relays.unlist(&leg);
        if !leg.two_way && leg.needs_answers {
            self.intake.tally.one_way.add(self.roster.get(leg.id).first);
        }
        self.intake.tally.shared_ports += u64::from(leg.ssrc_changes > 1);
        self.intake.tally.without_media += u64::from(leg.hold.ended_at.is_some() && !leg.hold.media.followed);
        let entry = self.roster.get(leg.id);
        (entry.role, entry.ssrc) = (leg.ends[Side::Client].role, leg.ends[Side::Client].ssrc.or(leg.granted_ssrc));
        entry.user = leg.user.as_ref().map(|user| String::from_utf8_lossy(&user.id).into()).or(entry.user.take());
        if let Some(upper) = leg.relayed.upper_id {
            self.roster.join(leg.id, upper);
        }
        Some(leg)
    }
}
