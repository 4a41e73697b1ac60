//! Does one on-network leg keep to the specification? A leg has two machines: the floor participant (6.2.4), and the
//! server's machine towards that participant (6.3.5).
//!
//! `replay` has `LegReplay`, which steps both machines with each event. Start there. Each of the other files has one
//! check or one piece of state that `LegReplay` uses, and none of them imports `replay`.
//!
//! - `participant`: what reaches the participant, and whether it may send what it sends.
//! - `decisions`: whether the server may send what it sends.
//! - `answers`, `acks`: what is owed for a message.
//! - `repeats`, `sequence_numbers`: repeated messages, and the numbers of Floor Idle and Floor Taken.
//! - `speaking`, `holding`, `revocation`: the participant's RTP, the length of its turn, and the end of a revoked turn.
//! - `listening`: whether an announced talker is heard.
//! - `steps`: the rows behind each step, for the timeline and coverage.
//! - `sdp`: whether messages keep to what was negotiated.
//! - `flow_control`, `revoke_repeats`: whether speech stops on request, and a repeated Floor Revoke keeps its cause.
//!   Few legs need these two, so `LegReplay` does not keep them.

mod acks;
mod answers;
mod decisions;
pub mod flow_control;
mod holding;
mod listening;
mod participant;
mod repeats;
pub mod replay;
mod revocation;
pub mod revoke_repeats;
pub mod sdp;
mod sequence_numbers;
mod speaking;
mod steps;
