//! The timeline of one leg: the participant (6.2.4), and the machine towards it in the server (6.3.5) or in a
//! non-controlling function (6.5.5).
//!
//! Some steps show only by what does not follow them, such as the last expiry of T101. Those are emitted late, with
//! the time at which they happened.

use super::session::SessionTimeline;
use super::step::TimelineStep;
use crate::calls::{LegKey, Role, Side};
use crate::capture::time::{MILLI, NEVER, Nanos, Stamp};
use crate::machine::participant::{
    HAS_PERMISSION, NO_PERMISSION, OFFERED, PENDING_RELEASE, PENDING_REQUEST, PENDING_REVOKE, QUEUED,
};
use crate::machine::{Event, Facts, Guard, Machine, State, Timer, UNKNOWN, participant, relay, towards};
use crate::replay::context::Context;
use crate::replay::states::grant_status::GrantStatus;
use crate::wire::{Kind, Message, cause, field, indicator};

/// After a grant from the queue, a Floor Release this close to the expiry of T132 is put down to that timer.
const TIMER_ACCURACY: Nanos = 150 * MILLI;
/// The most messages that are kept for a participant who is waiting for the 200 OK.
const MAX_STORED: usize = 16;

/// The participant's latest Floor Request or Floor Release.
#[derive(Clone, Copy, Debug)]
struct LatestSend {
    stamp: Stamp,
    /// The time since the send before, if this one is a repeat.
    gap: Option<Nanos>,
    /// How often the message has been sent, this time included.
    count: u32,
}

impl LatestSend {
    fn first(stamp: Stamp) -> Self {
        Self { stamp, gap: None, count: 1 }
    }

    fn repeated(self, stamp: Stamp) -> Self {
        Self { stamp, gap: Some(stamp.at - self.stamp.at), count: self.count + 1 }
    }
}

#[derive(Debug, Default)]
pub struct LegTimeline {
    key: LegKey,
    /// The state of the participant.
    client: State,
    /// The state of the machine towards the participant.
    server: State,
    /// `server` is a state of the non-controlling function's machine.
    server_is_relay: bool,
    latest_send: Option<LatestSend>,
    /// A Floor Taken that came in 'U: pending Request'. It has ended the request, unless an answer still comes.
    pending_taken: Option<Stamp>,
    /// A Floor Revoke to which the participant has not reacted yet.
    pending_revoke: Option<Stamp>,
    /// The time of the latest Floor Granted, which starts T132 if the request was queued.
    granted_at: Nanos,
    /// The number of Floor Queue Position Requests since the last message to the participant.
    position_requests: u32,
    /// The messages that came before the 200 OK, which the participant stores until then (6.2.4.2.2).
    stored: Vec<(Kind, Facts)>,
    session: SessionTimeline,
}

impl LegTimeline {
    pub fn new(key: LegKey) -> Self {
        Self { key, ..Self::default() }
    }

    /// A step of the participant from its present state, which is yet to be taken.
    fn client_step(&self, event: Event) -> TimelineStep {
        TimelineStep::new(&participant::MACHINE, self.client, event)
    }

    fn step_client_at(&mut self, cx: &mut Context<'_>, event: Event, facts: Facts, stamp: Stamp) {
        self.client = self.client_step(event).given(facts).at(stamp).take(cx, self.key);
    }

    fn is_served_by_relay(&self, cx: &Context<'_>) -> bool {
        cx.legs[self.key].role(Side::Server) == Role::NonControlling
    }

    fn server_machine(&self, cx: &Context<'_>) -> &'static Machine {
        if self.is_served_by_relay(cx) { &relay::PARTICIPANT_INTERFACE } else { &towards::MACHINE }
    }

    /// The participant sends a Floor Request, a Floor Release or a Floor Queue Position Request.
    pub fn on_uplink(&mut self, cx: &mut Context<'_>, kind: Kind, grant_status: &GrantStatus) {
        let waiting_state = if kind == Kind::Request { PENDING_REQUEST } else { PENDING_RELEASE };
        let is_repeat = self.client == waiting_state;
        self.pending_taken = None;
        self.position_requests += u32::from(kind == Kind::PositionRequest);

        let is_answered = |revoke: &Stamp| kind == Kind::Release && cx.in_flight(revoke.at);
        match self.pending_revoke.take().filter(is_answered) {
            Some(revoke) if self.client == HAS_PERMISSION => {
                self.step_client_at(cx, Event::Receive(Kind::Revoke), Facts::NONE, revoke);
            }
            _ => {
                let (event, assumed) = self.cause_of_send(cx, kind, is_repeat);
                self.client = self.client_step(event).if_impossible_from(assumed).take(cx, self.key);
            }
        }
        if kind != Kind::PositionRequest {
            self.latest_send = Some(match self.latest_send {
                Some(earlier) if is_repeat => earlier.repeated(cx.now),
                _ => LatestSend::first(cx.now),
            });
        }
        if kind == Kind::Release && !self.is_served_by_relay(cx) && self.server & towards::HOLDING != 0 {
            let facts = Facts::NONE.with(Guard::Dual, grant_status.is_dual());
            let step = TimelineStep::new(&towards::MACHINE, self.server, Event::Receive(kind));
            self.server = step.given(facts).take(cx, self.key);
        }
    }

    /// The event that has most likely made the participant send a message, and a state with a procedure for that
    /// event. The message is no answer to a Floor Revoke.
    fn cause_of_send(&self, cx: &Context<'_>, kind: Kind, is_repeat: bool) -> (Event, State) {
        let t132_expires = (cx.now.at - self.granted_at - cx.settings.timer(Timer::T132)).abs() < TIMER_ACCURACY;
        let c104_is_at_limit =
            cx.settings.limit_or_default(Timer::T104).is_some_and(|limit| self.position_requests >= limit);
        match kind {
            Kind::PositionRequest => (Event::AskPosition, QUEUED),
            Kind::Request if is_repeat => (Event::Expire(Timer::T101), PENDING_REQUEST),
            Kind::Request => (Event::Press, NO_PERMISSION),
            _ if is_repeat => (Event::Expire(Timer::T100), PENDING_RELEASE),
            _ if self.client == OFFERED && t132_expires => (Event::Expire(Timer::T132), OFFERED),
            _ if self.client == QUEUED && c104_is_at_limit => (Event::Limit(Timer::T104), QUEUED),
            _ => (Event::LetGo, HAS_PERMISSION),
        }
    }

    /// A message passes on its way to the participant. If it `is_late`, the server has sent it before messages that
    /// have already stepped the server's machine, so it steps only the participant.
    pub fn on_downlink(
        &mut self,
        cx: &mut Context<'_>,
        message: &Message<'_>,
        grant_status: &GrantStatus,
        is_late: bool,
    ) {
        let leg = &cx.legs[self.key];
        let kind = message.kind;
        let has_released = grant_status.released().is_some();
        let is_for_me = kind == Kind::QueuedRequests
            || has_released
            || message.user().is_some_and(|named| leg.user().is_some_and(|user| *user.id == *named));
        let facts = Facts::NONE
            .with(Guard::Dual, message.indicates(indicator::DUAL_FLOOR) && (!has_released || kind == Kind::Idle))
            .with(Guard::Multi, message.indicates(indicator::MULTI_TALKER) && !has_released)
            .with(Guard::ForMe, is_for_me);
        let awaits_sdp_answer = leg.sdp().is_some_and(|sdp| sdp.answered.is_none());
        if awaits_sdp_answer && self.stored.len() < MAX_STORED {
            self.stored.push((kind, facts));
        } else if !leg.is_non_controlling_leg() {
            self.client_receives(cx, kind, facts);
        }
        if is_late {
            return;
        }
        if self.is_served_by_relay(cx) {
            self.relay_sends(cx, message, facts);
        } else {
            self.server_sends(cx, message, facts);
        }
    }

    fn client_receives(&mut self, cx: &mut Context<'_>, kind: Kind, facts: Facts) {
        self.position_requests = 0;
        match (kind, self.client) {
            // Clients differ in what they do at these two, so the step waits for the participant's next move.
            (Kind::Revoke, HAS_PERMISSION) => {
                self.pending_revoke.get_or_insert(cx.now);
            }
            (Kind::Taken, PENDING_REQUEST) => {
                self.pending_taken.get_or_insert(cx.now);
            }
            _ => {
                let assumed = match kind {
                    Kind::Granted | Kind::Deny | Kind::PositionInfo => PENDING_REQUEST,
                    Kind::Idle | Kind::Taken if !facts.has(Guard::Dual) => NO_PERMISSION,
                    _ => UNKNOWN,
                };
                let step = self.client_step(Event::Receive(kind));
                self.client = step.given(facts).if_unknown_from(assumed).take(cx, self.key);
            }
        }
        if kind == Kind::Granted {
            self.granted_at = cx.now.at;
        }
    }

    /// Steps the non-controlling function's machine towards the participant (6.5.5).
    fn relay_sends(&mut self, cx: &mut Context<'_>, message: &Message<'_>, facts: Facts) {
        // Until now the sender may have been taken for a server, whose machine numbers its states differently.
        let from = if self.server_is_relay { self.server } else { UNKNOWN };
        self.server_is_relay = true;
        let revokes_holder = message.kind == Kind::Revoke && !is_revoke_for_no_permission(message);
        let assumed = if revokes_holder { relay::HAS_PERMISSION } else { relay::NO_PERMISSION };
        let step = TimelineStep::new(&relay::PARTICIPANT_INTERFACE, from, Event::FromArbitration(message.kind));
        self.server = step.given(facts).if_unknown_from(assumed).take(cx, self.key);
    }

    /// Steps the server's machine towards the participant (6.3.5).
    fn server_sends(&mut self, cx: &mut Context<'_>, message: &Message<'_>, facts: Facts) {
        let kind = message.kind;
        let lacks_permission = is_revoke_for_no_permission(message);
        let (event, assumed) = match (kind, self.server) {
            (Kind::Idle | Kind::Taken, towards::SENDS_MEDIA) => (Event::Receive(Kind::Release), towards::SENDS_MEDIA),
            // T8 repeats the Floor Revoke, which leaves the state as it is.
            (Kind::Revoke, towards::SENDS_MEDIA) if lacks_permission => return,
            (Kind::Revoke, towards::REVOKING) if !lacks_permission => return,
            (Kind::Revoke, _) if lacks_permission => (Event::Media, towards::TAKEN),
            (Kind::Revoke, _) => (Event::FromArbitration(kind), towards::PERMITTED),
            (Kind::Idle | Kind::Taken | Kind::Granted, _) => (Event::FromArbitration(kind), towards::IDLE),
            (Kind::ReleaseMulti, _) => (Event::FromArbitration(kind), towards::TAKEN),
            _ => return,
        };
        let facts = facts.with(Guard::FloorHeld, kind == Kind::Taken);
        // If the server tells a supposed holder that it has no permission, the timeline has had the wrong state.
        let from = if lacks_permission && self.server & towards::HOLDING != 0 { UNKNOWN } else { self.server };
        let step = TimelineStep::new(&towards::MACHINE, from, event);
        self.server = step.given(facts).if_impossible_from(assumed).take(cx, self.key);
    }

    /// The participant's RTP shows that the participant acts as the holder of the floor.
    pub fn on_speech(&mut self, cx: &mut Context<'_>) {
        match (self.client, self.pending_revoke) {
            // A participant that talks on after the Floor Revoke has arrived is in 'U: pending Revoke'.
            (HAS_PERMISSION, Some(revoke)) if !cx.in_flight(revoke.at) => {
                self.pending_revoke = None;
                self.step_client_at(cx, Event::Receive(Kind::Revoke), Facts::of(Guard::Legacy), revoke);
            }
            (HAS_PERMISSION | PENDING_REVOKE, _) => {}
            (OFFERED, _) => self.step_client_at(cx, Event::Accept, Facts::NONE, cx.now),
            _ => self.client = self.client_step(Event::Voice).if_impossible_from(HAS_PERMISSION).take(cx, self.key),
        }
    }

    /// The 200 OK at `stamp` has set up the call. The offer may have had an `implicit` floor request, and the answer
    /// may have `granted` the floor.
    pub fn on_set_up(&mut self, cx: &mut Context<'_>, stamp: Stamp, originating: bool, implicit: bool, granted: bool) {
        if self.client != UNKNOWN {
            return;
        }
        self.client = participant::START_STOP;
        let event = if originating { Event::Originate } else { Event::Join };
        self.step_client_at(cx, event, Facts::NONE.with(Guard::Implicit, implicit || granted), stamp);
        self.latest_send = Some(LatestSend::first(stamp));
        if granted {
            self.step_client_at(cx, Event::Receive(Kind::Granted), Facts::NONE, stamp);
            let step = TimelineStep::new(&towards::MACHINE, self.server, Event::FromArbitration(Kind::Granted));
            self.server = step.if_unknown_from(towards::START_STOP).at(stamp).take(cx, self.key);
        }
        // Only the originator stores the messages that come before the 200 OK.
        if !originating {
            self.stored.clear();
        }
    }

    /// The 200 OK has passed, so the participant acts on the messages that it has stored.
    pub fn on_answered(&mut self, cx: &mut Context<'_>) {
        for (kind, facts) in std::mem::take(&mut self.stored) {
            self.client_receives(cx, kind, facts);
        }
    }

    /// The call ends for this participant, which takes both machines through both steps of the release.
    pub fn on_end(&mut self, cx: &mut Context<'_>) {
        for event in [Event::ReleaseStep1, Event::ReleaseStep2] {
            self.step_client_at(cx, event, Facts::NONE, cx.now);
            self.server = TimelineStep::new(self.server_machine(cx), self.server, event).take(cx, self.key);
        }
    }

    /// If a Floor Request or Floor Release has gone for long enough without an answer or a repeat, emits the step by
    /// which the participant has given it up. Gives the time at which to call again.
    pub fn on_time(&mut self, cx: &mut Context<'_>) -> Nanos {
        let timer = match self.client {
            PENDING_REQUEST => Timer::T101,
            PENDING_RELEASE => Timer::T100,
            _ => return NEVER,
        };
        let Some(send) = self.latest_send else { return NEVER };
        let period = cx.settings.stated(timer).or(send.gap).unwrap_or(cx.settings.timer(timer));
        let is_last_send = Some(send.count) >= cx.settings.limit_or_default(timer);
        // While the counter is below its limit, a late answer or a further repeat may still come.
        let wait = if is_last_send { period } else { period.max(cx.settings.answer_timeout) + period };
        let certain_at = send.stamp.at + wait + cx.settings.disorder();
        if cx.now.at <= certain_at {
            return certain_at;
        }
        match self.pending_taken {
            Some(taken) if timer == Timer::T101 => {
                self.step_client_at(cx, Event::Receive(Kind::Taken), Facts::NONE, taken);
            }
            _ => self.step_client_at(cx, Event::Limit(timer), Facts::NONE, send.stamp.plus(period)),
        }
        NEVER
    }

    /// A message of a pre-established session.
    pub fn on_session(&mut self, cx: &mut Context<'_>, message: &Message<'_>) {
        self.session.on_message(cx, self.key, message);
    }
}

/// Whether a message is the Floor Revoke that answers RTP from a participant without the floor.
fn is_revoke_for_no_permission(message: &Message<'_>) -> bool {
    message.kind == Kind::Revoke && message.number(field::CAUSE) == Some(cause::REVOKE_NO_PERMISSION)
}
