//! A span of time as a user gives it, and where that lies in a capture.

use crate::capture::time::{Nanos, seconds};
use crate::report::clock;
use jiff::civil::{DateTime, Time};
use jiff::tz::TimeZone;
use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    /// After the first frame.
    Into(Nanos),
    /// Since 1970.
    At(Nanos),
    /// On the local clock, on the day that fits the capture best.
    OfDay(Time),
}

/// A time on the local clock, since 1970.
pub fn of_local(time: DateTime) -> Option<Nanos> {
    time.to_zoned_datetime(TimeZone::system()).ok()?.timestamp().as_nanosecond().try_into().ok()
}

impl Moment {
    /// A time of day is the first that lies in `near`, or else the nearest.
    fn resolve(self, origin: Nanos, near: RangeInclusive<Nanos>) -> Nanos {
        match self {
            Self::Into(offset) => origin.saturating_add(offset),
            Self::At(time) => time,
            Self::OfDay(time) => {
                let (day, (start, end)) = (clock::local(seconds(*near.start())).date(), near.into_inner());
                let days = [day.yesterday(), Ok(day), day.tomorrow()].into_iter().flatten();
                let distance = |&time: &Nanos| start.saturating_sub(time).max(time.saturating_sub(end)).max(0);
                days.filter_map(|day| of_local(day.to_datetime(time))).min_by_key(distance).unwrap_or(start)
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Span {
    /// Either end may be open.
    Between(Option<Moment>, Option<Moment>),
    /// So long on either side.
    Around(Moment, Nanos),
}

impl Default for Span {
    fn default() -> Self {
        Self::Between(None, None)
    }
}

impl Span {
    pub fn moments(self) -> impl Iterator<Item = Moment> {
        match self {
            Self::Between(from, to) => [from, to].into_iter().flatten(),
            Self::Around(moment, _) => [Some(moment), None].into_iter().flatten(),
        }
    }

    /// In a capture that runs from `origin` to `end`.
    pub fn resolve(self, origin: Nanos, end: Nanos) -> RangeInclusive<Nanos> {
        match self {
            Self::Between(from, to) => {
                let from = from.map_or(Nanos::MIN, |from| from.resolve(origin, origin..=end));
                from..=to.map_or(Nanos::MAX, |to| to.resolve(origin, from.max(origin)..=from.max(end)))
            }
            Self::Around(moment, reach) => {
                let time = moment.resolve(origin, origin..=end);
                time.saturating_sub(reach)..=time.saturating_add(reach)
            }
        }
    }
}
