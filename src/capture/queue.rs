//! Frames that wait for their turn, from capture points whose clocks may differ.

use super::batch::{BATCH_LEN, Slot, Whole};
use super::copies::{Sighting, Ticket};
use super::datagram::{Content, Datagram, Transport};
use super::time::{MILLI, NEVER, Nanos, SECOND};
use smallvec::SmallVec;
use std::collections::{BTreeMap, VecDeque};

/// For the frames that wait, and as much again for those after a step back.
pub const MAX_WAITING: usize = 32 << 20;
/// What a waiting frame takes besides its payload, here and in the search for its copies.
pub const OVERHEAD: usize = 512;
/// A smaller difference between two clocks is not told from the packet's own delay.
const FIRST_SKEW: Nanos = 100 * MILLI;
/// Once two clocks are aligned, the delays of both directions may add up.
const LATER_SKEW: Nanos = SECOND;

/// A frame that waits, or one datagram of it.
pub struct Waiting {
    pub slot: Slot,
    /// 0 if the search for copies has passed it over.
    pub ticket: Ticket,
    whole: Option<Box<Owned>>,
}

/// What a batch keeps beside a slot.
struct Owned {
    content: Content,
    transport: Transport,
    payload: SmallVec<[u8; 64]>,
    missing: usize,
    fragments: Vec<u64>,
}

impl Waiting {
    pub fn new(slot: &Slot, whole: Option<Whole<'_>>) -> Self {
        let owned = |whole: Whole<'_>| {
            let Datagram { transport, payload, missing, fragments, .. } = whole.datagram();
            let (payload, fragments) = (SmallVec::from_slice(payload), fragments.to_vec());
            Box::new(Owned { content: whole.content(), transport, payload, missing, fragments })
        };
        Self { slot: *slot, ticket: 0, whole: whole.map(owned) }
    }

    pub fn datagram(&self) -> Option<(Datagram<'_>, Content)> {
        let Some(whole) = &self.whole else { return Some((self.slot.media()?, Content::Media)) };
        let datagram = self.slot.datagram(&whole.payload, whole.missing);
        Some((Datagram { transport: whole.transport, fragments: &whole.fragments, ..datagram }, whole.content))
    }

    pub fn is_control(&self) -> bool {
        self.whole.as_ref().is_some_and(|it| it.content == Content::Control)
    }

    pub fn size(&self) -> usize {
        OVERHEAD + self.whole.as_ref().map_or(0, |it| it.payload.len() + 8 * it.fragments.len())
    }

    pub fn sighting(&self) -> Option<Sighting> {
        self.datagram().map(|(datagram, content)| Sighting::of(&datagram, content, self.slot.point))
    }

    /// Its place among the frames of its point.
    fn turn(&self) -> (Nanos, u64) {
        (self.slot.stamp.time, self.slot.stamp.frame)
    }
}

#[derive(Default)]
struct Point {
    /// Those that came in order, which is nearly all.
    in_order: VecDeque<Waiting>,
    /// The others, by their turns and then by arrival.
    stragglers: BTreeMap<((Nanos, u64), u64), Waiting>,
    /// What brings its times to the common clock.
    shift: Nanos,
    is_aligned: bool,
    has_released: bool,
    control: u64,
}

impl Point {
    fn common(&self, time: Nanos) -> Nanos {
        time.saturating_add(self.shift).clamp(0, NEVER)
    }

    /// The turn of its next frame, and whether that is a straggler.
    fn next(&self) -> Option<((Nanos, u64), bool)> {
        let usual = self.in_order.front().map(|it| (it.turn(), false));
        if self.stragglers.is_empty() {
            return usual;
        }
        usual.into_iter().chain(self.stragglers.keys().next().map(|&(turn, _)| (turn, true))).min()
    }
}

#[derive(Default)]
pub struct Queue {
    points: Vec<Point>,
    stragglers: u64,
    len: usize,
    size: usize,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.len
    }

    /// In octets.
    pub fn size(&self) -> usize {
        self.size
    }

    fn point(&mut self, point: u8) -> &mut Point {
        let index = usize::from(point);
        if index >= self.points.len() {
            self.points.resize_with(index + 1, Point::default);
        }
        &mut self.points[index]
    }

    /// On the common clock.
    pub fn time(&self, frame: &Waiting) -> Nanos {
        let time = frame.slot.stamp.time;
        self.points.get(usize::from(frame.slot.point)).map_or(time, |point| point.common(time))
    }

    /// The control packets that have come from a point.
    pub fn control(&self, point: u8) -> u64 {
        self.points.get(usize::from(point)).map_or(0, |it| it.control)
    }

    pub fn push(&mut self, frame: Waiting) {
        (self.len, self.size) = (self.len + 1, self.size + frame.size());
        let (number, is_alone, point) = (self.stragglers, self.points.len() == 1, self.point(frame.slot.point));
        point.control += u64::from(frame.is_control());
        if point.in_order.back().is_none_or(|last| last.slot.stamp.time <= frame.slot.stamp.time) {
            // Growing step by step leaves as much memory behind as it ends with. But a ring comes to use all its
            // room, so several cannot each have room for all.
            if point.in_order.len() == BATCH_LEN && is_alone {
                point.in_order.reserve_exact(MAX_WAITING / OVERHEAD - BATCH_LEN);
            }
            return point.in_order.push_back(frame);
        }
        point.stragglers.insert((frame.turn(), number), frame);
        self.stragglers += 1;
    }

    /// The earliest frame, if its time on the common clock is no later than `until`.
    pub fn pop(&mut self, until: Nanos) -> Option<(Nanos, Waiting)> {
        let mut earliest: Option<((Nanos, u64), bool, &mut Point)> = None;
        for point in &mut self.points {
            let Some(((time, frame), is_straggler)) = point.next() else { continue };
            let turn = (point.common(time), frame);
            if turn.0 <= until && earliest.as_ref().is_none_or(|&(best, ..)| turn < best) {
                earliest = Some((turn, is_straggler, point));
            }
        }
        let ((time, _), is_straggler, point) = earliest?;
        let frame = if is_straggler { point.stragglers.pop_first()?.1 } else { point.in_order.pop_front()? };
        point.has_released = true;
        (self.len, self.size) = (self.len - 1, self.size - frame.size());
        Some((time, frame))
    }

    /// What waits at a point with a recorded time after this.
    pub fn after(&self, point: u8, time: Nanos) -> impl Iterator<Item = &Waiting> {
        self.points.get(usize::from(point)).into_iter().flat_map(move |Point { in_order, stragglers, .. }| {
            let usual = in_order.range(in_order.partition_point(|it| it.slot.stamp.time <= time)..);
            usual.chain(stragglers.range(((time, u64::MAX), 0)..).map(|(_, frame)| frame))
        })
    }

    /// All that waits, in the order of the file.
    pub fn all_mut(&mut self) -> Vec<&mut Waiting> {
        let frames = self.points.iter_mut().flat_map(|it| it.in_order.iter_mut().chain(it.stragglers.values_mut()));
        let mut frames: Vec<_> = frames.collect();
        frames.sort_by_key(|it| it.slot.stamp.frame);
        frames
    }

    /// Whether `point` is the better one to take a packet from: it sees clearly more, as the server's does.
    pub fn prefers(&self, point: u8, other: u8) -> bool {
        let [ours, theirs] = [point, other].map(|it| self.control(it));
        if ours.abs_diff(theirs) > ours.min(theirs) / 4 { ours > theirs } else { point < other }
    }

    /// Takes two sightings of one packet as one moment. The point that has had less effect so far gives way.
    pub fn align(&mut self, sightings: [&Sighting; 2]) {
        let [first, second] = sightings.map(|it| {
            let point = self.point(it.point);
            let is_aligned = std::mem::replace(&mut point.is_aligned, true);
            ((point.has_released, is_aligned, point.control), it.time.saturating_add(point.shift), it.point)
        });
        let ((_, right, _), ((_, was_aligned, _), wrong, point)) =
            if first.0 >= second.0 { (first, second) } else { (second, first) };
        let skew = right.saturating_sub(wrong);
        // A short message without an identification may have been paired with its own repeat.
        let is_unique = sightings[0].has_id_of(sightings[1]) || sightings[0].content != Content::Control;
        let is_off = if was_aligned {
            is_unique && skew.saturating_abs() > LATER_SKEW
        } else {
            skew.saturating_abs() > FIRST_SKEW
        };
        if is_off {
            let point = self.point(point);
            point.shift = point.shift.saturating_add(skew);
        }
    }
}
