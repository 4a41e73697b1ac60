//! One call as a sequence of events between parties: what the ladder, Mermaid and HTML outputs draw.

use crate::rules::Severity;
use serde::Serialize;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Chart {
    pub call: u32,
    pub parties: Vec<Lifeline>,
    /// In time order.
    pub events: Vec<Event>,
    /// When each access ended, in seconds from the start of the file, and how many milliseconds it took.
    pub access_times: Vec<(f64, f64)>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Lifeline {
    pub address: String,
    pub role: &'static str,
    pub user: Option<String>,
    #[serde(skip)]
    pub ssrcs: Vec<u32>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Event {
    pub frame: u64,
    /// Seconds from the start of the file.
    pub time: f64,
    /// The sender, or the party that it is about.
    pub party: usize,
    #[serde(flatten)]
    pub what: Happening,
}

#[derive(Clone, Debug, Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Happening {
    Message { to: usize, title: String, details: Vec<String> },
    Burst { to: usize, packets: u64, until: f64 },
    State { state: &'static str, machine: &'static str, cause: String },
    Finding { rule: String, severity: Severity, details: Vec<String> },
}

impl Event {
    /// The receiver of an arrow.
    pub fn receiver(&self) -> Option<usize> {
        match self.what {
            Happening::Message { to, .. } | Happening::Burst { to, .. } => Some(to),
            _ => None,
        }
    }

    pub fn label(&self) -> String {
        match &self.what {
            Happening::Message { title, .. } => title.clone(),
            Happening::Burst { packets, until, .. } => format!("RTP x{packets}, {:.1} s", until - self.time),
            Happening::State { state, .. } => (*state).to_owned(),
            Happening::Finding { rule, severity, .. } => format!("{severity}: {rule}"),
        }
    }
}

impl Chart {
    /// Keeps only what the party with this SSRC takes part in.
    pub fn keep_ssrc(&mut self, ssrc: u32) {
        let has_it = |party: usize| self.parties[party].ssrcs.contains(&ssrc);
        self.events.retain(|event| has_it(event.party) || event.receiver().is_some_and(has_it));
    }

    /// The parties that have events, in order.
    pub fn involved(&self) -> Vec<usize> {
        let parties = self.events.iter().flat_map(|event| [Some(event.party), event.receiver()]).flatten();
        parties.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }
}
