//! Who has the floor of a call? `GeneralFloorControl` steps the server's general machine (6.3.4) with what the server
//! sends on any leg of the call, and checks each decision against that state. Whom the server grants, denies or queues
//! is its own policy, and is not checked.
//!
//! The state is in `floor`, and this file has what other parts may ask of it. The events are in:
//!
//! - `messages`: any message that concerns the call. Hands the message on to one of the next three.
//! - `grants`: a Floor Granted, or a grant in SDP.
//! - `idle_and_taken`: a Floor Idle or Floor Taken.
//! - `refusals`: a Floor Deny, Floor Revoke or Floor Queue Position Info.
//! - `steps`: the row that each of these messages shows. `steps_in_place` has those that change nothing.
//! - `call_control`: a participant joins, or the holder leaves.
//! - `membership`: a leg moves into the call, or closes.
//! - `deadlines`: the checks that wait for the end of an in-flight window.

mod call_control;
mod deadlines;
mod grants;
mod idle_and_taken;
mod membership;
mod messages;
mod refusals;
mod steps;
mod steps_in_place;

use super::announcement::Announcement;
use super::dual_indicator::GBitCheck;
use super::floor::{DualTalkers, Floor, FloorStep, Holders};
use super::listeners::ListenerNotifications;
use super::possible_idle::PossibleIdle;
use super::queue::RequestQueue;
use crate::calls::{CallKey, LegKey};
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::machine::general::IDLE;
use crate::replay::context::Context;
use crate::replay::deadlines::NextDeadline;
use crate::replay::leg::replay::LegReplays;
use crate::replay::speech::OtherTalkers;
use crate::replay::suspicion::Suspicion;

pub struct GeneralFloorControl {
    call: CallKey,
    floor: Floor,
    /// The Floor Release with which a holder last gave up the floor.
    released: Option<Stamp>,
    /// The only holder, if its call has ended and the server has yet to show that it knows.
    leaver: Option<LegKey>,
    /// The frame with which a holder has last left without a reaction from the server, or 0.
    left_in: u64,
    /// When the server last sent a Floor Idle on any leg.
    idle_at: Nanos,
    /// When the server last sent a Floor Revoke on any leg.
    revoked_at: Nanos,
    is_multi_talker: bool,
    /// Present during a dual floor of which the capture has both talkers.
    g_bit_check: Option<Box<GBitCheck>>,
    /// The step of a Floor Idle at the start or the end of a dual floor. It is taken unless a Floor Taken follows.
    unconfirmed_idle: Option<Box<FloorStep>>,
    /// The expiry of T1 or T3. The holder may have hung up unseen instead, so the step counts once the holder is told.
    uncounted_expiry: Option<Box<FloorStep>>,
    /// The latest suspicion of a double grant. A Floor Taken with the G bit may yet show that the second grant opened a
    /// dual floor.
    double_grant: Option<Box<Suspicion>>,
    queue: RequestQueue,
    announcement: Announcement,
    listeners: ListenerNotifications,
    possible_idle: Option<PossibleIdle>,
    next_deadline: NextDeadline,
}

impl GeneralFloorControl {
    pub fn new(call: CallKey) -> Self {
        Self {
            call,
            floor: Floor::default(),
            released: None,
            leaver: None,
            left_in: 0,
            idle_at: LONG_AGO,
            revoked_at: LONG_AGO,
            is_multi_talker: false,
            g_bit_check: None,
            unconfirmed_idle: None,
            uncounted_expiry: None,
            double_grant: None,
            queue: RequestQueue::default(),
            announcement: Announcement::default(),
            listeners: ListenerNotifications::default(),
            possible_idle: None,
            next_deadline: NextDeadline::default(),
        }
    }

    pub fn holders(&self) -> &Holders {
        self.floor.holders()
    }

    /// The one leg that holds the floor, if that is certain.
    pub fn sole_holder(&self, cx: &Context<'_>, leg_replays: &LegReplays) -> Option<LegKey> {
        if !self.sees_holder() || self.is_multi_talker {
            return None;
        }
        let holder = self.holders().latest()?;
        // If the other legs show a free floor, the holder's own Floor Idle may have gone by MBMS.
        (leg_replays.get(holder)?.holds_floor() && !self.is_surely_idle(cx)).then_some(holder)
    }

    /// A leg that surely holds the floor, alone or as one of several talkers.
    fn any_holder(&self, cx: &Context<'_>, leg_replays: &LegReplays) -> Option<LegKey> {
        if !self.is_multi_talker {
            return self.sole_holder(cx, leg_replays);
        }
        let holds = |&holder: &LegKey| leg_replays.get(holder).is_some_and(|leg_replay| leg_replay.holds_floor());
        let is_talking = |&holder: &LegKey| cx.legs[holder].uplink_rtp().is_steady(cx.now.at, cx.settings.in_flight);
        // The latest talker may have been granted the floor so recently that a message has crossed its grant.
        let holders = self.holders().legs().iter().copied().rev().filter(holds);
        holders.max_by_key(is_talking).filter(|_| !self.is_surely_idle(cx))
    }

    /// The leg that was last granted the floor.
    pub fn grantee(&self) -> Option<LegKey> {
        self.holders().grantee()
    }

    /// The talkers of the latest dual floor.
    pub fn dual_talkers(&self) -> DualTalkers {
        self.floor.dual.talkers()
    }

    /// When the server last sent a Floor Revoke on any leg.
    pub fn revoked_at(&self) -> Nanos {
        self.revoked_at
    }

    /// Whether the capture has the leg of the latest talker.
    pub fn sees_holder(&self) -> bool {
        self.holders().is_seen()
    }

    /// When a message from the server last had the G bit, which marks a dual floor.
    pub fn last_g_bit_at(&self) -> Nanos {
        self.floor.dual.last_g_bit_at()
    }

    pub fn may_be_dual(&self) -> bool {
        self.floor.dual.may_be_taken()
    }

    /// Whether another participant still had a turn when the floor was last granted.
    pub fn has_several_holders(&self) -> bool {
        self.holders().legs().len() > 1
    }

    /// Who may be talking beside a holder.
    pub fn other_talkers(&self) -> OtherTalkers {
        if self.is_multi_talker && !self.may_be_dual() {
            OtherTalkers::MultiTalker
        } else if self.may_be_dual() || self.has_several_holders() {
            OtherTalkers::SecondHolder
        } else {
            OtherTalkers::Nobody
        }
    }

    /// Whether the server may have been waiting for a revoked talker. That is so if the capture has a Floor Revoke
    /// after `since`, if it lacks the talker's leg now or lacked it at the time `at`, and in a multi-talker call.
    pub fn may_have_revoked(&self, since: Nanos, at: Nanos) -> bool {
        !self.holders().is_seen_from(at) || self.revoked_at > since || self.is_multi_talker
    }

    /// If the floor was held at the time `at`, returns when that hold ended, or `NEVER` if it goes on.
    pub fn end_of_hold_at(&self, at: Nanos) -> Option<Nanos> {
        self.floor.end_of_hold_at(at)
    }

    /// Whether the floor has been free for longer than the in-flight window.
    fn is_surely_idle(&self, cx: &Context<'_>) -> bool {
        self.floor.state() == IDLE && !cx.in_flight(self.floor.entered().at)
    }

    /// Whether one of the legs that were granted the floor still has its turn.
    fn has_holder_with_turn(&self, leg_replays: &LegReplays) -> bool {
        self.holders().legs().iter().any(|&holder| leg_replays[holder].has_turn())
    }
}
