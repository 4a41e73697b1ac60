//! Matches Acks with the messages that asked for them. What is owed is in the ledger.

use crate::calls::{LegKey, Side};
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::replay::context::{Context, Measure};
use crate::replay::duty::{Ledger, Omission};
use crate::replay::suspicion::Suspicion;
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::{Kind, Message, Protocol, digest};

/// How long after its deadline an Ack is late rather than unsolicited.
const MEMORY: Nanos = 10 * SECOND;
/// As many as a ledger holds duties.
const MAX_REMEMBERED: usize = 256;

/// A message with the ack bit.
#[derive(Clone, Copy, Debug)]
struct Asked {
    kind: Kind,
    /// Who is to acknowledge it.
    of: Side,
    at: Nanos,
    content: u32,
    acknowledged_at: Option<Nanos>,
}

#[derive(Clone, Debug, Default)]
pub struct Acks(Vec<Asked>);

impl Acks {
    /// An Ack for this message is in order, whether or not one is owed.
    pub fn on_asked(&mut self, cx: &Context<'_>, of: Side, kind: Kind, content: &[u8]) {
        let timeout = cx.settings.answer_timeout;
        self.0.retain(|it| cx.now.at - it.at < timeout + if it.acknowledged_at.is_some() { 0 } else { MEMORY });
        if self.0.len() >= MAX_REMEMBERED {
            self.0.remove(0);
        }
        self.0.push(Asked { kind, of, at: cx.now.at, content: digest(content), acknowledged_at: None });
    }

    /// Whether the server has sent the very same before, at a timer's distance.
    pub fn has_had(&self, cx: &Context<'_>, message: &Message<'_>) -> bool {
        let is_due = |it: &&Asked| !cx.in_flight(it.at) && cx.now.at - it.at <= cx.settings.answer_timeout;
        // A grant that has been acknowledged is not sent again once its turn is over.
        let is_open = |it: &&Asked| it.kind != Kind::Granted || it.acknowledged_at.is_none_or(|at| cx.in_flight(at));
        self.0
            .iter()
            .filter(is_due)
            .filter(is_open)
            .any(|it| it.kind == message.kind && it.content == digest(message.body))
    }

    /// Whether the server may still be waiting for the Ack of an earlier message of this kind.
    pub fn may_lack(&self, cx: &Context<'_>, kind: Kind) -> bool {
        self.0.iter().any(|it| it.kind == kind && it.acknowledged_at.is_none_or(|at| cx.in_flight(at)))
    }

    /// A Floor Ack, or the Acknowledgement of a pre-established session. Gives the message that it meets.
    /// With `by_slip` it may name a Floor Granted for a Floor Idle, as 6.2.4.5.7 has it.
    pub fn on_ack(
        &mut self,
        cx: &mut Context<'_>,
        ledger: &mut Ledger,
        (key, from): (LegKey, Side),
        message: &Message<'_>,
        (by_slip, known_since): (bool, Nanos),
    ) -> Option<(Kind, Stamp)> {
        let named = message.acknowledged().filter(|_| message.kind == Kind::Ack);
        if message.kind == Kind::Ack && named.is_none() {
            // It could be for any of them.
            let is_floor = |kind: Kind| kind.spec().protocol == Protocol::Floor;
            ledger.discharge(|omission, by| {
                by == from && matches!(omission, Omission::MissingAck(kind) if is_floor(kind))
            });
            return None;
        }
        let latest = |fits: &dyn Fn(Kind) -> bool| {
            self.0.iter().rposition(|it| it.of == from && it.acknowledged_at.is_none() && fits(it.kind))
        };
        let found = latest(&|kind| named.map_or(kind.spec().protocol == message.protocol, |named| named == kind))
            .or_else(|| latest(&|kind| by_slip && (named, kind) == (Some(Kind::Granted), Kind::Idle)));
        let Some(asked) = found.map(|index| &mut self.0[index]) else {
            // What it answers may lie before the capture.
            let is_in_view = cx.now.at - known_since > cx.settings.answer_timeout;
            if let Some(named) = named.filter(|&named| is_in_view && !ledger.misname(from, (named, cx.now))) {
                cx.suspect(cx.against(key, from, Violation::UnsolicitedAck { named, in_place_of: None }));
            }
            return None;
        };
        asked.acknowledged_at = Some(cx.now.at);
        cx.passed(&[Rule::AckTypeMismatch, Rule::AckSourceMismatch, Rule::UnsolicitedAck]);
        cx.measure(key, Measure::AckDelay, asked.at);
        let (stamp, misnamed) = ledger.acknowledge((from, asked.kind), |at| cx.in_flight(at))?;
        cx.passed(Omission::MissingAck(asked.kind).rules());
        if let Some((named, stamp)) = misnamed {
            cx.suspect(Suspicion::new(
                cx.legs,
                (key, from),
                Violation::UnsolicitedAck { named, in_place_of: None },
                stamp,
            ));
        }
        Some((asked.kind, stamp))
    }
}
