//! The first reading of joined files: what does each hold, and which packets do two of them share?
//!
//! Each file leaves a sample of bounded size that is spread over its whole length, and each larger file is searched for
//! those packets. Only a packet that both files have once says how their clocks stand.

use super::scan::{Contents, Files, scan};
use super::shared::{Comparison, SharedPacket};
use crate::capture::copies::PacketFingerprint;
use crate::capture::datagram::IsMessage;
use crate::capture::time::{MILLI, Nanos, SECOND};
use foldhash::HashMap;
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// The most packets in the sample of one file, and in those of all files. A sample may always have `LEAST_SAMPLE`.
const MOST_SAMPLE: usize = 2_048;
const MOST_IN_ALL: usize = 65_536;
const LEAST_SAMPLE: usize = 128;
/// The most files whose samples have one packet, and the most flows on which one sample has it.
const MAX_SAMPLING_FILES: usize = 64;
const MAX_FLOWS: usize = 32;
/// A server sends a packet to all its recipients within this time.
const FAN_OUT: Nanos = SECOND;
/// A packet that comes again on its flow within this time is a copy.
const COPY: Nanos = 10 * MILLI;

/// The appearances of one payload in a file's sample, each on a flow of its own. Empty if the payload has come again.
type Appearances = SmallVec<[PacketFingerprint; 1]>;

/// The packets of a file whose keys are at most `limit`.
struct Sample {
    packets: HashMap<u64, Appearances>,
    limit: u64,
    capacity: usize,
}

impl Sample {
    fn add(&mut self, key: u64, packet: PacketFingerprint) {
        if key > self.limit {
            return;
        }
        let known = self.packets.entry(key).or_insert_with(|| [packet].into());
        let Some(since_first) = known.first().map(|first| first.gap(&packet)) else { return };
        let is_on_known_flow = known.iter().any(|it| it.flow == packet.flow);
        if since_first > if is_on_known_flow { COPY } else { FAN_OUT } {
            known.clear();
        } else if !is_on_known_flow && known.len() < MAX_FLOWS {
            known.push(packet);
        }
        if self.packets.len() > self.capacity {
            self.limit /= 2;
            self.packets.retain(|&key, _| key <= self.limit);
        }
    }
}

/// The best partner so far for a sampled payload.
struct Candidate {
    packet: SharedPacket,
    /// Another appearance at another time is as good.
    is_ambiguous: bool,
}

impl Candidate {
    fn weigh(&mut self, other: SharedPacket) {
        let known = self.packet.seen[1];
        let new = other.seen[1];
        let is_same_sending = known.gap(&new) <= if known.flow == new.flow { COPY } else { FAN_OUT };
        let fans_out = is_same_sending && (self.packet.fans_out[1] || is_fan_out(&known, &new));
        if other.likeness() > self.packet.likeness() {
            *self = Self { packet: other, is_ambiguous: false };
        } else if other.likeness() == self.packet.likeness() && !is_same_sending {
            self.is_ambiguous = true;
        }
        self.packet.fans_out[1] |= fans_out;
    }
}

fn is_fan_out(first: &PacketFingerprint, second: &PacketFingerprint) -> bool {
    first.flow.0.host == second.flow.0.host && first.flow.1 != second.flow.1
}

/// By key: each earlier file that has the payload in its sample.
type Samples = HashMap<u64, Vec<(usize, Appearances)>>;
/// By earlier file and key.
type Candidates = BTreeMap<(usize, u64), Candidate>;

pub struct Survey {
    /// By file.
    pub contents: Vec<Contents>,
    /// By pair of files, in the order in which `SharedPacket` has them.
    pub comparisons: BTreeMap<[usize; 2], Comparison>,
}

impl Survey {
    /// A file that cannot be read counts for what it has before the damage. The second reading reports that.
    pub fn of(files: Files<'_>, is_message: IsMessage) -> Self {
        let count = files.paths.len();
        let mut survey = Self { contents: vec![Contents::default(); count], comparisons: BTreeMap::new() };
        let mut by_size = Vec::from_iter(0..count);
        by_size.sort_by_cached_key(|&file| files.paths[file].metadata().map_or(0, |it| it.len()));
        let mut samples = Samples::default();
        for &file in &by_size {
            let capacity = (MOST_IN_ALL / count).clamp(LEAST_SAMPLE, MOST_SAMPLE);
            let limit = if by_size.last() == Some(&file) { 0 } else { u64::MAX };
            let mut sample = Sample { packets: HashMap::default(), limit, capacity };
            let mut candidates = Candidates::new();
            survey.contents[file] = scan(files, file, is_message, |key, packet| {
                sample.add(key, packet);
                for (earlier, appearances) in samples.get(&key).into_iter().flatten() {
                    let Some(shared) = best_pair(appearances, packet) else { continue };
                    let new = Candidate { packet: shared, is_ambiguous: false };
                    candidates.entry((*earlier, key)).and_modify(|known| known.weigh(shared)).or_insert(new);
                }
            });
            survey.compare(file, &samples, &candidates);
            for (key, appearances) in sample.packets.into_iter().filter(|(_, it)| !it.is_empty()) {
                let of_key = samples.entry(key).or_default();
                if of_key.len() < MAX_SAMPLING_FILES {
                    of_key.push((file, appearances));
                }
            }
        }
        survey
    }

    /// Notes what a file has of the samples of earlier ones.
    fn compare(&mut self, file: usize, samples: &Samples, candidates: &Candidates) {
        let mut by_file: BTreeMap<usize, Vec<SharedPacket>> = BTreeMap::new();
        for (&(earlier, _), candidate) in candidates.iter().filter(|(_, it)| !it.is_ambiguous) {
            by_file.entry(earlier).or_default().push(candidate.packet);
        }
        for (earlier, shared) in by_file {
            let is_lacking = |key: u64, time: Nanos| {
                self.contents[file].span.is_some_and(|span| span.start < time && time < span.end)
                    && candidates.get(&(earlier, key)).is_none_or(|it| !it.is_ambiguous && !it.packet.is_identical())
            };
            let mut identical = shared.iter().filter(|it| it.is_identical()).peekable();
            let differ_in_group = identical.peek().is_some()
                && identical.all(|it| it.seen[0].flow.1.host.is_group())
                && samples.iter().any(|(&key, of_key)| {
                    of_key
                        .iter()
                        .any(|(sampled, appearances)| *sampled == earlier && is_lacking(key, appearances[0].time))
                });
            self.comparisons.insert([earlier, file], Comparison { shared, differ_in_group });
        }
    }
}

fn best_pair(appearances: &Appearances, packet: PacketFingerprint) -> Option<SharedPacket> {
    let pair = |sampled: &PacketFingerprint| SharedPacket {
        seen: [*sampled, packet],
        fans_out: [appearances.iter().any(|other| is_fan_out(sampled, other)), false],
    };
    appearances.iter().map(pair).max_by_key(SharedPacket::likeness)
}
