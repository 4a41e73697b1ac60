//! Where datagrams leave the capture layer: they get their steady time here, and what was mended is counted.

use super::address::Endpoint;
use super::batch::{Batch, Origin, Slot};
use super::copies::{CopyDifferences, PacketFingerprint, SignallingHistory};
use super::count::Count;
use super::datagram::{ContentKind, Datagram};
use super::dissect::Skipped;
use super::frame::{Error, Halt, Totals};
use super::time::{Clock, MICRO, Nanos, SECOND, Stamp};

/// Converters such as text2pcap number their frames a microsecond apart, or give them all one time.
const MADE_UP_STEP: Nanos = 2 * MICRO;
/// Fewer frames than this can be one burst.
const BURST: u64 = 6;

/// Takes the datagrams of a capture.
pub trait DatagramSink {
    /// Whether these octets start with one of the RTCP APP packets that are looked for.
    fn is_message(bytes: &[u8]) -> bool;
    /// Whether the second payload is an answer to the first. That orders frames with one time.
    fn provokes(first: &[u8], second: &[u8]) -> bool;
    /// Takes the next datagrams. The sink may keep the batch and leave another in its place.
    fn take(&mut self, batch: &mut Batch);
    /// A batch has been read, and the input may have halted. `so_far` sums up the reading until now.
    fn on_progress(&mut self, _halt: Option<&Halt>, _so_far: impl FnOnce() -> CaptureSummary) {}
    /// Whether the signalling so far names this address. Of the two sides of a NAT, the named one is handed on.
    fn is_named(&mut self, address: Endpoint) -> bool;
    /// Whether to stop reading.
    fn has_enough(&self) -> bool;
}

/// What it took to give each datagram once and in time order.
#[derive(Clone, Copy, Debug, Default)]
pub struct Repairs {
    /// Copies of control packets that were left out, and of others.
    pub copies: Count,
    pub other_copies: u64,
    pub differences: CopyDifferences,
    /// How many of the control packets among them were in a stretch of time that the file has twice.
    pub overlapping: u64,
    /// Control packets that only the second run through such a stretch has. They came too late to be handed on.
    pub late: Count,
    /// Frames that were noticeably out of order and were put in their place, and by how much at most.
    pub moved: Count,
    pub moved_by: Nanos,
    /// Frames that could not wait for the whole window, for lack of room.
    pub released_early: Count,
    pub aliases_over_limit: u64,
}

/// All that reading has shown about the capture itself.
#[derive(Default)]
pub struct CaptureSummary {
    pub totals: Totals,
    pub skipped: Skipped,
    pub clock: Clock,
    pub has_usable_times: bool,
    pub repairs: Repairs,
    /// The frame with which time ended.
    pub last: Stamp,
    /// Why the capture could not be read to its end.
    pub error: Option<Error>,
    /// Joined files that were not read, since they have the traffic of others and could not be aligned with those.
    pub unaligned_files: Vec<String>,
}

impl CaptureSummary {
    /// For a capture of which nothing could be read.
    pub fn of_failure(error: Error) -> Self {
        Self { error: Some(error), ..Self::default() }
    }

    /// Takes in what another capture point has lost or left unread. Its frame numbers go on from `frames_before`.
    pub(super) fn add_point(&mut self, other: Self, frames_before: u64) {
        self.totals.frames += other.totals.frames;
        self.totals.dropped = self.totals.dropped.saturating_add(other.totals.dropped);
        self.totals.cut_at = self.totals.cut_at.or(other.totals.cut_at);
        self.has_usable_times &= other.has_usable_times;
        self.error = self.error.take().or(other.error);
        self.skipped.add(other.skipped, frames_before);
    }
}

/// How far time has come.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub clock: Clock,
    /// The frame that time has moved on to.
    pub now: Stamp,
    /// Whether a frame had a time that is no whole second.
    has_fractions: bool,
}

impl Progress {
    /// Moves on to a frame that has this `time` on the common clock.
    pub fn advance(&mut self, Origin { stamp, is_timed, .. }: Origin, time: Nanos) {
        self.now = Stamp { time: stamp.time, ..self.clock.stamp(stamp.frame, is_timed.then_some(time)) };
        self.has_fractions = self.has_fractions || stamp.time % SECOND != 0;
    }

    /// The summary of a capture that has been read up to here without an error.
    pub fn summary(&self, totals: Totals, skipped: Skipped, repairs: Repairs) -> CaptureSummary {
        let has_usable_times = self.has_usable_times(totals.frames);
        let Self { clock, now: last, .. } = *self;
        CaptureSummary { totals, skipped, clock, has_usable_times, repairs, last, ..CaptureSummary::default() }
    }

    /// Whether the times of the first `frames` can be those at which they were on the wire. They cannot if most frames
    /// have none, if they are on average at most `MADE_UP_STEP` apart, or if a busy capture has only whole seconds.
    pub fn has_usable_times(&self, frames: u64) -> bool {
        let is_made_up = self.now.at / MADE_UP_STEP <= frames as Nanos;
        let is_rounded = !self.has_fractions && frames > BURST * (BURST + (self.now.at / SECOND) as u64);
        (frames < BURST || !is_made_up && !is_rounded) && self.clock.untimed * 2 <= frames
    }
}

pub struct DatagramOutput<'s, S> {
    pub sink: &'s mut S,
    /// Collects the datagrams that are handed on one by one, until the sink gets them together.
    batch: Batch,
    pub progress: Progress,
    pub history: SignallingHistory,
    pub repairs: Repairs,
}

impl<'s, S: DatagramSink> DatagramOutput<'s, S> {
    pub fn new(sink: &'s mut S) -> Self {
        Self {
            sink,
            batch: Batch::default(),
            progress: Progress::default(),
            history: SignallingHistory::default(),
            repairs: Repairs::default(),
        }
    }

    pub fn has_enough(&self) -> bool {
        self.sink.has_enough()
    }

    pub fn report_progress(&mut self, halt: Option<&Halt>, totals: Totals, skipped: &Skipped) {
        let Self { sink, progress, repairs, .. } = self;
        sink.on_progress(halt, || progress.summary(totals, skipped.clone(), *repairs));
    }

    /// The latest time on the common clock that has gone on.
    pub fn latest(&self) -> Nanos {
        self.progress.clock.latest()
    }

    /// A frame's stamp with the present steady time, for counting a frame that has not gone on.
    pub fn dated(&self, stamp: Stamp) -> Stamp {
        Stamp { at: self.progress.now.at, ..stamp }
    }

    /// Hands on a whole batch that has its stamps, and leaves it empty.
    pub fn deliver(&mut self, batch: &mut Batch) {
        self.flush();
        give(self.sink, batch);
    }

    /// Gives the sink all that has been handed on.
    pub fn flush(&mut self) {
        give(self.sink, &mut self.batch);
    }

    pub fn is_named(&mut self, address: Endpoint) -> bool {
        self.flush();
        self.sink.is_named(address)
    }

    /// Hands on a frame that has this `time` on the common clock, and no more than its slot holds.
    pub fn hand_on_slot(&mut self, slot: &Slot, time: Nanos) {
        let now = self.move_on(slot.origin(), time);
        self.batch.push_slot(slot, now.stamp);
    }

    /// Hands on a datagram that has this `time` on the common clock. Signalling that equals a packet just before it is
    /// counted as a copy.
    pub fn hand_on(&mut self, origin: Origin, time: Nanos, datagram: &Datagram<'_>, content: ContentKind) {
        let now = self.move_on(origin, time);
        if !self.batch.push_if_media(now, datagram) {
            self.hand_on_full(now, datagram, content);
        }
    }

    fn move_on(&mut self, origin: Origin, time: Nanos) -> Origin {
        if self.batch.is_full() {
            self.flush();
        }
        let resets = self.progress.clock.resets;
        self.progress.advance(origin, time);
        let now = Origin { stamp: self.progress.now, ..origin };
        if self.progress.clock.resets != resets {
            self.history.clear();
            self.batch.push_restart(now);
        }
        now
    }

    fn hand_on_full(&mut self, now: Origin, datagram: &Datagram<'_>, content: ContentKind) {
        if datagram.is_signalling(content) {
            let fingerprint = PacketFingerprint::of(datagram, content, now.point);
            let copies = self.repairs.copies.count;
            let has_times = self.progress.has_usable_times(now.stamp.frame);
            if let Some(duplicate) = self.history.duplicate(&fingerprint, now.stamp.at, copies, has_times) {
                self.count_copy(now.stamp, content);
                match content {
                    ContentKind::Control => self.batch.push_full(now, datagram, content, Some(duplicate)),
                    _ => self.batch.push_nothing(now),
                }
                return;
            }
            self.history.add(&fingerprint);
        }
        self.batch.push(now, datagram, content);
    }

    pub fn count_copy(&mut self, stamp: Stamp, content: ContentKind) {
        match content {
            ContentKind::Control => self.repairs.copies.add(self.dated(stamp)),
            _ => self.repairs.other_copies += 1,
        }
    }
}

fn give(sink: &mut impl DatagramSink, batch: &mut Batch) {
    if !batch.slots().is_empty() {
        sink.take(batch);
        batch.clear();
    }
}
