//! How a table is written, and how it is stepped: one state at a time, or a set of them.

use super::vocabulary::{Event, Facts, Guard, Kinds, Timer};
use crate::wire::Kind;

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
    // Sets of rows, one bit each.
    /// By the low and the high octet of a set of states.
    by_states: [[u64; 256]; 2],
    by_event: [u64; Event::COUNT],
    by_sent: [u64; Kind::COUNT],
    /// By what is sent, and the low and the high octet of a set of states: the states after it.
    after_sent: [[[States; 256]; 2]; Kind::COUNT],
    /// By timer, the messages whose receipt stops it.
    stoppers: [Kinds; Timer::COUNT],
}

/// The positions of the set bits.
fn bits(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        position
    })
}

impl Machine {
    pub const fn new(
        name: &'static str,
        (clause, discard_clause): (&'static str, &'static str),
        states: &'static [&'static str],
        rows: &'static [Row],
    ) -> Self {
        let (mut by_states, mut by_event, mut by_sent) = ([[0; 256]; 2], [0; Event::COUNT], [0; Kind::COUNT]);
        let (mut after_sent, mut stoppers) = ([[[0; 256]; 2]; Kind::COUNT], [Kinds::NONE; Timer::COUNT]);
        let mut index = 0;
        while index < rows.len() {
            let (row, bit) = (&rows[index], 1u64 << index);
            by_event[row.event.index()] |= bit;
            let mut n = 0;
            while n < 512 {
                let (half, set) = (n / 256, n % 256);
                by_states[half][set] |= if (row.from >> (8 * half)) as usize & set != 0 { bit } else { 0 };
                let (met, mut sent) = (row.from & (set << (8 * half)) as States, 0);
                while met != 0 && sent < row.sends.len() {
                    after_sent[row.sends[sent] as usize][half][set] |= row.next(met);
                    sent += 1;
                }
                if n < row.sends.len() {
                    by_sent[row.sends[n] as usize] |= bit;
                }
                if let (true, Event::Receive(kind)) = (n < row.stops.len(), row.event) {
                    stoppers[row.stops[n] as usize] = stoppers[row.stops[n] as usize].with(kind);
                }
                n += 1;
            }
            index += 1;
        }
        Self { name, clause, discard_clause, states, rows, by_states, by_event, by_sent, after_sent, stoppers }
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
        bits(states.into()).map(|position| 1 << position)
    }

    /// Those of `rows` that start from any of the states.
    fn select(&self, states: States, rows: u64) -> impl Iterator<Item = &'static Row> + use<> {
        let ([low, high], all) = (states.to_le_bytes().map(usize::from), self.rows);
        bits(rows & (self.by_states[0][low] | self.by_states[1][high])).map(move |index| &all[index])
    }

    /// The procedure for an event; `None` discards it.
    pub fn step(&self, state: State, event: Event, facts: Facts) -> Option<&'static Row> {
        self.select(state, self.by_event[event.index()]).find(|row| facts.covers(row.needs))
    }

    /// The procedure for an event and the state that it ends in, entry procedures included.
    pub fn run(&self, state: State, event: Event, facts: Facts) -> Option<(&'static Row, State)> {
        let first = self.step(state, event, facts)?;
        let (mut row, mut state) = (first, first.next(state));
        while let Some(next) = row.then.and_then(|entry| self.step(state, entry, facts)) {
            (row, state) = (next, next.next(state));
        }
        Some((first, state))
    }

    /// Steps every state of a set, when the `sure` guards hold and the `open` ones may.
    ///
    /// It tries all rows of the event, in a counted loop, which for a known event unrolls to a few bit operations a row.
    #[inline(always)]
    pub fn outcomes(&self, states: States, event: Event, sure: Facts, open: Facts) -> Outcomes {
        let (mut left, mut after, mut silent) = (states, 0, 0);
        let (possible, mut rows) = (sure.or(open), self.by_event[event.index()]);
        for _ in 0..rows.count_ones() {
            let row = &self.rows[rows.trailing_zeros() as usize];
            rows &= rows - 1;
            let met = if possible.covers(row.needs) { left & row.from } else { 0 };
            let next = if met == 0 { 0 } else { row.next(met) };
            after |= next;
            silent |= if row.acks { 0 } else { next };
            left &= if sure.covers(row.needs) { !met } else { !0 };
        }
        Outcomes { after: after | left, silent: silent | left, discarding: left }
    }

    /// The procedures of any of these states for an event.
    pub fn procedures(&self, states: States, event: Event) -> impl Iterator<Item = &'static Row> + use<> {
        self.select(states, self.by_event[event.index()])
    }

    /// The messages whose receipt stops a timer: the answers to what that timer repeats.
    pub fn stoppers(&self, timer: Timer) -> Kinds {
        self.stoppers[timer as usize]
    }

    /// The procedures of any of these states that send a message of this kind.
    pub fn senders(&self, states: States, kind: Kind) -> impl Iterator<Item = &'static Row> + use<> {
        self.select(states, self.by_sent[kind as usize])
    }

    /// The states that a set can be in after sending; empty if none of it can send that.
    pub fn after_sending(&self, states: States, kind: Kind) -> States {
        let ([low, high], after) = (states.to_le_bytes().map(usize::from), &self.after_sent[kind as usize]);
        after[0][low] | after[1][high]
    }

    /// The states of a set that have a procedure for an event.
    pub fn able(&self, states: States, event: Event) -> States {
        self.select(states, self.by_event[event.index()]).fold(0, |able, row| able | row.from) & states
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
