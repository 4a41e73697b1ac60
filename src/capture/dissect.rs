//! From a frame to the innermost UDP datagram or TCP segment.

use super::fragments::{self, Fragments};
use super::link::{self, Layer};
use super::time::Stamp;
use super::{Endpoint, Frame, Host, tunnel};
use etherparse::{
    IpFragOffset, IpNumber, Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice, Ipv6RawExtHeaderSlice,
    TcpHeaderSlice, UdpHeaderSlice,
};
use std::collections::BTreeMap;

/// Link, tag and IP headers in one frame: room for eight nested tunnels.
pub const MAX_HEADERS: u8 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp { sequence: u32, syn: bool },
}

/// A transport payload.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    pub stamp: Stamp,
    pub src: Endpoint,
    pub dst: Endpoint,
    pub transport: Transport,
    pub payload: &'a [u8],
    /// Octets that the capture cut off the payload.
    pub missing: usize,
    /// The IPv4 identification; 0 where there is none.
    pub ip_id: u16,
    /// The frames of its fragments, if it had any.
    pub fragments: &'a [u64],
}

/// Frames that gave no datagram although they may hold one.
#[derive(Debug, Default)]
pub struct Skipped {
    /// By link type: the first frame, and how many.
    pub unknown_links: BTreeMap<u16, (Stamp, u64)>,
    pub undecodable: u64,
    pub too_deep: u64,
    pub incomplete_datagrams: u64,
    pub fragments_over_limit: u64,
}

#[derive(Default)]
pub struct Dissector {
    fragments: Fragments,
    skipped: Skipped,
}

/// What is known of a frame on the way in.
#[derive(Clone, Copy)]
struct Context<'a> {
    stamp: Stamp,
    /// The snap length cut this frame.
    cut: bool,
    headers: u8,
    src: Host,
    dst: Host,
    ip_id: u16,
    fragments: &'a [u64],
}

impl<'a> Context<'a> {
    #[inline(always)]
    fn new(frame: &Frame<'_>, stamp: Stamp) -> Self {
        let (src, dst) = Default::default();
        let cut = frame.wire_len as usize > frame.data.len();
        Self { stamp, cut, headers: 0, src, dst, ip_id: 0, fragments: &[] }
    }

    #[inline]
    fn datagram(&self, ports: (u16, u16), transport: Transport, payload: &'a [u8], missing: usize) -> Datagram<'a> {
        let Self { stamp, ip_id, fragments, .. } = *self;
        let (src, dst) = (self.src.at(ports.0), self.dst.at(ports.1));
        Datagram { stamp, src, dst, transport, payload, missing, ip_id, fragments }
    }
}

/// The payload of an IP packet.
struct Packet<'a> {
    protocol: IpNumber,
    payload: &'a [u8],
    /// Identification, offset and the more-fragments flag.
    fragment: Option<(u32, IpFragOffset, bool)>,
}

enum Step<'a> {
    Inner(Layer<'a>),
    Found(Datagram<'a>),
}

impl Dissector {
    /// Calls `found` with the frame's datagram, if it holds or completes one.
    pub fn dissect(&mut self, frame: &Frame<'_>, stamp: Stamp, found: &mut impl FnMut(&Datagram<'_>)) {
        self.descend(Layer::Link(frame.link, frame.data), Context::new(frame, stamp), found);
    }

    /// A short cut to what `dissect` gives for nearly every frame: UDP in whole IP, right after the link header.
    /// In a straight line it stays in registers.
    #[inline(always)]
    pub fn plain<'a>(frame: &Frame<'a>, stamp: Stamp) -> Option<Datagram<'a>> {
        let mut context = Context::new(frame, stamp);
        let Layer::EtherType(0x0800 | 0x86dd, bytes) = link::link(frame.link, frame.data)? else { return None };
        let Packet { protocol: IpNumber::UDP, payload, fragment: None } = ip(bytes, &mut context)? else { return None };
        let Step::Found(datagram) = transport(IpNumber::UDP, payload, &context)? else { return None };
        Some(datagram)
    }

    pub fn finish(self) -> Skipped {
        let (incomplete_datagrams, fragments_over_limit) = (self.fragments.incomplete(), self.fragments.over_limit);
        Skipped { incomplete_datagrams, fragments_over_limit, ..self.skipped }
    }

    #[inline(never)]
    fn descend<'a>(&mut self, mut layer: Layer<'a>, mut context: Context<'a>, found: &mut impl FnMut(&Datagram<'_>)) {
        while context.headers < MAX_HEADERS {
            context.headers += 1;
            let step = match layer {
                Layer::Link(kind, bytes) => link::link(kind, bytes).map(Step::Inner),
                Layer::EtherType(kind, bytes) => link::ether_type(kind, bytes).map(Step::Inner),
                Layer::Ip(bytes) => match ip(bytes, &mut context) {
                    Some(packet) if packet.fragment.is_some() => return self.reassemble(&packet, context, found),
                    Some(packet) => transport(packet.protocol, packet.payload, &context),
                    None => None,
                },
                Layer::Exported(src, dst, payload) => {
                    (context.src, context.dst) = (src.host, dst.host);
                    Some(Step::Found(context.datagram((src.port, dst.port), Transport::Udp, payload, 0)))
                }
                Layer::Other => return,
                Layer::UnknownLink(kind) => {
                    return self.skipped.unknown_links.entry(kind).or_insert((context.stamp, 0)).1 += 1;
                }
            };
            match step {
                Some(Step::Inner(inner)) => layer = inner,
                Some(Step::Found(datagram)) => return found(&datagram),
                None => return self.skipped.undecodable += 1,
            }
        }
        self.skipped.too_deep += 1;
    }

    #[cold]
    fn reassemble(&mut self, packet: &Packet<'_>, context: Context<'_>, found: &mut impl FnMut(&Datagram<'_>)) {
        let Some((id, offset, more)) = packet.fragment.filter(|_| !context.cut) else {
            return self.skipped.undecodable += 1;
        };
        let key = fragments::Key { src: context.src, dst: context.dst, id, protocol: packet.protocol };
        let Some((whole, frames)) = self.fragments.add(key, (offset, more), packet.payload, context.stamp) else {
            return;
        };
        let context = Context { fragments: &frames, ..context };
        match extensions(packet.protocol, &whole).and_then(|whole| transport(whole.protocol, whole.payload, &context)) {
            Some(Step::Inner(inner)) => self.descend(inner, context, found),
            Some(Step::Found(datagram)) => found(&datagram),
            None => self.skipped.undecodable += 1,
        }
    }
}

/// Checksums are not looked at: offload spoils them in most captures.
#[inline(always)]
fn ip<'a>(bytes: &'a [u8], context: &mut Context<'_>) -> Option<Packet<'a>> {
    // Segmentation offload leaves the length 0; padding and trailers make the frame longer than the packet.
    let within =
        |start: usize, len: usize| if len == 0 { &bytes[start..] } else { &bytes[start..bytes.len().min(start + len)] };
    if bytes.first()? >> 4 == 6 {
        let header = Ipv6HeaderSlice::from_slice(bytes).ok()?;
        (context.src, context.dst, context.ip_id) = (Host::v6(header.source()), Host::v6(header.destination()), 0);
        return extensions(header.next_header(), within(header.slice().len(), header.payload_length().into()));
    }
    let header = Ipv4HeaderSlice::from_slice(bytes).ok()?;
    (context.src, context.dst) = (Host::v4(header.source()), Host::v4(header.destination()));
    context.ip_id = header.identification();
    let start = header.slice().len();
    let fragment = header
        .is_fragmenting_payload()
        .then(|| (header.identification().into(), header.fragments_offset(), header.more_fragments()));
    let payload = within(start, usize::from(header.total_len()).saturating_sub(start));
    Some(Packet { protocol: header.protocol(), payload, fragment })
}

/// Skips IPv6 extension headers, up to a fragment header if there is one.
fn extensions(mut protocol: IpNumber, mut payload: &[u8]) -> Option<Packet<'_>> {
    loop {
        let (next, len) = match protocol {
            IpNumber::IPV6_HEADER_HOP_BY_HOP | IpNumber::IPV6_ROUTE_HEADER | IpNumber::IPV6_DESTINATION_OPTIONS => {
                let header = Ipv6RawExtHeaderSlice::from_slice(payload).ok()?;
                (header.next_header(), header.slice().len())
            }
            IpNumber::IPV6_FRAGMENTATION_HEADER => {
                let header = Ipv6FragmentHeaderSlice::from_slice(payload).ok()?;
                if header.is_fragmenting_payload() {
                    let fragment = Some((header.identification(), header.fragment_offset(), header.more_fragments()));
                    return Some(Packet { protocol: header.next_header(), payload: &payload[8..], fragment });
                }
                (header.next_header(), 8)
            }
            _ => return Some(Packet { protocol, payload, fragment: None }),
        };
        (protocol, payload) = (next, &payload[len..]);
    }
}

#[inline(always)]
fn transport<'a>(protocol: IpNumber, bytes: &'a [u8], context: &Context<'a>) -> Option<Step<'a>> {
    if protocol != IpNumber::UDP {
        return other_transport(protocol, bytes, context);
    }
    let header = UdpHeaderSlice::from_slice(bytes).ok()?;
    let len = if header.length() < 8 { bytes.len() } else { usize::from(header.length()) };
    let payload = &bytes[8..len.min(bytes.len())];
    let ports = (header.source_port(), header.destination_port());
    Some(match tunnel::over_udp(ports.0, ports.1, payload) {
        Some(inner) => Step::Inner(inner),
        None => Step::Found(context.datagram(ports, Transport::Udp, payload, len.saturating_sub(bytes.len()))),
    })
}

fn other_transport<'a>(protocol: IpNumber, bytes: &'a [u8], context: &Context<'a>) -> Option<Step<'a>> {
    Some(match protocol {
        IpNumber::TCP => {
            let header = TcpHeaderSlice::from_slice(bytes).ok()?;
            let transport = Transport::Tcp { sequence: header.sequence_number(), syn: header.syn() };
            let ports = (header.source_port(), header.destination_port());
            Step::Found(context.datagram(ports, transport, &bytes[header.slice().len()..], context.cut.into()))
        }
        IpNumber::AUTHENTICATION_HEADER => {
            let header = etherparse::IpAuthHeaderSlice::from_slice(bytes).ok()?;
            let next = Some(header.next_header()).filter(|&next| next != protocol)?;
            return transport(next, &bytes[header.slice().len()..], context);
        }
        IpNumber::IPV4 | IpNumber::IPV6 => Step::Inner(Layer::Ip(bytes)),
        IpNumber::GRE => Step::Inner(tunnel::gre(bytes)?),
        // ICMP among them: a packet that it quotes is not a packet that was sent.
        _ => Step::Inner(Layer::Other),
    })
}
