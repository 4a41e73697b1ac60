//! The server's habits that take more than a line.

use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::machine::{Event, Facts, Timer};
use crate::synth::message::SimulatedMessage;
use crate::synth::on_network::call::SimulatedCall;
use crate::synth::on_network::parties::Unacknowledged;
use crate::synth::world::{LinkDirection, SimulationEvent, TimerOwner};
use crate::wire::Kind;

/// How often in all a message that asks for an Ack is sent, and how far apart.
const SENDS: u32 = 3;
const RESEND_AFTER: Nanos = SECOND;
const DRAIN: Nanos = 200 * MILLI;

impl SimulatedCall {
    /// A message has gone out for the `sends`th time. It takes the place of one that still waited for its Ack.
    pub fn await_ack(&mut self, index: usize, message: &SimulatedMessage, sends: u32) {
        if !self.world.habits.resends || message.kind == Kind::Ack {
            return;
        }
        let due = self.world.now + RESEND_AFTER;
        self.server.unacknowledged[index] = (message.ack && sends < SENDS).then(|| {
            self.world.after(RESEND_AFTER, SimulationEvent::Resend(index));
            Unacknowledged { message: message.clone(), sends, due }
        });
    }

    pub fn resend(&mut self, index: usize) {
        if let Some(it) = self.server.unacknowledged[index].take_if(|it| it.due == self.world.now) {
            self.await_ack(index, &it.message, it.sends + 1);
            let message = SimulatedMessage { truth: self.server.towards[index], ..it.message };
            self.world.send(self.upper_link(index), LinkDirection::Down, message);
        }
    }

    /// A participant's Ack ends the resending of what it names, and its Release that of anything.
    /// Any message of its own but those ends the drain after its Release.
    pub fn stop_waiting(&mut self, index: usize, message: &SimulatedMessage) {
        let named = message.answers.map(|(_, kind)| kind);
        self.server.unacknowledged[index].take_if(|it| message.kind == Kind::Release || named == Some(it.message.kind));
        if !matches!(message.kind, Kind::Ack | Kind::Release) {
            self.end_drain(|(talker, _)| talker == index);
        }
    }

    /// Whether the general machine is to hear of this Release only after the drain.
    pub fn drains(&mut self, index: usize) -> bool {
        if !self.world.habits.drains || self.server.talker(index).is_none() {
            return false;
        }
        if self.server.draining.is_none() {
            self.server.draining = Some((index, self.world.now + DRAIN));
            self.world.after(DRAIN, SimulationEvent::Drained);
            self.stop_talk_timers(index);
        }
        true
    }

    pub fn drained(&mut self) {
        let now = self.world.now;
        self.end_drain(|(_, until)| until == now);
    }

    fn end_drain(&mut self, is_meant: impl Fn((usize, Nanos)) -> bool) {
        if let Some((index, _)) = self.server.draining.take_if(|it| is_meant(*it)) {
            self.pass_on(index, Event::Receive(Kind::Release), Facts::NONE);
        }
    }

    /// The Duration of a grant, in seconds.
    pub fn duration(&self, index: usize, is_dual: bool) -> u16 {
        let (owner, timer) =
            if is_dual { (TimerOwner::Dual, Timer::T12) } else { (TimerOwner::Talker(index), Timer::T2) };
        let whole = self.world.period(timer);
        let left = self.world.time_left(owner, timer).filter(|_| self.world.habits.time_left);
        (left.map_or(whole, |left| (left + SECOND - 1).clamp(SECOND, whole)) / SECOND) as u16
    }
}
