//! A device's machine (7.2.3), and the messages that it sends.

use super::group::SimulatedGroup;
use crate::machine::off_network::*;
use crate::machine::{Event, Facts, Guard, State, Store};
use crate::synth::message::SimulatedMessage;
use crate::synth::packet::Packet;
use crate::synth::person::Person;
use crate::synth::world::{LinkDirection, TimerOwner};
use crate::wire::{Kind, NOT_QUEUED, indicator};

const QUEUE_SIZE: usize = 3;

impl SimulatedGroup {
    pub fn receive(&mut self, index: usize, sender: usize, packet: &Packet) {
        let from = self.devices[sender].person;
        let is_private = self.devices.len() == 2;
        let device = &mut self.devices[index];
        let plan = &self.world.plan;
        let Packet::Control(message) = packet else {
            let facts = device.stored.facts(from.ssrc, false);
            return self.step(index, Event::Media, facts, Some((from, None)));
        };
        let about_me = message.about.is_some_and(|person| person.index == index)
            || message.kind == Kind::Deny && message.user == Some(device.person);
        let priority = message.priority.unwrap_or(0);
        let is_queued = device.queue.iter().any(|(queued, _)| *queued == from);
        let facts = device
            .stored
            .facts(from.ssrc, about_me)
            .with(Guard::Private, is_private)
            .with(Guard::Queueing, plan.queueing);
        let facts = facts
            .with(Guard::Preemptive, priority > device.priority)
            .with(Guard::Stronger, (priority, from.ssrc) > (device.priority, device.person.ssrc));
        let facts = facts.with(Guard::QueueFull, plan.queueing && !is_queued && device.queue.len() >= QUEUE_SIZE);
        match message.kind {
            Kind::Release => device.queue.retain(|(queued, _)| *queued != from),
            Kind::Granted if facts.has(Guard::ForMe) && device.state != HAS_PERMISSION => {
                device.queue.clone_from(&message.listed)
            }
            _ => {}
        }
        self.step(index, Event::Receive(message.kind), facts, Some((from, Some(message))));
    }

    /// `cause` is the sender of the packet that is the event, and its message.
    pub fn step(
        &mut self,
        index: usize,
        event: Event,
        facts: Facts,
        cause: Option<(Person, Option<&SimulatedMessage>)>,
    ) {
        let device = &mut self.devices[index];
        let Some(row) = MACHINE.step(device.state, event, facts.with(Guard::Waiting, !device.queue.is_empty())) else {
            return;
        };
        let (before, (from, received)) = (device.state, cause.unwrap_or((device.person, None)));
        if row.store == Store::Grantee {
            device.grantee = Some(if cause.is_some() { from } else { device.queue[0].0 });
            device.queue.retain(|(queued, _)| Some(*queued) != device.grantee);
        }
        let grantee = received
            .filter(|it| it.kind == Kind::Granted)
            .map_or(device.grantee, |it| it.user)
            .map(|person| person.ssrc);
        (device.state, device.stored) =
            (row.next(before), device.stored.after(row.store, device.person.ssrc, from.ssrc, grantee));
        self.world.run_timers(row, |_| TimerOwner::Client(index));
        for &kind in row.sends {
            let mut message = SimulatedMessage { user: Some(device.person), ..SimulatedMessage::new(kind) };
            match kind {
                Kind::Request => message.priority = Some(device.priority),
                Kind::Granted if event == Event::Originate => message.priority = Some(device.priority),
                Kind::Granted => {
                    (message.user, message.about, message.listed) =
                        (device.grantee, device.grantee, device.queue.clone())
                }
                Kind::Taken => message.about = Some(device.person),
                Kind::Deny => (message.user, message.cause) = (Some(from), row.cause),
                Kind::PositionInfo => {
                    let priority = received.and_then(|request| request.priority);
                    device.queue.extend(
                        priority
                            .filter(|_| device.queue.iter().all(|(queued, _)| *queued != from))
                            .map(|priority| (from, priority)),
                    );
                    let position = device.queue.iter().position(|(queued, _)| *queued == from);
                    (message.about, message.position) =
                        (Some(from), Some(position.map_or(NOT_QUEUED, |position| position as u8 + 1)));
                }
                _ => {}
            }
            let bits = indicator::NORMAL | if self.world.plan.queueing { indicator::QUEUEING } else { 0 };
            self.world.send(
                index,
                LinkDirection::Up,
                SimulatedMessage { ssrc: device.person.ssrc, indicator: bits, truth: device.state, ..message },
            );
        }
        if device.state != before {
            self.world.abandon_trial(TimerOwner::Client(index));
        }
        if device.state & (SILENCE | NO_PERMISSION) != 0 {
            device.queue.clear();
        }
        let is_idle = |state: State| state & (SILENCE | NO_PERMISSION) != 0;
        if device.state != before && !(is_idle(before) && is_idle(device.state)) {
            device.has_released = before == HAS_PERMISSION;
            self.make_plans(index);
        }
    }
}
