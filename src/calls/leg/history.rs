//! When each kind of message last passed on a leg, and whether all that has passed is surely of one call.
//!
//! Without SIP in the capture, one call can end during a pause and the next start on the same ports. A pause stays
//! *unexplained* until later messages confirm that the call went on, or make a new call likely.

use crate::calls::party::Side;
use crate::capture::time::{LONG_AGO, Nanos, SECOND, Stamp};
use crate::wire::Kind;

/// The shortest pause in which one call can end and another start on its ports. It takes further signs to count.
pub const SHORT_PAUSE: Nanos = SECOND;
/// A pause that is by itself a reason to reckon with another call.
pub const BETWEEN_CALLS: Nanos = 3 * SECOND;
/// The stamp of a packet that has never passed.
pub const NOT_SEEN: Stamp = Stamp { frame: 0, time: 0, at: LONG_AGO };

/// A pause after which no message has yet shown whether the same call goes on.
#[derive(Clone, Copy, Debug)]
pub struct UnexplainedPause {
    pub resumed_at: Nanos,
    /// Something points to a new call: the length of the pause, another SSRC, or a turn that nobody asked for.
    pub suggests_new_call: bool,
}

#[derive(Clone, Debug)]
pub struct LegHistory {
    /// By kind.
    latest: [Stamp; Kind::COUNT],
    first: Stamp,
    active_at: Nanos,
    /// By side.
    sent_at: [Nanos; 2],
    unexplained_pause: Option<UnexplainedPause>,
    resumed_at: Nanos,
    pause_length: Nanos,
    first_told_since_pause_at: Nanos,
    short_pause_at: Nanos,
    likely_new_call_at: Nanos,
}

impl LegHistory {
    pub(super) fn new(now: Stamp) -> Self {
        Self {
            latest: [NOT_SEEN; Kind::COUNT],
            first: now,
            active_at: now.at,
            sent_at: [LONG_AGO; 2],
            unexplained_pause: None,
            resumed_at: LONG_AGO,
            pause_length: 0,
            first_told_since_pause_at: LONG_AGO,
            short_pause_at: LONG_AGO,
            likely_new_call_at: LONG_AGO,
        }
    }

    /// The frame that opened the leg.
    pub fn first(&self) -> Stamp {
        self.first
    }

    /// The time of the leg's last packet, RTP included.
    pub fn active_at(&self) -> Nanos {
        self.active_at
    }

    /// The time of the last message from a side.
    pub fn sent_at(&self, side: Side) -> Nanos {
        self.sent_at[side as usize]
    }

    pub fn has_sent(&self, side: Side) -> bool {
        self.sent_at(side) != LONG_AGO
    }

    /// The last message of a kind, or [`NOT_SEEN`].
    pub fn latest(&self, kind: Kind) -> Stamp {
        self.latest[kind as usize]
    }

    /// Whether a message of any of these kinds has passed at `at` or later.
    pub fn has_since(&self, kinds: &[Kind], at: Nanos) -> bool {
        kinds.iter().any(|&kind| self.latest(kind).at >= at)
    }

    /// The time of the last Floor Idle or Floor Taken.
    pub fn idle_or_taken_at(&self) -> Nanos {
        self.latest(Kind::Idle).at.max(self.latest(Kind::Taken).at)
    }

    pub fn unexplained_pause(&self) -> Option<UnexplainedPause> {
        self.unexplained_pause
    }

    /// The end of the latest pause, whether or not it has been explained since.
    pub fn resumed_at(&self) -> Nanos {
        self.resumed_at
    }

    /// The time of the first Floor Idle or Floor Taken after a pause, for the latest pause that has had one.
    pub(in crate::calls) fn first_told_since_pause_at(&self) -> Nanos {
        self.first_told_since_pause_at
    }

    /// The length of the latest pause.
    pub fn pause_length(&self) -> Nanos {
        self.pause_length
    }

    /// The end of a short pause on a free floor, if no Floor Idle or Floor Taken has passed since then.
    pub fn short_pause(&self) -> Option<Nanos> {
        Some(self.short_pause_at).filter(|&at| at > self.idle_or_taken_at() && at > self.resumed_at)
    }

    /// The end of the latest pause that more likely than not lay between two calls.
    pub fn likely_new_call_at(&self) -> Nanos {
        self.likely_new_call_at
    }

    /// Records a packet, which may end a pause. A pause of at least `long_pause` itself suggests a new call.
    pub(in crate::calls) fn on_packet(&mut self, now: Nanos, long_pause: Nanos) {
        let pause = now - self.active_at;
        self.active_at = now;
        if pause >= BETWEEN_CALLS {
            let suggests_new_call =
                pause >= long_pause || self.unexplained_pause.is_some_and(|earlier| earlier.suggests_new_call);
            self.unexplained_pause = Some(UnexplainedPause { resumed_at: now, suggests_new_call });
            self.resumed_at = now;
            self.pause_length = pause;
        } else if pause >= SHORT_PAUSE && self.is_floor_free() {
            self.short_pause_at = now;
        }
    }

    /// Whether the latest word on the floor was a Floor Idle.
    pub(in crate::calls) fn is_floor_free(&self) -> bool {
        let idle = self.latest(Kind::Idle);
        idle.is_after(self.latest(Kind::Taken)) && idle.is_after(self.latest(Kind::Granted))
    }

    /// Whether the latest word on the floor was a Floor Taken.
    pub(in crate::calls) fn is_floor_taken(&self) -> bool {
        let taken = self.latest(Kind::Taken);
        taken.is_after(self.latest(Kind::Idle)) && taken.is_after(self.latest(Kind::Granted))
    }

    /// A short pause has likely lain between two calls, but that is not proven.
    pub(in crate::calls) fn presume_redial(&mut self) {
        self.on_signs_of_redial();
        self.presume_new_call();
    }

    /// There are signs that another call has begun. If the leg has had a short pause, that pause is now unexplained.
    pub(in crate::calls) fn on_signs_of_redial(&mut self) {
        if let Some(resumed_at) = self.short_pause() {
            self.on_possible_new_call(resumed_at);
            self.pause_length = SHORT_PAUSE;
        }
    }

    /// Records a packet that cannot be the first of another call.
    pub(in crate::calls) fn on_packet_of_same_call(&mut self, now: Nanos) {
        self.active_at = now;
    }

    pub(in crate::calls) fn on_message(&mut self, from: Side, kind: Kind, now: Stamp) {
        self.sent_at[from as usize] = now.at;
        if kind.is_idle_or_taken() && self.idle_or_taken_at() < self.resumed_at {
            self.first_told_since_pause_at = now.at;
        }
        self.set_latest(kind, now);
    }

    /// Records a message that concerns this leg, even if it has passed on another.
    pub(in crate::calls) fn set_latest(&mut self, kind: Kind, stamp: Stamp) {
        self.latest[kind as usize] = stamp;
    }

    /// Another call may begin at `at`, even without a pause. Treats that moment as the end of an unexplained pause.
    pub(in crate::calls) fn on_possible_new_call(&mut self, at: Nanos) {
        self.unexplained_pause = Some(UnexplainedPause { resumed_at: at, suggests_new_call: true });
        self.resumed_at = at;
    }

    /// Something has happened that is typical of the start of a call. This counts only after an unexplained pause.
    pub(in crate::calls) fn on_sign_of_new_call(&mut self) {
        if let Some(pause) = &mut self.unexplained_pause {
            pause.suggests_new_call = true;
        }
    }

    /// The packets since the latest pause have turned out to be of the same call as those before it.
    pub(in crate::calls) fn confirm_same_call(&mut self) {
        self.unexplained_pause = None;
    }

    /// The packets since the latest pause are likely of another call, and no later packet will tell for sure.
    pub(in crate::calls) fn presume_new_call(&mut self) {
        self.unexplained_pause = None;
        self.likely_new_call_at = self.resumed_at;
    }
}
