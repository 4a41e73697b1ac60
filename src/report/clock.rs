//! Times as people read them: on the clock of the local time zone, or counted from the start of the capture.

use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};

/// Seconds since 1970 in the local time zone, which `TZ` can name.
pub fn local(time: f64) -> ZonedDateTime {
    Timestamp::from_microsecond((time * 1e6).round() as i64).unwrap_or_default().to_zoned_datetime(TimeZone::system())
}

/// "2026-09-21 14:32:07 CEST".
pub fn moment(time: f64) -> String {
    local(time).strftime("%F %T %Z").to_string()
}

/// How a listing gives its times.
#[derive(Clone, Copy, Debug)]
pub struct Times {
    /// Of the first frame, in seconds since 1970.
    pub origin: f64,
    pub on_clock: bool,
}

impl Times {
    /// "81.518" or "14:32:07.250", with 3 or 6 decimals.
    pub fn show(self, time: f64, decimals: usize) -> String {
        match self.on_clock {
            true => local(time).strftime(if decimals == 3 { "%T%.3f" } else { "%T%.6f" }).to_string(),
            false => decimal(((time - self.origin) * 1e6).round() / 1e6, decimals),
        }
    }
}

/// A number with so many decimal places. One that rounds to zero has no sign.
pub fn decimal(value: f64, places: usize) -> String {
    let text = format!("{value:.places$}");
    if text.chars().all(|c| "-0.".contains(c)) { text.replace('-', "") } else { text }
}

/// "0:45", "12:05" or "3:12:05".
pub fn length(seconds: f64) -> String {
    match seconds.round() as u64 {
        whole @ ..3_600 => format!("{}:{:02}", whole / 60, whole % 60),
        whole => format!("{}:{:02}:{:02}", whole / 3_600, whole / 60 % 60, whole % 60),
    }
}

#[test]
fn a_time_that_rounds_to_zero_has_no_sign() {
    assert_eq!([-0.0, -0.0004, -0.0006, 0.25].map(|it| decimal(it, 3)), ["0.000", "0.000", "-0.001", "0.250"]);
    assert_eq!(Times { origin: 10.0, on_clock: false }.show(9.9999, 3), "0.000");
}
