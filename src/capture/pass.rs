//! One pass over a capture, which gives its datagrams each once and in time order.
//!
//! Frames are dissected into batches. Most captures are in order and have no copies, and a batch of theirs goes on as
//! it is, once the next has passed the `Screen` too. If that finds a reason, both go to a `ReorderBuffer`, and so do
//! those that follow, until all has been calm for a while.

use super::batch::Batch;
use super::dissect::Skipped;
use super::filler::Filled;
use super::frame::{Error, Halt, Totals};
use super::outlet::{Outlet, Progress, Repairs, Sink};
use super::reorder::{ReorderBuffer, WEAK_WAIT};
use super::screen::{Heed, Reason, Screen};
use super::time::{Clock, Nanos, Stamp};

/// A weak reason counts until frames have waited in vain: this many, and one in so many of all.
const WEAK_ALLOWANCE: (u64, u64) = (32_768, 64);

/// All that a pass has learnt about the capture itself.
#[derive(Default)]
pub struct Summary {
    pub totals: Totals,
    pub skipped: Skipped,
    pub clock: Clock,
    pub has_usable_times: bool,
    pub repairs: Repairs,
    /// The frame with which time ended.
    pub last: Stamp,
    /// Why the capture could not be read to its end.
    pub error: Option<Error>,
}

enum Mode {
    Start,
    Plain(Box<Plain>),
    Waiting(Box<ReorderBuffer>),
}

struct Plain {
    screen: Screen,
    /// It has passed the screen, and has yet to go on.
    previous: Batch,
    /// How far the pass and its history had come before that batch.
    before: (Progress, u64),
}

pub struct Pass<'s, S> {
    outlet: Outlet<'s, S>,
    mode: Mode,
    /// Frames that have gone through a reorder buffer.
    waited: u64,
    /// The last frame that was read.
    read: Stamp,
    error: Option<Error>,
}

impl<'s, S: Sink> Pass<'s, S> {
    pub fn new(sink: &'s mut S) -> Self {
        Self { outlet: Outlet::new(sink), mode: Mode::Start, waited: 0, read: Stamp::default(), error: None }
    }

    /// Takes the frames of a batch, leaves it empty, and says whether to read on.
    pub fn on_batch(&mut self, batch: &mut Batch, filled: Filled) -> bool {
        self.take(batch, filled.has_several_points);
        if let Some(halt) = &filled.halt {
            self.catch_up(halt);
        }
        match filled.halt {
            Some(Halt::Failed(error)) => {
                self.error = Some(*error);
                false
            }
            Some(Halt::End) => false,
            Some(Halt::Lull | Halt::Pause) | None => !self.outlet.has_enough(),
        }
    }

    pub fn finish(self, totals: Totals, skipped: Skipped) -> Summary {
        let Outlet { progress, repairs, .. } = self.outlet;
        Summary {
            totals,
            skipped,
            clock: progress.clock,
            has_usable_times: progress.has_usable_times(totals.frames),
            repairs,
            last: progress.now,
            error: self.error,
        }
    }

    /// Takes the frames of a batch, and leaves it empty.
    fn take(&mut self, batch: &mut Batch, has_several_points: bool) {
        let (Some(&first), Some(last)) = (batch.slots().first(), batch.slots().last()) else { return };
        self.read = last.stamp;
        if matches!(self.mode, Mode::Start) {
            self.go_plain(if has_several_points { 0 } else { 1 << first.point });
        }
        if let Mode::Plain(plain) = &mut self.mode {
            let (Plain { screen, previous, before }, outlet) = (&mut **plain, &mut self.outlet);
            let present = (outlet.progress, outlet.history.count());
            if previous.slots().is_empty() {
                *before = present;
            }
            let allowance = (WEAK_ALLOWANCE.0 + self.read.frame / WEAK_ALLOWANCE.1).checked_sub(self.waited);
            // At the rate of this batch, so many frames would wait.
            let cost = batch.slots().len() as Nanos * WEAK_WAIT / (self.read.time - first.stamp.time).max(1);
            let heed = match allowance {
                Some(allowance) if !batch.is_full() || cost as u64 <= allowance => Heed::Signalling,
                Some(_) => Heed::Media,
                None => Heed::Neither,
            };
            let Err(reason) = screen.check([previous, batch], heed, outlet) else {
                outlet.deliver(previous);
                *before = present;
                return std::mem::swap(previous, batch);
            };
            outlet.progress = before.0;
            outlet.history.rewind(before.1);
            let start = previous.slots().first().unwrap_or(&first).stamp.time;
            let mut buffer = ReorderBuffer::new(outlet, start);
            buffer.take(previous, outlet);
            buffer.wait_from(self.read.time, reason == Reason::Weak);
            self.mode = Mode::Waiting(buffer.into());
        }
        if let Mode::Waiting(buffer) = &mut self.mode {
            self.waited += batch.slots().len() as u64;
            buffer.take(batch, &mut self.outlet);
            if let Some(points) = buffer.end_if_calm(&mut self.outlet) {
                self.go_plain(points);
            }
        }
    }

    fn go_plain(&mut self, points: u64) {
        let (previous, before) = Default::default();
        self.mode = Mode::Plain(Plain { screen: Screen::new(points), previous, before }.into());
    }

    /// Hands on what should not wait for the next frame.
    fn catch_up(&mut self, halt: &Halt) {
        match (&mut self.mode, halt) {
            (Mode::Start, _) => {}
            (Mode::Plain(plain), _) => self.outlet.deliver(&mut plain.previous),
            (Mode::Waiting(buffer), Halt::Lull) => buffer.release_due(&mut self.outlet),
            (Mode::Waiting(buffer), _) => buffer.flush(&mut self.outlet),
        }
        self.outlet.flush();
    }
}
