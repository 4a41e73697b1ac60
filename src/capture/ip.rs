//! IPv4 and IPv6 headers. Checksums are not looked at: offload spoils them in most captures.

use super::address::Host;
use etherparse::{
    IpAuthHeaderSlice, IpFragOffset, IpNumber, Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice,
    Ipv6RawExtHeaderSlice,
};

/// What the IP headers of a frame have said so far.
#[derive(Clone, Copy, Default)]
pub struct Envelope {
    pub src: Host,
    pub dst: Host,
    pub ip_id: u16,
    /// As in a datagram.
    pub via: u32,
    /// Octets that the capture cut off.
    pub missing: usize,
}

impl Envelope {
    /// Takes a header off, and makes this the envelope of its packet.
    #[inline(always)]
    pub fn open<'a>(&mut self, bytes: &'a [u8]) -> Option<Packet<'a>> {
        if bytes.first()? >> 4 == 6 {
            let header = Ipv6HeaderSlice::from_slice(bytes).ok()?;
            (self.src, self.dst, self.ip_id) = (Host::v6(header.source()), Host::v6(header.destination()), 0);
            self.pass(0x600 | u32::from(header.hop_limit()));
            let payload = self.within(&bytes[header.slice().len()..], header.payload_length().into());
            return Packet::after_extensions(header.next_header(), payload);
        }
        let header = Ipv4HeaderSlice::from_slice(bytes).ok()?;
        (self.src, self.dst) = (Host::v4(header.source()), Host::v4(header.destination()));
        self.ip_id = header.identification();
        self.pass(0x400 | u32::from(header.ttl()));
        let start = header.slice().len();
        let fragment = header
            .is_fragmenting_payload()
            .then(|| (header.identification().into(), header.fragments_offset(), header.more_fragments()));
        let payload = self.within(&bytes[start..], usize::from(header.total_len()).saturating_sub(start));
        Some(Packet { protocol: header.protocol(), payload, fragment })
    }

    /// Adds a step to `via`.
    pub fn pass(&mut self, step: u32) {
        self.via = self.via.wrapping_mul(0x0100_0193) ^ step;
    }

    /// The first `len` octets. Padding and trailers make a frame longer than its packet, and a snap length shorter.
    /// Segmentation offload leaves the length 0, and then only the frame knows whether it is cut.
    #[inline(always)]
    fn within<'a>(&mut self, bytes: &'a [u8], len: usize) -> &'a [u8] {
        if len == 0 {
            return bytes;
        }
        self.missing = len.saturating_sub(bytes.len());
        &bytes[..len.min(bytes.len())]
    }
}

/// The payload of an IP packet.
pub struct Packet<'a> {
    pub protocol: IpNumber,
    pub payload: &'a [u8],
    /// Identification, offset and the more-fragments flag.
    pub fragment: Option<(u32, IpFragOffset, bool)>,
}

impl<'a> Packet<'a> {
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
            (protocol, payload) = (next, &payload[len..]);
        }
    }
}
