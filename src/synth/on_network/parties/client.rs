//! A client and its user.

use crate::capture::time::Nanos;
use crate::machine::participant::{MACHINE, START_STOP};
use crate::machine::{Event, Facts, Guard, Row, State, session};
use crate::synth::fault::Fault;
use crate::synth::packet::Packet;
use crate::synth::person::{HIGH_PRIORITY, ORDINARY_PRIORITY, Person};
use crate::synth::plan::CallType;
use crate::synth::world::World;
use crate::wire::Kind;

pub struct Client {
    pub state: State,
    /// Raised to cancel what the user was going to do, and the speech that was going to follow.
    pub plans: u32,
    pub burst: u32,
    /// Behaves as the earliest texts have it.
    pub legacy: bool,
    pub priority: u8,
    /// The type of call as SIP has last given it to this client.
    pub call_type: CallType,
    pub dual: bool,
    /// Its request was denied, and its user has not let go yet.
    pub holds_button: bool,
    /// The SSRC and the last number of its RTP.
    pub audio: u32,
    pub sequence: u16,
    /// When it sent the first packet of this burst, if it has.
    pub burst_at: Option<Nanos>,
    /// When the speech of its latest packet was sampled.
    pub spoken_at: Nanos,
    pub has_stopped_media: bool,
    /// It speaks until then, except for a pause.
    pub speaks_until: Nanos,
    pub pause: (Nanos, Nanos),
    /// What came before the 200 OK.
    pub stored: Vec<Packet>,
    /// The fault that it is in the middle of, and the kind of message that this concerns.
    pub misbehaving: Option<(Fault, Kind)>,
    /// The defect that the repeats of its last message have too.
    pub repeated_defect: Option<Fault>,
    pub last_heard: (Kind, Option<Person>),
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
            call_type: world.plan.call_type,
            dual: false,
            holds_button: false,
            audio: ssrc,
            sequence: world.rng.u16(..),
            burst_at: None,
            spoken_at: 0,
            has_stopped_media: false,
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

    pub fn procedure(&self, event: Event, facts: Facts) -> Option<&'static Row> {
        let facts = facts.with(Guard::Legacy, self.legacy).with(Guard::Preemptive, self.priority == HIGH_PRIORITY);
        MACHINE.step(self.state, event, facts)
    }
}
