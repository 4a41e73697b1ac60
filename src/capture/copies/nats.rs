//! Recognises a NAT where neither the IP identification nor the place tells its two sides from two parties.
//!
//! What goes in through a NAT looks like a server's message to two recipients. What comes out shows the NAT: all that a
//! host sends is sent again within `AT_ONCE`, to the same address, by another host. What comes to that other host is
//! then matched too, also for a listener that never sends.
//!
//! A NAT with both addresses in one /24 or /64 is not recognised in a capture that has neither RTP nor SIP, since two
//! clients with one SSRC look the same.

use super::evidence::entry;
use super::fingerprint::PacketFingerprint;
use crate::capture::address::{Endpoint, Host};
use crate::capture::datagram::{ContentKind, Flow};
use foldhash::HashMap;

/// At this many packets the counts of a pair of hosts are halved, so that they follow a change.
const HALVE_AT: u32 = 64;

/// What one host sends to another.
#[derive(Default)]
struct HostPairCounts {
    packets: u32,
    /// How many of them were sent again by `outer`.
    doubled: u32,
    outer: Host,
    /// The payload of the first packet that `outer` sent again.
    digest: u64,
    /// The doubled packets are more than two clients with one SSRC may have in common.
    is_conclusive: bool,
}

impl HostPairCounts {
    fn goes_through(&self, outer: Host) -> bool {
        self.is_conclusive && self.outer == outer && self.doubled * 8 >= self.packets * 7
    }
}

#[derive(Default)]
pub struct NatDetector {
    counts: HashMap<(Host, Host), HostPairCounts>,
    /// For the outer address of a NAT, the latest source and destination whose packets have shown it.
    shown_by: HashMap<Host, (Host, Host)>,
    /// For a flow inwards on either side of a NAT, its destination on the other side.
    other_sides: HashMap<Flow, Endpoint>,
}

impl NatDetector {
    /// Takes a sample. `inner` is an earlier appearance that may be the same packet before its source was translated.
    pub fn note(&mut self, new: &PacketFingerprint, inner: Option<&PacketFingerprint>) {
        let counts = entry(&mut self.counts, new.hosts());
        if counts.packets >= HALVE_AT {
            counts.packets /= 2;
            counts.doubled = counts.doubled.div_ceil(2);
        }
        counts.packets += 1;
        let Some(inner) = inner else { return };
        let counts = entry(&mut self.counts, inner.hosts());
        let outer = new.flow.0.host;
        if counts.outer != outer {
            *counts =
                HostPairCounts { packets: counts.packets, outer, digest: new.digest, ..HostPairCounts::default() };
        }
        counts.doubled += 1;
        // Two clients with one SSRC send the same Acks. But they are usually in one subnet, and the sides of a NAT are
        // not.
        counts.is_conclusive |=
            new.content != ContentKind::Control || counts.digest != new.digest && !outer.is_near(inner.flow.0.host);
        if !counts.goes_through(outer) {
            return;
        }
        *entry(&mut self.shown_by, outer) = inner.hosts();
        for (one, other) in [(inner, new), (new, inner)] {
            *entry(&mut self.other_sides, (one.flow.1, one.flow.0)) = other.flow.0;
        }
    }

    pub fn are_known(&self) -> bool {
        !self.shown_by.is_empty()
    }

    /// Whether a later appearance of the same payload is this packet on the other side of a NAT.
    pub fn turns_into(&self, first: &PacketFingerprint, later: &PacketFingerprint) -> bool {
        let goes_through = |hosts, outer| self.counts.get(hosts).is_some_and(|it| it.goes_through(outer));
        if first.may_be_translated_to(later) {
            return goes_through(&first.hosts(), later.flow.0.host);
        }
        let outer = first.flow.1.host;
        first.flow.0 == later.flow.0
            && later.flow.1.host != outer
            && first.may_be_passed_on_as(later)
            && self.shown_by.get(&outer).is_some_and(|hosts| goes_through(hosts, outer))
            // A listener may never send, so it is enough that neither is known to belong to another.
            && self.other_sides.get(&first.flow).is_none_or(|&inner| inner == later.flow.1)
            && self.other_sides.get(&later.flow).is_none_or(|&other| other == first.flow.1)
    }
}
