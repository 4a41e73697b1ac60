//! All deadlines, in one table.

use crate::calls::{CallKey, LegKey};
use crate::capture::time::{NEVER, Nanos};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

/// Something with a deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DeadlineOwner {
    Leg(LegKey),
    Floor(CallKey),
    Group(CallKey),
    Forwarding(CallKey),
    Timers(LegKey),
}

/// When a sleeper is next woken.
#[derive(Clone, Copy, Debug)]
pub struct Alarm(Nanos);

impl Default for Alarm {
    fn default() -> Self {
        Self(NEVER)
    }
}

impl Alarm {
    pub fn is_later_than(self, at: Nanos) -> bool {
        self.0 > at
    }

    /// Whether it is set for then. One that an earlier time has replaced is spent.
    pub fn rings(&mut self, at: Nanos) -> bool {
        self.0 == at && std::mem::take(self).0 == at
    }
}

/// Nearly every deadline is one of two fixed times from now, so that it comes after all others of its kind. Those wait in
/// two plain queues, and only the rest is sorted.
pub struct Alarms {
    in_order: [VecDeque<(Nanos, DeadlineOwner)>; 2],
    others: BinaryHeap<Reverse<(Nanos, DeadlineOwner)>>,
    next: Nanos,
}

impl Default for Alarms {
    fn default() -> Self {
        Self { in_order: Default::default(), others: BinaryHeap::new(), next: NEVER }
    }
}

impl Alarms {
    pub fn next(&self) -> Nanos {
        self.next
    }

    /// `usual` are the two fixed times.
    pub fn set(&mut self, owner: DeadlineOwner, alarm: &mut Alarm, at: Nanos, usual: [Nanos; 2]) {
        (alarm.0, self.next) = (at, self.next.min(at));
        match usual.iter().position(|&it| it == at) {
            Some(queue) => self.in_order[queue].push_back((at, owner)),
            None => self.others.push(Reverse((at, owner))),
        }
    }

    /// The earliest, if it is set for a time before this.
    pub fn pop(&mut self, before: Nanos) -> Option<(Nanos, DeadlineOwner)> {
        let at = Some(self.next).filter(|&at| at < before)?;
        let queued = self.in_order.iter_mut().find_map(|queue| queue.pop_front_if(|first| first.0 == at));
        let earliest = queued.or_else(|| self.others.pop().map(|Reverse(it)| it));
        let [first, second] = self.in_order.each_ref().map(|queue| queue.front().map_or(NEVER, |it| it.0));
        self.next = first.min(second).min(self.others.peek().map_or(NEVER, |Reverse(it)| it.0));
        earliest
    }
}
