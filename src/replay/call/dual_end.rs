//! When the overriding talker releases a dual floor, are the right participants told the right things (6.3.6.3.6)?
//!
//! The procedure depends on whether the overridden talker still has the floor, and that talker may end at about the same
//! time. The checks therefore wait until the in-flight window after the server's first reaction is over.

use super::announcement::{call_type, talker_name};
use crate::calls::{CallKey, Leg, LegKey, LocatedMessage, RTP_PAUSE, Side};
use crate::capture::time::{Nanos, Stamp};
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::deadlines::{DeadlineOwner, NextDeadline};
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::replay::{LegReplay, LegReplays};
use crate::replay::states::grant_status::DualPart;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{DualFloorEndFlaw, Violation};
use crate::wire::{Kind, Message, cause, field, indicator};

/// The turn of an overriding talker, from its grant until the next dual floor of the call.
pub struct OverridingTurn {
    talker: LegKey,
    granted: Stamp,
    /// The bits for the type of call in the grant.
    call_type: u16,
    phase: Phase,
    next_deadline: NextDeadline,
}

enum Phase {
    Talking,
    Ending(Box<Ending>),
    /// The server has acted on this Floor Release.
    Ended(Stamp),
    /// The turn has ended in another way, or the talker has asked for the floor again.
    Over,
}

/// What the overriding talker's Floor Release obliges the server to send, and what the server has sent since.
struct Ending {
    released: Stamp,
    /// `None` if the overridden talker has ended before, or the capture lacks its leg.
    overridden: Option<LegKey>,
    /// The messages that are owed as long as the overridden talker goes on, each with its recipient.
    owed: Vec<(LegKey, Kind)>,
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

impl OverridingTurn {
    pub fn new(talker: LegKey, now: Stamp, grant: &Message<'_>) -> Self {
        let call_type = call_type(grant).unwrap_or(0);
        Self { talker, granted: now, call_type, phase: Phase::Talking, next_deadline: NextDeadline::default() }
    }

    pub fn talker(&self) -> LegKey {
        self.talker
    }

    /// Whether the server is known to have ended the turn of the participant on `leg` (step 1).
    pub fn has_ended_for(&self, leg: LegKey) -> bool {
        leg == self.talker && matches!(self.phase, Phase::Ended(_))
    }

    /// A message passes on any leg of the call, and has stepped that leg.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let call = cx.legs.call(located.leg);
        let is_talkers = located.leg == self.talker;
        match (&mut self.phase, message.kind) {
            (Phase::Talking, Kind::Release) if is_talkers => {
                self.phase = self.ending(cx, leg_replays).map_or(Phase::Over, |ending| Phase::Ending(Box::new(ending)));
            }
            (Phase::Ending(ending), Kind::Release) if is_talkers && !ending.has_reacted => {
                ending.due = cx.now.at + cx.settings.answer_timeout;
            }
            // The server has stayed silent until the overridden talker's own end, to which its next messages belong.
            (Phase::Ending(ending), Kind::Release) if ending.overridden == Some(located.leg) && !ending.has_reacted => {
                if !cx.in_flight(ending.released.at) {
                    ending.due = ending.released.at + cx.settings.in_flight;
                    ending.check_owed(cx, leg_replays);
                    self.phase = Phase::Over;
                }
            }
            // The floor has gone on to a further turn, of which the following messages tell.
            (Phase::Ending(_), Kind::Granted) => self.phase = Phase::Over,
            // T12 has run out before the Floor Release arrived (6.3.6.3.4).
            (Phase::Ending(ending), Kind::Revoke) if is_talkers && !ending.has_reacted => self.phase = Phase::Over,
            (Phase::Ending(ending), _) if located.from == Side::Server => {
                ending.on_server_message(cx, located, message, self.talker, self.call_type);
            }
            (Phase::Ended(_), Kind::Request | Kind::Granted) | (Phase::Talking, Kind::Revoke) if is_talkers => {
                self.phase = Phase::Over;
            }
            (Phase::Ended(released), Kind::Revoke)
                if is_talkers && message.number(field::CAUSE) == Some(cause::REVOKE_TOO_LONG) =>
            {
                let violation = Violation::DualFloorEnd(DualFloorEndFlaw::RevokeAfterRelease);
                let suspicion = cx.suspicion_against(self.talker, Side::Server, violation).since(released.at);
                cx.suspect(suspicion.citing(EvidenceRole::Release, [released.frame]));
                self.phase = Phase::Over;
            }
            _ => {}
        }
        if let Phase::Ending(ending) = &self.phase {
            cx.set_deadline(DeadlineOwner::DualFloorEnd(call), &mut self.next_deadline, ending.due);
        }
    }

    /// The talker's Floor Release passes. `None` if the server may have ended the dual floor before, as on T11.
    fn ending(&self, cx: &Context<'_>, leg_replays: &LegReplays) -> Option<Ending> {
        let legs = cx.legs;
        let members = legs.members(legs.call(self.talker));
        let is_overridden = |&member: &LegKey| {
            let status = leg_replays.get(member).map(LegReplay::grant_status);
            status.is_some_and(|status| status.turn().is_some() && status.dual() == DualPart::Overridden)
        };
        let overridden = members.iter().copied().find(is_overridden);
        let is_told_of_end = |leg: &Leg| {
            let idle = leg.history().latest(Kind::Idle);
            idle.is_after(self.granted) && idle.is_after(leg.history().latest(Kind::Taken))
        };
        let had_turn = leg_replays[self.talker].grant_status().ended_at() == Some(cx.now.at);
        let is_told_of_other = legs[self.talker].history().latest(Kind::Taken).is_after(self.granted);
        if !had_turn || is_told_of_other || overridden.is_some_and(|leg| is_told_of_end(&legs[leg])) {
            return None;
        }

        let recipients = members.iter().filter(|&&member| member != self.talker);
        let owed_to = |&member: &LegKey| self.owed_to(cx, member, overridden).iter().map(move |&kind| (member, kind));
        Some(Ending {
            released: cx.now,
            overridden,
            owed: recipients.flat_map(owed_to).collect(),
            has_reacted: false,
            has_freed_floor: false,
            due: cx.now.at + cx.settings.answer_timeout,
            wrong_name: None,
            lacking_bits: None,
        })
    }

    /// The Floor Idle of step 6 and the Floor Taken of step 7, as far as a leg is owed them. Who hears which talker is
    /// policy, and shows in the RTP, or in the Floor Idle that one who hears only the overriding talker gets at first.
    fn owed_to(&self, cx: &Context<'_>, key: LegKey, overridden: Option<LegKey>) -> &'static [Kind] {
        let leg = &cx.legs[key];
        let Some(overridden_speech) = overridden.map(|overridden| cx.legs[overridden].uplink_rtp()) else { return &[] };
        if leg.is_served_participant() {
            return &[];
        }
        if Some(key) == overridden {
            return &[Kind::Idle];
        }
        let settled_at = self.granted.at + cx.settings.in_flight;
        let overriding_ssrc = cx.legs[self.talker].uplink_rtp().ssrc();
        let last_heard_at = |ssrc| leg.downlink_rtp().run_of(ssrc).map(|run| run.last_at);
        let hears_overriding = overriding_ssrc != overridden_speech.ssrc()
            && last_heard_at(overriding_ssrc).is_some_and(|at| at > self.granted.at);
        let has_lost_overridden = overridden_speech.last().at > settled_at + RTP_PAUSE / 2
            && last_heard_at(overridden_speech.ssrc()).is_some_and(|at| at < settled_at);
        let idle = leg.history().latest(Kind::Idle);
        let had_opening_idle = idle.is_after(self.granted) && idle.at < settled_at;
        if leg.is_non_controlling_leg() || had_opening_idle || hears_overriding && has_lost_overridden {
            &[Kind::Idle, Kind::Taken]
        } else if hears_overriding {
            &[Kind::Idle]
        } else {
            &[]
        }
    }

    /// The clock has passed a deadline that was set for the time `at`.
    pub fn on_deadline(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, call: CallKey, at: Nanos) {
        if !self.next_deadline.clear_if_at(at) {
            return;
        }
        match std::mem::replace(&mut self.phase, Phase::Over) {
            Phase::Ending(ending) if cx.now.at <= ending.due => {
                cx.set_deadline(DeadlineOwner::DualFloorEnd(call), &mut self.next_deadline, ending.due);
                self.phase = Phase::Ending(ending);
            }
            Phase::Ending(ending) => {
                let has_asked_again = leg_replays.get(self.talker).is_none_or(|it| it.grant_status().wants_floor());
                if ending.has_reacted && !has_asked_again {
                    self.phase = Phase::Ended(ending.released);
                }
                ending.check(cx, leg_replays, call, self.granted);
            }
            other => self.phase = other,
        }
    }
}

impl Ending {
    /// Keeps what is wrong with a message that follows the Floor Release of `talker`, whose grant had the `granted_type`.
    fn on_server_message(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
        talker: LegKey,
        granted_type: u16,
    ) {
        let kind = message.kind;
        let is_for_talker = located.leg == talker;
        let is_reaction = matches!(kind, Kind::Idle | Kind::ReleaseMulti)
            || is_for_talker && (kind == Kind::Taken || message.acknowledged() == Some(Kind::Release));
        if is_reaction && !self.has_reacted {
            self.has_reacted = true;
            self.due = cx.now.at + cx.settings.in_flight;
        }
        self.has_freed_floor |= kind == Kind::Idle && message.is_whole() && !message.indicates(indicator::DUAL_FLOOR);
        // A Floor Taken with the G bit about a third participant opens the next dual floor.
        let opens_next = kind == Kind::Taken
            && message.indicates(indicator::DUAL_FLOOR)
            && cx.legs.get(talker).is_none_or(|_| cx.legs.is_named(talker, located.talker) != Some(true));
        if !self.has_reacted || !kind.is_idle_or_taken() || opens_next {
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
            && cx.legs.is_named(overridden, located.talker) == Some(false)
        {
            let named = talker_name(message, located.talker);
            let flaw = DualFloorEndFlaw::NamesAnother { named, holder: cx.legs[overridden].client() };
            self.wrong_name = Some(self.suspicion(cx, located.leg, flaw).with_evidence_leg(overridden));
            self.due = cx.now.at + cx.settings.in_flight;
        }
    }

    fn suspicion(&self, cx: &Context<'_>, leg: LegKey, flaw: DualFloorEndFlaw) -> Suspicion {
        cx.suspicion_against(leg, Side::Server, Violation::DualFloorEnd(flaw))
            .since(self.released.at)
            .citing(EvidenceRole::DualChange, [self.released.frame])
    }

    /// Whether the overridden talker has kept the floor since the overriding one was `granted` it.
    fn overridden_goes_on(&self, cx: &Context<'_>, leg_replays: &LegReplays, granted: Stamp) -> bool {
        let Some(key) = self.overridden else { return false };
        let (Some(leg), Some(leg_replay)) = (cx.legs.get(key), leg_replays.get(key)) else { return false };
        let is_told_of_other = leg.history().latest(Kind::Taken).is_after(self.released)
            && cx.legs.is_named(key, leg_replay.announced_talker()) != Some(true);
        let is_ending = leg.history().has_since(&[Kind::Release, Kind::Revoke], granted.at - cx.settings.in_flight);
        leg_replay.has_turn() && !is_told_of_other && !is_ending
    }

    /// The wait is over. `granted` is the overriding talker's grant.
    fn check(self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, call: CallKey, granted: Stamp) {
        let goes_on = self.overridden_goes_on(cx, leg_replays, granted);
        if goes_on {
            self.check_owed(cx, leg_replays);
        } else if self.overridden.is_none() && self.has_freed_floor {
            for &leg in cx.legs.members(call) {
                let is_listener = leg_replays.get(leg).is_some_and(|leg_replay| {
                    let states = leg_replay.server_states();
                    states.may_be(towards::TAKEN) && !states.may_be(towards::SENDS_MEDIA | towards::HOLDING)
                });
                if is_listener && !cx.legs[leg].is_served_participant() {
                    self.check_is_told(cx, leg_replays, leg, Kind::Idle);
                }
            }
        }
        let lacking_bits = self.lacking_bits.filter(|(kind, _)| goes_on || *kind == Kind::Idle);
        let wrong_name = self.wrong_name.filter(|_| goes_on);
        for suspicion in wrong_name.into_iter().chain(lacking_bits.map(|(_, suspicion)| suspicion)) {
            if cx.legs.get(suspicion.leg).is_some() {
                cx.suspect(suspicion);
            }
        }
    }

    fn check_owed(&self, cx: &mut Context<'_>, leg_replays: &mut LegReplays) {
        for &(leg, kind) in &self.owed {
            self.check_is_told(cx, leg_replays, leg, kind);
        }
    }

    fn check_is_told(&self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, key: LegKey, kind: Kind) {
        let (Some(leg), Some(leg_replay)) = (cx.legs.get(key), leg_replays.get_mut(key)) else { return };
        let omission = Omission::UntoldOfDualFloorEnd(kind);
        if leg.history().latest(kind).at >= self.released.at - cx.settings.disorder() {
            cx.passed(omission.rules());
        } else if !leg.has_ended() && leg_replay.followed_since() < self.released.at {
            let duty = Duty::new(omission, Side::Server, self.released, self.due);
            leg_replay.owe_belatedly(cx, duty.found_in(leg_replay.server_states().states()));
        }
    }
}
