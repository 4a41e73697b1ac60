//! Puts a timer that is not as stated in words.

use super::wording::{counted, duration};
use crate::calls::Settings;
use crate::capture::time::Nanos;
use crate::machine::Timer::{self, *};

/// What shows that a timer has run out, and from what it has run.
fn expiry(timer: Timer) -> (&'static str, &'static str) {
    const SEND_BEFORE: &str = "the send before";
    match timer {
        T1 | T11 => ("The end of the turn", "the grant or the last RTP"),
        T2 | T12 => ("The Floor Revoke", "the first RTP"),
        T3 => ("The end of the grace period", "the Floor Revoke"),
        T7 => ("The repeat of Floor Idle", SEND_BEFORE),
        T8 => ("The repeat of Floor Revoke", SEND_BEFORE),
        T20 | T205 => ("The repeat of Floor Granted", SEND_BEFORE),
        T15 => ("The Unmap Group To Bearer", "the last activity"),
        T16 => ("The repeat of Map Group To Bearer", SEND_BEFORE),
        T17 => ("The repeat of Unmap Group To Bearer", SEND_BEFORE),
        T55 => ("The repeat of Connect", SEND_BEFORE),
        T56 => ("The repeat of Disconnect", SEND_BEFORE),
        T100 => ("The repeat of Floor Release", SEND_BEFORE),
        T101 => ("The repeat of Floor Request", SEND_BEFORE),
        T201 => ("The next step of the Floor Request", SEND_BEFORE),
        T104 | T204 => ("The repeat of Floor Queue Position Request", SEND_BEFORE),
        T132 => ("The Floor Release for a grant that was not taken up", "the grant"),
        T203 => ("The new Floor Request of a queued device", "the last RTP"),
        T233 => ("The arbitrator's next step", "T205 had last run out"),
        T4 | T103 | T206 | T207 | T230 => ("The expiry", "the start"),
    }
}

pub fn ran(timer: Timer, ran: Nanos, settings: &Settings) -> String {
    let (what, since) = expiry(timer);
    format!(
        "{what} came {} after {since}; {timer:?} is configured as {}",
        duration(ran),
        duration(settings.timer(timer))
    )
}

/// Nothing has come after so many sends.
pub fn missing(timer: Timer, sends: u32, settings: &Settings) -> String {
    match (settings.limit(timer), settings.stated(timer)) {
        (Some(limit), stated) if sends > 1 || stated.is_none() || timer == T201 => {
            format!(
                "The repeats stopped after {}; {} is configured as {limit}",
                counted(sends, "send"),
                timer.counter_name()
            )
        }
        _ => format!("{} never came; {timer:?} is configured as {}", expiry(timer).0, duration(settings.timer(timer))),
    }
}
