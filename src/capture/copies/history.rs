//! The latest signalling that was handed on.
//!
//! The order check looks here for signs of copies, and the output for the copy that a mirror port makes.

use super::fingerprint::{CLOSE, CLOSE_WITH_ID, PacketFingerprint, WINDOW};
use crate::capture::batch::Duplicate;
use crate::capture::time::{MILLI, Nanos};
use std::collections::VecDeque;

/// The packets that are kept. Concatenated files that overlap by more are taken for a clock that was set.
const MAX_HISTORY: usize = 4_096;
const SLOTS: usize = 1_024;
/// A mirror port's two copies are closer than two sends of one host's software.
const WIRE_SPEED: Nanos = MILLI / 10;
/// Fewer copies than this do not show that a capture doubles its packets, however short that capture is.
const FEW_COPIES: u64 = 8;
/// The most entries that `has` looks through.
const MAX_AT_ONCE: usize = 1_024;

/// How much an appearance looks like a copy of an entry.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resemblance {
    None,
    /// No more than a repeat does, or a message to another recipient.
    Slight,
    Strong,
}

#[derive(Default)]
pub struct SignallingHistory {
    fingerprints: VecDeque<PacketFingerprint>,
    /// How many entries there have been.
    count: u64,
    by_packet: LatestByKey,
    by_payload: LatestByKey,
    /// Entries with the IP identification of the one before, and another payload.
    reused_ids: u64,
    /// Whether any entry had another IP identification than the one before.
    ids_change: bool,
}

/// For each key, the low bits of the number of its latest entry, and some bits of the key. The entry may be gone, or be
/// that of another key.
struct LatestByKey([(u16, u16); SLOTS]);

impl Default for LatestByKey {
    fn default() -> Self {
        Self([(0, 0); SLOTS])
    }
}

impl LatestByKey {
    /// The bits of the key rule out most entries of other keys.
    fn get(&self, key: u64) -> Option<u16> {
        let (number, tag) = self.0[(key >> 32) as usize % SLOTS];
        (tag == (key >> 48) as u16).then_some(number)
    }

    fn set(&mut self, key: u64, number: u16) {
        self.0[(key >> 32) as usize % SLOTS] = (number, (key >> 48) as u16);
    }
}

impl SignallingHistory {
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn add(&mut self, fingerprint: &PacketFingerprint) {
        self.push(fingerprint, fingerprint.packet_key());
    }

    /// Takes back the entries that were added since `count()` gave this value.
    pub fn rewind(&mut self, count: u64) {
        self.fingerprints.truncate(self.fingerprints.len().saturating_sub((self.count - count) as usize));
        self.count = count;
    }

    /// Adds an entry, and says how much it looks like a copy of an earlier one.
    pub fn compare_and_add(&mut self, new: &PacketFingerprint) -> Resemblance {
        let key = new.packet_key();
        let is_near = |old: &&PacketFingerprint| old.gap(new) <= WINDOW;
        let again = self.same(new, key).filter(is_near).map_or(Resemblance::None, |old| {
            let is_odd = old.gap(new) <= CLOSE_WITH_ID || new.ip_id != 0 && self.ids_change;
            if is_odd { Resemblance::Strong } else { Resemblance::Slight }
        });
        let alike = self.by_payload.get(new.digest).and_then(|number| self.get(number, new.digest));
        let moved = alike.filter(is_near).map_or(Resemblance::None, |old| self.resemblance(old, new));
        self.push(new, key);
        again.max(moved)
    }

    /// How much two appearances of one payload look like one packet at two places on its way.
    fn resemblance(&self, old: &PacketFingerprint, new: &PacketFingerprint) -> Resemblance {
        let are_ids_distinct = self.reused_ids * 16 <= self.count;
        if old.has_id_of(new) && are_ids_distinct {
            Resemblance::Strong
        } else if old.is_at_same_place(new) && !old.may_be_translated_to(new) || old.is_relayed(new) {
            Resemblance::None
        } else if old.flow.0.host == new.flow.0.host && old.flow.1 != new.flow.1 {
            Resemblance::Slight
        } else {
            Resemblance::Strong
        }
    }

    fn push(&mut self, fingerprint: &PacketFingerprint, key: u64) {
        if let Some(last) = self.fingerprints.back() {
            self.reused_ids += u64::from(last.has_id_of(fingerprint) && last.digest != fingerprint.digest);
            self.ids_change |= last.ip_id != fingerprint.ip_id;
        }
        if self.fingerprints.len() == MAX_HISTORY {
            self.fingerprints.pop_front();
        }
        self.fingerprints.push_back(*fingerprint);
        self.count += 1;
        self.by_packet.set(key, self.count as u16);
        self.by_payload.set(fingerprint.digest, self.count as u16);
    }

    fn get(&self, number: u16, digest: u64) -> Option<&PacketFingerprint> {
        let age = usize::from((self.count as u16).wrapping_sub(number));
        self.fingerprints.get(self.fingerprints.len().checked_sub(age + 1)?).filter(|it| it.digest == digest)
    }

    /// The latest entry with the same addresses, payload and IP identification.
    fn same(&self, new: &PacketFingerprint, key: u64) -> Option<&PacketFingerprint> {
        self.get(self.by_packet.get(key)?, new.digest).filter(|it| (it.flow, it.ip_id) == (new.flow, new.ip_id))
    }

    /// Recognises the copy that a mirror port makes. The capture has had `copies` so far; `at` is the steady time.
    /// Where times are made up, only the very next packet can be a copy.
    pub fn duplicate(&self, new: &PacketFingerprint, at: Nanos, copies: u64, has_times: bool) -> Option<Duplicate> {
        let old = self
            .same(new, new.packet_key())
            .filter(|&old| has_times || self.fingerprints.back().is_some_and(|it| std::ptr::eq(it, old)))?;
        let are_rare = |copies| copies * 8 <= self.count;
        let close = match new.ip_id {
            1.. => CLOSE_WITH_ID,
            // Sending twice to a group is a fault worth finding, unless this capture doubles everything.
            0 if are_rare(copies) && new.flow.1.host.is_group() => WIRE_SPEED,
            0 => CLOSE,
        };
        let may_be_chance = are_rare(copies + 1) || copies < FEW_COPIES && old.gap(new) > WIRE_SPEED;
        let is_doubtful = new.ip_id == 0 && may_be_chance;
        (old.gap(new) <= close).then_some(Duplicate { original_at: at - old.gap(new), is_doubtful })
    }

    /// Whether this packet was seen at this very time, as when two files overlap.
    pub fn has(&self, new: &PacketFingerprint) -> bool {
        let mut near = self.since(new.time - MILLI).take(MAX_AT_ONCE).take_while(|old| old.time <= new.time + MILLI);
        near.any(|old| (old.digest, old.flow) == (new.digest, new.flow))
    }

    pub fn since(&self, time: Nanos) -> impl Iterator<Item = &PacketFingerprint> {
        self.fingerprints.range(self.fingerprints.partition_point(|it| it.time < time)..)
    }

    /// Forgets all entries. After the clock was set back, they would no longer be in the order of their times.
    pub fn clear(&mut self) {
        self.fingerprints.clear();
    }
}
