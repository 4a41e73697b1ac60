//! The frames in the reorder buffer, sorted by time, from capture points whose clocks may differ.
//!
//! The *common clock* is the recorded time plus a shift for each capture point. The shifts come from packets that two
//! points have both seen, so a packet that only a client captured falls into place among those of the server.

use super::batch::{BATCH_LEN, FullDatagram, Slot};
use super::copies::{EntryId, PacketFingerprint};
use super::datagram::{ContentKind, Datagram, Transport};
use super::time::{MILLI, NEVER, Nanos, SECOND};
use smallvec::SmallVec;
use std::collections::{BTreeMap, VecDeque};

/// The octets that waiting frames may take. Beyond that the earliest go on before their window is over; `capture-limit`
/// reports it once they wait for less than 1 s. The frames after a step back in time may take as much again, and the
/// step is then judged by those.
pub const MAX_WAITING: usize = 32 << 20;
/// What a waiting frame takes besides its payload, here and in the search for its copies.
pub const OVERHEAD: usize = 512;
/// Two clocks are first aligned only if they differ by more than this, which could be a packet's own delay.
const FIRST_SKEW: Nanos = 100 * MILLI;
/// Aligned clocks are shifted again only beyond this, since the delays of both directions may add up.
const LATER_SKEW: Nanos = SECOND;

/// A frame that waits, or one datagram of it.
pub struct WaitingFrame {
    pub slot: Slot,
    /// The frame's entry in the `CopyMatcher`; 0 if it has none.
    pub entry_id: EntryId,
    full: Option<Box<OwnedParts>>,
}

/// The parts of a full datagram that its slot has no room for, copied out of their batch.
struct OwnedParts {
    content: ContentKind,
    transport: Transport,
    payload: SmallVec<[u8; 64]>,
    missing: usize,
    fragments: Vec<u64>,
}

impl WaitingFrame {
    pub fn new(slot: &Slot, full: Option<FullDatagram<'_>>) -> Self {
        let owned = |full: FullDatagram<'_>| {
            let Datagram { transport, payload, missing, fragments, .. } = full.datagram();
            let payload = SmallVec::from_slice(payload);
            let fragments = fragments.to_vec();
            Box::new(OwnedParts { content: full.content(), transport, payload, missing, fragments })
        };
        Self { slot: *slot, entry_id: 0, full: full.map(owned) }
    }

    pub fn datagram(&self) -> Option<(Datagram<'_>, ContentKind)> {
        let Some(full) = &self.full else { return Some((self.slot.media()?, ContentKind::Media)) };
        let datagram = self.slot.datagram(&full.payload, full.missing);
        Some((Datagram { transport: full.transport, fragments: &full.fragments, ..datagram }, full.content))
    }

    pub fn is_control(&self) -> bool {
        self.full.as_ref().is_some_and(|it| it.content == ContentKind::Control)
    }

    pub fn size(&self) -> usize {
        OVERHEAD + self.full.as_ref().map_or(0, |it| it.payload.len() + 8 * it.fragments.len())
    }

    pub fn fingerprint(&self) -> Option<PacketFingerprint> {
        self.datagram().map(|(datagram, content)| PacketFingerprint::of(&datagram, content, self.slot.point))
    }

    /// Orders the frames of one capture point: by recorded time, and then by number.
    fn sort_key(&self) -> (Nanos, u64) {
        (self.slot.stamp.time, self.slot.stamp.frame)
    }
}

/// The waiting frames of one capture point.
#[derive(Default)]
struct PointQueue {
    /// The frames that came in order, which is nearly all.
    in_order: VecDeque<WaitingFrame>,
    /// The other frames, by their sort keys and then by arrival.
    out_of_order: BTreeMap<((Nanos, u64), u64), WaitingFrame>,
    /// What is added to this point's times to bring them to the common clock.
    shift: Nanos,
    is_aligned: bool,
    has_released: bool,
    /// The control packets that have come from this point.
    control: u64,
}

impl PointQueue {
    fn common(&self, time: Nanos) -> Nanos {
        time.saturating_add(self.shift).clamp(0, NEVER)
    }

    /// The sort key of this point's next frame, and whether that frame came out of order.
    fn next(&self) -> Option<((Nanos, u64), bool)> {
        let usual = self.in_order.front().map(|it| (it.sort_key(), false));
        if self.out_of_order.is_empty() {
            return usual;
        }
        usual.into_iter().chain(self.out_of_order.keys().next().map(|&(sort_key, _)| (sort_key, true))).min()
    }
}

/// When one capture point saw a packet, on the common clock.
struct ClockReading {
    point: u8,
    time: Nanos,
    has_released: bool,
    was_aligned: bool,
    control: u64,
}

impl ClockReading {
    /// Ranks points by how much already depends on their clocks.
    fn effect(&self) -> (bool, bool, u64) {
        (self.has_released, self.was_aligned, self.control)
    }
}

#[derive(Default)]
pub struct WaitingFrames {
    points: Vec<PointQueue>,
    /// How many frames have come out of order, which numbers their arrivals.
    out_of_order: u64,
    len: usize,
    size: usize,
}

impl WaitingFrames {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The memory that the frames take, in octets.
    pub fn size(&self) -> usize {
        self.size
    }

    fn point(&mut self, point: u8) -> &mut PointQueue {
        let index = usize::from(point);
        if index >= self.points.len() {
            self.points.resize_with(index + 1, PointQueue::default);
        }
        &mut self.points[index]
    }

    /// The time of a frame on the common clock.
    pub fn time(&self, frame: &WaitingFrame) -> Nanos {
        let time = frame.slot.stamp.time;
        self.points.get(usize::from(frame.slot.point)).map_or(time, |point| point.common(time))
    }

    /// The control packets that have come from a point.
    pub fn control(&self, point: u8) -> u64 {
        self.points.get(usize::from(point)).map_or(0, |it| it.control)
    }

    pub fn push(&mut self, frame: WaitingFrame) {
        self.len += 1;
        self.size += frame.size();
        let number = self.out_of_order;
        let is_alone = self.points.len() == 1;
        let point = self.point(frame.slot.point);
        point.control += u64::from(frame.is_control());
        if point.in_order.back().is_none_or(|last| last.slot.stamp.time <= frame.slot.stamp.time) {
            // A queue that grows step by step leaves as much memory behind as it ends with, so it gets its full size at
            // once. A ring buffer comes to touch all its room, so that is done only for a single capture point.
            if point.in_order.len() == BATCH_LEN && is_alone {
                point.in_order.reserve_exact(MAX_WAITING / OVERHEAD - BATCH_LEN);
            }
            point.in_order.push_back(frame);
            return;
        }
        point.out_of_order.insert((frame.sort_key(), number), frame);
        self.out_of_order += 1;
    }

    /// The earliest frame, if its time on the common clock is no later than `until`.
    pub fn pop(&mut self, until: Nanos) -> Option<(Nanos, WaitingFrame)> {
        let mut earliest: Option<((Nanos, u64), bool, &mut PointQueue)> = None;
        for point in &mut self.points {
            let Some(((time, frame), is_out_of_order)) = point.next() else { continue };
            let sort_key = (point.common(time), frame);
            if sort_key.0 <= until && earliest.as_ref().is_none_or(|&(best, ..)| sort_key < best) {
                earliest = Some((sort_key, is_out_of_order, point));
            }
        }
        let ((time, _), is_out_of_order, point) = earliest?;
        let frame = if is_out_of_order { point.out_of_order.pop_first()?.1 } else { point.in_order.pop_front()? };
        point.has_released = true;
        self.len -= 1;
        self.size -= frame.size();
        Some((time, frame))
    }

    /// What waits at a point with a recorded time after this.
    pub fn after(&self, point: u8, time: Nanos) -> impl Iterator<Item = &WaitingFrame> {
        self.points.get(usize::from(point)).into_iter().flat_map(
            move |PointQueue { in_order, out_of_order, .. }| {
                let usual = in_order.range(in_order.partition_point(|it| it.slot.stamp.time <= time)..);
                usual.chain(out_of_order.range(((time, u64::MAX), 0)..).map(|(_, frame)| frame))
            },
        )
    }

    /// All that waits, in the order of the file.
    pub fn all_mut(&mut self) -> Vec<&mut WaitingFrame> {
        let frames = self.points.iter_mut().flat_map(|it| it.in_order.iter_mut().chain(it.out_of_order.values_mut()));
        let mut frames: Vec<_> = frames.collect();
        frames.sort_by_key(|it| it.slot.stamp.frame);
        frames
    }

    /// Whether a packet that two points have seen is better taken from `point`. The better one sees clearly more
    /// control packets, as that at a server does, or else has the lower number.
    pub fn prefers(&self, point: u8, other: u8) -> bool {
        let [ours, theirs] = [point, other].map(|it| self.control(it));
        if ours.abs_diff(theirs) > ours.min(theirs) / 4 { ours > theirs } else { point < other }
    }

    /// Takes two appearances of one packet for one moment, and shifts the clock of the point that has had less effect
    /// so far.
    pub fn align(&mut self, original: &PacketFingerprint, copy: &PacketFingerprint) {
        let [first, second] = [original, copy].map(|seen| {
            let point = self.point(seen.point);
            ClockReading {
                point: seen.point,
                time: seen.time.saturating_add(point.shift),
                has_released: point.has_released,
                was_aligned: std::mem::replace(&mut point.is_aligned, true),
                control: point.control,
            }
        });
        let (kept, shifted) = if first.effect() >= second.effect() { (first, second) } else { (second, first) };
        let skew = kept.time.saturating_sub(shifted.time);
        // A short message without an identification may have been paired with its own repeat.
        let is_unique = original.has_id_of(copy) || original.content != ContentKind::Control;
        let is_off = if shifted.was_aligned {
            is_unique && skew.saturating_abs() > LATER_SKEW
        } else {
            skew.saturating_abs() > FIRST_SKEW
        };
        if is_off {
            let point = self.point(shifted.point);
            point.shift = point.shift.saturating_add(skew);
        }
    }
}
