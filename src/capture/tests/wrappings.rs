//! What is found by content, what is only counted, and what is left alone.

use super::lab::{Received, START, message, pcapng, receive};
use crate::capture::CaptureSummary;
use crate::capture::batch::MEDIA_LEN;
use crate::capture::datagram::is_usual_media;
use crate::capture::time::SECOND;

fn after(header: &str, payload: &[u8]) -> Vec<u8> {
    [&hex::decode(header.replace(' ', "")).unwrap(), payload].concat()
}

fn ipv4(protocol: u8, payload: &[u8]) -> Vec<u8> {
    after(&format!("4500 {:04x} 0000 0000 40{protocol:02x} 0000 c0000201 c0000202", 20 + payload.len()), payload)
}

fn udp(port: u16, payload: &[u8]) -> Vec<u8> {
    after(&format!("c000 {port:04x} {:04x} 0000", 8 + payload.len()), payload)
}

fn tcp(port: u16, payload: &[u8]) -> Vec<u8> {
    after(&format!("c000 {port:04x} 00000001 00000001 5018 ffff 0000 0000"), payload)
}

fn esp(next: u8, payload: &[u8], iv_len: usize, icv_len: usize) -> Vec<u8> {
    let padding: Vec<u8> = (1..=((payload.len() + 2).next_multiple_of(4) - payload.len() - 2) as u8).collect();
    after(
        "00001000 00000001",
        &[&vec![7; iv_len], payload, &padding, &[padding.len() as u8, next], &vec![0xab; icv_len]].concat(),
    )
}

fn read_cut(packets: &[Vec<u8>], cut: usize, claimed: usize) -> (Received, CaptureSummary) {
    let frame = |(index, it): (i64, &Vec<u8>)| (START + index * SECOND, 0, it[..it.len() - cut].to_vec(), claimed);
    receive(&pcapng(101, &(0..).zip(packets).map(frame).collect::<Vec<_>>()))
}

fn payloads(packets: &[Vec<u8>]) -> (Vec<Vec<u8>>, CaptureSummary) {
    let (received, summary) = read_cut(packets, 0, 0);
    (received.datagrams.into_iter().map(|(.., payload)| payload).collect(), summary)
}

fn unread(summary: &CaptureSummary) -> Vec<(&str, u64)> {
    summary.skipped.unread.iter().map(|(&carrier, &(_, count))| (carrier, count)).collect()
}

#[test]
fn a_quoted_packet_is_no_datagram_in_any_wrapping() {
    let quoted = ipv4(17, &udp(5000, &message(1, "ask")));
    let icmp = ipv4(1, &after("0303 0000 00000000", &quoted));
    let icmpv6 =
        after(&format!("60000000 {:04x} 3a40 {} 0104 0000 00000000", 8 + quoted.len(), "20".repeat(32)), &quoted);
    let wrapped = |packet: &[u8]| ipv4(17, &udp(9, &after("0102 0304", packet)));
    let (found, summary) = payloads(&[wrapped(&icmp), wrapped(&icmpv6), icmp, icmpv6]);
    assert_eq!((found.len(), summary.skipped.undecodable.count, unread(&summary)), (0, 0, vec![]));
    let sample = after("00000005 00000001 c0000201", &quoted);
    let (found, summary) = payloads(&[ipv4(17, &udp(6343, &sample))]);
    assert_eq!((found, unread(&summary)), (vec![sample], vec![]));
}

#[test]
fn all_packets_in_a_wrapping_are_found_and_a_message_at_any_depth() {
    let [one, two] = ["ask", "done"].map(|text| message(1, text));
    let [first, second] = [&one, &two].map(|it| ipv4(17, &udp(5000, it)));
    let (found, summary) = payloads(&[ipv4(253, &[&[0; 700][..], &first, &[0; 3], &second].concat())]);
    assert_eq!((found, unread(&summary)), (vec![one, two], vec![]));
}

#[test]
fn random_payloads_are_not_taken_for_wrappings() {
    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<Vec<u8>> = (0..20_000).map(|len| (0..24 + len % 300).map(|_| random.u8(..)).collect()).collect();
    let kept = noise.iter().map(|it| if is_usual_media(it) { &it[..MEDIA_LEN] } else { it });
    assert!(payloads(&noise.iter().map(|it| ipv4(17, &udp(4500, it))).collect::<Vec<_>>()).0.iter().eq(kept));
    let (found, summary) = payloads(&noise.iter().map(|it| ipv4(50, it)).collect::<Vec<_>>());
    assert_eq!((found.len(), summary.skipped.unreadable_esp.count), (0, 20_000));
}

#[test]
fn a_message_without_an_ip_header_is_read_or_counted() {
    let ask = message(1, "ask?");
    let channel = after("4001 0010", &ask);
    let indication = after("0017 0020 2112a442 000000000000000000000000 0012 0008 0001 1234 01020304 0013 0010", &ask);
    let hep = after(
        "48455033 0040 0000 0003 000a 0a000001 0000 0004 000a 0a000002 0000 0007 0008 0001 0000 0008 0008 0002 0000 000f 0016",
        &ask,
    );
    for wrapped in [&channel, &indication, &hep] {
        let (received, summary) = read_cut(&[ipv4(17, &udp(3478, wrapped))], 0, 0);
        let [(src, dst, payload)] = &received.datagrams[..] else { panic!("{:?}", received.datagrams) };
        let ends = if wrapped == &hep { "10.0.0.1:1 10.0.0.2:2" } else { "192.0.2.1:49152 192.0.2.2:3478" };
        assert_eq!((&*format!("{src} {dst}"), payload, unread(&summary)), (ends, &ask, vec![]));
    }
    let framed = ipv4(6, &tcp(5000, &after("0010", &ask)));
    let (_, summary) = payloads(&[framed.clone(), framed, ipv4(17, &udp(9, &after("0102", &ask))), ipv4(253, &ask)]);
    assert_eq!(unread(&summary), [("TCP", 2), ("an unknown protocol", 1), ("an unknown protocol over UDP", 1)]);
}

#[test]
fn esp_in_the_clear_is_read() {
    let text = b"OPTIONS sip:a SIP/2.0\r\n".to_vec();
    for (iv_len, icv_len) in [(0, 12), (0, 16), (8, 16), (0, 32)] {
        for (next, inner) in [(17, udp(5060, &text)), (6, tcp(5060, &text)), (4, ipv4(17, &udp(5060, &text)))] {
            let packet = esp(next, &inner, iv_len, icv_len);
            let (found, summary) = payloads(&[ipv4(50, &packet), ipv4(17, &udp(4500, &packet))]);
            assert_eq!(
                (found, summary.skipped.unreadable_esp.count),
                (vec![text.clone(); 2], 0),
                "{next} {iv_len} {icv_len}"
            );
        }
    }
}

#[test]
fn what_is_encrypted_is_counted() {
    let record = after("170303 0020", &[0x99; 32]);
    let sealed = after("00001000 00000001", &[0x99; 48]);
    let key_exchange = after("00000000", &[0x99; 48]);
    let tls = [5061, 5061, 443].map(|port| ipv4(6, &tcp(port, &record)));
    let ipsec = [ipv4(50, &sealed), ipv4(17, &udp(4500, &sealed)), ipv4(17, &udp(4500, &key_exchange))];
    let skipped = payloads(&[tls, ipsec].concat()).1.skipped;
    assert_eq!((skipped.sip_tls.count, skipped.other_tls.count, skipped.unreadable_esp.count), (2, 1, 2));
}

#[test]
fn sctp_gives_its_text_messages_whole() {
    let chunk = |flags: u8, tsn: u32, data: &[u8]| {
        let mut chunk = after(&format!("00{flags:02x} {:04x} {tsn:08x} 0000 0000 00000000", 16 + data.len()), data);
        chunk.resize(chunk.len().next_multiple_of(4), 0);
        chunk
    };
    let packet = |chunks: &[Vec<u8>]| ipv4(132, &after("13c4 13c4 00000001 00000000", &chunks.concat()));
    let sack = after("0300 0010 00000001 0000ffff 00000000", &[]);
    let (found, _) = payloads(&[
        packet(&[sack, chunk(3, 7, b"BYE sip:a"), chunk(3, 8, &[0x80; 20]), chunk(3, 9, b"BYE sip:bc")]),
        packet(&[chunk(1, 1, b"e")]),
        packet(&[chunk(2, u32::MAX, b"INVITE s"), chunk(0, 0, b"ip:d")]),
    ]);
    assert_eq!(found, [&b"BYE sip:a"[..], b"BYE sip:bc", b"INVITE sip:de"]);
    for (count, given_up) in [(256, 0), (257, 256)] {
        let pieces: Vec<_> = (0..count).map(|tsn| packet(&[chunk(0, tsn, b"piece")])).collect();
        assert_eq!(payloads(&pieces).1.skipped.chunks_over_limit, given_up);
    }
}

#[test]
fn the_ip_length_decides_whether_a_packet_is_cut() {
    let ask = message(1, "ask?");
    let plain = ipv4(17, &udp(5000, &ask));
    for packet in [ipv4(6, &tcp(5060, &ask)), ipv4(17, &udp(9, &after("0102", &plain))), plain] {
        // A frame check sequence that was not kept, a snap length, and both.
        for (cut, claimed) in [(0, 4), (3, 3), (3, 7)] {
            assert_eq!(read_cut(std::slice::from_ref(&packet), cut, claimed).0.missing, [cut]);
        }
    }
    assert_eq!(read_cut(&[ipv4(17, &udp(5000, &ask))], 3, 0).0.missing, [3]);
    let whole = udp(5000, &ask);
    let [mut first, mut second] = [&whole[..16], &whole[16..]].map(|piece| ipv4(17, piece));
    (first[6], second[7]) = (0x20, 2);
    assert_eq!(read_cut(&[first, second], 0, 4).0.datagrams[0].2, ask);
}
