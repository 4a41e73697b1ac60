//! The course of a participant, and of the machine that faces it.
//!
//! A timer's expiry shows only by what does not follow it, so some steps are told late, with their own time.

use super::Cue;
use crate::capture::time::{MILLI, NEVER, Nanos, Stamp};
use crate::machine::{Event, Facts, Guard, Machine, State, Timer, UNKNOWN, participant, relay, towards};
use crate::replay::leg::{Leg, Side};
use crate::replay::{Context, Role};
use crate::wire::{Kind, Message, cause, field, indicator};

/// A Release this close to T132 after a queued grant is taken for the timer's.
const TIMER_ACCURACY: Nanos = 150 * MILLI;

#[derive(Debug, Default)]
pub struct Story {
    client: State,
    server: State,
    /// `server` is a state of the non-controlling function.
    faces_relay: bool,
    /// The latest Request or Release, the gap before it, and how many there have been.
    sent: Option<(Stamp, Option<Nanos>, u32)>,
    /// A Taken that ends the request unless an answer still comes, and a Revoke not yet reacted to.
    taken: Option<Stamp>,
    revoked: Option<Stamp>,
    offered_at: Nanos,
    /// Queue Position Requests since the last message to the participant.
    position_requests: u32,
    /// What came before the 200 OK (6.2.4.2.2).
    stored: Vec<(Kind, Facts)>,
}

impl Leg {
    /// Runs `tell` with the story at hand, if one is wanted.
    #[inline(always)]
    fn with_story(&mut self, tell: impl FnOnce(&Self, &mut Story)) {
        if self.story.is_some() {
            self.lend_story(tell);
        }
    }

    #[cold]
    fn lend_story(&mut self, tell: impl FnOnce(&Self, &mut Story)) {
        if let Some(mut story) = self.story.take() {
            tell(self, &mut story);
            self.story = Some(story);
        }
    }

    fn client_step(&self, cx: &mut Context<'_>, story: &mut Story, event: Event, facts: Facts, stamp: Stamp) {
        story.client = self.tell(cx, Cue::new(&participant::MACHINE, story.client, event).given(facts).at(stamp));
    }

    /// The machine that faces this participant.
    fn facing(&self) -> &'static Machine {
        if self.ends[Side::Server].role == Role::NonControlling {
            &relay::PARTICIPANT_INTERFACE
        } else {
            &towards::MACHINE
        }
    }

    #[inline]
    pub fn tell_of_uplink(&mut self, cx: &mut Context<'_>, kind: Kind) {
        use participant::*;
        let mut wake = NEVER;
        self.with_story(|leg, story| {
            let now = cx.now;
            let is_repeat = story.client == if kind == Kind::Request { PENDING_REQUEST } else { PENDING_RELEASE };
            story.taken = None;
            let revoked = story.revoked.take().filter(|revoked| kind == Kind::Release && cx.in_flight(revoked.at));
            let timed_out = (now.at - story.offered_at - cx.settings.timer(Timer::T132)).abs() < TIMER_ACCURACY;
            story.position_requests += u32::from(kind == Kind::PositionRequest);
            let gave_up =
                cx.settings.limit_or_default(Timer::T104).is_some_and(|limit| story.position_requests >= limit);
            let (event, assumed) = match (kind, revoked) {
                (Kind::PositionRequest, _) => (Event::AskPosition, QUEUED),
                (Kind::Request, _) if is_repeat => (Event::Expire(Timer::T101), PENDING_REQUEST),
                (Kind::Request, _) => (Event::Press, NO_PERMISSION),
                _ if is_repeat => (Event::Expire(Timer::T100), PENDING_RELEASE),
                (_, Some(_)) if story.client == HAS_PERMISSION => (Event::Receive(Kind::Revoke), HAS_PERMISSION),
                _ if story.client == OFFERED && timed_out => (Event::Expire(Timer::T132), OFFERED),
                _ if story.client == QUEUED && gave_up => (Event::Limit(Timer::T104), QUEUED),
                _ => (Event::LetGo, HAS_PERMISSION),
            };
            match revoked.filter(|_| event == Event::Receive(Kind::Revoke)) {
                Some(revoked) => leg.client_step(cx, story, event, Facts::NONE, revoked),
                None => story.client = leg.tell(cx, Cue::new(&MACHINE, story.client, event).insisting_on(assumed)),
            }
            if kind != Kind::PositionRequest {
                let earlier = story.sent.filter(|_| is_repeat);
                story.sent =
                    Some((now, earlier.map(|(at, ..)| now.at - at.at), earlier.map_or(1, |(.., sends)| sends + 1)));
                wake = now.at;
            }
            if kind == Kind::Release
                && leg.facing().name == towards::MACHINE.name
                && story.server & towards::HOLDING != 0
            {
                let facts = Facts::NONE.with(Guard::Dual, leg.hold.dual);
                story.server = leg.tell(cx, Cue::new(leg.facing(), story.server, Event::Receive(kind)).given(facts));
            }
        });
        self.wake(cx, wake);
    }

    #[inline]
    pub fn tell_of_downlink(&mut self, cx: &mut Context<'_>, message: &Message<'_>, late: bool) {
        self.with_story(|leg, story| {
            let (kind, holding) = (message.kind, leg.hold.released.is_none());
            let for_me = kind == Kind::QueuedRequests
                || !holding
                || message.user.is_some_and(|named| leg.user.as_ref().is_some_and(|user| *user.id == *named));
            let facts = Facts::NONE
                .with(Guard::Dual, message.indicates(indicator::DUAL_FLOOR) && (holding || kind == Kind::Idle))
                .with(Guard::Multi, message.indicates(indicator::MULTI_TALKER) && holding)
                .with(Guard::ForMe, for_me);
            if leg.terms.as_ref().is_some_and(|terms| terms.answered.is_none()) && story.stored.len() < 16 {
                story.stored.push((kind, facts));
            } else if !leg.is_trunk() {
                leg.client_receives(cx, story, kind, facts);
            }
            if !late {
                leg.server_sends(cx, story, message, facts);
            }
        });
    }

    fn client_receives(&self, cx: &mut Context<'_>, story: &mut Story, kind: Kind, facts: Facts) {
        use participant::*;
        story.position_requests = 0;
        let assumed = match kind {
            Kind::Granted | Kind::Deny | Kind::PositionInfo => PENDING_REQUEST,
            Kind::Idle | Kind::Taken if !facts.has(Guard::Dual) => NO_PERMISSION,
            _ => UNKNOWN,
        };
        match (kind, story.client) {
            (Kind::Revoke, HAS_PERMISSION) => drop(story.revoked.get_or_insert(cx.now)),
            (Kind::Taken, PENDING_REQUEST) => drop(story.taken.get_or_insert(cx.now)),
            _ => {
                let cue = Cue::new(&MACHINE, story.client, Event::Receive(kind));
                story.client = self.tell(cx, cue.given(facts).assuming(assumed));
            }
        }
        if kind == Kind::Granted {
            story.offered_at = cx.now.at;
        }
    }

    fn server_sends(&self, cx: &mut Context<'_>, story: &mut Story, message: &Message<'_>, facts: Facts) {
        let (machine, kind) = (self.facing(), message.kind);
        let stray = kind == Kind::Revoke && message.number(field::CAUSE) == Some(cause::REVOKE_NO_PERMISSION);
        if machine.name != towards::MACHINE.name {
            // The two machines number their states differently.
            let from = if story.faces_relay { story.server } else { UNKNOWN };
            story.faces_relay = true;
            let assumed = if kind == Kind::Revoke && !stray { relay::HAS_PERMISSION } else { relay::NO_PERMISSION };
            story.server = self.tell(cx, Cue::new(machine, from, Event::Above(kind)).given(facts).assuming(assumed));
            return;
        }
        let (event, assumed) = match (kind, story.server) {
            (Kind::Idle | Kind::Taken, towards::SENDS_MEDIA) => (Event::Receive(Kind::Release), towards::SENDS_MEDIA),
            (Kind::Revoke, towards::SENDS_MEDIA | towards::REVOKING)
                if stray == (story.server == towards::SENDS_MEDIA) =>
            {
                return;
            }
            (Kind::Revoke, _) if stray => (Event::Media, towards::TAKEN),
            (Kind::Revoke, _) => (Event::Above(kind), towards::PERMITTED),
            (Kind::Idle | Kind::Taken | Kind::Granted, _) => (Event::Above(kind), towards::IDLE),
            (Kind::ReleaseMulti, _) => (Event::Above(kind), towards::TAKEN),
            _ => return,
        };
        let facts = facts.with(Guard::FloorHeld, kind == Kind::Taken);
        let from = if stray && story.server & towards::HOLDING != 0 { UNKNOWN } else { story.server };
        story.server = self.tell(cx, Cue::new(machine, from, event).given(facts).insisting_on(assumed));
    }

    /// The participant's RTP shows that it has the floor.
    pub fn tell_of_media(&mut self, cx: &mut Context<'_>) {
        use participant::*;
        self.with_story(|leg, story| match (story.client, story.revoked) {
            (HAS_PERMISSION, Some(revoked)) if !cx.in_flight(revoked.at) => {
                story.revoked = None;
                leg.client_step(cx, story, Event::Receive(Kind::Revoke), Facts::of(Guard::Legacy), revoked);
            }
            (HAS_PERMISSION | PENDING_REVOKE, _) => {}
            (OFFERED, _) => leg.client_step(cx, story, Event::Accept, Facts::NONE, cx.now),
            _ => {
                story.client = leg.tell(cx, Cue::new(&MACHINE, story.client, Event::Voice).insisting_on(HAS_PERMISSION))
            }
        });
    }

    /// The 200 OK at `stamp` has set up the call.
    pub fn tell_of_set_up(
        &mut self,
        cx: &mut Context<'_>,
        stamp: Stamp,
        originating: bool,
        implicit: bool,
        granted: bool,
    ) {
        self.with_story(|leg, story| {
            if story.client != UNKNOWN {
                return;
            }
            story.client = participant::START_STOP;
            let event = if originating { Event::Originate } else { Event::Join };
            leg.client_step(cx, story, event, Facts::NONE.with(Guard::Implicit, implicit || granted), stamp);
            story.sent = Some((stamp, None, 1));
            if granted {
                leg.client_step(cx, story, Event::Receive(Kind::Granted), Facts::NONE, stamp);
                let cue = Cue::new(&towards::MACHINE, story.server, Event::Above(Kind::Granted));
                story.server = leg.tell(cx, cue.assuming(towards::START_STOP).at(stamp));
            }
            if !originating {
                story.stored.clear();
            }
        });
        self.tell_stored(cx);
    }

    pub fn tell_stored(&mut self, cx: &mut Context<'_>) {
        self.with_story(|leg, story| {
            for (kind, facts) in std::mem::take(&mut story.stored) {
                leg.client_receives(cx, story, kind, facts);
            }
        });
    }

    pub fn tell_of_end(&mut self, cx: &mut Context<'_>) {
        self.with_story(|leg, story| {
            for event in [Event::ReleaseStep1, Event::ReleaseStep2] {
                leg.client_step(cx, story, event, Facts::NONE, cx.now);
                story.server = leg.tell(cx, Cue::new(leg.facing(), story.server, event));
            }
        });
    }

    /// Tells that the participant has given up its request or release; gives the time to look again.
    pub fn settle_story(&mut self, cx: &mut Context<'_>) -> Nanos {
        let mut next = NEVER;
        self.with_story(|leg, story| {
            let timer = match story.client {
                participant::PENDING_REQUEST => Timer::T101,
                participant::PENDING_RELEASE => Timer::T100,
                _ => return,
            };
            let Some((last, gap, sends)) = story.sent else { return };
            let period = cx.settings.stated(timer).or(gap).unwrap_or(cx.settings.timer(timer));
            let is_last = Some(sends) >= cx.settings.limit_or_default(timer);
            let certain_at = last.at
                + if is_last { period } else { period.max(cx.settings.answer_timeout) + period }
                + cx.settings.disorder();
            match story.taken.filter(|_| timer == Timer::T101) {
                _ if cx.now.at <= certain_at => next = certain_at,
                Some(taken) => leg.client_step(cx, story, Event::Receive(Kind::Taken), Facts::NONE, taken),
                None => leg.client_step(cx, story, Event::Limit(timer), Facts::NONE, last.plus(period)),
            }
        });
        next
    }
}
