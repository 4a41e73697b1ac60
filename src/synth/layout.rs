//! The addresses, ports and identities of a call. All addresses are reserved for documentation or benchmarks.

use super::person::Person;
use super::plan::{Point, Ports, Topology};
use super::world::{Link, Port, World};
use crate::capture::Host;
use crate::capture::time::MILLI;

/// The client addresses in 198.18.0.0/15.
const CLIENT_HOSTS: u64 = (1 << 17) - 2;
/// Sidelink is fast; T201 and T205 presume it.
const LONGEST_SIDELINK_DELAY: i64 = 8 * MILLI;

fn host(world: &World, v4: u32) -> Host {
    match v4 >> 28 {
        _ if !world.plan.ipv6 => Host::v4(v4.to_be_bytes()),
        0xe => Host::v6((0xff05 << 112 | u128::from(v4)).to_be_bytes()),
        _ => Host::v6((0x2001_0db8 << 96 | u128::from(v4)).to_be_bytes()),
    }
}

/// A pair of ports out of 20,000, from 20000 up.
fn port(host: Host, number: u64) -> Port {
    let media = 20_000 + (number % 20_000) as u16 * 2;
    Port { floor: host.at(media + 1), media }
}

/// Lays the links of call number `call`, which runs in `slot`: one for each participant, then those above a relay,
/// and last the MBMS subchannel and its general purpose one.
pub fn lay_out(world: &mut World, call: u64, slot: u64) -> Vec<Person> {
    let plan = world.plan.clone();
    let size = plan.participants as u64;
    let off_network = plan.topology == Topology::OffNetwork;
    let site = match plan.ports {
        Ports::Reused => slot,
        Ports::Multiplexed if !off_network => 0,
        _ => call,
    };
    let serial = |index: u64| site * size + index;
    let own_ports = |host: Host, index: u64| match plan.ports {
        Ports::PerLeg => port(host, serial(index)),
        Ports::Single => Port { floor: host.at(5_000), ..port(host, site) },
        Ports::Multiplexed => Port { floor: host.at(5_000), ..port(host, call) },
        _ => port(host, site),
    };
    let shared_media = world.habits.one_media_port.then_some(5_002);
    let server_port = |host: Host, index: u64| {
        let own = own_ports(host, index);
        Port { media: shared_media.unwrap_or(own.media), ..own }
    };
    let farm = (serial(0) / 10_000 % 100) as u32;
    let server = host(world, 0xc000_0201 + farm);
    let relay = host(world, 0xcb00_7101 + farm);
    let group = port(host(world, 0xef01_0001 + (site / 10_000 % 200) as u32), site);
    let has_relay = matches!(plan.topology, Topology::Participating | Topology::NonControlling | Topology::Mbms);
    let longest =
        if off_network { plan.delay.min(LONGEST_SIDELINK_DELAY) } else { plan.delay / (1 + i64::from(has_relay)) };
    let link = |world: &mut World, ends, tap| {
        let delay = world.between(longest / 2, longest);
        world.links.push(Link::new(ends, delay, tap));
    };
    let shared_ssrc = world.rng.u32(1..);
    let is_nat = plan.ports == Ports::Nat && !off_network;
    let mut people = Vec::new();
    for index in 0..size {
        let address = host(world, 0xc612_0001 + (serial(if is_nat { 0 } else { index }) % CLIENT_HOSTS) as u32);
        let mut own = port(address, 5_000 + serial(index) * 7);
        own.media = if plan.ports == Ports::Multiplexed { port(address, call).media } else { own.media };
        let tap = match plan.point {
            _ if off_network => Some(if index == 0 || plan.point != Point::Client { 1.0 } else { 0.0 }),
            Point::Client => (index == 0).then_some(1.0),
            Point::Server => (!has_relay).then_some(0.0),
            Point::Middle => Some(if has_relay { 0.0 } else { 0.5 }),
        };
        link(
            world,
            [own, if off_network { group } else { server_port(if has_relay { relay } else { server }, index) }],
            tap,
        );
        let ssrc = if is_nat { shared_ssrc } else { world.rng.u32(1..) };
        people.push(Person { index: index as usize, serial: serial(index) + 1, ssrc });
    }
    let upper_tap = [Some(0.0), None, Some(1.0)][plan.point as usize];
    for index in 0..[0, size, 1, size, 0][plan.topology as usize] {
        // Below the relay's other ports, and at first clear of those that Wireshark takes for other protocols.
        let number = 1_024 + ((serial(index) + 5_100) % 9_000) as u16 * 2;
        let lower = Port { floor: relay.at(number), media: number + 1 };
        link(world, [lower, server_port(server, index)], upper_tap);
    }
    if plan.topology == Topology::Mbms {
        let source = Port { floor: relay.at(19_100), media: 19_101 };
        let tap = world.links[0].tap;
        link(world, [group, source], tap);
        let general_purpose = port(host(world, 0xef00_0001), 0);
        link(world, [general_purpose, source], tap);
    }
    people
}
