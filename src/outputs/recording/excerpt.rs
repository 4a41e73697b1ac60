//! The part of a recording that a filter asks for.

use super::event::{EventDetail, RecordedEvent};
use super::filter::Filter;
use super::sink::Recording;
use crate::calls::{LegId, Side};
use crate::capture::time::{MICRO, Nanos, seconds};
use crate::machine::{dual, general};
use crate::replay::Transition;
use crate::report::check::{FileReport, Finding};
use foldhash::HashSet;
use std::ops::RangeInclusive;

/// What is wanted of one leg.
#[derive(Clone, Copy)]
struct LegSelection {
    /// The leg's own events.
    own_events: bool,
    /// The transitions of the machines that its server has for the whole call, which are recorded on some leg of it.
    call_transitions: bool,
}

impl LegSelection {
    const NOTHING: Self = Self { own_events: false, call_transitions: false };
    const ALL: Self = Self { own_events: true, call_transitions: true };
}

/// Some findings of one rule. Those on the capture as a whole have no leg.
pub struct FindingTally<'a> {
    pub rule: &'a str,
    pub leg_id: Option<LegId>,
    pub time: Option<Nanos>,
    pub count: u64,
}

pub struct Excerpt<'a> {
    pub report: &'a FileReport,
    pub recording: &'a Recording,
    pub filter: &'a Filter,
    /// The wanted span, in recorded times.
    pub span: RangeInclusive<Nanos>,
    /// The ids of all legs of each call, from call 1 on. Empty for a call that is not wanted.
    legs_by_call: Vec<Vec<LegId>>,
    /// By leg id.
    selections: Vec<LegSelection>,
    /// The frames of the findings that are wanted whichever leg they are on, and the frames that those cite.
    finding_frames: HashSet<u64>,
}

impl<'a> Excerpt<'a> {
    /// A call is wanted if the filter allows its number, it overlaps the span, and one of its legs fits the filter.
    pub fn new(report: &'a FileReport, recording: &'a Recording, filter: &'a Filter) -> Self {
        let span = filter.span.resolve(recording.origin, recording.end);
        let mut legs_by_call = vec![Vec::new(); report.calls.len()];
        let mut selections = Vec::new();
        for (leg_id, entry) in (0..).zip(recording.directory().entries()) {
            let fits_at = |sides: &[Side]| {
                filter.fits_address(recording, leg_id, sides) && filter.fits_ssrc(recording, leg_id, sides)
            };
            // A leg that was merged into another has the user of that one.
            let fits_user = filter.fits_user(recording.entry(entry.effective_id));
            selections.push(LegSelection {
                own_events: fits_user && fits_at(&Side::BOTH),
                call_transitions: filter.user.is_none() && fits_at(&[Side::Server]),
            });
            legs_by_call[entry.call as usize - 1].push(leg_id);
        }
        for (call, leg_ids) in (1..).zip(&mut legs_by_call) {
            let (first, last) = recording.first_and_last_time(leg_ids);
            let fits_number = filter.calls.is_empty() || filter.calls.contains(&call);
            let overlaps_span = first.max(*span.start()) <= last.min(*span.end());
            let has_wanted_leg = leg_ids.iter().any(|&leg_id| selections[leg_id as usize].own_events);
            let fits_group = filter.fits_group(&report.calls[call as usize - 1]);
            if !(fits_number && fits_group && overlaps_span && has_wanted_leg) {
                for leg_id in std::mem::take(leg_ids) {
                    selections[leg_id as usize] = LegSelection::NOTHING;
                }
            }
        }
        Self { report, recording, filter, span, legs_by_call, selections, finding_frames: HashSet::default() }
    }

    /// The same calls and span, with all their legs, whichever party the filter names.
    pub fn with_whole_calls(mut self) -> Self {
        for &leg_id in self.legs_by_call.iter().flatten() {
            self.selections[leg_id as usize] = LegSelection::ALL;
        }
        self
    }

    /// Adds the findings on the other legs of the same calls, with the packets that they cite. A party suffers from
    /// faults that are not on its own leg, such as a grant to another while it talks.
    pub fn with_findings_of_whole_calls(mut self) -> Self {
        for finding in &self.report.findings {
            if finding.call.is_some_and(|call| !self.legs_of(call).is_empty()) && self.has_time(finding.time) {
                self.finding_frames.extend(finding.related_frames.iter().chain([&finding.frame]));
            }
        }
        self
    }

    /// An error if the recording has lost events, as it does without a temporary file.
    pub fn check_complete(&self) -> std::io::Result<()> {
        self.recording.events().check_complete()
    }

    /// The number of each wanted call, and the ids of all its legs.
    pub fn calls(&self) -> impl Iterator<Item = (u32, &[LegId])> {
        (1..).zip(self.legs_by_call.iter().map(Vec::as_slice)).filter(|(_, leg_ids)| !leg_ids.is_empty())
    }

    /// Empty for a call that is not wanted.
    pub(super) fn legs_of(&self, call: u32) -> &[LegId] {
        &self.legs_by_call[call as usize - 1]
    }

    /// Whether the events of a leg are wanted, as far as they are within the span.
    pub fn has_leg(&self, leg_id: LegId) -> bool {
        self.selections[leg_id as usize].own_events
    }

    /// Counts the wanted findings. Those beyond the cap have no time, and so count only if the filter has no span.
    pub fn finding_tallies(&self) -> impl Iterator<Item = FindingTally<'a>> {
        let with_legs = self.report.findings.iter().zip(self.recording.finding_leg_ids());
        let listed = with_legs.map(|(finding, &leg_id)| {
            let time = Some((finding.time * 1e6).round() as Nanos * MICRO);
            FindingTally { rule: &finding.rule, leg_id, time, count: 1 }
        });
        let omitted = self.recording.omitted().iter().map(|(omitted, &count)| FindingTally {
            rule: omitted.rule.name(),
            leg_id: Some(omitted.leg_id),
            time: None,
            count,
        });
        let has_span = self.filter.span.moments().next().is_some();
        listed.chain(omitted).filter(move |tally| {
            let is_in_span = tally.time.map_or(!has_span, |time| self.has_time(seconds(time)));
            tally.count > 0 && tally.leg_id.is_none_or(|leg_id| self.has_leg(leg_id) && is_in_span)
        })
    }

    /// Whether a time of the report, in seconds since 1970, is in the span.
    pub(super) fn has_time(&self, time: f64) -> bool {
        (seconds(*self.span.start())..=seconds(*self.span.end())).contains(&time)
    }

    /// Whether a finding on this leg is wanted, at a time in seconds since 1970.
    pub(super) fn has_finding(&self, leg_id: LegId, time: f64) -> bool {
        self.selections[leg_id as usize].own_events && self.has_time(time)
    }

    /// The findings on wanted legs within the span, and those on the capture as a whole, which bear on every call.
    pub fn findings(&self) -> impl Iterator<Item = &'a Finding> {
        let is_wanted = |finding: &Finding, leg_id: Option<LegId>| {
            leg_id.is_none_or(|leg_id| self.has_finding(leg_id, finding.time))
        };
        let with_legs = self.report.findings.iter().zip(self.recording.finding_leg_ids());
        with_legs.filter(move |&(finding, &leg_id)| is_wanted(finding, leg_id)).map(|(finding, _)| finding)
    }

    /// Whether an event is in the excerpt. A mere frame has no time, and so is not held to the span.
    pub(super) fn has_event(&self, event: &RecordedEvent) -> bool {
        let time = event.stamp.time;
        let selection = self.selections[event.leg_id as usize];
        let is_wanted = selection.own_events || self.finding_frames.contains(&event.stamp.frame);
        match event.detail {
            EventDetail::Frame => selection.own_events,
            EventDetail::Burst { length, .. } => {
                is_wanted && time <= *self.span.end() && time.saturating_add(length) >= *self.span.start()
            }
            _ if self.recording.transition(event).is_some_and(is_of_whole_call) => {
                selection.call_transitions && self.span.contains(&time)
            }
            _ => is_wanted && self.span.contains(&time),
        }
    }

    /// Whether an event is a transition in a wanted call, up to the end of the span. Even one that is not shown has to
    /// be read, since it decides the state that later ones start from.
    pub(super) fn needs_transition(&self, event: &RecordedEvent) -> bool {
        if !matches!(event.detail, EventDetail::Transition { .. }) || event.stamp.time > *self.span.end() {
            return false;
        }
        let entry = self.recording.entry(event.leg_id);
        !entry.is_replaced && !self.legs_of(entry.call).is_empty()
    }
}

/// Whether a transition is of a machine that the server has once for a call: that of 6.3.4 or of 6.3.6.
fn is_of_whole_call(transition: Transition) -> bool {
    [general::MACHINE.name, dual::MACHINE.name].contains(&transition.machine.name)
}
