//! Pairs each message that leaves a relay with one that has just reached it. A pair shows that the relay has passed
//! the message on, and links the two legs.

use super::Relays;
use super::content::Content;
use super::inbound::{InboundMessage, Originals};
use super::served::{is_from_participant, last_reference, reference_count};
use crate::calls::events::{Alteration, CallEvent, Comparison, RelayedMessage};
use crate::calls::leg::{Leg, LegKey};
use crate::calls::legs::Legs;
use crate::calls::only::only;
use crate::calls::party::{Role, Side, TalkerName};
use crate::capture::Host;
use crate::wire::{Kind, Message, field};

impl Relays {
    /// Takes a message that a relay sends to a participant on the leg `lower`. Says whether the message still has
    /// the Track Info reference that a non-controlling function should have removed.
    pub(super) fn on_passed_down(&mut self, legs: &mut Legs<'_>, lower: LegKey, message: &Message<'_>) -> bool {
        // The legs may be linked wrongly, so every message of this kind from above counts as passed on.
        let relay = legs[lower].server().host;
        self.mark_passed_on(legs, relay, |inbound| inbound.from == Side::Server && inbound.kind == message.kind);
        let kept_reference = self.pair_with_message_from_above(legs, lower, message);
        if message.kind == Kind::Taken
            && !kept_reference
            && let Some(comparison) = self.compare_taken(legs, lower, message)
        {
            legs.emit(CallEvent::Compared(comparison));
        }
        kept_reference
    }

    /// Links the leg `lower` to the one on which its message has reached the relay. Says whether the message has kept
    /// the reference of a non-controlling function.
    fn pair_with_message_from_above(&self, legs: &mut Legs<'_>, lower: LegKey, message: &Message<'_>) -> bool {
        let relay = legs[lower].server().host;
        let number = message.number(field::SEQUENCE);
        let known_upper = legs[lower].upper_leg().filter(|&upper| legs.is_live(upper));
        let originals = self.originals_from_above(legs, relay, known_upper, message);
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
    ) -> Originals<'_> {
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

    /// Compares a Floor Taken that a non-controlling function sends on the leg `lower` with the one that it has been
    /// sent. `None` if the function has been sent none, or has made this one of a Floor Granted.
    fn compare_taken(&self, legs: &Legs<'_>, lower: LegKey, taken: &Message<'_>) -> Option<Comparison> {
        let upper =
            legs[lower].upper_leg().filter(|&upper| legs.live(upper).is_some_and(Leg::is_non_controlling_leg))?;
        let relay = legs[lower].server().host;
        let passed_on = Content::of(taken)?;
        let talker = TalkerName::of(taken);
        let from_above = self.recent(legs, relay, legs.settings().in_flight, |inbound| {
            inbound.from == Side::Server
                && matches!(inbound.kind, Kind::Taken | Kind::Granted)
                && (inbound.leg == upper || !inbound.talker.differs(talker))
        });
        let alteration_of = |original: &InboundMessage| {
            let content = original.content.as_ref()?;
            content
                .field_lost_in(&passed_on)
                .or_else(|| (!content.has_references_of(&passed_on)).then_some(Alteration::References))
                .or_else(|| self.is_for_another(legs, original, lower).then_some(Alteration::Recipient))
        };
        // The legs may be linked wrongly, so an original that fits counts on any leg.
        let fitting = from_above.iter().find(|original| alteration_of(original).is_none());
        let original = fitting.or_else(|| from_above.iter().find(|original| original.leg == upper))?;
        original.content.is_some().then(|| Comparison {
            inbound: original.stamp.frame,
            leg: lower,
            by: Side::Server,
            kind: Kind::Taken,
            alteration: alteration_of(original),
        })
    }

    /// Whether the reference of a message from above is one that the relay has lately given another leg than `lower`.
    fn is_for_another(&self, legs: &Legs<'_>, from_above: &InboundMessage, lower: LegKey) -> bool {
        let has_same_reference = |inbound: &InboundMessage| {
            inbound.from == Side::Client
                && inbound.upper_reference.is_some()
                && inbound.upper_reference == from_above.upper_reference
                && legs.live(inbound.leg).is_some_and(|leg| leg.upper_leg() == Some(from_above.leg))
        };
        let relay = legs[lower].server().host;
        let of_addressee = self.recent(legs, relay, legs.settings().answer_timeout, has_same_reference);
        !of_addressee.is_empty() && of_addressee.iter().all(|inbound| inbound.leg != lower)
    }

    /// Takes a message that a relay sends to its server on the leg `upper`.
    pub(super) fn on_passed_up(&mut self, legs: &mut Legs<'_>, upper: LegKey, message: &Message<'_>) {
        let relay = legs[upper].client().host;
        let may_be_original = |inbound: &InboundMessage| {
            inbound.from == Side::Client && inbound.kind == message.kind && is_from_participant(message)
        };
        let mut originals = self.recent(legs, relay, legs.settings().answer_timeout, may_be_original);
        // If no candidate has the same SSRC, the relay rewrites SSRCs, and any of them may be the original.
        let keeps_ssrc = originals.iter().any(|original| original.ssrc == message.ssrc);
        let fits_ssrc = |inbound: &InboundMessage| !keeps_ssrc || inbound.ssrc == message.ssrc;
        originals.retain(|original| fits_ssrc(original));

        let is_unambiguous = |latest: &InboundMessage| originals.iter().all(|other| other.leg == latest.leg);
        let paired = originals.first().filter(|latest| is_unambiguous(latest) && legs.in_flight(latest.stamp.at));
        let paired_frame = paired.map(|original| original.stamp.frame);
        if let Some(original) = paired {
            link(legs, original.leg, upper, reference_count(message) > original.references);
            if legs[upper].is_non_controlling_leg() {
                // Of two Floor Releases, the function may acknowledge one and pass the other on.
                let is_single = only(originals.iter().filter(|it| legs.in_flight(it.stamp.at))).is_some();
                if message.kind == Kind::Release && message.ack && is_single {
                    legs.emit(CallEvent::AckBitPassedUp { lower: original.leg, upper });
                }
                if let Some(comparison) = compare_ack(&originals, upper, message) {
                    legs.emit(CallEvent::Compared(comparison));
                }
            }
        }
        drop(originals);
        if let Some(frame) = paired_frame {
            self.note_upper_reference(relay, frame, last_reference(message));
        }
        self.mark_passed_on(legs, relay, |inbound| may_be_original(inbound) && fits_ssrc(inbound));
    }
}

/// Compares a Floor Ack that a non-controlling function sends on the leg `upper` with its participant's latest Acks of
/// that type. `None` for another kind of message.
fn compare_ack(originals: &Originals<'_>, upper: LegKey, ack: &Message<'_>) -> Option<Comparison> {
    let passed_on = Content::of(ack)?;
    let alteration_of = |original: &InboundMessage| {
        let content = original.content.as_ref()?;
        // A reference that is not added at all is found in `served`, whether or not the capture has the lower leg.
        let is_misplaced = reference_count(ack) > original.references && !passed_on.has_references_of(content);
        content.field_lost_in(&passed_on).or(is_misplaced.then_some(Alteration::References))
    };
    let of_same_type = originals.iter().filter(|original| original.acknowledged == ack.acknowledged());
    let original = of_same_type.min_by_key(|original| alteration_of(original).is_some())?;
    Some(Comparison {
        inbound: original.stamp.frame,
        leg: upper,
        by: Side::Client,
        kind: Kind::Ack,
        alteration: alteration_of(original),
    })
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
