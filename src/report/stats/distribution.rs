//! Durations as a histogram, which can be added up, and the percentiles that it gives.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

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

/// Samples on their way to a `Distribution`. It is sparse, since each leg has several with a few samples each.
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
            let rank = (u128::from(count) * percent).div_ceil(100);
            let mut seen = 0;
            let (&micros, _) = self.buckets.iter().find(|&(_, &count)| {
                seen += u128::from(count);
                seen >= rank
            })?;
            Some(micros.min(self.max_micros) as f64 / 1e3)
        };
        let max = (count > 0).then_some(self.max_micros as f64 / 1e3);
        let histogram = self.buckets.clone().into_iter().collect();
        Distribution { count, p50: percentile(50), p95: percentile(95), p99: percentile(99), max, histogram }
    }
}

impl Distribution {
    /// How many samples are at most so long. This is exact for a limit of up to four significant digits.
    pub fn count_within(&self, micros: u64) -> u64 {
        let within = self.histogram.iter().filter(|&&(bucket, _)| bucket <= micros);
        within.fold(0, |sum, &(_, count)| sum.saturating_add(count))
    }

    /// In the order of `STATISTICS`.
    pub fn statistics(&self) -> [Option<f64>; 4] {
        [self.p50, self.p95, self.p99, self.max]
    }
}
