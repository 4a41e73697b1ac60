//! What each recorded event adds to a chart, and the words for it.

use super::builder::{ChartBuilder, MessageContent};
use crate::calls::{LegEntry, Role};
use crate::capture::Endpoint;
use crate::capture::time::{MICRO, Nanos, Stamp, seconds};
use crate::machine::{off_network, participant};
use crate::outputs::recording::event::{EventDetail, RecordedEvent, RecordedMessage};
use crate::outputs::recording::excerpt::Excerpt;
use crate::outputs::recording::general_states::GeneralStates;
use crate::replay::Transition;
use crate::report::chart::{ChartBurst, ChartRow, ChartRowContent, Reception};
use crate::report::names;
use crate::report::text::plain;
use crate::rule::Rule;
use crate::wire::{Kind, field};
use foldhash::HashSet;

pub struct RowMaker<'a> {
    excerpt: &'a Excerpt<'a>,
    /// The frames of findings, and those that they cite or that meet a test's steps. A message in one of these is
    /// never folded into an earlier row.
    cited_frames: HashSet<u64>,
    /// The frames of the messages that the network has lost.
    lost_frames: HashSet<u64>,
    general_states: GeneralStates,
}

/// The words for a message: those on its arrow, and the lines that a closer look shows.
struct ArrowText {
    title: String,
    details: Vec<String>,
}

impl<'a> RowMaker<'a> {
    pub fn new(excerpt: &'a Excerpt<'a>) -> Self {
        let mut cited_frames = HashSet::default();
        for finding in &excerpt.report.findings {
            cited_frames.extend(&finding.related_frames);
            cited_frames.insert(finding.frame);
        }
        if let Some(test) = &excerpt.report.test {
            cited_frames.extend(test.steps.iter().filter_map(|step| step.frame));
            cited_frames.extend(test.instead.iter().map(|packet| packet.frame));
        }
        let losses = excerpt.report.findings.iter().filter(|finding| finding.rule == Rule::LostInNetwork.name());
        let lost_frames = losses.map(|finding| finding.frame).collect();
        Self { excerpt, cited_frames, lost_frames, general_states: GeneralStates::default() }
    }

    /// Takes the events of a call in time order.
    pub fn add(&mut self, builder: &mut ChartBuilder, event: &RecordedEvent) {
        let recording = self.excerpt.recording;
        let entry = recording.entry(event.leg_id);
        let stamp = event.stamp;
        match event.detail {
            EventDetail::Message(ref message) => {
                let text = || describe_message(message, stamp);
                self.add_message(builder, stamp, message.src.into(), message.dst.into(), content_of(message), text);
            }
            EventDetail::Sip { from_client, summary } => {
                let (src, dst) = source_and_destination(entry, from_client);
                let text = || ArrowText { title: summary.to_string(), details: Vec::new() };
                self.add_message(builder, stamp, src, dst, MessageContent { summary, octets: Vec::new() }, text);
            }
            EventDetail::Burst { from_client, packets, length } => {
                let (src, dst) = source_and_destination(entry, from_client);
                let from = builder.lifeline(src);
                let to = builder.lifeline(dst);
                let until = self.chart_time(stamp.time.saturating_add(length));
                builder.add_row(self.row(stamp, from, ChartRowContent::Burst { to, packets, until }));
            }
            EventDetail::Transition { .. } => self.add_transition(builder, event, entry),
            EventDetail::Finding { index, by } => {
                let lifeline = builder.lifeline(by.into());
                let finding = &self.excerpt.report.findings[index as usize];
                let ends = [entry.address, entry.peer].map(|end| builder.lifeline(end));
                let content = ChartRowContent::Finding {
                    number: index + 1,
                    peer: if ends[0] == lifeline { ends[1] } else { ends[0] },
                    rule: finding.rule.clone(),
                    severity: finding.severity,
                    details: finding.details(),
                };
                builder.add_row(self.row(stamp, lifeline, content));
            }
            EventDetail::Reception { listener_leg_id, spoken, missed } => {
                let talker = builder.lifeline(entry.address);
                let listener = builder.lifeline(recording.entry(listener_leg_id).address);
                let listeners = vec![Reception { listener, spoken: seconds(spoken), missed: missed.map(seconds) }];
                builder.add_speech(ChartBurst {
                    frame: stamp.frame,
                    time: self.chart_time(stamp.time),
                    talker,
                    listeners,
                });
            }
            EventDetail::Frame => {}
        }
    }

    /// `text` is called only if the message gets a row of its own.
    fn add_message(
        &self,
        builder: &mut ChartBuilder,
        stamp: Stamp,
        src: Endpoint,
        dst: Endpoint,
        content: MessageContent,
        text: impl FnOnce() -> ArrowText,
    ) {
        let from = builder.lifeline(src);
        let to = builder.lifeline(dst);
        let time = self.chart_time(stamp.time);
        if !self.cited_frames.contains(&stamp.frame) && builder.fold_repeat(from, to, &content, time) {
            return;
        }
        let ArrowText { title, details } = text();
        let is_sip = content.summary.kind().is_none();
        let is_lost = self.lost_frames.contains(&stamp.frame);
        let message = ChartRowContent::Message { to, title, details, is_sip, is_lost, count: 1, until: time };
        builder.add_message_row(self.row(stamp, from, message), to, content);
    }

    fn add_transition(&mut self, builder: &mut ChartBuilder, event: &RecordedEvent, entry: &LegEntry) {
        let Some(transition) = self.excerpt.recording.transition(event) else { return };
        if !self.general_states.advance(entry.call, &transition) {
            return;
        }
        // An off-network device may have been known by its RTP port at first. Its entry has its floor control port.
        let lifeline =
            builder.lifeline(if entry.role == Role::OffNetwork { entry.address } else { transition.address });
        if self.excerpt.has_event(event) {
            builder.add_row(self.row(event.stamp, lifeline, describe_transition(&transition)));
        }
        if [participant::MACHINE.name, off_network::MACHINE.name].contains(&transition.machine.name) {
            builder.note_state(lifeline, transition.machine.state_name(transition.to));
        }
    }

    fn row(&self, stamp: Stamp, lifeline: usize, what: ChartRowContent) -> ChartRow {
        ChartRow { frame: stamp.frame, time: self.chart_time(stamp.time), party: lifeline, what }
    }

    /// A recorded time in seconds since the first frame, to the microsecond.
    fn chart_time(&self, time: Nanos) -> f64 {
        (time / MICRO - self.excerpt.recording.origin / MICRO) as f64 / 1e6
    }
}

fn source_and_destination(entry: &LegEntry, from_client: bool) -> (Endpoint, Endpoint) {
    if from_client { (entry.address, entry.peer) } else { (entry.peer, entry.address) }
}

fn content_of(recorded: &RecordedMessage) -> MessageContent {
    let message = recorded.message();
    let is_idle_or_taken = recorded.summary.is_idle_or_taken();
    let mut octets = message.ssrc.to_be_bytes().to_vec();
    for field in message.fields() {
        if !(is_idle_or_taken && field.id == field::SEQUENCE) {
            octets.push(field.id);
            octets.extend_from_slice(field.value);
        }
    }
    MessageContent { summary: recorded.summary.without_sequence_number(), octets }
}

fn describe_message(message: &RecordedMessage, stamp: Stamp) -> ArrowText {
    let row = message.row(stamp);
    let user_in = |id: u8| {
        let user = row.fields.iter().find(|field| field.id == id)?.value.as_str()?;
        Some(plain(names::short(user)))
    };
    let about_user = match message.summary.kind() {
        Some(Kind::Taken) => user_in(field::GRANTED_PARTY).map(|user| format!(" by {user}")),
        // Off-network an answer goes to all, and only its User ID says whom it is for.
        Some(Kind::Granted | Kind::Deny | Kind::ReleaseMulti) => {
            user_in(field::USER).map(|user| format!(" for {user}"))
        }
        _ => None,
    };
    let title = format!("{}{}", message.summary.without_sequence_number(), about_user.unwrap_or_default());
    let mut details = vec![format!("{} to {}, SSRC {:#010x}", row.src, row.dst, row.ssrc)];
    details.extend(row.fields.iter().map(|field| plain(&field.line())));
    ArrowText { title, details }
}

fn describe_transition(transition: &Transition) -> ChartRowContent {
    let machine = transition.machine;
    let from = machine.state_name(transition.from);
    let inferred = if transition.inferred { " (inferred)" } else { "" };
    let cause = format!("From '{from}' on {}{inferred}, clause {}", transition.trigger, transition.clause);
    ChartRowContent::State { state: machine.state_name(transition.to), machine: machine.name, cause }
}
