//! A participant's own RTP, as far as it can be told from that of others.

use super::amount::{Advance, Amount};
use super::record::NOT_SEEN;
use crate::capture::time::{LONG_AGO, MILLI, Nanos, Stamp};

/// A longer gap in RTP ends a burst. No T1 is taken to be shorter.
pub const PAUSE: Nanos = 900 * MILLI;
/// How often a burst that merely goes on is looked at.
pub const LOOK_INTERVAL: Nanos = 400 * MILLI;
/// A talker's packets are at most this far apart within speech.
const LONGEST_GAP: Nanos = 300 * MILLI;

#[derive(Clone, Copy, Debug)]
pub struct UplinkRtp {
    amount: Amount,
    last: Stamp,
    /// Until then its packets need no look.
    look_at: Nanos,
    /// The start of the present burst, and the end of the one before.
    first: Stamp,
    previous: Stamp,
    ssrc: u32,
    is_followed: bool,
    is_proven: bool,
    /// The port that it last came from, once a stream is proven to be its own.
    port: Option<u16>,
    /// Two streams have had a claim to be its RTP since its grant.
    is_contested: bool,
}

impl Default for UplinkRtp {
    fn default() -> Self {
        Self {
            amount: Amount::default(),
            last: NOT_SEEN,
            look_at: LONG_AGO,
            first: NOT_SEEN,
            previous: NOT_SEEN,
            ssrc: 0,
            is_followed: false,
            is_proven: false,
            port: None,
            is_contested: false,
        }
    }
}

impl UplinkRtp {
    pub fn amount(&self) -> Amount {
        self.amount
    }

    pub fn first(&self) -> Stamp {
        self.first
    }

    pub fn last(&self) -> Stamp {
        self.last
    }

    /// The last packet before the frame at hand, or one of the same burst.
    pub fn before(&self, now: Stamp) -> Stamp {
        if self.first.frame == now.frame { self.previous } else { self.last }
    }

    pub fn ssrc(&self) -> u32 {
        self.ssrc
    }

    /// Its RTP is in the capture and can be told from others'. Rules on silence need that.
    pub fn is_followed(&self) -> bool {
        self.is_followed
    }

    /// SDP names the stream, or it has flowed while the participant had the floor.
    pub fn is_proven(&self) -> bool {
        self.is_proven
    }

    /// It has been flowing for so long that no T1 expiry can be on its way.
    pub fn is_steady(&self, now: Nanos, in_flight: Nanos) -> bool {
        now - self.last.at < PAUSE - in_flight.min(PAUSE / 2) && now - self.first.at > in_flight
    }

    pub(super) fn port(&self) -> Option<u16> {
        self.port
    }

    pub(super) fn is_contested(&self) -> bool {
        self.is_contested
    }

    /// Each packet, before `extend` or `on_look` takes it.
    pub(super) fn count(&mut self, advance: Advance, now: Nanos) {
        self.amount.add(advance, now - self.last.at, LONGEST_GAP);
    }

    /// Whether a packet needs no look.
    pub(super) fn merely_goes_on(&self, now: Nanos) -> bool {
        now < self.look_at
    }

    pub(super) fn extend(&mut self, now: Stamp) {
        self.last = now;
    }

    /// A packet that gets a look, as the first two of a burst do. What lies before frame `since` is another recording.
    pub(super) fn on_look(&mut self, now: Stamp, since: u64) {
        let starts = now.at - self.last.at > PAUSE || self.last.frame < since;
        if starts {
            (self.previous, self.first) = (self.last, now);
        }
        (self.last, self.look_at) = (now, if starts { now.at } else { now.at + LOOK_INTERVAL });
    }

    /// The next packet gets a look.
    pub(super) fn watch(&mut self) {
        self.look_at = LONG_AGO;
    }

    pub(super) fn on_stream(&mut self, ssrc: u32, port: u16, is_proven: bool) {
        (self.ssrc, self.is_followed, self.is_proven) = (ssrc, true, is_proven);
        self.port = is_proven.then_some(port).or(self.port);
    }

    pub(super) fn came_from(&mut self, port: u16) {
        self.port = Some(port);
    }

    pub(super) fn lose_track(&mut self) {
        self.is_followed = false;
    }

    pub(super) fn contest(&mut self, is_contested: bool) {
        self.is_contested = is_contested;
    }
}
