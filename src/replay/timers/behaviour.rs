//! How each timer shows in a capture. T4, T103 and T230 do not show: nothing has to be sent when they expire.

use crate::calls::{Settings, Side};
use crate::capture::time::Nanos;
use crate::machine::{Kinds, Timer};
use crate::wire::Kind;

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

pub struct TimerBehaviour {
    /// The side of the leg that runs the timer.
    pub by: Side,
    /// The message that the timer repeats, if it repeats one.
    pub repeats: Option<Kind>,
    /// The messages that stop the timer, or that are answered with the same message as its expiry sends.
    pub stopped_by: Kinds,
    pub other_cause: OtherCause,
    /// A packet from the peer starts the timer, so the capture may show it longer by a round trip.
    pub is_started_by_peer: bool,
}

impl TimerBehaviour {
    pub fn of(timer: Timer) -> Self {
        use Kind::*;
        use OtherCause::*;
        use Side::{Client, Server};
        use Timer::*;
        match timer {
            T1 | T11 => Self::once(Server, &[Release, Revoke, Idle, Taken], Never).started_by_peer(),
            T2 | T12 => Self::once(Server, &[Release, Revoke, Granted], Never).started_by_peer(),
            T3 => Self::once(Server, &[Release, Granted], Never),
            T7 => Self::repeating(Server, Idle, &[Taken, Granted, Request, Release, Revoke, Disconnect], Never),
            T8 => Self::repeating(Server, Revoke, &[Release, Idle, Taken, Granted, ReleaseMulti, Disconnect], Never),
            T20 => {
                let stopped_by = [Release, Request, Idle, Taken, Revoke, ReleaseMulti, Disconnect];
                Self::repeating(Server, Granted, &stopped_by, Never)
            }
            T15 => Self::once(Server, &[Taken], Earlier).started_by_peer(),
            T16 => Self::repeating(Server, Map, &[Unmap], Anytime),
            T17 => Self::repeating(Server, Unmap, &[Map, Idle, Taken], Never),
            T55 => Self::repeating(Server, Connect, &[SessionAck, Disconnect], Never),
            T56 => Self::repeating(Server, Disconnect, &[SessionAck, Connect], Never),
            T100 => Self::repeating(Client, Release, &[Idle, Taken, Revoke, ReleaseMulti, Request, Disconnect], Never),
            T101 => Self::repeating(Client, Request, &[Granted, Taken, Deny, PositionInfo, Release, Disconnect], Later),
            T104 => {
                let stopped_by = [PositionInfo, Granted, Deny, Idle, Release, QueuedRequests, Disconnect];
                Self::repeating(Client, PositionRequest, &stopped_by, Anytime)
            }
            T132 => {
                let stopped_by = [Idle, Taken, Revoke, Deny, ReleaseMulti, Request, Disconnect];
                Self::once(Client, &stopped_by, Earlier).started_by_peer()
            }
            T201 => Self::repeating(Client, Request, &[Release], Later),
            T204 => Self::repeating(Client, PositionRequest, &[Release, Request], Anytime),
            T205 => Self::repeating(Client, Granted, &[Request], Never),
            T203 => Self::once(Client, &[], Never).started_by_peer(),
            T233 => Self::once(Client, &[], Never),
            T206 | T207 | T4 | T103 | T230 => Self::once(Client, &[], Earlier),
        }
    }

    fn once(by: Side, stopped_by: &[Kind], other_cause: OtherCause) -> Self {
        Self { by, repeats: None, stopped_by: Kinds::of(stopped_by), other_cause, is_started_by_peer: false }
    }

    fn repeating(by: Side, message: Kind, stopped_by: &[Kind], other_cause: OtherCause) -> Self {
        Self { repeats: Some(message), ..Self::once(by, stopped_by, other_cause) }
    }

    fn started_by_peer(self) -> Self {
        Self { is_started_by_peer: true, ..self }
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
