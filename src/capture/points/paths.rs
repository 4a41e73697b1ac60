//! Which flows of the points are one path, and in which order does the path pass those points?

use super::feed::Packet;
use super::layout::Layout;
use super::view::{PathEnd, View};
use crate::capture::address::Endpoint;
use crate::capture::datagram::FlowId;
use crate::capture::time::{LONG_AGO, Nanos};
use foldhash::HashMap;
use slotmap::SlotMap;
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::VecDeque;

slotmap::new_key_type! {
    pub struct PathKey;
}

/// A control packet at one point.
pub struct Sighting {
    pub packet: Packet,
    /// It is known what has become of the packet.
    pub is_settled: bool,
}

/// A path at one point.
pub struct Station {
    pub point: usize,
    /// The two ends of the path, under the point's addresses.
    pub ends: [Endpoint; 2],
    /// The point has recorded a packet of the path. Otherwise it is only known to be on the path.
    pub is_seen: bool,
    /// The usual delay from the first station to this one.
    pub distance: Nanos,
    /// By the end that has sent them: the recent control packets, and the time of the latest RTP.
    pub control: [VecDeque<Sighting>; 2],
    pub media_at: [Nanos; 2],
}

impl Station {
    fn new(point: usize, ends: [Endpoint; 2]) -> Self {
        Self { point, ends, is_seen: false, distance: 0, control: Default::default(), media_at: [LONG_AGO; 2] }
    }
}

/// Where a packet is on its path.
#[derive(Clone, Copy)]
pub struct Place {
    pub station: usize,
    /// The end that has sent it.
    pub from: usize,
}

#[derive(Default)]
pub struct Path {
    /// From the first end to the second if `is_ordered`, and otherwise by rank. A group has no station of its own.
    pub stations: SmallVec<[Station; 2]>,
    pub is_ordered: bool,
    /// Its ends in both views, and its flow from each. They are fixed when the first packet is handed out.
    names: Option<([Endpoint; 2], [FlowId; 2])>,
    /// It has the packets of one of several paths at this other point, and nothing tells yet of which.
    pub copy_of_point: Option<usize>,
    /// How many of its packets have been looked for under other addresses.
    pub searches: u32,
    pub active_at: Nanos,
}

impl Path {
    pub fn station_at(&self, point: usize) -> Option<usize> {
        self.stations.iter().position(|station| station.point == point)
    }

    /// `src` is the source of a packet at the point.
    pub fn place(&self, point: usize, src: Endpoint) -> Option<Place> {
        let station = self.station_at(point)?;
        Some(Place { station, from: usize::from(self.stations[station].ends[0] != src) })
    }

    pub fn is_to_group(&self) -> bool {
        self.stations[0].ends[1].host.is_group()
    }

    /// When a packet that is at `place` at this time is at another station.
    pub fn time_at(&self, station: usize, place: Place, time: Nanos) -> Nanos {
        let further = self.stations[station].distance - self.stations[place.station].distance;
        time + if place.from == 0 { further } else { -further }
    }

    /// The end of the path that a view is taken from. Both take a packet to a group from its sender, and one on a
    /// path without an order from the highest point.
    pub fn end_for(&self, view: View) -> usize {
        let is_second_inner = self.stations[self.stations.len() - 1].point < self.stations[0].point;
        usize::from(self.is_ordered && !self.is_to_group() && is_second_inner == (view == View::Inner))
    }

    /// The stations, the nearest to this end first.
    pub fn stations_from(&self, end: usize) -> impl Iterator<Item = usize> + use<> {
        let count = self.stations.len();
        (0..count).map(move |index| if end == 0 { index } else { count - 1 - index })
    }

    pub fn describe_end(&self, end: usize, layout: &Layout) -> PathEnd {
        let point = self.stations[if end == 0 { 0 } else { self.stations.len() - 1 }].point;
        let has_two_ends = self.stations.len() > 1 && self.is_ordered && !self.is_to_group();
        let is_outer = if has_two_ends { self.end_for(View::Outer) == end } else { self.stations[0].point != 0 };
        let is_at_edge = is_outer || layout.in_line_with(point).next().is_none();
        PathEnd { view: if is_outer { View::Outer } else { View::Inner }, point, is_at_edge }
    }

    /// The source, the destination and the flow of a packet from this end. They are the addresses of the highest point
    /// on the path. Its hosts are as the hub has them, even if the hub is not capturing.
    pub fn names(&mut self, from: usize, layout: &Layout) -> (Endpoint, Endpoint, FlowId) {
        let stations = &self.stations;
        let (ends, flows) = self.names.get_or_insert_with(|| {
            let highest = stations.iter().min_by_key(|station| station.point).unwrap_or(&stations[0]);
            let ends = with_hosts_of_root(layout, highest.point, highest.ends);
            (ends, [FlowId::of(ends[0], ends[1]), FlowId::of(ends[1], ends[0])])
        });
        (ends[from], ends[1 - from], flows[from])
    }

    fn put_in_order(&mut self, layout: &Layout) {
        let is_before = |first: &Station, second: &Station| {
            let alignment = layout.alignment(first.point, second.point).filter(|it| !it.host_pairs.is_empty())?;
            alignment.is_first_nearer(first.ends.map(|end| end.host))
        };
        let lead = |station: &Station| self.stations.iter().filter(|it| is_before(station, it) == Some(true)).count();
        let leads: HashMap<_, _> = self.stations.iter().map(|station| (station.point, lead(station))).collect();
        self.stations.sort_by_key(|station| (Reverse(leads[&station.point]), station.point));
        self.is_ordered = true;
        self.stations[0].distance = 0;
        for index in 1..self.stations.len() {
            let previous = &self.stations[if self.is_to_group() { 0 } else { index - 1 }];
            let station = &self.stations[index];
            self.is_ordered &= is_before(previous, station) == Some(true);
            let delay = layout.alignment(previous.point, station.point).map_or(0, |alignment| alignment.delay);
            self.stations[index].distance = previous.distance + delay;
        }
        if !self.is_ordered {
            self.stations.sort_by_key(|station| station.point);
            self.stations.iter_mut().for_each(|station| station.distance = 0);
        }
    }
}

fn with_hosts_of_root(layout: &Layout, point: usize, mut ends: [Endpoint; 2]) -> [Endpoint; 2] {
    let Some(parent) = layout.points[point].parent else { return ends };
    let pairs = layout.alignment(point, parent).into_iter().flat_map(|alignment| &alignment.host_pairs);
    let mut translations = pairs.filter_map(|pair| pair.translate(ends.map(|end| end.host)));
    if let Some(hosts) = translations.next() {
        ends = [0, 1].map(|end| hosts[end].at(ends[end].port));
    }
    with_hosts_of_root(layout, parent, ends)
}

pub struct Paths {
    pub all: SlotMap<PathKey, Path>,
    /// By point. Has both directions of each station.
    by_flow: Vec<HashMap<FlowId, PathKey>>,
}

impl Paths {
    pub fn new(points: usize) -> Self {
        Self { all: SlotMap::default(), by_flow: vec![HashMap::default(); points] }
    }

    pub fn find(&self, point: usize, packet: &Packet) -> Option<PathKey> {
        self.by_flow[point].get(&packet.slot.flow_id).copied()
    }

    /// A new path has a station at each point that is known to see it under the same addresses.
    pub fn find_or_add(&mut self, point: usize, packet: &Packet, layout: &Layout) -> PathKey {
        if let Some(key) = self.find(point, packet) {
            return key;
        }
        let ends = packet.ends();
        let hosts = ends.map(|end| end.host);
        let unchanged =
            || layout.in_line_with(point).filter(|(_, it)| it.host_pairs.iter().any(|pair| pair.is_unchanged));
        let known = unchanged().find_map(|(other, _)| {
            let key = self.find(other, packet).filter(|&key| self.all[key].station_at(point).is_none())?;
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
        key
    }

    fn add_station(&mut self, key: PathKey, station: Station) {
        let [first, second] = station.ends;
        self.by_flow[station.point].extend([FlowId::of(first, second), FlowId::of(second, first)].map(|id| (id, key)));
        self.all[key].stations.push(station);
    }

    /// Two paths without a common point are one. With `is_reversed`, the first end of one is the second of the other.
    pub fn join(&mut self, kept: PathKey, joining: PathKey, is_reversed: bool, layout: &Layout) {
        let Some(mut other) = self.all.remove(joining) else { return };
        for mut station in other.stations {
            if is_reversed {
                station.ends.reverse();
                station.control.reverse();
                station.media_at.reverse();
            }
            self.add_station(kept, station);
        }
        if is_reversed && let Some((ends, flows)) = &mut other.names {
            ends.reverse();
            flows.reverse();
        }
        let path = &mut self.all[kept];
        path.names = path.names.or(other.names);
        path.put_in_order(layout);
    }

    pub fn forget_quiet_since(&mut self, since: Nanos) {
        self.all.retain(|_, path| path.active_at >= since);
        for flows in &mut self.by_flow {
            flows.retain(|_, key| self.all.contains_key(*key));
        }
    }
}
