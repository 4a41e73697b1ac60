//! Finds the one row that fits a set of states, if there is just one.

use crate::machine::{Event, Facts, Guard, Machine, Row, States};
use crate::wire::{Kind, Message, cause, field, indicator};

/// The conditions that hold, and those that may.
#[derive(Clone, Copy, Default)]
pub struct Guards {
    sure: Facts,
    open: Facts,
}

impl Guards {
    pub const NONE: Self = Self { sure: Facts::NONE, open: Facts::NONE };
    pub const OPEN: Self = Self { sure: Facts::NONE, open: Facts::ALL };

    /// What the Floor Indicator settles. One that is encrypted settles nothing.
    pub fn of(message: &Message<'_>) -> Self {
        let bits = [
            (Guard::Dual, indicator::DUAL_FLOOR),
            (Guard::Multi, indicator::MULTI_TALKER),
            (Guard::Broadcast, indicator::BROADCAST),
        ];
        let bits = bits.into_iter().filter(|_| message.is_whole());
        bits.fold(Self::OPEN, |guards, (guard, bit)| guards.given(guard, message.indicates(bit)))
    }

    pub fn given(self, guard: Guard, holds: bool) -> Self {
        Self { sure: self.sure.without(guard).with(guard, holds), open: self.open.without(guard) }
    }

    pub fn open_if(self, guard: Guard, is_open: bool) -> Self {
        if is_open { Self { sure: self.sure.without(guard), open: self.open.with(guard, true) } } else { self }
    }

    pub fn holds(self, guard: Guard) -> bool {
        self.sure.has(guard)
    }

    pub fn may_hold(self, guard: Guard) -> bool {
        self.sure.or(self.open).has(guard)
    }
}

/// The row, if all are the same one.
pub fn sole(mut rows: impl Iterator<Item = &'static Row>) -> Option<&'static Row> {
    rows.next().filter(|&first| rows.all(|row| std::ptr::eq(row, first)))
}

/// The row that each of the states has for an event, however the open conditions turn out.
pub fn receiver(machine: &'static Machine, states: States, event: Event, guards: Guards) -> Option<&'static Row> {
    let extremes = [guards.sure, guards.sure.or(guards.open)];
    let rows = || Machine::each(states).flat_map(|state| extremes.map(|facts| machine.step(state, event, facts)));
    sole(rows().flatten()).filter(|_| rows().all(|row| row.is_some()))
}

/// The rows by which any of the states can have sent a message, with its Reject Cause.
pub fn senders(
    machine: &'static Machine,
    states: States,
    message: &Message<'_>,
    guards: Guards,
) -> impl Iterator<Item = &'static Row> + use<> {
    let (kind, given) = (message.kind, message.number(field::CAUSE));
    machine.senders(states, kind).filter(move |&row| {
        let facts = row.guard.map_or(guards.sure, |guard| guards.sure.with(guard, guards.may_hold(guard)));
        let is_chosen = |state| machine.step(state, row.event, facts).is_some_and(|first| std::ptr::eq(first, row));
        let has_cause = match (row.cause, given) {
            (Some(own), Some(given)) => own == given,
            (None, Some(given)) => kind != Kind::Revoke || given != cause::REVOKE_NO_PERMISSION,
            (_, None) => true,
        };
        has_cause && Machine::each(states & row.from).any(is_chosen)
    })
}
