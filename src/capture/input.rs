//! The two ways to read a capture: on the caller's thread, or with a second one that reads and dissects.
//!
//! Either way the same batches are put in order on the caller's thread, so the results are the same.

use super::batch::Batch;
use super::filler::Filler;
use super::frame::{Error, Frames, Halt};
use super::output::{CaptureSummary, DatagramSink};
use super::sequencer::Sequencer;
use std::sync::mpsc;
use std::thread;

/// Batches that may wait between the two threads. They even out stretches that cost one thread more than the other.
const WAITING_BATCHES: usize = 4;

/// A capture, and the way in which it is to be read.
pub trait CaptureInput {
    /// Gives `sink` the datagrams of the capture, each once and in time order, whatever the container, tunnel or NAT.
    fn read<S: DatagramSink>(self, sink: &mut S) -> CaptureSummary;
}

/// A capture that has been opened, or has failed to open, on the caller's thread.
impl<F: Frames> CaptureInput for Result<F, Error> {
    fn read<S: DatagramSink>(self, sink: &mut S) -> CaptureSummary {
        let mut filler = match self {
            Ok(frames) => Filler::new(frames, S::is_message),
            Err(error) => return failed(error),
        };
        let mut sequencer = Sequencer::new(sink);
        let mut batch = Batch::default();
        loop {
            let filled = filler.fill(&mut batch);
            if let Some(summary) = sequencer.on_batch(&mut batch, filled) {
                return summary;
            }
        }
    }
}

/// A function that opens a capture. It is called on a second thread, which also decompresses and dissects the capture.
pub struct OnSecondThread<O>(pub O);

impl<F: Frames, O: FnOnce() -> Result<F, Error> + Send> CaptureInput for OnSecondThread<O> {
    fn read<S: DatagramSink>(self, sink: &mut S) -> CaptureSummary {
        let (sender, receiver) = mpsc::sync_channel(WAITING_BATCHES);
        // Emptied batches go back to the reader. With a new one each time, the allocator holds on to some 10 MiB more.
        let (give_back, emptied) = mpsc::channel();
        let send_batches = move || {
            let mut filler = Filler::new((self.0)()?, S::is_message);
            loop {
                let mut batch = emptied.try_recv().unwrap_or_default();
                let filled = filler.fill(&mut batch);
                let is_last = matches!(filled.halt, Some(Halt::End | Halt::Failed(_)));
                if sender.send((batch, filled)).is_err() || is_last {
                    return Ok(());
                }
            }
        };
        let summary = thread::scope(|scope| {
            let reader = thread::Builder::new().spawn_scoped(scope, send_batches)?;
            let mut sequencer = Sequencer::new(sink);
            let mut summary = None;
            // Leaving the loop drops the receiver, which ends the reader.
            for (mut batch, filled) in receiver {
                summary = sequencer.on_batch(&mut batch, filled);
                if summary.is_some() {
                    break;
                }
                // Sending fails only if the reader has ended, and then the reader needs no batch.
                give_back.send(batch).ok();
            }
            let read: Result<_, Error> = reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            read.map(|()| summary.unwrap_or_default())
        });
        summary.unwrap_or_else(failed)
    }
}

fn failed(error: Error) -> CaptureSummary {
    CaptureSummary { error: Some(error), ..CaptureSummary::default() }
}
