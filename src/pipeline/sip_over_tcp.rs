//! Cuts the SIP messages out of TCP streams.

use crate::capture::time::{Nanos, SECOND};
use crate::capture::{Datagram, TcpStreams};
use crate::wire::sip::{self, Scan, Sip};

/// How often idle streams are forgotten.
const SWEEP_INTERVAL: Nanos = 30 * SECOND;

#[derive(Default)]
pub struct SipOverTcp {
    streams: TcpStreams,
    next_sweep: Nanos,
}

impl SipOverTcp {
    pub fn streams(&self) -> &TcpStreams {
        &self.streams
    }

    /// The messages that a segment completes, and the frames that they came in. A segment that the snap length has cut
    /// completes none.
    pub fn on_segment(&mut self, segment: &Datagram<'_>) -> (Vec<Sip>, Vec<u64>) {
        if segment.stamp.at >= self.next_sweep {
            self.next_sweep = segment.stamp.at + SWEEP_INTERVAL;
            self.streams.forget_idle(segment.stamp.at);
        }
        let mut messages = Vec::new();
        if segment.missing == 0 {
            self.streams.add(segment, sip::may_open_stream, |bytes, is_whole| scan(bytes, is_whole, &mut messages));
        }
        let frames = if messages.is_empty() { Vec::new() } else { self.streams.take_frames(segment) };
        (messages, frames)
    }
}

/// Appends the whole messages that `bytes` start with, and gives the number of octets that are used up.
fn scan(bytes: &[u8], is_whole: bool, messages: &mut Vec<Sip>) -> usize {
    let mut used = 0;
    while used < bytes.len() {
        match sip::scan(&bytes[used..], is_whole) {
            Scan::Incomplete => break,
            Scan::Junk(len) => used += len,
            Scan::Message(message, len) => {
                messages.push(*message);
                used += len;
            }
        }
    }
    used
}
