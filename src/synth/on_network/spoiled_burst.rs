//! The burst in which a fault of speech is committed.

use crate::capture::time::Nanos;
use crate::synth::speech::Speech;

#[derive(Clone, Copy)]
pub struct SpoiledBurst {
    pub talker: usize,
    pub burst_at: Nanos,
    /// How far into the burst the fault lasts, and the one link that it concerns.
    pub until_age: Nanos,
    pub link: Option<usize>,
}

impl SpoiledBurst {
    pub fn of(speech: &Speech) -> Self {
        Self { talker: speech.talker.index, burst_at: speech.burst_at, until_age: Nanos::MAX, link: None }
    }

    pub fn covers(&self, speech: &Speech) -> bool {
        (self.talker, self.burst_at) == (speech.talker.index, speech.burst_at) && speech.age() < self.until_age
    }
}
