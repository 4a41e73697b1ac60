//! Who has the floor of a call? `GeneralFloorControl` steps the server's general machine (6.3.4) with what the server
//! sends on any leg of the call, and checks each decision against that state. Whom the server grants, denies or queues
//! is its own policy, and is not checked.
//!
//! This file has the state, and what other parts may ask of it. The events are in:
//!
//! - `messages`: any message that concerns the call. Hands the message on to one of the next three.
//! - `grants`: a Floor Granted, or a grant in SDP.
//! - `idle_and_taken`: a Floor Idle or Floor Taken.
//! - `refusals`: a Floor Deny, Floor Revoke or Floor Queue Position Info.
//! - `steps`: the row that each of these messages shows.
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

use super::announcement::Announcement;
use super::dual::DualFloor;
use super::dual_indicator::GBitCheck;
use super::holders::{DualTalkers, Holders};
use super::listeners::ListenerNotifications;
use super::possible_idle::PossibleIdle;
use super::queue::RequestQueue;
use crate::calls::{CallKey, LegKey};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::general::{HELD, IDLE};
use crate::machine::{State, UNKNOWN};
use crate::replay::context::Context;
use crate::replay::deadlines::NextDeadline;
use crate::replay::leg::replay::LegReplays;
use crate::replay::speech::OtherTalkers;
use crate::replay::step::Step;
use crate::replay::suspicion::Suspicion;

/// How many holds a call remembers.
const RECENT_HOLDS: usize = 4;

/// A time for which the floor was held without a break, by one talker or by several in a row.
#[derive(Clone, Copy)]
struct Hold {
    from: Nanos,
    /// `NEVER` while the hold goes on.
    until: Nanos,
}

/// A step that waits for a further sign.
struct PendingStep {
    leg: LegKey,
    stamp: Stamp,
    step: Step,
}

pub struct GeneralFloorControl {
    call: CallKey,
    /// The state of the general machine. This is a single state, which the server's latest messages imply.
    state: State,
    /// The packet with which the machine entered that state.
    entered: Stamp,
    /// The latest last.
    recent_holds: [Hold; RECENT_HOLDS],
    holders: Holders,
    /// The Floor Release with which a holder last gave up the floor.
    released: Option<Stamp>,
    /// The frame with which a holder has last left without a reaction from the server, or 0.
    left_in: u64,
    /// When the server last sent a Floor Idle on any leg.
    idle_at: Nanos,
    /// When the server last sent a Floor Revoke on any leg.
    revoked_at: Nanos,
    is_multi_talker: bool,
    dual_floor: DualFloor,
    /// Present during a dual floor of which the capture has both talkers.
    g_bit_check: Option<Box<GBitCheck>>,
    /// The step of a Floor Idle at the start or the end of a dual floor. It is taken unless a Floor Taken follows.
    unconfirmed_idle: Option<Box<PendingStep>>,
    /// The expiry of T1 or T3. The holder may have hung up unseen instead, so the step counts once the holder is told.
    uncounted_expiry: Option<Box<PendingStep>>,
    /// The latest Floor Taken that was the first sign of a new talker.
    announced: Stamp,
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
            state: UNKNOWN,
            entered: Stamp { at: LONG_AGO, ..Stamp::default() },
            recent_holds: [Hold { from: LONG_AGO, until: LONG_AGO }; RECENT_HOLDS],
            holders: Holders::default(),
            released: None,
            left_in: 0,
            idle_at: LONG_AGO,
            revoked_at: LONG_AGO,
            is_multi_talker: false,
            dual_floor: DualFloor::default(),
            g_bit_check: None,
            unconfirmed_idle: None,
            uncounted_expiry: None,
            announced: Stamp { at: LONG_AGO, ..Stamp::default() },
            double_grant: None,
            queue: RequestQueue::default(),
            announcement: Announcement::default(),
            listeners: ListenerNotifications::default(),
            possible_idle: None,
            next_deadline: NextDeadline::default(),
        }
    }

    /// The one leg that holds the floor, if that is certain.
    pub fn sole_holder(&self, cx: &Context<'_>, leg_replays: &LegReplays) -> Option<LegKey> {
        if !self.sees_holder() || self.is_multi_talker {
            return None;
        }
        let holder = self.holders.latest()?;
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
        let holders = self.holders.legs().rev().filter(holds);
        holders.max_by_key(is_talking).filter(|_| !self.is_surely_idle(cx))
    }

    /// The leg that was last granted the floor.
    pub fn grantee(&self) -> Option<LegKey> {
        self.holders.grantee()
    }

    /// The talkers of the latest dual floor.
    pub fn dual_talkers(&self) -> DualTalkers {
        self.holders.dual_talkers()
    }

    /// When the server last sent a Floor Revoke on any leg.
    pub fn revoked_at(&self) -> Nanos {
        self.revoked_at
    }

    /// Whether the capture has the leg of the latest talker.
    pub fn sees_holder(&self) -> bool {
        self.holders.is_seen()
    }

    /// When a message from the server last had the G bit, which marks a dual floor.
    pub fn last_g_bit_at(&self) -> Nanos {
        self.dual_floor.last_g_bit_at()
    }

    pub fn may_be_dual(&self) -> bool {
        self.dual_floor.may_be_taken()
    }

    /// Whether another participant still had a turn when the floor was last granted.
    pub fn has_several_holders(&self) -> bool {
        self.holders.count() > 1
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
        !self.holders.is_seen_from(at) || self.revoked_at > since || self.is_multi_talker
    }

    /// If the floor was held at the time `at`, returns when that hold ended, or `NEVER` if it goes on.
    pub fn end_of_hold_at(&self, at: Nanos) -> Option<Nanos> {
        let hold = self.recent_holds.iter().find(|hold| (hold.from..hold.until).contains(&at))?;
        (hold.until != NEVER || self.is_held()).then_some(hold.until)
    }

    /// Begins or ends the latest hold at the time `at`, if the state has changed so.
    fn record_hold(&mut self, at: Nanos) {
        let goes_on = self.recent_holds[RECENT_HOLDS - 1].until == NEVER;
        if self.is_held() && !goes_on {
            self.recent_holds.rotate_left(1);
            self.recent_holds[RECENT_HOLDS - 1] = Hold { from: at, until: NEVER };
        } else if goes_on && !self.is_held() {
            self.recent_holds[RECENT_HOLDS - 1].until = at;
        }
    }

    /// Whether the participant on `leg` is the overriding talker of a dual floor that goes on.
    fn is_overriding(&self, leg: LegKey) -> bool {
        self.dual_floor.is_taken() && self.dual_talkers().overriding == Some(leg)
    }

    fn is_held(&self) -> bool {
        self.state & HELD != 0
    }

    /// Whether the floor has been free for longer than the in-flight window.
    fn is_surely_idle(&self, cx: &Context<'_>) -> bool {
        self.state == IDLE && !cx.in_flight(self.entered.at)
    }

    /// Whether one of the legs that were granted the floor still has its turn.
    fn has_holder_with_turn(&self, leg_replays: &LegReplays) -> bool {
        self.holders.legs().any(|holder| leg_replays[holder].has_turn())
    }
}
