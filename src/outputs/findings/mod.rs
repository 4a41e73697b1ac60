//! The findings of the report: rated by the user's policy, held against a baseline, and each with its lead-up, which is
//! the messages that came just before the fault.

mod context;
mod recent_messages;

mod baseline;
mod intake;
mod report_form;

mod sink;

pub use baseline::{Allowance, accepting_all};
pub use intake::{FindingIntake, Sorted};
pub use report_form::{checked, fill_report, finding_so_far, not_checked};
pub use sink::{FindingSink, KeptFindings, OnFinding};
