//! The outputs of a pass that may never end: a record for each press and finding, and metrics for Prometheus.
//!
//! Each file imports only from those before it.

mod families;

mod health;
mod press_metrics;

mod metrics;

mod sink;

pub use metrics::Metrics;
pub use press_metrics::DEFAULT_MAX_GROUPS;
pub use sink::{RecordOutput, watch};
