//! Turns an excerpt into a chart for each call, and a long call into several parts.

use super::chart_builder::{ChartBuilder, Content};
use super::excerpt::{Excerpt, Floors};
use super::record::{Record, Sent, What};
use super::temp_store::Visit;
use crate::calls::Role;
use crate::capture::time::{MICRO, Nanos, seconds};
use crate::machine::{dual, general, mbms, off_network, participant};
use crate::replay::Transition;
use crate::report::chart::{Chart, Event, Happening, Reception, Speech};
use crate::report::check::Finding;
use crate::report::names;
use crate::report::text::plain;
use crate::wire::{Kind, field};
use foldhash::{HashMap, HashSet};
use std::io;

/// The rows of a chart that are in memory at a time.
pub const PART: usize = 10_000;

fn of_transition(it: &Transition) -> Happening {
    let (from, inferred) = (it.machine.state_name(it.from), if it.inferred { " (inferred)" } else { "" });
    let cause = format!("From '{from}' on {}{inferred}, clause {}", it.trigger, it.clause);
    Happening::State { state: it.machine.state_name(it.to), machine: it.machine.name, cause }
}

fn of_finding(finding: &Finding) -> Happening {
    Happening::Finding { rule: finding.rule.clone(), severity: finding.severity, details: finding.details() }
}

/// All but the sequence number of a notice.
fn content(sent: &Sent) -> Content {
    let (message, is_notice) = (sent.message(), sent.gist.kind().is_some_and(Kind::is_idle_or_taken));
    let fields = message.fields().filter(|it| !is_notice || it.id != field::SEQUENCE);
    let octets = fields.flat_map(|it| [it.id].into_iter().chain(it.value.iter().copied()));
    (sent.gist.unnumbered(), message.ssrc.to_be_bytes().into_iter().chain(octets).collect())
}

/// Its title and its details.
fn describe(record: &Record, sent: &Sent) -> (String, Vec<String>) {
    let row = sent.row(record.stamp);
    // Off-network an answer goes to all, and only its User ID says whom it is for.
    let (word, id) = match sent.gist.kind() {
        Some(Kind::Taken) => ("by", Some(field::GRANTED_PARTY)),
        Some(Kind::Granted | Kind::Deny | Kind::ReleaseMulti) => ("for", Some(field::USER)),
        _ => ("", None),
    };
    let named = row.fields.iter().find(|it| Some(it.id) == id).and_then(|it| it.value.as_str());
    let named = named.map(|id| format!(" {word} {}", plain(names::short(id))));
    let head = format!("{} to {}, SSRC {:#010x}", row.src, row.dst, row.ssrc);
    let details = [head].into_iter().chain(row.fields.iter().map(|field| plain(&field.line()))).collect();
    (format!("{}{}", sent.gist.unnumbered(), named.unwrap_or_default()), details)
}

struct Painter<'a> {
    excerpt: &'a Excerpt<'a>,
    /// The frames of findings and of their evidence, which are never folded away.
    cited: HashSet<u64>,
    floors: Floors,
}

impl Painter<'_> {
    fn since(&self, time: Nanos) -> f64 {
        (time / MICRO - self.excerpt.recording.origin / MICRO) as f64 / 1e6
    }

    fn paint(&mut self, sketch: &mut ChartBuilder, record: &Record) {
        let (entry, time) = (self.excerpt.recording.entry(record.leg), self.since(record.stamp.time));
        let (frame, event) = (record.stamp.frame, |party, what| Event { frame: record.stamp.frame, time, party, what });
        let ends = |from_client| if from_client { [entry.address, entry.peer] } else { [entry.peer, entry.address] };
        let mut message = |ends: [_; 2], content: Content, words: &dyn Fn() -> (String, Vec<String>)| {
            let [from, to] = ends.map(|address| sketch.party(address));
            if self.cited.contains(&frame) || !sketch.fold((from, to), &content, time) {
                let ((title, details), is_sip) = (words(), content.0.kind().is_none());
                let what = Happening::Message { to, title, details, is_sip, count: 1, until: time };
                sketch.add(event(from, what), Some(content));
            }
        };
        match record.what {
            What::Message(ref sent) => {
                message([sent.src.into(), sent.dst.into()], content(sent), &|| describe(record, sent))
            }
            What::Signal { from_client, gist } => {
                message(ends(from_client), (gist, Vec::new()), &|| (gist.to_string(), Vec::new()))
            }
            What::Burst { from_client, packets, length } => {
                let [from, to] = ends(from_client).map(|address| sketch.party(address));
                let until = self.since(record.stamp.time.saturating_add(length));
                sketch.add(event(from, Happening::Burst { to, packets, until }), None);
            }
            What::Transition { .. } => {
                let step = self.excerpt.recording.transition(record);
                let Some(it) = step.filter(|it| self.floors.is_news(entry.call, it)) else { return };
                let party = sketch.party(if entry.role == Role::OffNetwork { entry.address } else { it.address });
                if self.excerpt.has(record) {
                    sketch.add(event(party, of_transition(&it)), None);
                }
                if [participant::MACHINE.name, off_network::MACHINE.name].contains(&it.machine.name) {
                    sketch.note_state(party, it.machine.state_name(it.to));
                }
            }
            What::Finding { index, by } => {
                let party = sketch.party(by.into());
                sketch.add(event(party, of_finding(&self.excerpt.report.findings[index as usize])), None);
            }
            What::AccessTime(value) => sketch.chart.access_times.push((time, (value / MICRO) as f64 / 1e3)),
            What::Heard { listener, spoken, missed } => {
                let [talker, listener] =
                    [entry, self.excerpt.recording.entry(listener)].map(|it| sketch.party(it.address));
                let (spoken, missed) = (seconds(spoken), missed.map(seconds));
                sketch.add_reception(Speech {
                    frame,
                    time,
                    talker,
                    listeners: vec![Reception { listener, spoken, missed }],
                });
            }
            What::Frame => {}
        }
    }
}

impl Excerpt<'_> {
    /// Of these calls, in this order. A call of which the excerpt has no row gets no chart.
    pub fn charts(&self, calls: impl Iterator<Item = u32>, visit: Visit<'_, Chart>) -> io::Result<()> {
        let (recording, ranks) = (self.recording, calls.zip(0u32..).collect::<HashMap<_, _>>());
        // A lifeline shows its party's own state, not what the server holds for each participant.
        let own = [&participant::MACHINE, &off_network::MACHINE, &general::MACHINE, &dual::MACHINE, &mbms::MACHINE]
            .map(|machine| machine.name);
        let order = |record: &Record| {
            let (rank, stamp) = (*ranks.get(&recording.entry(record.leg).call)?, record.stamp);
            let (is_wanted, layer) = match record.what {
                What::Frame => return None,
                What::Transition { .. } => {
                    (self.builds_on(record) && own.contains(&recording.transition(record)?.machine.name), 1u8)
                }
                What::Finding { .. } => (self.has(record), 2),
                _ => (self.has(record), 0),
            };
            is_wanted.then_some((rank, stamp.at, stamp.frame, layer))
        };
        let cited = self.report.findings.iter().flat_map(|it| it.related_frames.iter().copied().chain([it.frame]));
        let mut painter = Painter { excerpt: self, cited: cited.collect(), floors: Floors::default() };
        let mut deliver = |sketch: &mut ChartBuilder, is_last| match sketch.chart.events.is_empty() {
            true => Ok(()),
            false => visit(sketch.take_part(is_last)),
        };
        let mut sketch = ChartBuilder::default();
        recording.records().sorted(order, &mut |record| {
            let call = recording.entry(record.leg).call;
            if call != sketch.chart.call {
                deliver(&mut sketch, true)?;
                sketch = ChartBuilder::new(
                    call,
                    self.legs_of(call).iter().map(|&leg| recording.entry(leg)).filter(|it| !it.void),
                );
            } else if sketch.size() >= PART && matches!(record.what, What::Message(_) | What::Burst { .. }) {
                deliver(&mut sketch, false)?;
            }
            painter.paint(&mut sketch, &record);
            Ok(())
        })?;
        deliver(&mut sketch, true)
    }
}
