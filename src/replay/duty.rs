//! Duties: the messages that a procedure obliges a party to send.
//!
//! A `Duty` waits in a `Ledger` until a message meets it. A duty that is not met leaves the ledger as an `UnmetDuty`,
//! and `rules` decides whether that is a fault.
//!
//! Two terms belong to duties:
//!
//! - A **run** is a message with its repeats. Each send creates a duty, and the duties of a run are met or reported
//!   together.
//! - The **excusing states** of a duty are the states that the party is in if the procedure did not apply, so that
//!   nothing was owed. A duty without excusing states is certain.

mod ledger;

pub use ledger::Ledger;

use crate::calls::Side;
use crate::capture::time::{Nanos, Stamp};
use crate::machine::{Kinds, States, Timer};
use crate::rule::Rule;
use crate::wire::Kind;

/// What is missing if a duty is not met. A duty is known by its omission, and each variant has the name of its rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Omission {
    /// No Ack for a message of this kind that has the ack bit.
    MissingAck(Kind),
    /// No answer to a Floor Request, or to an implicit request that the SDP answer has accepted.
    UnansweredRequest {
        is_implicit: bool,
    },
    /// Of `unanswered-request`: no answer to the implicit request of an upgrade.
    UnansweredUpgrade,
    /// Of `missing-ack`: no Acknowledgement from a client without a call, for a Connect that lacks the ack bit.
    UnansweredConnect,
    /// Of `missing-revoke`: no Floor Revoke to the holder when another's upgrade to an emergency call asks for the
    /// floor.
    MissingPreemption,
    UnansweredRelease,
    UnansweredPositionRequest,
    /// No Floor Taken to a listener when the floor is granted, or to a participant who joins while another talks.
    MissingTaken {
        to_late_joiner: bool,
    },
    /// No Floor Idle to a listener when the floor is freed.
    MissingIdle,
    /// No Floor Release from a talker who is revoked.
    MissingRelease,
    /// No Floor Revoke to a participant who sends RTP without the floor.
    MissingRevoke,
    /// No Floor Revoke to a talker whose time is up.
    TalkTimeExceeded,
    /// The repeats on a timer stop after so many `sends`, short of its counter.
    RetransmitLimit {
        timer: Timer,
        sends: u32,
    },
    /// A timer is never seen to run out.
    TimerMismatch {
        timer: Timer,
        sends: u32,
    },
    /// A message of this kind does not come out of the other side of a relay.
    RelayNotForwarded(Kind),
    /// No Disconnect to a client that has refused a Connect.
    MissingDisconnect,
    /// Of `missing-idle` or `missing-taken`: no message of this kind when the overriding talker has released.
    UntoldOfDualFloorEnd(Kind),
    MissingReleaseMultiTalker,
    /// No result to the user who has asked to cancel queued requests, or no notification to one whose request is
    /// removed.
    UnansweredCancel {
        is_notification: bool,
    },
    /// Of `missing-release`: no Floor Release from a queued participant when C104 has reached its limit.
    MissingReleaseAtLimit,
}

impl Omission {
    /// No answer to a Floor Request, a Floor Release or else a Floor Queue Position Request.
    pub fn of_answer_to(kind: Kind) -> Self {
        match kind {
            Kind::Request => Self::UnansweredRequest { is_implicit: false },
            Kind::Release => Self::UnansweredRelease,
            _ => Self::UnansweredPositionRequest,
        }
    }

    /// The participant's message that lacks an answer, if the omission is of that sort. An implicit request is no
    /// message.
    pub fn unanswered_message(self) -> Option<Kind> {
        match self {
            Self::UnansweredRequest { is_implicit: false } => Some(Kind::Request),
            Self::UnansweredRelease => Some(Kind::Release),
            Self::UnansweredPositionRequest => Some(Kind::PositionRequest),
            _ => None,
        }
    }

    /// Whether what is missing is a party's immediate reaction to a message on its leg.
    pub fn is_of_answer(self) -> bool {
        matches!(self, Self::MissingAck(_)) || self.unanswered_message().is_some()
    }

    /// Nothing is sent at the expiry of a timer that has had so many `sends`. Once a repeat has shown that the timer
    /// runs, the fault lies with its counter.
    pub fn of_expiry(timer: Timer, sends: u32) -> Self {
        if sends > 1 && timer.default_limit().is_some() {
            Self::RetransmitLimit { timer, sends }
        } else {
            Self::TimerMismatch { timer, sends }
        }
    }

    /// The timer at whose expiry nothing is sent, if the omission is of that sort.
    pub fn timer(self) -> Option<Timer> {
        match self {
            Self::RetransmitLimit { timer, .. } | Self::TimerMismatch { timer, .. } => Some(timer),
            Self::MissingReleaseAtLimit => Some(Timer::T104),
            _ => None,
        }
    }

    /// The rules that count as passed when the duty is met.
    pub fn rules(self) -> &'static [Rule] {
        match self {
            Self::MissingAck(_) | Self::UnansweredConnect => &[Rule::MissingAck],
            Self::UnansweredRequest { .. } | Self::UnansweredUpgrade => &[Rule::UnansweredRequest],
            Self::UnansweredRelease => &[Rule::UnansweredRelease],
            Self::UnansweredPositionRequest => &[Rule::UnansweredPositionRequest],
            Self::MissingTaken { .. } => &[Rule::MissingTaken],
            Self::MissingIdle => &[Rule::MissingIdle],
            Self::MissingRelease => &[Rule::MissingRelease, Rule::RevokeIgnored],
            Self::MissingRevoke | Self::MissingPreemption => &[Rule::MissingRevoke],
            Self::TalkTimeExceeded => &[Rule::TalkTimeExceeded],
            Self::RetransmitLimit { .. } => &[Rule::RetransmitLimit],
            Self::TimerMismatch { .. } => &[Rule::TimerMismatch],
            Self::RelayNotForwarded(_) => &[Rule::RelayNotForwarded],
            Self::MissingDisconnect => &[Rule::MissingDisconnect],
            Self::UntoldOfDualFloorEnd(Kind::Idle) => &[Rule::MissingIdle],
            Self::UntoldOfDualFloorEnd(_) => &[Rule::MissingTaken],
            Self::MissingReleaseMultiTalker => &[Rule::MissingReleaseMultiTalker],
            Self::UnansweredCancel { .. } => &[Rule::UnansweredCancel],
            Self::MissingReleaseAtLimit => &[Rule::MissingRelease],
        }
    }
}

/// The timer that repeats a participant's message until it is answered: a Floor Request, a Floor Release or else a
/// Floor Queue Position Request.
pub fn repeat_timer_of(kind: Kind) -> Timer {
    match kind {
        Kind::Request => Timer::T101,
        Kind::Release => Timer::T100,
        _ => Timer::T104,
    }
}

/// A Floor Ack that names a type of message for which no Ack was asked.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WrongAck {
    pub named: Kind,
    pub stamp: Stamp,
}

/// A message that one end of a leg has yet to send.
#[derive(Clone, Copy, Debug)]
pub struct Duty {
    omission: Omission,
    /// The end of the leg that owes the message.
    by: Side,
    /// The packet that has caused the duty.
    stamp: Stamp,
    due: Nanos,
    /// The messages that meet the duty. An Ack, or a message on another leg, is matched by other means.
    met_by: Kinds,
    /// The number of the run that the causing message belongs to.
    run: u32,
    /// The states that the owing party can have been in when the duty arose.
    found_in: States,
    excusing_states: States,
    /// The messages that have passed on the leg within the in-flight window after the cause.
    crossed_by: Kinds,
    /// All messages that have passed on the leg since the cause.
    followed_by: Kinds,
    /// An Ack of another type that seems to be meant for the causing message.
    wrong_ack: Option<WrongAck>,
    /// True if the causing message has a new sequence number. Each message of such a run is owed an Ack of its own.
    is_renumbered: bool,
    /// True if this duty was not met, but a repeat has made that good.
    is_made_good_by_repeat: bool,
}

impl Duty {
    /// A certain duty of the end `by`, which the packet `stamp` has caused.
    pub fn new(omission: Omission, by: Side, stamp: Stamp, due: Nanos) -> Self {
        Self {
            omission,
            by,
            stamp,
            due,
            met_by: Kinds::NONE,
            run: 0,
            found_in: 0,
            excusing_states: 0,
            crossed_by: Kinds::NONE,
            followed_by: Kinds::NONE,
            wrong_ack: None,
            is_renumbered: false,
            is_made_good_by_repeat: false,
        }
    }

    pub fn met_by(self, met_by: Kinds) -> Self {
        Self { met_by, ..self }
    }

    pub fn in_run(self, run: u32) -> Self {
        Self { run, ..self }
    }

    pub fn renumbered(self, is_renumbered: bool) -> Self {
        Self { is_renumbered, ..self }
    }

    pub fn found_in(self, found_in: States) -> Self {
        Self { found_in, ..self }
    }

    pub fn excused_in(self, excusing_states: States) -> Self {
        Self { excusing_states, ..self }
    }

    pub fn due(&self) -> Nanos {
        self.due
    }

    fn is_certain(&self) -> bool {
        self.excusing_states == 0
    }

    fn is_in_run_of(&self, other: &Self) -> bool {
        self.omission == other.omission && self.by == other.by && self.run == other.run
    }
}

/// Why the replay has stopped waiting for a duty to be met.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DutyEnding {
    Overdue,
    /// The call or the capture has ended before the deadline.
    EndedEarly,
    /// Something has happened that the capture does not show.
    Lost,
}

/// The duties of one run, none of which was met.
#[derive(Clone, Debug, PartialEq)]
pub struct UnmetDuty {
    pub omission: Omission,
    /// The end of the leg that owed the message.
    pub by: Side,
    /// The send that stands for the run: the first that drew a wrong Ack, or else the first whose duty is certain, or
    /// else the first. `found_in`, `excusing_states` and `wrong_ack` are those of this send.
    pub stamp: Stamp,
    /// The time of the last send.
    pub last_at: Nanos,
    /// The frames of all sends.
    pub frames: Vec<u64>,
    /// How many of the sends have no excusing states.
    pub certain_sends: usize,
    /// The states that the owing party can have been in when the duty arose.
    pub found_in: States,
    pub excusing_states: States,
    /// The messages that passed within the in-flight window after the last send.
    pub crossed_by: Kinds,
    /// The messages that passed since the first send.
    pub followed_by: Kinds,
    pub wrong_ack: Option<WrongAck>,
    /// True if a repeat has made the omission good, for the send that stands for the run and for every certain one.
    pub is_made_good_by_repeat: bool,
    pub ending: DutyEnding,
}
