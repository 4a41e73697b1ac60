//! What happens to every message on a leg, whichever way it goes: is it a repeat, does it meet a duty, and does it ask
//! for an Ack or give one?

use super::{LegReplay, MessageEffect};
use crate::calls::{LocatedMessage, SequenceOrder, Side};
use crate::capture::time::NEVER;
use crate::machine::participant::TALKING;
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::answers;
use crate::wire::{Kind, Message, Protocol, field};

impl LegReplay {
    /// Steps the leg with a message.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) -> MessageEffect {
        let kind = message.kind;
        let is_session_message = message.protocol == Protocol::Session;
        if is_session_message && let Some(steps) = &mut self.steps {
            steps.session.on_message(cx, self.key, message);
        }
        if matches!(kind, Kind::Ack | Kind::SessionAck) {
            self.on_ack(cx, located, message);
            return MessageEffect { is_repeat: Some(false), ..MessageEffect::default() };
        }

        let is_like_previous = match located.from {
            Side::Client => self.repeats.on_uplink(cx, self.key, kind),
            Side::Server => self.repeats.on_downlink(message, located.talker),
        };
        let answers = self.apply_to_ledger(cx, located, kind);
        if kind.is_idle_or_taken() {
            self.sequence_numbers.check(cx, located, message, &self.acks);
        }
        let is_resent = self.is_resent_for_lack_of_ack(cx, message);
        if message.ack {
            self.owe_ack(cx, located, message);
        }
        if is_session_message {
            return MessageEffect { is_repeat: Some(is_like_previous), ..MessageEffect::default() };
        }

        match located.from {
            Side::Client => self.on_uplink(cx, message, is_like_previous),
            Side::Server => {
                // A late message is older than one that has already passed.
                let is_late = is_resent || matches!(located.order, SequenceOrder::Overtaken | SequenceOrder::OldRepeat);
                let effect = self.on_downlink(cx, located, message, is_late, answers);
                let is_repeat = match kind {
                    Kind::Granted if !is_resent => effect.is_repeat,
                    Kind::Revoke | Kind::Idle => Some(is_like_previous),
                    _ => Some(is_resent || has_repeated_number(located)),
                };
                let concerns_call = effect.concerns_call && located.order != SequenceOrder::Repeat;
                MessageEffect { is_repeat, concerns_call, ..effect }
            }
        }
    }

    /// Lets a message meet the duties of its sender. Returns the participant's message that it answers.
    fn apply_to_ledger(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, kind: Kind) -> Option<Kind> {
        let mut names_new_talker = false;
        if kind == Kind::Taken {
            names_new_talker = self.announced_talker.differs(located.talker);
            self.announced_talker = located.talker;
        }
        if self.ledger.is_empty() {
            return None;
        }
        // The server answers a listener's Floor Release with a Floor Taken about the present talker. One about a new
        // talker has another cause, and is no answer.
        let is_no_answer = names_new_talker
            && self.server_states.is_within(towards::TAKEN)
            && self.ledger.owes(Omission::UnansweredRelease);
        if is_no_answer {
            self.ledger.note_message(kind, |at| cx.in_flight(at));
            None
        } else {
            self.meet_duties(cx, located.from, kind)
        }
    }

    /// An implementation may send an answer again because no Ack came, even when its state has long moved on.
    fn is_resent_for_lack_of_ack(&self, cx: &Context<'_>, message: &Message<'_>) -> bool {
        message.ack
            && matches!(message.kind, Kind::Granted | Kind::Deny | Kind::PositionInfo)
            && !self.grant_status.has_open_request(cx)
            && !self.grant_status.wants_floor()
            && self.acks.was_sent_before(cx, message)
    }

    /// The message has the ack bit, so its receiver owes an Ack.
    fn owe_ack(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) {
        let receiver = located.from.other();
        self.acks.expect(cx, receiver, message.kind, message.body);
        // A participant stores what comes ahead of the 200 OK (6.2.4.2.2). The deadline is set when the 200 OK passes.
        let is_stored = receiver == Side::Client && cx.legs[self.key].sdp().is_some_and(|sdp| sdp.answered.is_none());
        let due = if is_stored { NEVER } else { cx.now.at + cx.settings.answer_timeout };
        // A call has one Connect and one Disconnect, so their repeats are one run whatever passes between them.
        let run = if message.protocol == Protocol::Session { 0 } else { self.repeats.run(located.from) };
        let has_new_number =
            message.kind.is_idle_or_taken() && !has_repeated_number(located) && message.has(field::SEQUENCE);
        let duty = Duty::new(Omission::MissingAck(message.kind), receiver, cx.now, due)
            .in_run(run)
            .renumbered(has_new_number)
            .found_in(self.participant_states().without_loss());
        self.owe(cx, duty);
    }

    /// A Floor Ack, or the Acknowledgement of a pre-established session.
    fn on_ack(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) {
        if let Some(steps) = self.steps.as_mut().filter(|_| located.from == Side::Client) {
            steps.participant.on_ack(cx, self.key, message);
        }
        let may_be_dual_talker = self.participant_states().with_loss() & TALKING != 0 && self.grant_status.is_dual();
        let acknowledged =
            self.acks.on_ack(cx, &mut self.ledger, located, message, may_be_dual_talker, self.followed_since);
        if let Some((Kind::Idle, idle)) = acknowledged {
            self.participant.on_idle_acknowledged(cx, &self.grant_status, idle.at);
        }
        let refuses_call =
            message.kind == Kind::SessionAck && message.number(field::REASON_CODE).is_some_and(|reason| reason != 0);
        if refuses_call && !cx.legs[self.key].has_ended() {
            self.owe(cx, answers::to_refused_connect(cx));
        }
    }

    /// A packet that was dropped as a copy may have been a further Ack for a message of this `kind`.
    pub fn on_possible_ack(&mut self, cx: &Context<'_>, from: Side, kind: Kind) {
        self.ledger.acknowledge(from, kind, |at| cx.in_flight(at));
    }

    /// A packet that was dropped as a copy may have been a further message of this `kind`, and may draw an Ack or an
    /// answer.
    pub fn on_possible_message(&mut self, cx: &Context<'_>, from: Side, kind: Kind) {
        self.acks.expect(cx, from.other(), kind, &[]);
        if matches!(kind, Kind::Request | Kind::PositionRequest) {
            self.grant_status.count_request(cx);
        }
    }

    /// A malformed message, which some receivers would take for this `kind` and others would discard.
    pub fn on_garbled(&mut self, cx: &mut Context<'_>, from: Side, kind: Kind) {
        self.meet_duties(cx, from, kind);
        self.acks.expect(cx, from.other(), kind, &[]);
        if kind == Kind::Ack {
            self.ledger.discharge(|omission, by| by == from && matches!(omission, Omission::MissingAck(_)));
        }
        self.forget_states(cx);
    }
}

/// Whether the message is an earlier one again, with the same sequence number.
fn has_repeated_number(located: &LocatedMessage) -> bool {
    matches!(located.order, SequenceOrder::Repeat | SequenceOrder::OldRepeat)
}
