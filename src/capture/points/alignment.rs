//! What do the packets that two captures share say of them: are they of one point or of two, how do their clocks stand,
//! and which hosts are nearer to which?

use super::clock::ClockMap;
use super::fit::{LEAST_PACKETS, fit_clock, fits, is_contradicted, lag};
use super::hosts::{HostPair, in_line, relays};
use super::scan::Contents;
use super::shared::{Comparison, SharedPacket, by_direction};
use crate::capture::address::Host;
use crate::capture::datagram::ContentKind;
use crate::capture::time::{MICRO, MILLI, Nanos, SECOND};
use foldhash::HashSet;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// Rotated files may overlap by this much.
pub const ROTATION_OVERLAP: Nanos = SECOND;
/// A packet that takes less than this has not gone anywhere.
const LEAST_DELAY: Nanos = 5 * MICRO;
/// If packets are shared in one direction only, clocks that show a delay of up to this are taken to agree.
const LIKELY_DELAY: Nanos = 250 * MILLI;
/// A message is sent again for at most this long (RFC 3261, timer B).
const RESENDING: Nanos = 32 * SECOND;

pub enum Relation {
    Unrelated,
    /// Both have the same packets with the same times, as rotated files that overlap do.
    SamePoint,
    Aligned(Alignment),
    /// Both have the same traffic at the same recorded time, and no two steady clocks explain it.
    Unalignable,
}

#[derive(Clone)]
pub struct Alignment {
    /// From the first point's clock to the second's.
    pub clock: ClockMap,
    /// The usual delay from one point to the other.
    pub delay: Nanos,
    /// Packets are shared in both directions. Otherwise the clock, the delay and `near` rest on guesses.
    pub is_two_way: bool,
    /// By point: the hosts that are nearer to it, under the addresses of either point.
    pub near: [HashSet<Host>; 2],
    /// Empty if no packet passes both points, as with two clients of one server.
    pub host_pairs: Vec<HostPair>,
    /// The hosts that get packets past one point, and send them on past the other.
    pub relays: HashSet<Host>,
    /// A packet has one IP identification at both points.
    pub keeps_ids: bool,
    shares_media: bool,
    /// By point: how many of the shared control packets are from a host that is nearer to it.
    pub control_sent: [usize; 2],
}

impl Alignment {
    /// Whether the shared packets are more than the same exchange at another time.
    pub fn is_proven(&self) -> bool {
        self.keeps_ids || self.shares_media
    }

    pub fn reversed(mut self) -> Self {
        self.clock = self.clock.inverse();
        self.near.reverse();
        self.host_pairs.iter_mut().for_each(|pair| pair.hosts.reverse());
        self.control_sent.reverse();
        self
    }

    /// Whether the first point is nearer than the second to the first of two hosts that exchange packets.
    pub fn is_first_nearer(&self, [host, peer]: [Host; 2]) -> Option<bool> {
        let votes =
            |near: usize| u8::from(self.near[near].contains(&host)) + u8::from(self.near[1 - near].contains(&peer));
        (votes(0) != votes(1)).then(|| votes(0) > votes(1))
    }
}

pub fn relation(comparison: Comparison, contents: [&Contents; 2]) -> Relation {
    let Comparison { mut shared, differ_in_group } = comparison;
    let (Some(first), Some(second)) = (contents[0].span, contents[1].span) else { return Relation::Unrelated };
    let identity = |it: &SharedPacket| (it.seen[0].time, it.seen[1].time, it.seen[0].digest);
    shared.sort_by_key(identity);
    shared.dedup_by_key(|it| identity(it));
    let identical = shared.iter().filter(|it| it.is_identical());
    if 2 * identical.count() > shared.len() && !differ_in_group {
        return Relation::SamePoint;
    }
    let overlaps = first.overlap(second) > ROTATION_OVERLAP;
    let aligned = fit_clock(&shared).and_then(|clock| {
        let fitting = Vec::from_iter(shared.iter().copied().filter(|it| fits(it, clock)));
        let in_both = shared.iter().filter(|it| (second.start..=second.end).contains(&clock.apply(it.seen[0].time)));
        // A payload that comes in each turn may be once in each rotated file, and is then paired with all of those.
        let sightings = |it: &SharedPacket| [0, 1].map(|point| (point, it.seen[point].time, it.seen[point].digest));
        let explained: HashSet<_> = fitting.iter().flat_map(sightings).collect();
        let in_both =
            in_both.filter(|it| fits(it, clock) || !sightings(it).iter().any(|seen| explained.contains(seen)));
        if fitting.len() < LEAST_PACKETS || is_contradicted(clock, &Vec::from_iter(in_both)) {
            return None;
        }
        let alignment = align(&fitting, clock, contents);
        (overlaps || first.holds(second) || second.holds(first) || is_no_repetition(&fitting, &alignment, contents))
            .then_some(alignment)
    });
    let has_same_traffic = !contents[0].control_flows.is_disjoint(&contents[1].control_flows)
        || shared.iter().any(|it| it.seen[0].content == ContentKind::Control && it.seen[0].flow.1 == it.seen[1].flow.1);
    match aligned {
        Some(alignment) => Relation::Aligned(alignment),
        None if overlaps && has_same_traffic => Relation::Unalignable,
        None => Relation::Unrelated,
    }
}

fn median(values: impl Iterator<Item = Nanos>) -> Option<Nanos> {
    let mut values = Vec::from_iter(values);
    values.sort_unstable();
    values.get(values.len() / 2).copied()
}

/// Captures whose recorded times do not overlap may be rotated files in which a test was run twice, or between which
/// some messages were sent again. Those have other RTP or IP identifications, or no delay. If packets are shared in one
/// direction only, no delay can be told. Then it takes a proof, or one capture that alone has the other recipients.
fn is_no_repetition(packets: &[SharedPacket], alignment: &Alignment, contents: [&Contents; 2]) -> bool {
    let lasts = packets[packets.len() - 1].seen[0].time - packets[0].seen[0].time >= ROTATION_OVERLAP;
    let has_ids = packets.iter().any(|it| it.seen.iter().all(|seen| seen.ip_id != 0));
    let has_others = [0, 1].map(|point| packets.iter().any(|it| it.fans_out[point]));
    let is_elsewhere = alignment.is_proven() || has_others[0] != has_others[1];
    // Little speech leaves few samples, and the network may lose them all.
    let may_differ = has_ids || contents.iter().all(|it| it.has_media) && !is_elsewhere;
    let has_travelled = alignment.delay >= LEAST_DELAY || !alignment.is_two_way && is_elsewhere;
    let has_text = packets.iter().any(|it| it.seen[0].content == ContentKind::Text);
    let is_too_late_for_resending = (alignment.is_proven() || has_text) && alignment.clock.offset.abs() > RESENDING;
    (lasts || is_too_late_for_resending) && has_travelled && (alignment.is_proven() || !may_differ)
}

/// One direction between two hosts.
struct Direction {
    /// One of its packets.
    example: SharedPacket,
    count: usize,
    /// The median of `lag`.
    lag: Nanos,
}

fn directions(packets: &[SharedPacket], clock: ClockMap) -> BTreeMap<(Host, Host), Direction> {
    let summary = |packets: Vec<SharedPacket>| Direction {
        example: packets[0],
        count: packets.len(),
        lag: median(packets.iter().map(|it| lag(it, clock))).unwrap_or(0),
    };
    by_direction(packets.iter()).into_iter().map(|(hosts, packets)| (hosts, summary(packets))).collect()
}

/// The directions that have an opposite, each as the one towards the second point and the one towards the first. If no
/// two hosts have both, what a host sends to a group is opposite to what it is sent. Failing that, the two directions to
/// a group are opposite whose lags differ most. The pair with the most packets is first.
fn opposites(directions: &BTreeMap<(Host, Host), Direction>) -> Vec<[&Direction; 2]> {
    let unicast = directions.iter().filter(|((src, dst), _)| src < dst);
    let mut pairs = Vec::from_iter(unicast.filter_map(|(&(src, dst), one)| Some([one, directions.get(&(dst, src))?])));
    let to_groups = || directions.iter().filter(|((_, dst), _)| dst.is_group()).map(|(_, direction)| direction);
    if pairs.is_empty() {
        let by_sender: BTreeMap<_, _> = to_groups().map(|it| (it.example.seen[0].flow.0.host, it)).collect();
        pairs.extend(directions.iter().filter_map(|((_, dst), one)| Some([one, *by_sender.get(dst)?])));
    }
    pairs.iter_mut().for_each(|pair| pair.sort_by_key(|it| Reverse(it.lag)));
    if pairs.is_empty()
        && let Some((out, back)) = to_groups().max_by_key(|it| it.lag).zip(to_groups().min_by_key(|it| it.lag))
        && out.lag > back.lag
    {
        pairs.push([out, back]);
    }
    pairs.sort_by_key(|[out, back]| Reverse(out.count.min(back.count)));
    pairs
}

/// Corrects a clock for the delay of the packets that it was fitted to.
fn align(packets: &[SharedPacket], clock: ClockMap, contents: [&Contents; 2]) -> Alignment {
    let (host_pairs, passing) = in_line(packets);
    let relayed = Vec::from_iter(packets.iter().copied().filter(|it| !it.likeness().is_direct));
    let used = [&passing[..], &relayed].into_iter().find(|it| !it.is_empty()).unwrap_or(packets);
    let directions = directions(used, clock);
    let opposites = opposites(&directions);
    let mut near = [HashSet::<Host>::default(), HashSet::default()];
    // Where two pairs of hosts disagree, the one with more packets counts.
    let mut note_sender = |point: usize, packet: &SharedPacket| {
        let (src, dst) = packet.seen[0].hosts();
        if near[1 - point].contains(&src) || near[point].contains(&dst) {
            return;
        }
        near[point].extend(packet.seen.map(|seen| seen.flow.0.host));
        near[1 - point].extend(packet.seen.map(|seen| seen.flow.1.host).into_iter().filter(|host| !host.is_group()));
    };
    for (point, direction) in opposites.iter().flat_map(|pair| pair.iter().enumerate()) {
        note_sender(point, &direction.example);
    }
    let since = used.iter().map(|it| it.seen[0].time).min().unwrap_or(clock.since);
    let offset = clock.offset_at(since);
    let (offset, delay) = if let Some([out, back]) = opposites.first() {
        (offset + out.lag.midpoint(back.lag), (out.lag - back.lag) / 2)
    } else {
        // A point that sees the other recipients too is nearer to the sender, unless it is at a relay that has got the
        // packets.
        let breadth = |point: usize| {
            let is_at_receiver = used.iter().all(|it| contents[point].is_only_common_host(it.seen[point].flow.1.host));
            (!is_at_receiver, used.iter().any(|it| it.fans_out[point]), contents[point].control_flow_count)
        };
        let gap = offset + median(used.iter().map(|it| lag(it, clock))).unwrap_or(0);
        let sender = if breadth(0) == breadth(1) { usize::from(gap < 0) } else { usize::from(breadth(1) > breadth(0)) };
        directions.values().for_each(|direction| note_sender(sender, &direction.example));
        let delay = if sender == 0 { gap } else { -gap };
        if (0..=LIKELY_DELAY).contains(&delay) { (0, delay) } else { (gap, 0) }
    };
    let with_ids = || passing.iter().filter(|it| it.seen.iter().all(|seen| seen.ip_id != 0));
    let control = || passing.iter().filter(|it| it.seen[0].content == ContentKind::Control);
    Alignment {
        clock: ClockMap { since, offset, drift: clock.drift },
        delay,
        is_two_way: !opposites.is_empty(),
        host_pairs,
        relays: relays(packets),
        keeps_ids: 10 * with_ids().filter(|it| it.likeness().has_same_id).count() > 9 * with_ids().count(),
        shares_media: packets.iter().any(|it| it.seen[0].content == ContentKind::Media),
        control_sent: near
            .each_ref()
            .map(|hosts| control().filter(|it| hosts.contains(&it.seen[0].flow.0.host)).count()),
        near,
    }
}
