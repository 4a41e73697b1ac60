//! The deadlines of all machines, in one queue. The replay has no clock of its own: it acts on a deadline at the first
//! frame after it.

use crate::calls::{CallKey, LegKey};
use crate::capture::time::{NEVER, Nanos};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

/// The part of the replay that has set a deadline. The order of the variants breaks ties in `DeadlineQueue`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DeadlineOwner {
    Leg(LegKey),
    GeneralFloorControl(CallKey),
    /// The devices of an off-network call.
    Group(CallKey),
    /// The check that a call's speech reaches its listeners.
    Forwarding(CallKey),
    Timers(LegKey),
    DualFloorEnd(CallKey),
    MultiTalker(CallKey),
}

/// An owner's own record of its earliest deadline.
///
/// Nothing is removed from the queue ahead of its time. When an owner sets an earlier deadline, the later entry stays
/// in the queue, and the owner ignores that entry because it no longer matches this record.
#[derive(Clone, Copy, Debug)]
pub struct NextDeadline(Nanos);

impl Default for NextDeadline {
    fn default() -> Self {
        Self(NEVER)
    }
}

impl NextDeadline {
    pub fn is_later_than(self, at: Nanos) -> bool {
        self.0 > at
    }

    /// The queue has come to an entry for the time `at`. If that is the recorded deadline, clears the record and
    /// returns true.
    pub fn clear_if_at(&mut self, at: Nanos) -> bool {
        if self.0 != at {
            return false;
        }
        self.0 = NEVER;
        true
    }
}

type QueuedDeadline = (Nanos, DeadlineOwner);

/// Gives deadlines back in the order of their times.
///
/// Nearly every deadline is either the in-flight window or the answer timeout from the moment at which it is set. The
/// deadlines of each of these two kinds arrive sorted, and have a plain queue. The rest are in a heap.
///
/// The three parts decide the order of equal deadlines, and with that the order of the output. Those of the in-flight
/// window come first and those of the answer timeout next, each in the order in which they were set. The rest come
/// last, in the order of their owners.
pub struct DeadlineQueue {
    after_usual_wait: [VecDeque<QueuedDeadline>; 2],
    others: BinaryHeap<Reverse<QueuedDeadline>>,
    earliest: Nanos,
}

impl Default for DeadlineQueue {
    fn default() -> Self {
        Self { after_usual_wait: Default::default(), others: BinaryHeap::new(), earliest: NEVER }
    }
}

impl DeadlineQueue {
    pub fn earliest(&self) -> Nanos {
        self.earliest
    }

    /// Queues a deadline, and notes it in the owner's `record`. `usual_deadlines` are the ends of an in-flight window
    /// and of an answer timeout that start now.
    pub fn push(&mut self, owner: DeadlineOwner, record: &mut NextDeadline, at: Nanos, usual_deadlines: [Nanos; 2]) {
        record.0 = at;
        self.earliest = self.earliest.min(at);
        match usual_deadlines.iter().position(|&usual| usual == at) {
            Some(queue) => self.after_usual_wait[queue].push_back((at, owner)),
            None => self.others.push(Reverse((at, owner))),
        }
    }

    /// Takes out the earliest deadline, if that is before `now`.
    pub fn pop_before(&mut self, now: Nanos) -> Option<(Nanos, DeadlineOwner)> {
        let earliest = self.earliest;
        if earliest >= now {
            return None;
        }
        let usual = self.after_usual_wait.iter_mut().find_map(|queue| queue.pop_front_if(|(at, _)| *at == earliest));
        let deadline = usual.or_else(|| self.others.pop().map(|Reverse(deadline)| deadline));
        self.earliest = self.find_earliest();
        deadline
    }

    fn find_earliest(&self) -> Nanos {
        let usual = self.after_usual_wait.iter().filter_map(VecDeque::front);
        let other = self.others.peek().map(|Reverse(deadline)| deadline);
        usual.chain(other).map(|&(at, _)| at).fold(NEVER, Nanos::min)
    }
}
