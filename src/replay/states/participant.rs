//! The states that an on-network participant can be in, given what the capture shows.
//!
//! A message seen on its way to the participant may not have arrived when the participant next sends, so the
//! messages of the in-flight window are kept, and each send is tried before and after each of them.

use crate::calls::{REPEAT_SPAN, Settings, UNSEEN_GRANT};
use crate::capture::time::{LONG_AGO, MILLI, Nanos, SECOND};
use crate::machine::participant::*;
use crate::machine::{Event, Facts, Guard, Outcomes, States, Timer};
use crate::wire::Kind;

/// No client is known to give up a request sooner than this after its last send.
const SHORTEST_T101: Nanos = 800 * MILLI;
/// A request from before the capture shows itself within this, by its answer or a repeat.
const UNSEEN_REQUEST: Nanos = 2 * SECOND;
const MAX_IN_FLIGHT: usize = 8;

/// No user lets go of the button sooner.
const QUICKEST_TAP: Nanos = 10 * MILLI;

/// A message to the participant.
#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    pub kind: Kind,
    /// It went by a way that the capture does not show, if at all.
    pub optional: bool,
    pub sure: Facts,
    pub open: Facts,
}

impl Delivery {
    fn outcomes(self, states: States) -> Outcomes {
        let mut outcomes = MACHINE.outcomes(states, Event::Receive(self.kind), self.sure, self.open);
        if self.kind == Kind::Granted && states & NO_PERMISSION != 0 && self.open.has(Guard::Implicit) {
            // It may answer an implicit request in SIP that the capture does not show.
            outcomes.after |= HAS_PERMISSION;
        }
        outcomes.after |= if self.optional { states } else { 0 };
        outcomes
    }

    /// The states after it has arrived, or not.
    pub fn maybe(self, states: States) -> States {
        let states = unseen_steps(states);
        states | self.outcomes(states).after
    }
}

/// What the participant sends: a message, or with `None` RTP.
pub type Send = Option<Kind>;

fn after_send(states: States, send: Send) -> States {
    match send {
        Some(kind) => MACHINE.after_sending(states, kind),
        None => MACHINE.able(states, Event::Voice),
    }
}

/// Adds the steps that send nothing: giving up (6.2.4.4.6, 6.2.4.6.3, 6.2.4.6.6) and accepting (6.2.4.9.12).
fn unseen_steps(states: States) -> States {
    let step = |from: States, to: States| if states & from != 0 { to } else { 0 };
    states | step(PENDING_REQUEST | PENDING_RELEASE, NO_PERMISSION) | step(OFFERED, HAS_PERMISSION)
}

#[derive(Clone, Copy, Debug)]
struct InFlight {
    at: Nanos,
    frame: u64,
    delivery: Delivery,
    /// The states just before it arrives.
    before: States,
}

/// Whether the participant holds a grant from before its state was followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EarlierGrant {
    /// It would have shown by then.
    Possible { until: Nanos },
    /// It has not shown by then, or the participant has done what no talker does.
    RuledOut { at: Nanos },
    /// It has shown, or a grant has passed since.
    Moot,
}

#[derive(Clone, Debug)]
pub struct ParticipantStates {
    /// If no packet was lost.
    lossless: States,
    /// If any message to the participant may have been lost.
    lossy: States,
    in_flight: Vec<InFlight>,
    /// When the last of those passed.
    delivered_at: Nanos,
    /// Before this the participant has not given up its request; after `request_ends` it has.
    request_holds: Nanos,
    request_ends: Nanos,
    earlier_grant: EarlierGrant,
    /// The last message that it sent: when, and from which states.
    last_send: (Nanos, Kind, States),
    /// A Revoke may have come since its last Release.
    is_revoked: bool,
}

impl ParticipantStates {
    pub fn unknown(now: Nanos) -> Self {
        // An Idle or a Taken may have passed just before.
        let in_flight = [Kind::Idle, Kind::Taken]
            .map(|kind| {
                let delivery = Delivery { kind, optional: true, sure: Facts::NONE, open: Facts::NONE };
                InFlight { at: now, frame: 0, delivery, before: ACTIVE }
            })
            .into();
        Self {
            in_flight,
            request_ends: now + UNSEEN_REQUEST,
            earlier_grant: EarlierGrant::Possible { until: now + UNSEEN_GRANT },
            ..Self::of(ACTIVE, now)
        }
    }

    pub fn of(states: States, now: Nanos) -> Self {
        Self {
            lossless: states,
            lossy: states,
            in_flight: Vec::new(),
            delivered_at: now,
            request_holds: LONG_AGO,
            request_ends: now + REPEAT_SPAN,
            earlier_grant: EarlierGrant::Moot,
            last_send: (LONG_AGO, Kind::Unknown, 0),
            is_revoked: true,
        }
    }

    /// Only a talker on a dual floor acknowledges an Idle, so whoever does holds no grant from before.
    pub fn acknowledged_notice(&mut self, now: Nanos, grant_is_old: bool) {
        if grant_is_old && self.lossless & NO_PERMISSION != 0 {
            self.lossless &= !(TALKING | OFFERED);
        }
        if let EarlierGrant::Possible { until } = &mut self.earlier_grant {
            *until = now.min(*until);
        }
    }

    pub fn lossless(&self) -> States {
        self.lossless
    }

    pub fn lossy(&self) -> States {
        self.lossy
    }

    pub fn earlier_grant(&self) -> EarlierGrant {
        self.earlier_grant
    }

    fn settle_earlier_grant(&mut self, outcome: EarlierGrant) {
        if matches!(self.earlier_grant, EarlierGrant::Possible { .. }) {
            self.earlier_grant = outcome;
        }
    }

    /// These states stay possible.
    pub fn allow(&mut self, states: States) {
        self.lossy |= states;
    }

    /// It may have sent a Release that the capture does not show.
    pub fn releases_unseen(&mut self) {
        let released = after_send(self.lossless, Some(Kind::Release));
        (self.lossless, self.lossy) = (self.lossless | released, self.lossy | released);
    }

    /// The participant has asked for the floor in SIP.
    pub fn requests_implicitly(&mut self, now: Nanos) {
        (self.lossless, self.lossy) = (self.lossless | PENDING_REQUEST, self.lossy | PENDING_REQUEST);
        self.request_ends = now + REPEAT_SPAN;
    }

    /// The unseen steps that there has been time for.
    fn by(&self, at: Nanos, states: States) -> States {
        let waiting = if at < self.request_holds { states & PENDING_REQUEST } else { 0 };
        unseen_steps(states & !waiting) | waiting
    }

    fn age(&mut self, now: Nanos, settings: &Settings) {
        let has_arrived = |it: &InFlight| now - it.at > settings.in_flight;
        if now - self.delivered_at > settings.in_flight {
            self.in_flight.clear();
        }
        while self.in_flight.len() > MAX_IN_FLIGHT || self.in_flight.first().is_some_and(has_arrived) {
            self.in_flight.remove(0);
        }
        self.lossless = self.by(now, self.lossless);
        if now > self.request_ends {
            self.lossless &= !PENDING_REQUEST;
        }
        if let EarlierGrant::Possible { until } = self.earlier_grant
            && now > until
        {
            self.earlier_grant = EarlierGrant::RuledOut { at: until };
            self.lossless = self.lossless & !(TALKING | OFFERED) | NO_PERMISSION;
        }
    }

    /// A message passes on its way to the participant. `excuse` gets each message that the participant may have
    /// had no Ack procedure for, by frame, with the states that it is in if so.
    pub fn deliver(
        &mut self,
        (frame, now): (u64, Nanos),
        delivery: Delivery,
        settings: &Settings,
        mut excuse: impl FnMut(u64, States),
    ) {
        self.age(now, settings);
        let Outcomes { mut after, mut silent, .. } = delivery.outcomes(self.lossless);
        for earlier in self.in_flight.iter().filter(|it| now - it.at <= settings.disorder()) {
            let (overtaking_silent, overtaken) = self.overtake(now, delivery, earlier);
            excuse(earlier.frame, overtaken.silent);
            (after, silent) = (after | overtaken.after, silent | overtaking_silent);
        }
        excuse(frame, silent);
        self.in_flight.push(InFlight { at: now, frame, delivery, before: self.lossless });
        self.delivered_at = now;
        // Mostly the two sets agree, and one step serves for both.
        let lossy = unseen_steps(self.lossy);
        self.lossy = after | if lossy == self.lossless { lossy } else { delivery.maybe(lossy) };
        self.lossless = after;
        self.is_revoked |= delivery.kind == Kind::Revoke;
        if delivery.kind == Kind::Granted {
            self.settle_earlier_grant(EarlierGrant::Moot);
        }
    }

    /// If `delivery` arrives before `earlier`: where the first leaves no Ack owed, and what the second then does.
    fn overtake(&self, now: Nanos, delivery: Delivery, earlier: &InFlight) -> (States, Outcomes) {
        let overtaking = delivery.outcomes(earlier.before);
        (earlier.delivery.maybe(overtaking.silent), earlier.delivery.outcomes(self.by(now, overtaking.after)))
    }

    /// If anything may have been lost, and any step that sends nothing may have been taken.
    pub fn possible(&self) -> States {
        unseen_steps(self.lossy)
    }

    pub fn can_send(&self, send: Send) -> bool {
        after_send(self.possible(), send) != 0
    }

    /// Whether a message may have swapped places with the one before it, on its way to the capture point.
    pub fn may_be_swapped(&self, now: Nanos, kind: Kind, settings: &Settings) -> bool {
        now - self.last_send.0 <= settings.disorder() && self.last_send.1 != kind
    }

    /// What becomes of `states`, a set that the participant may have been in, when it sends.
    pub fn follow(&self, states: States, send: Send) -> States {
        self.in_flight_or_not(after_send(unseen_steps(states), send))
    }

    /// The states after any of the messages in flight have arrived.
    fn in_flight_or_not(&self, states: States) -> States {
        self.in_flight.iter().fold(states, |states, it| if states == 0 { 0 } else { it.delivery.maybe(states) })
    }

    /// The participant sends. If no state lets it, the belief starts again from the states that do.
    /// `excuse` is as for `deliver`: the send may have crossed messages in flight.
    pub fn send(&mut self, now: Nanos, send: Send, settings: &Settings, mut excuse: impl FnMut(u64, States)) {
        self.age(now, settings);
        if send == Some(Kind::Release) {
            // It has given up any request in SIP too.
            self.in_flight.iter_mut().for_each(|it| it.delivery.open = it.delivery.open.without(Guard::Implicit));
        }
        self.lossy = self.follow(if self.can_send(send) { self.lossy } else { ACTIVE }, send);
        let (direct, before) = (after_send(self.lossless, send), self.lossless);
        if send == Some(Kind::Request) {
            let t101 = settings.stated(Timer::T101);
            self.request_holds = now + t101.unwrap_or(SHORTEST_T101) - settings.in_flight;
            self.request_ends = now + t101.unwrap_or(REPEAT_SPAN) + settings.in_flight;
        }
        let mut crossed = 0;
        for index in 0..self.in_flight.len() {
            let InFlight { at, frame, delivery, before } = self.in_flight[index];
            let before = self.by(at, after_send(before, send) | crossed);
            let outcomes = delivery.outcomes(before);
            self.in_flight[index].before = before;
            excuse(
                frame,
                self.in_flight[index + 1..].iter().fold(outcomes.silent, |states, it| it.delivery.maybe(states)),
            );
            crossed = outcomes.after;
        }
        self.lossless = if direct | crossed == 0 { self.lossy } else { direct | crossed };
        if let Some(kind) = send {
            let may_be_swapped = self.may_be_swapped(now, kind, settings);
            let (at, previous, states) = std::mem::replace(&mut self.last_send, (now, kind, before));
            if may_be_swapped {
                // Unasked, only a user with something to give up releases, unless the other order is the only one
                // that a hand can have pressed.
                let is_tap = kind == Kind::Release && now - at >= QUICKEST_TAP;
                let unprompted = if is_tap && !self.is_revoked { NO_PERMISSION } else { 0 };
                let swapped = |states| self.follow(self.in_flight_or_not(after_send(states, send)), Some(previous));
                let (likely, possible) = (swapped(states & !unprompted), swapped(states));
                (self.lossless, self.lossy) = (self.lossless | likely, self.lossy | possible);
            }
            self.is_revoked &= kind != Kind::Release;
        }
        if send == Some(Kind::PositionRequest)
            && matches!(self.earlier_grant, EarlierGrant::Possible { until } if now - (until - UNSEEN_GRANT) <= settings.in_flight)
        {
            // It may have crossed a grant that passed just before the capture.
            self.lossless |= OFFERED;
        }
        self.lossy |= self.lossless;
        let asks = send == Some(Kind::Request);
        self.settle_earlier_grant(if asks { EarlierGrant::RuledOut { at: now } } else { EarlierGrant::Moot });
    }
}
