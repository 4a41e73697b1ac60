//! One call as a sequence of events between parties: what the ladder, Mermaid and HTML outputs draw.

use super::clock::decimal;
use super::names::Names;
use crate::rules::Severity;
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, Default, Serialize)]
pub struct Chart {
    pub call: u32,
    /// A long call has several, from 0. A party has the same place in all.
    pub part: u32,
    pub is_last: bool,
    pub parties: Vec<Lifeline>,
    /// The participants whose state is known before the first event.
    pub opening_states: Vec<(usize, &'static str)>,
    /// In time order.
    pub events: Vec<ChartRow>,
    pub speeches: Vec<ChartBurst>,
}

/// A burst of a talker, or one that a relay is sent, and those to whom it was owed.
#[derive(Clone, Debug, Serialize)]
pub struct ChartBurst {
    pub frame: u64,
    pub time: f64,
    pub talker: usize,
    pub listeners: Vec<Reception>,
}

/// In seconds.
#[derive(Clone, Debug, Serialize)]
pub struct Reception {
    pub listener: usize,
    pub spoken: f64,
    /// `None` if the capture may lack the listener's RTP.
    pub missed: Option<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Lifeline {
    pub address: String,
    pub role: &'static str,
    pub user: Option<String>,
    /// For the head of its column: short, and no other party's.
    pub name: String,
}

#[derive(Clone, Debug, Serialize)]
pub struct ChartRow {
    pub frame: u64,
    /// Seconds from the start of the file.
    pub time: f64,
    /// The sender, or the party that it is about.
    pub party: usize,
    #[serde(flatten)]
    pub what: ChartRowContent,
}

#[derive(Clone, Debug, Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum ChartRowContent {
    /// It was sent `count` times, the last at `until`.
    Message {
        to: usize,
        title: String,
        details: Vec<String>,
        is_sip: bool,
        /// One capture point saw it leave, and the next never saw it.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        is_lost: bool,
        count: u64,
        until: f64,
    },
    Burst {
        to: usize,
        packets: u64,
        until: f64,
    },
    State {
        state: &'static str,
        machine: &'static str,
        cause: String,
    },
    /// The first of its details is its message.
    Finding {
        /// Among the findings of the capture, from 1.
        number: u32,
        /// The other end of its leg.
        peer: usize,
        rule: String,
        severity: Severity,
        details: Vec<String>,
    },
}

impl ChartRow {
    /// The receiver of an arrow.
    pub fn receiver(&self) -> Option<usize> {
        match self.what {
            ChartRowContent::Message { to, .. } | ChartRowContent::Burst { to, .. } => Some(to),
            _ => None,
        }
    }

    pub fn is_state(&self) -> bool {
        matches!(self.what, ChartRowContent::State { .. })
    }

    pub fn is_lost(&self) -> bool {
        matches!(self.what, ChartRowContent::Message { is_lost: true, .. })
    }

    pub fn severity(&self) -> Option<Severity> {
        if let ChartRowContent::Finding { severity, .. } = self.what { Some(severity) } else { None }
    }

    pub fn label(&self) -> String {
        let run =
            |title: &str, count: &u64, until: &f64| format!("{title} x{count}, {} s", decimal(until - self.time, 1));
        match &self.what {
            ChartRowContent::Message { title, is_lost: true, .. } => format!("{title}, lost in the network"),
            ChartRowContent::Message { title, count: 1, .. } => title.clone(),
            ChartRowContent::Message { title, count, until, .. } => run(title, count, until),
            ChartRowContent::Burst { packets, until, .. } => run("RTP", packets, until),
            ChartRowContent::State { state, .. } => (*state).to_owned(),
            ChartRowContent::Finding { rule, severity, .. } => format!("{severity}: {rule}"),
        }
    }
}

impl Chart {
    /// The parties that have events, in order.
    pub fn involved(&self) -> Vec<usize> {
        let parties = self.events.iter().flat_map(|event| [Some(event.party), event.receiver()]).flatten();
        parties.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// By its user; or else a participant by its address, and any other party by its role.
    pub fn name_parties(&mut self) {
        let names = Names::new(self.parties.iter().filter_map(|it| it.user.as_deref()));
        let mut taken = BTreeMap::new();
        let mut name = |party: &Lifeline| {
            let name = match (&party.user, party.role) {
                (Some(user), _) => names.of(user),
                (None, "participant" | "off-network") => party.address.clone(),
                (None, role) => role.to_owned(),
            };
            match *taken.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1) {
                1 => name,
                count => format!("{name}/{count}"),
            }
        };
        let all: Vec<_> = self.parties.iter().map(&mut name).collect();
        for (party, name) in self.parties.iter_mut().zip(all) {
            party.name = name;
        }
    }
}
