//! An on-network client: the participant machine, and a user at its button.

use super::Fault;
use super::call::Call;
use super::packet::{Message, Packet, Person};
use super::plan::{Ports, Talkers};
use super::world::{Happening, Owner, Way, World};
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::machine::participant::*;
use crate::machine::{Event, Facts, Guard, Row, State, Timer, session, towards};
use crate::wire::{Kind, indicator, source};

pub const ORDINARY_PRIORITY: u8 = 5;
pub const HIGH_PRIORITY: u8 = 200;
/// How long the user who commits a fault of timing keeps at it.
const OVERRUN: Nanos = 10 * SECOND;

pub struct Client {
    pub state: State,
    /// Raised to cancel what the user was going to do, and the speech that was going to follow.
    pub plans: u32,
    pub burst: u32,
    /// Behaves as the earliest texts have it.
    legacy: bool,
    priority: u8,
    pub dual: bool,
    sequence: u16,
    /// It speaks until then, except for a pause.
    pub speaks_until: Nanos,
    pub pause: (Nanos, Nanos),
    /// What came before the 200 OK.
    pub stored: Vec<Packet>,
    /// The fault that it is in the middle of, and the kind of message that this concerns.
    pub misbehaving: Option<(Fault, Kind)>,
    last_heard: (Kind, Option<Person>),
    /// Its Release has been its last word, and no grant has come since that it could have taken up.
    pub ended_plainly: bool,
    pub session: [State; 2],
}

impl Client {
    pub fn new(world: &mut World) -> Self {
        Self {
            state: START_STOP,
            plans: 0,
            burst: 0,
            legacy: world.plan.vary && world.chance(0.25),
            priority: ORDINARY_PRIORITY,
            dual: false,
            sequence: world.rng.u16(..),
            speaks_until: 0,
            pause: (0, 0),
            stored: Vec::new(),
            misbehaving: None,
            last_heard: (Kind::Unknown, None),
            ended_plainly: false,
            session: [session::NOT_IN_USE; 2],
        }
    }

    fn procedure(&self, event: Event, facts: Facts) -> Option<&'static Row> {
        let facts = facts.with(Guard::Legacy, self.legacy).with(Guard::Preemptive, self.priority == HIGH_PRIORITY);
        MACHINE.step(self.state, event, facts)
    }
}

impl Call {
    /// Steps a client's machine and sends what the row sends.
    pub fn client_step(&mut self, index: usize, event: Event, facts: Facts) {
        let client = &mut self.clients[index];
        let Some(row) = client.procedure(event, facts) else { return };
        let before = client.state;
        client.state = row.next(before);
        self.world.run_timers(row, |_| Owner::Client(index));
        for &kind in row.sends {
            let message = self.client_message(index, kind, before);
            self.client_sends(index, message);
        }
        if before != self.clients[index].state {
            self.make_plans(index);
        }
    }

    fn client_message(&mut self, index: usize, kind: Kind, before: State) -> Message {
        use Fault::*;
        let world = &mut self.world;
        let mut message = Message { indicator: indicator::NORMAL, ..Message::new(kind) };
        let candidates: &[Fault] = match kind {
            Kind::Request
                if before == NO_PERMISSION
                    && self.server.has_left_alone(index, world.now)
                    && self.server.towards[index] & (towards::IDLE | towards::TAKEN) != 0 =>
            {
                &[MalformedMessage, UnknownSubtype, UnknownField, PriorityAboveNegotiated, UnansweredRequest]
            }
            Kind::Release
                if before == HAS_PERMISSION
                    && self.server.is_talking(index)
                    && !self.clients[index].legacy
                    && self.server.has_left_alone(index, world.now) =>
            {
                &[UnansweredRelease, RetransmitLimit]
            }
            Kind::PositionRequest
                if self.server.talks_for(&self.clients) > world.now + SECOND
                    && self.server.has_left_alone(index, world.now)
                    && self.clients.iter().all(|it| it.state != PENDING_REQUEST && it.pause.1 < world.now) =>
            {
                &[UnansweredPositionRequest, RelayNotForwarded]
            }
            _ => &[],
        };
        let client = &mut self.clients[index];
        if let Some(&fault) = candidates.iter().find(|&&fault| world.plant(fault, index)) {
            message.defect = Some(fault);
            if kind == Kind::PositionRequest {
                // It is asked once, while the floor stays as it is.
                world.calm_until = world.now + OVERRUN;
            } else if matches!(fault, UnansweredRequest | UnansweredRelease | RetransmitLimit) {
                // The server is deaf to it for a while, and nothing else happens that could pass for an answer.
                client.misbehaving = Some((fault, kind));
                world.calm_until = world.now + OVERRUN + 4 * SECOND;
                self.server.mute =
                    Some((index, world.now + if fault == RetransmitLimit { 9 * SECOND } else { OVERRUN + 3 * SECOND }));
                world.limits[Timer::T101 as usize] = 3;
                world.limits[Timer::T100 as usize] = if fault == RetransmitLimit { 20 } else { 3 };
            }
        }
        match kind {
            Kind::Request => {
                message.priority =
                    Some(if message.defect == Some(PriorityAboveNegotiated) { u8::MAX } else { client.priority })
            }
            Kind::Release => {
                client.ended_plainly = true;
                message.ack = world.plan.acks && world.rng.bool() && client.misbehaving.is_none();
                message.indicator |= if std::mem::take(&mut client.dual) { indicator::DUAL_FLOOR } else { 0 };
            }
            _ => message.indicator = 0,
        }
        message
    }

    pub fn client_sends(&mut self, index: usize, message: Message) {
        let ssrc = if self.world.plan.ports == Ports::Multiplexed {
            self.floor_ssrc(index, Way::Up)
        } else {
            self.people[index].ssrc
        };
        self.world.send(index, Way::Up, Message { ssrc, truth: self.clients[index].state, ..message });
    }

    pub fn client_receives(&mut self, index: usize, packet: &Packet) {
        let client = &mut self.clients[index];
        let message = match packet {
            _ if client.state == START_STOP => return client.stored.extend((index == 0).then(|| packet.clone())),
            Packet::Control(message) => message,
            _ => {
                self.client_step(index, Event::Media, Facts::NONE);
                return;
            }
        };
        let (kind, about_me) = (message.kind, message.about.is_some_and(|person| person.index == index));
        if kind == Kind::Revoke
            && matches!(client.misbehaving, Some((Fault::RevokeIgnored, _)))
            && self.world.now < client.speaks_until
        {
            return;
        }
        if message.defect == Some(Fault::RevokeIgnored) && client.state == HAS_PERMISSION {
            client.misbehaving = Some((Fault::RevokeIgnored, kind));
            return self.keep_talking(index, OVERRUN);
        }
        client.dual |=
            message.indicator & indicator::DUAL_FLOOR != 0 && (kind == Kind::Granted || client.state == HAS_PERMISSION);
        let facts = Facts::NONE
            .with(Guard::Dual, client.dual)
            .with(Guard::Multi, self.world.plan.talkers == Talkers::Multi)
            .with(Guard::ForMe, about_me);
        if kind == Kind::Revoke && client.state == NO_PERMISSION {
            self.clients[index].burst += 1;
            self.client_step(index, Event::LetGo, facts);
        }
        // An Ack goes out before whatever else the procedure sends.
        let client = &mut self.clients[index];
        let acks = client.procedure(Event::Receive(kind), facts).is_some_and(|row| row.acks);
        client
            .misbehaving
            .take_if(|(fault, _)| *fault == Fault::MissingAck && client.last_heard != (kind, message.about));
        client.last_heard = (kind, message.about);
        client.ended_plainly &= kind != Kind::Granted;
        if message.defect == Some(Fault::MissingAck) {
            client.misbehaving = Some((Fault::MissingAck, kind));
        }
        if message.ack && acks && client.misbehaving != Some((Fault::MissingAck, kind)) {
            let named = if message.defect == Some(Fault::AckTypeMismatch) { Kind::Release } else { kind };
            let claimed = if self.world.plant(Fault::AckSourceMismatch, index) {
                source::CONTROLLING
            } else {
                source::PARTICIPANT
            };
            self.client_sends(index, Message::ack_for(named, claimed));
        }
        self.client_step(index, Event::Receive(kind), facts);
    }

    /// The client's state has changed: what its user will do next, and when.
    pub fn make_plans(&mut self, index: usize) {
        let (world, client) = (&mut self.world, &mut self.clients[index]);
        let (talk, crowd) = (world.plan.talk, self.people.len() as Nanos);
        client.plans += 1;
        client.burst += u32::from(client.state != PENDING_REVOKE);
        let erratic = world.plan.vary && client.misbehaving.is_none();
        let delay = match client.state {
            NO_PERMISSION => world.between(0, talk * crowd * 5 / 2),
            PENDING_REQUEST if erratic && world.chance(0.1) => world.between(MILLI, 400 * MILLI),
            QUEUED => world.between(200 * MILLI, talk * 2),
            OFFERED if erratic && world.chance(0.15) => return,
            OFFERED => world.between(0, 300 * MILLI),
            PENDING_REVOKE => world.between(0, world.period(Timer::T3).min(3 * SECOND)),
            HAS_PERMISSION => {
                let is_long = (erratic || world.plan.fault == Some(Fault::RevokeIgnored)) && world.chance(0.15);
                let length = if client.misbehaving.take_if(|(fault, _)| *fault == Fault::TalkTimeExceeded).is_some() {
                    OVERRUN - SECOND
                } else if is_long {
                    world.between(talk, talk * 4)
                } else {
                    world.between(talk / 20, talk * 2)
                };
                let from = world.now + world.between(0, length);
                client.pause =
                    if erratic && world.chance(0.15) { (from, from + world.between(0, 7 * SECOND)) } else { (0, 0) };
                let length = length + client.pause.1 - client.pause.0;
                client.speaks_until = world.now + length;
                let first = world.between(0, world.plan.packet_time);
                world.after(first, Happening::Voice(index, client.burst));
                length
            }
            _ => return,
        };
        world.after(delay, Happening::User(index, client.plans));
    }

    /// Has a talker go on without a pause.
    pub fn keep_talking(&mut self, index: usize, length: Nanos) {
        let client = &mut self.clients[index];
        (client.plans, client.pause, client.speaks_until) = (client.plans + 1, (0, 0), self.world.now + length);
        self.world.after(length, Happening::User(index, client.plans));
    }

    pub fn user_acts(&mut self, index: usize) {
        let is_calm = self.world.now < self.world.calm_until;
        let is_needed =
            matches!(self.world.plan.fault, Some(Fault::UnansweredPositionRequest | Fault::RelayNotForwarded));
        let state = self.clients[index].state;
        let event = match state {
            NO_PERMISSION | QUEUED if is_calm => return self.make_plans(index),
            HAS_PERMISSION if is_calm && is_needed => return self.keep_talking(index, SECOND),
            NO_PERMISSION if self.misbehaves_idly(index) => return,
            NO_PERMISSION => {
                let (world, client) = (&mut self.world, &mut self.clients[index]);
                client.priority =
                    if world.plan.priorities && world.chance(0.3) { HIGH_PRIORITY } else { ORDINARY_PRIORITY };
                (client.misbehaving, client.dual) = (None, false);
                Event::Press
            }
            QUEUED if self.world.chance(0.7) => Event::AskPosition,
            OFFERED => Event::Accept,
            _ => Event::LetGo,
        };
        self.client_step(index, event, Facts::NONE);
        if event == Event::AskPosition {
            self.make_plans(index);
        }
    }

    /// The faults of a client that has nothing to do.
    fn misbehaves_idly(&mut self, index: usize) -> bool {
        let world = &mut self.world;
        if (1..world.now - SECOND).contains(&self.clients[index].speaks_until)
            && self.clients[index].ended_plainly
            && self.server.has_left_alone(index, world.now)
            && world.plant(Fault::MediaWithoutFloor, index)
        {
            (self.clients[index].speaks_until, self.clients[index].pause) = (world.now + 2 * SECOND, (0, 0));
            world.after(3 * SECOND, Happening::User(index, self.clients[index].plans));
            // It has more than one packet ready, so a quick Revoke does not leave a lone one.
            self.speak(index);
            self.speak(index);
            return true;
        }
        if world.plant(Fault::WrongDirection, index) {
            self.client_sends(index, Message { number: Some(1), ..Message::new(Kind::Idle) });
        } else if world.plant(Fault::UnsolicitedAck, index) {
            self.client_sends(index, Message::ack_for(Kind::Release, source::PARTICIPANT));
        }
        false
    }

    pub fn speak(&mut self, index: usize) {
        let (world, client) = (&mut self.world, &mut self.clients[index]);
        if world.now > client.speaks_until && client.state != PENDING_REVOKE {
            return;
        }
        world.after(world.plan.packet_time, Happening::Voice(index, client.burst));
        if (client.pause.0..client.pause.1).contains(&world.now) {
            return;
        }
        let is_steady = client.state == HAS_PERMISSION && self.server.has_talked(index, world.now - SECOND);
        // A request on its way could pre-empt it.
        let is_uncontested = |clients: &[Client]| clients.iter().all(|it| it.state != PENDING_REQUEST);
        if is_steady && is_uncontested(&self.clients) && world.plant(Fault::FloorNotFreed, index) {
            self.server.neglected = &[Timer::T1, Timer::T2];
            world.calm_until = world.now + OVERRUN;
            self.keep_talking(index, OVERRUN);
            self.clients[index].pause = (self.world.now, self.world.now + 2 * OVERRUN);
        }
        let client = &mut self.clients[index];
        client.sequence = client.sequence.wrapping_add(1);
        self.world.send(index, Way::Up, Packet::Rtp { talker: self.people[index], sequence: client.sequence });
        if is_steady && self.world.plant(Fault::IllegalTransition, index) {
            self.client_sends(index, Message::new(Kind::PositionRequest));
        }
    }
}
