//! The two views in bulk, apart from the batches of the points, so that they can go to another thread.

use super::view::{Hop, InViews, Passage, ViewAddresses};
use crate::capture::batch::{Batch, Duplicate, FullDatagram, Origin, Slot};
use crate::capture::datagram::Datagram;
use crate::capture::stage::NextStage;
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};

/// A stretch is full at any of these. With control packets it is best long, so that each pass has the processor's cache to
/// itself for a while. RTP needs little of a pass's state, and is best taken while it is in that cache itself.
const MAX_ENTRIES: usize = 16_384;
const MAX_OCTETS: usize = 1 << 20;
const MAX_MEDIA: usize = 2_048;

/// One thing that the merge hands out. A number stands for one of the stretch's datagrams.
pub enum Entry {
    /// Time has passed in both views.
    Time(Stamp),
    /// Usual RTP, of which only the header is there.
    Media(InViews, Slot),
    /// Any other datagram that is not followed.
    Other(InViews, usize),
    /// A control packet that is followed. The outer view also gets those that were lost before they reached it.
    Control(InViews, usize, Passage),
    Hop(Hop),
    /// A control packet has passed this point, whose capture lacks it.
    Unrecorded(usize),
}

/// What the two views have for some time. Together they are in time order.
#[derive(Default)]
pub struct Stretch {
    pub entries: Vec<Entry>,
    datagrams: Batch,
}

impl Stretch {
    pub fn datagram(&self, number: usize) -> FullDatagram<'_> {
        self.datagrams.full_datagram(number)
    }

    /// The time that both views have reached before an entry, if that entry concerns both.
    pub fn time_before(&self, entry: &Entry) -> Option<Stamp> {
        match *entry {
            Entry::Time(now) => Some(now),
            Entry::Control(_, number, _) => Some(self.datagram(number).slot().stamp),
            _ => None,
        }
    }

    pub fn clear(&mut self) {
        self.entries.clear();
        self.datagrams.clear();
    }
}

/// Gives packets their steady time, collects them in stretches, and hands those on.
pub struct StretchWriter<'a> {
    stretch: Stretch,
    next_stage: NextStage<'a, Stretch>,
    /// How many of its entries are usual RTP.
    media: usize,
    pub is_wanted: bool,
    /// The time of the first packet, and the latest packet.
    pub origin: Option<Nanos>,
    pub now: Stamp,
}

impl<'a> StretchWriter<'a> {
    pub fn new(next_stage: NextStage<'a, Stretch>) -> Self {
        let now = Stamp { time: LONG_AGO, ..Stamp::default() };
        Self { stretch: Stretch::default(), next_stage, media: 0, is_wanted: true, origin: None, now }
    }

    pub fn move_on(&mut self, time: Nanos, frame: u64) {
        let time = time.max(self.now.time);
        let at = (time - *self.origin.get_or_insert(time)).min(NEVER / 2);
        self.now = Stamp { frame, time, at };
    }

    /// Adds the usual RTP packet that time has moved on to.
    pub fn add_media(&mut self, slot: &Slot, addresses: &ViewAddresses, views: InViews) {
        self.stretch.entries.push(Entry::Media(views, slot.moved(self.now, addresses.ends, addresses.flow)));
        self.media += 1;
        if self.media >= MAX_MEDIA {
            self.flush();
        }
    }

    /// Adds any other datagram that time has moved on to. It has a passage if it is followed.
    pub fn add_full(
        &mut self,
        full: FullDatagram<'_>,
        addresses: &ViewAddresses,
        views: InViews,
        passage: Option<&Passage>,
    ) {
        let datagram = full.datagram();
        let shift = self.now.at - datagram.stamp.at;
        let copy = full.copy().map(|copy| Duplicate { original_at: copy.original_at + shift, ..copy });
        let [src, dst] = addresses.ends;
        let origin = Origin { stamp: self.now, ..full.slot().origin() };
        self.stretch.datagrams.push_full(origin, &Datagram { src, dst, ..datagram }, full.content(), copy);
        let number = self.stretch.datagrams.slots().len() - 1;
        self.add(passage.map_or(Entry::Other(views, number), |it| Entry::Control(views, number, it.clone())));
    }

    pub fn add(&mut self, entry: Entry) {
        self.stretch.entries.push(entry);
        if self.stretch.entries.len() >= MAX_ENTRIES || self.stretch.datagrams.octets() >= MAX_OCTETS {
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        self.is_wanted = self.is_wanted && (self.next_stage)(&mut self.stretch);
        self.stretch.clear();
        self.media = 0;
    }
}
