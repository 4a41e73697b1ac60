//! Can the capture prove it, and how is it put? The doubts, the catalogue and the texts.
//! Knows nothing of output formats.
//!
//! Each file imports only from those before it.

mod doubts;
mod severity;
mod text;
mod wording;

mod assessment;
mod info;
mod message_on_leg;
mod raw_finding;

mod subjects;

mod catalogue;

mod checked;
mod policy;

mod collector;
mod pending;

pub use checked::Checked;
pub use collector::{Collector, FindingKey, Findings, RatedFinding};
pub use message_on_leg::MessageOnLeg;
pub use pending::{PendingChecks, ReplayView, Undecided};
pub use policy::{Policy, Silence};
pub use raw_finding::RawFinding;
pub use severity::Severity;
pub use subjects::{capture, coding};
pub use text::Text;
pub use wording::{counted, describe_evidence};
