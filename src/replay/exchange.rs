//! One message on an on-network leg: its leg, its call, its place in the sequence, and who handles it.

use super::leg::{BETWEEN_CALLS, ENDED_UNSEEN, Leg, Proof, Side};
use super::sequence::{JOINING_NUMBERS, Numbered, Order, Talker};
use super::{Clue, Context, LegKey, Place, Replay, What};
use crate::capture::Datagram;
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::{Timer, mbms, towards};
use crate::wire::{Kind, Message, Protocol, Sender, Visibility, field};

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
        if leg.ssrc_changes < 2 && self.cx.now.at - leg.ssrc_changed_at > self.cx.settings.timer(Timer::T4) / 3 {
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
    #[inline(always)]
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
        let end = &leg.ends[from];
        let is_guess = !end.has_sent() && leg.ssrc_changes == 0 && from == Side::Client;
        // Between servers the header may have the SSRC of whoever the message is about.
        if end.ssrc.is_some_and(|ssrc| ssrc != message.ssrc)
            && !is_guess
            && !leg.relayed.tags_seen
            && leg.relayed.trunk.is_none()
        {
            leg.note_new_ssrc(cx, from);
            self.doubt_membership(key);
        }
        match (message.number(field::SEQUENCE), self.legs[key].sequence.latest()) {
            (Some(number), Some(&latest)) if from == Side::Server && !mbms::is_ahead(number, latest.number) => {
                self.call_of_old_number(key, message, number, latest)
            }
            _ => Some(key),
        }
    }

    /// As `current_call`, for a sequence number that is not ahead of the `latest`.
    #[inline(never)]
    fn call_of_old_number(
        &mut self,
        key: LegKey,
        message: &Message<'_>,
        number: u16,
        latest: Numbered,
    ) -> Option<LegKey> {
        let (leg, cx) = (&mut self.legs[key], &self.cx);
        let order = leg
            .sequence
            .order(&Numbered::new(number, message.kind, Talker::of(message), cx.now), cx.settings.in_flight);
        let (neighbours, neighbours_at) = self.calls[leg.call].number;
        let neighbour_restarted = self.directory.restarts.get(&leg.server()).is_some_and(|&at| at > latest.at)
            || neighbours_at - latest.at >= BETWEEN_CALLS && mbms::is_ahead(latest.number, neighbours);
        let restarted = latest.frame < cx.continuous_since
            || leg.sequence.paused && leg.may_end_unseen() && (neighbour_restarted || leg.may_listen_to_mbms(cx))
            || (leg.may_end_unseen() || leg.sequence.may_restart) && leg.sequence.looks_restarted(number);
        if !restarted || order == Order::Repeat && !leg.sequence.may_restart {
            return Some(key);
        }
        if leg.ssrc_changes > 1 {
            leg.sequence = Default::default();
            return Some(key);
        }
        self.calls[leg.call].over |= leg.sure;
        self.directory.restarts.insert(leg.server(), cx.now.at);
        // What looked like a fault after the pause was the start of this call.
        leg.parked.retain(|(_, proof)| *proof != Proof::SameCall);
        let changes = (leg.ssrc_changes, if leg.ssrc_changes > 0 { leg.ssrc_changed_at } else { LONG_AGO });
        let key = self.reopen(key, false)?;
        let leg = &mut self.legs[key];
        (leg.ssrc_changes, leg.ssrc_changed_at) = changes;
        Some(key)
    }

    /// Steps the leg and its call. Says whether the message is a repeat, if that is known.
    #[inline(always)]
    fn exchange(&mut self, key: LegKey, from: Side, message: &Message<'_>) -> Option<bool> {
        let (leg, now) = (&mut self.legs[key], self.cx.now);
        if !leg.ends[from].has_sent() {
            self.directory.saw_message(leg.server().host, from);
            leg.two_way |= leg.ends[from.other()].has_sent();
        }
        if from == Side::Client && !leg.ends[from].has_sent() {
            // Its SSRC in the call before was only a guess for this one.
            leg.ends[from].ssrc.take_if(|ssrc| *ssrc != message.ssrc);
        }
        (leg.active_at, leg.ends[from].last_at, leg.hold.media.cleared_until) = (now.at, now.at, LONG_AGO);
        leg.needs_answers |= message.ack
            || matches!(
                message.kind,
                Kind::Request | Kind::Release | Kind::Granted | Kind::Revoke | Kind::Deny | Kind::PositionInfo
            );
        if leg.ends[from].ssrc.replace(message.ssrc).is_none() && from == Side::Client {
            leg.compare_ssrcs(now.at);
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
            // It ends the call that was going on before the pause.
            leg.sequence.paused &= message.kind != Kind::Disconnect;
            leg.on_session(cx, message);
            return Some(in_run);
        }
        if from == Side::Client {
            if message.kind == Kind::Release && leg.may_be_sending(cx) {
                self.media.note_release(leg, now.at);
            }
            let repeat = leg.uplink(cx, message);
            self.client_spoke(key, message.kind);
            return Some(repeat);
        }
        let order = leg.check_sequence(cx, message, talker);
        let (before, was_queued) = (leg.view, leg.hold.queued);
        let news = leg.downlink(cx, message, matches!(order, Order::Overtaken | Order::OldRepeat));
        let (is_new, is_trunk) = (news && order != Order::Repeat, leg.relayed.tags_seen || leg.is_tagged());
        if is_new && leg.ssrc_changes < 2 {
            self.server_spoke(key, message, talker, was_queued);
        }
        if is_trunk {
            self.pass_to_those_behind(key, message, !is_new);
        }
        match message.kind {
            Kind::Granted if before & towards::HOLDING != 0 && before & !towards::HOLDING != 0 => None,
            Kind::Granted => Some(!news),
            Kind::Revoke | Kind::Idle => Some(in_run),
            _ => Some(matches!(order, Order::Repeat | Order::OldRepeat)),
        }
    }
}

impl Leg {
    /// No SIP dialog in the capture bounds its call.
    pub fn may_end_unseen(&self) -> bool {
        self.terms.is_none() || self.session.is_some()
    }

    /// A grant to another SSRC than the participant's own suggests `mc_floor_ssrc`, and so other calls on these ports.
    pub fn compare_ssrcs(&mut self, now: Nanos) {
        let differ = self.granted_ssrc.zip(self.ends[Side::Client].ssrc).is_some_and(|(granted, own)| granted != own);
        if differ && self.terms.is_none() && !self.is_tagged() {
            self.ssrc_changed_at = now;
        }
    }

    #[cold]
    fn note_new_ssrc(&mut self, cx: &Context<'_>, from: Side) {
        self.ends[from].ssrc = None;
        let is_recent = cx.now.at - self.ssrc_changed_at < cx.settings.timer(Timer::T4);
        let is_sudden = cx.now.at - self.ends[from].last_at < BETWEEN_CALLS || self.ssrc_changes > 0;
        (self.ssrc_changes, self.ssrc_changed_at) =
            (if is_recent { self.ssrc_changes } else { 0 } + u32::from(is_sudden), cx.now.at);
        self.sequence.may_restart |= from == Side::Server;
        self.forget(cx.now.at);
    }

    /// After a long silence the call may have ended unseen, and this packet may be of another.
    #[inline]
    pub fn note_pause(&mut self, cx: &Context<'_>) {
        let pause = cx.now.at - self.active_at;
        if pause >= BETWEEN_CALLS {
            self.after_pause(cx, pause);
        }
    }

    #[inline(never)]
    fn after_pause(&mut self, cx: &Context<'_>, pause: Nanos) {
        self.sequence.paused = true;
        if self.hold.media.followed && self.may_end_unseen() {
            // A talker that has fallen silent may have left, and what follows may be its next call.
            self.parked.retain(|(_, proof)| !matches!(proof, Proof::GoesOn { .. }));
        }
        if pause >= cx.settings.timer(Timer::T4) && self.may_end_unseen() {
            self.sequence.may_restart = true;
            // A holder is the exception: its silence is what `floor-not-freed` is about.
            if !self.holds_floor() {
                self.forget(cx.now.at);
            }
            // The next sequence number will tell about the others.
            self.doubt_parked(|proof| proof != Proof::SameCall);
        }
    }

    /// What follows may be another call, and so proves nothing about this one.
    pub fn doubt_parked(&mut self, is_affected: impl Fn(Proof) -> bool) {
        for (anomaly, _) in self.parked.iter_mut().filter(|(_, proof)| is_affected(*proof)) {
            anomaly.doubt = Some(ENDED_UNSEEN);
        }
    }

    /// Counts like messages in a row, and holds the server's to the limits that the user has stated.
    #[inline(always)]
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

    #[inline(always)]
    fn check_sequence(&mut self, cx: &mut Context<'_>, message: &Message<'_>, talker: Talker) -> Order {
        let Some(number) = message.number(field::SEQUENCE).filter(|_| message.kind.is_notice()) else {
            return Order::Fresh;
        };
        let new = Numbered::new(number, message.kind, talker, cx.now);
        let order = self.sequence.order(&new, cx.settings.in_flight);
        if let Some(&latest) = self.sequence.latest().filter(|_| order != Order::Fresh) {
            return self.check_old_number(cx, message, (new, latest), order);
        }
        let may_be_new_call = self.sequence.may_restart;
        self.sequence.record(new, order);
        if may_be_new_call && !self.sequence.goes_on() {
            self.doubt_parked(|proof| proof == Proof::SameCall);
        }
        order
    }

    #[inline(never)]
    fn check_old_number(
        &mut self,
        cx: &mut Context<'_>,
        message: &Message<'_>,
        (new, latest): (Numbered, Numbered),
        mut order: Order,
    ) -> Order {
        let number = new.number;
        // An old message comes again if the network doubles it, or if its Ack is missing.
        let resent = order == Order::OldRepeat && message.ack;
        if resent && !self.may_lack_ack(cx, message.kind) || order == Order::OldRepeat && !resent {
            order = Order::Stale;
        }
        if order == Order::Stale {
            let what = What::StaleSequence { kind: message.kind, number, last: latest.number };
            let may_be_new_call = self.sequence.paused && self.may_end_unseen() && number <= JOINING_NUMBERS;
            let anomaly = self
                .blame(Side::Server, what, cx.now)
                .citing(Clue::EarlierNumber, [latest.frame])
                .doubting(may_be_new_call.then_some("it may have joined a new call on the same ports"));
            if may_be_new_call {
                self.forget(cx.now.at);
            }
            let loss_explains = resent
                || self.sequence.paused
                || self.session.is_some()
                || number <= latest.number.wrapping_sub(number);
            self.report(cx, if loss_explains { anomaly.unless_lost() } else { anomaly });
        }
        let (copies, first_copy) = self.sequence.timed_copies;
        self.sequence.record(new, order);
        if copies == 1 && self.sequence.timed_copies.0 == 2 && message.kind == Kind::Idle && !message.ack {
            self.report(
                cx,
                self.blame(Side::Server, What::IdleNotRenumbered(number), cx.now)
                    .citing(Clue::EarlierNumber, [latest.frame])
                    .citing(Clue::Repeat, [first_copy]),
            );
        }
        order
    }
}
