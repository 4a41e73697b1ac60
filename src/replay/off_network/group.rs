//! One off-network group: who arbitrates, and what each message and burst does to its members.
//!
//! Each device misses other packets than the capture does, so a member's set of states grows with all that it may
//! have heard and shrinks only with what it sends and with time. Two arbitrators at once are legal; what is judged
//! is a member that acts as one while no state of its own allows it.

use super::member::{GRANT_LIFETIME, LISTENING, Member};
use super::story::Course;
use crate::capture::Endpoint;
use crate::capture::time::{LONG_AGO, NEVER, Nanos, SECOND, Stamp};
use crate::machine::off_network::*;
use crate::machine::{Event, Facts, Guard, States, Timer};
use crate::replay::hold::PAUSE;
use crate::replay::observer::Sleeper;
use crate::replay::sequence::digest;
use crate::replay::{Anomaly, Clue, Context, GroupKey, Measure, What};
use crate::wire::{Kind, Message, field};

/// T206 and T207 (11.1.2).
const LONGEST_TURN: Nanos = 30 * SECOND;
const ARBITRATING: States = HAS_PERMISSION | PENDING_GRANTED;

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
    pub address: Endpoint,
    pub members: Vec<Member>,
    pub arbitrator: Option<Arbitrator>,
    /// The course of a device that only listens; a new member starts from it.
    pub bystander: Course,
    /// The latest RTP, and whose it was if no message has come since.
    pub media: (Stamp, Option<usize>),
    first_at: Nanos,
    /// Someone has been seen to find the floor free, so nobody holds it from before the capture.
    saw_start: bool,
    /// The latest grant to someone who has not sent yet.
    stranger_granted_at: Nanos,
    pub active_at: Nanos,
    pub opaque: bool,
    pub alarm: Nanos,
}

impl Group {
    pub fn new(key: GroupKey, address: Endpoint, now: Stamp) -> Self {
        Self {
            key,
            address,
            members: Vec::new(),
            arbitrator: None,
            bystander: Course::default(),
            media: (Stamp { at: LONG_AGO, ..now }, None),
            first_at: now.at,
            saw_start: false,
            stranger_granted_at: LONG_AGO,
            active_at: now.at,
            opaque: false,
            alarm: NEVER,
        }
    }

    /// Adds a device that shows itself now; gives its index.
    pub fn admit(&mut self, cx: &mut Context<'_>, id: u32, address: Endpoint, ssrc: u32) -> usize {
        let now = cx.now.at;
        let is_early =
            self.arbitrator.is_none() || now - self.first_at < if self.saw_start { SECOND } else { LONGEST_TURN };
        let was_granted = now - self.stranger_granted_at <= GRANT_LIFETIME;
        self.members.push(Member::new(id, (address, ssrc), self.bystander.clone(), is_early || was_granted, now));
        self.tell_of_newcomer(cx);
        self.members.len() - 1
    }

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

    pub fn judge_media(&mut self, cx: &mut Context<'_>, talker: usize) {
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
                            .citing(Clue::Arbitrator, [arbitrator.since.frame])
                            .citing(Clue::LatestMedia, [now.frame])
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

    /// Says whether it is a repeat.
    pub fn on_message(&mut self, cx: &mut Context<'_>, sender: usize, message: &Message<'_>) -> bool {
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
        // It may have missed the answers to its request, and its Taken may have been overtaken.
        let may_have_taken = member.last_sent.0 == Kind::Request && member.last_sent.1 > 1 && member.is_asking(cx);
        let blame = |what| Anomaly::new(what, now, member.id, member.party());
        if MACHINE.after_sending(ACTIVE, kind) == 0 {
            if matches!(kind, Kind::Idle | Kind::Revoke | Kind::Ack | Kind::ReleaseMulti) {
                cx.observer.anomaly(blame(What::NotOffNetwork(kind)));
            }
            return false;
        }
        if let Some((address, frame)) = arbitrator.filter(|_| {
            is_answer && !opens && member.states & (ARBITRATING | OFFERED) == 0 && message.is_whole() && !may_have_taken
        }) {
            let what = if kind == Kind::Granted {
                What::GrantFromNonArbitrator { arbitrator: address }
            } else {
                What::IllegalSend(kind)
            };
            let is_repeat = now.at - member.reported_at < SECOND;
            if !is_repeat {
                let anomaly =
                    blame(what).in_state(&MACHINE, member.states & !SILENCE).citing(Clue::Arbitrator, [frame]);

                cx.observer.anomaly(anomaly.unless_lost());
            }
            member.reported_at = now.at;
            return is_repeat;
        }
        let goes_on = member.last_sent.0 == kind && (kind != Kind::Request || member.is_asking(cx));
        let repeats =
            if goes_on && member.states & (PENDING_REQUEST | PENDING_GRANTED) != 0 { member.last_sent.1 } else { 0 };
        self.saw_start |= opens || kind == Kind::Taken && member.unanswered_at != LONG_AGO;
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
