//! The limits on how much is followed at one time, and how often each limit was reached.

use crate::capture::Count;
use crate::capture::time::Stamp;
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Limit {
    /// The things that are counted, as the report names them.
    pub what: &'static str,
    /// How many of them are followed at one time.
    pub most: usize,
    /// What goes unchecked each time that the limit is reached.
    pub loses: &'static str,
}

impl Limit {
    pub const fn new(what: &'static str, most: usize, loses: &'static str) -> Self {
        Self { what, most, loses }
    }

    /// A limit on something of which there can be very many. Under test it is 50 times lower, so that tests reach it.
    pub const fn large(what: &'static str, most: usize, loses: &'static str) -> Self {
        Self::new(what, if cfg!(test) { most / 50 } else { most }, loses)
    }
}

/// How often each limit was reached, and in which frame first.
#[derive(Clone, Debug, Default)]
pub struct LimitHits(BTreeMap<Limit, Count>);

impl LimitHits {
    /// Whether the limit leaves room for one more than `count`. Counts a hit if it does not.
    pub fn admits(&mut self, limit: &Limit, count: usize, now: Stamp) -> bool {
        let has_room = count < limit.most;
        if !has_room {
            self.0.entry(*limit).or_default().add(now);
        }
        has_room
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Limit, &Count)> {
        self.0.iter()
    }
}
