//! Finds the path that a point sees under other addresses than its parent does, as behind a NAT.

use super::layout::Layout;
use super::packet::Packet;
use super::paths::{PathFlow, Paths};
use crate::capture::time::{MILLI, Nanos};
use smallvec::SmallVec;
use std::collections::VecDeque;
use std::collections::vec_deque::Iter;

/// How much longer than usual a packet may take, and still be recognised under other addresses.
const EXTRA_DELAY: Nanos = 400 * MILLI;
/// So many packets of a path are looked for, and after that one in so many.
const SEARCHES: u32 = 32;

/// The packets of one point that can be recognised elsewhere: all but most of its RTP. In time order.
#[derive(Default)]
pub struct Landmarks(pub VecDeque<Landmark>);

pub struct Landmark {
    pub packet: Packet,
    /// It is RTP after a pause.
    pub starts_speech: bool,
}

impl Landmarks {
    /// Those later than `after`, up to and including the time `until`.
    pub fn between(&self, after: Nanos, until: Nanos) -> Iter<'_, Landmark> {
        let count_until = |time| self.0.partition_point(|landmark| landmark.packet.time <= time);
        self.0.range(count_until(after)..count_until(until.max(after)))
    }
}

/// Looks for a packet of `point` at its parent, and joins their paths if exactly one there has it.
pub fn learn_from(packet: &Packet, point: usize, paths: &mut Paths, landmarks: &[Landmarks], layout: &Layout) {
    let Some(parent) = layout.points[point].parent else { return };
    let Some(own_flow) = paths.find(point, packet) else { return };
    let own = &mut paths.all[own_flow.key];
    if own.station_at(parent).is_some() {
        return;
    }
    let Some(alignment) = layout.alignment(point, parent) else { return };
    if alignment.host_pairs.iter().all(|pair| pair.is_unchanged)
        || !layout.points[parent].is_capturing(packet.time, packet.time)
    {
        return;
    }
    own.searches = own.searches.wrapping_add(1);
    if own.searches > SEARCHES && !own.searches.is_multiple_of(SEARCHES) && own.copy_of_point.is_none() {
        return;
    }

    let own = &paths.all[own_flow.key];
    let hosts = packet.ends().map(|end| end.host);
    let known_hosts = alignment.host_pairs.iter().find_map(|pair| pair.translate(hosts));
    let can_be_same = |other: &&Packet| {
        let its_hosts = other.ends().map(|end| end.host);
        let is_relayed = hosts[0] == its_hosts[1] || hosts[1] == its_hosts[0];
        known_hosts.map_or(!is_relayed, |known| known == its_hosts) && other.is_like(packet, alignment.keeps_ids)
    };
    let reach = alignment.delay + EXTRA_DELAY;
    let nearby = landmarks[parent].between(packet.time - reach, packet.time + reach).map(|it| &it.packet);
    let mut found = SmallVec::<[PathFlow; 2]>::new();
    for other in nearby.filter(can_be_same) {
        let Some(flow) = paths.find(parent, other) else { continue };
        let is_free = own.stations.iter().all(|station| paths.all[flow.key].station_at(station.point).is_none());
        if is_free && found.len() < 2 && found.iter().all(|known| known.key != flow.key) {
            found.push(flow);
        }
    }
    match found[..] {
        [] => {}
        [flow] => paths.join(flow.key, own_flow.key, flow.from != own_flow.from, layout),
        _ => paths.all[own_flow.key].copy_of_point = Some(parent),
    }
}
