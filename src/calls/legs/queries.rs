//! What `replay` and `rules` ask about who is who.

use super::{LegEntry, Legs};
use crate::calls::leg::{CallKey, Leg, LegId, LegKey};
use crate::calls::party::{Role, Side, TalkerName};
use crate::calls::settings::OWNER_REVIEW_INTERVAL;
use crate::capture::Host;
use crate::capture::time::{LONG_AGO, Nanos};
use std::ops::RangeInclusive;

const MAX_COMPARED: usize = 16;

impl Legs<'_> {
    pub fn call(&self, key: LegKey) -> CallKey {
        self.membership.call(key)
    }

    /// The legs that are proven to be in a call.
    pub fn members(&self, call: CallKey) -> &[LegKey] {
        self.membership.members(call)
    }

    /// All members of a small call. Of a large one, the first few and those that have lately acted.
    pub fn prominent_members_with(&self, key: LegKey) -> Vec<LegKey> {
        self.membership.prominent_members_with(key)
    }

    /// The first few members of a leg's call. They are enough to show a server's habits, however large the call is.
    pub(in crate::calls) fn some_members_with(&self, key: LegKey) -> impl Iterator<Item = LegKey> {
        self.membership.members_with(key).iter().copied().take(MAX_COMPARED)
    }

    /// The directory's entry for a leg, live or closed. The entry's `call` is not yet the number of the call.
    /// An endless pass may have forgotten a leg that is no longer in memory, and must ask `directory` for that.
    pub fn entry(&self, leg_id: LegId) -> &LegEntry {
        self.directory.get(leg_id).expect("the leg has not been forgotten")
    }

    /// Whether the capture can be trusted to show both directions of a leg.
    pub fn is_two_way(&self, leg: &Leg) -> bool {
        self.directions.is_two_way(leg)
    }

    /// When an MBMS subchannel that may concern the leg last carried floor control.
    pub fn mbms_at(&self, leg: &Leg) -> Nanos {
        self.mbms_use.last_for(leg)
    }

    /// Whether Floor Idle and Floor Taken may be reaching the participant on an MBMS subchannel instead of its leg:
    /// the leg has had neither, or a subchannel has carried floor control since the leg's last.
    pub fn may_listen_to_mbms(&self, leg: &Leg) -> bool {
        let idle_or_taken_at = leg.history().idle_or_taken_at();
        idle_or_taken_at == LONG_AGO || self.mbms_at(leg) > idle_or_taken_at + self.settings.in_flight
    }

    /// Whether the leg's client is a participating function. Such a function acts for the participant, and may pass
    /// Floor Idle and Floor Taken on by MBMS.
    pub fn client_is_participating_function(&self, leg: &Leg) -> bool {
        leg.role(Side::Client) == Role::Participating
            || !leg.has_stated_role(Side::Client) && self.participating_hosts.contains(&leg.client().host)
    }

    /// Whether a BYE within this span, of a dialog whose SDP the capture lacks, may have ended the leg's call.
    pub fn has_unmatched_bye(&self, leg: &Leg, span: RangeInclusive<Nanos>) -> bool {
        let answered = leg.sdp().and_then(|sdp| sdp.answered);
        let had_own_dialog = !leg.may_end_unseen()
            && leg.terms().is_set_up_seen
            && answered.is_some_and(|answer| answer.at <= *span.end());
        !had_own_dialog && self.unmatched_byes.has_any(leg.client().host, &span)
    }

    /// The legs on the other side of a relay at either end of a leg.
    pub fn beyond_relays<'a>(&'a self, leg: &'a Leg) -> impl Iterator<Item = &'a Leg> {
        let carrier = leg.non_controlling_leg().and_then(|key| self.get(key));
        let lower_legs = |upper: &'a Leg| upper.lower_legs().iter().copied().chain(upper.latest_lower_leg());
        let below = carrier.into_iter().chain([leg]).flat_map(lower_legs);
        below.chain(leg.upper_leg()).filter_map(|key| self.get(key))
    }

    /// Whether the leg's client is a relay, and signalling has by this time ended the call of all that it acts for.
    pub fn has_ended_below_relay(&self, leg: &Leg, at: Nanos) -> bool {
        let mut below = leg.lower_legs().iter().filter_map(|&key| self.get(key)).peekable();
        below.peek().is_some() && below.all(|lower| lower.ended().is_some_and(|(ended, _)| ended.at <= at))
    }

    /// Whether SIP has set the leg's call up for ambient listening. At a relay, the SIP of either side may say so.
    pub fn is_ambient_listening(&self, leg: &Leg) -> bool {
        self.beyond_relays(leg).chain([leg]).any(|leg| leg.terms().is_ambient_listening)
    }

    /// When the client's host was last sent RTP that may or may not have been for this leg.
    pub fn unattributed_rtp_at(&self, leg: &Leg) -> Nanos {
        self.unattributed_rtp_between(leg.client().host, leg.server().host)
    }

    /// When a client's host was last sent RTP that no leg is known to own, and that may be of a call of this server.
    pub(in crate::calls) fn unattributed_rtp_between(&self, client: Host, server: Host) -> Nanos {
        match self.media_hosts.of(server) {
            // A relay is also sent RTP by its own clients.
            Some(media_hosts) if !self.directions.is_server(client) => {
                let last_from = |&host: &Host| self.unattributed_rtp.last_between(host, client);
                media_hosts.iter().map(last_from).fold(last_from(&server), Nanos::max)
            }
            _ => self.unattributed_rtp.last_to(client),
        }
    }

    /// Whether anybody, in whichever call, has sent the leg's server RTP under this SSRC since about the time `at`.
    pub fn has_server_had_speech(&self, leg: &Leg, ssrc: u32, at: Nanos) -> bool {
        self.unattributed_rtp.last_possible_speech(leg.server().host, ssrc) >= at - OWNER_REVIEW_INTERVAL
    }

    /// The floor control server whose RTP a host handles. That is the host itself, unless it is a media host.
    pub(in crate::calls) fn server_behind(&self, host: Host) -> Host {
        self.media_hosts.server_of(host).filter(|_| !self.directions.is_server(host)).unwrap_or(host)
    }

    /// The legs whose client may be sent RTP that goes from one host to another.
    pub(in crate::calls) fn possible_listeners(&self, src: Host, dst: Host) -> &[LegKey] {
        self.host_index.between(dst, self.server_behind(src))
    }

    /// Whether several participants of this leg's server have this SSRC.
    pub fn is_ssrc_shared(&self, leg: &Leg, ssrc: u32) -> bool {
        self.host_index.count_with_ssrc(leg.server().host, ssrc) > 1
    }

    /// Whether another ongoing leg runs from another port of the same client host to the same port of the server,
    /// as with two clients behind one NAT.
    pub fn has_other_client_on_host(&self, key: LegKey) -> bool {
        self.other_clients_on_host(key).next().is_some()
    }

    /// The ongoing legs from other ports of the leg's client host to the same port of the server.
    pub(in crate::calls) fn other_clients_on_host(&self, key: LegKey) -> impl Iterator<Item = &Leg> {
        let leg = &self[key];
        let of_host = self.host_index.between(leg.client().host, leg.server().host).iter().map(|&other| &self[other]);
        of_host.filter(|other| other.server() == leg.server() && other.client() != leg.client() && !other.has_ended())
    }

    /// Whether several legs of the client's host have the SSRC of this leg's RTP.
    pub fn has_same_host_and_ssrc(&self, leg: &Leg) -> bool {
        self.host_index.with_host_and_ssrc(leg.client().host, leg.uplink_rtp().ssrc()).len() > 1
    }

    /// Whether another leg of the client's host has the SSRC of this leg's RTP, and has the floor.
    pub fn has_same_host_and_ssrc_with_floor(&self, key: LegKey) -> bool {
        let leg = &self[key];
        let candidates = self.host_index.with_host_and_ssrc(leg.client().host, leg.uplink_rtp().ssrc());
        candidates.iter().any(|&other| other != key && self[other].has_open_grant())
    }

    /// Whether a Floor Taken with the name `talker` is about this participant. `None` if the capture cannot tell.
    pub fn is_named(&self, key: LegKey, talker: TalkerName) -> Option<bool> {
        let leg = &self[key];
        let [same_ssrc, same_identity] = leg.talker_name().compare(talker);
        if same_identity == Some(true) {
            // With an SSRC that the leg has never had, this may be the same user on a second device, or the server
            // may know the participant by an SSRC of its own.
            let fits_ssrc = talker.ssrc.is_none_or(|ssrc| self.host_index.has_ssrc(key, ssrc));
            return fits_ssrc.then_some(true);
        }
        match same_ssrc {
            None => same_identity,
            Some(false) => Some(false),
            // An SSRC that several participants have proves nothing, so only a declared identity that differs decides.
            Some(true) if talker.ssrc.is_some_and(|ssrc| self.is_ssrc_shared(leg, ssrc)) => {
                let is_other_user = leg.user().is_some_and(|user| user.is_declared) && talker.identity.is_some();
                is_other_user.then_some(false)
            }
            // The SSRC decides, unless the identity contradicts it.
            Some(true) => same_identity.is_none().then_some(true),
        }
    }

    /// Finds the participant that a Floor Taken on the leg `key` names: by the SSRC among all participants of the
    /// server, or else among the members of the leg's call.
    pub fn find_named(&self, key: LegKey, talker: TalkerName) -> Option<LegKey> {
        let is_named = |&other: &LegKey| !self[other].is_closed() && self.is_named(other, talker) == Some(true);
        let by_ssrc = talker.ssrc.and_then(|ssrc| self.host_index.only_with_ssrc(self[key].server().host, ssrc));
        by_ssrc.filter(is_named).or_else(|| {
            // A non-controlling leg may still list the same user from an earlier call, so the most recent leg wins.
            let named_members = self.members(self.call(key)).iter().copied().filter(is_named);
            named_members.max_by_key(|&member| self[member].history().active_at())
        })
    }
}
