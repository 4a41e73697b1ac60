//! The user at a device's button: when it presses, lets go and speaks.

use super::group::SimulatedGroup;
use crate::capture::time::{MILLI, Nanos};
use crate::machine::off_network::*;
use crate::machine::{Event, Facts, Timer};
use crate::synth::person::{HIGH_PRIORITY, ORDINARY_PRIORITY};
use crate::synth::speech::Speech;
use crate::synth::world::{LinkDirection, SimulationEvent, Trial};

impl SimulatedGroup {
    pub fn make_plans(&mut self, index: usize) {
        let crowd = self.devices.len() as Nanos;
        let world = &mut self.world;
        let device = &mut self.devices[index];
        let talk = world.plan.talk;
        (device.plans, device.idle_since, device.is_silent) = (device.plans + 1, world.now, false);

        let delay = match device.state {
            SILENCE | NO_PERMISSION => world.between(0, talk * crowd * 5 / 2),
            HAS_PERMISSION => {
                world.after(MILLI, SimulationEvent::Voice(index, device.plans));
                world.between(talk / 20, talk * 2)
            }
            QUEUED => world.between(200 * MILLI, talk * 2),
            // The T233 of an arbitrator runs only after a grant that is not taken up.
            OFFERED if world.is_armed() && world.plan.faulty_timer() == Some(Timer::T233) => return,
            OFFERED if world.plan.vary && world.chance(0.15) => return,
            OFFERED => world.between(0, 200 * MILLI),
            PENDING_REQUEST if world.plan.vary && world.chance(0.05) => world.between(MILLI, 100 * MILLI),
            _ => return,
        };
        world.after(delay, SimulationEvent::User(index, device.plans));
    }

    pub fn user_acts(&mut self, index: usize) {
        let is_idle = self.devices[index].state & (SILENCE | NO_PERMISSION) != 0;
        if self.world.has_to_wait(index) || is_idle && self.world.is_calm() {
            return self.world.after(Trial::PATIENCE, SimulationEvent::User(index, self.devices[index].plans));
        }
        if self.grants_as_bystander(index) {
            return self.make_plans(index);
        }
        let world = &mut self.world;
        let state = self.devices[index].state;
        let event = match state {
            SILENCE | NO_PERMISSION => {
                self.devices[index].priority =
                    if world.plan.priorities && world.chance(0.3) { HIGH_PRIORITY } else { ORDINARY_PRIORITY };
                Event::Press
            }
            QUEUED if world.chance(0.7) => Event::AskPosition,
            OFFERED => Event::Accept,
            _ => Event::LetGo,
        };
        self.step(index, event, Facts::NONE, None);
        if event == Event::AskPosition {
            self.make_plans(index);
        }
    }

    pub fn speak(&mut self, index: usize) {
        if self.devices[index].is_silent {
            return;
        }
        self.step(index, Event::Voice, Facts::NONE, None);
        let world = &mut self.world;
        let device = &mut self.devices[index];
        let goes_on = self.talk.0 == index && world.now - self.talk.2 <= world.plan.packet_time;
        self.talk = (index, if goes_on { self.talk.1 } else { world.now }, world.now);
        device.sequence = device.sequence.wrapping_add(1);
        world.send(index, LinkDirection::Up, Speech::new(device.person, device.sequence, self.talk.1, world.now));
        world.after(world.plan.packet_time, SimulationEvent::Voice(index, device.plans));
    }
}
