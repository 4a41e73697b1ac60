//! The Message Sequence Numbers that one recipient has been sent, compared modulo 65536.

use super::party::Talker;
use crate::capture::time::{Nanos, Stamp};
use crate::machine::mbms::is_ahead;
use crate::wire::Kind;

const DEPTH: usize = 4;
/// A new call's first numbers are at most this: servers start at 0 or 1, and a talker misses the first.
const FIRST_NUMBERS: u16 = 3;
/// Each participant that joins takes a number, so a later one's first may well be this high.
pub const JOINING_NUMBERS: u16 = 8;
/// A number this far from the last is of another counter.
const FAR: u16 = 64;

#[derive(Clone, Copy, Debug, Default)]
pub struct Numbered {
    pub number: u16,
    pub kind: Kind,
    pub talker: Talker,
    pub frame: u64,
    pub at: Nanos,
}

impl Numbered {
    pub fn new(number: u16, kind: Kind, talker: Talker, stamp: Stamp) -> Self {
        Self { number, kind, talker, frame: stamp.frame, at: stamp.at }
    }

    fn is_copy_of(&self, other: &Self) -> bool {
        self.number == other.number && self.kind == other.kind && !self.talker.differs(other.talker)
    }
}

/// How a number stands to the earlier ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    #[default]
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
    has_overtaken: bool,
    /// The place in `recent` of the one that was the latest before the last `record`.
    previous: Option<u8>,
}

impl Sequence {
    pub fn latest(&self) -> Option<&Numbered> {
        (self.len > 0).then(|| &self.recent[0])
    }

    /// The one that the last number was compared with.
    pub fn previous(&self) -> Option<&Numbered> {
        self.previous.map(|place| &self.recent[usize::from(place)])
    }

    /// The latest number has overtaken another.
    pub fn has_overtaken(&self) -> bool {
        self.has_overtaken
    }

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
        if recent.iter().all(fits) && latest.number.wrapping_sub(new.number) < FAR {
            Order::Overtaken
        } else {
            Order::Stale
        }
    }

    /// It has had no more numbers than a call with one turn takes.
    pub fn is_short(&self) -> bool {
        usize::from(self.len) < DEPTH
    }

    /// Whether a number is near enough to the latest, either way, to be of the same counter. `None` for the first.
    pub fn is_near(&self, number: u16) -> Option<bool> {
        self.latest().map(|latest| (number.wrapping_sub(latest.number) as i16).unsigned_abs() <= FAR)
    }

    /// By how much the latest number rose.
    pub fn last_step(&self) -> u16 {
        self.recent[0].number.wrapping_sub(self.recent[1].number)
    }

    /// Whether a number that is not ahead is more like a counter's first than like a slip.
    pub fn looks_restarted(&self, number: u16) -> bool {
        let behind = self.latest().map_or(0, |latest| latest.number.wrapping_sub(number));
        number <= FIRST_NUMBERS.max(behind) || behind >= FAR
    }

    pub fn record(&mut self, new: Numbered, order: Order) {
        self.has_overtaken = order == Order::Overtaken;
        let is_new = matches!(order, Order::Fresh | Order::Stale);
        self.previous = (self.len > 0).then_some(is_new.into());
        if is_new {
            self.recent.copy_within(..DEPTH - 1, 1);
            self.recent[0] = new;
            self.len = if order == Order::Stale { 1 } else { (self.len + 1).min(DEPTH as u8) };
        }
    }
}
