//! One packet that is seen twice is one, and two packets that look alike are two.

use super::lab::*;
use crate::capture::time::{MICRO, MILLI, Nanos, SECOND};
use crate::capture::{CaptureInput, Endpoint, Host, Joined, Reader};
use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

const PUBLIC: Host = Host::v4([198, 51, 100, 98]);

fn last_octet(address: Endpoint) -> u8 {
    CLIENTS.into_iter().find(|&it| host(it) == address.host).unwrap_or(SERVER)
}

fn masquerade(address: Endpoint) -> Endpoint {
    match last_octet(address) {
        SERVER => address,
        client => Host::v4([198, 51, 100, 99]).at(address.port + 10 * u16::from(client)),
    }
}

fn published(address: Endpoint) -> Endpoint {
    if last_octet(address) == SERVER { PUBLIC.at(address.port) } else { address }
}

fn in_ipv6(address: Endpoint) -> Endpoint {
    let last = last_octet(address);
    let tail = if last == SERVER { [192, 0, 2, last] } else { [0, 0, 0, last] };
    Host::from_octets(&[&[0x20, 1, 0x0d, 0xb8], &[0; 8][..], &tail].concat()).unwrap().at(address.port)
}

/// Each packet on both sides of a NAT. `is_inbound` says whether its translated form is the first.
fn through(
    packets: &[TestPacket],
    map: fn(Endpoint) -> Endpoint,
    is_inbound: fn(&TestPacket) -> bool,
    hops: u8,
) -> Vec<TestPacket> {
    let both = |packet: &TestPacket| {
        let outside = TestPacket { interface: 1, ..packet.translated(map) };
        let (first, second) = if is_inbound(packet) { (outside, packet.clone()) } else { (packet.clone(), outside) };
        [first, TestPacket { hops, ..second.later(30 * MICRO) }]
    };
    packets.iter().flat_map(both).collect()
}

#[test]
fn what_only_looks_like_a_copy_stays() {
    for ids in IDS {
        let packets = conversation(6, ids);
        // Each client behind an interface of its own; and a media relay between them all and the server.
        let interface = |it: &TestPacket| (last_octet(it.src) + last_octet(it.dst)).into();
        let spread: Vec<_> = packets.iter().map(|it| TestPacket { interface: interface(it), ..it.clone() }).collect();
        let relay = |it: &TestPacket, port| host(50).at(port + it.src.port + it.dst.port + 10 * interface(it) as u16);
        let relayed = packets.iter().flat_map(|it| {
            let port = if it.is_down() { 0 } else { 1000 };
            let ip_id = it.ip_id * 3;
            let out = TestPacket { src: relay(it, 1000 - port), interface: 1, ip_id, ..it.later(50 * MICRO) };
            [TestPacket { dst: relay(it, port), ..it.clone() }, out]
        });
        for (name, packets) in [("plain", packets.clone()), ("spread", spread), ("relayed", relayed.collect())] {
            for labels in [Labels::None, Labels::Cooked, Labels::Interfaces] {
                assert_same(
                    &receive(&file(&packets, labels)).0.datagrams,
                    &addressed_payloads(&packets),
                    (name, ids, labels),
                );
            }
        }
    }
}

#[test]
fn both_sides_of_a_nat_are_one_flow_with_the_true_addresses() {
    type Nat = (fn(Endpoint) -> Endpoint, fn(&TestPacket) -> bool);
    let nats: [Nat; 2] = [(masquerade, TestPacket::is_down), (published, |it| !it.is_down())];
    for (ids, (index, (map, is_inbound))) in
        IDS.into_iter().flat_map(|ids| nats.into_iter().enumerate().map(move |it| (ids, it)))
    {
        let packets = conversation(6, ids);
        for (labels, hops) in [(Labels::Cooked, 0), (Labels::Interfaces, 0), (Labels::None, 1), (Labels::None, 0)] {
            let (received, summary) = receive(&file(&through(&packets, map, is_inbound, hops), labels));
            assert_same(&received.datagrams, &addressed_payloads(&packets), (index, ids, labels, hops));
            assert_eq!((summary.repairs.copies.count, summary.repairs.other_copies), (54, 180));
            let (name, other) = summary.repairs.differences.translated.unwrap();
            assert_eq!(map(name), other);
        }
    }
}

fn without_media(packets: Vec<TestPacket>) -> Vec<TestPacket> {
    packets.into_iter().filter(|it| it.payload[1] == 204).collect()
}

#[test]
fn a_listener_that_never_sends_is_behind_the_same_nat() {
    // Only the first two clients get a turn.
    for packets in [conversation(2, Ids::Zero), without_media(conversation(2, Ids::Zero))] {
        for labels in [Labels::None, Labels::Cooked] {
            let recorded = through(&packets, masquerade, TestPacket::is_down, 0);
            assert_same(
                &receive(&file(&recorded, labels)).0.datagrams,
                &addressed_payloads(&packets),
                (packets.len(), labels),
            );
        }
    }
}

#[test]
fn a_nat_may_pass_on_a_whole_series_at_once() {
    let packets = conversation(6, Ids::Zero);
    let outside = packets.iter().map(|it| it.translated(masquerade).later(if it.is_down() { -MILLI } else { MILLI }));
    let recorded = sorted(packets.iter().cloned().chain(outside));
    let mut found = receive(&file(&recorded, Labels::None)).0.datagrams;
    let mut expected = addressed_payloads(&packets);
    for it in [&mut found, &mut expected] {
        it.sort();
    }
    assert_same(&found, &expected, ());
}

#[test]
fn clients_with_one_ssrc_that_acknowledge_together_are_two() {
    let far = |address: Endpoint| if address.host == host(3) { PUBLIC.at(address.port) } else { address };
    // Neighbours that never talk; and strangers, of whom one does.
    for (turns, is_far) in [(1, false), (6, true)] {
        let acknowledged = |it: TestPacket| {
            let payload = message(0, &format!("ack {}", it.payload[12]));
            let ack = it.is_down().then(|| TestPacket { src: it.dst, dst: it.src, payload, ..it.later(20 * MILLI) });
            [it].into_iter().chain(ack)
        };
        let packets = without_media(conversation(turns, Ids::Zero)).into_iter().flat_map(acknowledged);
        let packets = sorted(packets.map(|it| if is_far { it.translated(far) } else { it }));
        assert_same(&receive(&file(&packets, Labels::None)).0.datagrams, &addressed_payloads(&packets), turns);
    }
}

#[test]
fn a_flow_takes_the_addresses_that_signalling_names() {
    let packets = conversation(3, Ids::Counted);
    let file = file(&through(&packets, published, |it| !it.is_down(), 1), Labels::Cooked);
    let mut received = Received { named: vec![PUBLIC], ..Received::default() };
    Reader::open(&file[..]).read(&mut received);
    assert_same(
        &received.datagrams,
        &addressed_payloads(&packets.iter().map(|it| it.translated(published)).collect::<Vec<_>>()),
        (),
    );
}

#[test]
fn ipv4_and_its_translation_to_ipv6_are_one_flow() {
    let packets = conversation(6, Ids::Counted);
    let (received, _) = receive(&file(&through(&packets, in_ipv6, TestPacket::is_down, 0), Labels::Cooked));
    assert_same(
        &received.datagrams,
        &addressed_payloads(&packets.iter().map(|it| it.translated(in_ipv6)).collect::<Vec<_>>()),
        (),
    );
}

#[test]
fn a_nat_that_appears_late_in_a_plain_capture_is_recognised() {
    let packets = conversation(60, Ids::Counted);
    let (plain, rest) = packets.split_at(packets.len() / 2);
    let recorded = [plain, &through(rest, masquerade, |_| false, 1)].concat();
    assert_same(&receive(&file(&recorded, Labels::None)).0.datagrams, &addressed_payloads(&packets), ());
}

/// What a client's own capture has, 20 ms from the server and with a clock that is `offset` ahead.
fn at_client(packets: &[TestPacket], client: u8, offset: Nanos) -> impl Iterator<Item = TestPacket> {
    let own = packets.iter().filter(move |it| [it.src.host, it.dst.host].contains(&host(client)));
    own.map(move |it| TestPacket {
        interface: client.into(),
        ..it.later(offset + if it.is_down() { 20 } else { -20 } * MILLI)
    })
}

#[test]
fn merged_capture_points_give_the_servers_view_whatever_their_clocks() {
    for (ids, offset) in IDS.into_iter().flat_map(|ids| [0, 2, -2, 7, -7].map(|seconds| (ids, seconds * SECOND))) {
        let packets = conversation(12, ids);
        let one = sorted(packets.iter().cloned().chain(at_client(&packets, 2, offset)));
        let two = sorted(one.iter().cloned().chain(at_client(&packets, 3, -offset / 5)));
        let all = [&one, &two].map(|recorded| [Labels::Interfaces, Labels::None].map(|labels| (recorded, labels)));
        for (recorded, labels) in all.into_iter().flatten() {
            let ((received, summary), case) = (receive(&file(recorded, labels)), (ids, offset, labels, recorded.len()));
            assert_same(&received.datagrams, &addressed_payloads(&packets), case);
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
fn an_unlabelled_merge_needs_neither_identifications_nor_media() {
    for offset in [0, 300, -500, 1_200, -2_000, 5_000, 8_000, -9_000].map(|it| it * MILLI) {
        for packets in [conversation(30, Ids::Zero), without_media(conversation(30, Ids::Zero))] {
            // The client's capture may also begin late and end early.
            for part in [&packets[..], &packets[packets.len() / 10..packets.len() * 14 / 15]] {
                let recorded = sorted(packets.iter().cloned().chain(at_client(part, 2, offset)));
                let case = (offset, packets.len(), part.len());
                assert_same(&receive(&file(&recorded, Labels::None)).0.datagrams, &addressed_payloads(&packets), case);
            }
        }
    }
}

#[test]
fn a_busy_merge_without_identifications_shows_by_its_media() {
    let first = conversation(1, Ids::Zero).into_iter().find(|it| it.payload[1] != 204).unwrap();
    let numbered = |number: u16| {
        let mut packet = first.later(Nanos::from(number) * 201 * MICRO);
        packet.payload[2..4].copy_from_slice(&number.to_be_bytes());
        packet
    };
    let packets: Vec<_> = (0..10_000).map(numbered).collect();
    let recorded = sorted(packets.iter().cloned().chain(packets.iter().map(|it| it.later(50 * MILLI))));
    assert_same(&receive(&file(&recorded, Labels::None)).0.datagrams, &addressed_payloads(&packets), "busy");
}

#[test]
fn scripted_turns_and_timers_are_no_merge() {
    let all = conversation(30, Ids::Zero);
    let with = |change: fn(&mut Vec<u8>)| {
        let mut packets = all.clone();
        for it in packets.iter_mut() {
            change(&mut it.payload);
        }
        packets
    };
    let replayed = with(|it| {
        if it[1] != 204 {
            (it[2], it[3]) = (0, it[3] % 10 * 16)
        }
    });
    let unnumbered = without_media(with(|it| it.truncate(15)));
    // A server that sends all twice; and a link so slow that each request is repeated and answered twice.
    let twice = |packets: &[TestPacket], is_doubled: fn(&TestPacket) -> bool| {
        sorted(
            packets.iter().cloned().chain(packets.iter().filter(|it| is_doubled(it)).map(|it| it.later(200 * MILLI))),
        )
    };
    let slow = twice(&all, |it| matches!(it.payload[12], b'a' | b'd'));
    let cases = [replayed, unnumbered, slow, twice(&without_media(all.clone()), TestPacket::is_down)];
    for (index, packets) in cases.iter().enumerate() {
        assert_same(&receive(&file(packets, Labels::None)).0.datagrams, &addressed_payloads(packets), index);
    }
    let call = conversation(3, Ids::Zero);
    let redialled: Vec<_> = call.iter().cloned().chain(call.iter().map(|it| it.later(8 * SECOND))).collect();
    assert_same(&receive(&file(&redialled, Labels::None)).0.datagrams, &addressed_payloads(&redialled), ());
}

#[test]
fn a_merge_that_begins_late_in_a_long_capture_is_recognised() {
    for (ids, labels) in [(Ids::Zero, Labels::None), (Ids::Counted, Labels::None), (Ids::Zero, Labels::Interfaces)] {
        let packets = conversation(250, ids);
        let recorded = sorted(packets.iter().cloned().chain(at_client(&packets[7_800..], 2, -2 * SECOND)));
        assert_same(&receive(&file(&recorded, labels)).0.datagrams, &addressed_payloads(&packets), (ids, labels));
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
        assert_same(&received.datagrams, &addressed_payloads(&packets), (ids, offset));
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
            Ok(Joined::new(&["a", "b"].map(PathBuf::from), &opener)).read(&mut received);
            assert_same(&received.datagrams, &addressed_payloads(&packets), (ids, parts[0].len()));
        }
    }
}

#[test]
fn a_mirror_port_doubles_media_too() {
    for ids in IDS {
        let packets = conversation(3, ids);
        let doubled: Vec<_> = packets.iter().flat_map(|it| [it.clone(), it.later(20 * MICRO)]).collect();
        assert_same(&receive(&file(&doubled, Labels::None)).0.datagrams, &addressed_payloads(&packets), ids);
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
            [(ids[0], 0), (ids[1], gap)].map(|(ip_id, gap)| TestPacket { ip_id, ..last.later(SECOND + gap * MILLI) });
        let (received, _) = receive(&file(&[&packets[..], &twice].concat(), Labels::None));
        assert_eq!(received.datagrams.len() - packets.len(), 2 - usize::from(is_copy), "{ids:?} {gap}");
        assert_eq!(received.doubtful, usize::from(is_copy && ids[0] == 0));
    }
}
