//! The latest signalling that was handed on. It is all that a plain capture pays for the search for copies.

use super::sighting::{CLOSE, CLOSE_WITH_ID, LATENCY, Sighting, WINDOW};
use crate::capture::time::{MILLI, Nanos};
use std::collections::VecDeque;

const MAX_HISTORY: usize = 4_096;
const SLOTS: usize = 1_024;
/// A mirror port's two copies are closer than two sends of one host's software.
const WIRE_SPEED: Nanos = MILLI / 10;
/// Entries looked through for one moment.
const MAX_AT_ONCE: usize = 1_024;

/// A packet that has just been seen, on the same flow and at the same place.
#[derive(Clone, Copy, Debug)]
pub struct Duplicate {
    pub original_at: Nanos,
    /// Nothing but its timing tells it from a second send, and this capture has few copies.
    pub is_doubtful: bool,
}

#[derive(Default)]
pub struct History {
    sightings: VecDeque<Sighting>,
    /// How many there have been.
    count: u64,
    by_packet: Index,
    by_payload: Index,
    /// Entries with the IP identification of the one before, and another payload.
    reused_ids: u64,
    /// Whether any entry had another than the one before.
    ids_change: bool,
}

/// The latest entry for a key, by the low bits of its number. It may be out of date, or another key's.
struct Index([(u16, u16); SLOTS]);

impl Default for Index {
    fn default() -> Self {
        Self([(0, 0); SLOTS])
    }
}

impl Index {
    /// With each number go some bits of its key, which spare most looks at the entry.
    fn get(&self, key: u64) -> Option<u16> {
        let (number, tag) = self.0[(key >> 32) as usize % SLOTS];
        (tag == (key >> 48) as u16).then_some(number)
    }

    fn set(&mut self, key: u64, number: u16) {
        self.0[(key >> 32) as usize % SLOTS] = (number, (key >> 48) as u16);
    }
}

fn packet_key(sighting: &Sighting) -> u64 {
    let (src, dst) = sighting.flow;
    let key = sighting.digest ^ src.folded().rotate_left(5) ^ dst.folded() ^ u64::from(sighting.ip_id) << 24;
    (key ^ key >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl History {
    pub fn add(&mut self, sighting: &Sighting) {
        self.push(sighting, packet_key(sighting));
    }

    /// Adds a sighting, unless it may be a copy of an entry, so that a closer look is worth its cost.
    pub fn add_if_new(&mut self, new: &Sighting) -> bool {
        let is_moved = |old: &Sighting| {
            old.has_id_of(new) && self.reused_ids * 16 <= self.count || old.via != new.via && !old.is_relayed(new)
        };
        let (key, reach) = (packet_key(new), if new.ip_id != 0 && self.ids_change { WINDOW } else { LATENCY });
        let alike = self.by_payload.get(new.digest).and_then(|number| self.get(number, new.digest));
        let is_suspect = alike.is_some_and(|old| is_moved(old) && old.gap(new) <= WINDOW)
            || self.same(new, key).is_some_and(|old| old.gap(new) <= reach);
        if !is_suspect {
            self.push(new, key);
        }
        !is_suspect
    }

    fn push(&mut self, sighting: &Sighting, key: u64) {
        if let Some(last) = self.sightings.back() {
            self.reused_ids += u64::from(last.has_id_of(sighting) && last.digest != sighting.digest);
            self.ids_change |= last.ip_id != sighting.ip_id;
        }
        if self.sightings.len() == MAX_HISTORY {
            self.sightings.pop_front();
        }
        self.sightings.push_back(*sighting);
        self.count += 1;
        self.by_packet.set(key, self.count as u16);
        self.by_payload.set(sighting.digest, self.count as u16);
    }

    fn get(&self, number: u16, digest: u64) -> Option<&Sighting> {
        let age = usize::from((self.count as u16).wrapping_sub(number));
        self.sightings.get(self.sightings.len().checked_sub(age + 1)?).filter(|it| it.digest == digest)
    }

    /// The latest entry with the same addresses, payload and IP identification.
    fn same(&self, new: &Sighting, key: u64) -> Option<&Sighting> {
        self.get(self.by_packet.get(key)?, new.digest).filter(|it| (it.flow, it.ip_id) == (new.flow, new.ip_id))
    }

    /// Recognises the copy that a mirror port makes. The capture has had `copies` so far; `at` is the steady time.
    /// Where times are made up, only the very next packet can be a copy.
    pub fn duplicate(&self, new: &Sighting, at: Nanos, copies: u64, has_times: bool) -> Option<Duplicate> {
        let old = self
            .same(new, packet_key(new))
            .filter(|&old| has_times || self.sightings.back().is_some_and(|it| std::ptr::eq(it, old)))?;
        let are_rare = |copies| copies * 8 <= self.count;
        let close = match new.ip_id {
            1.. => CLOSE_WITH_ID,
            // Sending twice to a group is a fault worth finding, unless this capture doubles everything.
            0 if are_rare(copies) && new.flow.1.host.is_group() => WIRE_SPEED,
            0 => CLOSE,
        };
        let is_doubtful = new.ip_id == 0 && are_rare(copies + 1);
        (old.gap(new) <= close).then_some(Duplicate { original_at: at - old.gap(new), is_doubtful })
    }

    /// Whether this packet was seen at this very time, as when two files overlap.
    pub fn has(&self, new: &Sighting) -> bool {
        let mut near = self.since(new.time - MILLI).take(MAX_AT_ONCE).take_while(|old| old.time <= new.time + MILLI);
        near.any(|old| (old.digest, old.flow) == (new.digest, new.flow))
    }

    pub fn since(&self, time: Nanos) -> impl Iterator<Item = &Sighting> {
        self.sightings.range(self.sightings.partition_point(|it| it.time < time)..)
    }

    /// The clock was set back, so the entries would no longer be in the order of their times.
    pub fn clear(&mut self) {
        self.sightings.clear();
    }
}
