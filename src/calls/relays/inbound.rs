//! The latest messages that have reached each relay, and whether the relay has passed them on.

use super::Relays;
use super::content::Content;
use super::served::{last_reference, reference_count};
use crate::calls::events::CallEvent;
use crate::calls::leg::LegKey;
use crate::calls::legs::Legs;
use crate::calls::party::{Side, TalkerName};
use crate::capture::Host;
use crate::capture::time::{Nanos, Stamp};
use crate::wire::{Kind, Message, field};
use smallvec::SmallVec;

/// How many messages into one relay are kept. A message that drops out counts as passed on.
const MAX_INBOUND: usize = 256;

/// A message that has reached a relay.
#[derive(Debug)]
pub(super) struct InboundMessage {
    pub leg: LegKey,
    /// `Server` if the message comes from above, `Client` if from below.
    pub from: Side,
    pub stamp: Stamp,
    pub kind: Kind,
    pub ssrc: u32,
    pub number: Option<u16>,
    pub talker: TalkerName,
    /// How many Track Info references the message has.
    pub references: usize,
    pub content: Option<Content>,
    /// The type that a Floor Ack names.
    pub acknowledged: Option<Kind>,
    /// The last Track Info reference that the message has above the relay: as it has come down, or as it has gone up.
    pub upper_reference: Option<u32>,
    is_passed_on: bool,
}

/// The inbound messages that an outbound one may have been made from, the latest first.
pub(super) type Originals<'a> = SmallVec<[&'a InboundMessage; 4]>;

impl Relays {
    /// Keeps a message for matching if its recipient is a relay.
    pub(super) fn keep_if_inbound(&mut self, legs: &mut Legs<'_>, key: LegKey, from: Side, message: &Message<'_>) {
        let Some(inbound) = self.inbound.get_mut(&legs[key].address(from.other()).host) else { return };
        if inbound.len() >= MAX_INBOUND
            && let Some(oldest) = inbound.pop_front()
        {
            legs.emit(CallEvent::Forwarded(oldest.leg, oldest.kind));
        }
        inbound.push_back(InboundMessage {
            leg: key,
            from,
            stamp: legs.now(),
            kind: message.kind,
            ssrc: message.ssrc,
            number: message.number(field::SEQUENCE),
            talker: TalkerName::of(message),
            references: reference_count(message),
            content: Content::of(message),
            acknowledged: message.acknowledged(),
            upper_reference: last_reference(message).filter(|_| from == Side::Server),
            is_passed_on: false,
        });
    }

    /// The fitting messages that have reached a relay at most `within` ago, on legs that are still live.
    pub(super) fn recent(
        &self,
        legs: &Legs<'_>,
        relay: Host,
        within: Nanos,
        fits: impl Fn(&InboundMessage) -> bool,
    ) -> Originals<'_> {
        let latest_first = self.inbound.get(&relay).into_iter().flatten().rev();
        let recent = latest_first.take_while(|inbound| legs.now().at - inbound.stamp.at <= within);
        recent.filter(|inbound| fits(inbound) && legs.is_live(inbound.leg)).collect()
    }

    /// Counts every fitting message that has lately reached a relay as passed on.
    pub(super) fn mark_passed_on(&mut self, legs: &mut Legs<'_>, relay: Host, fits: impl Fn(&InboundMessage) -> bool) {
        let Some(messages) = self.inbound.get_mut(&relay) else { return };
        let since = legs.now().at - legs.settings().answer_timeout;
        for inbound in messages.iter_mut().rev().take_while(|inbound| inbound.stamp.at >= since) {
            if !inbound.is_passed_on && fits(inbound) {
                inbound.is_passed_on = true;
                legs.emit(CallEvent::Forwarded(inbound.leg, inbound.kind));
            }
        }
    }

    /// The participant's message in `frame` has gone up with this reference at the end of its Track Info.
    pub(super) fn note_upper_reference(&mut self, relay: Host, frame: u64, reference: Option<u32>) {
        let mut latest_first = self.inbound.get_mut(&relay).into_iter().flatten().rev();
        if let Some(inbound) = latest_first.find(|inbound| inbound.stamp.frame == frame) {
            inbound.upper_reference = reference;
        }
    }

    /// The leg on which a message of the same kind and sequence number has last reached a relay, just now.
    pub fn leg_of_original(&self, legs: &Legs<'_>, relay: Host, message: &Message<'_>) -> Option<LegKey> {
        let number = message.number(field::SEQUENCE)?;
        let is_same = |inbound: &InboundMessage| inbound.kind == message.kind && inbound.number == Some(number);
        self.recent(legs, relay, legs.settings().in_flight, is_same).first().map(|inbound| inbound.leg)
    }
}
