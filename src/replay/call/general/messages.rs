//! What happens to every message that concerns the call, before and after the procedure for its kind.

use super::GeneralFloorControl;
use crate::calls::{LegKey, LocatedMessage, Side};
use crate::capture::time::LONG_AGO;
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplay, LegReplays, MessageEffect};
use crate::replay::timeline::FloorBeforeMessage;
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
            if cx.wants_transitions() {
                self.step_timeline(cx, leg_replays, located, message);
            }
            self.note_floor_indicator(cx, message);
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
            Kind::Idle if !message.indicates(indicator::DUAL_FLOOR) => self.on_floor_idle(cx, leg_replays, leg, effect),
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
            self.step_dual_floor(cx, leg_replays, located, message);
        }
    }

    fn step_timeline(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let latest_holder = self.holders.last().and_then(|&holder| leg_replays.get(holder));
        let floor_before = FloorBeforeMessage {
            holder: latest_holder.map(LegReplay::grant_status),
            grant: self.latest_grant.map(|grant| (grant.leg, grant.stamp.at)),
            sees_holder: self.sees_holder,
            released_at: self.released.map_or(LONG_AGO, |release| release.at),
            talker: self.announcement.talker(),
        };
        self.timeline.on_message(cx, located, message, leg_replays[located.leg].grant_status(), &floor_before);
    }

    /// Notes whether a message from the server shows a multi-talker call or a dual floor.
    fn note_floor_indicator(&mut self, cx: &Context<'_>, message: &Message<'_>) {
        if message.indicates(indicator::MULTI_TALKER) || message.kind == Kind::ReleaseMulti && !self.may_be_dual {
            self.is_multi_talker = true;
        }
        if message.indicates(indicator::DUAL_FLOOR) {
            self.last_g_bit_at = cx.now.at;
            self.may_be_dual = true;
        }
    }

    /// A Floor Release does not step the general machine: the server's next message shows what has come of it.
    fn on_floor_release(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let is_first_since_grant = match self.released {
            Some(released) => self.latest_grant.is_some_and(|grant| grant.stamp.is_after(released)),
            None => true,
        };
        if self.holders.contains(&leg) && (is_first_since_grant || self.has_several_holders()) {
            self.released = Some(cx.now);
        }
        if let Some(dual_floor) = &mut self.dual_floor {
            dual_floor.on_release(leg, cx.now);
            self.set_deadline(cx);
        }
    }

    /// Steps the dual floor, if there is one, with a Floor Idle or Floor Taken, and drops it if the message ends it.
    fn step_dual_floor(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let Some(dual_floor) = &mut self.dual_floor else { return };
        let is_over = if message.indicates(indicator::DUAL_FLOOR) {
            dual_floor.on_message_with_g_bit(cx, message.kind)
        } else {
            // A message that the capture has only in part may have had the G bit.
            message.is_whole() && dual_floor.on_message_without_g_bit(cx, leg_replays, located, message.kind)
        };
        if is_over {
            self.dual_floor = None;
        }
    }
}
