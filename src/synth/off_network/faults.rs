//! The faults that a device commits.

use super::group::SimulatedGroup;
use crate::capture::time::SECOND;
use crate::machine::off_network::*;
use crate::machine::{Event, Timer};
use crate::synth::fault::Fault;
use crate::synth::form::{Drift, Form};
use crate::synth::message::SimulatedMessage;
use crate::synth::world::{LinkDirection, SimulationEvent, TimerOwner, Trial};
use crate::wire::Kind;

impl SimulatedGroup {
    /// The fault of granting the floor that another holds.
    pub fn grants_as_bystander(&mut self, index: usize) -> bool {
        let (world, (talker, since, until)) = (&mut self.world, self.talk);
        let state = self.devices[index].state;
        let is_steady = self.devices[talker].state == HAS_PERMISSION && until - since > SECOND;
        // A device that was never heard, or has lately had a part in the floor, may be an arbitrator, for all that
        // a capture can tell.
        let is_bystander = self.devices[index].has_released && world.now - self.devices[index].idle_since > 7 * SECOND;
        if state == NO_PERMISSION && world.plant(Fault::GrantFromNonArbitrator, index, is_bystander && is_steady) {
            let other = self
                .devices
                .iter()
                .map(|device| device.person)
                .find(|person| person.index != index && person.index != talker);
            world.send(
                index,
                LinkDirection::Up,
                SimulatedMessage {
                    ssrc: self.devices[index].person.ssrc,
                    user: other,
                    about: other,
                    ..SimulatedMessage::new(Kind::Granted)
                },
            );
            return true;
        }
        false
    }

    /// The timer that is to be at fault has been started by `event`: what has to happen for it to expire.
    pub fn try_timer(&mut self, index: usize, event: Event) {
        let (Some(timer), device) = (self.world.plan.faulty_timer(), &self.devices[index]) else { return };
        let talker = self.devices.iter().position(|it| it.state == HAS_PERMISSION);
        let grantee = device.grantee.map(|it| it.index).filter(|&it| self.devices[it].state & IN_QUEUE != 0);
        let waiting = match timer {
            Timer::T203 => talker.filter(|_| event == Event::Media && device.state == QUEUED).map(|it| vec![index, it]),
            Timer::T204 => talker.map(|it| vec![index, it]),
            Timer::T205 => grantee.map(|it| vec![it]),
            Timer::T233 => {
                (device.state == PENDING_GRANTED).then(|| device.queue.iter().map(|it| it.0.index).collect())
            }
            _ => Some(vec![index]),
        };
        let owner = TimerOwner::Client(index);
        let loses_message = timer == Timer::T204;
        if !waiting
            .is_some_and(|waiting| self.world.begin_trial(Trial { owner, link: index, waiting, loses_message }, true))
        {
            return;
        }
        if let Some(talker) = talker.filter(|_| timer == Timer::T203) {
            self.devices[talker].is_silent = true;
        } else if self.world.plan.chosen_form() == Some(Form::Drift(Timer::T201, Drift::Never)) {
            // In the end its user gives up.
            self.world.after(Trial::PATIENCE, SimulationEvent::User(index, self.devices[index].plans));
        }
    }
}
