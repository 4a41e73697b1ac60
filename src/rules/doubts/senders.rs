//! It is not sure whose packets these are.

use super::evidence::{Doubt, DoubtResult::*, doubts, is_loosely_shared, lacks_own_sdp, only_if};
use crate::calls::{IdentityViolation, Leg, SHARING_SHOWS, Side};
use crate::capture::time::{LONG_AGO, NEVER};
use crate::replay::Violation;
use foldhash::HashSet;

doubts! {
    /// A second SSRC is a slip unless it turns out to be another call's.
    SHARED_PORTS: recheck_until_decided "shared-ports" "another SSRC has appeared on these ports, so that calls may be sharing them"
    |e| {
        let is_certain = matches!(e.suspicion.violation, Violation::Identity(IdentityViolation::EncryptedNotChecked(_) | IdentityViolation::WrongSsrc { is_talkers: true, .. }));
        let legs = || e.legs.get(e.suspicion.leg).into_iter().chain([e.leg]).map(Leg::headers);
        let changed_at = legs().map(|headers| headers.changed_at()).max().unwrap_or(LONG_AGO);
        match legs().any(|headers| headers.is_shared()) {
            _ if is_certain => RuledOut,
            true => Undecided,
            false if changed_at < e.suspicion.since - SHARING_SHOWS => RuledOut,
            false if e.members().iter().any(|&it| e.legs[it].headers().is_shared()) => Undecided,
            false => e.after(changed_at.min(e.at() + SHARING_SHOWS) + SHARING_SHOWS, WarningOnly),
        }
    };

    /// Another port of the client's host has been taken for the client's, and a neighbour turns out to be there.
    NEIGHBOUR "namesake" "a message on another port may have been that of another client at the same address"
    |e| match e.leg.other_port_at() >= e.suspicion.since - SHARING_SHOWS {
        true if e.legs.has_neighbour(e.suspicion.evidence_leg) => Undecided,
        true => e.after(e.at() + e.legs.settings().answer_timeout, RuledOut),
        false => RuledOut,
    };

    /// The SSRC of the answer may yet show that calls share the ports.
    ANSWER_TELLS "shared-ports" "another SSRC has appeared on these ports, so that calls may be sharing them"
    |e| e.after(e.at() + e.window(), RuledOut);

    /// What holds one leg against another needs each leg of the call to be of that call alone.
    MIXED_CALLS: recheck_until_decided "shared-ports" "another SSRC has appeared on these ports, so that calls may be sharing them"
    |e| {
        let mut clients = HashSet::default();
        let is_mixed = |leg: &Leg| {
            let has_changed = leg.headers().changed_at() >= e.suspicion.since - SHARING_SHOWS;
            let is_current = !leg.has_ended() || leg.id() == e.leg.id() || leg.shares_ports();
            let is_twin = is_current && !leg.is_tagged() && !clients.insert(leg.client());
            leg.headers().is_shared() || has_changed || is_twin || is_loosely_shared(leg)
        };
        only_if(e.members().iter().map(|&it| &e.legs[it]).any(is_mixed), Undecided)
    };

    /// The number before may have been another call's on these ports, or a neighbour's that was taken for a stray.
    OTHER_COUNTER: recheck_until_decided "shared-ports" "another SSRC has appeared on these ports, so that calls may be sharing them"
    |e| only_if(e.leg.headers().changed_at() > e.suspicion.since || is_loosely_shared(e.leg)
        || e.leg.strayed(Side::Server).is_some_and(|stray| stray.at >= e.suspicion.since), WarningOnly);

    /// The server's SSRC has changed amid the evidence, and the turn may be one of another call on these ports.
    OTHER_TURN "shared-ports" "another SSRC has appeared on these ports, so that calls may be sharing them"
    |e| only_if(e.leg.may_end_unseen() && (e.suspicion.since..=e.at()).contains(&e.leg.headers().changed_at_of(Side::Server)), WarningOnly);

    /// Among clients with one address and one SSRC, a name may have gone to the wrong one.
    SAME_SSRC "namesake" "the Floor Taken may be about another client with the same SSRC"
    |e| {
        let is_shared = e.leg.headers().ssrc(Side::Client).is_some_and(|ssrc| e.legs.is_shared(e.leg, ssrc));
        let is_declared = e.leg.user().is_some_and(|user| user.is_declared);
        only_if(is_shared && !is_declared && !matches!(e.suspicion.violation, Violation::TakenWrongParty { is_listener: true, .. }), Undecided)
    };

    /// The floor passes to another at that moment, who may have the same SSRC.
    NEXT_TALKER "namesake" "the Floor Taken may be about another client with the same SSRC"
    |e| {
        let grantee = e.floor().and_then(|floor| floor.grantee());
        // A grant at the very start may answer a request of that other client's from before the capture.
        let is_its_turn = grantee == Some(e.suspicion.evidence_leg) && e.suspicion.since > e.disorder();
        if is_its_turn { e.after(e.at() + e.disorder(), RuledOut) } else { Undecided }
    };

    /// The call that SDP has just set up on these ports has its own.
    SET_UP: recheck_until_decided "another-call" "a new call may have begun on these ports"
    |e| {
        let answered = e.leg.sdp().map(|terms| terms.answered.map_or(NEVER, |stamp| stamp.at));
        only_if(answered.is_some_and(|at| at >= e.at() - e.legs.settings().answer_timeout), Undecided)
    };

    /// Neither its silence nor what it is sent can be told from a namesake's.
    MAY_HAVE_SPOKEN "namesake" "the RTP may be that of another client with the same address and SSRC"
    |e| only_if(e.legs.has_same_host_and_ssrc(e.leg) && lacks_own_sdp(e.leg), Undecided);

    /// Behind one address, unless SDP or the SSRCs tell them apart, what seems to come back may be a neighbour's.
    FOR_NEIGHBOUR "namesake" "the RTP may be that of another client with the same address and SSRC"
    |e| {
        let is_shared = e.legs.is_shared(e.leg, e.leg.uplink_rtp().ssrc()) || lacks_own_sdp(e.leg);
        only_if(is_shared && e.legs.has_neighbour(e.suspicion.evidence_leg), WarningOnly)
    };

    /// Only the timing of its bursts has tied the stream to this leg.
    NAMESAKE_HOLDS "namesake" "the RTP may be that of another client with the same address and SSRC"
    |e| only_if(lacks_own_sdp(e.leg) && e.legs.has_same_host_and_ssrc_with_floor(e.suspicion.evidence_leg), WarningOnly);

    /// Another client at the same address may yet turn out to have that SSRC.
    NAMESAKE "namesake" "the RTP may be that of another client with the same address and SSRC"
    |e| {
        // Until it is told of the floor, the holder may be a neighbour from before the capture.
        let at_best = only_if(matches!(e.suspicion.violation, Violation::MediaWithoutFloor { is_untold: true, .. }), WarningOnly);
        match e.after(e.at() + e.legs.settings().answer_timeout, Undecided) {
            _ if e.leg.uplink_rtp().is_proven() => at_best,
            _ if e.legs.has_same_host_and_ssrc(e.leg) || e.replay.last_told(e.suspicion.evidence_leg).ssrc == Some(e.leg.uplink_rtp().ssrc()) => Undecided,
            RuledOut => at_best,
            weight => weight,
        }
    };
}
