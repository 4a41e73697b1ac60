//! A count that remembers its first frame, so that a report can point to it.

use super::time::Stamp;

/// How often something happened, and when first.
#[derive(Clone, Copy, Debug, Default)]
pub struct Count {
    pub count: u64,
    pub first: Stamp,
}

impl Count {
    pub fn add(&mut self, stamp: Stamp) {
        if self.count == 0 || stamp.frame < self.first.frame {
            self.first = stamp;
        }
        self.count += 1;
    }

    /// Takes in the count of another capture, whose frame numbers go on from `frames_before`.
    pub(super) fn append(&mut self, other: Self, frames_before: u64) {
        if self.count == 0 {
            self.first = Stamp { frame: other.first.frame + frames_before, ..other.first };
        }
        self.count += other.count;
    }
}
