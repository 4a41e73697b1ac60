//! The floor of one call: steps the server's general machine (6.3.4) with what it sends on any of the legs, and holds
//! each decision to that state. Whom the server grants, denies or queues is its policy.

use super::announcement::{self, Announcement, Grant};
use super::dual::Dual;
use super::listeners::ListenerNotifications;
use super::queue::Queue;
use crate::calls::{CallKey, LegKey, Limit, LocatedMessage, Role, Side};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::general::{self, DENY_ONLY_PARTICIPANT, HELD, IDLE, MACHINE, REVOKE_ONLY_PARTICIPANT};
use crate::machine::{Event, Facts, State, UNKNOWN, towards};
use crate::replay::alarms::{Alarm, DeadlineOwner};
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplay, LegReplays, Step};
use crate::replay::speech::OtherTalkers;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::timeline::{CallTimeline, Scene};
use crate::replay::violation::{IllegalTransition, Violation, WrongAnnouncement, WrongCause};
use crate::rule::Rule;
use crate::wire::{Kind, Message, NOT_QUEUED, cause, field, indicator};
use smallvec::SmallVec;

const TALKERS: Limit = Limit::new("talkers in a call", 64, "grant");

pub struct GeneralFloorControl {
    call: CallKey,
    /// Of the general machine, and the message by which it came to be so.
    state: State,
    entered: Stamp,
    /// From when to when it was held the last few times, the latest last.
    turns: [(Nanos, Nanos); 4],
    /// The legs that were granted the floor and may still hold it, the latest last.
    holders: SmallVec<[LegKey; 2]>,
    grant: Option<Grant>,
    /// The latest talker's leg is in the capture, and the grant by which that last came to be so.
    sees_holder: bool,
    blind_until: Nanos,
    released: Option<Stamp>,
    revoked_at: Nanos,
    is_multi_talker: bool,
    /// When a message last had the G bit, and whether its dual floor may still go on.
    dual_at: Nanos,
    may_be_dual: bool,
    dual: Option<Box<Dual>>,
    /// A second grant, which a Taken with the G bit may yet show to have opened a dual floor.
    second_grant: Option<Box<Suspicion>>,
    queue: Queue,
    announcement: Announcement,
    audience: ListenerNotifications,
    course: CallTimeline,
    alarm: Alarm,
}

impl GeneralFloorControl {
    pub fn new(call: CallKey) -> Self {
        Self {
            call,
            state: UNKNOWN,
            entered: Stamp { at: LONG_AGO, ..Stamp::default() },
            turns: [(LONG_AGO, LONG_AGO); 4],
            holders: SmallVec::new(),
            grant: None,
            sees_holder: false,
            blind_until: LONG_AGO,
            released: None,
            revoked_at: LONG_AGO,
            is_multi_talker: false,
            dual_at: LONG_AGO,
            may_be_dual: false,
            dual: None,
            second_grant: None,
            queue: Queue::default(),
            announcement: Announcement::default(),
            audience: ListenerNotifications::default(),
            course: CallTimeline::default(),
            alarm: Alarm::default(),
        }
    }

    /// When a message last had the G bit.
    pub fn dual_at(&self) -> Nanos {
        self.dual_at
    }

    /// Who was last granted the floor.
    pub fn grantee(&self) -> Option<LegKey> {
        self.grant.map(|grant| grant.leg)
    }

    pub fn may_be_dual(&self) -> bool {
        self.may_be_dual
    }

    /// Another still had the floor when it was last granted.
    pub fn is_shared(&self) -> bool {
        self.holders.len() > 1
    }

    /// Whether the server may have been waiting for a revoked talker at some time since then, or for an unseen one `at`
    /// that time.
    pub fn may_have_revoked(&self, since: Nanos, at: Nanos) -> bool {
        !self.sees_holder || self.blind_until > at || self.revoked_at > since || self.is_multi_talker
    }

    /// Until when it stayed held, if it was held at that time.
    pub fn held_from(&self, at: Nanos) -> Option<Nanos> {
        let (_, until) = *self.turns.iter().find(|(from, until)| (*from..*until).contains(&at))?;
        (until != NEVER || self.state & HELD != 0).then_some(until)
    }

    /// Who may be talking beside a holder.
    pub fn company(&self) -> OtherTalkers {
        match self.is_multi_talker {
            true if !self.may_be_dual => OtherTalkers::Peers,
            _ if self.may_be_dual || self.is_shared() => OtherTalkers::Rival,
            _ => OtherTalkers::Nobody,
        }
    }

    /// The one leg that holds the floor, where that is beyond doubt.
    pub fn holder(&self, cx: &Context<'_>, leg_replays: &LegReplays) -> Option<LegKey> {
        let holder = *self.holders.last().filter(|_| self.sees_holder && !self.is_multi_talker)?;
        // The holder's own Idle may have gone by MBMS.
        let is_over = self.state == IDLE && !cx.in_flight(self.entered.at);
        (leg_replays.get(holder)?.holds_floor() && !is_over).then_some(holder)
    }

    /// Runs an entry procedure. Says whether the state has changed.
    fn enter(&mut self, entry: Event, now: Stamp) -> bool {
        let from = if self.state == UNKNOWN { general::START_STOP } else { self.state };
        let to = MACHINE.step(from, entry, Facts::NONE).map_or(self.state, |row| row.next(from));
        match (self.state & HELD != 0, to & HELD != 0) {
            (false, true) => self.turns = [self.turns[1], self.turns[2], self.turns[3], (now.at, NEVER)],
            (true, false) => self.turns[3].1 = now.at,
            _ => {}
        }
        let changes = std::mem::replace(&mut self.state, to) != to;
        self.entered = if changes { now } else { self.entered };
        changes
    }

    fn set_alarm(&mut self, cx: &mut Context<'_>) {
        let dual_look = self.dual.as_ref().map(|dual| dual.changed_at() + cx.settings.in_flight);
        let dual_look = dual_look.filter(|&at| at >= cx.now.at).unwrap_or(NEVER);
        let at = self.audience.next_look(cx).min(self.announcement.next_look(cx)).min(dual_look);
        cx.wake(DeadlineOwner::Floor(self.call), &mut self.alarm, at);
    }

    pub fn on_alarm(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, at: Nanos) {
        if self.alarm.rings(at) {
            let talks_on = |&holder: &LegKey| {
                let speech = cx.legs[holder].uplink_rtp();
                let is_told = !cx.legs.may_listen_to_mbms(&cx.legs[holder]);
                is_told
                    && leg_replays[holder].holds_floor()
                    && speech.is_steady(cx.now.at, cx.settings.in_flight)
                    && speech.first().at < self.entered.at
            };
            if self.state == IDLE && !cx.in_flight(self.entered.at) && self.holders.last().is_some_and(talks_on) {
                // The Floor Idle was a wrong announcement, and is owed to nobody else.
                self.audience.retract_idle();
                self.enter(Event::EnterTaken, cx.now);
            }
            self.audience.look(cx, self.call, leg_replays);
            self.announcement.look(cx);
            self.dual.take_if(|dual| !cx.in_flight(dual.changed_at()) && !dual.settle(cx));
            self.set_alarm(cx);
        }
    }

    /// A leg has turned out to be in this call, and brings what has passed on it from the floor that it had.
    pub fn adopt(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, leg: LegKey, old: &mut Self) {
        let rival = self.holder(cx, leg_replays);
        if old.turns[2].0 > self.turns[2].0 && cx.legs.members(self.call).len() == 2 {
            // The one that was here is the newcomer.
            self.turns = old.turns;
        }
        if old.entered.at > self.entered.at && cx.legs.members(old.call).is_empty() {
            (self.state, self.entered) = (old.state, old.entered);
        }
        self.is_multi_talker |= old.is_multi_talker;
        (self.dual_at, self.may_be_dual) = (self.dual_at.max(old.dual_at), self.may_be_dual || old.may_be_dual);
        self.revoked_at = self.revoked_at.max(old.revoked_at);
        self.course.adopt(&old.course);
        old.queue.remove(leg, cx.now.at).into_iter().for_each(|place| self.queue.insert(cx, place));
        old.audience.hand_over(leg, &mut self.audience);
        let (held, granted) = (old.holder(cx, leg_replays) == Some(leg), old.grant.filter(|grant| grant.leg == leg));
        old.holders.retain(|holder| *holder != leg);
        if let Some(grant) =
            granted.filter(|_| leg_replays.get(leg).is_some_and(|it| it.grant_status().turn().is_some()))
        {
            let is_latest = self.grant.is_none_or(|own| grant.stamp.is_after(own.stamp));
            let grants = self
                .grant
                .filter(|_| held && rival.is_some())
                .map(|own| if is_latest { [own, grant] } else { [grant, own] });
            if let Some([first, second]) = grants.filter(|grants| grants.iter().all(|grant| grant.call_type.is_some()))
            {
                self.check_second_grant(cx, leg_replays, first.leg, &second);
            }
            self.holders.insert(if is_latest { self.holders.len() } else { 0 }, leg);
            if is_latest {
                self.blind_until = if self.sees_holder { self.blind_until } else { old.blind_until };
                (self.grant, self.sees_holder) = (Some(grant), old.sees_holder);
            }
        }
        self.set_alarm(cx);
    }

    pub fn on_close(&mut self, cx: &Context<'_>, leg: LegKey) {
        self.sees_holder &= self.holders.last() != Some(&leg);
        self.holders.retain(|holder| *holder != leg);
        self.queue.remove(leg, cx.now.at);
    }

    /// A message that is news to the call, after it has stepped its leg.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        (located, message): (&LocatedMessage, &Message<'_>),
        step: Step,
    ) {
        let (leg, kind, is_dual) = (located.leg, message.kind, message.indicates(indicator::DUAL_FLOOR));
        if located.from == Side::Server {
            if cx.wants_transitions() {
                let scene = Scene {
                    holder: self
                        .holders
                        .last()
                        .and_then(|&holder| leg_replays.get(holder))
                        .map(LegReplay::grant_status),
                    grant: self.grant.map(|grant| (grant.leg, grant.stamp.at)),
                    sees_holder: self.sees_holder,
                    released_at: self.released.map_or(LONG_AGO, |stamp| stamp.at),
                    talker: self.announcement.talker(),
                };
                self.course.on_message(cx, (located, &*message), leg_replays[leg].grant_status(), &scene);
            }
            self.is_multi_talker |=
                message.indicates(indicator::MULTI_TALKER) || kind == Kind::ReleaseMulti && !self.may_be_dual;
            if is_dual {
                (self.dual_at, self.may_be_dual) = (cx.now.at, true);
            }
        }
        if matches!(kind, Kind::Granted | Kind::Idle | Kind::PositionInfo) {
            let waits = |key| {
                if key == leg {
                    step.was_queued
                } else {
                    leg_replays.get(key).is_some_and(|it| it.grant_status().is_queued())
                }
            };
            self.queue.keep_only(cx.now.at, waits);
        }
        match kind {
            Kind::Granted => {
                self.queue.on_grant(cx, leg);
                let grant = Grant {
                    leg,
                    stamp: cx.now,
                    call_type: announcement::call_type(message),
                    from_idle: !step.was_queued,
                };
                self.on_grant(cx, leg_replays, grant, is_dual, step.may_be_renewal);
            }
            Kind::Taken => self.on_taken(cx, leg_replays, located, message),
            Kind::Idle if !is_dual => self.on_idle(cx, leg_replays, leg, step),
            Kind::Release => self.on_release(cx, leg),
            Kind::Revoke | Kind::Deny | Kind::PositionInfo => self.on_refusal(cx, leg_replays, leg, message),
            _ => {}
        }
        if step.was_queued && !leg_replays[leg].grant_status().is_queued() {
            self.queue.remove(leg, cx.now.at);
        }
        if kind.is_idle_or_taken() {
            if self.holders.len() > 1 && leg_replays[leg].server_states().states() != towards::PERMITTED {
                self.audience.on_overtaken(leg);
            }
            let is_whole = message.is_whole();
            self.dual.take_if(move |dual| match is_dual {
                true => !dual.on_marked(cx, kind),
                false => is_whole && !dual.on_unmarked(cx, leg_replays, (leg, kind, located.talker)),
            });
        }
    }

    fn on_release(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        if self.holders.contains(&leg)
            && self.released.is_none_or(|released| {
                self.grant.is_some_and(|it| it.stamp.is_after(released)) || self.holders.len() > 1
            })
        {
            self.released = Some(cx.now);
        }
        if let Some(dual) = &mut self.dual {
            dual.on_release(leg, cx.now);
            self.set_alarm(cx);
        }
    }

    /// A new holder. Where the Floor Indicator of its grant cannot be read, a second one may be in order.
    pub fn on_grant(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        grant: Grant,
        is_dual: bool,
        may_be_renewal: bool,
    ) {
        let (leg, is_readable) = (grant.leg, grant.call_type.is_some());
        if let Some(dual) = self.dual.as_mut().filter(|_| is_dual) {
            // The first talker has evidently gone on.
            dual.settle(cx);
        }
        let from_idle = grant.from_idle && self.state == IDLE && !cx.in_flight(self.entered.at);
        let grant = Grant { from_idle, ..grant };
        match self.holder(cx, leg_replays).filter(|&rival| rival != leg) {
            _ if is_dual || !is_readable => {}
            Some(rival) => self.check_second_grant(cx, leg_replays, rival, &grant),
            None if cx.legs.members(self.call).len() > 1 && !self.is_multi_talker => cx.passed(&[Rule::DoubleGrant]),
            None => {}
        }
        self.holders.retain(|holder| {
            *holder != leg && leg_replays.get(*holder).is_some_and(|it| it.grant_status().turn().is_some())
        });
        for &holder in self.holders.iter().filter(|_| is_dual || !self.is_multi_talker) {
            leg_replays[holder].on_other_grant(is_dual);
        }
        let first = self
            .holders
            .last()
            .copied()
            .filter(|&first| is_dual && leg_replays[first].grant_status().released().is_none());
        self.dual = first.map(|first| Box::new(Dual::new(leg, first, grant.stamp)));
        if !cx.admits(&TALKERS, self.holders.len()) {
            self.holders.remove(0);
        }
        self.holders.push(leg);
        self.blind_until = if self.sees_holder { self.blind_until } else { grant.stamp.at };
        (self.grant, self.sees_holder) = (Some(grant), true);
        self.enter(Event::EnterTaken, grant.stamp);
        // Who hears which talker of a dual floor is policy.
        if !is_dual && is_readable && !may_be_renewal {
            self.audience.move_on(cx, leg_replays, false);
            self.audience.on_entry(Event::EnterTaken, grant.stamp, cx.now.at, Some(leg));
        }
        self.announcement.on_grant(cx, &grant);
        self.set_alarm(cx);
    }

    /// The floor is granted while `first` seems to hold it.
    fn check_second_grant(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, first: LegKey, second: &Grant) {
        let (holder, is_dual) = (&cx.legs[first], |leg| leg_replays[leg].grant_status().is_dual());
        let Some(turn) = leg_replays[first].grant_status().turn().filter(|_| !is_dual(first) && !is_dual(second.leg))
        else {
            return;
        };
        let is_talking = holder.uplink_rtp().is_steady(cx.now.at, cx.settings.in_flight);
        let rival = (second.stamp.at - turn.granted.at <= cx.settings.in_flight).then_some(second.leg);
        let violation = Violation::DoubleGrant { holder: holder.client(), is_talking, rival };
        let suspicion =
            Suspicion::new(cx.legs, (second.leg, Side::Server), violation, second.stamp).with_evidence_leg(first);
        let suspicion = suspicion.since(holder.history().active_at().min(second.stamp.at));
        let suspicion = suspicion.in_state(&MACHINE, general::TAKEN).citing(EvidenceRole::Grant, [turn.granted.frame]);
        self.second_grant = Some(Box::new(suspicion.clone()));
        cx.suspect(suspicion);
    }

    fn on_taken(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let holder =
            self.holder(cx, leg_replays).filter(|&it| self.state != IDLE && !leg_replays[it].grant_status().is_dual());
        let is_news = self.announcement.talker() != located.talker;
        if is_news || self.state & HELD == 0 {
            self.enter(Event::EnterTaken, cx.now);
        }
        if message.indicates(indicator::DUAL_FLOOR) {
            let names_grantee =
                |it: &Suspicion| cx.legs.get(it.leg).is_some_and(|leg| !leg.name().differs(located.talker));
            if let Some(grant) = self.second_grant.take().filter(|it| cx.in_flight(it.stamp.at) && names_grantee(it)) {
                self.holders.iter().for_each(|&holder| leg_replays[holder].on_other_grant(true));
                cx.suspect(Suspicion { violation: Violation::DualFloorIndicator(Kind::Granted), ..*grant });
            }
        } else if !message.has(field::GRANTED_USERS) && !cx.legs[located.leg].is_non_controlling_leg() {
            let is_held = holder.is_some() && holder == self.grant.map(|grant| grant.leg);
            let is_seen = self.announcement.on_taken(cx, leg_replays, (located, message), (self.grant, is_held));
            // Otherwise the floor has gone to someone whose leg is not in the capture, or whose grant is yet to pass.
            self.sees_holder &=
                is_seen || self.holders.iter().any(|&it| leg_replays[it].grant_status().turn().is_some());
            if self.announcement.next_look(cx) != NEVER || self.dual.is_some() {
                self.set_alarm(cx);
            }
        }
    }

    fn on_idle(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, leg: LegKey, step: Step) {
        let (was_held, is_plain) = (self.state & HELD != 0, !self.may_be_dual);
        let holder =
            self.holder(cx, leg_replays).and_then(|holder| Some((holder, *leg_replays[holder].grant_status().turn()?)));
        match holder {
            // On a slower link it may be older than the grant.
            Some((_, turn)) if cx.in_flight(turn.granted.at) => return,
            Some((holder, turn)) if is_plain && holder != leg => {
                let (violation, since) = (
                    Violation::WrongAnnouncement(WrongAnnouncement::IdleWhileHeld { holder: cx.legs[holder].client() }),
                    cx.legs[holder].history().active_at(),
                );
                let suspicion = cx.against(leg, Side::Server, violation).with_evidence_leg(holder).since(since);
                cx.suspect(suspicion.in_state(&MACHINE, self.state).citing(EvidenceRole::Grant, [turn.granted.frame]));
            }
            None if self.sees_holder => cx.passed(&[Rule::WrongAnnouncement]),
            _ => {}
        }
        // The Idle with which one talker of a dual floor ends need not have the G bit, and a Taken follows it.
        self.may_be_dual &= was_held || cx.in_flight(self.entered.at);
        self.announcement.on_idle();
        if !self.enter(Event::EnterIdle, cx.now) && step.repeat == Some(true) {
            self.audience.move_on(cx, leg_replays, true);
        }
        let release = self.released.filter(|released| cx.now.at - released.at <= 2 * cx.settings.in_flight);
        if is_plain {
            self.queue.on_idle(cx, leg, release.map(|stamp| stamp.frame));
        }
        if is_plain && was_held {
            self.audience.move_on(cx, leg_replays, false);
            self.audience.on_entry(Event::EnterIdle, release.unwrap_or(cx.now), cx.now.at, None);
            self.set_alarm(cx);
        }
    }

    /// A Floor Deny, Revoke or Queue Position Info: does the state of the call bear out its reason?
    fn on_refusal(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, leg: LegKey, message: &Message<'_>) {
        let (kind, cause) = (message.kind, message.number(field::CAUSE));
        let place = message.number(field::QUEUE_INFO).map(u16::to_be_bytes);
        let has_floor_as_taken = match (kind, cause) {
            (Kind::Deny, Some(DENY_ONLY_PARTICIPANT)) | (Kind::Revoke, Some(REVOKE_ONLY_PARTICIPANT)) => {
                self.check_alone(cx, leg_replays, leg, kind);
                false
            }
            (Kind::Deny, Some(cause::DENY_ANOTHER_HAS_FLOOR | cause::DENY_QUEUE_FULL)) => true,
            (Kind::PositionInfo, _) => place.is_none_or(|[position, _]| position != NOT_QUEUED),
            _ => false,
        };
        if kind == Kind::Revoke {
            self.revoked_at = cx.now.at;
            if cause != Some(cause::REVOKE_NO_PERMISSION) && self.holders.last() == Some(&leg) {
                self.enter(Event::EnterRevoke, cx.now);
            }
        }
        if kind == Kind::PositionInfo && leg_replays[leg].grant_status().is_queued() {
            self.queue.on_position(cx, leg, place.unwrap_or_default());
        }
        if !has_floor_as_taken {
            return;
        }
        let (record, holder) = (cx.legs[leg].history(), self.holder(cx, leg_replays));
        let idle = record.latest(Kind::Idle);
        let was_told_idle = leg_replays[leg].server_states().may_be(towards::IDLE)
            && !record.has_since(&[Kind::Taken, Kind::Granted], idle.at - cx.settings.disorder());
        let may_hold = |&holder: &LegKey| leg_replays[holder].grant_status().turn().is_some();
        if self.state == IDLE && was_told_idle && !self.may_be_dual && !self.holders.iter().any(may_hold) {
            // Only the first Floor Idle on this leg can be newer than the refusal.
            let since = idle.at.min(self.entered.at + cx.settings.in_flight);
            let violation = match (kind, cause) {
                (Kind::Deny, Some(cause)) => Violation::WrongCause(WrongCause::FloorIsFree { cause }),
                _ => Violation::IllegalTransition(IllegalTransition::QueuedOnFreeFloor),
            };
            let suspicion = cx.against(leg, Side::Server, violation).since(since);
            cx.suspect(suspicion.in_state(&MACHINE, IDLE).citing(EvidenceRole::Freed, [self.entered.frame]));
            // Its place in a queue that cannot be is no fault of its own.
            self.queue.remove(leg, cx.now.at);
        } else if self.state & HELD != 0 && kind == Kind::Deny {
            cx.passed(&[Rule::WrongCause]);
        }
        holder.filter(|&holder| holder != leg).into_iter().for_each(|holder| leg_replays[holder].check_silence(cx));
    }

    fn check_alone(&self, cx: &mut Context<'_>, leg_replays: &LegReplays, leg: LegKey, kind: Kind) {
        let is_there = |&&other: &&LegKey| {
            let has_joined = leg_replays.get(other).is_some_and(|it| !cx.in_flight(it.known_since()));
            other != leg
                && has_joined
                && !cx.legs[other].has_ended()
                && cx.legs[other].role(Side::Client) != Role::NonControlling
        };
        if let Some(&other) = cx.legs.members(self.call).iter().find(is_there) {
            let (violation, since) = (
                Violation::WrongCause(WrongCause::NotAlone { kind, other: cx.legs[other].client() }),
                cx.legs[other].history().active_at(),
            );
            cx.suspect(cx.against(leg, Side::Server, violation).with_evidence_leg(other).since(since));
        }
    }
}
