//! The user at a client's button: when it presses, lets go and speaks.

use super::call::SimulatedCall;
use crate::capture::time::{MILLI, NEVER, Nanos, SECOND};
use crate::machine::participant::*;
use crate::machine::{Event, Facts, Timer};
use crate::synth::fault::{Fault, OVERRUN};
use crate::synth::person::{HIGH_PRIORITY, ORDINARY_PRIORITY, Person};
use crate::synth::plan::CallType;
use crate::synth::speech::Speech;
use crate::synth::world::{LinkDirection, SimulationEvent, Trial};

/// Where talkers hang up, one burst in so many ends that way.
const HANG_UP_ODDS: u8 = 4;

impl SimulatedCall {
    /// The client's state has changed: what its user will do next, and when.
    pub fn make_plans(&mut self, index: usize) {
        let world = &mut self.world;
        let client = &mut self.clients[index];
        let talk = world.plan.talk;
        let crowd = self.people.len() as Nanos;
        client.plans += 1;
        client.burst += u32::from(client.state != PENDING_REVOKE);
        let erratic = world.plan.vary && client.misbehaving.is_none();
        let is_ambient_listening = world.plan.call_type == CallType::AmbientListening;
        let delay = match client.state {
            NO_PERMISSION | PENDING_REQUEST if is_ambient_listening => return,
            HAS_PERMISSION if is_ambient_listening => {
                client.speaks_until = NEVER;
                return world.after(0, SimulationEvent::Voice(index, client.burst));
            }
            NO_PERMISSION if client.holds_button => world.between(100 * MILLI, 1_500 * MILLI),
            NO_PERMISSION => world.between(0, talk * crowd * 5 / 2),
            PENDING_REQUEST if erratic && world.chance(0.1) => world.between(MILLI, 400 * MILLI),
            QUEUED => world.between(200 * MILLI, talk * 2),
            OFFERED if erratic && world.chance(0.15) => return,
            OFFERED => world.between(0, 300 * MILLI),
            PENDING_REVOKE => world.between(0, world.period(Timer::T3).min(3 * SECOND)),
            HAS_PERMISSION => {
                let awaits_revoke = matches!(world.plan.fault, Some(Fault::RevokeIgnored | Fault::MissingRelease));
                let is_long = (erratic || awaits_revoke) && world.chance(0.15);
                let length = if client.misbehaving.take_if(|(fault, _)| *fault == Fault::TalkTimeExceeded).is_some() {
                    OVERRUN - SECOND
                } else if is_long {
                    world.between(talk, talk * 4)
                } else {
                    world.between(talk / 20, talk * 2)
                };
                let from = world.now + world.between(0, length);
                client.pause = if world.habits.resumes_after_t1 && world.chance(0.3) {
                    (from, from + world.period(Timer::T1) + world.between(200 * MILLI, 2 * SECOND))
                } else if erratic && world.chance(0.15) {
                    (from, from + world.between(0, 7 * SECOND))
                } else {
                    (0, 0)
                };
                let length = length + client.pause.1 - client.pause.0;
                (client.speaks_until, client.burst_at) = (world.now + length, None);
                let first = world.between(0, world.plan.packet_time);
                world.after(first, SimulationEvent::Voice(index, client.burst));
                if world.plan.hang_ups && world.call_control_rng.u8(..HANG_UP_ODDS) == 0 {
                    let hangs_up_after = world.call_control_rng.i64(0..=length);
                    world.after(hangs_up_after, SimulationEvent::Hang(index));
                }
                length
            }
            _ => return,
        };
        world.after(delay, SimulationEvent::User(index, client.plans));
    }

    /// Has a talker go on without a pause.
    pub fn keep_talking(&mut self, index: usize, length: Nanos) {
        let client = &mut self.clients[index];
        (client.plans, client.pause, client.speaks_until) = (client.plans + 1, (0, 0), self.world.now + length);
        self.world.after(length, SimulationEvent::User(index, client.plans));
    }

    /// A user leaves its button as it is for a moment.
    pub fn wait(&mut self, index: usize) {
        self.keep_talking(index, Trial::PATIENCE);
    }

    /// A talker says no more in this turn.
    pub fn fall_silent(&mut self, index: usize) {
        self.clients[index].burst += 1;
    }

    pub fn user_acts(&mut self, index: usize) {
        if self.world.has_to_wait(index) {
            return self.wait(index);
        }
        let is_calm = self.world.is_calm();
        let is_needed =
            matches!(self.world.plan.fault, Some(Fault::UnansweredPositionRequest | Fault::RelayNotForwarded));
        let state = self.clients[index].state;
        let event = match state {
            NO_PERMISSION | QUEUED if is_calm => return self.make_plans(index),
            HAS_PERMISSION if is_calm && is_needed => return self.keep_talking(index, SECOND),
            // It is to hear of the next talker, and not to be that talker.
            NO_PERMISSION if self.server.lapses.is_untold(index) && self.world.plan.is_staged() => {
                return self.make_plans(index);
            }
            NO_PERMISSION if std::mem::take(&mut self.clients[index].holds_button) => Event::LetGo,
            NO_PERMISSION if self.misbehaves_idly(index) => return,
            NO_PERMISSION => {
                let world = &mut self.world;
                let client = &mut self.clients[index];
                client.priority =
                    if world.plan.priorities && world.chance(0.3) { HIGH_PRIORITY } else { ORDINARY_PRIORITY };
                Event::Press
            }
            QUEUED if self.world.chance(0.7) => Event::AskPosition,
            OFFERED => Event::Accept,
            _ => Event::LetGo,
        };
        self.client_step(index, event, Facts::NONE);
        if self.clients[index].state == state {
            self.make_plans(index);
        }
    }

    /// Sends the next packet of a burst, unless that has ended or pauses.
    pub fn speak(&mut self, index: usize) -> Option<Speech> {
        let world = &mut self.world;
        let client = &mut self.clients[index];
        if world.now > client.speaks_until && client.state != PENDING_REVOKE {
            return None;
        }
        world.after(world.plan.packet_time, SimulationEvent::Voice(index, client.burst));
        if (client.pause.0..client.pause.1).contains(&world.now) {
            return None;
        }
        // Packets that leave together still have timestamps of their own.
        client.spoken_at = world.now.max(client.spoken_at + MILLI);
        let is_first = client.burst_at.is_none();
        let burst_at = *client.burst_at.get_or_insert(client.spoken_at);
        self.misbehaves_in_burst(index, is_first);
        let client = &mut self.clients[index];
        client.sequence = client.sequence.wrapping_add(1);
        let talker = Person { ssrc: client.audio, ..self.people[index] };
        let speech = Speech::new(talker, client.sequence, burst_at, client.spoken_at);
        self.world.send(index, LinkDirection::Up, speech);
        self.asks_position_in_burst(index);
        Some(speech)
    }
}
