//! Fits a clock to the packets that two captures share, and tells whether those packets bear it out.

use super::clock::ClockMap;
use super::shared::{SharedPacket, by_direction};
use crate::capture::address::Host;
use crate::capture::time::{MILLI, Nanos, SECOND};
use std::collections::BTreeMap;

/// The longest that a packet takes from one point to another.
pub const MAX_DELAY: Nanos = 2 * SECOND;
/// It takes so many shared packets to align two clocks, and so many in a row that do not fit to show that one was set.
pub const LEAST_PACKETS: usize = 3;
pub const MAX_DRIFT: f64 = 0.01;
/// Packets whose gaps differ by no more than this fit one clock.
const SAME_GAP: Nanos = 250 * MILLI;

/// How much later the second point has a packet than `clock` says.
pub fn lag(packet: &SharedPacket, clock: ClockMap) -> Nanos {
    packet.gap().saturating_sub(clock.offset_at(packet.seen[0].time))
}

pub fn fits(packet: &SharedPacket, clock: ClockMap) -> bool {
    (-MAX_DELAY..=MAX_DELAY).contains(&lag(packet, clock))
}

/// The clock that most packets fit, as yet without regard to their delay.
pub fn fit_clock(shared: &[SharedPacket]) -> Option<ClockMap> {
    let mut by_gap = Vec::from_iter(shared);
    by_gap.sort_by_key(|it| it.gap());
    let crowd_from = |index: usize| {
        let last_gap = by_gap[index].gap().saturating_add(MAX_DELAY);
        index..by_gap.partition_point(|it| it.gap() <= last_gap)
    };
    let crowd = (0..by_gap.len()).map(crowd_from).max_by_key(ExactSizeIterator::len)?;
    let middle = by_gap[crowd.start.midpoint(crowd.end)];
    let mut clock = ClockMap { since: middle.seen[0].time, offset: middle.gap(), drift: 0.0 };
    // Over hours a drift takes packets out of the crowd. They fit once it is known, and then give it more exactly.
    for _ in 0..2 {
        clock.drift = drift(&by_direction(shared.iter().filter(|it| fits(it, clock))));
    }
    Some(clock)
}

/// The median slope between packets of one direction that are a third of its list apart. 0 if jitter or a step may
/// explain it.
fn drift(directions: &BTreeMap<(Host, Host), Vec<SharedPacket>>) -> f64 {
    /// So many slopes show a drift if nine in ten of them have one sign. Fewer must nearly be the same.
    const MANY_SLOPES: usize = 12;
    let slope = |(early, late): (&SharedPacket, &SharedPacket)| {
        (late.gap() - early.gap()) as f64 / (late.seen[0].time - early.seen[0].time).max(1) as f64
    };
    let pairs = directions.values().flat_map(|packets| packets.iter().zip(&packets[packets.len().div_ceil(3)..]));
    let mut slopes = Vec::from_iter(pairs.map(slope));
    slopes.sort_by(f64::total_cmp);
    let count = slopes.len();
    if count < LEAST_PACKETS {
        return 0.0;
    }
    let [low, middle, high] = [count / 10, count / 2, count - 1 - count / 10].map(|index| slopes[index]);
    let is_clear = if count >= MANY_SLOPES { low * high > 0.0 } else { high - low < middle.abs() / 4.0 };
    if is_clear { middle.clamp(-MAX_DRIFT, MAX_DRIFT) } else { 0.0 }
}

/// Whether the packets of the time that both captures have speak against a clock: most do not fit it, or several in a
/// row fit another.
pub fn is_contradicted(clock: ClockMap, packets: &[&SharedPacket]) -> bool {
    let is_in_run = |first: &&SharedPacket, next: &&SharedPacket| {
        !fits(first, clock) && !fits(next, clock) && first.gap().abs_diff(next.gap()) <= SAME_GAP as u64
    };
    // The packets of one moment may be one chance likeness.
    let lasts = |run: &[&SharedPacket]| run[run.len() - 1].seen[0].time - run[0].seen[0].time >= SECOND;
    2 * packets.iter().filter(|it| fits(it, clock)).count() < packets.len()
        || packets.chunk_by(is_in_run).any(|run| run.len() >= LEAST_PACKETS && lasts(run))
}
