//! What one simulated call runs in: its clock, agenda, timers, links and capture point.

mod alarms;
mod faults;
mod happening;
mod link;
mod network;
mod planting;
mod sites;
mod timer_faults;
mod timers;
mod trial;

pub use happening::{CapturedPacket, PacketAtSite, SimulationEvent, TimerOwner};
pub use link::{Link, LinkDirection, Port};
pub use trial::Trial;

use super::habits::Habits;
use super::plan::Plan;
use super::timer_values::TimerValues;
use crate::capture::time::Nanos;
use planting::Planting;
use std::collections::BTreeMap;
use std::rc::Rc;
use timers::Timers;

pub struct World {
    pub plan: Plan,
    pub habits: Habits,
    /// Decides the course of floor control.
    pub rng: fastrand::Rng,
    /// For choices that are to leave that course as it is.
    pub side_rng: fastrand::Rng,
    /// Decides who upgrades a call or hangs up in mid-burst, and when.
    pub call_control_rng: fastrand::Rng,
    pub now: Nanos,
    pub started_at: Nanos,
    /// When users start to hang up.
    pub ends_at: Nanos,
    /// Until then no user starts anything.
    calm_until: Nanos,
    pub links: Vec<Link>,
    pub values: TimerValues,
    agenda: BTreeMap<(Nanos, u64), SimulationEvent>,
    scheduled: u64,
    timers: Timers,
    pub planting: Planting,
    /// The rows that the machines with timers have taken.
    #[cfg(test)]
    pub taken: Vec<&'static crate::machine::Row>,
    trial: Option<Trial>,
    /// The packet that the captures at the parties have last seen reach the end of a link.
    latest_arrival: Option<Rc<PacketAtSite>>,
    /// The expiry that is being handled shows the fault, if it sends anything.
    awaits_proof: bool,
}

impl World {
    pub fn new(plan: &Plan, mut rng: fastrand::Rng, now: Nanos, armed: bool) -> Self {
        let mut side_rng = fastrand::Rng::with_seed(!rng.get_seed()).fork();
        let call_control_rng = fastrand::Rng::with_seed(rng.get_seed().rotate_left(32)).fork();
        let habits = Habits::draw(plan, &mut rng, &mut side_rng);
        let armed_from = armed.then(|| {
            if plan.has_fault_in_setup() { now } else { now + rng.i64(plan.duration * 2 / 5..=plan.duration * 3 / 5) }
        });
        Self {
            plan: plan.clone(),
            habits,
            values: TimerValues::draw(plan, &habits, &mut rng),
            rng,
            side_rng,
            call_control_rng,
            now,
            started_at: now,
            ends_at: now + plan.duration,
            calm_until: now,
            links: Vec::new(),
            agenda: BTreeMap::new(),
            scheduled: 0,
            timers: Timers::default(),
            planting: armed_from.map(Planting::armed_from).unwrap_or_default(),
            #[cfg(test)]
            taken: Vec::new(),
            trial: None,
            latest_arrival: None,
            awaits_proof: false,
        }
    }

    pub fn between(&mut self, low: Nanos, high: Nanos) -> Nanos {
        self.rng.i64(low..=high.max(low))
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.rng.f64() < probability
    }

    pub fn after(&mut self, delay: Nanos, happening: SimulationEvent) {
        self.scheduled += 1;
        self.agenda.insert((self.now + delay, self.scheduled), happening);
    }

    pub fn next_at(&self) -> Option<Nanos> {
        self.agenda.first_key_value().map(|(&(at, _), _)| at)
    }

    pub fn next(&mut self) -> Option<SimulationEvent> {
        let happening;
        ((self.now, _), happening) = self.agenda.pop_first()?;
        if let SimulationEvent::Reach(_, seen) = &happening {
            self.latest_arrival = Some(seen.clone());
        }
        Some(happening).filter(|it| !self.is_lost_on_trial(it))
    }
}
