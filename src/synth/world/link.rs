//! The path between two parties.

use crate::capture::Endpoint;
use crate::capture::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Up,
    Down,
}

/// One end of a link.
#[derive(Clone, Copy, Debug)]
pub struct Port {
    pub floor: Endpoint,
    pub media: u16,
}

#[derive(Clone, Debug)]
pub struct Link {
    /// The lower end and the upper one.
    pub ends: [Port; 2],
    pub delay: Nanos,
    /// How far from the upper end the capture point is, from 0 to 1.
    pub tap: Option<f64>,
    /// The frame of its latest Floor Release.
    pub release_frame: Option<u64>,
    /// By way: when the last packet passed the tap, and arrived.
    pub(super) latest: [[Nanos; 2]; 2],
}

impl Link {
    pub fn new(ends: [Port; 2], delay: Nanos, tap: Option<f64>) -> Self {
        Self { ends, delay, tap, release_frame: None, latest: [[0; 2]; 2] }
    }
}
