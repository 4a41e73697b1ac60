//! From a frame to the innermost UDP datagram or TCP segment, whatever is wrapped around it.

use super::bytes::short;
use super::datagram::{Content, Datagram, IsMessage, Transport, holds_message, is_text, is_usual_media};
use super::fragments::{self, Fragments};
use super::frame::Frame;
use super::ip::{Envelope, Packet};
use super::link::{self, Layer};
use super::tcp::Streams;
use super::time::Stamp;
use super::{esp, sctp, search, tunnel};
use etherparse::{IpNumber, TcpHeaderSlice};
use std::collections::BTreeMap;

/// Link, tag and IP headers in one frame: room for eight nested tunnels.
pub const MAX_HEADERS: u8 = 32;
/// How far into what is not understood a packet is looked for, unless a message shows that there is one.
const LONGEST_WRAPPING: usize = 256;
const LONGEST_WRAPPING_IN_UDP: usize = 128;
const SIP_TLS_PORT: u16 = 5061;

/// What gave no datagram although it may hold one.
#[derive(Debug, Default)]
pub struct Skipped {
    /// By link type: the first frame in which no packet was found, and how many.
    pub unknown_links: BTreeMap<u16, (Stamp, u64)>,
    /// By what carried them: the first frame with a message that could not be taken out, and how many.
    pub unread: BTreeMap<&'static str, (Stamp, u64)>,
    pub undecodable: u64,
    pub too_deep: u64,
    pub incomplete_datagrams: u64,
    pub fragments_over_limit: u64,
    pub chunks_over_limit: u64,
    /// ESP packets that are encrypted, or cut.
    pub sealed_esp: u64,
    /// Segments of TLS on the port of SIP, and on others.
    pub sip_tls: u64,
    pub other_tls: u64,
    /// Times that a limit made data of a TCP stream be dropped.
    pub tcp_over_limit: u64,
    /// Messages in a compressed WebSocket.
    pub compressed_sip: u64,
}

impl Skipped {
    /// Takes in what the caller's TCP streams have left unread.
    pub fn add_streams(&mut self, streams: &Streams) {
        (self.tcp_over_limit, self.compressed_sip) = (streams.over_limit, streams.compressed);
    }
}

pub struct Dissector {
    pub(super) is_message: IsMessage,
    fragments: Fragments,
    sctp: sctp::Messages,
    skipped: Skipped,
}

/// What is known of a frame on the way in.
#[derive(Clone, Copy)]
struct Context<'a> {
    stamp: Stamp,
    headers: u8,
    ip: Envelope,
    fragments: &'a [u64],
}

impl<'a> Context<'a> {
    fn new(frame: &Frame<'_>, stamp: Stamp) -> Self {
        Self { stamp, headers: 0, ip: Envelope::of(frame), fragments: &[] }
    }

    fn datagram(&self, ports: (u16, u16), transport: Transport, payload: &'a [u8]) -> Datagram<'a> {
        Datagram { stamp: self.stamp, fragments: self.fragments, ..self.ip.datagram(ports, transport, payload) }
    }

    fn udp(&self, bytes: &'a [u8]) -> Option<Datagram<'a>> {
        self.ip.udp(bytes).map(|datagram| Datagram { stamp: self.stamp, fragments: self.fragments, ..datagram })
    }
}

type Found<'f> = &'f mut dyn FnMut(&Datagram<'_>);

impl Dissector {
    pub fn new(is_message: IsMessage) -> Self {
        Self { is_message, fragments: Fragments::default(), sctp: Default::default(), skipped: Skipped::default() }
    }

    /// Calls `found` with each datagram that the frame holds or completes.
    pub fn dissect(&mut self, frame: &Frame<'_>, stamp: Stamp, found: Found<'_>) {
        self.descend(Layer::Link(frame.link, frame.data), Context::new(frame, stamp), found);
    }

    pub fn finish(self) -> Skipped {
        Skipped {
            incomplete_datagrams: self.fragments.incomplete(),
            fragments_over_limit: self.fragments.over_limit,
            chunks_over_limit: self.sctp.over_limit,
            ..self.skipped
        }
    }

    fn descend(&mut self, layer: Layer<'_>, mut context: Context<'_>, found: Found<'_>) {
        if context.headers == MAX_HEADERS {
            return self.skipped.too_deep += 1;
        }
        context.headers += 1;
        let (inner, bytes) = match layer {
            Layer::Link(kind, bytes) => (link::link(kind, bytes), bytes),
            Layer::EtherType(kind, bytes) => (link::ether_type(kind, bytes), bytes),
            Layer::Ip(bytes) => match context.ip.open(bytes) {
                Some(packet) => return self.packet(&packet, context, found),
                None => (None, bytes),
            },
            Layer::Transport(protocol, payload) => {
                return self.packet(&Packet { protocol: IpNumber(protocol), payload, fragment: None }, context, found);
            }
            Layer::Exported(src, dst, payload) => {
                (context.ip.src, context.ip.dst, context.ip.ip_id) = (src.host, dst.host, 0);
                return self.payload(&context.datagram((src.port, dst.port), Transport::Udp, payload), context, found);
            }
            Layer::Other => return,
            Layer::Unknown(bytes) => {
                self.search(bytes, LONGEST_WRAPPING, "an unknown protocol", context, found);
                return;
            }
            Layer::UnknownLink(kind, bytes) => {
                if !self.search(bytes, LONGEST_WRAPPING, "an unknown link type", context, found) {
                    self.skipped.unknown_links.entry(kind).or_insert((context.stamp, 0)).1 += 1;
                }
                return;
            }
        };
        match inner {
            Some(inner) => self.descend(inner, context, found),
            None if self.search(bytes, LONGEST_WRAPPING, "a broken header", context, found) => {}
            None => self.skipped.undecodable += 1,
        }
    }

    /// Reads the packets in something that is not understood, and says whether there were any.
    fn search(
        &mut self,
        bytes: &[u8],
        reach: usize,
        carrier: &'static str,
        context: Context<'_>,
        found: Found<'_>,
    ) -> bool {
        let mut rest = bytes;
        let has_message = holds_message(bytes, self.is_message);
        let reach = if has_message { bytes.len() } else { reach };
        while let Some(packet) = search::packet(rest, reach, context.ip.missing) {
            self.descend(Layer::Ip(&rest[packet.clone()]), context, found);
            rest = &rest[packet.end..];
        }
        if has_message {
            self.give_up(rest, carrier, context.stamp);
        }
        rest.len() < bytes.len()
    }

    /// A message never vanishes: one in what is left unread is counted.
    fn give_up(&mut self, bytes: &[u8], carrier: &'static str, stamp: Stamp) {
        if holds_message(bytes, self.is_message) {
            self.skipped.unread.entry(carrier).or_insert((stamp, 0)).1 += 1;
        }
    }

    fn packet(&mut self, packet: &Packet<'_>, context: Context<'_>, found: Found<'_>) {
        let read = match packet.fragment {
            None => self.transport(packet.protocol, packet.payload, context, found),
            Some(_) if context.ip.missing > 0 => None,
            Some((id, offset, more)) => {
                let key = fragments::Key { src: context.ip.src, dst: context.ip.dst, id, protocol: packet.protocol };
                let whole = self.fragments.add(key, (offset, more), packet.payload, context.stamp);
                let Some((whole, frames)) = whole else { return };
                self.transport(packet.protocol, &whole, Context { fragments: &frames, ..context }, found)
            }
        };
        if read.is_none() {
            self.skipped.undecodable += 1;
            self.give_up(packet.payload, "a cut or broken IP packet", context.stamp);
        }
    }

    /// `None` if a header is cut or broken.
    fn transport(&mut self, protocol: IpNumber, bytes: &[u8], context: Context<'_>, found: Found<'_>) -> Option<()> {
        let Packet { protocol, payload, fragment: None } = Packet::after_extensions(protocol, bytes)? else {
            return None;
        };
        match protocol {
            IpNumber::UDP => {
                let datagram = context.udp(payload)?;
                match tunnel::over_udp(datagram.src.port, datagram.dst.port, datagram.payload) {
                    Some(inner) => self.descend(inner, context, found),
                    None => self.payload(&datagram, context, found),
                }
            }
            IpNumber::TCP => self.tcp(payload, context, found)?,
            IpNumber::SCTP => self.sctp(payload, context, found)?,
            IpNumber::IPV4 | IpNumber::IPV6 => self.descend(Layer::Ip(payload), context, found),
            IpNumber::GRE => self.descend(tunnel::gre(payload)?, context, found),
            IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => match esp::open(payload) {
                Some(inner) => self.descend(inner, context, found),
                None if self.search(payload, LONGEST_WRAPPING_IN_UDP, "ESP", context, found) => {}
                None => self.skipped.sealed_esp += 1,
            },
            // A packet that is quoted is not a packet that was sent.
            IpNumber::ICMP | IpNumber::IPV6_ICMP => {}
            _ => self.descend(Layer::Unknown(payload), context, found),
        }
        Some(())
    }

    /// Hands on a whole payload, or what is wrapped in it.
    fn payload(&mut self, datagram: &Datagram<'_>, mut context: Context<'_>, found: Found<'_>) {
        let Datagram { src, dst, payload, missing, .. } = *datagram;
        let content = Content::of(payload, self.is_message);
        if is_usual_media(payload) || content == Content::Control || tunnel::is_sflow(payload) {
            return found(datagram);
        }
        context.ip.missing = missing;
        if let Some(inner) = tunnel::hep(payload) {
            context.ip.pass(dst.port.into());
            return self.descend(inner, context, found);
        }
        if let Some((relayed, missing)) = tunnel::turn(payload, missing)
            && Content::of(relayed, self.is_message) != Content::Other
        {
            return found(&Datagram { payload: relayed, missing, ..*datagram });
        }
        let reach = if content == Content::Text { 0 } else { LONGEST_WRAPPING_IN_UDP };
        if !self.search(payload, reach, "an unknown protocol over UDP", context, found) {
            let is_esp = content == Content::Other && [src.port, dst.port].contains(&esp::PORT);
            self.skipped.sealed_esp += u64::from(is_esp && esp::is_packet(payload));
            found(datagram);
        }
    }

    fn tcp(&mut self, bytes: &[u8], context: Context<'_>, found: Found<'_>) -> Option<()> {
        let header = TcpHeaderSlice::from_slice(bytes).ok()?;
        let (ports, payload) = ((header.source_port(), header.destination_port()), &bytes[header.slice().len()..]);
        match payload {
            [20..=23, 3, 0..=4, ..] if ports.0 == SIP_TLS_PORT || ports.1 == SIP_TLS_PORT => self.skipped.sip_tls += 1,
            [20..=23, 3, 0..=4, ..] => self.skipped.other_tls += 1,
            _ => self.give_up(payload, "TCP", context.stamp),
        }
        if header.syn() || !payload.is_empty() {
            let transport = Transport::Tcp { sequence: header.sequence_number(), syn: header.syn() };
            found(&context.datagram(ports, transport, payload));
        }
        Some(())
    }

    /// Only text is handed on: the signalling of a mobile core could pass for RTP.
    fn sctp(&mut self, bytes: &[u8], context: Context<'_>, found: Found<'_>) -> Option<()> {
        let packet = context.datagram((short(bytes, 0)?, short(bytes, 2)?), Transport::Udp, &[]);
        for chunk in sctp::chunks(bytes) {
            self.give_up(chunk.data, "SCTP", context.stamp);
            if let Some(message) = self.sctp.add((packet.src, packet.dst), &chunk).filter(|it| is_text(it)) {
                found(&Datagram { payload: &message, missing: chunk.missing, ..packet });
            }
        }
        Some(())
    }
}
