//! Who gets each happening.

use super::group::Group;
use crate::machine::off_network::START_STOP;
use crate::machine::{Event, Facts};
use crate::synth::world::{Happening, Owner};

impl Group {
    pub fn handle(&mut self, happening: Happening) {
        match happening {
            Happening::Enter(index) => {
                self.step(index, if index == 0 { Event::Originate } else { Event::Join }, Facts::NONE, None)
            }
            Happening::Hang(index) if self.world.now < self.world.ends_at => {
                self.world.after(self.world.ends_at - self.world.now, Happening::Hang(index))
            }
            Happening::Hang(index) => self.step(index, Event::ReleaseStep1, Facts::NONE, None),
            Happening::Alarm(owner @ Owner::Client(index), timer) => {
                self.world.expiry(owner, timer).into_iter().for_each(|event| self.step(index, event, Facts::NONE, None))
            }
            Happening::Occasion(Owner::Client(index), event) => self.try_timer(index, event),
            Happening::User(index, plans) if plans == self.devices[index].plans => self.user_acts(index),
            Happening::Voice(index, plans) if plans == self.devices[index].plans => self.speak(index),
            Happening::Arrive(sender, _, packet) => {
                for index in (0..self.devices.len()).filter(|&index| index != sender) {
                    // Each device misses packets of its own, besides those that never got on the air.
                    if self.devices[index].state != START_STOP && !self.world.chance(self.world.plan.loss) {
                        self.receive(index, sender, &packet);
                    }
                }
            }
            _ => {}
        }
    }
}
