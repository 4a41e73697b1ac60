//! What one party of an on-network leg can be in: its set of states, and where it stands with the floor.

pub mod grant_status;
pub mod participant;
pub mod server;
