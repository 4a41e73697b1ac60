//! The on-network floor participant (6.2.4).

use super::table::{Basis::*, Machine, STAY, State, States, row};
use super::{Event::*, Guard::*, Timer::*};
use crate::wire::Kind::*;

pub const START_STOP: State = 1;
pub const NO_PERMISSION: State = 1 << 1;
pub const PENDING_REQUEST: State = 1 << 2;
pub const HAS_PERMISSION: State = 1 << 3;
/// From the drafts before Release 13: a revoked talker sends what it has buffered, then releases.
pub const PENDING_REVOKE: State = 1 << 4;
pub const PENDING_RELEASE: State = 1 << 5;
pub const QUEUED: State = 1 << 6;
/// 'U: queued' while T132 runs: the floor has been granted, and the user has yet to accept it.
pub const OFFERED: State = 1 << 7;
pub const RELEASING: State = 1 << 8;

const IN_QUEUE: States = QUEUED | OFFERED;
/// The states of a participant that is in a call.
pub const ACTIVE: States =
    NO_PERMISSION | PENDING_REQUEST | HAS_PERMISSION | PENDING_REVOKE | PENDING_RELEASE | IN_QUEUE;
/// The states in which a participant may send RTP.
pub const TALKING: States = HAS_PERMISSION | PENDING_REVOKE;

#[rustfmt::skip]
pub static MACHINE: Machine = Machine::new("participant", "6.2.4", "6.2.4.1", &[
    "Start-stop", "U: has no permission", "U: pending Request", "U: has permission", "U: pending Revoke",
    "U: pending Release", "U: queued", "U: queued", "Releasing",
], &[
    row(START_STOP, Originate, PENDING_REQUEST, "6.2.4.2.2", Text).when(Implicit).start(&[T101]),
    row(START_STOP, Originate, NO_PERMISSION, "6.2.4.2.2", Text),
    row(START_STOP, Join, NO_PERMISSION, "6.2.4.2.3", Text),

    row(NO_PERMISSION, Receive(Idle), STAY, "6.2.4.3.2", Notes).ack().stop(&[T103]),
    row(NO_PERMISSION, Receive(Taken), STAY, "6.2.4.3.3", Code).ack().start(&[T103]),
    row(NO_PERMISSION, Media, STAY, "6.2.4.3.4", Notes).start(&[T103]),
    row(NO_PERMISSION, Press, PENDING_REQUEST, "6.2.4.3.5", Text).send(&[Request]).start(&[T101]),
    row(ACTIVE, Expire(T103), STAY, "6.2.4.3.6", Notes),
    row(NO_PERMISSION, Receive(ReleaseMulti), STAY, "6.2.4.3.7", Notes),
    row(NO_PERMISSION, ControlFlow, STAY, "6.2.4.3.8", Notes).send(&[FlowControl]),
    row(NO_PERMISSION, AskRevoke, STAY, "6.2.4.3.10", Notes).send(&[RevokeRequest]),
    // The server has procedures for a Floor Release from someone without the floor, and asks for one by Floor Revoke.
    row(NO_PERMISSION, LetGo, STAY, "6.3.5.4.5", Deduced).send(&[Release]),

    row(PENDING_REQUEST, Receive(Granted), HAS_PERMISSION, "6.2.4.4.2", Notes).ack().stop(&[T101, T103]),
    row(PENDING_REQUEST, Receive(Deny), NO_PERMISSION, "6.2.4.4.4", Notes).ack().stop(&[T101]),
    row(PENDING_REQUEST, Expire(T101), STAY, "6.2.4.4.5", Notes).send(&[Request]).start(&[T101]),
    row(PENDING_REQUEST, Limit(T101), NO_PERMISSION, "6.2.4.4.6", Notes),
    row(PENDING_REQUEST, Media, STAY, "6.2.4.4.7", Notes).start(&[T103]),
    row(PENDING_REQUEST, LetGo, PENDING_RELEASE, "6.2.4.4.8", Text).send(&[Release]).stop(&[T101]).start(&[T100]),
    row(PENDING_REQUEST, Receive(PositionInfo), QUEUED, "6.2.4.4.9", Notes).ack().stop(&[T101]),
    row(PENDING_REQUEST, Receive(ReleaseMulti), STAY, "6.2.4.4.10", Notes),
    // Clients of Release 14 have no procedure for a Floor Taken in this state.
    row(PENDING_REQUEST, Receive(Taken), STAY, "6.2.4.1", Code).when(Legacy),
    row(PENDING_REQUEST, Receive(Taken), STAY, "6.2.4.4.11", Notes).when(Preemptive).ack().start(&[T103]),
    row(PENDING_REQUEST, Receive(Taken), NO_PERMISSION, "6.2.4.4.11", Notes).ack().stop(&[T101]).start(&[T103]),

    row(HAS_PERMISSION, Voice, STAY, "6.2.4.5.2", Text),
    row(HAS_PERMISSION, LetGo, PENDING_RELEASE, "6.2.4.5.3", Text).send(&[Release]).start(&[T100]),
    row(HAS_PERMISSION, Receive(Revoke), PENDING_REVOKE, "6.2.4.7.1", Text).when(Legacy),
    row(HAS_PERMISSION, Receive(Revoke), PENDING_RELEASE, "6.2.4.5.4", Notes).send(&[Release]).start(&[T100]),
    row(HAS_PERMISSION, Receive(Granted), STAY, "6.2.4.5.5", Code).ack(),
    row(HAS_PERMISSION, Media, STAY, "6.2.4.5.6", Code),
    row(HAS_PERMISSION, Receive(Idle), STAY, "6.2.4.5.7", Notes).when(Dual).ack(),
    row(HAS_PERMISSION, Receive(Taken), STAY, "6.2.4.5.8", Deduced).when(Dual).ack(),
    row(HAS_PERMISSION, Receive(Taken), STAY, "6.2.4.5.8", Deduced).when(Multi).ack(),
    row(HAS_PERMISSION, Receive(ReleaseMulti), STAY, "6.2.4.5.9", Notes),

    row(PENDING_REVOKE, Voice, STAY, "6.2.4.7.1", Text),
    row(PENDING_REVOKE, LetGo, PENDING_RELEASE, "6.2.4.7.1", Text).send(&[Release]).start(&[T100]),

    row(PENDING_RELEASE, Expire(T100), STAY, "6.2.4.6.2", Notes).send(&[Release]).start(&[T100]),
    row(PENDING_RELEASE, Limit(T100), NO_PERMISSION, "6.2.4.6.3", Notes),
    row(PENDING_RELEASE, Receive(Idle), RELEASING, "6.2.4.6.4", Notes).when(Broadcast).ack().stop(&[T100, T103]),
    row(PENDING_RELEASE, Receive(Idle), NO_PERMISSION, "6.2.4.6.4", Notes).ack().stop(&[T100]),
    row(PENDING_RELEASE, Receive(Taken), NO_PERMISSION, "6.2.4.6.5", Notes).ack().stop(&[T100]).start(&[T103]),
    row(PENDING_RELEASE, Media, NO_PERMISSION, "6.2.4.6.6", Notes).when(Legacy).stop(&[T100]).start(&[T103]),
    row(PENDING_RELEASE, Media, STAY, "6.2.4.6.6", Notes).start(&[T103]),
    row(PENDING_RELEASE, Receive(Revoke), STAY, "6.2.4.6.7", Notes),
    row(PENDING_RELEASE, Receive(Granted), STAY, "6.2.4.6.8", Notes).ack(),
    row(PENDING_RELEASE, Receive(ReleaseMulti), NO_PERMISSION, "6.2.4.6.9", Notes).when(ForMe).stop(&[T100]),

    row(IN_QUEUE, Media, STAY, "6.2.4.9.2", Text).start(&[T103]),
    row(IN_QUEUE, Receive(Taken), STAY, "6.2.4.9.3", Code).ack().start(&[T103]),
    row(IN_QUEUE, Receive(Granted), OFFERED, "6.2.4.9.4", Text).ack().stop(&[T103, T104]).start(&[T132]),
    row(IN_QUEUE, Receive(Deny), NO_PERMISSION, "6.2.4.9.5", Notes).ack().stop(&[T104, T132]),
    row(IN_QUEUE, LetGo, PENDING_RELEASE, "6.2.4.9.6", Text).send(&[Release]).stop(&[T104, T132]).start(&[T100]),
    row(IN_QUEUE, Receive(PositionInfo), STAY, "6.2.4.9.7", Notes).ack().stop(&[T104]),
    row(IN_QUEUE, Receive(Idle), NO_PERMISSION, "6.2.4.9.8", Text).ack().stop(&[T104, T132]),
    row(IN_QUEUE, AskPosition, STAY, "6.2.4.9.9", Notes).send(&[PositionRequest]).start(&[T104]),
    row(IN_QUEUE, Expire(T104), STAY, "6.2.4.9.10", Notes).send(&[PositionRequest]).start(&[T104]),
    row(IN_QUEUE, Limit(T104), PENDING_RELEASE, "6.2.4.9.11", Text).send(&[Release]).start(&[T100]),
    row(OFFERED, Accept, HAS_PERMISSION, "6.2.4.9.12", Notes).stop(&[T132]),
    row(OFFERED, Expire(T132), NO_PERMISSION, "6.2.4.9.13", Text).send(&[Release]),
    row(IN_QUEUE, Receive(ReleaseMulti), STAY, "6.2.4.9.14", Notes),
    row(IN_QUEUE, Receive(QueuedRequests), NO_PERMISSION, "6.2.4.9.15", Notes).when(ForMe).ack().stop(&[T104, T132]),

    row(ACTIVE, ClearQueue, STAY, "6.2.4.7.4", Notes).send(&[QueuedRequests]),
    row(ACTIVE, ReleaseStep1, RELEASING, "6.2.4.7.2", Text).stop(&[T100, T101, T103, T104, T132]),
    row(RELEASING, ReleaseStep2, START_STOP, "6.2.4.8.2", Text),
]);
