//! Puts the segments of chosen TCP streams back in order, and takes WebSocket framing off.
//!
//! A stream that is beyond a limit on streams or octets is dropped, and reported as `capture-limit`. After a segment
//! that is given up, the stream goes on behind the gap.

use super::datagram::{Datagram, Flow, Transport};
use super::time::{Nanos, SECOND};
use super::websocket::{self, WebSocket};
use foldhash::HashMap;
use std::collections::VecDeque;

/// Streams that are followed at once.
pub const MAX_STREAMS: usize = 16_384;
/// Unconsumed octets of one stream, and of all streams.
pub const MAX_BUFFERED: usize = 256 << 10;
pub const MAX_BUFFERED_IN_ALL: usize = 32 << 20;
/// Segments kept while an earlier one is missing. With more, the capture has lost it.
const MAX_EARLY: usize = 16;
/// The latest segments of streams that are not followed, kept in case the segment that opens their stream comes late.
/// Older ones, and octets beyond `MAX_UNCLAIMED_LEN`, count as missing.
const MAX_UNCLAIMED: usize = 64;
const MAX_UNCLAIMED_LEN: usize = 16 << 10;
/// Frames that a stream remembers for its next message.
const MAX_FRAMES: usize = 256;
/// How long a missing segment is waited for.
const MAX_SEGMENT_WAIT: Nanos = 3 * SECOND;
/// A stream that has not advanced for this long is forgotten.
const IDLE: Nanos = 600 * SECOND;

/// One direction of a connection.
#[derive(Default)]
struct TcpStream {
    /// The sequence numbers of the first octet that was read, and of the next.
    first: u32,
    next: u32,
    bytes: Vec<u8>,
    /// Segments that wait for an earlier one, with their sequence numbers.
    early: Vec<(u32, Vec<u8>)>,
    /// The frames that have brought new octets since `take_frames`.
    frames: Vec<u64>,
    advanced_at: Nanos,
    socket: Option<WebSocket>,
}

impl TcpStream {
    fn size(&self) -> usize {
        let early: usize = self.early.iter().map(|(_, bytes)| bytes.len()).sum();
        self.bytes.len() + early + self.socket.as_ref().map_or(0, WebSocket::size)
    }

    /// How far a sequence number is beyond the next expected octet; negative for octets that have been read.
    fn ahead(&self, sequence: u32) -> i32 {
        sequence.wrapping_sub(self.next) as i32
    }

    /// Goes on after what is missing. A WebSocket can do so only where a message starts.
    fn skip_gap(&mut self, opens: fn(&[u8]) -> bool) {
        self.bytes.clear();
        if self.socket.is_some() {
            self.early.retain(|(_, bytes)| websocket::is_opened_by(bytes, opens));
        }
        let starts = self.early.iter().map(|&(sequence, _)| sequence);
        self.next = starts.min_by_key(|&sequence| self.ahead(sequence)).unwrap_or(self.next);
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
struct UnclaimedSegment {
    flow: Flow,
    sequence: u32,
    bytes: Vec<u8>,
    at: Nanos,
}

#[derive(Default)]
pub struct TcpStreams {
    streams: HashMap<Flow, TcpStream>,
    unclaimed: VecDeque<UnclaimedSegment>,
    buffered: usize,
    /// Times that a limit made data be dropped.
    pub over_limit: u64,
    /// WebSocket messages that were not read, being compressed.
    pub compressed: u64,
}

impl TcpStreams {
    /// Adds a segment. A stream is followed from the first segment that `opens` a message, bare or in a WebSocket.
    /// `consume` gets the pending octets and whether they are one whole message, and says how many it has used.
    pub fn add(
        &mut self,
        segment: &Datagram<'_>,
        opens: fn(&[u8]) -> bool,
        mut consume: impl FnMut(&[u8], bool) -> usize,
    ) {
        let Transport::Tcp { sequence, syn } = segment.transport else { return };
        let key = (segment.src, segment.dst);
        let now = segment.stamp.at;
        let payload = segment.payload;
        if syn {
            self.buffered -= self.streams.remove(&key).map_or(0, |stream| stream.size());
            return;
        }
        let is_socket = websocket::is_opened_by(payload, opens);
        let wanted = is_socket || opens(payload);
        if !self.streams.contains_key(&key) {
            if !wanted {
                self.keep_unclaimed(key, sequence, payload, now);
                return;
            }
            if self.streams.len() >= MAX_STREAMS {
                self.over_limit += 1;
                return;
            }
            self.open(key, sequence, is_socket, now);
        }
        let Some(stream) = self.streams.get_mut(&key) else { return };
        self.buffered -= stream.size();
        let mut read = |socket: &mut Option<WebSocket>, bytes: &[u8]| match socket {
            None => consume(bytes, false),
            Some(socket) => socket.read(bytes, |message| match message {
                Some(message) => {
                    consume(message, true);
                }
                None => self.compressed += 1,
            }),
        };
        if wanted && sequence.wrapping_add(payload.len() as u32) == stream.first {
            // The stream was opened by the message that overtook this one.
            stream.first = sequence;
            read(&mut is_socket.then(WebSocket::default), payload);
        }
        let waited =
            stream.ahead(sequence) > 0 && !stream.early.is_empty() && now - stream.advanced_at > MAX_SEGMENT_WAIT;
        let fresh_start = wanted && stream.ahead(sequence) > 0 && now - stream.advanced_at > MAX_SEGMENT_WAIT;
        if !payload.is_empty() && stream.ahead(sequence.wrapping_add(payload.len() as u32)) > 0 {
            stream.frames.extend(segment.fragments.iter().chain([&segment.stamp.frame]));
            stream.frames.truncate(MAX_FRAMES);
        }
        stream.early.push((sequence, payload.to_vec()));
        if waited || fresh_start || stream.early.len() > MAX_EARLY {
            stream.skip_gap(opens);
        }
        let before = stream.bytes.len();
        stream.append_what_fits(now);
        if stream.bytes.len() > before {
            let used = read(&mut stream.socket, &stream.bytes);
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

    /// The frames of the messages that a segment has just completed. If it begins the next one too, it counts for both.
    pub fn take_frames(&mut self, segment: &Datagram<'_>) -> Vec<u64> {
        let Some(stream) = self.streams.get_mut(&(segment.src, segment.dst)) else { return Vec::new() };
        let of_next = if stream.bytes.is_empty() { Vec::new() } else { vec![segment.stamp.frame] };
        std::mem::replace(&mut stream.frames, of_next)
    }

    fn keep_unclaimed(&mut self, flow: Flow, sequence: u32, payload: &[u8], at: Nanos) {
        let oldest = if self.unclaimed.len() == MAX_UNCLAIMED { self.unclaimed.pop_front() } else { None };
        let mut bytes = oldest.unwrap_or_default().bytes;
        payload[..payload.len().min(MAX_UNCLAIMED_LEN)].clone_into(&mut bytes);
        self.unclaimed.push_back(UnclaimedSegment { flow, sequence, bytes, at });
    }

    /// Starts to follow a stream, with the segments that have overtaken this one.
    fn open(&mut self, flow: Flow, sequence: u32, is_socket: bool, now: Nanos) {
        let socket = is_socket.then(WebSocket::default);
        let mut stream =
            TcpStream { first: sequence, next: sequence, advanced_at: now, socket, ..TcpStream::default() };
        let follows = |it: &&UnclaimedSegment| {
            it.flow == flow && now - it.at <= MAX_SEGMENT_WAIT && stream.ahead(it.sequence) > 0
        };
        let early = self.unclaimed.iter().filter(follows).take(MAX_EARLY - 1);
        stream.early = early.map(|segment| (segment.sequence, segment.bytes.clone())).collect();
        self.buffered += stream.size();
        self.streams.insert(flow, stream);
    }

    pub fn forget_idle(&mut self, now: Nanos) {
        for (_, stream) in self.streams.extract_if(|_, stream| now - stream.advanced_at > IDLE) {
            self.buffered -= stream.size();
        }
    }
}
