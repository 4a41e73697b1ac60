//! A floor control message from the server: what does it do to the participant, may the server send it, and what does
//! it mean for the participant's request and turn?

use super::{IndirectDelivery, LegReplay, MessageEffect, SupersededBy};
use crate::calls::{LocatedMessage, SequenceOrder, Side, TalkerName};
use crate::machine::participant::{self, HAS_PERMISSION, OFFERED, PENDING_REQUEST, QUEUED, TALKING};
use crate::machine::towards::{self, HOLDING};
use crate::machine::{Event, Facts, Guard, Kinds, States};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission, repeat_timer_of};
use crate::replay::leg::revocation::{Grace, Revocation};
use crate::replay::leg::sdp;
use crate::replay::states::delivery::Delivery;
use crate::replay::states::grant_status::{DualPart, RequestStatus};
use crate::replay::states::server::ServerStates;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{Violation, WrongAnnouncement};
use crate::wire::{Kind, Message, NOT_QUEUED, cause, field, indicator};

/// How the participant stood before a message from the server.
#[derive(Clone, Copy)]
struct ParticipantBefore {
    /// The set without loss.
    states: States,
    was_queued: bool,
    /// True if the participant had sent its unanswered message more than once.
    was_repeating: bool,
}

/// What a Floor Granted turns out to be.
#[derive(Clone, Copy, PartialEq, Eq)]
enum GrantMeaning {
    /// The participant is given the floor.
    NewGrant,
    /// The server already had the participant as the holder, and says so again.
    Repeat,
    /// A grant or a repeat that the end of its turn has overtaken.
    Overtaken,
}

impl LegReplay {
    /// Steps the participant and then the server. A message that `is_late` still reaches the participant, but says
    /// nothing of the server's present state. `answers` is as in `MessageEffect`.
    pub(super) fn on_downlink(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
        is_late: bool,
        answers: Option<Kind>,
    ) -> MessageEffect {
        let kind = message.kind;
        let is_dual = message.indicates(indicator::DUAL_FLOOR);
        let before = ParticipantBefore {
            states: self.participant_states().without_loss(),
            was_queued: self.grant_status.is_queued(),
            was_repeating: self.repeats.is_repeating(),
        };
        let leg_only = MessageEffect { was_queued: before.was_queued, ..MessageEffect::default() };

        // The participant's machine (6.2.4).
        if kind.is_idle_or_taken() {
            self.grant_status.on_idle_or_taken(cx);
            self.listening.on_idle_or_taken(cx, self.key, kind, located.talker, self.server_states);
        }
        let delivery = self.deliver(cx, message);
        if is_late {
            if self.grant_status.is_dual() {
                // On a dual floor, the message that has overtaken this one does not say whose turn has ended.
                self.server_states.may_send(delivery, towards::ACTIVE);
            }
            return leg_only;
        }
        if kind == Kind::Taken && self.is_taken_about_recipient(cx, located.talker, delivery) {
            self.suspect_taken_to_talker(cx);
            // The message may yet turn out to be about another participant with the same SSRC.
            self.server_states.may_send(delivery, towards::ACTIVE);
            return leg_only;
        }

        // The server's machine (6.3.5).
        self.forget_server_states_of_earlier_call(cx);
        self.check_silence(cx);
        let server_before = self.server_states;
        let cause = message.number(field::CAUSE);
        self.decision(kind, cause).check_reason(cx, message);
        if is_dual && let Some(revocation) = &mut self.revocation {
            // The Floor Taken of a dual floor may be older than the Floor Revoke, and does not show the end of T3.
            revocation.stop_measuring_t3();
        }
        self.allow_for_end_of_dual_floor(cx);
        // No row has sent a message that comes again for want of a Floor Ack.
        let is_resent = message.ack && located.order == SequenceOrder::Repeat;
        if let Some((steps, states)) = self.steps(cx).filter(|_| !is_resent) {
            steps.server.on_send(cx, states, message, states.guards(cx, message, delivery), answers);
        }
        self.step_server(cx, delivery, cause);
        self.participant.on_dual_floor_bit(kind, is_dual);

        // The request and the turn.
        let effect = MessageEffect { answers, server_before: server_before.states(), ..leg_only };
        if kind == Kind::Granted {
            return self.on_floor_granted(cx, message, effect);
        }
        self.on_other_than_grant(cx, message, before);
        if is_dual && self.server_states.may_be(HOLDING) {
            self.grant_status.on_dual_floor(DualPart::Overridden);
            self.restart_talk_time();
        }
        MessageEffect { concerns_call: true, ..effect }
    }

    /// A Floor Granted starts a turn, or renews the present one. Only a new grant concerns the machine of the call.
    fn on_floor_granted(
        &mut self,
        cx: &mut Context<'_>,
        message: &Message<'_>,
        effect: MessageEffect,
    ) -> MessageEffect {
        let server_before = ServerStates::of(effect.server_before);
        let meaning = self.meaning_of_grant(cx, server_before);
        let is_dual = message.indicates(indicator::DUAL_FLOOR);
        if meaning == GrantMeaning::Overtaken {
            self.server_states.add(server_before.states());
            if is_dual {
                self.grant_status.on_dual_floor(DualPart::Overridden);
            }
            return MessageEffect { is_repeat: Some(true), ..effect };
        }
        let is_repeat = meaning == GrantMeaning::Repeat;
        let may_have_held = server_before.may_be(HOLDING);
        let may_be_renewal = may_have_held && self.has_turn();
        let duration = message.number(field::DURATION).unwrap_or(0);
        if is_repeat && may_be_renewal {
            self.grant_status.on_renewal(cx, self.key, duration);
        } else {
            self.start_turn(cx, duration, server_before);
        }
        // A Floor Release that has crossed the grant now finds the server in another state, and may draw any answer.
        self.ledger
            .set_met_by(Omission::UnansweredRelease, participant::MACHINE.stopped_by(repeat_timer_of(Kind::Release)));
        self.grant_status.count_answer();
        self.restart_talk_time();
        if is_dual {
            self.grant_status.on_dual_floor(if is_repeat { DualPart::Overridden } else { DualPart::Overriding });
        }
        let can_tell_repeat = server_before.is_within(HOLDING) || !may_have_held;
        MessageEffect {
            is_repeat: can_tell_repeat.then_some(is_repeat),
            concerns_call: !is_repeat,
            may_be_renewal,
            ..effect
        }
    }

    fn meaning_of_grant(&self, cx: &Context<'_>, server_before: ServerStates) -> GrantMeaning {
        let status = &self.grant_status;
        let has_released = status.released().is_some();
        let was_just_withdrawn = status.withdrawn().is_some_and(|withdrawn| cx.in_disorder(withdrawn.at));
        let told_at = cx.legs[self.key].history().idle_or_taken_at();
        let was_just_answered =
            status.released().is_some_and(|release| release.at < told_at && cx.in_disorder(told_at));
        if (was_just_withdrawn && !has_released || was_just_answered) && !status.wants_floor() {
            return GrantMeaning::Overtaken;
        }
        let is_superseded = status.turn().is_some_and(|turn| turn.is_superseded);
        let asks_anew = has_released && status.wants_floor();
        if server_before.is_within(HOLDING) && !is_superseded && !asks_anew {
            GrantMeaning::Repeat
        } else {
            GrantMeaning::NewGrant
        }
    }

    /// Starts a turn, and drops what was left of the last one.
    fn start_turn(&mut self, cx: &mut Context<'_>, duration: u16, server_before: ServerStates) {
        let is_surely_new = !server_before.may_be(HOLDING);
        self.turns += u32::from(!self.has_turn());
        self.grant_status.on_grant(cx, self.key, cx.now, duration, is_surely_new);
        // A Floor Revoke of this very turn may have overtaken the grant.
        self.revoked_since_release = cx.in_disorder(cx.legs[self.key].history().latest(Kind::Revoke).at);
        self.revocation = None;
        self.ledger.discharge(|omission, _| omission == Omission::MissingRelease);
        // The Floor Revoke for RTP from before the grant can no longer come.
        self.on_too_late(cx, Omission::MissingRevoke, SupersededBy::NextChange);
        self.speaking.on_new_burst();
    }

    /// What any other message from the server means for the participant's request and turn.
    fn on_other_than_grant(&mut self, cx: &mut Context<'_>, message: &Message<'_>, before: ParticipantBefore) {
        let position = message.octet(field::QUEUE_INFO);
        match message.kind {
            Kind::Revoke => self.on_floor_revoke(cx, message, before.states),
            Kind::Deny => {
                // If the request was repeated, its first send may have pre-empted the holder, and may still be granted.
                let status =
                    if before.was_repeating { RequestStatus::Unknown } else { RequestStatus::NotAsking(cx.now.at) };
                self.grant_status.set_request_status(status);
                self.grant_status.count_answer();
            }
            Kind::PositionInfo => {
                if position == Some(NOT_QUEUED) {
                    self.grant_status.on_dequeued();
                } else {
                    self.grant_status.on_queued(cx);
                }
                self.grant_status.count_answer();
                if self.grant_status.is_queued() && !before.was_queued && position.is_some() {
                    sdp::check_queueing(cx, self.key);
                }
            }
            Kind::QueuedRequests => self.grant_status.on_dequeued(),
            Kind::Idle if self.server_states.may_be(towards::IDLE) && !message.indicates(indicator::DUAL_FLOOR) => {
                let silent_since = cx.legs[self.key].history().sent_at(Side::Client).max(self.followed_since);
                let awaits_answer = self.repeats.awaits_answer(cx);
                self.grant_status.on_floor_idle(cx, (!awaits_answer).then_some(silent_since));
            }
            _ => {}
        }
    }

    /// A Floor Revoke has found the participant in one of the states `found_in`. A talker now owes a Floor Release
    /// (6.2.4.5.4). A participant that has not taken up its grant has no procedure for the message.
    fn on_floor_revoke(&mut self, cx: &mut Context<'_>, revoke: &Message<'_>, found_in: States) {
        let cause = revoke.number(field::CAUSE);
        let is_first = !self.revoked_since_release;
        self.revoked_since_release = true;
        let may_be_talker = found_in & (TALKING | OFFERED) != 0;
        if !may_be_talker || self.grant_status.has_just_released(cx) || self.revocation.is_some() {
            return;
        }

        // A burst that is too long shows that the participant has taken up its grant.
        let has_talked = cause == Some(cause::REVOKE_TOO_LONG);
        let starts_t3 =
            is_first && cause != Some(cause::REVOKE_NO_PERMISSION) && !revoke.indicates(indicator::DUAL_FLOOR);
        let grace = if starts_t3 { Grace::Running } else { Grace::Unknown };
        let revocation = Revocation::new(cx, grace, self.grant_status.turn().and_then(|turn| turn.grant_to_rtp));
        let procedure = participant::MACHINE.step(HAS_PERMISSION, Event::Receive(Kind::Revoke), Facts::NONE);
        let duty = Duty::new(Omission::MissingRelease, Side::Client, cx.now, revocation.release_due(cx))
            .met_by(procedure.map_or(Kinds::NONE, |row| Kinds::of(row.sends)))
            .found_in(found_in);
        // The duty of an earlier Floor Revoke has had an excuse, and this one takes its place.
        self.ledger.discharge(|omission, _| omission == Omission::MissingRelease);
        let waiting_states = self.participant_states().without_loss() & (OFFERED | QUEUED | PENDING_REQUEST);
        if has_talked || found_in & TALKING != 0 && waiting_states == 0 {
            self.owe(cx, duty.excused_in(if has_talked { 0 } else { found_in & !TALKING }));
            self.revocation = Some(revocation);
        } else if !cx.legs[self.key].is_non_controlling_leg() {
            self.owe(cx, duty.excused_in(waiting_states | found_in & !TALKING));
        }
    }

    /// Steps the participant's states with a message. Returns the message as the machines see it.
    fn deliver(&mut self, cx: &mut Context<'_>, message: &Message<'_>) -> Delivery {
        let delivery = self.participant.delivery_of(cx, self.key, message, &self.grant_status, self.holds_floor());
        if let Some((steps, states)) = self.steps(cx) {
            steps.participant.on_downlink(cx, states, message, delivery);
        }
        self.participant.allow_for_unseen_messages(cx, self.key, &mut self.ledger, &self.grant_status, delivery);
        self.participant.receive(cx, &mut self.ledger, delivery);
        self.repeats.on_answer(message.kind);
        delivery
    }

    /// Whether a Floor Taken goes to the holder whom it names. That is right only with several talkers (6.3.4.4.2).
    fn is_taken_about_recipient(&self, cx: &Context<'_>, talker: TalkerName, delivery: Delivery) -> bool {
        let may_have_several_talkers = delivery.open_guards.has(Guard::Multi)
            || delivery.sure_guards.has(Guard::Dual)
            || self.grant_status.is_dual();
        !may_have_several_talkers && self.holds_floor() && cx.is_surely_named(self.key, talker)
    }

    fn suspect_taken_to_talker(&self, cx: &mut Context<'_>) {
        let Some(turn) = self.grant_status.turn() else { return };
        let suspicion = cx
            .suspicion_against(self.key, Side::Server, Violation::WrongAnnouncement(WrongAnnouncement::TakenToTalker))
            .since(turn.granted.at)
            .citing(EvidenceRole::Grant, [turn.granted.frame]);
        cx.suspect(suspicion);
    }

    /// A Floor Idle, Floor Taken or Floor Release Multi Talker for many participants has passed on another leg, and may
    /// have reached this participant by a way that the capture does not show.
    pub fn on_indirect_message(&mut self, cx: &mut Context<'_>, message: &Message<'_>, indirect: IndirectDelivery) {
        let delivery = self.participant.delivery_of(cx, self.key, message, &self.grant_status, self.holds_floor());
        if let Some((steps, states)) = self.steps(cx) {
            steps.participant.on_downlink(cx, states, message, Delivery { is_optional: true, ..delivery });
        }
        self.participant.may_receive(cx, &mut self.ledger, delivery);
        self.repeats.on_answer(message.kind);
        self.meet_duties(cx, Side::Server, message.kind);
        // The server sends a talker no Floor Taken about itself, so such a message does not end the turn. But if the
        // turn may be over already, the message may name another participant with the same SSRC or identity.
        let may_name_this_talker = message.kind == Kind::Taken
            && indirect != (IndirectDelivery::Surely { about_another: true })
            && self.has_turn()
            && !cx.legs[self.key].talker_name().differs(TalkerName::of(message));
        if let Some((steps, states)) =
            self.steps(cx).filter(|_| indirect != IndirectDelivery::Late && !may_name_this_talker)
        {
            steps.server.on_indirect_send(cx, states, message, states.guards(cx, message, delivery));
        }
        match indirect {
            IndirectDelivery::Late => {}
            _ if may_name_this_talker => self.server_states.may_send(delivery, !HOLDING),
            IndirectDelivery::Perhaps => self.server_states.may_send(delivery, towards::ACTIVE),
            IndirectDelivery::Surely { .. } => {
                self.allow_for_end_of_dual_floor(cx);
                self.step_server(cx, delivery, None);
            }
        }
    }
}
