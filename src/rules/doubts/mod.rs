//! Every reason why a suspicion may be no fault, and which of them bears on which suspicion. The files beside this
//! one have the doubts by their kind.
//!
//! A suspicion becomes a finding once all its doubts are ruled out. If an Ack was not demanded, the reason is one of
//! those that `of` lists for `Owed::Ack`, and the report counts it under `not_checked` by its name.

mod evidence;

mod capture;
mod crossings;
mod hang_ups;
mod mbms;
mod sdp;
mod senders;
mod speech;
mod text;
mod timers;

pub use evidence::{Doubt, DoubtResult, Evidence};

use crate::calls::{BETWEEN_CALLS, IdentityViolation, JOINING_NUMBERS, Leg, Role};
use crate::machine::Timer;
use crate::replay::{Owed, Suspicion, Violation};
use crate::wire::Kind::*;
use {capture::*, crossings::*, hang_ups::*, mbms::*, sdp::*, senders::*, speech::*, text::*, timers::*};

/// The doubts about a suspicion. Those in `ALWAYS` come on top.
pub fn of(suspicion: &Suspicion) -> &'static [&'static Doubt] {
    // An off-network device and an MBMS subchannel have no peer.
    let is_on_leg = !matches!(suspicion.client, Role::OffNetwork | Role::Subchannel);
    match suspicion.what {
        Violation::Unmet(ref unmet) => match unmet.owed {
            _ if suspicion.by.role == Role::OffNetwork => &[&SIDELINK],
            Owed::Ack(_) if unmet.misnamed.is_some() => &[&ONE_DIRECTION, &ACK_MAY_FOLLOW],
            Owed::Ack(_) => &[
                &ASTRAY,
                &DEADLINE,
                &NO_PROCEDURE,
                &ONE_DIRECTION,
                &HUNG_UP,
                &STILL_TALKING,
                &STAND_IN,
                &OVERTAKEN_BY_MBMS,
                &KEPT_RELEASE,
                &UNCONFIRMED,
                &REPEATED,
                &ANOTHER_CALL,
            ],
            Owed::Answer(_) => &[
                &ASTRAY,
                &DEADLINE,
                &DISCARDED,
                &CROSSED,
                &PENDING_REVOKE,
                &GRANTED_LATE,
                &ONE_DIRECTION,
                &HUNG_UP,
                &MBMS_ANSWER,
                &ANOTHER_CALL,
            ],
            Owed::Notice(_) => &[&SENDS_MEDIA, &LEFT, &MBMS, &REPEATED, &MIXED_CALLS, &ANOTHER_CALL],
            Owed::ImplicitAnswer => &[&OVERDUE, &NO_FLOOR_CONTROL, &MBMS_STATE, &SLOW_SET_UP],
            Owed::Greeting => &[&OVERDUE, &LEFT, &MBMS_STATE, &MIXED_CALLS, &ANOTHER_CALL],
            Owed::Rebuke => {
                &[&OVERDUE, &ONE_DIRECTION, &NAMESAKE, &STILL_SERVED, &MBMS_STATE, &PASSED_UP, &ANOTHER_CALL]
            }
            Owed::Expiry(..) if !is_on_leg => &[&STILL_RUNNING, &ONE_SEND, &ANOTHER_CALL],
            Owed::Expiry(Timer::T20, _) => &[
                &ASTRAY,
                &ONE_DIRECTION,
                &MAY_HAVE_SPOKEN,
                &STILL_RUNNING,
                &ONE_SEND,
                &TIMED_BY_ANOTHER,
                &ANOTHER_CALL,
            ],
            Owed::Expiry(..) => &[&ASTRAY, &ONE_DIRECTION, &STILL_RUNNING, &ONE_SEND, &TIMED_BY_ANOTHER, &ANOTHER_CALL],
            Owed::Release => &[&OVERDUE, &NO_PROCEDURE, &LATE_RELEASE, &HUNG_UP, &RELAY, &ANOTHER_CALL],
            Owed::Forward(_) => &[&OVERDUE, &NOT_SERVED, &MBMS_RELAY],
            Owed::Disconnect | Owed::Revoke => &[&OVERDUE, &ONE_DIRECTION],
        },
        Violation::Misfit(IdentityViolation::Direction(_)) => &[&DIRECTION],
        Violation::Misfit(IdentityViolation::AfterEnd { .. }) => &[&NEXT_CONNECT],
        Violation::Misfit(IdentityViolation::HeaderSsrc { is_talkers: false, .. }) => &[&SET_UP],
        Violation::Misfit(IdentityViolation::Port { .. }) => &[&ANSWER_MAY_FOLLOW],
        Violation::Misfit(IdentityViolation::NoChannel { .. }) | Violation::TwoPriorities(_) => &[&UNCONFIRMED],
        Violation::SpeechLost { .. } if !is_on_leg => &[&NO_DOWNLINK, &UNPLACED, &STOPS_LISTENING, &ANOTHER_CALL],
        Violation::SpeechLost { .. } => {
            &[&NO_DOWNLINK, &UNPLACED, &STOPPED_EARLIER, &STOPS_LISTENING, &MBMS, &MIXED_CALLS, &ANOTHER_CALL]
        }
        Violation::SilentTurn(_) => &[&NO_DOWNLINK, &UNPLACED, &MBMS, &ANOTHER_CALL],
        Violation::SpeechLeaked { is_echo: true, .. } => {
            &[&MAY_HAVE_SPOKEN, &FOR_NEIGHBOUR, &MIXED_CALLS, &DUAL_FLOOR, &MBMS_STATE, &ANOTHER_CALL]
        }
        Violation::SpeechLeaked { .. } => &[&NAMESAKE, &MIXED_CALLS, &ANOTHER_CALL],
        Violation::TimerRan { .. } if !is_on_leg => &[&BY_CHANCE, &POLLS, &ANOTHER_CALL],
        Violation::TimerRan { .. } => {
            &[&ONE_DIRECTION, &BY_CHANCE, &POLLS, &TIMED_BY_ANOTHER, &OPENS_CALL, &ANOTHER_CALL]
        }
        Violation::Duration { .. } => &[&MBMS_STATE, &ANOTHER_CALL],
        Violation::UnsolicitedAck(_) => &[&PEER_UNSEEN],
        Violation::StaleSequence { .. } => &[&REJOINED, &OTHER_COUNTER],
        Violation::ClientSend(Taken) if suspicion.by.role == Role::OffNetwork => &[&OVERTAKEN_BY_RELEASE],
        Violation::ClientSend(_) if suspicion.by.role == Role::OffNetwork => &[],
        Violation::ClientSend(_) => &[&UNCONFIRMED, &ANSWER_TELLS, &ANOTHER_CALL],
        Violation::ServerSend(_) => &[&SWAPPED, &RELAY, &MBMS_STATE, &MIXED_CALLS, &ANOTHER_CALL],
        Violation::RevokedAsIntruder => {
            &[&TWO_HOLDERS, &SWAPPED, &GRANT_AMID_NOTICE, &RELAY, &MBMS_STATE, &ANOTHER_CALL]
        }
        Violation::Unasked(Granted) => &[&ONE_DIRECTION, &ANOTHER_CALL],
        Violation::Unasked(_) => &[&ONE_DIRECTION, &IMPLICIT, &ANOTHER_CALL],
        Violation::FloorIsFree { .. } => {
            &[&TAKEN_ON_ITS_WAY, &TAKEN_BEFORE, &MBMS_STATE, &NOT_PASSED_ON, &MIXED_CALLS, &ANOTHER_CALL]
        }
        Violation::NotAlone { .. } => &[&LEFT, &MIXED_CALLS, &ANOTHER_CALL],
        Violation::RevokedTooSoon { .. } => &[&NOT_PASSED_ON, &OTHER_TURN, &MBMS_STATE, &DUAL_FLOOR, &ANOTHER_CALL],
        Violation::DoubleGrant { .. } => {
            &[&DUAL_FLOOR, &TURN_ENDS, &HOLDER_GONE, &MBMS_HOLDER, &MIXED_CALLS, &ANOTHER_CALL]
        }
        Violation::DualBitMissing(Granted) => &[&TURN_ENDS, &HOLDER_GONE, &MBMS_HOLDER, &MIXED_CALLS],
        Violation::DualBitMissing(Release) => &[&UNCONFIRMED, &MBMS_STATE],
        Violation::DualBitMissing(_) | Violation::CallTypes { .. } => &[&MIXED_CALLS],
        Violation::IdleWhileHeld { .. } | Violation::NamesStranger { .. } => {
            &[&DUAL_FLOOR, &TURN_ENDS, &HOLDER_GONE, &MBMS_HOLDER, &MIXED_CALLS, &ANOTHER_CALL]
        }
        Violation::NamesListener { .. } => &[
            &GRANT_ON_ITS_WAY,
            &NAMED_HAS_LEFT,
            &PASSES_ON,
            &AFTER_DUAL,
            &SAME_SSRC,
            &NOT_PASSED_ON,
            &MIXED_CALLS,
            &ANOTHER_CALL,
        ],
        Violation::TakenToTalker => &[&NEXT_TALKER, &SAME_SSRC, &RELAY, &DUAL_FLOOR, &ANOTHER_CALL],
        Violation::QueueOrder { .. } | Violation::QueueDropped { .. } | Violation::SamePosition { .. } => {
            &[&LEAVES_QUEUE, &MIXED_CALLS, &ANOTHER_CALL]
        }
        Violation::TooManyRepeats { .. } if !is_on_leg => &[&PRESSED_AGAIN],
        Violation::TooManyRepeats { kind: Idle | Granted, .. } => &[&ONE_DIRECTION, &TIMED_BY_ANOTHER, &ANOTHER_CALL],
        Violation::TooManyRepeats { kind: Release, .. } => &[&ONE_DIRECTION, &DRAWN_BY_RELAY],
        Violation::RepeatsTooLong { kind: Release, .. } => &[&ONE_DIRECTION, &MBMS_STATE],
        Violation::TooManyRepeats { .. } | Violation::RepeatsTooLong { .. } => &[&ONE_DIRECTION, &PRESSED_AGAIN],
        Violation::MediaWithoutFloor { .. } if suspicion.by.role == Role::OffNetwork => &[],
        Violation::MediaWithoutFloor { .. } => &[&NAMESAKE, &NAMESAKE_HOLDS, &EARLIER_TURN, &ANOTHER_CALL],
        Violation::SpeechSsrc { .. } => &[&NAMESAKE, &RELAY],
        Violation::RevokeIgnored { .. } => &[&LONGER_T3, &OVERTOOK_GRANT, &STOPPED_BY_HANGING_UP, &ANOTHER_CALL],
        Violation::TalkTimeExceeded { .. } => &[&MBMS_STATE, &ANOTHER_CALL],
        Violation::MbmsDuplicate { .. } => &[&UNMAPPED],
        Violation::FloorNotFreed { .. } => {
            &[&MBMS, &MBMS_MEANWHILE, &MAY_HAVE_SPOKEN, &OTHER_TALKER, &OPENS_CALL, &SILENT_HOLDER, &ANOTHER_CALL]
        }
        _ => &[],
    }
}

/// The doubts about any suspicion that rests on the course of a leg.
pub const ALWAYS: [&Doubt; 3] = [&ENCRYPTED, &SHARED_PORTS, &NEIGHBOUR];

/// Whether a lost packet could explain a suspicion, which `--assume-loss` makes a doubt.
pub fn rests_on_absence(suspicion: &Suspicion, leg: &Leg) -> bool {
    match suspicion.what {
        // What is lost may be the start of a new call.
        Violation::StaleSequence { number, last, resent, .. } => {
            resent
                || leg.history().resumed_at() > suspicion.since
                || leg.is_on_session()
                || number <= last.wrapping_sub(number)
                || number <= JOINING_NUMBERS && suspicion.stamp.at - suspicion.since >= BETWEEN_CALLS
        }
        Violation::MbmsDuplicate { after_pause, .. } => after_pause,
        Violation::Misfit(misfit) => !matches!(
            misfit,
            IdentityViolation::Direction(_)
                | IdentityViolation::Source { .. }
                | IdentityViolation::HeaderSsrc { .. }
                | IdentityViolation::Untagged(_)
                | IdentityViolation::Encrypted(_)
                | IdentityViolation::Answer { .. }
        ),
        Violation::IdleNotRenumbered(_) | Violation::NotOffNetwork(_) | Violation::TrackInfoNotRemoved(_) => false,
        Violation::MbmsAckBit(_) | Violation::NotForSubchannel(_) => false,
        _ => true,
    }
}
