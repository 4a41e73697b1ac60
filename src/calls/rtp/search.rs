//! Finds the owner of an on-network RTP stream. A talker is found by SDP, by its SSRC, by a burst that starts right
//! after its grant or its Floor Deny, or by the ports on which it hears the call. A stream that has no talker may go to
//! a listener.

use super::owner::{StreamFacts, StreamOwner, TalkerMatch};
use crate::calls::leg::{Leg, LegKey, RTP_PAUSE};
use crate::calls::legs::Legs;
use crate::calls::only::only;
use crate::calls::party::{Role, Side};
use crate::calls::settings::UNSEEN_GRANT;
use crate::capture::Host;
use crate::capture::time::{Nanos, SECOND};
use crate::wire::Kind;
use smallvec::SmallVec;

/// A talker's first packet must come this soon after its grant, if the talker is to be found by that alone.
const FIRST_PACKET_WINDOW: Nanos = 3 * SECOND;

type CandidateLegs = SmallVec<[LegKey; 4]>;

pub fn find_owner(legs: &mut Legs<'_>, stream: &StreamFacts) -> StreamOwner {
    let search = TalkerSearch { legs, stream, server: legs.server_behind(stream.dst.host), now: legs.now().at };
    match search.run() {
        SearchResult::Decided(owner) => owner,
        SearchResult::Contested(holder) => {
            legs[holder].uplink_rtp_mut().set_contested(true);
            StreamOwner::None
        }
        SearchResult::NoTalker { possible_holders } => {
            for holder in possible_holders {
                legs[holder].uplink_rtp_mut().lose_track();
            }
            find_listener(legs, stream).unwrap_or(StreamOwner::None)
        }
    }
}

/// Finds the leg whose client is sent a stream: the one that sends the opposite stream, or else the only leg between
/// the two hosts.
fn find_listener(legs: &Legs<'_>, stream: &StreamFacts) -> Option<StreamOwner> {
    // A non-controlling function gets one stream for all the participants that it serves, so their legs do not count.
    let between_hosts = legs.possible_listeners(stream.src.host, stream.dst.host).iter().copied();
    let only_leg = only(between_hosts.filter(|&key| !legs[key].is_served_participant()));
    let opposite = stream.talker_of_opposite_stream.filter(|talker| legs.is_live(talker.leg));
    let key = opposite.map(|talker| talker.leg).or(only_leg)?;
    let leg = legs.live(key)?;

    // One client may use one port and one SSRC in several calls.
    let is_proven_by_opposite = opposite.is_some_and(|talker| talker.is_proven) && !legs.has_same_host_and_ssrc(leg);
    let is_unambiguous = !leg.shares_ports() && (only_leg == Some(key) || is_proven_by_opposite);
    // Early in the capture, RTP to another port than the client sends from may be for a leg that has had no message
    // yet.
    let fits_port = leg.uplink_rtp().port().is_none_or(|port| port == stream.dst.port) || legs.now().at > UNSEEN_GRANT;
    Some(StreamOwner::Listener { leg: key, is_sure: is_unambiguous && fits_port })
}

enum SearchResult {
    /// The search has found the talker, or has found that the stream must stay without any owner.
    Decided(StreamOwner),
    /// The stream has the SSRC of this leg, which has the floor, but does not fit that leg's turn.
    Contested(LegKey),
    /// No single leg is the talker. These legs have the floor, and any of them could be.
    NoTalker { possible_holders: CandidateLegs },
}

/// One search for the leg whose client sends a stream. A *holder* is a leg that has the floor.
struct TalkerSearch<'a> {
    legs: &'a Legs<'a>,
    stream: &'a StreamFacts,
    /// The host of the floor control server that the stream goes to, if it is a talker's.
    server: Host,
    now: Nanos,
}

impl TalkerSearch<'_> {
    /// Tries each kind of evidence in turn, the strongest first.
    fn run(&self) -> SearchResult {
        let legs = self.legs;
        let stream = self.stream;
        // Where calls share the ports, the stream may be of another call whose SDP lies before the capture.
        if let Some(key) = stream.sender_by_sdp
            && legs[key].shares_ports()
            && !legs[key].has_open_grant()
            && !legs.host_index().has_ssrc(key, stream.ssrc)
            && !self.has_drawn_revoke(key)
        {
            return SearchResult::Decided(StreamOwner::None);
        }
        // A burst that outlasts its talker's call does not pass to another leg with the same host and SSRC.
        if stream.sender_by_sdp.is_none()
            && stream.burst_start < self.now
            && stream.talker_so_far.is_some_and(|talker| legs.live(talker.leg).is_some_and(Leg::has_ended))
        {
            return SearchResult::NoTalker { possible_holders: CandidateLegs::new() };
        }

        // The known talker has the floor.
        let known = self.known_talker();
        if let Some(known) = known
            && legs[known.leg].has_open_grant()
            && self.fits_ssrc(known.leg)
        {
            return self.decide_for_holder(known.leg);
        }

        // Media may go to another host than floor control does. If the stream goes from a server towards its clients,
        // though, a relay is passing it down, and it counts only for a leg whose server it goes to.
        let goes_down =
            stream.dst.host.is_group() || !legs.host_index().between(stream.dst.host, stream.src.host).is_empty();
        let known =
            known.filter(|known| stream.sender_by_sdp.is_some() || !goes_down || self.goes_to_server(known.leg));
        let candidates = self.legs_with_host_and_ssrc(goes_down);

        // A holder with the stream's host and SSRC starts to talk.
        if let Some(key) = self.only_leg_that_may_start(&candidates)
            && self.lacks_stream(key, known)
            && !self.is_proven_for_other_client(key, known)
        {
            return self.decide_for_holder(key);
        }

        // The proven talker keeps its stream, with or without the floor.
        if let Some(TalkerMatch { leg, is_proven: true }) = known
            && (candidates.is_empty() || self.fits_ssrc(leg))
        {
            let may_be_another_legs = candidates.iter().any(|&other| other != leg && self.may_start_burst(other));
            let is_sure = stream.sender_by_sdp.is_some() || legs[leg].has_open_grant() || !may_be_another_legs;
            return SearchResult::Decided(if is_sure {
                StreamOwner::Talker { leg, is_proven: true }
            } else {
                StreamOwner::PresumedTalker(leg)
            });
        }

        // Only one leg has the stream's host and SSRC, although nothing proves that it is the sender.
        if let &[leg] = candidates.as_slice()
            && self.goes_to_server(leg)
        {
            if legs[leg].has_open_grant() && !self.lacks_stream(leg, known) && stream.src.host != stream.dst.host {
                return SearchResult::Contested(leg);
            }
            // No other client has the SSRC that the server has assigned to this one.
            if legs[leg].assigned_ssrc() == Some(stream.ssrc) && !legs.is_ssrc_shared(&legs[leg], stream.ssrc) {
                return SearchResult::Decided(StreamOwner::Talker { leg, is_proven: true });
            }
            // A burst that is older than the leg may be that of another client, which has had no floor control yet.
            // A Floor Revoke on the leg shows that the server takes it for this leg's.
            let history = legs[leg].history();
            let began_on_leg = stream.burst_start > RTP_PAUSE && stream.burst_start > history.first().at;
            if began_on_leg || history.has_since(&[Kind::Revoke], stream.burst_start) {
                return SearchResult::Decided(StreamOwner::Talker { leg, is_proven: false });
            }
        }

        // No leg has the stream's SSRC, but the burst starts right after a grant.
        if candidates.is_empty()
            && let Some(leg) = self.only_recent_grantee()
        {
            return SearchResult::Decided(StreamOwner::Talker { leg, is_proven: true });
        }

        // Nor is there such a grant, but the stream comes from where a member hears the call, or defies a Floor Deny.
        // A burst from before the capture may be that of a talker whose leg has yet to show.
        if candidates.is_empty() && !goes_down && stream.burst_start > RTP_PAUSE {
            if let Some(leg) = stream.listener_of_opposite_stream.filter(|&leg| self.can_talk(leg)) {
                return SearchResult::Decided(StreamOwner::Talker { leg, is_proven: true });
            }
            if let Some(leg) = self.only_leg_just_denied() {
                return SearchResult::Decided(StreamOwner::Talker { leg, is_proven: false });
            }
        }

        SearchResult::NoTalker {
            possible_holders: candidates.into_iter().filter(|&key| legs[key].has_open_grant()).collect(),
        }
    }

    /// The talker that SDP names, or else the one that the stream has had so far, if that leg can still talk.
    fn known_talker(&self) -> Option<TalkerMatch> {
        let by_sdp = self.stream.sender_by_sdp.map(|leg| TalkerMatch { leg, is_proven: true });
        by_sdp.or(self.stream.talker_so_far).filter(|talker| self.can_talk(talker.leg))
    }

    /// Gives the stream to a holder. That is proven if it was before, or if the burst was seen to start after the
    /// grant. An older burst may be that of another leg with the same host and SSRC.
    fn decide_for_holder(&self, leg: LegKey) -> SearchResult {
        let was_proven = self.known_talker() == Some(TalkerMatch { leg, is_proven: true });
        let is_proven = was_proven || self.is_start_seen(leg) && self.follows_grant(leg);
        SearchResult::Decided(StreamOwner::Talker { leg, is_proven })
    }

    /// The legs that can talk and have the stream's source host and SSRC. There may be several: one client may use one
    /// SSRC, and even one stream, in several calls, and clients behind one NAT may have the same SSRC. Legs whose
    /// server the stream goes to are preferred, and are the only ones if the stream `goes_down`.
    fn legs_with_host_and_ssrc(&self, goes_down: bool) -> CandidateLegs {
        let listed = self.legs.host_index().with_host_and_ssrc(self.stream.src.host, self.stream.ssrc);
        let mut candidates: CandidateLegs = listed.iter().copied().filter(|&key| self.can_talk(key)).collect();
        if goes_down || candidates.iter().any(|&key| self.goes_to_server(key)) {
            candidates.retain(|key| self.goes_to_server(*key));
        }
        candidates
    }

    /// Among several candidates only the first packet of a burst tells, and only if just one can be starting a burst.
    fn only_leg_that_may_start(&self, candidates: &[LegKey]) -> Option<LegKey> {
        match candidates {
            &[leg] => Some(leg),
            _ if self.is_first_packet() => only(candidates.iter().copied().filter(|&key| self.may_start_burst(key))),
            _ => None,
        }
    }

    /// The only leg between the stream's hosts that was granted the floor just before the burst, and has no RTP yet.
    fn only_recent_grantee(&self) -> Option<LegKey> {
        let legs = self.legs;
        let stream = self.stream;
        // Where the client and the server are one host, a copy that the server relays would pass for the talker's own.
        if stream.src.host == stream.dst.host || !self.is_first_packet() || stream.is_source_in_sdp {
            return None;
        }
        // If no other RTP is on its way to the sender's host, the stream cannot be a relayed copy either.
        let host_gets_no_rtp = || !legs.in_flight(legs.unattributed_rtp_between(stream.src.host, self.server));
        let was_just_granted = |key: LegKey| {
            legs[key]
                .open_grant()
                .is_some_and(|grant| (0..FIRST_PACKET_WINDOW).contains(&(stream.burst_start - grant.at)))
        };
        only(legs.host_index().grantees(stream.src.host, self.server).iter().copied().filter(|&key| {
            self.can_talk(key)
                && was_just_granted(key)
                && (self.is_start_seen(key) || host_gets_no_rtp())
                && !legs[key].uplink_rtp().is_followed()
        }))
    }

    /// The only leg between the stream's hosts, if the burst has begun as its request was denied. RTP that also flows
    /// the other way, and is not known as the call's, is rather a telephone call.
    fn only_leg_just_denied(&self) -> Option<LegKey> {
        let stream = self.stream;
        let key = only(self.legs.host_index().between(stream.src.host, self.server).iter().copied())?;
        let leg = &self.legs[key];
        let follows_deny = (0..=RTP_PAUSE).contains(&(stream.burst_start - leg.history().latest(Kind::Deny).at));
        let fits = follows_deny
            && !stream.has_opposite_stream
            && !stream.is_source_in_sdp
            && leg.uplink_rtp().port().is_none();
        (fits && self.can_talk(key)).then_some(key)
    }

    /// Whether a leg can own the stream at all. Of the calls that share ports, each has only the streams that SDP
    /// names.
    fn can_talk(&self, key: LegKey) -> bool {
        self.legs.ongoing(key).is_some_and(|leg| {
            leg.role(Side::Client) != Role::NonControlling
                && (self.stream.sender_by_sdp.is_some() || !leg.shares_ports())
        })
    }

    /// Whether the stream has one of the leg's SSRCs. A stream that SDP names may have any.
    fn fits_ssrc(&self, key: LegKey) -> bool {
        self.stream.sender_by_sdp.is_some() || self.legs.host_index().has_ssrc(key, self.stream.ssrc)
    }

    fn goes_to_server(&self, key: LegKey) -> bool {
        self.legs[key].server().host == self.server
    }

    /// Whether the server takes the burst for that of a leg that has never been granted the floor: a Floor Revoke has
    /// followed its start, and the leg has no other RTP that could have drawn that.
    fn has_drawn_revoke(&self, key: LegKey) -> bool {
        let leg = &self.legs[key];
        let revoked_after = leg.history().latest(Kind::Revoke).at - self.stream.burst_start;
        let is_first_rtp = leg.uplink_rtp().amount().packets == 0 && revoked_after <= self.legs.settings().in_flight;
        let has_stream = self.stream.talker_so_far.is_some_and(|talker| talker.leg == key);
        leg.history().latest(Kind::Granted).frame == 0 && revoked_after >= 0 && (is_first_rtp || has_stream)
    }

    fn is_first_packet(&self) -> bool {
        self.now == self.stream.burst_start
    }

    fn follows_grant(&self, key: LegKey) -> bool {
        self.legs[key].open_grant().is_some_and(|grant| self.stream.burst_start >= grant.at)
    }

    /// Whether the burst really began at its first captured packet. At the start of the capture it may only seem to.
    fn is_start_seen(&self, key: LegKey) -> bool {
        self.stream.burst_start > RTP_PAUSE || self.legs[key].has_acted() || self.stream.sender_by_sdp.is_some()
    }

    /// Whether a leg may be sending, and has no steady RTP already.
    fn may_start_burst(&self, key: LegKey) -> bool {
        let leg = &self.legs[key];
        let in_flight = self.legs.settings().in_flight;
        leg.may_be_sending(self.now, in_flight) && !leg.uplink_rtp().is_steady(self.now, in_flight)
    }

    /// Whether a leg has the floor and no other stream for it. A holder whose RTP flows elsewhere does not own this
    /// stream too, and a stream without a `known` talker must have started after the grant.
    fn lacks_stream(&self, key: LegKey, known: Option<TalkerMatch>) -> bool {
        let leg = &self.legs[key];
        let Some(grant) = leg.open_grant() else { return false };
        let last_rtp_at = leg.uplink_rtp().last().at;
        let is_silent = self.stream.burst_start - last_rtp_at > RTP_PAUSE || last_rtp_at < grant.at;
        match known {
            Some(known) => known.leg == key || is_silent,
            None => is_silent && self.follows_grant(key),
        }
    }

    /// Whether the stream is proven to be another client's, while this leg is known to have a stream of its own, by its
    /// RTP or by its SDP.
    fn is_proven_for_other_client(&self, key: LegKey, known: Option<TalkerMatch>) -> bool {
        let leg = &self.legs[key];
        (leg.uplink_rtp().is_followed() || self.stream.sender_by_sdp.is_some() && leg.sdp().is_some())
            && known.is_some_and(|known| known.is_proven && self.legs[known.leg].client() != leg.client())
    }
}
