//! The two ways to read a capture: on the caller's thread, or with a second one that reads and dissects.
//!
//! Either way the same batches are put in order on the caller's thread, so the results are the same.

use super::batch::Batch;
use super::filler::{FillOutcome, Filler};
use super::frame::{Error, Frames};
use super::output::{CaptureSummary, DatagramSink};
use super::sequencer::Sequencer;
use super::stage::{NextStage, run_stages};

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
            Err(error) => return CaptureSummary::of_failure(error),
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
        let read = |next_stage: NextStage<'_, (Batch, Option<FillOutcome>)>| {
            let mut filler = Filler::new((self.0)()?, S::is_message);
            let mut item = (Batch::default(), None);
            loop {
                let filled = filler.fill(&mut item.0);
                let is_last = filled.is_last();
                item.1 = Some(filled);
                if !next_stage(&mut item) || is_last {
                    return Ok(());
                }
            }
        };
        let mut sequencer = Sequencer::new(sink);
        let mut summary = None;
        let outcome = run_stages(true, read, |(batch, filled)| {
            summary = filled.take().and_then(|filled| sequencer.on_batch(batch, filled));
            summary.is_none()
        });
        outcome.map_err(Error::from).flatten().map_or_else(CaptureSummary::of_failure, |()| summary.unwrap_or_default())
    }
}
