//! The steps of the machine towards one participant: the server's (6.3.5), or a non-controlling function's (6.5.5).
//!
//! Only the messages that this machine sends show its steps. A row that passes the participant's message on to the
//! call's machine therefore counts when the answer comes back.

use super::states::LegStates;
use crate::calls::{LegKey, Role, Side};
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::machine::towards::{ACTIVE, HOLDING, MACHINE, START_STOP, TAKEN};
use crate::machine::{Event, Guard, Guards, Machine, Row, State, States, UNKNOWN, relay};
use crate::replay::context::Context;
use crate::replay::step::Step;
use crate::wire::{Kind, Message, field, indicator};

#[derive(Default)]
pub struct ServerSteps {
    state: State,
    /// True if `state` is one of a non-controlling function's machine.
    is_relay: bool,
    /// When the call was set up, if the server has sent nothing on the leg since.
    joined_at: Option<Nanos>,
    /// The server's states when the participant's latest message passed.
    asked_in: States,
    /// True if the latest Floor Request is encrypted, has a priority, or is for more than a normal call.
    may_preempt: bool,
    /// The step that has queued such a request, and the time of the request. The general machine also queues a
    /// pre-emptive request and sends its position (6.3.4.4.7), so the step counts only if no Floor Revoke follows.
    queueing: Option<(Step, Nanos)>,
    /// When a Floor Idle or Floor Taken last passed on the leg.
    told_at: Option<Nanos>,
    /// True if a later one has reached the participant by a way that the capture lacks.
    has_missed_message: bool,
}

impl ServerSteps {
    /// The machine, and the states of that machine which `states` of 6.3.5 stand for. The replay follows a
    /// non-controlling function with the states of 6.3.5 too.
    fn machine(&mut self, cx: &Context<'_>, leg: LegKey, states: States) -> (&'static Machine, States) {
        if cx.legs[leg].role(Side::Server) != Role::NonControlling && !self.is_relay {
            return (&MACHINE, states);
        }
        if !std::mem::replace(&mut self.is_relay, true) {
            self.state = UNKNOWN;
        }
        let with_permission = if states & HOLDING != 0 { relay::HAS_PERMISSION } else { 0 };
        let without_permission = if states & !HOLDING != 0 { relay::NO_PERMISSION } else { 0 };
        (&relay::PARTICIPANT_INTERFACE, with_permission | without_permission)
    }

    fn step_on(&mut self, cx: &Context<'_>, leg: LegStates<'_>, event: Event, guards: Guards) -> Step {
        let (machine, from) = self.machine(cx, leg.key, leg.server.states());
        Step::on_event(machine, from, event, guards)
    }

    /// The SDP `answer` has come before any message from the server, and may have `granted` the floor.
    pub fn on_set_up(&mut self, cx: &mut Context<'_>, leg: LegKey, answer: Stamp, is_granted: bool) {
        if !is_granted {
            self.joined_at = Some(answer.at);
        } else if self.state == UNKNOWN && !self.is_relay {
            let step = Step::on_event(&MACHINE, START_STOP, Event::FromArbitration(Kind::Granted), Guards::NONE);
            step.at(answer).follow(cx, leg, &mut self.state);
        }
    }

    /// The participant sends a message other than a Floor Ack.
    pub fn on_uplink(&mut self, cx: &mut Context<'_>, leg: LegStates<'_>, message: &Message<'_>) {
        self.asked_in = leg.server.states();
        if message.kind == Kind::Request {
            self.may_preempt = !message.is_whole()
                || message.octet(field::PRIORITY).is_some_and(|priority| priority > 0)
                || message.indicates(!(indicator::NORMAL | indicator::QUEUEING));
            // If the participant asks again although the capture has no answer to its Floor Release, it may have had
            // one.
            let is_unanswered = |release: Stamp| Some(release.at) > self.told_at && !cx.in_flight(release.at);
            self.has_missed_message |= leg.grant_status.released().is_some_and(is_unanswered);
        } else if message.kind == Kind::Release && leg.grant_status.is_dual() && self.state & HOLDING != 0 {
            // On a dual floor, no message need follow the step.
            let step = self.step_on(cx, leg, Event::Receive(Kind::Release), Guards::only(Guard::Dual));
            step.follow(cx, leg.key, &mut self.state);
        }
    }

    /// The rows by which the server can have sent a message from the states `from` of 6.3.5.
    fn sending(&mut self, cx: &Context<'_>, leg: LegKey, from: States, message: &Message<'_>, guards: Guards) -> Step {
        let (machine, any_state) = self.machine(cx, leg, ACTIVE);
        let step = Step::sending(machine, self.machine(cx, leg, from).1, message, guards);
        if matches!(message.kind, Kind::Granted | Kind::Revoke) {
            // These two are taken at their word, as they are for the set of states.
            step.or_else(|| Step::sending(machine, any_state, message, guards))
        } else {
            step
        }
    }

    /// A message for many participants has passed on another leg.
    pub fn on_indirect_send(
        &mut self,
        cx: &mut Context<'_>,
        leg: LegStates<'_>,
        message: &Message<'_>,
        guards: Guards,
    ) {
        self.sending(cx, leg.key, leg.server.states(), message, guards).follow(cx, leg.key, &mut self.state);
    }

    /// The server sends a message. If that has met the duty to answer one of the participant's, that one is `answered`.
    pub fn on_send(
        &mut self,
        cx: &mut Context<'_>,
        leg: LegStates<'_>,
        message: &Message<'_>,
        guards: Guards,
        answered: Option<Kind>,
    ) {
        let kind = message.kind;
        let history = cx.legs[leg.key].history();
        // A Floor Idle or Floor Taken that went by MBMS, or by another unseen way, has changed the state.
        let are_states_sure =
            !self.has_missed_message && cx.legs.mbms_at(&cx.legs[leg.key]) <= self.told_at.unwrap_or(LONG_AGO);
        if kind.is_idle_or_taken() {
            self.told_at = Some(cx.now.at);
            self.has_missed_message = false;
        }
        let joined_at = self.joined_at.take();
        let mut step = self.sending(cx, leg.key, leg.server.states(), message, guards);
        if joined_at.is_some_and(|at| cx.in_flight(at)) && answered.is_none() && !self.is_relay {
            // The server's first message tells a participant that has just joined how the floor stands.
            self.state = START_STOP;
            let first = Step::sending(&MACHINE, START_STOP, message, guards).narrow(|row| row.event == Event::Join);
            step = first.or_else(|| step);
        } else if joined_at.is_some() && !self.is_relay {
            step = step.certain_if(false);
        }

        let from = step.from();
        let is_own_answer = |row: &Row| answered.map(Event::Receive) == Some(row.event);
        let asked_at = answered.map_or(LONG_AGO, |asked| history.latest(asked).at);
        if step.any(|row| is_own_answer(row) && from & !row.from == 0) {
            let is_prompt = cx.in_flight(asked_at) && !leg.grant_status.is_dual();
            step = step.narrow(is_own_answer).certain_if(is_prompt && are_states_sure);
            if self.may_preempt && step.all(|row| row.guard == Some(Guard::Queueing)) {
                self.queueing = Some((step.clone(), asked_at));
                step = step.certain_if(false);
            }
        } else {
            if are_states_sure && !step.any(is_own_answer) {
                self.count_passing_on(cx, leg, kind, guards, answered);
            }
            let may_be_resent = message.ack && kind == Kind::Granted && leg.grant_status.turn().is_some();
            let may_lack_request = !cx.legs.is_two_way(&cx.legs[leg.key]) || cx.in_flight(leg.followed_since);
            let has_cause = |row: &Row| match row.event {
                Event::Receive(asked) => {
                    may_lack_request || answered == Some(asked) || cx.in_flight(history.latest(asked).at)
                }
                _ => true,
            };
            step = step.narrow(has_cause).certain_if(are_states_sure && (!may_be_resent || answered.is_some()));
        }
        if matches!(kind, Kind::Deny | Kind::Revoke) && !self.is_relay {
            // A refusal usually comes while another participant has the floor.
            step = step.prefer(|row| row.from == TAKEN && row.cause == message.number(field::CAUSE));
        }
        step.take(cx, leg.key, &mut self.state);
    }

    /// The call's machine sends an `answer`. Counts the row that has passed the `answered` message on to that machine.
    fn count_passing_on(
        &mut self,
        cx: &mut Context<'_>,
        leg: LegStates<'_>,
        answer: Kind,
        mut guards: Guards,
        answered: Option<Kind>,
    ) {
        let Some(asked) = answered.filter(|_| self.asked_in == leg.server.states()) else { return };
        // A request that is granted while the floor is taken, without being queued first, has found room in a
        // multi-talker call or has pre-empted.
        if answer == Kind::Granted && !leg.grant_status.is_queued() {
            let is_multi = guards.likely.has(Guard::Multi);
            guards = guards.given(Guard::Refused, false).given(Guard::Multi, is_multi).given(Guard::Preemptive, true);
        }
        let step = self.step_on(cx, leg, Event::Receive(asked), guards);
        if step.all(|row| row.passes) {
            step.count(cx, leg.key);
        }
    }

    /// Counts the step that has queued a request, if the call shows that the request has not pre-empted the talker.
    /// `may_have_preempted` is given the time of the request.
    pub fn confirm_queueing(&mut self, cx: &mut Context<'_>, leg: LegKey, may_have_preempted: impl Fn(Nanos) -> bool) {
        if let Some((step, requested_at)) = self.queueing.take() {
            step.certain_if(!may_have_preempted(requested_at)).count(cx, leg);
        }
    }

    /// RTP that is surely the participant's.
    pub fn on_speech(&mut self, cx: &mut Context<'_>, leg: LegStates<'_>) {
        let step = self.step_on(cx, leg, Event::Media, Guards::NONE);
        if step.all(|row| row.passes) && leg.grant_status.released().is_none() {
            step.count(cx, leg.key);
        }
    }

    /// The call ends for this participant, which takes the machine through both steps of the release.
    pub fn on_end(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let (machine, _) = self.machine(cx, leg, ACTIVE);
        for event in [Event::ReleaseStep1, Event::ReleaseStep2] {
            Step::on_event(machine, self.state, event, Guards::NONE).take(cx, leg, &mut self.state);
        }
    }
}
