//! What a relay does with each message: the non-controlling function (6.5.4), and the participating function (6.4).

use super::context::Context;
use super::duty::{Duty, Omission};
use super::leg::replay::{IndirectDelivery, LegReplay, LegReplays};
use super::suspicion::EvidenceRole;
use super::violation::Violation;
use crate::calls::{LegKey, LocatedMessage, RelayedMessage, Side};
use crate::machine::relay::{RELAYING, SERVER_INTERFACE};
use crate::machine::{Event, Facts, Guard, Row, towards};
use crate::rule::Rule;
use crate::wire::{Kind, Message};

fn row(from: Side, kind: Kind, is_tagged: bool) -> Option<&'static Row> {
    let event = if from == Side::Client { Event::Receive(kind) } else { Event::FromArbitration(kind) };
    SERVER_INTERFACE.step(RELAYING, event, Facts::NONE.with(Guard::Tracked, is_tagged))
}

/// A message reaches a relay whose other side the capture has. What the row passes on is owed.
pub fn on_inbound(
    cx: &mut Context<'_>,
    exchange: &mut LegReplay,
    &LocatedMessage { leg: key, from, .. }: &LocatedMessage,
    kind: Kind,
) {
    let leg = &cx.legs[key];
    let is_owed = match (from, kind) {
        // A Release may be the relay's to answer (6.5.5.3.10), and an Ack its own to expect (6.5.5.5.2).
        (_, Kind::Ack) | (Side::Client, Kind::Release) => false,
        // Nor has it a procedure for a talker's Queue Position Request.
        (Side::Client, _) => {
            leg.upper().is_some() && (kind == Kind::Request || !exchange.server_states().may_be(towards::HOLDING))
        }
        (Side::Server, _) => leg.lower().is_some(),
    };
    if is_owed && row(from, kind, false).is_some_and(|row| row.passes || row.sends.contains(&kind)) {
        exchange.owe(
            cx,
            Duty::new(Omission::RelayNotForwarded(kind), from.other(), cx.now, cx.now.at + cx.settings.answer_timeout),
        );
    }
}

/// A non-controlling function has passed a message down. It removes its reference, or fans out without the ack bit.
pub fn on_passed_down(cx: &mut Context<'_>, passage: RelayedMessage) {
    let RelayedMessage { inbound, leg, was_tagged, kept_tag, kind, ack } = passage;
    let violation = match row(Side::Server, kind, was_tagged) {
        _ if kept_tag => Violation::RelayTrackInfo(kind),
        Some(row) if ack && !row.passes => Violation::RelayAckBit(kind),
        _ => return cx.passed(&[Rule::RelayTrackInfo, Rule::RelayAckBit]),
    };
    cx.suspect(cx.against(leg, Side::Server, violation).not_relayed().citing(EvidenceRole::Inbound, [inbound]));
}

/// What the non-controlling function makes of a message for the participants behind it: it fans out an Idle or
/// Taken for everyone, and follows a grant to one with a Taken to the others. It may do so with one that `is_late` too.
pub fn fan_out(cx: &mut Context<'_>, leg_replays: &mut LegReplays, key: LegKey, message: &Message<'_>, is_late: bool) {
    let (trunk, is_tagged) = (cx.legs[key].non_controlling_leg().unwrap_or(key), cx.legs[key].is_tagged());
    let sends = row(Side::Server, message.kind, is_tagged).and_then(|row| row.sends.first());
    let (Some(&kind), Some(trunk)) = (sends, cx.legs.get(trunk)) else { return };
    let how = if is_late { IndirectDelivery::Late } else { IndirectDelivery::Surely { about_another: is_tagged } };
    let mut message = *message;
    message.kind = kind;
    for &member in trunk.served_participants().iter().filter(|&&member| member != key) {
        leg_replays.get_mut(member).into_iter().for_each(|exchange| exchange.overhear(cx, &message, how));
    }
}
