//! One appearance of a packet in a capture.

use crate::capture::address::Host;
use crate::capture::datagram::{Content, Datagram, Flow, Transport};
use crate::capture::time::{MILLI, Nanos, SECOND};
use foldhash::fast::FixedState;
use std::hash::{BuildHasher, Hasher};

/// The copies of a packet are looked for this far apart, and frames are put in order within it.
pub const WINDOW: Nanos = 10 * SECOND;
/// With an equal IPv4 identification, this close is close enough to be a copy on that ground alone.
pub const CLOSE_WITH_ID: Nanos = 30 * MILLI;
/// Without one only time tells a copy from a repeat, and the fastest protocol timer is 40 ms.
pub const CLOSE: Nanos = 10 * MILLI;
/// A packet's way between two capture points takes no longer.
pub const LATENCY: Nanos = 250 * MILLI;
/// A host takes no longer to pass a packet on, or to send the next of a series.
pub const AT_ONCE: Nanos = 2 * MILLI;

#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    /// Of what no NAT changes.
    pub digest: u64,
    /// As recorded.
    pub time: Nanos,
    pub flow: Flow,
    pub via: u32,
    pub ip_id: u16,
    pub point: u8,
    pub content: Content,
}

impl Sighting {
    pub fn of(datagram: &Datagram<'_>, content: Content, point: u8) -> Self {
        let Datagram { stamp, src, dst, payload, ip_id, via, .. } = *datagram;
        // Capture points may differ in their snap length, which shows most on media.
        let (kept, number) = match datagram.transport {
            Transport::Tcp { sequence, .. } => (payload, sequence as usize),
            Transport::Udp if content == Content::Media => (&payload[..12], payload.len() + datagram.missing),
            Transport::Udp => (payload, 0),
        };
        let mut hasher = FixedState::with_seed(number as u64).build_hasher();
        hasher.write(kept);
        Self { digest: hasher.finish(), time: stamp.time, flow: (src, dst), via, ip_id, point, content }
    }

    /// A digest of the payload and the addresses.
    pub fn flow_key(&self) -> u64 {
        self.digest ^ self.flow.0.folded().rotate_left(5) ^ self.flow.1.folded()
    }

    /// And of the IP identification.
    pub fn packet_key(&self) -> u64 {
        let key = self.flow_key() ^ u64::from(self.ip_id) << 24;
        (key ^ key >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    pub fn hosts(&self) -> (Host, Host) {
        (self.flow.0.host, self.flow.1.host)
    }

    pub fn gap(&self, other: &Self) -> Nanos {
        (self.time - other.time).abs()
    }

    /// Whether both were seen at the same place on a packet's way.
    pub fn is_beside(&self, other: &Self) -> bool {
        self.place() == other.place()
    }

    /// For two sightings of one payload: whether nothing but their times tells them apart.
    pub fn is_same_as(&self, other: &Self) -> bool {
        (self.flow, self.ip_id) == (other.flow, other.ip_id) && self.is_beside(other)
    }

    pub fn place(&self) -> (u8, u32) {
        (self.point, self.via)
    }

    pub fn has_id_of(&self, other: &Self) -> bool {
        self.ip_id != 0 && self.ip_id == other.ip_id
    }

    /// Whether one came to the host from which the other left, as at a server or a media relay.
    pub fn is_relayed(&self, other: &Self) -> bool {
        self.flow.1.host == other.flow.0.host || self.flow.0.host == other.flow.1.host
    }

    /// Whether a later sighting of the same payload can be this packet, with its source changed by a NAT.
    pub fn may_be_translated_to(&self, later: &Self) -> bool {
        self.flow.0.host != later.flow.0.host && self.flow.1 == later.flow.1 && self.may_be_passed_on_as(later)
    }

    /// Whether a later sighting of the same payload can be this packet, on its way through a host.
    pub fn may_be_passed_on_as(&self, later: &Self) -> bool {
        self.ip_id == later.ip_id && self.gap(later) <= AT_ONCE && !self.is_relayed(later)
    }
}

/// Whether a packet is among those that are always searched for copies: one in 16 of RTP, by its sequence number,
/// and all else. A capture that doubles the others doubles these too.
pub fn is_sample(payload: &[u8], content: Content) -> bool {
    content != Content::Media || payload[3].is_multiple_of(16)
}
