//! Datagrams in bulk, apart from the buffer that they were read into, so that they can wait or go to another thread.
//!
//! Nearly all are *usual media*, which is RTP without padding or contributing sources. Of that only the header is kept,
//! in the datagram's `Slot`. Any other is a `FullDatagram`, whose payload the batch keeps beside the slots.

use super::address::{Endpoint, Host};
use super::datagram::{ContentKind, Datagram, Flow, FlowId, Transport};
use super::time::{Nanos, Stamp};
use std::ops::Range;

/// A batch is full at this many slots, or at `BATCH_OCTETS` of full payloads. The order check looks one batch ahead, so
/// these sizes decide which disorder and which copies are found in time.
pub const BATCH_LEN: usize = 2_048;
const BATCH_OCTETS: usize = 256 << 10;
/// What is kept of usual media: the header and four octets, which give the length of an extension.
pub const MEDIA_LEN: usize = 16;
/// Capture points that are told apart. A further one shares a clock with another.
pub const MAX_POINTS: u16 = 64;

/// Describes a packet that equals one seen just before, on the same flow.
#[derive(Clone, Copy, Debug)]
pub struct Duplicate {
    /// When the first of the two was seen, on the steady clock.
    pub original_at: Nanos,
    /// Nothing but timing tells the packet from a second send, and this capture has few copies.
    pub is_doubtful: bool,
}

/// When and where a frame was captured.
#[derive(Clone, Copy)]
pub struct Origin {
    pub stamp: Stamp,
    pub point: u8,
    pub is_timed: bool,
}

/// What a slot stands for.
#[derive(Clone, Copy)]
enum SlotPayload {
    /// A frame without a datagram, which only moves time on.
    Nothing,
    /// See `Slot::is_restart`.
    Restart,
    Media {
        head: [u8; MEDIA_LEN],
        missing: u16,
    },
    Full(ContentKind),
}

/// One datagram, or a frame without any. Its fields are laid out flat, since it is copied for every frame.
#[derive(Clone, Copy)]
pub struct Slot {
    pub stamp: Stamp,
    pub point: u8,
    pub is_timed: bool,
    pub flow_id: FlowId,
    hosts: [Host; 2],
    ports: [u16; 2],
    via: u32,
    ip_id: u16,
    stored: SlotPayload,
}

impl Slot {
    fn new(Origin { stamp, point, is_timed }: Origin, datagram: &Datagram<'_>, stored: SlotPayload) -> Self {
        let &Datagram { src, dst, via, ip_id, .. } = datagram;
        Self {
            stamp,
            point,
            is_timed,
            flow_id: FlowId::of(src, dst),
            hosts: [src.host, dst.host],
            ports: [src.port, dst.port],
            via,
            ip_id,
            stored,
        }
    }

    fn bare(Origin { stamp, point, is_timed }: Origin, stored: SlotPayload) -> Self {
        Self {
            stamp,
            point,
            is_timed,
            flow_id: FlowId::default(),
            hosts: Default::default(),
            ports: [0; 2],
            via: 0,
            ip_id: 0,
            stored,
        }
    }

    /// The same at another time, and with another source and destination, of which `flow_id` is the digest.
    pub(super) fn moved(&self, stamp: Stamp, ends: [Endpoint; 2], flow_id: FlowId) -> Self {
        Self { stamp, flow_id, hosts: ends.map(|end| end.host), ports: ends.map(|end| end.port), ..*self }
    }

    pub(super) fn origin(&self) -> Origin {
        Origin { stamp: self.stamp, point: self.point, is_timed: self.is_timed }
    }

    /// The kind of content, if the slot stands for a full datagram. That is then the next of `Batch::full_datagrams`.
    pub fn full_content(&self) -> Option<ContentKind> {
        if let SlotPayload::Full(content) = self.stored { Some(content) } else { None }
    }

    /// Whether the recorded time has just jumped back so far that what follows may be another recording.
    pub fn is_restart(&self) -> bool {
        matches!(self.stored, SlotPayload::Restart)
    }

    /// The slot's datagram, if that is usual media: cut to `MEDIA_LEN` as if by a snap length.
    pub fn media(&self) -> Option<Datagram<'_>> {
        let SlotPayload::Media { head, missing } = &self.stored else { return None };
        Some(self.datagram(head, (*missing).into()))
    }

    /// The source and the destination of the slot's datagram.
    pub fn flow(&self) -> Flow {
        (self.hosts[0].at(self.ports[0]), self.hosts[1].at(self.ports[1]))
    }

    /// The slot's datagram, with this UDP payload.
    pub(super) fn datagram<'a>(&self, payload: &'a [u8], missing: usize) -> Datagram<'a> {
        let &Self { stamp, via, ip_id, .. } = self;
        let (src, dst) = self.flow();
        Datagram { stamp, src, dst, transport: Transport::Udp, payload, missing, ip_id, via, fragments: &[] }
    }
}

/// The parts of a full datagram that its slot has no room for. The ranges are in the lists of the batch.
struct FullDatagramParts {
    slot: u32,
    content: ContentKind,
    transport: Transport,
    payload: Range<u32>,
    fragments: Range<u32>,
    missing: u32,
    copy: Option<Box<Duplicate>>,
}

/// A datagram that a batch keeps with its whole payload.
#[derive(Clone, Copy)]
pub struct FullDatagram<'a> {
    batch: &'a Batch,
    parts: &'a FullDatagramParts,
}

impl<'a> FullDatagram<'a> {
    pub fn slot(self) -> &'a Slot {
        &self.batch.slots[self.parts.slot as usize]
    }

    pub fn content(self) -> ContentKind {
        self.parts.content
    }

    /// `Some` for a control packet that is taken for a copy by little more than its timing.
    pub fn copy(self) -> Option<Duplicate> {
        self.parts.copy.as_deref().copied()
    }

    #[inline(always)]
    pub fn datagram(self) -> Datagram<'a> {
        let Batch { octets, fragments, .. } = self.batch;
        let parts = self.parts;
        let datagram = self.slot().datagram(part(octets, &parts.payload), parts.missing as usize);
        Datagram { transport: parts.transport, fragments: part(fragments, &parts.fragments), ..datagram }
    }
}

#[derive(Default)]
pub struct Batch {
    slots: Vec<Slot>,
    full_parts: Vec<FullDatagramParts>,
    octets: Vec<u8>,
    fragments: Vec<u64>,
}

fn append<T: Copy>(all: &mut Vec<T>, more: &[T]) -> Range<u32> {
    all.extend_from_slice(more);
    (all.len() - more.len()) as u32..all.len() as u32
}

fn part<'a, T>(all: &'a [T], range: &Range<u32>) -> &'a [T] {
    &all[range.start as usize..range.end as usize]
}

impl Batch {
    pub fn is_full(&self) -> bool {
        self.slots.len() >= BATCH_LEN || self.octets.len() >= BATCH_OCTETS
    }

    /// The length of all full payloads.
    pub(super) fn octets(&self) -> usize {
        self.octets.len()
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// Lets the stamps be given another time.
    pub(super) fn slots_mut(&mut self) -> &mut [Slot] {
        &mut self.slots
    }

    /// The full datagrams, in the order of their slots.
    pub fn full_datagrams(&self) -> impl DoubleEndedIterator<Item = FullDatagram<'_>> + ExactSizeIterator {
        self.full_parts.iter().map(|parts| FullDatagram { batch: self, parts })
    }

    pub(super) fn full_datagram(&self, index: usize) -> FullDatagram<'_> {
        FullDatagram { batch: self, parts: &self.full_parts[index] }
    }

    /// Makes the numbers of the frames go on from those of other files.
    pub(super) fn number_after(&mut self, frames_before: u64) {
        if frames_before > 0 {
            let frames = self.slots.iter_mut().map(|slot| &mut slot.stamp.frame);
            frames.chain(&mut self.fragments).for_each(|frame| *frame += frames_before);
        }
    }

    pub(super) fn push_nothing(&mut self, origin: Origin) {
        self.slots.push(Slot::bare(origin, SlotPayload::Nothing));
    }

    pub(super) fn push_restart(&mut self, origin: Origin) {
        self.slots.push(Slot::bare(origin, SlotPayload::Restart));
    }

    /// Copies a slot of another batch, which must not stand for a full datagram.
    pub(super) fn push_slot(&mut self, slot: &Slot, stamp: Stamp) {
        self.slots.push(Slot { stamp, ..*slot });
    }

    /// Takes a datagram if it is usual media, and says whether it was.
    #[inline(always)]
    pub(super) fn push_if_media(&mut self, origin: Origin, datagram: &Datagram<'_>) -> bool {
        let Some((&head, tail)) = datagram.payload.split_first_chunk().filter(|_| datagram.is_usual_media()) else {
            return false;
        };
        let missing = u16::try_from(tail.len() + datagram.missing).unwrap_or(u16::MAX);
        self.slots.push(Slot::new(origin, datagram, SlotPayload::Media { head, missing }));
        true
    }

    pub(super) fn push(&mut self, origin: Origin, datagram: &Datagram<'_>, content: ContentKind) {
        if content != ContentKind::Media || !self.push_if_media(origin, datagram) {
            self.push_full(origin, datagram, content, None);
        }
    }

    #[inline(always)]
    pub(super) fn push_full(
        &mut self,
        origin: Origin,
        datagram: &Datagram<'_>,
        content: ContentKind,
        copy: Option<Duplicate>,
    ) {
        self.slots.push(Slot::new(origin, datagram, SlotPayload::Full(content)));
        self.full_parts.push(FullDatagramParts {
            slot: self.slots.len() as u32 - 1,
            content,
            transport: datagram.transport,
            payload: append(&mut self.octets, datagram.payload),
            fragments: append(&mut self.fragments, datagram.fragments),
            missing: datagram.missing as u32,
            copy: copy.map(Box::new),
        });
    }

    pub fn clear(&mut self) {
        self.slots.clear();
        self.full_parts.clear();
        self.octets.clear();
        self.octets.shrink_to(2 * BATCH_OCTETS);
        self.fragments.clear();
    }
}
