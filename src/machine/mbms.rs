//! The participating function's use of an MBMS subchannel (10.2). Each conversation has one such machine.

use super::table::{Basis::*, Machine, STAY, State, row};
use super::{Event::*, Guard::*, Timer::*};
use crate::wire::Kind::*;

pub const START_STOP: State = 1;
pub const ACTIVE: State = 1 << 1;

/// A message that a row sends goes on the subchannel, without the ack bit. A message that a row passes goes by unicast.
#[rustfmt::skip]
pub static MACHINE: Machine = Machine::new("mbms", "10.2", "10.2.1", &["Start-stop", "M: A conversation is active"], &[
    row(START_STOP, Receive(Request), ACTIVE, "10.2.2.2", Notes).send(&[Map]).start(&[T15, T16]),
    row(START_STOP, FromArbitration(Taken), ACTIVE, "10.2.2.2", Notes).send(&[Map]).start(&[T15, T16]).and(FromArbitration(Taken)),
    row(ACTIVE, FromArbitration(Idle), STAY, "10.2.3.2", Text).when(Fresh).ack().send(&[Idle]).start(&[T15]),
    row(ACTIVE, FromArbitration(Idle), STAY, "10.2.3.2", Text).ack().start(&[T15]),
    row(ACTIVE, FromArbitration(Taken), STAY, "10.2.3.3", Text).when(Fresh).ack().send(&[Taken]).start(&[T15]),
    row(ACTIVE, FromArbitration(Taken), STAY, "10.2.3.3", Text).ack().start(&[T15]),
    row(ACTIVE, FromArbitration(ReleaseMulti), STAY, "10.2.3.3a", Notes).send(&[ReleaseMulti]).start(&[T15]),
    row(ACTIVE, Media, STAY, "10.2.3.5", Notes).start(&[T15]),
    row(ACTIVE, Expire(T15), STAY, "10.2.3.6", Notes).when(Listeners).send(&[Unmap]).stop(&[T16]).start(&[T17]),
    row(ACTIVE, Expire(T15), START_STOP, "10.2.3.6", Notes).stop(&[T16, T17]),
    row(ACTIVE, Expire(T16), STAY, "10.2.3.7", Notes).send(&[Map]).start(&[T16]),
    row(ACTIVE, Expire(T17), STAY, "10.2.3.8", Notes).send(&[Unmap]).start(&[T17]),
    row(ACTIVE, Limit(T17), START_STOP, "10.2.3.9", Notes).send(&[Unmap]).stop(&[T15, T16]),
    row(ACTIVE, ReleaseStep1, START_STOP, "10.2.3.11", Deduced).send(&[Unmap]).stop(&[T15, T16, T17]),
]);

/// Whether a sequence number is above the number `of`, modulo 65536.
pub fn is_ahead(number: u16, of: u16) -> bool {
    number.wrapping_sub(of) as i16 > 0
}
