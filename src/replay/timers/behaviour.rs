//! How each timer shows in a capture. T4, T103 and T230 do not show: nothing has to be sent when they expire.

use crate::calls::{Settings, Side};
use crate::capture::time::Nanos;
use crate::machine::{Kinds, Timer, off_network, participant};
use crate::wire::Kind;
use std::sync::LazyLock;

/// When something other than a timer can cause the message that the timer's expiry sends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OtherCause {
    Never,
    /// The user may act before the timer expires.
    Earlier,
    /// The user may try again once the counter has reached its limit.
    Later,
    Anytime,
}

impl OtherCause {
    /// Whether a message that comes after the timer's last expiry can have another cause.
    pub fn may_be_later(self) -> bool {
        matches!(self, Self::Later | Self::Anytime)
    }
}

#[derive(Clone, Copy)]
pub struct TimerBehaviour {
    /// The side of the leg that runs the timer.
    pub by: Side,
    /// The message that the timer repeats, if it repeats one.
    pub repeats: Option<Kind>,
    /// The messages of the rows that stop the timer, and its `interruptions`.
    pub stopped_by: Kinds,
    pub other_cause: OtherCause,
    /// A packet from the peer starts the timer, so the capture may show it longer by a round trip.
    pub is_started_by_peer: bool,
}

/// The messages after which a timer cannot be followed, although no row stops it for them. Each is answered with the
/// message that the timer's expiry sends, or shows that another machine of the same party has moved on.
fn interruptions(timer: Timer) -> &'static [Kind] {
    use Kind::*;
    match timer {
        Timer::T3 | Timer::T8 => &[Granted],
        Timer::T7 => &[Release, Revoke],
        Timer::T11 => &[Idle, Taken],
        Timer::T15 => &[Taken],
        Timer::T17 => &[Map, Idle, Taken],
        Timer::T20 | Timer::T205 => &[Request],
        Timer::T56 => &[Connect],
        Timer::T100 => &[Revoke, Request],
        Timer::T132 => &[Taken, Revoke, ReleaseMulti, Request],
        _ => &[],
    }
}

impl TimerBehaviour {
    pub fn of(timer: Timer) -> Self {
        static ALL: LazyLock<[TimerBehaviour; Timer::COUNT]> =
            LazyLock::new(|| Timer::DEFAULTS.map(|(timer, ..)| TimerBehaviour::from_tables(timer)));
        ALL[timer as usize]
    }

    fn from_tables(timer: Timer) -> Self {
        use Timer::*;
        let machine = timer.machine();
        let is_clients = machine.is(&participant::MACHINE) || machine.is(&off_network::MACHINE);
        Self {
            by: if is_clients { Side::Client } else { Side::Server },
            repeats: timer.repeated_message(),
            stopped_by: timer.stopping_messages().or(Kinds::of(interruptions(timer))),
            other_cause: match timer {
                T4 | T15 | T103 | T132 | T206 | T207 | T230 => OtherCause::Earlier,
                T101 | T201 => OtherCause::Later,
                T16 | T104 | T204 => OtherCause::Anytime,
                _ => OtherCause::Never,
            },
            is_started_by_peer: matches!(timer, T1 | T2 | T11 | T12 | T15 | T132 | T203),
        }
    }

    /// The shortest that a timer of this `length` can seem at the point of capture.
    pub fn shortest_seen(&self, settings: &Settings, length: Nanos) -> Nanos {
        length - jitter(settings, length)
    }

    /// The longest that a timer of this `length` can seem at the point of capture.
    pub fn longest_seen(&self, settings: &Settings, length: Nanos) -> Nanos {
        let round_trip = if self.is_started_by_peer { settings.in_flight } else { 0 };
        length + jitter(settings, length) + round_trip
    }
}

/// The network's jitter, and a tenth for the inaccuracy of the timer itself.
fn jitter(settings: &Settings, length: Nanos) -> Nanos {
    settings.disorder() + length / 10
}
