//! Frames that wait for their turn, from capture points whose clocks may differ.

use super::copies::{Sighting, Ticket};
use super::datagram::{Content, Datagram};
use super::time::{MILLI, NEVER, Nanos, SECOND, Stamp};
use std::collections::BTreeMap;

/// Capture points that are told apart.
pub const MAX_POINTS: u16 = 64;
/// What a waiting frame takes besides its payload, here and in the search for its copies.
pub const OVERHEAD: usize = 512;
/// A smaller difference between two clocks is not told from the packet's own delay.
const FIRST_SKEW: Nanos = 100 * MILLI;
/// Once two clocks are aligned, the delays of both directions may add up.
const LATER_SKEW: Nanos = SECOND;

/// A frame that waits, or one datagram of it.
pub struct Held {
    /// Without `at`.
    pub stamp: Stamp,
    pub is_timed: bool,
    pub point: u8,
    pub packet: Option<Box<Packet>>,
}

pub struct Packet {
    pub sighting: Sighting,
    pub ticket: Ticket,
    outline: Datagram<'static>,
    payload: Vec<u8>,
    fragments: Vec<u64>,
}

impl Packet {
    pub fn new(datagram: &Datagram<'_>, sighting: Sighting) -> Self {
        let Datagram { stamp, src, dst, transport, payload, missing, ip_id, via, fragments } = *datagram;
        let outline = Datagram { stamp, src, dst, transport, payload: &[], missing, ip_id, via, fragments: &[] };
        Self { sighting, ticket: 0, outline, payload: payload.to_vec(), fragments: fragments.to_vec() }
    }

    pub fn datagram(&self) -> Datagram<'_> {
        Datagram { payload: &self.payload, fragments: &self.fragments, ..self.outline }
    }
}

impl Held {
    pub fn size(&self) -> usize {
        OVERHEAD + self.packet.as_ref().map_or(0, |it| it.payload.len() + 8 * it.fragments.len())
    }

    pub fn sighting(&self) -> Option<&Sighting> {
        self.packet.as_ref().map(|packet| &packet.sighting)
    }
}

#[derive(Default)]
struct Point {
    /// By recorded time, then by arrival.
    waiting: BTreeMap<(Nanos, u64), Held>,
    /// What brings its times to the common clock.
    shift: Nanos,
    is_aligned: bool,
    has_released: bool,
    control: u64,
}

#[derive(Default)]
pub struct Queue {
    points: Vec<Point>,
    arrivals: u64,
    /// In octets.
    pub size: usize,
}

impl Queue {
    fn point(&mut self, point: u8) -> &mut Point {
        let index = usize::from(point);
        self.points.resize_with(self.points.len().max(index + 1), Point::default);
        &mut self.points[index]
    }

    /// On the common clock.
    pub fn time(&self, held: &Held) -> Nanos {
        let shift = self.points.get(usize::from(held.point)).map_or(0, |point| point.shift);
        held.stamp.time.saturating_add(shift).clamp(0, NEVER)
    }

    pub fn push(&mut self, held: Held) {
        self.arrivals += 1;
        self.size += held.size();
        let (key, point) = ((held.stamp.time, self.arrivals), self.point(held.point));
        point.control += u64::from(held.sighting().is_some_and(|it| it.content == Content::Control));
        point.waiting.insert(key, held);
    }

    /// The earliest frame, if its time on the common clock is no later than `until`.
    pub fn pop(&mut self, until: Nanos) -> Option<(Nanos, Held)> {
        let heads = self.points.iter().filter_map(|point| point.waiting.first_key_value());
        let (time, _, point) = heads.map(|(&(_, arrival), held)| (self.time(held), arrival, held.point)).min()?;
        let point = Some(self.point(point)).filter(|_| time <= until)?;
        point.has_released = true;
        let (_, held) = point.waiting.pop_first()?;
        self.size -= held.size();
        Some((time, held))
    }

    /// What waits at a point with a recorded time after this.
    pub fn after(&self, point: u8, time: Nanos) -> impl Iterator<Item = &Held> {
        let point = self.points.get(usize::from(point));
        point.into_iter().flat_map(move |point| point.waiting.range((time, u64::MAX)..).map(|(_, held)| held))
    }

    /// Whether `point` is the better one to take a packet from: it sees clearly more, as the server's does.
    pub fn prefers(&self, point: u8, other: u8) -> bool {
        let [ours, theirs] = [point, other].map(|it| self.points.get(usize::from(it)).map_or(0, |it| it.control));
        if ours.abs_diff(theirs) > ours.min(theirs) / 4 { ours > theirs } else { point < other }
    }

    /// Takes two sightings of one packet as one moment. The point that has had less effect so far gives way.
    pub fn align(&mut self, sightings: [&Sighting; 2]) {
        let [first, second] = sightings.map(|it| {
            let point = self.point(it.point);
            let is_aligned = std::mem::replace(&mut point.is_aligned, true);
            ((point.has_released, is_aligned, point.control), it.time.saturating_add(point.shift), it.point)
        });
        let ((_, right, _), ((_, was_aligned, _), wrong, point)) =
            if first.0 >= second.0 { (first, second) } else { (second, first) };
        let skew = right.saturating_sub(wrong);
        // A short message without an identification may have been paired with its own repeat.
        let is_unique = sightings[0].has_id_of(sightings[1]) || sightings[0].content != Content::Control;
        let is_off = if was_aligned {
            is_unique && skew.saturating_abs() > LATER_SKEW
        } else {
            skew.saturating_abs() > FIRST_SKEW
        };
        if is_off {
            let point = self.point(point);
            point.shift = point.shift.saturating_add(skew);
        }
    }
}
