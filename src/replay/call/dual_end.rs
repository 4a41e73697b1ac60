//! When the overriding talker releases a dual floor, are the right participants told the right things (6.3.6.3.6)?
//!
//! This file follows the overriding talker's turn, and works out who is owed what at its Floor Release. `ending`
//! compares that with what the server sends.

mod ending;

use super::announcement::call_type;
use super::floor::DualTalkers;
use crate::calls::{CallKey, Leg, LegKey, LocatedMessage, RTP_PAUSE, Side};
use crate::capture::time::{Nanos, Stamp};
use crate::replay::context::Context;
use crate::replay::deadlines::{DeadlineOwner, NextDeadline};
use crate::replay::leg::replay::{LegReplays, has_turn};
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{DualFloorEndFlaw, Violation};
use crate::wire::{Kind, Message, cause, field};
use ending::{Ending, Release};

/// The turn of an overriding talker, from its grant until the next dual floor of the call. `Floor` says who that is.
pub struct OverridingTurn {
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
    Ended(Release),
    /// The turn has ended in another way, or the talker has asked for the floor again.
    Over,
}

impl OverridingTurn {
    pub fn new(now: Stamp, grant: &Message<'_>) -> Self {
        let call_type = call_type(grant).unwrap_or(0);
        Self { granted: now, call_type, phase: Phase::Talking, next_deadline: NextDeadline::default() }
    }

    /// The talker, while it has the turn as the call's `overriding` talker, and then as the sender of the Floor Release.
    pub fn talker(&self, overriding: Option<LegKey>) -> Option<LegKey> {
        match &self.phase {
            Phase::Talking => overriding,
            Phase::Ending(ending) => Some(ending.release().leg),
            Phase::Ended(release) => Some(release.leg),
            Phase::Over => None,
        }
    }

    /// Whether the server is known to have ended the turn of the participant on `leg` (step 1).
    pub fn has_ended_for(&self, leg: LegKey) -> bool {
        matches!(self.phase, Phase::Ended(release) if release.leg == leg)
    }

    /// A message passes on any leg of the call, and has stepped that leg.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        talkers: DualTalkers,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let call = cx.legs.call(located.leg);
        let is_talkers = self.talker(talkers.overriding) == Some(located.leg);
        match (&mut self.phase, message.kind) {
            (Phase::Talking, Kind::Release) if is_talkers => {
                self.phase = self
                    .ending(cx, leg_replays, located.leg, talkers.overridden)
                    .map_or(Phase::Over, |ending| Phase::Ending(Box::new(ending)));
            }
            (Phase::Ending(ending), Kind::Release) if is_talkers => ending.on_repeated_release(cx),
            (Phase::Ending(ending), Kind::Release) if ending.is_cut_short_by(cx, located.leg) => {
                ending.cut_short(cx, leg_replays);
                self.phase = Phase::Over;
            }
            // The floor has gone on to a further turn, of which the following messages tell.
            (Phase::Ending(_), Kind::Granted) => self.abandon(cx, leg_replays, call),
            // T12 has run out before the Floor Release arrived (6.3.6.3.4).
            (Phase::Ending(ending), Kind::Revoke) if is_talkers && !ending.has_reacted() => {
                self.abandon(cx, leg_replays, call)
            }
            (Phase::Ending(ending), _) if located.from == Side::Server => {
                ending.on_server_message(cx, located, message, self.granted, self.call_type);
            }
            (Phase::Ended(_), Kind::Request | Kind::Granted) | (Phase::Talking, Kind::Revoke) if is_talkers => {
                self.phase = Phase::Over;
            }
            (Phase::Ended(release), Kind::Revoke)
                if is_talkers && message.number(field::CAUSE) == Some(cause::REVOKE_TOO_LONG) =>
            {
                let violation = Violation::DualFloorEnd(DualFloorEndFlaw::RevokeAfterRelease);
                let suspicion = cx.suspicion_against(release.leg, Side::Server, violation).since(release.stamp.at);
                cx.suspect(suspicion.citing(EvidenceRole::Release, [release.stamp.frame]));
                self.phase = Phase::Over;
            }
            _ => {}
        }
        if let Phase::Ending(ending) = &self.phase {
            cx.set_deadline(DeadlineOwner::DualFloorEnd(call), &mut self.next_deadline, ending.due());
        }
    }

    /// The server has moved on. What it has not yet sent for the talker's Floor Release, it may no longer owe.
    pub fn abandon(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, call: CallKey) {
        if let Phase::Ending(ending) = std::mem::replace(&mut self.phase, Phase::Over) {
            ending.excused().check(cx, leg_replays, call, self.granted);
        }
    }

    /// The talker's Floor Release passes. `None` if it ends no turn.
    fn ending(
        &self,
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        talker: LegKey,
        overridden: Option<LegKey>,
    ) -> Option<Ending> {
        let legs = cx.legs;
        let members = legs.members(legs.call(talker));
        let goes_on = |leg: &LegKey| members.contains(leg) && has_turn(leg_replays, *leg);
        let overridden = overridden.filter(goes_on);
        let is_told_of_end = |leg: &Leg| {
            let idle = leg.history().latest(Kind::Idle);
            idle.is_after(self.granted) && idle.is_after(leg.history().latest(Kind::Taken))
        };
        let had_turn = leg_replays[talker].grant_status().ended_at() == Some(cx.now.at);
        if !had_turn {
            return None;
        }
        let is_told_of_other = legs[talker].history().latest(Kind::Taken).is_after(self.granted);
        let may_be_over = is_told_of_other || overridden.is_some_and(|leg| is_told_of_end(&legs[leg]));

        let recipients = members.iter().filter(|&&member| member != talker);
        let owed_to =
            |&member: &LegKey| self.owed_to(cx, member, talker, overridden).iter().map(move |&kind| (member, kind));
        Some(Ending::new(cx, talker, overridden, recipients.flat_map(owed_to).collect(), may_be_over))
    }

    /// The Floor Idle of step 6 and the Floor Taken of step 7, as far as a leg is owed them. Who hears which talker is
    /// policy, and shows in the RTP, or in the Floor Idle that one who hears only the overriding talker gets at first.
    fn owed_to(&self, cx: &Context<'_>, key: LegKey, talker: LegKey, overridden: Option<LegKey>) -> &'static [Kind] {
        let leg = &cx.legs[key];
        let Some(overridden_speech) = overridden.map(|overridden| cx.legs[overridden].uplink_rtp()) else { return &[] };
        if leg.is_served_participant() {
            return &[];
        }
        if Some(key) == overridden {
            return &[Kind::Idle];
        }
        let settled_at = self.granted.at + cx.settings.in_flight;
        let overriding_ssrc = cx.legs[talker].uplink_rtp().ssrc();
        let last_heard_at = |ssrc| leg.downlink_rtp().run_of(ssrc).map(|run| run.last_at);
        let hears_overriding = overriding_ssrc != overridden_speech.ssrc()
            && last_heard_at(overriding_ssrc).is_some_and(|at| at > self.granted.at);
        let has_lost_overridden = !leg.downlink_rtp().has_declined_since(self.granted.at)
            && overridden_speech.last().at > settled_at + RTP_PAUSE / 2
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
            Phase::Ending(ending) if cx.now.at <= ending.due() => {
                cx.set_deadline(DeadlineOwner::DualFloorEnd(call), &mut self.next_deadline, ending.due());
                self.phase = Phase::Ending(ending);
            }
            Phase::Ending(ending) => {
                let has_asked_again =
                    leg_replays.get(ending.release().leg).is_none_or(|it| it.grant_status().wants_floor());
                if ending.has_reacted() && !ending.may_be_over() && !has_asked_again {
                    self.phase = Phase::Ended(ending.release());
                }
                ending.check(cx, leg_replays, call, self.granted);
            }
            other => self.phase = other,
        }
    }
}
