//! A party is one party when it sends from another port than it listens on, and when its address changes.
//!
//! Everything here is asked only about a message that would otherwise open a leg, or that answers nothing on its own.

use super::dialogs::Dialogs;
use super::leg::LegKey;
use super::party::Side;
use super::registry::{Legs, only};
use super::routes::{Flow, Tag};
use crate::wire::{Kind, Message, Sender};

/// Members of a call that show how its server gives out ports and its clients SSRCs.
const MAX_COMPARED: usize = 16;

/// How a flow that no route has belongs to a leg.
pub enum Link {
    /// This side sends from another port than it listens on. `is_sure` if SDP says whose it is.
    Detour { leg: LegKey, from: Side, is_sure: bool },
    /// The leg now runs between these addresses.
    Move { leg: LegKey, from: Side, sign: Sign },
}

/// What shows that a leg has moved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sign {
    Sdp,
    /// The peer answers where the packets come from, as it does for a NAT. If it still sends to the old address too,
    /// there are two parties.
    Answer,
    Ssrc,
}

fn is_plain(legs: &Legs<'_>, key: LegKey) -> bool {
    legs.live(key).is_some_and(|leg| !leg.has_ended() && !leg.has_tags() && !leg.is_tagged())
}

pub fn find(legs: &Legs<'_>, dialogs: &Dialogs, (src, dst): Flow, message: &Message<'_>) -> Option<Link> {
    // A re-INVITE has named the new address.
    // The address of the first SDP may be that of a neighbour which has been taken for this leg's second port.
    let is_first =
        |key: LegKey| legs[key].sdp().is_some_and(|it| it.answered.is_some_and(|answer| answer.at == it.hold_from));
    let may_move = |key: LegKey| is_plain(legs, key) && !is_first(key);
    if let Some((leg, from)) = dialogs.renegotiated(legs, (src, dst)).filter(|&(leg, _)| may_move(leg)) {
        return Some(Link::Move { leg, from, sign: Sign::Sdp });
    }
    if let Some((leg, from)) = legs.routes().sure_detour((dst, src)).filter(|&(leg, _)| is_plain(legs, leg)) {
        let used_at = legs.routes().detour((dst, src))?.used_at;
        // A server that has kept to the SDP address since is sending to a neighbour.
        let keeps_to_sdp = from == Side::Client && legs[leg].history().idle_or_taken_at() > used_at;
        return (!keeps_to_sdp).then_some(Link::Move { leg, from: from.other(), sign: Sign::Answer });
    }
    if dialogs.describes(src) && dialogs.describes(dst) {
        return None;
    }
    // A neighbour whose SIP lies before the capture may share the host and the server's port.
    let by_sdp = dialogs.listener(legs, dst).map(|(leg, side)| (leg, side.other())).filter(|&(key, from)| {
        let leg = &legs[key];
        is_plain(legs, key)
            && leg.party(from).address.host == src.host
            && !leg.history().has_sent(from)
            && legs.routes().is_alone_on_port(leg)
            && (message.kind != Kind::Release || leg.turn().is_some())
            && (message.kind != Kind::PositionRequest
                || leg.history().has_since(&[Kind::PositionInfo], leg.history().first().at))
    });
    if let Some((leg, from)) = by_sdp {
        return Some(Link::Detour { leg, from, is_sure: true });
    }
    by_ssrc(legs, (src, dst), message).filter(|_| !dialogs.describes(src)).or_else(|| by_ack(legs, (src, dst), message))
}

/// A client's SSRC comes to its server's port from another address.
fn by_ssrc(legs: &Legs<'_>, (src, dst): Flow, message: &Message<'_>) -> Option<Link> {
    let key = legs.speakers().sole(dst.host, message.ssrc).filter(|&key| is_plain(legs, key))?;
    let leg = &legs[key];
    let is_another = message.user().zip(leg.user()).is_some_and(|(id, user)| user.is_declared && id != &*user.id);
    let fits = leg.server() == dst
        && leg.headers().ssrc(Side::Client) == Some(message.ssrc)
        && message.kind.spec().sender != Sender::Server
        && !leg.is_relay(Side::Client)
        && !leg.shares_ports();
    // Some clients all have one SSRC, and one client may have its SSRC in a second call on the server's only port.
    let others = || legs.members(legs.call(key)).iter().take(MAX_COMPARED).map(|&other| &legs[other]);
    let has_own_port = legs.routes().is_alone_on_port(leg) && others().any(|it| it.server() != dst);
    let has_own_ssrc = others().any(|it| it.headers().ssrc(Side::Client).is_some_and(|ssrc| ssrc != message.ssrc));
    let (is_handover, ends_turn) =
        (leg.client().host != src.host, message.kind == Kind::Release && leg.turn().is_some());
    let is_same =
        has_own_port || has_own_ssrc && (is_handover || message.kind != Kind::Request) || is_handover && ends_turn;
    (fits && is_same && !is_another).then_some(Link::Move { leg: key, from: Side::Client, sign: Sign::Ssrc })
}

/// An Ack answers what has just been sent on the only leg between its hosts, whose other end has never sent.
fn by_ack(legs: &Legs<'_>, (src, dst): Flow, message: &Message<'_>) -> Option<Link> {
    let named = message.acknowledged().filter(|_| message.kind == Kind::Ack)?;
    let hosts = [(Side::Client, src.host, dst.host), (Side::Server, dst.host, src.host)];
    let all = hosts
        .into_iter()
        .flat_map(|(from, client, server)| legs.speakers().between(client, server).iter().map(move |&key| (key, from)));
    let (key, from) = only(all).filter(|&(key, _)| is_plain(legs, key))?;
    let leg = &legs[key];
    let fits = !leg.history().has_sent(from)
        && legs.in_flight(leg.history().latest(named).at)
        && (leg.party(from).address == src || leg.party(from.other()).address == dst);
    fits.then_some(Link::Detour { leg: key, from, is_sure: false })
}

/// Whether a message may answer the Floor Request of another leg than the one that it is `known` to have come on.
pub fn may_answer_another(legs: &Legs<'_>, known: Option<LegKey>, kind: Kind) -> bool {
    matches!(kind, Kind::Granted | Kind::Deny | Kind::PositionInfo)
        && known.is_none_or(|key| !legs[key].history().has_sent(Side::Client) && is_plain(legs, key))
}

/// The leg whose Floor Request a message answers, although it takes other ports. That leg has had nothing from its
/// server, and the leg that the message has come on, if it is `known`, nothing from its client.
pub fn asker(legs: &Legs<'_>, (src, dst): Flow, known: Option<LegKey>, kind: Kind) -> Option<LegKey> {
    if !may_answer_another(legs, known, kind) {
        return None;
    }
    let between = legs.speakers().between(dst.host, src.host);
    let has_no_others = between.len() == 1 + usize::from(known.is_some());
    only(between.iter().copied().filter(|&key| {
        let leg = &legs[key];
        is_plain(legs, key)
            && !leg.history().has_sent(Side::Server)
            && legs.in_flight(leg.history().latest(Kind::Request).at)
            && legs.routes().tag(key) == Tag::None
            && leg.sdp().is_none()
            && (leg.client() == dst || has_no_others && !leg.is_relay(Side::Client))
    }))
}
