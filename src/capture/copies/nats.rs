//! Recognises a NAT where neither the IP identification nor the place tells its two sides from two parties.
//!
//! What goes in through a NAT looks like a server's message to two recipients. What comes out gives it away: all that
//! a host sends is sent again at once, to the same address, by another host.

use super::evidence::entry;
use super::sighting::Sighting;
use crate::capture::address::{Endpoint, Host};
use crate::capture::datagram::{Content, Flow};
use foldhash::HashMap;

/// At this many packets the counts of a way are halved, so that they follow a change.
const MEMORY: u32 = 64;

/// What one host sends to another.
#[derive(Default)]
struct Way {
    packets: u32,
    /// How many of them were sent again by `outer`.
    doubled: u32,
    outer: Host,
    /// The payload of the first of those.
    digest: u64,
    /// They are more than two clients with one SSRC may have in common.
    is_telling: bool,
}

impl Way {
    fn goes_through(&self, outer: Host) -> bool {
        self.is_telling && self.outer == outer && self.doubled * 8 >= self.packets * 7
    }
}

#[derive(Default)]
pub struct Nats {
    ways: HashMap<(Host, Host), Way>,
    /// For the outer address of a NAT, the latest way that has shown it.
    witnesses: HashMap<Host, (Host, Host)>,
    /// For a flow inwards on either side of a NAT, its destination on the other side.
    other_sides: HashMap<Flow, Endpoint>,
}

impl Nats {
    /// Takes a sample, and the one before it that it may be with a translated source.
    pub fn note(&mut self, new: &Sighting, inner: Option<&Sighting>) {
        let way = entry(&mut self.ways, new.hosts());
        if way.packets >= MEMORY {
            (way.packets, way.doubled) = (way.packets / 2, way.doubled.div_ceil(2));
        }
        way.packets += 1;
        let Some(inner) = inner else { return };
        let (way, outer) = (entry(&mut self.ways, inner.hosts()), new.flow.0.host);
        if way.outer != outer {
            *way = Way { packets: way.packets, outer, digest: new.digest, ..Way::default() };
        }
        way.doubled += 1;
        // Such clients acknowledge alike, but they are usually neighbours, which the sides of a NAT are not.
        way.is_telling |=
            new.content != Content::Control || way.digest != new.digest && !outer.is_near(inner.flow.0.host);
        if !way.goes_through(outer) {
            return;
        }
        *entry(&mut self.witnesses, outer) = inner.hosts();
        for (one, other) in [(inner, new), (new, inner)] {
            *entry(&mut self.other_sides, (one.flow.1, one.flow.0)) = other.flow.0;
        }
    }

    pub fn are_known(&self) -> bool {
        !self.witnesses.is_empty()
    }

    /// Whether a later sighting of the same payload is this packet on the other side of a NAT.
    pub fn turns_into(&self, first: &Sighting, later: &Sighting) -> bool {
        let goes_through = |way, outer| self.ways.get(way).is_some_and(|it| it.goes_through(outer));
        if first.may_be_translated_to(later) {
            return goes_through(&first.hosts(), later.flow.0.host);
        }
        let outer = first.flow.1.host;
        first.flow.0 == later.flow.0
            && later.flow.1.host != outer
            && first.may_be_passed_on_as(later)
            && self.witnesses.get(&outer).is_some_and(|way| goes_through(way, outer))
            // A listener may never send, so it is enough that neither is known to belong to another.
            && self.other_sides.get(&first.flow).is_none_or(|&inner| inner == later.flow.1)
            && self.other_sides.get(&later.flow).is_none_or(|&other| other == first.flow.1)
    }
}
