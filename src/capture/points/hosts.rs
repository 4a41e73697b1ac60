//! Which hosts exchange packets that pass both of two points, and under which addresses does each point have them?

use super::shared::{Likeness, SharedPacket, by_direction};
use crate::capture::address::Host;
use crate::capture::datagram::ContentKind;
use foldhash::HashSet;
use std::collections::BTreeMap;

/// Two hosts whose packets pass both points.
#[derive(Clone, Copy)]
pub struct HostPair {
    /// By point: its addresses of the two.
    pub hosts: [[Host; 2]; 2],
    /// Both points have the same addresses and ports.
    pub is_unchanged: bool,
    /// The hosts at one point are surely those at the other, and not other recipients of the same packets.
    pub is_certain: bool,
}

impl HostPair {
    /// The second point's addresses for two hosts of the first point, if they surely are this pair.
    pub fn translate(&self, hosts: [Host; 2]) -> Option<[Host; 2]> {
        let [own, [first, second]] = self.hosts;
        match hosts {
            _ if !self.is_certain => None,
            _ if hosts == own => Some([first, second]),
            [one, other] => ([other, one] == own).then_some([second, first]),
        }
    }
}

/// The pairs of hosts whose packets pass both points, and those packets. One payload under other addresses may also be
/// two packets to two recipients. It is one if there are such in both directions, or one point sees all recipients.
pub fn in_line(packets: &[SharedPacket]) -> (Vec<HostPair>, Vec<SharedPacket>) {
    let mut by_hosts: BTreeMap<[[Host; 2]; 2], Vec<SharedPacket>> = BTreeMap::new();
    // On the two sides of a relay, the speech that goes to it on one side looks like that which does on the other.
    let is_across_relay = is_across_relay(packets);
    let may_be_one = |packet: &&SharedPacket| {
        let Likeness { is_direct, has_same_flow, has_same_id, .. } = packet.likeness();
        // A NAT changes a host. If only a port differs, the packets are those of two clients on one host.
        let may_be_translated = !is_across_relay && packet.seen[0].hosts() != packet.seen[1].hosts();
        is_direct && (has_same_flow || has_same_id || may_be_translated)
    };
    for packet in packets.iter().filter(may_be_one) {
        let mut hosts = packet.seen.map(|seen| <[Host; 2]>::from(seen.hosts()));
        if hosts[0][0] > hosts[0][1] {
            hosts.iter_mut().for_each(|pair| pair.reverse());
        }
        by_hosts.entry(hosts).or_default().push(*packet);
    }
    let mut best: BTreeMap<[Host; 2], (HostPair, Vec<SharedPacket>)> = BTreeMap::new();
    for (hosts, packets) in by_hosts {
        let is_unchanged = packets.iter().any(|it| it.likeness().has_same_flow);
        let is_certain = is_unchanged || by_direction(packets.iter()).len() > 1;
        let pair = HostPair { hosts, is_unchanged, is_certain };
        let is_better = |(known, its_packets): &(HostPair, Vec<_>)| {
            (is_unchanged, is_certain, packets.len()) > (known.is_unchanged, known.is_certain, its_packets.len())
        };
        if (is_certain || packets.iter().any(|it| it.fans_out != [false; 2]))
            && best.get(&hosts[0]).is_none_or(is_better)
        {
            best.insert(hosts[0], (pair, packets));
        }
    }
    let (pairs, packets): (_, Vec<_>) = best.into_values().unzip();
    (pairs, packets.concat())
}

/// Whether the shared control packets are few or none, beside those that a host has received and sent anew.
fn is_across_relay(packets: &[SharedPacket]) -> bool {
    let control = || packets.iter().filter(|it| it.seen[0].content == ContentKind::Control);
    2 * control().filter(|it| it.likeness().is_direct).count() <= control().count()
}

/// If the points are on the two sides of a relay, the hosts that both have at an end of a shared packet.
pub fn relays(packets: &[SharedPacket]) -> HashSet<Host> {
    let in_both = |packet: &SharedPacket| {
        let [first, second] = packet.seen.map(|seen| <[Host; 2]>::from(seen.hosts()));
        first.into_iter().find(|host| second.contains(host))
    };
    if is_across_relay(packets) { packets.iter().filter_map(in_both).collect() } else { HashSet::default() }
}
