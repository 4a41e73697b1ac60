//! Where datagrams leave the capture layer, and what it has to tell at the end.

use super::address::Endpoint;
use super::copies::{Differences, Duplicate, History, Sighting};
use super::datagram::{Content, Datagram, Transport};
use super::time::{Clock, MICRO, Nanos, SECOND, Stamp};

/// Converters such as text2pcap number their frames a microsecond apart, or give them all one time.
const MADE_UP_STEP: Nanos = 2 * MICRO;
/// Fewer frames than this can be one burst.
const BURST: u64 = 6;

/// Takes the datagrams of a capture.
pub trait Sink {
    /// Whether these octets start with one of the RTCP APP packets that are looked for.
    fn is_message(bytes: &[u8]) -> bool;
    /// Whether the second payload is an answer to the first. That orders frames with one time.
    fn provokes(first: &[u8], second: &[u8]) -> bool;
    /// Time has moved on to a frame, whatever it holds.
    fn advance(&mut self, now: Stamp);
    /// The recorded time has just jumped back so far that what follows may be another recording.
    fn restart(&mut self);
    fn datagram(&mut self, datagram: &Datagram<'_>);
    /// A control packet that is taken for a copy by little more than its timing.
    fn duplicate(&mut self, datagram: &Datagram<'_>, duplicate: Duplicate);
    /// Whether signalling has named this address. Of the two sides of a NAT, that one is handed on.
    fn is_named(&self, address: Endpoint) -> bool;
    /// Whether to stop reading.
    fn has_enough(&self) -> bool;
}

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
}

/// What it took to give each datagram once and in time order.
#[derive(Clone, Copy, Debug, Default)]
pub struct Repairs {
    /// Copies of control packets that were left out, and of others.
    pub copies: Count,
    pub other_copies: u64,
    pub differences: Differences,
    /// How many of the control packets among them were in a stretch of time that the file has twice.
    pub overlapping: u64,
    /// Control packets that only the second run through such a stretch has. They came too late to be handed on.
    pub late: Count,
    /// Frames that were noticeably out of order and were put in their place, and by how much at most.
    pub moved: Count,
    pub moved_by: Nanos,
    /// Frames that could not wait for the whole window, for lack of room.
    pub hurried: Count,
    pub aliases_over_limit: u64,
}

pub struct Outlet<'s, S> {
    pub sink: &'s mut S,
    pub clock: Clock,
    pub history: History,
    pub repairs: Repairs,
    /// The frame that time has moved on to.
    pub now: Stamp,
    /// Whether a frame other than plain media had a time that is no whole second.
    has_fractions: bool,
}

/// Whether `History` has a place for it.
pub fn is_signalling(datagram: &Datagram<'_>, content: Content) -> bool {
    datagram.transport == Transport::Udp && matches!(content, Content::Control | Content::Text)
}

impl<'s, S: Sink> Outlet<'s, S> {
    pub fn new(sink: &'s mut S) -> Self {
        let (clock, history, repairs, now) = Default::default();
        Self { sink, clock, history, repairs, now, has_fractions: false }
    }

    /// Whether the times of the first `frames` can be those at which they were on the wire.
    pub fn has_usable_times(&self, frames: u64) -> bool {
        let is_made_up = self.now.at / MADE_UP_STEP <= frames as Nanos;
        let is_rounded = !self.has_fractions && frames > BURST * (BURST + (self.now.at / SECOND) as u64);
        (frames < BURST || !is_made_up && !is_rounded) && self.clock.untimed * 2 <= frames
    }

    /// Moves on to a frame that has this `time` on the common clock.
    pub fn advance(&mut self, frame: u64, recorded: Nanos, time: Option<Nanos>) {
        let resets = self.clock.resets;
        self.now = Stamp { time: recorded, ..self.clock.stamp(frame, time) };
        self.has_fractions = self.has_fractions || recorded % SECOND != 0;
        self.sink.advance(self.now);
        if self.clock.resets != resets {
            self.history.clear();
            self.sink.restart();
        }
    }

    /// Hands on a datagram of the present frame, unless it has just gone by.
    pub fn hand_on(&mut self, datagram: &Datagram<'_>, sighting: &Sighting) {
        let datagram = &Datagram { stamp: self.now, ..*datagram };
        if is_signalling(datagram, sighting.content) {
            let (copies, has_times) = (self.repairs.copies.count, self.has_usable_times(self.now.frame));
            if let Some(duplicate) = self.history.duplicate(sighting, self.now.at, copies, has_times) {
                self.count_copy(self.now, sighting.content);
                if sighting.content == Content::Control {
                    self.sink.duplicate(datagram, duplicate);
                }
                return;
            }
            self.history.add(sighting);
        }
        self.deliver(datagram);
    }

    /// The one place outside the path of plain media that has the sink's code.
    #[inline(never)]
    pub fn deliver(&mut self, datagram: &Datagram<'_>) {
        self.sink.datagram(datagram);
    }

    pub fn count_copy(&mut self, stamp: Stamp, content: Content) {
        match content {
            Content::Control => self.repairs.copies.add(Stamp { at: self.now.at, ..stamp }),
            _ => self.repairs.other_copies += 1,
        }
    }
}
