//! The sink that counts and hands out each press and finding, and keeps neither.

use super::metrics::Metrics;
use super::press_metrics::Server;
use crate::calls::{LegEntry, LegId, LegKey, Legs, Role};
use crate::capture::time::{LONG_AGO, Nanos, SECOND};
use crate::capture::{CaptureInput, Error};
use crate::outputs::call_numbers::CallNumbers;
use crate::outputs::findings::{self, FindingIntake, Sorted};
use crate::outputs::options::Options;
use crate::outputs::presses::{PressTracker, PressUpdate};
use crate::outputs::stats::LateEntries;
use crate::pipeline::{self, FactsSoFar, PassEvent, Sink};
use crate::replay::Measure;
use crate::report::watch::Record;
use crate::rules::{FindingKey, Policy, RawFinding, ReplayView, final_severity};
use crate::wants::Wants;
use slotmap::SecondaryMap;
use std::collections::BTreeSet;

/// For this long after the capture has said that it lost packets, findings are rated as under `--assume-loss`.
const LOSSY_SPAN: Nanos = 3_600 * SECOND;

/// Takes the records of `watch`.
pub trait RecordOutput {
    fn write(&mut self, record: Record);
    /// No further record may come for a while.
    fn flush(&mut self);
    fn has_failed(&self) -> bool;
}

/// Judges a capture until it ends or the output fails. Gives the reason if it could not be read to its end.
pub fn watch(
    path: &str,
    input: impl CaptureInput,
    options: &Options,
    metrics: Metrics,
    output: &mut dyn RecordOutput,
) -> Option<Error> {
    let Options { settings, policy, .. } = options;
    let mut sink = WatchSink {
        path,
        policy,
        presses: PressTracker::new(policy),
        late_entries: LateEntries::default(),
        findings: FindingIntake::new(policy, true),
        numbers: CallNumbers::default(),
        seen_legs: SecondaryMap::new(),
        capture_faults: BTreeSet::new(),
        lost_packets: 0,
        lossy_until: LONG_AGO,
        metrics,
        output,
    };
    let result = pipeline::run(input, settings, policy, vec![&mut sink]);
    sink.output.flush();
    result.facts.summary.error
}

struct WatchSink<'a> {
    path: &'a str,
    policy: &'a Policy,
    presses: PressTracker<'a>,
    late_entries: LateEntries,
    findings: FindingIntake<'a>,
    numbers: CallNumbers,
    /// The legs that have had a message.
    seen_legs: SecondaryMap<LegKey, ()>,
    /// The faults of the capture that have been handed out. Each goes out once, and the metrics have its extent.
    capture_faults: BTreeSet<FindingKey>,
    lost_packets: u64,
    lossy_until: Nanos,
    metrics: Metrics,
    output: &'a mut dyn RecordOutput,
}

/// `None` for a leg between servers, on which the messages of the participants are seen a second time.
fn server_of(entry: &LegEntry) -> Option<Server> {
    match entry.role {
        Role::Participant | Role::Subchannel => Some(Some(entry.peer.host.ip())),
        Role::OffNetwork => Some(None),
        _ => None,
    }
}

impl WatchSink<'_> {
    fn on_first_message(&mut self, leg: LegKey, leg_id: LegId, legs: &Legs<'_>) {
        if let Some(server) = server_of(legs.entry(leg_id)) {
            self.metrics.presses.on_participant(server, legs.group_name(leg));
        }
    }

    fn on_measure(&mut self, leg_id: LegId, measure: Measure, value: Nanos, legs: &Legs<'_>) {
        if let Some(server) = legs.directory().get(leg_id).and_then(server_of) {
            self.metrics.presses.on_measure(server, measure, value);
        }
    }

    fn on_finding(&mut self, finding: RawFinding, legs: &Legs<'_>) {
        if finding.leg_id.is_some() {
            self.findings.add(finding, Some(legs), |_| true);
        } else if self.capture_faults.insert(FindingKey::of(&finding)) {
            self.findings.add(finding, None, |_| true);
        }
    }

    fn on_facts(&mut self, facts: FactsSoFar<'_>, legs: &Legs<'_>) {
        if facts.capture.lost_packets() > self.lost_packets {
            self.lost_packets = facts.capture.lost_packets();
            self.lossy_until = legs.now().at + LOSSY_SPAN;
        }
        for fault in facts.capture.faults() {
            self.on_finding(fault, legs);
        }
        self.metrics.health.update(facts, legs, self.policy);
    }

    fn hand_out(&mut self, sorted: Sorted, legs: &Legs<'_>) {
        let Sorted::Fault(mut rated, context) = sorted else { return };
        rated.severity = final_severity(rated.severity, rated.raw.rests_on_absence && legs.now().at < self.lossy_until);
        let call = rated.raw.leg_id.and_then(|leg_id| self.numbers.of(legs, leg_id));
        let finding = Box::new(findings::finding_so_far(&rated, *context, legs, call));
        self.metrics.on_finding(&finding);
        self.output.write(Record::Finding { path: self.path.into(), finding });
    }
}

impl Sink for WatchSink<'_> {
    fn wants(&self) -> Wants {
        Wants { endless: true, ..PressTracker::wants() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        let legs = state.legs;
        self.presses.on_event(event, state, &mut |update| match update {
            PressUpdate::Decided(press) => self.metrics.presses.on_decided(press),
            PressUpdate::Settled(press) => {
                self.metrics.presses.on_settled(press);
                let call = self.numbers.of(legs, press.leg_id).unwrap_or_default();
                self.output.write(Record::Press(press.row(self.path, call).into()));
            }
        });
        if let Some(entry) = self.late_entries.on_event(event, legs) {
            self.on_measure(entry.leg_id, Measure::LateEntry, entry.wait, legs);
        }
        self.findings.on_event(event, legs);
        match event {
            PassEvent::Message(message) if self.seen_legs.insert(message.leg, ()).is_none() => {
                self.on_first_message(message.leg, message.leg_id, legs);
            }
            PassEvent::Measure { leg_id, measure, value } => self.on_measure(leg_id, measure, value, legs),
            PassEvent::Finding(finding) => self.on_finding(finding.clone(), legs),
            PassEvent::FactsSoFar(facts) => self.on_facts(facts, legs),
            _ => {}
        }
        while let Some(sorted) = self.findings.next_at(event, legs) {
            self.hand_out(sorted, legs);
        }
        self.numbers.on_event(event, legs);
        if matches!(event, PassEvent::FactsSoFar(_)) {
            self.output.flush();
        }
    }

    fn has_enough(&self) -> bool {
        self.output.has_failed()
    }
}
