//! What is compared of one appearance of a packet in a capture.

use crate::capture::address::Host;
use crate::capture::datagram::{ContentKind, Datagram, Flow, Transport};
use crate::capture::time::{MILLI, Nanos, SECOND};
use foldhash::fast::FixedState;
use std::hash::{BuildHasher, Hasher};

/// The copies of a packet are looked for this far apart, and frames are put in order within it.
pub const WINDOW: Nanos = 10 * SECOND;
/// Two appearances with an equal IPv4 identification that are this close in time are one packet.
pub const CLOSE_WITH_ID: Nanos = 30 * MILLI;
/// The same without an identification. Only time then tells a copy from a repeat, and the fastest protocol timer is 40
/// ms.
pub const CLOSE: Nanos = 10 * MILLI;
/// The longest that a packet takes from one capture point to another.
pub const LATENCY: Nanos = 250 * MILLI;
/// The longest that a host takes to pass a packet on, or to send the next of a series.
pub const AT_ONCE: Nanos = 2 * MILLI;

#[derive(Clone, Copy, Debug)]
pub struct PacketFingerprint {
    /// A digest of the payload, which no NAT changes. Of RTP only the header and the length count.
    pub digest: u64,
    /// The time as recorded.
    pub time: Nanos,
    pub flow: Flow,
    pub via: u32,
    pub ip_id: u16,
    pub point: u8,
    pub content: ContentKind,
}

impl PacketFingerprint {
    pub fn of(datagram: &Datagram<'_>, content: ContentKind, point: u8) -> Self {
        let Datagram { stamp, src, dst, payload, ip_id, via, .. } = *datagram;
        // Capture points may differ in their snap length, which shows most on media.
        let (kept, number) = match datagram.transport {
            Transport::Tcp { sequence, .. } => (payload, sequence as usize),
            Transport::Udp if content == ContentKind::Media => (&payload[..12], payload.len() + datagram.missing),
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

    /// A digest of the payload, the addresses and the IP identification.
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
    pub fn is_at_same_place(&self, other: &Self) -> bool {
        self.place() == other.place()
    }

    /// For two appearances of one payload: whether nothing but their times tells them apart.
    pub fn is_same_as(&self, other: &Self) -> bool {
        (self.flow, self.ip_id) == (other.flow, other.ip_id) && self.is_at_same_place(other)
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

    /// Whether a later appearance of the same payload can be this packet, with its source changed by a NAT.
    pub fn may_be_translated_to(&self, later: &Self) -> bool {
        self.flow.0.host != later.flow.0.host && self.flow.1 == later.flow.1 && self.may_be_passed_on_as(later)
    }

    /// Whether a later appearance of the same payload can be this packet, on its way through a host.
    pub fn may_be_passed_on_as(&self, later: &Self) -> bool {
        self.ip_id == later.ip_id && self.gap(later) <= AT_ONCE && !self.is_relayed(later)
    }
}

/// Whether a packet is among those that are always searched for copies: one in 16 of RTP, by its sequence number,
/// and all else. A capture that doubles the others doubles these too.
pub fn is_sample(payload: &[u8], content: ContentKind) -> bool {
    content != ContentKind::Media || payload[3].is_multiple_of(16)
}
