//! How a table is written, and how it is stepped: one state at a time, or a set of them.

use super::vocabulary::{Event, Facts, Guard, Kinds, Timer};
use crate::wire::Kind;
use std::sync::OnceLock;

/// One state: a single bit.
pub type State = u16;
/// A set of states.
pub type States = u16;
pub const UNKNOWN: State = 0;
/// As the target of a row: the state stays.
pub const STAY: State = 0;

/// What a row rests on, the strongest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Basis {
    /// Specification text: a change request, or the opening of a clause.
    Text,
    /// Third-party notes on Release 16 or 19.
    Notes,
    /// An implementation's source.
    Code,
    /// Recollection or deduction. Such a row only ever excuses.
    Deduced,
}

/// What an off-network row does to the stored arbitrators.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Store {
    Keep,
    Own,
    Sender,
    Grantee,
    Candidate,
    Clear,
}

/// One procedure of the specification.
#[derive(Debug)]
pub struct Row {
    pub from: States,
    pub event: Event,
    pub guard: Option<Guard>,
    /// The guard as a set, which is quicker to test.
    needs: Facts,
    to: State,
    pub clause: &'static str,
    #[cfg_attr(not(test), allow(dead_code, reason = "read by the tests that write the reference pages"))]
    pub basis: Basis,
    pub sends: &'static [Kind],
    /// The Reject Cause of what it sends, where the procedure fixes it.
    pub cause: Option<u16>,
    /// Answers a set ack bit.
    pub acks: bool,
    /// Hands the message or the RTP on to the next machine.
    pub passes: bool,
    /// Started or restarted, with their counters back at 1 unless the event is their own expiry.
    pub starts: &'static [Timer],
    /// Started unless running.
    pub ensures: &'static [Timer],
    pub stops: &'static [Timer],
    /// An entry procedure that follows at once.
    pub then: Option<Event>,
    pub store: Store,
}

pub const fn row(from: States, event: Event, to: State, clause: &'static str, basis: Basis) -> Row {
    let (guard, cause, then, store) = (None, None, None, Store::Keep);
    let (sends, starts, ensures, stops) = (&[], &[], &[], &[]);
    Row {
        from,
        event,
        guard,
        needs: Facts::NONE,
        to,
        clause,
        basis,
        sends,
        cause,
        acks: false,
        passes: false,
        starts,
        ensures,
        stops,
        then,
        store,
    }
}

impl Row {
    pub const fn when(self, guard: Guard) -> Self {
        Self { guard: Some(guard), needs: Facts::of(guard), ..self }
    }
    pub const fn send(self, sends: &'static [Kind]) -> Self {
        Self { sends, ..self }
    }
    pub const fn because(self, cause: u16) -> Self {
        Self { cause: Some(cause), ..self }
    }
    pub const fn ack(self) -> Self {
        Self { acks: true, ..self }
    }
    pub const fn pass(self) -> Self {
        Self { passes: true, ..self }
    }
    pub const fn start(self, starts: &'static [Timer]) -> Self {
        Self { starts, ..self }
    }
    pub const fn ensure(self, ensures: &'static [Timer]) -> Self {
        Self { ensures, ..self }
    }
    pub const fn stop(self, stops: &'static [Timer]) -> Self {
        Self { stops, ..self }
    }
    pub const fn and(self, then: Event) -> Self {
        Self { then: Some(then), ..self }
    }
    pub const fn set(self, store: Store) -> Self {
        Self { store, ..self }
    }

    pub const fn next(&self, from: State) -> State {
        if self.to == STAY { from } else { self.to }
    }
}

/// What an event may do to a set of states.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcomes {
    pub after: States,
    /// The states that may have no procedure for it, or none that answers the ack bit.
    pub silent: States,
    /// The states that may have no procedure for it.
    pub discarding: States,
}

/// A state machine. Of the rows for a state and an event, the first whose guard holds applies.
/// With none, the event is discarded and the state stays, under `discard_clause`.
#[derive(Debug)]
pub struct Machine {
    /// As `timeline` gives it.
    pub name: &'static str,
    pub clause: &'static str,
    #[cfg_attr(not(test), allow(dead_code, reason = "read by the tests that write the reference pages"))]
    pub discard_clause: &'static str,
    /// As the specification spells them, by bit. A state split by a running timer has its name twice.
    pub states: &'static [&'static str],
    pub rows: &'static [Row],
    index: OnceLock<RowIndex>,
}

/// The rows of a machine by what they are looked up by, each list in the order of the table.
#[derive(Debug)]
struct RowIndex {
    by_event: [Vec<&'static Row>; Event::COUNT],
    /// By the type of a message that they send.
    by_sent: [Vec<&'static Row>; Kind::COUNT],
    /// By timer, the messages whose receipt stops it.
    stoppers: [Kinds; Timer::COUNT],
}

impl RowIndex {
    fn new(rows: &'static [Row]) -> Self {
        let mut index = Self {
            by_event: [const { Vec::new() }; Event::COUNT],
            by_sent: [const { Vec::new() }; Kind::COUNT],
            stoppers: [Kinds::NONE; Timer::COUNT],
        };
        for row in rows {
            index.by_event[row.event.index()].push(row);
            for kind in Kind::all().filter(|kind| row.sends.contains(kind)) {
                index.by_sent[kind as usize].push(row);
            }
            if let Event::Receive(kind) = row.event {
                for &timer in row.stops {
                    index.stoppers[timer as usize] = index.stoppers[timer as usize].with(kind);
                }
            }
        }
        index
    }
}

/// Those of `rows` that start from any of the states.
fn starting_from(states: States, rows: &'static [&'static Row]) -> impl Iterator<Item = &'static Row> {
    rows.iter().copied().filter(move |row| row.from & states != 0)
}

impl Machine {
    pub const fn new(
        name: &'static str,
        clause: &'static str,
        discard_clause: &'static str,
        states: &'static [&'static str],
        rows: &'static [Row],
    ) -> Self {
        Self { name, clause, discard_clause, states, rows, index: OnceLock::new() }
    }

    fn index(&self) -> &RowIndex {
        self.index.get_or_init(|| RowIndex::new(self.rows))
    }

    pub fn state_name(&self, state: State) -> &'static str {
        self.states.get(state.trailing_zeros() as usize).copied().unwrap_or("unknown")
    }

    /// The names of a set of states, each once.
    pub fn state_names(&self, states: States) -> Vec<&'static str> {
        let mut names: Vec<_> = Self::each(states).map(|state| self.state_name(state)).collect();
        names.dedup();
        names
    }

    pub fn each(states: States) -> impl Iterator<Item = State> {
        (0..States::BITS).map(|bit| 1 << bit).filter(move |state| states & state != 0)
    }

    /// The procedure for an event; `None` discards it.
    pub fn step(&'static self, state: State, event: Event, facts: Facts) -> Option<&'static Row> {
        self.procedures(state, event).find(|row| facts.covers(row.needs))
    }

    /// The procedure for an event and the state that it ends in, entry procedures included.
    pub fn run(&'static self, state: State, event: Event, facts: Facts) -> Option<(&'static Row, State)> {
        let first = self.step(state, event, facts)?;
        let (mut row, mut state) = (first, first.next(state));
        while let Some(next) = row.then.and_then(|entry| self.step(state, entry, facts)) {
            (row, state) = (next, next.next(state));
        }
        Some((first, state))
    }

    /// Steps every state of a set, when the `sure` guards hold and the `open` ones may.
    pub fn outcomes(&'static self, states: States, event: Event, sure: Facts, open: Facts) -> Outcomes {
        // The states for which no row so far surely applies.
        let mut left = states;
        let mut after = 0;
        let mut silent = 0;
        for row in self.procedures(states, event) {
            let met = left & row.from;
            if met == 0 || !sure.or(open).covers(row.needs) {
                continue;
            }
            after |= row.next(met);
            if !row.acks {
                silent |= row.next(met);
            }
            if sure.covers(row.needs) {
                left &= !met;
            }
        }
        Outcomes { after: after | left, silent: silent | left, discarding: left }
    }

    /// The procedures of any of these states for an event.
    pub fn procedures(&'static self, states: States, event: Event) -> impl Iterator<Item = &'static Row> {
        starting_from(states, &self.index().by_event[event.index()])
    }

    /// The messages whose receipt stops a timer: the answers to what that timer repeats.
    pub fn stoppers(&self, timer: Timer) -> Kinds {
        self.index().stoppers[timer as usize]
    }

    /// The procedures of any of these states that send a message of this kind.
    pub fn senders(&'static self, states: States, kind: Kind) -> impl Iterator<Item = &'static Row> {
        starting_from(states, &self.index().by_sent[kind as usize])
    }

    /// The states that a set can be in after sending; empty if none of it can send that.
    pub fn after_sending(&'static self, states: States, kind: Kind) -> States {
        self.senders(states, kind).fold(0, |after, row| after | row.next(states & row.from))
    }

    /// The states of a set that have a procedure for an event.
    pub fn able(&'static self, states: States, event: Event) -> States {
        self.procedures(states, event).fold(0, |able, row| able | row.from) & states
    }
}

impl Basis {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Text => "specification text",
            Self::Notes => "second-hand notes",
            Self::Code => "implementations",
            Self::Deduced => "deduction",
        }
    }
}
