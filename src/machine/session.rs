//! Calls over a pre-established session: the client (9.2.2) and the participating function (9.3.2).

use super::table::{Basis::*, Machine, STAY, State, row};
use super::{Event::*, Guard::*, Timer::*};
use crate::wire::Kind::*;

pub const START_STOP: State = 1;
pub const NOT_IN_USE: State = 1 << 1;
pub const IN_USE: State = 1 << 2;
pub const RELEASING: State = 1 << 3;

#[rustfmt::skip]
pub static CLIENT: Machine = Machine::new("session-client", "9.2.2", "9.2.2.1", &[
    "Start-stop", "U: Pre-established session not in use", "U: Pre-established session in use",
], &[
    row(START_STOP, SessionUp, NOT_IN_USE, "9.2.2.2.2", Code),
    // In this state a Connect is acknowledged whether or not it has the ack bit.
    row(NOT_IN_USE, Receive(Connect), STAY, "9.2.2.3.2", Notes).when(Refused).send(&[SessionAck]),
    row(NOT_IN_USE, Receive(Connect), IN_USE, "9.2.2.3.2", Notes).send(&[SessionAck]),
    row(NOT_IN_USE, SessionDown, START_STOP, "9.2.2.3.3", Notes),
    row(NOT_IN_USE, Receive(Disconnect), STAY, "9.2.2.3.4", Notes).ack(),
    row(NOT_IN_USE, Originate, IN_USE, "9.2.2.3.5", Notes),
    row(NOT_IN_USE, Join, IN_USE, "9.2.2.3.6", Code),
    row(IN_USE, Receive(Connect), STAY, "9.2.2.4.2", Notes).ack(),
    row(IN_USE, Receive(Disconnect), NOT_IN_USE, "9.2.2.4.5", Notes).ack(),
    row(IN_USE, Leave, NOT_IN_USE, "9.2.2.4.6", Code),
]);

#[rustfmt::skip]
pub static SERVER: Machine = Machine::new("session-server", "9.3.2", "9.3.2.1", &[
    "Start-stop", "G: Pre-established session not in use", "G: Pre-established session in use", "G: Call releasing",
], &[
    row(START_STOP, SessionUp, NOT_IN_USE, "9.3.2.2.2", Code),
    row(NOT_IN_USE, Originate, IN_USE, "9.3.2.3.2", Notes),
    row(NOT_IN_USE, Join, IN_USE, "9.3.2.3.3", Notes).send(&[Connect]).start(&[T55]),
    row(NOT_IN_USE, SessionDown, START_STOP, "9.3.2.3.4", Code),
    row(IN_USE, Leave, NOT_IN_USE, "9.3.2.4.4", Notes).stop(&[T55]),
    row(IN_USE, ReleaseStep1, RELEASING, "9.3.2.4.5", Notes).send(&[Disconnect]).stop(&[T55]).start(&[T56]),
    row(IN_USE, SessionDown, START_STOP, "9.3.2.4.6", Code).stop(&[T55]),
    row(IN_USE, Receive(SessionAck), RELEASING, "9.3.2.4.7", Notes).when(Refused).send(&[Disconnect]).stop(&[T55]).start(&[T56]),
    row(IN_USE, Receive(SessionAck), STAY, "9.3.2.4.7", Notes).stop(&[T55]),
    row(IN_USE, Expire(T55), STAY, "9.3.2.4.8", Notes).send(&[Connect]).start(&[T55]),
    row(IN_USE, Limit(T55), NOT_IN_USE, "9.3.2.4.9", Notes),
    row(IN_USE, Join, STAY, "9.3.2.4.10", Notes).send(&[Connect]).start(&[T55]),
    row(RELEASING, Receive(SessionAck), NOT_IN_USE, "9.3.2.5.2", Notes).stop(&[T56]),
    row(RELEASING, Expire(T56), STAY, "9.3.2.5.3", Notes).send(&[Disconnect]).start(&[T56]),
    row(RELEASING, Limit(T56), NOT_IN_USE, "9.3.2.5.4", Notes),
]);
