//! Checks each batch for a reason to make frames wait in the reorder buffer.
//!
//! A capture that is in order and has no copies goes through nothing else.

use super::batch::{Batch, FullDatagram, Slot};
use super::copies::{PacketFingerprint, Resemblance};
use super::datagram::ContentKind;
use super::output::{DatagramOutput, DatagramSink, Progress};
use super::ties::{self, MAX_TIED};
use super::time::{NOTICEABLE, Nanos};

/// A sign that the capture may be out of order or have copies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReasonToWait {
    /// Frames out of order, another capture point, or a likely copy.
    Strong,
    /// A packet that may be a copy, but is most likely a repeat or a message to another recipient.
    Weak,
}

/// What counts as a weak reason.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CopySensitivity {
    /// Signalling that comes again.
    Signalling,
    /// An RTP packet that comes again on its flow. In a busy capture, waiting after each repeated message would cost
    /// too much, and a capture that has signalling twice has its RTP twice too.
    Media,
    /// Nothing: too many frames have waited already.
    Neither,
}

/// One RTP packet in this many is remembered, by its sequence number.
const MEDIA_SAMPLE_INTERVAL: u8 = 64;
const MEDIA_TABLE_LEN: usize = 4_096;

pub struct OrderCheck {
    /// One bit for each capture point that is taken to be in order with the others, and to have no copies of theirs.
    points: u64,
    /// The time of the latest signalling.
    signalled: Nanos,
    /// The keys of the remembered RTP packets. A new key replaces the one at its index.
    media: Vec<u64>,
}

impl OrderCheck {
    pub fn new(points: u64) -> Self {
        Self { points, signalled: 0, media: Vec::new() }
    }

    /// Gives the frames of `batch` their stamps and adds its signalling to the output's history, up to the first reason
    /// to wait. `previous` is the batch before it.
    pub fn check<S: DatagramSink>(
        &mut self,
        previous: &Batch,
        batch: &mut Batch,
        sensitivity: CopySensitivity,
        output: &mut DatagramOutput<'_, S>,
    ) -> Result<(), ReasonToWait> {
        self.stamp(batch, &mut output.progress)?;
        if sensitivity == CopySensitivity::Media && self.has_media_twice(batch) {
            return Err(ReasonToWait::Weak);
        }
        let mut last_time = previous.full_datagrams().next_back().map(|it| it.slot().stamp.time);
        for (index, full) in batch.full_datagrams().enumerate() {
            let datagram = full.datagram();
            let content = full.content();
            let is_tied = last_time.replace(datagram.stamp.time) == Some(datagram.stamp.time);
            if is_tied
                && follows_its_answer::<S>(
                    full,
                    previous.full_datagrams().chain(batch.full_datagrams().take(index)).rev(),
                )
            {
                return Err(ReasonToWait::Strong);
            }
            if datagram.is_signalling(content) {
                match output.history.compare_and_add(&PacketFingerprint::of(&datagram, content, full.slot().point)) {
                    Resemblance::Strong => return Err(ReasonToWait::Strong),
                    Resemblance::Slight if sensitivity == CopySensitivity::Signalling => {
                        return Err(ReasonToWait::Weak);
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn has_media_twice(&mut self, batch: &Batch) -> bool {
        self.media.resize(MEDIA_TABLE_LEN, 0);
        let samples = batch
            .slots()
            .iter()
            .filter_map(Slot::media)
            .filter(|it| it.payload[3].is_multiple_of(MEDIA_SAMPLE_INTERVAL));
        let mut keys = samples.map(|it| PacketFingerprint::of(&it, ContentKind::Media, 0).packet_key());
        keys.any(|key| std::mem::replace(&mut self.media[(key >> 32) as usize % MEDIA_TABLE_LEN], key) == key)
    }

    /// Gives each frame its steady time. At a frame that is out of order or from another capture point, gives up and
    /// leaves `progress` as it was.
    fn stamp(&mut self, batch: &mut Batch, progress: &mut Progress) -> Result<(), ReasonToWait> {
        let mut ours = *progress;
        let mut signalled = self.signalled;
        for slot in batch.slots_mut() {
            let time = slot.stamp.time;
            let latest = ours.clock.latest();
            let is_signalling = matches!(slot.full_content(), Some(ContentKind::Control | ContentKind::Text));
            // Where only media is a little out of order, there is nothing to mend.
            let is_late = time < latest && (is_signalling || time < signalled || time < latest - NOTICEABLE);
            if is_late || self.points >> slot.point & 1 == 0 {
                return Err(ReasonToWait::Strong);
            }
            if is_signalling {
                signalled = time;
            }
            ours.advance(slot.origin(), time);
            slot.stamp.at = ours.now.at;
        }
        *progress = ours;
        self.signalled = signalled;
        Ok(())
    }
}

/// Whether one of the `earlier` datagrams has the same coarse time, and is the answer to this one.
fn follows_its_answer<'a, S: DatagramSink>(
    message: FullDatagram<'_>,
    earlier: impl Iterator<Item = FullDatagram<'a>>,
) -> bool {
    let time = message.slot().stamp.time;
    let is_answer = |other: FullDatagram<'_>| {
        let message = message.datagram();
        let other = other.datagram();
        (other.dst, other.src) == (message.src, message.dst) && S::provokes(message.payload, other.payload)
    };
    ties::is_coarse(time) && earlier.take(MAX_TIED).take_while(|it| it.slot().stamp.time == time).any(is_answer)
}
