//! The most likely course of each off-network participant: that it heard just what the capture has.

use crate::calls::{LegKey, Side};
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::machine::off_network::*;
use crate::machine::{Event, Facts, Row, State, Timer, UNKNOWN};
use crate::replay::context::Context;
use crate::wire::{Kind, Message, field};

/// Steps of a listener that are kept, to be told of a device that first sends later.
const MAX_BACKLOG: usize = 32;

#[derive(Clone, Debug, Default)]
struct Course {
    state: State,
    stored: Arbitrators,
    /// The latest step that started a timer whose expiry sends nothing.
    timed: Stamp,
    /// Its grant handed over a queue.
    has_queue: bool,
    /// Of the bystander only.
    backlog: Vec<(Stamp, State, State, &'static Row, bool)>,
}

/// What a participant is told of a packet.
#[derive(Clone, Copy)]
struct Input {
    event: Event,
    facts: Facts,
    sender: u32,
    grantee: Option<u32>,
    stamp: Stamp,
}

/// The courses of a group's devices, by their place in it.
#[derive(Default)]
pub struct Courses {
    devices: Vec<(LegKey, Course)>,
    /// That of a device that only listens; a new one starts from it.
    bystander: Course,
    /// Whose RTP is flowing, if no message has come since it began.
    talker: Option<usize>,
}

impl Courses {
    fn ssrc(&self, cx: &Context<'_>, index: usize) -> u32 {
        cx.legs[self.devices[index].0].name().ssrc.unwrap_or(0)
    }

    /// Applies a row to a member's course, or with `None` to the bystander's.
    fn apply(
        &mut self,
        cx: &mut Context<'_>,
        member: Option<usize>,
        (row, assumed): (&'static Row, State),
        input: Input,
    ) {
        let own = member.map_or(0, |index| self.ssrc(cx, index));
        let course = member.map_or(&mut self.bystander, |index| &mut self.devices[index].1);
        let (from, to) = (course.state, row.next(assumed));
        let inferred = from != assumed || matches!(row.event, Event::Expire(_) | Event::Limit(_) | Event::Accept);
        (course.state, course.stored) = (to, course.stored.after(row.store, own, input.sender, input.grantee));
        if !row.starts.is_empty() && to != OFFERED || from != to {
            course.timed = input.stamp;
        }
        match member {
            _ if from == to => {}
            Some(index) => self.emit(cx, index, (input.stamp, from, to, row, inferred)),
            None if course.backlog.len() < MAX_BACKLOG => course.backlog.push((input.stamp, from, to, row, true)),
            None => {}
        }
    }

    fn emit(
        &self,
        cx: &mut Context<'_>,
        index: usize,
        (stamp, from, to, row, inferred): (Stamp, State, State, &'static Row, bool),
    ) {
        cx.emit_transition((self.devices[index].0, Side::Client), (&MACHINE, row), (from, to), (stamp, inferred));
    }

    /// A device that shows itself now has presumably been listening.
    pub fn on_newcomer(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let index = self.devices.len();
        self.devices.push((leg, self.bystander.clone()));
        let backlog = std::mem::take(&mut self.devices[index].1.backlog);
        if backlog.len() < MAX_BACKLOG {
            backlog.into_iter().for_each(|step| self.emit(cx, index, step));
        }
    }

    fn course(&self, member: Option<usize>) -> &Course {
        member.map_or(&self.bystander, |index| &self.devices[index].1)
    }

    fn everyone(&self) -> impl Iterator<Item = Option<usize>> + use<> {
        (0..self.devices.len()).map(Some).chain([None])
    }

    /// Everyone but the sender hears a packet. A step that would send a message is told when that is seen.
    fn hear(&mut self, cx: &mut Context<'_>, sender: usize, subject: Option<usize>, input: Input) {
        for member in self.everyone().filter(|&member| member != Some(sender)) {
            let course = self.course(member);
            let state = if course.state == UNKNOWN { SILENCE } else { course.state };
            let facts = course.stored.facts(input.sender, member.is_some() && member == subject);
            if let Some(row) = MACHINE.step(state, input.event, facts).filter(|row| row.sends.is_empty()) {
                self.apply(cx, member, (row, state), input);
            }
        }
    }

    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        sender: usize,
        message: &Message<'_>,
        subject: Option<usize>,
        opens: bool,
    ) {
        let kind = message.kind;
        self.talker = None;
        let grantee =
            subject.map(|index| self.ssrc(cx, index)).or(message.talker_ssrc).or(opens.then_some(message.ssrc));
        let input = Input {
            event: Event::Receive(kind),
            facts: Facts::NONE,
            sender: self.ssrc(cx, sender),
            grantee,
            stamp: cx.now,
        };
        if self.devices[sender].1.state == OFFERED && kind != Kind::Request && kind != Kind::PositionRequest {
            self.step(cx, Some(sender), Input { event: Event::Accept, ..input });
        }
        let state = self.devices[sender].1.state;
        let asked = subject.is_some_and(|index| self.devices[index].1.state == PENDING_REQUEST);
        let by_timer = kind == Kind::Request && state & (IN_QUEUE | PENDING_REQUEST) != 0 || state == PENDING_GRANTED;
        let fits = |row: &&Row| match row.event {
            Event::Originate => opens,
            Event::Receive(_) => kind != Kind::Granted || asked,
            Event::Expire(_) => by_timer,
            _ => !opens,
        };
        let usual = match kind {
            _ if opens => START_STOP,
            Kind::Request => SILENCE,
            Kind::Taken => PENDING_REQUEST,
            Kind::PositionRequest => QUEUED,
            _ => HAS_PERMISSION,
        };
        let found = [if opens { usual } else { state }, usual]
            .into_iter()
            .find_map(|state| Some((MACHINE.senders(state, kind).find(fits)?, state)));
        if let Some(found) = found {
            self.apply(cx, Some(sender), found, input);
        }
        if kind == Kind::Granted {
            self.devices[sender].1.has_queue = message.number(field::QUEUE_SIZE).is_some_and(|size| size > 0);
        }
        self.hear(cx, sender, subject, input);
    }

    /// RTP from a member, which is `rightful` unless it may be breaking the rules.
    pub fn on_speech(&mut self, cx: &mut Context<'_>, talker: usize, rightful: bool) {
        let input = Input {
            event: Event::Media,
            facts: Facts::NONE,
            sender: self.ssrc(cx, talker),
            grantee: None,
            stamp: cx.now,
        };
        match self.devices[talker].1.state {
            OFFERED => self.step(cx, Some(talker), Input { event: Event::Accept, ..input }),
            state if state != HAS_PERMISSION && rightful => {
                if let Some(row) = MACHINE.step(HAS_PERMISSION, Event::Voice, Facts::NONE) {
                    self.apply(cx, Some(talker), (row, HAS_PERMISSION), input);
                }
            }
            _ => {}
        }
        self.talker = rightful.then_some(talker).or(self.talker);
        self.hear(cx, talker, None, input);
    }

    fn step(&mut self, cx: &mut Context<'_>, member: Option<usize>, input: Input) {
        let state = self.course(member).state;
        if let Some(row) = MACHINE.step(state, input.event, input.facts) {
            self.apply(cx, member, (row, state), input);
        }
    }

    /// Tells of the expiries that send nothing; gives the time to look again.
    pub fn on_time(&mut self, cx: &mut Context<'_>) -> Nanos {
        let mut next = NEVER;
        for member in self.everyone() {
            let course = self.course(member);
            let talker = self.talker.filter(|&talker| course.stored.current == Some(self.ssrc(cx, talker)));
            let heard = talker.map_or(course.timed, |talker| cx.legs[self.devices[talker].0].uplink_rtp().last());
            let (event, timer, since) = match course.state {
                NO_PERMISSION if heard.at > course.timed.at => (Event::Expire(Timer::T203), Timer::T203, heard),
                NO_PERMISSION => (Event::Expire(Timer::T203), Timer::T203, course.timed),
                OFFERED => (Event::Expire(Timer::T233), Timer::T233, course.timed),
                PENDING_GRANTED if !course.has_queue => (Event::Limit(Timer::T205), Timer::T205, course.timed),
                _ => continue,
            };
            let period = cx.settings.timer(timer);
            // Its next repeat may be one that the capture has missed.
            let certain_at = since.at + period + if timer == Timer::T205 { 2 * period } else { 0 };
            if cx.now.at > certain_at {
                self.step(
                    cx,
                    member,
                    Input { event, facts: Facts::NONE, sender: 0, grantee: None, stamp: since.plus(period) },
                );
            } else {
                next = next.min(certain_at);
            }
        }
        next
    }
}
