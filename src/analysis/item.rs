//! What the judging needs of each frame, and the short form in which that goes from one core to another.
//!
//! Where two cores share no cache, every line that one writes and the other reads costs more than judging an RTP packet
//! does. So the judging looks at a batch itself only for what is rare, such as the addresses of a new stream.

use crate::calls::Rtp;
use crate::capture::time::{Nanos, Stamp};
use crate::capture::{Batch, FlowId, Slot, prefetch};
use crate::wire::rtp;

#[derive(Clone, Copy)]
pub struct Item {
    pub stamp: Stamp,
    pub flow: FlowId,
    pub load: Load,
}

#[derive(Clone, Copy)]
pub enum Load {
    Rtp(Rtp),
    /// The next of `Batch::wholes`.
    Whole,
    /// What follows may be another recording.
    Restart,
    Nothing,
}

impl Item {
    #[inline(always)]
    fn of(slot: &Slot) -> Self {
        let load = match slot.media() {
            Some(media) => match rtp::Header::parse(media.payload, media.payload.len() + media.missing, 2) {
                Some((header, true)) => Load::Rtp(Rtp::new(&media, header)),
                // Without a payload it is a keep-alive.
                _ => Load::Nothing,
            },
            None if slot.whole().is_some() => Load::Whole,
            None => {
                std::hint::cold_path();
                if slot.is_restart() { Load::Restart } else { Load::Nothing }
            }
        };
        Self { stamp: slot.stamp, flow: slot.flow_id, load }
    }
}

/// The items of a batch, for the thread that has filled it.
pub fn all(batch: &Batch) -> impl Iterator<Item = Item> {
    batch.slots().iter().inspect(|&slot| prefetch::after(slot)).map(Item::of)
}

/// An item in a quarter of the room that its slot takes.
struct Short {
    flow: FlowId,
    /// The time since the item before, if that is of the frame before.
    step: u32,
    load: Load,
}

/// In place of a step, where the stamp does not follow from one. The slot has it.
const JUMP: u32 = u32::MAX;

fn after(Stamp { frame, time, at }: Stamp, step: u32) -> Stamp {
    Stamp { frame: frame + 1, time: time.wrapping_add(step.into()), at: at + Nanos::from(step) }
}

/// The items of a batch, for another thread.
#[derive(Default)]
pub struct Packed(Vec<Short>);

impl Packed {
    /// Replaces the items with those of this batch.
    pub fn pack(&mut self, batch: &Batch) {
        let mut last = Stamp::default();
        self.0.clear();
        self.0.extend(batch.slots().iter().map(move |slot| {
            let Item { stamp, flow, load } = Item::of(slot);
            let step = (stamp.at - last.at) as u32;
            let follows = after(std::mem::replace(&mut last, stamp), step) == stamp;
            Short { flow, step: if follows { step } else { JUMP }, load }
        }));
    }

    /// `batch` is the one that was packed.
    pub fn items<'a>(&'a self, batch: &'a Batch) -> impl Iterator<Item = Item> + 'a {
        let mut stamp = Stamp::default();
        self.0.iter().zip(batch.slots()).map(move |(short @ &Short { flow, step, load }, slot)| {
            prefetch::after(short);
            stamp = if step == JUMP { slot.stamp } else { after(stamp, step) };
            Item { stamp, flow, load }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capture::time::MILLI;
    use crate::capture::writer::{PcapWriter, udp_frame};
    use crate::capture::{Endpoint, Host, Reader, Sink, read};

    /// The frame and the steady time of each item after packing, and whether its slot had to give them.
    #[derive(Default)]
    struct Unpacked(Vec<(u64, Nanos, bool)>);

    impl Sink for Unpacked {
        fn is_message(_: &[u8]) -> bool {
            false
        }

        fn provokes(_: &[u8], _: &[u8]) -> bool {
            false
        }

        fn take(&mut self, batch: &mut Batch) {
            let mut packed = Packed::default();
            packed.pack(batch);
            for ((item, short), slot) in packed.items(batch).zip(&packed.0).zip(batch.slots()) {
                assert_eq!((item.stamp, item.flow), (slot.stamp, slot.flow_id));
                self.0.push((item.stamp.frame, item.stamp.at / MILLI, short.step == JUMP));
            }
        }

        fn is_named(&mut self, _: Endpoint) -> bool {
            false
        }

        fn has_enough(&self) -> bool {
            false
        }
    }

    #[test]
    fn a_stamp_survives_a_long_pause_and_frames_that_change_places() {
        let (mut capture, mut frame, mut unpacked) = (Vec::new(), Vec::new(), Unpacked::default());
        let mut writer = PcapWriter::new(&mut capture).unwrap();
        for (number, millis) in (1..).zip([1_001, 1_021, 6_021, 6_041, 6_101, 6_061, 6_121, 6_141]) {
            let [src, dst] = [1, 2].map(|host| Host::v4([192, 0, 2, host]).at(5_000));
            udp_frame(&mut frame, src, dst, 0, &[&[0x80, 96, 0, number][..], &[7; 40]].concat()).unwrap();
            writer.write(millis * MILLI, &frame, frame.len()).unwrap();
        }
        read(Reader::open(&capture[..]).unwrap(), &mut unpacked);
        let usual = [(2, 20), (4, 5_040), (8, 5_140)];
        let expected = [(1, 0), (2, 20), (3, 5_020), (4, 5_040), (6, 5_060), (5, 5_100), (7, 5_120), (8, 5_140)];
        assert_eq!(unpacked.0, expected.map(|(frame, at)| (frame, at, !usual.contains(&(frame, at)))));
        assert_eq!(size_of::<Short>(), 24);
    }
}
