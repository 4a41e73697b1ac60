//! Keeps what happened in a capture, and turns it into timeline rows and charts.

use crate::capture::time::{MICRO, Nanos, Stamp, seconds};
use crate::capture::{Endpoint, Host};
use crate::machine::{dual, general, mbms, off_network, participant};
use crate::replay::{Burst, Entry, Role, Roster, Seen, Transition};
use crate::report::chart::{Chart, Event, Happening, Lifeline};
use crate::report::check::FileReport;
use crate::report::rows::{FieldRow, MessageRow, TransitionRow};
use crate::report::text::plain;
use crate::wire::Visibility;
use crate::wire::describe::describe;
use foldhash::{HashMap, HashSet};
use std::collections::BTreeSet;
use std::net::SocketAddr;

pub fn message_row(seen: &Seen<'_>) -> MessageRow {
    let (message, datagram) = (seen.message, seen.datagram);
    let field = |field| {
        let described = describe(message, &field);
        FieldRow { id: field.raw_id, name: described.name, value: described.value, meaning: described.meaning }
    };
    MessageRow {
        frame: datagram.stamp.frame,
        time: seconds(datagram.stamp.time),
        src: datagram.src.to_string(),
        dst: datagram.dst.to_string(),
        name: message.name.escape_ascii().to_string(),
        subtype: message.subtype,
        ack_required: message.ack,
        message: message.nominal_kind().name(),
        ssrc: message.ssrc,
        fields: message.fields().map(field).collect(),
        problem: match message.visibility {
            _ if seen.fault.is_some() => Some("malformed"),
            Visibility::Whole => None,
            Visibility::Cut => Some("cut"),
            Visibility::Encrypted => Some("encrypted"),
        },
    }
}

struct Sent {
    leg: u32,
    stamp: Stamp,
    src: Endpoint,
    dst: Endpoint,
    ssrc: u32,
    title: String,
    details: Vec<String>,
    fragments: Vec<u64>,
}

#[derive(Default)]
pub struct Recording {
    /// The time of the first frame.
    pub origin: Nanos,
    pub(super) roster: Roster,
    messages: Vec<Sent>,
    pub(super) transitions: Vec<Transition>,
    pub(super) bursts: Vec<Burst>,
    pub(super) access_times: Vec<(u32, Stamp, Nanos)>,
    /// By leg: RTP and SIP.
    pub(super) frames: Vec<(u32, u64)>,
}

/// The lifelines of one call. A server or relay has one for all its ports.
#[derive(Default)]
struct Cast {
    servers: HashSet<Host>,
    index: HashMap<Endpoint, usize>,
}

impl Cast {
    fn party(&mut self, chart: &mut Chart, address: Endpoint) -> usize {
        let is_server = self.servers.contains(&address.host);
        *self.index.entry(if is_server { address.host.at(0) } else { address }).or_insert_with(|| {
            let address = if is_server { address.host.ip().to_string() } else { address.to_string() };
            chart.parties.push(Lifeline { address, role: Role::Server.name(), user: None, ssrcs: Vec::new() });
            chart.parties.len() - 1
        })
    }
}

impl Recording {
    pub(super) fn message(&mut self, seen: &Seen<'_>) {
        let (row, leg, datagram) = (message_row(seen), seen.place.leg, seen.datagram);
        let head = format!("{} to {}, SSRC {:#010x}", row.src, row.dst, row.ssrc);
        let details = [head].into_iter().chain(row.fields.iter().map(|field| plain(&field.line()))).collect();
        self.messages.push(Sent {
            leg,
            stamp: datagram.stamp,
            src: datagram.src,
            dst: datagram.dst,
            ssrc: row.ssrc,
            title: row.title(),
            details,
            fragments: datagram.fragments.to_vec(),
        });
    }

    fn entry(&self, leg: u32) -> &Entry {
        &self.roster.entries[leg as usize]
    }

    /// In time order. A step that a timer took is found out later than it happened.
    pub fn timeline(&self) -> Vec<TransitionRow> {
        let mut transitions: Vec<_> = self.transitions.iter().filter(|it| !self.entry(it.leg).void).collect();
        transitions.sort_by_key(|transition| transition.stamp.at);
        let row = |it: &Transition| {
            let entry = self.entry(it.leg);
            TransitionRow {
                frame: it.stamp.frame,
                time: seconds(it.stamp.time),
                call: entry.call,
                machine: it.machine.name,
                address: if it.machine.name == off_network::MACHINE.name { entry.address } else { it.address }
                    .to_string(),
                ssrc: it.ssrc.or(entry.ssrc.filter(|_| entry.address == it.address)),
                from: it.machine.state_name(it.from),
                to: it.machine.state_name(it.to),
                trigger: it.trigger.to_string(),
                clause: it.clause,
                inferred: it.inferred,
            }
        };
        transitions.into_iter().map(row).collect()
    }

    /// The frames of a call's messages, in order.
    pub fn message_frames(&self, call: u32) -> Vec<u64> {
        self.messages.iter().filter(|sent| self.entry(sent.leg).call == call).map(|sent| sent.stamp.frame).collect()
    }

    /// All frames of a call: messages, RTP and SIP.
    pub fn call_frames(&self, call: u32) -> BTreeSet<u64> {
        let others = self.frames.iter().filter(|&&(leg, _)| self.entry(leg).call == call).map(|&(_, frame)| frame);
        let messages = self.message_frames(call);
        others
            .chain(messages.iter().flat_map(|&frame| self.fragments_of(frame)))
            .chain(messages.iter().copied())
            .collect()
    }

    /// The frames that the message completed in `frame` came in, if it was fragmented.
    pub fn fragments_of(&self, frame: u64) -> impl Iterator<Item = u64> {
        let found = self.messages.binary_search_by_key(&frame, |sent| sent.stamp.frame);
        found.into_iter().flat_map(|index| self.messages[index].fragments.iter().copied())
    }

    /// One chart for each call of the report.
    pub fn charts(&self, report: &FileReport) -> Vec<Chart> {
        let mut calls: Vec<_> =
            report.calls.iter().map(|call| (Chart { call: call.id, ..Chart::default() }, Cast::default())).collect();
        let entries = || self.roster.entries.iter().filter(|entry| !entry.void);
        for entry in entries().filter(|entry| entry.role != Role::OffNetwork && entry.address.host != entry.peer.host) {
            calls[entry.call as usize - 1].1.servers.insert(entry.peer.host);
        }
        for entry in entries() {
            let (chart, cast) = &mut calls[entry.call as usize - 1];
            let [peer, own] = [entry.peer, entry.address].map(|address| cast.party(chart, address));
            if entry.role == Role::OffNetwork && (entry.peer.host.is_group() || entry.peer.host.may_be_broadcast()) {
                chart.parties[peer].role = "group";
            }
            let lifeline = &mut chart.parties[own];
            lifeline.role = entry.role.name();
            lifeline.user =
                entry.user.as_deref().filter(|_| matches!(entry.role, Role::Participant | Role::OffNetwork)).map(plain);
            lifeline.ssrcs.extend(entry.ssrc);
        }
        let since = |time: Nanos| (time / MICRO - self.origin / MICRO) as f64 / 1e6;
        let mut add = |call: u32,
                       frame,
                       time,
                       party: Endpoint,
                       to: Option<Endpoint>,
                       ssrc: Option<u32>,
                       what: &dyn Fn(usize) -> Happening| {
            let (chart, cast) = &mut calls[call as usize - 1];
            let (party, to) = (cast.party(chart, party), to.map_or(0, |to| cast.party(chart, to)));
            let ssrcs = &mut chart.parties[party].ssrcs;
            ssrcs.extend(ssrc.filter(|ssrc| ssrcs.len() < 16 && !ssrcs.contains(ssrc)));
            chart.events.push(Event { frame, time, party, what: what(to) });
        };
        for sent in &self.messages {
            let what = |to| Happening::Message { to, title: sent.title.clone(), details: sent.details.clone() };
            add(
                self.entry(sent.leg).call,
                sent.stamp.frame,
                since(sent.stamp.time),
                sent.src,
                Some(sent.dst),
                Some(sent.ssrc),
                &what,
            );
        }
        for burst in &self.bursts {
            let entry = self.entry(burst.leg);
            let (from, to) = if burst.from_client { (entry.address, entry.peer) } else { (entry.peer, entry.address) };
            let what = |to| Happening::Burst { to, packets: burst.packets, until: since(burst.last.time) };
            add(entry.call, burst.first.frame, since(burst.first.time), from, Some(to), None, &what);
        }
        // A lifeline shows its party's own state, not what the server holds for each participant.
        let own = [&participant::MACHINE, &off_network::MACHINE, &general::MACHINE, &dual::MACHINE, &mbms::MACHINE]
            .map(|machine| machine.name);
        for it in self.transitions.iter().filter(|it| own.contains(&it.machine.name) && !self.entry(it.leg).void) {
            let (entry, state) = (self.entry(it.leg), it.machine.state_name(it.to));
            let address = if entry.role == Role::OffNetwork { entry.address } else { it.address };
            let cause = format!(
                "From '{}' on {}{}, clause {}",
                it.machine.state_name(it.from),
                it.trigger,
                if it.inferred { " (inferred)" } else { "" },
                it.clause
            );
            add(entry.call, it.stamp.frame, since(it.stamp.time), address, None, None, &|_| Happening::State {
                state,
                machine: it.machine.name,
                cause: cause.clone(),
            });
        }
        for finding in &report.findings {
            let (Some(call), Some(by)) =
                (finding.call, finding.by.as_ref().and_then(|by| by.parse::<SocketAddr>().ok()))
            else {
                continue;
            };
            let details =
                vec![plain(&finding.message), finding.attribution(), format!("Wireshark: {}", finding.filter)];
            let what = |_| Happening::Finding {
                rule: finding.rule.clone(),
                severity: finding.severity,
                details: details.clone(),
            };
            // The report's time has been through a float, so take the chart's from the microseconds.
            let time = ((finding.time * 1e6).round() - (self.origin / MICRO) as f64) / 1e6;
            add(call, finding.frame, time, by.into(), None, None, &what);
        }
        for &(leg, stamp, value) in &self.access_times {
            calls[self.entry(leg).call as usize - 1]
                .0
                .access_times
                .push((since(stamp.time), (value / MICRO) as f64 / 1e3));
        }
        let mut charts: Vec<_> = calls.into_iter().map(|(chart, _)| chart).collect();
        charts
            .iter_mut()
            .for_each(|chart| chart.events.sort_by(|a, b| a.time.total_cmp(&b.time).then(a.frame.cmp(&b.frame))));
        charts
    }
}
