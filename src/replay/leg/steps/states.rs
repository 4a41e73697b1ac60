//! The states that the replay has for a leg, and what they and a message say of the guards.

use crate::calls::LegKey;
use crate::capture::time::Nanos;
use crate::machine::towards::HOLDING;
use crate::machine::{Guard, Guards};
use crate::replay::context::Context;
use crate::replay::states::delivery::Delivery;
use crate::replay::states::grant_status::GrantStatus;
use crate::replay::states::participant::ParticipantStates;
use crate::replay::states::server::ServerStates;
use crate::wire::{Kind, Message, indicator};

/// A leg just before the event at hand steps it.
#[derive(Clone, Copy)]
pub struct LegStates<'a> {
    pub key: LegKey,
    pub participant: &'a ParticipantStates,
    pub server: ServerStates,
    pub grant_status: &'a GrantStatus,
    pub followed_since: Nanos,
}

impl LegStates<'_> {
    /// The guards of a message from the server. The sets of states leave a guard open wherever a party may read the
    /// message otherwise than the specification does. A step takes the message's fields at their word.
    pub fn guards(&self, cx: &Context<'_>, message: &Message<'_>, delivery: Delivery) -> Guards {
        let kind = message.kind;
        let has_released = self.grant_status.released().is_some();
        let names_recipient = message.user().zip(cx.legs[self.key].user()).map(|(named, user)| *named == *user.id);
        let guards = Guards::ALL_OPEN
            .given(Guard::ForMe, kind == Kind::QueuedRequests || names_recipient.unwrap_or(has_released))
            .open_if(Guard::ForMe, kind != Kind::ReleaseMulti || names_recipient.is_none());
        if !message.is_whole() {
            return guards;
        }
        // The Floor Indicator describes the call. For a holder, a bit's guard holds only if the holder's turn goes on.
        let may_hold = self.server.may_be(HOLDING);
        let turn_may_end = may_hold && has_released;
        let is_dual = message.indicates(indicator::DUAL_FLOOR);
        let is_multi = message.indicates(indicator::MULTI_TALKER);
        // When one talker of a dual floor ends, the other may be sent a Floor Idle without the G bit.
        let talks_on = kind == Kind::Idle && self.grant_status.is_dual() && self.grant_status.has_undisputed_turn();
        guards
            .given(Guard::Broadcast, message.indicates(indicator::BROADCAST))
            .given(Guard::Dual, is_dual && (!turn_may_end || kind == Kind::Idle) || talks_on)
            .open_if(Guard::Dual, if is_dual { turn_may_end } else { delivery.open_guards.has(Guard::Dual) })
            .given(Guard::Multi, is_multi && !turn_may_end)
            .open_if(Guard::Multi, is_multi && !delivery.sure_guards.has(Guard::Multi))
    }
}
