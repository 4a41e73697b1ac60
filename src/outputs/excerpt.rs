//! The part of a recording that a filter asks for.

use super::record::{Record, What};
use super::recording::Recording;
use super::span::Span;
use crate::calls::{LegEntry, Pattern, Side};
use crate::capture::Host;
use crate::capture::time::{Nanos, seconds};
use crate::machine::{State, dual, general};
use crate::replay::Transition;
use crate::report::check::{FileReport, Finding};
use crate::report::names;
use foldhash::HashMap;
use std::ops::RangeInclusive;

/// What is wanted fits all that is given.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// Any of these.
    pub calls: Vec<u32>,
    /// An id, with or without its scheme, or the name in it.
    pub user: Option<String>,
    /// Of either end of a leg.
    pub address: Option<Pattern>,
    pub ssrc: Option<u32>,
    pub span: Span,
}

impl Filter {
    pub fn is_everything(&self) -> bool {
        self.calls.is_empty() && !self.names_party() && self.span.moments().next().is_none()
    }

    fn names_party(&self) -> bool {
        self.user.is_some() || self.address.is_some() || self.ssrc.is_some()
    }

    pub fn has_user(&self, entry: &LegEntry) -> bool {
        let is_named = |wanted: &str, id: &str| {
            let bare = id.split_once(':').map_or(id, |(_, bare)| bare);
            [id, bare, names::short(id)].iter().any(|name| name.eq_ignore_ascii_case(wanted))
        };
        self.user.as_deref().is_none_or(|wanted| entry.user.as_deref().is_some_and(|id| is_named(wanted, id)))
    }

    /// Whether one of these ends of a leg has had the address.
    pub fn has_address(&self, recording: &Recording, leg: u32, sides: &[Side]) -> bool {
        let entry = recording.entry(leg);
        let last = [(Side::Client, entry.address), (Side::Server, entry.peer)];
        let mut all = last.iter().chain(&recording.activity(leg).addresses);
        self.address.is_none_or(|wanted| all.any(|(side, it)| sides.contains(side) && wanted.matches(*it)))
    }

    pub fn has_ssrc(&self, recording: &Recording, leg: u32, sides: &[Side]) -> bool {
        let named = recording.entry(leg).ssrc.map(|ssrc| (Side::Client, ssrc));
        let mut all = named.iter().chain(&recording.activity(leg).ssrcs);
        self.ssrc.is_none_or(|wanted| all.any(|&(side, it)| sides.contains(&side) && it == wanted))
    }
}

pub struct Excerpt<'a> {
    pub report: &'a FileReport,
    pub recording: &'a Recording,
    pub filter: &'a Filter,
    /// As recorded.
    pub span: RangeInclusive<Nanos>,
    /// By call, from 0: all its legs, if it is wanted.
    calls: Vec<Vec<u32>>,
    /// By leg: whether it is wanted, and whether its server's machines are.
    legs: Vec<(bool, bool)>,
}

impl<'a> Excerpt<'a> {
    pub fn new(report: &'a FileReport, recording: &'a Recording, filter: &'a Filter) -> Self {
        let (span, mut calls) =
            (filter.span.resolve(recording.origin, recording.end), vec![Vec::new(); report.calls.len()]);
        let mut legs = Vec::new();
        for (leg, entry) in (0..).zip(recording.roster().entries()) {
            let has =
                |sides: &[Side]| filter.has_address(recording, leg, sides) && filter.has_ssrc(recording, leg, sides);
            legs.push((
                filter.has_user(recording.entry(entry.stand_in)) && has(&Side::BOTH),
                filter.user.is_none() && has(&[Side::Server]),
            ));
            calls[entry.call as usize - 1].push(leg);
        }
        for (call, members) in (1..).zip(&mut calls) {
            let (first, last) = times_of(recording, members);
            let is_wanted = (filter.calls.is_empty() || filter.calls.contains(&call))
                && first.max(*span.start()) <= last.min(*span.end())
                && members.iter().any(|&leg| legs[leg as usize].0);
            if !is_wanted {
                std::mem::take(members).into_iter().for_each(|leg| legs[leg as usize] = (false, false));
            }
        }
        Self { report, recording, filter, span, calls, legs }
    }

    /// With all parties of the calls that it has.
    pub fn widened(mut self) -> Self {
        self.calls.iter().flatten().for_each(|&leg| self.legs[leg as usize] = (true, true));
        self
    }

    /// An error if the recording is not whole.
    pub fn check(&self) -> std::io::Result<()> {
        self.recording.records().check()
    }

    /// The number of each call, and all its legs.
    pub fn calls(&self) -> impl Iterator<Item = (u32, &[u32])> {
        (1..).zip(&self.calls).filter(|(_, legs)| !legs.is_empty()).map(|(call, legs)| (call, &legs[..]))
    }

    pub(super) fn legs_of(&self, call: u32) -> &[u32] {
        &self.calls[call as usize - 1]
    }

    pub fn has_time(&self, time: f64) -> bool {
        (seconds(*self.span.start())..=seconds(*self.span.end())).contains(&time)
    }

    /// A fault of the capture bears on every call.
    pub fn findings(&self) -> impl Iterator<Item = &'a Finding> {
        let all = self.report.findings.iter().zip(self.recording.finding_legs());
        all.filter(|(it, leg)| leg.is_none_or(|leg| self.has_leg(leg) && self.has_time(it.time))).map(|(it, _)| it)
    }

    pub(super) fn has_leg(&self, leg: u32) -> bool {
        self.legs[leg as usize].0
    }

    pub(super) fn has(&self, record: &Record) -> bool {
        let (time, (has_leg, has_server)) = (record.stamp.time, self.legs[record.leg as usize]);
        let is_per_call = |it: Transition| [general::MACHINE.name, dual::MACHINE.name].contains(&it.machine.name);
        match record.what {
            What::Frame => has_leg,
            What::Burst { length, .. } => {
                has_leg && time <= *self.span.end() && time.saturating_add(length) >= *self.span.start()
            }
            _ if self.recording.transition(record).is_some_and(is_per_call) => has_server && self.span.contains(&time),
            _ => has_leg && self.span.contains(&time),
        }
    }

    /// Whether a record is a transition in a wanted call, before the end of the span. Later ones build on it.
    pub(super) fn builds_on(&self, record: &Record) -> bool {
        matches!(record.what, What::Transition { .. }) && record.stamp.time <= *self.span.end() && {
            let entry = self.recording.entry(record.leg);
            !entry.void && !self.legs_of(entry.call).is_empty()
        }
    }
}

/// The first and the last time on some legs.
pub fn times_of(recording: &Recording, legs: &[u32]) -> (Nanos, Nanos) {
    let spans = legs.iter().filter_map(|&leg| recording.activity(leg).span);
    spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((recording.origin, recording.origin))
}

/// The state of each server's floor. Until legs are proven to share a floor, each finds that state anew.
#[derive(Default)]
pub struct Floors(HashMap<(u32, Host), State>);

impl Floors {
    /// Takes the transitions of each call in time order.
    pub fn is_news(&mut self, call: u32, it: &Transition) -> bool {
        it.machine.name != general::MACHINE.name
            || self.0.insert((call, it.address.host), it.to).is_none_or(|known| known != it.to || it.from == known)
    }
}
