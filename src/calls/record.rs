//! What has passed on a leg and when, and whether all of it is surely of one call.

use super::party::Side;
use crate::capture::time::{LONG_AGO, Nanos, SECOND, Stamp};
use crate::wire::Kind;

/// A pause in which one call can end and another start on its ports.
pub const BETWEEN_CALLS: Nanos = 3 * SECOND;
pub const NOT_SEEN: Stamp = Stamp { frame: 0, time: 0, at: LONG_AGO };

/// A pause that no sequence number has bridged yet.
#[derive(Clone, Copy, Debug)]
pub struct Gap {
    pub resumed_at: Nanos,
    /// Something else speaks for a new call: its length, another SSRC, or a turn that nobody asked for.
    pub has_sign: bool,
}

#[derive(Clone, Debug)]
pub struct LegHistory {
    latest: [Stamp; Kind::COUNT],
    first: Stamp,
    active_at: Nanos,
    sent_at: [Nanos; 2],
    gap: Option<Gap>,
    /// The end of the latest pause, and of the latest that is more likely than not between two calls.
    resumed_at: Nanos,
    break_at: Nanos,
    /// The length of the latest.
    pause: Nanos,
}

impl LegHistory {
    pub(super) fn new(now: Stamp) -> Self {
        let (sent_at, latest) = ([LONG_AGO; 2], [NOT_SEEN; Kind::COUNT]);
        Self {
            first: now,
            active_at: now.at,
            sent_at,
            gap: None,
            resumed_at: LONG_AGO,
            break_at: LONG_AGO,
            pause: 0,
            latest,
        }
    }

    pub fn first(&self) -> Stamp {
        self.first
    }

    /// The last packet, RTP included.
    pub fn active_at(&self) -> Nanos {
        self.active_at
    }

    /// The last message from a side.
    pub fn sent_at(&self, side: Side) -> Nanos {
        self.sent_at[side as usize]
    }

    pub fn has_sent(&self, side: Side) -> bool {
        self.sent_at(side) != LONG_AGO
    }

    pub fn latest(&self, kind: Kind) -> Stamp {
        self.latest[kind as usize]
    }

    /// Whether any of these has passed at `at` or later.
    pub fn has_since(&self, kinds: &[Kind], at: Nanos) -> bool {
        kinds.iter().any(|&kind| self.latest(kind).at >= at)
    }

    /// The last Idle or Taken.
    pub fn idle_or_taken_at(&self) -> Nanos {
        self.latest(Kind::Idle).at.max(self.latest(Kind::Taken).at)
    }

    pub fn gap(&self) -> Option<Gap> {
        self.gap
    }

    pub fn resumed_at(&self) -> Nanos {
        self.resumed_at
    }

    pub fn pause(&self) -> Nanos {
        self.pause
    }

    pub fn break_at(&self) -> Nanos {
        self.break_at
    }

    /// Any packet. A pause of `long` is itself a sign of a new call.
    pub(super) fn on_packet(&mut self, now: Nanos, long: Nanos) {
        let pause = now - std::mem::replace(&mut self.active_at, now);
        if pause >= BETWEEN_CALLS {
            let has_sign = pause >= long || self.gap.is_some_and(|gap| gap.has_sign);
            (self.gap, self.resumed_at, self.pause) = (Some(Gap { resumed_at: now, has_sign }), now, pause);
        }
    }

    /// A packet that cannot be the first of another call.
    pub(super) fn goes_on(&mut self, now: Nanos) {
        self.active_at = now;
    }

    pub(super) fn on_message(&mut self, from: Side, kind: Kind, now: Stamp) {
        self.sent_at[from as usize] = now.at;
        self.on_news(kind, now);
    }

    /// A message that concerns this leg, wherever it has passed.
    pub(super) fn on_news(&mut self, kind: Kind, now: Stamp) {
        self.latest[kind as usize] = now;
    }

    /// Another call may begin now, although there has been no pause.
    pub(super) fn on_possible_start(&mut self, now: Nanos) {
        (self.gap, self.resumed_at) = (Some(Gap { resumed_at: now, has_sign: true }), now);
    }

    pub(super) fn on_sign_of_new_call(&mut self) {
        self.gap.iter_mut().for_each(|gap| gap.has_sign = true);
    }

    /// What follows the latest pause has turned out to be of the same call.
    pub(super) fn bridge(&mut self) {
        self.gap = None;
    }

    /// What follows the latest pause may well be of another call, and nothing will tell.
    pub(super) fn on_break(&mut self) {
        (self.gap, self.break_at) = (None, self.resumed_at);
    }
}
