//! Times as people read them: on the clock of the local time zone, or counted from the start of the capture.

use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};

/// Seconds since 1970 in the local time zone, which `TZ` can name.
pub fn local(time: f64) -> ZonedDateTime {
    Timestamp::from_microsecond((time * 1e6).round() as i64).unwrap_or_default().to_zoned_datetime(TimeZone::system())
}
