//! The general machine (6.3.4) and the dual floor machine (6.3.6), with the policy that they leave open.

use crate::machine::{Event, Facts, Guard, Row, State, Timer, dual, general, towards};
use crate::synth::form::Form;
use crate::synth::message::SimulatedMessage;
use crate::synth::on_network::call::SimulatedCall;
use crate::synth::on_network::parties::Talker;
use crate::synth::plan::Talkers;
use crate::synth::world::TimerOwner;
use crate::wire::{Kind, cause};

impl SimulatedCall {
    /// Hands an event about a participant to the dual floor or the general machine.
    pub fn pass_on(&mut self, index: usize, event: Event, facts: Facts) {
        if self.server.overriding == Some(index) {
            return self.dual(index, dual::TAKEN, event);
        }
        let own = self.server.talker(index).map(|talker| talker.state);
        if event == Event::Receive(Kind::Request) {
            let state = own.or(self.server.talkers.first().map(|talker| talker.state)).unwrap_or(general::IDLE);
            let dual = self.world.plan.talkers == Talkers::Dual;
            self.general(
                state,
                index,
                event,
                facts.without(Guard::Dual).with(Guard::Dual, dual).with(Guard::Holder, own.is_some()),
            );
        } else if let Some(state) = own {
            let others = self.server.talkers.len() > 1;
            self.general(
                state,
                index,
                if others && event == Event::Leave { Event::Receive(Kind::Release) } else { event },
                Facts::NONE.with(Guard::Multi, others),
            );
        }
    }

    pub fn server_timer(&mut self, owner: TimerOwner, event: Event) {
        match (owner, event) {
            (TimerOwner::Talker(index), Event::Expire(timer))
                if self.server.lapses.neglects(index, timer, self.world.now) => {}
            (TimerOwner::Talker(index), _) => self.pass_on(index, event, Facts::NONE),
            (TimerOwner::Towards(index), _) => drop(self.towards_event(index, event, false)),
            (TimerOwner::Dual, _) => {
                if let Some(index) = self.server.overriding {
                    self.dual(index, dual::TAKEN, event);
                }
            }
            _ if self.server.talkers.is_empty()
                && self.server.towards.iter().any(|state| state & towards::ACTIVE != 0) =>
            {
                self.idle_timer(event)
            }
            _ => {}
        }
    }

    fn idle_timer(&mut self, event: Event) {
        if let Some(index) = self.grants_unasked() {
            return self.general(general::IDLE, index, Event::Receive(Kind::Request), Facts::NONE);
        }
        if self.announces_ungranted() {
            return;
        }
        self.keep_idle_number(event);
        self.general(general::IDLE, 0, event, Facts::NONE);
        self.server.lapses.on_idle_timer();
    }

    /// Runs the general machine on an event about a participant, through its entry procedures.
    pub fn general(&mut self, mut state: State, mut index: usize, event: Event, mut facts: Facts) {
        let mut next = Some(event);
        let trigger = event;
        while let Some(event) = next {
            match event {
                Event::EnterIdle => {
                    self.spoil_end(index, trigger);
                    self.end_talk(index);
                    self.server.freed_at = self.world.now;
                    self.server.released_by = (trigger == Event::Receive(Kind::Release)).then_some(index);
                    facts = Facts::NONE
                        .with(Guard::Dual, self.server.overriding.is_some())
                        .with(Guard::Waiting, !self.server.queue.is_empty());
                }
                Event::EnterTaken if facts.has(Guard::Waiting) => {
                    let position = usize::from(self.server.queue.len() > 1 && self.jumps_queue());
                    (index, facts) = (self.server.queue.remove(position), Facts::of(Guard::WasQueued));
                }
                Event::EnterRevoke if facts.has(Guard::Preemptive) && self.server.talker(index).is_none() => {
                    self.server.queue.insert(0, index);
                    if self.world.plan.queueing {
                        let info = self.server_message(Kind::PositionInfo, index, false);
                        self.tell(index, info);
                    }
                    index = self.server.talkers[0].index;
                }
                _ => {}
            }
            let Some(row) = general::MACHINE.step(state, event, facts) else { return };
            (state, next) = (row.next(state), row.then);
            if event == Event::EnterRevoke {
                self.server.revoked_at = self.world.now;
                self.settle_overrun(index);
            }
            let former = index;
            if event == Event::EnterIdle && facts.has(Guard::Dual) {
                index = self.server.overriding.unwrap_or(index);
                self.dual(index, dual::TAKEN, Event::Terminate);
            }
            if event == Event::EnterTaken || index != former {
                self.server.queue.retain(|&queued| queued != index);
                self.server.lapses.on_dequeued(index);
                self.server.talkers.push(Talker { index, state, granted_at: self.world.now, media: None });
            }
            self.server
                .talkers
                .iter_mut()
                .filter(|talker| talker.index == index)
                .for_each(|talker| talker.state = state);
            self.server.revoke_cause =
                row.cause.filter(|_| next == Some(Event::EnterRevoke)).unwrap_or(self.server.revoke_cause);
            self.world.run_timers(row, |timer| {
                if matches!(timer, Timer::T4 | Timer::T7) { TimerOwner::General } else { TimerOwner::Talker(index) }
            });
            if row.passes && event == Event::Receive(Kind::Request) {
                self.dual(index, dual::START_STOP, event);
            }
            for &kind in row.sends.iter() {
                self.announce(kind, index, event, row);
            }
            if row.sends == [Kind::ReleaseMulti] && !self.server.queue.is_empty() {
                (next, facts, state) = (Some(Event::EnterTaken), Facts::of(Guard::Waiting), general::TAKEN);
            }
        }
    }

    fn end_talk(&mut self, index: usize) {
        self.settle_overrun(index);
        self.server.talkers.retain(|talker| talker.index != index);
        self.server.draining.take_if(|(talker, _)| *talker == index);
        self.stop_talk_timers(index);
    }

    pub fn stop_talk_timers(&mut self, index: usize) {
        [Timer::T1, Timer::T2, Timer::T3, Timer::T20]
            .into_iter()
            .for_each(|timer| self.world.stop(TimerOwner::Talker(index), timer));
    }

    /// Sends one message of a row of the general machine, about a participant.
    fn announce(&mut self, kind: Kind, index: usize, event: Event, row: &Row) {
        if kind == Kind::ReleaseMulti {
            self.end_talk(index);
        }
        let starts_turn = event == Event::EnterTaken;
        let is_in_sdp = self.granted_in_sdp && !self.server.started;
        if kind == Kind::Granted && starts_turn && !is_in_sdp {
            self.assign_audio(index);
            self.spoil_duration(index, Timer::T2);
        }
        let mut message = self.server_message(kind, index, false);
        match kind {
            Kind::Granted if is_in_sdp => drop(self.accepts(index, &message, false)),
            Kind::Granted => {
                if starts_turn {
                    self.spoil_turn(index, &mut message);
                }
                self.tell(index, message);
            }
            Kind::Taken => {
                if starts_turn {
                    self.spoil_announcement(index, &mut message);
                }
                self.tell_all(&message, Some(index), false, starts_turn);
                self.server.has_held[index] = true;
                for (listener, state) in self.server.has_listened.iter_mut().zip(&self.server.towards) {
                    *listener |= *state == towards::TAKEN;
                }
            }
            Kind::Idle | Kind::ReleaseMulti => self.tell_all(&message, None, row.guard == Some(Guard::Dual), false),
            _ => self.tell(index, SimulatedMessage { cause: message.cause.or(row.cause), ..message }),
        }
    }

    /// Gives a new talker the SSRC for its RTP, if this server does so.
    fn assign_audio(&mut self, index: usize) {
        if self.world.habits.new_audio_ssrcs || self.world.plan.chosen_form() == Some(Form::UngrantedAudio) {
            self.server.audio[index] = self.world.rng.u32(1..);
        }
    }

    fn dual(&mut self, index: usize, state: State, event: Event) {
        let Some(row) = dual::MACHINE.step(state, event, Facts::NONE) else { return };
        self.world.run_timers(row, |_| TimerOwner::Dual);
        let goes_on = row.next(state) == dual::TAKEN;
        self.server.overriding = goes_on.then_some(index);
        if state == dual::START_STOP {
            self.assign_audio(index);
            self.spoil_duration(index, Timer::T12);
        }
        let first = self.server.talkers.first().map_or(index, |talker| talker.index);
        for &kind in row.sends {
            let is_closing_notice = kind == Kind::Taken && !goes_on;
            let is_planted =
                kind == Kind::Idle && event == Event::Receive(Kind::Release) && self.drops_dual_bit(first, index);
            let marked = !is_closing_notice && !is_planted;
            let message = self.server_message(kind, if is_closing_notice { first } else { index }, marked);
            match kind {
                Kind::Revoke => self.tell(index, SimulatedMessage { cause: Some(cause::REVOKE_TOO_LONG), ..message }),
                Kind::Granted => self.tell(index, message),
                _ if is_closing_notice => self.tell(index, message),
                _ => self.tell_all(&message, Some(index), true, kind == Kind::Taken),
            }
        }
    }
}
