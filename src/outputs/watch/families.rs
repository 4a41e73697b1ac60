//! Makes the families of metrics. Their names and labels are constants, so an error here is a mistake in the code.

use prometheus::core::Collector;
use prometheus::{Gauge, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry};

/// Holds all metrics. A clone shares them.
#[derive(Clone, Default)]
pub struct Families(pub Registry);

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("floorcheck")
}

impl Families {
    fn add<M: Collector + Clone + 'static>(&self, metric: prometheus::Result<M>) -> M {
        let registered = metric.and_then(|metric| self.0.register(Box::new(metric.clone())).map(|()| metric));
        registered.expect("each metric has a valid name of its own")
    }

    pub fn counter(&self, name: &str, help: &str) -> IntCounter {
        self.add(IntCounter::with_opts(options(name, help)))
    }

    pub fn counters(&self, name: &str, help: &str, labels: &[&str]) -> IntCounterVec {
        self.add(IntCounterVec::new(options(name, help), labels))
    }

    pub fn gauge(&self, name: &str, help: &str) -> Gauge {
        self.add(Gauge::with_opts(options(name, help)))
    }

    pub fn histograms(&self, name: &str, help: &str, labels: &[&str], buckets: &[f64]) -> HistogramVec {
        self.add(HistogramVec::new(HistogramOpts::from(options(name, help)).buckets(buckets.to_vec()), labels))
    }
}
