//! The floor control server towards one participant (6.3.5).

use super::table::{Basis::*, Machine, STAY, State, States, row};
use super::{Event::*, Guard::*, Timer::*};
use crate::wire::Kind::*;
use crate::wire::cause::*;

pub const START_STOP: State = 1;
pub const IDLE: State = 1 << 1;
pub const TAKEN: State = 1 << 2;
pub const PERMITTED: State = 1 << 3;
pub const REVOKING: State = 1 << 4;
pub const SENDS_MEDIA: State = 1 << 5;
const INITIATING: State = 1 << 6;
pub const RELEASING: State = 1 << 7;

/// The states in which the server has the participant as a holder of the floor.
pub const HOLDING: States = PERMITTED | REVOKING;
/// The states of a call that is under way.
pub const ACTIVE: States = IDLE | TAKEN | HOLDING | SENDS_MEDIA;

#[rustfmt::skip]
pub static MACHINE: Machine = Machine::new("server-towards", "6.3.5", "6.3.5.1", &[
    "Start-stop", "U: not permitted and Floor Idle", "U: not permitted and Floor Taken", "U: permitted",
    "U: pending Floor Revoke", "U: not permitted but sends media", "U: not permitted and initiating", "Releasing",
], &[
    row(START_STOP, Join, INITIATING, "6.3.5.2.2", Notes).when(TemporaryGroup),
    row(START_STOP, Join, TAKEN, "6.3.5.2.2", Code).when(FloorHeld).send(&[Taken]),
    row(START_STOP, Join, IDLE, "6.3.5.2.2", Code).send(&[Idle]),
    row(START_STOP, FromArbitration(Granted), PERMITTED, "6.3.5.2.2", Code).send(&[Granted]),
    row(START_STOP, FromArbitration(Taken), TAKEN, "6.3.5.2.2", Code).send(&[Taken]),
    row(START_STOP, FromArbitration(PositionInfo), TAKEN, "6.3.5.2.2", Notes).send(&[PositionInfo]),
    row(START_STOP, FromArbitration(Idle), IDLE, "6.3.5.2.2", Code).send(&[Idle]),

    row(IDLE, FromArbitration(Taken), TAKEN, "6.3.5.3.3", Code).send(&[Taken]),
    row(IDLE, Receive(Request), STAY, "6.3.5.3.4", Code).when(Broadcast).send(&[Deny]).because(DENY_RECEIVE_ONLY),
    row(IDLE, Receive(Request), STAY, "6.3.5.3.4", Notes).pass(),
    row(IDLE, FromArbitration(Granted), PERMITTED, "6.3.5.3.5", Notes).send(&[Granted]),
    row(IDLE, FromArbitration(Deny), STAY, "6.3.5.3.6", Notes).send(&[Deny]),
    row(IDLE, FromArbitration(Idle), STAY, "6.3.5.3.10", Notes).send(&[Idle]),
    row(IDLE, Receive(Release), STAY, "6.3.5.3.7", Notes).ack().send(&[Idle]),
    row(IDLE, Media, SENDS_MEDIA, "6.3.5.3.8", Notes).send(&[Revoke]).because(REVOKE_NO_PERMISSION).start(&[T8]),

    row(TAKEN, FromArbitration(Idle), STAY, "6.3.5.4.3", Code).when(Dual).send(&[Idle]),
    row(TAKEN, FromArbitration(Idle), IDLE, "6.3.5.4.3", Notes).send(&[Idle]),
    row(TAKEN, Receive(Request), STAY, "6.3.5.4.4", Notes).when(Refused).send(&[Deny]).because(DENY_RECEIVE_ONLY),
    row(TAKEN, Receive(Request), STAY, "6.3.5.4.4", Notes).when(Multi).pass(),
    row(TAKEN, Receive(Request), STAY, "6.3.5.4.4", Notes).when(Preemptive).pass(),
    row(TAKEN, Receive(Request), STAY, "6.3.5.4.4", Notes).when(QueueFull).send(&[Deny]).because(DENY_QUEUE_FULL),
    row(TAKEN, Receive(Request), STAY, "6.3.5.4.4", Notes).when(Queueing).send(&[PositionInfo]),
    row(TAKEN, Receive(Request), STAY, "6.3.5.4.4", Notes).send(&[Deny]).because(DENY_ANOTHER_HAS_FLOOR),
    row(TAKEN, FromArbitration(Taken), STAY, "6.3.5.4.10", Code).send(&[Taken]),
    row(TAKEN, Receive(Release), STAY, "6.3.5.4.5", Notes).ack().send(&[Taken]),
    row(TAKEN, Media, SENDS_MEDIA, "6.3.5.4.6", Notes).send(&[Revoke]).because(REVOKE_NO_PERMISSION).start(&[T8]),
    row(TAKEN, Receive(PositionRequest), STAY, "6.3.5.4.7", Notes).send(&[PositionInfo]),
    row(TAKEN, Receive(QueuedRequests), STAY, "6.3.5.4.12", Notes).pass(),
    row(TAKEN, Receive(RevokeRequest), STAY, "6.3.5.4.15", Notes).pass(),
    row(TAKEN, Upgrade, STAY, "6.3.5.4.8", Notes).pass(),
    row(TAKEN, FromArbitration(Granted), PERMITTED, "6.3.5.4.9", Notes).send(&[Granted]),
    row(TAKEN, FromArbitration(PositionInfo), STAY, "6.3.4.4.7", Notes).send(&[PositionInfo]),

    row(PERMITTED, Receive(Release), TAKEN, "6.3.5.5.3", Notes).when(Dual).ack().pass(),
    row(PERMITTED, Receive(Release), STAY, "6.3.5.5.3", Notes).ack().pass(),
    row(PERMITTED, FromArbitration(Idle), STAY, "6.3.5.5.4", Notes).when(Dual).send(&[Idle]),
    row(PERMITTED, FromArbitration(Idle), IDLE, "6.3.5.5.4", Notes).send(&[Idle]),
    row(PERMITTED, FromArbitration(Revoke), REVOKING, "6.3.5.5.5", Notes).send(&[Revoke]).start(&[T8]),
    row(PERMITTED, Media, STAY, "6.3.5.5.6", Code).pass(),
    row(PERMITTED, Receive(Request), STAY, "6.3.5.5.7", Notes).pass(),
    row(PERMITTED, FromArbitration(Granted), STAY, "6.3.5.5.7", Notes).send(&[Granted]),
    row(HOLDING, FromArbitration(Taken), STAY, "6.3.5.5.9", Deduced).when(Multi).send(&[Taken]),
    row(PERMITTED, FromArbitration(Taken), STAY, "6.3.5.5.9", Code).when(Dual).send(&[Taken]),
    row(PERMITTED, FromArbitration(Taken), TAKEN, "6.3.5.5.9", Code).send(&[Taken]),
    row(HOLDING, FromArbitration(ReleaseMulti), TAKEN, "6.3.4.4.6", Deduced).when(ForMe).send(&[ReleaseMulti]).stop(&[T8]),
    row(HOLDING | TAKEN, FromArbitration(ReleaseMulti), STAY, "6.3.4.4.6", Notes).send(&[ReleaseMulti]),

    row(REVOKING, Expire(T8), STAY, "6.3.5.6.3", Notes).send(&[Revoke]).start(&[T8]),
    row(REVOKING, Media, STAY, "6.3.5.6.4", Notes).pass(),
    row(REVOKING, Receive(Release), TAKEN, "6.3.5.6.5", Code).when(Dual).ack().pass().stop(&[T8]),
    row(REVOKING, Receive(Release), STAY, "6.3.5.6.5", Notes).ack().pass().stop(&[T8]),
    row(REVOKING, FromArbitration(Idle), STAY, "6.3.5.6.6", Deduced).when(Dual).send(&[Idle]),
    row(REVOKING, FromArbitration(Idle), IDLE, "6.3.5.6.6", Notes).send(&[Idle]).stop(&[T8]),
    row(REVOKING, FromArbitration(Taken), TAKEN, "6.3.5.6.7", Notes).send(&[Taken]).stop(&[T8]),

    row(SENDS_MEDIA, Expire(T8), STAY, "6.3.5.7.3", Notes).send(&[Revoke]).because(REVOKE_NO_PERMISSION).start(&[T8]),
    row(SENDS_MEDIA, Receive(Release), TAKEN, "6.3.5.7.4", Notes).when(FloorHeld).ack().send(&[Taken]).stop(&[T8]),
    row(SENDS_MEDIA, Receive(Release), IDLE, "6.3.5.7.4", Notes).ack().send(&[Idle]).stop(&[T8]),

    row(INITIATING, FromArbitration(Taken), TAKEN, "6.3.5.10.3", Notes).send(&[Taken]),
    row(INITIATING, FromArbitration(Idle), IDLE, "6.3.5.10.4", Notes).send(&[Idle]),
    row(INITIATING, Receive(Request), STAY, "6.3.5.10.5", Notes).when(Queueing).send(&[PositionInfo]),
    row(INITIATING, Receive(Request), STAY, "6.3.5.10.5", Notes).send(&[Deny]).because(DENY_ANOTHER_HAS_FLOOR),
    row(INITIATING, FromArbitration(Granted), PERMITTED, "6.3.5.10.6", Notes).send(&[Granted]),
    row(INITIATING, Receive(Release), STAY, "6.3.5.10.7", Notes).ack(),

    row(ACTIVE | INITIATING, ReleaseStep1, RELEASING, "6.3.5.8.2", Notes).stop(&[T8]),
    row(RELEASING, ReleaseStep2, START_STOP, "6.3.5.9.2", Code),
]);
