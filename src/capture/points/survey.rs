//! The first reading of joined files: what does each hold, and which packets do two of them share?
//!
//! Each file leaves a sample of bounded size that is spread over its whole length, and each larger file is searched for
//! those packets. Only a packet that both files have once says how their clocks stand. A control packet that comes
//! again and again, such as a request, is therefore also known by its IP identification, and by the control packet
//! that has passed the other way before it, which is often a numbered one.

use super::clock::ClockMap;
use super::fit::MAX_DELAY;
use super::shared::SharedPacket;
use crate::capture::batch::{Batch, Slot};
use crate::capture::copies::{PacketFingerprint, is_sample};
use crate::capture::datagram::{ContentKind, Datagram, Flow, FlowId, IsMessage};
use crate::capture::filler::Filler;
use crate::capture::frame::Halt;
use crate::capture::reader::Reader;
use crate::capture::time::{MILLI, Nanos, SECOND};
use foldhash::fast::FixedState;
use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

/// The most packets in the sample of one file, and in those of all files. A sample may always have `LEAST_SAMPLE`.
const MOST_SAMPLE: usize = 2_048;
const MOST_IN_ALL: usize = 65_536;
const LEAST_SAMPLE: usize = 128;
/// The most files whose samples have one packet, and the most flows on which one sample has it.
const MAX_SAMPLING_FILES: usize = 64;
const MAX_FLOWS: usize = 8;
/// A server sends a packet to all its recipients within this time.
const FAN_OUT: Nanos = SECOND;
/// A packet that comes again on its flow within this time is a copy.
const COPY: Nanos = 10 * MILLI;
/// A packet that comes within this time after another has left may have crossed it on the way.
const ROUND_TRIP: Nanos = SECOND;
/// The size of the table that has the latest control packet of each flow.
const FLOW_SLOTS: usize = 1 << 14;
const MAX_LISTED_FLOWS: usize = 256;

/// The files of a joined capture, and the way to open one.
#[derive(Clone, Copy)]
pub struct Files<'a> {
    pub paths: &'a [PathBuf],
    pub open: &'a (dyn Fn(&Path) -> io::Result<Box<dyn Read>> + Sync),
}

/// The first and the latest recorded time.
#[derive(Clone, Copy, Debug)]
pub struct TimeSpan {
    pub start: Nanos,
    pub end: Nanos,
}

impl TimeSpan {
    /// For how long both last. Negative for the gap between them.
    pub fn overlap(self, other: Self) -> Nanos {
        self.end.min(other.end).saturating_sub(self.start.max(other.start))
    }

    pub fn on(self, clock: ClockMap) -> Self {
        Self { start: clock.apply(self.start), end: clock.apply(self.end) }
    }

    pub fn with(self, other: Self) -> Self {
        Self { start: self.start.min(other.start), end: self.end.max(other.end) }
    }
}

/// What one file holds, or several together.
#[derive(Clone, Default)]
pub struct Contents {
    pub frames: u64,
    pub span: Option<TimeSpan>,
    /// About how many flows have control packets, and the first of them.
    pub control_flow_count: usize,
    pub control_flows: HashSet<FlowId>,
    pub has_media: bool,
}

impl Contents {
    pub fn add(&mut self, other: &Self) {
        self.frames += other.frames;
        self.span = self.span.into_iter().chain(other.span).reduce(TimeSpan::with);
        self.control_flow_count = self.control_flow_count.max(other.control_flow_count);
        self.control_flows.extend(&other.control_flows);
        self.has_media |= other.has_media;
    }
}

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

pub struct Survey {
    /// By file.
    pub contents: Vec<Contents>,
    /// By pair of files, in the order in which `SharedPacket` has them.
    pub shared: BTreeMap<[usize; 2], Vec<SharedPacket>>,
}

impl Survey {
    /// A file that cannot be read counts for what it has before the damage. The second reading reports that.
    pub fn of(files: Files<'_>, is_message: IsMessage) -> Self {
        let count = files.paths.len();
        let mut survey = Self { contents: vec![Contents::default(); count], shared: BTreeMap::new() };
        let mut by_size = Vec::from_iter(0..count);
        by_size.sort_by_cached_key(|&file| files.paths[file].metadata().map_or(0, |it| it.len()));
        let mut samples: HashMap<u64, Vec<(usize, Appearances)>> = HashMap::default();
        for &file in &by_size {
            let capacity = (MOST_IN_ALL / count).clamp(LEAST_SAMPLE, MOST_SAMPLE);
            let limit = if by_size.last() == Some(&file) { 0 } else { u64::MAX };
            let mut sample = Sample { packets: HashMap::default(), limit, capacity };
            let mut candidates: BTreeMap<(usize, u64), Candidate> = BTreeMap::new();
            survey.contents[file] = scan(files, file, is_message, |key, packet| {
                sample.add(key, packet);
                for (earlier, appearances) in samples.get(&key).into_iter().flatten() {
                    let Some(shared) = best_pair(appearances, packet) else { continue };
                    let new = Candidate { packet: shared, is_ambiguous: false };
                    candidates.entry((*earlier, key)).and_modify(|known| known.weigh(shared)).or_insert(new);
                }
            });
            for ((earlier, _), candidate) in candidates.into_iter().filter(|(_, it)| !it.is_ambiguous) {
                survey.shared.entry([earlier, file]).or_default().push(candidate.packet);
            }
            for (key, appearances) in sample.packets.into_iter().filter(|(_, it)| !it.is_empty()) {
                let of_key = samples.entry(key).or_default();
                if of_key.len() < MAX_SAMPLING_FILES {
                    of_key.push((file, appearances));
                }
            }
        }
        survey
    }
}

fn best_pair(appearances: &Appearances, packet: PacketFingerprint) -> Option<SharedPacket> {
    let pair = |sampled: &PacketFingerprint| SharedPacket {
        seen: [*sampled, packet],
        fans_out: [appearances.iter().any(|other| is_fan_out(sampled, other)), false],
    };
    appearances.iter().map(pair).max_by_key(SharedPacket::likeness)
}

/// The latest control packet of a flow. A digest of 0 stands for none.
#[derive(Clone, Copy, Default)]
struct LatestControl {
    digest: u64,
    time: Nanos,
    /// The digest of the control packet that has passed the other way before it.
    cause: u64,
}

impl LatestControl {
    /// The next packet of the flow. If `opposite` has crossed this one, the other point has it before this one and not
    /// before its repeat. So it does not tell the two apart, and the repeat keeps the earlier cause.
    fn followed_by(self, packet: &PacketFingerprint, opposite: Self) -> Self {
        let is_repeat = packet.digest == self.digest && packet.time.saturating_sub(self.time) <= 2 * MAX_DELAY;
        let may_have_crossed = opposite.time.saturating_sub(self.time) <= ROUND_TRIP;
        let cause = if is_repeat && may_have_crossed { self.cause } else { opposite.digest };
        Self { digest: packet.digest, time: packet.time, cause }
    }
}

/// Reads a file, and gives `visit` each packet that may be sampled, under each of its keys.
fn scan(
    files: Files<'_>,
    file: usize,
    is_message: IsMessage,
    mut visit: impl FnMut(u64, PacketFingerprint),
) -> Contents {
    let mut contents = Contents::default();
    let Ok(reader) = (files.open)(&files.paths[file]).map_err(Into::into).and_then(Reader::open) else {
        return contents;
    };
    let mut latest_control = vec![LatestControl::default(); FLOW_SLOTS];
    let slot_of = |(src, dst): Flow| FixedState::default().hash_one((src, dst)) as usize % FLOW_SLOTS;
    let mut filler = Filler::new(reader, is_message);
    let mut batch = Batch::default();
    loop {
        let filled = filler.fill(&mut batch);
        let times = batch.slots().iter().filter(|slot| slot.is_timed).map(|slot| slot.stamp.time);
        let spans = times.map(|time| TimeSpan { start: time, end: time });
        contents.span = contents.span.into_iter().chain(spans).reduce(TimeSpan::with);
        let mut take = |datagram: Datagram<'_>, content: ContentKind| {
            let packet = PacketFingerprint::of(&datagram, content, 0);
            contents.has_media |= content == ContentKind::Media;
            visit(packet.digest, packet);
            if content == ContentKind::Control {
                if packet.ip_id != 0 {
                    visit(FixedState::default().hash_one((packet.ip_id, packet.digest)), packet);
                }
                let opposite = latest_control[slot_of((datagram.dst, datagram.src))];
                let latest = &mut latest_control[slot_of(packet.flow)];
                let is_first_of_flow = latest.digest == 0;
                *latest = latest.followed_by(&packet, opposite);
                if latest.cause != 0 {
                    visit(FixedState::default().hash_one((latest.cause, packet.digest)), packet);
                }
                if is_first_of_flow {
                    contents.control_flow_count += 1;
                    if contents.control_flows.len() < MAX_LISTED_FLOWS {
                        contents.control_flows.insert(FlowId::of(datagram.src, datagram.dst));
                    }
                }
            }
        };
        for media in batch.slots().iter().filter_map(Slot::media) {
            if is_sample(media.payload, ContentKind::Media) {
                take(media, ContentKind::Media);
            }
        }
        for full in batch.full_datagrams().filter(|full| full.content() != ContentKind::Other) {
            if is_sample(full.datagram().payload, full.content()) {
                take(full.datagram(), full.content());
            }
        }
        batch.clear();
        if matches!(filled.halt, Some(Halt::End | Halt::Failed(_))) {
            return Contents { frames: filled.totals.frames, ..contents };
        }
    }
}
