//! One device of an off-network group, and the states that it can be in.

use super::story::Course;
use crate::capture::Endpoint;
use crate::capture::time::{LONG_AGO, Nanos, SECOND, Stamp};
use crate::machine::off_network::*;
use crate::machine::{States, Timer};
use crate::replay::{Context, Measure, Party, Role};
use crate::wire::Kind;

/// T233 at its limit, after the last repeat of a grant (11.1.2).
pub const GRANT_LIFETIME: Nanos = 6 * SECOND;
pub const LISTENING: States = SILENCE | NO_PERMISSION;

pub struct Member {
    pub id: u32,
    /// Until it has sent a floor message, the source of its RTP.
    pub address: Endpoint,
    pub has_floor_port: bool,
    pub ssrc: u32,
    pub user: Option<u32>,
    pub states: States,
    /// Its latest Request if nobody has answered that, and the first of the attempt unless it was queued.
    pub unanswered_at: Nanos,
    pub asked_at: Option<Nanos>,
    pub requested_at: Nanos,
    /// When it was first told its place in the queue.
    pub queued_at: Option<Nanos>,
    /// The latest grant to it or from it.
    pub grant_at: Nanos,
    pub talking_since: Option<Nanos>,
    pub media_at: Nanos,
    pub stray: Option<Stamp>,
    pub reported_at: Nanos,
    pub last_sent: (Kind, u32),
    pub course: Course,
}

impl Member {
    /// One that `may_hold` can have been talking, or waiting for a grant, before it shows itself at `now`.
    pub fn new(id: u32, (address, ssrc): (Endpoint, u32), course: Course, may_hold: bool, now: Nanos) -> Self {
        Self {
            id,
            address,
            has_floor_port: false,
            ssrc,
            user: None,
            states: if may_hold { ACTIVE } else { LISTENING | QUEUED },
            unanswered_at: LONG_AGO,
            asked_at: None,
            requested_at: LONG_AGO,
            queued_at: None,
            grant_at: if may_hold { now } else { LONG_AGO },
            talking_since: None,
            media_at: LONG_AGO,
            stray: None,
            reported_at: LONG_AGO,
            last_sent: (Kind::Unknown, 0),
            course,
        }
    }

    pub fn party(&self) -> Party {
        Party { address: self.address, role: Role::OffNetwork }
    }

    /// Its latest Request is so recent that it may be repeated, or answered.
    pub fn is_asking(&self, cx: &Context<'_>) -> bool {
        cx.now.at - self.requested_at <= cx.settings.in_flight + cx.settings.timer(Timer::T201)
    }

    /// It is told of its request. A grant long after the last Request shows a queue that the capture has missed.
    pub fn on_answer(&mut self, cx: &mut Context<'_>, kind: Kind) {
        let asked_at = self.asked_at.take().filter(|_| self.is_asking(cx));
        self.unanswered_at = LONG_AGO;
        match (kind, self.queued_at.take(), asked_at) {
            (Kind::PositionInfo, since, _) => self.queued_at = since.or(Some(cx.now.at)),
            (Kind::Granted, Some(since), _) => cx.measure(self.id, Measure::QueueWait, since),
            (Kind::Granted, None, Some(since)) => cx.measure(self.id, Measure::AccessTime, since),
            _ => {}
        }
    }

    /// Drops the states that time has ruled out, and adds those that timers may have led to.
    pub fn age(&mut self, cx: &Context<'_>) {
        if self.states & PENDING_REQUEST != 0 && self.unanswered_at != LONG_AGO {
            // The capture may have missed the Taken with which it took the floor.
            self.states |= HAS_PERMISSION;
        }
        if cx.now.at - self.grant_at > GRANT_LIFETIME {
            self.states &= !(OFFERED | PENDING_GRANTED);
        }
        if self.states & !HAS_PERMISSION != 0 || self.states == 0 {
            self.states |= LISTENING;
        }
    }
}
