//! Do the server's messages on all legs of a call fit together? This part follows what the server keeps for a whole
//! call.
//!
//! `general` has the general machine (6.3.4), which sees a message after that has stepped its leg. Start there. It uses
//! these six, none of which imports it:
//!
//! - `floor`: the states of that machine and of a dual floor's (6.3.6), and who holds the floor by their steps.
//! - `announcement`: whether each Floor Taken names the holder. `naming` checks that the two parts of that name agree.
//! - `listeners`: whether every listener is told when the floor changes.
//! - `possible_idle`: the same, where another talker may have kept the floor.
//! - `queue`: whether queue positions agree, and the floor goes to the head of the queue.
//! - `dual_indicator`: whether the messages of a dual floor have the G bit.
//!
//! `joining` checks that a participant who joins during a turn is told of it. `dual_end`, `multi_talker`,
//! `preemption`, `cancellation` and `revoke_request` each check one procedure that few calls have.

pub mod announcement;
pub mod cancellation;
pub mod dual_end;
mod dual_indicator;
pub mod floor;
pub mod general;
pub mod joining;
mod listeners;
pub mod multi_talker;
mod naming;
mod possible_idle;
pub mod preemption;
pub mod queue;
pub mod revoke_request;
