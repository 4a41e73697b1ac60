//! Off-network groups (7.2.3): every device hears every message, and the talker arbitrates.
//!
//! Each device misses other packets than the capture does, so a member's set of states grows with all that it may
//! have heard and shrinks only with what it sends and with time. Two arbitrators at once are legal; what is judged
//! is a member that acts as one while no state of its own allows it.

use super::hold::PAUSE;
use super::leg::Side;
use super::media::Owner;
use super::observer::Sleeper;
use super::off_story::Course;
use super::sequence::digest;
use super::{Anomaly, Context, GroupKey, LegKey, Measure, Party, Place, Replay, Role, What, only};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, SECOND, Stamp};
use crate::capture::{Datagram, Endpoint, Host};
use crate::machine::off_network::*;
use crate::machine::{Event, Facts, Guard, States, Timer};
use crate::wire::{Kind, Message, Visibility, field};
use foldhash::HashMap;
use slotmap::SlotMap;
use smallvec::SmallVec;

pub const MAX_GROUPS: usize = 16_384;
pub const MAX_MEMBERS: usize = 512;
/// T233 at its limit, after the last repeat of a grant (11.1.2).
const GRANT_LIFETIME: Nanos = 6 * SECOND;
const LISTENING: States = SILENCE | NO_PERMISSION;
const ARBITRATING: States = HAS_PERMISSION | PENDING_GRANTED;

pub struct Member {
    pub id: u32,
    /// Until it has sent a floor message, the source of its RTP.
    pub address: Endpoint,
    has_floor_port: bool,
    pub ssrc: u32,
    user: Option<u32>,
    pub states: States,
    /// Its latest Request if nobody has answered that, and the first of the attempt unless it was queued.
    unanswered_at: Nanos,
    asked_at: Option<Nanos>,
    requested_at: Nanos,
    /// When it was first told its place in the queue.
    queued_at: Option<Nanos>,
    /// The latest grant to it or from it.
    grant_at: Nanos,
    talking_since: Option<Nanos>,
    media_at: Nanos,
    stray: Option<Stamp>,
    reported_at: Nanos,
    last_sent: (Kind, u32),
    pub course: Course,
}

impl Member {
    pub fn party(&self) -> Party {
        Party { address: self.address, role: Role::OffNetwork }
    }

    /// Its latest Request is so recent that it may be repeated, or answered.
    fn is_asking(&self, cx: &Context<'_>) -> bool {
        cx.now.at - self.requested_at <= cx.settings.in_flight + cx.settings.timer(Timer::T201)
    }

    /// It is told of its request. A grant long after the last Request shows a queue that the capture has missed.
    fn on_answer(&mut self, cx: &mut Context<'_>, kind: Kind) {
        let asked_at = self.asked_at.take().filter(|_| self.is_asking(cx));
        self.unanswered_at = LONG_AGO;
        match (kind, self.queued_at.take(), asked_at) {
            (Kind::PositionInfo, since, _) => self.queued_at = since.or(Some(cx.now.at)),
            (Kind::Granted, Some(since), _) => cx.measure(self.id, Measure::QueueWait, since),
            (Kind::Granted, None, Some(since)) => cx.measure(self.id, Measure::AccessTime, since),
            _ => {}
        }
    }

    /// Drops the states that time has ruled out, and adds those that timers may have led to.
    fn age(&mut self, cx: &Context<'_>) {
        if self.states & PENDING_REQUEST != 0 && self.unanswered_at != LONG_AGO {
            // The capture may have missed the Taken with which it took the floor.
            self.states |= HAS_PERMISSION;
        }
        if cx.now.at - self.grant_at > GRANT_LIFETIME {
            self.states &= !(OFFERED | PENDING_GRANTED);
        }
        if self.states & !HAS_PERMISSION != 0 || self.states == 0 {
            self.states |= LISTENING;
        }
    }
}

/// Whoever last showed that it has the floor.
#[derive(Clone, Copy)]
pub struct Arbitrator {
    pub member: usize,
    since: Stamp,
    /// Another has acted as one lately too.
    contested_at: Nanos,
}

pub struct Group {
    pub key: GroupKey,
    address: Endpoint,
    pub members: Vec<Member>,
    pub arbitrator: Option<Arbitrator>,
    /// The course of a device that only listens; a new member starts from it.
    pub bystander: Course,
    /// The latest RTP, and whose it was if no message has come since.
    pub media: (Stamp, Option<usize>),
    first_at: Nanos,
    /// The latest grant to someone who has not sent yet.
    stranger_granted_at: Nanos,
    active_at: Nanos,
    opaque: bool,
    pub alarm: Nanos,
}

#[derive(Default)]
pub struct Groups {
    groups: SlotMap<GroupKey, Group>,
    /// By the address that floor control goes to; in a call by unicast, by both of them.
    by_address: HashMap<Endpoint, GroupKey>,
    by_host: HashMap<Host, SmallVec<[GroupKey; 1]>>,
    by_media: HashMap<Endpoint, GroupKey>,
}

impl Groups {
    #[inline]
    pub fn has(&self, datagram: &Datagram<'_>) -> bool {
        !self.by_address.is_empty() && self.by_address.contains_key(&datagram.dst)
    }

    pub fn member_id(&self, group: GroupKey, member: usize) -> u32 {
        self.groups[group].members[member].id
    }

    pub fn wake(&mut self, cx: &mut Context<'_>, key: GroupKey, rings: impl Fn(&mut Nanos) -> bool) {
        if let Some(group) = self.groups.get_mut(key)
            && rings(&mut group.alarm)
        {
            group.tell_of_timers(cx);
        }
    }

    pub fn close_quiet_since(&mut self, since: Nanos) {
        self.groups.retain(|_, group| group.active_at >= since);
        self.by_address.retain(|_, key| self.groups.contains_key(*key));
        self.by_media.retain(|_, key| self.groups.contains_key(*key));
        self.by_host.retain(|_, keys| {
            keys.retain(|key| self.groups.contains_key(*key));
            !keys.is_empty()
        });
    }

    #[inline]
    pub fn on_media(&mut self, cx: &mut Context<'_>, key: GroupKey, talker: usize) {
        let Some(group) = self.groups.get_mut(key) else { return };
        if group.media.1 != Some(talker) || cx.now.at - group.media.0.at > PAUSE {
            group.judge_media(cx, talker);
        }
        (group.media.0, group.active_at, group.members[talker].media_at) = (cx.now, cx.now.at, cx.now.at);
    }
}

impl Group {
    pub fn set_alarm(&mut self, cx: &mut Context<'_>, at: Nanos) {
        cx.wake(Sleeper::Group(self.key), &mut self.alarm, at);
    }

    /// The one member that has the floor, other than `member`, where that is beyond doubt.
    fn sole_arbitrator(&self, cx: &Context<'_>, member: usize) -> Option<Arbitrator> {
        let arbitrator = self.arbitrator.filter(|it| it.member != member && !self.opaque)?;
        let heard_at = self.members[arbitrator.member].media_at.max(arbitrator.since.at);
        let is_live = cx.now.at - heard_at < cx.settings.timer(Timer::T203);
        (is_live && cx.now.at - arbitrator.contested_at > GRANT_LIFETIME && cx.now.at - self.first_at > SECOND)
            .then_some(arbitrator)
    }

    fn takes_floor(&mut self, cx: &mut Context<'_>, member: usize) {
        let rival = self.arbitrator.filter(|it| it.member != member);
        let contested_at = match rival {
            Some(rival) if self.members[rival.member].states == HAS_PERMISSION => cx.now.at,
            _ => self.arbitrator.map_or(LONG_AGO, |it| it.contested_at),
        };
        let since = self.arbitrator.filter(|it| it.member == member).map_or(cx.now, |it| it.since);
        self.arbitrator = Some(Arbitrator { member, since, contested_at });
        let member = &mut self.members[member];
        member.asked_at.take().inspect(|&at| cx.measure(member.id, Measure::AccessTime, at));
        member.talking_since.get_or_insert(cx.now.at);
    }

    fn judge_media(&mut self, cx: &mut Context<'_>, talker: usize) {
        let (now, arbitrator) = (cx.now, self.sole_arbitrator(cx, talker));
        let rival_at = arbitrator.map_or(LONG_AGO, |it| self.members[it.member].media_at);
        let member = &mut self.members[talker];
        member.age(cx);
        if now.at - member.media_at > PAUSE {
            member.stray = None;
        }
        let trails = matches!(member.last_sent.0, Kind::Release | Kind::Granted)
            && cx.in_flight(member.grant_at)
            && member.states & (HAS_PERMISSION | OFFERED) == 0;
        if trails {
            return;
        }
        if member.states & (HAS_PERMISSION | OFFERED) == 0 {
            // If the arbitrator falls silent now, the capture has missed its grant.
            let first = *member.stray.get_or_insert(now);
            if let Some(arbitrator) = arbitrator.filter(|_| rival_at > first.at + cx.settings.in_flight) {
                if member.reported_at < first.at {
                    let anomaly = Anomaly::new(What::MediaWithoutFloor, first, member.id, member.party());
                    cx.observer.anomaly(
                        anomaly
                            .in_state(&MACHINE, member.states & !SILENCE)
                            .citing([arbitrator.since.frame, now.frame])
                            .unless_lost(),
                    );
                    member.reported_at = now.at;
                }
                return;
            }
            if arbitrator.is_some() && now.at - rival_at.max(first.at) <= PAUSE + cx.settings.in_flight {
                return self.tell_of_media(cx, talker, false);
            }
        }
        (member.states, member.stray, member.queued_at) = (HAS_PERMISSION, None, None);
        member.asked_at = member.asked_at.filter(|_| member.is_asking(cx));
        self.takes_floor(cx, talker);
        self.tell_of_media(cx, talker, true);
        self.media.1 = Some(talker);
    }

    /// The member that a Granted, Deny or Queue Position Info is about.
    fn subject(&self, message: &Message<'_>) -> Option<usize> {
        let queued = message.field(field::QUEUED_USER).filter(|_| message.kind == Kind::PositionInfo);
        let user = queued.or(message.user).map(digest);
        let by_user = self.members.iter().position(|member| user.is_some() && member.user == user);
        by_user.or_else(|| {
            self.members.iter().position(|member| member.user.is_none() && Some(member.ssrc) == message.talker_ssrc)
        })
    }

    fn on_message(&mut self, cx: &mut Context<'_>, sender: usize, message: &Message<'_>) -> bool {
        let (kind, now) = (message.kind, cx.now);
        let is_answer = matches!(kind, Kind::Granted | Kind::Deny | Kind::PositionInfo);
        let subject = is_answer.then(|| self.subject(message)).flatten();
        // A call opens with a grant to oneself, which names no other SSRC.
        let opens = kind == Kind::Granted
            && subject.map_or(message.talker_ssrc.is_none_or(|ssrc| ssrc == message.ssrc), |it| it == sender);
        let arbitrator = self.sole_arbitrator(cx, sender).filter(|it| Some(it.member) != subject);
        let arbitrator = arbitrator.map(|it| (self.members[it.member].address, it.since.frame));
        let member = &mut self.members[sender];
        member.age(cx);
        let blame = |what| Anomaly::new(what, now, member.id, member.party());
        if MACHINE.after_sending(ACTIVE, kind) == 0 {
            if matches!(kind, Kind::Idle | Kind::Revoke | Kind::Ack | Kind::ReleaseMulti) {
                cx.observer.anomaly(blame(What::NotOffNetwork(kind)));
            }
            return false;
        }
        if let Some((address, frame)) = arbitrator
            .filter(|_| is_answer && !opens && member.states & (ARBITRATING | OFFERED) == 0 && message.is_whole())
        {
            let what = if kind == Kind::Granted {
                What::GrantFromNonArbitrator { arbitrator: address }
            } else {
                What::IllegalSend(kind)
            };
            let is_repeat = now.at - member.reported_at < SECOND;
            if !is_repeat {
                cx.observer
                    .anomaly(blame(what).in_state(&MACHINE, member.states & !SILENCE).citing([frame]).unless_lost());
            }
            member.reported_at = now.at;
            return is_repeat;
        }
        let goes_on = member.last_sent.0 == kind && (kind != Kind::Request || member.is_asking(cx));
        let repeats =
            if goes_on && member.states & (PENDING_REQUEST | PENDING_GRANTED) != 0 { member.last_sent.1 } else { 0 };
        member.last_sent = (kind, repeats + 1);
        let after =
            MACHINE.after_sending(member.states | if member.states & OFFERED != 0 { HAS_PERMISSION } else { 0 }, kind);
        member.states = if opens {
            HAS_PERMISSION
        } else if after == 0 {
            MACHINE.after_sending(ACTIVE, kind)
        } else {
            after
        };
        member.unanswered_at = if kind == Kind::Request { now.at } else { LONG_AGO };
        member.requested_at = member.requested_at.max(member.unanswered_at);
        member.queued_at = member.queued_at.filter(|_| kind == Kind::PositionRequest);
        if !is_answer || opens {
            member.user = message.user.map(digest).or(member.user);
        }
        match kind {
            Kind::Request if repeats == 0 => member.asked_at = Some(now.at),
            Kind::Release | Kind::Granted if !opens => {
                (member.grant_at, member.asked_at) = (now.at, None);
                member.states |= if kind == Kind::Release { LISTENING } else { 0 };
                member.talking_since.take().inspect(|&at| cx.measure(member.id, Measure::TalkTime, at));
                self.arbitrator.take_if(|it| it.member == sender);
            }
            _ => {}
        }
        if kind == Kind::Taken || opens {
            self.takes_floor(cx, sender);
        }
        if kind == Kind::Granted && !opens && subject.is_none() {
            self.stranger_granted_at = now.at;
        }
        let is_private = self.members.len() <= 2;
        for (index, member) in self.members.iter_mut().enumerate().filter(|(index, _)| *index != sender) {
            // Without a readable name, it may be about anyone.
            let about_me = subject == Some(index)
                || subject.is_none() && is_answer && !opens && (member.user.is_none() || !message.is_whole());
            let open = Facts::ALL.without(Guard::ForMe).without(Guard::Private).with(Guard::ForMe, about_me);
            // A step that sends a message would show by that message.
            let silent = MACHINE.outcomes(
                member.states & !(SILENCE | ARBITRATING),
                Event::Receive(kind),
                Facts::NONE,
                open.with(Guard::Private, is_private),
            );
            member.states |= silent.after;
            if about_me {
                member.on_answer(cx, kind);
                if kind == Kind::Granted {
                    (member.grant_at, member.states) = (now.at, member.states | OFFERED);
                }
            }
        }
        self.media.1 = None;
        self.tell_of_message(cx, sender, message, subject, opens);
        repeats > 0
    }
}

impl Replay<'_> {
    pub(super) fn off_network(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, sound: bool) -> Option<Place> {
        let key = self.group_at(datagram)?;
        let members = &self.groups.groups[key].members;
        let known = members.iter().position(|member| member.has_floor_port && member.address == datagram.src);
        let by_media =
            || members.iter().position(|member| !member.has_floor_port && member.address.host == datagram.src.host);
        let index = known.or_else(by_media).or_else(|| self.add_member(key, datagram.src, message.ssrc))?;
        let (group, cx) = (&mut self.groups.groups[key], &mut self.cx);
        group.active_at = cx.now.at;
        let member = &mut group.members[index];
        let (leg, entry) = (member.id, self.roster.get(member.id));
        if !std::mem::replace(&mut member.has_floor_port, true) {
            (member.address, member.ssrc, entry.address, entry.ssrc) =
                (datagram.src, message.ssrc, datagram.src, Some(message.ssrc));
        }
        let sender = member.party();
        if message.visibility == Visibility::Encrypted && !std::mem::replace(&mut group.opaque, true) {
            cx.observer.anomaly(Anomaly::new(
                What::Encrypted { keys_tried: cx.settings.keys.len() },
                cx.now,
                leg,
                sender,
            ));
        }
        if !sound || message.kind == Kind::Unknown {
            group.members.iter_mut().for_each(|member| (member.states, member.grant_at) = (ACTIVE, cx.now.at));
            return Some(Place { leg, sender, relayed: false, repeat: None });
        }
        let repeat = group.on_message(cx, index, message);
        if let Some(user) =
            message.user.filter(|&user| entry.user.is_none() && group.members[index].user == Some(digest(user)))
        {
            entry.user = Some(String::from_utf8_lossy(user).into());
        }
        #[cfg(test)]
        cx.observer.belief(cx.now, datagram.src, [group.members[index].states, 0]);
        Some(Place { leg, sender, relayed: false, repeat: Some(repeat) })
    }

    fn group_at(&mut self, datagram: &Datagram<'_>) -> Option<GroupKey> {
        let (groups, now, address) = (&mut self.groups, self.cx.now, datagram.dst);
        if let Some(&key) = groups.by_address.get(&address) {
            return Some(key);
        }
        if groups.groups.len() >= MAX_GROUPS {
            self.intake.tally.over_limit(now, "live off-network groups", MAX_GROUPS);
            return None;
        }
        let key = groups.groups.insert_with_key(|key| Group {
            key,
            address,
            members: Vec::new(),
            arbitrator: None,
            bystander: Course::default(),
            media: (Stamp { at: LONG_AGO, ..now }, None),
            first_at: now.at,
            stranger_granted_at: LONG_AGO,
            active_at: now.at,
            opaque: false,
            alarm: NEVER,
        });
        let is_unicast = !address.host.is_group() && !address.host.may_be_broadcast();
        for address in [address].into_iter().chain(is_unicast.then_some(datagram.src)) {
            groups.by_address.insert(address, key);
            groups.by_host.entry(address.host).or_default().push(key);
        }
        Some(key)
    }

    fn add_member(&mut self, key: GroupKey, address: Endpoint, ssrc: u32) -> Option<usize> {
        let (group, now) = (&mut self.groups.groups[key], self.cx.now);
        if group.members.len() >= MAX_MEMBERS {
            self.intake.tally.over_limit(now, "members of an off-network group", MAX_MEMBERS);
            return None;
        }
        let id = self.roster.add(address, group.address, Role::OffNetwork, now);
        self.roster.get(id).ssrc = Some(ssrc);
        self.roster.join(id, group.members.first().map_or(id, |first| first.id));
        // Someone new may have been talking, or waiting for a grant, before the capture.
        let is_early = group.arbitrator.is_none() || now.at - group.first_at < SECOND;
        let was_granted = now.at - group.stranger_granted_at <= GRANT_LIFETIME;
        group.members.push(Member {
            id,
            address,
            has_floor_port: false,
            ssrc,
            user: None,
            states: if is_early || was_granted { ACTIVE } else { LISTENING | QUEUED },
            unanswered_at: LONG_AGO,
            asked_at: None,
            requested_at: LONG_AGO,
            queued_at: None,
            grant_at: if is_early || was_granted { now.at } else { LONG_AGO },
            talking_since: None,
            media_at: LONG_AGO,
            stray: None,
            reported_at: LONG_AGO,
            last_sent: (Kind::Unknown, 0),
            course: group.bystander.clone(),
        });
        group.tell_of_newcomer(&mut self.cx);
        Some(group.members.len() - 1)
    }

    /// The group and member that an RTP stream belongs to.
    pub(super) fn off_network_talker(
        &mut self,
        src: Endpoint,
        dst: Endpoint,
        ssrc: u32,
        known: Owner,
    ) -> Option<(GroupKey, usize)> {
        let groups = &mut self.groups;
        let find = |group: &Group| {
            let of_host = || group.members.iter().enumerate().filter(|(_, member)| member.address.host == src.host);
            of_host()
                .find(|(_, member)| member.ssrc == ssrc)
                .or_else(|| of_host().next().filter(|_| of_host().count() == 1))
                .map(|(index, _)| index)
        };
        let candidates = groups.by_host.get(&dst.host)?.iter().rev().take(16).filter_map(|&key| {
            let group = &groups.groups[key];
            let has_floor = |&member: &usize| {
                group.members[member].states & (HAS_PERMISSION | OFFERED) != 0
                    && self.cx.now.at - group.active_at < GRANT_LIFETIME
            };
            Some((key, find(group).filter(has_floor)?))
        });
        let key = match (groups.by_media.get(&dst).copied(), known) {
            (Some(key), Owner::Member(group, member))
                if group == key && groups.groups[key].members[member].ssrc == ssrc =>
            {
                return Some((group, member));
            }
            (Some(key), _) => key,
            (None, _) => only(candidates)?.0,
        };
        let member = find(&groups.groups[key]);
        groups.by_media.insert(dst, key);
        Some((key, member.or_else(|| self.add_member(key, src, ssrc))?))
    }

    /// Whether a unicast flow that was taken for a leg is an off-network private call. If so, ends the leg.
    ///
    /// Off-network every message has a User ID, none has a sequence number, and both ends grant and request.
    #[cold]
    pub(super) fn turns_off_network(
        &mut self,
        key: LegKey,
        from: Side,
        datagram: &Datagram<'_>,
        message: &Message<'_>,
    ) -> bool {
        let leg = &mut self.legs[key];
        let has_stated_role = leg.votes > i32::MAX / 4;
        leg.may_be_off_network =
            message.user.is_some() && !message.has(field::SEQUENCE) && leg.terms.is_none() && !has_stated_role;
        let both_ways = matches!(
            (message.kind, from),
            (Kind::Request | Kind::Release, Side::Server) | (Kind::Granted | Kind::Deny, Side::Client)
        );
        let is_typical = message.kind == Kind::Taken || message.kind == Kind::Granted && !message.has(field::DURATION);
        if !leg.may_be_off_network || !(both_ways || is_typical) {
            return false;
        }
        (leg.needs_answers, leg.attempt) = (false, None);
        let (id, client, asker) = (leg.id, leg.client(), leg.ends[Side::Client].ssrc);
        self.close_leg(key);
        self.roster.get(id).void = true;
        let Some(group) = self.group_at(datagram) else { return true };
        if let Some(index) = self.add_member(group, client, asker.unwrap_or(message.ssrc)) {
            self.roster.join(id, self.groups.member_id(group, index));
        }
        true
    }
}
