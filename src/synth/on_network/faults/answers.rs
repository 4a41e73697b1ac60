//! The server's faults in answering requests, and in keeping its queue.

use crate::capture::time::SECOND;
use crate::machine::{Event, Timer, general, participant, towards};
use crate::synth::fault::{Fault::*, OVERRUN};
use crate::synth::form::Form;
use crate::synth::message::SimulatedMessage;
use crate::synth::on_network::call::SimulatedCall;
use crate::synth::world::{SimulationEvent, TimerOwner};
use crate::wire::{Kind, cause};

impl SimulatedCall {
    /// The faults of not answering. Says whether the message is dropped.
    pub fn overhears(&mut self, index: usize, message: &SimulatedMessage) -> bool {
        let now = self.world.now;
        let state = self.server.towards[index];
        let plan = &self.world.plan;
        // What it asks for itself, it is told.
        if message.kind != Kind::Ack {
            self.server.lapses.on_other_message(index);
        }
        if plan.anywhere && plan.fault == Some(UnansweredRelease) {
            // Only the answer is left out, with its repeats. The next request moves the call on.
            if message.defect.is_some() && self.world.settle(state & towards::ACTIVE != 0) {
                self.server.lapses.mute(index, now + OVERRUN);
            }
            if message.kind == Kind::Request {
                self.server.lapses.unmute();
            }
        }
        match message.defect {
            Some(UnansweredRequest) if self.world.plan.anywhere => {
                self.is_ignored(index, state & (towards::IDLE | towards::TAKEN | towards::PERMITTED) != 0)
            }
            Some(UnansweredPositionRequest) => self.is_ignored(index, state == towards::TAKEN),
            _ => message.kind == Kind::Request && self.server.lapses.is_mute_to(index, now),
        }
    }

    /// The fault of granting a request while the holder talks on.
    pub fn grants_twice(&mut self, index: usize) -> bool {
        let holder = self.server.talkers.first().filter(|it| it.state == general::TAKEN && self.world.is_armed());
        let Some(holder) = holder.map(|it| it.index).filter(|_| self.server.towards[index] == towards::TAKEN) else {
            return false;
        };
        let now = self.world.now;
        let is_sure = self.server.has_talked(holder, now - SECOND)
            && self.clients[holder].speaks_until > now + SECOND / 2
            && self.server.has_listened[index]
            && self.clients.iter().filter(|client| client.state == participant::PENDING_REQUEST).count() == 1;
        if !self.world.plant(DoubleGrant, index, is_sure) {
            return false;
        }
        let granted = self.server_message(Kind::Granted, index, false);
        self.server_sends(index, granted, true);
        if self.world.stage(2 * SECOND) {
            self.server.lapses.neglect(holder, &[Timer::T2], now + 2 * SECOND);
            self.keep_talking(holder, SECOND * 3 / 2);
        }
        true
    }

    /// The faults of answering a request on a free floor as if it were taken.
    pub fn refuses_free_floor(&mut self, index: usize) -> bool {
        if !self.world.is_armed() || !self.server.talkers.is_empty() || self.server.towards[index] != towards::IDLE {
            return false;
        }
        let is_sure = self.is_long_free() && self.is_sole_requester(index) && self.are_all_placed();
        let answer = if self.world.plant_form(Form::DenyOnFreeFloor, index, is_sure) {
            self.denial(index)
        } else if self.world.plant_form(Form::QueuedOnFreeFloor, index, is_sure) {
            SimulatedMessage { position: Some(1), ..self.server_message(Kind::PositionInfo, index, false) }
        } else {
            return false;
        };
        if self.world.stage(3 * SECOND) {
            self.hold_button(index);
            if answer.kind == Kind::PositionInfo {
                // The user gives up before an Idle could look like a queue that was dropped.
                self.world.stop(TimerOwner::General, Timer::T7);
                self.world.after(2 * SECOND, SimulationEvent::Button(index, Event::LetGo));
            }
        }
        self.server_sends(index, answer, true);
        true
    }

    /// The fault of denying a listener that has not asked.
    pub fn denies_unasked(&mut self, talker: usize) {
        let now = self.world.now;
        let Some(index) = self.next_captured_participant(talker, towards::TAKEN) else { return };
        let is_sure = self.server.has_left_alone(index, now)
            && now - self.server.last_asked_at[index] > 4 * SECOND
            && self.server.has_talked(talker, now - SECOND);
        if self.clients[index].state == participant::NO_PERMISSION
            && self.world.plant_form(Form::UnaskedDeny, index, is_sure)
        {
            self.world.stage(SECOND);
            let denial = self.denial(index);
            self.server_sends(index, denial, true);
        }
    }

    fn denial(&mut self, index: usize) -> SimulatedMessage {
        SimulatedMessage { cause: Some(cause::DENY_ANOTHER_HAS_FLOOR), ..self.server_message(Kind::Deny, index, false) }
    }

    /// The faults that begin when a request is put in the queue, at `place` from 0.
    pub fn spoil_queueing(&mut self, index: usize, place: usize) {
        let is_awaited = self.clients[index].state == participant::PENDING_REQUEST;
        if self.world.plant(QueueingNotNegotiated, index, is_awaited) && self.world.stage(0) {
            self.hold_button(index);
        }
        let now = self.world.now;
        let server = &self.server;
        let ahead = place.checked_sub(1).map(|place| server.queue[place]);
        let ahead = ahead.filter(|&ahead| server.priorities[ahead] == server.priorities[index]);
        let (Some(ahead), Some(talker)) = (ahead, server.talkers.first().map(|it| it.index)) else { return };
        let is_sure = place == 1
            && self.is_sole_requester(index)
            && self.clients[ahead].state == participant::QUEUED
            && self.clients[talker].state == participant::HAS_PERMISSION
            && server.has_talked(talker, now - SECOND)
            && self.are_all_placed();
        if !self.world.plant(WrongQueuePosition, index, is_sure) {
            return;
        }
        self.server.lapses.misplace(index);
        if self.world.stage(5 * SECOND) {
            // Both ask again, in turn, while nothing else changes.
            self.hold_button(index);
            self.keep_talking(talker, 5 * SECOND);
            for (seconds, asker) in [(1, ahead), (2, index), (3, ahead), (4, index)] {
                self.world.after(seconds * SECOND, SimulationEvent::Button(asker, Event::AskPosition));
            }
        }
    }

    /// The fault of serving the second in the queue first.
    pub fn jumps_queue(&mut self) -> bool {
        let first = self.server.queue[0];
        let second = self.server.queue[1];
        let waits = |index: usize| self.clients[index].state == participant::QUEUED;
        let is_sure = waits(first) && waits(second) && self.server.priorities[first] == self.server.priorities[second];
        self.world.plant(QueueOrder, second, is_sure)
    }

    /// The fault of forgetting the queue when a talker has ended.
    pub fn drops_queue(&mut self, talker: usize, is_released: bool) {
        let now = self.world.now;
        let server = &self.server;
        let Some(&index) = server.queue.iter().find(|&&index| self.world.links[index].tap.is_some()) else { return };
        let waits = |&it: &usize| self.clients[it].state == participant::QUEUED && server.has_left_alone(it, now);
        let is_sure =
            is_released && server.queue.iter().all(waits) && self.is_uncontested(talker) && self.are_all_placed();
        if self.world.plant(QueueDropped, index, is_sure) {
            self.server.queue.clear();
            self.world.stage(4 * SECOND);
        }
    }
}
