//! The second reading: hands out the packets of all points in time order, each to the views that it belongs in.
//!
//! Packets wait for some seconds. As they grow older, they first show which flows are one path, then it is settled what
//! has become of the control packets, and last they are handed out.

use super::feed::{Feed, Packet};
use super::fit::MAX_DELAY;
use super::journey::Journey;
use super::layout::Layout;
use super::paths::{Path, PathKey, Paths, Place, Sighting};
use super::survey::Files;
use super::translation::{self, Landmark, Landmarks};
use super::view::{Passage, View, ViewSink};
use crate::capture::address::Endpoint;
use crate::capture::batch::Duplicate;
use crate::capture::copies::is_sample;
use crate::capture::datagram::{ContentKind, Datagram};
use crate::capture::output::CaptureSummary;
use crate::capture::time::{LONG_AGO, MILLI, NEVER, Nanos, SECOND, Stamp};
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::thread;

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
const MAX_QUIET: Nanos = 400 * SECOND;

/// A control packet that is settled, and waits for its time in one view.
struct Delivery {
    view: View,
    packet: Packet,
    /// The source and the destination in the views.
    ends: [Endpoint; 2],
    passage: Rc<Passage>,
}

struct Merge<'a, S> {
    layout: &'a Layout,
    sink: &'a mut S,
    paths: Paths,
    /// By point: the packets that are not followed, and the control packets that are not settled yet.
    waiting: Vec<VecDeque<(Packet, PathKey)>>,
    unsettled: Vec<VecDeque<Packet>>,
    landmarks: Vec<Landmarks>,
    searched_until: Nanos,
    /// By time, then by the frame as which the packet is handed out, then in the order of settling.
    deliveries: BTreeMap<(Nanos, u64, u64), Delivery>,
    settled: u64,
    /// The time of the first packet, and the latest packet that was handed out.
    origin: Option<Nanos>,
    now: Stamp,
    swept_at: Nanos,
}

/// Reads the points of a layout to their ends, or until the sink has enough.
pub fn read_views<S: ViewSink>(layout: &Layout, files: Files<'_>, sink: &mut S) -> CaptureSummary {
    let count = layout.points.len();
    let mut merge = Merge {
        layout,
        sink,
        paths: Paths::new(count),
        waiting: vec![VecDeque::new(); count],
        unsettled: vec![VecDeque::new(); count],
        landmarks: (0..count).map(|_| Landmarks::default()).collect(),
        searched_until: LONG_AGO,
        deliveries: BTreeMap::new(),
        settled: 0,
        origin: None,
        now: Stamp { time: LONG_AGO, ..Stamp::default() },
        swept_at: LONG_AGO,
    };
    let summaries = thread::scope(|scope| {
        let feeds = layout.points.iter().map(|point| Feed::start::<S::Reading>(scope, point, files));
        let mut feeds = feeds.collect::<Result<Vec<_>, _>>()?;
        while merge.round(&mut feeds) && merge.sink.on_progress() {}
        Ok(Vec::from_iter(feeds.into_iter().map(Feed::finish)))
    });
    let mut summaries = summaries
        .unwrap_or_else(|error: std::io::Error| {
            vec![CaptureSummary { error: Some(error.into()), ..Default::default() }]
        })
        .into_iter();
    let mut summary = summaries.next().unwrap_or_default();
    for (other, point) in summaries.zip(&layout.points[1..]) {
        summary.add_point(other, point.frames_before);
    }
    let left_out = layout.points.iter().filter(|point| point.is_left_out).flat_map(|point| &point.files);
    summary.unaligned_files = left_out.map(|file| file.path.display().to_string()).collect();
    if merge.origin.is_some() {
        summary.clock.origin = merge.origin;
        summary.last = merge.now;
    }
    summary
}

impl<S: ViewSink> Merge<'_, S> {
    /// Moves on by a part of the look-ahead. Says whether there was anything left.
    fn round(&mut self, feeds: &mut [Feed<'_>]) -> bool {
        for (point, feed) in feeds.iter_mut().enumerate() {
            while !feed.has_ended() && self.waiting[point].is_empty() && self.unsettled[point].is_empty() {
                feed.read(|packet| self.admit(point, packet));
            }
        }
        let waiting = self.waiting.iter().filter_map(|packets| Some(packets.front()?.0.time()));
        let unsettled = self.unsettled.iter().filter_map(|packets| Some(packets.front()?.time()));
        let Some(earliest) = waiting.chain(unsettled).chain(self.deliveries.keys().next().map(|key| key.0)).min()
        else {
            return false;
        };
        let mut read_until = earliest.saturating_add(LOOK_AHEAD);
        for (point, feed) in feeds.iter_mut().enumerate() {
            while !feed.has_ended()
                && feed.read_until < read_until
                && self.waiting[point].len() + self.unsettled[point].len() < MAX_WAITING
            {
                feed.read(|packet| self.admit(point, packet));
            }
            read_until = read_until.min(feed.read_until);
        }
        let tenth = (read_until - earliest).max(0) / 10;
        self.search_until(earliest + SEARCHED * tenth);
        self.settle_until(earliest + SETTLED * tenth);
        self.hand_out_until(earliest + HANDED_OUT * tenth);
        self.forget_old();
        true
    }

    fn admit(&mut self, point: usize, packet: Packet) {
        let Some(datagram) = packet.datagram() else {
            return self.waiting[point].push_back((packet, PathKey::default()));
        };
        let key = self.paths.find_or_add(point, &packet, self.layout);
        let path = &mut self.paths.all[key];
        let Some(Place { station, from }) = path.place(point, datagram.src) else { return };
        let time = packet.time();
        path.active_at = path.active_at.max(time);
        let station = &mut path.stations[station];
        station.is_seen = true;
        let content = packet.content();
        let starts_speech =
            content == ContentKind::Media && std::mem::replace(&mut station.media_at[from], time) < time - PAUSE;
        if content != ContentKind::Other && (starts_speech || is_sample(datagram.payload, content)) {
            self.landmarks[point].0.push_back(Landmark { packet: packet.clone(), starts_speech });
        }
        let is_copy = || packet.body.as_ref().is_some_and(|body| body.copy.is_some());
        if content == ContentKind::Control && !is_copy() && S::is_followed(datagram.payload) {
            station.control[from].push_back(Sighting { packet: packet.clone(), is_settled: false });
            self.unsettled[point].push_back(packet);
        } else {
            self.waiting[point].push_back((packet, key));
        }
    }

    fn search_until(&mut self, until: Nanos) {
        for (point, landmarks) in self.landmarks.iter().enumerate().skip(1) {
            for landmark in landmarks.between(self.searched_until, until) {
                translation::learn_from(&landmark.packet, point, &mut self.paths, &self.landmarks, self.layout);
            }
        }
        self.searched_until = self.searched_until.max(until);
    }

    fn settle_until(&mut self, until: Nanos) {
        loop {
            let fronts = self.unsettled.iter().enumerate().filter_map(|(point, it)| Some((it.front()?.time(), point)));
            let Some((_, point)) = fronts.min().filter(|&(time, _)| time <= until) else { return };
            if let Some(packet) = self.unsettled[point].pop_front() {
                self.settle(point, &packet);
            }
        }
    }

    fn settle(&mut self, point: usize, packet: &Packet) {
        let Some(path) = self.paths.find(point, packet).and_then(|key| self.paths.all.get_mut(key)) else { return };
        let Some(place) = path.place(point, packet.ends()[0]) else { return };
        let is_covered = is_covered_by_copy(path, packet.time(), self.layout);
        let names = (!is_covered).then(|| path.names(place.from, self.layout));
        let (Some(journey), Some((src, dst, _))) = (Journey::of(packet, place, path, self.layout), names) else {
            return;
        };
        let passage = Rc::new(journey.passage(&self.landmarks, self.sink));
        for view in View::BOTH {
            let packet = match view {
                _ if passage.has_reached(view) => journey.packet_for(view),
                View::Outer => journey.last_seen(),
                View::Inner => continue,
            };
            self.settled += 1;
            let key = (packet.time(), packet.slot.stamp.frame, self.settled);
            self.deliveries.insert(key, Delivery { view, packet, ends: [src, dst], passage: passage.clone() });
        }
    }

    fn hand_out_until(&mut self, until: Nanos) {
        while let Some(first) = self.deliveries.first_entry().filter(|first| first.key().0 <= until) {
            let Delivery { view, packet, ends: [src, dst], passage } = first.remove();
            self.hand_out_waiting((packet.time(), packet.slot.stamp.frame));
            let stamp = self.move_on(&packet);
            if let Some(datagram) = packet.datagram() {
                self.sink.on_control(view, &Datagram { stamp, src, dst, ..datagram }, &passage);
            }
        }
        self.hand_out_waiting((until, u64::MAX));
        if self.origin.is_some() {
            self.sink.on_time(self.now);
        }
    }

    /// Hands out the packets that are not followed, up to a time and frame.
    fn hand_out_waiting(&mut self, until: (Nanos, u64)) {
        loop {
            let order = |packet: &Packet| (packet.time(), packet.slot.stamp.frame);
            let fronts = self.waiting.iter().enumerate().filter_map(|(point, it)| Some((order(&it.front()?.0), point)));
            let Some((_, point)) = fronts.min().filter(|&(order, _)| order <= until) else { return };
            if let Some((packet, key)) = self.waiting[point].pop_front() {
                self.hand_out(point, &packet, key);
            }
        }
    }

    fn move_on(&mut self, packet: &Packet) -> Stamp {
        let time = packet.time().max(self.now.time);
        let at = (time - *self.origin.get_or_insert(time)).min(NEVER / 2);
        self.now = Stamp { frame: packet.slot.stamp.frame, time, at };
        self.now
    }

    /// Gives a packet to each view for which its point is the nearest that sees its path and is capturing.
    fn hand_out(&mut self, point: usize, packet: &Packet, key: PathKey) {
        let stamp = self.move_on(packet);
        let Some(datagram) = packet.datagram() else { return };
        // The path may have been joined with another since the packet came.
        let key = if self.paths.all.contains_key(key) { Some(key) } else { self.paths.find(point, packet) };
        let Some(path) = key.and_then(|key| self.paths.all.get_mut(key)) else { return };
        let layout = self.layout;
        let place = path.place(point, datagram.src).filter(|_| !is_covered_by_copy(path, packet.time(), layout));
        let Some(place) = place else { return };
        let (src, dst, flow) = path.names(place.from, layout);
        let datagram = Datagram { stamp, src, dst, ..datagram };
        let has_it = |&station: &usize| {
            station == place.station || {
                let due = path.time_at(station, place, packet.time());
                let station = &path.stations[station];
                station.is_seen && layout.points[station.point].is_capturing(due, due)
            }
        };
        for view in View::BOTH {
            if path.stations_from(path.end_for(view)).find(has_it) != Some(place.station) {
                continue;
            }
            match &packet.body {
                None => self.sink.on_media(view, &datagram, flow),
                Some(body) => {
                    let copy = body.copy.map(|copy| Duplicate { original_at: stamp.at + copy.original_at, ..copy });
                    self.sink.on_other(view, &datagram, copy);
                }
            }
        }
    }

    fn forget_old(&mut self) {
        for Landmarks(landmarks) in &mut self.landmarks {
            let old = landmarks.partition_point(|landmark| landmark.packet.time() < self.now.time - MAX_DELAY);
            landmarks.drain(..old.max(landmarks.len().saturating_sub(2 * MAX_WAITING)));
        }
        if self.now.time - self.swept_at > MAX_QUIET / 4 {
            self.swept_at = self.now.time;
            self.paths.forget_quiet_since(self.now.time - MAX_QUIET);
        }
    }
}

/// Whether the views have this path's packets already, on one of the paths that it may be the same as.
fn is_covered_by_copy(path: &Path, time: Nanos, layout: &Layout) -> bool {
    path.copy_of_point.is_some_and(|point| layout.points[point].is_capturing(time, time))
}
