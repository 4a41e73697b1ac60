//! One on-network leg: the participant (6.2.4) and the server's machine towards it (6.3.5).

pub mod acks;
pub mod answers;
pub mod decisions;
pub mod participant;
pub mod repeats;
pub mod replay;
pub mod revocation;
pub mod sdp;
pub mod sequence_numbers;
pub mod talk;
