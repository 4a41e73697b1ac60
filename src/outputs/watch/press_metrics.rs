//! The metrics by server and group: the presses, their trouble, and the measures.
//!
//! All series of a server and a group are made at once, at 0, so that Prometheus sees the first press of each kind as a
//! rise.

use super::families::Families;
use crate::capture::time::{Nanos, seconds};
use crate::outputs::presses::Press;
use crate::replay::Measure;
use crate::report::presses::{PressOutcome, Trouble};
use crate::report::stats::MEASURES;
use crate::report::text::plain;
use foldhash::{HashMap, HashSet};
use prometheus::{Histogram, HistogramVec, IntCounter, IntCounterVec};
use std::net::IpAddr;

pub const DEFAULT_MAX_GROUPS: usize = 100;
const MAX_SERVERS: usize = 64;
/// The label of the servers and of the groups beyond those limits, and of a group whose name is longer than this.
const OTHER: &str = "other";
const LONGEST_GROUP: usize = 256;
/// The `group` of a private call, and of a call whose SIP the capture lacks.
const NO_GROUP: &str = "none";
const NO_SERVER: &str = "off-network";

/// In seconds. 0.3 is the limit of KPI 1 and KPI 3 in TS 22.179, 1 that of KPI 2, and 0.35 that of KPI 4.
const DELAY_BUCKETS: [f64; 13] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.35, 0.5, 1.0, 2.0, 5.0];
const TURN_BUCKETS: [f64; 10] = [0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 60.0, 120.0, 300.0];

/// `None` off-network.
pub type Server = Option<IpAddr>;

struct GroupSeries {
    /// By outcome, and by trouble.
    presses: Vec<IntCounter>,
    trouble: Vec<IntCounter>,
    access: Histogram,
}

struct ServerSeries {
    label: String,
    /// By measure. `None` for the access time, which goes by group.
    measures: Vec<Option<Histogram>>,
    /// By label.
    groups: HashMap<String, GroupSeries>,
}

struct PressFamilies {
    presses: IntCounterVec,
    trouble: IntCounterVec,
    access: HistogramVec,
    measures: Vec<Option<HistogramVec>>,
}

impl PressFamilies {
    fn new(families: &Families) -> Self {
        let of_measure = |(index, (key, words)): (usize, (&str, &str))| {
            let name = format!("{}_seconds", key.trim_end_matches("_ms"));
            let is_long = [Measure::QueueWait, Measure::TalkTime].iter().any(|&long| long as usize == index);
            let buckets = if is_long { &TURN_BUCKETS[..] } else { &DELAY_BUCKETS };
            let make = || families.histograms(&name, &format!("The {words}, as in stats."), &["server"], buckets);
            [Measure::AccessTime, Measure::MouthToEar].iter().all(|&other| other as usize != index).then(make)
        };
        let access_help = "From the first Floor Request to the grant, for presses that were not queued.";
        Self {
            presses: families.counters("presses_total", "Attempts to talk.", &["server", "group", "outcome"]),
            trouble: families.counters(
                "trouble_total",
                "What users would complain of.",
                &["server", "group", "trouble"],
            ),
            access: families.histograms("access_seconds", access_help, &["server", "group"], &DELAY_BUCKETS),
            measures: MEASURES.into_iter().enumerate().map(of_measure).collect(),
        }
    }

    fn of_server(&self, label: String) -> ServerSeries {
        let measures = self.measures.iter().map(|family| Some(family.as_ref()?.with_label_values(&[&label]))).collect();
        ServerSeries { label, measures, groups: HashMap::default() }
    }

    fn of_group(&self, server: &str, group: &str) -> GroupSeries {
        let group = &plain(group);
        GroupSeries {
            presses: PressOutcome::ALL
                .iter()
                .map(|it| self.presses.with_label_values(&[server, group, it.name()]))
                .collect(),
            trouble: Trouble::ALL
                .iter()
                .map(|it| self.trouble.with_label_values(&[server, group, it.name()]))
                .collect(),
            access: self.access.with_label_values(&[server, group]),
        }
    }
}

/// The series of each server.
struct Servers {
    by_address: HashMap<Server, ServerSeries>,
    others: ServerSeries,
}

impl Servers {
    fn get(&mut self, server: Server, families: &PressFamilies) -> &mut ServerSeries {
        if self.by_address.len() == MAX_SERVERS && !self.by_address.contains_key(&server) {
            return &mut self.others;
        }
        let label = || server.map_or(NO_SERVER.into(), |address| address.to_string());
        self.by_address.entry(server).or_insert_with(|| families.of_server(label()))
    }
}

pub struct PressMetrics {
    families: PressFamilies,
    servers: Servers,
    /// The groups that have a label of their own.
    groups: HashSet<String>,
    max_groups: usize,
}

impl PressMetrics {
    pub fn new(families: &Families, max_groups: usize) -> Self {
        let families = PressFamilies::new(families);
        let mut others = families.of_server(OTHER.into());
        others.groups.insert(OTHER.into(), families.of_group(OTHER, OTHER));
        let servers = Servers { by_address: HashMap::default(), others };
        Self { families, servers, groups: HashSet::default(), max_groups }
    }

    fn label_of<'g>(&mut self, group: Option<&'g str>) -> &'g str {
        let Some(group) = group else { return NO_GROUP };
        if self.groups.len() < self.max_groups && group.len() <= LONGEST_GROUP {
            self.groups.insert(group.to_owned());
        }
        if self.groups.contains(group) { group } else { OTHER }
    }

    fn series_of(&mut self, server: Server, group: Option<&str>) -> &GroupSeries {
        let group = self.label_of(group);
        let ServerSeries { label, groups, .. } = self.servers.get(server, &self.families);
        if !groups.contains_key(group) {
            groups.insert(group.to_owned(), self.families.of_group(label, group));
        }
        &groups[group]
    }

    /// A participant has appeared, and may press soon.
    pub fn on_participant(&mut self, server: Server, group: Option<&str>) {
        self.series_of(server, group);
    }

    pub fn on_decided(&mut self, press: &Press) {
        let series = self.series_of(press.server, press.group.as_deref());
        if let Some(access_time) = press.access_time {
            series.access.observe(seconds(access_time.max(0)));
        }
        for trouble in press.troubles().filter(|trouble| trouble.is_of_request()) {
            series.trouble[trouble as usize].inc();
        }
        series.presses[press.outcome as usize].inc();
    }

    pub fn on_settled(&mut self, press: &Press) {
        for (measure, value) in press.measures() {
            self.on_measure(press.server, measure, value);
        }
        for trouble in press.troubles().filter(|trouble| !trouble.is_of_request()) {
            self.series_of(press.server, press.group.as_deref()).trouble[trouble as usize].inc();
        }
    }

    pub fn on_measure(&mut self, server: Server, measure: Measure, value: Nanos) {
        if let Some(histogram) = &self.servers.get(server, &self.families).measures[measure as usize] {
            histogram.observe(seconds(value.max(0)));
        }
    }
}
