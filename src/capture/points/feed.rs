//! The packets of one point, on the common clock. A thread reads them as it would a single capture.

use super::layout::CapturePoint;
use super::survey::Files;
use crate::capture::address::Endpoint;
use crate::capture::batch::{Batch, Duplicate, FullDatagram, Slot};
use crate::capture::datagram::{ContentKind, Datagram, Transport};
use crate::capture::frame::Error;
use crate::capture::input::CaptureInput;
use crate::capture::join::Joined;
use crate::capture::output::{CaptureSummary, DatagramSink};
use crate::capture::reader::Reader;
use crate::capture::time::{LONG_AGO, NEVER, Nanos};
use std::io;
use std::marker::PhantomData;
use std::rc::Rc;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::thread::{self, Scope, ScopedJoinHandle};

/// Batches that may wait for the merge.
const WAITING_BATCHES: usize = 2;

/// The parts of a datagram that its slot has no room for.
pub struct Body {
    pub content: ContentKind,
    transport: Transport,
    payload: Box<[u8]>,
    fragments: Box<[u64]>,
    missing: usize,
    /// Set if the packet is taken for a copy. Its time counts from that of the packet.
    pub copy: Option<Duplicate>,
}

impl Body {
    fn of(full: FullDatagram<'_>, frames_before: u64) -> Self {
        let datagram = full.datagram();
        Self {
            content: full.content(),
            transport: datagram.transport,
            payload: datagram.payload.into(),
            fragments: datagram.fragments.iter().map(|frame| frame + frames_before).collect(),
            missing: datagram.missing,
            copy: full.copy().map(|copy| Duplicate { original_at: copy.original_at - datagram.stamp.at, ..copy }),
        }
    }
}

/// One frame. Its stamp has the time on the common clock, and no steady time yet.
#[derive(Clone)]
pub struct Packet {
    pub slot: Slot,
    /// `None` for usual RTP, and for a frame without a datagram.
    pub body: Option<Rc<Body>>,
}

impl Packet {
    pub fn time(&self) -> Nanos {
        self.slot.stamp.time
    }

    pub fn datagram(&self) -> Option<Datagram<'_>> {
        let Some(body) = &self.body else { return self.slot.media() };
        let datagram = self.slot.datagram(&body.payload, body.missing);
        Some(Datagram { transport: body.transport, fragments: &body.fragments, ..datagram })
    }

    pub fn payload(&self) -> &[u8] {
        self.datagram().map_or(&[], |datagram| datagram.payload)
    }

    pub fn content(&self) -> ContentKind {
        self.body.as_ref().map_or(ContentKind::Media, |body| body.content)
    }

    pub fn ip_id(&self) -> u16 {
        self.datagram().map_or(0, |datagram| datagram.ip_id)
    }

    /// The source and the destination.
    pub fn ends(&self) -> [Endpoint; 2] {
        self.slot.flow().into()
    }

    /// Whether two payloads are the same as far as both were recorded.
    pub fn has_payload_of(&self, other: &Self) -> bool {
        self.datagram().zip(other.datagram()).is_some_and(|(own, its)| {
            own.payload.len() + own.missing == its.payload.len() + its.missing
                && (own.payload.starts_with(its.payload) || its.payload.starts_with(own.payload))
        })
    }
}

/// Passes the batches of a point to the merge. `S` says what is looked for.
struct Forwarder<S> {
    batches: SyncSender<Batch>,
    emptied: Receiver<Batch>,
    has_enough: bool,
    reading: PhantomData<fn() -> S>,
}

impl<S: DatagramSink> DatagramSink for Forwarder<S> {
    fn is_message(bytes: &[u8]) -> bool {
        S::is_message(bytes)
    }

    fn provokes(first: &[u8], second: &[u8]) -> bool {
        S::provokes(first, second)
    }

    fn take(&mut self, batch: &mut Batch) {
        let full = std::mem::replace(batch, self.emptied.try_recv().unwrap_or_default());
        self.has_enough |= self.batches.send(full).is_err();
    }

    fn is_named(&mut self, _address: Endpoint) -> bool {
        false
    }

    fn has_enough(&self) -> bool {
        self.has_enough
    }
}

pub struct Feed<'scope> {
    point: &'scope CapturePoint,
    reader: ScopedJoinHandle<'scope, CaptureSummary>,
    batches: Receiver<Batch>,
    give_back: Sender<Batch>,
    /// No packet that is yet to come is earlier than this.
    pub read_until: Nanos,
}

impl<'scope> Feed<'scope> {
    pub fn start<S: DatagramSink>(
        scope: &'scope Scope<'scope, '_>,
        point: &'scope CapturePoint,
        files: Files<'scope>,
    ) -> io::Result<Self> {
        let (sender, batches) = mpsc::sync_channel(WAITING_BATCHES);
        let (give_back, emptied) = mpsc::channel();
        let read = move || {
            let to_read = point.files.iter().filter(|_| !point.is_left_out);
            let paths = Vec::from_iter(to_read.map(|file| file.path.clone()));
            let mut sink = Forwarder::<S> { batches: sender, emptied, has_enough: false, reading: PhantomData };
            let [path] = &paths[..] else { return Ok(Joined::new(&paths, files.open)).read(&mut sink) };
            // One file is read much faster by itself.
            let summary = (files.open)(path).map_err(Error::from).and_then(Reader::open).read(&mut sink);
            let in_file = |error| Error::InFile { path: path.display().to_string(), source: Box::new(error) };
            CaptureSummary { error: summary.error.map(in_file), ..summary }
        };
        let reader = thread::Builder::new().spawn_scoped(scope, read)?;
        Ok(Self { point, reader, batches, give_back, read_until: LONG_AGO })
    }

    pub fn has_ended(&self) -> bool {
        self.read_until == NEVER
    }

    /// Gives `take` the packets of the next batch.
    pub fn read(&mut self, mut take: impl FnMut(Packet)) {
        let Ok(mut batch) = self.batches.recv() else {
            self.read_until = NEVER;
            return;
        };
        let &CapturePoint { clock, frames_before, .. } = self.point;
        let mut full_datagrams = batch.full_datagrams();
        for mut slot in batch.slots().iter().copied() {
            let full = slot.full_content().and_then(|_| full_datagrams.next());
            self.read_until = clock.apply(slot.stamp.time).clamp(self.read_until, NEVER - 1);
            slot.stamp.time = self.read_until;
            slot.stamp.frame += frames_before;
            take(Packet { slot, body: full.map(|full| Body::of(full, frames_before).into()) });
        }
        drop(full_datagrams);
        batch.clear();
        // Sending fails only if the reader has ended, and then the reader needs no batch.
        self.give_back.send(batch).ok();
    }

    /// Ends the reader, which may not have read all.
    pub fn finish(self) -> CaptureSummary {
        drop(self.batches);
        self.reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
