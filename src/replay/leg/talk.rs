//! A participant's RTP, measured against its turn.

use crate::calls::{LegKey, PAUSE, Role, Side, T1_MAX, TIMER_TICK, Talker, UNSEEN_GRANT};
use crate::capture::time::{LONG_AGO, Nanos, SECOND, Stamp};
use crate::machine::participant::TALKING;
use crate::machine::{Event, Facts, Kinds, Timer, participant, towards};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::states::grant_status::{DualPart, GrantStatus};
use crate::replay::states::participant::ParticipantStates;
use crate::replay::states::server::ServerStates;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::Kind;

/// A talker that has had the floor for this long would have been heard.
const SILENT_TURN: Nanos = 2 * SECOND;

/// The burst at hand, and what has been said of it.
#[derive(Clone, Copy, Debug, Default)]
enum Burst {
    #[default]
    InOrder,
    /// This packet had no right to be sent. A single one may be a keep-alive.
    Stray(Stamp),
    Reported,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Talk {
    burst: Burst,
    /// The latest grant under whose SSRC the participant did not speak.
    misnamed_turn: u64,
    /// Since when the server has had no permission for the burst at hand, and whether a Revoke is owed for that.
    intrusion: Option<(Stamp, bool)>,
    /// The turn that it listens to, where it is alone in the capture.
    listens_to: Option<(Stamp, Talker)>,
}

impl Talk {
    pub fn on_new_burst(&mut self) {
        (self.burst, self.intrusion) = (Burst::InOrder, None);
    }

    /// The Floor Revoke that RTP without permission draws, once it has outlasted any grant that may be on its way. On a
    /// free floor, the text has that only for a talker that has released (6.3.5.3.8), and for a non-controlling function
    /// (6.5.5.3.9).
    pub fn rebuke(
        &mut self,
        cx: &Context<'_>,
        key: LegKey,
        view: ServerStates,
        permission: &GrantStatus,
    ) -> Option<Duty> {
        let (first, is_owed) = self.intrusion.get_or_insert((cx.now, false));
        let is_always = permission.released().is_some() || cx.legs[key].role(Side::Server) == Role::NonControlling;
        let states = if is_always { towards::TAKEN | towards::IDLE } else { towards::TAKEN };
        let is_due = view.is_within(states) && !cx.in_flight(first.at) && !cx.legs[key].has_ended();
        (is_due && !std::mem::replace(is_owed, true)).then_some(())?;
        let sends = towards::MACHINE.step(towards::TAKEN, Event::Media, Facts::NONE)?.sends;
        let duty = Duty::new(Omission::MissingRevoke, Side::Server, *first, cx.now.at + cx.settings.answer_timeout);
        Some(duty.met_by(Kinds::of(sends)).found_in(view.states(), 0))
    }

    /// A Floor Idle or Taken, which finds the server in `view`. At a client, nothing but the RTP that it is sent tells
    /// whether the talker of the turn that ends was heard.
    pub fn on_notice(&mut self, cx: &mut Context<'_>, key: LegKey, (kind, talker): (Kind, Talker), view: ServerStates) {
        let leg = &cx.legs[key];
        let has_media = leg.downlink_rtp().last().at != LONG_AGO || leg.uplink_rtp().is_followed();
        if !has_media || kind == Kind::Taken && self.listens_to.is_some_and(|(_, told)| told == talker) {
            return;
        }
        let is_alone = cx.legs.members(cx.legs.call(key)).len() == 1 && leg.upper().is_none();
        let next = (kind == Kind::Taken && is_alone).then_some((cx.now, talker));
        let ended =
            std::mem::replace(&mut self.listens_to, next).filter(|_| is_alone && view.states() == towards::TAKEN);
        match ended.filter(|(taken, _)| leg.history().latest(Kind::Granted).at < taken.at) {
            Some((taken, _)) if leg.downlink_rtp().last().at > taken.at => cx.passed(&[Rule::TakenWithoutSpeech]),
            Some((taken, _))
                if cx.now.at - taken.at >= SILENT_TURN && !leg.downlink_rtp().has_declined_since(taken.at) =>
            {
                cx.suspect(Suspicion::new(
                    cx.legs,
                    (key, Side::Server),
                    Violation::TakenWithoutSpeech(cx.now.at - taken.at),
                    taken,
                ));
            }
            _ => {}
        }
    }

    /// RTP with the floor. From Release 19 it has the SSRC that the grant assigns (6.2.4.5.2).
    pub fn on_rightful(&mut self, cx: &mut Context<'_>, key: LegKey, permission: &GrantStatus) {
        let (leg, speech) = (&cx.legs[key], cx.legs[key].uplink_rtp());
        self.on_new_burst();
        if let (Some(granted), Some(turn)) = (leg.assigned_ssrc(), permission.turn())
            && speech.ssrc() != granted
            && speech.is_proven()
            && speech.first().at > turn.granted.at
            && !cx.in_flight(turn.renewed_at)
            && std::mem::replace(&mut self.misnamed_turn, turn.granted.frame) != turn.granted.frame
        {
            let violation = Violation::WrongSsrc { found: speech.ssrc(), granted };
            let suspicion =
                Suspicion::new(cx.legs, (key, Side::Client), violation, speech.first()).since(turn.granted.at);
            cx.suspect(suspicion.citing(EvidenceRole::Grant, [turn.granted.frame]));
        }
    }

    /// RTP that the participant's machine does not allow, or only by a grant from before the capture.
    pub fn on_stray(
        &mut self,
        cx: &mut Context<'_>,
        key: LegKey,
        permission: &GrantStatus,
        belief: &ParticipantStates,
        known_since: Nanos,
    ) {
        let first = match self.burst {
            Burst::InOrder => return self.burst = Burst::Stray(cx.now),
            Burst::Stray(first) => first,
            Burst::Reported => return,
        };
        self.burst = Burst::Reported;
        // The talker of a dual floor from before the capture acknowledges a Floor Idle, as a listener does. So
        // does a participating function in a talker's place.
        let leg = &cx.legs[key];
        let may_have_acked = first.at <= UNSEEN_GRANT || cx.legs.has_stand_in(leg);
        let states = if may_have_acked { belief.lossy() } else { belief.lossless() };
        let violation = Violation::MediaWithoutFloor {
            may_hold: states & TALKING != 0 && first.at - known_since <= UNSEEN_GRANT,
            is_untold: leg.history().idle_or_taken_at() == LONG_AGO
                && first.at <= UNSEEN_GRANT
                && !leg.uplink_rtp().is_proven(),
        };
        let suspicion = Suspicion::new(cx.legs, (key, Side::Client), violation, first)
            .since(cx.legs[key].history().sent_at(Side::Server).min(first.at))
            .in_state(&participant::MACHINE, belief.lossless() & !TALKING)
            .citing(EvidenceRole::Release, permission.released().map(|stamp| stamp.frame))
            .citing(EvidenceRole::LatestMedia, [cx.now.frame]);
        cx.suspect(suspicion);
    }
}

/// When a talker will have passed its Duration beyond doubt, if it has one.
pub fn revoke_due(cx: &Context<'_>, permission: &GrantStatus) -> Option<Nanos> {
    let turn = permission.turn().filter(|turn| turn.duration > 0 && !turn.is_reported)?;
    Some(turn.talking_since?.at + Nanos::from(turn.duration) * SECOND + TIMER_TICK + 2 * cx.settings.in_flight)
}

/// No Revoke has come by then (6.3.4.4.4). If the talker is pausing, its next RTP makes it owed again.
pub fn on_revoke_overdue(cx: &mut Context<'_>, key: LegKey, permission: &mut GrantStatus) {
    let last = cx.legs[key].uplink_rtp().last();
    let (Some(due), Some(&turn)) = (revoke_due(cx, permission), permission.turn()) else { return };
    let Some(first) = turn.talking_since.filter(|_| last.at >= due - cx.settings.in_flight / 2) else { return };
    let violation = Violation::TalkTimeExceeded { granted: turn.duration, talked: last.at - first.at };
    let suspicion = Suspicion::new(cx.legs, (key, Side::Server), violation, last).since(turn.renewed_at);
    let suspicion =
        suspicion.citing(EvidenceRole::Grant, [turn.granted.frame]).citing(EvidenceRole::FirstMedia, [first.frame]);
    cx.suspect(suspicion.in_state(&towards::MACHINE, towards::PERMITTED));
    permission.on_reported();
}

/// The frame at hand shows that the server still has the participant as the holder. Has T1 run out (6.3.4.4.3)?
pub fn check_silence(cx: &mut Context<'_>, key: LegKey, permission: &mut GrantStatus) {
    let (leg, Some(&turn)) = (&cx.legs[key], permission.turn()) else { return };
    let last = leg.uplink_rtp().before(cx.now);
    let longest = |timer| cx.settings.stated(timer).unwrap_or(T1_MAX);
    // The overriding talker of a dual floor has T11 for as long as the other talks.
    let is_overriding = permission.dual() == DualPart::Overriding;
    let limit = if is_overriding { longest(Timer::T1).max(longest(Timer::T11)) } else { longest(Timer::T1) };
    let since = turn.renewed_at.max(last.at);
    let silent = cx.now.at - since;
    let is_followed = leg.uplink_rtp().is_followed() && !turn.is_obscure;
    if silent > limit + TIMER_TICK + cx.settings.in_flight && is_followed && !turn.is_reported {
        let suspicion = cx.against(key, Side::Server, Violation::FloorNotFreed { holder: leg.client(), silent, limit });
        let suspicion = suspicion.since(since).citing(EvidenceRole::Grant, [turn.granted.frame]);
        let suspicion = suspicion.citing(EvidenceRole::LatestMedia, turn.reaction.map(|_| last.frame));
        cx.suspect(suspicion.in_state(&towards::MACHINE, towards::PERMITTED));
        permission.on_reported();
    }
}

/// The server tells a holder that the floor is no longer its own, with no Release or Revoke before it.
pub fn check_withdrawal(cx: &mut Context<'_>, key: LegKey, kind: Kind, permission: &GrantStatus) {
    let (leg, speech) = (&cx.legs[key], cx.legs[key].uplink_rtp());
    let is_talking = speech.is_steady(cx.now.at, cx.settings.in_flight);
    // No T1 has run out if it is talking, or has only just been granted.
    // One behind a relay may have hung up.
    let is_direct = leg.role(Side::Client) == Role::Participant && !leg.is_tagged();
    let fresh = permission.turn().filter(|turn| is_direct && turn.is_fresh && cx.now.at - turn.granted.at < PAUSE);
    if is_talking || fresh.is_some() {
        let suspicion = cx.against(key, Side::Server, Violation::FloorWithdrawn { kind, is_talking });
        let suspicion = suspicion.citing(EvidenceRole::LatestMedia, is_talking.then_some(speech.last().frame));
        let suspicion = suspicion.citing(EvidenceRole::Grant, fresh.map(|turn| turn.granted.frame));
        cx.suspect(suspicion.in_state(&towards::MACHINE, towards::PERMITTED));
    } else if speech.is_followed() {
        cx.passed(&[Rule::FloorWithdrawn, Rule::FloorNotFreed]);
    }
}
