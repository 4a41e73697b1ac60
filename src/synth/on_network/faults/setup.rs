//! The faults in setting up the culprit's part in the call: its SDP, its ports, and what it is told on joining.

use crate::capture::time::{Nanos, SECOND};
use crate::synth::fault::Fault;
use crate::synth::form::Form;
use crate::synth::on_network::call::SimulatedCall;
use crate::synth::plan::Signalling;
use crate::synth::world::LinkDirection;
use crate::wire::Kind;

/// Longer than the repeats of a Floor Request should take (11.1.1).
const DEAFNESS: Nanos = 7 * SECOND;

impl SimulatedCall {
    /// The form of the fault, if it is still to be committed and this is its culprit.
    pub fn pending_form(&self, index: usize) -> Option<Form> {
        self.world.plan.chosen_form().filter(|_| index == self.culprit && self.world.planting.is_pending())
    }

    /// The SDP answer that is about to go out is the one with the fault, if it has one.
    pub fn mark_answer(&mut self, index: usize) {
        if let Some(form) = self.pending_form(index).filter(|_| self.world.plan.fault == Some(Fault::InvalidSdpAnswer))
        {
            self.world.plant_form(form, index, true);
        }
    }

    /// The fault of accepting an implicit request, and then sending the originator nothing for a while.
    pub fn ignore_implicit_request(&mut self) {
        if self.world.plant_form(Form::ImplicitRequest, 0, true) {
            self.server.lapses.mute(0, self.world.now + DEAFNESS);
            self.clients[0].misbehaving = Some((Fault::UnansweredRequest, Kind::Request));
            self.world.stage(DEAFNESS + SECOND);
        }
    }

    /// The fault of sending floor control, from this message on, to another port than SDP says.
    pub fn misdirect(&mut self, index: usize, way: LinkDirection) {
        let Some(form) = self.pending_form(index) else { return };
        let is_heard = match (form, way) {
            (Form::ClientToAudioPort, LinkDirection::Up) => true,
            (Form::ClientToClosedPort, LinkDirection::Up) | (Form::ServerToClosedPort, LinkDirection::Down) => false,
            _ => return,
        };
        if self.world.plant_form(form, index, true) {
            self.world.links[index].misdirect(way, is_heard);
            self.world.lasts_until(self.world.ends_at);
        }
    }

    /// Whether a joiner who is to go untold has to wait for a burst to join in.
    pub fn delays_joiner(&mut self, index: usize) -> bool {
        if self.pending_form(index) != Some(Form::JoinerUntold) {
            return false;
        }
        let talker = self.server.talkers.first().filter(|_| self.world.is_armed());
        let may_join = talker.is_some_and(|it| self.world.plan.anywhere || self.can_talk_on(it.index));
        if may_join {
            self.stage_talk();
        }
        !may_join
    }

    /// The fault of not telling a joiner who talks.
    pub fn leaves_joiner_untold(&mut self, index: usize) -> bool {
        let is_planted = index == self.culprit && self.world.plant_form(Form::JoinerUntold, index, true);
        if is_planted {
            let is_on_session = self.world.plan.signalling == Signalling::PreEstablished;
            self.world.mark_latest(index, is_on_session.then_some(Kind::SessionAck));
            self.world.lasts_until(self.world.now + 5 * SECOND);
        }
        is_planted
    }

    /// A client refuses its Connect, for the server to overlook that.
    pub fn refuses_connect(&mut self, index: usize, kind: Kind) -> bool {
        kind == Kind::Connect && index == self.culprit && self.world.plant(Fault::MissingDisconnect, index, true)
    }
}
