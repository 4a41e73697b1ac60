//! Folds RTP packets into the bursts that timelines and charts show. No check depends on these.

use crate::calls::events::RtpBurst;
use crate::calls::leg::{LegId, RTP_PAUSE};
use crate::capture::FlowId;
use crate::capture::time::{Nanos, Stamp};
use foldhash::HashMap;

/// The leg and the direction of a burst.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct BurstOwner {
    pub leg_id: LegId,
    pub from_client: bool,
}

struct OpenBurst {
    /// `None` while the burst's stream has no owner.
    owner: Option<BurstOwner>,
    first: Stamp,
    last: Stamp,
    packets: u64,
}

impl OpenBurst {
    /// A burst that has no owner by its end is dropped.
    fn finish(self) -> Option<RtpBurst> {
        let BurstOwner { leg_id, from_client } = self.owner?;
        Some(RtpBurst { leg_id, from_client, first: self.first, last: self.last, packets: self.packets })
    }
}

/// By flow and SSRC, since two talkers can share the flow to a listener.
#[derive(Default)]
pub struct OpenBursts(HashMap<(FlowId, u32), OpenBurst>);

impl OpenBursts {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Adds a packet. If the packet starts a turn, follows a pause or has another owner, gives the burst before it.
    pub fn on_packet(
        &mut self,
        flow: FlowId,
        ssrc: u32,
        owner: Option<BurstOwner>,
        now: Stamp,
        starts_turn: bool,
    ) -> Option<RtpBurst> {
        let empty = || OpenBurst { owner, first: now, last: now, packets: 0 };
        let open = self.0.entry((flow, ssrc)).or_insert_with(empty);
        let has_other_owner = open.owner.is_some() && open.owner != owner;
        let starts_burst = starts_turn || now.at - open.last.at > RTP_PAUSE || has_other_owner;
        let ended = if starts_burst && open.packets > 0 { std::mem::replace(open, empty()).finish() } else { None };
        open.owner = owner;
        open.last = now;
        open.packets += 1;
        ended
    }

    /// Gives the bursts that have had no packet since `since`, in the order of their first frames.
    pub fn close_quiet_since(&mut self, since: Nanos) -> Vec<RtpBurst> {
        let quiet = self.0.extract_if(|_, open| open.last.at < since);
        let mut bursts: Vec<_> = quiet.filter_map(|(_, open)| open.finish()).collect();
        bursts.sort_by_key(|burst| burst.first.frame);
        bursts
    }
}
