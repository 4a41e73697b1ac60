//! The packets of one point, on the common clock. They are read as those of a single capture are, when they are needed.

use super::layout::CapturePoint;
use super::scan::Files;
use crate::capture::address::Endpoint;
use crate::capture::batch::Batch;
use crate::capture::filler::{FillOutcome, Filler};
use crate::capture::frame::{Error, Frames};
use crate::capture::join::Joined;
use crate::capture::output::{CaptureSummary, DatagramSink};
use crate::capture::reader::Reader;
use crate::capture::sequencer::Sequencer;
use crate::capture::time::{LONG_AGO, NEVER, Nanos};
use std::collections::VecDeque;
use std::marker::PhantomData;
use std::rc::Rc;

/// Keeps the batches that a point's sequencer has put in order. `S` says what is looked for.
pub struct OrderedBatches<S> {
    unread: VecDeque<Batch>,
    /// Those whose packets have been read, the oldest first. One is filled again when no packet refers to it any more.
    read: VecDeque<Rc<Batch>>,
    has_enough: bool,
    reading: PhantomData<fn() -> S>,
}

impl<S> OrderedBatches<S> {
    pub fn new() -> Self {
        Self { unread: VecDeque::new(), read: VecDeque::new(), has_enough: false, reading: PhantomData }
    }
}

impl<S: DatagramSink> DatagramSink for OrderedBatches<S> {
    fn is_message(bytes: &[u8]) -> bool {
        S::is_message(bytes)
    }

    fn provokes(first: &[u8], second: &[u8]) -> bool {
        S::provokes(first, second)
    }

    fn take(&mut self, batch: &mut Batch) {
        let unused = self.read.pop_front_if(|it| Rc::strong_count(it) == 1).and_then(Rc::into_inner);
        self.unread.push_back(std::mem::replace(batch, unused.unwrap_or_default()));
    }

    fn is_named(&mut self, _address: Endpoint) -> bool {
        false
    }

    fn has_enough(&self) -> bool {
        self.has_enough
    }
}

type Fill<'a> = Box<dyn FnMut(&mut Batch) -> FillOutcome + 'a>;

enum Input<'a> {
    Open { fill: Fill<'a>, batch: Batch },
    Ended(Box<CaptureSummary>),
}

impl<'a> Input<'a> {
    fn of<S: DatagramSink>(frames: impl Frames + 'a) -> Self {
        let mut filler = Filler::new(frames, S::is_message);
        Self::Open { fill: Box::new(move |batch| filler.fill(batch)), batch: Batch::default() }
    }
}

pub struct Feed<'a, S> {
    point: &'a CapturePoint,
    input: Input<'a>,
    sequencer: Sequencer<'a, OrderedBatches<S>>,
    /// No packet that is yet to come is earlier than this.
    pub read_until: Nanos,
}

impl<'a, S: DatagramSink> Feed<'a, S> {
    pub fn open(point: &'a CapturePoint, files: Files<'a>, batches: &'a mut OrderedBatches<S>) -> Self {
        let input = match &point.files[..] {
            _ if point.is_left_out => Input::of::<S>(Joined::new(&[], files.open)),
            // One file is read much faster by itself.
            [file] => match (files.open)(&file.path).map_err(Error::from).and_then(Reader::open) {
                Ok(reader) => Input::of::<S>(reader),
                Err(error) => Input::Ended(CaptureSummary::of_failure(error).into()),
            },
            all => Input::of::<S>(Joined::new(&Vec::from_iter(all.iter().map(|file| file.path.clone())), files.open)),
        };
        Self { point, input, sequencer: Sequencer::new(batches), read_until: LONG_AGO }
    }

    pub fn has_ended(&self) -> bool {
        self.read_until == NEVER
    }

    fn next_batch(&mut self) -> Option<Batch> {
        while self.sequencer.sink().unread.is_empty()
            && let Input::Open { fill, batch } = &mut self.input
        {
            let filled = fill(batch);
            if let Some(summary) = self.sequencer.on_batch(batch, filled) {
                self.input = Input::Ended(summary.into());
            }
        }
        self.sequencer.sink().unread.pop_front()
    }

    /// The next batch, with its times on the common clock and its frames numbered after those of the points before.
    pub fn read(&mut self) -> Option<Rc<Batch>> {
        let Some(mut batch) = self.next_batch() else {
            self.read_until = NEVER;
            return None;
        };
        let &CapturePoint { clock, frames_before, .. } = self.point;
        let mut latest = self.read_until;
        for slot in batch.slots_mut() {
            latest = clock.apply(slot.stamp.time).max(latest).min(NEVER - 1);
            slot.stamp.time = latest;
        }
        self.read_until = latest;
        batch.number_after(frames_before);
        let batch = Rc::new(batch);
        self.sequencer.sink().read.push_back(batch.clone());
        Some(batch)
    }

    /// Ends the reading, which may not have reached the end.
    pub fn finish(mut self) -> CaptureSummary {
        self.sequencer.sink().has_enough = true;
        while self.next_batch().is_some() {}
        let Input::Ended(summary) = self.input else { return CaptureSummary::default() };
        let [file] = &self.point.files[..] else { return *summary };
        let in_file = |error| Error::InFile { path: file.path.display().to_string(), source: Box::new(error) };
        CaptureSummary { error: summary.error.map(in_file), ..*summary }
    }
}
