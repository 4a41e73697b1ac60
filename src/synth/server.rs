//! The controlling function: the general, dual floor and per-participant machines, and the policy that they leave open.

use super::Fault;
use super::call::Call;
use super::client::{Client, HIGH_PRIORITY};
use super::packet::{Message, Packet};
use super::plan::{Ports, Talkers, Topology};
use super::world::{Owner, Way, World};
use crate::capture::time::{Nanos, SECOND};
use crate::machine::{Event, Facts, Guard, Row, State, Timer, dual, general, participant, towards};
use crate::wire::{Kind, cause, indicator, source};

const QUEUE_SIZE: usize = 3;
const MULTI_TALKERS: usize = 2;

#[derive(Clone, Copy)]
struct Talker {
    index: usize,
    /// The general machine's state as far as it concerns this talker.
    state: State,
    /// Its first and its latest RTP packet.
    media: Option<(Nanos, Nanos)>,
}

pub struct Server {
    pub ssrc: u32,
    pub towards: Vec<State>,
    priorities: Vec<u8>,
    /// Who has been told of the present dual floor.
    hears_dual: Vec<bool>,
    revoke_cause: u16,
    started: bool,
    talkers: Vec<Talker>,
    overriding: Option<usize>,
    queue: Vec<usize>,
    number: u16,
    /// Who has been told of a talker, and who has been one: until then a capture cannot place or name them.
    has_listened: Vec<bool>,
    has_held: Vec<bool>,
    freed_at: Nanos,
    revoked_at: Nanos,
    last_sent_at: Vec<Nanos>,
    last_numbers: Vec<Option<u16>>,
    /// Planted faults: whom it does not answer and until when, the timers that it ignores, Idles that keep their number.
    pub mute: Option<(usize, Nanos)>,
    pub neglected: &'static [Timer],
    stuck_idles: u32,
}

impl Server {
    pub fn new(world: &mut World, size: usize) -> Self {
        let starts_anywhere = world.plan.vary && world.plan.ports != Ports::Reused && world.rng.bool();
        Self {
            ssrc: if world.rng.bool() { 0x5e5e_0001 } else { world.rng.u32(1..) },
            towards: vec![towards::START_STOP; size],
            priorities: vec![0; size],
            hears_dual: vec![false; size],
            revoke_cause: 0,
            started: false,
            talkers: Vec::new(),
            overriding: None,
            queue: Vec::new(),
            number: if starts_anywhere { world.rng.u16(..) | (0xffc0 * u16::from(world.rng.bool())) } else { 0 },
            last_numbers: vec![None; size],
            last_sent_at: vec![0; size],
            freed_at: world.now,
            revoked_at: 0,
            has_listened: vec![false; size],
            has_held: vec![false; size],
            mute: None,
            neglected: &[],
            stuck_idles: 0,
        }
    }

    fn talker(&self, index: usize) -> Option<&Talker> {
        self.talkers.iter().find(|talker| talker.index == index)
    }

    /// It holds the floor and is not being revoked.
    pub fn is_talking(&self, index: usize) -> bool {
        self.talker(index).is_some_and(|talker| talker.state == general::TAKEN)
    }

    /// Its RTP has been flowing from `since` until lately.
    pub fn has_talked(&self, index: usize, since: Nanos) -> bool {
        let media = self.talker(index).and_then(|talker| talker.media);
        self.is_talking(index) && media.is_some_and(|(first, latest)| first < since && latest > since + SECOND * 7 / 10)
    }

    /// Nothing that was sent to it can still be on its way.
    pub fn has_left_alone(&self, index: usize, now: Nanos) -> bool {
        now - self.last_sent_at[index] > SECOND * 6 / 10
    }

    /// Until when the first talker means to speak.
    pub fn talks_for(&self, clients: &[Client]) -> Nanos {
        self.talkers
            .first()
            .filter(|talker| talker.state == general::TAKEN)
            .map_or(0, |talker| clients[talker.index].speaks_until)
    }
}

impl Call {
    fn server_message(&mut self, kind: Kind, about: usize, marked: bool) -> Message {
        let (plan, server) = (&self.world.plan, &mut self.server);
        let mut bits = indicator::NORMAL | if plan.queueing { indicator::QUEUEING } else { 0 };
        bits |= if marked { indicator::DUAL_FLOOR } else { 0 }
            | if plan.talkers == Talkers::Multi { indicator::MULTI_TALKER } else { 0 };
        let mut message = Message { indicator: bits, ..Message::new(kind) };
        if matches!(kind, Kind::Idle | Kind::Taken) {
            server.number = server.number.wrapping_add(u16::from(server.stuck_idles == 0));
            message.number = Some(server.number);
        }
        if matches!(kind, Kind::Granted | Kind::Taken | Kind::ReleaseMulti) {
            message.about = Some(self.people[about]);
        }
        match kind {
            Kind::Granted => {
                let limit = self.world.period(if marked { Timer::T12 } else { Timer::T2 });
                (message.duration, message.priority) = (Some((limit / SECOND) as u16), Some(server.priorities[about]));
            }
            Kind::Taken if server.talkers.len() > 1 => {
                message.listed = server.talkers.iter().map(|talker| (self.people[talker.index], 0)).collect()
            }
            Kind::PositionInfo => {
                let position = server.queue.iter().position(|&queued| queued == about);
                (message.position, message.priority) =
                    (Some(position.map_or(254, |position| position as u8 + 1)), Some(server.priorities[about]));
            }
            Kind::Revoke => message.cause = Some(server.revoke_cause),
            _ => {}
        }
        message
    }

    /// Puts a message on a participant's leg. On a trunk, it is `tagged` unless it is for everyone.
    fn server_sends(&mut self, index: usize, mut message: Message, tagged: bool) {
        let (link, kind) = (self.upper_link(index), message.kind);
        let ssrc = if self.world.plan.ports == Ports::Multiplexed {
            self.floor_ssrc(index, Way::Down)
        } else {
            self.server.ssrc
        };
        let (world, client) = (&mut self.world, &self.clients[index]);
        if self.server.mute.is_some_and(|(muted, until)| {
            muted == index && world.now < until && world.plan.topology == Topology::Direct
        }) {
            return;
        }
        message.ack = world.plan.acks && kind.spec().has_ack_bit && self.server.stuck_idles == 0 && world.chance(0.7);
        // A fault of the client's needs a message that is sure to find it listening, and no like one beside it:
        // an Ack names only a type.
        let last_at = std::mem::replace(&mut self.server.last_sent_at[index], world.now);
        let is_quiet = world.now - last_at > SECOND
            && self.clients.iter().filter(|it| it.state != participant::NO_PERMISSION).count() <= 1;
        // After a grant that crossed its Release, a client may be a talker, who acknowledges neither.
        let finds_listener = (client.ended_plainly || !self.server.has_held[index])
            && message.ack
            && matches!(kind, Kind::Idle | Kind::Taken)
            && client.state == participant::NO_PERMISSION
            && is_quiet;
        let candidates: &[Fault] = match kind {
            Kind::Idle | Kind::Taken if finds_listener => {
                &[Fault::MissingAck, Fault::AckTypeMismatch, Fault::MissingField, Fault::StaleSequenceNumber]
            }
            Kind::Idle | Kind::Taken if world.now - last_at > SECOND / 2 => {
                &[Fault::MissingField, Fault::StaleSequenceNumber]
            }
            Kind::Granted
                if self.server.talker(index).is_some_and(|it| it.media.is_none()) && message.defect.is_some() =>
            {
                &[Fault::InvalidFieldValue]
            }
            Kind::Revoke
                if self.server.towards[index] == towards::REVOKING
                    && self.server.revoked_at == world.now
                    && client.state == participant::HAS_PERMISSION
                    && self.server.talker(index).is_some_and(|it| it.media.is_some())
                    && client.pause.1 < world.now
                    && world.period(Timer::T3) > SECOND
                    && client.speaks_until > world.now + SECOND =>
            {
                &[Fault::RevokeIgnored]
            }
            _ => &[],
        };
        self.server.hears_dual[index] &= kind != Kind::Idle || message.indicator & indicator::DUAL_FLOOR != 0;
        let last = self.server.last_numbers[index];
        self.server.last_numbers[index] = message.number.or(last);
        // A number near the first ones may be that of a new call.
        let is_plain = |fault| last.is_some_and(|last| fault != Fault::StaleSequenceNumber || last > 12);
        message.defect = candidates.iter().copied().find(|&fault| is_plain(fault) && world.plant(fault, link));
        match message.defect {
            Some(Fault::MissingField) => message.number = None,
            Some(Fault::StaleSequenceNumber) => {
                // With the ack bit it could be an old message sent again for want of its Ack.
                (message.number, message.ack) = (last.map(|last| last - world.rng.u16(1..=4)), false)
            }
            Some(Fault::InvalidFieldValue) => message.duration = Some(0),
            Some(Fault::MissingAck | Fault::AckTypeMismatch) => {
                (world.calm_until, world.limits[Timer::T7 as usize]) = (world.now + 4 * SECOND, 1)
            }
            _ => {}
        }
        message.reference =
            (tagged && self.world.plan.topology == Topology::NonControlling).then(|| self.relay.reference(index));
        self.world.send(
            link,
            Way::Down,
            Message {
                ssrc,
                truth: if tagged && kind != Kind::Ack { self.server.towards[index] } else { 0 },
                ..message
            },
        );
    }

    fn towards_step(&mut self, index: usize, event: Event, facts: Facts) -> Option<&'static Row> {
        let row = towards::MACHINE.step(self.server.towards[index], event, facts)?;
        self.server.towards[index] = row.next(self.server.towards[index]);
        self.world.run_timers(row, |_| Owner::Towards(index));
        Some(row)
    }

    /// Steps the machine towards a participant with a message from above; says whether that sends it.
    fn accepts(&mut self, index: usize, message: &Message, dual: bool) -> bool {
        let is_marked = message.indicator & indicator::DUAL_FLOOR != 0;
        let dual = dual && (is_marked || self.server.hears_dual[index]);
        let facts = Facts::NONE
            .with(Guard::Dual, dual)
            .with(Guard::Multi, self.world.plan.talkers == Talkers::Multi && self.server.talker(index).is_some());
        let facts = facts.with(Guard::ForMe, message.about.is_some_and(|person| person.index == index));
        let sends = self.server.towards[index] != towards::START_STOP
            && self.towards_step(index, Event::Above(message.kind), facts).is_some();
        self.server.hears_dual[index] |= sends && is_marked;
        sends
    }

    fn tell(&mut self, index: usize, message: Message) {
        if self.accepts(index, &message, false) {
            self.server_sends(index, message, true);
        }
    }

    /// Tells everyone but one. A non-controlling function gets one copy, or none if it has the grant to go by.
    fn tell_all(&mut self, message: &Message, except: Option<usize>, dual: bool, by_grant: bool) {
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
        if self.implicit {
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
        if self.towards_step(index, Event::ReleaseStep1, Facts::NONE).is_none() {
            self.server.towards[index] = towards::RELEASING;
        }
        self.pass_on(index, Event::Leave, Facts::NONE);
    }

    pub fn server_receives(&mut self, index: usize, packet: &Packet) {
        let Packet::Control(message) = packet else {
            if self.towards_event(index, Event::Media, false) {
                self.forward_media(index, packet);
            }
            return;
        };
        let is_muted = self.server.mute.is_some_and(|(muted, until)| muted == index && self.world.now < until);
        if message.is_unreadable()
            || message.defect == Some(Fault::UnansweredPositionRequest)
            || is_muted && message.kind == Kind::Request
        {
            return;
        }
        if message.kind == Kind::Request && self.server.talker(index).is_none() && !self.server.queue.contains(&index) {
            self.server.priorities[index] = message.priority.unwrap_or(0).min(HIGH_PRIORITY);
            if self.grants_twice(index) {
                return;
            }
        }
        self.towards_event(index, Event::Receive(message.kind), message.ack);
    }

    fn forward_media(&mut self, index: usize, packet: &Packet) {
        let now = self.world.now;
        for talker in self.server.talkers.iter_mut().filter(|talker| talker.index == index) {
            talker.media = Some((
                talker.media.filter(|&(_, latest)| now - latest < SECOND * 6 / 10).map_or(now, |(first, _)| first),
                now,
            ));
        }
        let is_mid_burst =
            self.server.has_talked(index, now - SECOND) && self.clients[index].speaks_until > now + SECOND / 2;
        if is_mid_burst && self.server.queue.is_empty() && self.world.plant(Fault::FloorWithdrawn, index) {
            return self.pass_on(index, Event::Expire(Timer::T1), Facts::NONE);
        }
        let has_trunk = self.world.plan.topology == Topology::NonControlling;
        let listeners = (0..self.people.len()).filter(|&other| {
            other != index && self.world.plan.rtp && self.server.towards[other] & towards::ACTIVE != 0
        });
        for listener in listeners.take(if has_trunk { 1 } else { usize::MAX }).collect::<Vec<_>>() {
            self.world.send(self.upper_link(listener), Way::Down, packet.clone());
        }
    }

    /// An event at the machine towards a participant. Says whether it was passed on.
    fn towards_event(&mut self, index: usize, event: Event, ack: bool) -> bool {
        let (plan, server) = (&self.world.plan, &self.server);
        let outranks = |&other: &usize| server.priorities[index] > server.priorities[other];
        let all_outranked = server.talkers.iter().map(|talker| &talker.index).chain(&server.queue).all(outranks);
        let is_queued = server.queue.contains(&index);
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
            .with(Guard::Queueing, plan.queueing)
            .with(Guard::QueueFull, plan.queueing && !is_queued && server.queue.len() >= QUEUE_SIZE)
            .with(Guard::Dual, server.overriding.is_some());
        let Some(row) = self.towards_step(index, event, facts) else { return false };
        if ack && row.acks {
            self.server_sends(index, Message::ack_for(Kind::Release, source::CONTROLLING), true);
        }
        if event == Event::Receive(Kind::Release) {
            self.server.queue.retain(|&queued| queued != index);
        }
        for &kind in row.sends {
            if kind == Kind::PositionInfo && event == Event::Receive(Kind::Request) && !is_queued {
                let place = self
                    .server
                    .queue
                    .partition_point(|&queued| self.server.priorities[queued] >= self.server.priorities[index]);
                self.server.queue.insert(place, index);
                if self.clients[index].state == participant::PENDING_REQUEST
                    && self.world.plant(Fault::QueueingNotNegotiated, index)
                {
                    // No Release crosses the answer.
                    self.clients[index].plans += 1;
                }
            }
            let about = self.server.talkers.last().map_or(index, |talker| talker.index);
            let about = if kind == Kind::Taken { about } else { index };
            let message = self.server_message(kind, about, false);
            self.server_sends(index, Message { cause: row.cause.or(message.cause), ..message }, true);
        }
        if row.passes {
            self.pass_on(index, event, facts);
        }
        row.passes
    }

    /// Hands an event about a participant to the dual floor or the general machine.
    fn pass_on(&mut self, index: usize, event: Event, facts: Facts) {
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

    pub fn server_timer(&mut self, owner: Owner, event: Event) {
        match (owner, event) {
            (_, Event::Expire(timer))
                if self.server.neglected.contains(&timer) && self.world.now < self.world.calm_until => {}
            (Owner::Talker(index), _) => self.pass_on(index, event, Facts::NONE),
            (Owner::Towards(index), _) => drop(self.towards_event(index, event, false)),
            (Owner::Dual, _) => {
                self.server.overriding.into_iter().for_each(|index| self.dual(index, dual::TAKEN, event))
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
        let index = if self.world.links[1].tap.is_some() { 1 } else { 0 };
        let is_idle = self.clients[index].state == participant::NO_PERMISSION
            && self.server.towards[index] == towards::IDLE
            && self.server.has_left_alone(index, self.world.now);
        if is_idle && self.world.now - self.server.freed_at > SECOND && self.world.plant(Fault::UnsolicitedGrant, index)
        {
            self.world.calm_until = self.world.now + SECOND;
            return self.general(general::IDLE, index, Event::Receive(Kind::Request), Facts::NONE);
        }
        let all_idle = self.clients.iter().all(|client| client.state == participant::NO_PERMISSION);
        if event == Event::Expire(Timer::T7) && all_idle && self.world.plant(Fault::IdleNotRenumbered, index) {
            (self.server.stuck_idles, self.world.limits[Timer::T7 as usize]) = (4, 100);
            self.world.calm_until = self.world.now + 4 * self.world.period(Timer::T7);
        }
        self.general(general::IDLE, 0, event, Facts::NONE);
        self.server.stuck_idles = self.server.stuck_idles.saturating_sub(1);
    }

    /// Runs the general machine on an event about a participant, through its entry procedures.
    fn general(&mut self, mut state: State, mut index: usize, event: Event, mut facts: Facts) {
        let mut next = Some(event);
        while let Some(event) = next {
            match event {
                Event::EnterIdle => {
                    self.end_talk(index);
                    self.server.freed_at = self.world.now;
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
            }
            let former = index;
            if event == Event::EnterIdle && facts.has(Guard::Dual) {
                index = self.server.overriding.unwrap_or(index);
                self.dual(index, dual::TAKEN, Event::Terminate);
            }
            if event == Event::EnterTaken || index != former {
                self.server.queue.retain(|&queued| queued != index);
                self.server.talkers.push(Talker { index, state, media: None });
            }
            self.server
                .talkers
                .iter_mut()
                .filter(|talker| talker.index == index)
                .for_each(|talker| talker.state = state);
            self.server.revoke_cause =
                row.cause.filter(|_| next == Some(Event::EnterRevoke)).unwrap_or(self.server.revoke_cause);
            self.world.run_timers(row, |timer| {
                if matches!(timer, Timer::T4 | Timer::T7) { Owner::General } else { Owner::Talker(index) }
            });
            if row.passes && event == Event::Receive(Kind::Request) {
                self.dual(index, dual::START_STOP, event);
            }
            row.sends.iter().for_each(|&kind| self.announce(kind, index, event, row));
            if row.sends == [Kind::ReleaseMulti] && !self.server.queue.is_empty() {
                (next, facts, state) = (Some(Event::EnterTaken), Facts::of(Guard::Waiting), general::TAKEN);
            }
        }
    }

    fn end_talk(&mut self, index: usize) {
        self.server.talkers.retain(|talker| talker.index != index);
        [Timer::T1, Timer::T2, Timer::T3, Timer::T20]
            .into_iter()
            .for_each(|timer| self.world.stop(Owner::Talker(index), timer));
    }

    /// Sends one message of a row of the general machine, about a participant.
    fn announce(&mut self, kind: Kind, index: usize, event: Event, row: &Row) {
        if kind == Kind::ReleaseMulti {
            self.end_talk(index);
        }
        let mut message = self.server_message(kind, index, false);
        let (starts_turn, other) = (event == Event::EnterTaken, (index + 1) % self.people.len());
        match kind {
            Kind::Granted if self.granted_in_sdp && !self.server.started => drop(self.accepts(index, &message, false)),
            Kind::Granted => {
                let is_listening = self.server.towards[other] & (towards::IDLE | towards::TAKEN) != 0
                    && self.server.has_left_alone(other, self.world.now)
                    && self.clients[other].state == participant::NO_PERMISSION;
                let is_uncontested = self.server.queue.is_empty()
                    && self
                        .clients
                        .iter()
                        .enumerate()
                        .all(|(it, client)| it == index || client.state != participant::PENDING_REQUEST);
                if starts_turn
                    && is_uncontested
                    && is_listening
                    && self.server.has_listened[other]
                    && self.server.has_listened[index]
                    && self.world.plant(Fault::MissingTaken, index)
                {
                    self.server.mute = Some((other, self.world.now + 4 * SECOND));
                    self.world.calm_until = self.world.now + 5 * SECOND;
                }
                let is_awaited = starts_turn
                    && self.clients[index].state == participant::PENDING_REQUEST
                    && self.server.towards[index] == towards::IDLE;
                if is_awaited && self.world.plant(Fault::TalkTimeExceeded, index) {
                    self.server.neglected = &[Timer::T2];
                    self.world.calm_until = self.world.now + 10 * SECOND;
                    (self.clients[index].misbehaving, self.clients[index].plans) =
                        (Some((Fault::TalkTimeExceeded, kind)), self.clients[index].plans + 1);
                }
                self.tell(index, Message { defect: starts_turn.then_some(Fault::InvalidFieldValue), ..message });
            }
            Kind::Taken => {
                let is_plain = starts_turn
                    && self.server.towards.iter().enumerate().all(|(it, &state)| it == index || state == towards::IDLE);
                let is_placed = self.server.has_listened.iter().all(|&has| has)
                    && self.server.has_held[(index + 2) % self.people.len()];
                let is_awaited = (0..self.clients.len())
                    .all(|it| (self.clients[it].state == participant::PENDING_REQUEST) == (it == index));
                if is_plain
                    && is_placed
                    && is_awaited
                    && self.world.now - self.server.freed_at > SECOND
                    && self.world.plant(Fault::TakenWrongParty, other)
                {
                    // The user does not let go before the grant comes.
                    self.clients[index].plans += 1;
                    message.about = Some(self.people[(index + 2) % self.people.len()]);
                    self.world.calm_until = self.world.now + SECOND;
                }
                self.tell_all(&message, Some(index), false, starts_turn);
                self.server.has_held[index] = true;
                for (listener, state) in self.server.has_listened.iter_mut().zip(&self.server.towards) {
                    *listener |= *state == towards::TAKEN;
                }
            }
            Kind::Idle | Kind::ReleaseMulti => self.tell_all(&message, None, row.guard == Some(Guard::Dual), false),
            _ => self.tell(index, Message { cause: message.cause.or(row.cause), ..message }),
        }
    }

    fn dual(&mut self, index: usize, state: State, event: Event) {
        let Some(row) = dual::MACHINE.step(state, event, Facts::NONE) else { return };
        self.world.run_timers(row, |_| Owner::Dual);
        let goes_on = row.next(state) == dual::TAKEN;
        self.server.overriding = goes_on.then_some(index);
        let first = self.server.talkers.first().map_or(index, |talker| talker.index);
        for &kind in row.sends {
            let is_closing_notice = kind == Kind::Taken && !goes_on;
            let is_sure = kind == Kind::Idle
                && event == Event::Receive(Kind::Release)
                && self.server.has_talked(first, self.world.now - SECOND)
                && self.server.talks_for(&self.clients) > self.world.now + SECOND
                && self.server.has_left_alone(index, self.world.now)
                && self.server.has_listened[first];
            let is_planted = is_sure && self.world.plant(Fault::DualFloorIndicator, first);
            if is_planted {
                // If the first talker ended too, a plain Idle would be right.
                (self.world.calm_until, self.server.neglected) = (self.world.now + SECOND, &[Timer::T2]);
                self.keep_talking(first, SECOND);
            }
            let marked = !is_closing_notice && !is_planted;
            let message = self.server_message(kind, if is_closing_notice { first } else { index }, marked);
            match kind {
                Kind::Revoke => self.tell(index, Message { cause: Some(cause::REVOKE_TOO_LONG), ..message }),
                Kind::Granted => self.tell(index, message),
                _ if is_closing_notice => self.tell(index, message),
                _ => self.tell_all(&message, Some(index), true, kind == Kind::Taken),
            }
        }
    }

    /// The fault of granting a request while the holder talks on.
    fn grants_twice(&mut self, index: usize) -> bool {
        let (now, holder) = (self.world.now, self.server.talkers.first().map_or(index, |talker| talker.index));
        let is_sure = self.server.has_talked(holder, now - SECOND)
            && self.clients[holder].speaks_until > now + SECOND / 2
            && self.server.towards[index] == towards::TAKEN;
        let is_alone = self.clients.iter().filter(|client| client.state == participant::PENDING_REQUEST).count() == 1;
        if !is_alone || !self.server.has_listened[index] || !is_sure || !self.world.plant(Fault::DoubleGrant, index) {
            return false;
        }
        let granted = self.server_message(Kind::Granted, index, false);
        self.server_sends(index, granted, true);
        (self.world.calm_until, self.server.neglected) = (now + 2 * SECOND, &[Timer::T2]);
        self.keep_talking(holder, SECOND * 3 / 2);
        true
    }

    /// The fault of serving the second in the queue first.
    fn jumps_queue(&mut self) -> bool {
        let (first, second) = (self.server.queue[0], self.server.queue[1]);
        let waits = |index: usize| self.clients[index].state == participant::QUEUED;
        waits(first)
            && waits(second)
            && self.server.priorities[first] == self.server.priorities[second]
            && self.world.plant(Fault::QueueOrder, second)
    }
}
