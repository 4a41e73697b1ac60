//! The steps that leave the general machine in its state, and the floor with its holder. Only coverage needs them.

use super::GeneralFloorControl;
use super::steps::REQUEST;
use crate::calls::{LegKey, LocatedMessage, SequenceOrder};
use crate::machine::general::MACHINE;
use crate::machine::{Event, Guard, Guards, Timer, towards};
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplays, MessageEffect};
use crate::replay::step::Step;
use crate::wire::{Kind, Message, field, indicator};

impl GeneralFloorControl {
    /// Counts the step of a message from the server that leaves the state as it is, such as a repeat.
    pub fn count_step_in_place(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
        effect: MessageEffect,
    ) {
        let leg = located.leg;
        if let Some(expiry) = self.uncounted_expiry.take_if(|expiry| expiry.leg == leg) {
            expiry.step.certain_if(message.kind.is_idle_or_taken() && cx.in_flight(expiry.stamp.at)).count(cx, leg);
        }
        let answers_request = effect.answers == Some(Kind::Request);
        let history = cx.legs[leg].history();
        // With the ack bit, a message may be sent again for want of a Floor Ack.
        let may_be_resent = message.ack && (message.kind == Kind::Granted || located.order != SequenceOrder::Fresh);
        let is_by_timer = effect.answers.is_none()
            && !may_be_resent
            && cx.legs.is_two_way(&cx.legs[leg])
            && !history.has_since(&[Kind::Request, Kind::Release], cx.now.at - cx.settings.in_flight);
        let is_released = history.latest(Kind::Release).is_after(history.latest(Kind::Request));
        let is_repeated_grant = effect.is_repeat == Some(true) && !is_released;
        let has_just_asked = cx.in_flight(history.latest(Kind::QueuedRequests).at);
        let (event, guards) = match (message.kind, effect.server_before) {
            (Kind::Granted, towards::PERMITTED) if is_repeated_grant && answers_request => {
                if self.floor.dual.is_overriding(leg) {
                    return self.floor.dual.count(cx, leg, REQUEST);
                }
                (REQUEST, Guards::only(Guard::Holder))
            }
            (Kind::Granted, towards::PERMITTED)
                if is_repeated_grant && is_by_timer && !self.floor.dual.is_current(cx) =>
            {
                (Event::Expire(Timer::T20), Guards::NONE)
            }
            // T7 repeats the Floor Idle to everyone. The step counts on the leg of the latest talker.
            (Kind::Idle, towards::IDLE) if is_by_timer && self.grantee() == Some(leg) => {
                (Event::Expire(Timer::T7), Guards::NONE)
            }
            // In a broadcast call, the machine towards the participant sends the Floor Deny by itself.
            (Kind::Deny, towards::IDLE) if answers_request && !message.indicates(indicator::BROADCAST) => {
                (REQUEST, Guards::only(Guard::Refused))
            }
            (Kind::QueuedRequests, towards::TAKEN) if has_just_asked && message.has(field::RESULT) => {
                (Event::Receive(Kind::QueuedRequests), Guards::NONE)
            }
            _ => return,
        };
        Step::on_event(&MACHINE, self.floor.state(), event, guards).certain_if(message.is_whole()).count(cx, leg);
    }

    /// Counts the step of a participant's RTP, if the participant holds the floor.
    pub fn count_rtp(&self, cx: &mut Context<'_>, leg_replays: &LegReplays, leg: LegKey) {
        let leg_replay = &leg_replays[leg];
        let has_permission = leg_replay.server_states().is_within(towards::HOLDING);
        if has_permission && leg_replay.grant_status().has_undisputed_turn() && cx.legs[leg].uplink_rtp().is_proven() {
            if self.floor.dual.is_overriding(leg) {
                self.floor.dual.count(cx, leg, Event::Media);
            } else {
                Step::on_event(&MACHINE, self.floor.state(), Event::Media, Guards::NONE).count(cx, leg);
            }
        }
    }
}
