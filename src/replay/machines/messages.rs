//! Hands a control message to the machines that it concerns.

use super::{Machines, get_or_insert, is_off_network};
use crate::calls::{LegKey, LocatedMessage, MessageScope, Side};
use crate::replay::call::general::GeneralFloorControl;
use crate::replay::call::joining::Joiner;
use crate::replay::context::Context;
use crate::replay::leg::replay::{IndirectDelivery, LegReplay, MessageEffect};
use crate::replay::mbms::{Conversation, SubchannelReplay};
use crate::replay::relay;
use crate::replay::timers::{self, LegBeforeMessage, LegTimers};
use crate::rule::Rule;
use crate::wire::{Kind, Message, Protocol, field, source};

impl Machines {
    /// Returns whether the message repeats an earlier one, or `None` if the capture cannot tell.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) -> Option<bool> {
        match located.scope {
            MessageScope::OnNetwork => self.on_network_message(cx, located, message),
            MessageScope::OffNetwork { subject, opens_call: opens } => {
                Some(self.on_off_network_message(cx, located.leg, message, subject, opens))
            }
            MessageScope::Subchannel { listener, upper } => {
                Some(self.on_subchannel_message(cx, located, message, listener, upper))
            }
            MessageScope::Malformed => {
                self.on_garbled_message(cx, located, message);
                None
            }
            MessageScope::Ignored => {
                self.discard_timers(cx, located.leg);
                None
            }
        }
    }

    /// A message on an on-network leg steps the machines of that leg first, and then the machine of the call.
    fn on_network_message(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) -> Option<bool> {
        let key = located.leg;
        let leg = &cx.legs[key];
        let counted_call = cx.wants_coverage().then(|| cx.legs.call(key)).filter(|_| located.from == Side::Server);
        if let Some(floor_control) = counted_call.and_then(|call| self.floor_controls.get(call))
            && let Some(leg_replay) = self.leg_replays.get_mut(key)
        {
            let disorder = cx.settings.disorder();
            leg_replay.confirm_queueing(cx, |asked_at| floor_control.may_have_revoked(asked_at - disorder, asked_at));
        }
        self.occasional.before_message(cx, &self.leg_replays, key, message.kind);
        let effect = self.step_leg(cx, located, message);
        if let Some(floor_control) = counted_call.and_then(|call| self.floor_controls.get_mut(call)) {
            floor_control.count_step_in_place(cx, located, message, effect);
        }
        self.update_joiner(cx, key, message);
        if effect.concerns_call {
            let call = cx.legs.call(key);
            let floor_control = get_or_insert(&mut self.floor_controls, call, || GeneralFloorControl::new(call));
            floor_control.on_message(cx, &mut self.leg_replays, located, message, effect);
        } else if message.kind == Kind::Granted
            && let Some(floor_control) = self.floor_controls.get_mut(cx.legs.call(key))
        {
            floor_control.on_repeated_grant(cx, message);
        }
        let floor_control = self.floor_controls.get(cx.legs.call(key));
        self.occasional.on_message(cx, &mut self.leg_replays, floor_control, located, message, effect);
        self.call_control.on_message(cx, &mut self.leg_replays, floor_control, located, message, effect);
        self.step_relays(cx, located, message);
        let reaches_non_controlling_function =
            located.from == Side::Server && (leg.carries_references() || leg.is_served_participant());
        if reaches_non_controlling_function {
            self.fan_out(cx, key, message, effect);
        }
        if message.kind == Kind::Disconnect && effect.is_repeat == Some(false) {
            cx.passed(&[Rule::SessionIdentityMismatch]);
        }
        effect.is_repeat
    }

    /// Steps the two machines of the message's leg, and their timers if those are followed.
    fn step_leg(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) -> MessageEffect {
        let key = located.leg;
        let leg_replay = get_or_insert(&mut self.leg_replays, key, || LegReplay::new(cx, key));
        let before = cx.follows_timers().then(|| LegBeforeMessage::of(cx, leg_replay));
        let effect = leg_replay.on_message(cx, located, message);
        if let Some(before) = &before {
            let timers = get_or_insert(&mut self.timers, key, || LegTimers::new(key));
            timers::on_message(cx, timers, before, leg_replay, located, message);
        }
        effect
    }

    /// A message of a pre-established session may make the participant a joiner, and ends its being one otherwise. A
    /// floor control message may be what a joiner is owed.
    fn update_joiner(&mut self, cx: &Context<'_>, key: LegKey, message: &Message<'_>) {
        if message.protocol == Protocol::Session {
            self.joiners.remove(key);
            if let Some(joiner) = Joiner::of_session_message(cx, key, message.kind) {
                self.joiners.insert(key, joiner);
            }
        } else if !self.joiners.is_empty()
            && let Some(joiner) = self.joiners.get_mut(key)
        {
            joiner.on_message(message, cx.now);
        }
    }

    /// Either end of a message's leg may be a relay.
    fn step_relays(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) {
        let key = located.leg;
        let leg = &cx.legs[key];
        let call = cx.legs.call(key);
        if leg.is_relay(located.from.other()) {
            let may_be_dual = self.floor_controls.get(call).is_some_and(GeneralFloorControl::may_be_dual);
            self.relays.on_inbound(cx, &mut self.leg_replays[key], located, message, may_be_dual);
        }
        if located.from == Side::Server && leg.is_relay(Side::Server) {
            self.relays.on_sent_down(cx, &mut self.leg_replays, key, message);
        }
        if located.from == Side::Client
            && message.number(field::SOURCE) == Some(source::PARTICIPATING)
            && let Some(kind) = message.acknowledged()
        {
            get_or_insert(&mut self.conversations, call, Conversation::default).on_own_ack(cx, key, kind);
        }
    }

    /// A message on the leg `key` reaches a non-controlling function, which may tell its other participants.
    fn fan_out(&mut self, cx: &mut Context<'_>, key: LegKey, message: &Message<'_>, effect: MessageEffect) {
        let is_late = !effect.concerns_call;
        relay::fan_out(cx, &mut self.leg_replays, key, message, is_late);
        // The Floor Idle or Floor Taken that the others are sent may stop their timers.
        if (message.kind.is_idle_or_taken() || message.kind == Kind::Granted)
            && let Some(non_controlling_leg) = cx.legs.get(cx.legs[key].non_controlling_leg().unwrap_or(key))
        {
            for &other in non_controlling_leg.served_participants().iter().filter(|&&other| other != key) {
                self.discard_timers(cx, other);
            }
        }
    }

    /// `subject` is the device that the message is about. Returns whether the message is a repeat.
    fn on_off_network_message(
        &mut self,
        cx: &mut Context<'_>,
        key: LegKey,
        message: &Message<'_>,
        subject: Option<LegKey>,
        opens_call: bool,
    ) -> bool {
        let group = self.group_or_new(cx, key);
        let was_queued = group.is_queued(cx, key);
        let earlier_grantee = group.grantee();
        let is_repeat = group.on_message(cx, key, subject, message, opens_call);
        let has_new_grantee = group.grantee() != earlier_grantee;
        if let Some(timers) = self.timers_or_new(cx, key)
            && !opens_call
        {
            timers::on_device_message(cx, timers, message.kind, was_queued, has_new_grantee);
        }
        is_repeat
    }

    /// `listener` and `upper` are those of `MessageScope::Subchannel`. Returns whether the message is a repeat.
    fn on_subchannel_message(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
        listener: Option<LegKey>,
        upper: Option<LegKey>,
    ) -> bool {
        if let Some(upper) = upper
            && let Some(number) = message.number(field::SEQUENCE)
        {
            let conversation = get_or_insert(&mut self.conversations, cx.legs.call(upper), Conversation::default);
            conversation.on_sent(cx, located.leg, number);
        }
        if let Some(listener) = listener {
            self.leg_replay_or_new(cx, listener).on_indirect_message(cx, message, IndirectDelivery::Perhaps);
        }
        if let Some(timers) = self.timers_or_new(cx, located.leg) {
            timers::on_subchannel(cx, timers, message.kind);
        }
        get_or_insert(&mut self.subchannels, located.leg, SubchannelReplay::default).on_message(cx, located, message)
    }

    /// A malformed message, which some receivers act on and others discard.
    fn on_garbled_message(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) {
        let key = located.leg;
        if is_off_network(cx, key) {
            self.group_or_new(cx, key).on_garbled(cx);
        } else {
            self.leg_replay_or_new(cx, key).on_garbled(cx, located.from, message.nominal_kind());
        }
        self.discard_timers(cx, key);
    }
}
