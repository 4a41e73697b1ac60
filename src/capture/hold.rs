//! Holds frames back for a window of time, to put them in order and to find their copies.

use super::copies::{Sighting, Twins, Verdict, WINDOW};
use super::datagram::{Content, Datagram};
use super::outlet::{Outlet, Sink};
use super::queue::{Held, MAX_POINTS, OVERHEAD, Queue};
use super::ties::{self, MAX_TIED};
use super::time::{DISORDER, NOTICEABLE, Nanos, SECOND, Stamp};
use foldhash::HashMap;

/// For the frames that wait, and as much again for those after a step back.
pub const MAX_HELD: usize = 32 << 20;
/// Waiting frames that each frame after a step back may be compared with.
const MAX_COMPARED: usize = 256;
/// A counter that is further ahead than this is another counter.
const MAX_ID_LEAD: u16 = 1_024;
/// With nothing to mend for this long, frames need wait no more.
const CALM: Nanos = 60 * SECOND;

/// The frames after a large step back in time, until it is clear what the step means.
struct Run {
    frames: Vec<Held>,
    size: usize,
    /// The point that stepped back, and from and to which time on the common clock.
    point: u8,
    from: Nanos,
    to: Nanos,
    has_control: bool,
}

pub struct Hold {
    queue: Queue,
    twins: Twins,
    run: Option<Run>,
    /// The file goes over the time up to this once more.
    repeats_until: Option<Nanos>,
    /// The latest recorded time at each point.
    latest: [Nanos; MAX_POINTS as usize],
    /// The time on the common clock and the point of the last frame to arrive.
    last: (Nanos, u8),
    calm_since: Nanos,
    has_copies: bool,
}

fn control(held: &Held) -> Option<&Sighting> {
    held.sighting().filter(|it| it.content == Content::Control)
}

impl Hold {
    /// Starts to hold at a frame of this time, after what has gone through the outlet already.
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
            last: (outlet.clock.latest(), 0),
            calm_since: time,
            has_copies: false,
        }
    }

    /// Whether frames may go straight on again.
    pub fn is_calm(&self) -> bool {
        !self.has_copies && self.run.is_none() && self.repeats_until.is_none() && self.last.0 - self.calm_since > CALM
    }

    pub fn push(&mut self, held: Held, outlet: &mut Outlet<'_, impl Sink>) {
        let time = self.queue.time(&held);
        if let Some(run) = &mut self.run {
            let is_over = held.point == run.point && time > run.from;
            if !is_over && run.size <= MAX_HELD && !(run.has_control && time - run.to > WINDOW) {
                run.size += held.size();
                run.has_control |= control(&held).is_some();
                return run.frames.push(held);
            }
            self.end_run(outlet);
        }
        if self.repeats_until.is_some_and(|until| time <= until) {
            return self.repeat(held, outlet);
        }
        self.repeats_until = None;
        match self.step_back(&held, outlet) {
            Some(from) => {
                let (size, point, has_control) = (held.size(), held.point, control(&held).is_some());
                self.run = Some(Run { frames: vec![held], size, point, from, to: time, has_control });
            }
            None => {
                self.admit(held, outlet);
                self.release(time - WINDOW, outlet);
            }
        }
    }

    /// Lets all frames go.
    pub fn flush(&mut self, outlet: &mut Outlet<'_, impl Sink>) {
        self.end_run(outlet);
        self.release(Nanos::MAX, outlet);
        let repairs = &mut outlet.repairs;
        repairs.differences.translated = repairs.differences.translated.or(self.twins.differences.translated);
        repairs.differences.delay = repairs.differences.delay.max(self.twins.differences.delay);
        repairs.aliases_over_limit += std::mem::take(&mut self.twins.aliases.over_limit);
    }

    /// The time on the common clock that this frame is far behind: that of its own point, or of what has gone on.
    fn step_back(&self, held: &Held, outlet: &Outlet<'_, impl Sink>) -> Option<Nanos> {
        let time = self.queue.time(held);
        let behind = (self.latest[usize::from(held.point)] - held.stamp.time).max(outlet.clock.latest() - time);
        (behind > DISORDER).then(|| time + behind)
    }

    /// A step back is one of three things: a batch from another interface, a stretch that the file has twice, or
    /// another recording or clock.
    fn end_run(&mut self, outlet: &mut Outlet<'_, impl Sink>) {
        let Some(run) = self.run.take() else { return };
        if self.is_batch(&run, outlet) {
            return run.frames.into_iter().for_each(|held| self.admit(held, outlet));
        }
        self.release(Nanos::MAX, outlet);
        let (known, all) = (run.frames.iter().filter_map(control))
            .fold((0, 0), |(known, all), it| (known + usize::from(self.has_gone_on(it, outlet)), all + 1));
        // Without control packets to go by, it is a repeat if it ends on the very time that it stepped back from.
        let ends_alike = || run.frames.iter().any(|held| self.queue.time(held) == run.from);
        let is_repeat = if all > 0 { known * 4 >= all * 3 } else { ends_alike() };
        self.repeats_until = is_repeat.then(|| outlet.clock.latest());
        for (index, held) in run.frames.into_iter().enumerate() {
            if self.repeats_until.is_some_and(|until| self.queue.time(&held) <= until) {
                self.repeat(held, outlet);
            } else if !is_repeat && (index == 0 || self.step_back(&held, outlet).is_some()) {
                self.restart(held, outlet);
            } else {
                self.admit(held, outlet);
            }
        }
    }

    /// The packets from one host to another are in one batch, so a run that has none of those that it overlaps is one.
    /// So is a run whose IP identifications say that it was sent before them.
    fn is_batch(&self, run: &Run, outlet: &Outlet<'_, impl Sink>) -> bool {
        let sent = |held: &Held| held.sighting().map(|it| ((it.flow.0.host, it.flow.1.host), it.ip_id));
        let is_in_reach = |held: &Held| {
            let time = self.queue.time(held);
            time >= outlet.clock.latest() - DISORDER && time >= run.from - WINDOW
        };
        let own = || run.frames.iter().filter(|held| held.point == run.point);
        let Some(first) = own().next().filter(|_| run.frames.iter().all(is_in_reach)) else { return false };
        let first_ids: HashMap<_, _> = own().rev().filter_map(sent).collect();
        let overlapped = self.queue.after(run.point, first.stamp.time + DISORDER).take(MAX_COMPARED * run.frames.len());
        let lead = overlapped.filter_map(sent).find_map(|(hosts, id)| Some(id.wrapping_sub(*first_ids.get(&hosts)?)));
        lead.is_none_or(|lead| (1..=MAX_ID_LEAD).contains(&lead))
    }

    /// Lets this frame go next, whatever its time, and forgets the time before it.
    fn restart(&mut self, held: Held, outlet: &mut Outlet<'_, impl Sink>) {
        self.release(Nanos::MAX, outlet);
        self.twins.forget(0, 0);
        let time = self.queue.time(&held);
        (self.latest, self.last.0, self.calm_since) = ([0; _], time, time);
        self.admit(held, outlet);
        self.release(Nanos::MAX, outlet);
    }

    fn has_gone_on(&mut self, sighting: &Sighting, outlet: &Outlet<'_, impl Sink>) -> bool {
        let flow = self.twins.aliases.get(sighting.flow, sighting.time).unwrap_or(sighting.flow);
        outlet.history.has(&Sighting { flow, ..*sighting })
    }

    fn repeat(&mut self, held: Held, outlet: &mut Outlet<'_, impl Sink>) {
        let Some(sighting) = held.sighting() else { return };
        if sighting.content == Content::Control && !self.has_gone_on(sighting, outlet) {
            // The first file may have ended among frames of one time.
            if outlet.clock.latest() - self.queue.time(&held) <= NOTICEABLE {
                return self.admit(held, outlet);
            }
            return outlet.repairs.late.add(Stamp { at: outlet.now.at, ..held.stamp });
        }
        outlet.repairs.overlapping += u64::from(sighting.content == Content::Control);
        outlet.count_copy(held.stamp, sighting.content);
    }

    fn admit(&mut self, mut held: Held, outlet: &mut Outlet<'_, impl Sink>) {
        let recorded = held.stamp.time;
        if let Some(packet) = &mut held.packet {
            let original;
            (packet.ticket, original) = self.twins.add(&packet.sighting);
            if let Some(original) = original.filter(|it| it.point != held.point) {
                self.has_copies = true;
                self.queue.align([&original, &packet.sighting]);
            }
        }
        let (time, newest) = (self.queue.time(&held), self.latest.iter().copied().max().unwrap_or(0));
        if newest - recorded > NOTICEABLE && time >= outlet.clock.latest() {
            outlet.repairs.moved.add(Stamp { at: outlet.now.at, ..held.stamp });
            outlet.repairs.moved_by = outlet.repairs.moved_by.max(newest - recorded);
        }
        if time < self.last.0 || held.point != self.last.1 {
            self.calm_since = time;
        }
        self.last = (time, held.point);
        let latest = &mut self.latest[usize::from(held.point)];
        *latest = recorded.max(*latest);
        self.queue.push(held);
        loop {
            self.twins.forget(recorded, MAX_HELD / OVERHEAD);
            let is_full = self.queue.size > MAX_HELD || self.twins.len() > 2 * MAX_HELD / OVERHEAD;
            let Some((due, held)) = is_full.then(|| self.queue.pop(Nanos::MAX)).flatten() else { return };
            if time - due < SECOND {
                outlet.repairs.hurried.add(Stamp { at: outlet.now.at, ..held.stamp });
            }
            self.hand_on(due, &held, outlet);
        }
    }

    fn release<S: Sink>(&mut self, until: Nanos, outlet: &mut Outlet<'_, S>) {
        while let Some((time, held)) = self.queue.pop(until) {
            if !ties::is_coarse(held.stamp.time) {
                self.hand_on(time, &held, outlet);
                continue;
            }
            let others = std::iter::from_fn(|| self.queue.pop(time)).map(|(_, held)| held);
            let tied: Vec<_> = [held].into_iter().chain(others).take(MAX_TIED).collect();
            let packets = tied.iter().map(|held| held.packet.as_ref().map(|it| (&it.sighting, it.datagram().payload)));
            for index in ties::order(&packets.collect::<Vec<_>>(), S::provokes) {
                self.hand_on(time, &tied[index], outlet);
            }
        }
    }

    fn hand_on(&mut self, time: Nanos, held: &Held, outlet: &mut Outlet<'_, impl Sink>) {
        let (Stamp { frame, time: recorded, .. }, time) = (held.stamp, held.is_timed.then_some(time));
        if outlet.sink.has_enough() {
            return;
        }
        let Some(packet) = &held.packet else { return outlet.advance(frame, recorded, time) };
        let prefers = |point, other| self.queue.prefers(point, other);
        match self.twins.release(packet.ticket, prefers, &|address| outlet.sink.is_named(address)) {
            Verdict::Copy => {
                self.has_copies = true;
                outlet.count_copy(held.stamp, packet.sighting.content);
            }
            Verdict::Keep(flow @ (src, dst)) => {
                outlet.advance(frame, recorded, time);
                outlet.hand_on(&Datagram { src, dst, ..packet.datagram() }, &Sighting { flow, ..packet.sighting });
            }
        }
    }
}
