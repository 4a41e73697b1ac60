//! The SSRCs in the RTCP headers of a leg's messages.
//!
//! Each side should keep one SSRC. A second one is a mistake, the next call, or another call on the same ports. Such a
//! call shows at the server's end, and comes back to its SSRC. So neither a change at the client's end alone, nor one
//! new SSRC after another, is a sign of it.

use crate::calls::party::Side;
use crate::capture::time::{LONG_AGO, Nanos, SECOND};

/// If a second call shares a leg's ports, it shows another sign of itself within this time.
pub const SHARED_PORTS_WINDOW: Nanos = 10 * SECOND;
/// By side, after how many lone changes in a row an SSRC says nothing of the call. The server's first few may each be
/// the first message of a further call on the ports.
const ERRATIC_CHANGES: [u8; 2] = [2, 3];

/// The SSRCs of one side.
#[derive(Clone, Copy, Debug)]
struct SentSsrcs {
    /// That of the latest message comes first.
    recent: [Option<u32>; 3],
    /// When the SSRC last changed with nothing to explain it.
    changed_at: Nanos,
    /// When the side last came back from a pause with a new SSRC.
    changed_after_pause_at: Nanos,
    /// How often in a row the side has taken a new SSRC, while the other side's SSRC and the counter have gone on.
    lone_changes: u8,
}

impl Default for SentSsrcs {
    fn default() -> Self {
        Self { recent: [None; 3], changed_at: LONG_AGO, changed_after_pause_at: LONG_AGO, lone_changes: 0 }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct HeaderSsrcs {
    /// By side.
    sides: [SentSsrcs; 2],
    /// The server's SSRC at the time of the latest Message Sequence Number.
    ssrc_of_latest_number: Option<u32>,
    /// The server's SSRC in the call that the ports are taken to have carried before this one.
    ssrc_of_earlier_call: Option<u32>,
    shows_several_calls: bool,
}

impl HeaderSsrcs {
    fn of(&self, side: Side) -> &SentSsrcs {
        &self.sides[side as usize]
    }

    /// The SSRC of a side's latest message.
    pub fn ssrc(&self, side: Side) -> Option<u32> {
        self.of(side).recent[0]
    }

    /// As `ssrc`, unless the side keeps to no SSRC.
    pub(in crate::calls) fn own_ssrc(&self, side: Side) -> Option<u32> {
        self.ssrc(side).filter(|_| !self.is_erratic(side))
    }

    /// Whether a side takes one new SSRC after another within one call.
    pub(in crate::calls) fn is_erratic(&self, side: Side) -> bool {
        self.of(side).lone_changes >= ERRATIC_CHANGES[side as usize]
    }

    /// When either side last sent an SSRC that could be another call's.
    pub fn changed_at(&self) -> Nanos {
        let changed_at = |side| self.of(side).changed_after_pause_at.max(self.of(side).changed_at);
        self.sides_that_keep_an_ssrc().map(changed_at).max().unwrap_or(LONG_AGO)
    }

    /// As `changed_at`, but leaves out any change that a pause explains.
    pub(in crate::calls) fn unexplained_change_at(&self) -> Nanos {
        self.sides_that_keep_an_ssrc().map(|side| self.of(side).changed_at).max().unwrap_or(LONG_AGO)
    }

    fn sides_that_keep_an_ssrc(&self) -> impl Iterator<Item = Side> {
        Side::BOTH.into_iter().filter(|&side| !self.is_erratic(side))
    }

    /// As `changed_at`, but leaves out a change at the client's end that no pause explains.
    pub(in crate::calls) fn changed_as_for_other_call_at(&self) -> Nanos {
        let unless_erratic = |side: Side, at: Nanos| if self.is_erratic(side) { LONG_AGO } else { at };
        let server = self.of(Side::Server);
        let by_server = unless_erratic(Side::Server, server.changed_at.max(server.changed_after_pause_at));
        by_server.max(unless_erratic(Side::Client, self.of(Side::Client).changed_after_pause_at))
    }

    /// When the SSRC of a side last changed with nothing to explain it.
    pub fn changed_at_of(&self, side: Side) -> Nanos {
        self.of(side).changed_at
    }

    /// Whether the SSRCs show that several calls share the leg's ports, with no SDP to tell them apart.
    pub fn show_several_calls(&self) -> bool {
        self.shows_several_calls
    }

    /// Whether a side has lately used this SSRC.
    pub(in crate::calls) fn has_had(&self, side: Side, ssrc: u32) -> bool {
        self.of(side).recent.contains(&Some(ssrc))
    }

    pub(in crate::calls) fn set(&mut self, side: Side, ssrc: u32) {
        let recent = &mut self.sides[side as usize].recent;
        let index = recent.iter().position(|&known| known == Some(ssrc)).unwrap_or(recent.len() - 1);
        recent[..=index].rotate_right(1);
        recent[0] = Some(ssrc);
    }

    /// A side has another SSRC than in its latest message. `follows_pause` says that the next call may have begun since
    /// then. Gives whether that explains the SSRC.
    pub(in crate::calls) fn change(&mut self, side: Side, ssrc: u32, follows_pause: bool, now: Nanos) -> bool {
        let is_earlier_calls = side == Side::Server && self.ssrc_of_earlier_call == Some(ssrc);
        let is_new = !self.has_had(side, ssrc);
        // The earlier call has not ended after all.
        self.shows_several_calls |= is_earlier_calls && is_new;
        let other = *self.of(side.other());
        self.set(side, ssrc);
        if is_new && now - other.changed_at.max(other.changed_after_pause_at) >= SHARED_PORTS_WINDOW {
            self.sides[side as usize].lone_changes = self.of(side).lone_changes.saturating_add(1);
        } else {
            self.forget_lone_changes();
        }

        let is_explained = follows_pause && is_new && !self.is_erratic(side);
        if is_explained {
            self.sides[side as usize].changed_after_pause_at = now;
        } else {
            self.sides[side as usize].changed_at = now;
            // If both sides change with nothing to explain it, a second call shares the ports.
            self.shows_several_calls |= now - other.changed_at < SHARED_PORTS_WINDOW;
        }
        is_explained
    }

    /// The earlier call on the ports is surely over, so a later one may well have its SSRC again.
    pub(in crate::calls) fn forget_earlier_call(&mut self) {
        self.ssrc_of_earlier_call = None;
    }

    /// Another call explains the changes so far.
    pub(in crate::calls) fn forget_lone_changes(&mut self) {
        for side in &mut self.sides {
            side.lone_changes = 0;
        }
    }

    /// The server has sent a Message Sequence Number. A second call has a counter of its own, so a number that does
    /// not continue the counter and comes under another SSRC shows such a call.
    pub(in crate::calls) fn on_sequence_number(&mut self, continues_counter: bool, now: Nanos) {
        let ssrc = self.ssrc(Side::Server);
        let has_other_ssrc = self.ssrc_of_latest_number.is_some() && self.ssrc_of_latest_number != ssrc;
        self.ssrc_of_latest_number = ssrc;
        if has_other_ssrc && !continues_counter && !self.is_erratic(Side::Server) {
            self.shows_several_calls |= now - self.changed_at_of(Side::Server) < SHARED_PORTS_WINDOW;
        }
    }

    /// The leg takes over the sequence numbers of another, and with them the SSRCs that they came under.
    pub(super) fn take_server_ssrcs_from(&mut self, other: &Self) {
        self.sides[Side::Server as usize] = *other.of(Side::Server);
        self.ssrc_of_latest_number = other.ssrc_of_latest_number;
        self.shows_several_calls |= other.shows_several_calls;
    }

    /// The next call on the ports has SSRCs of its own, but inherits the signs that the ports are shared.
    pub(super) fn for_next_call(&self) -> Self {
        let sides = self.sides.map(|side| SentSsrcs { changed_at: side.changed_at, ..SentSsrcs::default() });
        let ssrc_of_earlier_call = self.ssrc(Side::Server);
        Self { sides, ssrc_of_earlier_call, shows_several_calls: self.shows_several_calls, ssrc_of_latest_number: None }
    }
}
