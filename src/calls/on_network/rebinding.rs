//! Recognises, after the event, that a NAT has given a client another port while the floor was idle.
//!
//! The first Floor Request from the new port could be a neighbour's, or open a second call, so it gets a leg of its own.
//! The server then shows that the old port is out of use: it announces the turn to the other members, but not there.

use super::OnNetwork;
use super::grants::SAME_MOMENT;
use crate::calls::events::CloseReason;
use crate::calls::leg::{Leg, LegKey};
use crate::calls::legs::Legs;
use crate::calls::party::Side;
use crate::capture::Host;
use crate::wire::Kind;

impl OnNetwork {
    /// RTP begins between two hosts. It may be the first from a client that has just been granted the floor.
    pub fn on_start_of_burst(&mut self, legs: &mut Legs<'_>, client: Host, server: Host) {
        if let Some(&grantee) = legs.host_index().grantees(client, server).last() {
            self.close_earlier_port(legs, grantee);
        }
    }

    /// Closes the leg that the client of `key` has had on its earlier port, if there is one.
    pub(super) fn close_earlier_port(&mut self, legs: &mut Legs<'_>, key: LegKey) {
        let Some(old) = leg_on_earlier_port(legs, key) else { return };
        if legs[old].history().has_sent(Side::Client) {
            self.merge(legs, key, old);
        } else if legs[old].sdp().is_none() {
            // Without an SSRC the old leg may also be that of a neighbour who has left, so nothing is taken over.
            legs.close(old, CloseReason::Quiet);
        }
    }
}

fn leg_on_earlier_port(legs: &Legs<'_>, key: LegKey) -> Option<LegKey> {
    let new = &legs[key];
    let grant = new.open_grant().filter(|_| new.sequence().latest().is_none())?;
    if new.sdp().is_some() || new.uses_references() || new.is_relay(Side::Client) {
        return None;
    }
    let ssrc = new.header_ssrcs().ssrc(Side::Client)?;
    let opened_at = new.history().first().at;
    let was_passed_over = |old: &Leg| {
        let history = old.history();
        old.server() == new.server()
            && !old.has_ended()
            && old.header_ssrcs().ssrc(Side::Client).is_none_or(|own| own == ssrc)
            && history.is_floor_free()
            && history.sent_at(Side::Client).max(history.sent_at(Side::Server)) < opened_at
            && !legs.may_listen_to_mbms(old)
    };

    let is_announced_in_own_call = told_members(legs, key, new).next().is_some();
    // Where each leg has its own port at the server, that port shows the call of a leg that no turn has placed yet.
    let has_own_port = legs.some_members_with(key).all(|member| member == key || legs[member].server() != new.server());
    let is_of_same_call = |other: LegKey| {
        if is_announced_in_own_call {
            return legs.call(other) == legs.call(key) || has_own_port && !legs.membership().is_proven(other);
        }
        // The two legs share a name, so the Floor Taken may have been taken for one about the old leg.
        let announces_grant = |member: &Leg| {
            (member.history().latest(Kind::Taken).at - grant.at).abs() <= SAME_MOMENT
                && member.sequence().latest().is_none_or(|taken| !legs[other].talker_name().differs(taken.talker))
        };
        legs[other].history().has_sent(Side::Client) && told_members(legs, other, new).any(announces_grant)
    };
    let of_host = legs.host_index().between(new.client().host, new.server().host);
    of_host.iter().copied().find(|&other| was_passed_over(&legs[other]) && is_of_same_call(other))
}

/// The other clients in the call of `member` that have been sent a Floor Taken since the leg `new` was opened, and long
/// enough ago for everyone to have been sent it.
fn told_members<'a>(legs: &'a Legs<'_>, member: LegKey, new: &'a Leg) -> impl Iterator<Item = &'a Leg> {
    let since_opening = new.history().first().at..legs.now().at - SAME_MOMENT;
    legs.some_members_with(member).map(move |member| &legs[member]).filter(move |member| {
        member.client().host != new.client().host
            && member.header_ssrcs().ssrc(Side::Client) != new.header_ssrcs().ssrc(Side::Client)
            && since_opening.contains(&member.history().latest(Kind::Taken).at)
    })
}
