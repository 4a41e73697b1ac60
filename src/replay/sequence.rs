//! The Message Sequence Numbers that one recipient has been sent, compared modulo 65536.

use crate::capture::time::{MILLI, Nanos, Stamp};
use crate::machine::mbms::is_ahead;
use crate::wire::{Kind, Message};
use foldhash::fast::FixedState;
use std::hash::BuildHasher;

const DEPTH: usize = 4;
/// A new call's first numbers are at most this: servers start at 0 or 1, and a talker misses the first.
pub const FIRST_NUMBERS: u16 = 3;
/// Each participant that joins takes a number, so a later one's first may well be this high.
pub const JOINING_NUMBERS: u16 = 8;
/// After a pause, a number this far behind is another counter rather than a slip.
const FAR_BEHIND: u16 = 64;
/// Copies this far apart come from a timer, not from the network.
const TIMER_SPACING: Nanos = 300 * MILLI;

/// Who a Floor Taken names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Talker {
    pub ssrc: Option<u32>,
    pub identity: Option<u32>,
}

#[inline]
pub fn digest(identity: &[u8]) -> u32 {
    FixedState::default().hash_one(identity) as u32
}

impl Talker {
    #[inline]
    pub fn of(message: &Message<'_>) -> Self {
        Self { ssrc: message.talker_ssrc, identity: message.granted_party.map(digest) }
    }

    pub fn is_named(self) -> bool {
        self != Self::default()
    }

    /// Whether anything that both name differs.
    #[inline]
    pub fn differs(self, other: Self) -> bool {
        let differ = |a: Option<u32>, b: Option<u32>| a.zip(b).is_some_and(|(a, b)| a != b);
        differ(self.ssrc, other.ssrc) || differ(self.identity, other.identity)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Numbered {
    pub number: u16,
    pub kind: Kind,
    pub talker: Talker,
    pub frame: u64,
    pub at: Nanos,
}

impl Numbered {
    #[inline(always)]
    pub fn new(number: u16, kind: Kind, talker: Talker, stamp: Stamp) -> Self {
        Self { number, kind, talker, frame: stamp.frame, at: stamp.at }
    }

    fn is_copy_of(&self, other: &Self) -> bool {
        self.number == other.number && self.kind == other.kind && !self.talker.differs(other.talker)
    }
}

/// How a number stands to the earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Fresh,
    /// The latest message again.
    Repeat,
    /// An earlier message again.
    OldRepeat,
    /// One that a later message overtook.
    Overtaken,
    Stale,
}

#[derive(Clone, Debug, Default)]
pub struct Sequence {
    /// The highest first.
    recent: [Numbered; DEPTH],
    len: u8,
    /// Copies of the latest that came at a timer's pace, and the frame of the last.
    pub timed_copies: (u8, u64),
    /// Since the latest number the leg has had a pause in which a call could end and another start.
    pub paused: bool,
    /// Something else suggests that a new call has begun.
    pub may_restart: bool,
}

impl Sequence {
    #[inline]
    pub fn latest(&self) -> Option<&Numbered> {
        (self.len > 0).then(|| &self.recent[0])
    }

    #[inline]
    pub fn order(&self, new: &Numbered, in_flight: Nanos) -> Order {
        let recent = &self.recent[..self.len.into()];
        let Some(latest) = recent.first().filter(|latest| !is_ahead(new.number, latest.number)) else {
            return Order::Fresh;
        };
        if new.is_copy_of(latest) {
            return Order::Repeat;
        }
        if recent.iter().any(|earlier| new.is_copy_of(earlier)) {
            return Order::OldRepeat;
        }
        let fits = |earlier: &Numbered| {
            is_ahead(new.number, earlier.number) || earlier.number != new.number && new.at - earlier.at <= in_flight
        };
        if recent.iter().all(fits) && latest.number.wrapping_sub(new.number) < FAR_BEHIND {
            Order::Overtaken
        } else {
            Order::Stale
        }
    }

    /// Whether it has had two numbers, so that a new call would show.
    pub fn has_history(&self) -> bool {
        self.len > 1
    }

    /// Whether the latest number is close enough to the one before to be of the same counter.
    pub fn goes_on(&self) -> bool {
        self.has_history() && self.last_step() <= FAR_BEHIND
    }

    /// By how much the latest number rose.
    pub fn last_step(&self) -> u16 {
        self.recent[0].number.wrapping_sub(self.recent[1].number)
    }

    /// Whether a number that is not ahead is better read as the start of a new call.
    pub fn looks_restarted(&self, number: u16) -> bool {
        let behind = self.latest().map_or(0, |latest| latest.number.wrapping_sub(number));
        self.may_restart || self.paused && (number <= FIRST_NUMBERS.max(behind) || behind >= FAR_BEHIND)
    }

    #[inline]
    pub fn record(&mut self, new: Numbered, order: Order) {
        match order {
            Order::Fresh | Order::Stale => {
                self.recent.copy_within(..DEPTH - 1, 1);
                self.recent[0] = new;
                self.len = if order == Order::Stale { 1 } else { (self.len + 1).min(DEPTH as u8) };
                (self.timed_copies, self.paused, self.may_restart) = ((0, 0), false, false);
            }
            Order::Repeat if new.at - self.recent[0].at > TIMER_SPACING * (Nanos::from(self.timed_copies.0) + 1) => {
                self.timed_copies = (self.timed_copies.0.saturating_add(1), new.frame);
            }
            _ => {}
        }
    }
}
