//! Folds RTP packets into the bursts that timelines and ladders show.

use super::news::Burst;
use super::speech::PAUSE;
use crate::capture::FlowId;
use crate::capture::time::{Nanos, Stamp};
use foldhash::HashMap;

/// A leg's place in the roster, and whether its client is the sender.
pub type Place = (u32, bool);

struct Open {
    /// `None` until its stream has an owner.
    place: Option<Place>,
    first: Stamp,
    last: Stamp,
    packets: u64,
}

impl Open {
    fn close(&self) -> Option<Burst> {
        let Self { first, last, packets, .. } = *self;
        self.place.map(|(leg, from_client)| Burst { leg, from_client, first, last, packets })
    }
}

/// By flow and SSRC, since two talkers can share the flow to a listener.
#[derive(Default)]
pub struct Bursts(HashMap<(FlowId, u32), Open>);

impl Bursts {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Gives the burst that ends before this packet, as each does at one that `starts_turn`.
    pub fn on_packet(
        &mut self,
        voice: (FlowId, u32),
        place: Option<Place>,
        now: Stamp,
        starts_turn: bool,
    ) -> Option<Burst> {
        let new = || Open { place, first: now, last: now, packets: 0 };
        let open = self.0.entry(voice).or_insert_with(new);
        let has_ended = starts_turn || now.at - open.last.at > PAUSE || open.place.is_some() && open.place != place;
        let ended = (has_ended && open.packets > 0).then(|| std::mem::replace(open, new()));
        (open.place, open.last, open.packets) = (place, now, open.packets + 1);
        ended?.close()
    }

    /// Gives those that have had no packet since then, in the order of their starts.
    pub fn close_quiet_since(&mut self, since: Nanos) -> Vec<Burst> {
        let closed = self.0.extract_if(|_, open| open.last.at < since);
        let mut bursts: Vec<_> = closed.filter_map(|(_, open)| open.close()).collect();
        bursts.sort_by_key(|burst| burst.first.frame);
        bursts
    }
}
