//! What was allowed, and what is owed? Steps the machines of each leg and each call over sets of states, and keeps
//! their duties. Knows nothing of ports, SSRC guesses or severity.
//!
//! Each file imports only from those before it.

mod alarms;
mod duty;
mod observation;

mod violation;

mod suspicion;

mod context;

mod states;

mod timeline;

mod leg;

mod call;
mod mbms;
mod off_network;
mod relay;
mod speech;
mod timers;

mod coverage;

mod machines;

pub use call::general::GeneralFloorControl;
pub use context::{ReplayOutput, Transition};
pub use coverage::can_show;
pub use duty::{DutyEnding, Omission, UnmetDuty, timer_of};
pub use observation::{Measure, Observation};
pub use states::participant::EarlierGrant;
pub use suspicion::{EvidenceRole, Suspicion};
pub use violation::{
    IllegalTransition, MissingPart, PriorityAboveNegotiated, QueueingNotNegotiated, RetransmitLimit, TimerMismatch,
    Violation, WrongAnnouncement, WrongCause,
};

use crate::calls::{CallEvent, CallKey, LegKey, Legs, LimitHits, LocatedMessage, Settings, Talker};
use crate::capture::time::Nanos;
use crate::rule::RuleCounts;
use crate::wants::Wants;
use crate::wire::Message;
use context::{Context, ReplayState};
use coverage::Coverage;
use leg::replay::LegReplay;
use machines::Machines;

pub struct Replay {
    machines: Machines,
    state: ReplayState,
    coverage: Option<Coverage>,
}

impl Replay {
    /// With `assume_loss`, coverage allows that a message in the capture has not arrived.
    pub fn new(wants: Wants, settings: &Settings, assume_loss: bool) -> Self {
        let coverage = wants.coverage.then(|| Coverage::new(assume_loss));
        Self { machines: Machines::default(), state: ReplayState::new(wants, settings), coverage }
    }

    /// The next deadline. Once the clock has passed it, `on_time` comes before anything else.
    pub fn next_alarm(&self) -> Nanos {
        self.state.next_alarm()
    }

    pub fn on_time(&mut self, legs: &Legs<'_>) {
        while let Some((at, owner)) = self.state.pop_alarm(legs.now().at) {
            self.machines.on_alarm(&mut Context::new(legs, &mut self.state), owner, at);
        }
    }

    pub fn on_call_event(&mut self, legs: &Legs<'_>, news: CallEvent) {
        let cx = &mut Context::new(legs, &mut self.state);
        if let Some(coverage) = &mut self.coverage {
            coverage.on_call_event(cx, self.machines.known(), news);
        }
        self.machines.on_call_event(cx, news);
    }

    /// Says whether the message is a repeat; `None` where the capture starts too late to tell.
    pub fn on_message(&mut self, legs: &Legs<'_>, located: &LocatedMessage, message: &Message<'_>) -> Option<bool> {
        let cx = &mut Context::new(legs, &mut self.state);
        if let Some(coverage) = &mut self.coverage {
            coverage.on_message(cx, self.machines.known(), located, message);
        }
        self.machines.on_message(cx, located, message)
    }

    /// Gives what has been found for an empty list.
    pub fn swap_output(&mut self, empty: &mut Vec<ReplayOutput>) {
        self.state.swap_output(empty);
    }

    /// A leg that is closed and judged gives its memory back.
    pub fn forget(&mut self, leg: LegKey) {
        self.machines.forget(leg);
    }

    pub fn floor(&self, call: CallKey) -> Option<&GeneralFloorControl> {
        self.machines.known().floors.get(call)
    }

    /// Whom the latest Floor Taken on a leg has named.
    pub fn last_told(&self, leg: LegKey) -> Talker {
        self.machines.known().leg_replays.get(leg).map(LegReplay::last_told).unwrap_or_default()
    }

    pub fn earlier_grant(&self, leg: LegKey) -> EarlierGrant {
        self.machines
            .known()
            .leg_replays
            .get(leg)
            .map_or(EarlierGrant::Moot, |exchange| exchange.participant_states().earlier_grant())
    }

    /// The sets of states that a leg's participant and server can be in.
    #[cfg(test)]
    pub fn states(&self, legs: &Legs<'_>, leg: LegKey) -> Option<[crate::machine::States; 2]> {
        let headers = legs.get(leg)?.headers();
        if headers.is_shared() || legs.now().at - headers.changed_at() <= crate::calls::SHARING_SHOWS {
            // The messages may be those of several participants.
            return None;
        }
        let on_network = self
            .machines
            .known()
            .leg_replays
            .get(leg)
            .map(|it| [it.participant_states().possible(), it.server_states().states()]);
        on_network.or_else(|| Some([self.machines.known().groups.get(legs.call(leg))?.states(leg)?, 0]))
    }

    /// How often each rule was found to be kept, and the limits that were reached, once the capture has ended.
    pub fn take_totals(&mut self) -> (RuleCounts, LimitHits) {
        self.state.take_totals()
    }
}
