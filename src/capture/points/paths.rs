//! Which flows of the points are one path?

use super::layout::Layout;
use super::packet::Packet;
use super::path::{Path, Place, Station};
use super::view::{InViews, ViewAddresses};
use crate::capture::address::Endpoint;
use crate::capture::batch::Slot;
use crate::capture::datagram::{ContentKind, FlowId};
use crate::capture::time::{LONG_AGO, Nanos};
use foldhash::HashMap;
use slotmap::SlotMap;

slotmap::new_key_type! {
    pub struct PathKey;
}

/// One direction of a path.
#[derive(Clone, Copy, Default)]
pub struct PathFlow {
    pub key: PathKey,
    /// The end that sends.
    pub from: usize,
}

/// Where the packets of a flow go that are not followed.
#[derive(Clone, Copy, Default)]
pub struct Route {
    pub addresses: ViewAddresses,
    pub views: InViews,
}

/// One direction of a path at one point. It has all that most RTP packets need, so that they cost one look-up.
#[derive(Clone)]
struct FlowAtPoint {
    path: PathFlow,
    /// The time of the latest RTP.
    media_at: Nanos,
    /// Its route, and the latest time for which that holds.
    route: Route,
    routed_until: Nanos,
}

pub struct Paths {
    pub all: SlotMap<PathKey, Path>,
    /// By point. Has both directions of each station.
    by_flow: Vec<HashMap<FlowId, FlowAtPoint>>,
}

impl Paths {
    pub fn new(points: usize) -> Self {
        Self { all: SlotMap::default(), by_flow: vec![HashMap::default(); points] }
    }

    pub fn find(&self, point: usize, packet: &Packet) -> Option<PathFlow> {
        self.by_flow[point].get(&packet.slot().flow_id).map(|flow| flow.path)
    }

    /// The path of a flow, and the place there of the flow's packets at a point.
    pub fn locate(&mut self, point: usize, flow: PathFlow) -> Option<(&mut Path, Place)> {
        let path = &mut self.all[flow.key];
        let place = Place { station: path.station_at(point)?, from: flow.from };
        Some((path, place))
    }

    /// Notes an RTP packet, and gives the time of the one before it on its flow. `None` if the flow is new.
    #[inline(always)]
    pub fn on_media(&mut self, point: usize, slot: &Slot) -> Option<Nanos> {
        Some(std::mem::replace(&mut self.by_flow[point].get_mut(&slot.flow_id)?.media_at, slot.stamp.time))
    }

    /// The route of a packet. Up to the time `steady_until` no path changes, and no point starts or stops.
    pub fn route(&mut self, point: usize, slot: &Slot, steady_until: Nanos, layout: &Layout) -> Option<&Route> {
        let flow = self.by_flow[point].get_mut(&slot.flow_id)?;
        let time = slot.stamp.time;
        if time > flow.routed_until {
            flow.route = route_of(&mut self.all[flow.path.key], point, flow.path.from, time, layout)?;
            flow.routed_until = steady_until;
        }
        Some(&flow.route)
    }

    /// Takes in the flow of a packet, which is new at its point. A new path has a station at each point that is known
    /// to see it under the same addresses.
    pub fn add(&mut self, point: usize, packet: &Packet, layout: &Layout) -> PathFlow {
        let ends = packet.ends();
        let hosts = ends.map(|end| end.host);
        let unchanged =
            || layout.in_line_with(point).filter(|(_, it)| it.host_pairs.iter().any(|pair| pair.is_unchanged));
        let known = unchanged().find_map(|(other, _)| {
            let key = self.find(other, packet).filter(|flow| self.all[flow.key].station_at(point).is_none())?.key;
            Some((key, self.all[key].stations[self.all[key].station_at(other)?].ends))
        });
        let (key, ends) = known.unwrap_or_else(|| (self.all.insert(Path::default()), ends));
        self.add_station(key, Station::new(point, ends));
        for (other, alignment) in unchanged() {
            let sees_hosts = alignment.host_pairs.iter().any(|it| it.is_unchanged && it.translate(hosts).is_some());
            // Several clients may share a host, each with a capture of its own, but their server's capture has them all.
            let is_listed =
                |&[src, dst]: &[Endpoint; 2]| layout.points[other].control_flows.contains(&FlowId::of(src, dst));
            let sees_path = sees_hosts && layout.points[point].parent == Some(other)
                || [ends, [ends[1], ends[0]]].iter().any(is_listed);
            if sees_path && self.find(other, packet).is_none() && self.all[key].station_at(other).is_none() {
                self.add_station(key, Station::new(other, ends));
            }
        }
        self.all[key].put_in_order(layout);
        if packet.content() == ContentKind::Media {
            self.on_media(point, packet.slot());
        }
        PathFlow { key, from: usize::from(ends != packet.ends()) }
    }

    fn add_station(&mut self, key: PathKey, station: Station) {
        let [first, second] = station.ends;
        for (id, from) in [(FlowId::of(second, first), 1), (FlowId::of(first, second), 0)] {
            let flows = &mut self.by_flow[station.point];
            let media_at = flows.get(&id).map_or(LONG_AGO, |flow| flow.media_at);
            let path = PathFlow { key, from };
            flows.insert(id, FlowAtPoint { path, media_at, route: Route::default(), routed_until: LONG_AGO });
        }
        self.all[key].stations.push(station);
    }

    /// Two paths without a common point are one. With `is_reversed`, the first end of one is the second of the other.
    pub fn join(&mut self, kept: PathKey, joining: PathKey, is_reversed: bool, layout: &Layout) {
        let Some(mut other) = self.all.remove(joining) else { return };
        for mut station in other.stations {
            if is_reversed {
                station.ends.reverse();
                station.control.reverse();
            }
            self.add_station(kept, station);
        }
        if is_reversed && let Some(addresses) = &mut other.addresses {
            addresses.reverse();
        }
        let path = &mut self.all[kept];
        path.addresses = path.addresses.or(other.addresses);
        path.put_in_order(layout);
    }

    pub fn forget_quiet_since(&mut self, since: Nanos) {
        self.all.retain(|_, path| path.active_at >= since);
        for flows in &mut self.by_flow {
            flows.retain(|_, flow| self.all.contains_key(flow.path.key));
        }
    }
}

fn route_of(path: &mut Path, point: usize, from: usize, time: Nanos, layout: &Layout) -> Option<Route> {
    let place = Place { station: path.station_at(point)?, from };
    let views = (!path.is_covered_by_copy(time, layout)).then(|| path.views_served_from(place, time, layout))?;
    Some(Route { addresses: path.addresses(from, layout), views })
}
