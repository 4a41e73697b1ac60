//! The participants that a non-controlling function serves (6.5). The controlling function knows each by a Track Info
//! reference, and each reference gets a leg of its own.

use crate::calls::events::CallEvent;
use crate::calls::leg::LegKey;
use crate::calls::legs::{Discriminator, Legs, UdpFlow};
use crate::calls::party::{Party, Role, Side};
use crate::calls::violation::IdentityViolation;
use crate::wire::{Kind, Message, field, source};

/// The last Track Info reference of a message, which the nearest non-controlling function has added.
pub fn last_reference(message: &Message<'_>) -> Option<u32> {
    message.track_info().and_then(|track| track.references().next_back())
}

pub(super) fn reference_count(message: &Message<'_>) -> usize {
    message.track_info().map_or(0, |track| track.references.len() / 4)
}

/// Whether a message towards the server began at a participant, unlike a Floor Ack that a relay sends by itself.
pub(super) fn is_from_participant(message: &Message<'_>) -> bool {
    matches!(message.kind, Kind::Request | Kind::Release | Kind::PositionRequest)
        || message.kind == Kind::Ack && message.number(field::SOURCE) == Some(source::PARTICIPANT)
}

/// Gives the leg of the served participant with this reference, and opens that leg if need be. Gives `key` itself if
/// there is no reference, or if the leg's client is a plain participant that should not have sent one.
pub(super) fn leg_by_reference(
    legs: &mut Legs<'_>,
    key: LegKey,
    from: Side,
    reference: Option<u32>,
    message: &Message<'_>,
) -> Option<LegKey> {
    let leg = &mut legs[key];
    let is_stated_participant = leg.has_stated_role(Side::Client) && leg.role(Side::Client) == Role::Participant;
    let reference = match reference {
        Some(reference) if !is_stated_participant && !leg.takes_reference_for_mistake(reference) => reference,
        _ => {
            if leg.carries_references() && from == Side::Client && is_from_participant(message) {
                on_missing_reference(legs, key, message);
            }
            return Some(key);
        }
    };

    // On the non-controlling leg itself, the message shows only that its sender is there.
    let now = legs.now();
    legs.on_packet(key);
    legs[key].history_mut().on_message(from, Kind::Unknown, now);
    let upwards = UdpFlow::sent_by(&legs[key], Side::Client);
    if let Some((participant, _)) = legs.routes().find_with(upwards, Discriminator::Reference(reference)) {
        return Some(participant);
    }
    legs[key].history_mut().on_sign_of_new_call();
    open_served_participant(legs, key, reference)
}

/// A non-controlling function has passed a participant's message up without a reference. The message may have changed
/// the state of any served participant.
fn on_missing_reference(legs: &mut Legs<'_>, non_controlling_leg: LegKey, message: &Message<'_>) {
    if message.is_whole() {
        legs.report_violation(non_controlling_leg, Side::Client, IdentityViolation::RelayTrackInfo(message.kind));
    }
    for participant in legs[non_controlling_leg].served_participants().to_vec() {
        legs.emit(CallEvent::Unseen(participant));
    }
}

/// Opens the leg for a new reference on a non-controlling leg. Gives `None` at the limit on legs.
pub fn open_served_participant(legs: &mut Legs<'_>, non_controlling_leg: LegKey, reference: u32) -> Option<LegKey> {
    let client = Party { address: legs[non_controlling_leg].client(), role: Role::Participant };
    let key = legs.open(client, legs[non_controlling_leg].party(Side::Server))?;
    legs.set_routes(key, [Discriminator::Reference(reference); 2]);

    let mut participants = legs[non_controlling_leg].take_served_participants();
    // Pruning the list only at each power of two keeps the cost for each leg low.
    if participants.len().is_power_of_two() {
        participants.retain(|&other| legs.is_live(other));
    }
    participants.push(key);
    legs[non_controlling_leg].set_served_participants(participants);

    // The participant shares the direction of the non-controlling leg, and has been told what that leg was told.
    let direction_evidence = legs[non_controlling_leg].direction_evidence();
    legs[key].become_served_participant(non_controlling_leg);
    legs[key].add_direction_evidence(direction_evidence);
    for kind in [Kind::Idle, Kind::Taken] {
        let stamp = legs[non_controlling_leg].history().latest(kind);
        legs[key].history_mut().set_latest(kind, stamp);
    }
    legs.report_with_upper_leg(key, legs[non_controlling_leg].id());
    legs.prove_same_call(key, non_controlling_leg);
    Some(key)
}

/// A plain participant that sends Track Info in its first message is taken for a non-controlling function with one
/// served participant. Gives the leg of that served participant if this message shows the mistake: the message is
/// about a single participant and has no Track Info, and nothing else makes the client a relay.
pub fn participant_mistaken_for_served(
    legs: &Legs<'_>,
    key: LegKey,
    from: Side,
    message: &Message<'_>,
) -> Option<LegKey> {
    let leg = &legs[key];
    let &[served_key] = leg.served_participants() else { return None };
    let served = legs.live(served_key)?;
    let is_about_one_participant = match from {
        Side::Client => {
            is_from_participant(message) && served.header_ssrcs().ssrc(from).is_none_or(|ssrc| ssrc == message.ssrc)
        }
        Side::Server => matches!(message.kind, Kind::Granted | Kind::Deny | Kind::PositionInfo),
    };
    let has_sent_reference_again = served.history().sent_at(Side::Client) > served.history().first().at;
    let is_known_otherwise = leg.is_relay(Side::Client) || leg.has_stated_role(Side::Client);
    let lacks_track_info = message.is_whole() && !message.has(field::TRACK_INFO);
    let is_mistaken = is_about_one_participant && lacks_track_info && !has_sent_reference_again && !is_known_otherwise;
    is_mistaken.then_some(served_key)
}

/// Records a message on the legs of the served participants to which the non-controlling function passes it on.
/// A Floor Idle or Floor Taken on the non-controlling leg goes to all of them. A Floor Granted to one of them becomes
/// a Floor Taken for the others.
pub fn spread_to_served_participants(legs: &mut Legs<'_>, key: LegKey, kind: Kind) {
    let (non_controlling_leg, passed_on_kind) = match legs[key].non_controlling_leg() {
        Some(leg) if kind == Kind::Granted && legs.is_live(leg) => (leg, Kind::Taken),
        None if kind.is_idle_or_taken() => (key, kind),
        _ => return,
    };
    let now = legs.now();
    let call_goes_on = legs[non_controlling_leg].history().unexplained_pause().is_none();
    for index in 0..legs[non_controlling_leg].served_participants().len() {
        let participant = legs[non_controlling_leg].served_participants()[index];
        if participant == key || !legs.is_live(participant) {
            continue;
        }
        legs.on_packet(participant);
        legs[participant].history_mut().set_latest(passed_on_kind, now);
        if call_goes_on && legs.call(participant) == legs.call(non_controlling_leg) {
            legs[participant].history_mut().confirm_same_call();
        }
    }
}
