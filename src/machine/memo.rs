//! Calls take the same few steps over and over, so each thread remembers what the latest have come to.

use std::cell::Cell;

/// All that the outcome of a step depends on: the address of its rows with its states, and its guards.
pub type Step = (u64, u64);
/// Three sets of states.
pub type Outcome = [u16; 3];

const PLACES: usize = 1 << 10;

thread_local! {
    /// No machine is at address 0.
    static RECENT: [Cell<(Step, Outcome)>; PLACES] = const { [const { Cell::new(((0, 0), [0; 3])) }; PLACES] };
}

#[inline(always)]
pub fn recall(step: Step, work_out: impl FnOnce() -> Outcome) -> Outcome {
    // Only the address within its page is the same in every run, and so should the time be.
    let digest = (step.0 & 0xfff_ffff ^ step.1.rotate_left(28)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let place = (digest >> (u64::BITS - PLACES.ilog2())) as usize;
    match RECENT.with(|recent| recent[place].get()) {
        (known, outcome) if known == step => outcome,
        _ => remember(place, step, work_out),
    }
}

#[cold]
fn remember(place: usize, step: Step, work_out: impl FnOnce() -> Outcome) -> Outcome {
    let outcome = work_out();
    RECENT.with(|recent| recent[place].set((step, outcome)));
    outcome
}
