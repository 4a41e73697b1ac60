//! Screens batches for a reason to have their frames wait. It is all that a plain capture pays for order and copies.

use super::batch::{Batch, Slot, Whole};
use super::copies::{Likeness, Sighting};
use super::datagram::Content;
use super::outlet::{Outlet, Progress, Sink};
use super::ties::{self, MAX_TIED};
use super::time::{NOTICEABLE, Nanos};

/// What a plain capture would not have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// Frames out of order, another capture point, or a likely copy.
    Strong,
    /// What is most likely a repeat or a message to another recipient, and may be a copy.
    Weak,
}

/// What counts as a weak reason.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Heed {
    Signalling,
    /// Where frames are many, waiting for each repeat would cost too much. A doubled capture has its RTP twice too.
    Media,
    Neither,
}

/// One RTP packet in so many is remembered, by its sequence number, in a table of so many.
const MEDIA_SAMPLES: (u8, usize) = (64, 4_096);

pub struct Screen {
    /// One bit for each capture point that is taken to be in order with the others, and to have no copies of theirs.
    points: u64,
    /// The time of the latest signalling.
    signalled: Nanos,
    media: Vec<u64>,
}

impl Screen {
    pub fn new(points: u64) -> Self {
        Self { points, signalled: 0, media: Vec::new() }
    }

    /// Gives the frames of `batch` their stamps and notes its signalling in the outlet, up to the first reason.
    /// `previous` is the batch before it.
    pub fn check<S: Sink>(
        &mut self,
        [previous, batch]: [&mut Batch; 2],
        heed: Heed,
        outlet: &mut Outlet<'_, S>,
    ) -> Result<(), Reason> {
        self.stamp(batch, &mut outlet.progress)?;
        if heed == Heed::Media && self.has_media_twice(batch) {
            return Err(Reason::Weak);
        }
        let mut last_time = previous.wholes().next_back().map(|it| it.slot().stamp.time);
        for (index, whole) in batch.wholes().enumerate() {
            let (datagram, content) = (whole.datagram(), whole.content());
            let is_tied = last_time.replace(datagram.stamp.time) == Some(datagram.stamp.time);
            if is_tied && follows_its_answer::<S>(whole, previous.wholes().chain(batch.wholes().take(index)).rev()) {
                return Err(Reason::Strong);
            }
            if datagram.is_signalling(content) {
                match outlet.history.compare_and_add(&Sighting::of(&datagram, content, whole.slot().point)) {
                    Likeness::Strong => return Err(Reason::Strong),
                    Likeness::Slight if heed == Heed::Signalling => return Err(Reason::Weak),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn has_media_twice(&mut self, batch: &Batch) -> bool {
        let (share, len) = MEDIA_SAMPLES;
        self.media.resize(len, 0);
        let samples = batch.slots().iter().filter_map(Slot::media).filter(|it| it.payload[3].is_multiple_of(share));
        let mut keys = samples.map(|it| Sighting::of(&it, Content::Media, 0).packet_key());
        keys.any(|key| std::mem::replace(&mut self.media[(key >> 32) as usize % len], key) == key)
    }

    fn stamp(&mut self, batch: &mut Batch, progress: &mut Progress) -> Result<(), Reason> {
        let (mut ours, mut signalled) = (*progress, self.signalled);
        for slot in batch.slots_mut() {
            let (time, latest) = (slot.stamp.time, ours.clock.latest());
            let is_signalling = matches!(slot.whole(), Some(Content::Control | Content::Text));
            // Where only media is a little out of order, there is nothing to mend.
            let is_late = time < latest && (is_signalling || time < signalled || time < latest - NOTICEABLE);
            if is_late || self.points >> slot.point & 1 == 0 {
                return Err(Reason::Strong);
            }
            signalled = if is_signalling { time } else { signalled };
            ours.advance(slot.origin(), time);
            slot.stamp.at = ours.now.at;
        }
        (*progress, self.signalled) = (ours, signalled);
        Ok(())
    }
}

/// Whether one of the `earlier` datagrams has the same coarse time, and is the answer to this one.
fn follows_its_answer<'a, S: Sink>(message: Whole<'_>, earlier: impl Iterator<Item = Whole<'a>>) -> bool {
    let time = message.slot().stamp.time;
    let is_answer = |other: Whole<'_>| {
        let (message, other) = (message.datagram(), other.datagram());
        (other.dst, other.src) == (message.src, message.dst) && S::provokes(message.payload, other.payload)
    };
    ties::is_coarse(time) && earlier.take(MAX_TIED).take_while(|it| it.slot().stamp.time == time).any(is_answer)
}
