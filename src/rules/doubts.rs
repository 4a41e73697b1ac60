//! Every reason why a suspicion may be no fault, and which of them bears on which suspicion.
//!
//! A suspicion becomes a finding once all its doubts are ruled out. If an Ack was not demanded, the reason is one of
//! those that `of` lists for `Owed::Ack`, and the report counts it under `not_checked` by its name.

use crate::calls::{
    BETWEEN_CALLS, Closing, IN_USE, JOINING_NUMBERS, Leg, LegKey, Misfit, Registry, Role, SHARING_SHOWS, Side,
    TIMER_TICK,
};
use crate::capture::time::{LONG_AGO, NEVER, Nanos};
use crate::machine::{Timer, participant, towards};
use crate::replay::{Debt, EarlierGrant, Ending, Floor, Owed, Replay, Suspicion, TALKING, What, timer_of};
use crate::wire::Kind::{self, *};
use Weight::*;
use foldhash::HashSet;

/// What a doubt makes of a suspicion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weight {
    RuledOut,
    /// The capture has yet to tell. Look again at the witness's next packet, or after this time.
    Open(Nanos),
    /// It has turned out to be no fault.
    Innocent,
    /// The capture cannot tell.
    Undecided,
    /// It is likely a fault, but no more than a warning.
    Softens,
}

pub struct Doubt {
    /// Under `not_checked`.
    pub name: &'static str,
    pub reason: &'static str,
    pub weigh: fn(&Evidence<'_>) -> Weight,
    /// It can arise at any time, so it is weighed until all others are ruled out too.
    pub lingers: bool,
}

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

/// All that the capture has shown so far.
pub struct Evidence<'a> {
    pub suspicion: &'a Suspicion,
    /// The suspicion's witness.
    pub leg: &'a Leg,
    pub legs: &'a Registry<'a>,
    pub replay: &'a Replay,
    /// Set if the witness will show no more.
    pub closing: Option<Closing>,
}

impl Evidence<'_> {
    fn at(&self) -> Nanos {
        self.suspicion.stamp.at
    }

    fn window(&self) -> Nanos {
        self.legs.settings().in_flight
    }

    fn disorder(&self) -> Nanos {
        self.legs.settings().disorder()
    }

    fn debt(&self) -> Option<&Debt> {
        if let What::Unmet(debt) = &self.suspicion.what { Some(debt) } else { None }
    }

    /// The floor and the legs of the witness's call.
    fn floor(&self) -> Option<&Floor> {
        self.replay.floor(self.legs.call(self.suspicion.witness))
    }

    fn members(&self) -> &[LegKey] {
        self.legs.members(self.legs.call(self.suspicion.witness))
    }

    fn has_since(&self, kinds: &[Kind], at: Nanos) -> bool {
        self.leg.record().has_since(kinds, at)
    }

    /// Whether the server may have been waiting for a revoked talker since then, in the capture or outside it.
    /// A relay can only wait with the server above it.
    fn may_have_revoked(&self, since: Nanos) -> bool {
        let upper = self.leg.upper().filter(|&it| self.legs.get(it).is_some());
        self.leg.shares_ports()
            || upper.into_iter().chain([self.suspicion.witness]).map(|leg| self.legs.call(leg)).any(|call| {
                self.legs.members(call).len() == 1
                    || self.replay.floor(call).is_none_or(|floor| floor.may_have_revoked(since, self.at()))
            })
    }

    /// A server that has never said a word on the leg does not get the benefit of the doubt.
    fn unless_mute(&self) -> Weight {
        if self.leg.record().has_sent(Side::Server) { Undecided } else { Softens }
    }

    /// Open until the witness shows more, and `otherwise` if it never does.
    fn pending(&self, otherwise: Weight) -> Weight {
        if self.closing.is_none() { Open(NEVER) } else { otherwise }
    }

    /// Ruled out once the clock has passed `at`, and `otherwise` if the witness or its call ends before that.
    fn after(&self, at: Nanos, otherwise: Weight) -> Weight {
        match self.closing {
            _ if self.leg.ended().is_some_and(|(ended, _)| (self.at()..=at).contains(&ended.at)) => otherwise,
            _ if self.legs.now().at > at => RuledOut,
            None => Open(at),
            Some(_) => otherwise,
        }
    }
}

fn only_if(holds: bool, weight: Weight) -> Weight {
    if holds { weight } else { RuledOut }
}

/// No SDP of this very call has named the leg's ports and SSRCs.
fn lacks_own_sdp(leg: &Leg) -> bool {
    leg.terms().is_none() || leg.is_on_session()
}

/// Calls share the leg's ports, and nothing tells them apart for sure.
fn is_loosely_shared(leg: &Leg) -> bool {
    leg.shares_ports() && lacks_own_sdp(leg)
}

macro_rules! doubts {
    ($($(#[$doc:meta])* $doubt:ident $(: $lingers:ident)? $name:literal $reason:literal $weigh:expr;)*) => {
        $($(#[$doc])* const $doubt: Doubt =
            Doubt { $($lingers: true,)? ..Doubt { name: $name, reason: $reason, weigh: $weigh, lingers: false } };)*
    };
}

// What the capture cannot read, or does not have.
doubts! {
    ENCRYPTED: lingers "encrypted" "the messages are encrypted"
    |e| only_if(e.leg.is_encrypted() && !matches!(e.suspicion.what, What::Misfit(Misfit::Encrypted(_))), Undecided);

    ONE_DIRECTION "one-direction" "the capture has only one direction of the leg"
    |e| only_if(!e.legs.is_two_way(e.leg), e.pending(Undecided));

    PEER_UNSEEN "one-direction" "the capture has only one direction of the leg"
    |e| only_if(Side::BOTH.iter().any(|&side| !e.leg.record().has_sent(side)) && !e.legs.is_two_way(e.leg), Undecided);

    DIRECTION "direction" "the capture hardly shows which end is the server"
    |e| only_if(e.leg.votes() < 2, e.pending(if e.closing == Some(Closing::Mistaken) { Innocent } else { Softens }));

    /// A party deals with its messages in order, so a later one from it shows that what it owes is not coming.
    DEADLINE "deadline" "the call or the capture ends before the deadline"
    |e| match e.debt() {
        Some(debt) if debt.ending == Ending::Cut => {
            let is_passed_over = e.leg.record().sent_at(debt.by) > debt.last_at + e.window();
            only_if(!is_passed_over || e.has_since(&[Disconnect], debt.stamp.at), Undecided)
        }
        debt => only_if(debt.is_some_and(|debt| debt.ending == Ending::Lost), Undecided),
    };

    OVERDUE "deadline" "the call or the capture ends before the deadline"
    |e| only_if(e.debt().is_some_and(|debt| debt.ending != Ending::Overdue), Undecided);

    ACK_MAY_FOLLOW "deadline" "the right Ack may have come after the capture"
    |e| only_if((DEADLINE.weigh)(e) != RuledOut, Softens);

    /// Floor Idle is repeated because one may be lost (6.3.4.3.4).
    REPEATED "repeated" "it may have been lost, and a repeat has made up for that"
    |e| only_if(e.debt().is_some_and(|debt| debt.is_made_up), Softens);

    /// A repeat, and the arbitrator's speech after it, show that the two are within reach of the capture.
    SIDELINK "sidelink" "off-network, a device misses other packets than the capture does"
    |e| match e.debt() {
        Some(debt) if debt.frames.len() > 1 && e.leg.speech().last().at > debt.last_at + e.window() / 2 => Softens,
        _ => Undecided,
    };
}

// What the available text of the specification leaves open.
doubts! {
    UNCONFIRMED "unconfirmed" "the available text does not settle this procedure"
    |e| only_if(match e.suspicion.what {
        What::Unmet(Debt { owed: Owed::Ack(kind), by, .. }) => by == Side::Server && kind != Release,
        What::ClientSend(kind) => kind == Request,
        _ => true,
    }, Softens);

    PRESSED_AGAIN "pressed-again" "the user may have asked again, or the limit is only a recommendation"
    |e| only_if(matches!(
        e.suspicion.what,
        What::TooManyRepeats { has_pace: false, .. } | What::RepeatsTooLong { kind: Request, .. }
    ), Softens);

    LONGER_T3 "longer-t3" "the server's T3 may be longer than the default; state it under [timers]"
    |e| only_if(matches!(e.suspicion.what, What::RevokeIgnored { deadline: None, .. }), Softens);

    /// An upgrade to an emergency call asks for the floor in SIP, and may be queued (6.3.4.4.12).
    IMPLICIT "implicit-request" "it may answer a request in SIP that the capture lacks"
    |e| only_if(e.suspicion.what == What::Unasked(PositionInfo) && e.leg.terms().is_none(), Softens);

    /// The grant that would explain it may have got no further than a relay. It is judged on the leg above, unless
    /// that is a non-controlling function's, which is told of no talker that is behind it.
    NOT_PASSED_ON "relay" "a relay stands between the two"
    |e| only_if(e.leg.is_tagged() || e.leg.is_relay(Side::Server), Undecided);

    /// A non-controlling function answers a participant's stray RTP by itself (6.5.5.3.9).
    PASSED_UP "relay" "a relay stands between the two"
    |e| match Side::BOTH.map(|side| e.leg.role(side)) {
        [Role::Participant, Role::NonControlling] => RuledOut,
        _ => (RELAY.weigh)(e),
    };

    /// A non-controlling function that has revoked a former talker's stray RTP keeps its next Release, however late
    /// (6.5.5.3.10). The answer to a request that was withdrawn so is discarded.
    KEPT_RELEASE "relay" "the relay may have kept a Floor Release to itself"
    |e| {
        let may_have_talked = e.leg.is_tagged() && e.has_since(&[Release], e.leg.record().first().at);
        match e.debt().filter(|_| may_have_talked).map(|debt| debt.owed) {
            // If it releases next, it has taken up the grant.
            Some(Owed::Ack(Granted)) if !e.has_since(&[Request], e.at()) => only_if(!e.has_since(&[Release], e.at()), e.pending(Softens)),
            Some(Owed::Ack(Granted | Deny | PositionInfo)) => Softens,
            _ => RuledOut,
        }
    };

    /// A relay has a machine of its own, and a participant behind one may get what is meant for all.
    RELAY "relay" "a relay stands between the two"
    |e| only_if(Side::BOTH.iter().any(|&side| e.leg.is_relay(side)) || e.leg.role(Side::Client) != Role::Participant, Undecided);
}

// Messages cross, and meet states that discard them.
doubts! {
    /// If the only such state is that of a talker from before the capture, time or its next message rules it out.
    NO_PROCEDURE "no-procedure" "the message may have met a state with no procedure for it"
    |e| match (e.debt(), e.replay.earlier_grant(e.suspicion.witness)) {
        (Some(debt), _) if debt.alibi == 0 || e.leg.is_trunk() => RuledOut,
        (Some(debt), _) if debt.alibi & !TALKING != 0 => Undecided,
        (_, EarlierGrant::Possible { until }) if e.leg.heard_at(Side::Client).max(e.leg.heard_at(Side::Server)) >= until => RuledOut,
        (_, EarlierGrant::Possible { .. }) => e.pending(if e.closing == Some(Closing::Quiet) { Softens } else { Undecided }),
        (_, EarlierGrant::RuledOut { at }) if at > e.at() && !e.has_since(&[Granted], e.at()) => RuledOut,
        _ => Undecided,
    };

    /// A talker discards a notice, and a Revoke with no grant before it shows that it may have been one.
    STILL_TALKING "no-procedure" "the message may have met a state with no procedure for it"
    |e| only_if(e.debt().is_some_and(|debt| {
        let is_ungranted = !e.has_since(&[Granted], e.at() + 1) || e.leg.record().latest(Revoke).at - e.at() <= e.window();
        matches!(debt.owed, Owed::Ack(Idle | Taken)) && debt.followed_by.has(Revoke) && is_ungranted
    }), Softens);

    DISCARDED "no-procedure" "the message may have met a state with no procedure for it"
    |e| only_if(e.debt().is_some_and(|debt| debt.certain == 0 || debt.followed_by.has(Revoke)), Undecided);

    /// What ends the attempt at the participant has passed within the in-flight window, or it has let go.
    CROSSED "crossing" "it crossed another message"
    |e| only_if(e.debt().is_some_and(|debt| {
        let Owed::Answer(kind) = debt.owed else { return false };
        let enders = participant::MACHINE.stoppers(timer_of(kind));
        // On a pre-established session it may have overtaken the Acknowledgement that starts the call.
        let is_early = debt.certain < 2 && (debt.stamp.at - e.leg.record().latest(Connect).at).abs() <= e.window();
        is_early || debt.crossed_by.meets(if kind == Release { enders.with(Request) } else { enders.with(Release) })
    }), Undecided);

    /// A Revoke on the heels of the grant may have arrived first, and been discarded.
    OVERTOOK_GRANT "crossing" "it crossed another message"
    |e| only_if((0..=e.disorder()).contains(&(e.at() - e.leg.record().latest(Granted).at)), Softens);

    /// The server has no procedure for a request while it waits for a revoked talker, and one that pre-empts waits too.
    PENDING_REVOKE "pending-revoke" "the server may have been waiting for a revoked talker"
    |e| {
        let settings = e.legs.settings();
        let grace = settings.timer(Timer::T3) + settings.answer_timeout;
        match e.debt().filter(|debt| debt.owed == Owed::Answer(Request) && debt.found_in & towards::TAKEN != 0) {
            Some(debt) if debt.found_in == towards::ACTIVE || e.may_have_revoked(debt.stamp.at - grace) => {
                let is_over = e.has_since(&[Idle, Taken, Granted, Deny, PositionInfo, Release], debt.stamp.at)
                    || e.legs.mbms_at() >= debt.stamp.at && e.legs.may_listen_to_mbms(e.leg);
                if is_over { Undecided } else { e.after(debt.stamp.at + grace + e.window(), e.unless_mute()) }
            }
            _ => RuledOut,
        }
    };

    /// The talker that it has pre-empted may be on a leg that is not yet known to be in its call.
    GRANTED_LATE "pending-revoke" "the server may have been waiting for a revoked talker"
    |e| match e.debt().filter(|debt| debt.owed == Owed::Answer(Request) && debt.found_in & towards::TAKEN != 0) {
        Some(debt) if !e.has_since(&[Request, Release, Idle, Taken], debt.last_at + 1) => match e.has_since(&[Granted], debt.last_at) {
            true => Softens,
            false => e.after(debt.stamp.at + e.legs.settings().timer(Timer::T3) + e.legs.settings().answer_timeout, RuledOut),
        },
        _ => RuledOut,
    };

    /// Someone who sends without the floor is told nothing until it releases (6.3.5.7).
    SENDS_MEDIA "no-procedure" "the message may have met a state with no procedure for it"
    |e| {
        only_if(e.has_since(&[Revoke], e.at()) || e.debt().is_some_and(|debt| debt.alibi != 0), Undecided)
    };

    /// Another message of the server's is so near that the two may have been sent in the other order.
    SWAPPED "crossing" "it crossed another message"
    |e| {
        let is_near = |kind: &Kind| {
            let latest = e.leg.record().latest(*kind);
            latest.frame != e.suspicion.stamp.frame && latest.at >= e.at() - e.disorder()
        };
        match [Granted, Taken, Idle, ReleaseMulti].iter().any(is_near) || e.has_since(&[Release], e.at() - e.window()) {
            true => Undecided,
            false => e.after(e.at() + e.disorder(), Undecided),
        }
    };

    TAKEN_ON_ITS_WAY "crossing" "it crossed another message"
    |e| {
        let is_told = e.has_since(&[Taken, Granted], e.at()) || e.legs.mbms_at() >= e.suspicion.since - e.window()
            || e.leg.hearing().last().at > e.at().max(e.suspicion.since + e.window());
        match is_told || e.leg.sequence().has_overtaken() || e.suspicion.since >= e.at() - e.disorder() {
            true => Undecided,
            false => e.after(e.at() + e.window(), Undecided),
        }
    };

    /// A Floor Taken just before the capture has overtaken the Floor Idle that opens it, if the next number skips one.
    TAKEN_BEFORE "crossing" "a Floor Taken may have passed just before the capture"
    |e| match e.leg.record().notice_at() > e.at() {
        _ if e.suspicion.since > e.disorder() => RuledOut,
        true => only_if(e.leg.sequence().last_step() > 1, Softens),
        false => e.pending(RuledOut),
    };

    /// The participant whom a Floor Taken names gets its grant on a slower link, or is still waiting for it.
    GRANT_ON_ITS_WAY "crossing" "it crossed another message"
    |e| {
        let (record, request) = (e.leg.record(), e.leg.record().latest(Request));
        let has_answer = [Granted, Deny, PositionInfo, Release].iter().any(|&kind| record.latest(kind).is_after(request));
        let (revoke, release) = (record.latest(Revoke), record.latest(Release));
        let has_obeyed = release.is_after(revoke) && (request.is_after(revoke) || release.at < e.at() - e.window());
        let is_revoked = !has_obeyed && e.has_since(&[Revoke], e.at() - e.legs.settings().answer_timeout);
        match e.after(e.at() + e.window(), Undecided) {
            _ if e.has_since(&[Granted], e.at() - e.window()) => Innocent,
            // A grant does not reach one that has left, nor one that is being revoked for its RTP (6.3.5.7).
            _ if e.leg.has_ended() || is_revoked => Undecided,
            RuledOut => only_if(!has_answer && (e.at() - request.at).abs() <= e.window(), Undecided),
            weight => weight,
        }
    };

    /// The Floor Taken may be about the next talker, whose grant is about to pass.
    PASSES_ON "crossing" "it crossed another message"
    |e| {
        let What::NamesListener { holder: Some(holder), .. } = e.suspicion.what else { return RuledOut };
        let grantee = e.floor().and_then(|floor| e.legs.get(floor.grantee()?));
        match grantee.is_some_and(|leg| leg.client() != holder) {
            true => Undecided,
            false => e.after(e.at() + e.disorder(), RuledOut),
        }
    };

    /// Within the in-flight window the holder releases, is revoked, or is told that T1 has ended its turn.
    /// Telling it does not excuse a second grant if T1 cannot have run out.
    TURN_ENDS "crossing" "it crossed another message"
    |e| {
        let is_told = e.has_since(&[Idle, Taken, ReleaseMulti], e.at() - e.disorder())
            && !matches!(e.suspicion.what, What::DoubleGrant { is_talking: true, .. });
        // The second grant may be an old repeat on a slower link.
        let rival = if let What::DoubleGrant { rival, .. } = e.suspicion.what { rival } else { None };
        let is_undone = |leg: &Leg| (e.at()..=e.at() + e.disorder()).contains(&leg.record().latest(Taken).at);
        let is_repeat = rival.and_then(|rival| e.legs.get(rival)).is_some_and(is_undone);
        match is_told || is_repeat || e.has_since(&[Release, Revoke], e.at() - e.disorder()) {
            true => Innocent,
            false => e.after(e.at() + e.window(), Undecided),
        }
    };

    /// The other request has left the queue at that moment, by a message or by hanging up.
    LEAVES_QUEUE "crossing" "it crossed another message"
    |e| match e.after(e.at() + e.window(), RuledOut) {
        _ if (e.at() - e.window()..=e.at()).contains(&e.leg.record().latest(Release).at) => Innocent,
        _ if e.has_since(&[Deny, QueuedRequests, Granted], e.at() - e.window()) => Innocent,
        // It has been told of the change, and of nothing else.
        _ if e.leg.record().notice_at() >= e.at() - e.disorder() => RuledOut,
        RuledOut => only_if(e.leg.record().sent_at(Side::Server) < e.at() - e.disorder(), e.pending(Undecided)),
        weight => weight,
    };

    /// A relay that has had a notice and a grant in the wrong order has not taken it for the holder.
    GRANT_AMID_NOTICE "crossing" "it crossed another message"
    |e| {
        let (record, notices) = (e.leg.record(), [Idle, Taken, ReleaseMulti]);
        only_if(notices.iter().any(|&it| (record.latest(Granted).at - record.latest(it).at).abs() <= e.disorder()), Softens)
    };

    /// The Floor Release of a very short turn may pass its Floor Taken.
    OVERTAKEN_BY_RELEASE "crossing" "it crossed another message"
    |e| only_if(e.has_since(&[Release], e.at() - e.disorder()) && e.leg.record().latest(Request).at > e.at() - e.window(), Softens);

    /// After a double grant, this is how the server takes one of the two back.
    TWO_HOLDERS "two-holders" "the floor had been granted to two"
    |e| only_if(e.floor().is_some_and(|floor| floor.is_shared()), Undecided);

    /// The talker whom it names may be the one that a dual floor has left over.
    AFTER_DUAL "dual-floor" "a dual floor may be going on"
    |e| only_if(e.floor().is_some_and(|floor| floor.may_be_dual()), Undecided);

    /// A holder that is sent speech is not the only talker, and the other's RTP may keep T1 running.
    OTHER_TALKER "dual-floor" "a dual floor may be going on"
    |e| only_if(e.floor().is_some_and(|floor| floor.may_be_dual() || floor.dual_at() >= e.leg.record().latest(Granted).at)
        && e.leg.hearing().last().at > e.suspicion.since + e.window(), Softens);

    /// Who hears which talker is policy there, and T2 may start at another time.
    DUAL_FLOOR "dual-floor" "a dual floor may be going on"
    |e| {
        match e.floor().is_some_and(|floor| floor.dual_at() >= e.suspicion.since) {
            true => Undecided,
            false => e.after(e.at() + e.window(), RuledOut),
        }
    };

    /// One that sends what it has buffered may do so after the server has moved on. If it talks on, that is the fault.
    LATE_RELEASE "crossing" "it crossed another message"
    |e| {
        let (record, settings) = (e.leg.record(), e.legs.settings());
        let deadline = e.at() + settings.timer(Timer::T3) + e.window();
        match record.latest(Request).at > e.at() {
            true => RuledOut,
            false if record.latest(Release).at > e.at() || e.leg.speech().last().at > deadline => Innocent,
            false => e.after(deadline + settings.answer_timeout, Undecided),
        }
    };
}

// A party can hang up unseen, in SIP that the capture lacks, and another call can take over its ports.
doubts! {
    /// It is still there if it is heard later, or if its peer goes on as if it were.
    HUNG_UP "hang-up" "the party may have hung up unseen"
    |e| {
        let Some(debt) = e.debt() else { return RuledOut };
        let after = debt.stamp.at.max(if debt.by == Side::Server { debt.last_at } else { LONG_AGO }) + e.window();
        let is_repeated = debt.certain > 1 && debt.last_at - debt.stamp.at > e.window();
        // If it had to wait for a revoked talker, the client may have hung up before the answer was due.
        let may_wait = debt.owed == Owed::Answer(Request) && debt.found_in & towards::TAKEN != 0 && e.leg.may_end_unseen()
            && e.may_have_revoked(debt.stamp.at - e.window());
        let is_in_dialog = debt.by == Side::Server && !e.leg.may_end_unseen() && !e.leg.has_ended();
        let peer_goes_on = debt.owed != Owed::Release
            && e.leg.record().sent_at(debt.by.other()) > after + e.legs.settings().answer_timeout;
        let is_there = is_repeated && !may_wait || is_in_dialog || peer_goes_on || e.leg.heard_at(debt.by) > after;
        only_if(!is_there, e.pending(if is_repeated { e.unless_mute() } else { Undecided }))
    };

    STOPPED_BY_HANGING_UP "hang-up" "the party may have hung up unseen"
    |e| match e.suspicion.what {
        What::RevokeIgnored { deadline: Some(at), .. } if e.leg.heard_at(Side::Client) <= at => {
            only_if(e.leg.record().notice_at() <= at + e.legs.settings().answer_timeout, e.pending(Softens))
        }
        _ => RuledOut,
    };

    /// A listener is still in the call if it is later told of the floor.
    LEFT "hang-up" "the party may have hung up unseen"
    |e| only_if(e.leg.record().notice_at() <= e.at() + e.window(), e.pending(Undecided));

    NAMED_HAS_LEFT "hang-up" "the party may have hung up unseen"
    |e| only_if(e.leg.record().sent_at(Side::Server).max(e.leg.record().notice_at()) < e.at() - e.window(), e.pending(Undecided));

    /// The holder is heard again, or is told when its turn ends.
    SILENT_HOLDER "hang-up" "the party may have hung up unseen"
    |e| {
        let is_there = e.leg.heard_at(Side::Client).max(e.leg.record().sent_at(Side::Server)) >= e.at();
        only_if(!is_there && e.leg.may_end_unseen(), e.pending(Softens))
    };

    /// The relay goes on serving the leg that the message was for.
    NOT_SERVED "hang-up" "the party may have hung up unseen"
    |e| {
        let is_downward = e.debt().is_some_and(|debt| debt.by == Side::Client);
        only_if(is_downward && e.leg.record().sent_at(Side::Server) <= e.at() + e.window(), e.pending(Undecided))
    };

    /// The holder goes on as if it had the floor. Where either of two grants may be the older, both have to.
    HOLDER_GONE "hang-up" "the party may have hung up unseen"
    |e| {
        let after = e.at() + e.window();
        let goes_on = |leg: &Leg| {
            let (record, speech) = (leg.record(), leg.speech());
            speech.last().at > after && (speech.first().at <= after || record.notice_at() < e.at())
                || record.has_since(&[Release], after) && record.notice_at() < e.at()
        };
        let rival = if let What::DoubleGrant { rival, .. } = e.suspicion.what { rival } else { None };
        let is_over = e.has_since(&[Idle, Taken, Granted], after) && e.leg.speech().last().at <= after;
        match goes_on(e.leg) && rival.is_none_or(|rival| e.legs.get(rival).is_some_and(goes_on)) {
            true => RuledOut,
            false => if is_over { Undecided } else { e.pending(Undecided) },
        }
    };

    /// Its evidence spans a pause, and no sequence number has shown that the same call goes on.
    ANOTHER_CALL: lingers "another-call" "a new call may have begun on these ports"
    |e| {
        let (record, since, t4) = (e.leg.record(), e.suspicion.since, e.legs.settings().timer(Timer::T4));
        // What comes after such a pause proves nothing about a suspicion from before it.
        let unsure = |resumed_at| if e.at() < resumed_at { Undecided } else { Softens };
        match record.gap().filter(|gap| gap.resumed_at > since) {
            _ if record.break_at() > since => unsure(record.break_at()),
            Some(_) if e.closing == Some(Closing::NextCall) => Undecided,
            // RTP after T4 is how a call begins that SDP has granted, and its numbers may follow on by chance.
            Some(gap) if gap.resumed_at - since > t4 && e.leg.speech().first().at == gap.resumed_at => Undecided,
            Some(gap) => e.pending(only_if(gap.has_sign, unsure(gap.resumed_at))),
            // The answer to what has ended the pause may yet have another's SSRC. After a long one, so may whatever the
            // client sends first.
            None => {
                let awaits_client = record.pause() >= SHARING_SHOWS && record.sent_at(Side::Client) < record.resumed_at();
                let wait = if awaits_client { SHARING_SHOWS } else { e.window() };
                only_if(record.resumed_at() > since, e.after(record.resumed_at() + wait, RuledOut))
            }
        }
    };

    REJOINED: lingers "another-call" "it may have joined a new call on the same ports"
    |e| {
        let is_first = matches!(e.suspicion.what, What::StaleSequence { number, .. } if number <= JOINING_NUMBERS);
        only_if(is_first && e.leg.record().break_at() > e.suspicion.since, Softens)
    };

    /// The message that ends a long silence has a number that a new call could start with, or comes after T4.
    OPENS_CALL "another-call" "a new call may have begun on these ports"
    |e| {
        let latest = e.leg.sequence().latest().filter(|latest| latest.frame == e.suspicion.stamp.frame);
        match latest.filter(|_| e.leg.may_end_unseen()) {
            Some(latest) if latest.number <= JOINING_NUMBERS => Undecided,
            latest => only_if(latest.is_some() && e.at() - e.suspicion.since > e.legs.settings().timer(Timer::T4), Softens),
        }
    };

    /// On a pre-established session, the originator's floor control may come ahead of its Connect.
    NEXT_CONNECT "another-call" "a new call may have begun on these ports"
    |e| match e.leg.is_on_session() && e.leg.record().first().frame == e.suspicion.stamp.frame {
        true if e.has_since(&[Connect], e.at()) => Innocent,
        true => e.after(e.at() + e.legs.settings().answer_timeout, Undecided),
        false => RuledOut,
    };

    /// A talker whose turn T1 has ended may speak again (6.2.4.5.2). The server's Revoke then settles it.
    EARLIER_TURN "earlier-grant" "it may hold a grant from before the capture"
    |e| match e.suspicion.what {
        // So may one in the SDP of a new call, until a sequence number shows that the old one goes on.
        _ if e.leg.record().gap().is_some_and(|gap| gap.has_sign) => e.pending(Undecided),
        What::MediaWithoutFloor { may_hold: true, .. } if e.has_since(&[Revoke], e.at() - e.window()) => Undecided,
        What::MediaWithoutFloor { may_hold: true, .. } => match e.after(e.at() + e.window(), Undecided) {
            RuledOut => Softens,
            weight => weight,
        },
        _ => RuledOut,
    };
}

// It is not sure whose packets these are.
doubts! {
    /// A second SSRC is a slip unless it turns out to be another call's.
    SHARED_PORTS: lingers "shared-ports" "another SSRC has appeared on these ports, so that calls may be sharing them"
    |e| {
        let is_certain = matches!(e.suspicion.what, What::Misfit(Misfit::Encrypted(_) | Misfit::HeaderSsrc { is_talkers: true, .. }));
        let legs = || e.legs.get(e.suspicion.leg).into_iter().chain([e.leg]).map(Leg::headers);
        let changed_at = legs().map(|headers| headers.changed_at()).max().unwrap_or(LONG_AGO);
        match legs().any(|headers| headers.is_shared()) {
            _ if is_certain => RuledOut,
            true => Undecided,
            false if changed_at < e.suspicion.since - SHARING_SHOWS => RuledOut,
            false if e.members().iter().any(|&it| e.legs[it].headers().is_shared()) => Undecided,
            false => e.after(changed_at.min(e.at() + SHARING_SHOWS) + SHARING_SHOWS, Softens),
        }
    };

    /// Another port of the client's host has been taken for the client's, and a neighbour turns out to be there.
    NEIGHBOUR "namesake" "a message on another port may have been that of another client at the same address"
    |e| match e.leg.other_port_at() >= e.suspicion.since - SHARING_SHOWS {
        true if e.legs.has_neighbour(e.suspicion.witness) => Undecided,
        true => e.after(e.at() + e.legs.settings().answer_timeout, RuledOut),
        false => RuledOut,
    };

    /// The SSRC of the answer may yet show that calls share the ports.
    ANSWER_TELLS "shared-ports" "another SSRC has appeared on these ports, so that calls may be sharing them"
    |e| e.after(e.at() + e.window(), RuledOut);

    /// What holds one leg against another needs each leg of the call to be of that call alone.
    MIXED_CALLS: lingers "shared-ports" "another SSRC has appeared on these ports, so that calls may be sharing them"
    |e| {
        let mut clients = HashSet::default();
        let is_mixed = |leg: &Leg| {
            let has_changed = leg.headers().changed_at() >= e.suspicion.since - SHARING_SHOWS;
            let is_current = !leg.has_ended() || leg.id() == e.leg.id() || leg.shares_ports();
            let is_twin = is_current && !leg.is_tagged() && !clients.insert(leg.client());
            leg.headers().is_shared() || has_changed || is_twin || is_loosely_shared(leg)
        };
        only_if(e.members().iter().map(|&it| &e.legs[it]).any(is_mixed), Undecided)
    };

    /// The number before may have been another call's on these ports, or a neighbour's that was taken for a stray.
    OTHER_COUNTER: lingers "shared-ports" "another SSRC has appeared on these ports, so that calls may be sharing them"
    |e| only_if(e.leg.headers().changed_at() > e.suspicion.since || is_loosely_shared(e.leg)
        || e.leg.strayed(Side::Server).is_some_and(|stray| stray.at >= e.suspicion.since), Softens);

    /// The server's SSRC has changed amid the evidence, and the turn may be one of another call on these ports.
    OTHER_TURN "shared-ports" "another SSRC has appeared on these ports, so that calls may be sharing them"
    |e| only_if(e.leg.may_end_unseen() && (e.suspicion.since..=e.at()).contains(&e.leg.headers().changed_at_of(Side::Server)), Softens);

    /// Among clients with one address and one SSRC, a name may have gone to the wrong one.
    SAME_SSRC "namesake" "the Floor Taken may be about another client with the same SSRC"
    |e| {
        let is_shared = e.leg.headers().ssrc(Side::Client).is_some_and(|ssrc| e.legs.is_shared(e.leg, ssrc));
        let is_declared = e.leg.user().is_some_and(|user| user.is_declared);
        only_if(is_shared && !is_declared && !matches!(e.suspicion.what, What::NamesListener { holder: Some(_), .. }), Undecided)
    };

    /// The floor passes to another at that moment, who may have the same SSRC.
    NEXT_TALKER "namesake" "the Floor Taken may be about another client with the same SSRC"
    |e| {
        let grantee = e.floor().and_then(|floor| floor.grantee());
        // A grant at the very start may answer a request of that other client's from before the capture.
        let is_its_turn = grantee == Some(e.suspicion.witness) && e.suspicion.since > e.disorder();
        if is_its_turn { e.after(e.at() + e.disorder(), RuledOut) } else { Undecided }
    };

    /// The call that SDP has just set up on these ports has its own.
    SET_UP: lingers "another-call" "a new call may have begun on these ports"
    |e| {
        let answered = e.leg.terms().map(|terms| terms.answered.map_or(NEVER, |stamp| stamp.at));
        only_if(answered.is_some_and(|at| at >= e.at() - e.legs.settings().answer_timeout), Undecided)
    };

    /// Neither its silence nor what it is sent can be told from a namesake's.
    MAY_HAVE_SPOKEN "namesake" "the RTP may be that of another client with the same address and SSRC"
    |e| only_if(e.legs.has_namesake(e.leg) && lacks_own_sdp(e.leg), Undecided);

    /// Behind one address, unless SDP or the SSRCs tell them apart, what seems to come back may be a neighbour's.
    FOR_NEIGHBOUR "namesake" "the RTP may be that of another client with the same address and SSRC"
    |e| {
        let is_shared = e.legs.is_shared(e.leg, e.leg.speech().ssrc()) || lacks_own_sdp(e.leg);
        only_if(is_shared && e.legs.has_neighbour(e.suspicion.witness), Softens)
    };

    /// Only the timing of its bursts has tied the stream to this leg.
    NAMESAKE_HOLDS "namesake" "the RTP may be that of another client with the same address and SSRC"
    |e| only_if(lacks_own_sdp(e.leg) && e.legs.has_namesake_with_floor(e.suspicion.witness), Softens);

    /// Another client at the same address may yet turn out to have that SSRC.
    NAMESAKE "namesake" "the RTP may be that of another client with the same address and SSRC"
    |e| {
        // Until it is told of the floor, the holder may be a neighbour from before the capture.
        let at_best = only_if(matches!(e.suspicion.what, What::MediaWithoutFloor { is_untold: true, .. }), Softens);
        match e.after(e.at() + e.legs.settings().answer_timeout, Undecided) {
            _ if e.leg.speech().is_proven() => at_best,
            _ if e.legs.has_namesake(e.leg) || e.replay.last_told(e.suspicion.witness).ssrc == Some(e.leg.speech().ssrc()) => Undecided,
            RuledOut => at_best,
            weight => weight,
        }
    };
}

// Floor Idle and Floor Taken may go by an MBMS subchannel, seen or not (10.2).
doubts! {
    MBMS "mbms" "it may have been told on an MBMS subchannel"
    |e| only_if(e.legs.may_listen_to_mbms(e.leg), Undecided);

    /// The server's state for it may have moved on there.
    MBMS_STATE "mbms" "it may have been told on an MBMS subchannel"
    |e| {
        let is_in_use = e.legs.mbms_at() > e.leg.record().notice_at();
        only_if(is_in_use || e.legs.has_stand_in(e.leg) && !e.leg.is_relay(Side::Client), Undecided)
    };

    /// Its turn may have ended there, although the message at hand has come by unicast.
    MBMS_MEANWHILE "mbms" "it may have been told on an MBMS subchannel"
    |e| only_if(e.legs.mbms_at() > e.suspicion.since + e.window(), Undecided);

    /// Then only its speech shows that its turn had not ended.
    MBMS_HOLDER "mbms" "it may have been told on an MBMS subchannel"
    |e| {
        let is_talking = e.leg.speech().is_steady(e.at(), e.window()) && e.leg.speech().first().at < e.at();
        let may_be_told = e.legs.may_listen_to_mbms(e.leg) || e.legs.mbms_at() >= e.at() - e.disorder();
        if may_be_told && !is_talking { Undecided } else { only_if(!is_talking, e.after(e.at() + e.window(), RuledOut)) }
    };

    /// A repeat shows that no answer has come by any way, unless the subchannel has had one since.
    MBMS_ANSWER "mbms" "it may have been told on an MBMS subchannel"
    |e| match e.debt().filter(|debt| e.legs.may_listen_to_mbms(e.leg) || debt.owed == Owed::Answer(Release) && e.legs.mbms_at() >= debt.last_at) {
        Some(debt) if e.legs.mbms_at() >= debt.last_at => Undecided,
        debt => only_if(debt.is_some_and(|debt| debt.owed == Owed::Answer(Release) && debt.certain < 2), Undecided),
    };

    /// A participating function drops all but the first copy (10.2.3.2).
    MBMS_RELAY "mbms" "it may have been told on an MBMS subchannel"
    |e| {
        let is_notice = matches!(e.debt().map(|debt| debt.owed), Some(Owed::Forward(Idle | Taken | ReleaseMulti)));
        only_if(is_notice && e.legs.mbms_at() != LONG_AGO, Undecided)
    };

    /// A Floor Taken there may arrive ahead of the grant, and end the request. Then it neither speaks nor releases.
    OVERTAKEN_BY_MBMS "mbms" "a Floor Taken on MBMS may have changed its state"
    |e| {
        let is_for_grant = e.debt().is_some_and(|debt| debt.owed == Owed::Ack(Granted));
        let has_taken_it = e.leg.speech().last().at > e.at() || e.has_since(&[Release], e.at());
        only_if(is_for_grant && !has_taken_it && e.legs.mbms_at() >= e.at() && e.legs.may_listen_to_mbms(e.leg), Softens)
    };

    /// The function forgets its numbers with its last Unmap (10.2.3), which the first copy may have overtaken.
    UNMAPPED "crossing" "it crossed another message"
    |e| match e.has_since(&[Unmap], e.at() - e.disorder()) {
        true => Undecided,
        false => e.after(e.at() + e.disorder(), RuledOut),
    };

    STAND_IN "mbms" "a Floor Taken on MBMS may have changed its state"
    |e| {
        let is_for_one = e.debt().is_some_and(|it| it.by == Side::Client && !matches!(it.owed, Owed::Ack(Idle | Taken)));
        only_if(is_for_one && e.legs.has_stand_in(e.leg) && !e.leg.is_relay(Side::Client), Softens)
    };
}

// Speech may take another way than floor control, and the capture may lack that.
doubts! {
    /// The listener has been sent RTP at some time. Or its own is in the capture, and so is that to another listener.
    NO_DOWNLINK "no-downlink" "the capture has no RTP to the listener"
    |e| {
        let has_heard = |leg: &Leg| leg.hearing().amount().packets > 0;
        let would_show = || {
            (e.leg.speech().is_proven() || e.leg.terms().is_some())
                && e.legs.unplaced_speech_at(e.leg) == LONG_AGO
                && e.members().iter().any(|&it| has_heard(&e.legs[it]))
        };
        only_if(!has_heard(e.leg), e.pending(only_if(e.closing.is_none() || !would_show(), Undecided)))
    };

    UNPLACED "unplaced-rtp" "RTP went to the listener's host that may have been for it"
    |e| only_if(e.legs.unplaced_speech_at(e.leg) >= e.at() - IN_USE, Undecided);

    /// Without its set-up, only RTP that it is sent shows that it has not stopped its unicast media.
    STOPPED_EARLIER "stopped-media" "it may have stopped its unicast media before the capture"
    |e| {
        let has_heard = e.leg.hearing().first_at() < e.at() + e.window();
        match e.leg.terms().is_some() && !e.leg.is_on_session() || has_heard {
            true => RuledOut,
            false if e.has_since(&[FlowControl], e.at()) => Undecided,
            false => only_if(e.leg.hearing().amount().packets == 0, e.pending(Softens)),
        }
    };

    /// It is still in the call if it is told of the floor after the speech that it lacks.
    STOPS_LISTENING "hang-up" "the party may have hung up unseen"
    |e| match e.suspicion.what {
        What::SpeechLost { until, .. } if e.leg.record().notice_at() < until - e.window() => {
            only_if(e.leg.may_end_unseen(), e.pending(Undecided))
        }
        _ => RuledOut,
    };

    STILL_SERVED "hang-up" "the party may have hung up unseen"
    |e| only_if(e.leg.record().sent_at(Side::Server).max(e.leg.hearing().last().at) <= e.at() + e.window(), e.pending(Undecided));
}

// A timer shows only by the messages that it sends.
doubts! {
    /// A user does not keep a pace for long.
    BY_CHANCE "pressed-again" "something other than the timer may have sent the message"
    |e| match e.suspicion.what {
        What::TimerRan { may_be_chance: true, times: 1, .. } => Undecided,
        What::TimerRan { may_be_chance: true, times: 2, timer: Timer::T104 | Timer::T204 | Timer::T16, .. } => Softens,
        // Speech since the first Floor Idle shows a turn that the listener was not told of.
        What::TimerRan { timer: Timer::T7, times: 1, .. } if e.leg.hearing().last().at > e.suspicion.since + e.window() => Softens,
        // A user who takes up the grant may have nothing to say.
        What::TimerRan { timer: Timer::T132, .. } => Softens,
        _ => RuledOut,
    };

    POLLS "timer-tick" "a server that polls its timers fires them up to a second late"
    |e| match e.suspicion.what {
        What::TimerRan { timer, ran, .. } if !e.suspicion.by.role.is_user() => {
            only_if((0..TIMER_TICK).contains(&(ran - e.legs.settings().timer(timer))), Softens)
        }
        _ => RuledOut,
    };

    ONE_SEND "one-send" "its counter may allow only one send; state it under [counters]"
    |e| only_if(matches!(
        e.debt().map(|debt| debt.owed),
        Some(Owed::Expiry(timer, _)) if timer.default_limit().is_some() && e.legs.settings().limit(timer).is_none()
    ), Softens);

    /// The party is heard after the timer should have run out.
    STILL_RUNNING "hang-up" "the party may have hung up unseen"
    |e| match e.debt() {
        Some(&Debt { owed: Owed::Expiry(timer, _), by, .. }) => {
            let due = e.at() + e.legs.settings().timer(timer) + e.window();
            only_if(e.leg.heard_at(by) <= due && (e.leg.may_end_unseen() || e.leg.has_ended()), e.pending(Undecided))
        }
        _ => RuledOut,
    };

    /// Each Revoke that a non-controlling function makes by itself may draw a Release (6.5.5.3.9).
    DRAWN_BY_RELAY "relay" "a relay stands between the two"
    |e| only_if(e.leg.is_tagged(), Undecided);

    /// A relay drops and adds messages, and on MBMS one may have passed that stops the timer.
    TIMED_BY_ANOTHER "relay" "a relay or an MBMS subchannel stands between the two"
    |e| {
        let is_relayed = [Side::Client, Side::Server].iter().any(|&side| e.leg.is_relay(side) && e.leg.party(side) == e.suspicion.by);
        let is_on_mbms = e.legs.mbms_at() >= e.suspicion.since - e.window() || e.legs.has_stand_in(e.leg);
        let is_between_servers = e.leg.role(Side::Client) != Role::Participant && e.suspicion.by == e.leg.party(Side::Client);
        only_if(is_relayed || is_on_mbms || is_between_servers, Undecided)
    };
}

// SDP says where floor control is to go.
doubts! {
    /// The fault is that of the party which has sent it there.
    ASTRAY "wrong-port" "the message went to another port than SDP says"
    |e| only_if(e.debt().and_then(|debt| e.leg.strayed(debt.by.other())).is_some_and(|stray| stray.at >= e.at()), Undecided);

    ANSWER_MAY_FOLLOW "deadline" "its answer may have come after the capture"
    |e| match e.suspicion.what {
        What::Misfit(Misfit::Port { needs_answer: true, .. }) => e.after(e.at() + e.legs.settings().answer_timeout, Softens),
        _ => RuledOut,
    };

    NO_FLOOR_CONTROL "one-direction" "the capture has no floor control from the server to this client"
    |e| match e.leg.record().has_sent(Side::Server) {
        // Its speech shows that it has had a grant.
        _ if (e.at()..e.at() + e.legs.settings().answer_timeout).contains(&e.leg.speech().first().at) => Undecided,
        true => RuledOut,
        false => e.pending(if e.legs.is_two_way(e.leg) { Softens } else { Undecided }),
    };

    /// A server may wait for the groups of a temporary group, or for a revoked talker (6.3.4.8.4, 6.3.4.4.12).
    SLOW_SET_UP "slow-set-up" "the answer has come late, as it may in a temporary group"
    |e| {
        let record = e.leg.record();
        let is_answer = |kind| record.latest(kind).at > e.at() && record.latest(Request).at < e.at();
        if [Granted, Deny, PositionInfo].into_iter().any(is_answer) { Softens } else { e.after(e.legs.now().at.min(record.first().at), RuledOut) }
    };
}
