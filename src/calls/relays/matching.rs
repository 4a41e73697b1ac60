//! Pairs each message that leaves a relay with one that has just reached it. A pair shows that the relay has passed
//! the message on, and links the two legs.

use super::Relays;
use super::served::{is_from_participant, reference_count};
use crate::calls::events::{CallEvent, RelayedMessage};
use crate::calls::leg::LegKey;
use crate::calls::legs::Legs;
use crate::calls::party::{Role, Side, TalkerName};
use crate::capture::Host;
use crate::capture::time::{Nanos, Stamp};
use crate::wire::{Kind, Message, field};
use smallvec::SmallVec;

/// How many messages into one relay are kept. A message that drops out counts as passed on.
const MAX_INBOUND: usize = 256;

/// A message that has reached a relay.
#[derive(Clone, Copy, Debug)]
pub(super) struct InboundMessage {
    leg: LegKey,
    /// `Server` if the message comes from above, `Client` if from below.
    from: Side,
    stamp: Stamp,
    kind: Kind,
    ssrc: u32,
    number: Option<u16>,
    talker: TalkerName,
    /// How many Track Info references the message has.
    references: usize,
    is_passed_on: bool,
}

/// The inbound messages that an outbound one may have been made from, the latest first.
type Originals = SmallVec<[InboundMessage; 4]>;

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
            is_passed_on: false,
        });
    }

    /// The fitting messages that have reached a relay at most `within` ago, on legs that are still live.
    fn recent(&self, legs: &Legs<'_>, relay: Host, within: Nanos, fits: impl Fn(&InboundMessage) -> bool) -> Originals {
        let latest_first = self.inbound.get(&relay).into_iter().flatten().rev();
        let recent = latest_first.take_while(|inbound| legs.now().at - inbound.stamp.at <= within);
        recent.filter(|inbound| fits(inbound) && legs.is_live(inbound.leg)).copied().collect()
    }

    /// Counts every fitting message that has lately reached a relay as passed on.
    fn mark_passed_on(&mut self, legs: &mut Legs<'_>, relay: Host, fits: impl Fn(&InboundMessage) -> bool) {
        let Some(messages) = self.inbound.get_mut(&relay) else { return };
        let since = legs.now().at - legs.settings().answer_timeout;
        for inbound in messages.iter_mut().rev().take_while(|inbound| inbound.stamp.at >= since) {
            if !inbound.is_passed_on && fits(inbound) {
                inbound.is_passed_on = true;
                legs.emit(CallEvent::Forwarded(inbound.leg, inbound.kind));
            }
        }
    }

    /// The leg on which a message of the same kind and sequence number has last reached a relay, just now.
    pub fn leg_of_original(&self, legs: &Legs<'_>, relay: Host, message: &Message<'_>) -> Option<LegKey> {
        let number = message.number(field::SEQUENCE)?;
        let is_same = |inbound: &InboundMessage| inbound.kind == message.kind && inbound.number == Some(number);
        self.recent(legs, relay, legs.settings().in_flight, is_same).first().map(|inbound| inbound.leg)
    }

    /// Takes a message that a relay sends to a participant on the leg `lower`. Says whether the message still has
    /// the Track Info reference that a non-controlling function should have removed.
    pub(super) fn on_passed_down(&mut self, legs: &mut Legs<'_>, lower: LegKey, message: &Message<'_>) -> bool {
        let relay = legs[lower].server().host;
        let number = message.number(field::SEQUENCE);
        let known_upper = legs[lower].upper_leg().filter(|&upper| legs.is_live(upper));
        let originals = self.originals_from_above(legs, relay, known_upper, message);
        // The legs may be linked wrongly, so every message of this kind from above counts as passed on.
        self.mark_passed_on(legs, relay, |inbound| inbound.from == Side::Server && inbound.kind == message.kind);

        let with_same_number = originals.iter().find(|original| original.number == number);
        let Some(&original) = with_same_number.or(originals.first()) else { return false };
        // A participating function keeps the numbers and the SSRC, while a non-controlling function has its own.
        let is_renumbered = number.is_some() && original.number != number && original.ssrc != message.ssrc;
        let shows_non_controlling = known_upper.is_none() && is_renumbered;
        link(legs, lower, original.leg, shows_non_controlling);

        let is_non_controlling = legs[original.leg].role(Side::Client) == Role::NonControlling;
        if !is_non_controlling || !message.is_whole() || original.kind != message.kind {
            return false;
        }
        let references = reference_count(message);
        let kept_reference = original.references > 0
            && references > 0
            && originals.iter().all(|candidate| references >= candidate.references);
        // The legs may be linked wrongly, so a reference in the same message on any other leg counts too, and so does
        // one in a later message of this kind.
        let is_like_with_reference = |inbound: &InboundMessage| {
            inbound.kind == message.kind
                && inbound.references > 0
                && (inbound.number == number || inbound.stamp.is_after(original.stamp))
        };
        let had_reference = originals.iter().any(|candidate| candidate.references > 0)
            || !self.recent(legs, relay, legs.settings().in_flight, is_like_with_reference).is_empty();
        legs.emit(CallEvent::PassedDown(RelayedMessage {
            inbound: original.stamp.frame,
            leg: lower,
            had_reference,
            kept_reference,
            kind: message.kind,
            ack: message.ack,
        }));
        kept_reference
    }

    /// The messages from above that a relay may have made this one from. Until the upper leg is known, only a message
    /// that names the same talker counts.
    fn originals_from_above(
        &self,
        legs: &Legs<'_>,
        relay: Host,
        known_upper: Option<LegKey>,
        message: &Message<'_>,
    ) -> Originals {
        let talker = TalkerName::of(message);
        self.recent(legs, relay, legs.settings().in_flight, |inbound| {
            if inbound.from != Side::Server || inbound.talker.differs(talker) {
                return false;
            }
            if let Some(upper) = known_upper {
                return inbound.leg == upper && inbound.kind == message.kind;
            }
            // A non-controlling function makes a Floor Taken of its own from a Floor Granted to one of its
            // participants.
            let announces_grant =
                inbound.kind == Kind::Granted && inbound.references > 0 && message.kind == Kind::Taken;
            (inbound.kind == message.kind || announces_grant) && talker.is_named() && inbound.talker.is_named()
        })
    }

    /// Takes a message that a relay sends to its server on the leg `upper`.
    pub(super) fn on_passed_up(&mut self, legs: &mut Legs<'_>, upper: LegKey, message: &Message<'_>) {
        let relay = legs[upper].client().host;
        let may_be_original = |inbound: &InboundMessage| {
            inbound.from == Side::Client && inbound.kind == message.kind && is_from_participant(message)
        };
        let originals = self.recent(legs, relay, legs.settings().answer_timeout, may_be_original);
        let with_same_ssrc = originals.iter().find(|original| original.ssrc == message.ssrc);
        // If no candidate has the same SSRC, the relay rewrites SSRCs, and any of them may be the original.
        let fits_ssrc = |inbound: &InboundMessage| with_same_ssrc.is_none() || inbound.ssrc == message.ssrc;
        self.mark_passed_on(legs, relay, |inbound| may_be_original(inbound) && fits_ssrc(inbound));

        let Some(original) = with_same_ssrc.or(originals.first()) else { return };
        let is_unambiguous = originals.iter().all(|other| other.leg == original.leg || !fits_ssrc(other));
        if is_unambiguous && legs.in_flight(original.stamp.at) {
            let has_added_reference = reference_count(message) > original.references;
            link(legs, original.leg, upper, has_added_reference);
        }
    }
}

/// Links the legs on the two sides of a relay, and sets the relay's role on both. The relay is taken for a
/// participating function until a message shows it to be a non-controlling one.
fn link(legs: &mut Legs<'_>, lower: LegKey, upper: LegKey, shows_non_controlling: bool) {
    if lower == upper {
        return;
    }
    let upper_leg = &mut legs[upper];
    upper_leg.set_latest_lower_leg(lower);
    if shows_non_controlling {
        upper_leg.infer_role(Side::Client, Role::NonControlling);
    } else if upper_leg.role(Side::Client) == Role::Participant {
        upper_leg.infer_role(Side::Client, Role::Participating);
    }
    let role = upper_leg.role(Side::Client);
    legs.link_to_upper_leg(lower, upper);
    legs[lower].infer_role(Side::Server, role);
    legs.report_with_upper_leg(lower, legs[upper].id());
}
