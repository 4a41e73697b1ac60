//! Which steps has each on-network machine most likely taken? The answer is what the `timeline` command shows.
//!
//! The rules rest on the *set* of states that a machine can be in. A *timeline* instead keeps one state for each
//! machine, guesses the event behind each message, and emits a `Transition` for each change of state. A transition is
//! *inferred* if no packet shows the step itself. No rule depends on a timeline.

mod step;

mod call;
mod leg;
mod session;

pub use call::{CallTimeline, FloorBeforeMessage};
pub use leg::LegTimeline;
