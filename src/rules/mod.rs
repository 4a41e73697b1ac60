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
mod draft;
mod message_on_leg;

pub mod capture;
pub mod coding;
mod policy;
pub mod procedures;

mod collector;
mod judge;

pub use catalogue::Rule;
pub use checked::Checked;
pub use collector::{Collector, Findings, Judged, Kindred};
pub use draft::Draft;
pub use judge::{Court, Judge, Undecided};
pub use message_on_leg::MessageOnLeg;
pub use policy::{Policy, Silence};
pub use severity::Severity;
pub use wording::counted;
