//! The state machines of TS 24.380 as tables. They know nothing of captures, clocks or findings.
//!
//! The replay observes them, `synth` drives them, and the diagrams in the docs are drawn from them.

pub mod dual;
pub mod general;
pub mod mbms;
pub mod off_network;
pub mod participant;
pub mod relay;
pub mod session;
mod table;
pub mod towards;
mod vocabulary;

pub use table::{Basis, Machine, Outcomes, Row, State, States, Store, UNKNOWN};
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

#[cfg(test)]
mod tests;
