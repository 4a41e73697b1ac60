//! Which states can the two parties of an on-network leg be in? This part steps sets of states, and raises no
//! suspicion.
//!
//! - `delivery`: a message to the participant, as the machines see it.
//! - `participant`: the states of the floor participant (6.2.4).
//! - `server`: the states of the server's machine towards that participant (6.3.5).
//! - `grant_status`: what the participant has asked for, and the turn that it has been granted.

pub mod delivery;
pub mod grant_status;
pub mod participant;
pub mod server;
