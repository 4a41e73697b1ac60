//! The chart of one call while it is built: its lifelines, and its rows with the repeats folded.
//!
//! A lifeline is given by its index in the chart's `parties`, and a row by its index in the chart's `events`.

use crate::calls::{LegEntry, Role};
use crate::capture::{Endpoint, Host};
use crate::outputs::message_summary::MessageSummary;
use crate::report::chart::{Chart, ChartBurst, ChartRow, ChartRowContent, Lifeline};
use crate::report::text::plain;
use crate::wire::Kind;
use foldhash::{HashMap, HashSet};
use std::collections::BTreeMap;

/// Towards the size of a part, a message counts as one more row for each so many octets.
const OCTETS_PER_ROW: usize = 128;

/// What a message and its repeats have in common: all but the sequence number of a Floor Idle or Taken.
#[derive(PartialEq)]
pub struct MessageContent {
    pub summary: MessageSummary,
    /// The SSRC, and the id and value of each field. Empty for SIP.
    pub octets: Vec<u8>,
}

/// The row of a message that a repeat can still be folded into.
struct FoldableRow {
    content: MessageContent,
    row: usize,
}

#[derive(Default)]
pub struct ChartBuilder {
    /// The part that is being built.
    chart: Chart,
    /// A server or relay has one lifeline for all its ports.
    server_hosts: HashSet<Host>,
    /// A server is listed under port 0.
    lifelines: HashMap<Endpoint, usize>,
    /// The latest state of each participant, by lifeline. A part opens with these.
    states: BTreeMap<usize, &'static str>,
    /// By the lifelines of sender and recipient. Since these rows, nothing has come but control messages of
    /// `latest_kind`, Floor Acks, and the states that they have led to.
    foldable: HashMap<(usize, usize), FoldableRow>,
    /// The kind of the latest message other than a Floor Ack; `None` for SIP, and before the first.
    latest_kind: Option<Kind>,
    /// The rows of this part. A very long message counts as several.
    size: usize,
}

impl ChartBuilder {
    /// A chart with no rows, and a lifeline for each end of these legs.
    pub fn new<'a>(call: u32, entries: impl Iterator<Item = &'a LegEntry> + Clone) -> Self {
        // Where client and server are on one host, only the port tells them apart.
        let has_own_server_host =
            |entry: &&LegEntry| entry.role != Role::OffNetwork && entry.address.host != entry.peer.host;
        let server_hosts = entries.clone().filter(has_own_server_host).map(|entry| entry.peer.host).collect();
        let mut builder = Self { chart: Chart { call, ..Chart::default() }, server_hosts, ..Self::default() };
        for entry in entries {
            builder.add_lifelines_of(entry);
        }
        builder
    }

    fn add_lifelines_of(&mut self, entry: &LegEntry) {
        let peer = self.lifeline(entry.peer);
        let client = self.lifeline(entry.address);
        if entry.role == Role::OffNetwork && (entry.peer.host.is_group() || entry.peer.host.may_be_broadcast()) {
            self.chart.parties[peer].role = "group";
        }
        let lifeline = &mut self.chart.parties[client];
        lifeline.role = entry.role.name();
        lifeline.user = if entry.role.is_user() { entry.user.as_deref().map(plain) } else { None };
    }

    /// The lifeline of an address. One that has none yet gets one, with the role of a server.
    pub fn lifeline(&mut self, address: Endpoint) -> usize {
        let is_server = self.server_hosts.contains(&address.host);
        let key = if is_server { address.host.at(0) } else { address };
        *self.lifelines.entry(key).or_insert_with(|| {
            let address = if is_server { address.host.ip().to_string() } else { address.to_string() };
            self.chart.parties.push(Lifeline { address, role: Role::Server.name(), user: None, name: String::new() });
            self.chart.parties.len() - 1
        })
    }

    /// The number of the call; 0 for a builder that has none.
    pub fn call(&self) -> u32 {
        self.chart.call
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn has_rows(&self) -> bool {
        !self.chart.events.is_empty()
    }

    /// Notes a participant's state, whether or not the chart gets a row for it.
    pub fn note_state(&mut self, lifeline: usize, state: &'static str) {
        self.states.insert(lifeline, state);
    }

    /// Counts a message under an earlier row if it only repeats that row. Says whether it did.
    pub fn fold_repeat(&mut self, from: usize, to: usize, content: &MessageContent, time: f64) -> bool {
        if let Some(earlier) = self.foldable.get(&(from, to))
            && earlier.content == *content
            && let ChartRowContent::Message { count, until, is_lost: false, .. } =
                &mut self.chart.events[earlier.row].what
        {
            *count += 1;
            *until = time;
            return true;
        }
        false
    }

    pub fn add_message_row(&mut self, row: ChartRow, to: usize, content: MessageContent) {
        let kind = content.summary.kind();
        if kind != Some(Kind::Ack) {
            if kind.is_none() || kind != self.latest_kind {
                self.foldable.clear();
            }
            self.latest_kind = kind;
        }
        self.size += content.octets.len() / OCTETS_PER_ROW;
        self.foldable.insert((row.party, to), FoldableRow { content, row: self.chart.events.len() });
        self.push_row(row);
    }

    /// Adds the row of a burst, a state or a finding. No repeat is folded across it, unless it is a state that the row
    /// before has led to.
    pub fn add_row(&mut self, row: ChartRow) {
        let is_at_previous =
            self.chart.events.last().is_some_and(|last| last.frame == row.frame && last.time == row.time);
        if !(row.is_state() && is_at_previous) {
            self.foldable.clear();
        }
        self.push_row(row);
    }

    fn push_row(&mut self, row: ChartRow) {
        if !self.has_rows() {
            self.chart.opening_states = self.states.iter().map(|(&lifeline, &state)| (lifeline, state)).collect();
        }
        self.size += 1;
        self.chart.events.push(row);
    }

    /// Adds what a listener got of a burst. The listeners of one burst come one after the other, and share an entry.
    pub fn add_speech(&mut self, speech: ChartBurst) {
        match self.chart.speeches.last_mut() {
            Some(last) if last.frame == speech.frame && last.talker == speech.talker => {
                last.listeners.extend(speech.listeners);
            }
            _ => self.chart.speeches.push(speech),
        }
    }

    /// Takes out what has been built. Further rows go into the next part, which has the same lifelines.
    pub fn take_part(&mut self) -> Chart {
        self.foldable.clear();
        self.size = 0;
        let Chart { call, part, ref parties, .. } = self.chart;
        let next = Chart { call, part: part + 1, parties: parties.clone(), ..Chart::default() };
        let mut chart = std::mem::replace(&mut self.chart, next);
        chart.name_parties();
        chart
    }

    pub fn take_last_part(&mut self) -> Chart {
        Chart { is_last: true, ..self.take_part() }
    }
}
