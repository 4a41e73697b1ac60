//! The frames of one point that wait in the merge, in time order.

use super::packet::{BatchIndex, Packet};
use crate::capture::batch::Batch;
use crate::capture::time::Nanos;
use std::collections::VecDeque;
use std::rc::Rc;

/// The frames of a batch that are not followed.
struct OtherFrames {
    batch: Rc<Batch>,
    indexes: Vec<BatchIndex>,
}

#[derive(Default)]
pub struct Waiting {
    /// The control packets that are followed, and not settled yet.
    pub unsettled: VecDeque<Packet>,
    /// All other frames. They stay in their batches, since they are many.
    others: VecDeque<OtherFrames>,
    /// How many of the first batch have been taken, and how many of all have not.
    taken: usize,
    left: usize,
    /// The time and number of the first of those.
    pub next_other: Option<(Nanos, u64)>,
}

impl Waiting {
    pub fn len(&self) -> usize {
        self.unsettled.len() + self.left
    }

    pub fn earliest(&self) -> Option<Nanos> {
        let unsettled = self.unsettled.front().map(|packet| packet.time);
        unsettled.into_iter().chain(self.next_other.map(|(time, _)| time)).min()
    }

    pub fn add_others(&mut self, batch: Rc<Batch>, indexes: Vec<BatchIndex>) {
        if let Some(&first) = indexes.first() {
            self.next_other.get_or_insert(order_of(&batch, first));
            self.left += indexes.len();
            self.others.push_back(OtherFrames { batch, indexes });
        }
    }

    /// Gives `take` the frames that are not followed, up to a time and number.
    pub fn take_others(&mut self, until: (Nanos, u64), mut take: impl FnMut(&Batch, BatchIndex)) {
        while let Some(OtherFrames { batch, indexes }) = self.others.front() {
            for &index in &indexes[self.taken..] {
                if order_of(batch, index) > until {
                    self.next_other = Some(order_of(batch, index));
                    return;
                }
                take(batch, index);
                self.taken += 1;
                self.left -= 1;
            }
            self.others.pop_front();
            self.taken = 0;
        }
        self.next_other = None;
    }
}

fn order_of(batch: &Batch, index: BatchIndex) -> (Nanos, u64) {
    let stamp = index.slot(batch).stamp;
    (stamp.time, stamp.frame)
}
