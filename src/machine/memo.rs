//! Calls take the same few steps over and over, so each thread remembers what the latest have come to.

use foldhash::fast::FixedState;
use std::cell::Cell;
use std::hash::BuildHasher;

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
    // Of the address, only the 12 bits within its page count, so that the same steps share a place in every run.
    let place = FixedState::default().hash_one((step.0 & 0xfff_ffff, step.1)) as usize % PLACES;
    match RECENT.with(|recent| recent[place].get()) {
        (known, outcome) if known == step => outcome,
        _ => remember(place, step, work_out),
    }
}

/// Two steps with one place would drive each other out, so the older moves next door.
#[cold]
fn remember(place: usize, step: Step, work_out: impl FnOnce() -> Outcome) -> Outcome {
    RECENT.with(|recent| {
        recent[place].swap(&recent[place ^ 1]);
        if recent[place].get().0 != step {
            recent[place].set((step, work_out()));
        }
        recent[place].get().1
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_step_keeps_its_own_outcome_among_more_steps_than_places() {
        let steps = || (1..4 * PLACES as u16).map(|number| ((1 << 16, u64::from(number)), [number, 0, !number]));
        for (step, outcome) in steps().chain(steps().rev()) {
            assert_eq!(recall(step, || outcome), outcome);
            assert_eq!(recall(step, || unreachable!("it has just been worked out")), outcome);
        }
    }
}
