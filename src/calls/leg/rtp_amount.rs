//! How much RTP has passed, in measures that still compare after a server has renumbered, repacketised or
//! re-encrypted the packets.

use crate::capture::time::{MILLI, Nanos};

/// A larger jump in the RTP sequence numbers counts as a new start, and not as loss.
const MAX_JUMP: i16 = 1_000;
/// No speech codec sends packets more often.
const SHORTEST_PACKET_TIME: Nanos = 10 * MILLI;

/// The sequence number and the timestamp of an RTP packet.
#[derive(Clone, Copy, Debug, Default)]
pub struct RtpPosition {
    pub sequence: u16,
    pub timestamp: u32,
}

/// How far an RTP packet is ahead of the one before it in its burst.
#[derive(Clone, Copy, Debug, Default)]
pub struct RtpAdvance {
    /// The difference of the two timestamps.
    ticks: i32,
    /// How many sequence numbers lie between the two. This is negative for an overtaken packet, which so takes back
    /// the loss that was counted for it.
    skipped: i16,
    /// For the first packet of a burst: how many sequence numbers lie between it and the end of the burst before.
    skipped_in_pause: u16,
}

impl RtpAdvance {
    pub fn between(previous: RtpPosition, next: RtpPosition) -> Self {
        let skipped = next.sequence.wrapping_sub(previous.sequence).wrapping_sub(1) as i16;
        Self {
            ticks: next.timestamp.wrapping_sub(previous.timestamp) as i32,
            skipped: if (-MAX_JUMP..MAX_JUMP).contains(&skipped) { skipped } else { 0 },
            skipped_in_pause: 0,
        }
    }

    pub fn across_pause(previous: RtpPosition, next: RtpPosition) -> Self {
        Self { skipped_in_pause: next.sequence.wrapping_sub(previous.sequence).wrapping_sub(1), ..Self::default() }
    }

    /// How many packets were lost in a pause of this length. A jump that would not fit into the pause is a new start.
    pub(super) fn lost_in_pause(self, pause: Nanos) -> u32 {
        let fits = Nanos::from(self.skipped_in_pause) <= pause / SHORTEST_PACKET_TIME;
        if fits { self.skipped_in_pause.into() } else { 0 }
    }
}

/// A running total of RTP, or the difference of two such totals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RtpAmount {
    pub packets: i64,
    /// How many packets the sequence numbers show to be missing.
    pub lost: i64,
    /// For how long packets have flowed, by the capture's clock.
    pub time: Nanos,
    /// For how long packets have flowed, by their RTP timestamps.
    pub ticks: i64,
}

impl RtpAmount {
    /// Counts a packet that comes `gap` after the last. A gap above `longest_gap` is silence, and adds no time.
    pub(super) fn add(&mut self, advance: RtpAdvance, gap: Nanos, longest_gap: Nanos) {
        self.packets += 1;
        self.lost += i64::from(advance.skipped);
        if gap <= longest_gap {
            self.time += gap;
        }
        self.ticks = self.ticks.wrapping_add(advance.ticks.into());
    }

    pub(super) fn plus(self, more: Self) -> Self {
        Self {
            packets: self.packets + more.packets,
            lost: self.lost + more.lost,
            time: self.time + more.time,
            ticks: self.ticks.wrapping_add(more.ticks),
        }
    }

    /// What has been added to the total since it was `earlier`.
    pub fn since(self, earlier: Self) -> Self {
        Self {
            packets: self.packets - earlier.packets,
            lost: self.lost - earlier.lost,
            time: self.time - earlier.time,
            ticks: self.ticks.wrapping_sub(earlier.ticks),
        }
    }

    /// How much of this speech a relayed `copy` of it lacks. A server may send the copy faster in order to catch up,
    /// so the copy's length is taken from its timestamps where that gives more.
    pub fn lacking_in(self, copy: Self) -> Nanos {
        let by_ticks = if self.ticks > 0 { self.time as f64 * copy.ticks as f64 / self.ticks as f64 } else { 0.0 };
        (self.time - copy.time.max(by_ticks as Nanos)).max(0)
    }

    /// The time that one packet stands for. `None` until enough packets have passed to tell.
    pub fn packet_time(self) -> Option<Nanos> {
        (self.packets >= 4 && self.time > 0).then(|| self.time / self.packets)
    }
}
