//! What does the specification tell a party to do, in this state and at this event? The state machines of TS 24.380,
//! as tables that know nothing of captures, clocks or findings.
//!
//! A *row* of a table is one procedure, or one branch of it: its states, its event, the next state, its clause and its
//! actions. A *guard* is a condition on a row, and *facts* are the guards that hold. An *entry procedure* is one that
//! several rows of 6.3.4 end in, such as "enter the 'G: Floor Idle' state". `table` defines the notation, and
//! `vocabulary` the events, guards and timers. `guards` says what is known of the guards, and `timers` what the rows
//! say of a timer. Each other file has the tables of one clause.
//!
//! The replay follows a capture through the tables, `synth` drives them, and the diagrams in the docs are drawn from
//! them.

pub mod dual;
pub mod general;
mod guards;
pub mod mbms;
pub mod off_network;
pub mod participant;
pub mod relay;
pub mod session;
mod table;
mod timers;
pub mod towards;
mod vocabulary;

pub use guards::Guards;
pub use table::{Basis, Machine, Outcomes, Row, State, States, Store, UNKNOWN};
pub use timers::started_by_all;
pub use vocabulary::{Event, Facts, Guard, Kinds, Timer};

pub static ALL: [&Machine; 10] = [
    &participant::MACHINE,
    &general::MACHINE,
    &towards::MACHINE,
    &dual::MACHINE,
    &relay::SERVER_INTERFACE,
    &relay::PARTICIPANT_INTERFACE,
    &off_network::MACHINE,
    &session::CLIENT,
    &session::SERVER,
    &mbms::MACHINE,
];

impl Machine {
    /// Whether the server has this machine once for a call, and not once for each participant.
    pub fn is_of_whole_call(&self) -> bool {
        self.is(&general::MACHINE) || self.is(&dual::MACHINE)
    }
}

#[cfg(test)]
mod tests;
