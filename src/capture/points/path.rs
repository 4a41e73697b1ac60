//! One path: in which order does it pass the points, and which view takes its packets from which of them?

use super::layout::Layout;
use super::packet::Packet;
use super::view::{InViews, PathEnd, View, ViewAddresses};
use crate::capture::address::Endpoint;
use crate::capture::datagram::FlowId;
use crate::capture::time::Nanos;
use foldhash::HashMap;
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::VecDeque;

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
    /// By the end that has sent them: the control packets whose turn to be settled has not come.
    pub control: [VecDeque<Sighting>; 2],
}

impl Station {
    pub fn new(point: usize, ends: [Endpoint; 2]) -> Self {
        Self { point, ends, is_seen: false, distance: 0, control: Default::default() }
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
    /// By the end that sends. They are fixed when the first packet is handed out.
    pub addresses: Option<[ViewAddresses; 2]>,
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

    /// The views for which a packet's station is the nearest that sees the path and is capturing.
    pub fn views_served_from(&self, place: Place, time: Nanos, layout: &Layout) -> InViews {
        let has_it = |station: usize| {
            let due = self.time_at(station, place, time);
            let station = &self.stations[station];
            station.is_seen && layout.points[station.point].is_capturing(due, due)
        };
        let is_nearest = [!(0..place.station).any(has_it), !(place.station + 1..self.stations.len()).any(has_it)];
        if is_nearest[0] == is_nearest[1] { is_nearest } else { View::BOTH.map(|view| is_nearest[self.end_for(view)]) }
    }

    /// Whether the views have this path's packets already, on one of the paths that it may be the same as.
    pub fn is_covered_by_copy(&self, time: Nanos, layout: &Layout) -> bool {
        self.copy_of_point.is_some_and(|point| layout.points[point].is_capturing(time, time))
    }

    pub fn describe_end(&self, end: usize, layout: &Layout) -> PathEnd {
        let point = self.stations[if end == 0 { 0 } else { self.stations.len() - 1 }].point;
        let has_two_ends = self.stations.len() > 1 && self.is_ordered && !self.is_to_group();
        let is_outer = if has_two_ends { self.end_for(View::Outer) == end } else { self.stations[0].point != 0 };
        let is_at_edge = is_outer || !layout.points[point].is_in_line;
        PathEnd { view: if is_outer { View::Outer } else { View::Inner }, point, is_at_edge }
    }

    /// The addresses of the highest point on the path, for a packet from this end. The hosts are as the hub has them,
    /// even if the hub is not capturing.
    pub fn addresses(&mut self, from: usize, layout: &Layout) -> ViewAddresses {
        let stations = &self.stations;
        self.addresses.get_or_insert_with(|| {
            let highest = stations.iter().min_by_key(|station| station.point).unwrap_or(&stations[0]);
            let [first, second] = with_hosts_of_root(layout, highest.point, highest.ends);
            [[first, second], [second, first]].map(|ends| ViewAddresses { ends, flow: FlowId::of(ends[0], ends[1]) })
        })[from]
    }

    pub fn put_in_order(&mut self, layout: &Layout) {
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
