//! One step of one machine, as the rows of its table that fit what the capture shows.
//!
//! Wherever the replay steps a machine, it makes a `Step` from the states that it has for that machine. The step is
//! then read in two ways. `follow` moves a single state by the likeliest row, which the `timeline` command shows.
//! `count` tells the `coverage` command of the row if no other fits.

use super::context::Context;
use super::timeline::StateChange;
use crate::calls::LegKey;
use crate::capture::time::Stamp;
use crate::machine::{Event, Guards, Machine, Row, State, States};
use crate::wire::{Kind, Message, cause, field};
use smallvec::SmallVec;

#[derive(Clone, Debug)]
pub struct Step {
    machine: &'static Machine,
    /// The states that the machine can be in before the step.
    from: States,
    guards: Guards,
    /// The likeliest first.
    rows: SmallVec<[&'static Row; 4]>,
    /// True if a packet shows that a row was taken. Otherwise the machine may have discarded the event.
    is_proven: bool,
    /// False if something other than `rows` may explain what the capture shows.
    is_certain: bool,
    /// The time of the step; `None` for the frame at hand.
    stamp: Option<Stamp>,
}

impl Step {
    fn without_rows(machine: &'static Machine, from: States, guards: Guards) -> Self {
        Self { machine, from, guards, rows: SmallVec::new(), is_proven: false, is_certain: true, stamp: None }
    }

    /// The rows that an event selects in any of the states `from`.
    pub fn on_event(machine: &'static Machine, from: States, event: Event, guards: Guards) -> Self {
        let may_be_discarded = machine.outcomes(from, event, guards.sure, guards.possible).discarding != 0;
        Self::without_rows(machine, from, guards).or_event(event).certain_if(!may_be_discarded)
    }

    /// The rows by which any of the states `from` can have sent a message, with the Reject Cause that it has.
    pub fn sending(machine: &'static Machine, from: States, message: &Message<'_>, guards: Guards) -> Self {
        let kind = message.kind;
        let sent_cause = message.number(field::CAUSE);
        let fits_cause = |row: &&Row| match (row.cause, sent_cause) {
            (Some(rows_cause), Some(sent_cause)) => rows_cause == sent_cause,
            // A Floor Revoke for RTP without permission comes only from the rows that have that cause.
            (None, Some(sent_cause)) => kind != Kind::Revoke || sent_cause != cause::REVOKE_NO_PERMISSION,
            (_, None) => true,
        };
        Self::without_rows(machine, from, guards).or_rows(machine.rows_sending(from, kind).filter(fits_cause)).proven()
    }

    /// Adds the rows of another event that may have caused the step.
    pub fn or_event(self, event: Event) -> Self {
        let rows = self.machine.procedures(self.from, event);
        self.or_rows(rows)
    }

    fn or_rows(mut self, rows: impl Iterator<Item = &'static Row>) -> Self {
        let Self { machine, from, guards, .. } = self;
        self.rows.extend(rows.filter(|&row| {
            // A row has its best chance if its own guard holds and no other open guard does.
            let facts = row.guard.map_or(guards.sure, |guard| guards.sure.with(guard, guards.possible.has(guard)));
            let applies_in = |state| machine.step(state, row.event, facts).is_some_and(|it| std::ptr::eq(it, row));
            Machine::each(from & row.from).any(applies_in)
        }));
        self.prefer(|row| has_likely_guard(row, guards))
    }

    /// If no row fits, something that the capture lacks or the replay has suspected must have led to another state.
    /// The step is then the `other` one, and is not certain.
    pub fn or_else(self, other: impl FnOnce() -> Self) -> Self {
        if self.rows.is_empty() { other().certain_if(false) } else { self }
    }

    /// Says that a packet shows that one of the rows was taken.
    pub fn proven(self) -> Self {
        Self { is_proven: true, ..self }
    }

    pub fn certain_if(self, is_certain: bool) -> Self {
        Self { is_certain: self.is_certain && is_certain, ..self }
    }

    /// Dates a step that has not happened at the frame at hand.
    pub fn at(self, stamp: Stamp) -> Self {
        Self { stamp: Some(stamp), ..self }
    }

    /// Drops the rows that the capture rules out. If it rules out all, they stay and the step is not certain.
    pub fn narrow(mut self, fits: impl Fn(&Row) -> bool) -> Self {
        if !self.any(&fits) {
            return self.certain_if(false);
        }
        self.rows.retain(|row| fits(row));
        self
    }

    /// Moves the likelier rows to the front.
    pub fn prefer(mut self, is_likelier: impl Fn(&Row) -> bool) -> Self {
        self.rows.sort_by_key(|row| !is_likelier(row));
        self
    }

    pub fn from(&self) -> States {
        self.from
    }

    pub fn any(&self, fits: impl Fn(&Row) -> bool) -> bool {
        self.rows.iter().any(|row| fits(row))
    }

    /// Whether some row fits, and all that fit have a property.
    pub fn all(&self, has_property: impl Fn(&Row) -> bool) -> bool {
        !self.rows.is_empty() && self.rows.iter().all(|row| has_property(row))
    }

    /// What the likeliest row that starts from `state` does to it. If there is no such row, and the step is proven or
    /// `state` is ruled out, something unseen must have led to the state of the likeliest row of all.
    pub fn likeliest_change(&self, cx: &Context<'_>, state: State) -> Option<StateChange> {
        let Self { machine, from, guards, .. } = *self;
        let mut rows = self.rows.iter().copied().filter(|row| self.is_proven || has_likely_guard(row, guards));
        let own_row = rows.clone().find(|row| row.from & state != 0);
        let row = own_row.or_else(|| rows.next().filter(|_| self.is_proven || state & from == 0))?;
        let start = if own_row.is_some() { state } else { Machine::each(row.from & from).next()? };
        let entered = row.then.and_then(|entry| machine.run(row.next(start), entry, guards.likely));
        Some(StateChange {
            machine,
            row,
            from: state,
            to: entered.map_or(row.next(start), |(_, to)| to),
            stamp: self.stamp.unwrap_or(cx.now),
            is_inferred: own_row.is_none() || is_unseen(row.event),
        })
    }

    /// Moves `state` by the likeliest row, and shows that in the timeline of `leg`.
    pub fn follow(&self, cx: &mut Context<'_>, leg: LegKey, state: &mut State) -> Option<StateChange> {
        let change = self.likeliest_change(cx, *state)?;
        *state = change.to;
        cx.show(leg, change);
        Some(change)
    }

    /// Counts the row if it is the only one, and likewise the entry procedures that all rows end in.
    pub fn count(&self, cx: &mut Context<'_>, leg: LegKey) {
        let Some(&row) = self.rows.first().filter(|_| self.is_certain && cx.wants_coverage()) else { return };
        if self.rows.len() == 1 {
            cx.count(leg, self.machine, row);
        }
        if let Some(entry) = row.then.filter(|_| self.all(|other| other.then == row.then)) {
            Self::on_event(self.machine, row.next(self.from & row.from), entry, self.guards).count(cx, leg);
        }
    }

    /// Both `count` and `follow`.
    pub fn take(&self, cx: &mut Context<'_>, leg: LegKey, state: &mut State) -> Option<StateChange> {
        self.count(cx, leg);
        self.follow(cx, leg, state)
    }
}

fn has_likely_guard(row: &Row, guards: Guards) -> bool {
    row.guard.is_none_or(|guard| guards.likely.has(guard))
}

/// Whether no packet can show the event itself.
fn is_unseen(event: Event) -> bool {
    use Event::*;
    matches!(event, Expire(_) | Limit(_) | Accept | Terminate | EnterIdle | EnterTaken)
}
