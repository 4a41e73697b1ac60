//! A run of a timer that is at fault.
//!
//! Most runs are stopped before they could show anything. So each start of the timer is an occasion for a trial, in
//! which users wait and messages go astray so that it may expire. If it is stopped all the same, the next is tried.

use super::happening::TimerOwner;
use crate::capture::time::{MILLI, Nanos};
use crate::machine::Timer::{self, *};
use crate::wire::Kind;

#[derive(Clone, Debug)]
pub struct Trial {
    pub owner: TimerOwner,
    /// Where the expiry shows.
    pub link: usize,
    /// The users who meanwhile leave their buttons as they are.
    pub waiting: Vec<usize>,
    /// The link meanwhile loses the timer's message, beyond the capture point.
    pub loses_message: bool,
}

impl Trial {
    /// How long a user who has to wait does so at a time.
    pub const PATIENCE: Nanos = 500 * MILLI;
}

/// The message that a timer repeats or follows on; none if it follows on speech.
pub fn message_of(timer: Timer) -> Option<Kind> {
    Some(match timer {
        T7 => Kind::Idle,
        T3 | T8 => Kind::Revoke,
        T20 | T132 | T205 | T233 => Kind::Granted,
        T15 | T16 => Kind::Map,
        T17 => Kind::Unmap,
        T55 => Kind::Connect,
        T56 => Kind::Disconnect,
        T100 => Kind::Release,
        T101 | T201 | T203 => Kind::Request,
        T104 | T204 => Kind::PositionRequest,
        _ => return None,
    })
}
