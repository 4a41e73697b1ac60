//! The procedures that few calls have: the end of a dual floor, several talkers, pre-emption, cancellation, flow
//! control, stray answers and the causes of a Floor Revoke. Their state is kept only for the legs and calls that have
//! them.

use crate::calls::{CallKey, LegKey, LocatedMessage, Side};
use crate::capture::time::{Nanos, Stamp};
use crate::replay::call::cancellation::Cancellation;
use crate::replay::call::dual_end::OverridingTurn;
use crate::replay::call::floor::DualTalkers;
use crate::replay::call::general::GeneralFloorControl;
use crate::replay::call::multi_talker::MultiTalkerFloor;
use crate::replay::call::preemption::Preemption;
use crate::replay::call::queue::{self, ToldNotQueued};
use crate::replay::call::revoke_request::RevokeRequest;
use crate::replay::context::Context;
use crate::replay::leg::flow_control::MediaStop;
use crate::replay::leg::replay::stray::StrayAnswer;
use crate::replay::leg::replay::{LegReplays, MessageEffect};
use crate::replay::leg::revoke_repeats::HoldersRevoke;
use crate::wire::{Kind, Message, cancel, cause, field, indicator};
use foldhash::fast::RandomState;
use slotmap::SparseSecondaryMap;

type Sparse<K, V> = SparseSecondaryMap<K, V, RandomState>;

#[derive(Default)]
pub struct OccasionalProcedures {
    overriding_turns: Sparse<CallKey, OverridingTurn>,
    multi_talker_floors: Sparse<CallKey, MultiTalkerFloor>,
    preemptions: Sparse<CallKey, Preemption>,
    /// By the leg of the user who has asked.
    cancellations: Sparse<LegKey, Cancellation>,
    /// The message that has shown the removal of a leg's request, until the participant asks again.
    removals: Sparse<LegKey, Stamp>,
    not_queued: Sparse<LegKey, ToldNotQueued>,
    /// By the leg of the holder who is to be revoked.
    revoke_requests: Sparse<LegKey, RevokeRequest>,
    revokes: Sparse<LegKey, HoldersRevoke>,
    media_stops: Sparse<LegKey, MediaStop>,
    stray_answers: Sparse<LegKey, StrayAnswer>,
}

impl OccasionalProcedures {
    /// A message of this `kind` is about to step its on-network leg.
    pub fn before_message(&mut self, cx: &Context<'_>, leg_replays: &LegReplays, leg: LegKey, kind: Kind) {
        if matches!(kind, Kind::Granted | Kind::Deny)
            && let Some(stray) = leg_replays.get(leg).and_then(|leg_replay| StrayAnswer::of(cx, leg_replay, kind))
        {
            self.stray_answers.insert(leg, stray);
        }
    }

    /// A floor control message has stepped its on-network leg and the machine of its call.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        floor_control: Option<&GeneralFloorControl>,
        located: &LocatedMessage,
        message: &Message<'_>,
        effect: MessageEffect,
    ) {
        let leg = located.leg;
        if effect.concerns_call || message.kind == Kind::Ack {
            self.step_several_talkers(cx, leg_replays, floor_control, located, message);
        }
        match message.kind {
            Kind::Request => {
                self.removals.remove(leg);
                self.stray_answers.remove(leg);
                // No source says whether a stop outlasts the participant's own turn.
                self.end_media_stop(cx, leg);
            }
            Kind::Ack if self.stray_answers.get(leg).is_some_and(|stray| stray.on_ack(cx, leg, message)) => {
                self.stray_answers.remove(leg);
            }
            Kind::FlowControl => self.on_flow_control(cx, leg_replays, leg, message),
            Kind::QueuedRequests => self.on_queued_requests(cx, leg_replays, located, message),
            Kind::PositionInfo if effect.concerns_call => self.on_position_info(cx, leg_replays, leg, message),
            // A grant after these two is unsolicited, whatever position was told.
            Kind::Release | Kind::Deny => {
                self.not_queued.remove(leg);
            }
            Kind::RevokeRequest => self.revoke_requests.extend(RevokeRequest::about_holder(
                cx,
                leg_replays,
                holders(floor_control),
                message,
            )),
            Kind::Revoke => {
                if effect.is_repeat == Some(false) && message.number(field::CAUSE) == Some(cause::REVOKE_PREEMPTED) {
                    self.preemptions.extend(Preemption::new(cx, leg_replays, leg).map(|new| (cx.legs.call(leg), new)));
                }
                self.on_revoke(cx, leg, message);
            }
            Kind::Granted if effect.concerns_call => {
                if let Some(not_queued) = self.not_queued.remove(leg) {
                    not_queued.on_grant(cx, leg);
                }
                if let Some(preemption) = self.preemptions.remove(cx.legs.call(leg)) {
                    preemption.on_grant(cx, leg_replays, leg, effect.was_queued);
                }
            }
            _ => {}
        }
    }

    fn step_several_talkers(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        floor_control: Option<&GeneralFloorControl>,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let call = cx.legs.call(located.leg);
        if message.kind == Kind::Granted && message.indicates(indicator::DUAL_FLOOR) {
            if let Some(mut earlier) = self.overriding_turns.insert(call, OverridingTurn::new(cx.now, message)) {
                earlier.abandon(cx, leg_replays, call);
            }
        } else if let Some(turn) = self.overriding_turns.get_mut(call) {
            turn.on_message(cx, leg_replays, dual_talkers(floor_control), located, message);
        }
        let shows_multi_talker = located.from == Side::Server && message.indicates(indicator::MULTI_TALKER);
        if shows_multi_talker && !self.multi_talker_floors.contains_key(call) {
            self.multi_talker_floors.insert(call, MultiTalkerFloor::default());
        }
        if let Some(floor) = self.multi_talker_floors.get_mut(call) {
            floor.on_message(cx, leg_replays, holders(floor_control), located, message);
        }
    }

    fn on_position_info(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, leg: LegKey, message: &Message<'_>) {
        queue::check_position_exists(cx, leg, message, self.removals.get(leg).copied());
        match ToldNotQueued::of(cx, leg, message).filter(|_| leg_replays[leg].grant_status().wants_floor()) {
            Some(not_queued) => self.not_queued.insert(leg, not_queued),
            None => self.not_queued.remove(leg),
        };
    }

    fn on_queued_requests(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let leg = located.leg;
        let mut removed = Vec::new();
        match (located.from, message.number(field::PURPOSE)) {
            (Side::Client, Some(cancel::REQUEST)) => {
                leg_replays[leg].on_cancel_request(cx);
                self.cancellations.insert(leg, Cancellation::new(cx, leg_replays, leg, message));
            }
            (Side::Server, Some(cancel::NOTIFICATION)) => removed.push(leg),
            // A message whose purpose cannot be read may be the result.
            (Side::Server, Some(cancel::RESULT) | None) => {
                leg_replays[leg].on_cancel_result(cx);
                if let Some(cancellation) = self.cancellations.remove(leg) {
                    removed = cancellation.on_result(cx, leg_replays, message);
                }
            }
            _ => {}
        }
        for leg in removed {
            if leg_replays[leg].on_request_cancelled(cx) {
                self.removals.insert(leg, cx.now);
            }
        }
    }

    fn on_revoke(&mut self, cx: &mut Context<'_>, leg: LegKey, revoke: &Message<'_>) {
        if let Some(request) = self.revoke_requests.remove(leg) {
            request.on_revoke(cx, leg, revoke);
        }
        let is_suspected = self.revokes.remove(leg).is_some_and(|earlier| earlier.check_repeat(cx, leg, revoke));
        if let Some(latest) = HoldersRevoke::of(cx.now, revoke).filter(|_| !is_suspected) {
            self.revokes.insert(leg, latest);
        }
    }

    fn on_flow_control(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, leg: LegKey, message: &Message<'_>) {
        // Only a listener has this procedure, and a non-controlling function is sent the speech for all behind it.
        let is_listener = !leg_replays[leg].has_turn() && !cx.legs[leg].is_non_controlling_leg();
        if message.number(field::FLOW_CONTROL) != Some(0) || !is_listener {
            self.end_media_stop(cx, leg);
        } else if !self.media_stops.contains_key(leg) {
            self.media_stops.insert(leg, MediaStop::new(cx.now));
        }
    }

    fn end_media_stop(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        if let Some(stop) = self.media_stops.remove(leg) {
            stop.on_end(cx, leg);
        }
    }

    /// A look at the RTP of the participant on `leg`, who `has_turn` or not.
    pub fn on_uplink_rtp(&mut self, cx: &mut Context<'_>, leg: LegKey, has_turn: bool) {
        if self.stray_answers.get(leg).is_some_and(|stray| !has_turn || stray.on_rtp(cx, leg)) {
            self.stray_answers.remove(leg);
        }
    }

    /// A look at the RTP that the participant on `leg` is sent.
    pub fn on_downlink_rtp(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        if let Some(stop) = self.media_stops.get_mut(leg) {
            stop.on_rtp(cx, leg);
        }
    }

    /// Whether the participant on `leg` was an overriding talker, whose Floor Release the server has acted on.
    pub fn has_ended_override(&self, call: CallKey, leg: LegKey) -> bool {
        self.overriding_turns.get(call).is_some_and(|turn| turn.has_ended_for(leg))
    }

    /// `leg` has turned out to be in `new_call`. `old_floor` is the machine of its `old_call`.
    pub fn on_moved(
        &mut self,
        leg: LegKey,
        old_call: CallKey,
        new_call: CallKey,
        old_floor: Option<&GeneralFloorControl>,
    ) {
        if self
            .overriding_turns
            .get(old_call)
            .is_some_and(|turn| turn.talker(dual_talkers(old_floor).overriding) == Some(leg))
            && let Some(turn) = self.overriding_turns.remove(old_call)
        {
            self.overriding_turns.insert(new_call, turn);
        }
    }

    /// The call has ended for a leg, or something has happened on the leg that the capture does not show.
    pub fn forget(&mut self, leg: LegKey) {
        self.cancellations.remove(leg);
        self.removals.remove(leg);
        self.not_queued.remove(leg);
        self.revoke_requests.remove(leg);
        self.revokes.remove(leg);
        self.media_stops.remove(leg);
        self.stray_answers.remove(leg);
    }

    pub fn on_dual_floor_deadline(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        call: CallKey,
        at: Nanos,
    ) {
        if let Some(turn) = self.overriding_turns.get_mut(call) {
            turn.on_deadline(cx, leg_replays, call, at);
        }
    }

    pub fn on_multi_talker_deadline(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        call: CallKey,
        at: Nanos,
    ) {
        if let Some(floor) = self.multi_talker_floors.get_mut(call) {
            floor.on_deadline(cx, leg_replays, call, at);
        }
    }
}

fn holders(floor_control: Option<&GeneralFloorControl>) -> &[LegKey] {
    floor_control.map_or(&[], |floor_control| floor_control.holders().legs())
}

fn dual_talkers(floor_control: Option<&GeneralFloorControl>) -> DualTalkers {
    floor_control.map(GeneralFloorControl::dual_talkers).unwrap_or_default()
}
