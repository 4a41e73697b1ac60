//! The course of a trial: its start, what it does to the timer and the call, and whether it has shown the fault.

use super::trial::{Trial, message_of};
use super::{SimulationEvent, TimerOwner, World};
use crate::capture::time::{Nanos, SECOND};
use crate::machine::{Event, Timer};
use crate::synth::form::{Drift, Form};
use crate::synth::packet::Packet;

impl World {
    /// Puts the run that has just started on trial, if the fault is still to be shown. Says whether it has.
    pub fn begin_trial(&mut self, trial: Trial, provable: bool) -> bool {
        let (Some(timer), owner) = (self.plan.faulty_timer(), trial.owner) else { return false };
        let count = self.timers.count(owner, timer);
        let is_fit = self.is_armed()
            && self.trial.is_none()
            && self.links[trial.link].tap.is_some()
            && (provable || self.plan.anywhere)
            && self.timers.deadline(owner, timer).is_some()
            // At its limit a timer has nothing more to send.
&& (count < self.values.limit(timer) || self.plan.chosen_form() == Some(Form::Counter(timer)))
            // Each trial prolongs the call. T56 starts only as it ends.
            && self.now < self.started_at + self.plan.duration + SECOND;
        if is_fit {
            self.planting.on_attempt(trial.link);
            self.prolong();
            self.trial = Some(trial);
            self.lasts_until(self.now);
            self.start(owner, timer, count);
        }
        is_fit
    }

    pub fn abandon_trial(&mut self, owner: TimerOwner) {
        self.trial.take_if(|trial| trial.owner == owner);
    }

    fn trial_of(&self, owner: TimerOwner) -> Option<(&Trial, Form)> {
        self.trial.as_ref().filter(|trial| trial.owner == owner).zip(self.plan.chosen_form())
    }

    /// For a timer that never fires, this is how long it takes for that to be plain.
    pub(super) fn period_on_trial(&self, owner: TimerOwner, timer: Timer) -> Option<Nanos> {
        match self.trial_of(owner)? {
            (_, Form::Drift(faulty, drift)) if faulty == timer => Some(self.values.drifted(timer, drift)),
            _ => None,
        }
    }

    /// What takes the place of `event`, the proper one for this expiry.
    pub(super) fn expiry_on_trial(
        &mut self,
        owner: TimerOwner,
        timer: Timer,
        count: u32,
        event: Event,
    ) -> Option<Event> {
        let Some((&Trial { link, .. }, form)) = self.trial_of(owner) else { return Some(event) };
        match form {
            Form::Drift(faulty, Drift::Never) if faulty == timer => {
                self.trial = None;
                if self.now < self.ends_at {
                    self.mark_latest(link, message_of(timer));
                    self.stands();
                }
                return None;
            }
            // T206 only starts T207.
            Form::Drift(Timer::T206, _) if timer != Timer::T207 => {}
            Form::Drift(faulty, _) if faulty == timer || faulty == Timer::T206 => {
                self.trial = None;
                self.await_proof(link);
            }
            Form::Counter(faulty) if faulty == timer => {
                // At its limit T17 sends once more (10.2.3.9).
                let allowed = self.values.limit(timer) + u32::from(timer == Timer::T17);
                if count == allowed {
                    self.await_proof(link);
                }
                let is_last = count >= allowed + 2 || count >= allowed && self.side_rng.bool();
                self.trial.take_if(|_| is_last);
                self.lasts_until(self.now + SECOND);
                return Some(if is_last && timer == Timer::T17 { event } else { Event::Expire(timer) });
            }
            _ => {}
        }
        Some(event)
    }

    fn await_proof(&mut self, link: usize) {
        self.planting.mark_next(link);
        self.awaits_proof = true;
    }

    /// An expiry has been handled. If it was on trial, the fault stands if it has sent something on its link.
    pub fn conclude_trial(&mut self) {
        match std::mem::take(&mut self.awaits_proof) {
            true if self.planting.unmark() => self.trial = None,
            true => self.stands(),
            false => {}
        }
    }

    fn stands(&mut self) {
        self.planting.on_committed(false);
        self.prolong();
        self.lasts_until(self.now + 2 * SECOND);
    }

    pub fn has_to_wait(&self, user: usize) -> bool {
        self.trial.as_ref().is_some_and(|trial| trial.waiting.contains(&user))
    }

    /// It is the arrival of a message that the trial has its link lose.
    pub fn is_lost_on_trial(&self, happening: &SimulationEvent) -> bool {
        let (link, packet) = match happening {
            SimulationEvent::Arrive(link, _, packet) => (link, packet),
            SimulationEvent::Reach(_, seen) => (&seen.link, &seen.packet),
            _ => return false,
        };
        let (Some(trial), Packet::Control(message)) = (&self.trial, packet) else { return false };
        trial.loses_message
            && trial.link == *link
            && self.plan.faulty_timer().and_then(message_of) == Some(message.kind)
    }
}
