//! What the server sends after the overriding talker's Floor Release: steps 6 to 8 of 6.3.6.3.6.
//!
//! These depend on whether the overridden talker still has the floor, and that talker may end at about the same time.
//! The checks therefore wait until the in-flight window after the server's first reaction is over.

use crate::calls::{CallKey, Leg, LegKey, LocatedMessage, Side};
use crate::capture::time::{Nanos, Stamp};
use crate::machine::towards;
use crate::replay::call::announcement::{call_type, talker_name};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::replay::LegReplays;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{DualFloorEndFlaw, Violation};
use crate::wire::{Kind, Message, indicator};

/// The Floor Release with which an overriding talker has ended its turn.
#[derive(Clone, Copy)]
pub struct Release {
    pub leg: LegKey,
    pub stamp: Stamp,
}

/// What the overriding talker's Floor Release obliges the server to send, and what the server has sent since.
pub struct Ending {
    release: Release,
    /// `None` if the overridden talker has ended before, or the capture lacks its leg.
    overridden: Option<LegKey>,
    /// The messages that are owed as long as the overridden talker goes on, each with its recipient.
    owed: Vec<(LegKey, Kind)>,
    /// The server may have ended the dual floor before the Floor Release, as on T11. That excuses whatever follows.
    may_be_over: bool,
    /// The server has shown that it has had the Floor Release.
    has_reacted: bool,
    /// The server has sent a Floor Idle without the G bit, as step 8 does to all.
    has_freed_floor: bool,
    due: Nanos,
    /// The first Floor Taken that names another than the overridden talker.
    wrong_name: Option<Suspicion>,
    /// The first message that lacks a bit for the type of call, with its kind.
    lacking_bits: Option<(Kind, Suspicion)>,
}

impl Ending {
    /// The Floor Release of the overriding `talker` is the frame at hand.
    pub fn new(
        cx: &Context<'_>,
        talker: LegKey,
        overridden: Option<LegKey>,
        owed: Vec<(LegKey, Kind)>,
        may_be_over: bool,
    ) -> Self {
        Self {
            release: Release { leg: talker, stamp: cx.now },
            overridden,
            owed,
            may_be_over,
            has_reacted: false,
            has_freed_floor: false,
            due: cx.now.at + cx.settings.answer_timeout,
            wrong_name: None,
            lacking_bits: None,
        }
    }

    pub fn release(&self) -> Release {
        self.release
    }

    pub fn may_be_over(&self) -> bool {
        self.may_be_over
    }

    pub fn excused(self) -> Self {
        Self { may_be_over: true, ..self }
    }

    pub fn has_reacted(&self) -> bool {
        self.has_reacted
    }

    /// When the wait for the server's messages is over.
    pub fn due(&self) -> Nanos {
        self.due
    }

    pub fn on_repeated_release(&mut self, cx: &Context<'_>) {
        if !self.has_reacted {
            self.due = cx.now.at + cx.settings.answer_timeout;
        }
    }

    /// Whether a Floor Release on `leg` is the overridden talker's, and the server has stayed silent until it. The
    /// server's next messages then belong to that Release.
    pub fn is_cut_short_by(&self, cx: &Context<'_>, leg: LegKey) -> bool {
        self.overridden == Some(leg) && !self.has_reacted && !cx.in_flight(self.release.stamp.at)
    }

    pub fn cut_short(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays) {
        self.due = self.release.stamp.at + cx.settings.in_flight;
        self.check_owed(cx, leg_replays, self.may_be_over);
    }

    /// Keeps what is wrong with a message that follows the Floor Release. The talker was `granted` the floor in a
    /// call of the `granted_type`.
    pub fn on_server_message(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
        granted: Stamp,
        granted_type: u16,
    ) {
        let kind = message.kind;
        let talker = self.release.leg;
        let is_for_talker = located.leg == talker;
        let is_reaction = matches!(kind, Kind::Idle | Kind::ReleaseMulti)
            || is_for_talker && (kind == Kind::Taken || message.acknowledged() == Some(Kind::Release));
        if is_reaction && !self.has_reacted {
            self.has_reacted = true;
            self.due = cx.now.at + cx.settings.in_flight;
        }
        self.has_freed_floor |= kind == Kind::Idle && message.is_whole() && !message.indicates(indicator::DUAL_FLOOR);
        // A Floor Taken with the G bit opens a dual floor: the next one, or this one on a slower link.
        let names_talker = cx.legs.get(talker).is_some() && cx.legs.is_named(talker, located.talker) == Some(true);
        let is_opening = kind == Kind::Taken
            && message.indicates(indicator::DUAL_FLOOR)
            && (!names_talker || cx.in_flight(granted.at));
        if !self.has_reacted || !kind.is_idle_or_taken() || is_opening {
            return;
        }

        // A type of call that SIP has stated is compared with SIP, and not with the grant.
        let stated = cx.legs[located.leg].terms().call_type;
        let bits = call_type(message).map_or(0, |found| granted_type & !found & !stated.is & !stated.is_not);
        if bits != 0 && self.lacking_bits.is_none() {
            let suspicion = self.suspicion(cx, located.leg, DualFloorEndFlaw::LacksCallType { kind, bits });
            self.lacking_bits = Some((kind, suspicion));
        }
        if let Some(overridden) = self.overridden.filter(|&leg| cx.legs.get(leg).is_some())
            && self.wrong_name.is_none()
            && names_another(cx, located, overridden)
        {
            let named = talker_name(message, located.talker);
            let flaw = DualFloorEndFlaw::NamesAnother { named, holder: cx.legs[overridden].client() };
            self.wrong_name = Some(self.suspicion(cx, located.leg, flaw).with_evidence_leg(overridden));
            self.due = cx.now.at + cx.settings.in_flight;
        }
    }

    fn suspicion(&self, cx: &Context<'_>, leg: LegKey, flaw: DualFloorEndFlaw) -> Suspicion {
        cx.suspicion_against(leg, Side::Server, Violation::DualFloorEnd(flaw))
            .since(self.release.stamp.at)
            .citing(EvidenceRole::DualChange, [self.release.stamp.frame])
    }

    /// Whether the overridden talker has kept the floor since the overriding one was `granted` it.
    fn overridden_goes_on(&self, cx: &Context<'_>, leg_replays: &LegReplays, granted: Stamp) -> bool {
        let Some(key) = self.overridden else { return false };
        let (Some(leg), Some(leg_replay)) = (cx.legs.get(key), leg_replays.get(key)) else { return false };
        let is_told_of_other = leg.history().latest(Kind::Taken).is_after(self.release.stamp)
            && cx.legs.is_named(key, leg_replay.announced_talker()) != Some(true);
        let is_ending = leg.history().has_since(&[Kind::Release, Kind::Revoke], granted.at - cx.settings.in_flight);
        leg_replay.has_turn() && !self.has_freed_floor && !is_told_of_other && !is_ending
    }

    /// The wait is over. `granted` is the overriding talker's grant.
    pub fn check(self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, call: CallKey, granted: Stamp) {
        let goes_on = self.overridden_goes_on(cx, leg_replays, granted);
        if self.overridden.is_some() {
            self.check_owed(cx, leg_replays, self.may_be_over || !goes_on);
        } else if self.has_freed_floor {
            for &leg in cx.legs.members(call) {
                let is_listener = leg_replays.get(leg).is_some_and(|leg_replay| {
                    let states = leg_replay.server_states();
                    states.may_be(towards::TAKEN) && !states.may_be(towards::SENDS_MEDIA | towards::HOLDING)
                });
                if is_listener && !cx.legs[leg].is_served_participant() {
                    self.check_is_told(cx, leg_replays, leg, Kind::Idle, self.may_be_over);
                }
            }
        }
        let has_changed_type = |&leg: &LegKey| {
            let terms = cx.legs[leg].terms();
            terms.settled_in > granted.frame || terms.binding_from > granted.at
        };
        let lacking_bits = self.lacking_bits.map(|(kind, suspicion)| {
            let is_excused = !goes_on && kind != Kind::Idle || cx.legs.members(call).iter().any(has_changed_type);
            suspicion.excused_by_state_if(self.may_be_over || is_excused)
        });
        let wrong_name = self.wrong_name.map(|suspicion| suspicion.excused_by_state_if(self.may_be_over || !goes_on));
        for suspicion in wrong_name.into_iter().chain(lacking_bits) {
            if cx.legs.get(suspicion.leg).is_some() {
                cx.suspect(suspicion);
            }
        }
    }

    fn check_owed(&self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, is_excused: bool) {
        for &(leg, kind) in &self.owed {
            self.check_is_told(cx, leg_replays, leg, kind, is_excused);
        }
    }

    fn check_is_told(
        &self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        key: LegKey,
        kind: Kind,
        is_excused: bool,
    ) {
        let (Some(leg), Some(leg_replay)) = (cx.legs.get(key), leg_replays.get_mut(key)) else { return };
        let omission = Omission::UntoldOfDualFloorEnd(kind);
        let is_told = |leg: &Leg| leg.history().latest(kind).at >= self.release.stamp.at - cx.settings.disorder();
        // A message to a non-controlling function may have the Track Info of one of its participants.
        if is_told(leg) || leg.served_participants().iter().filter_map(|&served| cx.legs.get(served)).any(is_told) {
            if !is_excused {
                cx.passed(omission.rules());
            }
        } else if !leg.has_ended() && leg_replay.followed_since() < self.release.stamp.at {
            // A participant that is revoked for sending without the floor is told nothing until it releases (6.3.5.7).
            let states = leg_replay.server_states().states();
            let duty = Duty::new(omission, Side::Server, self.release.stamp, self.due).found_in(states);
            if is_excused {
                cx.suspect_excused(key, duty);
            } else {
                leg_replay.owe_belatedly(cx, duty.excused_in(states & towards::SENDS_MEDIA));
            }
        }
    }
}

/// Whether a Floor Taken is surely about another than the `overridden` talker. An SSRC that fits no leg proves nothing,
/// since a grant in SDP may have given that talker's speech another SSRC than its floor control has.
fn names_another(cx: &Context<'_>, taken: &LocatedMessage, overridden: LegKey) -> bool {
    let has_other_identity =
        cx.legs[overridden].user().is_some_and(|user| user.is_declared) && taken.talker.identity.is_some();
    let names_other_leg = || cx.legs.find_named(taken.leg, taken.talker).is_some();
    cx.legs.is_named(overridden, taken.talker) == Some(false) && (has_other_identity || names_other_leg())
}
