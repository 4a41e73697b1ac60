//! When each server last sent floor control on an MBMS subchannel. Nothing in a capture says who listens to a
//! subchannel, but only the participants of its server can.

use crate::calls::leg::Leg;
use crate::calls::party::Side;
use crate::capture::Host;
use crate::capture::time::{LONG_AGO, Nanos};
use foldhash::HashMap;

/// The messages of any further sender count for every leg.
const MAX_SENDERS: usize = 1_024;
const MAX_SSRCS: usize = 1 << 16;

pub struct MbmsUse {
    by_sender: HashMap<Host, Nanos>,
    /// By header SSRC, which a server keeps on whichever address it sends from.
    by_ssrc: HashMap<u32, Nanos>,
    /// The senders that are not known as the server of any leg. Such a sender may work for any server.
    by_unknown_sender: HashMap<Host, Nanos>,
    /// The latest of `by_unknown_sender`.
    unknown_at: Nanos,
    /// The latest message that found no room in the maps.
    overflow_at: Nanos,
}

impl Default for MbmsUse {
    fn default() -> Self {
        Self {
            by_sender: HashMap::default(),
            by_ssrc: HashMap::default(),
            by_unknown_sender: HashMap::default(),
            unknown_at: LONG_AGO,
            overflow_at: LONG_AGO,
        }
    }
}

impl MbmsUse {
    /// `is_known` says that the sender or its SSRC is that of some leg's server.
    pub fn on_floor_message(&mut self, sender: Host, ssrc: u32, is_known: bool, now: Nanos) {
        if self.by_sender.len() >= MAX_SENDERS || self.by_ssrc.len() >= MAX_SSRCS {
            self.overflow_at = now;
            return;
        }
        self.by_sender.insert(sender, now);
        self.by_ssrc.insert(ssrc, now);
        if !is_known {
            self.by_unknown_sender.insert(sender, now);
            self.unknown_at = now;
        } else if self.by_unknown_sender.remove(&sender).is_some() {
            self.unknown_at = self.by_unknown_sender.values().copied().max().unwrap_or(LONG_AGO);
        }
    }

    /// The latest message on any subchannel that may concern a leg. Either end of the leg may be the participating
    /// function that has sent it.
    pub fn last_for(&self, leg: &Leg) -> Nanos {
        if self.by_sender.is_empty() {
            return LONG_AGO;
        }
        let by_host = Side::BOTH.map(|side| self.by_sender.get(&leg.address(side).host));
        let by_ssrc = leg.header_ssrcs().ssrc(Side::Server).and_then(|ssrc| self.by_ssrc.get(&ssrc));
        by_host.into_iter().chain([by_ssrc]).flatten().copied().fold(self.unknown_at.max(self.overflow_at), Nanos::max)
    }
}
