//! What the server's faults ask about the call, to find their place.

use crate::capture::time::SECOND;
use crate::machine::{States, participant};
use crate::synth::on_network::call::SimulatedCall;

impl SimulatedCall {
    /// The first participant after `index` whose leg is captured and in one of these states.
    pub fn next_captured_participant(&self, index: usize, states: States) -> Option<usize> {
        let mut others = (1..self.people.len()).map(|step| (index + step) % self.people.len());
        others.find(|&other| self.world.links[other].tap.is_some() && self.server.towards[other] & states != 0)
    }

    /// Nobody else waits for the answer to a request.
    pub fn is_uncontested(&self, index: usize) -> bool {
        self.clients.iter().enumerate().all(|(it, client)| it == index || client.state != participant::PENDING_REQUEST)
    }

    /// It alone waits for an answer.
    pub fn is_sole_requester(&self, index: usize) -> bool {
        self.clients[index].state == participant::PENDING_REQUEST && self.is_uncontested(index)
    }

    /// A capture can tell that everyone is in this call.
    pub fn are_all_placed(&self) -> bool {
        self.server.has_listened.iter().all(|&has| has)
    }

    /// The floor has been free for longer than any message is on its way.
    pub fn is_long_free(&self) -> bool {
        self.world.now - self.server.freed_at > SECOND
    }

    /// The user does not let go before the answer comes.
    pub fn hold_button(&mut self, index: usize) {
        self.clients[index].plans += 1;
    }
}
