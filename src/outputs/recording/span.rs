//! A span of time as a user gives it, and where that lies in a capture.

use crate::capture::time::{Nanos, seconds};
use crate::report::clock;
use jiff::civil::{DateTime, Time};
use jiff::tz::TimeZone;
use std::ops::RangeInclusive;

/// A point in time as a user gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    /// So long after the first frame.
    AfterStart(Nanos),
    /// So long after the start of 1970.
    At(Nanos),
    /// A time on the local clock, on the day that fits the capture best.
    TimeOfDay(Time),
}

/// The time since 1970 of a date and time on the local clock.
pub fn local_to_epoch(time: DateTime) -> Option<Nanos> {
    time.to_zoned_datetime(TimeZone::system()).ok()?.timestamp().as_nanosecond().try_into().ok()
}

impl Moment {
    /// The time since 1970, in a capture that starts at `origin`. A time of day is taken on the day on which `near`
    /// starts, the day before or the day after: the first of these that puts it in `near`, or else the nearest.
    fn resolve(self, origin: Nanos, near: RangeInclusive<Nanos>) -> Nanos {
        match self {
            Self::AfterStart(offset) => origin.saturating_add(offset),
            Self::At(time) => time,
            Self::TimeOfDay(time) => {
                let (start, end) = near.into_inner();
                let day = clock::local(seconds(start)).date();
                let days = [day.yesterday(), Ok(day), day.tomorrow()].into_iter().flatten();
                let distance = |&time: &Nanos| start.saturating_sub(time).max(time.saturating_sub(end)).max(0);
                days.filter_map(|day| local_to_epoch(day.to_datetime(time))).min_by_key(distance).unwrap_or(start)
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Span {
    /// From one moment to another. Either end may be open.
    Between(Option<Moment>, Option<Moment>),
    /// So long on either side of a moment.
    Around(Moment, Nanos),
}

impl Default for Span {
    fn default() -> Self {
        Self::Between(None, None)
    }
}

impl Span {
    /// The moments that the user has given.
    pub fn moments(self) -> impl Iterator<Item = Moment> {
        match self {
            Self::Between(from, to) => [from, to].into_iter().flatten(),
            Self::Around(moment, _) => [Some(moment), None].into_iter().flatten(),
        }
    }

    /// The span in times since 1970, in a capture that runs from `origin` to `end`.
    pub fn resolve(self, origin: Nanos, end: Nanos) -> RangeInclusive<Nanos> {
        match self {
            Self::Between(from, to) => {
                let from = from.map_or(Nanos::MIN, |from| from.resolve(origin, origin..=end));
                let rest_of_capture = from.max(origin)..=from.max(end);
                let to = to.map_or(Nanos::MAX, |to| to.resolve(origin, rest_of_capture));
                from..=to
            }
            Self::Around(moment, reach) => {
                let time = moment.resolve(origin, origin..=end);
                time.saturating_sub(reach)..=time.saturating_add(reach)
            }
        }
    }
}
