//! What a participant has sent that its server has yet to answer.

use crate::capture::time::{MILLI, Nanos};
use crate::machine::States;
use crate::replay::context::Context;
use crate::wire::{Kind, Message, field, indicator};

const MAX_OPEN: usize = 8;
/// By how much a server's own time for an answer varies.
const PROCESSING: Nanos = 5 * MILLI;

#[derive(Clone, Copy)]
pub struct Question {
    pub kind: Kind,
    pub at: Nanos,
    /// The states of the server's machine towards the participant as it passed.
    pub found: States,
    /// It has a priority, or is for more than a normal call.
    pub may_preempt: bool,
}

#[derive(Default)]
pub struct Questions {
    open: Vec<Question>,
    /// The least time that an answer has taken.
    quickest: Option<Nanos>,
}

impl Questions {
    pub fn add(&mut self, cx: &Context<'_>, message: &Message<'_>, found: States) {
        let may_preempt = !message.is_whole()
            || message.octet(field::PRIORITY).is_some_and(|priority| priority > 0)
            || message.indicates(!(indicator::NORMAL | indicator::QUEUEING));
        self.expire(cx);
        if self.open.len() == MAX_OPEN {
            self.open.remove(0);
        }
        self.open.push(Question { kind: message.kind, at: cx.now.at, found, may_preempt });
    }

    /// A pre-emptive request waits for the grace period too, so twice the answer timeout is allowed.
    pub fn expire(&mut self, cx: &Context<'_>) {
        self.open.retain(|it| cx.now.at - it.at <= 2 * cx.settings.answer_timeout);
    }

    /// The latest of this kind.
    pub fn get(&self, kind: Kind) -> Option<Question> {
        self.open.iter().rfind(|it| it.kind == kind).copied()
    }

    /// A message comes so much sooner after the question than answers do that the two have crossed.
    pub fn is_crossing(&self, cx: &Context<'_>, kind: Kind) -> bool {
        let earliest = self.open.iter().find(|it| it.kind == kind);
        earliest.zip(self.quickest).is_some_and(|(it, quickest)| cx.now.at - it.at < quickest * 3 / 4 - PROCESSING)
    }

    /// The earliest of this kind has been answered.
    pub fn answer(&mut self, cx: &Context<'_>, kind: Kind) {
        if let Some(index) = self.open.iter().position(|it| it.kind == kind) {
            let delay = cx.now.at - self.open.remove(index).at;
            self.quickest = Some(self.quickest.map_or(delay, |quickest| quickest.min(delay)));
        }
    }
}
