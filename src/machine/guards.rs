//! What is known of the guards when a capture shows only part of what they ask.

use super::vocabulary::{Facts, Guard};

/// A guard that is not `possible` is known not to hold. Each set is part of the next.
#[derive(Clone, Copy, Debug)]
pub struct Guards {
    pub sure: Facts,
    /// The guards that hold by the likeliest reading.
    pub likely: Facts,
    pub possible: Facts,
}

impl Guards {
    pub const NONE: Self = Self::exactly(Facts::NONE);
    pub const ALL_OPEN: Self = Self { possible: Facts::ALL, ..Self::NONE };

    /// These guards hold, and no other does.
    pub const fn exactly(facts: Facts) -> Self {
        Self { sure: facts, likely: facts, possible: facts }
    }

    pub const fn only(guard: Guard) -> Self {
        Self::exactly(Facts::of(guard))
    }

    /// Settles a guard one way or the other.
    pub fn given(self, guard: Guard, holds: bool) -> Self {
        let set = |facts: Facts| facts.without(guard).with(guard, holds);
        Self { sure: set(self.sure), likely: set(self.likely), possible: set(self.possible) }
    }

    /// If `is_open`, the guard may or may not hold. What was settled for it stays the likeliest reading.
    pub fn open_if(self, guard: Guard, is_open: bool) -> Self {
        if !is_open {
            return self;
        }
        Self { sure: self.sure.without(guard), possible: self.possible.with(guard, true), ..self }
    }
}
