//! How participants come and go: by SIP, or on a pre-established session.

use super::call::SimulatedCall;
use crate::capture::time::{MILLI, SECOND};
use crate::machine::{Event, Facts, Guard, participant, session};
use crate::synth::fault::Fault;
use crate::synth::message::SimulatedMessage;
use crate::synth::packet::{Packet, SipStep};
use crate::synth::plan::Signalling;
use crate::synth::world::{LinkDirection, SimulationEvent, TimerOwner};
use crate::wire::Kind;

impl SimulatedCall {
    pub fn send_sip(&mut self, index: usize, way: LinkDirection, step: SipStep) {
        let text =
            if self.world.plan.signalling == Signalling::Sip { self.sip_text(index, way, step) } else { String::new() };
        if step == SipStep::Answer {
            self.mark_answer(index);
        }
        self.world.send(index, way, Packet::Sip(step, text));
    }

    pub fn enter(&mut self, index: usize) {
        let signalling = self.world.plan.signalling;
        self.server.signalled_types[index] = self.server.call_type;
        self.clients[index].call_type = self.server.call_type;
        match signalling {
            _ if index == 0 => self.send_sip(0, LinkDirection::Up, SipStep::Invite),
            _ if self.clients[index].state != participant::START_STOP => {}
            _ if self.delays_joiner(index) => self.world.after(200 * MILLI, SimulationEvent::Enter(index)),
            Signalling::PreEstablished => self.session_step(index, Event::Join),
            _ => self.send_sip(index, LinkDirection::Down, SipStep::Invite),
        }
    }

    fn client_starts(&mut self, index: usize, granted: bool) {
        let event = if index == 0 { Event::Originate } else { Event::Join };
        self.client_step(index, event, Facts::NONE.with(Guard::Implicit, self.implicit));
        if granted {
            self.client_step(index, Event::Receive(Kind::Granted), Facts::NONE);
        }
        for packet in std::mem::take(&mut self.clients[index].stored) {
            self.client_receives(index, &packet);
        }
    }

    pub fn sip_arrives(&mut self, index: usize, way: LinkDirection, step: SipStep) {
        let is_pre_established = self.world.plan.signalling == Signalling::PreEstablished;
        match (step, way) {
            (SipStep::Invite, LinkDirection::Up) => {
                self.interface_step(0, Event::Join, None);
                self.ignore_implicit_request();
                // The answer may be slower than the first floor message (6.2.4.2.2).
                let answers_first = self.granted_in_sdp || self.world.rng.bool();
                if answers_first {
                    self.send_sip(0, LinkDirection::Down, SipStep::Answer);
                }
                self.server_starts();
                if !answers_first {
                    self.send_sip(0, LinkDirection::Down, SipStep::Answer);
                }
                if is_pre_established {
                    self.session_step(0, Event::Join);
                }
                for other in 1..self.people.len() {
                    let is_late = self.world.plan.vary && !self.world.plan.is_staged() && self.world.chance(0.15);
                    let delay = self.world.between(0, if is_late { self.world.plan.duration / 2 } else { 50 * MILLI });
                    self.world.after(delay, SimulationEvent::Enter(other));
                }
            }
            (SipStep::Invite, LinkDirection::Down) if self.clients[index].state == participant::START_STOP => {
                self.send_sip(index, LinkDirection::Up, SipStep::Answer);
                self.client_starts(index, false);
            }
            (SipStep::Answer, LinkDirection::Down) => {
                self.send_sip(index, LinkDirection::Up, SipStep::Ack);
                self.client_starts(index, self.granted_in_sdp);
            }
            (SipStep::Answer, LinkDirection::Up) => {
                self.send_sip(index, LinkDirection::Down, SipStep::Ack);
                self.admit(index);
            }
            (SipStep::Bye, _) => {
                self.send_sip(index, LinkDirection::Down, SipStep::ByeAnswer);
                self.dismiss(index);
            }
            (SipStep::Change(change), LinkDirection::Up) => self.server_changes_type(index, change),
            (SipStep::Change(change), LinkDirection::Down) => self.client_is_told_type(index, change),
            (SipStep::ChangeAnswer(change), _) => self.send_sip(index, way.opposite(), SipStep::ChangeAck(change)),
            _ => {}
        }
    }

    fn admit(&mut self, index: usize) {
        self.interface_step(index, Event::Join, None);
        self.server_admits(index);
        self.signal_type(index);
    }

    fn dismiss(&mut self, index: usize) {
        self.interface_step(index, Event::ReleaseStep1, None);
        self.server_releases(index);
    }

    pub fn hang_up(&mut self, index: usize) {
        if self.clients[index].state == participant::RELEASING {
            if self.world.plan.fault == Some(Fault::MessageAfterRelease) {
                self.world.planting.mark_next(index);
                self.client_sends(index, SimulatedMessage::new(Kind::Request));
            }
            return;
        }
        // A fault keeps the call going. Those who have no part in it may still leave early.
        let world = &self.world;
        let may_leave = world.plan.anywhere
            && !world.planting.concerns(index)
            && world.now < world.started_at + world.plan.duration;
        let has_joined = self.clients[index].state != participant::START_STOP;
        if world.plan.fault.is_some() && world.now < world.ends_at && !may_leave {
            return self.world.after(self.world.ends_at - self.world.now, SimulationEvent::Hang(index));
        }
        if self.world.plan.signalling == Signalling::PreEstablished {
            self.dismiss(index);
            self.session_step(index, Event::ReleaseStep1);
        } else if has_joined {
            self.send_sip(index, LinkDirection::Up, SipStep::Bye);
        }
        self.client_step(index, Event::ReleaseStep1, Facts::NONE);
        self.clients[index].state = participant::RELEASING;
        if (has_joined || self.world.plan.is_staged()) && self.world.wants(Fault::MessageAfterRelease, index) {
            self.world.planting.on_committed(false);
            self.world.after(2 * SECOND, SimulationEvent::Hang(index));
        }
    }

    /// Steps the participating function's machine for a pre-established session (9.3.2).
    pub fn session_step(&mut self, index: usize, event: Event) {
        let state = &mut self.clients[index].session[1];
        let Some(row) = session::SERVER.step(*state, event, Facts::NONE) else { return };
        *state = row.next(*state);
        self.world.run_timers(row, |_| TimerOwner::Session(index));
        for &kind in row.sends {
            let is_wrong = kind == Kind::Disconnect && self.world.wants(Fault::SessionIdentityMismatch, index);
            if is_wrong {
                self.world.planting.on_committed(false);
                self.world.planting.mark_next(index);
            }
            let session = Some(self.id + u64::from(is_wrong));
            self.world.send(
                index,
                LinkDirection::Down,
                SimulatedMessage {
                    ack: true,
                    ssrc: self.first_hop_ssrc(index),
                    session,
                    ..SimulatedMessage::new(kind)
                },
            );
        }
    }

    pub fn session_message_arrives(&mut self, index: usize, way: LinkDirection, message: &SimulatedMessage) {
        if way == LinkDirection::Up {
            self.session_step(index, Event::Receive(message.kind));
            if message.defect.is_none() {
                self.admit(index);
            }
            return;
        }
        let refuses = self.refuses_connect(index, message.kind);
        let state = &mut self.clients[index].session[0];
        let facts = Facts::NONE.with(Guard::Refused, refuses);
        let Some(row) = session::CLIENT.step(*state, Event::Receive(message.kind), facts) else { return };
        *state = row.next(*state);
        let ssrc = self.header_ssrc(index, LinkDirection::Up);
        let defect = refuses.then_some(Fault::MissingDisconnect);
        self.world.send(
            index,
            LinkDirection::Up,
            SimulatedMessage { ssrc, defect, ..SimulatedMessage::new(Kind::SessionAck) },
        );
        if message.kind == Kind::Connect && index > 0 && !refuses {
            self.client_starts(index, false);
        }
    }
}
