//! The first step for an on-network message: finds a leg by the message's addresses.

use super::OnNetwork;
use super::other_addresses::{self, MoveEvidence, NewFlow};
use crate::calls::events::CallEvent;
use crate::calls::leg::{Leg, LegKey};
use crate::calls::legs::{Discriminator, Legs, UdpFlow};
use crate::calls::party::Side;
use crate::calls::sip::SentSsrc;
use crate::wire::{Kind, Message};

impl OnNetwork {
    /// Gives the leg of a message and the side that has sent it. Opens a leg if the message fits none.
    /// Gives `None` at the limit on legs.
    pub fn locate(&mut self, legs: &mut Legs<'_>, flow: UdpFlow, message: &Message<'_>) -> Option<(LegKey, Side)> {
        legs.review_alternate_flow(flow, || self.dialogs.awaits_leg_on(flow));
        let by_route = self.find_by_route(legs, flow, message);
        let routed_leg = by_route.map(|(key, _)| key);

        // A server may answer on other ports than those of the request. If its earlier messages on these ports have
        // opened a leg, that leg and the requester's are one.
        if let Some(requester) = other_addresses::requester_on_other_ports(legs, flow, routed_leg, message.kind) {
            if let Some(routed_leg) = routed_leg {
                self.merge(legs, requester, routed_leg);
            }
            legs.add_alternate_flow_by_answer(flow, requester, Side::Server);
            return Some((requester, Side::Server));
        }

        by_route
            .or_else(|| self.find_on_other_addresses(legs, flow, message))
            .or_else(|| self.open_for_message(legs, flow, message))
    }

    /// Finds the leg that already has this flow. Where SDP lets calls share ports, the header SSRC picks among them.
    fn find_by_route(&self, legs: &Legs<'_>, flow: UdpFlow, message: &Message<'_>) -> Option<(LegKey, Side)> {
        let ssrc = message.ssrc;
        if !self.dialogs.any_has_floor_ssrc() {
            return legs.routes().find(flow);
        }
        if let Some(by_ssrc) = legs.routes().find_with(flow, Discriminator::Ssrc(ssrc)) {
            return Some(by_ssrc);
        }
        let (key, from) = legs.routes().find(flow)?;
        if self.dialogs.expects_ssrc(flow, ssrc) && self.dialogs.has_dialog(flow.ends(from), SentSsrc { from, ssrc }) {
            // A new dialog has asked for this SSRC, so the message normally starts that dialog's leg. A running leg
            // keeps the message only if it has had this SSRC already, and awaits the message or no new call names its
            // client.
            let leg = &legs[key];
            let is_awaited = message.kind == Kind::Ack && leg.client_owes_ack();
            let keeps_message = leg.header_ssrcs().ssrc(from) == Some(ssrc)
                && !leg.has_ended()
                && (is_awaited || !(self.dialogs.has_floor_address(leg.client()) && self.dialogs.awaits_leg_on(flow)));
            if !keeps_message {
                return None;
            }
        }
        Some((key, from))
    }

    /// Finds the leg of a message whose flow has no route, because a party uses other addresses than expected.
    fn find_on_other_addresses(
        &mut self,
        legs: &mut Legs<'_>,
        flow: UdpFlow,
        message: &Message<'_>,
    ) -> Option<(LegKey, Side)> {
        // A message with the SSRC that a new dialog has asked for is that dialog's, and no sign that an old leg has
        // moved.
        if self.dialogs.expects_ssrc(flow, message.ssrc) {
            return self.find_despite_wrong_port(legs, flow, message);
        }
        // The first message of a dialog comes from another port than its sender listens on. The leg gets the
        // addresses of the SDP.
        if message.kind != Kind::Release
            && let Some(listening) = self.dialogs.listening_address_of_first_sender(flow)
        {
            let (leg, from) = self.open_for_message(legs, UdpFlow { src: listening, dst: flow.dst }, message)?;
            legs.add_alternate_flow_by_sdp(flow, leg, from);
            return Some((leg, from));
        }
        let Some((leg, from, new_flow)) = other_addresses::find(legs, &self.dialogs, flow, message) else {
            return self.find_despite_wrong_port(legs, flow, message);
        };
        match new_flow {
            NewFlow::AlternateBySdp => legs.add_alternate_flow_by_sdp(flow, leg, from),
            NewFlow::AlternateByAnswer => legs.add_alternate_flow_by_answer(flow, leg, from),
            NewFlow::Moved(evidence) => {
                self.move_leg(legs, leg, flow, from, evidence);
                if evidence == MoveEvidence::Ssrc && may_have_missed_messages(&legs[leg], message.kind) {
                    legs.emit(CallEvent::Unseen(leg));
                }
            }
        }
        Some((leg, from))
    }

    /// Moves a leg to the addresses of `flow`, on which its side `from` now sends.
    fn move_leg(&mut self, legs: &mut Legs<'_>, key: LegKey, flow: UdpFlow, from: Side, evidence: MoveEvidence) {
        let grace = match evidence {
            MoveEvidence::Sdp => Some(legs.settings().answer_timeout),
            MoveEvidence::Ssrc => Some(0),
            MoveEvidence::PeerAnswersThere => None,
        };
        let ends = flow.ends(from);
        self.relays.remove_leg(legs, key);
        legs.relocate(key, ends.client, ends.server, grace);
        self.relays.add_leg(legs, key);
        if evidence != MoveEvidence::Sdp {
            let now = legs.now().at;
            legs[key].on_message_with_other_port(now);
        }
    }

    /// Finds the leg of a message that goes to another port than SDP says.
    ///
    /// A message to the peer's audio port is plainly misdirected. One to any other port may instead belong to a second
    /// call whose SIP the capture lacks, and is attributed only if nothing points to such a call.
    fn find_despite_wrong_port(
        &mut self,
        legs: &mut Legs<'_>,
        flow: UdpFlow,
        message: &Message<'_>,
    ) -> Option<(LegKey, Side)> {
        let intended = self.dialogs.intended_flow(legs, flow, message.ssrc)?;
        let recipient = flow.dst.host;
        let has_other_leg =
            legs.host_index().between(recipient, flow.src.host).len() > usize::from(intended.leg.is_some());
        let has_other_rtp = !legs.directions().is_server(recipient)
            && legs.in_flight(legs.unattributed_rtp_between(recipient, flow.src.host));
        let may_be_for_other_client = !intended.goes_to_audio_port && (has_other_leg || has_other_rtp);

        let (key, from) = match intended.leg {
            Some(known) => known,
            None if may_be_for_other_client => return None,
            None => self.open_for_message(legs, intended.flow, message)?,
        };
        let leg = &legs[key];
        // A sender that has so far kept to the right port is more likely in a second call than mistaken now.
        let has_used_right_port = leg.history().has_sent(from) && leg.sent_to_wrong_port(from).is_none();
        let is_misdirected = intended.goes_to_audio_port || !may_be_for_other_client && !has_used_right_port;
        if leg.has_ended() || !is_misdirected {
            return None;
        }
        legs.add_alternate_flow_by_sdp(flow, key, from);
        Some((key, from))
    }
}

/// A client sends a message of this kind from a new address, and what went to the old one may not have arrived. That
/// makes no difference on a free floor, if the client behaves as on one and owes no Ack.
fn may_have_missed_messages(leg: &Leg, kind: Kind) -> bool {
    let is_in_step = kind == Kind::Ack || kind == Kind::Request && !leg.client_owes_ack();
    !(leg.history().is_floor_free() && is_in_step)
}
