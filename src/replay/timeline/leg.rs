//! The course of a participant, and of the machines that face it.
//!
//! A timer's expiry shows only by what does not follow it, so some steps are told late, with their own time.

use super::cue::TimelineStep;
use crate::calls::{LegKey, Role, Side};
use crate::capture::time::{MILLI, NEVER, Nanos, Stamp};
use crate::machine::{Event, Facts, Guard, Machine, State, Timer, UNKNOWN, participant, relay, session, towards};
use crate::replay::context::Context;
use crate::replay::states::grant_status::GrantStatus;
use crate::wire::{Kind, Message, cause, field, indicator};

/// A Release this close to T132 after a queued grant is taken for the timer's.
const TIMER_ACCURACY: Nanos = 150 * MILLI;

#[derive(Debug, Default)]
pub struct LegTimeline {
    key: LegKey,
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
    /// On a pre-established session: the client, and the participating function.
    session: [State; 2],
}

impl LegTimeline {
    pub fn new(key: LegKey) -> Self {
        Self { key, ..Self::default() }
    }

    fn tell(&self, cx: &mut Context<'_>, cue: TimelineStep) -> State {
        cue.tell(cx, self.key)
    }

    fn client_step(&mut self, cx: &mut Context<'_>, event: Event, facts: Facts, stamp: Stamp) {
        self.client =
            self.tell(cx, TimelineStep::new(&participant::MACHINE, self.client, event).given(facts).at(stamp));
    }

    /// The machine that faces this participant.
    fn facing(&self, cx: &Context<'_>) -> &'static Machine {
        if cx.legs[self.key].role(Side::Server) == Role::NonControlling {
            &relay::PARTICIPANT_INTERFACE
        } else {
            &towards::MACHINE
        }
    }

    pub fn on_uplink(&mut self, cx: &mut Context<'_>, kind: Kind, permission: &GrantStatus) {
        use participant::*;
        let now = cx.now;
        let is_repeat = self.client == if kind == Kind::Request { PENDING_REQUEST } else { PENDING_RELEASE };
        self.taken = None;
        let revoked = self.revoked.take().filter(|revoked| kind == Kind::Release && cx.in_flight(revoked.at));
        let timed_out = (now.at - self.offered_at - cx.settings.timer(Timer::T132)).abs() < TIMER_ACCURACY;
        self.position_requests += u32::from(kind == Kind::PositionRequest);
        let gave_up = cx.settings.limit_or_default(Timer::T104).is_some_and(|limit| self.position_requests >= limit);
        let (event, assumed) = match (kind, revoked) {
            (Kind::PositionRequest, _) => (Event::AskPosition, QUEUED),
            (Kind::Request, _) if is_repeat => (Event::Expire(Timer::T101), PENDING_REQUEST),
            (Kind::Request, _) => (Event::Press, NO_PERMISSION),
            _ if is_repeat => (Event::Expire(Timer::T100), PENDING_RELEASE),
            (_, Some(_)) if self.client == HAS_PERMISSION => (Event::Receive(Kind::Revoke), HAS_PERMISSION),
            _ if self.client == OFFERED && timed_out => (Event::Expire(Timer::T132), OFFERED),
            _ if self.client == QUEUED && gave_up => (Event::Limit(Timer::T104), QUEUED),
            _ => (Event::LetGo, HAS_PERMISSION),
        };
        match revoked.filter(|_| event == Event::Receive(Kind::Revoke)) {
            Some(revoked) => self.client_step(cx, event, Facts::NONE, revoked),
            None => self.client = self.tell(cx, TimelineStep::new(&MACHINE, self.client, event).insisting_on(assumed)),
        }
        if kind != Kind::PositionRequest {
            let earlier = self.sent.filter(|_| is_repeat);
            self.sent = Some((now, earlier.map(|(at, ..)| now.at - at.at), earlier.map_or(1, |(.., sends)| sends + 1)));
        }
        if kind == Kind::Release && self.facing(cx).name == towards::MACHINE.name && self.server & towards::HOLDING != 0
        {
            let facts = Facts::NONE.with(Guard::Dual, permission.is_dual());
            self.server =
                self.tell(cx, TimelineStep::new(&towards::MACHINE, self.server, Event::Receive(kind)).given(facts));
        }
    }

    pub fn on_downlink(&mut self, cx: &mut Context<'_>, message: &Message<'_>, permission: &GrantStatus, late: bool) {
        let leg = &cx.legs[self.key];
        let (kind, holding) = (message.kind, permission.released().is_none());
        let for_me = kind == Kind::QueuedRequests
            || !holding
            || message.user().is_some_and(|named| leg.user().is_some_and(|user| *user.id == *named));
        let facts = Facts::NONE
            .with(Guard::Dual, message.indicates(indicator::DUAL_FLOOR) && (holding || kind == Kind::Idle))
            .with(Guard::Multi, message.indicates(indicator::MULTI_TALKER) && holding)
            .with(Guard::ForMe, for_me);
        if leg.sdp().is_some_and(|terms| terms.answered.is_none()) && self.stored.len() < 16 {
            self.stored.push((kind, facts));
        } else if !leg.is_non_controlling_leg() {
            self.client_receives(cx, kind, facts);
        }
        if !late {
            self.server_sends(cx, message, facts);
        }
    }

    fn client_receives(&mut self, cx: &mut Context<'_>, kind: Kind, facts: Facts) {
        use participant::*;
        self.position_requests = 0;
        let assumed = match kind {
            Kind::Granted | Kind::Deny | Kind::PositionInfo => PENDING_REQUEST,
            Kind::Idle | Kind::Taken if !facts.has(Guard::Dual) => NO_PERMISSION,
            _ => UNKNOWN,
        };
        match (kind, self.client) {
            (Kind::Revoke, HAS_PERMISSION) => drop(self.revoked.get_or_insert(cx.now)),
            (Kind::Taken, PENDING_REQUEST) => drop(self.taken.get_or_insert(cx.now)),
            _ => {
                let cue = TimelineStep::new(&MACHINE, self.client, Event::Receive(kind));
                self.client = self.tell(cx, cue.given(facts).assuming(assumed));
            }
        }
        if kind == Kind::Granted {
            self.offered_at = cx.now.at;
        }
    }

    fn server_sends(&mut self, cx: &mut Context<'_>, message: &Message<'_>, facts: Facts) {
        let (machine, kind) = (self.facing(cx), message.kind);
        let stray = kind == Kind::Revoke && message.number(field::CAUSE) == Some(cause::REVOKE_NO_PERMISSION);
        if machine.name != towards::MACHINE.name {
            // The two machines number their states differently.
            let from = if self.faces_relay { self.server } else { UNKNOWN };
            self.faces_relay = true;
            let assumed = if kind == Kind::Revoke && !stray { relay::HAS_PERMISSION } else { relay::NO_PERMISSION };
            self.server = self.tell(
                cx,
                TimelineStep::new(machine, from, Event::FromArbitration(kind)).given(facts).assuming(assumed),
            );
            return;
        }
        let (event, assumed) = match (kind, self.server) {
            (Kind::Idle | Kind::Taken, towards::SENDS_MEDIA) => (Event::Receive(Kind::Release), towards::SENDS_MEDIA),
            (Kind::Revoke, towards::SENDS_MEDIA | towards::REVOKING)
                if stray == (self.server == towards::SENDS_MEDIA) =>
            {
                return;
            }
            (Kind::Revoke, _) if stray => (Event::Media, towards::TAKEN),
            (Kind::Revoke, _) => (Event::FromArbitration(kind), towards::PERMITTED),
            (Kind::Idle | Kind::Taken | Kind::Granted, _) => (Event::FromArbitration(kind), towards::IDLE),
            (Kind::ReleaseMulti, _) => (Event::FromArbitration(kind), towards::TAKEN),
            _ => return,
        };
        let facts = facts.with(Guard::FloorHeld, kind == Kind::Taken);
        let from = if stray && self.server & towards::HOLDING != 0 { UNKNOWN } else { self.server };
        self.server = self.tell(cx, TimelineStep::new(machine, from, event).given(facts).insisting_on(assumed));
    }

    /// The participant's RTP shows that it has the floor.
    pub fn on_speech(&mut self, cx: &mut Context<'_>) {
        use participant::*;
        match (self.client, self.revoked) {
            (HAS_PERMISSION, Some(revoked)) if !cx.in_flight(revoked.at) => {
                self.revoked = None;
                self.client_step(cx, Event::Receive(Kind::Revoke), Facts::of(Guard::Legacy), revoked);
            }
            (HAS_PERMISSION | PENDING_REVOKE, _) => {}
            (OFFERED, _) => self.client_step(cx, Event::Accept, Facts::NONE, cx.now),
            _ => {
                self.client =
                    self.tell(cx, TimelineStep::new(&MACHINE, self.client, Event::Voice).insisting_on(HAS_PERMISSION))
            }
        }
    }

    /// The 200 OK at `stamp` has set up the call.
    pub fn on_set_up(&mut self, cx: &mut Context<'_>, stamp: Stamp, originating: bool, implicit: bool, granted: bool) {
        if self.client != UNKNOWN {
            return;
        }
        self.client = participant::START_STOP;
        let event = if originating { Event::Originate } else { Event::Join };
        self.client_step(cx, event, Facts::NONE.with(Guard::Implicit, implicit || granted), stamp);
        self.sent = Some((stamp, None, 1));
        if granted {
            self.client_step(cx, Event::Receive(Kind::Granted), Facts::NONE, stamp);
            let cue = TimelineStep::new(&towards::MACHINE, self.server, Event::FromArbitration(Kind::Granted));
            self.server = self.tell(cx, cue.assuming(towards::START_STOP).at(stamp));
        }
        if !originating {
            self.stored.clear();
        }
    }

    /// It acts on what it has stored.
    pub fn on_answered(&mut self, cx: &mut Context<'_>) {
        for (kind, facts) in std::mem::take(&mut self.stored) {
            self.client_receives(cx, kind, facts);
        }
    }

    pub fn on_end(&mut self, cx: &mut Context<'_>) {
        for event in [Event::ReleaseStep1, Event::ReleaseStep2] {
            self.client_step(cx, event, Facts::NONE, cx.now);
            self.server = TimelineStep::new(self.facing(cx), self.server, event).tell(cx, self.key);
        }
    }

    /// Tells that the participant has given up its request or release; gives the time to look again.
    pub fn on_time(&mut self, cx: &mut Context<'_>) -> Nanos {
        let timer = match self.client {
            participant::PENDING_REQUEST => Timer::T101,
            participant::PENDING_RELEASE => Timer::T100,
            _ => return NEVER,
        };
        let Some((last, gap, sends)) = self.sent else { return NEVER };
        let period = cx.settings.stated(timer).or(gap).unwrap_or(cx.settings.timer(timer));
        let is_last = Some(sends) >= cx.settings.limit_or_default(timer);
        let certain_at = last.at
            + if is_last { period } else { period.max(cx.settings.answer_timeout) + period }
            + cx.settings.disorder();
        match self.taken.filter(|_| timer == Timer::T101) {
            _ if cx.now.at <= certain_at => return certain_at,
            Some(taken) => self.client_step(cx, Event::Receive(Kind::Taken), Facts::NONE, taken),
            None => self.client_step(cx, Event::Limit(timer), Facts::NONE, last.plus(period)),
        }
        NEVER
    }

    /// A message of a pre-established session.
    pub fn on_session(&mut self, cx: &mut Context<'_>, message: &Message<'_>) {
        let [client, server] = self.session;
        let (client_step, server_step) = match message.kind {
            Kind::Connect => {
                (Some((Event::Receive(Kind::Connect), session::NOT_IN_USE)), (Event::Join, session::NOT_IN_USE))
            }
            Kind::Disconnect => {
                (Some((Event::Receive(Kind::Disconnect), session::IN_USE)), (Event::ReleaseStep1, session::IN_USE))
            }
            _ => (None, (Event::Receive(Kind::SessionAck), session::IN_USE)),
        };
        let refused =
            message.kind == Kind::SessionAck && message.number(field::REASON_CODE).is_some_and(|code| code != 0);
        let facts = Facts::NONE.with(Guard::Refused, refused);
        let mut tell = |machine, from, (event, assumed)| {
            TimelineStep::new(machine, from, event).given(facts).assuming(assumed).tell(cx, self.key)
        };
        let client = client_step.map_or(client, |step| tell(&session::CLIENT, client, step));
        self.session = [client, tell(&session::SERVER, server, server_step)];
    }
}
