//! The same packets give the same report, however they were framed and stored.

use super::script::{Script, cases};
use super::{TimedFrames, frames_of, pcap_of};
use crate::capture::time::SECOND;
use crate::{FileReport, Options, Verdict, check_reader};
use std::io::{Read, Write};

fn octets(digits: &str) -> Vec<u8> {
    hex::decode(digits.replace(' ', "")).unwrap()
}

fn ethernet(tags: &str, payload: &[u8]) -> Vec<u8> {
    [&[2; 12], &octets(tags)[..], payload].concat()
}

/// With a checksum of zero, as offload leaves it.
fn ipv4(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let len = (20 + payload.len() as u16).to_be_bytes();
    [&[0x45, 0], &len, &[0, 0, 0, 0, 64, protocol, 0, 0, 198, 51, 100, 1, 198, 51, 100, 2][..], payload].concat()
}

fn ipv6(next: u8, payload: &[u8]) -> Vec<u8> {
    let addresses = [1, 2].map(|last| std::net::Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, last).octets()).concat();
    [&[0x60, 0, 0, 0][..], &(payload.len() as u16).to_be_bytes(), &[next, 64], &addresses, payload].concat()
}

fn udp(port: u16, header: &str, payload: &[u8]) -> Vec<u8> {
    let body = [&octets(header), payload].concat();
    [&[49_152, port, 8 + body.len() as u16, 0].map(u16::to_be_bytes).concat()[..], &body].concat()
}

fn over_udp(port: u16, header: &str, payload: &[u8]) -> Vec<u8> {
    ethernet("0800", &ipv4(17, &udp(port, header, payload)))
}

fn over_gre(header: &str, payload: &[u8]) -> Vec<u8> {
    ethernet("0800", &ipv4(47, &after(header, payload)))
}

fn after(header: &str, payload: &[u8]) -> Vec<u8> {
    [&octets(header), payload].concat()
}

/// With the NULL cipher.
fn esp(ip: &[u8]) -> Vec<u8> {
    [&after("00001000 00000001", ip)[..], &[1, 2, 2, 4], &[0xab; 12]].concat()
}

/// A name, a link type, and the frame for an IPv4 packet.
type Framing = (&'static str, u16, fn(&[u8]) -> Vec<u8>);

#[rustfmt::skip]
pub const FRAMINGS: [Framing; 41] = [
    ("padding and a trailer", 1, |ip| [ethernet("0800", ip), vec![0xee; 22]].concat()),
    ("VLAN", 1, |ip| ethernet("8100 0064 0800", ip)),
    ("QinQ", 1, |ip| ethernet("88a8 0001 8100 0064 0800", ip)),
    ("MPLS", 1, |ip| ethernet("8847 00010040 00020140", ip)),
    ("a pseudowire", 1, |ip| ethernet("8847 00020140 00000000", &ethernet("0800", ip))),
    ("PPPoE", 1, |ip| ethernet("8864 1100 0001 0000 0021", ip)),
    ("PPP", 9, |ip| after("ff03 0021", ip)),
    ("raw IP", 101, <[u8]>::to_vec),
    ("BSD loopback", 0, |ip| after("02000000", ip)),
    ("OpenBSD loopback", 108, |ip| after("00000002", ip)),
    ("Cisco HDLC", 104, |ip| after("0f00 0800", ip)),
    ("Linux cooked", 113, |ip| after("0000 0001 0006 0202020202020000 0800", ip)),
    ("Linux cooked 2", 276, |ip| after("0800 0000 00000002 0001 00 06 0202020202020000", ip)),
    ("NFLOG", 239, |ip| [&octets("02000000 05000a00 00000000")[..], &(ip.len() as u16 + 4).to_le_bytes(), &[9, 0], ip].concat()),
    ("PKTAP", 258, |ip| [octets("6c000000 01000000 01000000"), vec![0; 96], ethernet("0800", ip)].concat()),
    ("an exported IP packet", 252, |ip| after("000c 0004 69700000 0000 0000", ip)),
    ("IP in IP", 1, |ip| ethernet("0800", &ipv4(4, ip))),
    ("IPv6 extension headers", 1, |ip| ethernet("86dd", &ipv6(0, &after("3c00 010400000000 0400 010400000000", ip)))),
    ("an authentication header", 1, |ip| ethernet("0800", &ipv4(51, &after("0402 0000 00000001 00000001 00000000", ip)))),
    ("GTP-U", 1, |ip| over_udp(2152, "30ff 0000 00000001", ip)),
    ("GTP-U with an extension", 1, |ip| over_udp(2152, "34ff 0000 00000001 0000 00 85 01100900", ip)),
    ("GRE with a key", 1, |ip| over_gre("2000 0800 00000001", ip)),
    ("ERSPAN I", 1, |ip| over_gre("0000 88be", &ethernet("0800", ip))),
    ("ERSPAN II", 1, |ip| over_gre("1000 88be 00000001 10000001 00000000", &ethernet("0800", ip))),
    ("ERSPAN III", 1, |ip| over_gre("1000 22eb 00000001 20000001 00000000 00000000", &ethernet("0800", ip))),
    ("VXLAN", 1, |ip| over_udp(4789, "08000000 00000100", &ethernet("0800", ip))),
    ("Geneve with an option", 1, |ip| over_udp(6081, "0100 6558 00000100 01020300", &ethernet("0800", ip))),
    ("GTP-U in VXLAN", 1, |ip| over_udp(4789, "08000000 00000100", &over_udp(2152, "30ff 0000 00000001", ip))),
    ("GTP-U with its spare bit", 1, |ip| over_udp(2152, "38ff 0000 00000001", ip)),
    ("GTP-U on another port", 1, |ip| over_udp(2153, "30ff 0000 00000001", ip)),
    ("MBMS SYNC in GTP-U", 1, |ip| over_udp(2152, "30ff 0000 00000001 10 0064 0002 00000000 0000", ip)),
    ("VXLAN on another port", 1, |ip| over_udp(4790, "08000000 00000100", &ethernet("0800", ip))),
    ("VXLAN that starts like RTP", 1, |ip| over_udp(4790, "88000001 00000100", &ethernet("0800", ip))),
    ("VXLAN with reserved bits", 1, |ip| over_udp(4789, "0cffffff 000001ff", &ethernet("0800", ip))),
    ("TZSP", 1, |ip| over_udp(37008, "0100 0001 01", &ethernet("0800", ip))),
    ("L2TP", 1, |ip| over_udp(1701, "0002 0001 0001 ff03 0021", ip)),
    ("a vendor's tag", 1, |ip| ethernet("8926 80010000 0800", ip)),
    ("radiotap with a check sequence", 127, |ip| [&octets("00000800 00000000 0801")[..], &[2; 22], &after("aaaa03000000 0800", ip), &[9; 4]].concat()),
    ("a private link type", 147, |ip| after("010203", ip)),
    ("an ESP tunnel", 1, |ip| ethernet("0800", &ipv4(50, &esp(ip)))),
    ("an ESP tunnel in UDP", 1, |ip| over_udp(4500, "", &esp(ip))),
];

pub fn reframed(frames: &TimedFrames, (_, link, frame): Framing) -> Vec<u8> {
    let frames: TimedFrames = frames.iter().map(|(time, bytes)| (*time, frame(&bytes[14..]))).collect();
    let mut capture = pcap_of(&frames);
    capture[20..22].copy_from_slice(&link.to_le_bytes());
    capture
}

fn words(big_endian: bool, words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| if big_endian { word.to_be_bytes() } else { word.to_le_bytes() }).collect()
}

/// Two 16-bit numbers as the word that has them in that order.
fn pair(big_endian: bool, first: u32, second: u32) -> u32 {
    if big_endian { first << 16 | second } else { second << 16 | first }
}

fn pcap(frames: &TimedFrames, magic: u32, big_endian: bool) -> Vec<u8> {
    let tick = if magic == 0xa1b2_3c4d { 1 } else { 1_000 };
    let extra = if magic == 0xa1b2_cd34 { 8 } else { 0 };
    let mut bytes = words(big_endian, &[magic, pair(big_endian, 2, 4), 0, 0, 65_535, 1]);
    for (time, frame) in frames {
        let head = [time / SECOND, time % SECOND / tick, frame.len() as i64, frame.len() as i64].map(|it| it as u32);
        bytes.extend([&words(big_endian, &head), &vec![0; extra], &frame[..]].concat());
    }
    bytes
}

fn block(big_endian: bool, kind: u32, head: &[u32], data: &[u8]) -> Vec<u8> {
    let padding = vec![0; data.len().next_multiple_of(4) - data.len()];
    let len = (12 + 4 * head.len() + data.len() + padding.len()) as u32;
    [words(big_endian, &[kind, len]), words(big_endian, head), data.to_vec(), padding, words(big_endian, &[len])]
        .concat()
}

/// A section with an Ethernet interface in microseconds and a raw IP one in milliseconds.
fn section(big_endian: bool) -> Vec<u8> {
    let header = block(big_endian, 0x0a0d_0d0a, &[0x1a2b_3c4d, pair(big_endian, 1, 0), !0, !0], &[]);
    let ethernet = block(big_endian, 1, &[pair(big_endian, 1, 0), 0], &[]);
    let raw = block(big_endian, 1, &[pair(big_endian, 101, 0), 0, pair(big_endian, 9, 1)], &[3, 0, 0, 0, 0, 0, 0, 0]);
    [header, ethernet, raw].concat()
}

/// Sections of both byte orders, whose packets alternate between the interfaces.
pub fn pcapng(frames: &TimedFrames) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (number, chunk) in frames.chunks(9).enumerate() {
        let big_endian = number % 2 == 0;
        bytes.extend(section(big_endian));
        for (interface, (time, frame)) in [0, 1].into_iter().cycle().zip(chunk) {
            let (ticks, data) =
                if interface == 0 { (time / 1_000, &frame[..]) } else { (time / 1_000_000, &frame[14..]) };
            let head = [interface, (ticks >> 32) as u32, ticks as u32, data.len() as u32, data.len() as u32];
            bytes.extend(block(big_endian, 6, &head, data));
        }
    }
    bytes
}

/// In gzip, zstd and xz.
pub fn compressed(bytes: &[u8]) -> [Vec<u8>; 3] {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let mut xz = lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
    gzip.write_all(bytes).and_then(|()| xz.write_all(bytes)).unwrap();
    [gzip.finish().unwrap(), zstd::encode_all(bytes, 1).unwrap(), xz.finish().unwrap()]
}

/// Each packet as shuffled fragments: its own in IPv4, or those of an IPv6 packet around it.
pub fn fragmented(frames: &TimedFrames, in_ipv6: bool, random: &mut fastrand::Rng) -> TimedFrames {
    let mut all = Vec::new();
    for (id, (time, frame)) in frames.iter().enumerate() {
        let (header, payload) = frame[14..].split_at(if in_ipv6 { 0 } else { 20 });
        let first = all.len();
        for (index, piece) in payload.chunks(16).enumerate() {
            let offset = 2 * index as u16;
            let more = u16::from(16 * (index + 1) < payload.len());
            let bytes = if in_ipv6 {
                let fragment = [&[4, 0], &(offset << 3 | more).to_be_bytes(), &(id as u32).to_be_bytes()[..], piece];
                ethernet("86dd", &ipv6(44, &fragment.concat()))
            } else {
                let fields =
                    [20 + piece.len() as u16, id as u16 + 1, more << 13 | offset].map(u16::to_be_bytes).concat();
                ethernet("0800", &[&header[..2], &fields, &header[8..], piece].concat())
            };
            all.push((*time, bytes));
        }
        random.shuffle(&mut all[first..]);
    }
    all
}

/// The cases that make a rule fire, other than a rule on the capture itself.
fn samples() -> Vec<(TimedFrames, Options, FileReport)> {
    let faulty = cases().into_iter().filter(|case| case.tags[0] == "fires" && !case.tags[1].starts_with("capture-"));
    let sample = |script: Script| {
        let capture = script.capture();
        let options = Options::from_toml(&script.config).unwrap();
        let report = check_reader(&capture[..], &options);
        assert!(!report.findings.is_empty());
        (frames_of(&capture), options, report)
    };
    faulty.map(|case| sample(Script::of(&case))).collect()
}

fn json(report: &FileReport) -> String {
    serde_json::to_string(report).unwrap()
}

/// What does not depend on frame numbers.
fn messages_and_findings(report: &FileReport) -> (u64, Vec<String>) {
    let findings = report.findings.iter().filter(|it| !["capture-duplicates", "capture-clock"].contains(&&*it.rule));
    (report.messages, findings.map(|it| format!("{} {} {} {:?}", it.rule, it.severity, it.time, it.by)).collect())
}

#[test]
fn framings_give_the_same_report() {
    for (frames, options, expected) in samples() {
        for framing in FRAMINGS {
            assert_eq!(
                json(&check_reader(&reframed(&frames, framing)[..], &options)),
                json(&expected),
                "{}",
                framing.0
            );
        }
    }
}

/// A pipe that delivers a few octets at a time.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let len = buffer.len().min(3);
        self.0.read(&mut buffer[..len])
    }
}

#[test]
fn containers_give_the_same_report() {
    for (frames, options, expected) in samples() {
        let mut files = vec![pcapng(&frames)];
        for magic in [0xa1b2_c3d4, 0xa1b2_3c4d, 0xa1b2_cd34] {
            files.extend([false, true].map(|big_endian| pcap(&frames, magic, big_endian)));
        }
        // Compressed in one piece, and as two streams in a row.
        let (head, tail) = files[0].split_at(100);
        let joined: Vec<_> = compressed(head).into_iter().zip(compressed(tail)).map(|(a, b)| [a, b].concat()).collect();
        files.extend(compressed(&files[1]).into_iter().chain(joined));
        for (index, file) in files.iter().enumerate() {
            assert_eq!(json(&check_reader(&file[..], &options)), json(&expected), "file {index}");
            assert_eq!(json(&check_reader(Trickle(file), &options)), json(&expected), "file {index} on a pipe");
        }
    }
}

#[test]
fn fragments_in_any_order_give_the_same_findings() {
    let mut random = fastrand::Rng::with_seed(1);
    for (frames, options, expected) in samples() {
        for in_ipv6 in [false, true] {
            let report = check_reader(&pcap_of(&fragmented(&frames, in_ipv6, &mut random))[..], &options);
            assert_eq!(messages_and_findings(&report), messages_and_findings(&expected));
        }
    }
}

#[test]
fn packets_seen_inside_and_outside_a_tunnel_count_once() {
    for (frames, options, expected) in samples() {
        let twice = |(time, frame): &(i64, Vec<u8>)| {
            [(*time, frame.clone()), (*time, over_udp(2152, "30ff 0000 00000001", &frame[14..]))]
        };
        let report = check_reader(&pcap_of(&frames.iter().flat_map(twice).collect::<Vec<_>>())[..], &options);
        assert_eq!(messages_and_findings(&report), messages_and_findings(&expected));
        assert_eq!(
            report.findings.iter().filter(|it| it.rule == "capture-duplicates").count(),
            usize::from(expected.messages > 0)
        );
    }
}

#[test]
fn files_that_overlap_give_the_same_findings() {
    for (frames, options, expected) in samples() {
        let start = frames.len() / 3;
        let end = frames.len() - frames.len() / 4;
        let report = check_reader(&pcap_of(&[&frames[..end], &frames[start..]].concat())[..], &options);
        assert_eq!(messages_and_findings(&report), messages_and_findings(&expected));
    }
}

#[test]
fn an_ack_that_only_the_overlap_has_is_not_blamed_on_its_sender() {
    let mut script = Script::tagged("capture-duplicates");
    let lines =
        ["A>S release", "S>A idle!", "A>S ack", "wait 1s", "S>A idle", "wait 12s", "A>S request", "S>A granted"];
    for line in lines {
        script.line(line);
    }
    let frames = frames_of(&script.capture());
    let ack = frames.len() - 4;
    let check = |parts: &[&[_]]| check_reader(&pcap_of(&parts.concat())[..], &Options::default());
    assert_eq!(check(&[&frames[..ack], &frames[ack + 1..]]).verdict, Verdict::Fail);
    let report = check(&[&frames[..ack], &frames[ack + 1..], &frames[ack - 2..]]);
    assert!(report.findings.iter().any(|it| it.rule == "capture-unread"));
    assert_eq!(report.verdict, Verdict::Inconclusive);
}

#[test]
fn what_was_not_read_is_named_and_unread_floor_control_never_passes() {
    let frames = frames_of(&Script::tagged("capture-duplicates").capture());
    let (time, last) = frames.last().unwrap();
    let segment = |port: &str, payload: &[u8]| {
        ethernet("0800", &ipv4(6, &after(&format!("c000 {port} 00000001 00000001 5018 ffff 0000 0000"), payload)))
    };
    for (frame, name, verdict) in [
        (segment("1388", &after("0014", &last[42..])), "unread-frames", Verdict::Inconclusive),
        (segment("13c5", &after("170303 0010", &[0x99; 16])), "sip-under-tls", Verdict::Pass),
        (segment("01bb", &after("170303 0010", &[0x99; 16])), "tls", Verdict::Pass),
        (ethernet("0800", &ipv4(50, &[0x99; 48])), "encrypted-esp", Verdict::Pass),
    ] {
        let report = check_reader(&pcap_of(&[&frames[..], &[(*time, frame)]].concat())[..], &Options::default());
        assert!(report.not_checked.iter().any(|it| it.what == name), "{name}");
        assert_eq!(report.verdict, verdict, "{name}");
        assert_eq!(report.findings.iter().any(|it| it.rule == "capture-unread"), verdict != Verdict::Pass);
    }
}

#[test]
fn made_up_times_never_pass() {
    let mut frames = frames_of(&Script::tagged("capture-duplicates").capture());
    for (index, (time, _)) in (0..).zip(&mut frames) {
        *time = SECOND + index * 1_000;
    }
    let report = check_reader(&pcap_of(&frames)[..], &Options::default());
    assert!(report.not_checked.iter().any(|it| it.what == "unusable-times"));
    assert_eq!(report.verdict, Verdict::Inconclusive);
}

#[test]
fn simple_packet_blocks_have_no_time_and_are_checked_all_the_same() {
    let frames = frames_of(&Script::tagged("wrong-direction").capture());
    let blocks = frames.iter().flat_map(|(_, frame)| block(false, 3, &[frame.len() as u32], frame));
    let report = check_reader(&section(false).into_iter().chain(blocks).collect::<Vec<_>>()[..], &Options::default());
    let rules: Vec<_> = report.findings.iter().map(|finding| &*finding.rule).collect();
    assert_eq!((report.frames, report.verdict), (frames.len() as u64, Verdict::Fail));
    assert_eq!(rules, ["wrong-direction", "capture-clock"]);
}
