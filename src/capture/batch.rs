//! Datagrams in bulk, apart from the buffer that they were read into, so that they can wait or go to another thread.
//!
//! Nearly all are RTP, of which only the header is kept.

use super::address::Host;
use super::datagram::{Content, Datagram, Flow, FlowId, Transport};
use super::time::{Nanos, Stamp};
use std::ops::Range;

/// A batch is full at this many slots, or at this many octets of whole payloads. Two fit the processor's cache.
pub const BATCH_LEN: usize = 2_048;
const BATCH_OCTETS: usize = 256 << 10;
/// What is kept of usual media: the header and four octets, which give the length of an extension.
pub const MEDIA_LEN: usize = 16;
/// Capture points that are told apart.
pub const MAX_POINTS: u16 = 64;

/// A packet that has just been seen, on the same flow and at the same place.
#[derive(Clone, Copy, Debug)]
pub struct Duplicate {
    pub original_at: Nanos,
    /// Nothing but its timing tells it from a second send, and this capture has few copies.
    pub is_doubtful: bool,
}

/// When and where a frame was captured.
#[derive(Clone, Copy)]
pub struct Origin {
    pub stamp: Stamp,
    pub point: u8,
    pub is_timed: bool,
}

#[derive(Clone, Copy)]
enum Load {
    Nothing,
    Restart,
    Media { head: [u8; MEDIA_LEN], missing: u16 },
    Whole(Content),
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
    load: Load,
}

impl Slot {
    fn new(Origin { stamp, point, is_timed }: Origin, datagram: &Datagram<'_>, load: Load) -> Self {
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
            load,
        }
    }

    fn bare(Origin { stamp, point, is_timed }: Origin, load: Load) -> Self {
        Self {
            stamp,
            point,
            is_timed,
            flow_id: FlowId::default(),
            hosts: Default::default(),
            ports: [0; 2],
            via: 0,
            ip_id: 0,
            load,
        }
    }

    pub(super) fn origin(&self) -> Origin {
        Origin { stamp: self.stamp, point: self.point, is_timed: self.is_timed }
    }

    /// Of its datagram, if that is the next of `Batch::wholes`.
    pub fn whole(&self) -> Option<Content> {
        if let Load::Whole(content) = self.load { Some(content) } else { None }
    }

    /// Whether the recorded time has just jumped back so far that what follows may be another recording.
    pub fn is_restart(&self) -> bool {
        matches!(self.load, Load::Restart)
    }

    /// Its datagram, if that is RTP without padding or contributing sources: cut to `MEDIA_LEN` as if by a snap length.
    pub fn media(&self) -> Option<Datagram<'_>> {
        let Load::Media { head, missing } = &self.load else { return None };
        Some(self.datagram(head, (*missing).into()))
    }

    /// The source and the destination of its datagram.
    pub fn flow(&self) -> Flow {
        (self.hosts[0].at(self.ports[0]), self.hosts[1].at(self.ports[1]))
    }

    /// Its datagram, with this UDP payload.
    pub(super) fn datagram<'a>(&self, payload: &'a [u8], missing: usize) -> Datagram<'a> {
        let (&Self { stamp, via, ip_id, .. }, (src, dst)) = (self, self.flow());
        Datagram { stamp, src, dst, transport: Transport::Udp, payload, missing, ip_id, via, fragments: &[] }
    }
}

/// What a slot has no room for.
struct Rest {
    slot: u32,
    content: Content,
    transport: Transport,
    payload: Range<u32>,
    fragments: Range<u32>,
    missing: u32,
    copy: Option<Box<Duplicate>>,
}

/// A datagram that is kept whole. Most callers need only a part of it.
#[derive(Clone, Copy)]
pub struct Whole<'a> {
    batch: &'a Batch,
    rest: &'a Rest,
}

impl<'a> Whole<'a> {
    pub fn slot(self) -> &'a Slot {
        &self.batch.slots[self.rest.slot as usize]
    }

    pub fn content(self) -> Content {
        self.rest.content
    }

    /// If it is a control packet that is taken for a copy by little more than its timing.
    pub fn copy(self) -> Option<Duplicate> {
        self.rest.copy.as_deref().copied()
    }

    pub fn datagram(self) -> Datagram<'a> {
        let (Batch { octets, fragments, .. }, rest) = (self.batch, self.rest);
        let datagram = self.slot().datagram(part(octets, &rest.payload), rest.missing as usize);
        Datagram { transport: rest.transport, fragments: part(fragments, &rest.fragments), ..datagram }
    }
}

#[derive(Default)]
pub struct Batch {
    slots: Vec<Slot>,
    rests: Vec<Rest>,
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
    /// An empty batch with room for as much as this one holds.
    pub(super) fn with_room_of(other: &Self) -> Self {
        Self {
            slots: Vec::with_capacity(other.slots.len()),
            rests: Vec::with_capacity(other.rests.len()),
            octets: Vec::with_capacity(other.octets.len()),
            fragments: Vec::new(),
        }
    }

    pub fn is_full(&self) -> bool {
        self.slots.len() >= BATCH_LEN || self.octets.len() >= BATCH_OCTETS
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// For their stamps.
    pub(super) fn slots_mut(&mut self) -> &mut [Slot] {
        &mut self.slots
    }

    pub fn wholes(&self) -> impl DoubleEndedIterator<Item = Whole<'_>> + ExactSizeIterator {
        self.rests.iter().map(|rest| Whole { batch: self, rest })
    }

    pub(super) fn push_nothing(&mut self, origin: Origin) {
        self.slots.push(Slot::bare(origin, Load::Nothing));
    }

    pub(super) fn push_restart(&mut self, origin: Origin) {
        self.slots.push(Slot::bare(origin, Load::Restart));
    }

    /// Of another batch, and not a whole datagram's.
    pub(super) fn push_slot(&mut self, slot: &Slot, stamp: Stamp) {
        self.slots.push(Slot { stamp, ..*slot });
    }

    /// Takes a datagram if it is usual media, and says whether it was.
    pub(super) fn push_if_media(&mut self, origin: Origin, datagram: &Datagram<'_>) -> bool {
        let Some((&head, rest)) = datagram.payload.split_first_chunk().filter(|_| datagram.is_usual_media()) else {
            return false;
        };
        let missing = u16::try_from(rest.len() + datagram.missing).unwrap_or(u16::MAX);
        self.slots.push(Slot::new(origin, datagram, Load::Media { head, missing }));
        true
    }

    pub(super) fn push(&mut self, origin: Origin, datagram: &Datagram<'_>, content: Content) {
        if content != Content::Media || !self.push_if_media(origin, datagram) {
            self.push_whole(origin, datagram, content, None);
        }
    }

    pub(super) fn push_whole(
        &mut self,
        origin: Origin,
        datagram: &Datagram<'_>,
        content: Content,
        copy: Option<Duplicate>,
    ) {
        self.slots.push(Slot::new(origin, datagram, Load::Whole(content)));
        self.rests.push(Rest {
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
        self.rests.clear();
        self.octets.clear();
        self.octets.shrink_to(2 * BATCH_OCTETS);
        self.fragments.clear();
    }
}
