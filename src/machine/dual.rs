//! Dual floor (6.3.6): a second talker overrides the first without a revoke. A call has at most one such machine.

use super::table::{Basis::*, Machine, STAY, State, row};
use super::{Event::*, Timer::*};
use crate::wire::Kind::*;
use crate::wire::cause::REVOKE_TOO_LONG;

pub const START_STOP: State = 1;
pub const TAKEN: State = 1 << 1;
const RELEASING: State = 1 << 2;

/// A Floor Idle of this machine has the dual floor bit set. The Floor Taken that follows it ends the dual floor, and
/// names the talker who goes on.
#[rustfmt::skip]
pub static MACHINE: Machine = Machine::new("server-dual", "6.3.6", "6.3.6.1", &[
    "Start-stop", "D: Floor Taken", "Releasing",
], &[
    row(START_STOP, Receive(Request), TAKEN, "6.3.6.3.2", Notes).send(&[Granted, Taken]).start(&[T11]),
    row(TAKEN, Expire(T11), START_STOP, "6.3.6.3.3", Notes).send(&[Idle, Taken]).stop(&[T12]),
    row(TAKEN, Expire(T12), START_STOP, "6.3.6.3.4", Notes).send(&[Revoke, Taken]).because(REVOKE_TOO_LONG).stop(&[T11]),
    row(TAKEN, Media, STAY, "6.3.6.3.5", Notes).pass().start(&[T11]).ensure(&[T12]),
    row(TAKEN, Receive(Release), START_STOP, "6.3.6.3.6", Text).ack().send(&[Idle, Taken]).stop(&[T11, T12]),
    row(TAKEN, Receive(Request), STAY, "6.3.6.3.7", Notes).send(&[Granted]),
    row(TAKEN, Leave, START_STOP, "6.3.6.3.8", Notes).send(&[Idle]).stop(&[T11, T12]),
    row(TAKEN, Terminate, START_STOP, "6.3.6.3.9", Notes).stop(&[T11, T12]),
    row(TAKEN, ReleaseStep1, RELEASING, "6.3.6.4", Notes).stop(&[T11, T12]),
    row(RELEASING, ReleaseStep2, START_STOP, "6.3.6.5", Notes),
]);
