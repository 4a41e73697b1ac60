//! A payload that two files have, which may be one packet seen twice.

use crate::capture::address::Host;
use crate::capture::copies::PacketFingerprint;
use crate::capture::time::Nanos;
use std::collections::BTreeMap;

/// How alike two appearances of one payload are. The greater are more likely to be one packet.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Likeness {
    /// No host has received the one and sent the other.
    pub is_direct: bool,
    pub has_same_flow: bool,
    pub has_same_id: bool,
    has_same_end: bool,
}

/// A payload that two files have.
#[derive(Clone, Copy)]
pub struct SharedPacket {
    pub seen: [PacketFingerprint; 2],
    /// By file: it has the payload on several flows from one host.
    pub fans_out: [bool; 2],
}

impl SharedPacket {
    pub fn likeness(&self) -> Likeness {
        let [first, second] = &self.seen;
        Likeness {
            is_direct: !first.is_relayed(second),
            has_same_flow: first.flow == second.flow,
            has_same_id: first.has_id_of(second),
            has_same_end: first.flow.0 == second.flow.0 || first.flow.1 == second.flow.1,
        }
    }

    /// Whether both files have it on one flow and at one time.
    pub fn is_identical(&self) -> bool {
        self.gap() == 0 && self.likeness().has_same_flow
    }

    /// The second file's time minus the first's.
    pub fn gap(&self) -> Nanos {
        self.seen[1].time.saturating_sub(self.seen[0].time)
    }

    pub fn reversed(mut self) -> Self {
        self.seen.reverse();
        self.fans_out.reverse();
        self
    }
}

/// What the search of one file for the sample of another has shown.
#[derive(Clone, Default)]
pub struct Comparison {
    pub shared: Vec<SharedPacket>,
    /// Only packets to a group are identical, and one file has a packet that the other lacks at that time. So these are
    /// two listeners, and not two files of one point.
    pub differ_in_group: bool,
}

/// The packets by their source and destination at the first point, each list in time order.
pub fn by_direction<'a>(packets: impl Iterator<Item = &'a SharedPacket>) -> BTreeMap<(Host, Host), Vec<SharedPacket>> {
    let mut directions: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for packet in packets {
        directions.entry(packet.seen[0].hosts()).or_default().push(*packet);
    }
    directions
}
