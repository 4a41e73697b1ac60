//! The chart of one call while it is drawn: its lifelines, and its rows with the repeats folded.

use super::message_summary::MessageSummary;
use crate::calls::{LegEntry, Role};
use crate::capture::{Endpoint, Host};
use crate::report::chart::{Chart, Event, Happening, Lifeline, Speech};
use crate::report::text::plain;
use crate::wire::Kind;
use foldhash::{HashMap, HashSet};
use std::collections::BTreeMap;

/// What a message and its repeats have in common.
pub type Content = (MessageSummary, Vec<u8>);

#[derive(Default)]
pub struct ChartBuilder {
    pub chart: Chart,
    /// A server or relay has one lifeline for all its ports.
    servers: HashSet<Host>,
    index: HashMap<Endpoint, usize>,
    /// Of the participants.
    states: BTreeMap<usize, &'static str>,
    /// By sender and recipient, the row that a repeat would fold into. Nothing has come since but messages of
    /// `running`, their Acks, and the states that they led to.
    open: HashMap<(usize, usize), (Content, usize)>,
    running: Option<Option<Kind>>,
    /// The rows of this part. A very long message counts as several.
    size: usize,
}

impl ChartBuilder {
    pub fn new<'a>(call: u32, entries: impl Iterator<Item = &'a LegEntry> + Clone) -> Self {
        let served = entries.clone().filter(|it| it.role != Role::OffNetwork && it.address.host != it.peer.host);
        let servers = served.map(|entry| entry.peer.host).collect();
        let mut sketch = Self { chart: Chart { call, ..Chart::default() }, servers, ..Self::default() };
        entries.for_each(|entry| sketch.introduce(entry));
        sketch
    }

    pub fn party(&mut self, address: Endpoint) -> usize {
        let (is_server, parties) = (self.servers.contains(&address.host), &mut self.chart.parties);
        *self.index.entry(if is_server { address.host.at(0) } else { address }).or_insert_with(|| {
            let address = if is_server { address.host.ip().to_string() } else { address.to_string() };
            parties.push(Lifeline { address, role: Role::Server.name(), user: None, name: String::new() });
            parties.len() - 1
        })
    }

    fn introduce(&mut self, entry: &LegEntry) {
        let [peer, own] = [entry.peer, entry.address].map(|address| self.party(address));
        if entry.role == Role::OffNetwork && (entry.peer.host.is_group() || entry.peer.host.may_be_broadcast()) {
            self.chart.parties[peer].role = "group";
        }
        let lifeline = &mut self.chart.parties[own];
        lifeline.role = entry.role.name();
        lifeline.user = entry.user.as_deref().filter(|_| entry.role.is_user()).map(plain);
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// A participant's state, whether or not the chart gets a row for it.
    pub fn note_state(&mut self, party: usize, state: &'static str) {
        self.states.insert(party, state);
    }

    /// Counts a message under an earlier row if it only repeats that; says whether it did.
    pub fn fold(&mut self, ends: (usize, usize), content: &Content, time: f64) -> bool {
        let row =
            self.open.get(&ends).filter(|(known, _)| known == content).map(|&(_, row)| &mut self.chart.events[row]);
        let Some(Event { what: Happening::Message { count, until, .. }, .. }) = row else { return false };
        (*count, *until) = (*count + 1, time);
        true
    }

    /// `content` is that of a message.
    pub fn add(&mut self, event: Event, content: Option<Content>) {
        self.size += 1 + content.as_ref().map_or(0, |(_, octets)| octets.len() / 128);
        let events = &mut self.chart.events;
        if events.is_empty() {
            self.chart.opening_states = self.states.iter().map(|(&party, &state)| (party, state)).collect();
        }
        match (content, event.receiver()) {
            (Some(content), Some(to)) => {
                let kind = content.0.kind();
                if kind != Some(Kind::Ack) && (self.running.replace(kind) != Some(kind) || kind.is_none()) {
                    self.open.clear();
                }
                self.open.insert((event.party, to), (content, events.len()));
            }
            _ if event.is_state()
                && events.last().is_some_and(|it| (it.frame, it.time) == (event.frame, event.time)) => {}
            _ => self.open.clear(),
        }
        events.push(event);
    }

    /// The shares of one burst come one after the other.
    pub fn add_reception(&mut self, speech: Speech) {
        match self.chart.speeches.last_mut().filter(|it| (it.frame, it.talker) == (speech.frame, speech.talker)) {
            Some(known) => known.listeners.extend(speech.listeners),
            None => self.chart.speeches.push(speech),
        }
    }

    /// What has been drawn. More rows go into the next part.
    pub fn take_part(&mut self, is_last: bool) -> Chart {
        self.open.clear();
        self.size = 0;
        let Chart { call, part, ref parties, .. } = self.chart;
        let next = Chart { call, part: part + 1, parties: parties.clone(), ..Chart::default() };
        let mut chart = Chart { is_last, ..std::mem::replace(&mut self.chart, next) };
        chart.name_parties();
        chart
    }
}
