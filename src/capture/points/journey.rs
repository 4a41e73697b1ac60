//! What has become of one control packet: which points have it, where was it lost, and what does each view get?

use super::fit::MAX_DELAY;
use super::layout::Layout;
use super::packet::Packet;
use super::path::{Path, Place, Sighting};
use super::stretch::{Entry, StretchWriter};
use super::translation::Landmarks;
use super::view::{Followed, Hop, HopOutcome, Passage, Reply, View};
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

/// A control packet at one station.
struct Stop {
    seen: Option<Packet>,
    /// When it has passed, or should have.
    time: Nanos,
    /// The station's point was capturing then.
    is_capturing: bool,
}

/// One control packet at all stations of its path.
pub struct Journey<'a> {
    path: &'a Path,
    layout: &'a Layout,
    /// Where it was seen first, and as what.
    place: Place,
    first: Packet,
    /// By station.
    stops: SmallVec<[Stop; 2]>,
}

impl<'a> Journey<'a> {
    /// Takes the earliest packet at `place`, and the same one at the other stations. `None` if an earlier journey has
    /// taken it.
    pub fn of(place: Place, path: &'a mut Path, layout: &'a Layout) -> Option<Self> {
        let first = path.stations[place.station].control[place.from].pop_front().filter(|it| !it.is_settled)?.packet;
        let mut stops = SmallVec::new();
        for station in 0..path.stations.len() {
            let seen = match station == place.station {
                true => Some(first.clone()),
                false => take_partner(&first, place, station, path, layout),
            };
            let time = seen.as_ref().map_or_else(|| path.time_at(station, place, first.time), |packet| packet.time);
            let margin = MARGIN + (time - first.time).abs() / 2;
            let point = &layout.points[path.stations[station].point];
            let is_capturing =
                seen.is_some() || point.is_capturing((time - margin).max(time.min(first.time)), time + margin);
            stops.push(Stop { seen, time, is_capturing });
        }
        Some(Self { path, layout, place, first, stops })
    }

    /// Adds each hop to the `output`, and each point that has failed to record the packet.
    pub fn passage<S: Followed>(&self, landmarks: &[Landmarks], output: &mut StretchWriter<'_>) -> Passage {
        let Self { path, place, stops, .. } = self;
        let is_seen = |station: usize| stops[station].seen.is_some();
        // Of the devices that get a packet to a group, only its sender can tell that it has left.
        let is_followed = path.is_ordered && (!path.is_to_group() || stops[0].is_capturing);
        let capturing = path.stations_from(place.from).filter(|&station| is_followed && stops[station].is_capturing);
        let capturing = SmallVec::<[_; 4]>::from_iter(capturing);
        let mut losses = Vec::new();
        let mut is_only_inferred = false;
        for (index, &station) in capturing.iter().enumerate() {
            let point = path.stations[station].point;
            let is_seen_beyond = index == 0 || !path.is_to_group() && capturing[index..].iter().any(|&it| is_seen(it));
            let is_recorded = is_seen(station) || is_seen_beyond;
            let has_passed = is_recorded || self.is_answered::<S>(station, &landmarks[point]);
            is_only_inferred |= has_passed && !is_recorded;
            if has_passed && !is_seen(station) {
                output.add(Entry::Unrecorded(point));
            }
            let Some(before) = index.checked_sub(1) else { continue };
            let previous = capturing[if path.is_to_group() { 0 } else { before }];
            let delay = (is_seen(previous) && is_seen(station)).then(|| stops[station].time - stops[previous].time);
            let outcome = if has_passed { HopOutcome::Arrived(delay) } else { HopOutcome::Lost };
            let hop = Hop { from: path.stations[previous].point, to: point, outcome };
            output.add(Entry::Hop(hop));
            if !has_passed {
                losses.push(hop);
                if !path.is_to_group() {
                    break;
                }
            }
        }
        Passage {
            inner_frame: self.seen_nearest_to(path.end_for(View::Inner)).frame,
            ends: [place.from, 1 - place.from].map(|end| path.describe_end(end, self.layout)),
            is_to_group: path.is_to_group(),
            has_two_points: capturing.len() > 1,
            may_be_lost: is_only_inferred || self.may_be_lost_at_edge(),
            losses,
        }
    }

    /// A capture may have been running before its first frame and after its last, until its party shows that it was not
    /// by sending something that the capture lacks.
    fn may_be_lost_at_edge(&self) -> bool {
        let Self { path, place, first, .. } = self;
        let receiving = path.stations_from(1 - place.from).next();
        let Some(station) = receiving.filter(|&station| !self.stops[station].is_capturing) else { return false };
        let point = &self.layout.points[path.stations[station].point];
        let sent = &path.stations[place.station].control[1 - place.from];
        let next_sent = sent.get(sent.partition_point(|it| it.packet.time <= first.time)).map(|it| it.packet.time);
        match point.span_near(first.time - AFTER_LAST_FRAME, first.time + BEFORE_FIRST_FRAME) {
            Some(span) if span.start > first.time => next_sent.is_none_or(|at| at > span.start),
            Some(span) => span.end >= first.time || next_sent.is_none(),
            None => false,
        }
    }

    /// Whether the receiver has at once sent an answer to the packet that no recorded packet explains.
    fn is_answered<S: Followed>(&self, station: usize, landmarks: &Landmarks) -> bool {
        let ends = self.path.stations[station].ends;
        let sender = ends[self.place.from];
        let receiver = ends[1 - self.place.from];
        let due = self.stops[station].time;
        let earliest = due - MARGIN - (due - self.first.time).abs() / 2;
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
                    && (cause.ends()[0] == sender || packet.time - cause.time <= PROMPT_REPLY)
            };
            if let Some(cause) = causes.iter().position(explains) {
                causes.remove(cause);
            } else if (earliest..=latest).contains(&packet.time) && S::is_answered_by(self.first.payload(), reply) {
                return true;
            }
        }
        false
    }

    /// The packet at the station nearest to an end that has recorded it.
    fn seen_nearest_to(&self, end: usize) -> &Packet {
        self.path.stations_from(end).find_map(|station| self.stops[station].seen.as_ref()).unwrap_or(&self.first)
    }

    /// The packet as a view has it: from the nearest station that has recorded it, at the time of the nearest that was
    /// capturing.
    pub fn packet_for(&self, view: View) -> Packet {
        let end = self.path.end_for(view);
        let mut packet = self.seen_nearest_to(end).clone();
        let mut stops = self.path.stations_from(end).map(|station| &self.stops[station]);
        packet.time = stops.find(|stop| stop.is_capturing).map_or(packet.time, |stop| stop.time);
        packet
    }

    /// The packet at the last station that has recorded it.
    pub fn last_seen(&self) -> Packet {
        self.seen_nearest_to(1 - self.place.from).clone()
    }
}

/// Finds a control packet from `place` among those of another station, and marks that one as settled. Repeats of a
/// packet are all alike, so a repeat that fits a later one better, and is that one's only partner, is left to it.
fn take_partner(packet: &Packet, place: Place, station: usize, path: &mut Path, layout: &Layout) -> Option<Packet> {
    let own = &path.stations[place.station];
    let other = &path.stations[station];
    let keeps_ids = layout.alignment(own.point, other.point).is_some_and(|alignment| alignment.keeps_ids);
    let is_alike = |it: &Sighting| !it.is_settled && it.packet.is_like(packet, keeps_ids);
    // A clock that is somewhat wrong has a packet arrive before it leaves, so the direction is of no account.
    let latest = packet.time + MAX_DELAY;
    let theirs = &other.control[place.from];
    let in_time = (0..theirs.len()).take(MAX_COMPARED).take_while(|&it| theirs[it].packet.time <= latest);
    let mut candidates = in_time.filter(|&it| is_alike(&theirs[it]));
    let candidate = candidates.next()?;

    let miss = |packet: &Packet, candidate: usize| {
        (theirs[candidate].packet.time - path.time_at(station, place, packet.time)).abs()
    };
    let later = own.control[place.from].iter().take(MAX_COMPARED);
    // A repeat can fit better only if it is due before twice the time that this packet misses by has passed.
    let mut close = later.take_while(|it| it.packet.time <= packet.time + 2 * miss(packet, candidate));
    let is_left = close.find(|it| is_alike(it)).is_some_and(|repeat| {
        let has_own =
            candidates.next().is_some_and(|next| miss(&repeat.packet, next) <= miss(packet, candidate) + JITTER);
        miss(&repeat.packet, candidate) < miss(packet, candidate) && !has_own
    });
    let partner = (!is_left).then(|| &mut path.stations[station].control[place.from][candidate])?;
    partner.is_settled = true;
    Some(partner.packet.clone())
}
