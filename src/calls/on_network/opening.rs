//! Opens on-network legs, and merges two that turn out to be one.

use super::{DIRECTION_SETTLED, OnNetwork};
use crate::calls::events::{CallEvent, CloseReason};
use crate::calls::evidence::same_call;
use crate::calls::leg::LegKey;
use crate::calls::legs::{Discriminator, LegAddresses, Legs, UdpFlow};
use crate::calls::party::{Party, Role, Side};
use crate::calls::relays;
use crate::calls::settings::Settings;
use crate::calls::sip::SentSsrc;
use crate::machine::Timer;
use crate::wire::{Kind, Message, field, source};

impl OnNetwork {
    /// Opens a leg for a message that fits none. Gives the leg, and the side that is taken to have sent the message.
    pub(super) fn open_for_message(
        &mut self,
        legs: &mut Legs<'_>,
        flow: UdpFlow,
        message: &Message<'_>,
    ) -> Option<(LegKey, Side)> {
        let stated_sender = sender_by_stated_roles(legs.settings(), flow);
        let from = stated_sender.unwrap_or_else(|| guess_sender(legs, flow, message));
        // The opposite flow was taken for an alternate flow of another leg, and now turns out to be the new leg's.
        if legs.routes().alternate(flow.reversed()).is_some()
            && let Some((mistaken, _)) = legs.routes().find(flow.reversed())
        {
            legs.emit(CallEvent::Unseen(mistaken));
        }
        let on_same_ports = legs.routes().find(flow);
        let key = self.open(legs, flow.ends(from), Some(SentSsrc { from, ssrc: message.ssrc }))?;
        // A leg on the same ports has been taking the new leg's messages for its own.
        if let Some((running, _)) = on_same_ports
            && has_had_ssrc_of(legs, running, key)
        {
            legs.emit(CallEvent::Unseen(running));
        }
        self.calls_without_channel.check_new_leg(legs, key, from);
        if stated_sender.is_some() {
            legs[key].add_direction_evidence(DIRECTION_SETTLED);
            legs[key].rule_out_off_network();
        }
        Some((key, from))
    }

    /// Opens a leg with its routes, its SIP dialog and a first guess at its call. Where several dialogs share the
    /// ports, `header` picks among them. Gives `None` at the limit on legs.
    pub fn open(&mut self, legs: &mut Legs<'_>, ends: LegAddresses, header: Option<SentSsrc>) -> Option<LegKey> {
        let client = Party { address: ends.client, role: Role::Participant };
        let server = Party { address: ends.server, role: Role::Server };
        let key = legs.open(client, server)?;
        let discriminators = self.dialogs.attach_new_leg(legs, key, header).unwrap_or(Discriminator::NEITHER);
        legs.set_routes(key, discriminators);

        // Many servers have one port for each call, so another active leg on the port may be in the same call.
        let previous_on_port = legs.routes_mut().set_latest_on_port(ends.server, key);
        let active_since = legs.now().at - legs.settings().timer(Timer::T4);
        if discriminators == Discriminator::NEITHER
            && let Some(other) = previous_on_port
            && legs.ongoing(other).is_some_and(|other| other.history().active_at() > active_since)
        {
            legs.weigh_same_call(key, other, same_call::SAME_SERVER_PORT);
        }
        self.relays.add_leg(legs, key);
        Some(key)
    }

    /// Closes a leg, and opens a new one for the next call on its ports.
    pub(super) fn open_next_call(&mut self, legs: &mut Legs<'_>, old: LegKey) -> Option<LegKey> {
        let discriminator = legs.routes().client_discriminator(old);
        let ends = LegAddresses::of(&legs[old]);
        let non_controlling_leg = legs[old].non_controlling_leg();
        let old_ssrcs = *legs[old].header_ssrcs();
        legs.close(old, CloseReason::NextCall);

        let new = if let Discriminator::Reference(reference) = discriminator {
            let non_controlling_leg = non_controlling_leg.filter(|&leg| legs.is_live(leg))?;
            relays::open_served_participant(legs, non_controlling_leg, reference)?
        } else {
            let header = old_ssrcs.ssrc(Side::Server).map(|ssrc| SentSsrc { from: Side::Server, ssrc });
            self.open(legs, ends, header)?
        };
        legs.inherit(new, old);
        // The new call may have the same client, whose RTP is already under way.
        if let Some(ssrc) = old_ssrcs.ssrc(Side::Client) {
            legs.learn_ssrc(new, ssrc);
        }
        for participant in legs[new].served_participants().to_vec() {
            if let Some(participant) = legs.get_mut(participant) {
                participant.become_served_participant(new);
            }
        }
        Some(new)
    }

    /// Two legs have turned out to be one. Closes `other`, and gives its dialog to `kept`.
    pub(super) fn merge(&mut self, legs: &mut Legs<'_>, kept: LegKey, other: LegKey) {
        legs.merge(kept, other);
        self.dialogs.hand_over(legs, other, kept);
    }
}

/// Whether the leg `running` has had a header SSRC that SDP has given to the leg `new`.
fn has_had_ssrc_of(legs: &Legs<'_>, running: LegKey, new: LegKey) -> bool {
    let discriminators = legs.routes().discriminators(new);
    Side::BOTH.into_iter().any(|from| match discriminators[from as usize] {
        Discriminator::Ssrc(ssrc) => legs[running].header_ssrcs().has_had(from, ssrc),
        _ => false,
    })
}

/// The side that sends on a flow, if the roles that the user has stated decide that.
fn sender_by_stated_roles(settings: &Settings, flow: UdpFlow) -> Option<Side> {
    match (settings.role(flow.src), settings.role(flow.dst)) {
        (Some(Role::Participant), _) | (_, Some(Role::Controlling)) => Some(Side::Client),
        (_, Some(Role::Participant)) | (Some(Role::Controlling), _) => Some(Side::Server),
        _ => None,
    }
}

/// Guesses which side has sent the first message of a leg.
fn guess_sender(legs: &Legs<'_>, flow: UdpFlow, message: &Message<'_>) -> Side {
    if let Some(side) = Side::sending(message.nominal_kind()) {
        return side;
    }
    // Both sides send this kind, as they do Floor Ack.
    let source = message.number(field::SOURCE);
    if source == Some(source::CONTROLLING) || message.acknowledged() == Some(Kind::Release) {
        Side::Server
    } else if source == Some(source::PARTICIPANT) {
        Side::Client
    } else if legs.routes().latest_on_port(flow.src).is_some() {
        Side::Server
    } else {
        Side::Client
    }
}
