//! The controlling function.

use super::client::Client;
use super::lapses::OngoingFaults;
use crate::capture::time::{Nanos, SECOND};
use crate::machine::{State, general, towards};
use crate::synth::message::SimulatedMessage;
use crate::synth::person::Person;
use crate::synth::plan::{CallType, Ports};
use crate::synth::world::World;

#[derive(Clone, Copy)]
pub struct Talker {
    pub index: usize,
    /// The general machine's state as far as it concerns this talker.
    pub state: State,
    pub granted_at: Nanos,
    /// Its first and its latest RTP packet.
    pub media: Option<(Nanos, Nanos)>,
}

/// A message that will be sent again unless it is acknowledged first.
#[derive(Clone)]
pub struct Unacknowledged {
    pub message: SimulatedMessage,
    pub sends: u32,
    pub due: Nanos,
}

pub struct Server {
    pub ssrc: u32,
    pub call_type: CallType,
    /// For each participant: the type of call that its dialog has last been given, and how many INVITEs that has had.
    pub signalled_types: Vec<CallType>,
    pub invites: Vec<u32>,
    pub towards: Vec<State>,
    pub priorities: Vec<u8>,
    /// The SSRC that each participant's latest grant gave it.
    pub audio: Vec<u32>,
    /// Who has been told of the present dual floor.
    pub hears_dual: Vec<bool>,
    pub revoke_cause: u16,
    pub started: bool,
    pub talkers: Vec<Talker>,
    pub overriding: Option<usize>,
    pub queue: Vec<usize>,
    pub number: u16,
    /// Habits, for each leg: its own sequence number, and what it has not acknowledged.
    pub leg_numbers: Vec<u16>,
    pub unacknowledged: Vec<Option<Unacknowledged>>,
    /// The talker whose Release is held back, and until when.
    pub draining: Option<(usize, Nanos)>,
    /// Who has been told of a talker, and who has been one: until then a capture cannot place or name them.
    pub has_listened: Vec<bool>,
    pub has_held: Vec<bool>,
    pub freed_at: Nanos,
    /// Whose Release freed the floor then, if one did.
    pub released_by: Option<usize>,
    pub revoked_at: Nanos,
    pub last_sent_at: Vec<Nanos>,
    pub last_asked_at: Vec<Nanos>,
    pub last_numbers: Vec<Option<u16>>,
    pub lapses: OngoingFaults,
}

impl Server {
    pub fn new(world: &mut World, people: &[Person]) -> Self {
        let size = people.len();
        let starts_anywhere = world.plan.vary && world.plan.ports != Ports::Reused && world.rng.bool();
        let ssrc = if world.rng.bool() { 0x5e5e_0001 } else { world.rng.u32(1..) };
        let number = if starts_anywhere { world.rng.u16(..) | (0xffc0 * u16::from(world.rng.bool())) } else { 0 };
        Self {
            ssrc,
            call_type: world.plan.call_type,
            signalled_types: vec![world.plan.call_type; size],
            invites: vec![1; size],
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
            unacknowledged: vec![None; size],
            draining: None,
            last_numbers: vec![None; size],
            last_sent_at: vec![0; size],
            last_asked_at: vec![0; size],
            freed_at: world.now,
            released_by: None,
            revoked_at: 0,
            has_listened: vec![false; size],
            has_held: vec![false; size],
            lapses: OngoingFaults::default(),
        }
    }

    pub fn talker(&self, index: usize) -> Option<&Talker> {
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
