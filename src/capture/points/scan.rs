//! Reads one file for the survey: what does it hold, and by which keys can its packets be known in another?
//!
//! The key of a packet is its payload. A control packet that comes again and again, such as a request, is also known by
//! its IP identification, and by the control packet that has passed the other way before it, which is often a numbered
//! one.

use super::clock::ClockMap;
use super::fit::MAX_DELAY;
use crate::capture::address::Host;
use crate::capture::batch::{Batch, Origin, Slot};
use crate::capture::copies::{PacketFingerprint, is_sample};
use crate::capture::datagram::{ContentKind, Datagram, Flow, FlowId, IsMessage};
use crate::capture::filler::Filler;
use crate::capture::reader::Reader;
use crate::capture::time::{Nanos, SECOND};
use foldhash::HashSet;
use foldhash::fast::FixedState;
use std::hash::BuildHasher;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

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

    pub fn holds(self, other: Self) -> bool {
        self.start <= other.start && other.end <= self.end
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
    /// The hosts that are at an end of each of those flows. `None` without a flow.
    common_hosts: Option<Vec<Host>>,
    pub has_media: bool,
}

impl Contents {
    pub fn add(&mut self, other: &Self) {
        self.frames += other.frames;
        self.span = self.span.into_iter().chain(other.span).reduce(TimeSpan::with);
        self.control_flow_count = self.control_flow_count.max(other.control_flow_count);
        self.control_flows.extend(&other.control_flows);
        if let Some(hosts) = &other.common_hosts {
            self.keep_common_hosts(hosts);
        }
        self.has_media |= other.has_media;
    }

    fn keep_common_hosts(&mut self, hosts: &[Host]) {
        self.common_hosts.get_or_insert_with(|| hosts.to_vec()).retain(|host| hosts.contains(host));
    }

    /// Whether this host, and no other, is at an end of all control packets. The capture is then likely taken there.
    pub fn is_only_common_host(&self, host: Host) -> bool {
        self.common_hosts.as_deref() == Some(&[host])
    }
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
pub fn scan(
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
    let mut span = TimeSpan { start: Nanos::MAX, end: Nanos::MIN };
    loop {
        let mut note_time = |origin: Origin| {
            if origin.is_timed {
                span = span.with(TimeSpan { start: origin.stamp.time, end: origin.stamp.time });
            }
        };
        let filled = filler.fill_sampled(&mut batch, |origin, media| {
            note_time(origin);
            is_sample(media, ContentKind::Media)
        });
        batch.slots().iter().map(Slot::origin).for_each(note_time);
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
                    contents.keep_common_hosts(&[datagram.src.host, datagram.dst.host]);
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
        if filled.is_last() {
            return Contents {
                frames: filled.totals.frames,
                span: (span.start <= span.end).then_some(span),
                ..contents
            };
        }
    }
}
