//! The latest Message Sequence Numbers that one recipient has been sent. Numbers are compared modulo 65536.

use crate::calls::party::TalkerName;
use crate::capture::time::{Nanos, Stamp};
use crate::machine::mbms::is_ahead;
use crate::wire::Kind;

/// How many messages are kept.
const KEPT: usize = 4;
/// The highest first number of a new call: servers start at 0 or 1, and a talker is not sent the first Floor Taken.
const FIRST_NUMBERS: u16 = 3;
/// Each participant that joins a new call uses up a number, so a later participant's first may well be this high.
pub const JOINING_NUMBERS: u16 = 8;
/// A number that is this far from the latest comes from another counter.
pub const FAR_NUMBERS: u16 = 64;

/// A message with a Message Sequence Number.
#[derive(Clone, Copy, Debug, Default)]
pub struct NumberedMessage {
    pub number: u16,
    pub kind: Kind,
    pub talker: TalkerName,
    pub frame: u64,
    pub at: Nanos,
}

impl NumberedMessage {
    pub fn new(number: u16, kind: Kind, talker: TalkerName, stamp: Stamp) -> Self {
        Self { number, kind, talker, frame: stamp.frame, at: stamp.at }
    }

    pub fn repeats(&self, other: &Self) -> bool {
        self.number == other.number && self.kind == other.kind && !self.talker.differs(other.talker)
    }
}

/// How a message's sequence number compares with the earlier ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SequenceOrder {
    /// The number is the first, or is above the latest.
    #[default]
    Fresh,
    /// The message repeats the latest one.
    Repeat,
    /// The message repeats one before the latest.
    OldRepeat,
    /// A later message has overtaken this one on its way.
    Overtaken,
    /// The message is new, but its number is not above the latest, and overtaking does not explain that.
    Stale,
}

impl SequenceOrder {
    /// Whether the message is the latest that the server has sent, as opposed to a repeated or overtaken one.
    pub fn is_newest(self) -> bool {
        matches!(self, Self::Fresh | Self::Stale)
    }
}

#[derive(Clone, Debug, Default)]
pub struct SequenceNumbers {
    /// The highest number comes first. Only the first `len` entries count.
    recent: [NumberedMessage; KEPT],
    len: u8,
    has_overtaken: bool,
    /// The index in `recent` of the message that was the latest before the last call of `record`.
    previous: Option<u8>,
}

impl SequenceNumbers {
    pub fn latest(&self) -> Option<&NumberedMessage> {
        self.recent().first()
    }

    fn recent(&self) -> &[NumberedMessage] {
        &self.recent[..self.len.into()]
    }

    /// The message with which the last recorded one was compared.
    pub fn previous(&self) -> Option<&NumberedMessage> {
        self.previous.map(|index| &self.recent[usize::from(index)])
    }

    /// Whether the latest number has overtaken the message that was recorded last.
    pub fn has_overtaken(&self) -> bool {
        self.has_overtaken
    }

    /// By how much the latest number is above the one before.
    pub fn last_step(&self) -> u16 {
        self.recent[0].number.wrapping_sub(self.recent[1].number)
    }

    /// Compares a message with the earlier ones, and does not record it.
    pub fn order(&self, new: &NumberedMessage, in_flight: Nanos) -> SequenceOrder {
        let Some(latest) = self.latest() else { return SequenceOrder::Fresh };
        if is_ahead(new.number, latest.number) {
            return SequenceOrder::Fresh;
        }
        if new.repeats(latest) {
            return SequenceOrder::Repeat;
        }
        if self.recent().iter().any(|earlier| new.repeats(earlier)) {
            return SequenceOrder::OldRepeat;
        }
        // Each kept message must either have a lower number, or be recent enough to have overtaken the new one.
        let fits_overtaking = |earlier: &NumberedMessage| {
            is_ahead(new.number, earlier.number) || earlier.number != new.number && new.at - earlier.at <= in_flight
        };
        if self.recent().iter().all(fits_overtaking) && latest.number.wrapping_sub(new.number) < FAR_NUMBERS {
            SequenceOrder::Overtaken
        } else {
            SequenceOrder::Stale
        }
    }

    /// Whether there have been no more numbers than a call with one turn takes.
    pub fn fits_one_turn(&self) -> bool {
        usize::from(self.len) < KEPT
    }

    /// Whether a number is near enough to the latest, above or below, to come from the same counter.
    /// `None` if there is no latest.
    pub fn is_near(&self, number: u16) -> Option<bool> {
        self.latest().map(|latest| (number.wrapping_sub(latest.number) as i16).unsigned_abs() <= FAR_NUMBERS)
    }

    /// Whether a number is far from the latest, above or below, although the counter has last taken a small step.
    pub fn leaves_counter(&self, number: u16) -> bool {
        self.len > 1 && self.last_step() <= FAR_NUMBERS && self.is_near(number) == Some(false)
    }

    /// Whether a number that is not above the latest looks more like the start of a new counter than like a mistake:
    /// it is very low, nearer to zero than to the latest, or far below the latest.
    pub fn looks_restarted(&self, number: u16) -> bool {
        let below_latest = self.latest().map_or(0, |latest| latest.number.wrapping_sub(number));
        number <= FIRST_NUMBERS.max(below_latest) || below_latest >= FAR_NUMBERS
    }

    /// Whether a number has fallen to 0 or 1, or by more than half to one that a joining participant may get.
    pub fn falls_to_first(&self, number: u16) -> bool {
        let is_first = |latest: u16| number <= 1 && number < latest || number <= JOINING_NUMBERS && 2 * number < latest;
        // From the upper half of the range, a fall looks like a long step ahead.
        let wraps_around = |latest: u16| number.wrapping_sub(latest) <= FAR_NUMBERS;
        self.latest().is_some_and(|latest| is_first(latest.number) && !wraps_around(latest.number))
    }

    /// Records a message. After a stale one, the earlier numbers no longer count.
    pub fn record(&mut self, new: NumberedMessage, order: SequenceOrder) {
        self.has_overtaken = order == SequenceOrder::Overtaken;
        let index_of_previous = if order.is_newest() { 1 } else { 0 };
        self.previous = (self.len > 0).then_some(index_of_previous);
        if order.is_newest() {
            self.recent.copy_within(..KEPT - 1, 1);
            self.recent[0] = new;
            self.len = if order == SequenceOrder::Stale { 1 } else { (self.len + 1).min(KEPT as u8) };
        }
    }
}
