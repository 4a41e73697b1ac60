//! Matches each Ack with the message that asked for it.
//!
//! The ledger has the Acks that are still owed. `Acks` remembers the messages with the ack bit for longer, to tell a
//! late or an optional Ack from an unsolicited one.

use crate::calls::{LocatedMessage, Side};
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::replay::context::Context;
use crate::replay::duty::{Ledger, Omission, WrongAck};
use crate::replay::observation::Measure;
use crate::replay::suspicion::Suspicion;
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::{Kind, Message, Protocol, digest};

/// For this long after its deadline, an Ack is late rather than unsolicited.
const LONGEST_LATENESS: Nanos = 10 * SECOND;
/// The most messages that are remembered: as many as a ledger holds duties.
const MAX_REMEMBERED: usize = 256;

/// A message that may draw an Ack.
#[derive(Clone, Copy, Debug)]
struct AckRequest {
    kind: Kind,
    /// The end of the leg that is to acknowledge the message.
    receiver: Side,
    at: Nanos,
    body_digest: u32,
    acknowledged_at: Option<Nanos>,
}

impl AckRequest {
    /// Whether the sender may still be waiting for the Ack: none has passed, or it is still in flight.
    fn may_lack_ack(&self, cx: &Context<'_>) -> bool {
        self.acknowledged_at.is_none_or(|at| cx.in_flight(at))
    }
}

/// The recent messages of a leg that may draw an Ack, the oldest first.
#[derive(Clone, Debug, Default)]
pub struct Acks(Vec<AckRequest>);

impl Acks {
    /// Notes that `receiver` may acknowledge the current message, whether or not it owes an Ack.
    pub fn expect(&mut self, cx: &Context<'_>, receiver: Side, kind: Kind, body: &[u8]) {
        self.0.retain(|request| {
            let lateness = if request.acknowledged_at.is_some() { 0 } else { LONGEST_LATENESS };
            cx.now.at - request.at < cx.settings.answer_timeout + lateness
        });
        if self.0.len() >= MAX_REMEMBERED {
            self.0.remove(0);
        }
        self.0.push(AckRequest { kind, receiver, at: cx.now.at, body_digest: digest(body), acknowledged_at: None });
    }

    /// Whether the server has sent the very same message before, so long ago that a timer can have repeated it.
    pub fn was_sent_before(&self, cx: &Context<'_>, message: &Message<'_>) -> bool {
        self.0.iter().any(|earlier| {
            let is_timers_distance = !cx.in_flight(earlier.at) && cx.now.at - earlier.at <= cx.settings.answer_timeout;
            // A grant that has been acknowledged is not sent again once its turn is over.
            let may_be_resent = earlier.kind != Kind::Granted || earlier.may_lack_ack(cx);
            is_timers_distance
                && may_be_resent
                && earlier.kind == message.kind
                && earlier.body_digest == digest(message.body)
        })
    }

    /// Whether the server may still be waiting for the Ack of an earlier message of this kind.
    pub fn may_lack_ack_for(&self, cx: &Context<'_>, kind: Kind) -> bool {
        self.0.iter().any(|request| request.kind == kind && request.may_lack_ack(cx))
    }

    /// Matches a Floor Ack, or the Acknowledgement of a pre-established session. If the Ack meets a duty, returns the
    /// message that it acknowledges.
    ///
    /// A sender that `may_be_dual_talker` may name a Floor Granted in its Ack for a Floor Idle, because 6.2.4.5.7 says
    /// so, evidently by mistake. `followed_since` is the time since which the leg's messages are known.
    pub fn on_ack(
        &mut self,
        cx: &mut Context<'_>,
        ledger: &mut Ledger,
        located: &LocatedMessage,
        ack: &Message<'_>,
        may_be_dual_talker: bool,
        followed_since: Nanos,
    ) -> Option<(Kind, Stamp)> {
        let from = located.from;
        let index = if ack.kind == Kind::Ack {
            let Some(named) = ack.acknowledged() else {
                discharge_all_floor_acks(ledger, from);
                return None;
            };
            let mut index = self.latest_unacknowledged(from, |kind| kind == named);
            if index.is_none() && may_be_dual_talker && named == Kind::Granted {
                index = self.latest_unacknowledged(from, |kind| kind == Kind::Idle);
            }
            if index.is_none() {
                on_unmatched_ack(cx, ledger, located, named, followed_since);
            }
            index?
        } else {
            // The Acknowledgement of a pre-established session names no type.
            self.latest_unacknowledged(from, |kind| kind.spec().protocol == ack.protocol)?
        };

        let request = &mut self.0[index];
        request.acknowledged_at = Some(cx.now.at);
        cx.passed(&[Rule::AckTypeMismatch, Rule::AckSourceMismatch, Rule::UnsolicitedAck]);
        cx.measure_since(located.leg, Measure::AckDelay, request.at);
        let acknowledged = ledger.acknowledge(from, request.kind, |at| cx.in_flight(at))?;
        cx.passed(Omission::MissingAck(request.kind).rules());
        if let Some(WrongAck { named, stamp }) = acknowledged.wrong_ack {
            // The right Ack has come after all, so the earlier one was not sent in its place.
            let violation = Violation::UnsolicitedAck { named, in_place_of: None };
            cx.suspect(Suspicion::new(cx.legs, located.leg, from, violation, stamp));
        }
        Some((request.kind, acknowledged.stamp))
    }

    /// The index of the latest message of a fitting kind that `receiver` has not acknowledged.
    fn latest_unacknowledged(&self, receiver: Side, fits: impl Fn(Kind) -> bool) -> Option<usize> {
        self.0.iter().rposition(|request| {
            request.receiver == receiver && request.acknowledged_at.is_none() && fits(request.kind)
        })
    }
}

/// A Floor Ack without a readable Message Type could be for any floor control message.
fn discharge_all_floor_acks(ledger: &mut Ledger, from: Side) {
    ledger.discharge(|omission, by| {
        by == from && matches!(omission, Omission::MissingAck(kind) if kind.spec().protocol == Protocol::Floor)
    });
}

/// A Floor Ack names a type for which none was asked. If another Ack is owed, and no message from before the capture
/// can have asked, this one may be meant for that. The suspicion then waits until that duty ends.
fn on_unmatched_ack(
    cx: &mut Context<'_>,
    ledger: &mut Ledger,
    located: &LocatedMessage,
    named: Kind,
    followed_since: Nanos,
) {
    let knows_all_requests = cx.now.at - followed_since > cx.settings.answer_timeout;
    if !(knows_all_requests && ledger.note_wrong_ack(located.from, WrongAck { named, stamp: cx.now })) {
        let violation = Violation::UnsolicitedAck { named, in_place_of: None };
        cx.suspect(cx.suspicion_against(located.leg, located.from, violation));
    }
}
