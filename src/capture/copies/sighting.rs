//! One appearance of a packet in a capture.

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

    pub fn gap(&self, other: &Self) -> Nanos {
        (self.time - other.time).abs()
    }

    /// Whether both were seen at the same place on a packet's way.
    pub fn is_beside(&self, other: &Self) -> bool {
        self.place() == other.place()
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
}
