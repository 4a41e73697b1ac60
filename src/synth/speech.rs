//! An RTP packet of speech, and its bytes.

use super::person::Person;
use crate::capture::time::{Nanos, SECOND};
use crate::wire::rtp;

/// The octets of an AMR-WB frame at its highest rate, and its sampling rate.
const FRAME_LEN: usize = 61;
const SAMPLES_PER_SECOND: Nanos = 16_000;
/// The MKI and the authentication tag of SRTP.
const TRAILER_LEN: usize = 4 + 16;

#[derive(Clone, Copy, Debug)]
pub struct Speech {
    pub talker: Person,
    /// When the talker sent the first packet of this burst, and when this one.
    pub burst_at: Nanos,
    pub spoken_at: Nanos,
    /// The number that the talker gave it, and how many of the talker's packets it holds.
    pub first_frame: u16,
    pub frames: u16,
    pub ssrc: u32,
    pub sequence: u16,
    /// The RTP timestamp at time 0.
    pub clock_origin: u32,
    /// What it has been encrypted with on its way.
    pub key: Option<u64>,
}

impl Speech {
    /// As it leaves the talker.
    pub fn new(talker: Person, sequence: u16, burst_at: Nanos, now: Nanos) -> Self {
        let ssrc = talker.ssrc;
        let clock_origin = ssrc.swap_bytes();
        Self {
            talker,
            burst_at,
            spoken_at: now,
            first_frame: sequence,
            frames: 1,
            ssrc,
            sequence,
            clock_origin,
            key: None,
        }
    }

    /// How far into its burst it is.
    pub fn age(&self) -> Nanos {
        self.spoken_at - self.burst_at
    }

    /// One packet for both, if `next` goes on where this one ends.
    pub fn joined(self, next: Self) -> Option<Self> {
        let follows = next.burst_at == self.burst_at && next.first_frame == self.first_frame.wrapping_add(self.frames);
        follows.then_some(Self { frames: self.frames + next.frames, ..self })
    }

    pub fn bytes(&self) -> Vec<u8> {
        let samples = self.spoken_at / (SECOND / SAMPLES_PER_SECOND);
        let timestamp = self.clock_origin.wrapping_add(samples as u32);
        let mut bytes = Vec::with_capacity(80);
        rtp::Header { payload_type: 96, sequence: self.sequence, timestamp, ssrc: self.ssrc }.emit(&mut bytes);
        let header_len = bytes.len();
        for frame in (0..self.frames).map(|it| self.first_frame.wrapping_add(it)) {
            // No two frames are alike.
            let noise = fastrand::Rng::with_seed(self.talker.serial << 16 | u64::from(frame)).u64(..);
            bytes.extend(noise.to_be_bytes().iter().cycle().take(FRAME_LEN));
        }
        if let Some(key) = self.key {
            bytes.resize(bytes.len() + TRAILER_LEN, 0);
            fastrand::Rng::with_seed(key ^ self.spoken_at as u64).fill(&mut bytes[header_len..]);
        }
        bytes
    }
}
