//! The timers and counters of clause 11: how long each is seen to run, and whether that is what the user has stated.

mod watches;

mod running;

mod off_network;
mod on_network;

pub use off_network::{on_device_message, on_device_speech};
pub use on_network::{Before, on_message, on_speech, on_subchannel};
pub use running::Timers;
