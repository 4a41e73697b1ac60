//! The server's faults in the course of a turn: at the grant, in the burst, at its end, and while the floor is free.

use crate::capture::time::SECOND;
use crate::machine::{Event, State, States, Timer, participant, towards};
use crate::synth::fault::{Fault::*, OVERRUN};
use crate::synth::form::Form;
use crate::synth::message::{SimulatedMessage, in_emergency};
use crate::synth::on_network::call::SimulatedCall;
use crate::synth::person::Person;
use crate::synth::world::SimulationEvent;
use crate::wire::Kind;

const LISTENING: States = towards::IDLE | towards::TAKEN;

impl SimulatedCall {
    /// The faults that begin with a grant: a listener who is not told, or told of another type of call, and a talker
    /// who is never stopped.
    pub fn spoil_turn(&mut self, index: usize, granted: &mut SimulatedMessage) {
        if self.world.plan.anywhere {
            // What is left of the fault of repeating Floor Idle under one number.
            self.server.lapses.keep_number_for(0);
        }
        if !self.world.is_armed() {
            return;
        }
        let now = self.world.now;
        let is_uncontested = self.server.queue.is_empty() && self.is_uncontested(index);
        let state = self.clients[index].state;
        let is_awaited =
            is_uncontested && state == participant::PENDING_REQUEST && self.server.towards[index] == towards::IDLE;
        if let Some(other) = self.next_captured_participant(index, LISTENING) {
            let is_sure = is_uncontested
                && other == (index + 1) % self.people.len()
                && self.server.has_left_alone(other, now)
                && self.clients[other].state == participant::NO_PERMISSION
                && self.server.has_listened[other]
                && self.server.has_listened[index];
            let link = if self.world.links[index].tap.is_some() { index } else { other };
            if self.world.plant(MissingTaken, link, is_sure) {
                let is_staged = self.world.stage(5 * SECOND);
                self.server.lapses.mute(other, now + if is_staged { 4 * SECOND } else { 1 });
            } else if self.world.plant(CallTypeMismatch, other, is_awaited && self.are_all_placed()) {
                granted.indicator = in_emergency(granted.indicator);
            }
        }
        if state & (participant::PENDING_REQUEST | participant::QUEUED) != 0
            && self.world.plant(TalkTimeExceeded, index, is_awaited)
        {
            self.server.lapses.neglect(index, &[Timer::T2], now + OVERRUN);
            self.server.lapses.expect_overrun(index, now + self.world.period(Timer::T2) + 2 * SECOND);
            self.world.stage(OVERRUN);
            self.clients[index].misbehaving = Some((TalkTimeExceeded, Kind::Granted));
            self.hold_button(index);
        }
    }

    /// A hold ends or is revoked. If it was to last too long, this says whether it has.
    pub fn settle_overrun(&mut self, index: usize) {
        if let Some(has_overrun) = self.server.lapses.on_hold_ended(index, self.world.now)
            && !self.world.settle(has_overrun)
        {
            self.server.lapses.stop_neglecting();
            self.clients[index].misbehaving = None;
        }
    }

    /// The faults of announcing another talker than the one at `index`, and of announcing it to itself.
    pub fn spoil_announcement(&mut self, index: usize, taken: &mut SimulatedMessage) {
        if !self.world.is_armed() {
            return;
        }
        let server = &self.server;
        let named = (index + 2) % self.people.len();
        let is_sure = server.towards.iter().enumerate().all(|(it, &state)| it == index || state == towards::IDLE)
            && self.are_all_placed()
            && self.is_sole_requester(index)
            && self.is_long_free();
        if let Some(other) = self.next_captured_participant(index, LISTENING)
            && server.towards[named] & towards::HOLDING == 0
            && self.world.plant(TakenWrongParty, other, is_sure && server.has_held[named])
        {
            taken.about = Some(Person { ssrc: server.audio[named], ..self.people[named] });
        } else if self.world.plant_form(Form::TakenToTalker, index, is_sure) {
            self.server_sends(index, taken.clone(), true);
        } else {
            return;
        }
        if self.world.stage(SECOND) {
            self.hold_button(index);
        }
    }

    /// The faults that come in mid-burst. Returns the talker's timer that is to expire before its time.
    pub fn spoil_burst(&mut self, index: usize) -> Option<Timer> {
        let now = self.world.now;
        if !self.world.is_armed() || !self.server.is_talking(index) {
            return None;
        }
        let is_sure = self.server.has_talked(index, now - SECOND)
            && self.clients[index].speaks_until > now + SECOND / 2
            && self.server.queue.is_empty();
        if self.world.plant(FloorWithdrawn, index, is_sure) {
            return Some(Timer::T1);
        }
        let is_early = now - self.server.talker(index)?.granted_at < self.world.period(Timer::T2) / 2;
        if is_early && self.world.plant_form(Form::EarlyRevoke, index, is_sure && self.server.has_listened[index]) {
            return Some(Timer::T2);
        }
        let is_sure = is_sure
            && self.clients[index].state == participant::HAS_PERMISSION
            && self.is_uncontested(index)
            && self.are_all_placed();
        if let Some(other) = self.next_captured_participant(index, towards::TAKEN)
            && self.world.plant_form(Form::IdleInMidBurst, other, is_sure)
        {
            self.misinform(Kind::Idle, index, towards::TAKEN);
            if self.world.stage(3 * SECOND) {
                self.keep_talking(index, 2 * SECOND);
            }
        }
        self.denies_unasked(index);
        None
    }

    /// Sends a Floor Idle or Floor Taken about `index` to all others in this state, without a step of any machine.
    fn misinform(&mut self, kind: Kind, index: usize, state: State) {
        let message = self.server_message(kind, index, false);
        for other in 0..self.people.len() {
            if other != index && self.server.towards[other] == state {
                self.server_sends(other, message.clone(), true);
            }
        }
    }

    /// The faults at the end of the last hold, which `trigger` ends: the queue is forgotten, or a listener not told.
    pub fn spoil_end(&mut self, index: usize, trigger: Event) {
        if !self.world.is_armed() || self.server.talker(index).is_none() || self.server.overriding.is_some() {
            return;
        }
        let now = self.world.now;
        let is_released = trigger == Event::Receive(Kind::Release);
        if !self.server.queue.is_empty() {
            return self.drops_queue(index, is_released);
        }
        let Some(other) = self.next_captured_participant(index, towards::TAKEN) else { return };
        let is_sure = is_released
            && self.clients[other].state == participant::NO_PERMISSION
            && self.server.has_left_alone(other, now)
            && self.is_uncontested(index)
            && self.are_all_placed();
        if !self.world.plant(MissingIdle, other, is_sure) {
            return;
        }
        self.server.lapses.leave_untold(other);
        if self.world.links[index].tap.is_some() && is_released {
            self.world.mark_latest(index, Some(Kind::Release));
        } else if self.world.links[index].tap.is_some() && trigger != Event::Leave {
            self.world.planting.mark_next(index);
        }
        if self.world.stage(4 * SECOND) {
            self.world.after(4 * SECOND, SimulationEvent::Button(index, Event::Press));
        }
    }

    /// The fault of ending a dual floor with a plain Floor Idle.
    pub fn drops_dual_bit(&mut self, first: usize, overriding: usize) -> bool {
        let now = self.world.now;
        let is_sure = self.server.has_talked(first, now - SECOND)
            && self.server.talks_for(&self.clients) > now + SECOND
            && self.server.has_left_alone(overriding, now)
            && self.server.has_listened[first];
        let observed = Some(first).filter(|&first| self.world.links[first].tap.is_some());
        let Some(link) = observed.or(self.next_captured_participant(overriding, towards::TAKEN)) else { return false };
        if first == overriding || !self.world.plant(DualFloorIndicator, link, is_sure) {
            return false;
        }
        if self.world.stage(SECOND) {
            // If the first talker ended too, a plain Idle would be right.
            self.server.lapses.neglect(first, &[Timer::T2], now + SECOND);
            self.keep_talking(first, SECOND);
        }
        true
    }

    /// A participant whose leg is captured, and that is not the originator if there is a choice.
    fn bystander(&self) -> usize {
        usize::from(self.world.links[1].tap.is_some())
    }

    fn is_at_rest(&self, index: usize) -> bool {
        self.clients[index].state == participant::NO_PERMISSION && self.server.towards[index] == towards::IDLE
    }

    /// The fault of granting an idle floor to someone who has not asked.
    pub fn grants_unasked(&mut self) -> Option<usize> {
        let index = self.bystander();
        let is_sure = self.server.has_left_alone(index, self.world.now) && self.is_long_free();
        if !self.is_at_rest(index) || !self.world.plant(UnsolicitedGrant, index, is_sure) {
            return None;
        }
        self.world.stage(SECOND);
        Some(index)
    }

    /// The fault of announcing a talker on a free floor. The next Floor Idle comes two seconds later.
    pub fn announces_ungranted(&mut self) -> bool {
        let other = self.bystander();
        let named = (other + 1) % self.people.len();
        if !self.world.is_armed() || self.server.towards[other] != towards::IDLE {
            return false;
        }
        let is_sure = self.is_long_free()
            && (0..self.people.len()).all(|index| self.is_at_rest(index))
            && self.are_all_placed()
            && self.server.has_held[named];
        if !self.world.plant_form(Form::TakenWithoutGrant, other, is_sure) {
            return false;
        }
        self.misinform(Kind::Taken, named, towards::IDLE);
        self.world.stage(3 * SECOND);
        self.world.after(2 * SECOND, SimulationEvent::Remind);
        true
    }

    /// The fault of repeating Floor Idle under one number.
    pub fn keep_idle_number(&mut self, event: Event) {
        if !self.world.is_armed() || event != Event::Expire(Timer::T7) {
            return;
        }
        let index = self.bystander();
        let server = &self.server;
        let period = self.world.period(Timer::T7);
        let number = if self.world.habits.numbers_per_leg { server.leg_numbers[index] } else { server.number };
        let has_number = server.towards[index] == towards::IDLE && server.last_numbers[index] == Some(number);
        let is_sure = self.clients.iter().all(|client| client.state == participant::NO_PERMISSION)
            && server.last_sent_at[index] <= self.world.now - period;
        if self.world.plant_any(index, &[(IdleNotRenumbered, has_number, is_sure)]).is_some() {
            self.server.lapses.keep_number_for(4);
            self.world.values.change_limit(Timer::T7, 100);
            self.world.stage(4 * period);
        }
    }
}
