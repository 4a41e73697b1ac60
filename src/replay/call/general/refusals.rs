//! The server refuses a participant the floor, by a Floor Deny, a Floor Revoke or a place in the queue: does the state
//! of the call bear out the reason that it gives?

use super::GeneralFloorControl;
use crate::calls::{LegKey, Role, Side};
use crate::machine::general::{DENY_ONLY_PARTICIPANT, IDLE, MACHINE, REVOKE_ONLY_PARTICIPANT};
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{IllegalTransition, Violation, WrongCause};
use crate::rule::Rule;
use crate::wire::{Kind, Message, NOT_QUEUED, cause, field};

impl GeneralFloorControl {
    /// A Floor Deny, Floor Revoke or Floor Queue Position Info is sent on `leg`.
    pub(super) fn on_refusal(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        leg: LegKey,
        message: &Message<'_>,
    ) {
        match (message.kind, message.number(field::CAUSE)) {
            (Kind::Deny, Some(DENY_ONLY_PARTICIPANT)) => self.check_is_alone(cx, leg_replays, leg, Kind::Deny),
            (Kind::Deny, Some(cause @ (cause::DENY_ANOTHER_HAS_FLOOR | cause::DENY_QUEUE_FULL))) => {
                if self.is_free_for(cx, leg_replays, leg) {
                    self.suspect_free_floor(cx, leg, Violation::WrongCause(WrongCause::FloorIsFree { cause }));
                } else if self.floor.is_held() {
                    cx.passed(&[Rule::WrongCause]);
                }
                self.check_holders_silence(cx, leg_replays, leg);
            }
            (Kind::Revoke, cause) => self.on_floor_revoke(cx, leg_replays, leg, cause),
            (Kind::PositionInfo, _) => self.on_position_info(cx, leg_replays, leg, message),
            _ => {}
        }
    }

    fn on_floor_revoke(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, leg: LegKey, cause: Option<u16>) {
        if cause == Some(REVOKE_ONLY_PARTICIPANT) {
            self.check_is_alone(cx, leg_replays, leg, Kind::Revoke);
        }
        self.revoked_at = cx.now.at;
        // A Floor Revoke for RTP without permission comes from the machine towards the participant, and not from this
        // one.
        let is_holder =
            self.holders().latest() == Some(leg) || leg_replays[leg].server_states().is_within(towards::REVOKING);
        if cause != Some(cause::REVOKE_NO_PERMISSION) && is_holder {
            self.step_with_revoke(cx, leg_replays, leg, cause);
        }
    }

    fn on_position_info(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        leg: LegKey,
        message: &Message<'_>,
    ) {
        // Without a Queue Info, position and priority are 0, and the request counts as queued.
        let [position, priority] = message.number(field::QUEUE_INFO).unwrap_or(0).to_be_bytes();
        if leg_replays[leg].grant_status().is_queued() {
            self.queue.on_position(cx, leg, position, priority);
        }
        if position == NOT_QUEUED {
            return;
        }
        if self.is_free_for(cx, leg_replays, leg) {
            self.suspect_free_floor(cx, leg, Violation::IllegalTransition(IllegalTransition::QueuedOnFreeFloor));
        }
        self.check_holders_silence(cx, leg_replays, leg);
    }

    /// Whether the floor is free by all that the capture shows, and the participant on `leg` has been told so.
    fn is_free_for(&self, cx: &Context<'_>, leg_replays: &LegReplays, leg: LegKey) -> bool {
        let history = cx.legs[leg].history();
        let idle_at = history.latest(Kind::Idle).at;
        let was_told_idle = leg_replays[leg].server_states().may_be(towards::IDLE)
            && !history.has_since(&[Kind::Taken, Kind::Granted], idle_at - cx.settings.disorder());
        self.floor.state() == IDLE
            && (was_told_idle || self.is_freed_by_leaving())
            && !self.has_holder_with_turn(leg_replays)
    }

    /// A refusal on `leg` says that the floor is taken, although it is free.
    fn suspect_free_floor(&mut self, cx: &mut Context<'_>, leg: LegKey, violation: Violation) {
        // Only the first Floor Idle on this leg can have overtaken the refusal, so its repeats do not move the time on.
        let idle_at = cx.legs[leg].history().latest(Kind::Idle).at;
        let is_first_idle = cx.legs[leg].sequence().previous().is_some_and(|previous| previous.kind == Kind::Taken);
        let since = if is_first_idle { idle_at } else { idle_at.min(self.floor.entered().at + cx.settings.in_flight) };
        let role = if self.is_freed_by_leaving() { EvidenceRole::HolderLeaves } else { EvidenceRole::Freed };
        let suspicion = cx
            .suspicion_against(leg, Side::Server, violation)
            .since(since)
            .in_state(&MACHINE, IDLE)
            .citing(role, [self.floor.entered().frame]);
        // A talker of a dual floor may have gone on after the Floor Idle.
        cx.suspect(suspicion.excused_by_state_if(self.may_be_dual()));
        if !self.may_be_dual() {
            // A free floor has no queue. Dropping the request keeps this fault from raising suspicions about the queue
            // as well.
            self.queue.remove(leg, cx.now.at);
        }
    }

    /// A refusal on the leg `refused` says that the floor is taken, so the server has not ended the holder's turn.
    fn check_holders_silence(&self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, refused: LegKey) {
        if let Some(holder) = self.sole_holder(cx, leg_replays)
            && holder != refused
        {
            leg_replays[holder].check_silence(cx);
        }
    }

    /// A message of this `kind` says that the participant on `leg` is the only one in the call.
    fn check_is_alone(&self, cx: &mut Context<'_>, leg_replays: &LegReplays, leg: LegKey, kind: Kind) {
        let is_other_participant = |&other: &LegKey| {
            other != leg
                && leg_replays.contains_key(other)
                && !cx.legs[other].has_ended()
                && cx.legs[other].role(Side::Client) != Role::NonControlling
        };
        // The server may not have counted in a participant that has only just joined.
        let is_new = |other: &LegKey| cx.in_flight(leg_replays[*other].followed_since());
        let others = cx.legs.members(self.call).iter().copied().filter(is_other_participant);
        let Some(other) = others.clone().find(|other| !is_new(other)).or(others.clone().next()) else { return };
        let violation = Violation::WrongCause(WrongCause::NotAlone { kind, other: cx.legs[other].client() });
        let suspicion = cx
            .suspicion_against(leg, Side::Server, violation)
            .with_evidence_leg(other)
            .since(cx.legs[other].history().active_at())
            .excused_by_state_if(is_new(&other));
        cx.suspect(suspicion);
    }
}
