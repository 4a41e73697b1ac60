//! How each timer shows in a capture. T4, T103 and T230 do not: nothing has to be sent when they run out.

use crate::calls::{Settings, Side};
use crate::capture::time::Nanos;
use crate::machine::{Kinds, Timer};
use crate::wire::Kind::{self, *};
use Chance::*;

/// When something other than a timer can send the message of its expiry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Chance {
    Never,
    /// The user may be quicker than the timer.
    Earlier,
    /// The user may try again once the counter has run out.
    Later,
    Anytime,
}

pub struct Watch {
    pub by: Side,
    /// The message that it repeats, if it does.
    pub repeats: Option<Kind>,
    /// What stops it, or draws the same message as its expiry.
    pub stops: Kinds,
    pub chance: Chance,
    /// It starts at a message from the peer, which takes a round trip to show.
    pub is_remote: bool,
}

pub fn of(timer: Timer) -> Watch {
    use Timer::*;
    let repeat = |by, kind, stops: &[Kind], chance| Watch {
        by,
        repeats: Some(kind),
        stops: Kinds::of(stops),
        chance,
        is_remote: false,
    };
    let once =
        |by, stops: &[Kind], chance, is_remote| Watch { by, repeats: None, stops: Kinds::of(stops), chance, is_remote };
    match timer {
        T1 | T11 => once(Side::Server, &[Release, Revoke, Idle, Taken], Never, true),
        T2 | T12 => once(Side::Server, &[Release, Revoke, Granted], Never, true),
        T3 => once(Side::Server, &[Release, Granted], Never, false),
        T7 => repeat(Side::Server, Idle, &[Taken, Granted, Request, Release, Revoke, Disconnect], Never),
        T8 => repeat(Side::Server, Revoke, &[Release, Idle, Taken, Granted, ReleaseMulti, Disconnect], Never),
        T20 => repeat(Side::Server, Granted, &[Release, Request, Idle, Taken, Revoke, ReleaseMulti, Disconnect], Never),
        T15 => once(Side::Server, &[Taken], Earlier, true),
        T16 => repeat(Side::Server, Map, &[Unmap], Anytime),
        T17 => repeat(Side::Server, Unmap, &[Map, Idle, Taken], Never),
        T55 => repeat(Side::Server, Connect, &[SessionAck, Disconnect], Never),
        T56 => repeat(Side::Server, Disconnect, &[SessionAck, Connect], Never),
        T100 => repeat(Side::Client, Release, &[Idle, Taken, Revoke, ReleaseMulti, Request, Disconnect], Never),
        T101 => repeat(Side::Client, Request, &[Granted, Taken, Deny, PositionInfo, Release, Disconnect], Later),
        T104 => repeat(
            Side::Client,
            PositionRequest,
            &[PositionInfo, Granted, Deny, Idle, Release, QueuedRequests, Disconnect],
            Anytime,
        ),
        T132 => once(Side::Client, &[Idle, Taken, Revoke, Deny, ReleaseMulti, Request, Disconnect], Earlier, true),
        T201 => repeat(Side::Client, Request, &[Release], Later),
        T204 => repeat(Side::Client, PositionRequest, &[Release, Request], Anytime),
        T205 => repeat(Side::Client, Granted, &[Request], Never),
        T203 => once(Side::Client, &[], Never, true),
        T233 => once(Side::Client, &[], Never, false),
        T206 | T207 | T4 | T103 | T230 => once(Side::Client, &[], Earlier, false),
    }
}

impl Watch {
    /// By how much a timer of this length can seem to be shorter, and longer, where it is captured.
    pub fn tolerance(&self, settings: &Settings, length: Nanos) -> (Nanos, Nanos) {
        let jitter = settings.disorder() + length / 10;
        (jitter, jitter + if self.is_remote { settings.in_flight } else { 0 })
    }
}
