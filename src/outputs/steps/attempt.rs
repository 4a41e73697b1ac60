//! Looks for the steps in one call under one binding.
//!
//! The packets that must occur form a chain, and each link of it knows the earliest place at which the steps up to it
//! can end. When a `within` or a `no` rules that place out for the next link, the link is asked for its next place.
//! No link ever goes back, so an attempt looks at each packet at most once for each step.

use super::binding::Binding;
use super::call::{CallPackets, Place, START};
use super::definition::{TestStep, Window};
use super::parties::Parties;
use std::cell::Cell;

/// How much of a step is demanded. Each demand includes those before it, so that the first which no attempt meets
/// says what is wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Demand {
    /// Of a `no` step: nothing fits it until a message like that of the next step, or else until the call ends.
    Absence,
    /// A message of the step's type between its ends.
    Message,
    Fields,
    Time,
}

/// All steps before one, and so much of that one.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    pub step: usize,
    pub demand: Demand,
}

/// How many more packets and steps the attempts on one capture may look at.
pub struct Allowance(Cell<u64>);

impl Allowance {
    pub fn new(looks: u64) -> Self {
        Self(Cell::new(looks))
    }

    pub fn add(&self, looks: u64) {
        self.0.set(self.0.get().saturating_add(looks));
    }

    pub fn spend(&self, looks: usize) {
        self.0.set(self.0.get().saturating_sub(looks as u64));
    }

    pub fn is_spent(&self) -> bool {
        self.0.get() == 0
    }
}

#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub call: &'a CallPackets,
    pub parties: &'a Parties<'a>,
    pub binding: &'a Binding,
    pub allowance: &'a Allowance,
}

/// The packets that may fit a step, from some place on.
#[derive(Clone, Copy)]
struct Candidates<'a> {
    step: &'a TestStep,
    demand: Demand,
    places: &'a [Place],
}

impl Candidates<'_> {
    fn window(&self) -> Window {
        if self.demand == Demand::Time { self.step.window } else { Window::default() }
    }
}

/// A packet that must occur, with the `no` steps before it.
#[derive(Clone)]
struct Link<'a> {
    forbidden: Vec<Candidates<'a>>,
    /// `None` after the last step.
    wanted: Option<Candidates<'a>>,
    /// The end of the call will do in place of a packet.
    may_be_end: bool,
    /// The latest answer of `Attempt::seek`.
    place: Option<Place>,
}

impl<'a> Attempt<'a> {
    pub fn reaches(&self, goal: Goal) -> bool {
        self.seek(&mut self.links(goal), START).is_some()
    }

    /// The places of the packets that meet a goal, each as close to the next as it can be. They may be followed by one
    /// more, which ends the stretch of the last `no`.
    pub fn trace(&self, goal: Goal) -> Vec<Place> {
        let links = self.links(goal);
        let mut solved = links.clone();
        self.seek(&mut solved, START);
        let mut places: Vec<Place> = solved.iter().map_while(|link| link.place).collect();
        // The end of the call is no packet, and draws none towards it.
        let packets = places.iter().filter(|&&place| place < self.call.end()).count();
        for index in (0..packets.saturating_sub(1)).rev() {
            let Some(wanted) = links[index].wanted else { continue };
            let before = if index == 0 { START } else { places[index - 1] };
            let next = places[index + 1];
            let later = wanted.places[..wanted.places.partition_point(|&place| place < next)].iter().rev().copied();
            let closest = later.take_while(|&place| place > places[index]).find(|&place| {
                self.connects(&links[index], before, place) && self.connects(&links[index + 1], place, next)
            });
            places[index] = closest.unwrap_or(places[index]);
        }
        places
    }

    /// The first packet after a place that a `no` step forbids.
    pub fn first_forbidden(&self, step: &'a TestStep, before: Place) -> Option<Place> {
        let mut candidates = self.candidates(step, Demand::Time);
        self.first_fit(&mut candidates, before, START).filter(|&place| !self.is_late(step.window, before, place))
    }

    fn candidates(&self, step: &'a TestStep, demand: Demand) -> Candidates<'a> {
        let subject = step.party.filter(|_| demand >= Demand::Fields);
        let names = [step.from.name(), step.to.name(), subject].into_iter().flatten();
        let party = names.filter_map(|name| self.binding.party(name)).next();
        Candidates { step, demand, places: self.call.places_of(step.content.message, party) }
    }

    /// A `no` step is left out while one of its names has no party, since some party may yet meet it.
    fn links(&self, goal: Goal) -> Vec<Link<'a>> {
        let steps = &self.parties.test.steps;
        self.allowance.spend(goal.step + 1);
        let mut links = Vec::new();
        let mut forbidden = Vec::new();
        for (index, step) in steps[..=goal.step].iter().enumerate() {
            if !step.is_negated {
                let wanted = Some(self.candidates(step, if index == goal.step { goal.demand } else { Demand::Time }));
                links.push(Link { forbidden: std::mem::take(&mut forbidden), wanted, may_be_end: false, place: None });
            } else if self.binding.lacks(step) == 0 {
                forbidden.push(self.candidates(step, Demand::Time));
            }
        }
        if goal.demand == Demand::Absence {
            let next = steps[goal.step..].iter().find(|step| !step.is_negated);
            let wanted = next.map(|step| self.candidates(step, Demand::Message));
            links.push(Link { forbidden, wanted, may_be_end: true, place: None });
        }
        links
    }

    /// The earliest place from `from` on at which the links can end. `from` never falls from one call to the next.
    fn seek(&self, links: &mut [Link<'a>], from: Place) -> Option<Place> {
        let Some((link, earlier)) = links.split_last_mut() else { return (from == START).then_some(START) };
        if link.place.is_some_and(|place| place >= from) {
            return link.place;
        }
        let mut before = self.seek(earlier, START)?;
        while !self.allowance.is_spent() {
            let place = self.next_place(link, before, from)?;
            if self.is_allowed(link, before, place) {
                link.place = Some(place);
                return link.place;
            }
            let within = link.wanted.and_then(|wanted| wanted.window().within);
            let near_enough = within.map(|within| self.call.place_at(self.call.packet(place).stamp.at - within));
            before = self.seek(earlier, near_enough.unwrap_or(START).max(before + 1))?;
        }
        None
    }

    /// Whether a link can be at `place` if the one before it is at `before`.
    fn connects(&self, link: &Link<'a>, before: Place, place: Place) -> bool {
        let link = &mut link.clone();
        self.next_place(link, before, place) == Some(place) && self.is_allowed(link, before, place)
    }

    fn next_place(&self, link: &mut Link<'a>, before: Place, from: Place) -> Option<Place> {
        let packet = link.wanted.as_mut().and_then(|wanted| self.first_fit(wanted, before, from));
        packet.or(link.may_be_end.then(|| self.call.end()))
    }

    /// Whether a link's packet comes in time, and with nothing forbidden before it.
    fn is_allowed(&self, link: &mut Link<'a>, before: Place, place: Place) -> bool {
        let is_violated = |forbidden: &mut Candidates<'a>| {
            let first = self.first_fit(forbidden, before, START);
            first.is_some_and(|first| first < place && !self.is_late(forbidden.window(), before, first))
        };
        !link.wanted.is_some_and(|wanted| self.is_late(wanted.window(), before, place))
            && !link.forbidden.iter_mut().any(is_violated)
    }

    fn is_late(&self, window: Window, before: Place, place: Place) -> bool {
        let at = |place| self.call.packet(place).stamp.at;
        window.within.is_some_and(|within| at(place) - at(before) > within)
    }

    /// The first packet from `from` on that fits, and that comes long enough after `before`. Drops those before it.
    fn first_fit(&self, candidates: &mut Candidates<'a>, before: Place, from: Place) -> Option<Place> {
        let Candidates { step, demand, places } = *candidates;
        let after =
            candidates.window().after.map(|after| self.call.place_at(self.call.packet(before).stamp.at + after));
        let from = from.max(before + 1).max(after.unwrap_or(START));
        let places = &places[places.partition_point(|&place| place < from)..];
        let fits = |&place: &Place| {
            let packet = self.call.packet(place);
            self.binding.fits_ends(self.parties, step, packet)
                && (demand < Demand::Fields || self.binding.fits_fields(self.parties, step, packet))
        };
        let skipped = places.iter().position(fits).unwrap_or(places.len());
        self.allowance.spend(skipped + 1);
        candidates.places = &places[skipped..];
        candidates.places.first().copied()
    }
}
