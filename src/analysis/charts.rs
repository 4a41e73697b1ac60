//! Turns a recording into a chart for each call.

use super::recording::Recording;
use crate::calls::{Entry, Role};
use crate::capture::time::{MICRO, Nanos};
use crate::capture::{Endpoint, Host};
use crate::machine::{dual, general, mbms, off_network, participant};
use crate::replay::Transition;
use crate::report::chart::{Chart, Event, Happening, Lifeline};
use crate::report::check::{FileReport, Finding};
use crate::report::text::plain;
use foldhash::{HashMap, HashSet};
use std::net::SocketAddr;

/// A chart being drawn. A server or relay has one lifeline for all its ports.
#[derive(Default)]
struct Sketch {
    chart: Chart,
    servers: HashSet<Host>,
    index: HashMap<Endpoint, usize>,
}

impl Sketch {
    fn party(&mut self, address: Endpoint) -> usize {
        let (is_server, parties) = (self.servers.contains(&address.host), &mut self.chart.parties);
        *self.index.entry(if is_server { address.host.at(0) } else { address }).or_insert_with(|| {
            let address = if is_server { address.host.ip().to_string() } else { address.to_string() };
            parties.push(Lifeline { address, role: Role::Server.name(), user: None, ssrcs: Vec::new() });
            parties.len() - 1
        })
    }

    fn introduce(&mut self, entry: &Entry) {
        let [peer, own] = [entry.peer, entry.address].map(|address| self.party(address));
        if entry.role == Role::OffNetwork && (entry.peer.host.is_group() || entry.peer.host.may_be_broadcast()) {
            self.chart.parties[peer].role = "group";
        }
        let lifeline = &mut self.chart.parties[own];
        lifeline.role = entry.role.name();
        lifeline.user =
            entry.user.as_deref().filter(|_| matches!(entry.role, Role::Participant | Role::OffNetwork)).map(plain);
        lifeline.ssrcs.extend(entry.ssrc);
    }

    fn add(&mut self, frame: u64, time: f64, party: usize, what: Happening) {
        self.chart.events.push(Event { frame, time, party, what });
    }
}

fn of_transition(it: &Transition) -> Happening {
    let (from, inferred) = (it.machine.state_name(it.from), if it.inferred { " (inferred)" } else { "" });
    let cause = format!("From '{from}' on {}{inferred}, clause {}", it.trigger, it.clause);
    Happening::State { state: it.machine.state_name(it.to), machine: it.machine.name, cause }
}

fn of_finding(finding: &Finding) -> Happening {
    let mut details = vec![plain(&finding.message), finding.attribution()];
    details.extend(finding.clues());
    details.push(format!("Wireshark: {}", finding.filter));
    Happening::Finding { rule: finding.rule.clone(), severity: finding.severity, details }
}

impl Recording {
    /// One chart for each call of the report.
    pub fn charts(&self, report: &FileReport) -> Vec<Chart> {
        let blank = |call| Sketch { chart: Chart { call, ..Chart::default() }, ..Sketch::default() };
        let mut sketches: Vec<_> = report.calls.iter().map(|call| blank(call.id)).collect();
        let of_leg = |leg: u32| self.entry(leg).call as usize - 1;
        let since = |time: Nanos| (time / MICRO - self.origin / MICRO) as f64 / 1e6;
        let entries = || self.roster.entries().iter().filter(|entry| !entry.void);
        for entry in entries().filter(|entry| entry.role != Role::OffNetwork && entry.address.host != entry.peer.host) {
            sketches[entry.call as usize - 1].servers.insert(entry.peer.host);
        }
        entries().for_each(|entry| sketches[entry.call as usize - 1].introduce(entry));
        for sent in &self.messages {
            let sketch = &mut sketches[of_leg(sent.leg)];
            let [from, to] = [sent.src, sent.dst].map(|address| sketch.party(address));
            let ssrcs = &mut sketch.chart.parties[from].ssrcs;
            ssrcs.extend((ssrcs.len() < 16 && !ssrcs.contains(&sent.ssrc)).then_some(sent.ssrc));
            let what = Happening::Message { to, title: sent.title.clone(), details: sent.details.clone() };
            sketch.add(sent.stamp.frame, since(sent.stamp.time), from, what);
        }
        for burst in &self.bursts {
            let (sketch, entry) = (&mut sketches[of_leg(burst.leg)], self.entry(burst.leg));
            let ends = if burst.from_client { [entry.address, entry.peer] } else { [entry.peer, entry.address] };
            let [from, to] = ends.map(|address| sketch.party(address));
            let what = Happening::Burst { to, packets: burst.packets, until: since(burst.last.time) };
            sketch.add(burst.first.frame, since(burst.first.time), from, what);
        }
        // A lifeline shows its party's own state, not what the server holds for each participant.
        let own = [&participant::MACHINE, &off_network::MACHINE, &general::MACHINE, &dual::MACHINE, &mbms::MACHINE]
            .map(|machine| machine.name);
        for it in self.steps().into_iter().filter(|it| own.contains(&it.machine.name)) {
            let (sketch, entry) = (&mut sketches[of_leg(it.leg)], self.entry(it.leg));
            let party = sketch.party(if entry.role == Role::OffNetwork { entry.address } else { it.address });
            sketch.add(it.stamp.frame, since(it.stamp.time), party, of_transition(it));
        }
        for finding in &report.findings {
            let by = finding.by.as_ref().and_then(|by| by.parse::<SocketAddr>().ok());
            let Some((call, by)) = finding.call.zip(by) else { continue };
            let sketch = &mut sketches[call as usize - 1];
            // The report's time has been through a float, so take the chart's from the microseconds.
            let (party, time) =
                (sketch.party(by.into()), ((finding.time * 1e6).round() - (self.origin / MICRO) as f64) / 1e6);
            sketch.add(finding.frame, time, party, of_finding(finding));
        }
        for &(leg, stamp, value) in &self.access_times {
            sketches[of_leg(leg)].chart.access_times.push((since(stamp.time), (value / MICRO) as f64 / 1e3));
        }
        let mut charts: Vec<_> = sketches.into_iter().map(|sketch| sketch.chart).collect();
        for chart in &mut charts {
            chart.events.sort_by(|a, b| a.time.total_cmp(&b.time).then(a.frame.cmp(&b.frame)));
        }
        charts
    }
}
