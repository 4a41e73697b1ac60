//! The RTP that a participant, a relay or an MBMS subchannel is sent.

use super::amount::{Advance, Amount};
use super::record::NOT_SEEN;
use super::speech::{LOOK_INTERVAL, PAUSE};
use crate::capture::time::{LONG_AGO, MILLI, NEVER, Nanos, Stamp};

/// Packets that a server has merged, and the network delayed, are at most this far apart within speech.
const LONGEST_GAP: Nanos = 500 * MILLI;

/// The latest run of packets under one SSRC. What each packet changes comes first.
#[derive(Clone, Copy, Debug)]
pub struct SsrcRun {
    pub ssrc: u32,
    /// The sequence number and the timestamp of its latest packet.
    place: (u16, u32),
    pub last_at: Nanos,
    /// All that has come under this SSRC since `known_since`.
    pub amount: Amount,
    pub known_since: Nanos,
    pub first: Stamp,
}

impl SsrcRun {
    fn new(ssrc: u32, first: Stamp) -> Self {
        Self { ssrc, first, last_at: LONG_AGO, amount: Amount::default(), known_since: first.at, place: (0, 0) }
    }

    /// Takes in a packet, and gives what that has added.
    fn count(&mut self, place: (u16, u32), now: Nanos) -> Advance {
        let (before, gap) = (std::mem::replace(&mut self.place, place), now - self.last_at);
        let advance = if gap <= PAUSE { Advance::between(before, place) } else { Advance::default() };
        self.amount.add(advance, gap, LONGEST_GAP);
        self.last_at = now;
        advance
    }
}

/// What each packet changes comes first, and stays together.
#[derive(Clone, Copy, Debug)]
pub struct DownlinkRtp {
    last: Stamp,
    /// Until then its packets need no look.
    look_at: Nanos,
    /// The latest first.
    voices: [SsrcRun; 3],
    /// All that it has been sent, less the amount of the latest voice.
    other_amount: Amount,
    first_at: Nanos,
    /// Until then a voice has flowed that has had to make room.
    forgotten_until: Nanos,
    /// Until then it had asked to be sent none, by Unicast Media Flow Control or in SDP.
    declined_until: Nanos,
}

impl Default for DownlinkRtp {
    fn default() -> Self {
        Self {
            other_amount: Amount::default(),
            first_at: NEVER,
            last: NOT_SEEN,
            voices: [SsrcRun::new(0, NOT_SEEN); 3],
            forgotten_until: LONG_AGO,
            look_at: LONG_AGO,
            declined_until: LONG_AGO,
        }
    }
}

impl DownlinkRtp {
    pub fn amount(&self) -> Amount {
        self.other_amount.plus(self.voices[0].amount)
    }

    pub fn first_at(&self) -> Nanos {
        self.first_at
    }

    pub fn last(&self) -> Stamp {
        self.last
    }

    pub fn is_flowing(&self, now: Nanos) -> bool {
        now - self.last.at <= LONGEST_GAP
    }

    /// Those that have flowed at `at` or later.
    pub fn voices_since(&self, at: Nanos) -> impl Iterator<Item = &SsrcRun> {
        self.voices.iter().filter(move |voice| voice.last_at >= at)
    }

    pub fn voice(&self, ssrc: u32) -> Option<&SsrcRun> {
        self.voices.iter().find(|voice| voice.ssrc == ssrc && voice.last_at != LONG_AGO)
    }

    /// Whether `voices_since` has all that have flowed.
    pub fn knows_voices_since(&self, at: Nanos) -> bool {
        self.forgotten_until < at
    }

    pub fn has_declined_since(&self, at: Nanos) -> bool {
        self.declined_until >= at
    }

    pub(super) fn goes_on(&self, ssrc: u32, now: Nanos) -> bool {
        self.voices_since(now - PAUSE).any(|voice| voice.ssrc == ssrc)
    }

    /// Says whether the packet is due for a look.
    pub(super) fn on_packet(&mut self, ssrc: u32, place: (u16, u32), now: Stamp) -> bool {
        if self.voices[0].ssrc == ssrc && now.at - self.voices[0].last_at <= LONGEST_GAP {
            self.voices[0].count(place, now.at);
        } else {
            self.on_change(ssrc, place, now);
        }
        self.last = now;
        let is_due = now.at >= self.look_at;
        if is_due {
            self.look_at = now.at + LOOK_INTERVAL;
        }
        is_due
    }

    /// A packet of another voice than the last, or one after a gap.
    fn on_change(&mut self, ssrc: u32, place: (u16, u32), now: Stamp) {
        let mut amount = self.amount();
        let index = self.voices.iter().position(|voice| voice.ssrc == ssrc).unwrap_or(self.voices.len() - 1);
        self.voices[..=index].rotate_right(1);
        let voice = &mut self.voices[0];
        if voice.ssrc != ssrc {
            self.forgotten_until = self.forgotten_until.max(voice.last_at);
            *voice = SsrcRun::new(ssrc, now);
        }
        if now.at - voice.last_at > LONGEST_GAP {
            (voice.first, self.look_at) = (now, LONG_AGO);
            self.first_at = self.first_at.min(now.at);
        }
        amount.add(voice.count(place, now.at), now.at - self.last.at, LONGEST_GAP);
        self.other_amount = amount.since(voice.amount);
    }

    pub(super) fn decline(&mut self, declines: bool, now: Nanos) {
        self.declined_until = if declines { NEVER } else { self.declined_until.min(now) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_amount_counts_every_voice_and_the_time_that_they_share_once() {
        let mut hearing = DownlinkRtp::default();
        // The fourth voice takes the place of the first, and the second skips a number.
        let packets = [(1, 10), (2, 20), (1, 11), (2, 22), (3, 30), (4, 40), (4, 41)];
        for ((ssrc, sequence), frame) in packets.into_iter().zip(1..) {
            let now = Stamp { frame, time: 0, at: frame as Nanos * 10 * MILLI };
            hearing.on_packet(ssrc, (sequence, 160 * u32::from(sequence)), now);
        }
        assert_eq!(hearing.amount(), Amount { packets: 7, lost: 1, time: 60 * MILLI, ticks: 640 });
        assert_eq!(hearing.voice(2).unwrap().amount, Amount { packets: 2, lost: 1, time: 20 * MILLI, ticks: 320 });
        assert!(hearing.voice(1).is_none());
    }
}
