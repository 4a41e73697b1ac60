//! The faults that a client commits.

use crate::capture::time::SECOND;
use crate::machine::participant::*;
use crate::machine::{Event, State, Timer, towards};
use crate::synth::fault::{Fault, Fault::*, OVERRUN};
use crate::synth::form::Form;
use crate::synth::message::SimulatedMessage;
use crate::synth::on_network::call::SimulatedCall;
use crate::synth::world::SimulationEvent;
use crate::wire::{Kind, source};

impl SimulatedCall {
    /// The fault in, or in the handling of, the message that a client in state `before` is about to send.
    pub fn client_defect(&mut self, index: usize, kind: Kind, before: State, event: Event) -> Option<Fault> {
        let is_repeat = matches!(event, Event::Expire(Timer::T100 | Timer::T101 | Timer::T104));
        let repeated = &mut self.clients[index].repeated_defect;
        *repeated = repeated.filter(|_| is_repeat);
        if !self.world.is_armed() {
            return *repeated;
        }
        let now = self.world.now;
        let server = &self.server;
        let is_quiet = server.has_left_alone(index, now);
        let occasions: &[_] = match kind {
            Kind::Request => {
                let is_plain = before == NO_PERMISSION
                    && is_quiet
                    && server.towards[index] & (towards::IDLE | towards::TAKEN) != 0;
                &[
                    (MalformedMessage, true, is_plain),
                    (UnknownSubtype, true, is_plain),
                    (UnknownField, true, is_plain),
                    (PriorityAboveNegotiated, true, is_plain),
                    (UnansweredRequest, !is_repeat, is_plain),
                ]
            }
            Kind::Release => {
                let is_legacy = self.clients[index].legacy;
                let is_first = !is_repeat;
                let is_plain = before == HAS_PERMISSION && server.is_talking(index) && !is_legacy && is_quiet;
                // It repeats only until something ends its wait: a message on its way, or RTP for a legacy client.
                let would_repeat = is_first && self.clients[index].state == PENDING_RELEASE && is_quiet && !is_legacy;
                &[(UnansweredRelease, is_first, is_plain), (RetransmitLimit, would_repeat, is_plain)]
            }
            Kind::PositionRequest => {
                let is_plain = server.talks_for(&self.clients) > now + SECOND
                    && is_quiet
                    && self.clients.iter().all(|it| it.state != PENDING_REQUEST && it.pause.1 < now);
                &[(UnansweredPositionRequest, !is_repeat, is_plain), (RelayNotForwarded, !is_repeat, is_plain)]
            }
            _ => &[],
        };
        let world = &mut self.world;
        let client = &mut self.clients[index];
        let fault = world.plant_any(index, occasions)?;
        let is_ignored = matches!(fault, UnansweredRequest | UnansweredPositionRequest | RelayNotForwarded);
        if is_ignored && !world.plan.is_staged() {
            client.repeated_defect = Some(fault);
        } else if kind == Kind::PositionRequest {
            // It is asked once, while the floor stays as it is.
            world.stage(OVERRUN);
        } else if fault == RetransmitLimit
            || matches!(fault, UnansweredRequest | UnansweredRelease) && !world.plan.anywhere
        {
            // The server is deaf to it for a while, and nothing else happens that could pass for an answer.
            client.misbehaving = Some((fault, kind));
            world.stage(OVERRUN + 4 * SECOND);
            self.server
                .lapses
                .mute(index, now + if fault == RetransmitLimit { 9 * SECOND } else { OVERRUN + 3 * SECOND });
            world.values.change_limit(Timer::T101, 3);
            world.values.change_limit(Timer::T100, if fault == RetransmitLimit { 20 } else { 3 });
        }
        Some(fault)
    }

    /// Whether a client's message that is meant to be ignored is so. If nothing is owed for it, that is no fault.
    pub fn is_ignored(&mut self, index: usize, is_owed: bool) -> bool {
        let stands = self.world.settle(is_owed);
        self.clients[index].repeated_defect.take_if(|_| !stands);
        stands
    }

    /// The faults of a revoked talker: it talks on, or it stops without a Release.
    pub fn disregards_revoke(&mut self, index: usize, revoke: &SimulatedMessage) -> bool {
        let world = &mut self.world;
        let client = &mut self.clients[index];
        match client.misbehaving {
            Some((RevokeIgnored | SpeechLeaked, _)) if world.now < client.speaks_until => return true,
            Some((MissingRelease, _)) => return true,
            _ => {}
        }
        let is_talker = client.state == HAS_PERMISSION;
        let Some(fault @ (RevokeIgnored | MissingRelease)) = revoke.defect else { return false };
        if !world.settle(is_talker) || !is_talker {
            return false;
        }
        client.misbehaving = Some((fault, Kind::Revoke));
        if fault == RevokeIgnored {
            self.keep_talking(index, OVERRUN);
            return true;
        }
        // Its next request shows that it has stayed in the call.
        let calm = world.period(Timer::T3) + 4 * SECOND;
        if world.stage(calm) {
            world.after(calm, SimulationEvent::Button(index, Event::Press));
        }
        client.state = NO_PERMISSION;
        self.make_plans(index);
        true
    }

    /// What becomes of the Ack that a client owes for a message, if it owes one.
    pub fn spoil_ack(
        &mut self,
        index: usize,
        message: &SimulatedMessage,
        ack: Option<SimulatedMessage>,
    ) -> Option<SimulatedMessage> {
        let world = &mut self.world;
        let client = &mut self.clients[index];
        let heard = (message.kind, message.about);
        client.misbehaving.take_if(|(fault, _)| *fault == MissingAck && client.last_heard != heard);
        client.last_heard = heard;
        let defect =
            message.defect.filter(|it| matches!(it, MissingAck | AckTypeMismatch) && world.settle(ack.is_some()));
        if defect == Some(MissingAck) {
            client.misbehaving = Some((MissingAck, message.kind));
        }
        let ack = ack.filter(|_| client.misbehaving != Some((MissingAck, message.kind)))?;
        Some(if defect == Some(AckTypeMismatch) {
            SimulatedMessage::ack_for(Kind::Release, source::PARTICIPANT)
        } else if world.plant(AckSourceMismatch, index, true) {
            SimulatedMessage::ack_for(message.kind, source::CONTROLLING)
        } else {
            ack
        })
    }

    /// The faults of a client that has nothing to do.
    pub fn misbehaves_idly(&mut self, index: usize) -> bool {
        let world = &mut self.world;
        let client = &mut self.clients[index];
        let has_plainly_ended = (1..world.now - SECOND).contains(&client.speaks_until)
            && client.ended_plainly
            && self.server.has_left_alone(index, world.now);
        if world.plant(MediaWithoutFloor, index, has_plainly_ended) {
            (client.speaks_until, client.pause, client.burst_at) = (world.now + 2 * SECOND, (0, 0), None);
            world.after(3 * SECOND, SimulationEvent::User(index, client.plans));
            // It has more than one packet ready, so a quick Revoke does not leave a lone one.
            self.speak(index);
            self.speak(index);
            return true;
        }
        if world.is_armed() && self.intrudes(index, has_plainly_ended) {
            return true;
        }
        if self.world.plant(WrongDirection, index, true) {
            self.client_sends(index, SimulatedMessage { number: Some(1), ..SimulatedMessage::new(Kind::Idle) });
        } else if self.world.plant(UnsolicitedAck, index, true) {
            self.client_sends(index, SimulatedMessage::ack_for(Kind::Release, source::PARTICIPANT));
        }
        false
    }

    /// The faults that begin with a talker's next RTP packet.
    pub fn misbehaves_in_burst(&mut self, index: usize, is_first: bool) {
        let now = self.world.now;
        let client = &self.clients[index];
        if !self.world.is_armed() || client.state != HAS_PERMISSION || !self.server.is_talking(index) {
            return;
        }
        // A request on its way could pre-empt it.
        let is_uncontested = self.clients.iter().all(|it| it.state != PENDING_REQUEST);
        let will_last = client.speaks_until > now + SECOND && client.pause.1 < now;
        if is_first
            && client.audio != self.people[index].ssrc
            && self.world.plant_form(Form::UngrantedAudio, index, is_uncontested && will_last)
        {
            let client = &mut self.clients[index];
            (client.audio, client.misbehaving) = (self.people[index].ssrc, Some((WrongSsrc, Kind::Granted)));
            self.world.stage(SECOND);
        }
        if self.world.plant(FloorNotFreed, index, is_uncontested && self.server.has_talked(index, now - SECOND)) {
            // T1 is at most 6 s.
            self.server.lapses.neglect(index, &[Timer::T1, Timer::T2], now + OVERRUN);
            self.server.lapses.expect_overrun(index, now + 7 * SECOND);
            self.world.stage(OVERRUN);
            self.keep_talking(index, OVERRUN);
            self.clients[index].pause = (now, now + 2 * OVERRUN);
        }
    }

    /// The fault of asking for a place in the queue while talking.
    pub fn asks_position_in_burst(&mut self, index: usize) {
        if self.world.is_armed()
            && self.clients[index].state == HAS_PERMISSION
            && self.world.plant_form(
                Form::TalkerAsksPosition,
                index,
                self.server.has_talked(index, self.world.now - SECOND),
            )
        {
            self.client_sends(index, SimulatedMessage::new(Kind::PositionRequest));
        }
    }
}
