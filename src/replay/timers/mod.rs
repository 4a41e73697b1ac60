//! For how long do the timers of clause 11 run, how far do their counters go, and are those the values that the user
//! has stated?
//!
//! The rows of the tables say which message starts, repeats and stops a timer. The files here add how sure that is.
//!
//! A capture shows a timer only by the message that starts it and the message that its expiry sends. A *run* is one
//! timer from its start through all its repeats. The run's *pace* is the time between its two latest sends. A value is
//! *stated* if the config or the command line gives it; only a stated value can be violated. Timers are followed only
//! if some value is stated or the `stats` command wants them measured.

mod behaviour;
mod run;

mod leg_timers;
mod starting;

mod off_network;
mod on_network;
mod subchannel;

pub use leg_timers::LegTimers;
pub use off_network::{on_device_message, on_device_speech};
pub use on_network::{LegBeforeMessage, on_message, on_speech, on_unattributed_speech};
pub use subchannel::on_subchannel;
