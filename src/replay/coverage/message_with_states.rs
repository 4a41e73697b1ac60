//! A message on an on-network leg, with the states that the replay had just before it.

use super::certain_row::Guards;
use crate::calls::{LegKey, LocatedMessage, SequenceOrder};
use crate::machine::{Guard, States, towards};
use crate::replay::call::general::GeneralFloorControl;
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplay;
use crate::replay::states::grant_status::GrantStatus;
use crate::wire::{Kind, Message, field};

pub struct MessageWithStates<'a> {
    pub located: &'a LocatedMessage,
    pub message: &'a Message<'a>,
    pub leg_replay: &'a LegReplay,
    /// `None` until a message has reached the general machine of the leg's call.
    pub floor: Option<&'a GeneralFloorControl>,
}

impl MessageWithStates<'_> {
    pub fn leg(&self) -> LegKey {
        self.located.leg
    }

    /// The states that the server's machine towards the participant can be in (6.3.5).
    pub fn server_states(&self) -> States {
        self.leg_replay.server_states().states()
    }

    pub fn grant_status(&self) -> &GrantStatus {
        self.leg_replay.grant_status()
    }

    /// Whether the message has been overtaken, or is sent again for want of a Floor Ack. No row has then sent it just
    /// now.
    pub fn is_stale(&self) -> bool {
        match self.located.order {
            SequenceOrder::Fresh => false,
            SequenceOrder::Repeat => self.message.ack,
            _ => true,
        }
    }

    /// Whether the capture has both directions of the leg, so that a message which is not in it was not sent.
    pub fn is_two_way(&self, cx: &Context<'_>) -> bool {
        cx.legs.is_two_way(&cx.legs[self.leg()])
    }

    /// What a message from the server says of the guards in the rows of its recipient, and of the machine towards the
    /// recipient.
    pub fn guards(&self, cx: &Context<'_>) -> Guards {
        let message = self.message;
        let user = cx.legs[self.leg()].user().map(|user| &*user.id);
        let mut guards = Guards::of_floor_indicator(message);
        if message.kind == Kind::ReleaseMulti
            && let Some((named, user)) = message.user().zip(user)
        {
            guards = guards.given(Guard::ForMe, named == user);
        }
        // The Floor Indicator describes the call. For a holder, a bit's guard holds only if the holder's turn goes on.
        let may_hold_floor = self.leg_replay.server_states().may_be(towards::HOLDING);
        let is_dual_open = if guards.holds(Guard::Dual) {
            may_hold_floor && self.grant_status().released().is_some()
        } else {
            // Some servers leave the bit out of some messages of a dual floor.
            self.grant_status().is_dual() || self.floor.is_some_and(GeneralFloorControl::may_be_dual)
        };
        let is_listed_as_talker = message
            .field(field::GRANTED_USERS)
            .zip(user)
            .is_some_and(|(list, user)| memchr::memmem::find(list, user).is_some());
        let is_multi_open = guards.holds(Guard::Multi) && may_hold_floor && !is_listed_as_talker;
        guards.open_if(Guard::Dual, is_dual_open).open_if(Guard::Multi, is_multi_open)
    }
}
