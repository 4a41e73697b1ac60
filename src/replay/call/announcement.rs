//! Does each Floor Taken agree with the grant that it announces? It must name the holder, and have the same type of
//! call in its Floor Indicator (6.3.4.4.2).
//!
//! The two messages go to different participants, so either of them may pass the capture point first.

use super::naming::TurnName;
use crate::calls::{LegKey, LocatedMessage, Side, TalkerName};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplay, LegReplays};
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{Violation, WrongAnnouncement};
use crate::rule::Rule;
use crate::wire::{Kind, Message, field, indicator};
use smallvec::SmallVec;

/// The bits of the Floor Indicator for a broadcast, a system, an emergency and an imminent peril call (8.2.3.15).
const CALL_TYPES: u16 = 0x7800;
/// The most copies of one Floor Taken, each to another listener, that are kept or suspected.
const MAX_COPIES: usize = 8;

/// A grant of the floor, in a Floor Granted or in SDP.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    pub leg: LegKey,
    pub stamp: Stamp,
    /// `None` if the Floor Indicator cannot be read, as for a grant in SDP.
    pub call_type: Option<u16>,
    pub is_in_sdp: bool,
    /// True if the grant has the G bit, and so opens a dual floor.
    pub is_dual: bool,
    /// True if the grant may only repeat an earlier one to the same participant.
    pub may_be_renewal: bool,
    /// True if the floor had been free for so long that no Floor Taken of an earlier turn can still be on its way.
    pub follows_idle: bool,
}

impl Grant {
    pub fn has_readable_indicator(&self) -> bool {
        self.call_type.is_some()
    }

    /// Whether a Floor Taken of the turn before may still be on its way.
    fn may_cross_earlier_taken(&self, cx: &Context<'_>) -> bool {
        !self.follows_idle && cx.in_flight(self.stamp.at)
    }

    /// Whether the grant has the G bit, or may have it in a part that the capture lacks.
    pub fn may_open_dual_floor(&self) -> bool {
        self.is_dual || !self.has_readable_indicator() && !self.is_in_sdp
    }
}

/// The bits for the type of call in a message's Floor Indicator; `None` if the capture has only part of the message.
pub fn call_type(message: &Message<'_>) -> Option<u16> {
    message.is_whole().then(|| message.number(field::INDICATOR).unwrap_or(0) & CALL_TYPES)
}

/// One listener's copy of a Floor Taken.
#[derive(Clone, Copy, Debug)]
struct TakenCopy {
    leg: LegKey,
    stamp: Stamp,
    call_type: Option<u16>,
}

impl TakenCopy {
    fn new(leg: LegKey, stamp: Stamp, message: &Message<'_>) -> Self {
        Self { leg, stamp, call_type: call_type(message) }
    }

    /// Whether the copy has passed just ahead of a grant to another participant, and is the latest on its leg.
    fn is_last_word_before(&self, cx: &Context<'_>, grant: &Grant) -> bool {
        self.leg != grant.leg
            && cx.in_disorder(self.stamp.at)
            && cx.legs[self.leg].history().latest(Kind::Taken).frame == self.stamp.frame
    }

    fn suspect_name(&self, cx: &mut Context<'_>, named: &str, grant: &Grant) {
        let holder = cx.legs[grant.leg].client();
        let violation = Violation::TakenBesideGrant { named: named.to_owned(), holder, granted_at: grant.stamp.at };
        let suspicion = Suspicion::new(cx.legs, self.leg, Side::Server, violation, self.stamp);
        cx.suspect(suspicion.with_evidence_leg(grant.leg).citing(EvidenceRole::Grant, [grant.stamp.frame]));
    }

    fn check_call_type(&self, cx: &mut Context<'_>, grant: &Grant) {
        let (Some(granted), Some(taken)) = (grant.call_type, self.call_type) else { return };
        // The bits that SIP has settled on both legs are compared with SIP.
        let settled = |leg| cx.legs.get(leg).map_or(0, |leg| leg.terms().type_in_force(grant.stamp.at).known());
        if (granted ^ taken) & !(settled(grant.leg) & settled(self.leg)) == 0 {
            cx.passed(&[Rule::CallTypeMismatch]);
        } else {
            let violation = Violation::CallTypeMismatch { granted, taken };
            let suspicion = Suspicion::new(cx.legs, self.leg, Side::Server, violation, self.stamp);
            cx.suspect(suspicion.citing(EvidenceRole::Grant, [grant.stamp.frame]));
        }
    }
}

/// The talker that a call's Floor Taken messages name at present.
#[derive(Clone, Debug)]
pub struct Announcement {
    talker: TalkerName,
    /// The result of the search for that talker's leg; `None` until a search is needed.
    talkers_leg: Option<Option<LegKey>>,
    /// When the first Floor Taken about this talker passed.
    since: Nanos,
    turn_name: TurnName,
    suspected_copies: usize,
    /// The copies that passed while nobody surely held the floor. Their grant may pass after them.
    copies_before_grant: SmallVec<[TakenCopy; 1]>,
    /// The name in those copies, if they are about a sole talker whose leg the capture lacks.
    unknown_name: Option<String>,
    /// Suspicions of a Floor Taken that names a listener while nobody surely holds the floor. They wait for the
    /// in-flight window, because a grant on a slower link may yet show who holds it.
    awaiting_grant: Vec<Suspicion>,
}

impl Default for Announcement {
    fn default() -> Self {
        Self {
            talker: TalkerName::default(),
            talkers_leg: None,
            since: LONG_AGO,
            turn_name: TurnName::default(),
            suspected_copies: 0,
            copies_before_grant: SmallVec::new(),
            unknown_name: None,
            awaiting_grant: Vec::new(),
        }
    }
}

impl Announcement {
    pub fn talker(&self) -> TalkerName {
        self.talker
    }

    /// The floor is free, so the next Floor Taken announces a new turn even if it names the same talker.
    pub fn on_idle(&mut self) {
        self.talker = TalkerName::default();
        self.copies_before_grant.clear();
    }

    /// Checks the Floor Taken messages that have passed ahead of this grant.
    pub fn on_grant(&mut self, cx: &mut Context<'_>, grant: &Grant) {
        self.talkers_leg = None;
        self.turn_name = TurnName::of_grantee(cx, grant.leg);
        if self.copies_before_grant.is_empty() && self.awaiting_grant.is_empty() {
            return;
        }
        let names_grantee = cx.legs.is_named(grant.leg, self.talker);
        let is_announced_to_all = !grant.is_in_sdp && !grant.may_open_dual_floor() && !grant.may_be_renewal;
        let other_name = self.unknown_name.take().filter(|_| names_grantee == Some(false) && is_announced_to_all);
        for copy in self.copies_before_grant.drain(..) {
            if cx.legs.get(copy.leg).is_none() {
                continue;
            }
            if names_grantee == Some(true) && cx.in_flight(copy.stamp.at) {
                copy.check_call_type(cx, grant);
            } else if let Some(named) = &other_name
                && copy.is_last_word_before(cx, grant)
            {
                copy.suspect_name(cx, named, grant);
            }
        }
        // A waiting suspicion is dropped if its Floor Taken may be about this grant. Otherwise the holder is now known,
        // and the Floor Taken has named the wrong party.
        for waiting in self.awaiting_grant.drain(..) {
            if names_grantee == Some(false)
                && waiting.evidence_leg != grant.leg
                && let Violation::WrongAnnouncement(WrongAnnouncement::NamesListener { named }) = waiting.violation
            {
                let holder = cx.legs[grant.leg].client();
                let violation = Violation::TakenWrongParty { named, is_listener: true, holder };
                cx.suspect(Suspicion { violation, ..waiting }.citing(EvidenceRole::Grant, [grant.stamp.frame]));
            }
        }
    }

    /// A leg that has moved into the call has brought the latest grant with it.
    pub fn on_adopted_grant(&mut self) {
        self.turn_name = TurnName::default();
    }

    /// When the wait for a grant ends.
    pub fn next_deadline(&self, cx: &Context<'_>) -> Nanos {
        self.awaiting_grant.first().map_or(NEVER, |waiting| waiting.stamp.at + cx.settings.in_flight)
    }

    /// If no grant has come in time, raises the waiting suspicions as they are.
    pub fn on_deadline(&mut self, cx: &mut Context<'_>) {
        if cx.now.at > self.next_deadline(cx) {
            for waiting in self.awaiting_grant.drain(..) {
                cx.suspect(waiting);
            }
        }
    }

    /// Checks the talker that a Floor Taken names. Returns whether the message may be about the call's `latest_grant`,
    /// rightly or under a wrong name.
    pub fn on_taken(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        located: &LocatedMessage,
        message: &Message<'_>,
        latest_grant: Option<Grant>,
        grantee_surely_holds: bool,
    ) -> bool {
        let grant = latest_grant.filter(|grant| cx.legs.get(grant.leg).is_some());
        let holders_grant = grant.filter(|_| grantee_surely_holds);
        if self.talker != located.talker {
            self.start_announcing(located.talker, cx.now.at);
            let holder = holders_grant.filter(|grant| !grant.may_cross_earlier_taken(cx)).map(|grant| grant.leg);
            self.turn_name.on_new_name(cx, located, message, holder.filter(|_| !message.has(field::GRANTED_USERS)));
        }
        if !grantee_surely_holds && self.copies_before_grant.len() < MAX_COPIES {
            self.copies_before_grant.push(TakenCopy::new(located.leg, cx.now, message));
        }
        if let Some(grant) = &grant
            && compare_with_grant(cx, located, message, grant, grantee_surely_holds)
        {
            return true;
        }

        // One wrong message is suspected for the first few listeners, and not again when it is repeated.
        let is_reported = self.suspected_copies >= MAX_COPIES || self.suspected_copies > 0 && !cx.in_flight(self.since);
        if is_reported || !located.talker.is_named() {
            return false;
        }
        let Some(suspicion) = self.suspicion_of_wrong_name(cx, leg_replays, located, message, holders_grant) else {
            let is_unknown = self.talkers_leg == Some(None) && !message.indicates(indicator::MULTI_TALKER);
            if is_unknown && self.unknown_name.is_none() {
                self.unknown_name = Some(talker_name(message, located.talker));
            }
            return false;
        };
        if suspicion.has_excusing_state {
            cx.suspect(suspicion);
            return false;
        }
        self.suspected_copies += 1;
        match holders_grant {
            Some(grant) => cx.suspect(suspicion.citing(EvidenceRole::Grant, [grant.stamp.frame])),
            None => self.awaiting_grant.push(suspicion),
        }
        grantee_surely_holds
    }

    fn start_announcing(&mut self, talker: TalkerName, now: Nanos) {
        self.talker = talker;
        self.talkers_leg = None;
        self.since = now;
        self.suspected_copies = 0;
        self.unknown_name = None;
        self.copies_before_grant.clear();
    }

    /// A Floor Taken is not about the latest grant. Returns a suspicion if the message names a listener of the call, or
    /// somebody unknown while the floor is surely held by `holders_grant`.
    fn suspicion_of_wrong_name(
        &mut self,
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        located: &LocatedMessage,
        message: &Message<'_>,
        holders_grant: Option<Grant>,
    ) -> Option<Suspicion> {
        let LocatedMessage { leg, talker, .. } = *located;
        let holder = holders_grant.map(|grant| cx.legs[grant.leg].client());
        let granted_users = message.field(field::GRANTED_USERS);
        let talkers_leg = *self.talkers_leg.get_or_insert_with(|| cx.legs.find_named(leg, talker));
        if let Some(named_leg) = talkers_leg
            && let Some(named_replay) = leg_replays.get(named_leg)
        {
            let is_name_sure = holder.is_some() || cx.is_surely_named(named_leg, talker);
            let is_in_call = cx.legs.call(named_leg) == cx.legs.call(leg);
            // One who has no floor in another call either is wrongly named, whichever call the listener is in.
            if !is_in_call
                && !may_be_announced(cx, named_replay)
                && granted_users.is_none()
                && let Some(grant) = holders_grant.filter(|grant| !grant.may_cross_earlier_taken(cx))
            {
                let named = talker_name(message, talker);
                let violation = Violation::TakenOfOtherCall { named, named_leg, holder: holder? };
                return Some(suspicion_against_hold(cx, leg, violation, &grant));
            }
            // A leg of another call may have a namesake of the talker, or may yet turn out to be of this call.
            let may_be_announced = !is_in_call || may_be_announced(cx, named_replay);
            // With no other holder or with several, a Floor Taken about one who may hold the floor contradicts nothing.
            if may_be_announced && (holder.is_none() || granted_users.is_some()) {
                return None;
            }
            let named = talker_name(message, talker);
            let violation = match holder {
                Some(holder) => Violation::TakenWrongParty { named, is_listener: true, holder },
                None => Violation::WrongAnnouncement(WrongAnnouncement::NamesListener { named }),
            };
            let since = cx.legs[named_leg].history().sent_at(Side::Server);
            let suspicion = cx.suspicion_against(leg, Side::Server, violation).with_evidence_leg(named_leg);
            // A later Floor Taken only says again what the first has said, which was not suspected.
            let is_said_again = holder.is_none() && !cx.in_flight(self.since);
            return Some(
                suspicion.since(since).excused_by_state_if(may_be_announced || !is_name_sure || is_said_again),
            );
        }

        // The capture lacks the leg of the named party, who may have been the talker just before the grant.
        // Of several talkers, it may be any that the message lists.
        let is_listed = |list| message.granted_party().is_none_or(|named| memchr::memmem::find(list, named).is_some());
        let grant = holders_grant.filter(|_| !granted_users.is_some_and(is_listed))?;
        let named = talker_name(message, talker);
        let violation = if granted_users.is_none() && grant.may_cross_earlier_taken(cx) {
            Violation::TakenBesideGrant { named, holder: holder?, granted_at: grant.stamp.at }
        } else {
            Violation::TakenWrongParty { named, is_listener: false, holder: holder? }
        };
        Some(suspicion_against_hold(cx, leg, violation, &grant))
    }
}

/// The suspicion of a Floor Taken on the leg `listener` that contradicts the hold which `grant` has begun.
fn suspicion_against_hold(cx: &Context<'_>, listener: LegKey, violation: Violation, grant: &Grant) -> Suspicion {
    cx.suspicion_against(listener, Side::Server, violation).with_evidence_leg(grant.leg).since(grant.stamp.at)
}

/// Compares a Floor Taken with the latest grant. Returns false if the message names somebody else, or names a grantee
/// whose turn may be over.
fn compare_with_grant(
    cx: &mut Context<'_>,
    located: &LocatedMessage,
    message: &Message<'_>,
    grant: &Grant,
    grantee_surely_holds: bool,
) -> bool {
    let surely_names_grantee = match cx.legs.is_named(grant.leg, located.talker) {
        Some(false) => return false,
        Some(true) => true,
        None => false,
    };
    if surely_names_grantee {
        cx.passed(&[Rule::TakenWrongParty, Rule::WrongAnnouncement]);
    }
    let is_grant_recent = cx.in_flight(grant.stamp.at);
    if grantee_surely_holds && is_grant_recent && (surely_names_grantee || grant.follows_idle) {
        TakenCopy::new(located.leg, cx.now, message).check_call_type(cx, grant);
    }
    grantee_surely_holds || is_grant_recent || !surely_names_grantee
}

/// Whether a Floor Taken may rightly name this leg's participant: the server may have it as the holder, or its turn has
/// ended so recently that a Floor Taken about that turn may still be on its way.
fn may_be_announced(cx: &Context<'_>, leg_replay: &LegReplay) -> bool {
    let status = leg_replay.grant_status();
    let gave_up_at = status.ended_at().max(status.released().map(|release| release.at));
    leg_replay.server_states().may_be(towards::HOLDING) || gave_up_at.is_some_and(|at| cx.in_flight(at))
}

/// The talker of a Floor Taken, as a finding prints it.
pub fn talker_name(message: &Message<'_>, talker: TalkerName) -> String {
    match message.granted_party() {
        Some(identity) => String::from_utf8_lossy(identity).into_owned(),
        None => format!("SSRC {:#010x}", talker.ssrc.unwrap_or(0)),
    }
}
