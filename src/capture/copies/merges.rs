//! Recognises two capture points that were merged into one interface, where the IP identification does not help.
//!
//! One copy looks like a repeat. But for as long as both points capture, all that passes between two hosts comes
//! exactly twice, and after one delay. No timer does that, and a script's turns differ at least in their numbers.

use super::evidence::{entry, pair};
use super::sighting::{CLOSE, LATENCY, Sighting, WINDOW};
use crate::capture::address::Host;
use crate::capture::datagram::Content;
use crate::capture::time::{MILLI, Nanos, SECOND};
use foldhash::{HashMap, HashSet};
use std::collections::VecDeque;

/// Packets that are remembered for a pair of hosts, and for all pairs.
const MAX_MARKS: usize = 128;
const MAX_MARKS_IN_ALL: usize = 262_144;
/// This many different packets have to come twice, and so many times more than do not.
const ENOUGH: usize = 3;
const MAJORITY: usize = 8;
/// Where marks are thinned, the first and the last may be this far from the ends of what comes twice.
const MARGIN: Nanos = 2 * SECOND;
/// The least by which the delays of two packets may differ.
const JITTER: Nanos = 100 * MILLI;

#[derive(Clone, Copy)]
struct Mark {
    time: Nanos,
    key: u64,
    /// From the lower address to the higher.
    is_upward: bool,
    is_media: bool,
}

/// After which delay, and between which times, all has come twice.
#[derive(Clone, Copy)]
struct Doubling {
    delay: Nanos,
    since: Nanos,
    until: Nanos,
}

/// The latest packets between two hosts.
#[derive(Default)]
struct Log {
    marks: VecDeque<Mark>,
    /// How often they are halved, by their keys, so that they span at least two windows however many there are.
    thinning: u32,
    doubling: Option<Doubling>,
}

/// Whether a packet and the next with its key are about `delay` apart.
fn is_like(gap: Nanos, delay: Nanos) -> bool {
    gap > CLOSE && (gap - delay).abs() <= (delay / 2).clamp(JITTER, LATENCY)
}

impl Log {
    /// Says whether the mark is kept.
    fn add(&mut self, mark: Mark) -> bool {
        if self.marks.back().is_some_and(|last| mark.time - last.time > WINDOW) {
            self.thinning = self.thinning.saturating_sub(1);
        }
        if mark.key.leading_zeros() < self.thinning {
            return false;
        }
        if self.marks.len() == MAX_MARKS && self.marks.pop_front().is_some_and(|it| mark.time - it.time < 4 * WINDOW) {
            self.thinning += 1;
            self.marks.retain(|it| it.key.leading_zeros() >= self.thinning);
            return self.add(mark);
        }
        self.marks.push_back(mark);
        true
    }

    /// What the marks show if they are those of two capture points, about `delay` apart.
    fn doubling(&mut self, delay: Nanos) -> Option<Doubling> {
        let marks = &*self.marks.make_contiguous();
        let (mut pairs, mut is_paired) = (Vec::new(), [false; MAX_MARKS]);
        let copy_of = |index: usize, is_paired: &[bool]| {
            let gap = |other: usize| marks[other].time - marks[index].time;
            let in_reach = (index + 1..marks.len()).take_while(|&other| gap(other) <= delay + LATENCY);
            let fits = |&it: &usize| marks[it].key == marks[index].key && !is_paired[it] && is_like(gap(it), delay);
            in_reach.filter(fits).min_by_key(|&other| (gap(other) - delay).abs())
        };
        for index in 0..marks.len() {
            if let Some(copy) = (!is_paired[index]).then(|| copy_of(index, &is_paired)).flatten() {
                (is_paired[index], is_paired[copy]) = (true, true);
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
        let (&(first, first_copy), &(last, last_copy)) = (pairs.first()?, pairs.last()?);
        let certain = &pairs[pairs.partition_point(|it| it.0 < first_copy)..];
        // All before the first original counts as one, so that a short spell amid single packets is not enough.
        let single = (first_copy..last).filter(|&index| !is_paired[index]).count() + usize::from(first > 0);
        let keys: HashSet<u64> = certain.iter().map(|it| marks[it.0].key).collect();
        // The later point may have begun first. But users who keep asking are denied at a pace too, amid much else.
        let early = (first..first_copy).filter(|&index| !is_paired[index]).count();
        // A request, its grant and the Ack of that come again with each turn.
        let enough = ENOUGH + usize::from(!certain.iter().any(|it| marks[it.0].is_media));
        if keys.len() < enough || single * MAJORITY + 2 * early > certain.len() {
            return None;
        }
        let thrice = pairs.iter().filter(|it| copy_of(it.1, &[false; MAX_MARKS]).is_some()).count();
        // A host that sends its signalling twice does so one packet at a time, and its peer does not join in.
        let is_mixed = |it: &[(usize, usize)]| {
            let (one, next) = (marks[it[0].0], marks[it[1].0]);
            one.is_media || one.is_upward != next.is_upward || it[1].0 < it[0].1
        };
        let is_telling =
            self.doubling.is_some_and(|known| is_like(delay, known.delay)) || pairs.windows(2).any(is_mixed);
        let mut gaps: Vec<_> = pairs.iter().map(|it| marks[it.1].time - marks[it.0].time).collect();
        let delay = *gaps.select_nth_unstable(pairs.len() / 2).1;
        let margin = if self.thinning > 0 { MARGIN } else { 0 };
        let doubling = Doubling { delay, since: marks[first].time - margin, until: marks[last_copy].time + margin };
        (thrice * 4 <= pairs.len() && is_telling).then_some(doubling)
    }
}

#[derive(Default)]
pub struct Merges {
    logs: HashMap<(Host, Host), Log>,
    marks: usize,
    are_known: bool,
}

impl Merges {
    /// Takes a sample, with the time since the same packet was last seen at the same place.
    pub fn note(&mut self, new: &Sighting, gap: Option<Nanos>) {
        // Packets to a group are sent twice on purpose.
        if new.flow.1.host.is_group() {
            return;
        }
        if self.marks >= MAX_MARKS_IN_ALL {
            self.logs.values_mut().for_each(|log| log.marks = VecDeque::new());
            self.marks = 0;
        }
        let log = entry(&mut self.logs, pair(new.flow.0.host, new.flow.1.host));
        let (is_upward, is_media) = (new.flow.0 < new.flow.1, new.content == Content::Media);
        let mark = Mark { time: new.time, key: new.packet_key(), is_upward, is_media };
        let room = log.marks.capacity();
        let is_kept = log.add(mark);
        self.marks += log.marks.capacity() - room;
        let Some(delay) = gap.filter(|&gap| is_kept && gap > CLOSE && gap <= WINDOW) else { return };
        let Some(found) = log.doubling(delay) else { return };
        let since = log.doubling.filter(|known| is_like(found.delay, known.delay)).map_or(found.since, |it| it.since);
        (log.doubling, self.are_known) = (Some(Doubling { since, ..found }), true);
    }

    pub fn are_known(&self) -> bool {
        self.are_known
    }

    /// For two sightings of one payload on one flow: if they can be one packet, how far they are off the usual delay.
    pub fn report_violation(&self, one: &Sighting, other: &Sighting) -> Option<Nanos> {
        let Doubling { delay, since, until } = self.logs.get(&pair(one.flow.0.host, one.flow.1.host))?.doubling?;
        // Little of the media is marked, and none is repeated.
        let (gap, margin) = (one.gap(other), if one.content == Content::Media { WINDOW } else { 0 });
        let is_within = (since - margin..=until + margin).contains(&one.time);
        (is_within && one.is_same_as(other) && is_like(gap, delay)).then_some((gap - delay).abs())
    }
}
