//! The reorder buffer: frames wait in it for `WINDOW`, to be put in order and to have their copies found.
//!
//! A step back in time of up to `DISORDER` is mended by sorting. After a larger one, the following frames are collected
//! until they show which of three things has happened:
//!
//! - Another interface's frames were written late. They are put in order like any others.
//! - The file has a stretch of time twice, as where overlapping files were concatenated. The second is left out. A
//!   control packet that only the second has comes too late, and is counted in `Repairs::late`. An overlap that is
//!   longer than the `SignallingHistory` is not recognised, and counts as the next case.
//! - The clock was set, or another recording starts. The frames go on in the order of the file, after a restart.

use super::batch::{BATCH_LEN, Batch, MAX_POINTS};
use super::copies::{CopyDecision, CopyMatcher, PacketFingerprint, WINDOW, is_sample};
use super::datagram::Datagram;
use super::order_check::ReasonToWait;
use super::output::{DatagramOutput, DatagramSink};
use super::queue::{MAX_WAITING, OVERHEAD, WaitingFrame, WaitingFrames};
use super::ties::{self, MAX_TIED};
use super::time::{DISORDER, NOTICEABLE, Nanos, SECOND};
use foldhash::HashMap;

/// Waiting frames that each frame after a step back may be compared with.
const MAX_COMPARED: usize = 256;
/// An IP identification that is further ahead of another than this comes from another counter.
const MAX_ID_LEAD: u16 = 1_024;
/// Waiting ends after this much capture time with nothing to mend, unless there were copies.
const CALM: Nanos = 60 * SECOND;
/// How long frames wait after a weak reason: until a whole window of copies has had its time to come.
pub const WEAK_WAIT: Nanos = 2 * WINDOW;

/// The frames after a large step back in time, until it is clear what the step means.
struct StepBack {
    frames: Vec<WaitingFrame>,
    size: usize,
    /// The point that stepped back, and from and to which time on the common clock.
    point: u8,
    from: Nanos,
    to: Nanos,
    has_control: bool,
}

pub struct ReorderBuffer {
    queue: WaitingFrames,
    matcher: CopyMatcher,
    step_back: Option<StepBack>,
    /// While the file goes over a stretch of time once more: the end of that stretch.
    repeats_until: Option<Nanos>,
    /// The latest recorded time at each point, and at any.
    latest: [Nanos; MAX_POINTS as usize],
    newest: Nanos,
    /// The time on the common clock of the last frame to arrive, and its capture point.
    last_time: Nanos,
    last_point: u8,
    /// A bit for each point that has had a frame.
    points: u64,
    /// When waiting may end, if nothing more is to be mended by then.
    calm_at: Nanos,
    /// Whether a copy has been found. Until then, only samples (`is_sample`) are searched for copies.
    has_copies: bool,
}

impl ReorderBuffer {
    /// Starts at a frame of this time, after what has gone to the output already.
    pub fn new(output: &DatagramOutput<'_, impl DatagramSink>, time: Nanos) -> Self {
        let mut matcher = CopyMatcher::default();
        // After a step back, the past may be another recording.
        let past = output.history.since(time - WINDOW).filter(|it| it.time <= time + DISORDER);
        for fingerprint in past {
            matcher.add_past(fingerprint);
        }
        Self {
            queue: WaitingFrames::default(),
            matcher,
            step_back: None,
            repeats_until: None,
            latest: [0; _],
            newest: 0,
            last_time: output.latest(),
            last_point: 0,
            points: 0,
            calm_at: time,
            has_copies: false,
        }
    }

    /// Notes that there was a reason to wait at this time.
    pub fn wait_from(&mut self, time: Nanos, reason: ReasonToWait) {
        let wait = match reason {
            ReasonToWait::Weak => WEAK_WAIT,
            ReasonToWait::Strong => CALM,
        };
        self.calm_at = self.calm_at.max(time + wait);
    }

    /// If frames need wait no more, lets all go, and gives a bit for each capture point that has shown itself to be in
    /// order and free of copies.
    pub fn end_if_calm(&mut self, output: &mut DatagramOutput<'_, impl DatagramSink>) -> Option<u64> {
        if self.has_copies || self.step_back.is_some() || self.repeats_until.is_some() || self.last_time <= self.calm_at
        {
            return None;
        }
        self.flush(output);
        let points = (0..MAX_POINTS as u8).filter(|&point| point == self.last_point || self.queue.control(point) > 0);
        (!self.has_copies).then(|| points.map(|point| 1 << point).sum())
    }

    /// Takes the frames of a batch, and leaves it empty.
    pub fn take(&mut self, batch: &mut Batch, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        let mut full_datagrams = batch.full_datagrams();
        for slot in batch.slots() {
            self.push(WaitingFrame::new(slot, slot.full_content().and_then(|_| full_datagrams.next())), output);
        }
        drop(full_datagrams);
        batch.clear();
        if self.step_back.is_none() {
            // A batch's worth of frames always stays: where frames are few, a longer wait costs nothing and brings more
            // evidence.
            self.release(self.last_time - WINDOW, BATCH_LEN, output);
        }
    }

    /// Lets go the frames that have waited for the window.
    pub fn release_due(&mut self, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        if self.step_back.is_none() {
            self.release(self.last_time - WINDOW, 0, output);
        }
    }

    /// Lets all frames go.
    pub fn flush(&mut self, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        self.resolve_step_back(output);
        self.release_all(output);
        let repairs = &mut output.repairs;
        repairs.differences.translated = repairs.differences.translated.or(self.matcher.differences.translated);
        repairs.differences.delay = repairs.differences.delay.max(self.matcher.differences.delay);
        repairs.aliases_over_limit += std::mem::take(&mut self.matcher.aliases.over_limit);
    }

    fn push(&mut self, frame: WaitingFrame, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        let time = self.queue.time(&frame);
        let point = frame.slot.point;
        if let Some(step_back) = &mut self.step_back {
            let is_over = point == step_back.point && time > step_back.from;
            if !is_over && step_back.size <= MAX_WAITING && !(step_back.has_control && time - step_back.to > WINDOW) {
                step_back.size += frame.size();
                step_back.has_control |= frame.is_control();
                step_back.frames.push(frame);
                return;
            }
            self.resolve_step_back(output);
        }
        if self.repeats_until.is_some_and(|until| time <= until) {
            self.take_repeated(frame, output);
            return;
        }
        self.repeats_until = None;
        match self.stepped_back_from(&frame, output) {
            Some(from) => {
                let size = frame.size();
                let has_control = frame.is_control();
                self.step_back = Some(StepBack { frames: vec![frame], size, point, from, to: time, has_control });
            }
            None => self.admit(frame, output),
        }
    }

    /// If a frame is far behind the latest time of its own point, or behind what has gone on: that later time, on the
    /// common clock.
    fn stepped_back_from(&self, frame: &WaitingFrame, output: &DatagramOutput<'_, impl DatagramSink>) -> Option<Nanos> {
        let time = self.queue.time(frame);
        let behind = (self.latest[usize::from(frame.slot.point)] - frame.slot.stamp.time).max(output.latest() - time);
        (behind > DISORDER).then(|| time + behind)
    }

    /// Decides what the pending step back means, and deals with the frames that were collected after it.
    fn resolve_step_back(&mut self, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        let Some(step_back) = self.step_back.take() else { return };
        if self.is_from_other_interface(&step_back, output) {
            for frame in step_back.frames {
                self.admit(frame, output);
            }
            return;
        }
        self.release_all(output);
        let mut control = 0;
        let mut known = 0;
        for fingerprint in step_back.frames.iter().filter(|it| it.is_control()).filter_map(WaitingFrame::fingerprint) {
            control += 1;
            known += usize::from(self.has_gone_on(&fingerprint, output));
        }
        // The frames are a repeat if three in four of their control packets have gone on before. Without control
        // packets, they are one if they come to the very time that was stepped back from.
        let ends_alike = || step_back.frames.iter().any(|frame| self.queue.time(frame) == step_back.from);
        let is_repeat = if control > 0 { known * 4 >= control * 3 } else { ends_alike() };
        self.repeats_until = is_repeat.then(|| output.latest());
        for (index, frame) in step_back.frames.into_iter().enumerate() {
            if self.repeats_until.is_some_and(|until| self.queue.time(&frame) <= until) {
                self.take_repeated(frame, output);
            } else if !is_repeat && (index == 0 || self.stepped_back_from(&frame, output).is_some()) {
                self.restart(frame, output);
            } else {
                self.admit(frame, output);
            }
        }
    }

    /// Whether the frames after a step back are another interface's. All packets from one host to another come from one
    /// interface, so they are if they share no pair of hosts with the waiting frames that they overlap. They also are
    /// if their IP identifications say that they were sent before those.
    fn is_from_other_interface(&self, step_back: &StepBack, output: &DatagramOutput<'_, impl DatagramSink>) -> bool {
        let sent = |frame: &WaitingFrame| frame.datagram().map(|(it, _)| ((it.src.host, it.dst.host), it.ip_id));
        let is_in_reach = |frame: &WaitingFrame| {
            let time = self.queue.time(frame);
            time >= output.latest() - DISORDER && time >= step_back.from - WINDOW
        };
        let own = || step_back.frames.iter().filter(|frame| frame.slot.point == step_back.point);
        let Some(first) = own().next().filter(|_| step_back.frames.iter().all(is_in_reach)) else { return false };
        let first_ids: HashMap<_, _> = own().rev().filter_map(sent).collect();
        let overlapped = self.queue.after(step_back.point, first.slot.stamp.time + DISORDER);
        let mut overlapped = overlapped.take(MAX_COMPARED * step_back.frames.len()).filter_map(sent);
        let lead = overlapped.find_map(|(hosts, id)| Some(id.wrapping_sub(*first_ids.get(&hosts)?)));
        lead.is_none_or(|lead| (1..=MAX_ID_LEAD).contains(&lead))
    }

    /// Lets this frame go next, whatever its time, and forgets the time before it.
    fn restart(&mut self, frame: WaitingFrame, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        self.release_all(output);
        self.matcher.forget(0, 0);
        let time = self.queue.time(&frame);
        self.latest = [0; _];
        self.newest = 0;
        self.last_time = time;
        self.calm_at = time + CALM;
        self.admit(frame, output);
        self.release_all(output);
    }

    /// Whether the output has had this packet already, at the same time.
    fn has_gone_on(&mut self, fingerprint: &PacketFingerprint, output: &DatagramOutput<'_, impl DatagramSink>) -> bool {
        let flow = self.matcher.aliases.get(fingerprint.flow, fingerprint.time).unwrap_or(fingerprint.flow);
        output.history.has(&PacketFingerprint { flow, ..*fingerprint })
    }

    /// Takes a frame of a stretch of time that the file has for the second time.
    fn take_repeated(&mut self, frame: WaitingFrame, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        let Some(fingerprint) = frame.fingerprint() else { return };
        if frame.is_control() && !self.has_gone_on(&fingerprint, output) {
            // The first file may have ended among frames of one time.
            if output.latest() - self.queue.time(&frame) <= NOTICEABLE {
                self.admit(frame, output);
                return;
            }
            output.repairs.late.add(output.dated(frame.slot.stamp));
            return;
        }
        output.repairs.overlapping += u64::from(frame.is_control());
        output.count_copy(frame.slot.stamp, fingerprint.content);
    }

    /// Lets a frame wait. If that takes too much memory, the earliest frames go on before their time.
    fn admit(&mut self, mut frame: WaitingFrame, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        if frame.datagram().is_some_and(|(it, content)| self.has_copies || is_sample(it.payload, content)) {
            self.enter_in_matcher(&mut frame);
        }
        let time = self.queue.time(&frame);
        let recorded = frame.slot.stamp.time;
        let point = frame.slot.point;
        if self.newest - recorded > NOTICEABLE && time >= output.latest() {
            output.repairs.moved.add(output.dated(frame.slot.stamp));
            output.repairs.moved_by = output.repairs.moved_by.max(self.newest - recorded);
        }
        // A point without control packets has yet to show that it has no copies of another's.
        if time < self.last_time || point != self.last_point && self.queue.control(point) == 0 {
            self.calm_at = time + CALM;
        }
        let latest = &mut self.latest[usize::from(point)];
        *latest = recorded.max(*latest);
        self.newest = recorded.max(self.newest);
        self.last_time = time;
        self.last_point = point;
        self.points |= 1 << point;
        self.queue.push(frame);
        while self.queue.size() >= MAX_WAITING || self.matcher.len() > 2 * MAX_WAITING / OVERHEAD {
            let Some((due, frame)) = self.queue.pop(Nanos::MAX) else { return };
            if time - due < SECOND {
                output.repairs.released_early.add(output.dated(frame.slot.stamp));
            }
            self.release_next(due, frame, output);
        }
    }

    /// Enters a frame that is about to wait in the search for copies.
    fn enter_in_matcher(&mut self, frame: &mut WaitingFrame) {
        let Some((datagram, content)) = frame.datagram() else { return };
        let fingerprint = PacketFingerprint::of(&datagram, content, frame.slot.point);
        let (entry_id, original) = self.matcher.add(&fingerprint, is_sample(datagram.payload, content));
        frame.entry_id = entry_id;
        if let Some(original) = original.filter(|it| it.point != fingerprint.point) {
            self.queue.align(&original, &fingerprint);
        }
        if original.is_some() || self.matcher.knows_doubling() {
            self.on_copy();
        }
    }

    /// From the first copy on, all frames are searched, and so are those that still wait.
    fn on_copy(&mut self) {
        if !std::mem::replace(&mut self.has_copies, true) {
            for frame in self.queue.all_mut().into_iter().filter(|it| it.entry_id == 0) {
                frame.entry_id = frame.fingerprint().map_or(0, |fingerprint| self.matcher.add(&fingerprint, false).0);
            }
        }
    }

    fn release_all(&mut self, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        self.release(Nanos::MAX, 0, output);
    }

    /// Lets frames go up to a time, for as long as more than `keep` wait.
    fn release(&mut self, until: Nanos, keep: usize, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        while self.queue.len() > keep
            && let Some((time, frame)) = self.queue.pop(until)
        {
            self.release_next(time, frame, output);
        }
    }

    fn release_next(&mut self, time: Nanos, frame: WaitingFrame, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        if ties::is_coarse(frame.slot.stamp.time) || frame.is_control() && self.points.count_ones() > 1 {
            self.release_tied(time, frame, output);
        } else {
            self.hand_on(time, &frame, output);
        }
    }

    fn release_tied<S: DatagramSink>(&mut self, time: Nanos, first: WaitingFrame, output: &mut DatagramOutput<'_, S>) {
        let others = std::iter::from_fn(|| self.queue.pop(time)).map(|(_, frame)| frame);
        let tied: Vec<_> = [first].into_iter().chain(others).take(MAX_TIED).collect();
        for index in ties::order(&tied.iter().map(WaitingFrame::datagram).collect::<Vec<_>>(), S::provokes) {
            self.hand_on(time, &tied[index], output);
        }
    }

    fn hand_on(&mut self, time: Nanos, frame: &WaitingFrame, output: &mut DatagramOutput<'_, impl DatagramSink>) {
        if frame.entry_id != 0 {
            self.hand_on_unless_copy(time, frame, output);
        } else if let Some((datagram, content)) = frame.slot.full_content().and_then(|_| frame.datagram()) {
            output.hand_on(frame.slot.origin(), time, &datagram, content);
        } else {
            output.hand_on_slot(&frame.slot, time);
        }
    }

    fn hand_on_unless_copy(
        &mut self,
        time: Nanos,
        frame: &WaitingFrame,
        output: &mut DatagramOutput<'_, impl DatagramSink>,
    ) {
        let Some((datagram, content)) = frame.datagram() else { return };
        let prefers = |point, other| self.queue.prefers(point, other);
        match self.matcher.release(frame.entry_id, prefers, &mut |address| output.is_named(address)) {
            CopyDecision::Copy => {
                output.count_copy(frame.slot.stamp, content);
                self.on_copy();
            }
            CopyDecision::Keep((src, dst)) => {
                output.hand_on(frame.slot.origin(), time, &Datagram { src, dst, ..datagram }, content);
            }
        }
        self.matcher.forget(frame.slot.stamp.time, MAX_WAITING / OVERHEAD);
    }
}
