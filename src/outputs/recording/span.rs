//! A span of time as a user gives it, and where that lies in a capture.

use crate::capture::time::{Nanos, seconds};
use crate::report::clock;
use jiff::civil::{DateTime, Time};
use jiff::tz::TimeZone;
use std::collections::BTreeSet;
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
        let (start, end) = near.into_inner();
        let anchor = if matches!(self, Self::TimeOfDay(_)) { start } else { origin };
        let distance = |&time: &Nanos| start.saturating_sub(time).max(time.saturating_sub(end)).max(0);
        self.candidates(anchor).into_iter().min_by_key(distance).unwrap_or(start)
    }

    /// The times since 1970 that the moment can stand for, counted from `anchor` or on the days around it.
    fn candidates(self, anchor: Nanos) -> Vec<Nanos> {
        match self {
            Self::AfterStart(offset) => vec![anchor.saturating_add(offset)],
            Self::At(time) => vec![time],
            Self::TimeOfDay(time) => {
                let day = clock::local(seconds(anchor)).date();
                let days = [day.yesterday(), Ok(day), day.tomorrow()].into_iter().flatten();
                days.filter_map(|day| local_to_epoch(day.to_datetime(time))).collect()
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

    /// In ascending order, each time at which the span can start or be over in a capture that starts at `origin`,
    /// whenever that capture ends.
    pub fn possible_cuts(self, origin: Nanos) -> Vec<Nanos> {
        // A time of day is taken near the start of the capture, or near the start of the span.
        let anchors = match self {
            Self::Between(Some(from), _) => from.candidates(origin).into_iter().chain([origin]).collect(),
            _ => vec![origin],
        };
        let reach = if let Self::Around(_, reach) = self { reach } else { 0 };
        let times = self.moments().flat_map(|moment| match moment {
            Moment::TimeOfDay(_) => anchors.iter().flat_map(|&anchor| moment.candidates(anchor)).collect(),
            _ => moment.candidates(origin),
        });
        let cuts = times.flat_map(|time| [time.saturating_sub(reach), time.saturating_add(reach).saturating_add(1)]);
        Vec::from_iter(BTreeSet::from_iter(cuts))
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
