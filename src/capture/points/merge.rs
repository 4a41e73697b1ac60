//! The second reading: hands out the packets of all points in time order, each to the views that it belongs in.
//!
//! Packets wait for some seconds. As they grow older, they first show which flows are one path, then it is settled what
//! has become of the control packets, and last they are handed out.

use super::feed::{Feed, OrderedBatches};
use super::fit::MAX_DELAY;
use super::journey::Journey;
use super::layout::Layout;
use super::packet::{BatchIndex, Packet};
use super::path::Sighting;
use super::paths::{Paths, Route};
use super::scan::Files;
use super::stretch::{Entry, Stretch, StretchWriter};
use super::translation::{self, Landmark, Landmarks};
use super::view::{Followed, InViews, Passage, View, ViewAddresses};
use super::waiting::Waiting;
use crate::capture::batch::Batch;
use crate::capture::copies::is_sample;
use crate::capture::datagram::ContentKind;
use crate::capture::output::CaptureSummary;
use crate::capture::stage::NextStage;
use crate::capture::time::{LONG_AGO, MILLI, Nanos, SECOND};
use std::rc::Rc;

/// The points are read this far ahead of the earliest packet that waits.
const LOOK_AHEAD: Nanos = 10 * SECOND;
/// Of that time, so many tenths are handed out in one round, are settled, and are searched for paths.
const HANDED_OUT: Nanos = 1;
const SETTLED: Nanos = 3;
const SEARCHED: Nanos = 8;
/// The most packets of one point that wait. A busier point shortens the look-ahead.
const MAX_WAITING: usize = 1 << 17;
/// RTP after a pause of this length starts speech.
const PAUSE: Nanos = 500 * MILLI;
/// A path is forgotten when it has been quiet for longer than any call is followed.
pub const MAX_QUIET: Nanos = 400 * SECOND;

/// A control packet that is settled, and waits for its time in some views.
struct Delivery {
    packet: Packet,
    views: InViews,
    settled: Rc<(ViewAddresses, Passage)>,
}

struct Merge<'a, 'o> {
    layout: &'a Layout,
    output: StretchWriter<'o>,
    paths: Paths,
    /// By point.
    waiting: Vec<Waiting>,
    landmarks: Vec<Landmarks>,
    searched_until: Nanos,
    deliveries: Vec<Delivery>,
    swept_at: Nanos,
}

/// Reads the points of a layout to their ends, or until the next stage has enough.
pub fn read_views<S: Followed>(layout: &Layout, files: Files<'_>, next: NextStage<'_, Stretch>) -> CaptureSummary {
    let count = layout.points.len();
    let mut merge = Merge {
        layout,
        output: StretchWriter::new(next),
        paths: Paths::new(count),
        waiting: (0..count).map(|_| Waiting::default()).collect(),
        landmarks: (0..count).map(|_| Landmarks::default()).collect(),
        searched_until: LONG_AGO,
        deliveries: Vec::new(),
        swept_at: LONG_AGO,
    };
    let mut batches = Vec::from_iter((0..count).map(|_| OrderedBatches::new()));
    let feeds = layout.points.iter().zip(&mut batches).map(|(point, batches)| Feed::open(point, files, batches));
    let mut feeds = Vec::from_iter(feeds);
    while merge.output.is_wanted && merge.round::<S>(&mut feeds) {}
    merge.output.flush();
    let mut summaries = feeds.into_iter().map(Feed::finish);
    let mut summary = summaries.next().unwrap_or_default();
    for (other, point) in summaries.zip(&layout.points[1..]) {
        summary.add_point(other, point.frames_before);
    }
    let left_out = layout.points.iter().filter(|point| point.is_left_out).flat_map(|point| &point.files);
    summary.unaligned_files = left_out.map(|file| file.path.display().to_string()).collect();
    if merge.output.origin.is_some() {
        summary.clock.origin = merge.output.origin;
        summary.last = merge.output.now;
    }
    summary
}

impl Merge<'_, '_> {
    /// Moves on by a part of the look-ahead. Says whether there was anything left.
    fn round<S: Followed>(&mut self, feeds: &mut [Feed<'_, S::Reading>]) -> bool {
        for (point, feed) in feeds.iter_mut().enumerate() {
            self.read_while::<S>(point, feed, |waiting, _| waiting == 0);
        }
        let waiting = self.waiting.iter().filter_map(Waiting::earliest);
        let Some(earliest) = waiting.chain(self.deliveries.first().map(|it| it.packet.time)).min() else {
            return false;
        };
        let mut until = earliest.saturating_add(LOOK_AHEAD);
        for (point, feed) in feeds.iter_mut().enumerate() {
            self.read_while::<S>(point, feed, |waiting, read_until| waiting < MAX_WAITING && read_until < until);
            until = until.min(feed.read_until);
        }
        let tenth = (until - earliest).max(0) / 10;
        self.search_until(earliest + SEARCHED * tenth);
        self.settle_until::<S>(earliest + SETTLED * tenth);
        self.hand_out(earliest, earliest + HANDED_OUT * tenth);
        self.forget_old();
        true
    }

    /// `goes_on` is given the number of the point's packets that wait, and the time of the latest.
    fn read_while<S: Followed>(
        &mut self,
        point: usize,
        feed: &mut Feed<'_, S::Reading>,
        goes_on: impl Fn(usize, Nanos) -> bool,
    ) {
        while !feed.has_ended()
            && goes_on(self.waiting[point].len(), feed.read_until)
            && let Some(batch) = feed.read()
        {
            self.admit::<S>(point, batch);
        }
    }

    fn admit<S: Followed>(&mut self, point: usize, batch: Rc<Batch>) {
        let mut others = Vec::with_capacity(batch.slots().len());
        let mut index = BatchIndex::default();
        for slot in batch.slots() {
            let content = slot.full_content().or(slot.media().map(|_| ContentKind::Media));
            let starts_speech = content == Some(ContentKind::Media)
                && self.paths.on_media(point, slot).is_none_or(|latest| latest < slot.stamp.time - PAUSE);
            let is_sampled = slot.media().map_or(content.is_some(), |it| is_sample(it.payload, ContentKind::Media));
            let is_followed = (is_sampled || starts_speech)
                && self.admit_packet::<S>(point, Packet::new(&batch, index), starts_speech);
            if !is_followed {
                others.push(index);
            }
            index = index.after(slot);
        }
        self.waiting[point].add_others(batch, others);
    }

    /// Notes a packet on its path, and says whether it is followed. RTP in the midst of speech mostly needs no note.
    #[inline(never)]
    fn admit_packet<S: Followed>(&mut self, point: usize, packet: Packet, starts_speech: bool) -> bool {
        let flow = self.paths.find(point, &packet).unwrap_or_else(|| self.paths.add(point, &packet, self.layout));
        let Some((path, place)) = self.paths.locate(point, flow) else { return false };
        path.active_at = path.active_at.max(packet.time);
        let station = &mut path.stations[place.station];
        station.is_seen = true;
        let content = packet.content();
        if content != ContentKind::Other && (starts_speech || is_sample(packet.payload(), content)) {
            self.landmarks[point].0.push_back(Landmark { packet: packet.clone(), starts_speech });
        }
        let is_followed = content == ContentKind::Control
            && packet.full().is_some_and(|full| full.copy().is_none() && S::is_followed(full.datagram().payload));
        if is_followed {
            station.control[place.from].push_back(Sighting { packet: packet.clone(), is_settled: false });
            self.waiting[point].unsettled.push_back(packet);
        }
        is_followed
    }

    fn search_until(&mut self, until: Nanos) {
        for (point, landmarks) in self.landmarks.iter().enumerate().skip(1) {
            for landmark in landmarks.between(self.searched_until, until) {
                translation::learn_from(&landmark.packet, point, &mut self.paths, &self.landmarks, self.layout);
            }
        }
        self.searched_until = self.searched_until.max(until);
    }

    fn settle_until<S: Followed>(&mut self, until: Nanos) {
        loop {
            let fronts = self.waiting.iter().map(|it| Some(it.unsettled.front()?.order()));
            let Some((point, _)) = earliest(fronts) else { break };
            let Some(packet) = self.waiting[point].unsettled.pop_front_if(|it| it.time <= until) else { break };
            self.settle::<S>(point, &packet);
        }
        self.deliveries.sort_by_key(|delivery| delivery.packet.order());
    }

    fn settle<S: Followed>(&mut self, point: usize, packet: &Packet) {
        let Some((path, place)) = self.paths.find(point, packet).and_then(|flow| self.paths.locate(point, flow)) else {
            return;
        };
        let addresses =
            (!path.is_covered_by_copy(packet.time, self.layout)).then(|| path.addresses(place.from, self.layout));
        let (Some(journey), Some(addresses)) = (Journey::of(place, path, self.layout), addresses) else { return };
        let passage = journey.passage::<S>(&self.landmarks, &mut self.output);
        let [outer, inner] = View::BOTH.map(|view| passage.has_reached(view).then(|| journey.packet_for(view)));
        let outer = outer.unwrap_or_else(|| journey.last_seen());
        let settled = Rc::new((addresses, passage));
        let is_same_in_both = inner.as_ref().is_some_and(|inner| inner.order() == outer.order());
        self.deliveries.push(Delivery { packet: outer, views: [true, is_same_in_both], settled: settled.clone() });
        if let Some(packet) = inner.filter(|_| !is_same_in_both) {
            self.deliveries.push(Delivery { packet, views: [false, true], settled });
        }
    }

    /// Hands out all that is due. Nothing that waits is earlier than `from`.
    fn hand_out(&mut self, from: Nanos, until: Nanos) {
        let is_steady = self.layout.points.iter().all(|it| it.is_steady(from - 2 * MAX_DELAY, until + 2 * MAX_DELAY));
        let steady_until = if is_steady { until } else { LONG_AGO };
        let mut deliveries = std::mem::take(&mut self.deliveries);
        let due = deliveries.partition_point(|delivery| delivery.packet.time <= until);
        for Delivery { packet, views, settled } in deliveries.drain(..due) {
            let (addresses, passage) = &*settled;
            self.hand_out_others(packet.order(), steady_until);
            self.output.move_on(packet.time, packet.frame);
            if let Some(full) = packet.full() {
                self.output.add_full(full, addresses, views, Some(passage));
            }
        }
        self.deliveries = deliveries;
        self.hand_out_others((until, u64::MAX), steady_until);
        if self.output.origin.is_some() {
            self.output.add(Entry::Time(self.output.now));
        }
    }

    /// Hands out the frames that are not followed, up to a time and frame.
    fn hand_out_others(&mut self, until: (Nanos, u64), steady_until: Nanos) {
        let Self { layout, output, paths, waiting, .. } = self;
        while let Some((point, second)) = earliest(waiting.iter().map(|it| it.next_other.filter(|&next| next <= until)))
        {
            // Where the hub has no RTP, that of other points would seem to be all that its party has sent.
            let has_inner_media = point == 0 || layout.points[0].has_media || !layout.points[0].is_in_line;
            waiting[point].take_others(second.unwrap_or(until), |batch, index| {
                let slot = index.slot(batch);
                output.move_on(slot.stamp.time, slot.stamp.frame);
                let Some(&Route { ref addresses, views: [outer, inner] }) =
                    paths.route(point, slot, steady_until, layout)
                else {
                    return;
                };
                match index.full(batch) {
                    Some(full) => output.add_full(full, addresses, [outer, inner], None),
                    None => output.add_media(slot, addresses, [outer, inner && has_inner_media]),
                }
            });
        }
    }

    fn forget_old(&mut self) {
        let now = self.output.now.time;
        for Landmarks(landmarks) in &mut self.landmarks {
            // A landmark keeps its whole batch in memory, so the limit is on the frames since.
            let latest = landmarks.back().map_or(0, |landmark| landmark.packet.frame);
            let is_old = |it: &Packet| it.time < now - MAX_DELAY || it.frame + 2 * (MAX_WAITING as u64) < latest;
            while landmarks.pop_front_if(|landmark| is_old(&landmark.packet)).is_some() {}
        }
        if now - self.swept_at > MAX_QUIET / 4 {
            self.swept_at = now;
            self.paths.forget_quiet_since(now - MAX_QUIET);
        }
    }
}

/// Takes the time and frame of each point's next packet. Gives the point with the earliest, and the earliest of the rest.
fn earliest(fronts: impl Iterator<Item = Option<(Nanos, u64)>>) -> Option<(usize, Option<(Nanos, u64)>)> {
    let mut fronts = fronts.enumerate().filter_map(|(point, front)| Some((point, front?)));
    let (mut point, mut first) = fronts.next()?;
    let mut second = None;
    for (other, front) in fronts {
        if front < first {
            point = other;
            second = Some(std::mem::replace(&mut first, front));
        } else if second.is_none_or(|it| front < it) {
            second = Some(front);
        }
    }
    Some((point, second))
}
