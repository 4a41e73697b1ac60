//! The SSRCs in the headers of a leg's messages. A second one is a slip, a new call, or another call on the same ports.

use super::party::Side;
use crate::capture::time::{LONG_AGO, Nanos, SECOND};

/// Another call on the same ports shows itself again within this.
pub const SHARING_SHOWS: Nanos = 10 * SECOND;

#[derive(Clone, Copy, Debug)]
pub struct Headers {
    /// By side: its SSRC, the one before, and when it last changed.
    ssrcs: [Option<u32>; 2],
    former: [Option<u32>; 2],
    changed_at: [Nanos; 2],
    renewed_at: Nanos,
    /// The server's SSRC that the latest sequence number came under.
    numbered: Option<u32>,
    is_shared: bool,
}

impl Default for Headers {
    fn default() -> Self {
        Self {
            ssrcs: [None; 2],
            former: [None; 2],
            changed_at: [LONG_AGO; 2],
            renewed_at: LONG_AGO,
            numbered: None,
            is_shared: false,
        }
    }
}

impl Headers {
    pub fn ssrc(&self, side: Side) -> Option<u32> {
        self.ssrcs[side as usize]
    }

    /// When an SSRC last came that could be another call's.
    pub fn changed_at(&self) -> Nanos {
        self.changed_at[0].max(self.changed_at[1]).max(self.renewed_at)
    }

    pub fn changed_at_of(&self, side: Side) -> Nanos {
        self.changed_at[side as usize]
    }

    /// Several calls share these ports, and no SDP tells them apart.
    pub fn is_shared(&self) -> bool {
        self.is_shared
    }

    pub(super) fn has_had(&self, side: Side, ssrc: u32) -> bool {
        self.former[side as usize] == Some(ssrc)
    }

    pub(super) fn adopt(&mut self, side: Side, ssrc: u32) {
        self.former[side as usize] = self.ssrcs[side as usize].replace(ssrc).filter(|&old| old != ssrc);
    }

    /// Another SSRC after a pause, as the next call has. It may also be another call's that shares the ports.
    pub(super) fn renew(&mut self, side: Side, ssrc: u32, now: Nanos) {
        self.adopt(side, ssrc);
        self.renewed_at = now;
    }

    /// An SSRC that nothing explains. Another call has a second one for each side.
    pub(super) fn change(&mut self, side: Side, ssrc: u32, now: Nanos) {
        self.adopt(side, ssrc);
        self.changed_at[side as usize] = now;
        self.is_shared |= now - self.changed_at[side.other() as usize] < SHARING_SHOWS;
    }

    /// Another call also has a counter of its own.
    pub(super) fn on_number(&mut self, follows: bool, now: Nanos) {
        let ssrc = self.ssrc(Side::Server);
        let switches = std::mem::replace(&mut self.numbered, ssrc).is_some_and(|before| Some(before) != ssrc);
        self.is_shared |= switches && !follows && now - self.changed_at[Side::Server as usize] < SHARING_SHOWS;
    }

    /// For the next call on these ports.
    pub(super) fn inherited(&self) -> Self {
        Self { changed_at: self.changed_at, is_shared: self.is_shared, ..Self::default() }
    }
}
