//! The third step for an on-network message: records it on its leg, and learns from it who is who.

use super::{OnNetwork, next_call};
use crate::calls::events::{CallEvent, Negotiation};
use crate::calls::leg::{EndedBy, Leg, LegKey, NegotiatedSdp, NumberedMessage, SequenceOrder, SessionConnect};
use crate::calls::legs::Legs;
use crate::calls::located::{LocatedMessage, MessageScope};
use crate::calls::party::{Role, Side, TalkerName};
use crate::calls::relays;
use crate::calls::violation::IdentityViolation;
use crate::wire::{Kind, Message, field, indicator, source};

impl OnNetwork {
    /// Takes a message that is known to belong to the present call of the leg `key`.
    pub(super) fn learn_from(
        &mut self,
        legs: &mut Legs<'_>,
        key: LegKey,
        from: Side,
        message: &Message<'_>,
    ) -> LocatedMessage {
        let kind = message.kind;
        let talker = if kind == Kind::Taken { TalkerName::of(message) } else { TalkerName::default() };
        let order = match message.number(field::SEQUENCE) {
            Some(number) if kind.is_idle_or_taken() => {
                let numbered = NumberedMessage::new(number, kind, talker, legs.now());
                next_call::on_sequence_number(legs, key, numbered, message.ack)
            }
            _ => SequenceOrder::Fresh,
        };
        let had_open_grant = legs[key].has_open_grant();
        record(legs, key, from, message, order);

        if !kind.is_idle_or_taken() && kind != Kind::Ack {
            let now = legs.now().at;
            legs.membership_mut().on_own_message(key, kind, now);
        }
        legs.note_signs_of_other_call(key);
        legs.note_neighbour(key);
        match kind {
            Kind::Granted => {
                if let Some(ssrc) = message.talker_ssrc {
                    legs.learn_ssrc(key, ssrc);
                }
                if !had_open_grant {
                    legs.on_grant(key);
                }
                self.grouping.on_grant(legs, key, message, !had_open_grant);
            }
            Kind::Idle | Kind::Taken if order.is_newest() => self.grouping.on_idle_or_taken(legs, key, message, talker),
            Kind::Ack => learn_role_from_ack(legs, key, from, message),
            Kind::Connect => on_connect(legs, key, message),
            Kind::Disconnect => on_disconnect(legs, key, message),
            _ => {}
        }
        if kind == Kind::Idle && !message.indicates(indicator::DUAL_FLOOR) {
            legs.on_floor_idle(key);
        }
        if legs[key].uses_references() {
            relays::spread_to_served_participants(legs, key, kind);
        }
        LocatedMessage { leg: key, from, scope: MessageScope::OnNetwork, talker, order }
    }
}

/// Records a message in its leg's own state.
fn record(legs: &mut Legs<'_>, key: LegKey, from: Side, message: &Message<'_>, order: SequenceOrder) {
    let now = legs.now();
    let leg = &mut legs[key];
    let server = leg.server().host;
    let is_first_from_side = !leg.history().has_sent(from);

    // A call whose SDP asks for the floor opens with a turn that no Floor Request has asked for.
    if shows_unrequested_turn(leg, message.kind) {
        leg.history_mut().on_sign_of_new_call();
    }
    if order.is_newest() {
        leg.on_message(from, message, now);
    } else {
        // A repeated or overtaken message shows only that its sender is there.
        leg.history_mut().on_message(from, Kind::Unknown, now);
    }
    // A client that sends more than a Floor Ack has had its 200 OK, even if the capture lacks that.
    if from == Side::Client
        && message.kind != Kind::Ack
        && let Some(&sdp) = leg.sdp()
        && sdp.answered.is_none()
    {
        leg.set_sdp(NegotiatedSdp { answered: Some(now), ..sdp });
        legs.emit(CallEvent::Negotiation(key, Negotiation::Answered { originating: false }));
    }
    if is_first_from_side {
        legs.directions_mut().on_message(server, from);
    }
}

/// Whether a message of this kind shows a turn for which no Floor Request has passed since the latest pause, and none
/// was still open before that pause.
fn shows_unrequested_turn(leg: &Leg, kind: Kind) -> bool {
    let shows_turn = kind == Kind::Granted || kind == Kind::Revoke && !leg.has_open_grant();
    let history = leg.history();
    let request = history.latest(Kind::Request);
    let is_open = |end: Kind| request.is_after(history.latest(end));
    let has_open_request = || [Kind::Granted, Kind::Deny, Kind::Release, Kind::Idle].into_iter().all(is_open);
    shows_turn && request.at < history.resumed_at() && !(kind == Kind::Granted && has_open_request())
}

/// The Source of a Floor Ack says which function has sent it. From the client's end, that shows the client to be a
/// relay. A Source that cannot be the sender's is a violation.
fn learn_role_from_ack(legs: &mut Legs<'_>, key: LegKey, from: Side, ack: &Message<'_>) {
    let Some(named) = ack.acknowledged() else { return };
    let Some(source) = ack.number(field::SOURCE) else { return };
    let claimed = match source {
        source::PARTICIPANT => Role::Participant,
        source::PARTICIPATING => Role::Participating,
        source::CONTROLLING => Role::Controlling,
        source::NON_CONTROLLING => Role::NonControlling,
        _ => return,
    };
    let leg = &legs[key];
    let role = leg.role(from);
    let fits_sender = match (from, claimed) {
        // Either kind of relay passes a participant's Ack on as it is, so this Source shows nothing.
        (Side::Client, Role::Participant) => return,
        (Side::Client, Role::Controlling) | (Side::Server, Role::Participant) => false,
        (Side::Client, Role::NonControlling) if leg.has_sent_without_reference() && role != claimed => false,
        // A relay acknowledges in its own name only Floor Idle and Floor Taken.
        (Side::Client, _) => named.is_idle_or_taken() && (!leg.has_stated_role(from) || role == claimed),
        (Side::Server, _) => !(leg.has_stated_role(from) && role == Role::Controlling && claimed != role),
    };
    if !fits_sender {
        // Without any evidence, which end is the server is still a guess.
        if leg.direction_evidence() > 0 {
            legs.report_violation(key, from, IdentityViolation::AckSourceMismatch { source, named });
        }
    } else if from == Side::Client {
        if claimed == Role::Participating {
            legs.add_participating_host(leg.client().host);
        }
        legs[key].infer_role(from, claimed);
    }
}

fn on_connect(legs: &mut Legs<'_>, key: LegKey, message: &Message<'_>) {
    let connect = SessionConnect { stamp: legs.now(), identity: next_call::session_identity(message) };
    legs[key].on_connect(connect);
}

fn on_disconnect(legs: &mut Legs<'_>, key: LegKey, message: &Message<'_>) {
    if !legs[key].has_ended()
        && let Some(connect) = legs[key].connect()
        && let Some(connected) = connect.identity
        && next_call::session_identity(message).is_some_and(|disconnected| disconnected != connected)
    {
        let violation = IdentityViolation::SessionIdentityMismatch { connect: connect.stamp.frame };
        legs.report_violation(key, Side::Server, violation);
    }
    let leg = &mut legs[key];
    leg.mark_pre_established();
    // A Disconnect after a pause ends the call that was going on before the pause.
    leg.history_mut().confirm_same_call();
    legs.end_call(key, EndedBy::Disconnect, legs.settings().in_flight);
}
