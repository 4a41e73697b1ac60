//! An on-network client: the participant machine, and a user at its button.

mod faults;

use super::call::Call;
use super::fault::Fault;
use super::packet::{Message, Packet, Person};
use super::plan::Talkers;
use super::world::{Happening, Owner, Way, World};
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::machine::participant::*;
use crate::machine::{Event, Facts, Guard, Row, State, Timer, session};
use crate::wire::{Kind, indicator, source};

pub const ORDINARY_PRIORITY: u8 = 5;
pub const HIGH_PRIORITY: u8 = 200;
/// How long the user who commits a fault of timing keeps at it.
pub const OVERRUN: Nanos = 10 * SECOND;

pub struct Client {
    pub state: State,
    /// Raised to cancel what the user was going to do, and the speech that was going to follow.
    pub plans: u32,
    pub burst: u32,
    /// Behaves as the earliest texts have it.
    legacy: bool,
    priority: u8,
    pub dual: bool,
    /// Its request was denied, and its user has not let go yet.
    holds_button: bool,
    /// The SSRC and the last number of its RTP.
    audio: u32,
    sequence: u16,
    /// It has sent nothing of this burst yet.
    is_fresh: bool,
    /// It speaks until then, except for a pause.
    pub speaks_until: Nanos,
    pub pause: (Nanos, Nanos),
    /// What came before the 200 OK.
    pub stored: Vec<Packet>,
    /// The fault that it is in the middle of, and the kind of message that this concerns.
    pub misbehaving: Option<(Fault, Kind)>,
    /// The defect that the repeats of its last message have too.
    repeated_defect: Option<Fault>,
    last_heard: (Kind, Option<Person>),
    /// Its Release has been its last word, and no grant has come since that it could have taken up.
    pub ended_plainly: bool,
    pub session: [State; 2],
}

impl Client {
    pub fn new(world: &mut World, ssrc: u32) -> Self {
        Self {
            state: START_STOP,
            plans: 0,
            burst: 0,
            legacy: world.plan.vary && world.chance(0.25),
            priority: ORDINARY_PRIORITY,
            dual: false,
            holds_button: false,
            audio: ssrc,
            sequence: world.rng.u16(..),
            is_fresh: false,
            speaks_until: 0,
            pause: (0, 0),
            stored: Vec::new(),
            misbehaving: None,
            repeated_defect: None,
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
        if event == Event::Press {
            (client.misbehaving, client.dual) = (None, false);
        }
        let before = client.state;
        client.state = row.next(before);
        self.world.run_timers(row, |_| Owner::Client(index));
        for &kind in row.sends {
            let message = self.client_message(index, kind, before, event);
            self.client_sends(index, message);
        }
        if before != self.clients[index].state {
            self.make_plans(index);
        }
    }

    fn client_message(&mut self, index: usize, kind: Kind, before: State, event: Event) -> Message {
        let defect = self.client_defect(index, kind, before, event);
        let (world, client) = (&mut self.world, &mut self.clients[index]);
        let mut message = Message { indicator: indicator::NORMAL, defect, ..Message::new(kind) };
        match kind {
            Kind::Request => {
                message.priority =
                    Some(if defect == Some(Fault::PriorityAboveNegotiated) { u8::MAX } else { client.priority })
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
        let ssrc = self.header_ssrc(index, Way::Up);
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
        if kind == Kind::Revoke && self.disregards_revoke(index, message) {
            return;
        }
        let client = &mut self.clients[index];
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
        let row = client.procedure(Event::Receive(kind), facts);
        if let Some(granted) = message.about.filter(|_| kind == Kind::Granted && row.is_some())
            && client.misbehaving != Some((Fault::WrongSsrc, kind))
        {
            client.audio = granted.ssrc;
        }
        client.holds_button |= self.world.habits.releases_after_deny && kind == Kind::Deny && row.is_some();
        client.ended_plainly &= kind != Kind::Granted;
        let ack = (message.ack && row.is_some_and(|row| row.acks)).then(|| Message::ack_for(kind, source::PARTICIPANT));
        if let Some(ack) = self.spoil_ack(index, message, ack) {
            self.client_sends(index, ack);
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
                (client.speaks_until, client.is_fresh) = (world.now + length, true);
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
        let is_calm = self.world.is_calm();
        let is_needed =
            matches!(self.world.plan.fault, Some(Fault::UnansweredPositionRequest | Fault::RelayNotForwarded));
        let state = self.clients[index].state;
        let event = match state {
            NO_PERMISSION | QUEUED if is_calm => return self.make_plans(index),
            HAS_PERMISSION if is_calm && is_needed => return self.keep_talking(index, SECOND),
            // It is to hear of the next talker, and not to be that talker.
            NO_PERMISSION if self.server.untold == Some(index) && self.world.plan.is_staged() => {
                return self.make_plans(index);
            }
            NO_PERMISSION if std::mem::take(&mut self.clients[index].holds_button) => Event::LetGo,
            NO_PERMISSION if self.misbehaves_idly(index) => return,
            NO_PERMISSION => {
                let (world, client) = (&mut self.world, &mut self.clients[index]);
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

    pub fn speak(&mut self, index: usize) {
        let (world, client) = (&mut self.world, &mut self.clients[index]);
        if world.now > client.speaks_until && client.state != PENDING_REVOKE {
            return;
        }
        world.after(world.plan.packet_time, Happening::Voice(index, client.burst));
        if (client.pause.0..client.pause.1).contains(&world.now) {
            return;
        }
        let is_first = std::mem::take(&mut client.is_fresh);
        self.misbehaves_in_burst(index, is_first);
        let client = &mut self.clients[index];
        client.sequence = client.sequence.wrapping_add(1);
        let talker = Person { ssrc: client.audio, ..self.people[index] };
        self.world.send(index, Way::Up, Packet::Rtp { talker, sequence: client.sequence });
        self.asks_position_in_burst(index);
    }
}
