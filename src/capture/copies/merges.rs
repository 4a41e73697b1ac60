//! Recognises two capture points that were merged into one interface, where the IP identification does not help.
//!
//! One copy looks like a repeat. But for as long as both points capture, all that passes between two hosts comes
//! exactly twice, and after one delay. No timer does that, and a script's turns differ at least in their numbers.
//!
//! The pattern is all there is to go by, and of RTP only samples count. A merge is not recognised if:
//!
//! - the captures overlap by less than their clocks differ, or by fewer than `ENOUGH` different packets after that (one
//!   more without RTP; `MAJORITY` packets, if one capture began earlier);
//! - more than one packet in nine is in one capture only, or the overlap has under twice as many packets as the later
//!   capture has alone within one delay;
//! - each packet of the overlap is also sent at other times, as where a leg has no RTP and no numbered message;
//! - the clocks differ by the period of a script's turns, so that over a quarter of the packets come a third time.
//!
//! A second capture that begins late in a large file with many true repeats may be recognised minutes late, since weak
//! reasons to wait are rationed. A true repeat after the same delay, just outside the overlap, is taken for a copy.

use super::evidence::{entry, pair};
use super::fingerprint::{CLOSE, LATENCY, PacketFingerprint, WINDOW};
use crate::capture::address::Host;
use crate::capture::datagram::ContentKind;
use crate::capture::time::{MILLI, Nanos, SECOND};
use foldhash::{HashMap, HashSet};
use std::collections::VecDeque;

/// Packets that are logged for a pair of hosts. A log that fills too fast is thinned to a sample.
const MAX_LOGGED: usize = 128;
/// Packets that are logged for all pairs. At the limit, all logs are emptied.
const MAX_LOGGED_IN_ALL: usize = 262_144;
/// This many different packets have to come twice.
const ENOUGH: usize = 3;
/// For each packet that comes once, this many have to come twice.
const MAJORITY: usize = 8;
/// In a thinned log, the first and the last packet may be this far from the ends of what comes twice.
const MARGIN: Nanos = 2 * SECOND;
/// Two delays that differ by no more than this are always alike.
const JITTER: Nanos = 100 * MILLI;

#[derive(Clone, Copy)]
struct LoggedPacket {
    time: Nanos,
    key: u64,
    /// From the lower address to the higher.
    is_upward: bool,
    is_media: bool,
}

/// After which delay, and between which times, all has come twice.
#[derive(Clone, Copy)]
struct DoubledSpan {
    delay: Nanos,
    since: Nanos,
    until: Nanos,
}

/// The latest packets between two hosts.
#[derive(Default)]
struct HostPairLog {
    packets: VecDeque<LoggedPacket>,
    /// How often the log has been halved, by key, so that it spans at least two windows however many packets come.
    thinning: u32,
    doubled_span: Option<DoubledSpan>,
}

/// Whether a packet and the next with its key are about `delay` apart.
fn is_like(gap: Nanos, delay: Nanos) -> bool {
    gap > CLOSE && (gap - delay).abs() <= (delay / 2).clamp(JITTER, LATENCY)
}

impl HostPairLog {
    /// Logs a packet unless thinning leaves it out, and says whether it is logged.
    fn add(&mut self, packet: LoggedPacket) -> bool {
        if self.packets.back().is_some_and(|last| packet.time - last.time > WINDOW) {
            self.thinning = self.thinning.saturating_sub(1);
        }
        if packet.key.leading_zeros() < self.thinning {
            return false;
        }
        if self.packets.len() == MAX_LOGGED
            && self.packets.pop_front().is_some_and(|it| packet.time - it.time < 4 * WINDOW)
        {
            self.thinning += 1;
            self.packets.retain(|it| it.key.leading_zeros() >= self.thinning);
            return self.add(packet);
        }
        self.packets.push_back(packet);
        true
    }

    /// The span in which the logged packets come twice, if they look like those of two capture points about `delay`
    /// apart.
    fn doubled_span(&mut self, delay: Nanos) -> Option<DoubledSpan> {
        let packets = &*self.packets.make_contiguous();
        // The indices of each original and its copy.
        let mut pairs = Vec::new();
        let mut is_paired = [false; MAX_LOGGED];
        let copy_of = |index: usize, is_paired: &[bool]| {
            let gap = |other: usize| packets[other].time - packets[index].time;
            let in_reach = (index + 1..packets.len()).take_while(|&other| gap(other) <= delay + LATENCY);
            let fits = |&it: &usize| packets[it].key == packets[index].key && !is_paired[it] && is_like(gap(it), delay);
            in_reach.filter(fits).min_by_key(|&other| (gap(other) - delay).abs())
        };
        for index in 0..packets.len() {
            if !is_paired[index]
                && let Some(copy) = copy_of(index, &is_paired)
            {
                is_paired[index] = true;
                is_paired[copy] = true;
                pairs.push((index, copy));
            }
        }
        // A pair at either end that single packets set apart from the others is a true repeat.
        let is_apart = |it: &[(usize, usize)]| (it[0].1..it[1].0).any(|index| !is_paired[index]);
        let pairs = &pairs[pairs.windows(2).take_while(|it| is_apart(it)).count()..];
        if pairs.last_chunk::<2>().is_none_or(|it| is_apart(it)) {
            return None;
        }
        // Only from the first copy to the last original is it certain that both points were capturing.
        let &(first, first_copy) = pairs.first()?;
        let &(last, last_copy) = pairs.last()?;
        let certain = &pairs[pairs.partition_point(|it| it.0 < first_copy)..];
        // All before the first original counts as one, so that a short spell amid single packets is not enough.
        let single = (first_copy..last).filter(|&index| !is_paired[index]).count() + usize::from(first > 0);
        let keys: HashSet<u64> = certain.iter().map(|it| packets[it.0].key).collect();
        // Single packets before the first copy may mean that the later point began first. They still count against a
        // merge, since a user who keeps asking is denied at a steady pace too, amid much else.
        let early = (first..first_copy).filter(|&index| !is_paired[index]).count();
        // A request, its grant and the Ack of that come again with each turn, so without media three are too few.
        // Nor do four suffice if the numbered message before the turn has come alone.
        let has_media = certain.iter().any(|it| packets[it.0].is_media);
        let enough = if has_media { ENOUGH } else { ENOUGH + 1 + usize::from(early > 0) };
        if keys.len() < enough || single * MAJORITY + 2 * early > certain.len() {
            return None;
        }
        let thrice = pairs.iter().filter(|it| copy_of(it.1, &[false; MAX_LOGGED]).is_some()).count();
        // A host that sends its signalling twice does so one packet at a time, and its peer does not join in.
        let is_mixed = |it: &[(usize, usize)]| {
            let one = packets[it[0].0];
            let next = packets[it[1].0];
            one.is_media || one.is_upward != next.is_upward || it[1].0 < it[0].1
        };
        // A message without a number is the same in each turn, so two turns of like length pair such messages by chance.
        let comes_only_twice =
            |it: &(usize, usize)| packets.iter().filter(|other| other.key == packets[it.0].key).count() == 2;
        let is_conclusive = self.doubled_span.is_some_and(|known| is_like(delay, known.delay))
            || pairs.windows(2).any(is_mixed) && certain.iter().any(comes_only_twice);
        let mut gaps: Vec<_> = pairs.iter().map(|it| packets[it.1].time - packets[it.0].time).collect();
        let delay = *gaps.select_nth_unstable(pairs.len() / 2).1;
        let margin = if self.thinning > 0 { MARGIN } else { 0 };
        let doubled_span =
            DoubledSpan { delay, since: packets[first].time - margin, until: packets[last_copy].time + margin };
        (thrice * 4 <= pairs.len() && is_conclusive).then_some(doubled_span)
    }
}

#[derive(Default)]
pub struct MergeDetector {
    logs: HashMap<(Host, Host), HostPairLog>,
    packets: usize,
    are_known: bool,
}

impl MergeDetector {
    /// Takes a sample, with the time since the same packet was last seen at the same place.
    pub fn note(&mut self, new: &PacketFingerprint, gap: Option<Nanos>) {
        // Packets to a group are sent twice on purpose.
        if new.flow.1.host.is_group() {
            return;
        }
        if self.packets >= MAX_LOGGED_IN_ALL {
            for log in self.logs.values_mut() {
                log.packets = VecDeque::new();
            }
            self.packets = 0;
        }
        let log = entry(&mut self.logs, pair(new.flow.0.host, new.flow.1.host));
        let is_upward = new.flow.0 < new.flow.1;
        let is_media = new.content == ContentKind::Media;
        let packet = LoggedPacket { time: new.time, key: new.packet_key(), is_upward, is_media };
        let room = log.packets.capacity();
        let is_kept = log.add(packet);
        self.packets += log.packets.capacity() - room;
        let Some(delay) = gap.filter(|&gap| is_kept && gap > CLOSE && gap <= WINDOW) else { return };
        let Some(found) = log.doubled_span(delay) else { return };
        let since =
            log.doubled_span.filter(|known| is_like(found.delay, known.delay)).map_or(found.since, |it| it.since);
        log.doubled_span = Some(DoubledSpan { since, ..found });
        self.are_known = true;
    }

    pub fn are_known(&self) -> bool {
        self.are_known
    }

    /// For two appearances of one payload on one flow: if they can be one packet, how far they are off the usual delay.
    pub fn delay_deviation(&self, one: &PacketFingerprint, other: &PacketFingerprint) -> Option<Nanos> {
        let DoubledSpan { delay, since, until } =
            self.logs.get(&pair(one.flow.0.host, one.flow.1.host))?.doubled_span?;
        // Little of the media is logged, and no sender repeats it, so it may lie further outside the span.
        let margin = if one.content == ContentKind::Media { WINDOW } else { 0 };
        let gap = one.gap(other);
        let is_within = (since - margin..=until + margin).contains(&one.time);
        (is_within && one.is_same_as(other) && is_like(gap, delay)).then_some((gap - delay).abs())
    }
}
