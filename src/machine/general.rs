//! The floor control server's general operation (6.3.4). Each call has one such machine.
//! The messages that this machine sends go out through the machines towards the participants (6.3.5).

use super::table::{Basis::*, Machine, STAY, State, States, row};
use super::{Event::*, Guard::*, Timer::*};
use crate::wire::Kind::*;
use crate::wire::cause::*;

pub const START_STOP: State = 1;
pub const IDLE: State = 1 << 1;
pub const TAKEN: State = 1 << 2;
pub const REVOKING: State = 1 << 3;
const INITIALISING: State = 1 << 4;
pub const RELEASING: State = 1 << 5;

/// The Reject Cause of a Floor Deny whose recipient is the only participant.
pub const DENY_ONLY_PARTICIPANT: u16 = 3;
/// The Reject Cause of a Floor Revoke whose recipient is the only participant.
pub const REVOKE_ONLY_PARTICIPANT: u16 = 1;

/// The states in which someone has the floor.
pub const HELD: States = TAKEN | REVOKING;
const ANY: States = START_STOP | IDLE | HELD | INITIALISING;

#[rustfmt::skip]
pub static MACHINE: Machine = Machine::new("server-general", "6.3.4", "6.3.4.1", &[
    "Start-stop", "G: Floor Idle", "G: Floor Taken", "G: pending Floor Revoke", "G: Floor Initialising", "Releasing",
], &[
    row(HELD, EnterIdle, TAKEN, "6.3.4.3.2", Notes).when(Dual).send(&[Idle, Taken]).start(&[T1]),
    row(HELD, EnterIdle, STAY, "6.3.4.3.2", Notes).when(Waiting).and(EnterTaken),
    row(ANY, EnterIdle, IDLE, "6.3.4.3.2", Notes).send(&[Idle]).start(&[T7, T4]),
    row(ANY, EnterTaken, TAKEN, "6.3.4.4.2", Notes).when(WasQueued).send(&[Granted, Taken]).start(&[T1, T20]),
    row(ANY, EnterTaken, TAKEN, "6.3.4.4.2", Notes).send(&[Granted, Taken]).start(&[T1]),
    row(TAKEN, EnterRevoke, REVOKING, "6.3.4.5.2", Notes).send(&[Revoke]).stop(&[T1, T2, T20]).start(&[T3]),

    row(START_STOP, Originate, INITIALISING, "6.3.4.2.2", Notes).when(TemporaryGroup),
    row(START_STOP, Originate, STAY, "6.3.4.2.2", Code).when(Implicit).and(EnterTaken),
    row(START_STOP, Originate, STAY, "6.3.4.2.2", Code).and(EnterIdle),

    row(IDLE, Receive(Request), STAY, "6.3.4.3.3", Notes).when(Refused).send(&[Deny]).because(DENY_RECEIVE_ONLY),
    row(IDLE, Receive(Request), STAY, "6.3.4.3.3", Notes).stop(&[T7, T4]).and(EnterTaken),
    row(IDLE, Expire(T7), STAY, "6.3.4.3.4", Notes).send(&[Idle]).start(&[T7]),
    row(IDLE, Limit(T7), STAY, "6.3.4.3.4", Notes),
    row(IDLE, Expire(T4), RELEASING, "6.3.4.3.5", Notes).when(Refused).stop(&[T7]),
    row(IDLE, Expire(T4), STAY, "6.3.4.3.5", Notes).start(&[T4]),
    row(IDLE, Upgrade, STAY, "6.3.4.3.6", Notes).when(Refused).send(&[Deny]).because(DENY_ONLY_PARTICIPANT),
    row(IDLE, Upgrade, STAY, "6.3.4.3.6", Notes).stop(&[T7, T4]).and(EnterTaken),

    row(TAKEN, Expire(T1), STAY, "6.3.4.4.3", Notes).when(Multi).send(&[ReleaseMulti]).stop(&[T2, T20]),
    row(TAKEN, Expire(T1), STAY, "6.3.4.4.3", Notes).stop(&[T2, T20]).and(EnterIdle),
    row(TAKEN, Expire(T2), STAY, "6.3.4.4.4", Notes).because(REVOKE_TOO_LONG).and(EnterRevoke),
    row(TAKEN, Media, STAY, "6.3.4.4.5", Notes).pass().start(&[T1]).ensure(&[T2]).stop(&[T20]),
    row(TAKEN, Receive(Release), STAY, "6.3.4.4.6", Notes).when(Multi).send(&[ReleaseMulti]).stop(&[T1, T2, T20]),
    row(TAKEN, Receive(Release), STAY, "6.3.4.4.6", Notes).stop(&[T1, T2, T20]).and(EnterIdle),
    row(TAKEN, Receive(Request), STAY, "6.3.4.4.8", Notes).when(Holder).send(&[Granted]),
    row(TAKEN, Receive(Request), STAY, "6.3.4.4.7a", Notes).when(Multi).and(EnterTaken),
    row(TAKEN, Receive(Request), STAY, "6.3.4.4.7", Notes).when(Dual).pass(),
    row(TAKEN, Receive(Request), STAY, "6.3.4.4.7", Notes).when(Preemptive).because(REVOKE_PREEMPTED).and(EnterRevoke),
    row(TAKEN, Expire(T20), STAY, "6.3.4.4.9", Notes).send(&[Granted]).start(&[T20]),
    row(TAKEN, Limit(T20), STAY, "6.3.4.4.10", Notes),
    row(HELD, Leave, STAY, "6.3.4.4.11", Notes).stop(&[T1, T2, T3, T20]).and(EnterIdle),
    row(TAKEN, Upgrade, STAY, "6.3.4.4.12", Notes).because(REVOKE_PREEMPTED).and(EnterRevoke),
    row(TAKEN, Receive(QueuedRequests), STAY, "6.3.4.4.13", Notes).send(&[QueuedRequests]),
    row(TAKEN, Receive(FlowControl), STAY, "6.3.4.4.14", Notes),
    row(TAKEN, Receive(RevokeRequest), STAY, "6.3.4.4.16", Notes).because(REVOKE_BY_CLIENT).and(EnterRevoke),

    row(REVOKING, Media, STAY, "6.3.4.5.3", Notes).pass().start(&[T1]),
    row(REVOKING, Receive(Release), TAKEN, "6.3.4.5.4", Notes).when(Multi).send(&[ReleaseMulti]).stop(&[T1, T3]),
    row(REVOKING, Receive(Release), STAY, "6.3.4.5.4", Notes).stop(&[T1, T3]).and(EnterIdle),
    row(REVOKING, Expire(T3), TAKEN, "6.3.4.5.5", Notes).when(Multi).send(&[ReleaseMulti]).stop(&[T1]),
    row(REVOKING, Expire(T3), STAY, "6.3.4.5.5", Notes).stop(&[T1]).and(EnterIdle),
    row(REVOKING, Expire(T1), TAKEN, "6.3.4.5.6", Notes).when(Multi).send(&[ReleaseMulti]).stop(&[T3]),
    row(REVOKING, Expire(T1), STAY, "6.3.4.5.6", Code).stop(&[T3]).and(EnterIdle),

    row(INITIALISING, GroupsAnswered, STAY, "6.3.4.8.4", Notes).when(FloorHeld).send(&[Revoke]).because(REVOKE_PREEMPTED).and(EnterTaken),
    row(INITIALISING, GroupsAnswered, STAY, "6.3.4.8.4", Notes).when(Implicit).and(EnterTaken),
    row(INITIALISING, GroupsAnswered, STAY, "6.3.4.8.4", Notes).and(EnterIdle),

    row(IDLE | HELD | INITIALISING, ReleaseStep1, RELEASING, "6.3.4.6.2", Code).stop(&[T1, T2, T3, T4, T7, T20]),
    row(RELEASING, ReleaseStep2, START_STOP, "6.3.4.7.2", Notes),
]);
