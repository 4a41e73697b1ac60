//! An off-network call: devices that all run the machine of 7.2.3 and hear each other.

use super::fault::Fault;
use super::form::{Drift, Form};
use super::packet::{Message, Packet};
use super::person::{HIGH_PRIORITY, ORDINARY_PRIORITY, Person};
use super::speech::Speech;
use super::world::{Happening, Owner, Trial, Way, World};
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::machine::off_network::*;
use crate::machine::{Event, Facts, Guard, State, Store, Timer};
use crate::wire::{Kind, NOT_QUEUED, indicator};

const QUEUE_SIZE: usize = 3;

struct Device {
    person: Person,
    state: State,
    stored: Arbitrators,
    priority: u8,
    queue: Vec<(Person, u8)>,
    grantee: Option<Person>,
    idle_since: Nanos,
    /// Its last part in the floor was to give it up.
    has_released: bool,
    /// It holds the button and says nothing.
    is_silent: bool,
    plans: u32,
    sequence: u16,
}

pub struct Group {
    pub world: World,
    devices: Vec<Device>,
    /// Since when, and until when, one device has been talking.
    talk: (usize, Nanos, Nanos),
}

impl Group {
    pub fn new(mut world: World, people: Vec<Person>) -> Self {
        let device = |person| Device {
            person,
            state: START_STOP,
            stored: Arbitrators::default(),
            priority: ORDINARY_PRIORITY,
            queue: Vec::new(),
            grantee: None,
            idle_since: 0,
            has_released: false,
            is_silent: false,
            plans: 0,
            sequence: 0,
        };
        for index in (0..people.len()).rev() {
            world.after(0, Happening::Enter(index));
            world.after(world.plan.duration, Happening::Hang(index));
        }
        Self { world, devices: people.into_iter().map(device).collect(), talk: (0, 0, 0) }
    }

    pub fn handle(&mut self, happening: Happening) {
        match happening {
            Happening::Enter(index) => {
                self.step(index, if index == 0 { Event::Originate } else { Event::Join }, Facts::NONE, None)
            }
            Happening::Hang(index) if self.world.now < self.world.ends_at => {
                self.world.after(self.world.ends_at - self.world.now, Happening::Hang(index))
            }
            Happening::Hang(index) => self.step(index, Event::ReleaseStep1, Facts::NONE, None),
            Happening::Alarm(owner @ Owner::Client(index), timer) => {
                self.world.expiry(owner, timer).into_iter().for_each(|event| self.step(index, event, Facts::NONE, None))
            }
            Happening::Occasion(Owner::Client(index), event) => self.try_timer(index, event),
            Happening::User(index, plans) if plans == self.devices[index].plans => self.user_acts(index),
            Happening::Voice(index, plans) if plans == self.devices[index].plans => self.speak(index),
            Happening::Arrive(sender, _, packet) => {
                for index in (0..self.devices.len()).filter(|&index| index != sender) {
                    // Each device misses packets of its own, besides those that never got on the air.
                    if self.devices[index].state != START_STOP && !self.world.chance(self.world.plan.loss) {
                        self.receive(index, sender, &packet);
                    }
                }
            }
            _ => {}
        }
    }

    fn receive(&mut self, index: usize, sender: usize, packet: &Packet) {
        let (from, is_private) = (self.devices[sender].person, self.devices.len() == 2);
        let (device, plan) = (&mut self.devices[index], &self.world.plan);
        let Packet::Control(message) = packet else {
            let facts = device.stored.facts(from.ssrc, false);
            return self.step(index, Event::Media, facts, Some((from, None)));
        };
        let about_me = message.about.is_some_and(|person| person.index == index)
            || message.kind == Kind::Deny && message.user == Some(device.person);
        let (priority, is_queued) =
            (message.priority.unwrap_or(0), device.queue.iter().any(|(queued, _)| *queued == from));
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
    fn step(&mut self, index: usize, event: Event, facts: Facts, cause: Option<(Person, Option<&Message>)>) {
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
        self.world.run_timers(row, |_| Owner::Client(index));
        for &kind in row.sends {
            let mut message = Message { user: Some(device.person), ..Message::new(kind) };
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
                Way::Up,
                Message { ssrc: device.person.ssrc, indicator: bits, truth: device.state, ..message },
            );
        }
        if device.state != before {
            self.world.abandon_trial(Owner::Client(index));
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

    fn make_plans(&mut self, index: usize) {
        let (crowd, world) = (self.devices.len() as Nanos, &mut self.world);
        let (device, talk) = (&mut self.devices[index], world.plan.talk);
        (device.plans, device.idle_since, device.is_silent) = (device.plans + 1, world.now, false);

        let delay = match device.state {
            SILENCE | NO_PERMISSION => world.between(0, talk * crowd * 5 / 2),
            HAS_PERMISSION => {
                world.after(MILLI, Happening::Voice(index, device.plans));
                world.between(talk / 20, talk * 2)
            }
            QUEUED => world.between(200 * MILLI, talk * 2),
            // The T233 of an arbitrator runs only after a grant that is not taken up.
            OFFERED if world.is_armed() && world.plan.faulty_timer() == Some(Timer::T233) => return,
            OFFERED if world.plan.vary && world.chance(0.15) => return,
            OFFERED => world.between(0, 200 * MILLI),
            PENDING_REQUEST if world.plan.vary && world.chance(0.05) => world.between(MILLI, 100 * MILLI),
            _ => return,
        };
        world.after(delay, Happening::User(index, device.plans));
    }

    /// The timer that is to be at fault has been started by `event`: what has to happen for it to expire.
    fn try_timer(&mut self, index: usize, event: Event) {
        let (Some(timer), device) = (self.world.plan.faulty_timer(), &self.devices[index]) else { return };
        let talker = self.devices.iter().position(|it| it.state == HAS_PERMISSION);
        let grantee = device.grantee.map(|it| it.index).filter(|&it| self.devices[it].state & IN_QUEUE != 0);
        let waiting = match timer {
            Timer::T203 => talker.filter(|_| event == Event::Media && device.state == QUEUED).map(|it| vec![index, it]),
            Timer::T204 => talker.map(|it| vec![index, it]),
            Timer::T205 => grantee.map(|it| vec![it]),
            Timer::T233 => {
                (device.state == PENDING_GRANTED).then(|| device.queue.iter().map(|it| it.0.index).collect())
            }
            _ => Some(vec![index]),
        };
        let (owner, loses_message) = (Owner::Client(index), timer == Timer::T204);
        if !waiting
            .is_some_and(|waiting| self.world.begin_trial(Trial { owner, link: index, waiting, loses_message }, true))
        {
            return;
        }
        if let Some(talker) = talker.filter(|_| timer == Timer::T203) {
            self.devices[talker].is_silent = true;
        } else if self.world.plan.chosen_form() == Some(Form::Drift(Timer::T201, Drift::Never)) {
            // In the end its user gives up.
            self.world.after(Trial::PATIENCE, Happening::User(index, self.devices[index].plans));
        }
    }

    fn user_acts(&mut self, index: usize) {
        let is_idle = self.devices[index].state & (SILENCE | NO_PERMISSION) != 0;
        if self.world.has_to_wait(index) || is_idle && self.world.is_calm() {
            return self.world.after(Trial::PATIENCE, Happening::User(index, self.devices[index].plans));
        }
        let (world, (talker, since, until)) = (&mut self.world, self.talk);
        let (state, is_steady) =
            (self.devices[index].state, self.devices[talker].state == HAS_PERMISSION && until - since > SECOND);
        // A device that was never heard, or has lately had a part in the floor, may be an arbitrator, for all that
        // a capture can tell.
        let is_bystander = self.devices[index].has_released && world.now - self.devices[index].idle_since > 7 * SECOND;
        if state == NO_PERMISSION && world.plant(Fault::GrantFromNonArbitrator, index, is_bystander && is_steady) {
            let other = self
                .devices
                .iter()
                .map(|device| device.person)
                .find(|person| person.index != index && person.index != talker);
            world.send(
                index,
                Way::Up,
                Message {
                    ssrc: self.devices[index].person.ssrc,
                    user: other,
                    about: other,
                    ..Message::new(Kind::Granted)
                },
            );
            return self.make_plans(index);
        }
        let event = match state {
            SILENCE | NO_PERMISSION => {
                self.devices[index].priority =
                    if world.plan.priorities && world.chance(0.3) { HIGH_PRIORITY } else { ORDINARY_PRIORITY };
                Event::Press
            }
            QUEUED if world.chance(0.7) => Event::AskPosition,
            OFFERED => Event::Accept,
            _ => Event::LetGo,
        };
        self.step(index, event, Facts::NONE, None);
        if event == Event::AskPosition {
            self.make_plans(index);
        }
    }

    fn speak(&mut self, index: usize) {
        if self.devices[index].is_silent {
            return;
        }
        self.step(index, Event::Voice, Facts::NONE, None);
        let (world, device) = (&mut self.world, &mut self.devices[index]);
        let goes_on = self.talk.0 == index && world.now - self.talk.2 <= world.plan.packet_time;
        self.talk = (index, if goes_on { self.talk.1 } else { world.now }, world.now);
        device.sequence = device.sequence.wrapping_add(1);
        world.send(index, Way::Up, Speech::new(device.person, device.sequence, self.talk.1, world.now));
        world.after(world.plan.packet_time, Happening::Voice(index, device.plans));
    }
}
