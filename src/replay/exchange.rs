//! One message on an on-network leg, from finding its leg to stepping both ends.

use super::acks::excuse;
use super::belief::{Delivery, TALKING};
use super::hold::{Queued, Want};
use super::leg::{ENDED_UNSEEN, Leg, Proof, Side};
use super::sequence::{FIRST_NUMBERS, Numbered, Order, Talker, digest};
use super::{Context, LegKey, Place, Replay, Role, What};
use crate::capture::Datagram;
use crate::capture::time::{LONG_AGO, Nanos, SECOND};
use crate::machine::{Event, Facts, Guard, Machine, Row, States, Timer, mbms, participant, towards};
use crate::wire::{Kind, Message, Protocol, Sender, Visibility, cause, field, indicator};

/// A pause in which one call can end and another start on its ports.
const BETWEEN_CALLS: Nanos = 3 * SECOND;
/// A sequence number that rises by more may be of another counter.
const MAX_STEP: u16 = 64;
const NOT_QUEUED: u8 = 254;

impl Replay<'_> {
    /// `None` if a limit keeps the message from being followed.
    #[inline]
    pub(super) fn on_network(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, sound: bool) -> Option<Place> {
        let (mut key, mut from) = self.locate(datagram, message)?;
        let leg = &mut self.legs[key];
        if message.visibility == Visibility::Encrypted && !std::mem::replace(&mut leg.opaque, true) {
            let what = What::Encrypted { keys_tried: self.cx.settings.keys.len() };
            self.cx.observer.anomaly(leg.blame(from, what, self.cx.now));
        }
        if !sound || message.kind == Kind::Unknown {
            // Receivers differ in what they make of it, so nothing that follows from it is blamed.
            let leg = &mut self.legs[key];
            leg.forget(self.cx.now.at);
            leg.active_at = self.cx.now.at;
            return Some(leg.place(from, None));
        }
        if self.legs[key].may_be_off_network && self.turns_off_network(key, from, datagram, message) {
            return self.off_network(datagram, message, sound);
        }
        let (sender, leg) = (message.kind.spec().sender, &mut self.legs[key]);
        if sender == Sender::Either || (sender == Sender::Client) == (from == Side::Client) {
            leg.votes = leg.votes.saturating_add(i32::from(sender != Sender::Either));
        } else if let Some(exchanged) = self.against_direction(key, from, message.kind) {
            (key, from) = (exchanged, from.other());
        } else {
            return self.legs.get(key).map(|leg| leg.place(from, None));
        }
        if self.relays.any() || message.has(field::TRACK_INFO) || self.legs[key].relayed.tags_seen {
            key = self.through_relay(key, from, message)?;
        }
        key = self.current_call(key, from, message)?;
        let repeat = if self.legs[key].ended.is_some() && message.protocol == Protocol::Floor {
            self.legs[key].after_release(&mut self.cx, from, message.kind);
            None
        } else {
            self.exchange(key, from, message)
        };
        let leg = &mut self.legs[key];
        #[cfg(test)]
        if leg.ssrc_changes < 2 && self.cx.now.at - leg.ssrc_changed_at > 10 * SECOND {
            self.cx.observer.belief(self.cx.now, leg.client(), [leg.belief.possible(), leg.view]);
        }
        if !leg.parked.is_empty() {
            leg.prove(&mut self.cx);
        }
        Some(leg.place(from, repeat))
    }

    /// A message of the other end's. Gives a new leg if it was the first guess at the ends that was wrong.
    #[cold]
    fn against_direction(&mut self, key: LegKey, from: Side, kind: Kind) -> Option<LegKey> {
        let (leg, now) = (&mut self.legs[key], self.cx.now);
        let contradicted = leg.parked.iter().any(|(_, proof)| *proof == Proof::Direction);
        if leg.votes > 1 || leg.votes == 1 && !contradicted {
            let anomaly = leg.blame(from, What::WrongDirection(kind), now);
            leg.park(&mut self.cx, anomaly, Proof::Direction);
            return None;
        }
        let outvoted =
            [Side::Client, Side::Server].into_iter().find(|&side| leg.ends[side].has_sent() && leg.votes == 1);
        let first = outvoted.map(|side| (side.other(), leg.ends[side].run_of.0, self.roster.get(leg.id).first));
        leg.parked.clear();
        leg.forget(now.at);
        let key = self.reopen(key, true)?;
        let leg = &mut self.legs[key];
        leg.votes = if contradicted { 2 } else { 1 };
        if let Some((side, kind, stamp)) = first {
            leg.report(&mut self.cx, leg.blame(side, What::WrongDirection(kind), stamp));
        }
        Some(key)
    }

    /// The leg that the message belongs to: a new one if it opens another call on these ports.
    #[inline]
    fn current_call(&mut self, key: LegKey, from: Side, message: &Message<'_>) -> Option<LegKey> {
        if self.legs[key].ended.is_some() || message.protocol == Protocol::Session {
            return self.call_bounded_by_signalling(key, from, message);
        }
        let (leg, cx) = (&mut self.legs[key], &self.cx);
        leg.note_pause(cx);
        if leg.sequence.paused && leg.may_end_unseen() && self.calls[leg.call].over {
            leg.parked.retain(|(_, proof)| *proof != Proof::SameCall);
            return self.reopen(key, false);
        }
        let end = &mut leg.ends[from];
        // Between servers the header may have the SSRC of whoever the message is about.
        if end.ssrc.is_some_and(|ssrc| ssrc != message.ssrc) && !leg.relayed.tags_seen && leg.relayed.trunk.is_none() {
            end.ssrc = None;
            let is_recent = cx.now.at - leg.ssrc_changed_at < cx.settings.timer(Timer::T4);
            let is_sudden = cx.now.at - end.last_at < BETWEEN_CALLS || leg.ssrc_changes > 0;
            (leg.ssrc_changes, leg.ssrc_changed_at) =
                (if is_recent { leg.ssrc_changes } else { 0 } + u32::from(is_sudden), cx.now.at);
            leg.sequence.may_restart |= from == Side::Server;
            leg.forget(cx.now.at);
            self.doubt_membership(key);
        }
        let (leg, cx) = (&mut self.legs[key], &self.cx);
        let (Some(number), Some(latest)) = (message.number(field::SEQUENCE), leg.sequence.latest()) else {
            return Some(key);
        };
        if from == Side::Client || mbms::is_ahead(number, latest.number) {
            return Some(key);
        }
        let order = leg
            .sequence
            .order(&Numbered::new(number, message.kind, Talker::of(message), cx.now), cx.settings.in_flight);
        let restarted = latest.frame < self.directory.continuous_since
            || (leg.may_end_unseen() || leg.sequence.may_restart) && leg.sequence.looks_restarted(number);
        if !restarted || order == Order::Repeat && !leg.sequence.may_restart {
            return Some(key);
        }
        if leg.ssrc_changes > 1 {
            leg.sequence = Default::default();
            return Some(key);
        }
        self.calls[leg.call].over |= leg.sure;
        // What looked like a fault after the pause was the start of this call.
        leg.parked.retain(|(_, proof)| *proof != Proof::SameCall);
        let changes = (leg.ssrc_changes, if leg.ssrc_changes > 0 { leg.ssrc_changed_at } else { LONG_AGO });
        let key = self.reopen(key, false)?;
        let leg = &mut self.legs[key];
        (leg.ssrc_changes, leg.ssrc_changed_at) = changes;
        Some(key)
    }

    /// Steps the leg and its call. Says whether the message is a repeat, if that is known.
    #[inline]
    fn exchange(&mut self, key: LegKey, from: Side, message: &Message<'_>) -> Option<bool> {
        let (leg, now) = (&mut self.legs[key], self.cx.now);
        if !leg.ends[from].has_sent() {
            self.directory.saw_message(leg.server().host, from);
            leg.two_way |= leg.ends[from.other()].has_sent();
        }
        (leg.active_at, leg.ends[from].last_at, leg.hold.media.cleared_until) = (now.at, now.at, LONG_AGO);
        leg.needs_answers |= message.ack
            || matches!(
                message.kind,
                Kind::Request | Kind::Release | Kind::Granted | Kind::Revoke | Kind::Deny | Kind::PositionInfo
            );
        if leg.ends[from].ssrc.replace(message.ssrc).is_none() && from == Side::Client {
            if leg.terms.is_none()
                && !leg.is_tagged()
                && leg.granted_ssrc.is_some_and(|granted| granted != message.ssrc)
            {
                // As under `mc_floor_ssrc`, where the grant may have been another call's.
                leg.ssrc_changed_at = now.at;
            }
            self.learn_ssrc(key, Some(message.ssrc));
        }
        let (leg, cx) = (&mut self.legs[key], &mut self.cx);
        let talker = if message.kind == Kind::Taken { Talker::of(message) } else { Talker::default() };
        if matches!(message.kind, Kind::Ack | Kind::SessionAck) {
            leg.on_ack(cx, from, message);
            leg.tell_of_session(cx, message);
            return Some(false);
        }
        let in_run = leg.count_run(cx, from, message, talker);
        if message.ack {
            leg.ask(cx, message.kind, from.other());
        }
        if message.protocol == Protocol::Session {
            leg.on_session(cx, message);
            return Some(in_run);
        }
        if from == Side::Client {
            let repeat = leg.uplink(cx, message);
            self.client_spoke(key, message.kind);
            return Some(repeat);
        }
        let order = leg.check_sequence(cx, message, talker);
        let (before, was_queued) = (leg.view, leg.hold.queued);
        let news = leg.downlink(cx, message, matches!(order, Order::Overtaken | Order::OldRepeat));
        if news && order != Order::Repeat && leg.ssrc_changes < 2 {
            self.server_spoke(key, message, talker, was_queued);
        }
        match message.kind {
            Kind::Granted if before & towards::HOLDING != 0 && before & !towards::HOLDING != 0 => None,
            Kind::Granted => Some(!news),
            Kind::Revoke | Kind::Idle => Some(in_run),
            _ => Some(matches!(order, Order::Repeat | Order::OldRepeat)),
        }
    }
}

/// The states that the server's machine can be in after sending; empty if it cannot send that.
#[inline]
fn view_after(view: States, delivery: Delivery, cause: Option<u16>) -> States {
    let machine = &towards::MACHINE;
    let mut after = 0;
    for state in Machine::each(view) {
        let event = Event::Above(delivery.kind);
        let handed_down = machine.outcomes(state, event, delivery.sure, delivery.open);
        let is_local = delivery.kind == Kind::Revoke && cause == Some(cause::REVOKE_NO_PERMISSION);
        if handed_down.discarding == 0 && !is_local {
            after |= handed_down.after;
            continue;
        }
        let fits = |row: &&Row| delivery.kind != Kind::Revoke || cause.is_none() || row.cause.is_some() == is_local;
        after |= machine.senders(state, delivery.kind).filter(fits).fold(0, |after, row| after | row.next(state));
    }
    after & towards::ACTIVE
}

impl Leg {
    /// No SIP dialog in the capture bounds its call.
    pub fn may_end_unseen(&self) -> bool {
        self.terms.is_none() || self.session.is_some()
    }

    /// After a long silence the call may have ended unseen, and this packet may be of another.
    #[inline]
    pub fn note_pause(&mut self, cx: &Context<'_>) {
        let pause = cx.now.at - self.active_at;
        if pause < BETWEEN_CALLS {
            return;
        }
        self.sequence.paused = true;
        if pause >= cx.settings.timer(Timer::T4) && self.may_end_unseen() {
            self.sequence.may_restart = true;
            // A holder is the exception: its silence is what `floor-not-freed` is about.
            if !self.holds_floor() {
                self.forget(cx.now.at);
            }
            for (anomaly, _) in &mut self.parked {
                anomaly.doubt = Some(ENDED_UNSEEN);
            }
        }
    }

    /// Counts like messages in a row, and holds the server's to the limits that the user has stated.
    #[inline]
    fn count_run(&mut self, cx: &mut Context<'_>, from: Side, message: &Message<'_>, talker: Talker) -> bool {
        if from == Side::Client {
            // What follows is an answer, not a timer's repeat.
            self.ends[Side::Server].run_len = 0;
        }
        let end = &mut self.ends[from];
        if end.run_of != (message.kind, talker) {
            (end.run_of, end.run, end.run_len) = ((message.kind, talker), end.run.wrapping_add(1), 1);
            return false;
        }
        end.run_len = end.run_len.saturating_add(1);
        let (timer, spare) = match message.kind {
            Kind::Connect => (Timer::T55, 0),
            Kind::Disconnect => (Timer::T56, 0),
            // With the ack bit, an implementation may send again as often as it likes.
            Kind::Granted if !message.ack => (Timer::T20, 1),
            Kind::Idle if !message.ack => (Timer::T7, 2),
            _ => return true,
        };
        if let Some(limit) = cx.settings.limit(timer).filter(|limit| end.run_len == limit + spare + 1) {
            let anomaly = self.blame(from, What::TooManyRepeats { kind: message.kind, timer, limit }, cx.now);
            self.report(cx, anomaly.unless_lost());
        }
        true
    }

    #[inline]
    fn check_sequence(&mut self, cx: &mut Context<'_>, message: &Message<'_>, talker: Talker) -> Order {
        let Some(number) = message.number(field::SEQUENCE).filter(|_| matches!(message.kind, Kind::Idle | Kind::Taken))
        else {
            return Order::Fresh;
        };
        let new = Numbered::new(number, message.kind, talker, cx.now);
        let mut order = self.sequence.order(&new, cx.settings.in_flight);
        if let Some(&latest) = self.sequence.latest().filter(|_| order != Order::Fresh) {
            // An old message comes again if the network doubles it, or if its Ack is missing.
            let resent = order == Order::OldRepeat && message.ack;
            if resent && !self.may_lack_ack(cx, message.kind) || order == Order::OldRepeat && !resent {
                order = Order::Stale;
            }
            if order == Order::Stale {
                let what = What::StaleSequence { kind: message.kind, number, last: latest.number };
                let anomaly = self.blame(Side::Server, what, cx.now).citing([latest.frame]);
                self.report(
                    cx,
                    if resent
                        || self.sequence.paused
                        || self.session.is_some()
                        || number <= latest.number.wrapping_sub(number)
                    {
                        anomaly.unless_lost()
                    } else {
                        anomaly
                    },
                );
            }
            let (copies, first_copy) = self.sequence.timed_copies;
            self.sequence.record(new, order);
            if copies == 1 && self.sequence.timed_copies.0 == 2 && message.kind == Kind::Idle && !message.ack {
                self.report(
                    cx,
                    self.blame(Side::Server, What::IdleNotRenumbered(number), cx.now)
                        .citing([latest.frame, first_copy]),
                );
            }
        } else {
            self.sequence.record(new, order);
        }
        order
    }

    /// A message from the participant, other than an Ack. Says whether it is a repeat.
    #[inline]
    fn uplink(&mut self, cx: &mut Context<'_>, message: &Message<'_>) -> bool {
        let (kind, now) = (message.kind, cx.now);
        if let Some(user) = message.user.filter(|user| self.user.is_none() && !user.is_empty()) {
            self.user = Some((user.into(), digest(user)));
        }
        self.presume_answer(cx);
        if !matches!(kind, Kind::Request | Kind::Release | Kind::PositionRequest) || self.relayed.tags_seen {
            // Queued Floor Requests may cancel the sender's own request; the rest change no state here.
            self.hold.queued = self.hold.queued.filter(|_| kind != Kind::QueuedRequests);
            return false;
        }
        self.relayed.sent_untagged |= self.ends[Side::Client].role != Role::NonControlling;
        let legal = self.belief.can_send(Some(kind)) || !self.ends[Side::Server].has_sent();
        if !legal {
            self.illegal_send(cx, kind);
        }
        if !legal && kind == Kind::PositionRequest {
            return false;
        }
        self.alibis_send(Some(kind));
        self.belief.send(now.at, Some(kind), cx.settings, |frame, states| excuse(&mut self.asked, frame, states));
        let repeat = self.attempt(cx, kind);
        self.tell_of_uplink(cx, kind);
        if kind == Kind::Release {
            self.on_release(cx);
        } else if kind == Kind::Request {
            let from_holder = self.view & !towards::HOLDING == 0 && self.hold.released.is_none();
            if !repeat && !from_holder && self.hold.queued.is_none() {
                self.hold.asked_at = Some(now.at);
            }
            self.hold.want = Want::Yes;
            self.check_priority(cx, message);
        }
        repeat
    }

    #[cold]
    fn illegal_send(&mut self, cx: &mut Context<'_>, kind: Kind) {
        // The server has procedures for a Request from a holder or a queued user, so the tables may just lack a row.
        let doubt = (kind == Kind::Request).then_some("the available text may lack this procedure");
        if doubt.is_none() || self.belief.lossy & !TALKING == 0 && self.holds_floor() {
            let anomaly = self.blame(Side::Client, What::IllegalSend(kind), cx.now).doubting(doubt);
            let evidence = [self.hold.granted.map_or(0, |stamp| stamp.frame), self.hold.media.last_frame];
            self.report(
                cx,
                anomaly.in_state(&participant::MACHINE, self.belief.lossless).citing(evidence).unless_lost(),
            );
        }
    }

    /// Which guards a message to the participant makes true, and which it leaves open.
    #[inline]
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
        list.is_some_and(|(list, (user, _))| memchr::memmem::find(list, user).is_some())
    }

    /// A message to the participant. A `late` one has been overtaken and says nothing of the server's state.
    /// Says whether it is news to the call.
    #[inline]
    fn downlink(&mut self, cx: &mut Context<'_>, message: &Message<'_>, late: bool) -> bool {
        let (kind, now, cause) = (message.kind, cx.now, message.number(field::CAUSE));
        let is_notice = matches!(kind, Kind::Idle | Kind::Taken);
        self.hold.dual &= !(is_notice && self.hold.released.is_some_and(|released| !cx.in_flight(released.at)));
        let delivery = self.delivery(cx, message);
        if !is_notice
            && (self.may_listen_to_mbms(cx) && !self.is_tagged() || self.ends[Side::Client].role == Role::Participating)
        {
            self.receive(cx, Delivery { kind: Kind::Taken, optional: true, ..delivery });
            if cx.mbms_at != LONG_AGO || self.ends[Side::Client].role == Role::Participating {
                self.receive(cx, Delivery { kind: Kind::Idle, optional: true, ..delivery });
            }
        }
        self.receive(cx, delivery);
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
        self.check_silence(
            cx,
            kind == Kind::Granted
                || message
                    .number(field::SEQUENCE)
                    .is_some_and(|number| self.sequence.last_step() > MAX_STEP || number <= FIRST_NUMBERS),
        );
        let before = self.view;
        self.step_view(cx, delivery, cause);
        self.hears_dual = message.indicates(indicator::DUAL_FLOOR) || self.hears_dual && kind != Kind::Idle;
        match kind {
            Kind::Granted => return self.granted(cx, message, before),
            Kind::Revoke => self
                .on_revoke(cx, cause != Some(cause::REVOKE_NO_PERMISSION) && !message.indicates(indicator::DUAL_FLOOR)),
            Kind::Deny | Kind::QueuedRequests => {
                (self.hold.queued, self.hold.asked_at) = (None, None);
                // A repeat of the request may still be on its way.
                self.hold.want = if kind == Kind::Deny { Want::No(now.at) } else { self.hold.want };
            }
            Kind::PositionInfo => self.queued(cx, message),
            Kind::Idle if self.view & towards::IDLE != 0 && !message.indicates(indicator::DUAL_FLOOR) => {
                self.hold.queued = None;
                if self.hold.want == Want::Unknown && now.at > cx.settings.in_flight {
                    self.hold.want = Want::No(LONG_AGO);
                }
            }
            _ => {}
        }
        if message.indicates(indicator::DUAL_FLOOR) && self.view & towards::HOLDING != 0 {
            self.hold.dual = true;
            self.restart_talk_time();
        }
        true
    }

    #[inline]
    pub fn receive(&mut self, cx: &Context<'_>, delivery: Delivery) {
        self.alibis_receive(delivery, cx.now.at);
        // What is only overheard asks this participant for no Ack.
        let frame = if delivery.optional { 0 } else { cx.now.frame };
        self.belief
            .deliver((frame, cx.now.at), delivery, cx.settings, |frame, states| excuse(&mut self.asked, frame, states));
    }

    /// An Idle, Taken or Release Multi Talker for many, that may have reached this participant by another way.
    /// A Taken `about_another` is known not to name it.
    pub fn overhear(&mut self, cx: &mut Context<'_>, message: &Message<'_>, about_another: bool) {
        let delivery = self.delivery(cx, message);
        self.note_pause(cx);
        self.receive(cx, Delivery { optional: true, ..delivery });
        self.answer_attempt(cx, message.kind, false);
        self.tell_of_downlink(cx, message, false);
        (self.notice_at, self.active_at) = (cx.now.at, cx.now.at);
        // A talker is not told of itself.
        if message.kind != Kind::Taken
            || about_another
            || self.hold.granted.is_none()
            || self.as_talker().differs(Talker::of(message))
        {
            self.step_view(cx, delivery, None);
        }
    }

    /// Follows the server's machine through a message that it sends.
    #[inline]
    fn step_view(&mut self, cx: &mut Context<'_>, delivery: Delivery, cause: Option<u16>) {
        let (before, kind) = (self.view, delivery.kind);
        // On a dual floor a Release ends the hold by itself (6.3.5.5.3), at any time after it has passed.
        let has_left =
            self.hold.released.is_some() && before & towards::HOLDING != 0 && (self.hold.dual || self.hears_dual);
        let before = before | if has_left { towards::TAKEN } else { 0 };
        if before & towards::SENDS_MEDIA != 0 && before != towards::ACTIVE {
            self.unreachable_at = cx.now.at;
        }
        self.view = view_after(before, delivery, cause);
        if self.view == 0 {
            let trails = self.hold.ended_at.is_some_and(|at| cx.now.at - at < cx.settings.answer_timeout)
                || cx.in_flight(self.notice_at);
            if kind == Kind::Revoke
                && before & towards::HOLDING == 0
                && !trails
                && self.hold.revoked.is_none()
                && self.hold.want != Want::Yes
            {
                let anomaly =
                    self.blame(Side::Server, What::IllegalSend(kind), cx.now).in_state(&towards::MACHINE, before);
                self.report(cx, anomaly.unless_lost());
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
        if self.hold.released.is_none()
            && self.hold.granted.is_some_and(|granted| cx.now.at - granted.at <= cx.settings.disorder())
        {
            // It may be older than the grant, and have been overtaken.
            self.view |= before & towards::PERMITTED & if matches!(kind, Kind::Idle | Kind::Taken) { !0 } else { 0 };
        }
        if before & towards::HOLDING != 0 && self.view & !towards::HOLDING != 0 && !self.parked.is_empty() {
            self.on_notice_to_holder(cx, kind);
        }
        if before & towards::HOLDING != 0 && self.view & towards::HOLDING == 0 {
            self.on_withdrawal(cx, kind, before == towards::PERMITTED);
        }
    }

    fn granted(&mut self, cx: &mut Context<'_>, message: &Message<'_>, before: States) -> bool {
        let again = before & !towards::HOLDING == 0
            && !self.hold.superseded
            && (self.hold.released.is_none() || self.hold.want != Want::Yes);
        if matches!(self.hold.want, Want::No(at) if !cx.in_flight(at)) && before & towards::HOLDING == 0 {
            let anomaly = self.blame(Side::Server, What::UnsolicitedGrant, cx.now).in_state(&towards::MACHINE, before);
            self.report(cx, anomaly.unless_lost());
        }
        // An implicit request opens many a call.
        self.sequence.may_restart |= self.sequence.paused && self.hold.want != Want::Yes && !again;
        self.on_grant(cx, cx.now, message.number(field::DURATION).unwrap_or(0), again);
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
            let queued = self.hold.queued.get_or_insert(Queued { since: cx.now, priority, first_position: position });
            (queued.priority, queued.first_position) = (priority, queued.first_position.min(position));
            self.hold.want = Want::Yes;
            if first && info.is_some() {
                self.check_queueing(cx);
            }
        }
    }
}
