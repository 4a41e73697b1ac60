//! The off-network floor participant (7.2.3). Every message goes to everyone, and the talker arbitrates.

use super::table::{Basis::*, Machine, STAY, State, States, row};
use super::{Event::*, Guard::*, Timer::*};
use super::{Facts, Store};
use crate::wire::Kind::*;
use crate::wire::cause::*;

pub const START_STOP: State = 1;
pub const SILENCE: State = 1 << 1;
pub const NO_PERMISSION: State = 1 << 2;
pub const PENDING_REQUEST: State = 1 << 3;
pub const HAS_PERMISSION: State = 1 << 4;
pub const PENDING_GRANTED: State = 1 << 5;
pub const QUEUED: State = 1 << 6;
/// 'O: queued' while T233 runs: the floor has been granted, and the user has yet to accept it.
pub const OFFERED: State = 1 << 7;

pub const IN_QUEUE: States = QUEUED | OFFERED;
/// The states of a participant that is in a call.
pub const ACTIVE: States = SILENCE | NO_PERMISSION | PENDING_REQUEST | HAS_PERMISSION | PENDING_GRANTED | IN_QUEUE;

#[rustfmt::skip]
pub static MACHINE: Machine = Machine::new("off-network", "7.2.3", "7.2.3.1", &[
    "Start-stop", "O: silence", "O: has no permission", "O: pending request", "O: has permission",
    "O: pending granted", "O: queued", "O: queued",
], &[
    row(START_STOP, Originate, HAS_PERMISSION, "7.2.3.2.2", Text).send(&[Granted]).set(Store::Own),
    row(START_STOP, Join, NO_PERMISSION, "7.2.3.2", Code).when(Private).start(&[T203]),
    row(START_STOP, Join, NO_PERMISSION, "7.2.3.2", Code).when(Broadcast).start(&[T203]),
    row(START_STOP, Join, SILENCE, "7.2.3.2.3", Notes).start(&[T230]),

    row(START_STOP | SILENCE, Press, PENDING_REQUEST, "7.2.3.3.2", Text).send(&[Request]).stop(&[T230]).start(&[T201]),
    row(START_STOP | SILENCE, Media, NO_PERMISSION, "7.2.3.3.3", Text).stop(&[T230]).start(&[T203]).set(Store::Sender),
    row(START_STOP | SILENCE, Receive(Granted), NO_PERMISSION, "7.2.3.3.4", Text).stop(&[T230]).start(&[T203]).set(Store::Candidate),
    row(SILENCE, Receive(Request), PENDING_GRANTED, "7.2.3.3.5", Text).when(Private).send(&[Granted]).stop(&[T230]).start(&[T205]).set(Store::Grantee),
    row(START_STOP | SILENCE, Receive(Taken), NO_PERMISSION, "7.2.3.3.6", Text).stop(&[T230]).start(&[T203]).set(Store::Sender),
    row(SILENCE, Expire(T230), START_STOP, "7.2.3.3.7", Text),

    row(NO_PERMISSION, Press, PENDING_REQUEST, "7.2.3.4.2", Text).send(&[Request]).start(&[T201]),
    row(NO_PERMISSION, Receive(Release), SILENCE, "7.2.3.4.3", Text).when(Known).stop(&[T203]).start(&[T230]).set(Store::Clear),
    row(NO_PERMISSION, Expire(T203), SILENCE, "7.2.3.4.4", Text).start(&[T230]).set(Store::Clear),
    row(NO_PERMISSION, Receive(Granted), STAY, "7.2.3.4.5", Text).when(Known).start(&[T203]).set(Store::Candidate),
    row(NO_PERMISSION, Media, STAY, "7.2.3.4.6", Text).when(Known).start(&[T203]).set(Store::Sender),

    row(HAS_PERMISSION, Voice, STAY, "7.2.3.5.2", Notes).ensure(&[T206]),
    row(HAS_PERMISSION, Receive(Release), STAY, "7.2.3.5.3", Notes),
    row(HAS_PERMISSION, Receive(Request), PENDING_GRANTED, "7.2.3.5.7", Code).when(Preemptive).send(&[Granted]).stop(&[T206, T207]).start(&[T205]).set(Store::Grantee),
    row(HAS_PERMISSION, Receive(Request), STAY, "7.2.3.5.4", Notes).when(QueueFull).send(&[Deny]).because(DENY_QUEUE_FULL),
    row(HAS_PERMISSION, Receive(Request), STAY, "7.2.3.5.4", Notes).when(Queueing).send(&[PositionInfo]),
    row(HAS_PERMISSION, Receive(Request), STAY, "7.2.3.5.4", Notes).send(&[Deny]).because(DENY_ANOTHER_HAS_FLOOR),
    row(HAS_PERMISSION, LetGo, PENDING_GRANTED, "7.2.3.5.6", Notes).when(Waiting).send(&[Granted]).stop(&[T206, T207]).start(&[T205]).set(Store::Grantee),
    row(HAS_PERMISSION, LetGo, SILENCE, "7.2.3.5.5", Notes).send(&[Release]).stop(&[T206, T207]).start(&[T230]).set(Store::Clear),
    row(HAS_PERMISSION, Receive(PositionRequest), STAY, "7.2.3.5.8", Notes).send(&[PositionInfo]),
    row(HAS_PERMISSION, Expire(T206), STAY, "7.2.3.5.9", Notes).ensure(&[T207]),
    row(HAS_PERMISSION, Expire(T207), PENDING_GRANTED, "7.2.3.5.10", Notes).when(Waiting).send(&[Granted]).stop(&[T206]).start(&[T205]).set(Store::Grantee),
    row(HAS_PERMISSION, Expire(T207), SILENCE, "7.2.3.5.11", Notes).send(&[Release]).stop(&[T206]).start(&[T230]).set(Store::Clear),

    row(PENDING_REQUEST, Media, STAY, "7.2.3.6.2", Notes).when(Known).start(&[T203]).set(Store::Sender),
    row(PENDING_REQUEST, Receive(PositionInfo), QUEUED, "7.2.3.6.3", Notes).when(ForMe).stop(&[T201]).ensure(&[T203]).set(Store::Sender),
    row(PENDING_REQUEST, Receive(Deny), NO_PERMISSION, "7.2.3.6.4", Code).when(ForMe).stop(&[T201]).start(&[T203]).set(Store::Sender),
    row(PENDING_REQUEST, LetGo, SILENCE, "7.2.3.6.5", Notes).send(&[Release]).stop(&[T201, T203]).start(&[T230]).set(Store::Clear),
    row(PENDING_REQUEST, Limit(T201), HAS_PERMISSION, "7.2.3.6.6", Notes).send(&[Taken]).stop(&[T203]).set(Store::Own),
    row(PENDING_REQUEST, Receive(Granted), HAS_PERMISSION, "7.2.3.6.7", Text).when(ForMe).stop(&[T201, T203]).set(Store::Own),
    row(PENDING_REQUEST, Receive(Granted), STAY, "7.2.3.6.8", Code).when(Known).start(&[T201, T203]).set(Store::Candidate),
    row(PENDING_REQUEST, Expire(T201), STAY, "7.2.3.6.9", Notes).send(&[Request]).start(&[T201]),
    row(PENDING_REQUEST, Receive(Request), STAY, "7.2.3.6.10", Notes).when(Stronger).start(&[T201]),
    row(PENDING_REQUEST, Receive(Taken), STAY, "7.2.3.6.11", Notes).start(&[T201]).set(Store::Sender),
    row(PENDING_REQUEST, Expire(T203), STAY, "7.2.3.6", Deduced).set(Store::Clear),

    row(PENDING_GRANTED, Media, NO_PERMISSION, "7.2.3.7.2", Notes).when(Grantee).stop(&[T205, T233]).start(&[T203]),
    row(PENDING_GRANTED, Expire(T205), STAY, "7.2.3.7.3", Notes).send(&[Granted]).start(&[T205]),
    row(PENDING_GRANTED, Limit(T205), STAY, "7.2.3.7.4", Notes).when(Waiting).start(&[T233]),
    row(PENDING_GRANTED, Limit(T205), SILENCE, "7.2.3.7.5", Notes).stop(&[T233]).start(&[T230]).set(Store::Clear),
    row(PENDING_GRANTED, Expire(T233), STAY, "7.2.3.7.7", Notes).when(Waiting).send(&[Granted]).start(&[T205]).set(Store::Grantee),
    row(PENDING_GRANTED, Expire(T233), SILENCE, "7.2.3.7.6", Notes).send(&[Release]).stop(&[T205]).start(&[T230]).set(Store::Clear),
    row(PENDING_GRANTED, Receive(Release), STAY, "7.2.3.7.9", Notes),
    row(PENDING_GRANTED, Receive(Request), STAY, "7.2.3.7.10", Notes).when(Grantee).send(&[Granted]).start(&[T205]),
    row(PENDING_GRANTED, Receive(Request), STAY, "7.2.3.7.10", Notes).send(&[Deny]).because(DENY_ANOTHER_HAS_FLOOR),

    row(IN_QUEUE, Media, STAY, "7.2.3.8.2", Notes).when(Known).start(&[T203]).set(Store::Sender),
    row(IN_QUEUE, Receive(PositionInfo), STAY, "7.2.3.8.3", Notes).when(ForMe).stop(&[T204]).set(Store::Sender),
    row(IN_QUEUE, Receive(Deny), NO_PERMISSION, "7.2.3.8.4", Notes).when(ForMe).stop(&[T204, T233]).ensure(&[T203]).set(Store::Sender),
    row(IN_QUEUE, LetGo, NO_PERMISSION, "7.2.3.8.5", Notes).send(&[Release]).stop(&[T204, T233]).ensure(&[T203]),
    row(IN_QUEUE, Receive(Granted), OFFERED, "7.2.3.8.6", Text).when(ForMe).ensure(&[T233]).set(Store::Sender),
    row(OFFERED, Expire(T233), SILENCE, "7.2.3.8.7", Notes).stop(&[T203, T204]).start(&[T230]).set(Store::Clear),
    row(OFFERED, Accept, HAS_PERMISSION, "7.2.3.8.8", Text).stop(&[T203, T204, T233]).set(Store::Own),
    row(IN_QUEUE, Receive(Granted), STAY, "7.2.3.8.9", Notes).when(Known).start(&[T203]).set(Store::Candidate),
    row(IN_QUEUE, Expire(T203), PENDING_REQUEST, "7.2.3.8.10", Notes).send(&[Request]).stop(&[T204, T233]).start(&[T201]).set(Store::Clear),
    row(IN_QUEUE, AskPosition, STAY, "7.2.3.8.11", Notes).send(&[PositionRequest]).start(&[T204]),
    row(IN_QUEUE, Expire(T204), STAY, "7.2.3.8.12", Notes).send(&[PositionRequest]).start(&[T204]),
    row(IN_QUEUE, Limit(T204), SILENCE, "7.2.3.8.13", Notes).stop(&[T203, T233]).start(&[T230]).set(Store::Clear),

    row(ACTIVE, ReleaseStep1, START_STOP, "7.2.3.9.2", Notes).stop(&[T201, T203, T204, T205, T206, T207, T230, T233]).set(Store::Clear),
]);

/// The two SSRCs that each participant stores: that of the current arbitrator, and that of the candidate to whom the
/// current one has granted the floor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Arbitrators {
    pub current: Option<u32>,
    pub candidate: Option<u32>,
}

impl Arbitrators {
    /// The guards that hold for a packet from `sender`. `about_me` says whether the packet names this participant.
    pub fn facts(self, sender: u32, about_me: bool) -> Facts {
        let is_current = self.current == Some(sender);
        let is_known = is_current || self.candidate == Some(sender) || self == Self::default();
        Facts::NONE.with(Known, is_known).with(ForMe, is_known && about_me).with(Grantee, is_current)
    }

    /// The stored SSRCs after a row with this `store`. `own` is the participant's SSRC, and `sender` the packet's.
    pub fn after(self, store: Store, own: u32, sender: u32, grantee: Option<u32>) -> Self {
        let only = |current| Self { current, candidate: None };
        match store {
            Store::Keep => self,
            Store::Own => only(Some(own)),
            Store::Sender if self.current == Some(sender) => self,
            Store::Sender => only(Some(sender)),
            Store::Grantee => only(grantee),
            Store::Candidate => Self { current: Some(sender), candidate: grantee },
            Store::Clear => only(None),
        }
    }
}
