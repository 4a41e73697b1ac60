//! Does each new Floor Idle and Floor Taken of a call go on its MBMS subchannel (10.2.3.2, 10.2.3.3)?
//!
//! Nothing in a capture says who listens to a subchannel. But a participating function acknowledges a message in its
//! own name only for such a listener, so that Floor Ack shows that the message is bound for the subchannel.

use crate::calls::{LegKey, Side};
use crate::capture::time::Stamp;
use crate::machine::mbms::{ACTIVE, MACHINE, is_ahead};
use crate::machine::{Event, Facts, Guard};
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::Kind;

/// A message that so many later ones have followed is no longer waited for.
const MAX_UNSENT: usize = 8;

/// A Floor Idle or Floor Taken that is bound for the subchannel.
#[derive(Clone, Copy)]
struct Unsent {
    /// The leg on which the message has reached the participating function.
    upper: LegKey,
    kind: Kind,
    number: u16,
    received: Stamp,
    acknowledged: Stamp,
}

/// What the participating function keeps for the conversation of one call.
#[derive(Default)]
pub struct Conversation {
    /// `None` until the subchannel has carried a message of this call.
    subchannel: Option<LegKey>,
    /// The stored message-sequence-number value, once the capture shows it.
    stored: Option<u16>,
    /// The oldest first.
    unsent: Vec<Unsent>,
}

impl Conversation {
    /// The participating function acknowledges a message of this `kind` on the leg `upper`, in its own name.
    pub fn on_own_ack(&mut self, cx: &mut Context<'_>, upper: LegKey, kind: Kind) {
        let leg = &cx.legs[upper];
        let received = leg.history().latest(kind);
        let Some(latest) = leg.sequence().latest().filter(|latest| latest.frame == received.frame) else { return };
        let number = latest.number;
        // The text compares the numbers plainly, so a number that has wrapped is not owed to the subchannel.
        let is_fresh = self.stored.is_none_or(|stored| number > stored && is_ahead(number, stored));
        let row = MACHINE.step(ACTIVE, Event::FromArbitration(kind), Facts::NONE.with(Guard::Fresh, is_fresh));
        if row.is_some_and(|row| row.sends.contains(&kind)) {
            if self.unsent.len() == MAX_UNSENT {
                let oldest = self.unsent.remove(0);
                self.stop_waiting_for(cx, oldest);
            }
            self.stored = Some(number);
            self.unsent.push(Unsent { upper, kind, number, received, acknowledged: cx.now });
        }
    }

    /// A message of this call with this `number` goes on the subchannel. No lower number can follow it there.
    pub fn on_sent(&mut self, cx: &mut Context<'_>, subchannel: LegKey, number: u16) {
        let leg = &cx.legs[subchannel];
        let previous = leg.sequence().previous().map(|previous| previous.number);
        for unsent in self.unsent.extract_if(.., |unsent| !is_ahead(unsent.number, number)) {
            if unsent.number == number || previous.is_some_and(|previous| !is_ahead(unsent.number, previous)) {
                cx.passed(&[Rule::RelayNotForwarded]);
                continue;
            }
            // A Map Group To Bearer between a message and its Ack shows that the message has begun the conversation.
            let begins_conversation =
                (unsent.received.frame..unsent.acknowledged.frame).contains(&leg.history().first().frame);
            let may_be_copy = unsent.received.at <= cx.settings.in_flight || number != unsent.number.wrapping_add(1);
            if let Some(suspicion) = unsent.suspicion(cx, previous.is_none() && may_be_copy && !begins_conversation) {
                cx.suspect(suspicion);
            }
        }
        self.subchannel = Some(subchannel);
        if self.unsent.is_empty() {
            self.stored = Some(number);
        }
    }

    /// The leg `upper` is followed no further.
    pub fn on_close(&mut self, cx: &mut Context<'_>, upper: LegKey) {
        while let Some(index) = self.unsent.iter().position(|unsent| unsent.upper == upper) {
            let unsent = self.unsent.remove(index);
            self.stop_waiting_for(cx, unsent);
        }
    }

    /// Suspects the function if the capture has the subchannel, and that has stayed behind the message.
    fn stop_waiting_for(&self, cx: &mut Context<'_>, unsent: Unsent) {
        let latest_sent = self.subchannel.and_then(|key| cx.legs.get(key)?.sequence().latest());
        let is_overdue = cx.now.at - unsent.received.at > cx.settings.answer_timeout;
        if latest_sent.is_some_and(|latest| is_ahead(unsent.number, latest.number))
            && let Some(suspicion) = unsent.suspicion(cx, false)
        {
            cx.suspect(suspicion.excused_by_state_if(!is_overdue));
        }
    }
}

impl Unsent {
    /// `None` if the leg of the message is no longer in memory.
    fn suspicion(&self, cx: &Context<'_>, may_precede_capture: bool) -> Option<Suspicion> {
        cx.legs.get(self.upper)?;
        let violation = Violation::NotOnSubchannel { kind: self.kind, number: self.number, may_precede_capture };
        let suspicion = Suspicion::new(cx.legs, self.upper, Side::Client, violation, self.received);
        Some(suspicion.not_relayed().citing(EvidenceRole::OwnAck, [self.acknowledged.frame]))
    }
}
