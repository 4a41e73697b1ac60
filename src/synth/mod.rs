//! Runs the machines as a seeded discrete-event simulation, and writes what a capture point would see.
//! Knows nothing of rules.

mod fault;
mod form;
mod habits;
mod layout;
mod message;
mod needs;
mod off_network;
mod on_network;
mod packet;
mod person;
pub mod plan;
mod recorder;
mod sites;
mod speech;
mod timer_values;
mod world;

pub use fault::Fault;
#[cfg(test)]
pub use form::Drift;
pub use form::Form;
pub use plan::Plan;
pub use recorder::Recorded;
pub use sites::SiteRecorder;

use crate::capture::time::{Nanos, SECOND};
use plan::{Ports, Signalling, Topology};
use recorder::Recorder;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, Write};
use timer_values::TimerValues;
use world::{SimulationEvent, World};

/// 2026-01-01.
const EPOCH: Nanos = 1_767_225_600 * SECOND;
/// A call's last timers have this long to run out after its end.
const WIND_DOWN: Nanos = 5 * SECOND;
/// Calls added to a plan while its fault has had no occasion.
const SPARE_CALLS: u64 = 200;

enum Simulation {
    OnNetwork(Box<on_network::SimulatedCall>),
    OffNetwork(Box<off_network::SimulatedGroup>),
}

impl Simulation {
    /// `first` has the timers of the first call, once there is one.
    fn new(plan: &Plan, id: u64, slot: u64, start: Nanos, armed: bool, first: &mut Option<TimerValues>) -> Self {
        let rng = fastrand::Rng::with_seed(plan.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ id).fork();
        let mut world = World::new(plan, rng, start, armed);
        if plan.same_timers {
            world.values = *first.get_or_insert(world.values);
        }
        let people = layout::lay_out(&mut world, id, slot);
        match plan.topology {
            Topology::OffNetwork => Self::OffNetwork(Box::new(off_network::SimulatedGroup::new(world, people))),
            _ => Self::OnNetwork(Box::new(on_network::SimulatedCall::new(id, world, people))),
        }
    }

    fn world(&mut self) -> &mut World {
        match self {
            Self::OnNetwork(call) => &mut call.world,
            Self::OffNetwork(group) => &mut group.world,
        }
    }
}

/// Writes the capture of a plan as pcap. Only the calls that are running take memory.
pub fn generate(plan: &Plan, out: impl Write) -> io::Result<Recorded> {
    generate_at_sites(plan, out, &mut [] as &mut [SiteRecorder<io::Sink>])
}

/// As `generate`, and also writes the same run as some of its parties capture it.
pub fn generate_at_sites(plan: &Plan, out: impl Write, sites: &mut [SiteRecorder<impl Write>]) -> io::Result<Recorded> {
    let plan = &Plan { has_sites: !sites.is_empty(), ..needs::completed(plan.clone()) };
    let mut recorder = Recorder::new(plan, out)?;
    let mut rng = fastrand::Rng::with_seed(plan.seed);
    let mut slots = Vec::new();
    let mut due = BinaryHeap::new();
    let mut first = None;
    for slot in 0..plan.concurrent.min(plan.calls) {
        let start = EPOCH + if slot == 0 { 0 } else { rng.i64(0..plan.duration.clamp(1, 10 * SECOND)) };
        slots.push(Some(Simulation::new(plan, slot, slot, start, slot == 0 && plan.fault.is_some(), &mut first)));
        due.push(Reverse((start, slot as usize)));
    }
    let mut started = slots.len() as u64;
    while let Some(Reverse((_, slot))) = due.pop() {
        let Some(simulation) = &mut slots[slot] else { continue };
        match (simulation.world().next(), &mut *simulation) {
            (Some(SimulationEvent::Tap(tapped)), _) => recorder.record(simulation.world(), &tapped)?,
            (Some(SimulationEvent::Show(at, seen) | SimulationEvent::Reach(at, seen)), _) => {
                sites.iter_mut().try_for_each(|site| site.record(simulation.world(), &at, &seen))?;
            }
            (Some(happening), Simulation::OnNetwork(call)) => call.handle(happening),
            (Some(happening), Simulation::OffNetwork(group)) => group.handle(happening),
            (None, _) => {}
        }
        let world = simulation.world();
        world.conclude_trial();
        if let Some(at) = world.next_at().filter(|&at| at < world.ends_at + WIND_DOWN) {
            due.push(Reverse((at, slot)));
            continue;
        }
        recorder.on_call_ended(world);
        #[cfg(test)]
        recorder.recorded.taken.append(&mut world.taken);
        // A fault that has had no occasion passes to the next call.
        let armed = world.planting.is_pending();
        let is_unannounced = plan.ports == Ports::Reused && plan.signalling == Signalling::Hidden;
        let start = world.ends_at + WIND_DOWN + rng.i64(0..if is_unannounced { 60 * SECOND } else { SECOND });
        slots[slot] = (started < plan.calls + if armed { SPARE_CALLS } else { 0 })
            .then(|| Simulation::new(plan, started, slot as u64, start, armed, &mut first));
        started += u64::from(slots[slot].is_some());
        due.push(Reverse((start, slot)));
    }
    Ok(Recorded { calls: started, ..recorder.recorded })
}

#[cfg(test)]
mod tests;
