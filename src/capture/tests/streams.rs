//! Reassembly: IP fragments, TCP and WebSocket.

use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::capture::{Datagram, Endpoint, Host, TcpStreams, Transport, fragments};
use etherparse::{IpFragOffset, IpNumber};

fn endpoint(last: u8) -> Endpoint {
    Host::v4([192, 0, 2, last]).at(5000)
}

/// Adds eight octets at the eight-octet offset `index`; says whether that completes the datagram.
fn add_fragment(fragments: &mut fragments::Fragments, id: u32, index: u16, more: bool, at: Nanos) -> bool {
    let key = fragments::FragmentKey { src: endpoint(1).host, dst: endpoint(2).host, id, protocol: IpNumber::UDP };
    let stamp = Stamp { frame: id.into(), time: at, at };
    fragments.add(key, IpFragOffset::try_new(index).unwrap(), more, &[0; 8], stamp).is_some()
}

#[test]
fn pending_fragments_are_limited() {
    let mut fragments = fragments::Fragments::default();
    assert!((0..1_024).all(|id| !add_fragment(&mut fragments, id, 0, true, 0)));
    assert_eq!((fragments.incomplete(), fragments.over_limit), (1_024, 0));
    assert!((1_024..5_000).all(|id| !add_fragment(&mut fragments, id, 0, true, 0)));
    assert_eq!((fragments.incomplete(), fragments.over_limit), (5_000, 0), "nothing is lost yet");
    assert!(!add_fragment(&mut fragments, 0, 1, false, 0), "the oldest are dropped");
    assert_eq!(fragments.over_limit, 1);
    assert!(add_fragment(&mut fragments, 4_999, 1, false, 0), "the newest are kept");
    assert!(!add_fragment(&mut fragments, 4_998, 1, false, 31 * SECOND), "but not for ever");
}

#[test]
fn first_fragments_that_use_an_identification_again_reach_no_limit() {
    let mut fragments = fragments::Fragments::default();
    assert!((0..5_000).chain(0..4_000).all(|id| !add_fragment(&mut fragments, id, 0, true, 0)));
    assert_eq!((fragments.incomplete(), fragments.over_limit), (9_000, 0));
}

#[test]
fn dropped_datagrams_that_cannot_be_remembered_are_reported() {
    let mut fragments = fragments::Fragments::default();
    assert!((0..20_000).all(|id| !add_fragment(&mut fragments, id, 0, true, 0)));
    assert!(fragments.incomplete() <= 8_192 + 1_024);
    assert_eq!(fragments.incomplete() + fragments.over_limit, 20_000);
}

#[test]
fn the_fragments_of_one_datagram_are_limited() {
    for (pieces, completes) in [(256, true), (257, false)] {
        let mut fragments = fragments::Fragments::default();
        let completed = (0..pieces).rev().any(|index| add_fragment(&mut fragments, 1, index, index + 1 < pieces, 0));
        assert_eq!((completed, fragments.over_limit), (completes, u64::from(!completes)));
    }
}

fn segment(port: u16, sequence: u32, payload: &[u8], at: Nanos) -> Datagram<'_> {
    let stamp = Stamp { frame: 1, time: at, at };
    let transport = Transport::Tcp { sequence, syn: false };
    let src = endpoint(1).host.at(port);
    let dst = endpoint(2);
    Datagram { stamp, src, dst, transport, payload, missing: 0, ip_id: 0, via: 0, fragments: &[] }
}

#[test]
fn tcp_segments_are_put_in_order_once_and_a_lost_one_is_given_up() {
    let mut streams = TcpStreams::default();
    let mut text = Vec::new();
    let segments =
        [(u32::MAX - 1, "ab", 0), (2, "ef", 0), (u32::MAX, "bcd", 0), (2, "ef", 0), (6, "ij", 0), (8, "k", 4)];
    for (sequence, payload, seconds) in segments {
        streams.add(
            &segment(1, sequence, payload.as_bytes(), seconds * SECOND),
            |bytes| bytes == b"ab",
            |bytes, _| {
                text.extend_from_slice(bytes);
                bytes.len()
            },
        );
    }
    assert_eq!(text, b"abcdefijk");
}

#[test]
fn tcp_buffers_are_limited() {
    let full = vec![0; 256 << 10];
    let mut streams = TcpStreams::default();
    streams.add(&segment(0, 0, &full, 0), |_| true, |_, _| 0);
    assert_eq!(streams.over_limit, 0);
    streams.add(&segment(0, full.len() as u32, &[0], 0), |_| false, |_, _| 0);
    assert_eq!(streams.over_limit, 1, "one stream");
    for port in 0..129 {
        streams.add(&segment(port, 0, &full, 0), |_| true, |_, _| 0);
    }
    assert_eq!(streams.over_limit, 2, "all streams");
    streams.forget_idle(601 * SECOND);
    for port in 0..16_385 {
        streams.add(&segment(port, 0, &[0], 0), |_| true, |_, _| 0);
    }
    assert_eq!(streams.over_limit, 3, "the number of streams");
}

/// What is read of a stream whose segments come in this order, with a bar after each whole message.
fn text_of(segments: &[&[u8]], order: &[usize]) -> (String, TcpStreams) {
    let mut streams = TcpStreams::default();
    let mut text = Vec::new();
    for &index in order {
        let sequence = segments[..index].concat().len() as u32;
        let opens = |bytes: &[u8]| bytes.starts_with(b"SIP");
        streams.add(&segment(1, sequence, segments[index], 0), opens, |bytes, is_whole| {
            text.extend(bytes.iter().chain(is_whole.then_some(&b'|')));
            bytes.len()
        });
    }
    (String::from_utf8(text).unwrap(), streams)
}

#[test]
fn the_first_segments_of_a_stream_may_be_swapped() {
    for order in [[1, 0, 2], [2, 1, 0], [1, 2, 0]] {
        assert_eq!(text_of(&[b"SIP a", b"bc", b"d"], &order).0, "SIP abcd");
    }
    assert_eq!(text_of(&[b"SIP a", b"SIP b"], &[1, 0, 0]).0, "SIP bSIP a");
    assert_eq!(text_of(&[b"HTTP", b"bc"], &[1, 0]).0, "");
}

#[test]
fn a_websocket_gives_its_messages() {
    let handshake = b"GET / HTTP/1.1\r\nSec-WebSocket-Protocol: sip\r\n\r\n";
    // "SIP a" under the mask 01 02 03 04.
    let masked = b"\x81\x85\x01\x02\x03\x04\x52\x4b\x53\x24\x60";
    let first = b"\x01\x03SIP";
    let ping = b"\x89\x01x";
    let last = b"\x80\x02 b";
    let long = [&b"\x82\x7e\x01\x00SIP"[..], &[b'c'; 253]].concat();
    let stream = [handshake, &masked[..], first, ping, last, &long].concat();
    let expected = format!("SIP a|SIP b|SIP{}|", "c".repeat(253));
    for cut in handshake.len()..stream.len() {
        let (head, tail) = stream.split_at(cut);
        assert_eq!(text_of(&[head, tail], &[0, 1]).0, expected, "cut at {cut}");
    }
    assert_eq!(text_of(&[masked, masked], &[0, 1]).0, "SIP a|SIP a|", "without the handshake");
    assert_eq!(text_of(&[b"GET / HTTP/1.1\r\n\r\n", b"\x81\x02{}"], &[0, 1]).0, "", "another's");
    let (text, streams) = text_of(&[handshake, b"\xc1\x02zz", masked], &[0, 1, 2]);
    assert_eq!((&*text, streams.compressed), ("SIP a|", 1));
}

#[test]
fn a_websocket_goes_on_at_the_first_message_after_a_gap() {
    let mut segments = vec![&b"\x81\x05SIP a"[..], b"\x81\x7f", b"\0\0\0\0\0\0\0\x05SIP b"];
    segments.extend([&b"\x81\x05SIP c"[..]; 16]);
    let order: Vec<_> = (0..segments.len()).filter(|&index| index != 1).collect();
    assert_eq!(text_of(&segments, &order).0, format!("SIP a|{}", "SIP c|".repeat(16)));
}
