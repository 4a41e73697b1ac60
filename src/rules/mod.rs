//! Can the capture prove a fault, and how is it worded? Knows nothing of output formats.
//!
//! A suspicion from `replay` takes this way:
//!
//! 1. `catalogue` leads to its rule in `subjects`, which gives it an `Assessment`: a text, a clause and its doubts.
//! 2. `pending` keeps it until its `doubts` are settled, and makes a `RawFinding` of it if none of them excuses it.
//! 3. The user's `policy` rates that finding, `folding` tells it from its copies on other legs, and `collector` keeps it.
//!
//! Each file imports only from those before it.

mod doubts;
mod severity;
mod text;
mod wording;

mod assessment;
mod info;
mod message_on_leg;
mod premises;
mod raw_finding;

mod subjects;

mod catalogue;

mod checked;
mod folding;
mod policy;

mod collector;
mod pending;

pub use checked::CheckedCounts;
pub use collector::{CollectedFindings, FindingCollector, FindingKey, MAX_PER_RULE, OmittedOnLeg, final_severity};
pub use folding::{MAX_ECHO_DELAY, RatedFinding, Standing};
pub use message_on_leg::MessageOnLeg;
pub use pending::{PendingChecks, ReplayView, UndecidedCounts};
pub use policy::{Policy, Silence};
pub use raw_finding::RawFinding;
pub use severity::Severity;
pub use subjects::{capture, coding, network};
pub use text::Text;
pub use wording::{counted, describe_evidence};
