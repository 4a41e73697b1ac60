//! The states that an on-network participant can be in (6.2.4), given what the capture shows.
//!
//! A message that is seen on its way to the participant may not have arrived when the participant next sends. The
//! messages of the in-flight window are therefore kept, and each send is tried before and after each of them.

use super::delivery::{Delivery, with_unseen_steps};
use crate::calls::{REPEAT_SPAN, Settings, UNSEEN_GRANT};
use crate::capture::time::{LONG_AGO, MILLI, Nanos, SECOND};
use crate::machine::participant::{ACTIVE, MACHINE, NO_PERMISSION, OFFERED, PENDING_REQUEST, TALKING};
use crate::machine::{Event, Guard, Outcomes, States, Timer};
use crate::wire::Kind;

/// No client is known to give up a request sooner than this after its last send.
const SHORTEST_T101: Nanos = 800 * MILLI;
/// A request from before the capture shows itself within this time, by its answer or by a repeat.
const UNSEEN_REQUEST: Nanos = 2 * SECOND;
/// With more messages in flight than this, the oldest is taken to have arrived.
const MAX_IN_FLIGHT: usize = 8;
/// No user lets go of the button sooner than this after pressing it.
const QUICKEST_TAP: Nanos = 10 * MILLI;

/// What the participant sends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outgoing {
    Message(Kind),
    Rtp,
}

impl Outgoing {
    /// The states after a participant in one of `states` has sent this; empty if none of them can.
    fn sent_from(self, states: States) -> States {
        match self {
            Self::Message(kind) => MACHINE.after_sending(states, kind),
            Self::Rtp => MACHINE.states_with_procedure(states, Event::Voice),
        }
    }
}

/// A message that has passed the capture point, and may not have reached the participant yet.
#[derive(Clone, Copy, Debug)]
struct DeliveryInFlight {
    at: Nanos,
    /// The message's frame, or 0 if the message is not on this leg.
    frame: u64,
    delivery: Delivery,
    /// The participant's states just before the message arrives.
    states_before: States,
}

/// The latest message that the participant has sent.
#[derive(Clone, Copy, Debug)]
struct LastSend {
    at: Nanos,
    kind: Kind,
    states_before: States,
}

/// Whether the participant holds a grant from before the replay began to follow its states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EarlierGrant {
    /// The participant may hold such a grant. If so, its RTP or its Floor Release will show that by the time `until`.
    Possible { until: Nanos },
    /// At this time the wait for such a sign ended, or the participant did what no talker does.
    RuledOut { at: Nanos },
    /// The question no longer matters: the participant has shown its state by what it sent, or a grant has passed
    /// since.
    Irrelevant,
}

/// Two sets of states of one participant.
///
/// The set *without loss* assumes that every message in the capture reaches the participant, and says what the
/// participant owes. The wider set *with loss* allows that any of them is lost after the capture point, and says what
/// the participant may send.
#[derive(Clone, Debug)]
pub struct ParticipantStates {
    without_loss: States,
    with_loss: States,
    /// The oldest first.
    in_flight: Vec<DeliveryInFlight>,
    /// When the latest message to the participant passed.
    last_delivery_at: Nanos,
    /// The participant does not give up its request before this time.
    request_lasts_until: Nanos,
    /// The participant has given up its request after this time.
    request_over_at: Nanos,
    earlier_grant: EarlierGrant,
    last_send: LastSend,
    /// True if a Floor Revoke may have come since the participant's last Floor Release.
    may_be_revoked: bool,
}

impl ParticipantStates {
    /// A participant in the middle of a call, of which nothing is known.
    pub fn unknown(now: Nanos) -> Self {
        // A Floor Idle or a Floor Taken may have passed just before.
        let in_flight = [Kind::Idle, Kind::Taken].map(|kind| DeliveryInFlight {
            at: now,
            frame: 0,
            delivery: Delivery::optional(kind),
            states_before: ACTIVE,
        });
        Self {
            in_flight: in_flight.into(),
            request_over_at: now + UNSEEN_REQUEST,
            earlier_grant: EarlierGrant::Possible { until: now + UNSEEN_GRANT },
            ..Self::of(ACTIVE, now)
        }
    }

    /// A participant that is known to be in one of `states`.
    pub fn of(states: States, now: Nanos) -> Self {
        Self {
            without_loss: states,
            with_loss: states,
            in_flight: Vec::new(),
            last_delivery_at: now,
            request_lasts_until: LONG_AGO,
            request_over_at: now + REPEAT_SPAN,
            earlier_grant: EarlierGrant::Irrelevant,
            last_send: LastSend { at: LONG_AGO, kind: Kind::Unknown, states_before: 0 },
            may_be_revoked: true,
        }
    }

    /// The states if every message in the capture has reached the participant.
    pub fn without_loss(&self) -> States {
        self.without_loss
    }

    /// The states if any message to the participant may have been lost.
    pub fn with_loss(&self) -> States {
        self.with_loss
    }

    /// The widest set: any message may have been lost, and any step that sends nothing may have been taken.
    pub fn possible(&self) -> States {
        with_unseen_steps(self.with_loss)
    }

    pub fn earlier_grant(&self) -> EarlierGrant {
        self.earlier_grant
    }

    pub fn can_send(&self, outgoing: Outgoing) -> bool {
        outgoing.sent_from(self.possible()) != 0
    }

    /// Whether a message from the participant may have swapped places with its previous one, on the way to the capture
    /// point.
    pub fn may_be_swapped(&self, now: Nanos, kind: Kind, settings: &Settings) -> bool {
        now - self.last_send.at <= settings.disorder() && self.last_send.kind != kind
    }

    /// The states of a participant that was in one of `states` and has then sent `outgoing`; empty if it cannot have.
    pub fn after_send(&self, states: States, outgoing: Outgoing) -> States {
        self.after_any_in_flight(outgoing.sent_from(with_unseen_steps(states)))
    }

    /// Adds states to the set with loss.
    pub fn keep_possible(&mut self, states: States) {
        self.with_loss |= states;
    }

    /// The participant may have sent a Floor Release that the capture does not show.
    pub fn allow_unseen_release(&mut self) {
        self.add_to_both_sets(Outgoing::Message(Kind::Release).sent_from(self.without_loss));
    }

    /// The participant has asked for the floor in SIP. That crosses messages as a Floor Request does, and `excuse` is as
    /// for `send`.
    pub fn on_implicit_request(&mut self, now: Nanos, settings: &Settings, excuse: impl FnMut(u64, States)) {
        self.advance_to(now, settings);
        // The request is no message on the leg, and rules out no state in which a message in flight may arrive.
        let without_request = self.in_flight.clone();
        let after_crossing = self.cross_messages_in_flight(Outgoing::Message(Kind::Request), excuse);
        for (message, earlier) in self.in_flight.iter_mut().zip(without_request) {
            message.states_before |= earlier.states_before;
        }
        self.add_to_both_sets(PENDING_REQUEST | after_crossing);
        self.request_over_at = now + REPEAT_SPAN;
    }

    /// The participant has shown that it is no talker, provided that it can be in 'U: has no permission'.
    pub fn rule_out_talking(&mut self) {
        if self.without_loss & NO_PERMISSION != 0 {
            self.without_loss &= !(TALKING | OFFERED);
        }
    }

    /// The participant has shown that it holds no grant from before the capture, so the wait for a sign of one ends
    /// now.
    pub fn end_wait_for_earlier_grant(&mut self, now: Nanos) {
        if let EarlierGrant::Possible { until } = &mut self.earlier_grant {
            *until = now.min(*until);
        }
    }

    /// Steps the sets with a message that passes on its way to the participant.
    ///
    /// `excuse` is called with the frame of this message, and of each message that it may have overtaken. Its second
    /// argument is the set that the participant is in if that message found no procedure that sends an Ack.
    pub fn deliver(
        &mut self,
        frame: u64,
        now: Nanos,
        delivery: Delivery,
        settings: &Settings,
        mut excuse: impl FnMut(u64, States),
    ) {
        self.advance_to(now, settings);
        let Outcomes { mut after, mut without_ack, .. } = delivery.outcomes(self.without_loss);
        for earlier in self.in_flight.iter().filter(|earlier| now - earlier.at <= settings.disorder()) {
            // The two messages may arrive in the other order.
            let first = delivery.outcomes(earlier.states_before);
            let second = earlier.delivery.outcomes(self.with_unseen_steps_by(now, first.after));
            excuse(earlier.frame, second.without_ack);
            after |= second.after;
            without_ack |= earlier.delivery.arrived_or_not(first.without_ack);
        }
        excuse(frame, without_ack);
        self.in_flight.push(DeliveryInFlight { at: now, frame, delivery, states_before: self.without_loss });
        self.last_delivery_at = now;

        // If the two sets agree, `after` already has all that the message's arrival leads to.
        let if_lost = with_unseen_steps(self.with_loss);
        self.with_loss = after | if if_lost == self.without_loss { if_lost } else { delivery.arrived_or_not(if_lost) };
        self.without_loss = after;
        match delivery.kind {
            Kind::Revoke => self.may_be_revoked = true,
            Kind::Granted => self.decide_earlier_grant(EarlierGrant::Irrelevant),
            _ => {}
        }
    }

    /// Steps the sets with what the participant sends. If none of its states can send that, the sets start again from
    /// all states that can. `excuse` is as for `deliver`, and is called for each message that the send may have
    /// crossed.
    pub fn send(&mut self, now: Nanos, outgoing: Outgoing, settings: &Settings, excuse: impl FnMut(u64, States)) {
        self.advance_to(now, settings);
        match outgoing {
            Outgoing::Message(Kind::Request) => self.start_request(now, settings),
            Outgoing::Message(Kind::Release) => self.cancel_implicit_request(),
            _ => {}
        }
        let states_before = self.without_loss;
        let senders = if self.can_send(outgoing) { self.with_loss } else { ACTIVE };
        self.with_loss = self.after_send(senders, outgoing);
        let after = outgoing.sent_from(states_before) | self.cross_messages_in_flight(outgoing, excuse);
        self.without_loss = if after == 0 { self.with_loss } else { after };

        if let Outgoing::Message(kind) = outgoing {
            if self.may_be_swapped(now, kind, settings) {
                self.allow_other_order(now, kind);
            }
            self.last_send = LastSend { at: now, kind, states_before };
            if kind == Kind::Release {
                self.may_be_revoked = false;
            }
            if kind == Kind::PositionRequest && self.may_have_crossed_earlier_grant(now, settings) {
                self.without_loss |= OFFERED;
            }
        }
        self.with_loss |= self.without_loss;
        self.decide_earlier_grant(match outgoing {
            Outgoing::Message(Kind::Request) => EarlierGrant::RuledOut { at: now },
            _ => EarlierGrant::Irrelevant,
        });
    }

    /// A Floor Request starts T101. Sets the earliest and the latest time at which the participant gives up.
    fn start_request(&mut self, now: Nanos, settings: &Settings) {
        let t101 = settings.stated(Timer::T101);
        self.request_lasts_until = now + t101.unwrap_or(SHORTEST_T101) - settings.in_flight;
        self.request_over_at = now + t101.unwrap_or(REPEAT_SPAN) + settings.in_flight;
    }

    /// A Floor Release gives up any request in SIP too, so a grant in flight can no longer answer one.
    fn cancel_implicit_request(&mut self) {
        for message in &mut self.in_flight {
            message.delivery.open_guards = message.delivery.open_guards.without(Guard::Implicit);
        }
    }

    /// Tries the send before each message in flight. Returns the states after all those messages have arrived, if the
    /// send has crossed at least one of them.
    fn cross_messages_in_flight(&mut self, outgoing: Outgoing, mut excuse: impl FnMut(u64, States)) -> States {
        let mut after_crossing = 0;
        for index in 0..self.in_flight.len() {
            let DeliveryInFlight { at, frame, delivery, states_before } = self.in_flight[index];
            // The participant has sent just before this message arrives, or before an earlier one did.
            let states_before = self.with_unseen_steps_by(at, outgoing.sent_from(states_before) | after_crossing);
            self.in_flight[index].states_before = states_before;
            let outcomes = delivery.outcomes(states_before);
            let later_messages = self.in_flight[index + 1..].iter();
            excuse(
                frame,
                later_messages.fold(outcomes.without_ack, |states, later| later.delivery.arrived_or_not(states)),
            );
            after_crossing = outcomes.after;
        }
        after_crossing
    }

    /// Adds the states that follow if the participant sent this message before the one in `last_send`.
    fn allow_other_order(&mut self, now: Nanos, kind: Kind) {
        let previous = self.last_send;
        let in_other_order = |states| {
            let between = self.after_any_in_flight(Outgoing::Message(kind).sent_from(states));
            self.after_send(between, Outgoing::Message(previous.kind))
        };
        // A participant without permission is unlikely to send a Floor Release first. That order is likely only if a
        // Floor Revoke asked for the Release, or if the captured order is too quick for a user's press and release.
        let is_tap = kind == Kind::Release && now - previous.at >= QUICKEST_TAP;
        let unlikely = if is_tap && !self.may_be_revoked { NO_PERMISSION } else { 0 };
        let likely = in_other_order(previous.states_before & !unlikely);
        let possible = in_other_order(previous.states_before);
        self.without_loss |= likely;
        self.with_loss |= possible;
    }

    /// Whether a grant that passed just before the replay began to follow the participant may still be on its way.
    fn may_have_crossed_earlier_grant(&self, now: Nanos, settings: &Settings) -> bool {
        let EarlierGrant::Possible { until } = self.earlier_grant else { return false };
        let followed_since = until - UNSEEN_GRANT;
        now - followed_since <= settings.in_flight
    }

    /// Applies what the passing of time implies: messages have arrived, a request is over, no earlier grant has shown.
    fn advance_to(&mut self, now: Nanos, settings: &Settings) {
        let has_arrived = |message: &DeliveryInFlight| now - message.at > settings.in_flight;
        if now - self.last_delivery_at > settings.in_flight {
            self.in_flight.clear();
        }
        while self.in_flight.len() > MAX_IN_FLIGHT || self.in_flight.first().is_some_and(has_arrived) {
            self.in_flight.remove(0);
        }
        self.without_loss = self.with_unseen_steps_by(now, self.without_loss);
        if now > self.request_over_at {
            self.without_loss &= !PENDING_REQUEST;
        }
        if let EarlierGrant::Possible { until } = self.earlier_grant
            && now > until
        {
            self.earlier_grant = EarlierGrant::RuledOut { at: until };
            self.without_loss &= !(TALKING | OFFERED);
            self.without_loss |= NO_PERMISSION;
        }
    }

    /// As `with_unseen_steps`, but a request is not given up unless there has been time for that by the time `at`.
    fn with_unseen_steps_by(&self, at: Nanos, states: States) -> States {
        let still_waiting = if at < self.request_lasts_until { states & PENDING_REQUEST } else { 0 };
        with_unseen_steps(states & !still_waiting) | still_waiting
    }

    /// The states of a participant that was in one of `states`, after any of the messages in flight have arrived.
    fn after_any_in_flight(&self, states: States) -> States {
        if states == 0 {
            return 0;
        }
        self.in_flight.iter().fold(states, |states, message| message.delivery.arrived_or_not(states))
    }

    fn add_to_both_sets(&mut self, states: States) {
        self.without_loss |= states;
        self.with_loss |= states;
    }

    /// Answers the question of an earlier grant, if it is still open.
    fn decide_earlier_grant(&mut self, answer: EarlierGrant) {
        if matches!(self.earlier_grant, EarlierGrant::Possible { .. }) {
            self.earlier_grant = answer;
        }
    }
}
