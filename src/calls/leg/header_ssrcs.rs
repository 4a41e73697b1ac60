//! The SSRCs in the RTCP headers of a leg's messages.
//!
//! Each side should keep one SSRC. A second one is a mistake, the next call, or another call on the same ports.

use crate::calls::party::Side;
use crate::capture::time::{LONG_AGO, Nanos, SECOND};

/// If a second call shares a leg's ports, it shows another sign of itself within this time.
pub const SHARED_PORTS_WINDOW: Nanos = 10 * SECOND;

#[derive(Clone, Copy, Debug)]
pub struct HeaderSsrcs {
    /// By side, the SSRC of the latest message.
    current: [Option<u32>; 2],
    /// By side, the SSRC before that one.
    previous: [Option<u32>; 2],
    /// By side, when the SSRC last changed with nothing to explain it.
    changed_at: [Nanos; 2],
    /// When either side last came back from a pause with a new SSRC.
    changed_after_pause_at: Nanos,
    /// The server's SSRC at the time of the latest Message Sequence Number.
    ssrc_of_latest_number: Option<u32>,
    shows_several_calls: bool,
}

impl Default for HeaderSsrcs {
    fn default() -> Self {
        Self {
            current: [None; 2],
            previous: [None; 2],
            changed_at: [LONG_AGO; 2],
            changed_after_pause_at: LONG_AGO,
            ssrc_of_latest_number: None,
            shows_several_calls: false,
        }
    }
}

impl HeaderSsrcs {
    pub fn ssrc(&self, side: Side) -> Option<u32> {
        self.current[side as usize]
    }

    /// When either side last sent an SSRC that could be another call's.
    pub fn changed_at(&self) -> Nanos {
        self.changed_at_of(Side::Client).max(self.changed_at_of(Side::Server)).max(self.changed_after_pause_at)
    }

    /// When the SSRC of a side last changed with nothing to explain it.
    pub fn changed_at_of(&self, side: Side) -> Nanos {
        self.changed_at[side as usize]
    }

    /// Whether the SSRCs show that several calls share the leg's ports, with no SDP to tell them apart.
    pub fn show_several_calls(&self) -> bool {
        self.shows_several_calls
    }

    /// The SSRC that a side had before its present one.
    pub(in crate::calls) fn previous_ssrc(&self, side: Side) -> Option<u32> {
        self.previous[side as usize]
    }

    pub(in crate::calls) fn set(&mut self, side: Side, ssrc: u32) {
        self.previous[side as usize] = self.ssrc(side).filter(|&old| old != ssrc);
        self.current[side as usize] = Some(ssrc);
    }

    /// A side has a new SSRC after a pause. That is usually the next call, but may be another call on the same ports.
    pub(in crate::calls) fn change_after_pause(&mut self, side: Side, ssrc: u32, now: Nanos) {
        self.set(side, ssrc);
        self.changed_after_pause_at = now;
    }

    /// A side has another SSRC, and nothing explains that. If both sides do so, a second call shares the ports.
    pub(in crate::calls) fn change_unexplained(&mut self, side: Side, ssrc: u32, now: Nanos) {
        self.set(side, ssrc);
        self.changed_at[side as usize] = now;
        if now - self.changed_at_of(side.other()) < SHARED_PORTS_WINDOW {
            self.shows_several_calls = true;
        }
    }

    /// The server has sent a Message Sequence Number. A second call has a counter of its own, so a number that does
    /// not continue the counter and comes under another SSRC shows such a call.
    pub(in crate::calls) fn on_sequence_number(&mut self, continues_counter: bool, now: Nanos) {
        let ssrc = self.ssrc(Side::Server);
        let has_other_ssrc = self.ssrc_of_latest_number.is_some() && self.ssrc_of_latest_number != ssrc;
        self.ssrc_of_latest_number = ssrc;
        if has_other_ssrc && !continues_counter && now - self.changed_at_of(Side::Server) < SHARED_PORTS_WINDOW {
            self.shows_several_calls = true;
        }
    }

    /// The next call on the ports has SSRCs of its own, but inherits the signs that the ports are shared.
    pub(super) fn for_next_call(&self) -> Self {
        Self { changed_at: self.changed_at, shows_several_calls: self.shows_several_calls, ..Self::default() }
    }
}
