//! Finds the one row that fits a set of states, if there is just one.

use crate::machine::{Event, Facts, Guard, Machine, Row, States};
use crate::replay::context::Context;
use crate::wire::{Kind, Message, cause, field, indicator};

/// What is known of the guards. A guard that is in neither set is known not to hold.
#[derive(Clone, Copy, Default)]
pub struct Guards {
    /// The guards that hold.
    sure: Facts,
    /// The guards that may or may not hold.
    open: Facts,
}

impl Guards {
    pub const NONE: Self = Self { sure: Facts::NONE, open: Facts::NONE };
    pub const ALL_OPEN: Self = Self { sure: Facts::NONE, open: Facts::ALL };

    /// This guard holds, and no other does.
    pub fn only(guard: Guard) -> Self {
        Self::NONE.given(guard, true)
    }

    /// The guards that a message's Floor Indicator settles, with all others open. An encrypted message settles none.
    pub fn of_floor_indicator(message: &Message<'_>) -> Self {
        if !message.is_whole() {
            return Self::ALL_OPEN;
        }
        Self::ALL_OPEN
            .given(Guard::Dual, message.indicates(indicator::DUAL_FLOOR))
            .given(Guard::Multi, message.indicates(indicator::MULTI_TALKER))
            .given(Guard::Broadcast, message.indicates(indicator::BROADCAST))
    }

    /// Settles a guard one way or the other.
    pub fn given(self, guard: Guard, holds: bool) -> Self {
        Self { sure: self.sure.without(guard).with(guard, holds), open: self.open.without(guard) }
    }

    pub fn open(self, guard: Guard) -> Self {
        Self { sure: self.sure.without(guard), open: self.open.with(guard, true) }
    }

    pub fn open_if(self, guard: Guard, is_open: bool) -> Self {
        if is_open { self.open(guard) } else { self }
    }

    pub fn holds(self, guard: Guard) -> bool {
        self.sure.has(guard)
    }

    pub fn may_hold(self, guard: Guard) -> bool {
        self.sure.or(self.open).has(guard)
    }
}

/// The first of the rows, if all the others are the same row.
pub fn sole(mut rows: impl Iterator<Item = &'static Row>) -> Option<&'static Row> {
    rows.next().filter(|&first| rows.all(|row| std::ptr::eq(row, first)))
}

/// The row for an event, if every one of the states takes that same row however the open guards turn out.
pub fn certain_row(machine: &'static Machine, states: States, event: Event, guards: Guards) -> Option<&'static Row> {
    // The first row whose guard holds applies, so it is enough to try with none of the open guards and with all.
    let extremes = [guards.sure, guards.sure.or(guards.open)];
    let rows = || Machine::each(states).flat_map(|state| extremes.map(|facts| machine.step(state, event, facts)));
    sole(rows().flatten()).filter(|_| rows().all(|row| row.is_some()))
}

/// Counts the `certain_row` for an event, if there is one.
pub fn count_row(cx: &mut Context<'_>, machine: &'static Machine, states: States, event: Event, guards: Guards) {
    cx.emit_covered_row(certain_row(machine, states, event, guards));
}

/// The rows by which any of the states can have sent this message, with the Reject Cause that the message has.
pub fn possible_sending_rows(
    machine: &'static Machine,
    states: States,
    message: &Message<'_>,
    guards: Guards,
) -> impl Iterator<Item = &'static Row> + use<> {
    let kind = message.kind;
    let sent_cause = message.number(field::CAUSE);
    machine.rows_sending(states, kind).filter(move |&row| {
        let fits_cause = match (row.cause, sent_cause) {
            (Some(rows_cause), Some(sent_cause)) => rows_cause == sent_cause,
            // A Floor Revoke for RTP without permission comes only from the rows that have that cause.
            (None, Some(sent_cause)) => kind != Kind::Revoke || sent_cause != cause::REVOKE_NO_PERMISSION,
            (_, None) => true,
        };
        // The row has its best chance if its own guard holds and no other open guard does.
        let facts = row.guard.map_or(guards.sure, |guard| guards.sure.with(guard, guards.may_hold(guard)));
        let applies_in = |state| machine.step(state, row.event, facts).is_some_and(|first| std::ptr::eq(first, row));
        fits_cause && Machine::each(states & row.from).any(applies_in)
    })
}
