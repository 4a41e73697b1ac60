//! The timers and counters that are not kept, and what has to happen for each timer to expire.

use crate::machine::Timer::{self, *};
use crate::machine::{Event, participant, towards};
use crate::synth::form::Form;
use crate::synth::on_network::call::SimulatedCall;
use crate::synth::world::{TimerOwner, Trial};

impl SimulatedCall {
    /// The timer that is to be at fault has been started by `event`.
    pub fn try_timer(&mut self, owner: TimerOwner, event: Event) {
        let (Some(timer), Some(link)) = (self.world.plan.faulty_timer(), self.link_of(owner)) else { return };
        let is_in = |states| self.clients[link].state & states != 0;
        let is_possible = match timer {
            T1 => event == Event::Media && is_in(participant::HAS_PERMISSION) && self.server.is_talking(link),
            T11 => event == Event::Media && is_in(participant::HAS_PERMISSION),
            T3 | T8 => is_in(participant::HAS_PERMISSION),
            T20 => is_in(participant::QUEUED),
            T55 | T56 => link == self.culprit,
            // These show in the Duration of a grant.
            T2 | T12 => false,
            _ => true,
        };
        let talkers = self.server.talkers.iter().map(|talker| talker.index);
        let waiting: Vec<_> = match timer {
            T11 | T104 => talkers.chain([link]).collect(),
            T1 | T3 | T8 | T20 | T100 | T101 | T132 => vec![link],
            _ => Vec::new(),
        };
        // The news of another's grant may cross a repeat, which could then be a new attempt.
        let is_provable = !matches!(timer, T100 | T101 | T104) || self.is_uncontested(link);
        let loses_message = matches!(timer, T3 | T8 | T55 | T56 | T100 | T101 | T104);
        let trial = Trial { owner, link, waiting: waiting.clone(), loses_message };
        if is_possible && self.world.begin_trial(trial, is_provable) {
            for user in waiting {
                self.wait(user);
            }
            if matches!(timer, T1 | T3 | T8 | T11) {
                self.fall_silent(link);
            }
        }
    }

    /// The link on which an expiry of this owner's would send.
    fn link_of(&self, owner: TimerOwner) -> Option<usize> {
        match owner {
            TimerOwner::Client(index)
            | TimerOwner::Towards(index)
            | TimerOwner::Talker(index)
            | TimerOwner::Session(index) => Some(index),
            TimerOwner::Dual => self.server.overriding,
            TimerOwner::General => {
                let observed = self.next_captured_participant(self.culprit, towards::IDLE).unwrap_or(self.culprit);
                Some(observed).filter(|&it| self.clients[it].state & participant::ACTIVE != 0)
            }
            TimerOwner::Mbms => Some(2 * self.people.len() + 1),
        }
    }

    /// The fault of a server whose T2 or T12, from this grant on, is another than the stated one.
    pub fn spoil_duration(&mut self, index: usize, timer: Timer) {
        if let Some(form @ Form::Drift(faulty, drift)) = self.world.plan.chosen_form()
            && faulty == timer
            && self.server.towards[index] & (towards::IDLE | towards::TAKEN) != 0
            && self.world.plant_form(form, index, true)
        {
            self.world.values.misconfigure(timer, drift);
        }
    }
}
