//! What a relay must do with each message. A relay is a non-controlling function (6.5.4) or a participating function
//! (6.4): it passes messages *up* to the controlling function, and *down* to the participants.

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

/// The relay's procedure for a message from a participant.
fn row_for_uplink(kind: Kind) -> Option<&'static Row> {
    SERVER_INTERFACE.step(RELAYING, Event::Receive(kind), Facts::NONE)
}

/// The relay's procedure for a message from the controlling function.
fn row_for_downlink(kind: Kind, has_track_info: bool) -> Option<&'static Row> {
    SERVER_INTERFACE.step(RELAYING, Event::FromArbitration(kind), Facts::NONE.with(Guard::Tracked, has_track_info))
}

/// A message reaches a relay. If the capture has the relay's other side, and the relay's procedure passes the message
/// on, enters the duty to do so.
pub fn on_inbound(cx: &mut Context<'_>, leg_replay: &mut LegReplay, located: &LocatedMessage, kind: Kind) {
    let leg = &cx.legs[located.leg];
    let row = match (located.from, kind) {
        // The relay may answer a Floor Release itself (6.5.5.3.10), and an Ack may be meant for the relay (6.5.5.5.2).
        (_, Kind::Ack) | (Side::Client, Kind::Release) => None,
        (Side::Client, _) if leg.upper_leg().is_none() => None,
        (Side::Client, Kind::Request) => row_for_uplink(kind),
        // The relay has no procedure for a Floor Queue Position Request from a talker.
        (Side::Client, _) if leg_replay.server_states().may_be(towards::HOLDING) => None,
        (Side::Client, _) => row_for_uplink(kind),
        (Side::Server, _) if leg.latest_lower_leg().is_none() => None,
        (Side::Server, _) => SERVER_INTERFACE.step(RELAYING, Event::FromArbitration(kind), Facts::NONE),
    };
    if row.is_some_and(|row| row.passes || row.sends.contains(&kind)) {
        let due = cx.now.at + cx.settings.answer_timeout;
        leg_replay.owe(cx, Duty::new(Omission::RelayNotForwarded(kind), located.from.other(), cx.now, due));
    }
}

/// Checks a message that a non-controlling function has passed down. The function must remove its own reference from
/// the Track Info, and must clear the ack bit of a message that it sends to all its participants.
pub fn on_passed_down(cx: &mut Context<'_>, relayed: RelayedMessage) {
    let RelayedMessage { inbound, leg, had_reference: was_tagged, kept_reference: kept_tag, kind, ack } = relayed;
    let must_clear_ack_bit = row_for_downlink(kind, was_tagged).is_some_and(|row| !row.passes);
    let violation = if kept_tag {
        Violation::RelayTrackInfo(kind)
    } else if ack && must_clear_ack_bit {
        Violation::RelayAckBit(kind)
    } else {
        cx.passed(&[Rule::RelayTrackInfo, Rule::RelayAckBit]);
        return;
    };
    cx.suspect(
        cx.suspicion_against(leg, Side::Server, violation).not_relayed().citing(EvidenceRole::Inbound, [inbound]),
    );
}

/// A message on the leg `key` reaches a non-controlling function. Steps the other participants behind that function
/// with what the function sends them: a Floor Idle or Floor Taken that is for everyone, or a Floor Taken of its own
/// after a grant to one of them. The function may do so even with a message that `is_late`.
pub fn fan_out(cx: &mut Context<'_>, leg_replays: &mut LegReplays, key: LegKey, message: &Message<'_>, is_late: bool) {
    let leg = &cx.legs[key];
    let has_track_info = leg.is_served_participant();
    let Some(&sent_kind) = row_for_downlink(message.kind, has_track_info).and_then(|row| row.sends.first()) else {
        return;
    };
    let Some(non_controlling_leg) = cx.legs.get(leg.non_controlling_leg().unwrap_or(key)) else { return };
    let delivery =
        if is_late { IndirectDelivery::Late } else { IndirectDelivery::Surely { about_another: has_track_info } };
    let mut sent = *message;
    sent.kind = sent_kind;
    for &other in non_controlling_leg.served_participants() {
        if other != key
            && let Some(leg_replay) = leg_replays.get_mut(other)
        {
            leg_replay.on_indirect_message(cx, &sent, delivery);
        }
    }
}
