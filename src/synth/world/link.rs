//! The path between two parties: delay, jitter, loss and reordering.

use crate::capture::Endpoint;
use crate::capture::time::{MILLI, Nanos};
use crate::synth::packet::Packet;
use crate::synth::plan::Plan;

/// A reordered packet is held back by up to this.
const HELD_BACK: Nanos = 40 * MILLI;
const SIP_PORT: u16 = 5060;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Up,
    Down,
}

/// One end of a link.
#[derive(Clone, Copy, Debug)]
pub struct Port {
    pub floor: Endpoint,
    pub media: u16,
}

/// What chance has in store for one packet.
pub struct Luck {
    /// How far it gets, from 0 to 1, if it is lost.
    pub lost_at: Option<f64>,
    pub held_back: Nanos,
    pub jitter: Nanos,
    /// Only the capture misses it.
    pub is_unseen: bool,
}

impl Luck {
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
pub struct Passage {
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
    /// The frame of its latest Floor Release.
    pub release_frame: Option<u64>,
    /// By way: when the last packet passed the tap, and arrived.
    latest: [[Nanos; 2]; 2],
}

impl Link {
    pub fn new(ends: [Port; 2], delay: Nanos, tap: Option<f64>) -> Self {
        Self { ends, delay, tap, release_frame: None, latest: [[0; 2]; 2] }
    }

    pub fn pass(&mut self, now: Nanos, way: Way, luck: Luck) -> Passage {
        let share = self.tap.map_or(0.0, |tap| if way == Way::Down { tap } else { 1.0 - tap });
        let (delay, until_tap) = (self.delay + luck.jitter, |time: Nanos| (time as f64 * share) as Nanos);
        // Jitter alone keeps the order; a packet that is held back lets later ones pass.
        let [tapped, arrived] = &mut self.latest[way as usize];
        *tapped = (now + until_tap(delay)).max(*tapped);
        *arrived = (now + delay).max(*tapped).max(*arrived);
        let is_seen = self.tap.is_some() && !luck.is_unseen && luck.lost_at.is_none_or(|at| at >= share);
        Passage {
            tapped_at: is_seen.then_some(*tapped + until_tap(luck.held_back)),
            arrives_at: luck.lost_at.is_none().then_some(*arrived + luck.held_back),
        }
    }

    /// The source and the destination of a packet.
    pub fn endpoints(&self, way: Way, packet: &Packet) -> [Endpoint; 2] {
        [self.ends[way as usize], self.ends[1 - way as usize]].map(|port| match packet {
            Packet::Control(_) => port.floor,
            Packet::Rtp(_) => port.floor.host.at(port.media),
            Packet::Sip(..) => port.floor.host.at(SIP_PORT),
        })
    }
}
