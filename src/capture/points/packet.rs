//! A packet of one point, for as long as the merge needs it.

use crate::capture::address::Endpoint;
use crate::capture::batch::{Batch, FullDatagram, Slot};
use crate::capture::datagram::{ContentKind, Datagram};
use crate::capture::time::{Nanos, Stamp};
use std::rc::Rc;

/// Where a frame is in its batch.
#[derive(Clone, Copy, Default)]
pub struct BatchIndex {
    slot: u32,
    /// How many of the batch's full datagrams come before it.
    full_before: u32,
}

impl BatchIndex {
    /// The index of the next frame, if `slot` is this one's.
    pub fn after(self, slot: &Slot) -> Self {
        Self { slot: self.slot + 1, full_before: self.full_before + u32::from(slot.full_content().is_some()) }
    }

    pub fn slot(self, batch: &Batch) -> &Slot {
        &batch.slots()[self.slot as usize]
    }

    /// `None` for usual RTP, and for a frame without a datagram.
    pub fn full(self, batch: &Batch) -> Option<FullDatagram<'_>> {
        self.slot(batch).full_content().map(|_| batch.full_datagram(self.full_before as usize))
    }
}

/// Refers to a datagram in its batch, and keeps that batch in memory.
#[derive(Clone)]
pub struct Packet {
    /// On the common clock.
    pub time: Nanos,
    pub frame: u64,
    batch: Rc<Batch>,
    index: BatchIndex,
}

impl Packet {
    pub fn new(batch: &Rc<Batch>, index: BatchIndex) -> Self {
        let Stamp { time, frame, .. } = index.slot(batch).stamp;
        Self { time, frame, batch: batch.clone(), index }
    }

    pub fn slot(&self) -> &Slot {
        self.index.slot(&self.batch)
    }

    /// Packets are handed out in this order.
    pub fn order(&self) -> (Nanos, u64) {
        (self.time, self.frame)
    }

    /// `None` for usual RTP.
    pub fn full(&self) -> Option<FullDatagram<'_>> {
        self.index.full(&self.batch)
    }

    fn datagram(&self) -> Option<Datagram<'_>> {
        self.full().map(FullDatagram::datagram).or_else(|| self.slot().media())
    }

    pub fn payload(&self) -> &[u8] {
        self.datagram().map_or(&[], |datagram| datagram.payload)
    }

    pub fn content(&self) -> ContentKind {
        self.slot().full_content().unwrap_or(ContentKind::Media)
    }

    /// The source and the destination.
    pub fn ends(&self) -> [Endpoint; 2] {
        self.slot().flow().into()
    }

    /// Whether both can be one packet, as far as they were recorded. `keeps_ids` says that the IP identification stays
    /// the same between their points.
    pub fn is_like(&self, other: &Self, keeps_ids: bool) -> bool {
        self.datagram().zip(other.datagram()).is_some_and(|(own, its)| {
            (!keeps_ids || own.ip_id == its.ip_id || own.ip_id == 0 || its.ip_id == 0)
                && own.payload.len() + own.missing == its.payload.len() + its.missing
                && (own.payload.starts_with(its.payload) || its.payload.starts_with(own.payload))
        })
    }
}
