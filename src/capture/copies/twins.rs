//! Links the sightings of one packet while they wait, and lets one of them through.

use super::aliases::Aliases;
use super::evidence::{Evidence, Fit, entry, pair};
use super::merges::Merges;
use super::nats::Nats;
use super::sighting::{AT_ONCE, CLOSE, CLOSE_WITH_ID, LATENCY, Sighting, WINDOW};
use crate::capture::address::{Endpoint, Host};
use crate::capture::datagram::{Content, Flow};
use crate::capture::time::Nanos;
use foldhash::HashMap;
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::{VecDeque, hash_map};

/// Earlier sightings of a payload that a new one is compared with: on any flow, and on its own.
const MAX_COMPARED: usize = 64;
/// Places on one packet's way that are told apart.
const MAX_PLACES: usize = 8;
const MAX_VOTES: i32 = 64;

/// The number of a sighting, from 1.
pub type Ticket = u64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Open,
    /// No copy of it is known.
    Alone,
    Kept,
    Dropped,
}

struct Entry {
    sighting: Sighting,
    /// The sighting before it of the same payload: on any flow, and on the same.
    alike: [Ticket; 2],
    /// The one after it on the same flow.
    again: Ticket,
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
    by_flow: HashMap<u64, Ticket>,
    evidence: Evidence,
    merges: Merges,
    nats: Nats,
    /// From one host to another, in a file that mixes capture points without saying so: by how much more often the
    /// later sighting had company than the earlier one.
    later_is_central: HashMap<(Host, Host), i32>,
    pub aliases: Aliases,
    pub differences: Differences,
}

fn vote(votes: &mut HashMap<(Host, Host), i32>, hosts: (Host, Host), vote: i32) {
    let votes = entry(votes, hosts);
    *votes = (*votes + vote).clamp(-MAX_VOTES, MAX_VOTES);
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

    /// Whether a way is known on which packets are seen twice, although they do not show it themselves.
    pub fn knows_doubling(&self) -> bool {
        self.merges.are_known() || self.nats.are_known()
    }

    /// Adds a sighting. With its ticket comes the earlier one of the same packet, if that is certain already.
    pub fn add(&mut self, sighting: &Sighting, is_sample: bool) -> (Ticket, Option<Sighting>) {
        let ticket = self.gone + self.entries.len() as u64 + 1;
        let alike = [
            self.by_payload.insert(sighting.digest, ticket).unwrap_or(0),
            self.by_flow.insert(sighting.flow_key(), ticket).unwrap_or(0),
        ];
        self.get_mut(alike[1]).into_iter().for_each(|earlier| earlier.again = ticket);
        self.evidence.note(sighting);
        if is_sample {
            self.note_sample(sighting, alike);
        }
        let link = self.best_fit(sighting, alike);
        let has_company = self.close_last(sighting);
        self.entries.push_back(Entry {
            sighting: *sighting,
            alike,
            again: 0,
            before: 0,
            after: None,
            start: sighting.place(),
            fate: Fate::Open,
            is_released: false,
            has_company,
        });
        (ticket, link.and_then(|(before, fit)| self.link(before, ticket, fit, sighting)))
    }

    fn note_sample(&mut self, new: &Sighting, alike: [Ticket; 2]) {
        let near = self.chain(alike, 0).map(|(_, it)| it.sighting).take_while(|it| it.gap(new) <= AT_ONCE);
        let inner = { near }.find(|it| it.may_be_translated_to(new));
        self.nats.note(new, inner.as_ref());
        let gap = self.get(alike[1]).filter(|it| it.sighting.is_same_as(new)).map(|it| it.sighting.gap(new));
        self.merges.note(new, gap);
    }

    /// The earlier sightings of a payload, the latest first: on any flow (0), or on the same (1).
    fn chain(&self, alike: [Ticket; 2], index: usize) -> impl Iterator<Item = (Ticket, &Entry)> {
        let step = |ticket| Some((ticket, self.get(ticket)?));
        std::iter::successors(step(alike[index]), move |(_, entry)| step(entry.alike[index])).take(MAX_COMPARED)
    }

    /// Says whether the last sighting and the next keep each other company. The last one then casts its vote.
    fn close_last(&mut self, next: &Sighting) -> bool {
        let Some(last) = self.entries.back_mut() else { return false };
        let [(a, b), (c, d)] = [&last.sighting, next].map(Sighting::hosts);
        let are_company = last.sighting.gap(next) <= AT_ONCE && pair(a, b) != pair(c, d);
        last.has_company |= are_company;
        let Entry { sighting: later, has_company, before, alike, .. } = *last;
        let earlier = self.get(before).or_else(|| self.get(alike[1]).filter(|it| it.sighting.is_same_as(&later)));
        if let Some(earlier) = earlier.filter(|it| is_unlabelled(&it.sighting, &later)) {
            let (hosts, lead) = (earlier.sighting.hosts(), i32::from(has_company) - i32::from(earlier.has_company));
            vote(&mut self.later_is_central, hosts, lead);
        }
        are_company
    }

    /// Adds a sighting that went on before there was reason to wait.
    pub fn add_past(&mut self, sighting: &Sighting) {
        let (ticket, _) = self.add(sighting, true);
        if self.aliases.get(sighting.flow, sighting.time).is_none() {
            self.aliases.set(sighting.flow, sighting.flow, sighting.time);
        }
        if let Some(entry) = self.get_mut(ticket) {
            (entry.fate, entry.is_released) = (Fate::Alone, true);
        }
    }

    /// What is certain before what only fits. Of equals the oldest, so that repeats pair off in their order.
    fn best_fit(&self, new: &Sighting, alike: [Ticket; 2]) -> Option<(Ticket, Fit)> {
        let fits = self.chain(alike, 0).chain(self.chain(alike, 1)).filter_map(|(ticket, old)| {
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
        self.evidence.learn(&old, new);
        self.evidence.are_one(&old, new).then_some(old)
    }

    /// Takes a sighting whose wait is over. `prefers` says whether one capture point is better than another.
    pub fn release(
        &mut self,
        ticket: Ticket,
        prefers: impl Fn(u8, u8) -> bool,
        is_named: &mut dyn FnMut(Endpoint) -> bool,
    ) -> Verdict {
        if self.get(ticket).is_some_and(|entry| entry.fate == Fate::Open) {
            let mut tickets = self.packet(ticket);
            if tickets.len() == 1 {
                tickets.extend(self.across_nat(ticket).or_else(|| self.at_other_point(ticket)));
                tickets.sort_unstable();
            }
            self.decide(&tickets, prefers, is_named);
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

    /// The sighting of the same packet on the other side of a NAT that only `Nats` knows.
    fn across_nat(&self, ticket: Ticket) -> Option<Ticket> {
        let first = &self.get(ticket).filter(|_| self.nats.are_known())?.sighting;
        let later = (ticket + 1..).map_while(|ticket| Some((ticket, self.get(ticket)?))).take(MAX_COMPARED);
        let mut near = later.take_while(|(_, it)| it.sighting.gap(first) <= AT_ONCE);
        let is_twin = |it: &Entry| it.sighting.digest == first.digest && self.nats.turns_into(first, &it.sighting);
        near.find(|(_, it)| it.fate == Fate::Open && is_twin(it)).map(|(ticket, _)| ticket)
    }

    /// The sighting of the same packet at another capture point, by a delay that was not known when they came.
    /// It may have gone on already.
    fn at_other_point(&self, ticket: Ticket) -> Option<Ticket> {
        let own = self.get(ticket)?;
        let violation = |(ticket, other): (Ticket, &Entry)| {
            let (own, other) = (&own.sighting, &other.sighting);
            let violation =
                self.merges.report_violation(own, other).or_else(|| self.evidence.report_violation(own, other))?;
            (self.packet(ticket).len() == 1).then_some((violation, ticket))
        };
        let best = |next: fn(&Entry) -> Ticket, fate| {
            let step = |entry| Some((next(entry), self.get(next(entry))?));
            let others = std::iter::successors(step(own), |(_, entry)| step(entry)).take(MAX_COMPARED);
            let free =
                others.take_while(|(_, it)| it.sighting.gap(&own.sighting) <= WINDOW).filter(|it| it.1.fate == fate);
            free.filter_map(violation).min()
        };
        best(|it| it.alike[1], Fate::Alone).or_else(|| best(|it| it.again, Fate::Open)).map(|(_, ticket)| ticket)
    }

    /// Whether of two capture points that the file does not label, the one with the later sighting sees more.
    fn is_later_central(&mut self, first: &Sighting, gap: Nanos) -> bool {
        let (src, dst) = first.hosts();
        let votes = |hosts| self.later_is_central.get(&hosts).copied().unwrap_or(0);
        let (own, opposite) = (votes((src, dst)), votes((dst, src)));
        if gap <= LATENCY {
            return (own, opposite) > (0, 0);
        }
        // The clocks differ, so the same point is the later one in both directions, and a change of mind is a jump.
        let is_central = own + opposite > 0;
        vote(&mut self.later_is_central, (src, dst), if is_central { 1 } else { -1 });
        is_central
    }

    fn decide(
        &mut self,
        tickets: &[Ticket],
        prefers: impl Fn(u8, u8) -> bool,
        is_named: &mut dyn FnMut(Endpoint) -> bool,
    ) {
        if let &[ticket] = tickets {
            return self.get_mut(ticket).into_iter().for_each(|entry| entry.fate = Fate::Alone);
        }
        let end = |ticket: Option<&Ticket>| Some(self.get(*ticket?)?.sighting);
        let (Some(first), Some(last)) = (end(tickets.first()), end(tickets.last())) else { return };
        let gap = first.gap(&last);
        let takes_later = is_unlabelled(&first, &last) && self.is_later_central(&first, gap);
        let entries = || tickets.iter().filter_map(|&ticket| self.entries.get((ticket - self.gone - 1) as usize));
        let better = |best: (usize, &Entry), other: (usize, &Entry)| match (best.1.fate, other.1.fate) {
            (Fate::Open, Fate::Open) if best.1.sighting.point == other.1.sighting.point => takes_later,
            (Fate::Open, Fate::Open) => prefers(other.1.sighting.point, best.1.sighting.point),
            (fate, _) => fate == Fate::Open,
        };
        let best = entries().enumerate().reduce(|best, other| if better(best, other) { other } else { best });
        let (kept, sighting) = best.map_or((0, first), |(index, entry)| (index, entry.sighting));
        if entries().any(|entry| entry.sighting.flow != sighting.flow) {
            // Within one host the true source is the first that is seen, and the true destination the last.
            let is_inbound = gap <= CLOSE && first.flow.0 == last.flow.0;
            let choice = if is_inbound { last.flow } else { sighting.flow };
            let others = entries().map(|entry| entry.sighting.flow).filter(|&flow| flow != choice);
            let flows: SmallVec<[Flow; 4]> = [choice].into_iter().chain(others.take(MAX_PLACES)).collect();
            self.evidence.confirm(&first, &last);
            self.aliases.unite(&flows, is_named, sighting.time);
            if self.differences.translated.is_none() && sighting.content == Content::Control {
                let name = self.aliases.get(choice, sighting.time).unwrap_or(choice);
                let ends = flows.iter().flat_map(|flow| [(name.0, flow.0), (name.1, flow.1)]);
                self.differences.translated = ends.into_iter().find(|(name, other)| name != other);
            }
        }
        self.differences.delay = self.differences.delay.max(Some(gap).filter(|&gap| gap > CLOSE_WITH_ID));
        for (index, &ticket) in tickets.iter().enumerate() {
            if let Some(entry) = self.get_mut(ticket).filter(|entry| entry.fate != Fate::Dropped) {
                entry.fate = if index == kept || entry.is_released { Fate::Kept } else { Fate::Dropped };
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
            for (index, key) in [(&mut self.by_flow, sighting.flow_key()), (&mut self.by_payload, sighting.digest)] {
                if let hash_map::Entry::Occupied(latest) = index.entry(key)
                    && *latest.get() == self.gone
                {
                    latest.remove();
                }
            }
        }
    }
}
