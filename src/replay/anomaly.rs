//! What the replay saw go wrong, as plain values. `rules` gives each its name, text and severity.

use super::Role;
use crate::capture::Endpoint;
use crate::capture::time::{Nanos, Stamp};
use crate::machine::{Machine, States, Timer};
use crate::wire::Kind;
use std::cell::Cell;
use std::rc::Rc;

#[derive(Clone, Debug, PartialEq)]
pub enum What {
    WrongDirection(Kind),
    MissingAck {
        kind: Kind,
        sends: usize,
    },
    AckTypeMismatch {
        named: Kind,
        outstanding: Kind,
    },
    AckSourceMismatch {
        source: u16,
        named: Kind,
    },
    UnsolicitedAck(Kind),
    StaleSequence {
        kind: Kind,
        number: u16,
        last: u16,
    },
    IdleNotRenumbered(u16),
    IllegalSend(Kind),
    /// A message that exists on-network only.
    NotOffNetwork(Kind),
    DoubleGrant {
        holder: Endpoint,
    },
    UnsolicitedGrant,
    TakenWrongParty {
        named: String,
        holder: Endpoint,
    },
    MissingTaken {
        listener: Endpoint,
    },
    QueueOrder {
        overtaken: Endpoint,
    },
    /// The floor was taken from a talker in mid-burst, with no Release or Revoke.
    FloorWithdrawn(Kind),
    Unanswered {
        kind: Kind,
        sends: u32,
    },
    TooManyRepeats {
        kind: Kind,
        timer: Timer,
        limit: u32,
    },
    RepeatsTooLong {
        kind: Kind,
        span: Nanos,
    },
    MediaWithoutFloor,
    RevokeIgnored {
        talked: Nanos,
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
    TrackInfoNotAdded(Kind),
    TrackInfoNotRemoved(Kind),
    RelayKeptAckBit(Kind),
    NotForwarded(Kind),
    MbmsAckBit(Kind),
    MbmsDuplicate {
        kind: Kind,
        number: u16,
        last: u16,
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
    QueueingNotNegotiated,
    MessageAfterRelease {
        kind: Kind,
        after: Nanos,
    },
    /// A Disconnect names another session than the Connect did.
    SessionMismatch,
    Encrypted {
        keys_tried: usize,
    },
}

/// What a frame that is cited as evidence shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clue {
    Grant,
    Release,
    /// The server ends a hold.
    Withdrawal,
    FirstMedia,
    LatestMedia,
    Repeat,
    /// The message with the sequence number that it is compared with.
    EarlierNumber,
    AckRequest,
    /// A request enters the queue: the one that was passed over, and the one that was served.
    OvertakenQueued,
    GranteeQueued,
    /// A dual floor starts or ends.
    DualChange,
    /// What came into a relay.
    Inbound,
    Arbitrator,
    SdpAnswer,
    Connect,
    CallEnd,
    /// The same fault, towards another party or beyond a relay.
    Copy,
}

/// A party at one end of a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Party {
    pub address: Endpoint,
    pub role: Role,
}

#[derive(Clone, Debug)]
pub struct Anomaly {
    pub what: What,
    pub stamp: Stamp,
    pub related: Vec<(u64, Clue)>,
    pub leg: u32,
    pub by: Party,
    /// The states that the party at fault can have been in.
    pub state: Option<(&'static Machine, States)>,
    /// A packet that the capture lacks could explain it.
    pub rests_on_absence: bool,
    /// Something legal that no capture shows could explain it; says what.
    pub doubt: Option<&'static str>,
    /// The party is a relay, and may only be passing on another's fault.
    pub relayed: bool,
    /// Shared by two copies that wait on two legs: whether one of them has had its proof.
    pub twin: Option<Rc<Cell<bool>>>,
}

impl Anomaly {
    /// One that rests on packets that are there.
    pub fn new(what: What, stamp: Stamp, leg: u32, by: Party) -> Self {
        let (state, doubt, twin) = (None, None, None);
        Self { what, stamp, related: Vec::new(), leg, by, state, rests_on_absence: false, doubt, relayed: false, twin }
    }

    pub fn unless_lost(self) -> Self {
        Self { rests_on_absence: true, ..self }
    }

    pub fn doubting(self, doubt: Option<&'static str>) -> Self {
        Self { doubt: self.doubt.or(doubt), ..self }
    }

    /// Two copies, of which only the second to be proven counts.
    pub fn twins(self) -> [Self; 2] {
        let first = Self { twin: Some(Rc::default()), ..self };
        [first.clone(), first]
    }

    /// This copy has had its proof. Says whether the other has yet to.
    pub fn awaits_twin(&self) -> bool {
        self.twin.as_ref().is_some_and(|proven| !proven.replace(true))
    }

    pub fn in_state(self, machine: &'static Machine, states: States) -> Self {
        Self { state: Some((machine, states)), ..self }
    }

    /// Adds evidence. Frame 0 stands for none.
    pub fn citing(mut self, clue: Clue, frames: impl IntoIterator<Item = u64>) -> Self {
        let own = self.stamp.frame;
        self.related.extend(frames.into_iter().filter(|&frame| frame != own && frame != 0).map(|frame| (frame, clue)));
        self
    }
}
