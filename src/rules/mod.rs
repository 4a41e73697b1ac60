//! Can the capture prove it, and how is it put? The doubts, the catalogue and the texts.
//! Knows nothing of output formats.
//!
//! Each file imports only from those before it.

mod doubts;
mod severity;
mod timing;
mod wording;

mod catalogue;

mod checked;
mod message_on_leg;
mod raw_finding;

pub mod capture;
pub mod coding;
mod policy;
pub mod procedures;

mod collector;
mod pending;

pub use catalogue::Rule;
pub use checked::Checked;
pub use collector::{Collector, FindingKey, Findings, RatedFinding};
pub use message_on_leg::MessageOnLeg;
pub use pending::{PendingChecks, ReplayView, Undecided};
pub use policy::{Policy, Silence};
pub use raw_finding::RawFinding;
pub use severity::Severity;
pub use wording::counted;
