//! Reassembly of IPv4 and IPv6 fragments, in any order.

use super::address::Host;
use super::time::{Nanos, SECOND, Stamp};
use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber};
use foldhash::quality::FixedState;
use foldhash::{HashMap, HashSet};
use std::hash::BuildHasher;

/// Datagrams waiting for fragments. Each takes at most 64 KiB. At the limit the older half is dropped. If a further
/// fragment of one of those comes, that is reported as `capture-limit`, and the file is judged as under `--assume-loss`.
pub const MAX_PENDING: usize = 1_024;
/// How many dropped datagrams are remembered for each `LIFETIME`. A further one is reported at once.
const MAX_DROPPED: usize = if cfg!(test) { 1 << 13 } else { 3 << 20 };
/// The fragments of one datagram. A datagram with more is dropped, with the same effect.
pub const MAX_PIECES: usize = 256;
/// How long a missing fragment is waited for, as in Linux for IPv4. The datagram then counts as incomplete.
const LIFETIME: Nanos = 30 * SECOND;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FragmentKey {
    pub src: Host,
    pub dst: Host,
    pub id: u32,
    pub protocol: IpNumber,
}

struct PartialDatagram {
    buffer: IpDefragBuf,
    frames: Vec<u64>,
    since: Nanos,
    has_first_fragment: bool,
}

/// Digests of the datagrams that were dropped for lack of room, each kept for at least `LIFETIME`. Most never get their
/// other fragments, because a capture filter on ports lets only the first pass. Nothing was lost by dropping those.
#[derive(Default)]
struct DroppedDatagrams {
    newer: HashSet<u64>,
    older: HashSet<u64>,
    newer_since: Nanos,
}

impl DroppedDatagrams {
    /// Gives false if there is no room.
    fn insert(&mut self, key: FragmentKey, has_first_fragment: bool) -> bool {
        let has_room = self.newer.len() < MAX_DROPPED;
        if has_room {
            self.newer.insert(FixedState::default().hash_one((key, has_first_fragment)));
        }
        has_room
    }

    /// Whether a fragment is one that a dropped datagram lacked. The datagram is then forgotten. A second first fragment
    /// is of another datagram, for which the sender has used the identification again.
    fn take(&mut self, key: FragmentKey, is_first_fragment: bool, now: Nanos) -> bool {
        if now - self.newer_since > LIFETIME {
            self.older = std::mem::take(&mut self.newer);
            self.newer_since = now;
        }
        let digest = FixedState::default().hash_one((key, !is_first_fragment));
        self.newer.remove(&digest) || self.older.remove(&digest)
    }
}

#[derive(Default)]
pub struct Fragments {
    pending: HashMap<FragmentKey, PartialDatagram>,
    dropped: DroppedDatagrams,
    /// Datagrams that a limit has kept from being completed.
    pub over_limit: u64,
    /// Datagrams given up because a fragment never came, or did not fit the others.
    expired: u64,
}

impl Fragments {
    /// The whole payload and the frames that it came in, once this fragment completes it.
    pub fn add(
        &mut self,
        key: FragmentKey,
        offset: IpFragOffset,
        more_fragments: bool,
        bytes: &[u8],
        stamp: Stamp,
    ) -> Option<(Vec<u8>, Vec<u64>)> {
        if self.pending.get(&key).is_some_and(|partial| stamp.time - partial.since > LIFETIME) {
            self.pending.remove(&key);
            self.expired += 1;
        }
        let is_first_fragment = offset.value() == 0;
        if self.dropped.take(key, is_first_fragment, stamp.time) {
            self.expired -= 1;
            self.over_limit += 1;
        }
        if self.pending.len() >= MAX_PENDING {
            self.drop_older_half(stamp.time);
        }
        let partial = self.pending.entry(key).or_insert_with(|| PartialDatagram {
            buffer: IpDefragBuf::new(key.protocol, Vec::new(), Vec::new()),
            frames: Vec::new(),
            since: stamp.time,
            has_first_fragment: false,
        });
        partial.has_first_fragment |= is_first_fragment;
        partial.frames.push(stamp.frame);
        if partial.frames.len() > MAX_PIECES {
            self.over_limit += 1;
        } else if partial.buffer.add(offset, more_fragments, bytes).is_err() {
            self.expired += 1;
        } else if !partial.buffer.is_complete() {
            return None;
        }
        let partial = self.pending.remove(&key)?;
        partial.buffer.is_complete().then(|| (partial.buffer.take_bufs().0, partial.frames))
    }

    pub fn incomplete(&self) -> u64 {
        self.expired + self.pending.len() as u64
    }

    fn drop_older_half(&mut self, now: Nanos) {
        let mut firsts: Vec<u64> = self.pending.values().map(|partial| partial.frames[0]).collect();
        let median = *firsts.select_nth_unstable(MAX_PENDING / 2).1;
        for (key, partial) in self.pending.extract_if(|_, partial| partial.frames[0] <= median) {
            if now - partial.since > LIFETIME || self.dropped.insert(key, partial.has_first_fragment) {
                self.expired += 1;
            } else {
                self.over_limit += 1;
            }
        }
    }
}
