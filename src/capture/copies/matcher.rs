//! Links the appearances of one packet while they wait in the reorder buffer, and lets one of them through.
//!
//! Each appearance gets an entry. `add` links it to the earlier entry that fits best, which makes *chains* of entries
//! that may be one packet. `release` decides about a chain when the first of its frames is due, by all the evidence
//! that has come in the meantime.

use super::aliases::FlowAliases;
use super::evidence::{CopyEvidence, Fit, entry, pair};
use super::fingerprint::{AT_ONCE, CLOSE, CLOSE_WITH_ID, LATENCY, PacketFingerprint, WINDOW};
use super::merges::MergeDetector;
use super::nats::NatDetector;
use crate::capture::address::{Endpoint, Host};
use crate::capture::datagram::{ContentKind, Flow};
use crate::capture::time::Nanos;
use foldhash::HashMap;
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::{VecDeque, hash_map};

/// Earlier appearances of a payload that a new one is compared with: this many on any flow, and as many on its own. A
/// packet is not taken for a copy of one that lies further back.
const MAX_COMPARED: usize = 64;
/// Places on one packet's way that are told apart.
const MAX_PLACES: usize = 8;
const MAX_VOTES: i32 = 64;

/// The number of an entry, from 1. 0 stands for none.
pub type EntryId = u64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum EntryState {
    Undecided,
    /// No copy of the packet is known.
    Alone,
    Kept,
    Dropped,
}

/// The entries of the latest earlier appearances of a payload.
#[derive(Clone, Copy)]
struct EarlierEntries {
    on_any_flow: EntryId,
    on_same_flow: EntryId,
}

/// One appearance of a packet.
struct MatcherEntry {
    fingerprint: PacketFingerprint,
    same_payload: EarlierEntries,
    /// The next appearance of the payload on the same flow.
    next_on_flow: EntryId,
    /// The neighbours in a chain of appearances that may be one packet.
    before: EntryId,
    after: Option<(EntryId, Fit)>,
    /// The place of the first in that chain, which may be forgotten by now.
    start: (u8, u32),
    state: EntryState,
    is_released: bool,
    /// Another pair of hosts had a packet right before or after this one, as is usual at a server.
    is_amid_others: bool,
}

/// What becomes of an appearance.
pub enum CopyDecision {
    /// The packet goes on, under these addresses.
    Keep(Flow),
    Copy,
}

/// How copies differed from the appearance that was kept.
#[derive(Clone, Copy, Debug, Default)]
pub struct CopyDifferences {
    /// Two addresses of one end, if any flow had several: the one that is reported, and another.
    pub translated: Option<(Endpoint, Endpoint)>,
    /// The longest time between the appearances of one packet, if any were not close.
    pub delay: Option<Nanos>,
}

#[derive(Default)]
pub struct CopyMatcher {
    entries: VecDeque<MatcherEntry>,
    /// Entries that have left at the front.
    gone: u64,
    by_payload: HashMap<u64, EntryId>,
    by_flow: HashMap<u64, EntryId>,
    evidence: CopyEvidence,
    merges: MergeDetector,
    nats: NatDetector,
    /// From one host to another, in a file that mixes capture points without saying so: by how much more often the
    /// later appearance was amid other traffic than the earlier one. The point with more such traffic is the *central*
    /// one, usually the server.
    later_is_central: HashMap<(Host, Host), i32>,
    pub aliases: FlowAliases,
    pub differences: CopyDifferences,
}

fn vote(votes: &mut HashMap<(Host, Host), i32>, hosts: (Host, Host), vote: i32) {
    let votes = entry(votes, hosts);
    *votes = (*votes + vote).clamp(-MAX_VOTES, MAX_VOTES);
}

/// Whether two appearances are of different capture points, although the file does not say so.
fn is_unlabelled(one: &PacketFingerprint, other: &PacketFingerprint) -> bool {
    one.point == other.point && one.gap(other) > CLOSE
}

impl CopyMatcher {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    fn get(&self, entry_id: EntryId) -> Option<&MatcherEntry> {
        self.entries.get(entry_id.checked_sub(self.gone + 1)? as usize)
    }

    fn get_mut(&mut self, entry_id: EntryId) -> Option<&mut MatcherEntry> {
        self.entries.get_mut(entry_id.checked_sub(self.gone + 1)? as usize)
    }

    /// Whether a merge or a NAT is known whose copies do not show by themselves that they are copies.
    pub fn knows_doubling(&self) -> bool {
        self.merges.are_known() || self.nats.are_known()
    }

    /// Adds an entry. With its id comes the earlier appearance of the same packet, if that is certain already.
    pub fn add(&mut self, fingerprint: &PacketFingerprint, is_sample: bool) -> (EntryId, Option<PacketFingerprint>) {
        let entry_id = self.gone + self.entries.len() as u64 + 1;
        let same_payload = EarlierEntries {
            on_any_flow: self.by_payload.insert(fingerprint.digest, entry_id).unwrap_or(0),
            on_same_flow: self.by_flow.insert(fingerprint.flow_key(), entry_id).unwrap_or(0),
        };
        if let Some(earlier) = self.get_mut(same_payload.on_same_flow) {
            earlier.next_on_flow = entry_id;
        }
        self.evidence.note(fingerprint);
        if is_sample {
            self.note_sample(fingerprint, same_payload);
        }
        let link = self.best_fit(fingerprint, same_payload);
        let is_amid_others = self.close_last(fingerprint);
        self.entries.push_back(MatcherEntry {
            fingerprint: *fingerprint,
            same_payload,
            next_on_flow: 0,
            before: 0,
            after: None,
            start: fingerprint.place(),
            state: EntryState::Undecided,
            is_released: false,
            is_amid_others,
        });
        (entry_id, link.and_then(|(before, fit)| self.link(before, entry_id, fit, fingerprint)))
    }

    /// Shows a sample to the detectors of NATs and of merged captures.
    fn note_sample(&mut self, new: &PacketFingerprint, same_payload: EarlierEntries) {
        let inner = self
            .earlier_entries(same_payload, |it| it.on_any_flow)
            .map(|(_, it)| it.fingerprint)
            .take_while(|it| it.gap(new) <= AT_ONCE)
            .find(|it| it.may_be_translated_to(new));
        self.nats.note(new, inner.as_ref());
        let gap = self
            .get(same_payload.on_same_flow)
            .filter(|it| it.fingerprint.is_same_as(new))
            .map(|it| it.fingerprint.gap(new));
        self.merges.note(new, gap);
    }

    /// The earlier appearances of a payload, the latest first. `link` chooses those on any flow, or on the same.
    fn earlier_entries(
        &self,
        same_payload: EarlierEntries,
        link: fn(EarlierEntries) -> EntryId,
    ) -> impl Iterator<Item = (EntryId, &MatcherEntry)> {
        let step = |entry_id| Some((entry_id, self.get(entry_id)?));
        std::iter::successors(step(link(same_payload)), move |(_, entry)| step(link(entry.same_payload)))
            .take(MAX_COMPARED)
    }

    /// Says whether `next` comes right after the last entry, between another pair of hosts. That settles whether the
    /// last entry is amid other traffic, so that entry now counts towards `later_is_central`.
    fn close_last(&mut self, next: &PacketFingerprint) -> bool {
        let Some(last) = self.entries.back_mut() else { return false };
        let [(a, b), (c, d)] = [&last.fingerprint, next].map(PacketFingerprint::hosts);
        let are_adjacent = last.fingerprint.gap(next) <= AT_ONCE && pair(a, b) != pair(c, d);
        last.is_amid_others |= are_adjacent;
        let MatcherEntry { fingerprint: later, is_amid_others, before, same_payload, .. } = *last;
        let earlier = self
            .get(before)
            .or_else(|| self.get(same_payload.on_same_flow).filter(|it| it.fingerprint.is_same_as(&later)));
        if let Some(earlier) = earlier.filter(|it| is_unlabelled(&it.fingerprint, &later)) {
            let hosts = earlier.fingerprint.hosts();
            let lead = i32::from(is_amid_others) - i32::from(earlier.is_amid_others);
            vote(&mut self.later_is_central, hosts, lead);
        }
        are_adjacent
    }

    /// Adds an appearance that went on before there was reason to wait.
    pub fn add_past(&mut self, fingerprint: &PacketFingerprint) {
        let (entry_id, _) = self.add(fingerprint, true);
        if self.aliases.get(fingerprint.flow, fingerprint.time).is_none() {
            self.aliases.set(fingerprint.flow, fingerprint.flow, fingerprint.time);
        }
        if let Some(entry) = self.get_mut(entry_id) {
            entry.state = EntryState::Alone;
            entry.is_released = true;
        }
    }

    /// The earlier entry to link a new appearance to. One that is certainly the same packet comes before one that only
    /// fits. Of equals the oldest is taken, so that repeats pair off in their order.
    fn best_fit(&self, new: &PacketFingerprint, same_payload: EarlierEntries) -> Option<(EntryId, Fit)> {
        let on_any_flow = self.earlier_entries(same_payload, |it| it.on_any_flow);
        let on_same_flow = self.earlier_entries(same_payload, |it| it.on_same_flow);
        let fits = on_any_flow.chain(on_same_flow).filter_map(|(entry_id, old)| {
            let fit = self.evidence.fit(&old.fingerprint, new).filter(|_| old.fingerprint.gap(new) <= WINDOW)?;
            let strength = |later: &PacketFingerprint, fit| (self.evidence.are_one(&old.fingerprint, later), fit);
            let rival = old.after.and_then(|(after, fit)| Some(strength(&self.get(after)?.fingerprint, fit)));
            let may_stay = matches!(fit, Fit::Again | Fit::Delayed | Fit::Renamed)
                || fit == Fit::Identical
                    && (old.fingerprint.is_at_same_place(new) || old.fingerprint.gap(new) <= CLOSE);
            let is_new_place = may_stay || !self.has_passed(old, new) || self.is_guess(old, new);
            Some((strength(new, fit), Reverse(entry_id))).filter(|&(it, _)| is_new_place && Some(it) > rival)
        });
        fits.max().map(|((_, fit), Reverse(entry_id))| (entry_id, fit))
    }

    /// Whether the packet of `old` was at the place of `new` before. A packet does not come back, so `new` is then
    /// another.
    fn has_passed(&self, old: &MatcherEntry, new: &PacketFingerprint) -> bool {
        let mut way = std::iter::successors(self.get(old.before), |entry| self.get(entry.before)).take(MAX_PLACES);
        old.before != 0 && old.start == new.place() || way.any(|entry| entry.fingerprint.is_at_same_place(new))
    }

    /// Whether `old` was linked to another flow for want of better, and `new` is better.
    fn is_guess(&self, old: &MatcherEntry, new: &PacketFingerprint) -> bool {
        let is_weak = |it: &MatcherEntry| {
            it.fingerprint.flow != new.flow && !self.evidence.are_one(&it.fingerprint, &old.fingerprint)
        };
        self.get(old.before).is_some_and(is_weak)
            && (old.fingerprint.flow == new.flow || self.evidence.are_one(&old.fingerprint, new))
    }

    /// Ends the chain at this appearance.
    fn unlink(&mut self, entry_id: EntryId) {
        let after = self.get_mut(entry_id).and_then(|entry| entry.after.take());
        if let Some(entry) = after.and_then(|(after, _)| self.get_mut(after)) {
            entry.before = 0;
            entry.start = entry.fingerprint.place();
        }
    }

    /// Links the entry `after`, which is that of `new`, behind `before`. Gives the earlier appearance if the two are
    /// certainly one packet.
    fn link(
        &mut self,
        before: EntryId,
        after: EntryId,
        fit: Fit,
        new: &PacketFingerprint,
    ) -> Option<PacketFingerprint> {
        if let Some(old) = self.get(before).filter(|old| self.has_passed(old, new) && self.is_guess(old, new)) {
            self.unlink(old.before);
        }
        self.unlink(before);
        let entry = self.get_mut(before)?;
        entry.after = Some((after, fit));
        let old = entry.fingerprint;
        let start = entry.start;
        let entry = self.get_mut(after)?;
        entry.before = before;
        entry.start = start;
        self.evidence.learn(&old, new);
        self.evidence.are_one(&old, new).then_some(old)
    }

    /// Takes an appearance whose wait is over. `prefers` says whether one capture point is better than another.
    pub fn release(
        &mut self,
        entry_id: EntryId,
        prefers: impl Fn(u8, u8) -> bool,
        is_named: &mut dyn FnMut(Endpoint) -> bool,
    ) -> CopyDecision {
        if self.get(entry_id).is_some_and(|entry| entry.state == EntryState::Undecided) {
            let mut entry_ids = self.same_packet(entry_id);
            if entry_ids.len() == 1 {
                entry_ids.extend(self.across_nat(entry_id).or_else(|| self.at_other_point(entry_id)));
                entry_ids.sort_unstable();
            }
            self.decide(&entry_ids, prefers, is_named);
        }
        let Some(entry) = self.get_mut(entry_id) else { return CopyDecision::Copy };
        entry.is_released = true;
        let PacketFingerprint { flow, time, content, .. } = entry.fingerprint;
        if entry.state == EntryState::Dropped {
            return CopyDecision::Copy;
        }
        let name = self.aliases.get(flow, time);
        if name.is_none() && content == ContentKind::Control {
            self.aliases.set(flow, flow, time);
        }
        CopyDecision::Keep(name.unwrap_or(flow))
    }

    /// The appearances that are one packet with this one, in the order of the file, up to one that is decided.
    fn same_packet(&self, entry_id: EntryId) -> SmallVec<[EntryId; 4]> {
        let undecided = |entry_id| self.get(entry_id).filter(|entry| entry.state == EntryState::Undecided);
        let before = |&entry_id: &EntryId| {
            let entry = undecided(entry_id)?;
            self.evidence.are_one(&self.get(entry.before)?.fingerprint, &entry.fingerprint).then_some(entry.before)
        };
        let after = |&entry_id: &EntryId| {
            let entry = undecided(entry_id)?;
            let (after, _) = entry.after?;
            self.evidence.are_one(&entry.fingerprint, &self.get(after)?.fingerprint).then_some(after)
        };
        let mut entry_ids: SmallVec<_> = std::iter::successors(Some(entry_id), before).collect();
        entry_ids.reverse();
        entry_ids.extend(std::iter::successors(Some(entry_id), after).skip(1));
        entry_ids
    }

    /// The appearance of the same packet on the other side of a NAT that only `NatDetector` knows.
    fn across_nat(&self, entry_id: EntryId) -> Option<EntryId> {
        let first = &self.get(entry_id).filter(|_| self.nats.are_known())?.fingerprint;
        let later = (entry_id + 1..).map_while(|entry_id| Some((entry_id, self.get(entry_id)?))).take(MAX_COMPARED);
        let mut near = later.take_while(|(_, it)| it.fingerprint.gap(first) <= AT_ONCE);
        let is_copy =
            |it: &MatcherEntry| it.fingerprint.digest == first.digest && self.nats.turns_into(first, &it.fingerprint);
        near.find(|(_, it)| it.state == EntryState::Undecided && is_copy(it)).map(|(entry_id, _)| entry_id)
    }

    /// The appearance of the same packet at another capture point, found by a delay that was not known when the two
    /// came. That appearance may have gone on already.
    fn at_other_point(&self, entry_id: EntryId) -> Option<EntryId> {
        let own = self.get(entry_id)?;
        let deviation = |(entry_id, other): (EntryId, &MatcherEntry)| {
            let own = &own.fingerprint;
            let other = &other.fingerprint;
            let deviation =
                self.merges.delay_deviation(own, other).or_else(|| self.evidence.delay_deviation(own, other))?;
            (self.same_packet(entry_id).len() == 1).then_some((deviation, entry_id))
        };
        let best = |next: fn(&MatcherEntry) -> EntryId, state| {
            let step = |entry| Some((next(entry), self.get(next(entry))?));
            let others = std::iter::successors(step(own), |(_, entry)| step(entry)).take(MAX_COMPARED);
            let free = others
                .take_while(|(_, it)| it.fingerprint.gap(&own.fingerprint) <= WINDOW)
                .filter(|it| it.1.state == state);
            free.filter_map(deviation).min()
        };
        best(|it| it.same_payload.on_same_flow, EntryState::Alone)
            .or_else(|| best(|it| it.next_on_flow, EntryState::Undecided))
            .map(|(_, entry_id)| entry_id)
    }

    /// Whether of two capture points that the file does not label, the one with the later appearance sees more.
    fn is_later_central(&mut self, first: &PacketFingerprint, gap: Nanos) -> bool {
        let (src, dst) = first.hosts();
        let votes = |hosts| self.later_is_central.get(&hosts).copied().unwrap_or(0);
        let own = votes((src, dst));
        let opposite = votes((dst, src));
        if gap <= LATENCY {
            return (own, opposite) > (0, 0);
        }
        // The gap is longer than a delay, so the clocks differ, and the same point is the later one in both directions.
        // Changing sides would make time jump, so each choice counts as a vote for itself.
        let is_central = own + opposite > 0;
        vote(&mut self.later_is_central, (src, dst), if is_central { 1 } else { -1 });
        is_central
    }

    /// Chooses which of the appearances of one packet is kept, and under which addresses its flow goes.
    fn decide(
        &mut self,
        entry_ids: &[EntryId],
        prefers: impl Fn(u8, u8) -> bool,
        is_named: &mut dyn FnMut(Endpoint) -> bool,
    ) {
        if let &[entry_id] = entry_ids {
            if let Some(entry) = self.get_mut(entry_id) {
                entry.state = EntryState::Alone;
            }
            return;
        }
        let end = |entry_id: Option<&EntryId>| Some(self.get(*entry_id?)?.fingerprint);
        let (Some(first), Some(last)) = (end(entry_ids.first()), end(entry_ids.last())) else { return };
        let gap = first.gap(&last);
        let takes_later = is_unlabelled(&first, &last) && self.is_later_central(&first, gap);
        let entries = || entry_ids.iter().filter_map(|&entry_id| self.entries.get((entry_id - self.gone - 1) as usize));
        let better = |best: (usize, &MatcherEntry), other: (usize, &MatcherEntry)| match (best.1.state, other.1.state) {
            (EntryState::Undecided, EntryState::Undecided) if best.1.fingerprint.point == other.1.fingerprint.point => {
                takes_later
            }
            (EntryState::Undecided, EntryState::Undecided) => {
                prefers(other.1.fingerprint.point, best.1.fingerprint.point)
            }
            (state, _) => state == EntryState::Undecided,
        };
        let best = entries().enumerate().reduce(|best, other| if better(best, other) { other } else { best });
        let (kept, fingerprint) = best.map_or((0, first), |(index, entry)| (index, entry.fingerprint));
        if entries().any(|entry| entry.fingerprint.flow != fingerprint.flow) {
            // Within one host the true source is the first that is seen, and the true destination the last.
            let is_inbound = gap <= CLOSE && first.flow.0 == last.flow.0;
            let choice = if is_inbound { last.flow } else { fingerprint.flow };
            let others = entries().map(|entry| entry.fingerprint.flow).filter(|&flow| flow != choice);
            let flows: SmallVec<[Flow; 4]> = [choice].into_iter().chain(others.take(MAX_PLACES)).collect();
            self.evidence.confirm(&first, &last);
            self.aliases.unite(&flows, is_named, fingerprint.time);
            if self.differences.translated.is_none() && fingerprint.content == ContentKind::Control {
                let name = self.aliases.get(choice, fingerprint.time).unwrap_or(choice);
                let ends = flows.iter().flat_map(|flow| [(name.0, flow.0), (name.1, flow.1)]);
                self.differences.translated = ends.into_iter().find(|(name, other)| name != other);
            }
        }
        if gap > CLOSE_WITH_ID {
            self.differences.delay = self.differences.delay.max(Some(gap));
        }
        for (index, &entry_id) in entry_ids.iter().enumerate() {
            if let Some(entry) = self.get_mut(entry_id).filter(|entry| entry.state != EntryState::Dropped) {
                entry.state = if index == kept || entry.is_released { EntryState::Kept } else { EntryState::Dropped };
            }
        }
    }

    /// Forgets the released appearances that are out of reach of `now`, and those beyond the latest `keep`.
    pub fn forget(&mut self, now: Nanos, keep: usize) {
        while let Some(&MatcherEntry { fingerprint, after, is_released: true, .. }) = self.entries.front() {
            let is_awaited =
                after.and_then(|(after, _)| self.get(after)).is_some_and(|it| it.state == EntryState::Undecided);
            if self.entries.len() <= keep && (is_awaited || (now - fingerprint.time).abs() <= WINDOW) {
                return;
            }
            self.entries.pop_front();
            self.gone += 1;
            for (index, key) in
                [(&mut self.by_flow, fingerprint.flow_key()), (&mut self.by_payload, fingerprint.digest)]
            {
                if let hash_map::Entry::Occupied(latest) = index.entry(key)
                    && *latest.get() == self.gone
                {
                    latest.remove();
                }
            }
        }
    }
}
