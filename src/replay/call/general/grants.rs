//! The server grants the floor (6.3.4.4.2): was the floor free, and who holds it now?

use super::GeneralFloorControl;
use crate::calls::{LegKey, Side};
use crate::capture::time::Stamp;
use crate::machine::general::{MACHINE, TAKEN};
use crate::machine::{Event, towards};
use crate::replay::call::announcement::{self, Grant};
use crate::replay::call::dual_indicator::GBitCheck;
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplays, MessageEffect, SupersededBy};
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::{Message, indicator};

/// A grant with the G bit may stand beside another. So may one whose Floor Indicator cannot be read.
fn is_surely_single(grant: &Grant) -> bool {
    !grant.is_dual && grant.has_readable_indicator()
}

impl GeneralFloorControl {
    /// A Floor Granted that is not known to be a repeat.
    pub(super) fn on_floor_granted(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        leg: LegKey,
        message: &Message<'_>,
        effect: MessageEffect,
    ) {
        self.queue.on_grant(cx, leg);
        let grant = Grant {
            leg,
            stamp: cx.now,
            call_type: announcement::call_type(message),
            is_in_sdp: false,
            is_dual: message.indicates(indicator::DUAL_FLOOR),
            may_be_renewal: effect.may_be_renewal,
            follows_idle: !effect.was_queued && self.is_surely_idle(cx),
        };
        self.check_grant(cx, leg_replays, &grant);
        // While one talker of a dual floor is left, nobody else is granted the floor without the G bit.
        let is_new_turn = is_surely_single(&grant) && effect.server_before & towards::HOLDING == 0;
        let is_dual_recent = self.floor.dual.is_current(cx) || cx.in_flight(self.last_g_bit_at());
        if is_new_turn && !is_dual_recent {
            self.floor.dual.rule_out();
        }
        self.step_with_grant(cx, leg_replays, grant, message, effect);
        self.on_grant(cx, leg_replays, grant);
    }

    /// A Floor Granted that its leg takes for a repeat. With the G bit it may be a new grant all the same, if the leg has
    /// missed the end of the turn before.
    pub fn on_repeated_grant(&mut self, cx: &Context<'_>, message: &Message<'_>) {
        self.floor.dual.note_g_bit(cx, message);
    }

    /// An SDP answer grants the floor with `mc_granted`.
    pub fn on_grant_in_sdp(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, leg: LegKey, answer: Stamp) {
        let grant = Grant {
            leg,
            stamp: answer,
            call_type: None,
            is_in_sdp: true,
            is_dual: false,
            may_be_renewal: false,
            follows_idle: false,
        };
        self.check_grant(cx, leg_replays, &grant);
        self.step_with_grant_in_sdp(cx, leg_replays, grant);
        self.on_grant(cx, leg_replays, grant);
    }

    /// Checks that nobody else holds the floor.
    fn check_grant(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, grant: &Grant) {
        match self.g_bit_check.take() {
            // A further dual floor shows that the first talker of the previous one has gone on.
            Some(mut check) if grant.is_dual => check.check_messages_without_g_bit(cx, self.dual_talkers()),
            Some(check) => check.abandon(cx, self.dual_talkers()),
            None => {}
        }
        if !grant.is_dual {
            self.check_floor_is_free(cx, leg_replays, grant);
        }
    }

    /// The step of a grant has been taken. Expects the listeners to be told.
    fn on_grant(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, grant: Grant) {
        self.leaver = None;
        self.tell_earlier_holders(leg_replays, &grant);
        let overridden = self.dual_talkers().overridden.filter(|&leg| grant.is_dual && self.holders().contains(leg));
        let has_both_talkers = overridden.is_some_and(|leg| leg_replays[leg].grant_status().released().is_none());
        self.g_bit_check = has_both_talkers.then(|| Box::new(GBitCheck::new(grant.stamp)));

        // On a dual floor it is the server's policy who is told of which talker.
        if is_surely_single(&grant) && !grant.may_be_renewal {
            self.listeners.stop_waiting(cx, leg_replays, SupersededBy::NextChange);
            self.listeners.on_entry(Event::EnterTaken, grant.stamp, cx.now.at, Some(grant.leg));
        }
        self.announcement.on_grant(cx, &grant);
        self.set_deadline(cx);
    }

    fn check_floor_is_free(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, grant: &Grant) {
        if let Some(holder) = self.sole_holder(cx, leg_replays)
            && holder != grant.leg
        {
            self.suspect_double_grant(cx, leg_replays, holder, grant, grant.may_open_dual_floor());
        } else if cx.legs.members(self.call).len() > 1 && !self.is_multi_talker && !grant.may_open_dual_floor() {
            cx.passed(&[Rule::DoubleGrant]);
        }
    }

    /// The server has sent the `second` grant while `first_holder` seems to hold the floor. That is a double grant,
    /// unless either participant has a part in a dual floor, or a grant that cannot be read may have the G bit.
    pub(super) fn suspect_double_grant(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        first_holder: LegKey,
        second: &Grant,
        may_have_g_bit: bool,
    ) {
        let first_status = leg_replays[first_holder].grant_status();
        let Some(first_turn) = first_status.turn() else { return };
        let has_dual_part = first_status.is_dual() || leg_replays[second.leg].grant_status().is_dual();
        let is_excused = has_dual_part || may_have_g_bit;
        let first_leg = &cx.legs[first_holder];
        // Two grants so close together may have been sent in the other order, unless the second answers a request that
        // has passed after the first.
        let second_status = leg_replays[second.leg].grant_status();
        let is_asked_later = second_status.turn().and_then(|turn| turn.asked_at) > Some(first_turn.granted.at)
            && second_status.ended_at().is_none_or(|at| second.stamp.at - at > 2 * cx.settings.in_flight);
        let is_order_unsure = second.stamp.at - first_turn.granted.at <= cx.settings.in_flight && !is_asked_later;
        let violation = Violation::DoubleGrant {
            holder: first_leg.client(),
            is_talking: first_leg.uplink_rtp().is_steady(cx.now.at, cx.settings.in_flight),
            rival: is_order_unsure.then_some(second.leg),
        };
        // The first holder may have hung up unseen, so its later packets decide whether this is a fault.
        let suspicion = Suspicion::new(cx.legs, second.leg, Side::Server, violation, second.stamp)
            .with_evidence_leg(first_holder)
            .since(first_leg.history().active_at().min(second.stamp.at))
            .in_state(&MACHINE, TAKEN)
            .citing(EvidenceRole::Grant, [first_turn.granted.frame])
            .excused_by_state_if(is_excused);
        if !is_excused {
            self.double_grant = Some(Box::new(suspicion.clone()));
        }
        cx.suspect(suspicion);
    }

    /// Tells the machines towards the earlier holders. Those are overridden on a dual floor, talk on in a multi-talker
    /// call, and are superseded otherwise.
    fn tell_earlier_holders(&self, leg_replays: &mut LegReplays, grant: &Grant) {
        for &holder in self.holders().legs().iter().filter(|&&holder| holder != grant.leg) {
            if grant.is_dual {
                leg_replays[holder].on_overridden();
            } else if !self.is_multi_talker {
                leg_replays[holder].on_superseded();
            }
        }
    }
}
