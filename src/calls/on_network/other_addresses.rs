//! Recognises a party that sends from another port than it listens on, or whose address has changed.
//!
//! These searches matter only for a message that would otherwise open a leg, or that answers nothing on its own leg.
//! They change nothing.

use crate::calls::leg::LegKey;
use crate::calls::legs::{Discriminator, Legs, UdpFlow};
use crate::calls::only::only;
use crate::calls::party::Side;
use crate::calls::sip::SipDialogs;
use crate::wire::{Kind, Message};

/// How a flow that has no route belongs to a leg.
pub enum NewFlow {
    /// The sender listens on its old port and sends from this one. SDP says whose the flow is.
    AlternateBySdp,
    /// The same, where only the message itself shows that, by answering a message of the leg.
    AlternateByAnswer,
    /// The leg now runs between the addresses of this flow.
    Moved(MoveEvidence),
}

/// What shows that a leg has moved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MoveEvidence {
    /// A later offer or answer has named the new address.
    Sdp,
    /// The peer now sends to the address that the party's packets come from, as a server does for a client behind NAT.
    PeerAnswersThere,
    /// The client's SSRC comes from the new address.
    Ssrc,
}

/// Finds the leg of a message whose flow has no route. Gives the leg, the sending side, and what the flow is to the
/// leg.
pub fn find(
    legs: &Legs<'_>,
    dialogs: &SipDialogs,
    flow: UdpFlow,
    message: &Message<'_>,
) -> Option<(LegKey, Side, NewFlow)> {
    if let Some((leg, from)) = moved_by_sdp(legs, dialogs, flow) {
        return Some((leg, from, NewFlow::Moved(MoveEvidence::Sdp)));
    }
    // The message goes back along an alternate flow, to the port that the recipient sends from.
    if let Some(opposite) = legs.routes().alternate(flow.reversed())
        && opposite.is_by_sdp
        && let Some((leg, recipient)) = legs.routes().find(opposite.main_flow)
        && is_ordinary(legs, leg)
    {
        // If the server has since sent to the client's SDP address too, the two ports are those of two clients.
        let is_for_other_client =
            recipient == Side::Client && legs[leg].history().idle_or_taken_at() > opposite.used_at;
        if is_for_other_client {
            return None;
        }
        return Some((leg, recipient.other(), NewFlow::Moved(MoveEvidence::PeerAnswersThere)));
    }
    // A flow between two addresses that SDP has named is a leg of its own.
    let is_source_in_sdp = dialogs.has_floor_address(flow.src);
    if is_source_in_sdp && dialogs.has_floor_address(flow.dst) {
        return None;
    }
    if let Some((leg, from)) = by_sdp_of_recipient(legs, dialogs, flow, message.kind) {
        return Some((leg, from, NewFlow::AlternateBySdp));
    }
    if !is_source_in_sdp && let Some(leg) = by_client_ssrc(legs, flow, message) {
        return Some((leg, Side::Client, NewFlow::Moved(MoveEvidence::Ssrc)));
    }
    let (leg, from) = by_ack(legs, flow, message)?;
    Some((leg, from, NewFlow::AlternateByAnswer))
}

/// Whether a leg is ongoing and has nothing to do with Track Info. Only such a leg is followed to other addresses.
fn is_ordinary(legs: &Legs<'_>, key: LegKey) -> bool {
    legs.ongoing(key).is_some_and(|leg| !leg.uses_references())
}

/// Finds the leg whose dialog has named the flow's addresses in a later offer or answer, as in a re-INVITE.
fn moved_by_sdp(legs: &Legs<'_>, dialogs: &SipDialogs, flow: UdpFlow) -> Option<(LegKey, Side)> {
    let (key, from) = dialogs.leg_with_new_addresses(legs, flow)?;
    if !is_ordinary(legs, key) {
        return None;
    }
    // Only the first SDP binds from the very moment of its answer. A leg that has left the address of that SDP may
    // have followed another client on the same host, so a message on that address does not bring the leg back.
    let has_first_sdp =
        legs[key].sdp().is_some_and(|sdp| sdp.answered.is_some_and(|answer| answer.at == sdp.binding_from));
    (!has_first_sdp).then_some((key, from))
}

/// Finds the leg whose SDP has the message's destination, if the message may be the first from that leg's other end.
fn by_sdp_of_recipient(legs: &Legs<'_>, dialogs: &SipDialogs, flow: UdpFlow, kind: Kind) -> Option<(LegKey, Side)> {
    let (key, recipient) = dialogs.leg_listening_at(legs, flow.dst)?;
    let from = recipient.other();
    let leg = &legs[key];
    // Another client, whose SIP lies before the capture, may have the same host and use the same port of the server.
    // The message must therefore make sense on this leg.
    let makes_sense = match kind {
        Kind::Release => leg.has_open_grant(),
        Kind::PositionRequest => leg.history().has_since(&[Kind::PositionInfo], leg.history().first().at),
        _ => true,
    };
    let fits = is_ordinary(legs, key)
        && leg.address(from).host == flow.src.host
        && !leg.history().has_sent(from)
        && legs.routes().is_alone_on_port(leg)
        && makes_sense;
    fits.then_some((key, from))
}

/// Finds the leg whose client's SSRC now comes to the same server port from another address.
fn by_client_ssrc(legs: &Legs<'_>, flow: UdpFlow, message: &Message<'_>) -> Option<LegKey> {
    let key = legs.host_index().only_with_ssrc(flow.dst.host, message.ssrc).filter(|&key| is_ordinary(legs, key))?;
    let leg = &legs[key];
    let is_other_user = message.user().zip(leg.user()).is_some_and(|(id, user)| user.is_declared && id != &*user.id);
    let fits = leg.server() == flow.dst
        && leg.header_ssrcs().ssrc(Side::Client) == Some(message.ssrc)
        && Side::sending(message.kind) != Some(Side::Server)
        && !leg.is_relay(Side::Client)
        && !leg.shares_ports()
        && !is_other_user;
    if !fits {
        return None;
    }

    // The SSRC alone is not enough. Some makes of client all use one SSRC, and one client may use its SSRC in a second
    // call on the server's only port. The other members of the call show whether either can be the case here.
    let members = || legs.some_members_with(key).map(|member| &legs[member]);
    let has_own_port = legs.routes().is_alone_on_port(leg) && members().any(|member| member.server() != flow.dst);
    let has_own_ssrc =
        members().any(|member| member.header_ssrcs().ssrc(Side::Client).is_some_and(|ssrc| ssrc != message.ssrc));
    let has_new_host = leg.client().host != flow.src.host;
    let ends_turn = message.kind == Kind::Release && leg.has_open_grant();
    let is_same_client =
        has_own_port || has_own_ssrc && (has_new_host || message.kind != Kind::Request) || has_new_host && ends_turn;
    is_same_client.then_some(key)
}

/// Finds the leg of a Floor Ack by the message that it acknowledges. That message must just have passed on the only
/// leg between the two hosts, and the Ack's sender must have sent nothing on that leg so far.
fn by_ack(legs: &Legs<'_>, flow: UdpFlow, message: &Message<'_>) -> Option<(LegKey, Side)> {
    if message.kind != Kind::Ack {
        return None;
    }
    let acknowledged = message.acknowledged()?;
    let candidates = Side::BOTH.into_iter().flat_map(|from| {
        let ends = flow.ends(from);
        legs.host_index().between(ends.client.host, ends.server.host).iter().map(move |&key| (key, from))
    });
    let (key, from) = only(candidates).filter(|&(key, _)| is_ordinary(legs, key))?;
    let leg = &legs[key];
    let fits = !leg.history().has_sent(from)
        && legs.in_flight(leg.history().latest(acknowledged).at)
        && (leg.address(from) == flow.src || leg.address(from.other()) == flow.dst);
    fits.then_some((key, from))
}

/// Finds the leg whose Floor Request a message answers, although the message has other ports than that leg.
///
/// The requester's leg must have had nothing from its server. `routed_leg` is the leg that the message's own flow
/// leads to, if any, and must have had nothing from its client.
pub fn requester_on_other_ports(
    legs: &Legs<'_>,
    flow: UdpFlow,
    routed_leg: Option<LegKey>,
    kind: Kind,
) -> Option<LegKey> {
    let may_answer_other_leg = matches!(kind, Kind::Granted | Kind::Deny | Kind::PositionInfo)
        && routed_leg.is_none_or(|key| !legs[key].history().has_sent(Side::Client) && is_ordinary(legs, key));
    if !may_answer_other_leg {
        return None;
    }
    let candidates = legs.host_index().between(flow.dst.host, flow.src.host);
    let is_only_candidate = candidates.len() == 1 + usize::from(routed_leg.is_some());
    only(candidates.iter().copied().filter(|&key| {
        let leg = &legs[key];
        is_ordinary(legs, key)
            && !leg.history().has_sent(Side::Server)
            && legs.in_flight(leg.history().latest(Kind::Request).at)
            && legs.routes().client_discriminator(key) == Discriminator::None
            && leg.sdp().is_none()
            && (leg.client() == flow.dst || is_only_candidate && !leg.is_relay(Side::Client))
    }))
}
