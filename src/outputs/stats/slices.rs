//! Cuts time into slices, so that each lies within one interval of `--every`, and on one side of each end of the
//! filter's span.

use crate::capture::time::Nanos;
use crate::outputs::recording::Span;

/// What time is to be cut by. By default all of it is one slice.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slicing {
    pub span: Span,
    pub every: Option<Nanos>,
}

/// The start of the interval of this length that has `time`. Intervals count from 1970, so that those of several
/// captures coincide.
pub fn interval_start(time: Nanos, length: Nanos) -> Nanos {
    time.saturating_sub(time.rem_euclid(length))
}

pub struct Slices {
    slicing: Slicing,
    /// Sorted. `None` until the capture's first frame is known.
    cuts: Option<Vec<Nanos>>,
}

impl Slices {
    pub fn new(slicing: Slicing) -> Self {
        Self { slicing, cuts: None }
    }

    /// Where the span lies may depend on when the capture ends, so time is cut wherever the span can start or end.
    pub fn on_frame(&mut self, time: Nanos) {
        self.cuts.get_or_insert_with(|| self.slicing.span.possible_cuts(time));
    }

    fn cuts(&self) -> &[Nanos] {
        self.cuts.as_deref().unwrap_or_default()
    }

    pub fn are_several(&self) -> bool {
        self.slicing.every.is_some() || !self.cuts().is_empty()
    }

    /// A slice is known by its earliest time.
    pub fn of(&self, time: Nanos) -> Nanos {
        let latest_cut = self.cuts().iter().copied().rfind(|&cut| cut <= time);
        let interval = self.slicing.every.map(|length| interval_start(time, length));
        latest_cut.max(interval).unwrap_or(Nanos::MIN)
    }
}
