//! What a relay must do with each message. A relay is a non-controlling function (6.5.4) or a participating function
//! (6.4): it passes messages *up* to the controlling function, and *down* to the participants.

use super::context::Context;
use super::duty::{Duty, Omission};
use super::leg::replay::{IndirectDelivery, LegReplay, LegReplays};
use super::suspicion::{EvidenceRole, Suspicion};
use super::violation::Violation;
use crate::calls::{Comparison, LegKey, LocatedMessage, RelayedMessage, Side, TalkerName};
use crate::capture::time::{LONG_AGO, Stamp};
use crate::machine::relay::{NO_PERMISSION, PARTICIPANT_INTERFACE, RELAYING, SERVER_INTERFACE};
use crate::machine::{Event, Facts, Guard, Kinds, Row, States, towards};
use crate::rule::Rule;
use crate::wire::{Kind, Message, cause, field, source};
use foldhash::fast::RandomState;
use slotmap::SparseSecondaryMap;

/// The relay's procedure for a message from a participant.
fn row_for_uplink(kind: Kind) -> Option<&'static Row> {
    SERVER_INTERFACE.step(RELAYING, Event::Receive(kind), Facts::NONE)
}

/// The relay's procedure for a message from the controlling function.
fn row_for_downlink(kind: Kind, has_track_info: bool) -> Option<&'static Row> {
    SERVER_INTERFACE.step(RELAYING, Event::FromArbitration(kind), Facts::NONE.with(Guard::Tracked, has_track_info))
}

/// What a relay has to remember of one of its legs.
struct RelayLeg {
    /// Below the relay: it may have asked for a Floor Release by a Floor Revoke of its own, and had none since.
    may_expect_release: bool,
    /// The relay's own Floor Ack for the participant's latest Floor Release.
    own_ack: Option<Stamp>,
    /// That Floor Release as it has gone up with the ack bit, and the leg on which it has.
    passed_up_with_ack_bit: Option<(LegKey, Stamp)>,
    /// Above the relay: a Floor Taken for all participants, of which no copy has gone down yet.
    taken_for_all: Option<Stamp>,
}

/// The checks of all relays.
#[derive(Default)]
pub struct RelayReplay {
    legs: SparseSecondaryMap<LegKey, RelayLeg, RandomState>,
    /// The frame of the latest message that a non-controlling function has passed down.
    passed_down: u64,
}

impl RelayReplay {
    fn leg(&mut self, cx: &Context<'_>, key: LegKey) -> &mut RelayLeg {
        if !self.legs.contains_key(key) {
            let leg = &cx.legs[key];
            let may_expect_release = leg.sdp().is_none() || leg.history().latest(Kind::Revoke).at != LONG_AGO;
            let new = RelayLeg { may_expect_release, own_ack: None, passed_up_with_ack_bit: None, taken_for_all: None };
            self.legs.insert(key, new);
        }
        &mut self.legs[key]
    }

    pub fn on_close(&mut self, key: LegKey) {
        self.legs.remove(key);
    }

    /// A message reaches a relay. If the capture has the relay's other side, and the relay's procedure passes the
    /// message on, enters the duty to do so. The leg's call `may_be_dual`.
    pub fn on_inbound(
        &mut self,
        cx: &mut Context<'_>,
        leg_replay: &mut LegReplay,
        located: &LocatedMessage,
        message: &Message<'_>,
        may_be_dual: bool,
    ) {
        let kind = message.kind;
        let leg = &cx.legs[located.leg];
        let excusing_states = match (located.from, kind) {
            (_, Kind::Release) => self.on_release(cx, located.leg),
            (Side::Server, _) | (_, Kind::Request) => 0,
            // The relay has no procedure for a Floor Queue Position Request from a talker.
            (Side::Client, _) => leg_replay.server_states().states() & towards::HOLDING,
        };
        if kind == Kind::Request && located.from == Side::Client && leg.history().latest(Kind::Revoke).at == LONG_AGO {
            // A participant that asks for the floor has answered any Floor Revoke from before the capture.
            self.leg(cx, located.leg).may_expect_release = false;
        }
        // On a dual floor it is the function's policy who is told of which talker.
        if kind == Kind::Taken && leg.is_non_controlling_leg() && !may_be_dual && message.is_whole() {
            self.leg(cx, located.leg).taken_for_all = Some(cx.now);
        }
        let row = match (located.from, kind) {
            // An Ack may be meant for the relay (6.5.5.5.2).
            (_, Kind::Ack) => None,
            (Side::Client, _) if leg.upper_leg().is_none() => None,
            (Side::Client, Kind::Request | Kind::Release) => row_for_uplink(kind),
            (Side::Client, _) if leg_replay.server_states().is_within(towards::HOLDING) => None,
            (Side::Client, _) => row_for_uplink(kind),
            (Side::Server, _) if leg.latest_lower_leg().is_none() => None,
            (Side::Server, _) => SERVER_INTERFACE.step(RELAYING, Event::FromArbitration(kind), Facts::NONE),
        };
        if row.is_some_and(|row| row.passes || row.sends.contains(&kind)) {
            let due = cx.now.at + cx.settings.answer_timeout;
            let duty = Duty::new(Omission::RelayNotForwarded(kind), located.from.other(), cx.now, due);
            leg_replay.owe(cx, duty.excused_in(excusing_states));
        }
    }

    /// A participant's Floor Release reaches a relay. Returns the states of the relay's participant interface in which
    /// the message stays below (6.5.5.3.10).
    fn on_release(&mut self, cx: &Context<'_>, lower: LegKey) -> States {
        let relay_leg = self.leg(cx, lower);
        relay_leg.own_ack = None;
        relay_leg.passed_up_with_ack_bit = None;
        let facts = Facts::NONE.with(Guard::Expected, std::mem::take(&mut relay_leg.may_expect_release));
        let row = PARTICIPANT_INTERFACE.step(NO_PERMISSION, Event::Receive(Kind::Release), facts);
        if row.is_some_and(|row| row.passes) { 0 } else { NO_PERMISSION }
    }

    /// A relay sends a message to a participant on the leg `lower`.
    pub fn on_sent_down(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        lower: LegKey,
        message: &Message<'_>,
    ) {
        match message.kind {
            Kind::Revoke if message.number(field::CAUSE).is_none_or(|it| it == cause::REVOKE_NO_PERMISSION) => {
                self.leg(cx, lower).may_expect_release = true;
            }
            // A talker's Floor Release always goes up (6.5.5.4.3).
            Kind::Granted => self.leg(cx, lower).may_expect_release = false,
            Kind::Taken => self.owe_taken_to_others(cx, leg_replays, lower, TalkerName::of(message)),
            Kind::Ack if message.acknowledged() == Some(Kind::Release) => {
                let is_passed_on =
                    self.passed_down == cx.now.frame || message.number(field::SOURCE) == Some(source::CONTROLLING);
                if !is_passed_on {
                    self.leg(cx, lower).own_ack = Some(cx.now);
                    self.check_ack_bit_of_release(cx, lower);
                }
            }
            _ => {}
        }
    }

    /// If the Floor Taken on the leg `lower` is the first copy of one for all, each other participant is owed a copy
    /// too (6.5.4.9). A function that sends no copy at all is suspected once, of not forwarding the message.
    fn owe_taken_to_others(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &mut LegReplays,
        lower: LegKey,
        talker: TalkerName,
    ) {
        let legs = cx.legs;
        let Some(upper) = legs[lower].upper_leg() else { return };
        let original = self.legs.get_mut(upper).and_then(|relay_leg| relay_leg.taken_for_all.take());
        let Some(original) = original.filter(|original| cx.in_flight(original.at)) else { return };
        let omission = Omission::MissingTaken { to_late_joiner: false };
        let duty = Duty::new(omission, Side::Server, original, cx.now.at + cx.settings.in_flight)
            .met_by(Kinds::of(&[Kind::Taken]));
        for &other in legs[upper].lower_legs().iter().filter(|&&other| other != lower) {
            let Some(leg) = legs.get(other).filter(|leg| leg.upper_leg() == Some(upper)) else { continue };
            let Some(leg_replay) = leg_replays.get_mut(other) else { continue };
            let is_talker = legs.is_named(other, talker).unwrap_or(leg_replay.has_turn());
            if !leg.has_ended() && !is_talker {
                leg_replay.owe(cx, duty);
            }
        }
    }

    /// A non-controlling function has passed a Floor Release of the leg `lower` up, and with the ack bit.
    pub fn on_ack_bit_passed_up(&mut self, cx: &mut Context<'_>, lower: LegKey, upper: LegKey) {
        self.leg(cx, lower).passed_up_with_ack_bit = Some((upper, cx.now));
        self.check_ack_bit_of_release(cx, lower);
    }

    /// A non-controlling function either acknowledges a Floor Release itself, or leaves the ack bit for the server
    /// (6.5.5.3.10). Suspects one that has done both, in either order.
    fn check_ack_bit_of_release(&mut self, cx: &mut Context<'_>, lower: LegKey) {
        let relay_leg = self.leg(cx, lower);
        if let Some(own_ack) = relay_leg.own_ack
            && let Some((upper, release)) = relay_leg.passed_up_with_ack_bit.take()
            && cx.legs.get(upper).is_some()
        {
            let suspicion =
                Suspicion::new(cx.legs, upper, Side::Client, Violation::RelayAckBit(Kind::Release), release);
            cx.suspect(suspicion.not_relayed().citing(EvidenceRole::OwnAck, [own_ack.frame]));
        }
    }

    /// Checks a message that a non-controlling function has passed down. The function must remove its own reference
    /// from the Track Info, and must clear the ack bit of a message that it sends to all its participants.
    pub fn on_passed_down(&mut self, cx: &mut Context<'_>, relayed: RelayedMessage) {
        self.passed_down = cx.now.frame;
        let RelayedMessage { inbound, leg, had_reference, kept_reference, kind, ack } = relayed;
        let must_clear_ack_bit = row_for_downlink(kind, had_reference).is_some_and(|row| !row.passes);
        let violation = if kept_reference {
            Violation::RelayTrackInfo(kind)
        } else if ack && must_clear_ack_bit {
            Violation::RelayAckBit(kind)
        } else {
            cx.passed(&[Rule::RelayTrackInfo, Rule::RelayAckBit]);
            return;
        };
        let suspicion = cx.suspicion_against(leg, Side::Server, violation);
        cx.suspect(suspicion.not_relayed().citing(EvidenceRole::Inbound, [inbound]));
    }
}

/// Checks a Floor Taken or Floor Ack that a non-controlling function has passed on against its original.
pub fn on_compared(cx: &mut Context<'_>, comparison: Comparison) {
    let Comparison { inbound, leg, by, kind, alteration } = comparison;
    let Some(alteration) = alteration else {
        cx.passed(&[Rule::RelayAltered]);
        return;
    };
    let suspicion = cx.suspicion_against(leg, by, Violation::RelayAltered { kind, alteration });
    cx.suspect(suspicion.not_relayed().citing(EvidenceRole::Inbound, [inbound]));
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
