//! The server's machine towards each participant (6.3.5), and what it puts on their legs.

use crate::capture::time::SECOND;
use crate::machine::{Event, Facts, Guard, Row, Timer, general, towards};
use crate::synth::form::Form;
use crate::synth::message::SimulatedMessage;
use crate::synth::on_network::call::SimulatedCall;
use crate::synth::packet::Packet;
use crate::synth::person::HIGH_PRIORITY;
use crate::synth::plan::{CallType, Talkers, Topology};
use crate::synth::speech::Speech;
use crate::synth::world::{LinkDirection, TimerOwner};
use crate::wire::{Kind, indicator, source};

const QUEUE_SIZE: usize = 3;
const MULTI_TALKERS: usize = 2;

impl SimulatedCall {
    /// Puts a message on a participant's leg. On a non-controlling function's leg, it is `tagged` unless it is for
    /// everyone.
    pub fn server_sends(&mut self, index: usize, mut message: SimulatedMessage, tagged: bool) {
        let link = self.upper_link(index);
        let kind = message.kind;
        message.ssrc = self.header_ssrc(index, LinkDirection::Down);
        if self.withholds(index, kind) {
            return;
        }
        let world = &mut self.world;
        if world.habits.numbers_per_leg && kind.is_idle_or_taken() {
            let number = &mut self.server.leg_numbers[index];
            *number = number.wrapping_add(u16::from(!self.server.lapses.keeps_number()));
            message.number = Some(*number);
        }
        message.ack =
            world.plan.acks && kind.spec().has_ack_bit && !self.server.lapses.keeps_number() && world.chance(0.7);
        self.server.hears_dual[index] &= kind != Kind::Idle || message.indicator & indicator::DUAL_FLOOR != 0;
        self.spoil(index, &mut message);
        message.reference =
            (tagged && self.world.plan.topology == Topology::NonControlling).then(|| self.relay.reference(index));
        self.await_ack(index, &message, 1);
        self.misdirect(index, LinkDirection::Down);
        self.world.send(
            link,
            LinkDirection::Down,
            SimulatedMessage {
                truth: if tagged && kind != Kind::Ack { self.server.towards[index] } else { 0 },
                ..message
            },
        );
    }

    fn towards_step(&mut self, index: usize, event: Event, facts: Facts) -> Option<&'static Row> {
        let row = towards::MACHINE.step(self.server.towards[index], event, facts)?;
        self.server.towards[index] = row.next(self.server.towards[index]);
        self.world.run_timers(row, |_| TimerOwner::Towards(index));
        Some(row)
    }

    /// Steps the machine towards a participant with a message from above; says whether that sends it.
    pub fn accepts(&mut self, index: usize, message: &SimulatedMessage, dual: bool) -> bool {
        let is_marked = message.indicator & indicator::DUAL_FLOOR != 0;
        let dual = dual && (is_marked || self.server.hears_dual[index]);
        let facts = Facts::NONE
            .with(Guard::Dual, dual)
            .with(Guard::Multi, self.world.plan.talkers == Talkers::Multi && self.server.talker(index).is_some());
        let facts = facts.with(Guard::ForMe, message.about.is_some_and(|person| person.index == index));
        let sends = self.server.towards[index] != towards::START_STOP
            && self.towards_step(index, Event::FromArbitration(message.kind), facts).is_some();
        self.server.hears_dual[index] |= sends && is_marked;
        sends
    }

    pub fn tell(&mut self, index: usize, message: SimulatedMessage) {
        if self.accepts(index, &message, false) {
            self.server_sends(index, message, true);
        }
    }

    /// Tells everyone but one. A non-controlling function gets one copy, or none if it has the grant to go by.
    pub fn tell_all(&mut self, message: &SimulatedMessage, except: Option<usize>, dual: bool, by_grant: bool) {
        let has_trunk = self.world.plan.topology == Topology::NonControlling && message.kind != Kind::ReleaseMulti;
        for index in (0..self.people.len()).filter(|&index| Some(index) != except) {
            if self.accepts(index, message, dual) && !has_trunk {
                self.server_sends(index, message.clone(), true);
            }
        }
        if has_trunk && !by_grant {
            self.server_sends(0, message.clone(), false);
        }
    }

    /// The first participant has come, with or without a request.
    pub fn server_starts(&mut self) {
        if self.implicit && !self.server.lapses.is_mute_to(0, self.world.now) {
            self.server.towards[0] = towards::IDLE;
            self.general(general::START_STOP, 0, Event::Originate, Facts::of(Guard::Implicit));
        } else {
            self.general(general::START_STOP, 0, Event::Originate, Facts::NONE);
            self.server_admits(0);
        }
        self.server.started = true;
    }

    pub fn server_admits(&mut self, index: usize) {
        self.towards_event(index, Event::Join, false);
    }

    pub fn server_releases(&mut self, index: usize) {
        self.server.queue.retain(|&queued| queued != index);
        self.server.unacknowledged[index] = None;
        if self.towards_step(index, Event::ReleaseStep1, Facts::NONE).is_none() {
            self.server.towards[index] = towards::RELEASING;
        }
        self.pass_on(index, Event::Leave, Facts::NONE);
    }

    pub fn server_receives(&mut self, index: usize, packet: &Packet) {
        match packet {
            Packet::Control(message) => self.server_reads(index, message),
            Packet::Rtp(speech) if self.is_spoiled(Form::ServerTolerates, speech) => {}
            &Packet::Rtp(speech)
                if self.towards_event(index, Event::Media, false)
                    || self.is_spoiled(Form::IntruderForwarded, &speech) =>
            {
                self.forward_media(index, speech)
            }
            _ => {}
        }
    }

    fn server_reads(&mut self, index: usize, message: &SimulatedMessage) {
        if let Some(resumes) = message.resumes {
            return self.outlets[index].on_flow_control(resumes);
        }
        if message.is_unreadable() || self.overhears(index, message) {
            return;
        }
        self.stop_waiting(index, message);
        if message.kind == Kind::Request {
            self.server.last_asked_at[index] = self.world.now;
        }
        if message.kind == Kind::Request && self.server.talker(index).is_none() && !self.server.queue.contains(&index) {
            self.server.priorities[index] = message.priority.unwrap_or(0).min(HIGH_PRIORITY);
            if self.grants_twice(index) || self.refuses_free_floor(index) {
                return;
            }
        }
        self.towards_event(index, Event::Receive(message.kind), message.ack);
    }

    fn forward_media(&mut self, index: usize, speech: Speech) {
        let now = self.world.now;
        for talker in self.server.talkers.iter_mut().filter(|talker| talker.index == index) {
            talker.media = Some((
                talker.media.filter(|&(_, latest)| now - latest < SECOND * 6 / 10).map_or(now, |(first, _)| first),
                now,
            ));
        }
        if self.world.plan.call_type == CallType::AmbientListening {
            self.world.stop(TimerOwner::Talker(index), Timer::T2);
        }
        if let Some(timer) = self.spoil_burst(index) {
            return self.pass_on(index, Event::Expire(timer), Facts::NONE);
        }
        let has_trunk = self.world.plan.topology == Topology::NonControlling;
        let mut listeners: Vec<_> = self.listeners(index).take(if has_trunk { 1 } else { usize::MAX }).collect();
        listeners.extend(self.echoes(&speech).then_some(index));
        for listener in listeners {
            self.forward(self.upper_link(listener), speech);
        }
    }

    /// Whom the server sends a talker's speech. Speech that is not captured goes no further than the server.
    pub fn listeners(&self, talker: usize) -> impl Iterator<Item = usize> {
        let others = (0..self.people.len()).filter(move |&other| other != talker && self.world.plan.rtp);
        others.filter(|&other| self.server.towards[other] & towards::ACTIVE != 0)
    }

    /// An event at the machine towards a participant. Says whether it was passed on.
    pub fn towards_event(&mut self, index: usize, event: Event, ack: bool) -> bool {
        let plan = &self.world.plan;
        let server = &self.server;
        let outranks = |&other: &usize| server.priorities[index] > server.priorities[other];
        let all_outranked = server.talkers.iter().map(|talker| &talker.index).chain(&server.queue).all(outranks);
        let is_queued = server.queue.contains(&index);
        let is_broadcast_listener = plan.call_type == CallType::Broadcast && index > 0;
        let facts = Facts::NONE
            .with(Guard::FloorHeld, !server.talkers.is_empty())
            .with(
                Guard::Multi,
                plan.talkers == Talkers::Multi
                    && server.talkers.len() < MULTI_TALKERS
                    && server.talkers.iter().all(|it| it.state == general::TAKEN),
            )
            .with(
                Guard::Preemptive,
                plan.talkers != Talkers::Multi && server.overriding.is_none() && all_outranked && !is_queued,
            )
            .with(Guard::Broadcast, is_broadcast_listener)
            .with(Guard::Refused, is_broadcast_listener)
            .with(Guard::Refused, self.world.habits.receive_only && index == self.people.len() - 1)
            .with(Guard::Queueing, plan.queueing)
            .with(Guard::QueueFull, plan.queueing && !is_queued && server.queue.len() >= QUEUE_SIZE)
            .with(Guard::Dual, server.overriding.is_some());
        let Some(row) = self.towards_step(index, event, facts) else { return false };
        if ack && row.acks {
            self.server_sends(index, SimulatedMessage::ack_for(Kind::Release, source::CONTROLLING), true);
        }
        if event == Event::Receive(Kind::Release) {
            self.server.queue.retain(|&queued| queued != index);
            self.server.lapses.on_dequeued(index);
        }
        let is_untold = event == Event::Join
            && if row.sends == [Kind::Idle] {
                self.world.habits.no_idle_on_joining
            } else {
                self.leaves_joiner_untold(index)
            };
        for &kind in row.sends.iter().filter(|_| !is_untold) {
            if kind == Kind::PositionInfo && event == Event::Receive(Kind::Request) && !is_queued {
                let place = self
                    .server
                    .queue
                    .partition_point(|&queued| self.server.priorities[queued] >= self.server.priorities[index]);
                self.server.queue.insert(place, index);
                self.spoil_queueing(index, place);
            }
            let about = self.server.talkers.last().map_or(index, |talker| talker.index);
            let about = if kind == Kind::Taken { about } else { index };
            let message = self.server_message(kind, about, false);
            self.server_sends(index, SimulatedMessage { cause: row.cause.or(message.cause), ..message }, true);
        }
        if row.passes && !(event == Event::Receive(Kind::Release) && self.drains(index)) {
            self.pass_on(index, event, facts);
        }
        row.passes
    }
}
