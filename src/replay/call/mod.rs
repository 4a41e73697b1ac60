//! What the server keeps for a whole call: its general machine (6.3.4), dual floor (6.3.6) and the queue.

pub mod announcement;
pub mod dual;
pub mod general;
pub mod joining;
pub mod listeners;
pub mod queue;
