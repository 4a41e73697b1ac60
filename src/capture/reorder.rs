//! The reorder buffer: frames wait in it for a window of time, to be put in order and to have their copies found.

use super::batch::{BATCH_LEN, Batch, MAX_POINTS};
use super::copies::{Sighting, Twins, Verdict, WINDOW, is_sample};
use super::datagram::Datagram;
use super::outlet::{Outlet, Sink};
use super::queue::{MAX_WAITING, OVERHEAD, Queue, Waiting};
use super::ties::{self, MAX_TIED};
use super::time::{DISORDER, NOTICEABLE, Nanos, SECOND};
use foldhash::HashMap;

/// Waiting frames that each frame after a step back may be compared with.
const MAX_COMPARED: usize = 256;
/// A counter that is further ahead than this is another counter.
const MAX_ID_LEAD: u16 = 1_024;
/// With nothing to mend for this long, frames need wait no more.
const CALM: Nanos = 60 * SECOND;
/// A weak reason is settled once a window of copies has had its time to come.
pub const WEAK_WAIT: Nanos = 2 * WINDOW;

/// The frames after a large step back in time, until it is clear what the step means.
struct Run {
    frames: Vec<Waiting>,
    size: usize,
    /// The point that stepped back, and from and to which time on the common clock.
    point: u8,
    from: Nanos,
    to: Nanos,
    has_control: bool,
}

pub struct ReorderBuffer {
    queue: Queue,
    twins: Twins,
    run: Option<Run>,
    /// The file goes over the time up to this once more.
    repeats_until: Option<Nanos>,
    /// The latest recorded time at each point, and at any.
    latest: [Nanos; MAX_POINTS as usize],
    newest: Nanos,
    /// The time on the common clock and the point of the last frame to arrive.
    last: (Nanos, u8),
    /// A bit for each point that has had a frame.
    points: u64,
    calm_at: Nanos,
    /// Until then, only samples are searched for copies.
    has_copies: bool,
}

impl ReorderBuffer {
    /// Starts at a frame of this time, after what has gone through the outlet already.
    pub fn new(outlet: &Outlet<'_, impl Sink>, time: Nanos) -> Self {
        let mut twins = Twins::default();
        // After a step back, the past may be another recording.
        let past = outlet.history.since(time - WINDOW).filter(|it| it.time <= time + DISORDER);
        past.for_each(|sighting| twins.add_past(sighting));
        Self {
            queue: Queue::default(),
            twins,
            run: None,
            repeats_until: None,
            latest: [0; _],
            newest: 0,
            last: (outlet.latest(), 0),
            points: 0,
            calm_at: time,
            has_copies: false,
        }
    }

    /// There was a reason to wait at this time.
    pub fn wait_from(&mut self, time: Nanos, is_weak: bool) {
        self.calm_at = self.calm_at.max(time + if is_weak { WEAK_WAIT } else { CALM });
    }

    /// Lets all frames go if they need wait no more. It then gives a bit for each point that has shown as much.
    pub fn end_if_calm(&mut self, outlet: &mut Outlet<'_, impl Sink>) -> Option<u64> {
        if self.has_copies || self.run.is_some() || self.repeats_until.is_some() || self.last.0 <= self.calm_at {
            return None;
        }
        self.flush(outlet);
        let points = (0..MAX_POINTS as u8).filter(|&point| point == self.last.1 || self.queue.control(point) > 0);
        (!self.has_copies).then(|| points.map(|point| 1 << point).sum())
    }

    /// Takes the frames of a batch, and leaves it empty.
    pub fn take(&mut self, batch: &mut Batch, outlet: &mut Outlet<'_, impl Sink>) {
        let mut wholes = batch.wholes();
        for slot in batch.slots() {
            self.push(Waiting::new(slot, slot.whole().and_then(|_| wholes.next())), outlet);
        }
        drop(wholes);
        batch.clear();
        if self.run.is_none() {
            // Where frames are few, a longer wait costs nothing and brings more evidence.
            self.release(self.last.0 - WINDOW, BATCH_LEN, outlet);
        }
    }

    /// Lets go the frames that have waited for the window.
    pub fn release_due(&mut self, outlet: &mut Outlet<'_, impl Sink>) {
        if self.run.is_none() {
            self.release(self.last.0 - WINDOW, 0, outlet);
        }
    }

    /// Lets all frames go.
    pub fn flush(&mut self, outlet: &mut Outlet<'_, impl Sink>) {
        self.end_run(outlet);
        self.release_all(outlet);
        let repairs = &mut outlet.repairs;
        repairs.differences.translated = repairs.differences.translated.or(self.twins.differences.translated);
        repairs.differences.delay = repairs.differences.delay.max(self.twins.differences.delay);
        repairs.aliases_over_limit += std::mem::take(&mut self.twins.aliases.over_limit);
    }

    fn push(&mut self, frame: Waiting, outlet: &mut Outlet<'_, impl Sink>) {
        let (time, point) = (self.queue.time(&frame), frame.slot.point);
        if let Some(run) = &mut self.run {
            let is_over = point == run.point && time > run.from;
            if !is_over && run.size <= MAX_WAITING && !(run.has_control && time - run.to > WINDOW) {
                run.size += frame.size();
                run.has_control |= frame.is_control();
                return run.frames.push(frame);
            }
            self.end_run(outlet);
        }
        if self.repeats_until.is_some_and(|until| time <= until) {
            return self.repeat(frame, outlet);
        }
        self.repeats_until = None;
        match self.step_back(&frame, outlet) {
            Some(from) => {
                let (size, has_control) = (frame.size(), frame.is_control());
                self.run = Some(Run { frames: vec![frame], size, point, from, to: time, has_control });
            }
            None => self.admit(frame, outlet),
        }
    }

    /// The time on the common clock that this frame is far behind: that of its own point, or of what has gone on.
    fn step_back(&self, frame: &Waiting, outlet: &Outlet<'_, impl Sink>) -> Option<Nanos> {
        let time = self.queue.time(frame);
        let behind = (self.latest[usize::from(frame.slot.point)] - frame.slot.stamp.time).max(outlet.latest() - time);
        (behind > DISORDER).then(|| time + behind)
    }

    /// A step back is one of three things: a batch from another interface, a stretch that the file has twice, or
    /// another recording or clock.
    fn end_run(&mut self, outlet: &mut Outlet<'_, impl Sink>) {
        let Some(run) = self.run.take() else { return };
        if self.is_from_other_interface(&run, outlet) {
            return run.frames.into_iter().for_each(|frame| self.admit(frame, outlet));
        }
        self.release_all(outlet);
        let (known, all) = (run.frames.iter().filter(|it| it.is_control()).filter_map(Waiting::sighting))
            .fold((0, 0), |(known, all), it| (known + usize::from(self.has_gone_on(&it, outlet)), all + 1));
        // Without control packets to go by, it is a repeat if it ends on the very time that it stepped back from.
        let ends_alike = || run.frames.iter().any(|frame| self.queue.time(frame) == run.from);
        let is_repeat = if all > 0 { known * 4 >= all * 3 } else { ends_alike() };
        self.repeats_until = is_repeat.then(|| outlet.latest());
        for (index, frame) in run.frames.into_iter().enumerate() {
            if self.repeats_until.is_some_and(|until| self.queue.time(&frame) <= until) {
                self.repeat(frame, outlet);
            } else if !is_repeat && (index == 0 || self.step_back(&frame, outlet).is_some()) {
                self.restart(frame, outlet);
            } else {
                self.admit(frame, outlet);
            }
        }
    }

    /// The packets from one host to another come from one interface, so a run that has none of those that it overlaps
    /// is another's. So is a run whose IP identifications say that it was sent before them.
    fn is_from_other_interface(&self, run: &Run, outlet: &Outlet<'_, impl Sink>) -> bool {
        let sent = |frame: &Waiting| frame.datagram().map(|(it, _)| ((it.src.host, it.dst.host), it.ip_id));
        let is_in_reach = |frame: &Waiting| {
            let time = self.queue.time(frame);
            time >= outlet.latest() - DISORDER && time >= run.from - WINDOW
        };
        let own = || run.frames.iter().filter(|frame| frame.slot.point == run.point);
        let Some(first) = own().next().filter(|_| run.frames.iter().all(is_in_reach)) else { return false };
        let first_ids: HashMap<_, _> = own().rev().filter_map(sent).collect();
        let overlapped = self.queue.after(run.point, first.slot.stamp.time + DISORDER);
        let mut overlapped = overlapped.take(MAX_COMPARED * run.frames.len()).filter_map(sent);
        let lead = overlapped.find_map(|(hosts, id)| Some(id.wrapping_sub(*first_ids.get(&hosts)?)));
        lead.is_none_or(|lead| (1..=MAX_ID_LEAD).contains(&lead))
    }

    /// Lets this frame go next, whatever its time, and forgets the time before it.
    fn restart(&mut self, frame: Waiting, outlet: &mut Outlet<'_, impl Sink>) {
        self.release_all(outlet);
        self.twins.forget(0, 0);
        let time = self.queue.time(&frame);
        (self.latest, self.newest, self.last.0, self.calm_at) = ([0; _], 0, time, time + CALM);
        self.admit(frame, outlet);
        self.release_all(outlet);
    }

    fn has_gone_on(&mut self, sighting: &Sighting, outlet: &Outlet<'_, impl Sink>) -> bool {
        let flow = self.twins.aliases.get(sighting.flow, sighting.time).unwrap_or(sighting.flow);
        outlet.history.has(&Sighting { flow, ..*sighting })
    }

    fn repeat(&mut self, frame: Waiting, outlet: &mut Outlet<'_, impl Sink>) {
        let Some(sighting) = frame.sighting() else { return };
        if frame.is_control() && !self.has_gone_on(&sighting, outlet) {
            // The first file may have ended among frames of one time.
            if outlet.latest() - self.queue.time(&frame) <= NOTICEABLE {
                return self.admit(frame, outlet);
            }
            return outlet.repairs.late.add(outlet.dated(frame.slot.stamp));
        }
        outlet.repairs.overlapping += u64::from(frame.is_control());
        outlet.count_copy(frame.slot.stamp, sighting.content);
    }

    fn admit(&mut self, mut frame: Waiting, outlet: &mut Outlet<'_, impl Sink>) {
        if frame.datagram().is_some_and(|(it, content)| self.has_copies || is_sample(it.payload, content)) {
            self.search(&mut frame);
        }
        let (time, recorded, point) = (self.queue.time(&frame), frame.slot.stamp.time, frame.slot.point);
        if self.newest - recorded > NOTICEABLE && time >= outlet.latest() {
            outlet.repairs.moved.add(outlet.dated(frame.slot.stamp));
            outlet.repairs.moved_by = outlet.repairs.moved_by.max(self.newest - recorded);
        }
        // A point without control packets has yet to show that it has no copies of another's.
        if time < self.last.0 || point != self.last.1 && self.queue.control(point) == 0 {
            self.calm_at = time + CALM;
        }
        let latest = &mut self.latest[usize::from(point)];
        (*latest, self.newest, self.last) = (recorded.max(*latest), recorded.max(self.newest), (time, point));
        self.points |= 1 << point;
        self.queue.push(frame);
        while self.queue.size() >= MAX_WAITING || self.twins.len() > 2 * MAX_WAITING / OVERHEAD {
            let Some((due, frame)) = self.queue.pop(Nanos::MAX) else { return };
            if time - due < SECOND {
                outlet.repairs.hurried.add(outlet.dated(frame.slot.stamp));
            }
            self.release_next(due, frame, outlet);
        }
    }

    /// Enters a frame that is about to wait in the search for copies.
    fn search(&mut self, frame: &mut Waiting) {
        let Some((datagram, content)) = frame.datagram() else { return };
        let sighting = Sighting::of(&datagram, content, frame.slot.point);
        let (ticket, original) = self.twins.add(&sighting, is_sample(datagram.payload, content));
        frame.ticket = ticket;
        if let Some(original) = original.filter(|it| it.point != sighting.point) {
            self.queue.align([&original, &sighting]);
        }
        if original.is_some() || self.twins.knows_doubling() {
            self.on_copy();
        }
    }

    /// From the first copy on, all frames are searched, and so are those that still wait.
    fn on_copy(&mut self) {
        if !std::mem::replace(&mut self.has_copies, true) {
            for frame in self.queue.all_mut().into_iter().filter(|it| it.ticket == 0) {
                frame.ticket = frame.sighting().map_or(0, |sighting| self.twins.add(&sighting, false).0);
            }
        }
    }

    fn release_all(&mut self, outlet: &mut Outlet<'_, impl Sink>) {
        self.release(Nanos::MAX, 0, outlet);
    }

    /// Lets frames go up to a time, for as long as more than `keep` wait.
    fn release(&mut self, until: Nanos, keep: usize, outlet: &mut Outlet<'_, impl Sink>) {
        while self.queue.len() > keep
            && let Some((time, frame)) = self.queue.pop(until)
        {
            self.release_next(time, frame, outlet);
        }
    }

    fn release_next(&mut self, time: Nanos, frame: Waiting, outlet: &mut Outlet<'_, impl Sink>) {
        if ties::is_coarse(frame.slot.stamp.time) || frame.is_control() && self.points.count_ones() > 1 {
            self.release_tied(time, frame, outlet);
        } else {
            self.hand_on(time, &frame, outlet);
        }
    }

    fn release_tied<S: Sink>(&mut self, time: Nanos, first: Waiting, outlet: &mut Outlet<'_, S>) {
        let others = std::iter::from_fn(|| self.queue.pop(time)).map(|(_, frame)| frame);
        let tied: Vec<_> = [first].into_iter().chain(others).take(MAX_TIED).collect();
        for index in ties::order(&tied.iter().map(Waiting::datagram).collect::<Vec<_>>(), S::provokes) {
            self.hand_on(time, &tied[index], outlet);
        }
    }

    fn hand_on(&mut self, time: Nanos, frame: &Waiting, outlet: &mut Outlet<'_, impl Sink>) {
        if frame.ticket != 0 {
            self.hand_on_unless_copy(time, frame, outlet);
        } else if let Some(whole) = frame.slot.whole().and_then(|_| frame.datagram()) {
            outlet.hand_on(frame.slot.origin(), time, whole);
        } else {
            outlet.hand_on_slot(&frame.slot, time);
        }
    }

    fn hand_on_unless_copy(&mut self, time: Nanos, frame: &Waiting, outlet: &mut Outlet<'_, impl Sink>) {
        let Some((datagram, content)) = frame.datagram() else { return };
        let prefers = |point, other| self.queue.prefers(point, other);
        match self.twins.release(frame.ticket, prefers, &mut |address| outlet.is_named(address)) {
            Verdict::Copy => {
                outlet.count_copy(frame.slot.stamp, content);
                self.on_copy();
            }
            Verdict::Keep((src, dst)) => {
                outlet.hand_on(frame.slot.origin(), time, (Datagram { src, dst, ..datagram }, content));
            }
        }
        self.twins.forget(frame.slot.stamp.time, MAX_WAITING / OVERHEAD);
    }
}
