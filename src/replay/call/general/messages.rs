//! What happens to every message that concerns the call, before and after the procedure for its kind.

use super::GeneralFloorControl;
use crate::calls::{LegKey, LocatedMessage, Side};
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplays, MessageEffect};
use crate::wire::{Kind, Message, indicator};

impl GeneralFloorControl {
    /// Steps the general machine with a message that has already stepped its leg, with the result `effect`.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        located: &LocatedMessage,
        message: &Message<'_>,
        effect: MessageEffect,
    ) {
        let leg = located.leg;
        let kind = message.kind;
        if located.from == Side::Server {
            self.is_multi_talker |=
                message.indicates(indicator::MULTI_TALKER) || kind == Kind::ReleaseMulti && !self.may_be_dual();
            self.step_dual_floor(cx, leg_replays, leg, message);
            self.note_reaction_to_leaving(cx, located, kind);
        }
        if matches!(kind, Kind::Granted | Kind::Idle | Kind::PositionInfo) {
            // These messages are checked against the queue as it stood before them.
            self.queue.retain(cx.now.at, |key| {
                if key == leg {
                    effect.was_queued
                } else {
                    leg_replays.get(key).is_some_and(|other| other.grant_status().is_queued())
                }
            });
        }

        match kind {
            Kind::Granted => self.on_floor_granted(cx, leg_replays, leg, message, effect),
            Kind::Taken => self.on_floor_taken(cx, leg_replays, located, message),
            // A Floor Idle with the G bit ends only the overriding talker's turn.
            Kind::Idle if !message.indicates(indicator::DUAL_FLOOR) => {
                self.on_floor_idle(cx, leg_replays, leg, message, effect)
            }
            Kind::ReleaseMulti => self.step_with_release_multi(cx, leg_replays, leg, message),
            Kind::Release => self.on_floor_release(cx, leg),
            Kind::Revoke | Kind::Deny | Kind::PositionInfo => self.on_refusal(cx, leg_replays, leg, message),
            _ => {}
        }

        if effect.was_queued && !leg_replays[leg].grant_status().is_queued() {
            self.queue.remove(leg, cx.now.at);
        }
        if kind.is_idle_or_taken() {
            // One of two grantees is told at once that it has lost the floor. Its grant may have been the older one, on
            // a slower link, so the listeners need not be told of that grant now.
            if self.has_several_holders() && leg_replays[leg].server_states().states() != towards::PERMITTED {
                self.listeners.forget_grant_to(leg);
            }
            self.check_g_bit(cx, leg_replays, located, message);
        }
    }

    /// A Floor Release does not step the general machine: the server's next message shows what has come of it.
    fn on_floor_release(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let is_first_since_grant = match self.released {
            Some(released) => self.holders().latest_grant().is_some_and(|grant| grant.stamp.is_after(released)),
            None => true,
        };
        if self.holders().contains(leg) && (is_first_since_grant || self.has_several_holders()) {
            self.released = Some(cx.now);
        }
        if let Some(check) = &mut self.g_bit_check {
            if self.floor.dual.talkers().overriding == Some(leg) {
                check.on_release(cx.now);
            }
            self.set_deadline(cx);
        }
    }

    /// Checks a Floor Idle or Floor Taken during a dual floor, and ends the check if the message ends the dual floor.
    fn check_g_bit(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let talkers = self.dual_talkers();
        let Some(check) = &mut self.g_bit_check else { return };
        let is_over = if message.indicates(indicator::DUAL_FLOOR) {
            check.on_message_with_g_bit(cx, message.kind)
        } else {
            // A message that the capture has only in part may have had the G bit.
            message.is_whole() && check.on_message_without_g_bit(cx, leg_replays, talkers, located, message.kind)
        };
        if let Some(check) = self.g_bit_check.take_if(|_| is_over) {
            check.abandon(cx, talkers);
        }
    }
}
