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

pub use evidence::{Doubt, Evidence, Weight};

use crate::calls::{BETWEEN_CALLS, JOINING_NUMBERS, Leg, Misfit, Role};
use crate::machine::Timer;
use crate::replay::{Owed, Suspicion, What};
use crate::wire::Kind::*;
use {capture::*, crossings::*, hang_ups::*, mbms::*, sdp::*, senders::*, speech::*, text::*, timers::*};

/// The doubts about a suspicion. Those in `ALWAYS` come on top.
pub fn of(suspicion: &Suspicion) -> &'static [&'static Doubt] {
    // An off-network device and an MBMS subchannel have no peer.
    let is_on_leg = !matches!(suspicion.client, Role::OffNetwork | Role::Subchannel);
    match suspicion.what {
        What::Unmet(ref debt) => match debt.owed {
            _ if suspicion.by.role == Role::OffNetwork => &[&SIDELINK],
            Owed::Ack(_) if debt.misnamed.is_some() => &[&ONE_DIRECTION, &ACK_MAY_FOLLOW],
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
        What::Misfit(Misfit::Direction(_)) => &[&DIRECTION],
        What::Misfit(Misfit::AfterEnd { .. }) => &[&NEXT_CONNECT],
        What::Misfit(Misfit::HeaderSsrc { is_talkers: false, .. }) => &[&SET_UP],
        What::Misfit(Misfit::Port { .. }) => &[&ANSWER_MAY_FOLLOW],
        What::Misfit(Misfit::NoChannel { .. }) | What::TwoPriorities(_) => &[&UNCONFIRMED],
        What::SpeechLost { .. } if !is_on_leg => &[&NO_DOWNLINK, &UNPLACED, &STOPS_LISTENING, &ANOTHER_CALL],
        What::SpeechLost { .. } => {
            &[&NO_DOWNLINK, &UNPLACED, &STOPPED_EARLIER, &STOPS_LISTENING, &MBMS, &MIXED_CALLS, &ANOTHER_CALL]
        }
        What::SilentTurn(_) => &[&NO_DOWNLINK, &UNPLACED, &MBMS, &ANOTHER_CALL],
        What::SpeechLeaked { is_echo: true, .. } => {
            &[&MAY_HAVE_SPOKEN, &FOR_NEIGHBOUR, &MIXED_CALLS, &DUAL_FLOOR, &MBMS_STATE, &ANOTHER_CALL]
        }
        What::SpeechLeaked { .. } => &[&NAMESAKE, &MIXED_CALLS, &ANOTHER_CALL],
        What::TimerRan { .. } if !is_on_leg => &[&BY_CHANCE, &POLLS, &ANOTHER_CALL],
        What::TimerRan { .. } => &[&ONE_DIRECTION, &BY_CHANCE, &POLLS, &TIMED_BY_ANOTHER, &OPENS_CALL, &ANOTHER_CALL],
        What::Duration { .. } => &[&MBMS_STATE, &ANOTHER_CALL],
        What::UnsolicitedAck(_) => &[&PEER_UNSEEN],
        What::StaleSequence { .. } => &[&REJOINED, &OTHER_COUNTER],
        What::ClientSend(Taken) if suspicion.by.role == Role::OffNetwork => &[&OVERTAKEN_BY_RELEASE],
        What::ClientSend(_) if suspicion.by.role == Role::OffNetwork => &[],
        What::ClientSend(_) => &[&UNCONFIRMED, &ANSWER_TELLS, &ANOTHER_CALL],
        What::ServerSend(_) => &[&SWAPPED, &RELAY, &MBMS_STATE, &MIXED_CALLS, &ANOTHER_CALL],
        What::RevokedAsIntruder => &[&TWO_HOLDERS, &SWAPPED, &GRANT_AMID_NOTICE, &RELAY, &MBMS_STATE, &ANOTHER_CALL],
        What::Unasked(Granted) => &[&ONE_DIRECTION, &ANOTHER_CALL],
        What::Unasked(_) => &[&ONE_DIRECTION, &IMPLICIT, &ANOTHER_CALL],
        What::FloorIsFree { .. } => {
            &[&TAKEN_ON_ITS_WAY, &TAKEN_BEFORE, &MBMS_STATE, &NOT_PASSED_ON, &MIXED_CALLS, &ANOTHER_CALL]
        }
        What::NotAlone { .. } => &[&LEFT, &MIXED_CALLS, &ANOTHER_CALL],
        What::RevokedTooSoon { .. } => &[&NOT_PASSED_ON, &OTHER_TURN, &MBMS_STATE, &DUAL_FLOOR, &ANOTHER_CALL],
        What::DoubleGrant { .. } => &[&DUAL_FLOOR, &TURN_ENDS, &HOLDER_GONE, &MBMS_HOLDER, &MIXED_CALLS, &ANOTHER_CALL],
        What::DualBitMissing(Granted) => &[&TURN_ENDS, &HOLDER_GONE, &MBMS_HOLDER, &MIXED_CALLS],
        What::DualBitMissing(Release) => &[&UNCONFIRMED, &MBMS_STATE],
        What::DualBitMissing(_) | What::CallTypes { .. } => &[&MIXED_CALLS],
        What::IdleWhileHeld { .. } | What::NamesStranger { .. } => {
            &[&DUAL_FLOOR, &TURN_ENDS, &HOLDER_GONE, &MBMS_HOLDER, &MIXED_CALLS, &ANOTHER_CALL]
        }
        What::NamesListener { .. } => &[
            &GRANT_ON_ITS_WAY,
            &NAMED_HAS_LEFT,
            &PASSES_ON,
            &AFTER_DUAL,
            &SAME_SSRC,
            &NOT_PASSED_ON,
            &MIXED_CALLS,
            &ANOTHER_CALL,
        ],
        What::TakenToTalker => &[&NEXT_TALKER, &SAME_SSRC, &RELAY, &DUAL_FLOOR, &ANOTHER_CALL],
        What::QueueOrder { .. } | What::QueueDropped { .. } | What::SamePosition { .. } => {
            &[&LEAVES_QUEUE, &MIXED_CALLS, &ANOTHER_CALL]
        }
        What::TooManyRepeats { .. } if !is_on_leg => &[&PRESSED_AGAIN],
        What::TooManyRepeats { kind: Idle | Granted, .. } => &[&ONE_DIRECTION, &TIMED_BY_ANOTHER, &ANOTHER_CALL],
        What::TooManyRepeats { kind: Release, .. } => &[&ONE_DIRECTION, &DRAWN_BY_RELAY],
        What::RepeatsTooLong { kind: Release, .. } => &[&ONE_DIRECTION, &MBMS_STATE],
        What::TooManyRepeats { .. } | What::RepeatsTooLong { .. } => &[&ONE_DIRECTION, &PRESSED_AGAIN],
        What::MediaWithoutFloor { .. } if suspicion.by.role == Role::OffNetwork => &[],
        What::MediaWithoutFloor { .. } => &[&NAMESAKE, &NAMESAKE_HOLDS, &EARLIER_TURN, &ANOTHER_CALL],
        What::SpeechSsrc { .. } => &[&NAMESAKE, &RELAY],
        What::RevokeIgnored { .. } => &[&LONGER_T3, &OVERTOOK_GRANT, &STOPPED_BY_HANGING_UP, &ANOTHER_CALL],
        What::TalkTimeExceeded { .. } => &[&MBMS_STATE, &ANOTHER_CALL],
        What::MbmsDuplicate { .. } => &[&UNMAPPED],
        What::FloorNotFreed { .. } => {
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
        What::StaleSequence { number, last, resent, .. } => {
            resent
                || leg.record().resumed_at() > suspicion.since
                || leg.is_on_session()
                || number <= last.wrapping_sub(number)
                || number <= JOINING_NUMBERS && suspicion.stamp.at - suspicion.since >= BETWEEN_CALLS
        }
        What::MbmsDuplicate { after_pause, .. } => after_pause,
        What::Misfit(misfit) => !matches!(
            misfit,
            Misfit::Direction(_)
                | Misfit::Source { .. }
                | Misfit::HeaderSsrc { .. }
                | Misfit::Untagged(_)
                | Misfit::Encrypted(_)
                | Misfit::Answer { .. }
        ),
        What::IdleNotRenumbered(_) | What::NotOffNetwork(_) | What::TrackInfoNotRemoved(_) => false,
        What::MbmsAckBit(_) | What::NotForSubchannel(_) => false,
        _ => true,
    }
}
