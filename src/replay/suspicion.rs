//! What does not fit the machines, as plain values. `rules` weighs the doubts about each, and puts it in words.

use super::duty::{Owed, UnmetDuty, timer_of};
use crate::calls::{IdentityViolation, Leg, LegKey, Legs, Party, Role, Side};
use crate::capture::Endpoint;
use crate::capture::time::{Nanos, Stamp};
use crate::machine::{Event, Machine, States, Timer, participant, towards};
use crate::wire::{Kind, Protocol};

#[derive(Clone, Debug, PartialEq)]
pub enum Violation {
    /// A duty was not met.
    Unmet(UnmetDuty),
    Misfit(IdentityViolation),
    UnsolicitedAck(Kind),
    /// A number that is not ahead. One that is `resent` is an old message again, with the ack bit.
    StaleSequence {
        kind: Kind,
        number: u16,
        last: u16,
        resent: bool,
    },
    IdleNotRenumbered(u16),
    /// No state that the sender can be in lets it send this.
    ClientSend(Kind),
    ServerSend(Kind),
    /// A message that exists on-network only.
    NotOffNetwork(Kind),
    /// A Granted, Deny or Queue Position Info with no request.
    Unasked(Kind),
    /// A Deny or a Queue Position Info that has the floor as taken, while it is free.
    FloorIsFree {
        kind: Kind,
        cause: Option<u16>,
    },
    /// A Deny or a Revoke that has its recipient as the only participant.
    NotAlone {
        kind: Kind,
        other: Endpoint,
    },
    RevokedTooSoon {
        granted: u16,
        after: Nanos,
    },
    /// A Revoke for want of permission, to the holder.
    RevokedAsIntruder,
    /// The witness is the first holder. With `rival`, the grants are so close that either may be the older.
    DoubleGrant {
        holder: Endpoint,
        is_talking: bool,
        rival: Option<LegKey>,
    },
    /// A Floor Idle to a listener while the witness holds the floor.
    IdleWhileHeld {
        holder: Endpoint,
    },
    /// A Floor Taken names the witness, who has no grant.
    NamesListener {
        named: String,
        holder: Option<Endpoint>,
    },
    /// A Floor Taken names someone outside the capture, while the witness holds the floor.
    NamesStranger {
        named: String,
        holder: Endpoint,
    },
    TakenToTalker,
    /// The Floor Indicator bits for the type of call.
    CallTypes {
        granted: u16,
        taken: u16,
    },
    QueueOrder {
        overtaken: Endpoint,
    },
    QueueDropped {
        queued: Endpoint,
    },
    SamePosition {
        position: u8,
        other: Endpoint,
    },
    /// The floor was taken from a talker in mid-burst, with no Release or Revoke.
    /// From one that `is_talking`, or else has only just been granted.
    FloorWithdrawn {
        kind: Kind,
        is_talking: bool,
    },
    /// Unless they keep a known `pace`, the sends may be a user's and not a timer's.
    TooManyRepeats {
        kind: Kind,
        timer: Timer,
        limit: u32,
        has_pace: bool,
    },
    RepeatsTooLong {
        kind: Kind,
        span: Nanos,
    },
    /// With `may_hold`, only a grant from before the capture would allow it.
    MediaWithoutFloor {
        may_hold: bool,
        /// The capture has just begun, it has been sent no Floor Idle or Taken, and only the SSRC says whose RTP it is.
        is_untold: bool,
    },
    SpeechSsrc {
        found: u32,
        granted: u32,
    },
    /// `deadline` is that of its Release; `None` while T3 is not known.
    RevokeIgnored {
        talked: Nanos,
        deadline: Option<Nanos>,
    },
    TalkTimeExceeded {
        granted: u16,
        talked: Nanos,
    },
    FloorNotFreed {
        holder: Endpoint,
        silent: Nanos,
        limit: Nanos,
    },
    DualBitMissing(Kind),
    TrackInfoNotRemoved(Kind),
    RelayKeptAckBit(Kind),
    MbmsAckBit(Kind),
    /// It comes `after_pause` in which a Map may have been lost.
    MbmsDuplicate {
        kind: Kind,
        number: u16,
        last: u16,
        after_pause: bool,
    },
    /// A message that belongs on unicast went on the subchannel.
    NotForSubchannel(Kind),
    GrantFromNonArbitrator {
        arbitrator: Endpoint,
    },
    PriorityAboveNegotiated {
        asked: u8,
        limit: u8,
    },
    /// Without `mc_priority` it has the default priority, and it has asked for two.
    TwoPriorities([u8; 2]),
    QueueingNotNegotiated,
    /// A non-controlling function does not offer the queueing that it was offered.
    QueueingNotPassedOn,
    /// The witness was not sent so much of a burst that went on `until` then.
    SpeechLost {
        part: MissingPart,
        spoken: Nanos,
        missed: Nanos,
        until: Nanos,
    },
    /// The RTP of the witness goes to `listener`, which `is_echo` if that is the witness itself.
    SpeechLeaked {
        listener: Endpoint,
        is_echo: bool,
    },
    /// A turn of this length in which the listener was sent no RTP.
    SilentTurn(Nanos),
    /// A stated timer has run for another time, so many `times` in a row.
    TimerRan {
        timer: Timer,
        ran: Nanos,
        times: u32,
        /// Something other than the timer can have sent the message then.
        may_be_chance: bool,
    },
    /// A Floor Granted announces another time than the stated one.
    Duration {
        timer: Timer,
        granted: u16,
    },
    /// An off-network device takes the floor after fewer requests than are stated.
    TooFewRepeats {
        timer: Timer,
        sends: u32,
    },
    /// An off-network device talks for longer than T206 and T207 together.
    TalksOn(Nanos),
}

/// Which part of a burst a listener lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MissingPart {
    All,
    Start,
    Later,
}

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
    pub what: Violation,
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
    pub fn new(legs: &Legs<'_>, (leg, side): (LegKey, Side), what: Violation, stamp: Stamp) -> Self {
        let (leg_id, by, relayed) = (legs[leg].id(), legs[leg].party(side), legs[leg].is_relay(side));
        let client = legs[leg].role(Side::Client);
        Self {
            what,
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
        let (by, frames, found_in, leg) = (unmet.by, unmet.frames.clone(), unmet.found_in, &legs[key]);
        let (owed, asked, stamp) = (unmet.owed, unmet.stamp, unmet.misnamed.map_or(unmet.stamp, |(_, stamp)| stamp));
        let suspicion = Self::new(legs, (key, by), Violation::Unmet(unmet), stamp).since(asked.at);
        let suspicion = suspicion.citing(EvidenceRole::AckRequest, [asked.frame]).citing(EvidenceRole::Repeat, frames);
        match (owed, by) {
            (Owed::Ack(kind), Side::Client) if kind.spec().protocol == Protocol::Floor => {
                suspicion.in_state(&participant::MACHINE, participant::MACHINE.able(found_in, Event::Receive(kind)))
            }
            (Owed::Answer(kind), _) if let Some(by) = awaited_server(legs, leg, kind, asked.at) => {
                Self { by, ..suspicion.in_state(&towards::MACHINE, found_in) }
            }
            (Owed::Answer(_) | Owed::Rebuke, _) => suspicion.in_state(&towards::MACHINE, found_in),
            (Owed::Forward(_), Side::Client) => suspicion.not_relayed().with_evidence_leg(leg.lower().unwrap_or(key)),
            (Owed::Forward(_), Side::Server) => suspicion.not_relayed(),
            _ => suspicion,
        }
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
