//! One on-network leg: steps its two machines with each message, and enters what their rows send as duties.

use super::acks::Acks;
use super::answers;
use super::decisions::{self, Decision};
use super::participant::Participant;
use super::repeats::Repeats;
use super::revocation::Revocation;
use super::sdp;
use super::sequence_numbers::Numbers;
use super::talk::{self, Talk};
use crate::calls::{BETWEEN_CALLS, LegKey, LocatedMessage, Negotiation, Order, Side, Talker};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::participant::TALKING;
use crate::machine::participant::{self as client, NO_PERMISSION, OFFERED, PENDING_REQUEST, QUEUED};
use crate::machine::towards::{self, HOLDING, PERMITTED};
use crate::machine::{Event, Facts, Guard, Kinds, States};
use crate::replay::alarms::{Alarm, DeadlineOwner};
use crate::replay::context::{Context, Measure};
use crate::replay::duty::{Duty, DutyEnding, Ledger, Omission, UnmetDuty, timer_of};
use crate::replay::states::grant_status::{DualPart, GrantStatus, RequestStatus};
use crate::replay::states::participant::{Delivery, ParticipantStates};
use crate::replay::states::server::ServerStates;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::timeline::LegTimeline;
use crate::replay::violation::{Violation, WrongAnnouncement};
use crate::rule::Rule;
use crate::wire::{Kind, Message, NOT_QUEUED, Protocol, cause, field, indicator};

/// What a message for many says of the server's machine towards one of them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IndirectDelivery {
    /// It was for this participant too. A Taken `about_another` is known not to name it.
    Surely { about_another: bool },
    /// It may have been for another call, so it adds to what is possible and rules nothing out.
    Perhaps,
    /// It has been overtaken, and says nothing.
    Late,
}

/// What a message has turned out to be.
#[derive(Clone, Copy, Debug, Default)]
pub struct Step {
    /// `None` where the capture starts too late to tell.
    pub repeat: Option<bool>,
    /// It bears on the floor of the call.
    pub is_news: bool,
    pub was_queued: bool,
    /// It is a grant that may only repeat one, of which nobody else is told.
    pub may_be_renewal: bool,
}

pub type LegReplays = slotmap::SecondaryMap<LegKey, LegReplay>;

pub struct LegReplay {
    key: LegKey,
    participant: Participant,
    view: ServerStates,
    permission: GrantStatus,
    ledger: Ledger,
    acks: Acks,
    repeats: Repeats,
    numbers: Numbers,
    talk: Talk,
    revocation: Option<Revocation>,
    /// It has been sent a Revoke since its last Release, which it may have discarded.
    is_warned: bool,
    /// Until then the server may keep it as a talker of a dual floor, although it has sent a Floor Idle.
    lingers_until: Option<Nanos>,
    /// What it has last asked for, where SDP gives it no choice.
    priority: Option<u8>,
    /// Whom it was last told of.
    talker: Talker,
    /// Since when the states have been followed, and when the server last stepped its own.
    known_since: Nanos,
    stepped_at: Nanos,
    course: Option<Box<LegTimeline>>,
    alarm: Alarm,
}

impl LegReplay {
    pub fn new(cx: &Context<'_>, key: LegKey) -> Self {
        Self {
            key,
            participant: Participant::unknown(cx.now.at),
            view: ServerStates::UNKNOWN,
            permission: GrantStatus::default(),
            ledger: Ledger::default(),
            acks: Acks::default(),
            repeats: Repeats::default(),
            numbers: Numbers::default(),
            talk: Talk::default(),
            revocation: None,
            is_warned: false,
            lingers_until: None,
            priority: None,
            talker: Talker::default(),
            known_since: cx.now.at,
            stepped_at: cx.now.at,
            course: cx.wants_transitions().then(|| Box::new(LegTimeline::new(key))),
            alarm: Alarm::default(),
        }
    }

    pub fn participant_states(&self) -> &ParticipantStates {
        self.participant.belief()
    }

    pub fn server_states(&self) -> ServerStates {
        self.view
    }

    pub fn grant_status(&self) -> &GrantStatus {
        &self.permission
    }

    pub fn acks(&self) -> &Acks {
        &self.acks
    }

    pub fn last_told(&self) -> Talker {
        self.talker
    }

    pub fn known_since(&self) -> Nanos {
        self.known_since
    }

    /// The server has it as the holder, beyond doubt and undisturbed.
    pub fn holds_floor(&self) -> bool {
        self.view.states() == PERMITTED && self.permission.is_undisturbed()
    }

    /// The same, but for a Floor Release Multi Talker that may have been about it. Its RTP would then draw a Revoke.
    pub fn holds_floor_among_peers(&self) -> bool {
        self.view.states() | towards::TAKEN == PERMITTED | towards::TAKEN && self.permission.is_undisturbed()
    }

    /// The server has no permission for it, and has had none within the in-flight window.
    pub fn is_intruder(&self, cx: &Context<'_>) -> bool {
        !self.view.may_be(HOLDING) && self.permission.ended_at().is_none_or(|at| !cx.in_flight(at))
    }

    /// The floor has been granted to another too: on a dual floor, or in its place.
    pub fn on_other_grant(&mut self, is_dual: bool) {
        if is_dual { self.permission.on_dual(DualPart::Overridden) } else { self.permission.on_superseded() }
    }

    /// The frame at hand shows that the server still has it as the holder.
    pub fn check_silence(&mut self, cx: &mut Context<'_>) {
        if self.holds_floor() {
            talk::check_silence(cx, self.key, &mut self.permission);
        }
    }

    fn wake(&mut self, cx: &mut Context<'_>, at: Nanos) {
        cx.wake(DeadlineOwner::Leg(self.key), &mut self.alarm, at);
    }

    pub fn owe(&mut self, cx: &mut Context<'_>, duty: Duty) {
        cx.owe(&mut self.ledger, (DeadlineOwner::Leg(self.key), &mut self.alarm), duty);
    }

    /// A duty that has come to light late, perhaps after its deadline.
    pub fn owe_in_arrears(&mut self, cx: &mut Context<'_>, duty: Duty) {
        self.owe(cx, duty);
        self.settle(cx, |_| None);
    }

    /// The floor is free, so that only a Floor Idle answers a Release. Says whether one is waiting for that.
    pub fn expect_idle(&mut self) -> bool {
        self.ledger.narrow(Omission::UnansweredRelease, Kinds::of(&[Kind::Idle]));
        self.ledger.owes(Omission::UnansweredRelease)
    }

    /// It is too late for what is owed: the floor has changed again, or a repeat `makes_up` for it.
    pub fn cut_short(&mut self, cx: &mut Context<'_>, omission: Omission, makes_up: bool) {
        if omission.unanswered_message().is_some() {
            // The participant may still ask again.
            return self.ledger.narrow(omission, Kinds::NONE);
        }
        self.ledger.cut_short(omission, makes_up);
        self.settle(cx, |_| None);
    }

    pub fn on_forwarded(&mut self, cx: &mut Context<'_>, kind: Kind) {
        if self.ledger.discharge(|omission, _| omission == Omission::RelayNotForwarded(kind)) {
            cx.passed(Omission::RelayNotForwarded(kind).rules());
        }
    }

    fn meet(&mut self, cx: &mut Context<'_>, from: Side, kind: Kind, counts: bool) {
        let (key, since, mut answered) = (self.key, cx.now.at - cx.settings.in_flight, None);
        self.ledger.on_message(
            (from, kind, counts),
            |at| at >= since,
            |omission, stamp| {
                cx.passed(omission.rules());
                if omission == Omission::UnansweredRelease {
                    cx.measure(key, Measure::ReleaseToIdle, stamp.at);
                }
                answered = answered.max(omission.unanswered_message().is_some().then_some(stamp.at));
            },
        );
        if let Some(asked_at) = answered.filter(|_| !self.ledger.is_empty()) {
            self.ledger.hurry_answers(asked_at - cx.settings.in_flight, cx.now.at + cx.settings.disorder());
            self.wake(cx, self.ledger.next_due());
        }
    }

    pub fn on_message(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) -> Step {
        let (key, from, kind) = (self.key, located.from, message.kind);
        if let Some(course) = self.course.as_mut().filter(|_| message.protocol == Protocol::Session) {
            course.on_session(cx, message);
        }
        if matches!(kind, Kind::Ack | Kind::SessionAck) {
            self.on_ack(cx, from, message);
            return Step { repeat: Some(false), ..Step::default() };
        }
        let is_like_last = match from {
            Side::Client => self.repeats.on_uplink(cx, key, kind),
            Side::Server => self.repeats.on_downlink(message, located.talker),
        };
        // A Taken about another talker than before answers no Release from a listener.
        let is_new_talker =
            kind == Kind::Taken && std::mem::replace(&mut self.talker, located.talker).differs(self.talker);
        let counts =
            !is_new_talker || self.view.may_be(!towards::TAKEN) || !self.ledger.owes(Omission::UnansweredRelease);
        if !self.ledger.is_empty() {
            self.meet(cx, from, kind, counts);
        }
        if kind.is_idle_or_taken() {
            let (acks, now) = (&self.acks, &*cx);
            let lacks_ack = located.order == Order::OldRepeat && acks.may_lack(now, kind);
            self.numbers.check(cx, located, message, lacks_ack);
        }
        // An implementation may send a message again for want of its Ack, when its state has long moved on.
        let is_resent = message.ack
            && matches!(kind, Kind::Granted | Kind::Deny | Kind::PositionInfo)
            && !self.permission.has_open_request(cx)
            && !self.permission.wants_floor()
            && self.acks.has_had(cx, message);
        if message.ack {
            let is_renumbered = kind.is_idle_or_taken() && !matches!(located.order, Order::Repeat | Order::OldRepeat);
            self.on_ack_bit(cx, from.other(), message, is_renumbered && message.has(field::SEQUENCE));
        }
        match from {
            _ if message.protocol == Protocol::Session => Step { repeat: Some(is_like_last), ..Step::default() },
            Side::Client => {
                let was_queued = self.permission.is_queued();
                self.uplink(cx, message, is_like_last);
                Step { repeat: Some(is_like_last), is_news: true, was_queued, may_be_renewal: false }
            }
            Side::Server => {
                let is_late = is_resent || matches!(located.order, Order::Overtaken | Order::OldRepeat);
                let step = self.downlink(cx, located, message, is_late);
                let repeat = match kind {
                    Kind::Granted if !is_resent => step.repeat,
                    Kind::Revoke | Kind::Idle => Some(is_like_last),
                    _ => Some(is_resent || matches!(located.order, Order::Repeat | Order::OldRepeat)),
                };
                Step { repeat, is_news: step.is_news && located.order != Order::Repeat, ..step }
            }
        }
    }

    fn on_ack_bit(&mut self, cx: &mut Context<'_>, of: Side, message: &Message<'_>, is_renumbered: bool) {
        self.acks.on_asked(cx, of, message.kind, message.body);
        // What comes ahead of the 200 OK is stored (6.2.4.2.2).
        let is_stored = of == Side::Client && cx.legs[self.key].sdp().is_some_and(|terms| terms.answered.is_none());
        let due = if is_stored { NEVER } else { cx.now.at + cx.settings.answer_timeout };
        // A call has one Connect and one Disconnect, whatever passes between their repeats.
        let run = if message.protocol == Protocol::Session { 0 } else { self.repeats.run(of.other()) };
        let duty = Duty::new(Omission::MissingAck(message.kind), of, cx.now, due).in_run(run);
        self.owe(cx, duty.renumbered(is_renumbered).found_in(self.participant_states().lossless(), 0));
    }

    fn on_ack(&mut self, cx: &mut Context<'_>, from: Side, message: &Message<'_>) {
        let by_slip = self.participant_states().lossy() & TALKING != 0 && self.permission.is_dual();
        let met = self.acks.on_ack(cx, &mut self.ledger, (self.key, from), message, (by_slip, self.known_since));
        if let Some((Kind::Idle, stamp)) = met {
            self.participant.on_idle_acknowledged(cx, &self.permission, stamp.at);
        }
        let is_refusal =
            message.kind == Kind::SessionAck && message.number(field::REASON_CODE).is_some_and(|it| it != 0);
        if is_refusal && !cx.legs[self.key].has_ended() {
            self.owe(cx, answers::to_refusal(cx));
        }
    }

    /// A packet that was taken for a copy may be a message of its own.
    pub fn on_maybe_copy(&mut self, cx: &mut Context<'_>, from: Side, kind: Kind, is_ack: bool) {
        if is_ack {
            let since = cx.now.at - cx.settings.in_flight;
            self.ledger.acknowledge((from, kind), |at| at >= since);
        } else {
            self.acks.on_asked(cx, from.other(), kind, &[]);
            self.permission.on_question(cx);
        }
    }

    fn uplink(&mut self, cx: &mut Context<'_>, message: &Message<'_>, is_repeat: bool) {
        let (key, kind) = (self.key, message.kind);
        if cx.legs[key].has_tags() {
            return;
        }
        let is_legal = self.participant.check_send(cx, key, kind, &self.permission, self.holds_floor());
        match kind {
            Kind::Request | Kind::PositionRequest => self.permission.on_question(cx),
            // It may cancel the sender's own request.
            Kind::QueuedRequests => return self.permission.on_dequeued(),
            Kind::Release => {}
            _ => return,
        }
        if !is_legal && kind == Kind::PositionRequest {
            return;
        }
        if kind == Kind::Request && self.holds_floor() {
            // It has not had the server's messages as the capture has.
            self.settle(cx, |omission| matches!(omission, Omission::MissingAck(_)).then_some(DutyEnding::Lost));
        }
        self.participant.send(cx, &mut self.ledger, Some(kind));
        self.ledger.discharge(|omission, _| omission == Omission::UnansweredRequest { is_implicit: true });
        let answer = answers::to_message(cx, (key, kind), self.view, &self.permission, self.is_warned);
        self.owe(cx, answer.in_run(self.repeats.run(Side::Client)));
        if let Some(course) = &mut self.course {
            course.on_uplink(cx, kind, &self.permission);
            self.wake(cx, cx.now.at);
        }
        if kind == Kind::Release {
            self.on_release(cx, message);
        } else if kind == Kind::Request {
            let is_holder = self.view.is_within(HOLDING) && self.permission.released().is_none();
            self.permission.on_request((!is_repeat && !is_holder).then_some(cx.now.at));
            sdp::check_priority(cx, key, message, &mut self.priority);
            if self.revocation.is_some_and(|revocation| !cx.in_flight(revocation.stamp().at)) {
                // It has gone on to something else.
                self.ledger.reschedule(Omission::MissingRelease, LONG_AGO);
                self.settle(cx, |_| None);
                self.revocation = None;
            }
        }
    }

    fn on_release(&mut self, cx: &mut Context<'_>, message: &Message<'_>) {
        let key = self.key;
        if self.holds_floor() {
            talk::check_silence(cx, key, &mut self.permission);
            if cx.legs[key].uplink_rtp().is_followed() {
                cx.passed(&[Rule::FloorWithdrawn, Rule::FloorNotFreed]);
            }
        }
        decisions::check_dual_release(cx, key, message, &self.permission);
        self.revocation.take().iter_mut().for_each(|revocation| revocation.check(cx, key, true));
        self.permission.on_release(cx, key);
        self.is_warned = false;
        self.end_talk_time(cx);
    }

    /// No Revoke is owed any more for the time that the talker has had.
    fn end_talk_time(&mut self, cx: &mut Context<'_>) {
        if self.ledger.discharge(|omission, _| omission == Omission::TalkTimeExceeded) {
            cx.passed(Omission::TalkTimeExceeded.rules());
        }
    }

    /// A message to the participant. One that `is_late` has been overtaken, and says nothing of the server's state.
    fn downlink(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
        is_late: bool,
    ) -> Step {
        let (key, kind, cause) = (self.key, message.kind, message.number(field::CAUSE));
        let is_dual = message.indicates(indicator::DUAL_FLOOR);
        if kind.is_idle_or_taken() {
            self.permission.on_notice(cx);
            self.talk.on_notice(cx, key, (kind, located.talker), self.view);
        }
        let delivery = self.participant.delivery(cx, key, message, &self.permission, self.holds_floor());
        let (found_in, was_repeating) = (self.participant_states().lossless(), self.repeats.is_repeating());
        self.participant.allow_for_detours(cx, key, &mut self.ledger, &self.permission, delivery);
        self.participant.receive(cx, &mut self.ledger, delivery);
        self.repeats.on_answer(kind);
        if let Some(course) = &mut self.course {
            course.on_downlink(cx, message, &self.permission, is_late);
        }
        let step = Step { is_news: !is_late, was_queued: self.permission.is_queued(), ..Step::default() };
        if is_late && self.permission.is_dual() {
            // The notice of a dual floor that has overtaken it does not say whose turn has ended.
            self.view.may_send(delivery, towards::ACTIVE);
        }
        if is_late || kind == Kind::Taken && self.is_told_of_itself(cx, located, delivery) {
            return Step { is_news: false, ..step };
        }
        if cx.legs[key].history().break_at() > self.stepped_at {
            // Its number shows that another call may have begun.
            self.view = ServerStates::UNKNOWN;
        }
        self.check_silence(cx);
        let (before, previous_at, known_since) = (self.view, self.stepped_at, self.known_since);
        let decision =
            Decision { leg: key, kind, cause, view: before, permission: &self.permission, previous_at, known_since };
        let position = message.octet(field::QUEUE_INFO);
        match kind {
            Kind::Granted => decision.check_grant_is_asked(cx),
            Kind::Revoke => decision.check_revoke_cause(cx),
            Kind::Deny | Kind::PositionInfo if position != Some(NOT_QUEUED) => decision.check_answer_is_asked(cx),
            _ => {}
        }
        if is_dual {
            // A dual floor's Taken may be older than the Revoke, and does not show the end of T3.
            self.revocation.iter_mut().for_each(Revocation::blur);
        }
        self.step_view(cx, delivery, cause);
        self.participant.on_indicator(kind, is_dual);
        match kind {
            Kind::Granted => return self.on_granted(cx, message, before, step),
            Kind::Revoke => {
                // A burst that is too long shows that it has taken up its grant.
                let has_talked = cause == Some(cause::REVOKE_TOO_LONG) && found_in & (TALKING | OFFERED) != 0;
                self.on_revoke(cx, (found_in, has_talked), cause != Some(cause::REVOKE_NO_PERMISSION) && !is_dual);
            }
            // The first send may have pre-empted, and be waiting for the floor.
            Kind::Deny => self.permission.on_settled(if was_repeating {
                RequestStatus::Unknown
            } else {
                RequestStatus::Nothing(cx.now.at)
            }),
            Kind::QueuedRequests => self.permission.on_dequeued(),
            Kind::PositionInfo if position == Some(NOT_QUEUED) => self.permission.on_dequeued(),
            Kind::PositionInfo => self.permission.on_queued(cx),
            Kind::Idle if self.view.may_be(towards::IDLE) && !is_dual => {
                let silent_since = cx.legs[key].history().sent_at(Side::Client).max(self.known_since);
                self.permission.on_idle(cx, (!self.repeats.is_waiting(cx)).then_some(silent_since));
            }
            _ => {}
        }
        if matches!(kind, Kind::Deny | Kind::PositionInfo) {
            self.permission.on_answer();
        }
        if self.permission.is_queued() && !step.was_queued && position.is_some() {
            sdp::check_queueing(cx, key);
        }
        if is_dual && self.view.may_be(HOLDING) {
            self.permission.on_dual(DualPart::Overridden);
            self.restart_talk_time();
        }
        step
    }

    /// A talker gets no Floor Taken about itself, except among several (6.3.4.4.2).
    fn is_told_of_itself(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, delivery: Delivery) -> bool {
        let is_plain =
            !delivery.open.has(Guard::Multi) && !delivery.sure.has(Guard::Dual) && !self.permission.is_dual();
        let is_own = is_plain && self.holds_floor() && cx.is_surely_named(self.key, located.talker);
        if let Some(turn) = self.permission.turn().filter(|_| is_own) {
            let suspicion = cx
                .against(self.key, Side::Server, Violation::WrongAnnouncement(WrongAnnouncement::TakenToTalker))
                .since(turn.granted.at);
            cx.suspect(suspicion.citing(EvidenceRole::Grant, [turn.granted.frame]));
        }
        is_own
    }

    fn restart_talk_time(&mut self) {
        self.permission.restart_talk_time();
        self.ledger.discharge(|omission, _| omission == Omission::TalkTimeExceeded);
    }

    /// An Idle, Taken or Release Multi Talker for many, that may have reached this participant by another way.
    pub fn overhear(&mut self, cx: &mut Context<'_>, message: &Message<'_>, how: IndirectDelivery) {
        let delivery = self.participant.delivery(cx, self.key, message, &self.permission, self.holds_floor());
        self.participant.may_receive(cx, &mut self.ledger, delivery);
        self.repeats.on_answer(message.kind);
        self.meet(cx, Side::Server, message.kind, true);
        self.course
            .iter_mut()
            .for_each(|course| course.on_downlink(cx, message, &self.permission, how == IndirectDelivery::Late));
        // A talker is not told of itself. If its turn may be over already, the talker is a namesake.
        let may_be_own = message.kind == Kind::Taken
            && how != (IndirectDelivery::Surely { about_another: true })
            && self.permission.turn().is_some()
            && !cx.legs[self.key].name().differs(Talker::of(message));
        match how {
            IndirectDelivery::Late => {}
            _ if may_be_own => self.view.may_send(delivery, !HOLDING),
            IndirectDelivery::Perhaps => self.view.may_send(delivery, towards::ACTIVE),
            IndirectDelivery::Surely { .. } => self.step_view(cx, delivery, None),
        }
    }

    /// Follows the server's machine through a message that it sends.
    fn step_view(&mut self, cx: &mut Context<'_>, delivery: Delivery, cause: Option<u16>) {
        let (key, kind, hears_dual) = (self.key, delivery.kind, self.participant.hears_dual());
        // On a dual floor a Release ends the turn by itself (6.3.5.5.3), at any time after it has passed.
        let may_have_left = self.permission.released().is_some() || cx.in_flight(self.known_since);
        if may_have_left && self.view.may_be(HOLDING) && (self.permission.is_dual() || hears_dual) {
            self.view.add(towards::TAKEN);
        }
        let (before, previous_at) = (self.view, std::mem::replace(&mut self.stepped_at, cx.now.at));
        if self.view.send(delivery, cause) {
            cx.passed(&[Rule::IllegalTransition, Rule::WrongDirection, Rule::WrongSsrc]);
        } else {
            let (permission, known_since) = (&self.permission, self.known_since);
            Decision { leg: key, kind, cause, view: before, permission, previous_at, known_since }.is_off_the_table(cx);
        }
        // A Release on the heels of its request may have been sent before that.
        let has_released = || {
            let asked_at = cx.legs[key].history().latest(Kind::Request).at;
            self.permission.released().is_some_and(|it| it.at - asked_at > cx.settings.disorder())
        };
        if kind != Kind::Revoke
            && self.permission.turn().is_some_and(|turn| cx.in_disorder(turn.granted.at))
            && !has_released()
        {
            // It may be older than the grant, and have been overtaken.
            self.view.add(before.states() & PERMITTED);
        }
        if before.may_be(HOLDING) && !self.view.may_be(HOLDING) {
            self.on_end_of_hold(cx, kind, before);
        }
    }

    /// A message of this kind shows that the server no longer has the participant as the holder.
    fn on_end_of_hold(&mut self, cx: &mut Context<'_>, kind: Kind, before: ServerStates) {
        let (key, hears_dual) = (self.key, self.participant.hears_dual());
        let turn = self.permission.turn().copied().filter(|_| self.permission.released().is_none());
        if before.states() == PERMITTED
            && self.permission.released().is_none()
            && self.revocation.is_none()
            && !self.permission.is_dual()
        {
            talk::check_withdrawal(cx, key, kind, &self.permission);
        }
        self.permission.on_withdrawal(cx, key);
        self.end_talk_time(cx);
        if kind == Kind::Idle && hears_dual && turn.is_some_and(|turn| !turn.is_fresh) {
            // Then a Floor Taken follows at once (6.3.4.3.2).
            self.view.add(PERMITTED);
            self.lingers_until = Some(cx.now.at + cx.settings.disorder());
            self.wake(cx, cx.now.at + cx.settings.disorder());
        }
        if let Some(revocation) = &mut self.revocation {
            if kind == Kind::Revoke {
                revocation.blur()
            } else {
                revocation.on_withdrawal(cx, key)
            }
            let due = revocation.deadline(cx);
            self.ledger.reschedule(Omission::MissingRelease, due);
            self.wake(cx, due);
        }
    }

    fn on_granted(&mut self, cx: &mut Context<'_>, message: &Message<'_>, before: ServerStates, step: Step) -> Step {
        let (permission, duration) = (&self.permission, message.number(field::DURATION).unwrap_or(0));
        if permission.released().is_none()
            && !permission.wants_floor()
            && permission.withdrawn().is_some_and(|it| cx.in_disorder(it.at))
        {
            // A repeat, which the end of the turn has overtaken.
            self.view.add(before.states());
            return Step { repeat: Some(true), is_news: false, ..step };
        }
        let is_again = before.is_within(HOLDING)
            && permission.turn().is_none_or(|turn| !turn.is_superseded)
            && (permission.released().is_none() || !permission.wants_floor());
        let may_be_renewal = before.may_be(HOLDING) && permission.turn().is_some();
        if is_again && may_be_renewal {
            self.permission.on_renewal(cx.now.at, duration);
        } else {
            self.permission.on_grant(cx, self.key, cx.now, duration, !before.may_be(HOLDING));
            // A Revoke of this very turn may have overtaken its grant.
            self.is_warned = cx.in_disorder(cx.legs[self.key].history().latest(Kind::Revoke).at);
            self.revocation = None;
            self.ledger.discharge(|omission, _| matches!(omission, Omission::MissingRelease | Omission::MissingRevoke));
            self.talk.on_new_burst();
        }
        // A Release that has crossed it now finds the server in another state.
        self.ledger.narrow(Omission::UnansweredRelease, client::MACHINE.stoppers(timer_of(Kind::Release)));
        self.permission.on_answer();
        self.restart_talk_time();
        if message.indicates(indicator::DUAL_FLOOR) {
            self.permission.on_dual(if is_again { DualPart::Overridden } else { DualPart::Overriding });
        }
        let repeat = (before.is_within(HOLDING) || !before.may_be(HOLDING)).then_some(is_again);
        Step { repeat, is_news: !is_again, may_be_renewal, ..step }
    }

    /// A Revoke has found the participant in these states. One that has not taken up its grant has no procedure for it.
    fn on_revoke(&mut self, cx: &mut Context<'_>, (found_in, has_talked): (States, bool), starts_t3: bool) {
        let is_first = !std::mem::replace(&mut self.is_warned, true);
        let may_discard =
            !has_talked && self.participant_states().lossless() & (OFFERED | QUEUED | PENDING_REQUEST) != 0;
        if may_discard
            || self.permission.has_just_released(cx)
            || self.revocation.is_some()
            || !has_talked && found_in & TALKING == 0
        {
            return;
        }
        let revocation =
            Revocation::new(cx, starts_t3 && is_first, self.permission.turn().and_then(|turn| turn.reaction));
        let sends = client::MACHINE.step(client::HAS_PERMISSION, Event::Receive(Kind::Revoke), Facts::NONE);
        let duty = Duty::new(Omission::MissingRelease, Side::Client, cx.now, revocation.deadline(cx));
        let duty = duty.met_by(sends.map_or(Kinds::NONE, |row| Kinds::of(row.sends)));
        self.owe(cx, duty.found_in(found_in, if has_talked { 0 } else { found_in & !TALKING }));
        self.revocation = Some(revocation);
    }

    /// A look at its RTP. Unless that is `sure` to be its own, only the timeline goes by it.
    pub fn on_speech(&mut self, cx: &mut Context<'_>, sure: bool) {
        let (key, leg) = (self.key, &cx.legs[self.key]);
        let speech = leg.uplink_rtp();
        if !sure {
            self.permission.on_unsure_speech();
            return self.course.iter_mut().filter(|_| self.permission.turn().is_some()).for_each(|it| it.on_speech(cx));
        }
        if speech.first().frame == cx.now.frame {
            self.check_silence(cx);
            self.talk.on_new_burst();
            if cx.now.at - speech.before(cx.now).at >= BETWEEN_CALLS && leg.may_end_unseen() {
                self.restart_talk_time();
            }
        }
        if self.permission.has_just_released(cx) {
            return;
        }
        // A talker discards an Idle or Taken (6.2.4.1), and follows its machine if it goes on.
        let has_been_granted = self.view.may_be(HOLDING) || self.permission.ended_at().is_some() || self.is_warned;
        let is_allowed = self.participant_states().can_send(None) || !leg.history().has_sent(Side::Server);
        if !is_allowed || !has_been_granted {
            self.talk.on_stray(cx, key, &self.permission, self.participant.belief(), self.known_since);
        }
        if self.is_intruder(cx) && !self.is_warned {
            self.talk.rebuke(cx, key, self.view, &self.permission).into_iter().for_each(|duty| self.owe(cx, duty));
        }
        if !is_allowed {
            return;
        }
        if speech.is_proven() {
            let follows_grant = self.permission.turn().is_some_and(|turn| cx.in_flight(turn.renewed_at));
            self.participant.speak(cx, key, &mut self.ledger, follows_grant);
            self.repeats.on_speech();
        }
        self.course.iter_mut().for_each(|course| course.on_speech(cx));
        if let Some(revocation) = &mut self.revocation {
            return revocation.check(cx, key, false);
        }
        if !self.view.may_be(HOLDING) {
            // Only this RTP shows that an earlier Revoke concerned it.
            self.revocation = self.is_warned.then(|| Revocation::new(cx, false, None));
            return;
        }
        if self.permission.on_speech(cx, key) {
            cx.passed(&[Rule::MediaWithoutFloor]);
        }
        self.talk.on_rightful(cx, key, &self.permission);
        if let Some(due) = talk::revoke_due(cx, &self.permission)
            .filter(|_| self.holds_floor() && !self.ledger.owes(Omission::TalkTimeExceeded))
        {
            self.owe(
                cx,
                Duty::new(Omission::TalkTimeExceeded, Side::Server, cx.now, due).met_by(Kinds::of(&[Kind::Revoke])),
            );
        }
    }

    /// Gives the time of a grant in SDP that starts a turn.
    pub fn on_negotiation(&mut self, cx: &mut Context<'_>, negotiation: Negotiation) -> Option<Stamp> {
        let at_start = |may_ask| NO_PERMISSION | if may_ask { PENDING_REQUEST } else { 0 };
        match negotiation {
            Negotiation::ImplicitRequest => {
                self.participant.requests_implicitly(cx.now.at);
                self.permission.on_settled(RequestStatus::Asking(None));
                self.permission.on_question(cx);
            }
            // What comes ahead of the 200 OK is stored, and then meets the first state (6.2.4.2.2).
            Negotiation::Offered { may_ask, may_be_granted } => {
                let by_answer = if may_be_granted { client::HAS_PERMISSION } else { 0 };
                self.participant.start_in(at_start(may_ask) | by_answer, cx.now.at);
            }
            // An originator now acts on what it has stored; an invited client had no instance.
            Negotiation::Answered { originating } => {
                let due = cx.now.at + cx.settings.answer_timeout;
                self.ledger.start_clock(due, if originating { 0 } else { client::START_STOP });
                self.wake(cx, due);
                self.course.iter_mut().for_each(|course| course.on_answered(cx));
            }
            Negotiation::Accepted(stamp) => self.owe_in_arrears(cx, answers::to_implicit_request(cx, stamp)),
            Negotiation::SetUp { stamp, originating, may_ask, implicit, granted, untouched } => {
                if untouched {
                    self.participant
                        .start_in(if granted { client::HAS_PERMISSION } else { at_start(may_ask) }, stamp.at);
                    self.view = ServerStates::of(if granted { PERMITTED } else { towards::IDLE | towards::TAKEN });
                    self.permission.on_settled(if may_ask {
                        RequestStatus::Asking(None)
                    } else {
                        RequestStatus::Nothing(LONG_AGO)
                    });
                }
                self.course.iter_mut().for_each(|course| course.on_set_up(cx, stamp, originating, implicit, granted));
                if granted && self.permission.turn().is_none() && self.permission.withdrawn().is_none() {
                    let (sure, open) = (Facts::NONE, Facts::of(Guard::Implicit));
                    let delivery = Delivery { kind: Kind::Granted, optional: true, sure, open };
                    self.participant.may_receive(cx, &mut self.ledger, delivery);
                    self.view.add(PERMITTED);
                    self.permission.on_grant(cx, self.key, stamp, 0, true);
                    return Some(stamp);
                }
            }
        }
        None
    }

    /// A message that some receivers would take for this `kind`, and others not.
    pub fn on_garbled(&mut self, cx: &mut Context<'_>, from: Side, kind: Kind) {
        self.meet(cx, from, kind, true);
        self.acks.on_asked(cx, from.other(), kind, &[]);
        self.ledger
            .discharge(|omission, by| kind == Kind::Ack && by == from && matches!(omission, Omission::MissingAck(_)));
        self.forget_states(cx);
    }

    /// Something has happened that the capture does not show.
    pub fn on_unseen(&mut self, cx: &mut Context<'_>) {
        self.settle(cx, |_| Some(DutyEnding::Lost));
        self.forget_states(cx);
    }

    fn forget_states(&mut self, cx: &Context<'_>) {
        (self.participant, self.view, self.permission) =
            (Participant::unknown(cx.now.at), ServerStates::UNKNOWN, GrantStatus::default());
        (self.revocation, self.is_warned, self.known_since) = (None, false, cx.now.at);
        self.repeats.forget();
        self.ledger.follow_alibis(|_| client::ACTIVE);
        self.ledger.discharge(|omission, _| {
            matches!(omission, Omission::MissingRelease | Omission::TalkTimeExceeded | Omission::MissingRevoke)
        });
    }

    /// The call ends for this participant. Only the messages of a pre-established session outlive that.
    pub fn on_end(&mut self, cx: &mut Context<'_>) {
        self.revocation.iter_mut().for_each(|revocation| revocation.check(cx, self.key, true));
        self.settle(cx, |omission| match omission {
            Omission::MissingAck(Kind::Connect | Kind::Disconnect) | Omission::MissingDisconnect => None,
            _ => Some(DutyEnding::EndedEarly),
        });
        self.course.iter_mut().for_each(|course| course.on_end(cx));
        self.forget_states(cx);
    }

    pub fn on_close(&mut self, cx: &mut Context<'_>) {
        self.revocation.iter_mut().for_each(|revocation| revocation.check(cx, self.key, true));
        self.settle(cx, |_| Some(DutyEnding::EndedEarly));
        self.course.iter_mut().for_each(|course| _ = course.on_time(cx));
    }

    pub fn on_alarm(&mut self, cx: &mut Context<'_>, at: Nanos) {
        if !self.alarm.rings(at) {
            return;
        }
        self.settle(cx, |_| None);
        if self.lingers_until.take_if(|until| cx.now.at > *until).is_some() {
            self.view.rule_out(HOLDING);
        }
        let next_step = self.course.as_mut().map_or(NEVER, |course| course.on_time(cx));
        self.wake(cx, self.ledger.next_due().min(self.lingers_until.unwrap_or(NEVER)).min(next_step));
    }

    /// Hands over what is overdue, and what `cut` ends before that.
    fn settle(&mut self, cx: &mut Context<'_>, cut: impl Fn(Omission) -> Option<DutyEnding>) {
        while let Some(unmet) = self.ledger.settle(cx.now.at, &cut) {
            self.on_debt(cx, unmet);
        }
    }

    fn on_debt(&mut self, cx: &mut Context<'_>, unmet: UnmetDuty) {
        let holds_floor = self.holds_floor();
        match (unmet.omission, &mut self.revocation) {
            (Omission::TalkTimeExceeded, _) if unmet.ending == DutyEnding::Overdue && holds_floor => {
                talk::on_revoke_overdue(cx, self.key, &mut self.permission);
            }
            (Omission::TalkTimeExceeded, _) => {}
            (Omission::MissingRelease, Some(revocation)) => {
                revocation.check(cx, self.key, false);
                if !revocation.is_reported() {
                    cx.suspect(Suspicion::of_unmet_duty(cx.legs, self.key, unmet));
                }
            }
            _ => cx.suspect(Suspicion::of_unmet_duty(cx.legs, self.key, unmet)),
        }
    }
}
