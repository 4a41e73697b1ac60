//! Calls take the same few steps over and over, so each thread remembers what the latest have come to.

use std::cell::Cell;

/// All that the outcome of a step depends on: its machine and event, its states and its guards.
pub type Step = (usize, u16, u64);
/// Three sets of states.
pub type Outcome = [u16; 3];

thread_local! {
    /// By a digest of the step. No machine is at address 0.
    static RECENT: [Cell<(Step, Outcome)>; 256] = const { [const { Cell::new(((0, 0, 0), [0; 3])) }; 256] };
}

#[inline(always)]
pub fn recall(step: Step, work_out: impl FnOnce() -> Outcome) -> Outcome {
    let digest = (step.0 as u64 ^ u64::from(step.1) << 24 ^ step.2).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let place = usize::from(digest.to_be_bytes()[0]);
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
