//! The user messages of SCTP (RFC 9260), put together where they come in pieces.

use super::bytes::{short, word};
use super::datagram::Flow;
use foldhash::HashMap;
use std::borrow::Cow;

/// Chunks that wait for the rest of their message, in all associations. Each takes at most 64 KiB. At the limit all are
/// dropped, and reported as `capture-limit`.
pub const MAX_CHUNKS: usize = 256;
const DATA: u8 = 0;
const BEGINS: u8 = 2;
const ENDS: u8 = 1;

/// A DATA chunk.
pub struct DataChunk<'a> {
    flags: u8,
    tsn: u32,
    pub data: &'a [u8],
    /// Octets that the capture cut off.
    pub missing: usize,
}

/// The DATA chunks of a packet.
pub fn chunks(packet: &[u8]) -> impl Iterator<Item = DataChunk<'_>> {
    let next = |bytes: &&[u8]| Some(usize::from(short(bytes, 2)?).max(4).next_multiple_of(4));
    std::iter::successors(packet.get(12..), move |bytes| bytes.get(next(bytes)?..)).filter_map(|bytes| {
        let len = usize::from(short(bytes, 2).filter(|_| bytes[0] == DATA)?);
        let data = bytes.get(16..len.min(bytes.len()))?;
        Some(DataChunk { flags: bytes[1], tsn: word(bytes, 4, true), data, missing: len.saturating_sub(bytes.len()) })
    })
}

#[derive(Default)]
pub struct SctpReassembly {
    pieces: HashMap<(Flow, u32), (u8, Vec<u8>)>,
    /// Pieces given up to make room.
    pub over_limit: u64,
}

impl SctpReassembly {
    /// The message that this chunk is or completes. A chunk that the capture has cut is handed on as it is.
    pub fn add<'a>(&mut self, flow: Flow, chunk: &DataChunk<'a>) -> Option<Cow<'a, [u8]>> {
        if chunk.flags & (BEGINS | ENDS) == BEGINS | ENDS || chunk.missing > 0 {
            return Some(chunk.data.into());
        }
        if self.pieces.len() >= MAX_CHUNKS {
            self.over_limit += self.pieces.drain().count() as u64;
        }
        self.pieces.insert((flow, chunk.tsn), (chunk.flags, chunk.data.to_vec()));
        // The pieces of a message have consecutive numbers.
        let reach = |flag: u8, step: i32| {
            let mut tsn = chunk.tsn;
            while self.pieces.get(&(flow, tsn))?.0 & flag == 0 {
                tsn = tsn.wrapping_add_signed(step);
            }
            Some(tsn)
        };
        let first = reach(BEGINS, -1)?;
        let last = reach(ENDS, 1)?;
        let keys = (0..=last.wrapping_sub(first)).map(|index| (flow, first.wrapping_add(index)));
        Some(keys.filter_map(|key| self.pieces.remove(&key)).flat_map(|(_, data)| data).collect())
    }
}
