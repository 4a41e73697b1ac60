//! The path between two parties: delay, jitter, loss and reordering.

use crate::capture::Endpoint;
use crate::capture::time::{MILLI, Nanos};
use crate::synth::packet::Packet;
use crate::synth::plan::Plan;
use crate::wire::Kind;

/// A reordered packet is held back by up to this.
const HELD_BACK: Nanos = 40 * MILLI;
const SIP_PORT: u16 = 5060;
/// The layout gives out no port from here on.
const CLOSED_PORTS: u16 = 60_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkDirection {
    Up,
    Down,
}

impl LinkDirection {
    pub fn opposite(self) -> Self {
        if self == Self::Up { Self::Down } else { Self::Up }
    }
}

/// One end of a link.
#[derive(Clone, Copy, Debug)]
pub struct Port {
    pub floor: Endpoint,
    pub media: u16,
}

/// What chance has in store for one packet.
pub struct PacketFate {
    /// How far it gets, from 0 to 1, if it is lost.
    pub lost_at: Option<f64>,
    pub held_back: Nanos,
    pub jitter: Nanos,
    /// Only the capture misses it.
    pub is_unseen: bool,
}

impl PacketFate {
    pub fn draw(plan: &Plan, rng: &mut fastrand::Rng, is_reliable: bool) -> Self {
        let chance = |rng: &mut fastrand::Rng, probability: f64| probability > 0.0 && rng.f64() < probability;
        Self {
            lost_at: (!is_reliable && chance(rng, plan.loss)).then(|| rng.f64()),
            held_back: if !is_reliable && chance(rng, plan.reorder) { rng.i64(0..=HELD_BACK) } else { 0 },
            jitter: rng.i64(0..=plan.jitter),
            is_unseen: chance(rng, plan.capture_loss),
        }
    }
}

/// When a packet is seen at the capture point and when it arrives, if it does.
pub struct PacketTimes {
    pub tapped_at: Option<Nanos>,
    pub arrives_at: Option<Nanos>,
}

#[derive(Clone, Debug)]
pub struct Link {
    /// The lower end and the upper one.
    pub ends: [Port; 2],
    pub delay: Nanos,
    /// How far from the upper end the capture point is, from 0 to 1.
    pub tap: Option<f64>,
    /// The latest frame of each kind of message, and last that of the RTP or SIP from below.
    frames: [Option<u64>; Kind::COUNT + 1],
    /// The way in which messages go to another port, that port, and whether anyone listens there.
    misdirection: Option<(LinkDirection, u16, bool)>,
    /// By way: when the last packet passed the tap, and arrived.
    latest: [[Nanos; 2]; 2],
}

impl Link {
    pub fn new(ends: [Port; 2], delay: Nanos, tap: Option<f64>) -> Self {
        Self { ends, delay, tap, frames: [None; Kind::COUNT + 1], misdirection: None, latest: [[0; 2]; 2] }
    }

    pub fn pass(&mut self, now: Nanos, way: LinkDirection, luck: PacketFate) -> PacketTimes {
        let share = self.tap.map_or(0.0, |tap| if way == LinkDirection::Down { tap } else { 1.0 - tap });
        let delay = self.delay + luck.jitter;
        let until_tap = |time: Nanos| (time as f64 * share) as Nanos;
        // Jitter alone keeps the order; a packet that is held back lets later ones pass.
        let [tapped, arrived] = &mut self.latest[way as usize];
        *tapped = (now + until_tap(delay)).max(*tapped);
        *arrived = (now + delay).max(*tapped).max(*arrived);
        let is_seen = self.tap.is_some() && !luck.is_unseen && luck.lost_at.is_none_or(|at| at >= share);
        PacketTimes {
            tapped_at: is_seen.then_some(*tapped + until_tap(luck.held_back)),
            arrives_at: luck.lost_at.is_none().then_some(*arrived + luck.held_back),
        }
    }

    /// The source and the destination of a packet, and whether anyone listens there.
    pub fn route(&self, way: LinkDirection, packet: &Packet) -> ([Endpoint; 2], bool) {
        let [src, dst] = [self.ends[way as usize], self.ends[1 - way as usize]].map(|port| match packet {
            Packet::Control(_) => port.floor,
            Packet::Rtp(_) => port.floor.host.at(port.media),
            Packet::Sip(..) => port.floor.host.at(SIP_PORT),
        });
        match (self.misdirection, packet) {
            (Some((wrong, port, is_heard)), Packet::Control(_)) if wrong == way => ([src, dst.host.at(port)], is_heard),
            _ => ([src, dst], true),
        }
    }

    /// From now on the messages of one way go to the audio port, where they are heard, or to a closed one.
    pub fn misdirect(&mut self, way: LinkDirection, is_heard: bool) {
        let Port { floor, media } = self.ends[1 - way as usize];
        self.misdirection = Some((way, if is_heard { media } else { CLOSED_PORTS + floor.port % 5_000 }, is_heard));
    }

    pub fn on_recorded(&mut self, way: LinkDirection, packet: &Packet, frame: u64) {
        match packet {
            Packet::Control(message) => self.frames[message.kind as usize] = Some(frame),
            _ if way == LinkDirection::Up => self.frames[Kind::COUNT] = Some(frame),
            _ => {}
        }
    }

    /// Of a kind of message, or with `None` of the RTP or SIP from below.
    pub fn latest_frame(&self, kind: Option<Kind>) -> Option<u64> {
        self.frames[kind.map_or(Kind::COUNT, |kind| kind as usize)]
    }
}
