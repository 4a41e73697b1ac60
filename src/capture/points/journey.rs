//! What has become of one control packet: which points have it, where was it lost, and what does each view get?

use super::feed::Packet;
use super::fit::MAX_DELAY;
use super::layout::Layout;
use super::paths::{Path, Place, Sighting};
use super::translation::{Landmarks, ids_agree};
use super::view::{Hop, HopOutcome, Passage, Reply, View, ViewSink};
use crate::capture::datagram::ContentKind;
use crate::capture::time::{MILLI, Nanos, SECOND};
use smallvec::SmallVec;

/// Two delays that differ by no more than this are equally likely.
const JITTER: Nanos = 25 * MILLI;
/// A point has missed a packet only if it was capturing for this long before and after the packet was due.
const MARGIN: Nanos = 5 * MILLI;
/// A reply that comes this long after a packet was due may be its answer.
const PROMPT_REPLY: Nanos = 150 * MILLI;
const PROMPT_SPEECH: Nanos = 500 * MILLI;
/// A recorded packet may be the cause of a reply for this long.
const SLOW_REPLY: Nanos = SECOND;
/// For how long a capture may have been running without a frame.
const BEFORE_FIRST_FRAME: Nanos = 7 * SECOND;
const AFTER_LAST_FRAME: Nanos = 30 * SECOND;
/// The most packets that are looked through for a partner, or kept as possible causes of a reply.
const MAX_COMPARED: usize = 256;

/// One control packet at all stations of its path.
pub struct Journey<'a> {
    path: &'a Path,
    layout: &'a Layout,
    /// Where it was seen first, and as what.
    place: Place,
    first: Packet,
    /// By station.
    seen: SmallVec<[Option<Packet>; 2]>,
}

impl<'a> Journey<'a> {
    /// Takes a packet of a point, and the same one at the other stations. `None` if an earlier journey has taken it.
    pub fn of(packet: &Packet, place: Place, path: &'a mut Path, layout: &'a Layout) -> Option<Self> {
        let own = &mut path.stations[place.station].control[place.from];
        while own.pop_front_if(|sighting| sighting.is_settled).is_some() {}
        let not_before = own.partition_point(|it| it.packet.time() < packet.time());
        let is_it = |it: &Sighting| !it.is_settled && it.packet.slot.stamp.frame == packet.slot.stamp.frame;
        let index =
            not_before + own.range(not_before..).take_while(|it| it.packet.time() == packet.time()).position(is_it)?;
        let mut seen = SmallVec::new();
        for station in 0..path.stations.len() {
            let found =
                if station == place.station { Some(index) } else { partner(path, place, index, station, layout) };
            let sighting = found.map(|index| &mut path.stations[station].control[place.from][index]);
            seen.push(sighting.map(|sighting| {
                sighting.is_settled = true;
                sighting.packet.clone()
            }));
        }
        Some(Self { path, layout, place, first: packet.clone(), seen })
    }

    /// When the packet has passed a station, or should have.
    fn time_at(&self, station: usize) -> Nanos {
        self.seen[station]
            .as_ref()
            .map_or_else(|| self.path.time_at(station, self.place, self.first.time()), Packet::time)
    }

    /// Whether a station's point was capturing when the packet was there or was due.
    fn is_watching(&self, station: usize) -> bool {
        let due = self.time_at(station);
        let margin = MARGIN + (due - self.first.time()).abs() / 2;
        let point = &self.layout.points[self.path.stations[station].point];
        self.seen[station].is_some() || point.is_capturing((due - margin).max(due.min(self.first.time())), due + margin)
    }

    /// Tells the sink of each hop, and of each point that has failed to record the packet.
    pub fn passage<S: ViewSink>(&self, landmarks: &[Landmarks], sink: &mut S) -> Passage {
        let Self { path, place, seen, .. } = self;
        let watching = path.stations_from(place.from).filter(|&station| path.is_ordered && self.is_watching(station));
        // Of the devices that get a packet to a group, only its sender can tell that it has left.
        let has_known_start = !path.is_to_group() || self.is_watching(0);
        let watching = SmallVec::<[_; 4]>::from_iter(watching.filter(|_| has_known_start));
        let mut losses = Vec::new();
        let mut is_only_inferred = false;
        for (index, &station) in watching.iter().enumerate() {
            let point = path.stations[station].point;
            let is_seen_beyond =
                index == 0 || !path.is_to_group() && watching[index..].iter().any(|&it| seen[it].is_some());
            let is_recorded = seen[station].is_some() || is_seen_beyond;
            let has_passed = is_recorded || self.is_answered::<S>(station, &landmarks[point]);
            is_only_inferred |= has_passed && !is_recorded;
            if has_passed && seen[station].is_none() {
                sink.on_unrecorded(point);
            }
            let Some(before) = index.checked_sub(1) else { continue };
            let previous = watching[if path.is_to_group() { 0 } else { before }];
            let delay =
                seen[previous].as_ref().zip(seen[station].as_ref()).map(|(left, came)| came.time() - left.time());
            let outcome = if has_passed { HopOutcome::Arrived(delay) } else { HopOutcome::Lost };
            let hop = Hop { from: path.stations[previous].point, to: point, outcome };
            sink.on_hop(hop);
            if !has_passed {
                losses.push(hop);
                if !path.is_to_group() {
                    break;
                }
            }
        }
        Passage {
            inner_frame: self.packet_for(View::Inner).slot.stamp.frame,
            ends: [place.from, 1 - place.from].map(|end| path.describe_end(end, self.layout)),
            is_to_group: path.is_to_group(),
            is_watched: watching.len() > 1,
            may_be_lost: is_only_inferred || self.may_be_lost_at_edge(),
            losses,
        }
    }

    /// A capture may have been running before its first frame and after its last, until its party shows that it was not
    /// by sending something that the capture lacks.
    fn may_be_lost_at_edge(&self) -> bool {
        let Self { path, place, first, .. } = self;
        let receiving = path.stations_from(1 - place.from).next();
        let Some(station) = receiving.filter(|&station| !self.is_watching(station)) else { return false };
        let point = &self.layout.points[path.stations[station].point];
        let sent = &path.stations[place.station].control[1 - place.from];
        let next_sent =
            sent.get(sent.partition_point(|it| it.packet.time() <= first.time())).map(|it| it.packet.time());
        match point.span_near(first.time() - AFTER_LAST_FRAME, first.time() + BEFORE_FIRST_FRAME) {
            Some(span) if span.start > first.time() => next_sent.is_none_or(|at| at > span.start),
            Some(span) => span.end >= first.time() || next_sent.is_none(),
            None => false,
        }
    }

    /// Whether the receiver has at once sent an answer to the packet that no recorded packet explains.
    fn is_answered<S: ViewSink>(&self, station: usize, landmarks: &Landmarks) -> bool {
        let ends = self.path.stations[station].ends;
        let sender = ends[self.place.from];
        let receiver = ends[1 - self.place.from];
        let due = self.time_at(station);
        let earliest = due - MARGIN - (due - self.first.time()).abs() / 2;
        let mut causes: Vec<&Packet> = Vec::new();
        for landmark in landmarks.between(due - SLOW_REPLY, due + PROMPT_SPEECH) {
            let packet = &landmark.packet;
            let [src, dst] = packet.ends();
            let is_control = packet.content() == ContentKind::Control;
            let (reply, latest) = if is_control && dst == receiver && causes.len() < MAX_COMPARED {
                causes.push(packet);
                continue;
            } else if is_control && [src, dst] == [receiver, sender] {
                (Reply::Control(packet.payload()), due + PROMPT_REPLY)
            } else if landmark.starts_speech && [src.host, dst.host] == [receiver.host, sender.host] {
                (Reply::Speech, due + PROMPT_SPEECH)
            } else {
                continue;
            };
            // What another sender has asked for is told to all, and so may explain one reply on each path.
            let explains = |cause: &&Packet| {
                S::is_answered_by(cause.payload(), reply)
                    && (cause.ends()[0] == sender || packet.time() - cause.time() <= PROMPT_REPLY)
            };
            if let Some(cause) = causes.iter().position(explains) {
                causes.remove(cause);
            } else if (earliest..=latest).contains(&packet.time()) && S::is_answered_by(self.first.payload(), reply) {
                return true;
            }
        }
        false
    }

    /// The packet as a view has it: from the nearest station that has recorded it, at the time of the nearest that was
    /// capturing.
    pub fn packet_for(&self, view: View) -> Packet {
        let stations = || self.path.stations_from(self.path.end_for(view));
        let mut packet = stations().find_map(|station| self.seen[station].as_ref()).unwrap_or(&self.first).clone();
        if let Some(station) = stations().find(|&station| self.is_watching(station)) {
            packet.slot.stamp.time = self.time_at(station);
        }
        packet
    }

    /// The packet at the last station that has recorded it.
    pub fn last_seen(&self) -> Packet {
        let mut stations = self.path.stations_from(1 - self.place.from);
        stations.find_map(|station| self.seen[station].as_ref()).unwrap_or(&self.first).clone()
    }
}

/// Finds the control packet at `place` and `index` among those of another station. Repeats of a packet are all alike,
/// so a repeat that fits a later one better, and is that one's only partner, is left to it.
fn partner(path: &Path, place: Place, index: usize, station: usize, layout: &Layout) -> Option<usize> {
    let own = &path.stations[place.station];
    let other = &path.stations[station];
    let packet = &own.control[place.from][index].packet;
    let keeps_ids = layout.alignment(own.point, other.point).is_some_and(|alignment| alignment.keeps_ids);
    let is_alike = |it: &Sighting| {
        !it.is_settled && it.packet.has_payload_of(packet) && (!keeps_ids || ids_agree(packet, &it.packet))
    };
    let due = |packet: &Packet| path.time_at(station, place, packet.time());
    // A clock that is somewhat wrong has a packet arrive before it leaves, so the direction is of no account.
    let latest = packet.time() + MAX_DELAY;
    let theirs = &other.control[place.from];
    let start = theirs.partition_point(|it| it.packet.time() < packet.time());
    let in_time = (start..theirs.len()).take(MAX_COMPARED).take_while(|&it| theirs[it].packet.time() <= latest);
    let mut candidates = in_time.filter(|&it| is_alike(&theirs[it]));
    let candidate = candidates.next()?;

    let miss = |packet: &Packet, candidate: usize| (theirs[candidate].packet.time() - due(packet)).abs();
    let mut later = own.control[place.from].range(index + 1..).take(MAX_COMPARED);
    let is_left = later.find(|it| is_alike(it)).is_some_and(|repeat| {
        let has_own =
            candidates.next().is_some_and(|next| miss(&repeat.packet, next) <= miss(packet, candidate) + JITTER);
        miss(&repeat.packet, candidate) < miss(packet, candidate) && !has_own
    });
    (!is_left).then_some(candidate)
}
