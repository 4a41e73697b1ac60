//! Turns an excerpt into the rows of `calls`, `decode` and `timeline`, and into the frames of `extract`.

use super::activity::turns_of_call;
use super::event::{EventDetail, RecordedEvent};
use super::excerpt::Excerpt;
use super::general_states::GeneralStates;
use crate::calls::LegEntry;
use crate::capture::time::{MICRO, seconds};
use crate::machine::off_network;
use crate::outputs::temp_store::Visit;
use crate::replay::Transition;
use crate::report::calls::{CallRow, Tally};
use crate::report::check::Call;
use crate::report::rows::{MessageRow, TransitionRow};
use crate::rules::Severity;
use foldhash::HashSet;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;

/// The findings of one call by severity and rule, the most serious first.
type CallTallies<'a> = BTreeMap<(Reverse<Severity>, &'a str), Tally>;

impl Excerpt<'_> {
    /// A row for each wanted call. It sums up the whole call, whatever part of it the filter wants.
    pub fn call_rows(&self) -> impl Iterator<Item = CallRow> {
        let recording = self.recording;
        let mut tallies = self.tallies_by_call();
        self.calls().map(move |(number, leg_ids)| {
            let call = self.report.calls[number as usize - 1].clone();
            let (first, last) = recording.first_and_last_time(leg_ids);
            let real_legs = leg_ids.iter().filter(|&&leg_id| !recording.entry(leg_id).is_replaced);
            let activities = real_legs.map(|&leg_id| (recording.entry(leg_id).role, recording.activity(leg_id)));
            CallRow {
                users: distinct_users(&call),
                call,
                start: seconds(first),
                duration: (last / MICRO - first / MICRO) as f64 / 1e6,
                turns: turns_of_call(activities),
                messages: leg_ids.iter().map(|&leg_id| recording.activity(leg_id).messages).sum(),
                findings: tallies.remove(&number).unwrap_or_default().into_values().collect(),
            }
        })
    }

    /// Counts the findings of each call, those beyond the cap included. A tally points to its first finding within the
    /// span, or else to its first.
    fn tallies_by_call(&self) -> BTreeMap<u32, CallTallies<'_>> {
        let mut by_call: BTreeMap<u32, CallTallies<'_>> = BTreeMap::new();
        for finding in &self.report.findings {
            let Some(call) = finding.call else { continue };
            let tally = tally_of(by_call.entry(call).or_default(), &finding.rule, finding.severity);
            tally.count += 1;
            if tally.time.is_none_or(|known| !self.has_time(known) && self.has_time(finding.time)) {
                tally.frame = Some(finding.frame);
                tally.time = Some(finding.time);
            }
        }
        for (omitted, count) in self.recording.omitted() {
            let call = self.recording.entry(omitted.leg_id).call;
            tally_of(by_call.entry(call).or_default(), omitted.rule.name(), omitted.severity).count += count;
        }
        by_call
    }

    /// The control messages, in the order in which they were checked.
    pub fn messages(&self, visit: Visit<'_, MessageRow>) -> io::Result<()> {
        self.recording.events().visit_all(&mut |event| match &event.detail {
            EventDetail::Message(message) if self.has_event(&event) => visit(message.row(event.stamp)),
            _ => Ok(()),
        })
    }

    /// The frame and the call of each control message.
    pub fn message_calls(&self, visit: Visit<'_, (u64, u32)>) -> io::Result<()> {
        self.recording.events().visit_all(&mut |event| match &event.detail {
            EventDetail::Message(_) if self.has_event(&event) => {
                visit((event.stamp.frame, self.recording.entry(event.leg_id).call))
            }
            _ => Ok(()),
        })
    }

    /// The transitions in time order. They need sorting, since one that a timer causes is found out only later.
    pub fn transitions(&self, visit: Visit<'_, TransitionRow>) -> io::Result<()> {
        let mut general_states = GeneralStates::default();
        let sort_key = |event: &RecordedEvent| self.needs_transition(event).then_some(event.stamp.at);
        self.recording.events().visit_sorted(sort_key, &mut |event| {
            let entry = self.recording.entry(event.leg_id);
            let Some(transition) = self.recording.transition(&event) else { return Ok(()) };
            let is_new = general_states.advance(entry.call, &transition);
            if !is_new || !self.has_event(&event) {
                return Ok(());
            }
            let row = transition_row(&transition, entry);
            let fits_ssrc = self.filter.ssrc.is_none() || row.ssrc == self.filter.ssrc;
            if fits_ssrc { visit(row) } else { Ok(()) }
        })
    }

    /// The frames of the control messages, in the order of the file, each with the frames of its fragments.
    /// `with_others` adds the frames of RTP and SIP and those that findings cite, which are not held to the span.
    pub fn frames(&self, with_others: bool, visit: Visit<'_, (u64, Vec<u64>)>) -> io::Result<()> {
        let first_frame = |event: &RecordedEvent| match &event.detail {
            EventDetail::Message(message) => message.fragments.iter().copied().chain([event.stamp.frame]).min(),
            EventDetail::Frame if with_others => Some(event.stamp.frame),
            _ => None,
        };
        let sort_key = |event: &RecordedEvent| first_frame(event).filter(|_| self.has_event(event));
        self.recording.events().visit_sorted(sort_key, &mut |event| {
            let fragments =
                if let EventDetail::Message(message) = event.detail { message.fragments } else { Vec::new() };
            visit((event.stamp.frame, fragments))
        })
    }
}

/// In the order in which they first appear.
fn distinct_users(call: &Call) -> Vec<String> {
    let mut known = HashSet::default();
    let users = call.participants.iter().filter_map(|participant| participant.user.as_ref());
    users.filter(|&user| known.insert(user)).cloned().collect()
}

fn tally_of<'t, 'a>(tallies: &'t mut CallTallies<'a>, rule: &'a str, severity: Severity) -> &'t mut Tally {
    let empty = || Tally { rule: rule.into(), severity, count: 0, frame: None, time: None };
    tallies.entry((Reverse(severity), rule)).or_insert_with(empty)
}

/// `entry` is that of the leg on which the transition was recorded.
fn transition_row(transition: &Transition, entry: &LegEntry) -> TransitionRow {
    let machine = transition.machine;
    // An off-network device may have been known by its RTP port at first. Its entry has its floor control port.
    let address = if machine.name == off_network::MACHINE.name { entry.address } else { transition.address };
    let ssrc_at_close = if transition.address == entry.address { entry.ssrc } else { None };
    let user = if address == entry.peer { None } else { entry.user.as_deref() };
    TransitionRow {
        frame: transition.stamp.frame,
        time: seconds(transition.stamp.time),
        call: entry.call,
        machine: machine.name,
        address: address.to_string(),
        ssrc: transition.ssrc.or(ssrc_at_close),
        user: user.map(str::to_owned),
        from: machine.state_name(transition.from),
        to: machine.state_name(transition.to),
        trigger: transition.trigger.to_string(),
        clause: transition.clause,
        inferred: transition.inferred,
    }
}

#[cfg(test)]
impl super::sink::Recording {
    /// All transitions of the recording.
    pub fn timeline(&self) -> Vec<TransitionRow> {
        let mut report = crate::report::check::FileReport::empty(String::new(), Severity::Error);
        report.calls = crate::outputs::calls::list(self.directory());
        let mut rows = Vec::new();
        let mut keep = |row| {
            rows.push(row);
            Ok(())
        };
        Excerpt::new(&report, self, &Default::default()).transitions(&mut keep).unwrap();
        rows
    }
}
