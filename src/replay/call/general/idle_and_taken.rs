//! The server announces that the floor is taken (6.3.4.4.2) or free (6.3.4.3.2): is that so?

use super::GeneralFloorControl;
use crate::calls::{LegKey, LocatedMessage, Side, TalkerName};
use crate::capture::time::{NEVER, Stamp};
use crate::machine::Event;
use crate::machine::general::{IDLE, MACHINE};
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplays, MessageEffect, SupersededBy};
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{Violation, WrongAnnouncement};
use crate::rule::Rule;
use crate::wire::{Kind, Message, field, indicator};

impl GeneralFloorControl {
    pub(super) fn on_floor_taken(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let grantee_surely_holds = self.holders().latest_grant().is_some_and(|grant| {
            let holds_floor = if self.is_multi_talker {
                // Only the Floor Taken that comes with a grant has to name its grantee. Without a List of Granted
                // Users, nothing but a free floor shows that the capture has all the talkers.
                let has_all_talkers = message.has(field::GRANTED_USERS) || grant.follows_idle;
                let holds = leg_replays.get(grant.leg).is_some_and(|grantee| grantee.holds_floor());
                holds && has_all_talkers && cx.in_flight(grant.stamp.at)
            } else {
                self.sole_holder(cx, leg_replays) == Some(grant.leg)
            };
            holds_floor && self.floor.state() != IDLE && !leg_replays[grant.leg].grant_status().is_dual()
        });
        self.step_with_taken(cx, leg_replays, located, message);
        if message.indicates(indicator::DUAL_FLOOR) {
            self.reconsider_double_grant(cx, leg_replays, located.talker);
            return;
        }
        if cx.legs[located.leg].is_non_controlling_leg() {
            // The name is not checked in a message for all behind a non-controlling function.
            return;
        }

        let may_be_about_grant = self.announcement.on_taken(
            cx,
            leg_replays,
            located,
            message,
            self.floor.holders().latest_grant(),
            grantee_surely_holds,
        );
        if !may_be_about_grant && !self.has_holder_with_turn(leg_replays) {
            self.floor.on_unseen_talker();
        }
        if self.announcement.next_deadline(cx) != NEVER || self.g_bit_check.is_some() {
            self.set_deadline(cx);
        }
    }

    /// A Floor Taken with the G bit announces `talker`. If that follows a suspected double grant to the same talker,
    /// the grant has opened a dual floor, and its fault is the lack of the G bit.
    fn reconsider_double_grant(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, talker: TalkerName) {
        let Some(double_grant) = self.double_grant.take() else { return };
        let may_name_grantee =
            cx.legs.get(double_grant.leg).is_some_and(|grantee| !grantee.talker_name().differs(talker));
        if cx.in_flight(double_grant.stamp.at) && may_name_grantee {
            for &holder in self.holders().legs() {
                leg_replays[holder].on_overridden();
            }
            cx.suspect(Suspicion { violation: Violation::DualFloorIndicator(Kind::Granted), ..*double_grant });
        }
    }

    /// A Floor Idle without the G bit is sent on `leg`.
    pub(super) fn on_floor_idle(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        leg: LegKey,
        idle: &Message<'_>,
        effect: MessageEffect,
    ) {
        let was_held = self.floor.is_held();
        let is_single_floor = !self.may_be_dual();
        if let Some(holder) = self.any_holder(cx, leg_replays)
            && let Some(turn) = leg_replays[holder].grant_status().turn()
        {
            let may_be_older = self.may_be_older_than_grant(cx, leg_replays, leg, holder, turn.granted);
            if holder != leg {
                cx.suspect(
                    self.idle_while_held(cx, leg, cx.now, holder, turn.granted)
                        .excused_by_state_if(may_be_older || !is_single_floor),
                );
            }
            if may_be_older {
                return self.floor.on_possible_end_of_hold(cx.now.at);
            }
        } else if self.sees_holder() {
            cx.passed(&[Rule::WrongAnnouncement]);
        }

        // The Floor Idle with which one talker of a dual floor ends need not have the G bit, and a Floor Taken follows
        // it. Only a later Floor Idle on a floor that has stayed free shows that the dual floor is over.
        if !was_held && !cx.in_flight(self.floor.entered().at) {
            self.floor.dual.rule_out();
        }
        self.announcement.on_idle();
        let was_idle = self.floor.state() == IDLE;
        self.step_with_idle(cx, leg_replays, leg, idle);
        if was_idle && effect.is_repeat == Some(true) {
            self.listeners.stop_waiting(cx, leg_replays, SupersededBy::Repeat);
        }

        // A recent Floor Release of the last holder is taken to have freed the floor.
        let release = self.released.filter(|release| {
            let is_of_last_turn = self.holders().latest_grant().is_none_or(|grant| release.is_after(grant.stamp));
            is_of_last_turn && cx.now.at - release.at <= 2 * cx.settings.in_flight
        });
        self.queue.on_idle(cx, leg, release.map(|release| release.frame), !is_single_floor);
        if was_held && !is_single_floor {
            self.on_possible_idle(cx, cx.settings.in_flight);
        } else if was_held {
            self.listeners.stop_waiting(cx, leg_replays, SupersededBy::NextChange);
            self.listeners.on_entry(Event::EnterIdle, release.unwrap_or(cx.now), cx.now.at, None);
            self.set_deadline(cx);
        }
    }

    /// Whether a Floor Idle on `leg` may have been sent before the holder's grant, and have come by a slower link. That
    /// is not so once the leg has had the Floor Taken of that grant, unless a relay has passed the two on as they came.
    fn may_be_older_than_grant(
        &self,
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        leg: LegKey,
        holder: LegKey,
        granted: Stamp,
    ) -> bool {
        let is_told_since = cx.legs[leg].history().has_since(&[Kind::Taken], granted.at - cx.settings.disorder());
        let had_recent_turn =
            leg_replays[holder].grant_status().ended_at().is_some_and(|at| granted.at - at <= cx.settings.in_flight);
        let is_about_grant = self.holders().latest_grant().is_some_and(|grant| grant.follows_idle)
            || !had_recent_turn && cx.is_surely_named(holder, leg_replays[leg].announced_talker());
        let keeps_order = !cx.legs[leg].is_relay(Side::Server) && !cx.legs[leg].is_served_participant();
        cx.in_flight(granted.at) && !(is_told_since && is_about_grant && keeps_order)
    }

    pub(super) fn idle_while_held(
        &self,
        cx: &Context<'_>,
        listener: LegKey,
        idle: Stamp,
        holder: LegKey,
        granted: Stamp,
    ) -> Suspicion {
        let holders_leg = &cx.legs[holder];
        let violation = Violation::WrongAnnouncement(WrongAnnouncement::IdleWhileHeld { holder: holders_leg.client() });
        Suspicion::new(cx.legs, listener, Side::Server, violation, idle)
            .with_evidence_leg(holder)
            .since(holders_leg.history().active_at().min(idle.at))
            .in_state(&MACHINE, self.floor.state())
            .citing(EvidenceRole::Grant, [granted.frame])
    }
}
