//! How a table is written, and how it is stepped: one state at a time, or a set of them.

use super::vocabulary::{Event, Facts, Guard, Kinds, Timer};
use crate::wire::Kind;
use std::sync::OnceLock;

/// One state: a single bit. A machine therefore has at most 16 states, and a table with more does not compile.
pub type State = u16;
/// A set of states.
pub type States = u16;
/// In place of a state, while nothing is known of a machine.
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
    /// Recollection or deduction. Such a row can make a message legal, but is never the ground for a finding.
    Deduced,
}

/// What an off-network row does to the SSRCs that a participant stores of the current and the candidate arbitrator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Store {
    Keep,
    /// The participant itself becomes the current arbitrator.
    Own,
    /// The sender of the packet becomes the current arbitrator.
    Sender,
    /// The participant to whom the floor is granted becomes the current arbitrator.
    Grantee,
    /// The sender of the Floor Granted becomes the current arbitrator, and its grantee the candidate.
    Candidate,
    Clear,
}

/// One procedure of the specification.
#[derive(Debug)]
pub struct Row {
    pub from: States,
    pub event: Event,
    pub guard: Option<Guard>,
    /// `guard` as a set, which is empty for a row without one.
    needs: Facts,
    to: State,
    pub clause: &'static str,
    #[cfg_attr(not(test), allow(dead_code, reason = "read by the tests that write the reference pages"))]
    pub basis: Basis,
    pub sends: &'static [Kind],
    /// The Reject Cause of the message that the row sends, where the procedure fixes one.
    pub cause: Option<u16>,
    /// If the received message has the ack bit set, the procedure acknowledges it.
    pub acks: bool,
    /// The procedure passes the message or the RTP on to the next machine.
    pub passes: bool,
    /// The timers that are started or restarted. A timer's counter goes back to 1, unless the event is its own expiry.
    pub starts: &'static [Timer],
    /// The timers that are started unless they are running.
    pub ensures: &'static [Timer],
    pub stops: &'static [Timer],
    /// An entry procedure that follows at once.
    pub then: Option<Event>,
    pub store: Store,
}

/// A row without a guard or an action. The methods of `Row` add those, each by setting one field.
pub const fn row(from: States, event: Event, to: State, clause: &'static str, basis: Basis) -> Row {
    Row {
        from,
        event,
        guard: None,
        needs: Facts::NONE,
        to,
        clause,
        basis,
        sends: &[],
        cause: None,
        acks: false,
        passes: false,
        starts: &[],
        ensures: &[],
        stops: &[],
        then: None,
        store: Store::Keep,
    }
}

impl Row {
    pub const fn when(self, guard: Guard) -> Self {
        assert!((guard as usize) < Facts::CAPACITY, "`Facts` has no bit for this guard");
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

    /// The state that the row leads to. A row that stays gives `from` back, which may be a set.
    pub const fn next(&self, from: State) -> State {
        if self.to == STAY { from } else { self.to }
    }
}

/// What an event may do to a set of states.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcomes {
    /// The states that the machine can be in after the event.
    pub after: States,
    /// The part of `after` that the machine can reach without acknowledging the message: by discarding it, or by a
    /// procedure that ignores the ack bit.
    pub without_ack: States,
    /// The states that may have no procedure for the event.
    pub discarding: States,
}

/// A state machine. Of the rows for a state and an event, the first whose guard holds applies.
/// With none, the event is discarded and the state stays, under `discard_clause`.
#[derive(Debug)]
pub struct Machine {
    /// The name under which the `timeline` command shows the machine.
    pub name: &'static str,
    pub clause: &'static str,
    #[cfg_attr(not(test), allow(dead_code, reason = "read by the tests that write the reference pages"))]
    pub discard_clause: &'static str,
    /// The names of the states as the specification spells them, in the order of their bits. Where the table splits a
    /// state in two by whether a timer is running, the name appears twice.
    pub states: &'static [&'static str],
    pub rows: &'static [Row],
    index: OnceLock<RowIndex>,
}

/// Look-up lists for the rows of a machine. Each list keeps the order of the table.
#[derive(Debug)]
struct RowIndex {
    by_event: [Vec<&'static Row>; Event::COUNT],
    /// By message type, the rows that send such a message.
    by_sent: [Vec<&'static Row>; Kind::COUNT],
    /// By timer, the messages whose receipt stops it.
    stopped_by: [Kinds; Timer::COUNT],
}

impl RowIndex {
    fn new(rows: &'static [Row]) -> Self {
        let mut index = Self {
            by_event: [const { Vec::new() }; Event::COUNT],
            by_sent: [const { Vec::new() }; Kind::COUNT],
            stopped_by: [Kinds::NONE; Timer::COUNT],
        };
        for row in rows {
            index.by_event[row.event.index()].push(row);
            for kind in Kind::all().filter(|kind| row.sends.contains(kind)) {
                index.by_sent[kind as usize].push(row);
            }
            if let Event::Receive(kind) = row.event {
                for &timer in row.stops {
                    index.stopped_by[timer as usize] = index.stopped_by[timer as usize].with(kind);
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
    /// The tables are statics, so the compiler evaluates this function and reports a failed assertion.
    pub const fn new(
        name: &'static str,
        clause: &'static str,
        discard_clause: &'static str,
        states: &'static [&'static str],
        rows: &'static [Row],
    ) -> Self {
        assert!(states.len() <= State::BITS as usize, "the machine has more states than `State` has bits");
        Self { name, clause, discard_clause, states, rows, index: OnceLock::new() }
    }

    fn index(&self) -> &RowIndex {
        self.index.get_or_init(|| RowIndex::new(self.rows))
    }

    pub fn is(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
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

    /// The single states of a set.
    pub fn each(states: States) -> impl Iterator<Item = State> {
        (0..States::BITS).map(|bit| 1 << bit).filter(move |state| states & state != 0)
    }

    /// The row that applies to an event; `None` if the state discards the event.
    pub fn step(&'static self, state: State, event: Event, facts: Facts) -> Option<&'static Row> {
        self.procedures(state, event).find(|row| facts.covers(row.needs))
    }

    /// The row that applies to an event, and the state that is reached after that row and its entry procedures.
    pub fn run(&'static self, state: State, event: Event, facts: Facts) -> Option<(&'static Row, State)> {
        let first = self.step(state, event, facts)?;
        let mut row = first;
        let mut state = first.next(state);
        while let Some(next) = row.then.and_then(|entry| self.step(state, entry, facts)) {
            row = next;
            state = row.next(state);
        }
        Some((first, state))
    }

    /// Steps every state of a set. The `sure` guards are known to hold, and the `open` ones may or may not.
    pub fn outcomes(&'static self, states: States, event: Event, sure: Facts, open: Facts) -> Outcomes {
        // The states for which no row so far surely applies.
        let mut remaining = states;
        let mut after = 0;
        let mut without_ack = 0;
        for row in self.procedures(states, event) {
            let matched = remaining & row.from;
            if matched == 0 || !sure.or(open).covers(row.needs) {
                continue;
            }
            after |= row.next(matched);
            if !row.acks {
                without_ack |= row.next(matched);
            }
            if sure.covers(row.needs) {
                remaining &= !matched;
            }
        }
        Outcomes { after: after | remaining, without_ack: without_ack | remaining, discarding: remaining }
    }

    /// The procedures of any of these states for an event.
    pub fn procedures(&'static self, states: States, event: Event) -> impl Iterator<Item = &'static Row> {
        starting_from(states, &self.index().by_event[event.index()])
    }

    /// The messages whose receipt stops a timer: the answers to what that timer repeats.
    pub fn stopped_by(&self, timer: Timer) -> Kinds {
        self.index().stopped_by[timer as usize]
    }

    /// The procedures of any of these states that send a message of this kind.
    pub fn rows_sending(&'static self, states: States, kind: Kind) -> impl Iterator<Item = &'static Row> {
        starting_from(states, &self.index().by_sent[kind as usize])
    }

    /// The states that a set can be in after it has sent a message of this kind; empty if no state of the set can.
    pub fn after_sending(&'static self, states: States, kind: Kind) -> States {
        self.rows_sending(states, kind).fold(0, |after, row| after | row.next(states & row.from))
    }

    /// The states of a set that have a procedure for an event.
    pub fn states_with_procedure(&'static self, states: States, event: Event) -> States {
        self.procedures(states, event).fold(0, |all, row| all | row.from) & states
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
