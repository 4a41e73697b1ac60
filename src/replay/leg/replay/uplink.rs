//! A floor control message from the participant: may the participant send it, and what does the server owe for it?

use super::{LegReplay, MessageEffect};
use crate::calls::Side;
use crate::capture::time::LONG_AGO;
use crate::machine::towards::HOLDING;
use crate::replay::context::Context;
use crate::replay::duty::{DutyEnding, Omission};
use crate::replay::leg::{answers, participant, sdp};
use crate::replay::states::grant_status::DualPart;
use crate::replay::states::participant::Outgoing;
use crate::rule::Rule;
use crate::wire::{Kind, Message, indicator};

impl LegReplay {
    pub(super) fn on_uplink(&mut self, cx: &mut Context<'_>, message: &Message<'_>, is_repeat: bool) -> MessageEffect {
        let was_queued = self.grant_status.is_queued();
        // Behind a non-controlling function that uses Track Info, each participant has a leg of its own. The function's
        // own leg has no participant to step.
        if !cx.legs[self.key].carries_references() {
            self.step_with_uplink(cx, message, is_repeat);
        }
        MessageEffect { is_repeat: Some(is_repeat), concerns_call: true, was_queued, ..MessageEffect::default() }
    }

    fn step_with_uplink(&mut self, cx: &mut Context<'_>, message: &Message<'_>, is_repeat: bool) {
        if let Some((steps, states)) = self.steps(cx) {
            steps.server.on_uplink(cx, states, message);
            steps.participant.on_uplink(cx, states, message);
            // The step may have started a timer. `on_deadline` asks when that expires.
            self.set_deadline(cx, cx.now.at);
        }
        let is_legal = self.participant.check_send(cx, self.key, message.kind, &self.grant_status, self.holds_floor());
        match message.kind {
            Kind::Request => self.on_floor_request(cx, message, is_repeat),
            Kind::Release => self.on_floor_release(cx, message),
            Kind::PositionRequest => {
                self.grant_status.count_request(cx);
                if is_legal {
                    self.send_and_await_answer(cx, Kind::PositionRequest);
                }
            }
            // A Queued Floor Requests message may cancel the sender's own request.
            Kind::QueuedRequests => self.grant_status.on_dequeued(),
            _ => {}
        }
    }

    fn on_floor_request(&mut self, cx: &mut Context<'_>, request: &Message<'_>, is_repeat: bool) {
        self.grant_status.count_request(cx);
        if self.holds_floor() {
            // The holder asks for the floor again, so it has missed messages that the capture has. Their Acks are not
            // demanded.
            self.end_duties(cx, |omission| matches!(omission, Omission::MissingAck(_)).then_some(DutyEnding::Lost));
        }
        self.send_and_await_answer(cx, Kind::Request);

        let is_holder = self.server_states.is_within(HOLDING) && self.grant_status.released().is_none();
        let starts_access_time = !is_repeat && !is_holder;
        self.grant_status.on_floor_request(starts_access_time.then_some(cx.now.at));
        sdp::check_priority(cx, self.key, request, &mut self.last_priority);

        if self.revocation.is_some_and(|revocation| !cx.in_flight(revocation.stamp().at)) {
            // A revoked talker asks for the floor anew, so it will not send the Floor Release that it owes.
            self.ledger.set_due(Omission::MissingRelease, LONG_AGO);
            self.end_overdue_duties(cx);
            self.revocation = None;
        }
    }

    fn on_floor_release(&mut self, cx: &mut Context<'_>, release: &Message<'_>) {
        let key = self.key;
        let has_no_known_turn = !self.has_turn() && self.grant_status.ended_at().is_none();
        if has_no_known_turn && self.server_states.may_be(HOLDING) && release.indicates(indicator::DUAL_FLOOR) {
            // The dual floor began before the capture, and only this G bit shows the participant's part in it.
            self.grant_status.on_dual_floor(DualPart::Overridden);
        }
        self.send_and_await_answer(cx, Kind::Release);
        self.check_silence(cx);
        if self.holds_floor() && cx.legs[key].uplink_rtp().is_followed() {
            cx.passed(&[Rule::FloorWithdrawn, Rule::FloorNotFreed]);
        }
        participant::check_dual_release(cx, key, release, &self.grant_status);
        if let Some(mut revocation) = self.revocation.take() {
            revocation.check_rtp_at_end(cx, key);
        }
        if self.turns == 0 && self.server_states.may_be(HOLDING) && !self.grant_status.wants_floor() {
            // The turn began before the capture, or in SDP that the capture lacks.
            self.turns = u32::from(self.grant_status.released().is_none());
        }
        self.grant_status.on_release(cx, key);
        self.revoked_since_release = false;
        self.end_talk_time(cx);
    }

    /// Steps the participant with a Floor Request, Floor Release or Floor Queue Position Request, and enters the
    /// server's duty to answer it.
    fn send_and_await_answer(&mut self, cx: &mut Context<'_>, kind: Kind) {
        self.participant.send(cx, &mut self.ledger, Outgoing::Message(kind));
        // T101 repeats an implicit request as a Floor Request (6.2.4.2.2). The answer to any other message takes the
        // place of the answer to that request.
        let implicit = Omission::UnansweredRequest { is_implicit: true };
        if kind == Kind::Request && self.ledger.owes(implicit) {
            self.owe(cx, answers::to_implicit_request(cx, cx.now));
        } else {
            self.ledger.discharge(|omission, _| omission == implicit || omission == Omission::UnansweredUpgrade);
        }
        let answer =
            answers::to_message(cx, self.key, kind, self.server_states, &self.grant_status, self.revoked_since_release);
        self.owe(cx, answer.in_run(self.repeats.run(Side::Client)));
    }
}
