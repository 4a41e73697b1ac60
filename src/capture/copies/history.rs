//! The latest signalling that was handed on.

use super::sighting::{CLOSE, CLOSE_WITH_ID, Sighting, WINDOW};
use crate::capture::batch::Duplicate;
use crate::capture::time::{MILLI, Nanos};
use std::collections::VecDeque;

const MAX_HISTORY: usize = 4_096;
const SLOTS: usize = 1_024;
/// A mirror port's two copies are closer than two sends of one host's software.
const WIRE_SPEED: Nanos = MILLI / 10;
/// Entries looked through for one moment.
const MAX_AT_ONCE: usize = 1_024;

/// How much a sighting looks like a copy of an entry.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    None,
    /// As a repeat does, or a message to another recipient.
    Slight,
    Strong,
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

impl History {
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn add(&mut self, sighting: &Sighting) {
        self.push(sighting, sighting.packet_key());
    }

    /// Takes back all but the first `count` that there have been.
    pub fn rewind(&mut self, count: u64) {
        self.sightings.truncate(self.sightings.len().saturating_sub((self.count - count) as usize));
        self.count = count;
    }

    pub fn compare_and_add(&mut self, new: &Sighting) -> Likeness {
        let (key, is_near) = (new.packet_key(), |old: &&Sighting| old.gap(new) <= WINDOW);
        let again = self.same(new, key).filter(is_near).map_or(Likeness::None, |old| {
            let is_odd = old.gap(new) <= CLOSE_WITH_ID || new.ip_id != 0 && self.ids_change;
            if is_odd { Likeness::Strong } else { Likeness::Slight }
        });
        let alike = self.by_payload.get(new.digest).and_then(|number| self.get(number, new.digest));
        let moved = alike.filter(is_near).map_or(Likeness::None, |old| self.likeness(old, new));
        self.push(new, key);
        again.max(moved)
    }

    /// Of two sightings of one payload, as one packet at two places on its way.
    fn likeness(&self, old: &Sighting, new: &Sighting) -> Likeness {
        match () {
            () if old.has_id_of(new) && self.reused_ids * 16 <= self.count => Likeness::Strong,
            () if old.is_beside(new) && !old.may_be_translated_to(new) || old.is_relayed(new) => Likeness::None,
            () if old.flow.0.host == new.flow.0.host && old.flow.1 != new.flow.1 => Likeness::Slight,
            () => Likeness::Strong,
        }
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
            .same(new, new.packet_key())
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
