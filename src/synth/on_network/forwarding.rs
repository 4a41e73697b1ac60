//! Speech on its way to the listeners, and a listener's control of that (6.2.4.3.8, 6.3.4.4.14).

use super::call::SimulatedCall;
use crate::capture::time::SECOND;
use crate::machine::{Event, Facts, towards};
use crate::synth::message::SimulatedMessage;
use crate::synth::speech::Speech;
use crate::synth::world::{LinkDirection, SimulationEvent};

impl SimulatedCall {
    /// The server or the relay sends a talker's packet down a link.
    pub fn forward(&mut self, link: usize, speech: Speech) {
        if self.drops_speech(link, &speech) {
            return;
        }
        let outlet = &mut self.outlets[link];
        if outlet.is_prompt() {
            return self.world.send(link, LinkDirection::Down, outlet.rewritten(speech));
        }
        // Floor control takes the same course whatever is done to the speech.
        self.world.send_nothing(link, LinkDirection::Down);
        match outlet.hold(speech, self.world.now) {
            Some(0) => self.forward_held(link),
            Some(wait) => self.world.after(wait, SimulationEvent::Flush(link)),
            None => {}
        }
    }

    /// Only the link to a client holds packets back.
    pub fn forward_held(&mut self, index: usize) {
        let due = self.outlets[index].take_due(self.world.now);
        if self.server.towards[index] & towards::ACTIVE != 0 {
            for speech in due {
                self.world.send_aside(index, LinkDirection::Down, speech);
            }
        }
    }

    /// A user stops or resumes the speech that it is sent, if it is listening to some, and does so again later.
    pub fn control_flow(&mut self, index: usize) {
        let ssrc = self.header_ssrc(index, LinkDirection::Up);
        let client = &mut self.clients[index];
        let is_listening = self.server.towards[index] == towards::TAKEN;
        if let Some(row) = client.procedure(Event::ControlFlow, Facts::NONE).filter(|_| is_listening) {
            client.has_stopped_media ^= true;
            let user = Some(self.people[index]);
            let resumes = Some(!client.has_stopped_media);
            let message =
                SimulatedMessage { ssrc, user, resumes, truth: client.state, ..SimulatedMessage::new(row.sends[0]) };
            self.world.send_aside(index, LinkDirection::Up, message);
        }
        let pause = self.world.side_rng.i64(SECOND..8 * SECOND);
        if self.world.now + pause < self.world.ends_at {
            self.world.after(pause, SimulationEvent::ControlFlow(index));
        }
    }
}
