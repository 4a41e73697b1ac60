//! What the capture layer hands out, and the little that it knows of the content.

use super::address::Endpoint;
use super::time::Stamp;
use foldhash::fast::FixedState;
use std::hash::BuildHasher;

/// Source and destination.
pub type Flow = (Endpoint, Endpoint);

/// A digest that stands for a flow, which keeps tables small and a look-up short. Among a million flows, the chance
/// that any two have the same is one in 37 million.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct FlowId(u64);

impl FlowId {
    pub fn of(src: Endpoint, dst: Endpoint) -> Self {
        Self(FixedState::default().hash_one((src.host, dst.host, u32::from(src.port) << 16 | u32::from(dst.port))))
    }
}

/// The caller's test of whether some octets start with one of the RTCP APP packets that it is looking for.
pub type IsMessage = fn(&[u8]) -> bool;

const RTCP_APP: u8 = 204;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    /// UDP, or whatever else delivers whole messages: SCTP, TURN, HEP.
    Udp,
    Tcp {
        sequence: u32,
        syn: bool,
    },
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
    /// A digest of what changes along a packet's way: interface, direction, tunnels, IP version and hop limit.
    pub via: u32,
    /// The frames of its fragments, if it had any. With SIP over TCP, those of the message.
    pub fragments: &'a [u64],
}

impl Datagram<'_> {
    pub fn content(&self, is_message: IsMessage) -> ContentKind {
        match self.transport {
            Transport::Udp => ContentKind::of(self.payload, is_message),
            Transport::Tcp { .. } if is_text(self.payload) => ContentKind::Text,
            Transport::Tcp { .. } => ContentKind::Other,
        }
    }

    pub(super) fn is_usual_media(&self) -> bool {
        self.transport == Transport::Udp && is_usual_media(self.payload)
    }

    /// Whether the datagram is a whole message of floor control, SIP or the like.
    pub(super) fn is_signalling(&self, content: ContentKind) -> bool {
        self.transport == Transport::Udp && matches!(content, ContentKind::Control | ContentKind::Text)
    }
}

/// What a payload looks like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ContentKind {
    /// RTP.
    Media,
    /// RTCP, which includes the caller's messages.
    Control,
    /// Such as SIP.
    Text,
    Other,
}

impl ContentKind {
    pub fn of(payload: &[u8], is_message: IsMessage) -> Self {
        match *payload {
            _ if is_rtcp(payload) => Self::Control,
            [_, RTCP_APP, ..] if is_message(payload) => Self::Control,
            [0x80..=0xbf, ..] if payload.len() >= 12 => Self::Media,
            _ if is_text(payload) => Self::Text,
            _ => Self::Other,
        }
    }
}

/// Whether a payload is RTP without padding or contributing sources, as nearly all RTP is. Such a payload is not
/// searched for a wrapped packet.
pub fn is_usual_media(payload: &[u8]) -> bool {
    payload.first_chunk::<12>().is_some_and(|header| header[0] & 0xef == 0x80 && header[1] >> 5 != 6)
}

pub fn is_rtcp(payload: &[u8]) -> bool {
    matches!(payload, [0x80..=0xbf, 192..=223, ..])
}

pub fn is_text(payload: &[u8]) -> bool {
    payload.first_chunk::<8>().is_some_and(|start| start.iter().all(|octet| (b' '..=b'~').contains(octet)))
}

/// Whether a message starts anywhere in `bytes`.
pub fn holds_message(bytes: &[u8], is_message: IsMessage) -> bool {
    memchr::memchr_iter(RTCP_APP, bytes).any(|at| at > 0 && is_message(&bytes[at - 1..]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capture::address::Host;

    #[test]
    fn the_flows_of_a_busy_network_all_have_ids_of_their_own() {
        let v6 = |number: u8| Host::v6([0x20, 1, 0xd, 0xb8, 0, 0, 0, number >> 3, 0, 0, 0, 0, 0, 0, 0, number & 7]);
        let hosts = (0..32).flat_map(|number| [Host::v4([10, 0, number >> 3, number & 7]), v6(number)]);
        let ends: Vec<_> = hosts.flat_map(|host| (5_000..5_016).map(move |port| host.at(port))).collect();
        let ids = ends.iter().flat_map(|&src| ends.iter().map(move |&dst| FlowId::of(src, dst)));
        assert_eq!(ids.collect::<foldhash::HashSet<_>>().len(), 1 << 20);
    }
}
