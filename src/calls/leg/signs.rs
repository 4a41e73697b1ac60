//! What one leg shows by itself of another call on its ports, or of another client at its address.

use super::{Leg, SHARED_PORTS_WINDOW};
use crate::capture::time::Nanos;

impl Leg {
    /// Whether no SDP of this very call has named the leg's ports and SSRCs. That of a pre-established session is not
    /// the call's own.
    pub fn lacks_own_sdp(&self) -> bool {
        self.sdp.is_none() || self.is_pre_established
    }

    /// Whether the leg's packets from the time `at` on may be mixed with those of another call on its ports.
    pub(in crate::calls) fn may_share_ports_since(&self, at: Nanos) -> bool {
        self.header_ssrcs.show_several_calls()
            || self.header_ssrcs.changed_as_for_other_call_at() >= at - SHARED_PORTS_WINDOW
            || self.shares_ports && self.lacks_own_sdp()
    }

    /// The talker's SSRC in the latest numbered message, or else in the one before.
    pub(in crate::calls) fn announced_ssrc(&self) -> Option<u32> {
        self.sequence.latest().into_iter().chain(self.sequence.previous()).find_map(|message| message.talker.ssrc)
    }
}
