//! Recognises one packet that the capture saw twice: on two interfaces, or inside and outside a tunnel.

use super::Datagram;
use super::time::{LONG_AGO, MILLI, Nanos, Stamp};
use foldhash::fast::FixedState;
use std::hash::BuildHasher;

/// With an equal IPv4 identification, copies may be this far apart.
const WINDOW_WITH_ID: Nanos = 30 * MILLI;
/// Without one only time tells a copy from a repeat, and the fastest protocol timer is 40 ms.
const WINDOW: Nanos = 10 * MILLI;
/// A mirror port's two copies are closer than two sends of one host's software.
const WIRE_SPEED: Nanos = MILLI / 10;
const SLOTS: usize = 1_024;

/// A packet that has been seen before.
#[derive(Clone, Copy, Debug)]
pub struct Duplicate {
    pub original_at: Nanos,
    /// Nothing but its timing tells it from a second send, and this capture has few copies.
    pub is_doubtful: bool,
}

pub struct Duplicates {
    recent: Box<[(u64, Nanos); SLOTS]>,
    originals: u64,
    pub count: u64,
    pub first: Option<Stamp>,
}

impl Default for Duplicates {
    fn default() -> Self {
        Self { recent: Box::new([(0, LONG_AGO); SLOTS]), originals: 0, count: 0, first: None }
    }
}

impl Duplicates {
    #[inline(always)]
    pub fn recognise(&mut self, datagram: &Datagram<'_>) -> Option<Duplicate> {
        let digest = FixedState::default().hash_one((datagram.src, datagram.dst, datagram.ip_id, datagram.payload));
        let window = match datagram.ip_id {
            1.. => WINDOW_WITH_ID,
            // Sending twice to a group is a fault worth finding, unless this capture doubles everything.
            0 if self.are_rare() && datagram.dst.host.is_group() => WIRE_SPEED,
            0 => WINDOW,
        };
        let slot = &mut self.recent[digest as usize % SLOTS];
        if slot.0 != digest || datagram.stamp.at - slot.1 > window {
            *slot = (digest, datagram.stamp.at);
            self.originals += 1;
            return None;
        }
        let original_at = slot.1;
        self.count += 1;
        self.first.get_or_insert(datagram.stamp);
        Some(Duplicate { original_at, is_doubtful: datagram.ip_id == 0 && self.are_rare() })
    }

    #[inline]
    fn are_rare(&self) -> bool {
        self.count * 8 <= self.originals
    }
}
