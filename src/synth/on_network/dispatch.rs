//! Who gets each happening.

use super::call::SimulatedCall;
use crate::machine::{Event, Facts, Timer};
use crate::synth::packet::Packet;
use crate::synth::plan::Topology;
use crate::synth::world::{LinkDirection, SimulationEvent, TimerOwner};
use crate::wire::Protocol;

impl SimulatedCall {
    pub fn handle(&mut self, happening: SimulationEvent) {
        let size = self.people.len();
        let is_direct = self.world.plan.topology == Topology::Direct;
        match happening {
            SimulationEvent::Arrive(link, way, Packet::Sip(step, _)) => self.sip_arrives(link, way, step),
            SimulationEvent::Arrive(link, way, Packet::Control(message))
                if message.kind.spec().protocol == Protocol::Session =>
            {
                self.session_message_arrives(link, way, &message);
            }
            SimulationEvent::Arrive(link, LinkDirection::Down, packet) if link < size => {
                self.client_receives(link, &packet)
            }
            SimulationEvent::Arrive(link, LinkDirection::Down, packet)
                if link >= 2 * size && self.world.plan.topology == Topology::Mbms =>
            {
                self.subchannel_delivers(&packet)
            }
            SimulationEvent::Arrive(link, LinkDirection::Down, packet) => self.relay_passes_down(link - size, packet),
            SimulationEvent::Arrive(link, LinkDirection::Up, packet) if is_direct => {
                self.server_receives(link, &packet)
            }
            SimulationEvent::Arrive(link, LinkDirection::Up, packet) if link < size => {
                self.relay_passes_up(link, packet)
            }
            SimulationEvent::Arrive(link, LinkDirection::Up, packet) => {
                let sender = match &packet {
                    Packet::Rtp(speech) => Some(speech.talker.index),
                    Packet::Control(message) if self.world.plan.topology == Topology::NonControlling => {
                        self.relay.participant(message)
                    }
                    _ => Some(link - size),
                };
                sender.inspect(|&index| self.server_receives(index, &packet));
            }
            SimulationEvent::Alarm(owner, timer) => match (self.world.expiry(owner, timer), owner) {
                (None, _) => {}
                (Some(event), TimerOwner::Client(index)) => self.client_step(index, event, Facts::NONE),
                (Some(event), TimerOwner::Mbms) => drop(self.mbms_step(event, None)),
                (Some(event), TimerOwner::Session(index)) => self.session_step(index, event),
                (Some(event), owner) => self.server_timer(owner, event),
            },
            SimulationEvent::Occasion(owner, event) => self.try_timer(owner, event),
            SimulationEvent::User(index, plans) if plans == self.clients[index].plans => self.user_acts(index),
            SimulationEvent::Button(index, event) => self.client_step(index, event, Facts::NONE),
            SimulationEvent::Remind => self.server_timer(TimerOwner::General, Event::Expire(Timer::T7)),
            SimulationEvent::Resend(index) => self.resend(index),
            SimulationEvent::Drained => self.drained(),
            SimulationEvent::Voice(index, burst) if burst == self.clients[index].burst => _ = self.speak(index),
            SimulationEvent::Flush(index) => self.forward_held(index),
            SimulationEvent::ControlFlow(index) => self.control_flow(index),
            SimulationEvent::Enter(index) => self.enter(index),
            SimulationEvent::Hang(index) => self.hang_up(index),
            SimulationEvent::ChangeType(index) => self.change_type(index),
            _ => {}
        }
    }
}
