//! A conversation in a made-up protocol, ways to record it, and what reading the recording gives.

use crate::capture::batch::FullDatagram;
use crate::capture::time::{MICRO, MILLI, Nanos, SECOND, Stamp};
use crate::capture::writer::udp_frame;
use crate::capture::{Batch, CaptureInput, CaptureSummary, DatagramSink, Endpoint, Host, Reader};
use std::collections::BTreeMap;

pub const START: Nanos = 1_790_000_000 * SECOND;
pub const SERVER: u8 = 1;
pub const CLIENTS: [u8; 3] = [2, 3, 4];

pub fn host(last: u8) -> Host {
    Host::v4([192, 0, 2, last])
}

#[derive(Clone, Debug)]
pub struct TestPacket {
    pub time: Nanos,
    pub src: Endpoint,
    pub dst: Endpoint,
    pub payload: Vec<u8>,
    pub ip_id: u16,
    pub hops: u8,
    pub interface: u32,
}

impl TestPacket {
    pub fn is_down(&self) -> bool {
        self.src.host == host(SERVER)
    }

    pub fn later(&self, delay: Nanos) -> Self {
        Self { time: self.time + delay, ..self.clone() }
    }

    pub fn translated(&self, map: impl Fn(Endpoint) -> Endpoint) -> Self {
        Self { src: map(self.src), dst: map(self.dst), ..self.clone() }
    }

    fn ethernet(&self) -> Vec<u8> {
        let mut frame = Vec::new();
        udp_frame(&mut frame, self.src, self.dst, self.ip_id, &self.payload).unwrap();
        frame[if self.src.host.ip().is_ipv4() { 22 } else { 21 }] -= self.hops;
        frame
    }
}

pub fn message(sender: u8, text: &str) -> Vec<u8> {
    [&[0x80, 204, 0, 0, 0, 0, 0, sender], &b"TEST"[..], text.as_bytes()].concat()
}

/// How hosts set the IP identification.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ids {
    Counted,
    PerRecipient,
    Constant,
    Zero,
}

pub const IDS: [Ids; 4] = [Ids::Counted, Ids::PerRecipient, Ids::Constant, Ids::Zero];

/// Turns of three clients, as their server sees them. It has all that looks like a copy and is none: requests that are
/// repeated, one payload for several recipients, and relayed media. All clients use the same ports.
pub fn conversation(turns: u8, ids: Ids) -> Vec<TestPacket> {
    let mut packets = Vec::<TestPacket>::new();
    let mut time = START;
    let mut counters = BTreeMap::new();
    let mut send = |pause: Nanos, from: u8, to: u8, payload: &[u8]| {
        time += pause + 101 * MICRO;
        let counter = counters.entry((from, if ids == Ids::Counted { 0 } else { to })).or_insert(u16::from(from) << 12);
        *counter += 1;
        let ip_id = match ids {
            Ids::Counted | Ids::PerRecipient => *counter,
            Ids::Constant => 1,
            Ids::Zero => 0,
        };
        let end = |it| host(it).at(if it == SERVER { 7000 } else { 5000 } + u16::from(payload[1] == 204));
        packets.push(TestPacket {
            time,
            src: end(from),
            dst: end(to),
            payload: payload.into(),
            ip_id,
            hops: 0,
            interface: 0,
        });
    };
    for turn in 0..turns {
        let talker = CLIENTS[usize::from(turn) % 3];
        let listeners = || CLIENTS.into_iter().filter(move |&it| it != talker);
        for to in CLIENTS {
            send(0, SERVER, to, &message(SERVER, &format!("idle {turn}")));
        }
        for pause in [700, 500] {
            send(pause * MILLI, talker, SERVER, &message(talker, "ask"));
        }
        send(0, SERVER, talker, &message(SERVER, "answer"));
        for to in listeners() {
            send(0, SERVER, to, &message(SERVER, &format!("taken {turn}")));
        }
        for number in 0..10 {
            let media =
                [0x80, 96, turn, turn.wrapping_mul(10).wrapping_add(number), 0, 0, 0, 0, 0, 0, 0, talker, 1, 2, 3, 4];
            send(100 * MILLI, talker, SERVER, &media);
            for to in listeners() {
                send(0, SERVER, to, &media);
            }
        }
        send(100 * MILLI, talker, SERVER, &message(talker, "done"));
    }
    packets
}

pub fn sorted(packets: impl IntoIterator<Item = TestPacket>) -> Vec<TestPacket> {
    let mut packets: Vec<_> = packets.into_iter().collect();
    packets.sort_by_key(|packet| packet.time);
    packets
}

/// What a file says about the interface of a frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Labels {
    None,
    Cooked,
    Interfaces,
}

pub fn block(kind: u32, head: &[u32], data: &[u8]) -> Vec<u8> {
    let len = 12 + 4 * head.len() + data.len().next_multiple_of(4);
    let mut bytes: Vec<u8> = [kind, len as u32].iter().chain(head).flat_map(|word| word.to_le_bytes()).collect();
    bytes.extend(data);
    bytes.resize(len - 4, 0);
    [bytes, (len as u32).to_le_bytes().into()].concat()
}

/// A pcapng file of frames, each with its time, its interface and how much was cut off.
pub fn pcapng(link: u32, frames: &[(Nanos, u32, Vec<u8>, usize)]) -> Vec<u8> {
    let mut bytes = block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, !0, !0], &[]);
    let interfaces = frames.iter().map(|frame| frame.1).max().unwrap_or(0) + 1;
    bytes.extend(block(1, &[link, 0], &[]).repeat(interfaces as usize));
    for (time, interface, frame, cut) in frames {
        let ticks = time / MICRO;
        let len = frame.len() as u32;
        bytes.extend(block(6, &[*interface, (ticks >> 32) as u32, ticks as u32, len, len + *cut as u32], frame));
    }
    bytes
}

pub fn file(packets: &[TestPacket], labels: Labels) -> Vec<u8> {
    let frame = |packet: &TestPacket| {
        let frame = packet.ethernet();
        let index = packet.interface.to_be_bytes();
        let cooked = || [&frame[12..14], &[0; 2], &index, &[0, 1, 0, 6], &[0; 8], &frame[14..]].concat();
        let interface = if labels == Labels::Interfaces { packet.interface } else { 0 };
        (packet.time, interface, if labels == Labels::Cooked { cooked() } else { frame.clone() }, 0)
    };
    pcapng(if labels == Labels::Cooked { 276 } else { 1 }, &packets.iter().map(frame).collect::<Vec<_>>())
}

/// Source, destination and payload.
pub type AddressedPayload = (Endpoint, Endpoint, Vec<u8>);

pub fn addressed_payloads(packets: &[TestPacket]) -> Vec<AddressedPayload> {
    packets.iter().map(|packet| (packet.src, packet.dst, packet.payload.clone())).collect()
}

#[derive(Default)]
pub struct Received {
    pub datagrams: Vec<AddressedPayload>,
    pub stamps: Vec<Stamp>,
    pub missing: Vec<usize>,
    pub restarts: usize,
    pub doubtful: usize,
    pub named: Vec<Host>,
}

impl DatagramSink for Received {
    fn is_message(bytes: &[u8]) -> bool {
        bytes.get(1) == Some(&204) && bytes.get(8..12) == Some(b"TEST")
    }

    fn provokes(first: &[u8], second: &[u8]) -> bool {
        first.ends_with(b"ask") && second.ends_with(b"answer") || first.ends_with(b"done") && second[12] == b'i'
    }

    fn take(&mut self, batch: &mut Batch) {
        let mut wholes = batch.full_datagrams();
        for slot in batch.slots() {
            assert!(self.stamps.last().is_none_or(|last| last.at <= slot.stamp.at));
            self.restarts += usize::from(slot.is_restart());
            let whole = slot.full_content().and_then(|_| wholes.next());
            if let Some(copy) = whole.and_then(FullDatagram::copy) {
                self.doubtful += usize::from(copy.is_doubtful);
            } else if let Some(datagram) = slot.media().or(whole.map(FullDatagram::datagram)) {
                self.datagrams.push((datagram.src, datagram.dst, datagram.payload.into()));
                self.stamps.push(datagram.stamp);
                self.missing.push(datagram.missing);
            }
        }
    }

    fn is_named(&mut self, address: Endpoint) -> bool {
        self.named.contains(&address.host)
    }

    fn has_enough(&self) -> bool {
        false
    }
}

pub fn receive(file: &[u8]) -> (Received, CaptureSummary) {
    let mut received = Received::default();
    let summary = Reader::open(file).read(&mut received);
    assert!(summary.error.is_none());
    (received, summary)
}

/// Says where two lists first differ, since they are too long to print.
#[track_caller]
pub fn assert_same(found: &[AddressedPayload], expected: &[AddressedPayload], case: impl std::fmt::Debug) {
    let at = found.iter().zip(expected).take_while(|(a, b)| a == b).count();
    let shown = |list: &[AddressedPayload]| {
        list.get(at).map(|(src, dst, payload)| format!("{src} {dst} {}", payload.escape_ascii()))
    };
    assert_eq!(shown(found), shown(expected), "datagram {at} of {} and {}: {case:?}", found.len(), expected.len());
}
