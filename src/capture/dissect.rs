//! From a frame to the innermost UDP datagram or TCP segment, whatever is wrapped around it.
//!
//! Known headers are taken off one by one. What is not understood is searched for IP packets, which reads such
//! wrappings as TZSP, L2TP, MBMS SYNC, radiotap and vendor tags. A message in what is still unread is counted in
//! `Skipped`.

use super::bytes::short;
use super::count::Count;
use super::datagram::{ContentKind, Datagram, IsMessage, Transport, holds_message, is_text, is_usual_media};
use super::fragments::{self, Fragments};
use super::frame::Frame;
use super::ip::{IpInfo, IpPayload};
use super::link::{self, Layer};
use super::tcp::TcpStreams;
use super::time::Stamp;
use super::{esp, sctp, search, tunnel};
use etherparse::{IpNumber, TcpHeaderSlice};
use std::collections::BTreeMap;

/// Link, tag and IP headers in one frame: room for eight nested tunnels.
pub const MAX_HEADERS: u8 = 32;
/// How far into octets that are not understood an IP packet is looked for. If a message shows anywhere in them, they
/// are searched to their end.
const LONGEST_WRAPPING: usize = 256;
/// The same for the payload of UDP or ESP.
const LONGEST_WRAPPING_IN_UDP: usize = 128;
const SIP_TLS_PORT: u16 = 5061;

/// What gave no datagram although it may hold one.
#[derive(Clone, Debug, Default)]
pub struct Skipped {
    /// By link type: the first frame in which no packet was found, and how many.
    pub unknown_links: BTreeMap<u16, (Stamp, u64)>,
    /// By what carried them: the first frame with a message that could not be taken out, and how many.
    pub unread: BTreeMap<&'static str, (Stamp, u64)>,
    pub undecodable: Count,
    pub too_deep: u64,
    pub incomplete_datagrams: u64,
    pub fragments_over_limit: u64,
    pub chunks_over_limit: u64,
    /// ESP packets that are encrypted, or cut.
    pub unreadable_esp: Count,
    /// Segments of TLS on the port of SIP, and on others.
    pub sip_tls: Count,
    pub other_tls: Count,
    /// Times that a limit made data of a TCP stream be dropped.
    pub tcp_over_limit: u64,
    /// Messages in a compressed WebSocket.
    pub compressed_sip: u64,
}

impl Skipped {
    /// Takes in what was skipped of another capture, whose frame numbers go on from `frames_before`.
    pub(super) fn add(&mut self, other: Self, frames_before: u64) {
        let renumbered = |stamp: Stamp| (Stamp { frame: stamp.frame + frames_before, ..stamp }, 0);
        for (link, (first, count)) in other.unknown_links {
            self.unknown_links.entry(link).or_insert(renumbered(first)).1 += count;
        }
        for (carrier, (first, count)) in other.unread {
            self.unread.entry(carrier).or_insert(renumbered(first)).1 += count;
        }
        self.undecodable.append(other.undecodable, frames_before);
        self.too_deep += other.too_deep;
        self.incomplete_datagrams += other.incomplete_datagrams;
        self.fragments_over_limit += other.fragments_over_limit;
        self.chunks_over_limit += other.chunks_over_limit;
        self.unreadable_esp.append(other.unreadable_esp, frames_before);
        self.sip_tls.append(other.sip_tls, frames_before);
        self.other_tls.append(other.other_tls, frames_before);
    }

    /// Takes in what the caller's TCP streams have left unread.
    pub fn add_streams(&mut self, streams: &TcpStreams) {
        self.tcp_over_limit = streams.over_limit;
        self.compressed_sip = streams.compressed;
    }
}

pub struct Dissector {
    pub(super) is_message: IsMessage,
    fragments: Fragments,
    sctp: sctp::SctpReassembly,
    skipped: Skipped,
}

/// What the headers that have been taken off a frame so far have said.
#[derive(Clone, Copy)]
struct OuterHeaders<'a> {
    stamp: Stamp,
    /// How many there were.
    headers: u8,
    ip: IpInfo,
    fragments: &'a [u64],
}

impl<'a> OuterHeaders<'a> {
    fn new(frame: &Frame<'_>, stamp: Stamp) -> Self {
        Self { stamp, headers: 0, ip: IpInfo::of(frame), fragments: &[] }
    }

    fn datagram(&self, ports: (u16, u16), transport: Transport, payload: &'a [u8]) -> Datagram<'a> {
        Datagram { stamp: self.stamp, fragments: self.fragments, ..self.ip.datagram(ports, transport, payload) }
    }

    fn udp(&self, bytes: &'a [u8]) -> Option<Datagram<'a>> {
        self.ip.udp(bytes).map(|datagram| Datagram { stamp: self.stamp, fragments: self.fragments, ..datagram })
    }
}

type OnDatagram<'f> = &'f mut dyn FnMut(&Datagram<'_>);

impl Dissector {
    pub fn new(is_message: IsMessage) -> Self {
        Self { is_message, fragments: Fragments::default(), sctp: Default::default(), skipped: Skipped::default() }
    }

    /// Calls `found` with each datagram that the frame holds or completes.
    pub fn dissect(&mut self, frame: &Frame<'_>, stamp: Stamp, found: OnDatagram<'_>) {
        self.descend(Layer::Link(frame.link, frame.data), OuterHeaders::new(frame, stamp), found);
    }

    pub fn skipped(&self) -> Skipped {
        Skipped {
            incomplete_datagrams: self.fragments.incomplete(),
            fragments_over_limit: self.fragments.over_limit,
            chunks_over_limit: self.sctp.over_limit,
            ..self.skipped.clone()
        }
    }

    /// Takes the header of `layer` off, and goes on with what is inside.
    fn descend(&mut self, layer: Layer<'_>, mut outer: OuterHeaders<'_>, found: OnDatagram<'_>) {
        if outer.headers == MAX_HEADERS {
            self.skipped.too_deep += 1;
            return;
        }
        outer.headers += 1;
        let (inner, bytes) = match layer {
            Layer::Link(kind, bytes) => (link::link(kind, bytes), bytes),
            Layer::EtherType(kind, bytes) => (link::ether_type(kind, bytes), bytes),
            Layer::Ip(bytes) => match outer.ip.open(bytes) {
                Some(packet) => return self.packet(&packet, outer, found),
                None => (None, bytes),
            },
            Layer::Transport(protocol, payload) => {
                return self.packet(&IpPayload { protocol: IpNumber(protocol), payload, fragment: None }, outer, found);
            }
            Layer::Exported(src, dst, payload) => {
                outer.ip.src = src.host;
                outer.ip.dst = dst.host;
                outer.ip.ip_id = 0;
                return self.payload(&outer.datagram((src.port, dst.port), Transport::Udp, payload), outer, found);
            }
            Layer::Other => return,
            Layer::Unknown(bytes) => {
                self.search(bytes, LONGEST_WRAPPING, "an unknown protocol", outer, found);
                return;
            }
            Layer::UnknownLink(kind, bytes) => {
                if !self.search(bytes, LONGEST_WRAPPING, "an unknown link type", outer, found) {
                    self.skipped.unknown_links.entry(kind).or_insert((outer.stamp, 0)).1 += 1;
                }
                return;
            }
        };
        match inner {
            Some(inner) => self.descend(inner, outer, found),
            None if self.search(bytes, LONGEST_WRAPPING, "a broken header", outer, found) => {}
            None => self.skipped.undecodable.add(outer.stamp),
        }
    }

    /// Reads the packets in something that is not understood, and says whether there were any.
    fn search(
        &mut self,
        bytes: &[u8],
        reach: usize,
        carrier: &'static str,
        outer: OuterHeaders<'_>,
        found: OnDatagram<'_>,
    ) -> bool {
        let mut rest = bytes;
        let has_message = holds_message(bytes, self.is_message);
        let reach = if has_message { bytes.len() } else { reach };
        while let Some(packet) = search::packet(rest, reach, outer.ip.missing) {
            self.descend(Layer::Ip(&rest[packet.clone()]), outer, found);
            rest = &rest[packet.end..];
        }
        if has_message {
            self.count_unread(rest, carrier, outer.stamp);
        }
        rest.len() < bytes.len()
    }

    /// Counts octets that are left unread if they hold a message, so that no message vanishes unreported.
    fn count_unread(&mut self, bytes: &[u8], carrier: &'static str, stamp: Stamp) {
        if holds_message(bytes, self.is_message) {
            self.skipped.unread.entry(carrier).or_insert((stamp, 0)).1 += 1;
        }
    }

    fn packet(&mut self, packet: &IpPayload<'_>, outer: OuterHeaders<'_>, found: OnDatagram<'_>) {
        let read = match packet.fragment {
            None => self.transport(packet.protocol, packet.payload, outer, found),
            Some(_) if outer.ip.missing > 0 => None,
            Some((id, offset, more)) => {
                let key =
                    fragments::FragmentKey { src: outer.ip.src, dst: outer.ip.dst, id, protocol: packet.protocol };
                let whole = self.fragments.add(key, offset, more, packet.payload, outer.stamp);
                let Some((whole, frames)) = whole else { return };
                self.transport(packet.protocol, &whole, OuterHeaders { fragments: &frames, ..outer }, found)
            }
        };
        if read.is_none() {
            self.skipped.undecodable.add(outer.stamp);
            self.count_unread(packet.payload, "a cut or broken IP packet", outer.stamp);
        }
    }

    /// Reads the payload of a whole IP packet. `None` if a header is cut or broken.
    fn transport(
        &mut self,
        protocol: IpNumber,
        bytes: &[u8],
        outer: OuterHeaders<'_>,
        found: OnDatagram<'_>,
    ) -> Option<()> {
        let IpPayload { protocol, payload, fragment: None } = IpPayload::after_extensions(protocol, bytes)? else {
            return None;
        };
        match protocol {
            IpNumber::UDP => {
                let datagram = outer.udp(payload)?;
                match tunnel::over_udp(datagram.src.port, datagram.dst.port, datagram.payload) {
                    Some(inner) => self.descend(inner, outer, found),
                    None => self.payload(&datagram, outer, found),
                }
            }
            IpNumber::TCP => self.tcp(payload, outer, found)?,
            IpNumber::SCTP => self.sctp(payload, outer, found)?,
            IpNumber::IPV4 | IpNumber::IPV6 => self.descend(Layer::Ip(payload), outer, found),
            IpNumber::GRE => self.descend(tunnel::gre(payload)?, outer, found),
            IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => match esp::open(payload) {
                Some(inner) => self.descend(inner, outer, found),
                None if self.search(payload, LONGEST_WRAPPING_IN_UDP, "ESP", outer, found) => {}
                None => self.skipped.unreadable_esp.add(outer.stamp),
            },
            // ICMP quotes a packet, and that must not count as one that was sent.
            IpNumber::ICMP | IpNumber::IPV6_ICMP => {}
            _ => self.descend(Layer::Unknown(payload), outer, found),
        }
        Some(())
    }

    /// Hands on a whole payload, or what is wrapped in it.
    fn payload(&mut self, datagram: &Datagram<'_>, mut outer: OuterHeaders<'_>, found: OnDatagram<'_>) {
        let Datagram { src, dst, payload, missing, .. } = *datagram;
        let content = ContentKind::of(payload, self.is_message);
        if is_usual_media(payload) || content == ContentKind::Control || tunnel::is_sflow(payload) {
            return found(datagram);
        }
        outer.ip.missing = missing;
        if let Some(inner) = tunnel::hep(payload) {
            outer.ip.add_to_via(dst.port.into());
            return self.descend(inner, outer, found);
        }
        if let Some((relayed, missing)) = tunnel::turn(payload, missing)
            && ContentKind::of(relayed, self.is_message) != ContentKind::Other
        {
            return found(&Datagram { payload: relayed, missing, ..*datagram });
        }
        let reach = if content == ContentKind::Text { 0 } else { LONGEST_WRAPPING_IN_UDP };
        if !self.search(payload, reach, "an unknown protocol over UDP", outer, found) {
            let is_esp = content == ContentKind::Other && [src.port, dst.port].contains(&esp::PORT);
            if is_esp && esp::is_packet(payload) {
                self.skipped.unreadable_esp.add(outer.stamp);
            }
            found(datagram);
        }
    }

    fn tcp(&mut self, bytes: &[u8], outer: OuterHeaders<'_>, found: OnDatagram<'_>) -> Option<()> {
        let header = TcpHeaderSlice::from_slice(bytes).ok()?;
        let ports = (header.source_port(), header.destination_port());
        let payload = &bytes[header.slice().len()..];
        // A TLS record starts with its content type and its version.
        match payload {
            [20..=23, 3, 0..=4, ..] if ports.0 == SIP_TLS_PORT || ports.1 == SIP_TLS_PORT => {
                self.skipped.sip_tls.add(outer.stamp)
            }
            [20..=23, 3, 0..=4, ..] => self.skipped.other_tls.add(outer.stamp),
            _ => self.count_unread(payload, "TCP", outer.stamp),
        }
        if header.syn() || !payload.is_empty() {
            let transport = Transport::Tcp { sequence: header.sequence_number(), syn: header.syn() };
            found(&outer.datagram(ports, transport, payload));
        }
        Some(())
    }

    /// Only text is handed on: the signalling of a mobile core could pass for RTP.
    fn sctp(&mut self, bytes: &[u8], outer: OuterHeaders<'_>, found: OnDatagram<'_>) -> Option<()> {
        let packet = outer.datagram((short(bytes, 0)?, short(bytes, 2)?), Transport::Udp, &[]);
        for chunk in sctp::chunks(bytes) {
            self.count_unread(chunk.data, "SCTP", outer.stamp);
            if let Some(message) = self.sctp.add((packet.src, packet.dst), &chunk).filter(|it| is_text(it)) {
                found(&Datagram { payload: &message, missing: chunk.missing, ..packet });
            }
        }
        Some(())
    }
}
