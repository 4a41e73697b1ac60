//! Who gets each happening.

use super::call::Call;
use crate::machine::{Event, Facts, Timer};
use crate::synth::packet::Packet;
use crate::synth::plan::Topology;
use crate::synth::world::{Happening, Owner, Way};
use crate::wire::Protocol;

impl Call {
    pub fn handle(&mut self, happening: Happening) {
        let (size, is_direct) = (self.people.len(), self.world.plan.topology == Topology::Direct);
        match happening {
            Happening::Arrive(link, way, Packet::Sip(step, _)) => self.sip_arrives(link, way, step),
            Happening::Arrive(link, way, Packet::Control(message))
                if message.kind.spec().protocol == Protocol::Session =>
            {
                self.session_message_arrives(link, way, &message);
            }
            Happening::Arrive(link, Way::Down, packet) if link < size => self.client_receives(link, &packet),
            Happening::Arrive(link, Way::Down, packet)
                if link >= 2 * size && self.world.plan.topology == Topology::Mbms =>
            {
                self.subchannel_delivers(&packet)
            }
            Happening::Arrive(link, Way::Down, packet) => self.relay_passes_down(link - size, packet),
            Happening::Arrive(link, Way::Up, packet) if is_direct => self.server_receives(link, &packet),
            Happening::Arrive(link, Way::Up, packet) if link < size => self.relay_passes_up(link, packet),
            Happening::Arrive(link, Way::Up, packet) => {
                let sender = match &packet {
                    Packet::Rtp(speech) => Some(speech.talker.index),
                    Packet::Control(message) if self.world.plan.topology == Topology::NonControlling => {
                        self.relay.participant(message)
                    }
                    _ => Some(link - size),
                };
                sender.inspect(|&index| self.server_receives(index, &packet));
            }
            Happening::Alarm(owner, timer) => match (self.world.expiry(owner, timer), owner) {
                (None, _) => {}
                (Some(event), Owner::Client(index)) => self.client_step(index, event, Facts::NONE),
                (Some(event), Owner::Mbms) => drop(self.mbms_step(event, None)),
                (Some(event), Owner::Session(index)) => self.session_step(index, event),
                (Some(event), owner) => self.server_timer(owner, event),
            },
            Happening::Occasion(owner, event) => self.try_timer(owner, event),
            Happening::User(index, plans) if plans == self.clients[index].plans => self.user_acts(index),
            Happening::Button(index, event) => self.client_step(index, event, Facts::NONE),
            Happening::Remind => self.server_timer(Owner::General, Event::Expire(Timer::T7)),
            Happening::Resend(index) => self.resend(index),
            Happening::Drained => self.drained(),
            Happening::Voice(index, burst) if burst == self.clients[index].burst => _ = self.speak(index),
            Happening::Flush(index) => self.forward_held(index),
            Happening::ControlFlow(index) => self.control_flow(index),
            Happening::Enter(index) => self.enter(index),
            Happening::Hang(index) => self.hang_up(index),
            _ => {}
        }
    }
}
