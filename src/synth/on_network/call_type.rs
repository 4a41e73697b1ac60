//! How a call is upgraded by a re-INVITE, and how the upgrade is cancelled.

use super::call::SimulatedCall;
use crate::machine::{Event, Facts, Guard, general, participant, towards};
use crate::synth::packet::{SipStep, TypeChange};
use crate::synth::person::HIGH_PRIORITY;
use crate::synth::plan::{CallType, Talkers, Upgrade};
use crate::synth::world::{LinkDirection, TimerOwner};
use crate::wire::Kind;

impl SimulatedCall {
    /// A user upgrades a normal call, or cancels the upgrade. A user without the floor asks for it with the upgrade.
    pub fn change_type(&mut self, index: usize) {
        let client = &mut self.clients[index];
        if client.state & participant::ACTIVE == 0 {
            return;
        }
        client.call_type = match (client.call_type, self.world.plan.upgrade) {
            (CallType::Normal, Some(Upgrade::Emergency)) => CallType::Emergency,
            (CallType::Normal, Some(Upgrade::ImminentPeril)) => CallType::ImminentPeril,
            _ => CallType::Normal,
        };
        let to = client.call_type;
        let has_implicit_request = to != CallType::Normal && client.state == participant::NO_PERMISSION;
        self.send_change(index, LinkDirection::Up, to, has_implicit_request);
        if has_implicit_request {
            self.await_floor(index);
        }
    }

    /// A client waits for the answer to an implicit request as it does when it sets a call up (6.2.4.2.2).
    fn await_floor(&mut self, index: usize) {
        let set_up = participant::MACHINE.step(participant::START_STOP, Event::Originate, Facts::of(Guard::Implicit));
        let Some(row) = set_up else { return };
        let client = &mut self.clients[index];
        client.state = row.next(client.state);
        client.priority = HIGH_PRIORITY;
        client.dual = false;
        self.world.run_timers(row, |_| TimerOwner::Client(index));
        self.make_plans(index);
    }

    fn send_change(&mut self, index: usize, way: LinkDirection, to: CallType, has_implicit_request: bool) {
        self.server.invites[index] += 1;
        let change = TypeChange { to, has_implicit_request, number: self.server.invites[index] };
        self.send_sip(index, way, SipStep::Change(change));
    }

    pub fn server_changes_type(&mut self, index: usize, change: TypeChange) {
        self.server.call_type = change.to;
        self.server.signalled_types[index] = change.to;
        self.send_sip(index, LinkDirection::Down, SipStep::ChangeAnswer(change));
        for other in 0..self.people.len() {
            self.signal_type(other);
        }
        if change.has_implicit_request {
            self.serve_upgrade(index);
        }
    }

    /// The server sends a participant a re-INVITE if that is in the call under another type.
    pub fn signal_type(&mut self, index: usize) {
        let to = self.server.call_type;
        if self.server.towards[index] & towards::ACTIVE != 0 && self.server.signalled_types[index] != to {
            self.server.signalled_types[index] = to;
            self.send_change(index, LinkDirection::Down, to, false);
        }
    }

    pub fn client_is_told_type(&mut self, index: usize, change: TypeChange) {
        if self.clients[index].state != participant::RELEASING {
            self.clients[index].call_type = change.to;
            self.send_sip(index, LinkDirection::Up, SipStep::ChangeAnswer(change));
        }
    }

    /// An upgrade takes a free floor, and pre-empts a single talker (6.3.4.3.6, 6.3.4.4.12). In any other state it counts
    /// as a Floor Request of the highest priority.
    fn serve_upgrade(&mut self, index: usize) {
        let server = &mut self.server;
        server.priorities[index] = HIGH_PRIORITY;
        let state = server.talkers.first().map_or(general::IDLE, |talker| talker.state);
        let is_listener =
            server.towards[index] & (towards::IDLE | towards::TAKEN) != 0 && !server.queue.contains(&index);
        if is_listener && self.world.plan.talkers == Talkers::Single && state != general::REVOKING {
            self.general(state, index, Event::Upgrade, Facts::of(Guard::Preemptive));
        } else {
            self.towards_event(index, Event::Receive(Kind::Request), false);
        }
    }
}
