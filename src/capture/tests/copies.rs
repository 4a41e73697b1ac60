//! One packet that is seen twice is one, and two packets that look alike are two.

use super::lab::*;
use crate::capture::time::{MICRO, MILLI, Nanos, SECOND};
use crate::capture::{Endpoint, Host, Joined, Reader, read};
use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

fn last_octet(address: Endpoint) -> u8 {
    CLIENTS.into_iter().find(|&it| host(it) == address.host).unwrap_or(SERVER)
}

fn masquerade(address: Endpoint) -> Endpoint {
    match last_octet(address) {
        SERVER => address,
        client => host(99).at(address.port + 10 * u16::from(client)),
    }
}

fn published(address: Endpoint) -> Endpoint {
    if last_octet(address) == SERVER { host(98).at(address.port) } else { address }
}

fn in_ipv6(address: Endpoint) -> Endpoint {
    let last = last_octet(address);
    let tail = if last == SERVER { [192, 0, 2, last] } else { [0, 0, 0, last] };
    Host::from_octets(&[&[0x20, 1, 0x0d, 0xb8], &[0; 8][..], &tail].concat()).unwrap().at(address.port)
}

/// Each packet on both sides of a NAT. `is_inbound` says whether its translated form is the first.
fn through(
    packets: &[Packet],
    map: fn(Endpoint) -> Endpoint,
    is_inbound: fn(&Packet) -> bool,
    hops: u8,
) -> Vec<Packet> {
    let both = |packet: &Packet| {
        let outside = Packet { interface: 1, ..packet.translated(map) };
        let (first, second) = if is_inbound(packet) { (outside, packet.clone()) } else { (packet.clone(), outside) };
        [first, Packet { hops, ..second.later(30 * MICRO) }]
    };
    packets.iter().flat_map(both).collect()
}

#[test]
fn what_only_looks_like_a_copy_stays() {
    for ids in IDS {
        let packets = conversation(6, ids);
        // Each client behind an interface of its own; and a media relay between them all and the server.
        let interface = |it: &Packet| (last_octet(it.src) + last_octet(it.dst)).into();
        let spread: Vec<_> = packets.iter().map(|it| Packet { interface: interface(it), ..it.clone() }).collect();
        let relay = |it: &Packet, port| host(50).at(port + it.src.port + it.dst.port + 10 * interface(it) as u16);
        let relayed = packets.iter().flat_map(|it| {
            let (port, ip_id) = (if it.is_down() { 0 } else { 1000 }, it.ip_id * 3);
            let out = Packet { src: relay(it, 1000 - port), interface: 1, ip_id, ..it.later(50 * MICRO) };
            [Packet { dst: relay(it, port), ..it.clone() }, out]
        });
        for (name, packets) in [("plain", packets.clone()), ("spread", spread), ("relayed", relayed.collect())] {
            for labels in [Labels::None, Labels::Cooked, Labels::Interfaces] {
                assert_same(&receive(&file(&packets, labels)).0.datagrams, &gist(&packets), (name, ids, labels));
            }
        }
    }
}

#[test]
fn both_sides_of_a_nat_are_one_flow_with_the_true_addresses() {
    type Nat = (fn(Endpoint) -> Endpoint, fn(&Packet) -> bool);
    let nats: [Nat; 2] = [(masquerade, Packet::is_down), (published, |it| !it.is_down())];
    for (ids, (index, (map, is_inbound))) in
        IDS.into_iter().flat_map(|ids| nats.into_iter().enumerate().map(move |it| (ids, it)))
    {
        let packets = conversation(6, ids);
        // Where nothing tells the two sides apart, only the identification can.
        let untold = (ids == Ids::Counted).then_some((Labels::None, 0));
        for (labels, hops) in
            [(Labels::Cooked, 0), (Labels::Interfaces, 0), (Labels::None, 1)].into_iter().chain(untold)
        {
            let (received, summary) = receive(&file(&through(&packets, map, is_inbound, hops), labels));
            assert_same(&received.datagrams, &gist(&packets), (index, ids, labels, hops));
            assert_eq!((summary.repairs.copies.count, summary.repairs.other_copies), (54, 180));
            let (name, other) = summary.repairs.differences.translated.unwrap();
            assert_eq!(map(name), other);
        }
    }
}

#[test]
fn a_flow_takes_the_addresses_that_signalling_names() {
    let packets = conversation(3, Ids::Counted);
    let file = file(&through(&packets, published, |it| !it.is_down(), 1), Labels::Cooked);
    let mut received = Received { named: vec![host(98)], ..Received::default() };
    read(Reader::open(&file[..]).unwrap(), &mut received);
    assert_same(&received.datagrams, &gist(&packets.iter().map(|it| it.translated(published)).collect::<Vec<_>>()), ());
}

#[test]
fn ipv4_and_its_translation_to_ipv6_are_one_flow() {
    let packets = conversation(6, Ids::Counted);
    let (received, _) = receive(&file(&through(&packets, in_ipv6, Packet::is_down, 0), Labels::Cooked));
    assert_same(&received.datagrams, &gist(&packets.iter().map(|it| it.translated(in_ipv6)).collect::<Vec<_>>()), ());
}

#[test]
fn a_nat_that_appears_late_in_a_plain_capture_is_recognised() {
    let packets = conversation(60, Ids::Counted);
    let (plain, rest) = packets.split_at(packets.len() / 2);
    let recorded = [plain, &through(rest, masquerade, |_| false, 1)].concat();
    assert_same(&receive(&file(&recorded, Labels::None)).0.datagrams, &gist(&packets), ());
}

/// What a client's own capture has, 20 ms from the server and with a clock that is `offset` ahead.
fn at_client(packets: &[Packet], client: u8, offset: Nanos) -> impl Iterator<Item = Packet> {
    let own = packets.iter().filter(move |it| [it.src.host, it.dst.host].contains(&host(client)));
    own.map(move |it| Packet {
        interface: client.into(),
        ..it.later(offset + if it.is_down() { 20 } else { -20 } * MILLI)
    })
}

#[test]
fn merged_capture_points_give_the_servers_view_whatever_their_clocks() {
    for (ids, offset) in IDS.into_iter().flat_map(|ids| [0, 2, -2, 7, -7].map(|seconds| (ids, seconds * SECOND))) {
        let packets = conversation(12, ids);
        let one = sorted(packets.iter().cloned().chain(at_client(&packets, 2, offset)));
        let two = sorted(one.iter().cloned().chain(at_client(&packets, 3, -offset / 4)));
        // Without labels and without an identification, a copy after seconds is not told from a repeat.
        let unlabelled =
            (offset == 0 || matches!(ids, Ids::Counted | Ids::PerRecipient)).then_some((&one, Labels::None));
        for (recorded, labels) in [(&one, Labels::Interfaces), (&two, Labels::Interfaces)].into_iter().chain(unlabelled)
        {
            let ((received, summary), case) = (receive(&file(recorded, labels)), (ids, offset, labels, recorded.len()));
            assert_same(&received.datagrams, &gist(&packets), case);
            let times = received.stamps.iter().map(|stamp| (stamp.time, stamp.at - received.stamps[0].at));
            assert!(times.eq(packets.iter().map(|it| (it.time, it.time - packets[0].time))), "{case:?}");
            assert_eq!(
                summary.repairs.differences.delay,
                (offset != 0).then_some(offset.abs() + 20 * MILLI),
                "{case:?}"
            );
        }
    }
}

#[test]
fn what_only_a_client_captured_takes_its_place_on_the_servers_clock() {
    let behind_nat = |address: Endpoint| if address.host == host(2) { host(77).at(address.port + 8) } else { address };
    for (ids, offset) in [Ids::Counted, Ids::Zero].into_iter().flat_map(|ids| [(ids, 3 * SECOND), (ids, -3 * SECOND)]) {
        let packets = conversation(12, ids);
        // The first request of the fourth turn.
        let lost = 3 * packets.len() / 12 + 3;
        let at_server = packets.iter().enumerate().filter(|&(index, _)| index != lost).map(|(_, it)| it.clone());
        let at_client = at_client(&packets, 2, offset).map(|it| it.translated(behind_nat));
        let (received, _) = receive(&file(&sorted(at_server.chain(at_client)), Labels::Interfaces));
        assert_same(&received.datagrams, &gist(&packets), (ids, offset));
    }
}

#[test]
fn joined_files_may_overlap_or_follow_each_other() {
    for ids in IDS {
        let packets = conversation(6, ids);
        let client: Vec<_> = at_client(&packets, 2, -2 * SECOND).collect();
        // The second of these starts with the repeat of the request that the first ends in.
        for parts in [[&packets[..4], &packets[4..]], [&packets[..130], &packets[70..]], [&client, &packets]] {
            let opener = |path: &Path| {
                let part = parts[usize::from(path == Path::new("b"))];
                Ok(Box::new(Cursor::new(file(part, Labels::None))) as Box<dyn Read>)
            };
            let mut received = Received::default();
            read(Joined::new(&["a", "b"].map(PathBuf::from), &opener), &mut received);
            assert_same(&received.datagrams, &gist(&packets), (ids, parts[0].len()));
        }
    }
}

#[test]
fn a_mirror_port_doubles_media_too() {
    for ids in IDS {
        let packets = conversation(3, ids);
        let doubled: Vec<_> = packets.iter().flat_map(|it| [it.clone(), it.later(20 * MICRO)]).collect();
        assert_same(&receive(&file(&doubled, Labels::None)).0.datagrams, &gist(&packets), ids);
    }
}

#[test]
fn a_single_copy_is_told_from_a_repeat() {
    let packets = conversation(3, Ids::Counted);
    for (ids, gap, is_copy) in
        [([7, 7], 20, true), ([7, 7], 900, false), ([7, 8], 0, false), ([0, 0], 5, true), ([0, 0], 40, false)]
    {
        let last = packets.last().unwrap();
        let twice =
            [(ids[0], 0), (ids[1], gap)].map(|(ip_id, gap)| Packet { ip_id, ..last.later(SECOND + gap * MILLI) });
        let (received, _) = receive(&file(&[&packets[..], &twice].concat(), Labels::None));
        assert_eq!(received.datagrams.len() - packets.len(), 2 - usize::from(is_copy), "{ids:?} {gap}");
        assert_eq!(received.doubtful, usize::from(is_copy && ids[0] == 0));
    }
}
