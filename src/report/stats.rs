//! The report of `stats`. Everything in it can be added up, so merged reports equal one run over all the files.

use super::SCHEMA;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The keys of the measures, and their names in words, in the order of `replay::Measure`.
pub const MEASURES: [(&str, &str); 6] = [
    ("access_time_ms", "access time"),
    ("queue_wait_ms", "queue wait"),
    ("ack_delay_ms", "ack delay"),
    ("release_to_idle_ms", "release to idle"),
    ("grant_to_first_rtp_ms", "grant to first RTP"),
    ("talk_time_ms", "talk time"),
];
pub const STATISTICS: [&str; 4] = ["p50", "p95", "p99", "max"];

/// Durations in milliseconds. Percentiles are by nearest rank, and null without samples.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Distribution {
    pub count: u64,
    pub p50: Option<f64>,
    pub p95: Option<f64>,
    pub p99: Option<f64>,
    pub max: Option<f64>,
    /// Pairs of microseconds, rounded up to four significant digits, and how often.
    pub histogram: Vec<(u64, u64)>,
}

/// Samples on their way to a `Distribution`. It is sparse, since each call has six with a few samples each.
#[derive(Clone, Debug, Default)]
pub struct Histogram {
    buckets: BTreeMap<u64, u64>,
    max_micros: u64,
}

impl Histogram {
    /// Rounds up, so that a percentile never meets a bound that the samples miss.
    pub fn record(&mut self, micros: u64) {
        let step = 10u64.pow(micros.max(1).ilog10().saturating_sub(3));
        *self.buckets.entry(micros.div_ceil(step).saturating_mul(step)).or_default() += 1;
        self.max_micros = self.max_micros.max(micros);
    }

    pub fn add(&mut self, other: &Distribution) {
        for &(micros, count) in &other.histogram {
            let sum = self.buckets.entry(micros).or_default();
            *sum = sum.saturating_add(count);
        }
        self.max_micros = self.max_micros.max((other.max.unwrap_or(0.0) * 1e3).round() as u64);
    }

    pub fn distribution(&self) -> Distribution {
        let count = self.buckets.values().copied().fold(0, u64::saturating_add);
        let percentile = |percent: u128| {
            let (rank, mut seen) = ((u128::from(count) * percent).div_ceil(100), 0);
            let (&micros, _) = self.buckets.iter().find(|&(_, &count)| {
                seen += u128::from(count);
                seen >= rank
            })?;
            Some(micros.min(self.max_micros) as f64 / 1e3)
        };
        let (max, histogram) =
            ((count > 0).then_some(self.max_micros as f64 / 1e3), self.buckets.clone().into_iter().collect());
        Distribution { count, p50: percentile(50), p95: percentile(95), p99: percentile(99), max, histogram }
    }
}

impl Distribution {
    /// In the order of `STATISTICS`.
    pub fn statistics(&self) -> [Option<f64>; 4] {
        [self.p50, self.p95, self.p99, self.max]
    }
}

/// The figures of a call, a file or a run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Figures {
    /// From the first Floor Request of an attempt to Floor Granted, unless it was queued or abandoned.
    pub access_time_ms: Distribution,
    /// From the first Floor Queue Position Info to Floor Granted.
    pub queue_wait_ms: Distribution,
    /// From a message with the ack bit to its Ack.
    pub ack_delay_ms: Distribution,
    /// From the first Floor Release to the Floor Idle, Taken or Release Multi Talker that answers it.
    pub release_to_idle_ms: Distribution,
    /// From Floor Granted to the talker's first RTP packet.
    pub grant_to_first_rtp_ms: Distribution,
    /// From Floor Granted to the Floor Release, or to the message that takes the floor away.
    pub talk_time_ms: Distribution,
    pub messages: u64,
    /// Messages that repeat an earlier one.
    pub repeats: u64,
    pub messages_by_type: BTreeMap<String, u64>,
    /// By the number of the Reject Cause; `none` where there is none to read.
    pub denies_by_cause: BTreeMap<String, u64>,
    pub revokes_by_cause: BTreeMap<String, u64>,
    pub findings_by_rule: BTreeMap<String, u64>,
}

impl Figures {
    /// In the order of `MEASURES`.
    pub fn measures(&self) -> [&Distribution; 6] {
        [
            &self.access_time_ms,
            &self.queue_wait_ms,
            &self.ack_delay_ms,
            &self.release_to_idle_ms,
            &self.grant_to_first_rtp_ms,
            &self.talk_time_ms,
        ]
    }

    pub fn set_measures(&mut self, histograms: &[Histogram; 6]) {
        [
            self.access_time_ms,
            self.queue_wait_ms,
            self.ack_delay_ms,
            self.release_to_idle_ms,
            self.grant_to_first_rtp_ms,
            self.talk_time_ms,
        ] = histograms.each_ref().map(Histogram::distribution);
    }

    /// Each table of counts: what it counts, what it counts by, and the counts.
    pub fn tallies(&self) -> [(&'static str, &'static str, &BTreeMap<String, u64>); 4] {
        [
            ("messages", "type", &self.messages_by_type),
            ("denies", "cause", &self.denies_by_cause),
            ("revokes", "cause", &self.revokes_by_cause),
            ("findings", "rule", &self.findings_by_rule),
        ]
    }

    pub fn sum<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let (mut sum, mut histograms) = (Self::default(), <[Histogram; 6]>::default());
        for part in parts {
            histograms.iter_mut().zip(part.measures()).for_each(|(histogram, measure)| histogram.add(measure));
            (sum.messages, sum.repeats) =
                (sum.messages.saturating_add(part.messages), sum.repeats.saturating_add(part.repeats));
            let tallies = [
                &mut sum.messages_by_type,
                &mut sum.denies_by_cause,
                &mut sum.revokes_by_cause,
                &mut sum.findings_by_rule,
            ];
            for (tally, (_, _, counts)) in tallies.into_iter().zip(part.tallies()) {
                for (key, &count) in counts {
                    let total = tally.entry(key.clone()).or_default();
                    *total = total.saturating_add(count);
                }
            }
        }
        sum.set_measures(&histograms);
        sum
    }
}

/// The figures of one call, under the `id` that `check` gives it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CallStats {
    pub id: u32,
    #[serde(flatten)]
    pub figures: Figures,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct FileStats {
    pub path: String,
    /// Why the file could not be read to its end.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    #[serde(flatten)]
    pub figures: Figures,
    pub calls: Vec<CallStats>,
}

/// The output of `stats --format json`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct StatsReport {
    pub schema: u32,
    /// Sorted by path.
    #[serde(serialize_with = "super::parallel::serialize_each")]
    pub files: Vec<FileStats>,
    pub total: Figures,
}

impl StatsReport {
    pub fn new(mut files: Vec<FileStats>) -> Self {
        files.sort_by(|a, b| a.path.cmp(&b.path));
        Self { schema: SCHEMA, total: Figures::sum(files.iter().map(|file| &file.figures)), files }
    }
}
