//! A violation that the replay suspects: where, by whom, and on what evidence.

use super::duty::{Omission, UnmetDuty, timer_of};
use super::violation::Violation;
use crate::calls::{Leg, LegKey, Legs, Party, Role, Side};
use crate::capture::time::{Nanos, Stamp};
use crate::machine::participant::TALKING;
use crate::machine::{Event, Machine, States, participant, towards};
use crate::wire::{Kind, Protocol};

/// What a frame that is cited as evidence shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EvidenceRole {
    Grant,
    Release,
    /// The server ends a hold.
    Withdrawal,
    /// The first Floor Idle after a turn.
    Freed,
    FirstMedia,
    LatestMedia,
    Repeat,
    /// The message with the sequence number that it is compared with.
    EarlierNumber,
    AckRequest,
    /// A request enters the queue: one that was passed over, and the one that was served.
    OvertakenQueued,
    GranteeQueued,
    OtherPosition,
    Queued,
    /// A dual floor starts or ends.
    DualChange,
    /// What came into a relay.
    Inbound,
    Arbitrator,
    SdpAnswer,
    SdpOffer,
    /// The latest RTP that a listener was sent, and the first that it should not have been.
    LatestHeard,
    Leaked,
    TimerStart,
    Connect,
    CallEnd,
    /// The same fault, towards another party or beyond a relay.
    Copy,
}

#[derive(Clone, Debug)]
pub struct Suspicion {
    pub violation: Violation,
    pub stamp: Stamp,
    /// The leg, its place in the roster, and the party on it that would be at fault.
    pub leg: LegKey,
    pub leg_id: u32,
    pub by: Party,
    /// What is at the client's end of the leg.
    pub client: Role,
    /// That party is a relay, and may only be passing on another's fault.
    pub relayed: bool,
    /// The leg whose further course bears on it.
    pub evidence_leg: LegKey,
    /// The time of the earliest evidence that it rests on.
    pub since: Nanos,
    pub related: Vec<(u64, EvidenceRole)>,
    /// The states that the party can have been in.
    pub state: Option<(&'static Machine, States)>,
}

impl Suspicion {
    pub fn new(legs: &Legs<'_>, (leg, side): (LegKey, Side), violation: Violation, stamp: Stamp) -> Self {
        let (leg_id, by, relayed) = (legs[leg].id(), legs[leg].party(side), legs[leg].is_relay(side));
        let client = legs[leg].role(Side::Client);
        Self {
            violation,
            stamp,
            leg,
            leg_id,
            by,
            client,
            relayed,
            evidence_leg: leg,
            since: stamp.at,
            related: Vec::new(),
            state: None,
        }
    }

    /// A duty on an on-network leg has not been met.
    pub fn of_unmet_duty(legs: &Legs<'_>, key: LegKey, unmet: UnmetDuty) -> Self {
        let leg = &legs[key];
        let UnmetDuty { omission, by, found_in, stamp: asked, .. } = unmet;
        let frames = unmet.frames.clone();
        // An Ack of another type is a wrong answer if one was surely owed, and otherwise only unsolicited. A talker
        // owes none for a Floor Idle or Taken, but would have sent no Ack at all.
        let (violation, stamp) = match (omission, unmet.misnamed) {
            (Omission::MissingAck(kind), Some((named, stamp))) if unmet.excusing_states & !TALKING == 0 => {
                (Violation::AckTypeMismatch { named, asked: kind, duty: unmet }, stamp)
            }
            (_, Some((named, stamp))) => (Violation::UnsolicitedAck { named, in_place_of: Some(unmet) }, stamp),
            (_, None) => (Violation::UnmetDuty(unmet), asked),
        };
        let suspicion = Self::new(legs, (key, by), violation, stamp).since(asked.at);
        let suspicion = suspicion.citing(EvidenceRole::AckRequest, [asked.frame]).citing(EvidenceRole::Repeat, frames);
        match (omission, by) {
            (Omission::MissingAck(kind), Side::Client) if kind.spec().protocol == Protocol::Floor => {
                suspicion.in_state(&participant::MACHINE, participant::MACHINE.able(found_in, Event::Receive(kind)))
            }
            _ if let Some(kind) = omission.unanswered_message()
                && let Some(by) = awaited_server(legs, leg, kind, asked.at) =>
            {
                Self { by, ..suspicion.in_state(&towards::MACHINE, found_in) }
            }
            _ if omission.unanswered_message().is_some() || omission == Omission::MissingRevoke => {
                suspicion.in_state(&towards::MACHINE, found_in)
            }
            (Omission::RelayNotForwarded(_), Side::Client) => {
                suspicion.not_relayed().with_evidence_leg(leg.lower().unwrap_or(key))
            }
            (Omission::RelayNotForwarded(_), Side::Server) => suspicion.not_relayed(),
            _ => suspicion,
        }
    }

    /// Whether the suspected party is an off-network device.
    pub fn is_by_device(&self) -> bool {
        self.by.role == Role::OffNetwork
    }

    /// Whether the leg has a party at each end, which that of an off-network device or an MBMS subchannel has not.
    pub fn is_on_unicast_leg(&self) -> bool {
        !matches!(self.client, Role::OffNetwork | Role::Subchannel)
    }

    pub fn with_evidence_leg(self, evidence_leg: LegKey) -> Self {
        Self { evidence_leg, ..self }
    }

    /// It rests on what has passed since then.
    pub fn since(self, since: Nanos) -> Self {
        Self { since, ..self }
    }

    /// It is the relay's own doing.
    pub fn not_relayed(self) -> Self {
        Self { relayed: false, ..self }
    }

    pub fn in_state(self, machine: &'static Machine, states: States) -> Self {
        Self { state: Some((machine, states)), ..self }
    }

    /// Adds evidence. Frame 0 stands for none.
    pub fn citing(mut self, clue: EvidenceRole, frames: impl IntoIterator<Item = u64>) -> Self {
        let own = self.stamp.frame;
        self.related.extend(frames.into_iter().filter(|&frame| frame != own && frame != 0).map(|frame| (frame, clue)));
        self
    }
}

/// The server above a leg's relay, if the relay has passed a message up since then and has had no answer to pass down.
fn awaited_server(legs: &Legs<'_>, leg: &Leg, kind: Kind, since: Nanos) -> Option<Party> {
    let (upper, answers) = (legs.get(leg.upper()?)?, participant::MACHINE.stoppers(timer_of(kind)));
    let is_waiting = |above: &Leg| {
        let asked = above.history().latest(kind);
        asked.at >= since && !Kind::all().any(|it| answers.has(it) && above.history().latest(it).is_after(asked))
    };
    let mut above = upper.served_participants().iter().filter_map(|&key| legs.get(key)).chain([upper]);
    above.any(is_waiting).then(|| upper.party(Side::Server))
}
