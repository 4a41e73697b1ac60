//! Turns an excerpt into the rows of `calls`, `decode` and `timeline`, and into the frames of `extract`.

use super::activity;
use super::excerpt::{Excerpt, Floors, times_of};
use super::record::{Record, What};
use super::temp_store::Visit;
use crate::capture::time::{MICRO, seconds};
use crate::machine::off_network;
use crate::report::calls::{CallRow, Tally};
use crate::report::rows::{MessageRow, TransitionRow};
use crate::rules::Severity;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;

impl Excerpt<'_> {
    /// Each of the whole call, whatever part of it the filter wants.
    pub fn call_rows(&self) -> impl Iterator<Item = CallRow> {
        let (recording, mut tallies) = (self.recording, self.tallies());
        self.calls().map(move |(id, legs)| {
            let (call, (first, last)) = (self.report.calls[id as usize - 1].clone(), times_of(recording, legs));
            let mut users = Vec::from_iter(call.participants.iter().filter_map(|it| it.user.clone()));
            let mut known = foldhash::HashSet::default();
            users.retain(|user| known.insert(user.clone()));
            let sound = legs.iter().filter(|&&leg| !recording.entry(leg).void);
            CallRow {
                call,
                start: seconds(first),
                duration: (last / MICRO - first / MICRO) as f64 / 1e6,
                users,
                turns: activity::turns(sound.map(|&leg| (recording.entry(leg).role, recording.activity(leg)))),
                messages: legs.iter().map(|&leg| recording.activity(leg).messages).sum(),
                findings: tallies.remove(&id).map(|tallies| tallies.into_values().collect()).unwrap_or_default(),
            }
        })
    }

    /// By call, the most serious first.
    fn tallies(&self) -> BTreeMap<u32, BTreeMap<(Reverse<Severity>, &str), Tally>> {
        let listed = self.report.findings.iter().filter_map(|it| Some((it.call?, &*it.rule, it.severity, 1, Some(it))));
        let omitted = self.recording.omitted().iter();
        let omitted = omitted.map(|(&(leg, rule, severity, _), &count)| {
            (self.recording.entry(leg).call, rule.name(), severity, count, None)
        });
        let mut tallies = BTreeMap::<_, BTreeMap<_, Tally>>::new();
        for (call, rule, severity, count, finding) in listed.chain(omitted) {
            let new = || Tally { rule: rule.into(), severity, count: 0, frame: None, time: None };
            let tally = tallies.entry(call).or_default().entry((Reverse(severity), rule)).or_insert_with(new);
            tally.count += count;
            let is_better = |time| tally.time.is_none_or(|known| !self.has_time(known) && self.has_time(time));
            if let Some(finding) = finding.filter(|finding| is_better(finding.time)) {
                (tally.frame, tally.time) = (Some(finding.frame), Some(finding.time));
            }
        }
        tallies
    }

    pub fn messages(&self, visit: Visit<'_, MessageRow>) -> io::Result<()> {
        self.recording.records().each(&mut |record| match &record.what {
            What::Message(sent) if self.has(&record) => visit(sent.row(record.stamp)),
            _ => Ok(()),
        })
    }

    /// In time order. A step that a timer took is found out later than it happened.
    pub fn transitions(&self, visit: Visit<'_, TransitionRow>) -> io::Result<()> {
        let mut floors = Floors::default();
        self.recording.records().sorted(|record| self.builds_on(record).then_some(record.stamp.at), &mut |record| {
            let entry = self.recording.entry(record.leg);
            let news = self.recording.transition(&record).filter(|it| floors.is_news(entry.call, it));
            let Some(it) = news.filter(|_| self.has(&record)) else { return Ok(()) };
            let address = if it.machine.name == off_network::MACHINE.name { entry.address } else { it.address };
            let ssrc = it.ssrc.or(entry.ssrc.filter(|_| entry.address == it.address));
            if self.filter.ssrc.is_some() && ssrc != self.filter.ssrc {
                return Ok(());
            }
            visit(TransitionRow {
                frame: it.stamp.frame,
                time: seconds(it.stamp.time),
                call: entry.call,
                machine: it.machine.name,
                address: address.to_string(),
                ssrc,
                user: entry.user.as_deref().filter(|_| address != entry.peer).map(str::to_owned),
                from: it.machine.state_name(it.from),
                to: it.machine.state_name(it.to),
                trigger: it.trigger.to_string(),
                clause: it.clause,
                inferred: it.inferred,
            })
        })
    }

    /// The frames of its messages, and with `all` those of RTP, SIP and evidence, in the order of the file. Each comes
    /// with the frames of its fragments. Only messages are held to the span.
    pub fn frames(&self, all: bool, visit: Visit<'_, (u64, Vec<u64>)>) -> io::Result<()> {
        let first_frame = |record: &Record| match &record.what {
            What::Message(sent) => sent.fragments.iter().copied().chain([record.stamp.frame]).min(),
            What::Frame if all => Some(record.stamp.frame),
            _ => None,
        };
        self.recording.records().sorted(|record| first_frame(record).filter(|_| self.has(record)), &mut |record| {
            let fragments = if let What::Message(sent) = record.what { sent.fragments } else { Vec::new() };
            visit((record.stamp.frame, fragments))
        })
    }
}

#[cfg(test)]
impl super::recording::Recording {
    /// All its transitions.
    pub fn timeline(&self) -> Vec<TransitionRow> {
        let mut report = crate::report::check::FileReport::empty(String::new(), Severity::Error);
        report.calls = super::findings::calls(self.roster());
        let mut rows = Vec::new();
        let mut keep = |row| {
            rows.push(row);
            Ok(())
        };
        Excerpt::new(&report, self, &Default::default()).transitions(&mut keep).unwrap();
        rows
    }
}
