//! A message to a participant: what it does there, and what it shows of the server's state.

use super::acks::excuse;
use super::attempts::Attempt;
use super::belief::{Delivery, TALKING};
use super::hold::{Queued, Want};
use super::leg::{BETWEEN_CALLS, Leg, Proof, Side};
use super::sequence::{FIRST_NUMBERS, Talker};
use super::settings::REPEAT_SPAN;
use super::{Context, What};
use crate::capture::time::LONG_AGO;
use crate::machine::{Event, Facts, Guard, Row, States, towards};
use crate::wire::{Kind, Message, NOT_QUEUED, cause, field, indicator};

/// A sequence number that rises by more may be of another counter.
const MAX_STEP: u16 = 64;

/// What a message for many says of the server's machine towards one of them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overheard {
    /// It was for this participant too. A Taken `about_another` is known not to name it.
    Surely { about_another: bool },
    /// It may have been for another call, so it adds to what is possible and rules nothing out.
    Perhaps,
    /// It has been overtaken, and says nothing.
    Late,
}

/// The states that the server's machine can be in after sending; empty if it cannot send that.
#[inline(always)]
fn view_after(view: States, delivery: Delivery, cause: Option<u16>) -> States {
    let (machine, kind) = (&towards::MACHINE, delivery.kind);
    let is_local = kind == Kind::Revoke && cause == Some(cause::REVOKE_NO_PERMISSION);
    let hand_down = |states| machine.outcomes(states, Event::Above(kind), delivery.sure, delivery.open);
    let handed_down = hand_down(view);
    // In these states it can only be the machine's own message.
    let own = if is_local { view } else { handed_down.discarding };
    if own == 0 {
        return handed_down.after & towards::ACTIVE;
    }
    let fits = |row: &&Row| kind != Kind::Revoke || cause.is_none() || row.cause.is_some() == is_local;
    machine
        .senders(own, kind)
        .filter(fits)
        .fold(hand_down(view & !own).after, |after, row| after | row.next(own & row.from))
        & towards::ACTIVE
}

impl Leg {
    /// Which guards a message to the participant makes true, and which it leaves open.
    #[inline(always)]
    pub fn delivery(&self, cx: &Context<'_>, message: &Message<'_>) -> Delivery {
        let unsure = !message.is_whole();
        let (dual, multi) = (message.indicates(indicator::DUAL_FLOOR), message.indicates(indicator::MULTI_TALKER));
        let holding = self.hold.released.is_none();
        let mut open = Facts::of(Guard::Legacy)
            .with(Guard::Preemptive, true)
            .with(Guard::Implicit, message.kind == Kind::Granted && !self.awaits_grant(cx));
        open = open
            .with(
                Guard::Dual,
                dual || unsure || self.hold.dual || self.hears_dual && (self.hold.granted.is_none() || !holding),
            )
            .with(Guard::Multi, unsure || message.has(field::GRANTED_USERS));
        let sure =
            Facts::NONE.with(Guard::Dual, dual && message.kind == Kind::Taken && holding && !self.hold.overriding);
        open = open.with(Guard::Multi, multi);
        // Sources differ on whom such a message names, and how.
        open = open.with(Guard::ForMe, matches!(message.kind, Kind::ReleaseMulti | Kind::QueuedRequests));
        Delivery {
            kind: message.kind,
            optional: false,
            sure: sure.with(Guard::Multi, multi && holding && self.lists_me(message)),
            open,
        }
    }

    /// Whether a Floor Taken has this participant among its talkers.
    fn lists_me(&self, message: &Message<'_>) -> bool {
        let list = message.field(field::GRANTED_USERS).zip(self.user.as_ref());
        list.is_some_and(|(list, user)| memchr::memmem::find(list, &user.id).is_some())
    }

    /// A message to the participant. A `late` one has been overtaken and says nothing of the server's state.
    /// Says whether it is news to the call.
    #[inline(always)]
    pub fn downlink(&mut self, cx: &mut Context<'_>, message: &Message<'_>, late: bool) -> bool {
        let (kind, now, cause) = (message.kind, cx.now, message.number(field::CAUSE));
        let is_notice = kind.is_notice();
        self.hold.dual &= !(is_notice && self.hold.released.is_some_and(|released| !cx.in_flight(released.at)));
        let delivery = self.delivery(cx, message);
        if !is_notice
            && (!self.is_tagged() && (self.may_listen_to_mbms(cx) || cx.mbms_at > self.notice_at)
                || self.has_stand_in(cx))
        {
            self.allow_for_mbms(cx, delivery);
        }
        if self.is_tagged() {
            self.allow_for_relay(cx, delivery);
        }
        self.receive(cx, delivery);
        let was_repeated = self.attempt.as_ref().is_some_and(Attempt::is_repeated);
        self.answer_attempt(
            cx,
            kind,
            kind == Kind::Revoke && cause.is_none_or(|cause| cause == cause::REVOKE_NO_PERMISSION),
        );
        self.tell_of_downlink(cx, message, late);
        if late {
            return false;
        }
        if is_notice {
            self.notice_at = now.at;
            self.taken_at = if kind == Kind::Taken { now.at } else { self.taken_at };
        }
        if self.holds_floor() {
            self.check_silence(
                cx,
                kind == Kind::Granted
                    || message
                        .number(field::SEQUENCE)
                        .is_some_and(|number| self.sequence.last_step() > MAX_STEP || number <= FIRST_NUMBERS),
            );
        }
        let before = self.view;
        self.step_view(cx, delivery, cause);
        self.hears_dual = message.indicates(indicator::DUAL_FLOOR) || self.hears_dual && kind != Kind::Idle;
        self.talks_dual |= message.indicates(indicator::DUAL_FLOOR) && self.belief.lossless & TALKING != 0;
        match kind {
            Kind::Granted => return self.granted(cx, message, before),
            Kind::Revoke => self
                .on_revoke(cx, cause != Some(cause::REVOKE_NO_PERMISSION) && !message.indicates(indicator::DUAL_FLOOR)),
            Kind::Deny | Kind::QueuedRequests => {
                (self.hold.queued, self.hold.asked_at) = (None, None);
                self.hold.want = match kind {
                    // The first send may have pre-empted, and be waiting for the floor.
                    Kind::Deny if was_repeated => Want::Unknown,
                    // A repeat of the request may still be on its way.
                    Kind::Deny => Want::No(now.at),
                    _ => self.hold.want,
                };
            }
            Kind::PositionInfo => self.queued(cx, message),
            Kind::Idle if self.view & towards::IDLE != 0 && !message.indicates(indicator::DUAL_FLOOR) => {
                self.hold.queued = None;
                if self.hold.want == Want::Unknown && now.at > cx.settings.in_flight {
                    self.hold.want = Want::No(LONG_AGO);
                }
                let asked_at = self.hold.asked_at.unwrap_or(self.known_since).max(self.ends[Side::Client].last_at);
                if self.hold.want == Want::Yes && self.attempt.is_none() && now.at - asked_at > REPEAT_SPAN {
                    self.hold.want = Want::No(now.at);
                }
            }
            _ => {}
        }
        // A dual floor's Taken may be older than the Revoke, and does not show the end of T3.
        self.hold.has_grace &= !message.indicates(indicator::DUAL_FLOOR);
        if message.indicates(indicator::DUAL_FLOOR) && self.view & towards::HOLDING != 0 {
            self.hold.dual = true;
            self.restart_talk_time();
        }
        true
    }

    /// Before `next` the participant may have had notices on a subchannel that the capture does not show.
    #[cold]
    fn allow_for_mbms(&mut self, cx: &Context<'_>, next: Delivery) {
        self.may_receive(cx, Delivery { kind: Kind::Taken, ..next });
        if cx.mbms_at != LONG_AGO || self.has_stand_in(cx) {
            self.may_receive(cx, Delivery { kind: Kind::Idle, ..next });
        }
    }

    /// What a non-controlling function may have done by itself before `next`.
    #[cold]
    fn allow_for_relay(&mut self, cx: &Context<'_>, next: Delivery) {
        if self.belief.lossless & TALKING != 0 {
            // It revokes when RTP is ahead of the grant (6.5.5.3.9).
            self.may_receive(cx, Delivery { kind: Kind::Revoke, ..next });
        }
        if self.hold.withdrawn.is_some() && self.hold.released.is_none() {
            // Then it also keeps the next Release to itself (6.5.5.3.10).
            self.belief.releases_unseen();
        }
    }

    #[inline(never)]
    fn may_receive(&mut self, cx: &Context<'_>, delivery: Delivery) {
        self.receive(cx, Delivery { optional: true, ..delivery });
    }

    #[inline(always)]
    pub fn receive(&mut self, cx: &Context<'_>, delivery: Delivery) {
        self.alibis_receive(delivery, cx.now.at);
        // What is only overheard asks this participant for no Ack.
        let frame = if delivery.optional { 0 } else { cx.now.frame };
        self.belief
            .deliver((frame, cx.now.at), delivery, cx.settings, |frame, states| excuse(&mut self.asked, frame, states));
    }

    /// An Idle, Taken or Release Multi Talker for many, that may have reached this participant by another way.
    pub fn overhear(&mut self, cx: &mut Context<'_>, message: &Message<'_>, how: Overheard) {
        let delivery = self.delivery(cx, message);
        self.note_pause(cx);
        self.may_receive(cx, delivery);
        self.answer_attempt(cx, message.kind, false);
        self.tell_of_downlink(cx, message, how == Overheard::Late);
        self.active_at = cx.now.at;
        // A talker is not told of itself. If its hold may be over already, the talker is a namesake.
        let may_be_own = message.kind == Kind::Taken
            && how != (Overheard::Surely { about_another: true })
            && self.hold.granted.is_some()
            && !self.as_talker().differs(Talker::of(message));
        match how {
            Overheard::Late => return,
            _ if may_be_own => self.view |= view_after(self.view & !towards::HOLDING, delivery, None),
            Overheard::Perhaps => self.view |= view_after(self.view, delivery, None),
            Overheard::Surely { .. } => self.step_view(cx, delivery, None),
        }
        if how != Overheard::Perhaps {
            self.notice_at = cx.now.at;
        }
    }

    /// Follows the server's machine through a message that it sends.
    #[inline(always)]
    fn step_view(&mut self, cx: &mut Context<'_>, delivery: Delivery, cause: Option<u16>) {
        let (before, kind) = (self.view, delivery.kind);
        // On a dual floor a Release ends the hold by itself (6.3.5.5.3), at any time after it has passed.
        let has_left = (self.hold.released.is_some() || cx.in_flight(self.known_since))
            && before & towards::HOLDING != 0
            && (self.hold.dual || self.hears_dual);
        let before = before | if has_left { towards::TAKEN } else { 0 };
        if before & towards::SENDS_MEDIA != 0 && before != towards::ACTIVE {
            self.unreachable_at = cx.now.at;
        }
        self.view = view_after(before, delivery, cause);
        if self.view == 0 {
            self.step_view_off_the_table(cx, before, delivery, cause);
        }
        if self.hold.released.is_none()
            && self.hold.granted.is_some_and(|granted| cx.now.at - granted.at <= cx.settings.disorder())
        {
            // It may be older than the grant, and have been overtaken.
            self.view |= if kind == Kind::Revoke { 0 } else { before & towards::PERMITTED };
        }
        if before & towards::HOLDING != 0 && self.view & !towards::HOLDING != 0 && !self.parked.is_empty() {
            self.on_notice_to_holder(cx, kind);
        }
        if before & towards::HOLDING != 0 && self.view & towards::HOLDING == 0 {
            self.on_withdrawal(cx, kind, before == towards::PERMITTED);
        }
    }

    /// The server has sent what none of the states `before` lets it send.
    #[cold]
    fn step_view_off_the_table(
        &mut self,
        cx: &mut Context<'_>,
        before: States,
        delivery: Delivery,
        cause: Option<u16>,
    ) {
        let kind = delivery.kind;
        let trails = self.hold.ended_at.is_some_and(|at| cx.now.at - at < cx.settings.answer_timeout)
            || cx.in_flight(self.notice_at);
        if kind == Kind::Revoke
            && before & towards::HOLDING == 0
            && !trails
            && self.hold.revoked.is_none()
            && self.hold.want != Want::Yes
            && !self.ends[Side::Server].is_relay
        {
            let anomaly = self.blame(Side::Server, What::IllegalSend(kind), cx.now).in_state(&towards::MACHINE, before);
            let is_sure = !(self.sequence.paused && self.may_end_unseen());
            self.park(
                cx,
                anomaly.unless_lost(),
                if is_sure { Proof::Time(cx.now.at + cx.settings.disorder()) } else { Proof::SameCall },
            );
        }
        // The tables are partial: what else does not fit teaches nothing.
        let from_anywhere = view_after(towards::ACTIVE, delivery, cause);
        self.view = if kind == Kind::Granted {
            from_anywhere
        } else if kind == Kind::Revoke {
            before | from_anywhere
        } else {
            before
        };
    }

    fn granted(&mut self, cx: &mut Context<'_>, message: &Message<'_>, before: States) -> bool {
        let is_just_withdrawn = self.hold.released.is_none()
            && self.hold.withdrawn.is_some_and(|it| cx.now.at - it.at <= cx.settings.disorder());
        if is_just_withdrawn && self.hold.want != Want::Yes {
            // A repeat, which the end of the hold has overtaken.
            self.view |= before;
            return false;
        }
        // A Revoke may have overtaken it.
        self.parked.retain(|(it, _)| {
            it.what != What::IllegalSend(Kind::Revoke) || cx.now.at - it.stamp.at > cx.settings.disorder()
        });
        let again = before & !towards::HOLDING == 0
            && !self.hold.superseded
            && (self.hold.released.is_none() || self.hold.want != Want::Yes);
        let may_hold =
            before & towards::HOLDING != 0 && (self.hold.granted.is_some() || before & !towards::HOLDING == 0);
        if matches!(self.hold.want, Want::No(at) if !cx.in_flight(at)) && !may_hold {
            let anomaly = self.blame(Side::Server, What::UnsolicitedGrant, cx.now).in_state(&towards::MACHINE, before);
            // The capture may lack the direction of the requests.
            let proof = Proof::Present { side: Side::Client, after: LONG_AGO, repeated: true };
            let may_open_call = self.sequence.paused && self.may_end_unseen() && self.two_way;
            self.park(cx, anomaly.unless_lost(), if may_open_call { Proof::SameCall } else { proof });
        }
        // An implicit request opens many a call.
        let is_late = !again || cx.now.at - self.hold.renewed_at >= BETWEEN_CALLS;
        if self.sequence.paused && self.hold.want != Want::Yes && is_late {
            self.sequence.may_restart = true;
            self.parked.retain(|(_, proof)| !matches!(proof, Proof::GoesOn { .. }));
        }
        let may_be_repeat = before & towards::HOLDING != 0 && self.hold.granted.is_some();
        self.on_grant(cx, cx.now, message.number(field::DURATION).unwrap_or(0), again);
        self.hold.may_be_repeat = may_be_repeat;
        self.hold.may_be_old |= before & towards::HOLDING != 0 && before & !towards::HOLDING != 0;
        if message.indicates(indicator::DUAL_FLOOR) {
            (self.hold.dual, self.hold.overriding) = (true, self.hold.overriding || !again);
        }
        !again
    }

    fn queued(&mut self, cx: &mut Context<'_>, message: &Message<'_>) {
        let info = message.number(field::QUEUE_INFO).map(u16::to_be_bytes);
        let [position, priority] = info.unwrap_or([0; 2]);
        if position == NOT_QUEUED {
            self.hold.queued = None;
        } else if !matches!(self.hold.want, Want::No(at) if cx.in_flight(at)) {
            // Unless it has crossed a Release.
            let first = self.hold.queued.is_none();
            let queued = self.hold.queued.get_or_insert(Queued {
                since: cx.now,
                priority,
                entry: position,
                first_position: position,
            });
            (queued.priority, queued.first_position) = (priority, queued.first_position.min(position));
            self.hold.want = Want::Yes;
            if first && info.is_some() {
                self.check_queueing(cx);
            }
        }
    }
}
