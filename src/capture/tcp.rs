//! Puts the segments of chosen TCP streams back in order.

use super::time::{Nanos, SECOND};
use super::{Datagram, Endpoint, Transport};
use foldhash::HashMap;

pub const MAX_STREAMS: usize = 16_384;
/// Unconsumed octets of one stream, and of all streams.
pub const MAX_BUFFERED: usize = 256 << 10;
pub const MAX_BUFFERED_IN_ALL: usize = 32 << 20;
/// Segments kept while an earlier one is missing. With more, the capture has lost it.
const MAX_EARLY: usize = 16;
/// How long a missing segment is waited for.
const PATIENCE: Nanos = 3 * SECOND;
const IDLE: Nanos = 600 * SECOND;

#[derive(Default)]
struct Stream {
    next: u32,
    bytes: Vec<u8>,
    early: Vec<(u32, Vec<u8>)>,
    advanced_at: Nanos,
}

impl Stream {
    fn size(&self) -> usize {
        self.bytes.len() + self.early.iter().map(|(_, bytes)| bytes.len()).sum::<usize>()
    }

    fn ahead(&self, sequence: u32) -> i32 {
        sequence.wrapping_sub(self.next) as i32
    }

    fn append_what_fits(&mut self, now: Nanos) {
        while let Some(index) = self.early.iter().position(|&(sequence, _)| self.ahead(sequence) <= 0) {
            let (sequence, bytes) = self.early.swap_remove(index);
            let fresh = bytes.get(self.ahead(sequence).unsigned_abs() as usize..).unwrap_or_default();
            self.bytes.extend_from_slice(fresh);
            self.next = self.next.wrapping_add(fresh.len() as u32);
            self.advanced_at = now;
        }
    }
}

#[derive(Default)]
pub struct Streams {
    streams: HashMap<(Endpoint, Endpoint), Stream>,
    buffered: usize,
    /// Times that a limit made data be dropped.
    pub over_limit: u64,
}

impl Streams {
    /// Adds a segment. A stream is followed from the first segment that is `wanted`;
    /// `consume` gets its pending octets and says how many it has used.
    pub fn add(&mut self, segment: &Datagram<'_>, wanted: bool, consume: impl FnOnce(&[u8]) -> usize) {
        let Transport::Tcp { sequence, syn } = segment.transport else { return };
        let (key, now) = ((segment.src, segment.dst), segment.stamp.at);
        if syn {
            self.buffered -= self.streams.remove(&key).map_or(0, |stream| stream.size());
            return;
        }
        if segment.payload.is_empty() || !(wanted || self.streams.contains_key(&key)) {
            return;
        }
        if self.streams.len() >= MAX_STREAMS && !self.streams.contains_key(&key) {
            return self.over_limit += 1;
        }
        let stream =
            self.streams.entry(key).or_insert_with(|| Stream { next: sequence, advanced_at: now, ..Stream::default() });
        self.buffered -= stream.size();
        let waited = stream.ahead(sequence) > 0 && !stream.early.is_empty() && now - stream.advanced_at > PATIENCE;
        let fresh_start = wanted && stream.ahead(sequence) > 0 && now - stream.advanced_at > PATIENCE;
        stream.early.push((sequence, segment.payload.to_vec()));
        if waited || fresh_start || stream.early.len() > MAX_EARLY {
            stream.bytes.clear();
            let starts = stream.early.iter().map(|&(sequence, _)| sequence);
            stream.next = starts.min_by_key(|&sequence| stream.ahead(sequence)).unwrap_or(sequence);
        }
        let before = stream.bytes.len();
        stream.append_what_fits(now);
        if stream.bytes.len() > before {
            let used = consume(&stream.bytes);
            stream.bytes.drain(..used);
        }
        if stream.size() > MAX_BUFFERED || self.buffered + stream.size() > MAX_BUFFERED_IN_ALL {
            self.over_limit += 1;
            self.streams.remove(&key);
            return;
        }
        if stream.bytes.is_empty() {
            stream.bytes = Vec::new();
        }
        self.buffered += stream.size();
    }

    pub fn forget_idle(&mut self, now: Nanos) {
        for (_, stream) in self.streams.extract_if(|_, stream| now - stream.advanced_at > IDLE) {
            self.buffered -= stream.size();
        }
    }
}
