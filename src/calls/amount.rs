//! How much RTP has passed, in measures that survive a server which renumbers, repacketises or re-encrypts it.

use crate::capture::time::Nanos;

/// A larger jump in the sequence numbers is a new start, and no loss.
const MAX_JUMP: i16 = 1_000;

/// What a packet adds to the one before it in its burst.
#[derive(Clone, Copy, Debug, Default)]
pub struct Advance {
    ticks: i32,
    skipped: i16,
}

impl Advance {
    /// From one sequence number and timestamp to the next. A packet that is overtaken takes back what was skipped.
    pub fn between((sequence, timestamp): (u16, u32), next: (u16, u32)) -> Self {
        let skipped = next.0.wrapping_sub(sequence).wrapping_sub(1) as i16;
        let skipped = if (-MAX_JUMP..MAX_JUMP).contains(&skipped) { skipped } else { 0 };
        Self { ticks: next.1.wrapping_sub(timestamp) as i32, skipped }
    }
}

/// A running total for one direction of a leg.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Amount {
    pub packets: i64,
    pub lost: i64,
    /// For how long packets have flowed, by the capture's clock and by their timestamps.
    pub time: Nanos,
    pub ticks: i64,
}

impl Amount {
    /// A packet that comes `gap` after the last. A gap above `longest` is silence.
    pub(super) fn add(&mut self, advance: Advance, gap: Nanos, longest: Nanos) {
        self.packets += 1;
        self.lost += i64::from(advance.skipped);
        self.time += if gap <= longest { gap } else { 0 };
        self.ticks = self.ticks.wrapping_add(advance.ticks.into());
    }

    pub(super) fn plus(self, more: Self) -> Self {
        let (packets, lost) = (self.packets + more.packets, self.lost + more.lost);
        Self { packets, lost, time: self.time + more.time, ticks: self.ticks.wrapping_add(more.ticks) }
    }

    pub fn since(self, earlier: Self) -> Self {
        let (packets, lost) = (self.packets - earlier.packets, self.lost - earlier.lost);
        Self { packets, lost, time: self.time - earlier.time, ticks: self.ticks.wrapping_sub(earlier.ticks) }
    }

    /// How much of this speech `copy` lacks. A copy that is sent faster, to catch up, has it in its timestamps.
    pub fn lacking_in(self, copy: Self) -> Nanos {
        let by_ticks = if self.ticks > 0 { self.time as f64 * copy.ticks as f64 / self.ticks as f64 } else { 0.0 };
        (self.time - copy.time.max(by_ticks as Nanos)).max(0)
    }

    /// The time that one packet stands for, once enough have passed to tell.
    pub fn packet_time(self) -> Option<Nanos> {
        (self.packets >= 4 && self.time > 0).then(|| self.time / self.packets)
    }
}
