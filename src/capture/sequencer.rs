//! Takes the batches of a capture as they are read, and hands on their datagrams each once and in time order.
//!
//! Most captures are in order and have no copies. A batch of theirs goes on as it is, once the next batch has passed
//! the `OrderCheck` too. If that finds a reason to wait, both batches go to a `ReorderBuffer`, and so do those that
//! follow, until there has been nothing to mend for a while. Waiting takes about twice the time, which is why it needs
//! a reason.
//!
//! If the first disorder reaches further back than the batch that is held, it is not mended, but later disorder is.

use super::batch::Batch;
use super::filler::FillOutcome;
use super::frame::Halt;
use super::order_check::{CopySensitivity, OrderCheck};
use super::output::{CaptureSummary, DatagramOutput, DatagramSink, Progress};
use super::reorder::{ReorderBuffer, WEAK_WAIT};
use super::time::{Nanos, Stamp};

/// A weak reason counts only while no more frames have waited than this many, plus one in `WEAK_ALLOWANCE_SHARE` of
/// all that have been read.
const WEAK_ALLOWANCE: u64 = 32_768;
const WEAK_ALLOWANCE_SHARE: u64 = 64;

enum Mode {
    Start,
    Direct(Box<Direct>),
    Waiting(Box<ReorderBuffer>),
}

/// The state while batches go on as they are.
struct Direct {
    order_check: OrderCheck,
    /// The latest batch, which has passed the order check and has yet to go on.
    previous: Batch,
    /// Where the output stood before `previous` was checked.
    before: Checkpoint,
}

/// What the order check changes in the output. It is undone when a checked batch has to wait after all.
#[derive(Clone, Copy, Default)]
struct Checkpoint {
    progress: Progress,
    history_count: u64,
}

pub struct Sequencer<'s, S> {
    output: DatagramOutput<'s, S>,
    mode: Mode,
    /// Frames that have gone through a reorder buffer.
    waited: u64,
    /// The last frame that was read.
    read: Stamp,
}

impl<'s, S: DatagramSink> Sequencer<'s, S> {
    pub fn new(sink: &'s mut S) -> Self {
        Self { output: DatagramOutput::new(sink), mode: Mode::Start, waited: 0, read: Stamp::default() }
    }

    pub fn sink(&mut self) -> &mut S {
        self.output.sink
    }

    /// Takes the frames of a batch, and leaves it empty. Gives the summary if there is no more to read.
    pub fn on_batch(&mut self, batch: &mut Batch, filled: FillOutcome) -> Option<CaptureSummary> {
        let FillOutcome { halt, has_several_points, totals, skipped } = filled;
        self.take(batch, has_several_points);
        if let Some(halt) = &halt {
            self.catch_up(halt);
        }
        self.output.report_progress(halt.as_ref(), totals, &skipped);
        let error = match halt {
            Some(Halt::Failed(error)) => Some(*error),
            Some(Halt::End) => None,
            _ if self.output.has_enough() => None,
            Some(Halt::Lull | Halt::Pause | Halt::Gap) | None => return None,
        };
        Some(CaptureSummary { error, ..self.output.progress.summary(totals, skipped, self.output.repairs) })
    }

    /// Takes the frames of a batch, and leaves it empty.
    fn take(&mut self, batch: &mut Batch, has_several_points: bool) {
        let (Some(&first), Some(last)) = (batch.slots().first(), batch.slots().last()) else { return };
        self.read = last.stamp;
        if matches!(self.mode, Mode::Start) {
            self.go_direct(if has_several_points { 0 } else { 1 << first.point });
        }
        if let Mode::Direct(direct) = &mut self.mode {
            let Direct { order_check, previous, before } = &mut **direct;
            let output = &mut self.output;
            let present = Checkpoint { progress: output.progress, history_count: output.history.count() };
            if previous.slots().is_empty() {
                *before = present;
            }
            let allowance = (WEAK_ALLOWANCE + self.read.frame / WEAK_ALLOWANCE_SHARE).checked_sub(self.waited);
            // The frames that a weak reason would make wait, at the rate of this batch.
            let cost = batch.slots().len() as Nanos * WEAK_WAIT / (self.read.time - first.stamp.time).max(1);
            let sensitivity = match allowance {
                Some(allowance) if !batch.is_full() || cost as u64 <= allowance => CopySensitivity::Signalling,
                Some(_) => CopySensitivity::Media,
                None => CopySensitivity::Neither,
            };
            let Err(reason) = order_check.check(previous, batch, sensitivity, output) else {
                output.deliver(previous);
                *before = present;
                std::mem::swap(previous, batch);
                return;
            };
            output.progress = before.progress;
            output.history.rewind(before.history_count);
            let start = previous.slots().first().unwrap_or(&first).stamp.time;
            let mut buffer = ReorderBuffer::new(output, start);
            buffer.take(previous, output);
            buffer.wait_from(self.read.time, reason);
            self.mode = Mode::Waiting(buffer.into());
        }
        if let Mode::Waiting(buffer) = &mut self.mode {
            self.waited += batch.slots().len() as u64;
            buffer.take(batch, &mut self.output);
            if let Some(points) = buffer.end_if_calm(&mut self.output) {
                self.go_direct(points);
            }
        }
    }

    /// Stops waiting. `points` has a bit for each capture point whose frames are no reason to wait.
    fn go_direct(&mut self, points: u64) {
        let direct =
            Direct { order_check: OrderCheck::new(points), previous: Batch::default(), before: Checkpoint::default() };
        self.mode = Mode::Direct(direct.into());
    }

    /// When the input halts, hands on what should not wait for the next frame.
    fn catch_up(&mut self, halt: &Halt) {
        match (&mut self.mode, halt) {
            (Mode::Start, _) => {}
            (Mode::Direct(direct), _) => self.output.deliver(&mut direct.previous),
            (Mode::Waiting(buffer), Halt::Lull) => buffer.release_due(&mut self.output),
            (Mode::Waiting(buffer), _) => buffer.flush(&mut self.output),
        }
        self.output.flush();
    }
}
