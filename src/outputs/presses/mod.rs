//! The record of each attempt to talk, from which the listing of presses, the statistics and the live metrics are made.
//!
//! - A **press** is a Floor Request with its repeats, or an implicit request. A grant whose request the capture lacks
//!   stands for a press too.
//! - A press is **decided** once its outcome is known.
//! - A press is **settled** once its turn is over, its speech has been compared with what the listeners were sent, and
//!   no check on it is pending. Nothing is kept of it after that.
//!
//! A sink that wants presses owns a [`PressTracker`], and passes every event on to that.
//!
//! Each file imports only from those before it.

mod press;
mod sip_request;

mod hearing;

mod turn;

mod open_press;

mod leg_presses;

mod tracker;

mod log;

pub use log::{PressLog, PressSink};
pub use press::{Press, PressUpdate};
pub use sip_request::SipRequest;
pub use tracker::PressTracker;
