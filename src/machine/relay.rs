//! The non-controlling function (6.5): its interface to the server, and one to each participant.

use super::table::{Basis::*, Machine, STAY, State, States, row};
use super::{Event::*, Guard::*};
use crate::wire::Kind::*;
use crate::wire::cause::REVOKE_NO_PERMISSION;

/// The server interface has procedures but no states.
pub const RELAYING: State = 1;

/// A message that a row passes up to the server gains a Track Info reference. A message that a row passes down loses
/// one, and goes to the participant whom that reference stands for. A message that a row sends goes to all other
/// participants, under the local sequence number and without the ack bit.
#[rustfmt::skip]
pub static SERVER_INTERFACE: Machine = Machine::new("relay-server", "6.5.4", "6.5.4.1", &["Relaying"], &[
    row(RELAYING, Receive(Request), STAY, "6.5.4.2", Notes).pass(),
    row(RELAYING, Receive(Release), STAY, "6.5.4.3", Notes).pass(),
    row(RELAYING, Receive(PositionRequest), STAY, "6.5.4.4", Notes).pass(),
    row(RELAYING, Receive(Ack), STAY, "6.5.4.5", Text).pass(),
    row(RELAYING, FromArbitration(Granted), STAY, "6.5.4.6", Notes).pass().send(&[Taken]),
    row(RELAYING, FromArbitration(Deny), STAY, "6.5.4.7", Notes).pass(),
    row(RELAYING, FromArbitration(Idle), STAY, "6.5.4.8", Notes).when(Tracked).pass(),
    row(RELAYING, FromArbitration(Idle), STAY, "6.5.4.8", Notes).ack().send(&[Idle]),
    row(RELAYING, FromArbitration(Taken), STAY, "6.5.4.9", Text).when(Tracked).pass(),
    row(RELAYING, FromArbitration(Taken), STAY, "6.5.4.9", Text).when(Dual).ack().send(&[Taken, Idle]),
    row(RELAYING, FromArbitration(Taken), STAY, "6.5.4.9", Text).ack().send(&[Taken]),
    row(RELAYING, FromArbitration(Revoke), STAY, "6.5.4.10", Notes).pass(),
    row(RELAYING, FromArbitration(PositionInfo), STAY, "6.5.4.11", Notes).pass(),
    row(RELAYING, FromArbitration(ReleaseMulti), STAY, "6.5.4.17", Notes).pass(),
    row(RELAYING, FromArbitration(Ack), STAY, "6.5.5.3.10", Text).pass(),
    row(RELAYING, Media, STAY, "6.5.4.13", Notes).pass(),
]);

pub const START_STOP: State = 1;
pub const NO_PERMISSION: State = 1 << 1;
pub const HAS_PERMISSION: State = 1 << 2;
const RELEASING: State = 1 << 3;
const ACTIVE: States = NO_PERMISSION | HAS_PERMISSION;

#[rustfmt::skip]
pub static PARTICIPANT_INTERFACE: Machine = Machine::new("relay-participant", "6.5.5", "6.5.5.1", &[
    "Start-stop", "P: has no permission", "P: has permission", "Releasing",
], &[
    row(START_STOP, Join, NO_PERMISSION, "6.5.5.2", Deduced),

    row(NO_PERMISSION, FromArbitration(Idle), STAY, "6.5.5.3.2", Notes).send(&[Idle]),
    row(NO_PERMISSION, FromArbitration(Taken), STAY, "6.5.5.3.3", Notes).send(&[Taken]),
    row(NO_PERMISSION, Receive(Request), STAY, "6.5.5.3.4", Notes).pass(),
    row(NO_PERMISSION, FromArbitration(Granted), HAS_PERMISSION, "6.5.5.3.5", Notes).send(&[Granted]),
    row(NO_PERMISSION, FromArbitration(Deny), STAY, "6.5.5.3.6", Notes).send(&[Deny]),
    row(NO_PERMISSION, FromArbitration(PositionInfo), STAY, "6.5.5.3.7", Notes).send(&[PositionInfo]),
    row(NO_PERMISSION, Receive(PositionRequest), STAY, "6.5.5.3.8", Notes).pass(),
    row(NO_PERMISSION, Media, STAY, "6.5.5.3.9", Notes).send(&[Revoke]).because(REVOKE_NO_PERMISSION),
    row(NO_PERMISSION, Receive(Release), STAY, "6.5.5.3.10", Text).when(Expected).ack(),
    row(NO_PERMISSION, Receive(Release), STAY, "6.5.5.3.10", Text).pass(),
    row(NO_PERMISSION, FromArbitration(Revoke), STAY, "6.5.5.3", Deduced).send(&[Revoke]),
    row(NO_PERMISSION, FromArbitration(ReleaseMulti), STAY, "6.5.5.3.12", Notes).send(&[ReleaseMulti]),

    row(HAS_PERMISSION, Media, STAY, "6.5.5.4.2", Notes).pass(),
    row(HAS_PERMISSION, Receive(Release), STAY, "6.5.5.4.3", Notes).pass(),
    row(HAS_PERMISSION, FromArbitration(Idle), STAY, "6.5.5.4.5", Deduced).when(Dual).send(&[Idle]),
    row(HAS_PERMISSION, FromArbitration(Idle), NO_PERMISSION, "6.5.5.4.5", Notes).send(&[Idle]),
    row(HAS_PERMISSION, FromArbitration(Taken), STAY, "6.5.5.4.6", Deduced).when(Dual).send(&[Taken]),
    row(HAS_PERMISSION, FromArbitration(Taken), STAY, "6.5.5.4.6", Deduced).when(Multi).send(&[Taken]),
    row(HAS_PERMISSION, FromArbitration(Taken), NO_PERMISSION, "6.5.5.4.6", Notes).send(&[Taken]),
    row(HAS_PERMISSION, FromArbitration(Revoke), STAY, "6.5.5.4.7", Notes).send(&[Revoke]),
    row(HAS_PERMISSION, Receive(Request), STAY, "6.5.5.4", Deduced).pass(),
    row(HAS_PERMISSION, FromArbitration(Granted), STAY, "6.5.5.4", Deduced).send(&[Granted]),
    row(HAS_PERMISSION, FromArbitration(ReleaseMulti), NO_PERMISSION, "6.5.5.4.9", Deduced).when(ForMe).send(&[ReleaseMulti]),
    row(HAS_PERMISSION, FromArbitration(ReleaseMulti), STAY, "6.5.5.4.9", Notes).send(&[ReleaseMulti]),

    row(ACTIVE, FromArbitration(Ack), STAY, "6.5.5.3.10", Text).send(&[Ack]),
    row(ACTIVE, Receive(Ack), STAY, "6.5.5.5.2", Notes).when(Expected).pass(),
    row(ACTIVE, ReleaseStep1, RELEASING, "6.5.5.5.3", Notes),
    row(RELEASING, ReleaseStep2, START_STOP, "6.5.5.6", Deduced),
]);
