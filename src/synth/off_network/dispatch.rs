//! Who gets each happening.

use super::group::SimulatedGroup;
use crate::machine::off_network::START_STOP;
use crate::machine::{Event, Facts};
use crate::synth::world::{SimulationEvent, TimerOwner};

impl SimulatedGroup {
    pub fn handle(&mut self, happening: SimulationEvent) {
        match happening {
            SimulationEvent::Enter(index) => {
                self.step(index, if index == 0 { Event::Originate } else { Event::Join }, Facts::NONE, None)
            }
            SimulationEvent::Hang(index) if self.world.now < self.world.ends_at => {
                self.world.after(self.world.ends_at - self.world.now, SimulationEvent::Hang(index))
            }
            SimulationEvent::Hang(index) => self.step(index, Event::ReleaseStep1, Facts::NONE, None),
            SimulationEvent::Alarm(owner @ TimerOwner::Client(index), timer) => {
                if let Some(event) = self.world.expiry(owner, timer) {
                    self.step(index, event, Facts::NONE, None);
                }
            }
            SimulationEvent::Occasion(TimerOwner::Client(index), event) => self.try_timer(index, event),
            SimulationEvent::User(index, plans) if plans == self.devices[index].plans => self.user_acts(index),
            SimulationEvent::Voice(index, plans) if plans == self.devices[index].plans => self.speak(index),
            SimulationEvent::Arrive(sender, _, packet) => {
                for index in (0..self.devices.len()).filter(|&index| index != sender) {
                    // Each device misses packets of its own, besides those that never got on the air.
                    let is_in_call = self.devices[index].state != START_STOP;
                    if is_in_call && self.world.chance(self.world.plan.loss) {
                        continue;
                    }
                    self.world.hear(index, &packet);
                    if is_in_call {
                        self.receive(index, sender, &packet);
                    }
                }
            }
            _ => {}
        }
    }
}
