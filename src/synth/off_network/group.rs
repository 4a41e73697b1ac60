//! The devices of one call, and what each knows.

use crate::capture::time::Nanos;
use crate::machine::State;
use crate::machine::off_network::{Arbitrators, START_STOP};
use crate::synth::person::{ORDINARY_PRIORITY, Person};
use crate::synth::world::{SimulationEvent, World};

pub struct Device {
    pub person: Person,
    pub state: State,
    pub stored: Arbitrators,
    pub priority: u8,
    pub queue: Vec<(Person, u8)>,
    pub grantee: Option<Person>,
    pub idle_since: Nanos,
    /// Its last part in the floor was to give it up.
    pub has_released: bool,
    /// It holds the button and says nothing.
    pub is_silent: bool,
    pub plans: u32,
    pub sequence: u16,
}

pub struct SimulatedGroup {
    pub world: World,
    pub devices: Vec<Device>,
    /// Since when, and until when, one device has been talking.
    pub talk: (usize, Nanos, Nanos),
}

impl SimulatedGroup {
    pub fn new(mut world: World, people: Vec<Person>) -> Self {
        let device = |person| Device {
            person,
            state: START_STOP,
            stored: Arbitrators::default(),
            priority: ORDINARY_PRIORITY,
            queue: Vec::new(),
            grantee: None,
            idle_since: 0,
            has_released: false,
            is_silent: false,
            plans: 0,
            sequence: 0,
        };
        for index in (0..people.len()).rev() {
            world.after(0, SimulationEvent::Enter(index));
            world.after(world.plan.duration, SimulationEvent::Hang(index));
        }
        Self { world, devices: people.into_iter().map(device).collect(), talk: (0, 0, 0) }
    }
}
