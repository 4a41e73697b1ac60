//! The second step for an on-network message: checks the leg that its addresses have led to, and picks another if the
//! message's content says so.

use super::grants::SAME_MOMENT;
use super::{DIRECTION_SETTLED, OnNetwork, floor_channel, next_call};
use crate::calls::events::{CallEvent, CloseReason};
use crate::calls::leg::LegKey;
use crate::calls::legs::{Discriminator, LegAddresses, Legs};
use crate::calls::located::{LocatedMessage, MessageScope};
use crate::calls::party::Side;
use crate::calls::relays;
use crate::calls::violation::IdentityViolation;
use crate::capture::Endpoint;
use crate::machine::Timer;
use crate::wire::{Kind, Message, Protocol, field};

impl OnNetwork {
    /// Takes a well-formed message of a known kind, with the leg and the side that `locate` has found. `dst` is where
    /// the message was really sent. Gives `None` if the message needs a new leg and the limit on legs is reached.
    pub fn follow(
        &mut self,
        legs: &mut Legs<'_>,
        mut key: LegKey,
        mut from: Side,
        dst: Endpoint,
        message: &Message<'_>,
    ) -> Option<LocatedMessage> {
        // Does the kind of the message agree with which end is taken for the server?
        match Side::sending(message.kind) {
            None => {}
            Some(side) if side == from => legs[key].add_direction_evidence(1),
            Some(_) => {
                let Some(swapped) = self.on_wrong_direction(legs, key, from, message.kind) else {
                    return Some(LocatedMessage::new(key, from, MessageScope::Ignored));
                };
                key = swapped;
                from = from.other();
            }
        }

        // Is the message about a participant behind a relay?
        if self.relays.any() || message.has(field::TRACK_INFO) || legs[key].carries_references() {
            key = self.leg_at_relay(legs, key, from, message)?;
        }

        // Is the message of the call that the leg has carried so far?
        if next_call::plainly_continues_call(legs, key, from, message) {
            let now = legs.now().at;
            legs[key].history_mut().on_packet_of_same_call(now);
        } else {
            key = self.leg_of_current_call(legs, key, from, message)?;
            if message.protocol == Protocol::Floor && legs[key].has_ended() {
                check_message_after_end(legs, key, from, message.kind);
                return Some(LocatedMessage::new(key, from, MessageScope::Ignored));
            }
        }

        self.close_earlier_port(legs, key);
        if from == Side::Server {
            let since = legs.now().at - SAME_MOMENT;
            legs[key].on_message_to_port(message.kind, dst.port, since);
        }
        floor_channel::check_port(legs, key, from, dst, message);
        Some(self.learn_from(legs, key, from, message))
    }

    /// The side `from` has sent a kind of message that only the other side sends. If the leg's direction is settled,
    /// that is a violation, and this gives `None`. Otherwise the first guess at the direction was wrong, and this gives
    /// a new leg with the sides swapped.
    fn on_wrong_direction(&mut self, legs: &mut Legs<'_>, key: LegKey, from: Side, kind: Kind) -> Option<LegKey> {
        let evidence = legs[key].direction_evidence();
        let was_contradicted = legs[key].is_direction_contradicted();
        legs[key].contradict_direction();
        // With one message for the guess and one against, the earlier message wins.
        if evidence >= DIRECTION_SETTLED || evidence == 1 && !was_contradicted {
            legs.report_violation(key, from, IdentityViolation::WrongDirection(kind));
            return None;
        }

        let old = &legs[key];
        let old_id = old.id();
        let swapped_ends = LegAddresses { client: old.server(), server: old.client() };
        // The message that supported the first guess is now the one that went in the wrong direction.
        let misleading_message = Kind::all().find_map(|kind| {
            let proper_sender = Side::sending(kind)?;
            let stamp = old.history().latest(kind);
            (stamp.frame > 0).then_some((kind, proper_sender, stamp))
        });

        legs.close(key, CloseReason::Mistaken);
        let new = self.open(legs, swapped_ends, None)?;
        let new_id = legs[new].id();
        legs.directory_mut().replace(old_id, new_id);
        legs[new].add_direction_evidence(if was_contradicted { 2 } else { 1 });
        if let Some((kind, proper_sender, stamp)) = misleading_message {
            let violation = IdentityViolation::WrongDirection(kind);
            legs.emit(CallEvent::Violation { leg: new, by: proper_sender.other(), stamp, violation });
        }
        Some(new)
    }

    /// Gives the leg of the participant that a message is about, where the message may pass through a relay.
    fn leg_at_relay(
        &mut self,
        legs: &mut Legs<'_>,
        mut key: LegKey,
        from: Side,
        message: &Message<'_>,
    ) -> Option<LegKey> {
        if let Some(participant) = relays::participant_mistaken_for_served(legs, key, from, message) {
            self.merge(legs, participant, key);
            legs.set_routes(participant, Discriminator::NEITHER);
            self.relays.add_leg(legs, participant);
            key = participant;
        }
        self.relays.on_message(legs, key, from, message)
    }

    /// Gives the leg `key`, or a new leg if the message begins the next call on the same ports.
    fn leg_of_current_call(
        &mut self,
        legs: &mut Legs<'_>,
        mut key: LegKey,
        from: Side,
        message: &Message<'_>,
    ) -> Option<LegKey> {
        if legs[key].has_ended() || message.protocol == Protocol::Session {
            return self.leg_of_call_by_signalling(legs, key, from, message);
        }
        legs.on_packet(key);
        next_call::weigh_redial(legs, key, from, message);
        if next_call::joins_next_call_of_other_leg(legs, key, message) {
            key = self.open_next_call(legs, key)?;
        }
        next_call::check_header_ssrc(legs, key, from, message);
        // Where calls share the ports, their numbers are mixed, and a low one shows nothing.
        if from == Side::Server
            && !legs[key].header_ssrcs().show_several_calls()
            && self.counter_restarts.detect(legs, key, message)
        {
            key = self.open_next_call(legs, key)?;
            next_call::check_header_ssrc(legs, key, from, message);
        }
        Some(key)
    }

    /// As `leg_of_current_call`, for a pre-established session message, or for any message on a leg whose call has
    /// ended.
    fn leg_of_call_by_signalling(
        &mut self,
        legs: &mut Legs<'_>,
        old: LegKey,
        from: Side,
        message: &Message<'_>,
    ) -> Option<LegKey> {
        let leg = &legs[old];
        let call_end = leg.call_end();
        let has_new_dialog = leg.has_ended() && self.dialogs.awaits_leg(LegAddresses::of(leg));
        if !next_call::is_next_call_by_signalling(legs, leg, message, has_new_dialog) {
            legs.on_packet(old);
            return Some(old);
        }

        let new = self.open_next_call(legs, old)?;
        // Floor control so soon after the end, with no signalling for a new call, may also be a late message of the old
        // one.
        if let Some(end) = call_end
            && message.protocol == Protocol::Floor
            && !has_new_dialog
        {
            let after = legs.now().at - end.stamp.at;
            if after <= legs.settings().timer(Timer::T4) {
                let violation =
                    IdentityViolation::MessageAfterRelease { kind: message.kind, end: end.stamp.frame, after };
                legs.report_violation(new, from, violation);
            }
        }
        legs.on_packet(new);
        next_call::check_header_ssrc(legs, new, from, message);
        Some(new)
    }
}

/// A floor message has come after the end of its call. Reports the first that is too late to have been on its way then.
fn check_message_after_end(legs: &mut Legs<'_>, key: LegKey, from: Side, kind: Kind) {
    let now = legs.now().at;
    if let Some(end) = legs[key].call_end()
        && now > end.grace_until
    {
        let violation =
            IdentityViolation::MessageAfterRelease { kind, end: end.stamp.frame, after: now - end.stamp.at };
        legs.report_violation(key, from, violation);
        legs[key].allow_late_messages();
    }
}
