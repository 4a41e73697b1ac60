//! The limits on what is followed at one time, and how often each was passed.

use crate::capture::Count;
use crate::capture::time::Stamp;
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Limit {
    pub what: &'static str,
    pub most: usize,
    /// What goes unchecked each time that it is passed.
    pub loses: &'static str,
}

impl Limit {
    pub const fn new(what: &'static str, most: usize, loses: &'static str) -> Self {
        Self { what, most, loses }
    }

    /// One on something of which there can be very many. The tests reach it sooner.
    pub const fn large(what: &'static str, most: usize, loses: &'static str) -> Self {
        Self::new(what, if cfg!(test) { most / 50 } else { most }, loses)
    }
}

#[derive(Debug, Default)]
pub struct LimitHits(BTreeMap<Limit, Count>);

impl LimitHits {
    /// Whether there is room for one more than `count`. If not, that is noted.
    pub fn admits(&mut self, limit: &Limit, count: usize, now: Stamp) -> bool {
        if count >= limit.most {
            self.note(limit, now);
        }
        count < limit.most
    }

    fn note(&mut self, limit: &Limit, now: Stamp) {
        self.0.entry(*limit).or_default().add(now);
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Limit, &Count)> {
        self.0.iter()
    }
}
