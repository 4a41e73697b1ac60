//! A message on an on-network leg, with what the replay knew just before it.

use super::fit::Guards;
use crate::calls::{LegKey, LocatedMessage, Order};
use crate::machine::{Guard, towards};
use crate::replay::call::general::GeneralFloorControl;
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplay;
use crate::wire::{Kind, Message, field};

pub struct Sight<'a> {
    pub located: &'a LocatedMessage,
    pub message: &'a Message<'a>,
    pub exchange: &'a LegReplay,
    pub floor: Option<&'a GeneralFloorControl>,
}

impl Sight<'_> {
    pub fn key(&self) -> LegKey {
        self.located.leg
    }

    /// It has been overtaken or is sent again for want of an Ack, so no row has sent it just now.
    pub fn is_stale(&self) -> bool {
        match self.located.order {
            Order::Fresh => false,
            Order::Repeat => self.message.ack,
            _ => true,
        }
    }

    /// What a message from the server says of the conditions in the rows of its recipient, and of the machine that
    /// faces the recipient.
    pub fn guards(&self, cx: &Context<'_>) -> Guards {
        let (message, permission, guards) = (self.message, self.exchange.grant_status(), Guards::of(self.message));
        let user = cx.legs[self.key()].user().map(|user| &*user.id);
        let named = message.user().zip(user).filter(|_| message.kind == Kind::ReleaseMulti);
        let is_listed = message.field(field::GRANTED_USERS).zip(user);
        let is_listed = is_listed.is_some_and(|(list, user)| memchr::memmem::find(list, user).is_some());
        // The bits are the call's. Whether they concern a talker depends on whether its own turn goes on.
        let may_hold = self.exchange.server_states().may_be(towards::HOLDING);
        let is_ending = may_hold && permission.released().is_some();
        // Not every server marks every message of a dual floor.
        let may_be_dual = permission.is_dual() || self.floor.is_some_and(GeneralFloorControl::may_be_dual);
        named
            .map_or(guards, |(named, user)| guards.given(Guard::ForMe, named == user))
            .open_if(Guard::Dual, if guards.holds(Guard::Dual) { is_ending } else { may_be_dual })
            .open_if(Guard::Multi, guards.holds(Guard::Multi) && may_hold && !is_listed)
    }
}
