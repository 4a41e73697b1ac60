//! Links the sightings of one packet while they wait, and lets one of them through.

use super::aliases::Aliases;
use super::evidence::{Evidence, Fit, entry, pair};
use super::sighting::{CLOSE, CLOSE_WITH_ID, Sighting, WINDOW};
use crate::capture::address::{Endpoint, Host};
use crate::capture::datagram::{Content, Flow};
use crate::capture::time::{MILLI, Nanos};
use foldhash::HashMap;
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::VecDeque;

/// Earlier sightings of a payload that a new one is compared with: on any flow, and on its own.
const MAX_COMPARED: usize = 64;
/// Places on one packet's way that are told apart.
const MAX_PLACES: usize = 8;
/// A server sends to its next recipient within this.
const FAN_OUT: Nanos = 2 * MILLI;
const MAX_VOTES: i32 = 64;

/// The number of a sighting, from 1.
pub type Ticket = u64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Open,
    Kept,
    Dropped,
}

struct Entry {
    sighting: Sighting,
    /// The sighting before it of the same payload: on any flow, and on the same.
    alike: [Ticket; 2],
    /// The neighbours in a chain of sightings that may be one packet.
    before: Ticket,
    after: Option<(Ticket, Fit)>,
    /// The place of the first in that chain, which may be forgotten by now.
    start: (u8, u32),
    fate: Fate,
    is_released: bool,
    /// Another pair of hosts had a packet right before or after it, as is usual at a server.
    has_company: bool,
}

/// What becomes of a sighting.
pub enum Verdict {
    /// It goes on, under these addresses.
    Keep(Flow),
    Copy,
}

/// How copies differed from the sighting that was kept.
#[derive(Clone, Copy, Debug, Default)]
pub struct Differences {
    /// Two addresses of one end, if any flow had several: the one that it goes by, and another.
    pub translated: Option<(Endpoint, Endpoint)>,
    /// The longest time between the sightings of one packet, if any were not close.
    pub delay: Option<Nanos>,
}

#[derive(Default)]
pub struct Twins {
    entries: VecDeque<Entry>,
    /// Entries that have left at the front.
    gone: u64,
    by_payload: HashMap<u64, Ticket>,
    by_flow: HashMap<(u64, Flow), Ticket>,
    evidence: Evidence,
    /// From one host to another, in a file that mixes capture points without saying so: by how much more often the
    /// later sighting had company than the earlier one.
    later_is_central: HashMap<(Host, Host), i32>,
    pub aliases: Aliases,
    pub differences: Differences,
}

fn hosts(sighting: &Sighting) -> (Host, Host) {
    (sighting.flow.0.host, sighting.flow.1.host)
}

/// Whether two sightings are of different capture points, although the file does not say so.
fn is_unlabelled(one: &Sighting, other: &Sighting) -> bool {
    one.point == other.point && one.gap(other) > CLOSE
}

impl Twins {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    fn get(&self, ticket: Ticket) -> Option<&Entry> {
        self.entries.get(ticket.checked_sub(self.gone + 1)? as usize)
    }

    fn get_mut(&mut self, ticket: Ticket) -> Option<&mut Entry> {
        self.entries.get_mut(ticket.checked_sub(self.gone + 1)? as usize)
    }

    /// Adds a sighting. With its ticket comes the earlier one of the same packet, if that is certain already.
    pub fn add(&mut self, sighting: &Sighting) -> (Ticket, Option<Sighting>) {
        let ticket = self.gone + self.entries.len() as u64 + 1;
        let alike = [
            self.by_payload.insert(sighting.digest, ticket).unwrap_or(0),
            self.by_flow.insert((sighting.digest, sighting.flow), ticket).unwrap_or(0),
        ];
        self.evidence.note(sighting);
        let link = self.best_fit(sighting, alike);
        let has_company = self.close_last(sighting);
        let (sighting, before, after, start, fate) = (*sighting, 0, None, sighting.place(), Fate::Open);
        self.entries.push_back(Entry { sighting, alike, before, after, start, fate, is_released: false, has_company });
        (ticket, link.and_then(|(before, fit)| self.link(before, ticket, fit, &sighting)))
    }

    /// Says whether the last sighting and the next keep each other company. The last one then casts its vote.
    fn close_last(&mut self, next: &Sighting) -> bool {
        let Some(last) = self.entries.back_mut() else { return false };
        let [(a, b), (c, d)] = [&last.sighting, next].map(hosts);
        let are_company = last.sighting.gap(next) <= FAN_OUT && pair(a, b) != pair(c, d);
        last.has_company |= are_company;
        let (later, has_company, before) = (last.sighting, last.has_company, last.before);
        if let Some(earlier) = self.get(before).filter(|it| is_unlabelled(&it.sighting, &later)) {
            let (key, vote) = (hosts(&earlier.sighting), i32::from(has_company) - i32::from(earlier.has_company));
            let votes = entry(&mut self.later_is_central, key);
            *votes = (*votes + vote).clamp(-MAX_VOTES, MAX_VOTES);
        }
        are_company
    }

    /// Adds a sighting that went on before there was reason to wait.
    pub fn add_past(&mut self, sighting: &Sighting) {
        let (ticket, _) = self.add(sighting);
        if self.aliases.get(sighting.flow, sighting.time).is_none() {
            self.aliases.set(sighting.flow, sighting.flow, sighting.time);
        }
        if let Some(entry) = self.get_mut(ticket) {
            (entry.fate, entry.is_released) = (Fate::Kept, true);
        }
    }

    /// What is certain before what only fits. Of equals the oldest, so that repeats pair off in their order.
    fn best_fit(&self, new: &Sighting, alike: [Ticket; 2]) -> Option<(Ticket, Fit)> {
        let chain = |index: usize| {
            let step = |ticket| Some((ticket, self.get(ticket)?));
            std::iter::successors(step(alike[index]), move |(_, entry)| step(entry.alike[index])).take(MAX_COMPARED)
        };
        let fits = chain(0).chain(chain(1)).filter_map(|(ticket, old)| {
            let fit = self.evidence.fit(&old.sighting, new).filter(|_| old.sighting.gap(new) <= WINDOW)?;
            let strength = |later: &Sighting, fit| (self.evidence.are_one(&old.sighting, later), fit);
            let rival = old.after.and_then(|(after, fit)| Some(strength(&self.get(after)?.sighting, fit)));
            let may_stay = matches!(fit, Fit::Again | Fit::Echo | Fit::Renamed)
                || fit == Fit::Identical && (old.sighting.is_beside(new) || old.sighting.gap(new) <= CLOSE);
            let is_new_place = may_stay || !self.has_passed(old, new) || self.is_guess(old, new);
            Some((strength(new, fit), Reverse(ticket))).filter(|&(it, _)| is_new_place && Some(it) > rival)
        });
        fits.max().map(|((_, fit), Reverse(ticket))| (ticket, fit))
    }

    /// Whether the packet of `old` was at the place of `new` before. It does not come back, so `new` is another.
    fn has_passed(&self, old: &Entry, new: &Sighting) -> bool {
        let mut way = std::iter::successors(self.get(old.before), |entry| self.get(entry.before)).take(MAX_PLACES);
        old.before != 0 && old.start == new.place() || way.any(|entry| entry.sighting.is_beside(new))
    }

    /// Whether `old` was linked to another flow for want of better, and `new` is better.
    fn is_guess(&self, old: &Entry, new: &Sighting) -> bool {
        let is_weak = |it: &Entry| it.sighting.flow != new.flow && !self.evidence.are_one(&it.sighting, &old.sighting);
        self.get(old.before).is_some_and(is_weak)
            && (old.sighting.flow == new.flow || self.evidence.are_one(&old.sighting, new))
    }

    /// Ends the chain at this sighting.
    fn unlink(&mut self, ticket: Ticket) {
        let after = self.get_mut(ticket).and_then(|entry| entry.after.take());
        if let Some(entry) = after.and_then(|(after, _)| self.get_mut(after)) {
            (entry.before, entry.start) = (0, entry.sighting.place());
        }
    }

    fn link(&mut self, before: Ticket, after: Ticket, fit: Fit, new: &Sighting) -> Option<Sighting> {
        if let Some(old) = self.get(before).filter(|old| self.has_passed(old, new) && self.is_guess(old, new)) {
            self.unlink(old.before);
        }
        self.unlink(before);
        let entry = self.get_mut(before)?;
        entry.after = Some((after, fit));
        let (old, start) = (entry.sighting, entry.start);
        let entry = self.get_mut(after)?;
        (entry.before, entry.start) = (before, start);
        self.evidence.learn(&old, new, fit);
        self.evidence.are_one(&old, new).then_some(old)
    }

    /// Takes a sighting whose wait is over. `prefers` says whether one capture point is better than another.
    pub fn release(
        &mut self,
        ticket: Ticket,
        prefers: impl Fn(u8, u8) -> bool,
        is_named: &dyn Fn(Endpoint) -> bool,
    ) -> Verdict {
        if self.get(ticket).is_some_and(|entry| entry.fate == Fate::Open) {
            self.decide(&self.packet(ticket), prefers, is_named);
        }
        let Some(entry) = self.get_mut(ticket) else { return Verdict::Copy };
        entry.is_released = true;
        let Sighting { flow, time, content, .. } = entry.sighting;
        if entry.fate == Fate::Dropped {
            return Verdict::Copy;
        }
        let name = self.aliases.get(flow, time);
        if name.is_none() && content == Content::Control {
            self.aliases.set(flow, flow, time);
        }
        Verdict::Keep(name.unwrap_or(flow))
    }

    /// The sightings that are one packet with this one, in the order of the file, up to one that is decided.
    fn packet(&self, ticket: Ticket) -> SmallVec<[Ticket; 4]> {
        let walk = |next: fn(&Entry) -> Ticket, is_back: bool| {
            std::iter::successors(Some(ticket), move |&ticket| {
                let entry = self.get(ticket).filter(|entry| entry.fate == Fate::Open)?;
                let (one, other) = (&entry.sighting, &self.get(next(entry))?.sighting);
                let (old, new) = if is_back { (other, one) } else { (one, other) };
                self.evidence.are_one(old, new).then(|| next(entry))
            })
        };
        let mut tickets: SmallVec<_> = walk(|entry| entry.before, true).collect();
        tickets.reverse();
        tickets.extend(walk(|entry| entry.after.map_or(0, |(after, _)| after), false).skip(1));
        tickets
    }

    fn decide(&mut self, tickets: &[Ticket], prefers: impl Fn(u8, u8) -> bool, is_named: &dyn Fn(Endpoint) -> bool) {
        let entries = || tickets.iter().filter_map(|&ticket| self.entries.get((ticket - self.gone - 1) as usize));
        let (Some(first), Some(last)) = (entries().next(), entries().next_back()) else { return };
        let gap = first.sighting.gap(&last.sighting);
        let takes_later = is_unlabelled(&first.sighting, &last.sighting)
            && self.later_is_central.get(&hosts(&first.sighting)).is_some_and(|&votes| votes > 0);
        let better = |best: (usize, &Entry), other: (usize, &Entry)| match (best.1.fate, other.1.fate) {
            (Fate::Open, Fate::Open) if best.1.sighting.point == other.1.sighting.point => takes_later,
            (Fate::Open, Fate::Open) => prefers(other.1.sighting.point, best.1.sighting.point),
            (fate, _) => fate == Fate::Open,
        };
        let best = entries().enumerate().reduce(|best, other| if better(best, other) { other } else { best });
        let (kept, Entry { sighting, .. }) = best.unwrap_or((0, first));
        if entries().any(|entry| entry.sighting.flow != sighting.flow) {
            // Within one host the true source is the first that is seen, and the true destination the last.
            let is_inbound = gap <= CLOSE && first.sighting.flow.0 == last.sighting.flow.0;
            let choice = if is_inbound { last.sighting.flow } else { sighting.flow };
            let others = entries().map(|entry| entry.sighting.flow).filter(|&flow| flow != choice);
            let flows: SmallVec<[Flow; 4]> = [choice].into_iter().chain(others.take(MAX_PLACES)).collect();
            self.evidence.confirm(&first.sighting, &last.sighting);
            self.aliases.unite(&flows, is_named, sighting.time);
            if self.differences.translated.is_none() && sighting.content == Content::Control {
                let name = self.aliases.get(choice, sighting.time).unwrap_or(choice);
                let ends = flows.iter().flat_map(|flow| [(name.0, flow.0), (name.1, flow.1)]);
                self.differences.translated = ends.into_iter().find(|(name, other)| name != other);
            }
        }
        self.differences.delay = self.differences.delay.max(Some(gap).filter(|&gap| gap > CLOSE_WITH_ID));
        for (index, &ticket) in tickets.iter().enumerate() {
            if let Some(entry) = self.get_mut(ticket).filter(|entry| entry.fate == Fate::Open) {
                entry.fate = if index == kept { Fate::Kept } else { Fate::Dropped };
            }
        }
    }

    /// Forgets the released sightings that are out of reach of `now`, and those beyond the latest `keep`.
    pub fn forget(&mut self, now: Nanos, keep: usize) {
        while let Some(&Entry { sighting, after, is_released: true, .. }) = self.entries.front() {
            let is_awaited = after.and_then(|(after, _)| self.get(after)).is_some_and(|it| it.fate == Fate::Open);
            if self.entries.len() <= keep && (is_awaited || (now - sighting.time).abs() <= WINDOW) {
                return;
            }
            self.entries.pop_front();
            self.gone += 1;
            if self.by_flow.get(&(sighting.digest, sighting.flow)) == Some(&self.gone) {
                self.by_flow.remove(&(sighting.digest, sighting.flow));
            }
            if self.by_payload.get(&sighting.digest) == Some(&self.gone) {
                self.by_payload.remove(&sighting.digest);
            }
        }
    }
}
