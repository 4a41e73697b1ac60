//! IPv4, IPv6 and UDP headers. Checksums are not looked at: offload spoils them in most captures.

use super::address::Host;
use super::datagram::{Datagram, Transport};
use super::frame::Frame;
use super::link;
use super::time::Stamp;
use etherparse::{
    IpAuthHeaderSlice, IpFragOffset, IpNumber, Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice,
    Ipv6RawExtHeaderSlice, UdpHeaderSlice,
};

/// What the IP headers of a frame have said so far.
#[derive(Clone, Copy, Default)]
pub struct IpInfo {
    pub src: Host,
    pub dst: Host,
    pub ip_id: u16,
    /// See `Datagram::via`.
    pub via: u32,
    /// Octets that the capture cut off.
    pub missing: usize,
}

impl IpInfo {
    pub fn of(frame: &Frame<'_>) -> Self {
        let missing = (frame.wire_len as usize).saturating_sub(frame.data.len());
        Self { missing, via: link::interface(frame.link, frame.data), ..Self::default() }
    }

    /// Takes an IP header off, and notes what it says.
    pub fn open<'a>(&mut self, bytes: &'a [u8]) -> Option<IpPayload<'a>> {
        if bytes.first()? >> 4 == 6 {
            let header = Ipv6HeaderSlice::from_slice(bytes).ok()?;
            let len = self.take_v6(&header);
            return IpPayload::after_extensions(header.next_header(), self.within(&bytes[header.slice().len()..], len));
        }
        let header = Ipv4HeaderSlice::from_slice(bytes).ok()?;
        let fragment = header
            .is_fragmenting_payload()
            .then(|| (header.identification().into(), header.fragments_offset(), header.more_fragments()));
        let len = self.take_v4(&header);
        Some(IpPayload {
            protocol: header.protocol(),
            payload: self.within(&bytes[header.slice().len()..], len),
            fragment,
        })
    }

    /// Gives what `open` and then `udp` would, for a packet whose headers are parsed already.
    pub fn take_udp<'a>(&mut self, udp: &PlainUdp<'a>) -> Datagram<'a> {
        match &udp.ip {
            IpHeader::V4(header) => self.take_v4(header),
            IpHeader::V6(header) => self.take_v6(header),
        };
        self.missing = udp.missing;
        self.datagram(udp.ports(), Transport::Udp, udp.payload)
    }

    /// Notes what a header says, and gives the length of its payload.
    fn take_v4(&mut self, header: &Ipv4HeaderSlice<'_>) -> usize {
        self.src = Host::v4(header.source());
        self.dst = Host::v4(header.destination());
        self.ip_id = header.identification();
        self.add_to_via(0x400 | u32::from(header.ttl()));
        usize::from(header.total_len()).saturating_sub(header.slice().len())
    }

    fn take_v6(&mut self, header: &Ipv6HeaderSlice<'_>) -> usize {
        self.src = Host::v6(header.source());
        self.dst = Host::v6(header.destination());
        self.ip_id = 0;
        self.add_to_via(0x600 | u32::from(header.hop_limit()));
        header.payload_length().into()
    }

    /// A datagram between these hosts, still without its stamp and its fragments.
    pub fn datagram<'a>(&self, ports: (u16, u16), transport: Transport, payload: &'a [u8]) -> Datagram<'a> {
        let Self { src, dst, ip_id, via, missing } = *self;
        let src = src.at(ports.0);
        let dst = dst.at(ports.1);
        Datagram { stamp: Stamp::default(), src, dst, transport, payload, missing, ip_id, via, fragments: &[] }
    }

    /// Takes a UDP header off.
    pub fn udp<'a>(&self, bytes: &'a [u8]) -> Option<Datagram<'a>> {
        let header = UdpHeaderSlice::from_slice(bytes).ok()?;
        let len = if header.length() < 8 { bytes.len() + self.missing } else { usize::from(header.length()) };
        let ports = (header.source_port(), header.destination_port());
        let missing = len.saturating_sub(bytes.len()).min(self.missing);
        Some(Datagram { missing, ..self.datagram(ports, Transport::Udp, bytes.get(8..len.min(bytes.len()))?) })
    }

    /// Adds a step to `via`.
    pub fn add_to_via(&mut self, step: u32) {
        self.via = self.via.wrapping_mul(0x0100_0193) ^ step;
    }

    /// The first `len` octets. Padding and trailers make a frame longer than its packet, and a snap length shorter.
    /// Segmentation offload leaves the length 0, and then only the frame knows whether it is cut.
    fn within<'a>(&mut self, bytes: &'a [u8], len: usize) -> &'a [u8] {
        if len == 0 {
            return bytes;
        }
        self.missing = len.saturating_sub(bytes.len());
        &bytes[..len.min(bytes.len())]
    }
}

/// A UDP datagram that fills an IP packet, where that has no options and is no fragment.
pub struct PlainUdp<'a> {
    ip: IpHeader<'a>,
    udp: UdpHeaderSlice<'a>,
    pub payload: &'a [u8],
    missing: usize,
}

enum IpHeader<'a> {
    V4(Ipv4HeaderSlice<'a>),
    V6(Ipv6HeaderSlice<'a>),
}

impl<'a> PlainUdp<'a> {
    pub fn of(packet: &'a [u8]) -> Option<Self> {
        let (len, ip, rest) = if let Some((header @ [0x45, ..], rest)) = packet.split_first_chunk::<20>() {
            let is_usual = |it: &Ipv4HeaderSlice<'_>| it.protocol() == IpNumber::UDP && !it.is_fragmenting_payload();
            let header = Ipv4HeaderSlice::from_slice(header).ok().filter(is_usual)?;
            (header.total_len().checked_sub(20)?, IpHeader::V4(header), rest)
        } else {
            let (header, rest) = packet.split_first_chunk::<40>()?;
            let header = Ipv6HeaderSlice::from_slice(header).ok().filter(|it| it.next_header() == IpNumber::UDP)?;
            (header.payload_length(), IpHeader::V6(header), rest)
        };
        let (header, rest) = rest.split_first_chunk::<8>()?;
        let udp = UdpHeaderSlice::from_slice(header).ok().filter(|it| it.length() == len)?;
        let len = usize::from(len.checked_sub(8)?);
        let payload = &rest[..len.min(rest.len())];
        Some(Self { ip, udp, payload, missing: len - payload.len() })
    }

    pub fn ports(&self) -> (u16, u16) {
        (self.udp.source_port(), self.udp.destination_port())
    }
}

/// The payload of an IP packet.
pub struct IpPayload<'a> {
    pub protocol: IpNumber,
    pub payload: &'a [u8],
    /// Identification, offset and the more-fragments flag.
    pub fragment: Option<(u32, IpFragOffset, bool)>,
}

impl<'a> IpPayload<'a> {
    /// Skips extension and authentication headers, up to a fragment header if there is one.
    pub fn after_extensions(mut protocol: IpNumber, mut payload: &'a [u8]) -> Option<Self> {
        loop {
            let (next, len) = match protocol {
                IpNumber::IPV6_HEADER_HOP_BY_HOP | IpNumber::IPV6_ROUTE_HEADER | IpNumber::IPV6_DESTINATION_OPTIONS => {
                    let header = Ipv6RawExtHeaderSlice::from_slice(payload).ok()?;
                    (header.next_header(), header.slice().len())
                }
                IpNumber::AUTHENTICATION_HEADER => {
                    let header = IpAuthHeaderSlice::from_slice(payload).ok()?;
                    (header.next_header(), header.slice().len())
                }
                IpNumber::IPV6_FRAGMENTATION_HEADER => {
                    let header = Ipv6FragmentHeaderSlice::from_slice(payload).ok()?;
                    if header.is_fragmenting_payload() {
                        let fragment =
                            Some((header.identification(), header.fragment_offset(), header.more_fragments()));
                        return Some(Self { protocol: header.next_header(), payload: &payload[8..], fragment });
                    }
                    (header.next_header(), 8)
                }
                _ => return Some(Self { protocol, payload, fragment: None }),
            };
            protocol = next;
            payload = &payload[len..];
        }
    }
}
