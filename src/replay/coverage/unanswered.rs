//! The messages of one participant that its server has yet to answer.

use crate::capture::time::{MILLI, Nanos};
use crate::machine::States;
use crate::replay::context::Context;
use crate::wire::{Kind, Message, field, indicator};

const MAX_UNANSWERED: usize = 8;
/// By how much the time varies that a server itself takes for an answer.
const PROCESSING_JITTER: Nanos = 5 * MILLI;

#[derive(Clone, Copy)]
pub struct UnansweredMessage {
    pub kind: Kind,
    pub at: Nanos,
    /// The states that the server's machine towards the participant could be in when the message passed.
    pub found_in: States,
    /// The message is encrypted, has a priority, or is for more than a normal call.
    pub may_preempt: bool,
}

#[derive(Default)]
pub struct UnansweredMessages {
    /// The oldest first.
    messages: Vec<UnansweredMessage>,
    /// The shortest time that an answer has taken on this leg.
    quickest_answer: Option<Nanos>,
}

impl UnansweredMessages {
    pub fn add(&mut self, cx: &Context<'_>, message: &Message<'_>, found_in: States) {
        let may_preempt = !message.is_whole()
            || message.octet(field::PRIORITY).is_some_and(|priority| priority > 0)
            || message.indicates(!(indicator::NORMAL | indicator::QUEUEING));
        self.drop_old(cx);
        if self.messages.len() == MAX_UNANSWERED {
            self.messages.remove(0);
        }
        self.messages.push(UnansweredMessage { kind: message.kind, at: cx.now.at, found_in, may_preempt });
    }

    /// Drops the messages that will get no answer now. The answer to a pre-emptive request waits for the revoked
    /// talker's grace period, so twice the answer timeout is allowed.
    pub fn drop_old(&mut self, cx: &Context<'_>) {
        self.messages.retain(|message| cx.now.at - message.at <= 2 * cx.settings.answer_timeout);
    }

    pub fn latest(&self, kind: Kind) -> Option<UnansweredMessage> {
        self.messages.iter().rfind(|message| message.kind == kind).copied()
    }

    /// Whether the server's message at hand has crossed the earliest unanswered message of this kind, because it comes
    /// much sooner after that message than any answer has.
    pub fn is_crossed(&self, cx: &Context<'_>, kind: Kind) -> bool {
        let Some(earliest) = self.messages.iter().find(|message| message.kind == kind) else { return false };
        self.quickest_answer.is_some_and(|quickest| cx.now.at - earliest.at < quickest * 3 / 4 - PROCESSING_JITTER)
    }

    /// The server's message at hand answers the earliest unanswered message of this kind.
    pub fn on_answer(&mut self, cx: &Context<'_>, kind: Kind) {
        if let Some(index) = self.messages.iter().position(|message| message.kind == kind) {
            let delay = cx.now.at - self.messages.remove(index).at;
            self.quickest_answer = Some(self.quickest_answer.map_or(delay, |quickest| quickest.min(delay)));
        }
    }
}
