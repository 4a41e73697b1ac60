//! What was allowed, and what is owed? Steps the machines of each leg and each call over sets of states, and keeps
//! their duties. Knows nothing of ports, SSRC guesses or severity.
//!
//! Each file imports only from those before it.

mod alarms;
mod belief;
mod duty;
mod observation;

mod kept;
mod suspicion;

mod context;

mod acks;
mod numbers;
mod permission;
mod repeats;
mod revocation;
mod terms;
mod view;

mod answers;
mod course;
mod decisions;
mod participant;
mod talk;

mod exchange;

mod announcement;
mod audience;
mod dual;
mod joining;
mod mbms;
mod off_network;
mod queue;
mod relay;
mod speech;
mod timers;

mod floor;

mod coverage;

mod machines;

pub use belief::{EarlierGrant, TALKING};
pub use context::{Output, Transition};
pub use coverage::can_show;
pub use duty::{Debt, Ending, Owed, timer_of};
pub use floor::Floor;
pub use kept::{Kept, KeptCounts};
pub use observation::{Measure, Observation};
pub use suspicion::{Clue, Part, Suspicion, What};

use crate::calls::{CallKey, Excess, LegKey, News, Registry, Settings, Sighting, Talker};
use crate::capture::time::Nanos;
use crate::wants::Wants;
use crate::wire::Message;
use context::{Agenda, Context};
use coverage::Coverage;
use exchange::Exchange;
use machines::Machines;

pub struct Replay {
    machines: Machines,
    agenda: Agenda,
    coverage: Option<Coverage>,
}

impl Replay {
    /// With `assume_loss`, coverage allows that a message in the capture has not arrived.
    pub fn new(wants: Wants, settings: &Settings, assume_loss: bool) -> Self {
        let coverage = wants.coverage.then(|| Coverage::new(assume_loss));
        Self { machines: Machines::default(), agenda: Agenda::new(wants, settings), coverage }
    }

    /// The next deadline. Once the clock has passed it, `on_time` comes before anything else.
    pub fn next_alarm(&self) -> Nanos {
        self.agenda.next_alarm()
    }

    pub fn on_time(&mut self, legs: &Registry<'_>) {
        while let Some((at, sleeper)) = self.agenda.pop_alarm(legs.now().at) {
            self.machines.on_alarm(&mut Context::new(legs, &mut self.agenda), sleeper, at);
        }
    }

    pub fn on_news(&mut self, legs: &Registry<'_>, news: News) {
        let cx = &mut Context::new(legs, &mut self.agenda);
        if let Some(coverage) = &mut self.coverage {
            coverage.on_news(cx, self.machines.known(), news);
        }
        self.machines.on_news(cx, news);
    }

    /// Says whether the message is a repeat; `None` where the capture starts too late to tell.
    pub fn on_message(&mut self, legs: &Registry<'_>, sighting: &Sighting, message: &Message<'_>) -> Option<bool> {
        let cx = &mut Context::new(legs, &mut self.agenda);
        if let Some(coverage) = &mut self.coverage {
            coverage.on_message(cx, self.machines.known(), sighting, message);
        }
        self.machines.on_message(cx, sighting, message)
    }

    /// Gives what has been found for an empty list.
    pub fn swap_output(&mut self, empty: &mut Vec<Output>) {
        self.agenda.swap_output(empty);
    }

    /// A leg that is closed and judged gives its memory back.
    pub fn forget(&mut self, leg: LegKey) {
        self.machines.forget(leg);
    }

    pub fn floor(&self, call: CallKey) -> Option<&Floor> {
        self.machines.known().floors.get(call)
    }

    /// Whom the latest Floor Taken on a leg has named.
    pub fn last_told(&self, leg: LegKey) -> Talker {
        self.machines.known().exchanges.get(leg).map(Exchange::last_told).unwrap_or_default()
    }

    pub fn earlier_grant(&self, leg: LegKey) -> EarlierGrant {
        self.machines
            .known()
            .exchanges
            .get(leg)
            .map_or(EarlierGrant::Moot, |exchange| exchange.belief().earlier_grant())
    }

    /// The sets of states that a leg's participant and server can be in.
    #[cfg(test)]
    pub fn states(&self, legs: &Registry<'_>, leg: LegKey) -> Option<[crate::machine::States; 2]> {
        let headers = legs.get(leg)?.headers();
        if headers.is_shared() || legs.now().at - headers.changed_at() <= crate::calls::SHARING_SHOWS {
            // The messages may be those of several participants.
            return None;
        }
        let on_network =
            self.machines.known().exchanges.get(leg).map(|it| [it.belief().possible(), it.view().states()]);
        on_network.or_else(|| Some([self.machines.known().groups.get(legs.call(leg))?.states(leg)?, 0]))
    }

    /// How often each rule was found to be kept, and the limits that were reached, once the capture has ended.
    pub fn take_totals(&mut self) -> (KeptCounts, Excess) {
        self.agenda.take_totals()
    }
}
