//! A Queued Floor Requests message on a leg: the server owes the result of a cancel request, and a request that it has
//! removed from the queue is no longer one that a grant would answer (6.3.5.4.12, 6.3.4.4.13).

use super::LegReplay;
use crate::calls::Side;
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::states::grant_status::RequestStatus;
use crate::wire::Kind;

const NO_RESULT: Omission = Omission::UnansweredCancel { is_notification: false };

impl LegReplay {
    /// The participant sends a cancel request. A notification has the same type as the result, so no type of message
    /// meets this duty.
    pub fn on_cancel_request(&mut self, cx: &mut Context<'_>) {
        let duty = Duty::new(NO_RESULT, Side::Server, cx.now, cx.now.at + cx.settings.answer_timeout)
            .found_in(self.server_states.states())
            .excused_in(self.server_states.reaction_to(Kind::QueuedRequests).discarding);
        self.owe(cx, duty);
    }

    pub fn on_cancel_result(&mut self, cx: &mut Context<'_>) {
        if self.ledger.discharge(|omission, _| omission == NO_RESULT) {
            cx.passed(NO_RESULT.rules());
        }
    }

    /// The server has removed the participant's request from the queue. Says whether the participant is surely left
    /// without a request, which it is not if a Floor Request may have crossed the removal.
    pub fn on_request_cancelled(&mut self, cx: &Context<'_>) -> bool {
        let may_be_crossed = cx.in_flight(cx.legs[self.key].history().latest(Kind::Request).at);
        if !may_be_crossed {
            self.grant_status.set_request_status(RequestStatus::NotAsking(cx.now.at));
        }
        !may_be_crossed
    }
}
