//! How the clock of one point stands to that of another.

use crate::capture::time::Nanos;

/// Turns a time on one clock into the same moment on another. The default is for two clocks that agree.
#[derive(Clone, Copy, Debug, Default)]
pub struct ClockMap {
    /// A time on the first clock, and how far the second is ahead then.
    pub since: Nanos,
    pub offset: Nanos,
    /// By how much the offset grows in each unit of time.
    pub drift: f64,
}

impl ClockMap {
    pub fn offset_at(self, time: Nanos) -> Nanos {
        if self.drift == 0.0 {
            return self.offset;
        }
        self.offset.saturating_add((time.saturating_sub(self.since) as f64 * self.drift) as Nanos)
    }

    pub fn apply(self, time: Nanos) -> Nanos {
        time.saturating_add(self.offset_at(time))
    }

    pub fn inverse(self) -> Self {
        Self { since: self.apply(self.since), offset: -self.offset, drift: -self.drift / (1.0 + self.drift) }
    }

    /// From this map's first clock to the second clock of `next`.
    pub fn then(self, next: Self) -> Self {
        let offset = next.apply(self.apply(self.since)).saturating_sub(self.since);
        Self { since: self.since, offset, drift: self.drift + next.drift + self.drift * next.drift }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capture::time::{MILLI, SECOND};

    #[test]
    fn a_map_and_its_inverse_cancel_out() {
        let map = ClockMap { since: 100 * SECOND, offset: -3_600 * SECOND, drift: 1e-3 };
        assert_eq!(map.apply(110 * SECOND), -3_490 * SECOND + 10 * MILLI);
        let there_and_back = map.then(map.inverse());
        assert!(there_and_back.offset_at(9_000 * SECOND).abs() < 10);
    }
}
