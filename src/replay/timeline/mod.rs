//! The one most likely course of each on-network machine, for the timeline. No rule depends on it.

mod cue;

mod call;
mod leg;

pub use call::{CallTimeline, Scene};
pub use leg::LegTimeline;
