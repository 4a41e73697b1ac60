//! The controlling function: its state, and the content of its messages.

mod arbiter;
mod faults;
mod faulty_answers;
mod faulty_turns;
mod habits;
mod interface;

use super::call::Call;
use super::client::Client;
use super::packet::{Message, Person};
use super::plan::{Ports, Talkers};
use super::world::World;
use crate::capture::time::{Nanos, SECOND};
use crate::machine::{State, Timer, general, towards};
use crate::wire::{Kind, NOT_QUEUED, indicator};
use habits::Unacknowledged;

#[derive(Clone, Copy)]
struct Talker {
    index: usize,
    /// The general machine's state as far as it concerns this talker.
    state: State,
    granted_at: Nanos,
    /// Its first and its latest RTP packet.
    media: Option<(Nanos, Nanos)>,
}

pub struct Server {
    pub ssrc: u32,
    pub towards: Vec<State>,
    priorities: Vec<u8>,
    /// The SSRC that each participant's latest grant gave it.
    audio: Vec<u32>,
    /// Who has been told of the present dual floor.
    hears_dual: Vec<bool>,
    revoke_cause: u16,
    started: bool,
    talkers: Vec<Talker>,
    overriding: Option<usize>,
    queue: Vec<usize>,
    number: u16,
    /// Habits, for each leg: its own sequence number, the number of its relayed RTP, and what it has not acknowledged.
    leg_numbers: Vec<u16>,
    relayed: Vec<u16>,
    unacknowledged: Vec<Option<Unacknowledged>>,
    /// The talker whose Release is held back, and until when.
    draining: Option<(usize, Nanos)>,
    /// Who has been told of a talker, and who has been one: until then a capture cannot place or name them.
    has_listened: Vec<bool>,
    has_held: Vec<bool>,
    freed_at: Nanos,
    revoked_at: Nanos,
    last_sent_at: Vec<Nanos>,
    last_asked_at: Vec<Nanos>,
    last_numbers: Vec<Option<u16>>,
    /// Planted faults. Whom it sends nothing, and until when.
    pub mute: Option<(usize, Nanos)>,
    /// Whom it sends no Floor Idle.
    pub untold: Option<usize>,
    /// Whom it tells a position one too good.
    misplaced: Option<usize>,
    /// The timers of a talker that it ignores, and until when.
    neglected: (usize, &'static [Timer], Nanos),
    /// The talker whose hold is a violation if it lasts until then.
    pub overdue: Option<(usize, Nanos)>,
    /// How many more Idles keep their number.
    stuck_idles: u32,
}

impl Server {
    pub fn new(world: &mut World, people: &[Person]) -> Self {
        let size = people.len();
        let starts_anywhere = world.plan.vary && world.plan.ports != Ports::Reused && world.rng.bool();
        let ssrc = if world.rng.bool() { 0x5e5e_0001 } else { world.rng.u32(1..) };
        let number = if starts_anywhere { world.rng.u16(..) | (0xffc0 * u16::from(world.rng.bool())) } else { 0 };
        Self {
            ssrc,
            towards: vec![towards::START_STOP; size],
            priorities: vec![0; size],
            audio: people.iter().map(|person| person.ssrc).collect(),
            hears_dual: vec![false; size],
            revoke_cause: 0,
            started: false,
            talkers: Vec::new(),
            overriding: None,
            queue: Vec::new(),
            number,
            leg_numbers: vec![number; size],
            relayed: people.iter().map(|person| person.ssrc as u16).collect(),
            unacknowledged: vec![None; size],
            draining: None,
            last_numbers: vec![None; size],
            last_sent_at: vec![0; size],
            last_asked_at: vec![0; size],
            freed_at: world.now,
            revoked_at: 0,
            has_listened: vec![false; size],
            has_held: vec![false; size],
            mute: None,
            untold: None,
            misplaced: None,
            neglected: (0, &[], 0),
            overdue: None,
            stuck_idles: 0,
        }
    }

    fn talker(&self, index: usize) -> Option<&Talker> {
        self.talkers.iter().find(|talker| talker.index == index)
    }

    pub fn neglect(&mut self, talker: usize, timers: &'static [Timer], until: Nanos) {
        self.neglected = (talker, timers, until);
    }

    fn is_mute_to(&self, index: usize, now: Nanos) -> bool {
        self.mute.is_some_and(|(muted, until)| muted == index && now < until)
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
        if kind.is_notice() {
            server.number = server.number.wrapping_add(u16::from(server.stuck_idles == 0));
            message.number = Some(server.number);
        }
        if matches!(kind, Kind::Granted | Kind::Taken | Kind::ReleaseMulti) {
            message.about = Some(Person { ssrc: server.audio[about], ..self.people[about] });
        }
        match kind {
            Kind::Granted => {
                message.priority = Some(server.priorities[about]);
                message.duration = Some(self.duration(about, marked));
            }
            Kind::Taken if server.talkers.len() > 1 => {
                message.listed = server.talkers.iter().map(|talker| (self.people[talker.index], 0)).collect()
            }
            Kind::PositionInfo => {
                let position = server.queue.iter().position(|&queued| queued == about);
                let position = position.map(|it| it.saturating_sub(usize::from(server.misplaced == Some(about))));
                (message.position, message.priority) =
                    (Some(position.map_or(NOT_QUEUED, |position| position as u8 + 1)), Some(server.priorities[about]));
            }
            Kind::Revoke => message.cause = Some(server.revoke_cause),
            _ => {}
        }
        message
    }
}
