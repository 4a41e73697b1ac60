//! One that joins while another talks is told so (6.3.5.2.2).
//!
//! That another was talking shows only later: by the speech that the joiner is sent, or once its call is known.

use crate::calls::{LegKey, Side};
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::machine::Timer;
use crate::machine::{Kinds, participant};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::replay::LegReplay;
use crate::wire::Kind;

pub struct Joiner {
    /// The SDP answer or the Acknowledgement, and the first message since that has told it that the floor is taken.
    joined: Stamp,
    told_at: Nanos,
}

/// One that joins with a request may be given the answer to that in its place.
fn greetings() -> Kinds {
    participant::MACHINE.stoppers(Timer::T101)
}

impl Joiner {
    pub fn new(joined: Stamp) -> Self {
        Self { joined, told_at: NEVER }
    }

    /// On a pre-established session, a client joins by acknowledging the Connect.
    pub fn on_session(cx: &Context<'_>, key: LegKey, kind: Kind) -> Option<Self> {
        let leg = &cx.legs[key];
        let is_untold =
            !Kind::all().any(|kind| greetings().with(Kind::Idle).has(kind) && leg.history().latest(kind).frame > 0);
        let is_in_view =
            leg.history().first().at > cx.settings.answer_timeout && leg.is_on_session() && !leg.has_ended();
        (kind == Kind::SessionAck && is_untold && is_in_view).then(|| Self::new(cx.now))
    }

    pub fn joined_at(&self) -> Nanos {
        self.joined.at
    }

    pub fn on_message(&mut self, kind: Kind, now: Nanos) {
        if greetings().has(kind) {
            self.told_at = self.told_at.min(now);
        }
    }

    /// The floor was held when it joined, and `until` then.
    pub fn on_talker(self, cx: &mut Context<'_>, exchange: &mut LegReplay, until: Nanos) {
        let due = until.min(self.joined.at + cx.settings.answer_timeout);
        if self.told_at <= due {
            cx.passed(Omission::MissingTaken { to_late_joiner: true }.rules());
        } else if due - self.joined.at > 2 * cx.settings.in_flight {
            exchange.owe_in_arrears(
                cx,
                Duty::new(Omission::MissingTaken { to_late_joiner: true }, Side::Server, self.joined, due)
                    .met_by(greetings()),
            );
        }
    }
}
