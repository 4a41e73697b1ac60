//! How are the duties of a leg entered and met, and what happens when one is not met by its deadline?

use super::{LegReplay, SupersededBy};
use crate::calls::Side;
use crate::capture::time::{NEVER, Nanos};
use crate::machine::Kinds;
use crate::machine::towards::HOLDING;
use crate::replay::context::Context;
use crate::replay::deadlines::DeadlineOwner;
use crate::replay::duty::{Duty, DutyEnding, Omission, UnmetDuty};
use crate::replay::leg::holding;
use crate::replay::observation::Measure;
use crate::replay::suspicion::Suspicion;
use crate::wire::Kind;

impl LegReplay {
    pub fn owe(&mut self, cx: &mut Context<'_>, duty: Duty) {
        cx.owe(&mut self.ledger, DeadlineOwner::Leg(self.key), &mut self.next_deadline, duty);
    }

    /// Enters a duty that has come to light late, perhaps after its deadline.
    pub fn owe_belatedly(&mut self, cx: &mut Context<'_>, duty: Duty) {
        self.owe(cx, duty);
        self.end_overdue_duties(cx);
    }

    /// A message of this `kind` meets the duties of its sender that call for one. Returns the latest of the
    /// participant's messages that it answers.
    pub(super) fn meet_duties(&mut self, cx: &mut Context<'_>, from: Side, kind: Kind) -> Option<Kind> {
        let key = self.key;
        let legs = cx.legs;
        let mut latest_answered = None;
        self.ledger.on_message(
            from,
            kind,
            |at| legs.in_flight(at),
            |omission, cause| {
                cx.passed(omission.rules());
                if omission == Omission::UnansweredRelease {
                    cx.measure_since(key, Measure::ReleaseToIdle, cause.at);
                }
                latest_answered = latest_answered.max(omission.unanswered_message().map(|asked| (cause.at, asked)));
            },
        );
        // A server answers in order. Once it has answered one message, the answers to clearly older ones are due.
        if let Some((answered_at, _)) = latest_answered
            && !self.ledger.is_empty()
        {
            self.ledger.bring_answers_forward(answered_at - cx.settings.in_flight, cx.now.at + cx.settings.disorder());
            self.set_deadline(cx, self.ledger.next_due());
        }
        latest_answered.map(|(_, asked)| asked)
    }

    /// A message of this `kind` that came in on this leg has left its relay.
    pub fn on_forwarded(&mut self, cx: &mut Context<'_>, kind: Kind) {
        let not_forwarded = Omission::RelayNotForwarded(kind);
        if self.ledger.discharge(|omission, _| omission == not_forwarded) {
            cx.passed(not_forwarded.rules());
        }
    }

    /// The floor is free, so only a Floor Idle answers a Floor Release. Returns whether a Release still lacks its
    /// answer.
    pub fn expect_idle_as_answer(&mut self) -> bool {
        self.ledger.set_met_by(Omission::UnansweredRelease, Kinds::of(&[Kind::Idle]));
        self.ledger.owes(Omission::UnansweredRelease)
    }

    /// The participant has not been sent a message that it is owed, and it is now too late for that.
    pub fn on_too_late(&mut self, cx: &mut Context<'_>, omission: Omission, superseded_by: SupersededBy) {
        if omission.unanswered_message().is_some() {
            // The missing message was also an answer. The duty stays open, and can be met only if the participant asks
            // again.
            self.ledger.set_met_by(omission, Kinds::NONE);
        } else {
            self.ledger.make_overdue(omission, superseded_by == SupersededBy::Repeat);
            self.end_overdue_duties(cx);
        }
    }

    pub(super) fn set_deadline(&mut self, cx: &mut Context<'_>, at: Nanos) {
        cx.set_deadline(DeadlineOwner::Leg(self.key), &mut self.next_deadline, at);
    }

    /// The clock has passed a deadline that was set for the time `at`. Acts on all that is due, and sets the next
    /// deadline.
    pub fn on_deadline(&mut self, cx: &mut Context<'_>, at: Nanos) {
        if !self.next_deadline.clear_if_at(at) {
            return;
        }
        self.end_overdue_duties(cx);
        if self.may_still_hold_until.is_some_and(|until| cx.now.at > until) {
            self.may_still_hold_until = None;
            self.server_states.rule_out(HOLDING);
        }
        let next_step = self.steps.as_mut().map_or(NEVER, |steps| steps.participant.on_time(cx, self.key));
        let next = self.ledger.next_due().min(self.may_still_hold_until.unwrap_or(NEVER)).min(next_step);
        self.set_deadline(cx, next);
    }

    pub(super) fn end_overdue_duties(&mut self, cx: &mut Context<'_>) {
        self.end_duties(cx, |_| None);
    }

    /// Takes out as unmet the duties that are overdue, and those that `early_ending` ends ahead of their deadline.
    pub(super) fn end_duties(&mut self, cx: &mut Context<'_>, early_ending: impl Fn(Omission) -> Option<DutyEnding>) {
        while let Some(unmet) = self.ledger.take_unmet(cx.now.at, &early_ending) {
            self.on_unmet_duty(cx, unmet);
        }
    }

    /// An unmet duty becomes a suspicion. For two omissions, the participant's RTP decides what is suspected.
    fn on_unmet_duty(&mut self, cx: &mut Context<'_>, unmet: UnmetDuty) {
        if unmet.omission == Omission::TalkTimeExceeded {
            if unmet.ending == DutyEnding::Overdue && self.holds_floor() {
                holding::on_revoke_overdue(cx, self.key, &mut self.grant_status);
            }
            return;
        }
        if unmet.omission == (Omission::UnansweredRequest { is_implicit: true }) && unmet.ending == DutyEnding::Overdue
        {
            // The Floor Requests that have repeated it are part of the same fault.
            self.ledger.discharge(|omission, _| omission == Omission::UnansweredRequest { is_implicit: false });
        }
        if unmet.omission == Omission::MissingRelease
            && let Some(revocation) = &mut self.revocation
        {
            // A talker that has talked on is suspected of ignoring the Floor Revoke, and not of a missing Release as
            // well.
            revocation.check_rtp(cx, self.key);
            if revocation.is_reported() {
                return;
            }
        }
        cx.suspect(Suspicion::of_unmet_duty(cx.legs, self.key, unmet));
    }
}
